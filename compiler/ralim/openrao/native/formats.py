"""Which native format a file is in, whatever its name, and whether or not it is packed."""

from __future__ import annotations

from ralim.base.archives import is_archive, unpacked
from ralim.base.diagnostics import InputError, error
from ralim.base.xml_files import root_name
from ralim.openrao.json_file import MAX_JSON_SIZE
from ralim.openrao.native.cim import CimDocument
from ralim.openrao.native.cse import CseDocument
from ralim.openrao.native.document import Document, XmlDocument
from ralim.openrao.native.flow_based import FlowBasedDocument
from ralim.openrao.native.nc import NcDocument
from ralim.openrao.native_formats import nc_keyword

_BY_ROOT: dict[str | None, type[XmlDocument]] = {
    "CRACDocument": CseDocument,
    "CRAC_MarketDocument": CimDocument,
    "FlowBasedConstraintDocument": FlowBasedDocument,
}
_NC_CRAC_PROFILES = ("AE", "CO", "RA")


def native_document(data: bytes, name: str) -> Document | None:
    """Return None for a file that is no native CRAC."""
    is_packed = is_archive(data)
    members = unpacked(data, name, MAX_JSON_SIZE)
    roots = [root_name(each.data, f"{name}/{each.name}" if is_packed else name) for each in members]
    documents = [(m, root) for m, root in zip(members, roots, strict=True) if root in _BY_ROOT]
    if len(documents) > 1:
        message = "this archive holds several CRACs: `{}` and `{}`".format(
            *(member.name for member, _ in documents)
        )
        raise InputError(error("wrong-file", message, name, "unpack it, and give one"))
    for member, root in documents:
        return _BY_ROOT[root](name, member.data)
    profiles = [member for member, root in zip(members, roots, strict=True) if root == "RDF"]
    if not any(nc_keyword(each.data) in _NC_CRAC_PROFILES for each in profiles):
        return None
    if not is_packed:
        help = "give a zip of the profiles AE, CO and RA, and of the network's EQ"
        raise InputError(error("wrong-file", "this is one profile of an NC CRAC", name, help))
    return NcDocument(name, profiles)
