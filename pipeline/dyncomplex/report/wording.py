"""Numbers, lists and measures' names as a reader would write them."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable

from dyncomplex.report.results_view import Run
from dyncomplex.results.measure_facts import MeasureFacts

UNKNOWN = "\N{EN DASH}"
COLUMNS = 80
MOST_NAMED = 12


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only for the very small or large."""
    if not math.isfinite(value):
        return UNKNOWN
    if not value:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    text = f"{value:.{max(digits - 1 - power, 0)}f}" if -6 < power < 6 else scientific
    return text.replace("-", "\N{MINUS SIGN}")


def interval(low: float, high: float) -> str:
    """An end that is tiny beside the other gets fewer digits, but keeps its sign."""
    if math.isinf(low) or math.isinf(high):
        return "unbounded"
    if math.isnan(low + high):
        return UNKNOWN
    reach = max(abs(low), abs(high))
    return " to ".join(
        number(end, 3 - (abs(end) < reach / 10) - (abs(end) < reach / 50)) for end in (low, high)
    )


def p_value(p: float, alpha: float) -> str:
    """Two digits, or as many more as keep it on its own side of ``alpha``."""
    if not math.isfinite(p):
        return UNKNOWN
    if p < min(1e-4, alpha):
        return "< 0.0001"
    digits = next((n for n in range(2, 9) if (float(f"{p:.{n}g}") <= alpha) == (p <= alpha)), 9)
    return number(p, digits)


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    if not math.isfinite(share):
        return UNKNOWN
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def time_unit(seconds: float) -> tuple[float, str]:
    """The seconds in the unit that suits this duration, and its symbol."""
    if seconds >= 7200:
        return 3600, "h"
    return (60, "min") if seconds >= 600 else (1, "s")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (int(count) != 1)}"


def listed(items: Iterable[str], most: int | None = None, last: str = "and") -> str:
    """Join with commas and a last word; beyond ``most``, only count the rest."""
    words = list(items)
    if most and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def width(text: str) -> int:
    """In columns of a terminal, where a Chinese or Japanese letter takes two."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def wrapped(text: str, bullet: str = "", most_lines: int | None = None) -> list[str]:
    """As lines of a terminal. textwrap counts letters, so wide ones narrow the whole text."""
    return textwrap.wrap(
        text,
        max(COLUMNS - (width(bullet + text) - len(bullet + text)), COLUMNS // 2),
        initial_indent=bullet,
        subsequent_indent=" " * width(bullet),
        break_on_hyphens=False,
        max_lines=most_lines,
        placeholder=" ...",
    )


def in_words(run: Run, measure: int) -> str:
    """Within a sentence, with any band or lag in brackets."""
    facts = run.facts[run.measures[measure]]
    detail = run.labels[measure].removeprefix(facts.label)
    if facts.name == run.measures[measure]:
        return _within_sentence(facts) + detail
    return f"{_within_sentence(facts)} ({detail.removeprefix(', ')})"


def band_of(run: Run, measure: int) -> str:
    """Empty unless this column is one band of its measure."""
    name = run.measures[measure]
    facts = run.facts[name]
    is_band = "bands" in facts.options and name != facts.name
    return name.removeprefix(f"{facts.name}_") if is_band else ""


def name_measures(run: Run, measures: Iterable[int]) -> str:
    """Within a sentence, with the bands of one measure named together; the rest are counted."""
    columns: dict[str, list[int]] = {}
    for at in measures:
        name = run.measures[at]
        columns.setdefault(run.facts[name].name if band_of(run, at) else name, []).append(at)
    groups = list(columns.values())
    told = [_with_bands(run, group) for group in groups]
    if len(groups) > MOST_NAMED + 1:
        told[MOST_NAMED:] = [f"{sum(map(len, groups[MOST_NAMED:]))} more"]
    return listed(told)


def _with_bands(run: Run, columns: list[int]) -> str:
    if not (bands := list(filter(None, (band_of(run, at) for at in columns)))):
        return in_words(run, columns[0])
    name = _within_sentence(run.facts[run.measures[columns[0]]])
    overall = "overall and in the " if len(bands) < len(columns) else ""
    return f"{name} ({overall}{listed(bands)} {'bands' if bands[1:] else 'band'})"


def _within_sentence(facts: MeasureFacts) -> str:
    """Its label, which keeps a capital if its phrase begins with that too."""
    first = facts.label[0]
    return facts.label if facts.phrase.startswith(first) else first.lower() + facts.label[1:]
