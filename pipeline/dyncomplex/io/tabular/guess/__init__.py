"""All guessing about the layout of tables. Other code imports it from here alone.

`Layout` keeps cells as text. `parse_table` streams a recording's far longer table into numbers.
"""

from dyncomplex.io.tabular.guess.body import Column
from dyncomplex.io.tabular.guess.layout import Layout
from dyncomplex.io.tabular.guess.roles import RAMPS, names_rows, role_of, sample_order, time_unit
from dyncomplex.io.tabular.guess.samples import Table, parse_table

__all__ = [
    "RAMPS", "Column", "Layout", "Table", "names_rows", "parse_table", "role_of", "sample_order",
    "time_unit",
]  # fmt: skip
