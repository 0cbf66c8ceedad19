"""Make cells of the words of a table that has only spaces between its columns."""

from itertools import pairwise

from dyncomplex.io.labels.columns import is_time, kind_of
from dyncomplex.io.labels.headings import heading_role, is_sure
from dyncomplex.io.labels.pages import PAGE_NUMBER
from dyncomplex.io.labels.spellings import is_scoring
from dyncomplex.io.tabular.grid import Row
from dyncomplex.io.tabular.rows import is_units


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
