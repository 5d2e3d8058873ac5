"""A network as it comes, in a file, an archive, a folder or an object, handed to PowSyBl."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ralim.base.archives import Member, is_archive, unpacked
from ralim.base.diagnostics import InputError, did_you_mean, error
from ralim.base.files import MEBIBYTE, decode, read_bytes
from ralim.base.xml_files import root_name, xml_text
from ralim.openrao.import_options import Input, PowsyblNetwork
from ralim.openrao.native_formats import nc_keyword
from ralim.optimiser.grid.powsybl import library

MAX_NETWORK_SIZE = 2048 * MEBIBYTE

_LONGEST_NAME = 200
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NETWORK_NAME = re.compile(r"\.([xbj]?iidm|ucte?|rawx?|mat|dgs)\Z", re.IGNORECASE)


def load_network(source: Input) -> Any:
    """Return pypowsybl's object. A caller's own is copied as its working variant stands."""
    networks, settings = library().network, full_settings(source.options.network_options)
    if isinstance(source.given, PowsyblNetwork):
        if settings:
            message = "this network is imported already, so `network_options` cannot apply"
            raise InputError(error("bad-call", message, str(source)))
        return networks.load_from_binary_buffer(source.given.save_to_binary_buffer("XIIDM"))
    if not source.is_file:
        raise InputError(error("bad-call", f"a network is needed, and this is {source}"))
    path, name = Path(source), str(source)
    if path.is_dir():
        return _load_members(_files_in(path), path, settings)
    data = read_bytes(path, MAX_NETWORK_SIZE)
    if not data.strip():
        raise InputError(error("bad-network", "the file is empty", name))
    if is_archive(data):
        return _load_members(unpacked(data, name, MAX_NETWORK_SIZE), path, settings)
    root_name(data, name)
    # PowSyBl reads a relative path from the folder it started in, not the current one. It may not
    # find a path that is not ASCII, nor read a marked or upper-case file.
    if str(path.absolute()).isascii() and path.suffix.islower() and not data.startswith(_MARKS):
        return networks.load(path.absolute(), settings)
    return _load_copy(Member(path.name, data), name, settings)


def full_settings(given: Mapping[str, str]) -> dict[str, str]:
    """Return import settings under their full names, and refuse what PowSyBl would pass over.

    The last part of a name stands for that setting of every format.
    """
    if not given:
        return {}
    networks = library().network
    tables = map(networks.get_import_parameters, networks.get_import_formats())
    known = {name: row for table in tables for name, row in table.iterrows()}
    settings: dict[str, str] = {}
    for key, value in given.items():
        if not (names := [name for name in known if name == key or name.endswith(f".{key}")]):
            help = did_you_mean(key, known if "." in key else (n.split(".")[-1] for n in known))
            raise InputError(
                error("bad-setting", f"PowSyBl has no import setting `{key}`", help=help)
            )
        settings |= {name: _checked_value(key, value, known[name]) for name in names}
    return settings


def _checked_value(key: str, value: str, setting: Any) -> str:
    if setting["type"] == "BOOLEAN":
        choices = ["true", "false"]
    elif setting["type"] == "STRING" and setting["possible_values"]:
        choices = setting["possible_values"].strip("[]").split(", ")
    else:
        return value
    if chosen := next((each for each in choices if each.lower() == value.lower()), None):
        return chosen
    message = f"the import setting `{key}` is one of {', '.join(choices)}, and not `{value}`"
    raise InputError(error("bad-setting", message))


def _files_in(folder: Path) -> list[Member]:
    members: list[Member] = []
    for path in sorted(folder.glob("[!.]*")):
        if path.is_file():
            left = MAX_NETWORK_SIZE - sum(len(each.data) for each in members)
            members += unpacked(read_bytes(path, left), str(path), left)
    return members


def _load_members(members: list[Member], archive: Path, settings: Mapping[str, str]) -> Any:
    """PowSyBl would look only at the top of an archive, and for files of the archive's name."""
    roots = [root_name(each.data, f"{archive}/{each.name}") for each in members]
    rooted = list(zip(members, roots, strict=True))
    profiles = [each for each, root in rooted if root == "RDF" and not nc_keyword(each.data)]
    whole = [m for m, root in rooted if root == "network" or _NETWORK_NAME.search(m.name)]
    if profiles and not whole:
        return _load_profiles(profiles, settings)
    candidates = whole or members
    candidates = [m for m in candidates if Path(m.name).stem == archive.stem] or candidates
    if len(candidates) == 1:
        return _load_copy(candidates[0], f"{archive}/{candidates[0].name}", settings)
    message, help = "there is no network in here", None
    if whole:
        message = f"there are several networks in here: `{whole[0].name}` and `{whole[1].name}`"
        help = "give one of them"
    raise InputError(error("bad-network", message, str(archive), help))


def _load_profiles(profiles: list[Member], settings: Mapping[str, str]) -> Any:
    import zipfile

    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(path := Path(folder, "network.zip"), "w") as archive:
            for number, each in enumerate(profiles):
                # PowSyBl may tell the authorities apart by the parts of the files' names.
                stem = _plain(Path(each.name).stem)
                name = f"{stem}.xml"
                name = f"{stem}_{number}.xml" if name in archive.namelist() else name
                archive.writestr(name, _unmarked(each.data, each.name))
        return library().network.load(path, settings)


def _load_copy(file: Member, name: str, settings: Mapping[str, str]) -> Any:
    name_inside = Path(_plain(file.name))
    suffix = ".xiidm" if root_name(file.data, name) == "network" else name_inside.suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        # A UCTE file's name gives the network its id and its date.
        plain = Path(folder, name_inside.stem + suffix)
        plain.write_bytes(_unmarked(file.data, name))
        return library().network.load(plain, settings)


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]", "-", name[-_LONGEST_NAME:], flags=re.ASCII)


def _unmarked(data: bytes, name: str) -> bytes:
    if not data.startswith(_MARKS):
        return data
    return (xml_text(data, name) if root_name(data, name) else decode(data, name)[0]).encode()
