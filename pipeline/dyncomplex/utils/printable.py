"""Escaping users' names, which may hold any byte, for a file, a page or a terminal."""

import re

# Python carries the bytes of a file's name that are not text as lone surrogates.
_NOT_STORABLE = re.compile("[\0\ud800-\udfff]")
_NOT_PRINTABLE = re.compile(
    "[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    if 0xDC80 <= code <= 0xDCFF:
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 256 else f"\\u{code:04x}"


def storable(text: str) -> str:
    r"""Escape what UTF-8 or netCDF cannot hold, so that different names stay different.

    >>> print(storable("Jos\udce9\0"))
    Jos\xe9\x00
    """
    return _NOT_STORABLE.sub(_escape, text)


def printable(text: str) -> str:
    r"""Also escape terminal controls and what XML forbids, except for tabs and line feeds.

    >>> print(printable("a\x1b[31m"))
    a\x1b[31m
    """
    return _NOT_PRINTABLE.sub(_escape, text)
