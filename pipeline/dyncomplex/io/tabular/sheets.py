"""Rows of cells from delimited text or a workbook, before anything is known of their meaning."""

import csv
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from dyncomplex.io.failures import Refusal, check_size, listing, warnings_as_notes
from dyncomplex.io.limits import MAX_LABEL_BYTES
from dyncomplex.io.tabular.headings import UNITS
from dyncomplex.io.tabular.numbers import is_error
from dyncomplex.io.tabular.text import read_text

WORKBOOKS = (".xlsx", ".xlsm")
_COMMENT = re.compile(
    r"\s*\"?(#(?!n/a|nv|[¡¿]?[a-z/0]+[!?]|\"?\s*[,;|\t]\s*\"?[^\W\d])|%|//)", re.IGNORECASE
)
_BETWEEN_CELLS = re.compile(r'[\s,;|"]+')
SPACES = " "
_TIMES_THEN_WORDS = re.compile(r"\s*([\d:./-]+(,\d+)?\s+)+[^\d\s,][^,]*")
_DECIMAL_COMMAS = re.compile(r"\s*([+-]?\d+(,\d+)?(e[+-]?\d+)?(\s+|$)){2,}", re.IGNORECASE)
_MILLISECONDS = re.compile(r"(?<=:\d\d:\d\d),\d{3}(?= +\S)")
_DIVIDING_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_TIME = re.compile(r"\s*[+-]?\d[\d\s:./-]*(,\d+\s*)?")
_QUOTED = re.compile(r'"[^"]*"')
_LINES_SNIFFED = 300
_Filled = list[tuple[int, list[int], list[str]]]  # A row's number, its filled places, their text.
_ROWS_INSPECTED = 300
# Wider runs of empty columns are closed up, so that a stray cell does not widen every row.
_WIDEST_GAP = 32
_MOST_EMPTY_CELLS = 20_000_000


class Row(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]

    @property
    def text(self) -> str:
        """Its words, however they were cut into cells."""
        return " ".join(filter(None, self.cells))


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
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    sheet_key: str | None = None,
    *,
    limit_bytes: int = MAX_LABEL_BYTES,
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


def find_delimiter(content: Iterator[str]) -> str:
    """Return the mark that splits most lines alike, or spaces if none does."""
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
    # A title may have as many commas as each label, but those set no times apart.
    if _count_times(lines[first:], mark) > _count_times(lines[first:], ","):
        return False
    return all(_DIVIDING_COMMA.search(line) for line in lines[first - 1 :])


def _count_times(lines: list[str], mark: str) -> int:
    return sum(bool(_TIME.fullmatch(cell)) for line in lines for cell in line.split(mark))


def _has_decimal_commas(lines: list[str]) -> bool:
    return all(
        _DECIMAL_COMMAS.fullmatch(line)
        or _TIMES_THEN_WORDS.fullmatch(line)
        or "," not in _MILLISECONDS.sub("", line)
        for line in lines
    )


def read_workbook(
    path: Path, limit_bytes: int, wanted: str | None, key: str | None
) -> list[tuple[int, list[str]]]:
    """Return the number and cells of each filled row of the wanted sheet, or the one with data."""
    import openpyxl

    if not zipfile.is_zipfile(path):
        raise Refusal("it is not an xlsx workbook, or is cut short or locked. Save it again.")
    with zipfile.ZipFile(path) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), limit_bytes)
    # What openpyxl warns of are styles and other things that hold no data.
    with warnings_as_notes(), path.open("rb") as file:
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = []
        for page in workbook.worksheets:
            if page.title == wanted or (wanted is None and page.sheet_state == "visible"):
                # The stored size of a sheet is often wrong.
                page.reset_dimensions()
                sheets.append(_filled_rows(page.iter_rows(values_only=True)))
    filled = [rows for rows in sheets if len(sheets) == 1 or _is_more_than_prose(rows)]
    if len(filled) != 1:
        problem = f"has no sheet {wanted!r}" if wanted else f"has {len(filled)} sheets with data"
        remedy = f"Set `{key}` to" if key else "Save in a file of its own"
        raise Refusal(f"it {problem}. {remedy} one of {listing(workbook.sheetnames)}.")
    return _laid_out(filled[0])


def _filled_rows(values: Iterator[tuple[object, ...]]) -> _Filled:
    rows, n_empty = [], 0
    for number, row in enumerate(values, 1):
        places = [at for at, value in enumerate(row) if value is not None and str(value).strip()]
        n_empty += len(row) - len(places) + 10 * (not row)
        _check_empty_cells(n_empty)
        if places:
            rows.append((number, places, [_cell_text(row[at]) for at in places]))
    return rows


def _check_empty_cells(count: int) -> None:
    if count > _MOST_EMPTY_CELLS:
        raise Refusal(
            "its cells lie far apart, among millions of empty ones. Clear the far cells, or copy "
            "the table to a new workbook."
        )


def _laid_out(rows: _Filled) -> list[tuple[int, list[str]]]:
    columns: dict[int, int] = {}
    last = width = 0
    for at in sorted({at for _, places, _ in rows for at in places}):
        width += 1 + (at - last if at - last <= _WIDEST_GAP else 0)
        columns[at], last = width - 1, at + 1
    _check_empty_cells(len(rows) * width - sum(len(places) for _, places, _ in rows))
    lines = []
    for number, places, texts in rows:
        cells = [""] * (columns[places[-1]] + 1)
        for at, text in zip(places, texts, strict=True):
            cells[columns[at]] = text
        lines.append((number, cells))
    return lines


def _is_more_than_prose(rows: _Filled) -> bool:
    table = [texts for _, _, texts in rows if not texts[0].startswith(("# ", "%", "//"))]
    texts = [text for texts in table[:_ROWS_INSPECTED] for text in texts]
    has_data = len(set(texts)) < len(texts) or any(text.lstrip("-")[:1].isdigit() for text in texts)
    return len(table) > 1 and has_data


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float) and str(value)[-4:-3] == ".":
        # A fourth decimal shows that the point is no thousands separator.
        return f"{value}0"
    return str(value)
