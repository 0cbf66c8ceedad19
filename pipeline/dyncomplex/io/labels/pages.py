"""Tables that were printed: spaces divide their columns, and each page repeats the header."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.columns import is_time, kind_of
from dyncomplex.io.labels.headings import heading_role, is_sure
from dyncomplex.io.labels.vocabulary import is_scoring, stage_of
from dyncomplex.io.tabular.rows import is_units, usual_width
from dyncomplex.io.tabular.sheets import Row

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
def hint_at_second_table(starts: list[int]) -> Iterator[None]:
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


def regroup(rows: list[Row], wanted: set[str]) -> list[Row]:
    """Join the words of each heading, label and time. ``wanted`` are the user's headings."""
    known: dict[tuple[str, ...], list[str]] = {}
    grouped, width = [], 0
    for row in rows:
        words = tuple(_with_whole_times(row.cells))
        if (headings := _headings(words, wanted)) or (len(words) > 1 and is_units(row)):
            cells, width, known = headings or list(words), len(headings or words), {}
        elif not (cells := known.get(words, [])):
            cells = known[words] = _cells(list(words), width)
        grouped.append(Row(row.line, cells))
    _keep_unknown_headings(rows, grouped)
    return _with_times_split_off(grouped)


def _keep_unknown_headings(rows: list[Row], grouped: list[Row]) -> None:
    """A line above the times that has a word for each column is their header."""
    timed = (len(row.cells) > 1 and any(map(is_time, row.cells)) for row in grouped[:500])
    first = next((at for at, pair in enumerate(pairwise(timed)) if all(pair)), 0)
    at = first - 1 - (first > 1 and is_units(rows[first - 1]))
    if at < 0 or rows[at].line + first - at != rows[first].line or ":" in grouped[at].cells[0]:
        return
    if len(grouped[at].cells) == 1 and len(rows[at].cells) == len(grouped[first].cells):
        grouped[at] = rows[at]


def _with_whole_times(words: list[str]) -> list[str]:
    """Join a time to the date before it, and to AM or PM after it."""
    joined: list[str] = []
    for word in words:
        is_part = ":" in word or word.upper() in ("AM", "PM")
        if is_part and joined and kind_of(f"{joined[-1]} {word}") == "clock":
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _headings(words: tuple[str, ...], wanted: set[str]) -> list[str] | None:
    if not 1 < len(words) < 50 or any(map(is_time, words)):
        return None
    headings: list[str] = []
    for word in words:
        pair = f"{headings[-1]} {word}" if headings else ""
        role, rank = heading_role(pair)
        # "Start time" beside "Start date"; a single "Start" before "Date" is a column of its own.
        is_date = role == "date" and pair != "" and words.count(headings[-1]) > 1
        if pair.casefold() in wanted or (pair and role and is_sure(rank)) or is_date:
            headings[-1] = pair
        else:
            headings.append(word)
    roles = {heading_role(heading)[0] for heading in headings if len(heading) > 1} - {None}
    is_header = len(roles) > 1 or not wanted.isdisjoint(map(str.casefold, headings))
    return headings if is_header else None


def _cells(words: list[str], width: int) -> list[str]:
    """The words after the leading times are one label, but for times that clearly follow it."""
    if len(words) > 2 and all(map(is_scoring, words)):
        return words
    if PAGE_NUMBER.fullmatch(line := " ".join(words)):
        return [line]
    n_before = next((at for at, word in enumerate(words) if not is_time(word)), len(words))
    times, rest = words[:n_before], words[n_before:]
    if not rest:
        return words
    n_after = next(at for at, word in enumerate(reversed(rest)) if not is_time(word))
    label = range(len(rest), len(rest) - n_after - 1, -1)
    stop = next((at for at in label if is_scoring(" ".join(rest[:at]))), None)
    if len(words) == width and stop is None:
        return words
    if stop is None and width:
        stop = len(rest) - min(n_after, max(width - n_before - 1, 0))
    elif stop is None:
        follows = not times and (n_after > 1 or kind_of(rest[-1]) == "clock")
        stop = len(rest) - min(n_after, 2) * follows
    return [*times, " ".join(rest[:stop]), *rest[stop:]]


def _with_times_split_off(rows: list[Row]) -> list[Row]:
    """In "baseline 0" and "sedated 300" the numbers are times, unlike those of "dose 1"."""
    parts = [row.cells[0].rpartition(" ") for row in rows if len(row.cells) == 1]
    numbers = [float(last) for label, _, last in parts if label and last.isdecimal()]
    is_timed = len(numbers) == len(rows) > 1 and all(b - a > 1 for a, b in pairwise(numbers))
    if not is_timed or numbers[-1] < 20 or len({part[0] for part in parts}) == 1:
        return rows
    return [Row(row.line, [part[0], part[2]]) for row, part in zip(rows, parts, strict=True)]
