"""What a design table and a table of regressors share: whose a row is, and a column's numbers."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from dyncomplex.io.failures import Refusal, listing, shorten
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.columns import TextColumn
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import heading_key
from dyncomplex.io.tabular.numbers import find_decimal, is_number, parse_number
from dyncomplex.utils.arrays import Array

KEY_HEADINGS = {
    "subject": ("subject", "participantid", "participant", "subjectid", "sub", "subj", "id"),
    "session": ("session", "sessionid", "ses", "night", "visit"),
    "state": ("state", "stage"),
}
# What monitors write for "no value": the ends of 16 or 32 bits, with the point anywhere.
_INTEGER_LIMIT = re.compile(r"3276[78]|65535|214748364[78]|4294967295")
# What people type for it. These may also be true values, as a pump's 999 ml/h.
_TYPED_CODE = re.compile(r"9{2,}[78]?|8{3,}|7{3,}|255")


@lru_cache(maxsize=2**17)
def _identity(name: str) -> str:
    """Strip a name of a BIDS prefix, and of the leading zeros that spreadsheets drop."""
    bare = re.sub(r"^(sub|ses)-", "", tidy(name).casefold().lstrip("'"))
    return str(int(float(bare))) if re.fullmatch(r"\d{1,15}(\.0+)?", bare, re.ASCII) else bare


class Names:
    """A run's subjects, sessions or states, as a table may spell them."""

    def __init__(self, names: Collection[str]) -> None:
        self.names, self._alike = set(names) - {""}, defaultdict(list)
        for name in sorted(self.names):
            self._alike[_identity(name)].append(name)

    def __contains__(self, cell: str) -> bool:
        return _identity(cell) in self._alike

    def count(self, column: TextColumn) -> int:
        return len(self._alike.keys() & set(map(_identity, set(column.cells))))

    def resolve(self, cell: str) -> str | None:
        alike = [cell] if cell in self.names else self._alike.get(_identity(cell), [])
        if len(alike) > 1:
            raise Refusal(f"{cell!r} could stand for {listing(alike)}. Spell it as one of them.")
        return alike[0] if alike else None

    def spelled(self, column: TextColumn) -> TextColumn:
        """Where no cell is a name as it stands, "P07" may be the subject 7."""
        if self.count(column):
            return column
        return column.holding(re.sub(r"^[^\W\d]+[-_ ]?(?=\d+$)", "", cell) for cell in column.cells)


def is_headed(column: TextColumn, role: str) -> bool:
    return heading_key(column.heading) in KEY_HEADINGS[role]


def numbers_rows(column: TextColumn) -> bool:
    """Tell whether a column runs 1, 2, 3 or 0, 1, 2."""
    cells = list(filter(str.isdecimal, column.cells))
    counts = ([str(first + at) for at in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and cells in counts


def decimal_mark(column: TextColumn, layout: Layout, key: str) -> str:
    """A column's own numbers tell its mark, or else the other columns' do."""
    marked = [cell for cell in dict.fromkeys(column.cells) if "." in cell or "," in cell]
    if marked and all(None not in (parse_number(c, "."), parse_number(c, ",")) for c in marked):
        others = (other.cells[:400] for other in layout.columns if other.kind == "number")
        marked += chain.from_iterable(others)
    return find_decimal(marked, layout.sheet.delimiter, key)


def read_numbers(column: TextColumn, decimal: str, key: str) -> Array:
    """Missing values are NaN. ``key`` is the recipe's for the decimal mark."""
    numbers = {cell: parse_number(cell, decimal) for cell in dict.fromkeys(column.cells)}
    for cell in (cell for cell, value in numbers.items() if value is None or np.isinf(value)):
        line = column.rows[column.cells.index(cell)].line
        raise Refusal(
            f"the column {column.name} holds {shorten(cell)!r} on line {line}, which is no "
            + (
                f"number with the decimal mark {decimal!r}. Mend that cell, or set `{key}`."
                if numbers[cell] is None and is_number(cell)
                else "finite number. Mend that cell, or empty it if its value is missing."
            )
        )
    return np.array([numbers[cell] for cell in column.cells], float)


def without_codes(
    name: str, values: Array, stated: Sequence[float] | None, key: str
) -> tuple[Array, list[str], list[str]]:
    """Turn codes for "no value" into NaN. Return the values, notes and doubts.

    Once ``key`` has ``stated`` the codes, every other value is taken as it stands.
    """
    codes, doubts = (stated, []) if stated is not None else _find_codes(name, values, key)
    is_code = np.isin(values, codes)
    shown = ", ".join(f"{code:.10g}" for code in np.unique(values[is_code]))
    note = f"In {name}, {shown} was taken for a missing value ({is_code.sum()} rows; `{key}`)."
    return np.where(is_code, np.nan, values), [note] if shown else [], doubts


def _find_codes(name: str, values: Array, key: str) -> tuple[list[float], list[str]]:
    distinct = np.unique(values[np.isfinite(values)])
    ends = {v: re.sub(r"\D", "", f"{v:.10g}") for v in (*distinct[:3], *distinct[-3:])}
    limits = [v for v, digits in ends.items() if _INTEGER_LIMIT.fullmatch(digits) and abs(v) > 300]
    typed = [v for v, digits in ends.items() if _TYPED_CODE.fullmatch(digits) and abs(v) >= 99]
    if not (rest := np.setdiff1d(distinct, limits + typed)).size:
        return limits, []

    def is_far(value: float, others: Array, spreads: float) -> bool:
        low, high = others[0], others[-1]
        gap = max(low - value, value - high)
        return bool(value < 0 <= low or gap > spreads * max(high - low, abs(high), abs(low)))

    settle = f"If it means that there is no value, set `{key} = [{{:.10g}}]`; if not, `{key} = []`."
    limits = [value for value in limits if is_far(value, rest, 1)]
    for value in (value for value in typed if len(rest) > 2 and is_far(value, rest, 1)):
        raise Refusal(f"{_beside(name, value, rest)} {settle.format(value)}")
    rest = np.setdiff1d(distinct, limits)
    ends_apart = ((rest[0], rest[1:]), (rest[-1], rest[:-1])) if len(rest) > 5 else ()
    return limits, [
        f"{_beside(name, value, others)} It was used as it stands. {settle.format(value)}"
        for value, others in ends_apart
        if is_far(value, others, 3)
        and np.abs(others - value).min() > 3 * np.median(np.diff(others))
    ]


def _beside(name: str, value: float, others: Array) -> str:
    return f"{name} holds {value:.10g}, and otherwise {others[0]:.6g} to {others[-1]:.6g}."
