"""Rows of cells from delimited text or a workbook, before anything is known of their meaning."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.tabular.clock import SECONDS_PER_UNIT
from dyncomplex.io.tabular.numbers import is_error, is_number
from dyncomplex.io.tabular.text import read_text
from dyncomplex.io.tabular.workbook import read_workbook

WORKBOOKS = (".xlsx", ".xlsm")
SPACES = " "
_COMMENT = re.compile(
    r"\s*\"?(#(?!n/a|nv|[¡¿]?[a-z/0]+[!?]|\"?\s*[,;|\t]\s*\"?[^\W\d])|%|//)", re.IGNORECASE
)
_TIMES_THEN_WORDS = re.compile(r"\s*([\d:./-]+(,\d+)?\s+)+[^\d\s,][^,]*")
_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|(?P<statistic>mean|average|avg"
    r"|median|min|max|sd|std|stdev|count|mittelwert|moyenne|media))\W*",
    re.IGNORECASE,
)
_DECIMAL_COMMAS = re.compile(r"\s*([+-]?\d+(,\d+)?(e[+-]?\d+)?(\s+|$)){2,}", re.IGNORECASE)
_MILLISECONDS = re.compile(r"(?<=:\d\d:\d\d),\d{3}(?= +\S)")
_DIVIDING_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_BETWEEN_CELLS = re.compile(r'[\s,;|"]+')
_QUOTED = re.compile(r'"[^"]*"')
_LINES_SNIFFED = 300
_UNITS = {
    *("uv", "μv", "mv", "v", "microvolts", "a.u.", "%", "-", "#", ""),
    *("hh:mm:ss", "samples", "epochs", *SECONDS_PER_UNIT),
}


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
        is_unit = word[:1] in ("(", "[") and word.strip("[]()").casefold() in _UNITS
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
    sheet = Sheet(delimiter=declared[1] if declared else _find_delimiter(text))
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
    return filled[:1] in (["%"], ["#"]) and len(set(filled)) > 1 and set(filled) <= _UNITS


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


def _find_delimiter(text: str) -> str:
    """Return the mark that splits most lines alike, or spaces if none does."""
    content = (line for line in _lines(text) if not _is_blank(line) and not _COMMENT.match(line))
    lines = [_QUOTED.sub("q", line[:200_000]) for line in islice(content, _LINES_SNIFFED)]
    marks = [mark for mark in "\t;|," if mark not in ";|" or not _is_within_cells(mark, lines)]
    # Titles and settings come first, so the later lines are the better witnesses.
    lines = lines[len(lines) // 3 :]
    for mark in marks:
        counts = [line.strip(" ").count(mark) for line in lines]
        if 2 * sum(map(bool, counts)) > len(lines):
            return SPACES if mark == "," and _has_decimal_commas(lines[1:] or lines) else mark
        # A short table may be outnumbered by its legend.
        runs = [(count, len(list(run))) for count, run in groupby(counts)]
        if any(count and length >= max(3, len(lines) / 4) for count, length in runs[-2:]):
            return SPACES if mark == "," and _has_decimal_commas(lines[-3:]) else mark
    return SPACES


def _is_within_cells(mark: str, lines: list[str]) -> bool:
    """A mark is only text, as in "Wake|0", if commas divide the rows as they do the header."""
    first = next((at for at, line in enumerate(lines) if mark in line), 0)
    if not first or len({line.count(",") for line in lines[first - 1 :]}) > 1:
        return False
    return all(_DIVIDING_COMMA.search(line) for line in lines[first - 1 :])


def _has_decimal_commas(lines: list[str]) -> bool:
    return all(
        _DECIMAL_COMMAS.fullmatch(line)
        or _TIMES_THEN_WORDS.fullmatch(line)
        or "," not in _MILLISECONDS.sub("", line)
        for line in lines
    )


def is_units(row: Row) -> bool:
    """Tell whether a row gives the columns' units."""
    filled = [cell.strip(" []()'").casefold() for cell in row.cells if cell.strip()]
    return 2 * sum(cell in _UNITS for cell in filled) >= len(filled) and not any(
        map(is_number, filled)
    )


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells in a row."""
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def is_total(cell: str, *, or_statistic: bool = False) -> bool:
    """Tell whether a cell opens a row of sums, or of means and the like, below a table."""
    match = _TOTAL.fullmatch(cell.strip())
    return match is not None and (or_statistic or not match["statistic"])


def skipped_note(rows: list[Row], where: str) -> list[str]:
    """Name the rows, if any, that were passed over at some place, such as "above the table"."""
    if not rows:
        return []
    return [f"Lines {where} were skipped ({len(rows)}, from {shorten(' '.join(rows[0].cells))!r})."]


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
