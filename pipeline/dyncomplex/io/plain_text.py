"""One spelling for text that systems store in several ways."""

import re
import unicodedata


def tidy(text: str) -> str:
    """Give text from a file single spaces, one form of each accent and no control characters."""
    text = " ".join(text.split())
    if text.isascii() and text.isprintable():
        return text
    return "".join(filter(str.isprintable, unicodedata.normalize("NFC", text))).strip()


def plain_name(name: str) -> str:
    """Give a name one form of each accent, and no control characters or undecoded bytes.

    Examples
    --------
    >>> {plain_name(name) for name in ("Jose\\u0301", "Jos\\udce9", "Jos\\u200b\\xe9\\r")}
    {'José'}
    """
    if name.isascii() and name.isprintable():
        return name
    # Python keeps a byte that is not UTF-8 as a surrogate. Most come from Windows-1252.
    name = re.sub("[\udc80-\udcff]", lambda odd: _as_windows(ord(odd[0]) - 0xDC00), name)
    kept = (char for char in name if unicodedata.category(char) not in ("Cc", "Cf", "Cs"))
    return unicodedata.normalize("NFC", "".join(kept))


def _as_windows(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "ignore") or f"%{byte:X}"
