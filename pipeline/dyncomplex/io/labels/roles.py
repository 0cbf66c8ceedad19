"""Give each column of a table of labels a role: as declared, by its heading, or by its cells."""

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.columns import LabelColumn, Roles, spare_columns
from dyncomplex.io.labels.headings import (
    heading_role,
    is_measurement,
    is_sure,
    is_vague,
    rules_out_times,
)
from dyncomplex.io.labels.inference import Inference
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import is_hypnogram
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.clock import UNDATED, parse_date
from dyncomplex.io.tabular.numbers import is_number

_PLACING = {"onset", "end", "epoch"}
_TIMED = {"onset", "end", "duration"}
_KINDS = {"state": ("text", "number"), "date": ("date", "clock"), "epoch": ("number",)}


def find_roles(columns: list[LabelColumn], timing: Timing) -> Roles:
    """Return the column for each role. Times that no role explains are refused."""
    roles, closed = _declared(columns, timing)
    is_placed = bool(_PLACING & roles.keys())
    _add_by_heading(columns, roles, closed)
    if "state" not in closed:
        roles["state"] = _state_column(columns, roles, timing)
    _add_date(columns, roles, closed)
    if not is_placed:
        Inference(columns, roles, closed, timing).run()
    return _with_notations_read(roles, closed)


def _with_notations_read(roles: Roles, closed: set[str]) -> Roles:
    """A cell may hold its own unit, a range of times, or "+30" for an end after so long."""
    roles = {r: c.with_unit_apart() if r in _TIMED else c for r, c in roles.items()}
    if "onset" not in roles:
        return roles
    roles["onset"], ends = roles["onset"].split_ranges() or (roles["onset"], None)
    if "duration" in roles:
        return roles
    if "end" in roles and _is_signed(roles["end"]) and not _is_signed(roles["onset"]):
        roles["duration"] = roles.pop("end")
    elif ends and "end" not in closed | roles.keys():
        roles["end"] = ends
    return roles


def _is_signed(column: LabelColumn) -> bool:
    return column.kind == "number" and all(c[0] == "+" for c in column.cells if is_number(c))


def _declared(columns: list[LabelColumn], timing: Timing) -> tuple[Roles, set[str]]:
    """Return the roles that the recipe gives, and those that are no longer to be sought."""
    declared = dict(timing.options.label_columns)
    if timing.options.label_column:
        declared["state"] = timing.options.label_column
    roles = {role: _find(columns, name) for role, name in declared.items() if name is not False}
    if len(set(roles.values())) < len(roles):
        raise Refusal("one of its columns is given two roles. Correct `label_columns`.")
    closed = set(declared)
    closed |= {"onset", "end"} if "epoch" in roles else set()
    closed |= {"duration"} if "end" in roles else set()
    closed |= {"end"} if {"onset", "duration"} <= roles.keys() else set()
    return roles, closed


def _find(columns: list[LabelColumn], name: str | int) -> LabelColumn:
    if isinstance(name, str):
        found = [c for c in columns if c.heading.casefold() == tidy(name).casefold()]
    else:
        found = columns[name - 1 : name]
    if len(found) != 1:
        raise Refusal(
            f"{len(found) or 'none'} of its {len(columns)} columns answer to {name!r}. Give the "
            "number of one, counted from 1, in `label_columns`."
        )
    return found[0]


def _add_by_heading(columns: list[LabelColumn], roles: Roles, closed: set[str]) -> None:
    ranks: dict[str, int] = {}
    for column in sorted(columns, key=lambda column: heading_role(column.heading)[1]):
        role, rank = heading_role(column.heading)
        if role == "date" and column.kind == "clock" and ":" in column.cells[0]:
            continue
        if not role or role in closed or column in roles.values():
            continue
        if not is_sure(rank) and not _bears_out(column, role):
            continue
        if role in roles and ranks[role] == rank:
            if not is_sure(rank) and role != "state":
                continue
            raise Refusal(
                f"{roles[role].name} and {column.name} could both give the {role}. Choose one by "
                f"its number, as in `label_columns = {{ {role} = {column.at + 1} }}`."
            )
        ranks.setdefault(role, rank)
        roles.setdefault(role, column)


def _bears_out(column: LabelColumn, role: str) -> bool:
    if column.heading.isupper() and role == "end" and column.heading.startswith("BIS"):
        return False  # The bispectral index, not the German for "until".
    if role == "end" and column.kind == "number" and is_measurement(column.heading):
        return False  # As "End-tidal CO2". True ends are still found by their cells.
    is_kind = column.kind in _KINDS.get(role, ("number", "clock"))
    return is_kind and (role == "state" or not rules_out_times(column.heading))


def _state_column(columns: list[LabelColumn], roles: Roles, timing: Timing) -> LabelColumn:
    def is_recognised(column: LabelColumn) -> bool:
        labels = set(column.cells)
        return is_hypnogram(labels) or any(map(timing.vocabulary.is_named, labels))

    def mapped_share(column: LabelColumn) -> float:
        named = set(filter(timing.vocabulary.is_named, set(column.cells)))
        return sum(cell in named for cell in column.cells) / len(column.cells) * (len(named) > 1)

    spare = spare_columns(columns, roles)
    worded = [c for c in spare if c.kind == "text" and not c.has_unread_times]
    stages = [column for column in worded if is_recognised(column)]
    shares = {column: mapped_share(column) for column in spare if column.kind == "number"}
    stages = stages or [c for c, share in shares.items() if 0.6 < share == max(shares.values())]
    if headed := roles.get("state"):
        is_outdone = len(stages) == 1 and is_vague(headed.heading) and not is_recognised(headed)
        return stages[0] if is_outdone else headed
    has_header = any(column.heading for column in columns)
    filled = [column for column in spare if not column.is_sparse]
    named = [column for column in spare if column.heading]
    numbered = [column for column in filled if column.kind == "number"]
    codes = [] if worded else named if has_header else numbered[-1:]
    for candidates in (stages, [column for column in worded if column in filled], codes, spare):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    names = listing((column.heading or column.at + 1 for column in columns), 12)
    raise Refusal(
        f"it is unclear which of its columns ({names}) holds the states. Give its heading in "
        "`label_column`, or its number as in `label_columns = { state = 2 }`."
    )


def _add_date(columns: list[LabelColumn], roles: Roles, closed: set[str]) -> None:
    """A date such as 04.03.24 looks like a time, but stands beside one and seldom changes."""
    n_clocks = sum(column.kind == "clock" for column in columns)
    for column in spare_columns(columns, roles) if "date" not in closed else ():
        dates = set(column.cells)
        is_dotted = n_clocks > 1 and len(dates) < 4 and UNDATED not in map(parse_date, dates)
        if column.kind == "date" or (column.kind == "clock" and is_dotted):
            roles.setdefault("date", column)
