"""The one place where bytes become text."""

import codecs
import re
from pathlib import Path

from dyncomplex.io.failures import Refusal, check_size, reading
from dyncomplex.io.limits import MAX_LABEL_BYTES

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of every four bytes are mostly zero in wide text that has no mark.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)


def read_text(
    path: Path, *, limit_bytes: int = MAX_LABEL_BYTES, encoding: str | None = None
) -> tuple[str, tuple[str, ...]]:
    """Read a text file however it was saved.

    Parameters
    ----------
    path : Path
    limit_bytes : int
        Larger files are refused unread.
    encoding : str, optional
        For files without a byte-order mark. By default UTF-8, UTF-16 and UTF-32 are
        recognised, and anything else is taken as Windows-1252, with a note.

    Returns
    -------
    text : str
        Without a byte-order mark, and with a line feed for every kind of line ending.
    notes : tuple of str
        What was guessed.
    """
    with reading(path):
        check_size(path.stat().st_size, limit_bytes, "Check that it is the file you meant.")
        if not path.is_file():
            raise Refusal("it is not an ordinary file. Give the path of one.")
        text, guessed = decode(path.read_bytes(), encoding)
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise Refusal("it is not text. Check that it is the file you meant.")
    note = (
        f"{path.name} is not valid UTF-8, so its code page was guessed; if names look wrong, "
        "save it as UTF-8."
    )
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    return text, (note,) if guessed else ()


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Decode bytes, and say whether the encoding had to be guessed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _evident_encoding(content[:4096])
    try:
        return content.decode(known or "utf-8"), False
    except LookupError:
        raise Refusal(f"the encoding {known!r} is unknown. Save it as UTF-8.") from None
    except UnicodeError:
        if known:
            raise Refusal(f"it is not valid {known}. Save it as UTF-8.") from None
    # A few stray bytes do not make legacy text of what is otherwise UTF-8.
    text = content.decode("utf-8", errors="replace")
    n_stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * n_stray:
        return text, True
    return content.decode("cp1252", errors="replace"), True


def _evident_encoding(head: bytes) -> str | None:
    if declared := _XML_DECLARATION.match(head):
        return declared[1].decode()
    return _ZERO_BYTES.get(tuple(head[at::4].count(0) > len(head) / 8 for at in range(4)))
