"""XML in any encoding, read with no entity expanded."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

from ralim.base.diagnostics import InputError, Source, Span, error
from ralim.base.files import decode, unify_line_ends

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# A byte-order mark, the declaration and comments, and then a DOCTYPE or the root's name.
_PROLOG = re.compile(
    rb"[\xef\xbb\xbf\xfe\xff]*+(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:[\w.-]+:)?(!DOCTYPE|[\w.-]+)",
    re.DOTALL,
)
_DOCTYPE = "!DOCTYPE"
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""", re.I)


def root_name(data: bytes, name: str) -> str | None:
    """Return the root's name without its prefix, or None if this is no XML.

    Entities can only be declared in a DOCTYPE, so that is refused before any parser sees it.
    """
    is_wide = b"\x00" in data[:4]
    found = _PROLOG.match(data.replace(b"\x00", b"") if is_wide else data)
    root = found[1].decode() if found else None
    if root == _DOCTYPE:
        message = "this XML has a DOCTYPE, and ralim expands no entity and reads no DTD"
        help = "remove the DOCTYPE, and write out any entity that it declares"
        raise InputError(error("bad-xml", message, name, help))
    return root


def xml_text(data: bytes, name: str) -> str:
    """Return the text less its declaration, so that it can be saved as UTF-8. Lines stay.

    Editors change a file's encoding and leave its declaration. So that counts only for a file
    that is not valid Unicode.
    """
    text = None
    if (declared := _DECLARED_ENCODING.match(data)) and not _is_utf8(data):
        with suppress(LookupError, UnicodeError):
            text = unify_line_ends(data.decode(declared[1].decode()))
    text = _DECLARATION.sub(r"\1", decode(data, name)[0] if text is None else text)
    root_name(text.encode(), name)
    return text


def parse_xml(text: str, name: str) -> Element:
    """Return the root of a text from `xml_text`. Tags and attributes lose their namespaces."""
    from xml.etree.ElementTree import ParseError, fromstring

    try:
        root = fromstring(text)
    except ParseError as fault:
        line, column = fault.position
        start = min(sum(len(each) + 1 for each in text.split("\n")[: line - 1]) + column, len(text))
        message = f"this is not valid XML: {str(fault).partition(': line')[0]}"
        help = "it may be truncated" if line > text.rstrip().count("\n") else None
        at = Span(Source(name, text), start, start + 1)
        raise InputError(error("bad-xml", message, at, help)) from None
    for element in root.iter():
        element.tag = _local(element.tag)
        if any("}" in key for key in element.attrib):
            element.attrib = {_local(key): value for key, value in element.attrib.items()}
    return root


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
