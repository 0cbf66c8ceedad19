"""Find the mark that divides lines of text into cells."""

import re
from collections.abc import Iterator
from itertools import groupby, islice

SPACES = " "
_TIMES_THEN_WORDS = re.compile(r"\s*([\d:./-]+(,\d+)?\s+)+[^\d\s,][^,]*")
_DECIMAL_COMMAS = re.compile(r"\s*([+-]?\d+(,\d+)?(e[+-]?\d+)?(\s+|$)){2,}", re.IGNORECASE)
_MILLISECONDS = re.compile(r"(?<=:\d\d:\d\d),\d{3}(?= +\S)")
_DIVIDING_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_TIME = re.compile(r"\s*[+-]?\d[\d\s:./-]*(,\d+\s*)?")
_QUOTED = re.compile(r'"[^"]*"')
_LINES_SNIFFED = 300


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
