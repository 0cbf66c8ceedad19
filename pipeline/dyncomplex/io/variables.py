"""What tables of labels, designs and regressors share: whose a row is, and a column's numbers."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from dyncomplex.io.failures import Refusal, listing, shorten
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.columns import TextColumn
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import heading_key, words_of
from dyncomplex.io.tabular.numbers import find_decimal, is_number, parse_number
from dyncomplex.utils.arrays import Array

KEY_HEADINGS = {
    "subject": ("subject", "participantid", "participant", "subjectid", "sub", "subj", "id"),
    "session": ("session", "sessionid", "ses", "night", "visit"),
    "state": ("state", "stage"),
}
CODE_WORDS = {"id", "no", "nr", "num", "number", "code"}
# With a word for a code, as in "Patient ID", these hint at a role without settling it.
_HINTS = {
    "subject": {*KEY_HEADINGS["subject"], "patient", "proband", "volunteer", "animal"},
    "session": set(KEY_HEADINGS["session"]),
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
        """Where no cell is a name as it stands, "P07" may be the subject 7, unless "C07" is too."""
        if self.count(column):
            return column
        numbers = {cell: re.sub(r"^[^\W\d]+[-_ ]?(?=\d+$)", "", cell) for cell in set(column.cells)}
        is_unique = len(set(numbers.values())) == len(numbers)
        return column.holding(map(numbers.__getitem__, column.cells)) if is_unique else column


def is_headed(column: TextColumn, role: str) -> bool:
    return heading_key(column.heading) in KEY_HEADINGS[role]


def hints_at(column: TextColumn, role: str) -> bool:
    words = set(words_of(column.heading)) - CODE_WORDS
    return bool(words) and words <= _HINTS.get(role, set())


def changes(column: TextColumn) -> list[int]:
    """Return the rows in which a new name begins. An empty cell carries on the one above."""
    filled = [(at, cell) for at, cell in enumerate(column.cells) if cell]
    return [at for (_, above), (at, cell) in pairwise(filled) if cell != above]


def owner_changes(layout: Layout) -> dict[int, str]:
    """Describe, by its number, each line on which the subject or the session changes."""
    owners = [c for c in layout.columns if hints_at(c, "subject") or hints_at(c, "session")]
    return {c.rows[at].line: f"Its column {c.name} changes" for c in owners for at in changes(c)}


def unowned_row(column: TextColumn, at: int) -> Refusal:
    return Refusal(
        f"its column {column.name} is empty on line {column.rows[at].line}, as merged cells leave "
        "it. Fill it in for every row."
    )


def numbers_rows(column: TextColumn) -> bool:
    """Tell whether a column runs 1, 2, 3 or 0, 1, 2."""
    cells = list(filter(str.isdecimal, (re.sub(r"\.0*$", "", cell) for cell in column.cells)))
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
    distinct = np.unique(values[np.isfinite(values)])
    limits, typed, rest = _codes_among(distinct)
    doubts = []
    if stated is None:
        if typed:
            raise Refusal(_question(name, typed, rest, limits, key))
        for apart, others in _ends_apart(np.setdiff1d(distinct, limits)):
            doubts.append(_question(name, apart, others, limits, key, is_used=True))
    elif stated and (unlisted := [code for code in (*limits, *typed) if code not in stated]):
        # One list serves every column and file, and was written for the first that was refused.
        doubts.append(_question(name, unlisted, rest, stated, key, is_used=True))
    is_code = np.isin(values, limits if stated is None else stated)
    shown = _as_typed(np.unique(values[is_code]))
    note = f"In {name}, {shown} was taken for a missing value ({is_code.sum()} rows; `{key}`)."
    return np.where(is_code, np.nan, values), [note] if shown else [], doubts


def _codes_among(distinct: Array) -> tuple[list[float], list[float], Array]:
    """Return the monitors' codes and the typed ones that lie far from the rest, and that rest."""
    ends = {v: re.sub(r"\D", "", f"{v:.10g}") for v in (*distinct[:3], *distinct[-3:])}
    limits = [v for v, digits in ends.items() if _INTEGER_LIMIT.fullmatch(digits) and abs(v) > 300]
    typed = [v for v, digits in ends.items() if _TYPED_CODE.fullmatch(digits) and abs(v) >= 99]
    if not (rest := np.setdiff1d(distinct, limits + typed)).size:
        return limits, [], distinct
    typed = [value for value in typed if len(rest) > 1 and _is_far(value, rest, 1)]
    return [value for value in limits if _is_far(value, rest, 1)], typed, rest


def _ends_apart(distinct: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the one or two values at either end that stand apart, and the others."""
    for ordered in (distinct, distinct[::-1]):
        for count in (1, 2):
            apart, others = ordered[:count], np.sort(ordered[count:])
            if len(others) < 5 or not _is_far(apart[-1], others, 3):
                continue
            if np.abs(others - apart[-1]).min() > 3 * np.median(np.diff(others)):
                yield apart, others


def _is_far(value: float, others: Array, spreads: float) -> bool:
    """A negative number is far from positive ones, unless it is a small one with decimals."""
    low, high = others[0], others[-1]
    if value < 0 <= low and (value % 1 == 0 or value < -9):
        return True
    return bool(max(low - value, value - high) > spreads * max(high - low, abs(high), abs(low)))


def _question(
    name: str,
    values: Sequence[float] | Array,
    others: Array,
    codes: Sequence[float],
    key: str,
    is_used: bool = False,
) -> str:
    """Both answers keep the ``codes`` already known, since the recipe's list replaces them."""
    return (
        f"{name} holds {_as_typed(values)}, and otherwise {others[0]:.6g} to {others[-1]:.6g}. "
        f"{'It was used as it stands. ' if is_used else ''}If it means that there is no value, "
        f"set `{key} = [{_as_typed([*codes, *values])}]`; if not, `{key} = [{_as_typed(codes)}]`."
    )


def _as_typed(numbers: Sequence[float] | Array) -> str:
    return ", ".join(repr(float(number)).removesuffix(".0") for number in numbers)
