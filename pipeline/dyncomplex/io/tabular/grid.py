"""Rows of cells from delimited text or a workbook, before anything is known of their meaning."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dyncomplex.io.failures import Refusal
from dyncomplex.io.tabular.delimiters import SPACES, find_delimiter
from dyncomplex.io.tabular.numbers import is_error
from dyncomplex.io.tabular.text import read_text
from dyncomplex.io.tabular.units import UNITS
from dyncomplex.io.tabular.workbook import read_workbook

WORKBOOKS = (".xlsx", ".xlsm")
_COMMENT = re.compile(
    r"\s*\"?(#(?!n/a|nv|[¡¿]?[a-z/0]+[!?]|\"?\s*[,;|\t]\s*\"?[^\W\d])|%|//)", re.IGNORECASE
)
_BETWEEN_CELLS = re.compile(r'[\s,;|"]+')


class Row(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]


@dataclass
class Sheet:
    """Rows that hold something. ``comments`` and ``blank_lines`` fill up as they are consumed."""

    rows: Iterator[Row] = field(default_factory=lambda: iter(()))
    delimiter: str = ""
    is_workbook: bool = False
    comments: list[str] = field(default_factory=list)
    blank_lines: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def split(self, line: str) -> list[str]:
        """Split one line of text into cells."""
        if self.delimiter == SPACES:
            words = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
            words = [word.strip('"') for word in words] if '"' in line else words
            return _with_units_attached(words) if "(" in line or "[" in line else words
        if '"' in line:
            return next(csv.reader([line], delimiter=self.delimiter or "\0", skipinitialspace=True))
        return line.split(self.delimiter) if self.delimiter else [line]

    def comment_heading(self, width: int) -> list[str] | None:
        """Return the last comment's cells if it has one for each column, as NumPy writes it."""
        if not self.comments or (self.is_workbook and width > 1):
            return None
        cells = [cell.strip() for cell in self.split(self.comments[-1].lstrip(" #%/"))]
        if all(cell.startswith("#") for cell in cells[1:]):
            cells = [cell.lstrip("# ") for cell in cells]
        return cells if len(cells) == width and all(cells) else None


def _with_units_attached(words: list[str]) -> list[str]:
    """Where spaces divide the cells, "Time (s)" is still one heading."""
    cells: list[str] = []
    for word in words:
        is_unit = word[:1] in ("(", "[") and word.strip("[]()").casefold() in UNITS
        if is_unit and cells and cells[-1][:1].isalpha():
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def read_sheet(
    path: Path, *, limit_bytes: int, encoding: str | None, sheet: str | None, sheet_key: str | None
) -> Sheet:
    """Open text or a workbook. ``sheet_key`` is the recipe key that chooses among sheets."""
    if path.suffix.lower() in WORKBOOKS:
        return _sheet_from_cells(read_workbook(path, limit_bytes, sheet, sheet_key))
    text, notes = read_text(path, limit_bytes=limit_bytes, encoding=encoding)
    table = sheet_from_text(text)
    table.notes += notes
    return table


def sheet_from_text(text: str) -> Sheet:
    """Split text into rows. Lines that begin with #, % or // are comments."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text)
    content = (line for line in _lines(text) if not _is_blank(line) and not _COMMENT.match(line))
    sheet = Sheet(delimiter=declared[1] if declared else find_delimiter(content))
    sheet.rows = _text_rows(sheet, islice(enumerate(_lines(text), 1), bool(declared), None))
    return sheet


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start)
        stop = len(text) if stop < 0 else stop
        yield text[start:stop]
        start = stop + 1


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def _text_rows(sheet: Sheet, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in lines:
        if _is_blank(line):
            sheet.blank_lines.append(number)
        elif _COMMENT.match(line) and not _opens_with_a_unit(_BETWEEN_CELLS.split(line[:500])):
            sheet.comments.append(line)
        else:
            try:
                yield Row(number, sheet.split(_whole_record(line, number, lines, sheet)))
            except csv.Error as error:
                raise Refusal(
                    f"line {number} is not a row of a table ({error}). Mend it."
                ) from None


def _opens_with_a_unit(cells: list[str]) -> bool:
    """A row of units whose first is % or # is no comment."""
    filled = [cell.strip("[]()").casefold() for cell in cells if cell]
    return filled[:1] in (["%"], ["#"]) and len(set(filled)) > 1 and set(filled) <= UNITS


def _whole_record(line: str, number: int, lines: Iterator[tuple[int, str]], sheet: Sheet) -> str:
    """Join the lines of a quoted cell that holds line breaks."""
    if '"' not in line or line.count('"') % 2 == 0:
        return line
    if not re.search(rf'(^|{re.escape(sheet.delimiter or chr(0))})\s*"([^"]|"")*$', line):
        return line
    for _, following in islice(lines, 20):
        line += " " + following
        if line.count('"') % 2 == 0:
            return line
    raise Refusal(f"a quotation mark on line {number} is never closed. Mend that line.")


def _sheet_from_cells(lines: list[tuple[int, list[str]]]) -> Sheet:
    sheet, rows, previous = Sheet(is_workbook=True), [], 0
    for number, cells in lines:
        sheet.blank_lines += range(previous + 1, number)
        previous = number
        if (
            _COMMENT.match(cells[0])
            and cells[0] != "#"
            and not (is_error(cells[0]) or _opens_with_a_unit(cells))
        ):
            sheet.comments.append(" ".join(cells).rstrip())
        else:
            rows.append(Row(number, cells))
    width = max((len(row.cells) for row in rows), default=0)
    sheet.rows = (Row(line, cells + [""] * (width - len(cells))) for line, cells in rows)
    return sheet
