"""Which rows of a sheet of labels are titles, header, units, labels and closing remarks."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.columns import LabelColumn, is_time
from dyncomplex.io.labels.headings import heading_role, is_sure
from dyncomplex.io.labels.pages import is_rule, regroup, split_pages, without_heads
from dyncomplex.io.labels.vocabulary import is_scoring, stage_of
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.numbers import is_error, is_missing
from dyncomplex.io.tabular.rows import is_total, is_units, usual_width
from dyncomplex.io.tabular.sheets import SPACES, Row, Sheet

_MOST_TITLES = 500
_MOST_COLUMNS = 200
_LONGEST_SUMMARY = 100
_DAMAGED = re.compile(r"\?|\D{0,4}\d")  # As "12O0" or "ca. 1200", and not "Version 2".


@dataclass
class Layout:
    """Every row of a sheet, in one part or another. ``last_heading`` is a line's number."""

    rows: list[Row]
    header: list[str] | None = None
    units: list[str] = field(default_factory=list)
    titles: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    last_heading: int = 0
    between_pages: list[Row] = field(default_factory=list)
    page_starts: list[int] = field(default_factory=list)  # The lines of repeated headers.

    def columns(self) -> list[LabelColumn]:
        """Return a column for each place that has a heading or a cell."""
        width = max(len(self.header or ()), *(len(row.cells) for row in self.rows))
        if width > _MOST_COLUMNS:
            raise Refusal(
                f"it has {width} columns. Give a row to each label, and keep only the states and "
                "their times."
            )
        parts = zip_longest(range(width), self.header or (), self.units[:width], fillvalue="")
        return [LabelColumn(self.rows, int(at), heading, unit) for at, heading, unit in parts]


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Sort the rows of a sheet into their parts."""
    declared = (options.label_column, *(column for _, column in options.label_columns))
    wanted = {tidy(column).casefold() for column in declared if isinstance(column, str)}
    rows = [Row(line, _trimmed(cells)) for line, cells in sheet.rows]
    if sheet.delimiter == SPACES:
        rows = regroup(rows, wanted)
    if not any(any(row.cells) for row in rows):
        raise Refusal("it holds no labels. Check that it is the file you meant.")
    layout = _split(_upright(rows, sheet), sheet, wanted)
    if layout.rows:
        _set_page_headers_aside(layout)
    if not layout.rows:
        raise Refusal("it has a header but no labels. Check that it is the file you meant.")
    if usual_width(layout.rows) > 1:
        _set_summary_aside(layout, sheet)
        _set_remarks_aside(layout)
    return layout


def _trimmed(cells: list[str]) -> list[str]:
    cells = list(map(tidy, cells))
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _upright(rows: list[Row], sheet: Sheet) -> list[Row]:
    """Turn a table that has a row of times and a row of labels, or one row of labels alone."""
    width = max(len(row.cells) for row in rows)
    if len(rows) > 4 or sum(len(row.cells) == width for row in rows) < len(rows):
        return rows
    shares = [sum(map(is_time, row.cells[1:20])) / len(row.cells[1:20] or [0]) for row in rows]
    if len(rows) == 1:
        cells = rows[0].cells
        is_list = width > 3 or (width > 1 and not any(map(is_time, cells)))
        is_turned = is_list and not _is_header(cells, set()) and not 0 < shares[0] < 1
    else:
        is_named = _is_header([row.cells[0] for row in rows], set())
        is_turned = width > 3 and max(shares) == 1 and (is_named or _lies_across(rows, shares))
    if not is_turned:
        return rows
    sheet.blank_lines.clear()
    sheet.notes.append("The labels run along a row, so each of their columns counts as a line.")
    turned = zip(*(row.cells for row in rows), strict=True)
    return [Row(line, list(cells)) for line, cells in enumerate(turned, 1)]


def _lies_across(rows: list[Row], shares: list[float]) -> bool:
    return min(shares) == 0 and all(map(is_scoring, rows[shares.index(0)].cells[1:20]))


def _is_header(cells: list[str], wanted: set[str]) -> bool:
    if wanted:
        return wanted <= set(map(str.casefold, cells))
    filled = [cell for cell in cells[:_MOST_COLUMNS] if cell]
    if any(map(is_time, filled)) or (len(filled) < 3 and any(map(stage_of, filled))):
        return False
    # Single letters, such as "t" or the unit "s", could be labels.
    found = [heading_role(cell) for cell in filled if len(cell) > 1]
    roles = {role for role, _ in found if role}
    is_title = len(filled) == 1 and roles == {"state"} and "?" not in filled[0]
    return len(roles) > 1 or (is_title and (is_sure(found[0][1]) or filled[0].isalpha()))


def _split(rows: list[Row], sheet: Sheet, wanted: set[str]) -> Layout:
    body = without_heads(rows)
    later = body[len(body) // 2 :][:200]
    n_filled = usual_width([Row(line, list(filter(None, cells))) for line, cells in later])
    for at, row in reversed(list(enumerate(rows[:_MOST_TITLES]))):
        wide_enough = sum(map(bool, row.cells)) >= min(n_filled, 2)
        if wide_enough and (at + 1 < len(rows) or at == 0) and _is_header(row.cells, wanted):
            if not wanted and ((is_units(row) and at) or _is_a_label(rows, at)):
                continue
            first = next(index for index, each in enumerate(rows) if each.cells == row.cells)
            return _under_header(rows, first, sheet)
    for width in {usual_width(rows), max(len(row.cells) for row in later)}:
        if (comment := sheet.comment_heading(width)) and _is_header(comment, wanted):
            sheet.comments.pop()
            return Layout(rows, comment)
    if wanted:
        raise _no_such_heading(rows, wanted)
    return _by_shape(rows, later, n_filled, sheet)


def _is_a_label(rows: list[Row], at: int) -> bool:
    """A list may have a label such as "event"; it then recurs, or stands among the others."""
    if len(rows[at].cells) > 1:
        return False
    below = {row.cells[0] for row in rows[at + 1 :]}
    above = {row.cells[0] for row in rows[:at]}
    if any(map(stage_of, below)):
        return False
    return rows[at].cells[0] in above | below or not above.isdisjoint(below)


def _no_such_heading(rows: list[Row], wanted: set[str]) -> Refusal:
    def score(row: Row) -> tuple[int, int]:
        n_words = sum(bool(cell) and not is_time(cell) for cell in row.cells)
        return len(wanted & set(map(str.casefold, row.cells))), n_words

    nearest = max(rows[:_MOST_TITLES], key=score)
    absent = sorted(wanted - set(map(str.casefold, nearest.cells)))
    return Refusal(
        f"no column is headed {listing(absent)}; line {nearest.line} has "
        f"{listing(nearest.cells)}. Correct `label_column` or `label_columns`."
    )


def _under_header(rows: list[Row], at: int, sheet: Sheet) -> Layout:
    header, body = rows[at], rows[at + 1 :]
    layout = Layout(body, header.cells, titles=rows[:at], last_heading=header.line)
    while body and (is_rule(body[0]) or (len(header.cells) > 1 and _is_units(body[0]))):
        row = body.pop(0)
        layout.last_heading = row.line
        if is_rule(row):
            layout.titles.append(row)
        else:
            layout.units = row.cells
    _check_nothing_lost(rows[:at], header, body)
    if sheet.delimiter == SPACES and body and len(header.cells) > usual_width(body) + 1:
        # Headings of several words cannot be matched with the columns.
        layout.header, layout.titles = None, [*layout.titles, header]
    return layout


def _is_units(row: Row) -> bool:
    return any(row.cells) and is_units(row) and not any(map(is_time, row.cells))


def _shape(row: Row) -> tuple[bool, ...]:
    return tuple(map(is_time, row.cells[:_MOST_COLUMNS]))


def _check_nothing_lost(above: list[Row], header: Row, body: list[Row]) -> None:
    """What stands above a header is skipped, so it had better not have the table's columns."""
    shapes = {_shape(row) for row in body[:50] if any(map(stage_of, row.cells))}
    alike = [row for row in above if _shape(row) in shapes and any(map(stage_of, row.cells))]
    names = [next(filter(stage_of, row.cells)) for row in alike]
    is_legend = len(set(names)) == len(names) > 2 and alike[-1].line < header.line - 1
    if alike and not is_legend:
        raise Refusal(
            f"line {header.line} is a header, but labels come before it. Keep one table to a "
            'file, or if they are a legend, begin each of its lines with "#".'
        )


def _by_shape(rows: list[Row], later: list[Row], n_filled: int, sheet: Sheet) -> Layout:
    """Without known headings, the labels begin where rows have times in the usual places."""
    places = Counter(at for row in later for at, timed in enumerate(_shape(row)) if timed)
    timed = [at for at, count in places.items() if 2 * count > len(later)]
    if n_filled == 1:
        return Layout(rows)
    if not timed:
        return _without_times(rows, n_filled, sheet)

    def has_times(row: Row) -> bool:
        shape = _shape(row)
        n_found = sum(at < len(shape) and shape[at] for at in timed)
        is_setting = row.cells[0].startswith("*")  # As in Visbrain's "*Duration_sec".
        return sum(map(bool, row.cells)) > 1 and 2 * n_found >= len(timed) and not is_setting

    first = next((at for at, row in enumerate(rows) if has_times(row)), 0)
    labels = {c for row in filter(has_times, later) for c in row.cells if c and not is_time(c)}
    # A row of labels whose time is damaged is not a title.
    while (
        first
        and len(rows[first - 1].cells) == len(rows[first].cells)
        and (labels.intersection(rows[first - 1].cells) or stage_of(rows[first - 1].cells[-1]))
    ):
        first -= 1
    at = first - 1
    while at > 0 and (is_rule(rows[at]) or _is_units(rows[at])):
        at -= 1
    is_header = len(rows[at].cells) >= n_filled and not rows[at].cells[0].startswith("*")
    if at >= 0 and is_header and not any(_shape(rows[at])):
        return _under_header(rows, at, sheet)
    return Layout(rows[first:], titles=rows[:first])


def _without_times(rows: list[Row], n_filled: int, sheet: Sheet) -> Layout:
    """Among columns of words, a heading for the states marks the header unless it recurs."""
    counts = Counter(cell for row in rows for cell in row.cells)
    for at, row in enumerate(rows[:_MOST_TITLES]):
        if any(map(stage_of, row.cells)):
            break
        if len(row.cells) >= n_filled and any(
            counts[cell] == 1 and heading_role(cell)[0] == "state" for cell in row.cells
        ):
            return _under_header(rows, at, sheet)
    return Layout(rows)


def _set_page_headers_aside(layout: Layout) -> None:
    parts = split_pages(layout.rows, [layout.header or [], layout.units], layout.titles)
    layout.rows, layout.between_pages, layout.page_starts = parts


def _set_summary_aside(layout: Layout, sheet: Sheet) -> None:
    """A report may follow an empty line: a title, then rows unlike any of the labels."""
    rows, blank = layout.rows, set(sheet.blank_lines)
    last = range(max(len(rows) - _LONGEST_SUMMARY, 2), len(rows))
    starts = [at for at in last if rows[at].line - 1 in blank and not any(_shape(rows[at]))]
    usual = Counter(map(_shape, rows[: starts[0]][:200])).most_common(1)[0][0] if starts else ()
    for at in starts if any(usual) else ():
        if all(_shape(row)[: len(usual)] != usual for row in rows[at:]):
            if any(map(is_scoring, filter(None, rows[at].cells))):
                return
            layout.rows, layout.remarks = rows[:at], rows[at:]
            return


def _set_remarks_aside(layout: Layout) -> None:
    """A closing remark or total is skipped; a row of labels with a damaged time is not."""
    rows = layout.rows
    has_times = any(any(_shape(row)) for row in rows[:5])
    labels = Counter(cell for row in rows for cell in set(row.cells))
    while len(rows) > 1:
        filled = [cell for cell in rows[-1].cells if cell] or [""]
        is_label = any(stage_of(c) or (labels[c] > 1 and len(filled) > 1) for c in filled)
        is_label = is_label or _has_damaged_time(rows[-1], rows[-2])
        is_prose = has_times and not is_label and not any(map(is_time, filled))
        # A word such as "count" or "max" is a state if it recurs, or has its own place in time.
        is_summary = is_total(filled[0]) or (
            is_total(filled[0], or_statistic=labels[filled[0]] == 1) and not _ends_later(rows)
        )
        if not is_prose and not is_summary:
            break
        layout.remarks.append(rows.pop())
    layout.remarks.sort()


def _has_damaged_time(row: Row, above: Row) -> bool:
    """Tell whether a row has a label, and the remains of a time under a time of the row above."""
    pairs = list(zip(row.cells, _shape(above), strict=False))
    remains = (cell for cell, is_timed in pairs if is_timed and cell)
    has_label = any(not is_timed and any(map(str.isalpha, cell)) for cell, is_timed in pairs)
    return has_label and any(is_error(c) or is_missing(c) or _DAMAGED.match(c) for c in remains)


def _ends_later(rows: list[Row]) -> bool:
    """Tell whether the last row carries on a rising column, as no mean or extreme of it could."""
    if _shape(rows[-1]) != _shape(rows[-2]):
        return False
    columns = (LabelColumn(rows, at) for at, timed in enumerate(_shape(rows[-1])) if timed)
    # The count of rows is one more than the last of their numbers from 0.
    return any(each.rises and each.rough[-2] < each.rough[-1] != len(rows) - 1 for each in columns)
