"""Tell a table's body from the rows around it, and note which rows and columns were used."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from dyncomplex.io.failures import shorten
from dyncomplex.io.tabular.headings import UNITS
from dyncomplex.io.tabular.numbers import is_number
from dyncomplex.io.tabular.sheets import Row, Sheet

_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|(?P<statistic>mean|average|avg"
    r"|median|min|max|sd|std|stdev|count|mittelwert|moyenne|media))\W*",
    re.IGNORECASE,
)
PAGE_NUMBER = re.compile(
    r"\b(?:page|seite|p[aá]gina|blad)\W{0,3}\d+(?: ?(?:/|of|von|sur|de|di|van) ?\d+)?\W*$",
    re.IGNORECASE,
)
_ROLES_NOTE = "Columns of "


def is_units(row: Row) -> bool:
    filled = [cell.strip(" []()'").casefold() for cell in row.cells if cell.strip()]
    return 2 * sum(cell in UNITS for cell in filled) >= len(filled) and not any(
        map(is_number, filled)
    )


def is_rule(row: Row) -> bool:
    """Tell whether a row is a line drawn with dashes or the like."""
    marks = "".join(row.cells)
    return len(marks) > 2 + len(row.cells) and not marks.strip("-=_*:+ ")


def is_page_number(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and bool(PAGE_NUMBER.search(filled[0][-60:]))


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells in a row."""
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def is_total(cell: str, *, or_statistic: bool = False) -> bool:
    """Tell whether a cell opens a row of sums, or of means and the like, below a table."""
    match = _TOTAL.fullmatch(cell.strip())
    return match is not None and (or_statistic or not match["statistic"])


def skipped_note(rows: list[Row], where: str) -> list[str]:
    """Name the rows, if any, that were passed over at some place, such as "above the table"."""
    if not rows:
        return []
    return [f"Lines {where} were skipped ({len(rows)}, from {shorten(' '.join(rows[0].cells))!r})."]


def sheet_notes(sheet: Sheet, titles: list[Row], what: str = "table") -> list[str]:
    comments = [f"Comments were skipped ({len(sheet.comments)})."] if sheet.comments else []
    return [*sheet.notes, *skipped_note(titles, f"above the {what}"), *comments]


def roles_note(table: str, roles: Mapping[str, str], skipped: Sequence[str] = ()) -> str:
    """Say which column, by name, has each role in a table, and which have none."""
    used = ", ".join(f"{name} is the {role}" for role, name in roles.items())
    more = f" and {len(skipped) - 12} more" if len(skipped) > 12 else ""
    unused = ", ".join(skipped[:12]) + more
    return f"{_ROLES_NOTE}{table}: {used}{f'; skipped: {unused}' if skipped else ''}."


def is_roles_note(note: str) -> bool:
    return note.startswith(_ROLES_NOTE)
