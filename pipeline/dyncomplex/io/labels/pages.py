"""A table that was printed in pages repeats its header, which must not hide a second night."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.columns import is_time
from dyncomplex.io.labels.spellings import is_scoring, stage_of
from dyncomplex.io.tabular.grid import Row
from dyncomplex.io.tabular.rows import usual_width

_MOST_HEADS = 30
PAGE_NUMBER = re.compile(
    r"\b(?:page|seite|p[aá]gina|blad)\W{0,3}\d+(?: ?(?:/|of|von|sur|de|di|van) ?\d+)?\W*$",
    re.IGNORECASE,
)


def split_pages(
    rows: list[Row], header: list[list[str]], titles: list[Row]
) -> tuple[list[Row], list[Row], list[int]]:
    """Return the labels, the lines between pages, and the lines at which a head comes again.

    ``header`` holds the headings and the units.
    """
    is_list = usual_width(rows) == len(rows[0].cells) == 1
    # In a list of other states than sleep's, any line could be one.
    is_plain = not is_list or any(stage_of(row.cells[0]) for row in rows)
    heads = {_text(cells) for cells in header if any(cells)}
    heads |= {_text(row.cells) for row in titles if is_plain and not _is_legend(row, rows)}
    kept: list[Row] = []
    between: list[Row] = []
    starts: list[int] = []
    for row in rows:
        is_head = _text(row.cells) in heads
        if is_head and kept and not is_rule(row):
            while len(kept) > 1 and not is_list and _is_prose(kept[-1]):
                between.append(kept.pop())
            starts.append(row.line)
        (between if is_head or (is_plain and _is_page_number(row)) else kept).append(row)
    return kept, sorted(between), [line for line in starts if line < kept[-1].line]


def without_heads(rows: list[Row]) -> list[Row]:
    """Leave out what short pages repeat so often that it would hide the shape of timed rows."""
    timed = (at for at, row in enumerate(rows[:_MOST_HEADS]) if _is_timed(row))
    above = rows[: next(timed, 0)]
    heads = {_text(row.cells) for row in above if not any(map(stage_of, row.cells))}
    below = rows[len(above) :]
    if len(heads) < len(above) or not any(_text(row.cells) in heads for row in below):
        return rows
    return [row for row in below if _text(row.cells) not in heads and not _is_page_number(row)]


def _text(cells: list[str]) -> str:
    """Where spaces part the columns, one line may be cut into cells in different ways."""
    return " ".join(filter(None, cells))


def _is_timed(row: Row) -> bool:
    return sum(map(bool, row.cells)) > 1 and any(map(is_time, row.cells[:20]))


def is_rule(row: Row) -> bool:
    """Tell whether a row is a line drawn with dashes or the like."""
    marks = "".join(row.cells)
    return len(marks) > 2 + len(row.cells) and not marks.strip("-=_*:+ ")


def _is_legend(title: Row, rows: list[Row]) -> bool:
    """A line of a legend, such as "W" or "1,rest", may also be a row of the table."""
    times = [[is_time(cell) for cell in row.cells[:20]] for row in (title, rows[0])]
    names_a_stage = any(map(is_scoring, filter(None, title.cells))) and not is_rule(title)
    return names_a_stage or (len(title.cells) > 1 and times[0] == times[1])


def _is_page_number(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and bool(PAGE_NUMBER.search(filled[0][-60:]))


def _is_prose(row: Row) -> bool:
    """A footer, or a title that changes from page to page."""
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and not is_time(filled[0]) and not is_scoring(filled[0])


def check_pages_follow(starts: list[int], placed: Iterable[tuple[int, float]]) -> None:
    """Refuse pages that cover the same time. ``placed`` has each state's line and time."""
    times = defaultdict(list)
    for line, time in placed:
        times[bisect_left(starts, line)].append(time)
    spans = sorted((min(each), max(each)) for each in times.values())
    if any(later < last or later == first for (first, last), (later, _) in pairwise(spans)):
        raise Refusal("its pages overlap in time. If they are one table, keep one header.")


@contextmanager
def doubting_pages(starts: list[int]) -> Iterator[None]:
    """Whatever is refused in a table with a repeated header may be due to a second table."""
    try:
        yield
    except Refusal as refusal:
        if not starts:
            raise
        raise Refusal(
            f"{refusal} Its header comes again on line {starts[0]}: if another night or scorer "
            "begins there, keep one table to a file."
        ) from None
