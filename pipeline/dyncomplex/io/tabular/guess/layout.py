"""Tell a table's rows from its titles, header, units, page breaks and closing remarks.

Labels, designs and regressors are all read through `Layout`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile, zip_longest
from typing import Self

from dyncomplex.io.failures import Refusal
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.columns import TextColumn, is_time, shape_of, with_whole_times
from dyncomplex.io.tabular.headings import SECONDS_PER_UNIT, bare_key
from dyncomplex.io.tabular.numbers import is_error, is_missing
from dyncomplex.io.tabular.rows import (
    is_page_number,
    is_rule,
    is_total,
    is_units,
    sheet_notes,
    skipped_note,
    usual_width,
)
from dyncomplex.io.tabular.sheets import SPACES, Row, Sheet

_MOST_TITLES = 500
_LONGEST_SUMMARY = 100
_DAMAGED = re.compile(r"\?|\D{0,4}\d")  # As "12O0" or "ca. 1200", and not "Version 2".

IsEntry = Callable[[str], object]
"""True for a cell that belongs in a row of the table, such as a stage or a subject's name."""


@dataclass
class Layout:
    """Every row of a sheet, in one part or another. ``last_heading`` is a line's number."""

    sheet: Sheet
    rows: list[Row]
    header: list[str] | None = None
    units: list[str] = field(default_factory=list)
    titles: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    last_heading: int = 0
    between_pages: list[Row] = field(default_factory=list)
    page_starts: list[int] = field(default_factory=list)  # The lines of repeated headers.
    has_row_names: bool = False  # R gives them no heading, so the others were moved along.

    @classmethod
    def by_headings(
        cls, sheet: Sheet, sought: Sequence[Iterable[str]], is_entry: IsEntry = lambda cell: False
    ) -> Self:
        """The header is the row with most of the ``sought`` columns. Each may have many names."""
        spellings = [set(map(bare_key, names)) for names in sought]

        def score(cells: list[str]) -> tuple[int, int]:
            keys = {bare_key(cell) for cell in cells if cell}
            n_named = sum(not keys.isdisjoint(names) for names in spellings) * (len(keys) > 1)
            return n_named, sum(key[:1].isalpha() for key in keys)

        rows = list(map(_tidied, sheet.rows))
        if not any(sum(map(bool, row.cells)) > 1 for row in rows):
            raise Refusal("it has no row of two or more cells. Give it a header and its columns.")
        scores = [score(row.cells) for row in rows[:_MOST_TITLES]]
        at = scores.index(max(scores))
        # A title may name the same columns, but the header stands nearer to the data.
        below = takewhile(lambda k: not _has_data(rows[k], is_entry), range(at + 1, len(scores)))
        at = max((k for k in below if scores[k][0] == scores[at][0] > 0), default=at)
        comment = sheet.comment_heading(usual_width(rows))
        if comment and score(comment)[0] > score(rows[at].cells)[0]:
            sheet.comments.pop()
            rows, at = [Row(0, comment), *rows], 0
        if sheet.delimiter == SPACES and usual_width(rows) > len(rows[at].cells):
            rows = [Row(line, with_whole_times(cells)) for line, cells in rows]
        layout = cls.under_header(sheet, rows, at, is_entry, named_rows=True)
        layout.set_aside(is_entry, is_entry)
        headings = set(filter(None, rows[at].cells))
        # A table below the last entry, such as one of excluded subjects, gives nothing.
        entries = (row.line for row in reversed(layout.rows) if any(map(is_entry, row.cells)))
        last = next(entries, layout.rows[-1].line)
        for line, cells in (row for row in layout.rows[1:] if row.line <= last):
            if len(headings.intersection(cells)) > 1 and not any(map(is_entry, cells)):
                raise Refusal(f"line {line} heads another table. Keep one table to a file.")
        return layout

    @classmethod
    def under_header(
        cls, sheet: Sheet, rows: list[Row], at: int, is_entry: IsEntry, named_rows: bool = False
    ) -> Self:
        """Begin below row ``at``. R's row names are numbers, or with ``named_rows`` any words."""
        (line, header), body = rows[at], rows[at + 1 :]
        layout = cls(sheet, body, header, titles=rows[:at], last_heading=line)
        while body and (is_rule(body[0]) or (len(header) > 1 and _gives_units(body, is_entry))):
            row = body.pop(0)
            layout.last_heading = row.line
            if is_rule(row):
                layout.titles.append(row)
            else:
                layout.units = row.cells
        if body and all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in body):
            first, *others = (TextColumn(body, place) for place in range(len(header) + 1))
            are_words = named_rows and first.kind == "text" and not any(map(is_entry, first.cells))
            is_keyed = any(c.rises or c.kind == "clock" or is_entry(c.cells[0]) for c in others)
            if is_keyed and (are_words or (first.cells[0] == "1" and first.rises)):
                layout.header, layout.has_row_names = ["", *header], True
        return layout

    @cached_property
    def columns(self) -> list[TextColumn]:
        """A column for each place that has a heading or a cell."""
        width = max(len(self.header or ()), *(len(row.cells) for row in self.rows))
        parts = zip_longest(range(width), self.header or (), self.units[:width], fillvalue="")
        return [TextColumn(self.rows, int(at), heading, unit) for at, heading, unit in parts]

    def check_width(self, rows: Iterable[Row], fewest: int = 0, most: int = 0) -> None:
        """A cell too many or too few moves the rest along, under the wrong headings."""
        for line, cells in rows if self.header else ():
            if any(cells[max(most, len(self.header or ())) :]):
                raise Refusal(
                    f"line {line} has more cells than there are columns. Mend it, and quote any "
                    "cell that holds the separator."
                )
            if len(cells) < fewest:
                raise Refusal(
                    f"line {line} has {len(cells)} cells, and the others have {fewest} or more. "
                    "Write NA for a value that is missing."
                )

    def notes(self, what: str = "table") -> list[str]:
        """Name every row that was set aside."""
        return [
            *sheet_notes(self.sheet, self.titles, what),
            *skipped_note(self.between_pages, f"between the pages of the {what}"),
            *skipped_note(self.remarks, f"below the {what}"),
        ]

    def set_aside(self, is_entry: IsEntry, may_be_entry: IsEntry) -> None:
        """Take what each page repeats, and whatever closes the table, out of its rows."""
        if self.rows:
            self._set_pages_aside(is_entry, may_be_entry)
        if not self.rows:
            raise Refusal("it has a header but no rows. Check that it is the file you meant.")
        if usual_width(self.rows) > 1:
            self._set_summary_aside(may_be_entry)
            self._set_remarks_aside(is_entry)

    def _set_pages_aside(self, is_entry: IsEntry, may_be_entry: IsEntry) -> None:
        rows, kept = self.rows, list[Row]()
        is_list = usual_width(rows) == len(rows[0].cells) == 1
        # In a list of other states than sleep's, any line could be one.
        is_plain = not is_list or any(is_entry(row.cells[0]) for row in rows)
        heads = {Row(0, cells).text for cells in (self.header or [], self.units) if any(cells)}
        heads |= {t.text for t in self.titles if is_plain and not _is_legend(t, rows, may_be_entry)}
        for row in rows:
            is_head = row.text in heads
            if is_head and kept and not is_rule(row):
                while len(kept) > 1 and not is_list and _is_footer(kept[-1], may_be_entry):
                    self.between_pages.append(kept.pop())
                self.page_starts.append(row.line)
            is_between = is_head or (is_plain and is_page_number(row))
            (self.between_pages if is_between else kept).append(row)
        self.rows, self.between_pages = kept, sorted(self.between_pages)
        self.page_starts = [line for line in self.page_starts if line < kept[-1].line]

    def _set_summary_aside(self, may_be_entry: IsEntry) -> None:
        """A report may follow an empty line: a title, then rows unlike any of the table's."""
        rows, blank = self.rows, set(self.sheet.blank_lines)
        last = range(max(len(rows) - _LONGEST_SUMMARY, 2), len(rows))
        starts = [at for at in last if rows[at].line - 1 in blank and not any(shape_of(rows[at]))]
        shapes = Counter(map(shape_of, rows[: starts[0]][:200] if starts else ()))
        usual = max(shapes, key=shapes.__getitem__, default=())
        for at in starts if any(usual) else ():
            if all(shape_of(row)[: len(usual)] != usual for row in rows[at:]):
                if not any(map(may_be_entry, filter(None, rows[at].cells))):
                    self.rows, self.remarks = rows[:at], rows[at:]
                return

    def _set_remarks_aside(self, is_entry: IsEntry) -> None:
        """A closing remark or total is skipped; a row with a damaged time is not."""
        rows = self.rows
        has_times = any(any(shape_of(row)) for row in rows[:5])
        counts = Counter(cell for row in rows for cell in set(row.cells))
        while len(rows) > 1:
            filled = [cell for cell in rows[-1].cells if cell] or [""]
            belongs = any(is_entry(c) or (counts[c] > 1 and len(filled) > 1) for c in filled)
            belongs = belongs or _has_damaged_time(rows[-1], rows[-2])
            is_prose = has_times and not belongs and not any(map(is_time, filled))
            # A word such as "count" or "max" is a state if it recurs, or has its own place in time.
            is_summary = is_total(filled[0]) or (
                is_total(filled[0], or_statistic=counts[filled[0]] == 1) and not _ends_later(rows)
            )
            if is_entry(filled[0]) or not (is_prose or is_summary):
                break
            self.remarks.append(rows.pop())
        self.remarks.sort()


def _tidied(row: Row) -> Row:
    # One look at the whole row is far quicker than one at each cell.
    return row if tidy(row.text) == row.text else Row(row.line, list(map(tidy, row.cells)))


def _has_data(row: Row, is_entry: IsEntry) -> bool:
    return any(is_time(cell) or is_entry(cell) for cell in row.cells)


def _gives_units(rows: list[Row], is_entry: IsEntry) -> bool:
    """Tell this of the first row. Above numbers, a unit of time vouches for units not known."""
    has_unit = any(cell.strip("[]()").casefold() in SECONDS_PER_UNIT for cell in rows[0].cells)
    are_units = is_units(rows[0]) or (has_unit and any(any(shape_of(row)) for row in rows[1:2]))
    return any(rows[0].cells) and are_units and not _has_data(rows[0], is_entry)


def _is_legend(title: Row, rows: list[Row], may_be_entry: IsEntry) -> bool:
    """A line of a legend, such as "W" or "1,rest", may also be a row of the table."""
    has_entry = any(map(may_be_entry, filter(None, title.cells))) and not is_rule(title)
    return has_entry or (len(title.cells) > 1 and shape_of(title)[:20] == shape_of(rows[0])[:20])


def _is_footer(row: Row, may_be_entry: IsEntry) -> bool:
    """A page may end in a line of prose, or the next may begin with a title of its own."""
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and not is_time(filled[0]) and not may_be_entry(filled[0])


def _has_damaged_time(row: Row, above: Row) -> bool:
    """Tell whether a row has a label, and the remains of a time under a time of the row above."""
    pairs = list(zip(row.cells, shape_of(above), strict=False))
    remains = (cell for cell, is_timed in pairs if is_timed and cell)
    has_label = any(not is_timed and any(map(str.isalpha, cell)) for cell, is_timed in pairs)
    return has_label and any(is_error(c) or is_missing(c) or _DAMAGED.match(c) for c in remains)


def _ends_later(rows: list[Row]) -> bool:
    """Tell whether the last row carries on a rising column, as no mean or extreme of it could."""
    if shape_of(rows[-1]) != shape_of(rows[-2]):
        return False
    columns = (TextColumn(rows, at) for at, timed in enumerate(shape_of(rows[-1])) if timed)
    # The count of rows is one more than the last of their numbers from 0.
    return any(each.rises and each.rough[-2] < each.rough[-1] != len(rows) - 1 for each in columns)
