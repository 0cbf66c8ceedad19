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
_BINARY = {
    **dict.fromkeys((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), "a MAT file"),
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file",
    b"PK\x03\x04": "an archive, or a workbook that is not named .xlsx",
    b"\x1f\x8b": "compressed",
    b"%PDF-": "a PDF",
    b"$FL2": "an SPSS file",
}
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)


def read_text(
    path: Path, *, limit_bytes: int = MAX_LABEL_BYTES, encoding: str | None = None
) -> tuple[str, tuple[str, ...]]:
    """Read a text file however it was saved. Return it, with line feeds, and what was guessed.

    Without a byte-order mark or an ``encoding``, what is not Unicode is taken as Windows-1252.
    """
    with reading(path):
        check_size(path.stat().st_size, limit_bytes, "Check that it is the file you meant.")
        if not path.is_file():
            raise Refusal("it is not an ordinary file. Give the path of one.")
        content = path.read_bytes()
        for kind in (kind for start, kind in _BINARY.items() if content.startswith(start)):
            raise Refusal(f"it is {kind}, which cannot be read here. Save it as text, such as CSV.")
        text, guessed = decode(content, encoding)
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
        if known and (marked or encoding or b"\0" not in content):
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
