"""Numbers and lists as a reader would write them."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable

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


def listed(items: Iterable[str], most: int | None = None) -> str:
    """Join with commas and a last "and"; beyond ``most``, only count the rest."""
    words = list(items)
    if most and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def width(text: str) -> int:
    """In columns of a terminal, where a Chinese or Japanese letter takes two."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def wrapped(text: str, bullet: str = "", most_lines: int | None = None) -> list[str]:
    """As lines of a terminal. textwrap counts letters, so wide ones narrow the whole text."""
    return textwrap.wrap(
        text,
        max(COLUMNS - (width(text) - len(text)), COLUMNS // 2),
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        max_lines=most_lines,
        placeholder=" ...",
    )
