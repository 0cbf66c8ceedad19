"""Numbers as spreadsheets write them, in any locale."""

import math
import re
from collections.abc import Iterable

from dyncomplex.io.failures import Refusal

_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#nv", "-", "--", ".", "?"}
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#{3,}|Err:\d+")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: re.compile(
        rf"[+-]?((\d+(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.I
    )
    for mark in ".,"
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_error(cell: str) -> bool:
    """Tell whether a cell holds a spreadsheet's error, such as #VALUE! or Err:502."""
    return bool(_ERROR.fullmatch(cell.strip()))


def parse_number(cell: str, decimal: str) -> float | None:
    """Read a cell with the given decimal mark: NaN if it is missing, None if it is no number.

    Examples
    --------
    >>> parse_number("1.234,5", ","), parse_number("1,5", ".")
    (1234.5, None)
    """
    text = cell.strip().lstrip("'").replace("\N{MINUS SIGN}", "-")
    if not _PLAIN[decimal].fullmatch(text):
        if is_missing(text):
            return math.nan
        text = _GROUPING.sub("", text)
        if _GROUPED[decimal].fullmatch(text):
            text = text.replace("," if decimal == "." else ".", "")
        elif not _PLAIN[decimal].fullmatch(text):
            return None
    return float(text.replace(",", "."))


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with either decimal mark."""
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in ".,")


def find_decimal(cells: Iterable[str], delimiter: str, key: str = "decimal") -> str:
    """Tell the decimal mark from the cells that can be read in one way only."""
    votes, doubtful = {".": 0, ",": 0}, ""
    for cell in cells:
        if "," not in cell and "." not in cell:
            continue
        readable = [mark for mark in votes if parse_number(cell, mark) is not None]
        if len(readable) == 1:
            votes[readable[0]] += 1
            if votes[readable[0]] == 200:
                break
        elif readable and ("," in cell or (delimiter == ";" and not is_missing(cell))):
            doubtful = doubtful or cell
    if doubtful and not any(votes.values()):
        raise Refusal(
            f"{doubtful.strip()!r} could have a decimal mark or a thousands separator. "
            f'Set `{key}` to "," or ".".'
        )
    return max(votes, key=votes.__getitem__)
