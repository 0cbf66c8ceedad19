"""A table of numbers among titles, comments and columns of text."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.tabular.clock import parse_clock
from dyncomplex.io.tabular.guess.body import BodyReader, Column, begins_like_a_sample, is_data
from dyncomplex.io.tabular.numbers import find_decimal, is_error, is_missing, is_number
from dyncomplex.io.tabular.rows import is_units, sheet_notes, skipped_note, usual_width
from dyncomplex.io.tabular.sheets import SPACES, Row, Sheet

_ROWS_INSPECTED = 400
_MOST_OPTIONAL_COLUMNS = 8
_MARKERS = re.compile(
    r"marker|event|trigger|annotation|comment|remark|note|label|element", re.IGNORECASE
)


@dataclass
class Table:
    """Columns of equal length; their names are empty unless ``has_header``."""

    columns: list[Column]
    n_rows: int
    has_header: bool
    preamble: list[str]
    notes: list[str]
    decimal: str | None  # The mark, if it was given or the numbers have one.


def parse_table(
    sheet: Sheet, *, decimal: str | None, header: bool | None, as_text: Collection[str] = ()
) -> Table:
    """Find the header and the body of a table, and read its columns.

    The columns named in ``as_text``, in lower case, are kept as text even if they hold numbers.
    """
    head = list(islice(sheet.rows, _ROWS_INSPECTED))
    if not head:
        raise Refusal("it holds no rows. Check that it is the file you meant.")
    later = head[len(head) // 2 :]
    samples = [_cells_at(later[:60], at) for at in range(usual_width(later))]
    kinds = list(map(_kind_of, samples))
    first = _first_data_row(head, kinds)
    if header is not False and sheet.delimiter != SPACES:
        kinds += ["optional"] * _count_optional(head[:first], head[first:], len(kinds))
    names, above, body = _split_header(head, first, kinds, header)
    commented = names is None and header is not False and all(map(is_units, above))
    names = _commented_names(sheet, len(kinds)) if commented else names
    used_comments = [sheet.comments.pop()] if commented and names is not None else []
    _heed_names(kinds, names or [], as_text)
    if "number" not in kinds:
        raise Refusal("it has no column of numbers. Check `label_column`.")
    numeric = (at for at, kind in enumerate(kinds) if kind in ("number", "marker"))
    cells = list(chain.from_iterable(_cells_at(body, at) for at in numeric))
    if not decimal and any("." in cell or "," in cell for cell in cells):
        decimal = find_decimal(cells, sheet.delimiter)
    reader = BodyReader(kinds, decimal or ".")
    columns = reader.read(chain(body, sheet.rows), names or [""] * len(kinds))
    for column, sample in zip(columns, chain(samples, [[]] * len(kinds)), strict=False):
        all_missing = column.numbers is not None and np.isnan(column.numbers).all()
        column.is_blank = bool(all_missing) and not "".join(sample).strip()
    if above and is_units(above[-1]) and len(above[-1].cells) >= len(samples):
        for column, unit in zip(columns, above.pop().cells, strict=False):
            column.unit = unit.strip(" []()'")
    _set_optional_aside(columns, kinds)
    notes = [*sheet_notes(sheet, above), *_skipped_notes(reader, sheet)]
    between = " " if sheet.delimiter == SPACES else "\t"  # A space may group digits.
    preamble = [*sheet.comments, *used_comments, *(between.join(row.cells) for row in above)]
    columns = _without_padding(columns, names is not None)
    return Table(columns, len(reader.lines), names is not None, preamble, notes, decimal)


def _heed_names(kinds: list[str], names: list[str], as_text: Collection[str]) -> None:
    """Markers may mix numbers and words, as no signal may."""
    marked = [bool(_MARKERS.search(name)) for name in names]
    has_signal = any(k == "number" and not m for k, m in zip(kinds, marked, strict=False))
    for at, name in enumerate(names):
        if name.casefold() in as_text:
            kinds[at] = "kept"
        elif marked[at] and has_signal and kinds[at] in ("number", "text", "blank"):
            kinds[at] = "marker"


def _count_optional(above: list[Row], body: list[Row], width: int) -> int:
    """Count the last headings that name columns which most rows leave off."""
    headings = next((row.cells for row in reversed(above) if not is_units(row)), [])
    extra = [cell.strip() for cell in headings[width:]]
    while extra and not extra[-1]:
        extra.pop()
    if len(extra) > _MOST_OPTIONAL_COLUMNS or not all(map(str.strip, headings[1:width])):
        return 0
    # One electrode too many does not say which of them is missing.
    worded = all(_MARKERS.search(name) or (name.isalpha() and len(name) > 4) for name in extra)
    seen = any(cell.strip() for row in body for cell in row.cells[width:])
    return len(extra) if worded or seen else 0


def _set_optional_aside(columns: list[Column], kinds: list[str]) -> None:
    """What most rows leave off is no signal, even if it holds numbers."""
    for column, kind in zip(columns, kinds, strict=True):
        values = column.numbers
        if kind == "optional" and values is not None and np.isnan(values).mean() > 0.5:
            column.texts = ["" if np.isnan(value) else f"{value:g}" for value in values]
            column.numbers = None


def _cells_at(rows: list[Row], at: int) -> list[str]:
    return [row.cells[at] for row in rows if at < len(row.cells)]


def _commented_names(sheet: Sheet, width: int) -> list[str] | None:
    """Take names from a comment, unless it is prose that happens to have as many words."""
    names = sheet.comment_heading(width)
    is_prose = sheet.delimiter == SPACES and not all(map(str.isidentifier, names or ()))
    return None if is_prose else names


def _without_padding(columns: list[Column], has_header: bool) -> list[Column]:
    """Drop empty columns without a name. Where nothing is named, inner ones keep their place."""
    used = [at for at, column in enumerate(columns) if column.name or not column.is_blank]
    return (
        [columns[at] for at in used] if has_header or not used else columns[used[0] : used[-1] + 1]
    )


def _kind_of(cells: list[str]) -> str:
    present = [cell for cell in cells if not is_missing(cell)]
    present = [cell for cell in present if not is_error(cell)]
    if 2 * sum(map(is_number, present)) >= len(present):
        return "number" if present else "blank"
    return (
        "clock" if 2 * sum(bool(parse_clock(cell)) for cell in present) > len(present) else "text"
    )


def _first_data_row(head: list[Row], kinds: list[str]) -> int:
    for at in range(len(head)):
        if all(is_data(row, kinds) for row in head[at : at + 2]) and not is_units(head[at]):
            return _including_flawed_rows(head, at, kinds)
    raise Refusal("it holds no table of numbers. Check that it is the file you meant.")


def _including_flawed_rows(head: list[Row], first: int, kinds: list[str]) -> int:
    """An empty or damaged cell in the first rows must not turn a sample into the header."""
    start = first
    while start and begins_like_a_sample(head[start - 1], kinds):
        start -= 1
    if first - start == 1 and _has_names_after_first(head[start]):
        return first
    has_header = start > 0 and _could_be_header(head[start - 1], kinds, row_names=False)
    # A lone such row may be a header whose first name is a number.
    return start if has_header or first - start > 1 else first


def _has_names_after_first(row: Row) -> bool:
    """As in 1,C3,C4. A damaged sample keeps some number, or repeats one word."""
    cells = [cell.strip() for cell in row.cells[1:]]
    names = {c for c in cells if not (is_number(c) or is_missing(c) or is_error(c))}
    return len(names) == len(cells) > 1


def _split_header(
    head: list[Row], first: int, kinds: list[str], header: bool | None
) -> tuple[list[str] | None, list[Row], list[Row]]:
    """Return the columns' names, the other rows above the data, and the data."""
    above, body = head[:first], head[first:]
    width = len(kinds)
    # R leaves its column of row names or numbers without a heading.
    row_names = kinds[0] == "text" or body[0].cells[0] == "1"
    full = [row for row in above if _could_be_header(row, kinds, row_names)]
    while len(full) > 1 and is_units(full[-1]):
        full.pop()
    # LabChart gives a row to each property of the channels, of which their names are one.
    full = [row for row in full if row.cells[0] == "ChannelTitle="] or full
    if header is False:
        return None, above, body
    if not full and (header or _is_numbered_header(body, kinds)) and len(body) > 1:
        full, body = body[:1], body[1:]
    if not full:
        _check_no_misfit_header(above, kinds)
        return None, above, body
    if _counts_samples(body):
        above, body = [body[0], *above], body[1:]
    names = [re.sub(r"^'(.*)'$", r"\1", cell.strip()) for cell in full[-1].cells]
    names = ["", *names] if len(names) == width - 1 and kinds[-1] != "blank" else names
    return (names + [""] * width)[:width], [row for row in above if row is not full[-1]], body


def _counts_samples(body: list[Row]) -> bool:
    """BIOPAC puts each channel's number of samples below its name, in a row without a time."""
    first, *counts = (cell.strip() for cell in body[0].cells)
    filled = set(filter(None, counts))
    is_timed = len(body) > 2 and all(row.cells[0].strip() for row in body[1:])
    is_count = len(filled) == 1 and filled.pop().isdecimal()
    return not first and is_timed and is_count and int(max(counts)) >= len(body) - 1


def _could_be_header(row: Row, kinds: list[str], row_names: bool) -> bool:
    filled = [at for at, cell in enumerate(row.cells) if cell.strip()]
    n_used = max(at for at, kind in enumerate(kinds) if kind != "blank") + 1
    fits = n_used - row_names <= len(row.cells) and filled[-1] < len(kinds)
    return fits and 2 * len(filled) > len(kinds) - kinds.count("blank")


def _check_no_misfit_header(above: list[Row], kinds: list[str]) -> None:
    """A row of names that does not fit the columns means that they were split wrongly."""
    if above and sum(bool(cell.strip()) for cell in above[-1].cells) > 1 and len(kinds) > 1:
        raise Refusal(
            f"line {above[-1].line} has {len(above[-1].cells)} cells, but the rows below have "
            f"{len(kinds)}. Mend the header; or if that line is a title, set `header = false`, "
            "and name the channels in `channel_names`."
        )


def _is_numbered_header(body: list[Row], kinds: list[str]) -> bool:
    """Recognise channels or regions that are named by rising whole numbers."""
    places = {at for at, kind in enumerate(kinds) if kind == "number"}
    cells = [cell.strip() for at, cell in enumerate(body[0].cells) if at in places]
    # The heading of a column of times or row numbers may be a word, or empty.
    cells = cells[1:] if cells and not cells[0].isdecimal() else cells
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    below = [cell for row in body[1:4] for at, cell in enumerate(row.cells) if at in places]
    fractional = 2 * sum(bool(set(cell) & set(".,")) for cell in below) > len(below)
    counting = (steps == 1).all() and int(cells[0]) <= 1 and len(cells) > 3
    return bool(counting or (fractional and (steps > 0).all()))


def _skipped_notes(reader: BodyReader, sheet: Sheet) -> Iterator[str]:
    yield from skipped_note(reader.events, "with an event but no sample")
    yield from skipped_note(reader.footer, "below the table")
    if inside := [line for line in sheet.blank_lines if reader.lines[0] < line < reader.lines[-1]]:
        yield (
            f"Empty rows were skipped ({len(inside)}, from line {inside[0]}); "
            "if they stand for missing samples, fill them with NaN."
        )
