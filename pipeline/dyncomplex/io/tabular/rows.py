"""Tell the rows of a table's body from those around it."""

import re
from collections import Counter

from dyncomplex.io.tabular.grid import Row
from dyncomplex.io.tabular.numbers import is_number
from dyncomplex.io.tabular.units import UNITS

_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|(?P<statistic>mean|average|avg"
    r"|median|min|max|sd|std|stdev|count|mittelwert|moyenne|media))\W*",
    re.IGNORECASE,
)


def is_units(row: Row) -> bool:
    """Tell whether a row gives the columns' units."""
    filled = [cell.strip(" []()'").casefold() for cell in row.cells if cell.strip()]
    return 2 * sum(cell in UNITS for cell in filled) >= len(filled) and not any(
        map(is_number, filled)
    )


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells in a row."""
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def is_total(cell: str, *, or_statistic: bool = False) -> bool:
    """Tell whether a cell opens a row of sums, or of means and the like, below a table."""
    match = _TOTAL.fullmatch(cell.strip())
    return match is not None and (or_statistic or not match["statistic"])
