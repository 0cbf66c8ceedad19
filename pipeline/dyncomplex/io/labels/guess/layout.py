"""Find the header of labels, which may be absent, lie on its side or be divided by spaces."""

from collections import Counter
from itertools import pairwise

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.vocabulary import is_scoring, stage_of
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.columns import is_time, kind_of, shape_of, with_whole_times
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import heading_role, is_sure
from dyncomplex.io.tabular.rows import PAGE_NUMBER, is_page_number, is_rule, is_units, usual_width
from dyncomplex.io.tabular.sheets import SPACES, Row, Sheet

_MOST_TITLES = 500
_MOST_COLUMNS = 200
_MOST_HEADS = 30


def find_label_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    declared = (options.label_column, *(column for _, column in options.label_columns))
    wanted = {tidy(column).casefold() for column in declared if isinstance(column, str)}
    rows = [Row(line, _trimmed(cells)) for line, cells in sheet.rows]
    if sheet.delimiter == SPACES:
        rows = _regroup(rows, wanted)
    if not any(any(row.cells) for row in rows):
        raise Refusal("it holds no labels. Check that it is the file you meant.")
    layout = _split(_upright(rows, sheet), sheet, wanted)
    layout.set_aside(stage_of, is_scoring)
    if (width := len(layout.columns)) > _MOST_COLUMNS:
        raise Refusal(
            f"it has {width} columns. Give a row to each label, and keep only states and times."
        )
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
        has_stages = 0 in shares and all(map(is_scoring, rows[shares.index(0)].cells[1:20]))
        is_turned = width > 3 and max(shares) == 1 and (is_named or has_stages)
    if not is_turned:
        return rows
    sheet.blank_lines.clear()
    sheet.notes.append("The labels run along a row, so each of their columns counts as a line.")
    turned = zip(*(row.cells for row in rows), strict=True)
    return [Row(line, list(cells)) for line, cells in enumerate(turned, 1)]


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
    body = _without_heads(rows)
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
            return Layout(sheet, rows, comment)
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
    header, layout = rows[at], Layout.under_header(sheet, rows, at, stage_of)
    _check_nothing_lost(rows[:at], header, body := layout.rows)
    if sheet.delimiter == SPACES and body and len(header.cells) > usual_width(body) + 1:
        # Headings of several words cannot be matched with the columns.
        layout.header, layout.titles = None, [*layout.titles, header]
    return layout


def _check_nothing_lost(above: list[Row], header: Row, body: list[Row]) -> None:
    """What stands above a header is skipped, so it had better not have the table's columns."""
    shapes = {shape_of(row) for row in body[:50] if any(map(stage_of, row.cells))}
    alike = [row for row in above if shape_of(row) in shapes and any(map(stage_of, row.cells))]
    names = [next(filter(stage_of, row.cells)) for row in alike]
    is_legend = len(set(names)) == len(names) > 2 and alike[-1].line < header.line - 1
    if alike and not is_legend:
        raise Refusal(
            f"line {header.line} is a header, but labels come before it. Keep one table to a "
            'file, or if they are a legend, begin each of its lines with "#".'
        )


def _by_shape(rows: list[Row], later: list[Row], n_filled: int, sheet: Sheet) -> Layout:
    """Without known headings, the labels begin where rows have times in the usual places."""
    places = Counter(at for row in later for at, timed in enumerate(shape_of(row)) if timed)
    timed = [at for at, count in places.items() if 2 * count > len(later)]
    if n_filled == 1:
        return Layout(sheet, rows)
    if not timed:
        return _without_times(rows, n_filled, sheet)

    def has_times(row: Row) -> bool:
        shape = shape_of(row)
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
    while at > 0 and (is_rule(rows[at]) or is_units(rows[at])):
        at -= 1
    is_header = len(rows[at].cells) >= n_filled and not rows[at].cells[0].startswith("*")
    if at >= 0 and is_header and not any(shape_of(rows[at])):
        return _under_header(rows, at, sheet)
    return Layout(sheet, rows[first:], titles=rows[:first])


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
    return Layout(sheet, rows)


def _without_heads(rows: list[Row]) -> list[Row]:
    """Leave out what short pages repeat so often that it would hide the shape of timed rows."""
    timed = (at for at, row in enumerate(rows[:_MOST_HEADS]) if _is_timed(row))
    above = rows[: next(timed, 0)]
    heads = {row.text for row in above if not any(map(stage_of, row.cells))}
    below = rows[len(above) :]
    if len(heads) < len(above) or not any(row.text in heads for row in below):
        return rows
    return [row for row in below if row.text not in heads and not is_page_number(row)]


def _is_timed(row: Row) -> bool:
    return sum(map(bool, row.cells)) > 1 and any(shape_of(row))


def _regroup(rows: list[Row], wanted: set[str]) -> list[Row]:
    """Join the words of each heading, label and time. ``wanted`` are the user's headings."""
    known: dict[tuple[str, ...], list[str]] = {}
    grouped, width = [], 0
    for row in rows:
        words = tuple(with_whole_times(row.cells))
        if (headings := _headings(words, wanted)) or (len(words) > 1 and is_units(row)):
            cells, width, known = headings or list(words), len(headings or words), {}
        elif not (cells := known.get(words, [])):
            cells = known[words] = _cells(list(words), width)
        grouped.append(Row(row.line, cells))
    _keep_unknown_headings(rows, grouped)
    return _with_times_split_off(grouped)


def _keep_unknown_headings(rows: list[Row], grouped: list[Row]) -> None:
    """A line above the times that has a word for each column is their header."""
    timed = map(_is_timed, grouped[:_MOST_TITLES])
    first = next((at for at, pair in enumerate(pairwise(timed)) if all(pair)), 0)
    at = first - 1 - (first > 1 and is_units(rows[first - 1]))
    if at < 0 or rows[at].line + first - at != rows[first].line or ":" in grouped[at].cells[0]:
        return
    if len(grouped[at].cells) == 1 and len(rows[at].cells) == len(grouped[first].cells):
        grouped[at] = rows[at]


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
