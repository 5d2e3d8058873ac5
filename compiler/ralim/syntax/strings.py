r"""Quoting. The escapes are \", \\ and \uXXXX; any other backslash stands for itself."""

from __future__ import annotations

import re

_ESCAPE = re.compile(r'\\(["\\]|u[0-9a-fA-F]{4})')
_NEEDS_ESCAPE = re.compile(
    r'"|\\(?=["\\]|u[0-9a-fA-F]{4}|[^ -~]|\Z)|[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]'
)
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def unquote(literal: str) -> str:
    content = literal[1:-1]
    if literal[0] == "«":  # French typography pads the inside of its quotes
        content = content.strip()
    return _ESCAPE.sub(lambda m: m[1] if len(m[1]) == 1 else chr(int(m[1][1:], 16)), content)


def quote(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        return "\\" + match[0] if match[0] in '"\\' else f"\\u{ord(match[0]):04X}"

    return '"' + _NEEDS_ESCAPE.sub(escape, text) + '"'


def quote_if_needed(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else quote(text)
