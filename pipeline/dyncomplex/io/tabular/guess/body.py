"""The rows of a table of numbers, converted to columns."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.recording import Floats
from dyncomplex.io.tabular.clock import parse_clock, unwrap
from dyncomplex.io.tabular.numbers import is_error, is_missing, is_number, parse_number
from dyncomplex.io.tabular.rows import is_total
from dyncomplex.io.tabular.sheets import Row

_ROWS_PER_BLOCK = 256


@dataclass
class Column:
    """One column: ``numbers``, or else ``texts``. Clock times are numbers, in seconds.

    ``unit`` is its cell in a row of units. ``flaw`` says why a column of clock times or of
    errors has no usable numbers.
    """

    name: str
    numbers: Floats | None = None
    texts: list[str] = field(default_factory=list)
    is_clock: bool = False
    is_blank: bool = False
    unit: str = ""
    flaw: str = ""


def is_data(row: Row, kinds: list[str]) -> bool:
    """Tell whether a row has more numbers than words where the table has numbers."""
    cells = [cell for cell, kind in zip(row.cells, kinds, strict=False) if kind == "number"]
    n_numbers = sum(is_number(cell) or is_error(cell) for cell in cells)
    n_words = sum(not is_missing(cell) for cell in cells) - n_numbers
    wide_enough = 2 * len(cells) > kinds.count("number")
    return wide_enough and any(map(str.strip, cells)) and (n_numbers > n_words or not n_words)


def begins_like_a_sample(row: Row, kinds: list[str]) -> bool:
    """Tell whether a row has a cell for each column, and its time or number in the first."""
    first = parse_clock(row.cells[0]) if kinds[0] == "clock" else is_number(row.cells[0])
    return len(row.cells) == len(kinds) and bool(first)


class BodyReader:
    """Converts rows to columns a block at a time, so that few cells are held as text at once.

    ``kinds`` were judged from a few rows. A "number" must hold throughout, and "kept" stays text.
    What a "text", "blank", "optional" or "marker" column holds is settled by all its cells.
    """

    def __init__(self, kinds: list[str], decimal: str) -> None:
        self.kinds, self.decimal = kinds, decimal
        self.footer: list[Row] = []
        self.events: list[Row] = []
        self.lines = array("q")
        self._n_required = 1 + max(at for at, k in enumerate(kinds) if k in ("number", "clock"))
        self._n_usual = len(kinds) - kinds.count("optional")

    def read(self, rows: Iterator[Row], names: list[str]) -> list[Column]:
        """Return the columns. Only the last rows may be something other than data."""
        columns = [
            Column(name, is_clock=k == "clock") for name, k in zip(names, self.kinds, strict=True)
        ]
        blocks: list[list[Floats]] = [[] for _ in columns]
        rows = self._regular(self._without_closing_remark(rows))
        while block := list(islice(rows, _ROWS_PER_BLOCK)):
            lines = [row.line for row in block]
            self.lines.extend(lines)
            for at, cells in enumerate(zip(*(row.cells for row in block), strict=True)):
                if self.kinds[at] == "number":
                    blocks[at].append(self._numbers(cells, lines, at))
                else:
                    columns[at].texts += cells
        if not self.lines:
            raise Refusal("its rows differ in length. Give every row a cell for each column.")
        for at, (column, parts) in enumerate(zip(columns, blocks, strict=True)):
            if parts:
                column.numbers = np.concatenate(parts)
                parts.clear()
            elif column.is_clock:
                self._read_clock(column)
            elif self.kinds[at] != "kept":
                self._settle_kind(column, at)
        return columns

    def _without_closing_remark(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Padded with empty cells, a last remark would pass for a marker without samples."""
        last = next(rows)
        for row in rows:
            yield last
            last = row
        filled = [cell.strip() for cell in last.cells if cell.strip()]
        if len(filled) == 1 and " " in filled[0] and filled[0][0].isalpha():
            self.footer.append(last)
        else:
            yield last

    def _regular(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, probe = len(self.kinds), self._n_required - 1
        for row in rows:
            cells = row.cells
            looks_numeric = len(cells) > probe and cells[probe][-1:].isdigit()
            is_sample = looks_numeric or is_data(row, self.kinds) or self._is_hole(row)
            if not is_sample or self._is_total(cells):
                self.footer.append(row)
                continue
            if self.footer:
                raise self._interruption(self.footer[0])
            if not looks_numeric and self._is_event(row):
                self.events.append(row)
                continue
            if len(cells) != width:
                if len(cells) < self._n_required or any(map(str.strip, cells[width:])):
                    raise Refusal(
                        f"line {row.line} has {len(cells)} cells, but the others have "
                        f"{self._n_usual}. Mend that line, or remove it if the file was cut short "
                        "there."
                    )
                row = Row(row.line, (cells + [""] * width)[:width])
            yield row

    def _interruption(self, row: Row) -> Refusal:
        """Blame the damaged cell of what looks like a sample, and otherwise the whole row."""
        pairs = enumerate(zip(row.cells, self.kinds, strict=False))
        words = [
            at for at, (c, k) in pairs if k == "number" and not (is_number(c) or is_missing(c))
        ]
        if words and begins_like_a_sample(row, self.kinds):
            return self._not_a_number(row.cells[words[0]], row.line, words[0])
        return Refusal(
            f"line {row.line} ({shorten(' '.join(row.cells))!r}) interrupts the numbers. Remove "
            "it, or save each table in its own file."
        )

    def _is_total(self, cells: list[str]) -> bool:
        at = 0 if cells[0] else next((at for at, cell in enumerate(cells) if cell), 0)
        # In a column of names or states, "mean" may be one of them.
        is_numeric = self.kinds[at : at + 1] in (["number"], ["clock"])
        return cells[at].lstrip()[:1].isalpha() and is_total(cells[at], or_statistic=is_numeric)

    def _is_hole(self, row: Row) -> bool:
        """Tell whether a row has its time or marker, but no numbers."""
        pairs = zip(row.cells, self.kinds, strict=False)
        return self._n_usual <= len(row.cells) <= len(self.kinds) and all(
            is_missing(cell) or (kind == "clock" and parse_clock(cell) is not None)
            for cell, kind in pairs
            if kind in ("number", "clock")
        )

    def _is_event(self, row: Row) -> bool:
        """Some recorders give an event a row of its own, between the samples."""
        return any(map(str.strip, row.cells[self._n_usual :])) and self._is_hole(row)

    def _read_clock(self, column: Column) -> None:
        times = list(map(parse_clock, column.texts))
        if None in times:
            at = times.index(None)
            column.flaw = (
                f"line {self.lines[at]} has {shorten(column.texts[at])!r} where a time should be"
            )
        else:
            column.numbers = np.array(unwrap(list(filter(None, times))))

    def _settle_kind(self, column: Column, at: int) -> None:
        counts = Counter(column.texts)
        n_present = sum(n for cell, n in counts.items() if not is_missing(cell))
        n_numbers = sum(n for cell, n in counts.items() if is_number(cell))
        n_errors = sum(n for cell, n in counts.items() if is_error(cell))
        n_figures = n_numbers + n_errors
        if n_errors and n_errors == n_present:
            column.numbers = np.full(len(column.texts), np.nan)
            column.flaw = "it holds nothing but a spreadsheet's errors"
        elif n_numbers == n_present or (
            self.kinds[at] != "marker"
            and (2 * n_figures > counts.total() or n_figures == n_present)
        ):
            column.numbers, column.texts = self._numbers(column.texts, self.lines, at), []

    def _numbers(self, cells: Sequence[str], lines: Sequence[int], at: int) -> Floats:
        with suppress(ValueError):
            if self.decimal == ".":
                return np.array(cells, dtype=float)
            if "." not in (joined := "\n".join(cells)):
                return np.array(joined.replace(",", ".").split("\n"), dtype=float)
        known = {cell: parse_number(cell, self.decimal) for cell in set(cells)}
        values = [known[cell] for cell in cells]
        if None not in values:
            return np.array(values)
        row = values.index(None)
        raise self._not_a_number(cells[row], lines[row], at)

    def _not_a_number(self, cell: str, line: int, at: int) -> Refusal:
        return Refusal(
            f"line {line}, column {at + 1} holds {shorten(cell)!r}, which is not a "
            + (
                f"number with the decimal mark {self.decimal!r}. Mend that cell, or set `decimal`."
                if is_number(cell)
                else "number. Mend that cell, or empty it if its value is missing."
            )
        )
