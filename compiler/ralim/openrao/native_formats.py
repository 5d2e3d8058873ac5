"""Tells what a file is that was given in place of JSON, such as a native CRAC or a network."""

from __future__ import annotations

import io
import re
import zlib

from ralim.base.archives import GZIP_MARK, ZIP_MARK
from ralim.base.diagnostics import Diagnostic, error

_HEAD_SIZE = 16_384
_MAX_MEMBERS = 200

_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")
# The network code profiles are RDF, as a CGMES network is, but have a namespace of their own.
_NC_NAMESPACE = re.compile(r"entsoe\.eu/ns/nc|cim4\.eu/ns/nc|entsoe\.eu/ns/csa", re.IGNORECASE)

_CRAC_BY_ROOT = {
    "CRACDocument": "a CSE CRAC",
    "CRAC_MarketDocument": "a CIM CRAC",
    "FlowBasedConstraintDocument": "a flow-based constraint document",
}
_NC_CRAC = "an NC (CSA) CRAC"
_CRACS = (*_CRAC_BY_ROOT.values(), _NC_CRAC)
_NETWORK_BY_ROOT = {"network": "an IIDM network", "RDF": "a CGMES network"}
_CNE = "a CNE document"
_JSON = "a JSON file"

_NC_KEYWORD = re.compile(r"<(?:[\w.-]+:)?keyword(?:\s[^>]*)?>\s*([A-Z]{2,3})\s*<")
_NETWORK_KEYWORDS = ("EQ", "SSH", "TP", "SV", "DL", "DY", "GL", "OP", "SC", "BD")


def nc_keyword(data: bytes) -> str | None:
    """Return the kind of an NC profile, such as `RA`. A file of a CGMES network has none."""
    found = _NC_KEYWORD.search(_COMMENT.sub("", _ascii_of(data[: 4 * _HEAD_SIZE])))
    return found[1] if found and found[1] not in _NETWORK_KEYWORDS else None


def not_json(data: bytes, name: str) -> Diagnostic | None:
    """The error for an XML file or an archive, which names its format. None for other files."""
    if data.startswith(ZIP_MARK):
        wrapping, contents = "a zip archive", _zipped_heads(data)
    elif data.startswith(GZIP_MARK):
        wrapping, contents = "a gzip archive", _gzipped_head(data)
    elif _ascii_of(data[:_HEAD_SIZE]).startswith("<"):
        wrapping, contents = "XML", [data[:_HEAD_SIZE]]
    else:
        return None
    formats = set(map(_format_of, contents))
    # An archive of NC profiles often holds its network too, so a CRAC comes first.
    in_order = (*_CRACS, _JSON, _CNE, *_NETWORK_BY_ROOT.values())
    what = next((each for each in in_order if each in formats), None)
    if what in _CRACS:
        help = "it goes after `--crac`; in a day's folder, name it `crac.xml` or `crac.zip`"
    elif what == _JSON:
        return error("wrong-file", f"this is {wrapping} that holds JSON", name, "unpack it first")
    elif what == _CNE:
        help = "OpenRAO can save the same result as a JSON RaoResult"
    elif what:
        help = "a network goes after `--network`"
    else:
        help = "the native CRACs that ralim reads are CSE, CIM, flow-based and NC ones"
    described = f"{what} in {wrapping}" if what else wrapping
    return error("wrong-file", f"this is {described}, not a JSON file", name, help)


def _format_of(head: bytes) -> str | None:
    text = _ascii_of(head)
    if text.startswith("{"):
        return _JSON
    root = _ROOT.search(_COMMENT.sub("", text))
    if root is None or not text.startswith("<"):
        return None
    if root[1] == "RDF" and _NC_NAMESPACE.search(text):
        return _NC_CRAC
    if root[1] == "CriticalNetworkElement_MarketDocument":
        return _CNE
    return _CRAC_BY_ROOT.get(root[1]) or _NETWORK_BY_ROOT.get(root[1])


def _ascii_of(head: bytes) -> str:
    """Return the ASCII characters of a text in any encoding, from its first visible one."""
    return head.replace(b"\x00", b"").decode("ascii", "ignore").lstrip()


def _zipped_heads(data: bytes) -> list[bytes]:
    """Return the start of each member, as far as the archive can be read."""
    import zipfile

    heads = []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist()[:_MAX_MEMBERS]:
                # Only these two methods unpack no more than is asked for.
                if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    with archive.open(member) as file:
                        heads.append(file.read(_HEAD_SIZE))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        pass  # cut off or encrypted: the message then names the archive alone
    return heads


def _gzipped_head(data: bytes) -> list[bytes]:
    try:
        return [zlib.decompressobj(wbits=31).decompress(data[: 4 * _HEAD_SIZE], _HEAD_SIZE)]
    except zlib.error:
        return []
