"""The notes that say how each row and column of a table was used."""

from collections.abc import Mapping, Sequence

from dyncomplex.io.failures import shorten
from dyncomplex.io.tabular.grid import Row

_ROLES_NOTE = "Columns of "


def skipped_note(rows: list[Row], where: str) -> list[str]:
    """Name the rows, if any, that were passed over at some place, such as "above the table"."""
    if not rows:
        return []
    return [f"Lines {where} were skipped ({len(rows)}, from {shorten(' '.join(rows[0].cells))!r})."]


def roles_note(table: str, roles: Mapping[str, str], skipped: Sequence[str] = ()) -> str:
    """Say which column, by name, has each role in a table, and which have none."""
    used = ", ".join(f"{name} is the {role}" for role, name in roles.items())
    unused = ", ".join(skipped[:12]) + f" and {len(skipped) - 12} more" * (len(skipped) > 12)
    return f"{_ROLES_NOTE}{table}: {used}{f'; skipped: {unused}' if skipped else ''}."


def is_roles_note(note: str) -> bool:
    """Tell whether a note came from `roles_note`."""
    return note.startswith(_ROLES_NOTE)
