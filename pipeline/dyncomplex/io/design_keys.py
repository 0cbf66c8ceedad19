"""Find the subject, session and state that each row of a design table belongs to."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Mapping

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.tabular.columns import Roles, TextColumn, find_column
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import heading_key
from dyncomplex.io.tabular.rows import usual_width
from dyncomplex.io.tabular.sheets import SPACES
from dyncomplex.io.variables import Names, hints_at, is_headed, numbers_rows, unowned_row

Key = tuple[str, str, str]  # Subject, session and state; empty where the table has no such column.


def key_columns(
    layout: Layout,
    known: Mapping[str, Names],
    taken: Collection[TextColumn],
    declared: Mapping[str, str | int | bool],
) -> tuple[Roles, list[str]]:
    """Find the columns of subjects, sessions and states, and say what is doubtful about them.

    Unless declared, a column of sessions or states is used only if it tells rows apart.
    """
    keys = {
        role: known[role].spelled(find_column(layout.columns, name, "design.columns"))
        for role, name in declared.items()
        if name is not False
    }
    doubts = []
    if "subject" not in keys:
        # A table with a cell too many in each row would look as if it had row names.
        spare = [c for c in layout.columns[layout.has_row_names :] if c not in taken]
        keys["subject"] = column = _subject_column(spare, known)
        if _may_number_rows(column, spare, known["subject"]):
            doubts.append(
                f"The subjects were taken from {column.name}, which may only number the rows. "
                "Name their column in `design.columns`."
            )

    def n_keys(*more: TextColumn) -> int:
        return _n_distinct(*keys.values(), *more)

    has_one_subject = n_keys() == 1
    for by_content, role in itertools.product((False, True), ("state", "session")):
        if role in keys or role in declared or (n_now := n_keys()) == len(layout.rows):
            continue
        headed = [c for c in layout.columns if is_headed(c, role) and n_keys(c) > n_now]
        others = [
            column
            for column in layout.columns
            if by_content and column not in taken and n_keys(column) > n_now
            if has_one_subject or not numbers_rows(column)
        ]
        if not (fitting := list(filter(known[role].count, [*headed, *others]))):
            continue
        keys[role] = best = max(fitting, key=known[role].count)
        equals = [c for c in fitting if known[role].count(c) == known[role].count(best)]
        _check_one_reading(role, best, [*equals, *map(known[role].spelled, headed)], known[role])
        if headed and best not in headed:
            doubts.append(
                f"The {role}s were taken from {best.name}, since {headed[0].name} does not hold "
                "their names. Name their column in `design.columns`."
            )
    return keys, doubts


def _n_distinct(*columns: TextColumn) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def _subject_column(columns: list[TextColumn], known: Mapping[str, Names]) -> TextColumn:
    """Take the likeliest column, unless one that is nearly as likely gives other rows.

    Where subjects are numbered, row numbers, ranks and scores may hold their names too.
    """
    subjects = known["subject"]
    if not (most := max(map(subjects.count, columns), default=0)):
        raise Refusal(
            "none of its columns holds the subjects of the recordings, "
            f"{listing(sorted(subjects.names), 4)}. Give it a column `subject` with those names, "
            "or name theirs in `design.columns`."
        )
    fitting = [
        column
        for column in filter(subjects.count, columns)
        if is_headed(column, "subject") or 2 * subjects.count(column) > most
    ]
    best = max(fitting, key=lambda c: (max(_evidence(c, subjects), 0), subjects.count(c)))
    rivals = [c for c in map(subjects.spelled, columns) if _is_rival(c, best, columns, known)]
    _check_one_reading("subject", best, rivals, subjects)
    return best


def _evidence(column: TextColumn, subjects: Names) -> int:
    """Give points for being the subjects' column: most for its heading, and one for its cells."""
    if is_headed(column, "subject") and heading_key(column.heading) != "id":
        points = 4
    else:
        points = 2 if is_headed(column, "subject") or hints_at(column, "subject") else 0
    if numbers_rows(column):
        # Programs count rows from 0, and people seldom count subjects so.
        return points - (2 if column.cells[0] == "0" and "0" not in subjects else 1)
    return points if _holds_plain_numbers(column, subjects) else points + 1


def _holds_plain_numbers(column: TextColumn, subjects: Names) -> bool:
    """No row number, rank or score is written as "01" or "sub-1"."""
    return all(re.fullmatch(r"[1-9][\d.]*|0(\.0*)?", c) for c in column.cells if c in subjects)


def _is_rival(
    column: TextColumn, best: TextColumn, columns: list[TextColumn], known: Mapping[str, Names]
) -> bool:
    """A rival holds about as many subjects as the best, and is not far behind it in evidence."""
    subjects = known["subject"]
    count, needed = subjects.count(column), subjects.count(best)
    if count < needed if numbers_rows(column) else 2 * count <= needed:
        return False
    if best.kind == "text" and _evidence(column, subjects) <= 0:
        return False  # Bare numbers do not compete with names such as "sub-01".
    lead = _evidence(best, subjects) - _evidence(column, subjects)
    if lead > (2 if is_headed(column, "subject") else 1):
        return False
    # Subjects tell the rows apart, alone or with their sessions and states. Scores do not.
    within = [c for c in columns if _is_made_of(c, known["session"], known["state"])]
    n_distinct, repeats = _n_distinct(column, *within), Counter(filter(None, column.cells))
    fewest = repeats.total() if lead > 0 else repeats.total() // 2 + 1
    return n_distinct >= fewest or _recur_evenly(repeats)


def _recur_evenly(repeats: Counter[str]) -> bool:
    """Subjects may each have several rows, for sessions that the run does not tell apart."""
    return len(repeats) > 2 and len(set(repeats.values())) == 1


def _is_made_of(column: TextColumn, *choices: Names) -> bool:
    return any(2 * names.count(column) > len(set(column.cells)) > 1 for names in choices)


def _may_number_rows(column: TextColumn, columns: list[TextColumn], subjects: Names) -> bool:
    """Plain numbers are in doubt unless their heading is the table's clearest for subjects."""
    if not _holds_plain_numbers(column, subjects) or hints_at(column, "subject"):
        return False
    if any(hints_at(c, "subject") and not subjects.count(subjects.spelled(c)) for c in columns):
        return True
    is_odd = numbers_rows(column) or not column.heading
    lacks_many = subjects.count(column) < 0.75 * len(subjects.names)
    return not is_headed(column, "subject") and (is_odd or lacks_many)


def _check_one_reading(role: str, best: TextColumn, rivals: list[TextColumn], names: Names) -> None:
    """Two columns disagree if they give one row to two names, or one name to two rows."""
    for rival in rivals:
        readings = [list(map(names.resolve, column.cells)) for column in (best, rival)]
        shared = set(readings[0]) & set(readings[1]) - {None}
        for at, (ours, theirs) in enumerate(zip(*readings, strict=True)):
            is_filled = best.cells[at] and rival.cells[at]
            if is_filled and ours != theirs and ((ours and theirs) or shared & {ours, theirs}):
                raise Refusal(
                    f"{best.name} and {rival.name} could both give the {role}: line "
                    f"{best.rows[at].line} is {ours or best.cells[at]!r} by the first, and "
                    f"{theirs or rival.cells[at]!r} by the second. Set `design.columns = "
                    f"{{ {role} = {best.at + 1} }}` for the first, or "
                    f"`{{ {role} = {rival.at + 1} }}` for the second."
                )


def rows_by_key(
    layout: Layout, keys: Roles, known: Mapping[str, Names]
) -> tuple[dict[Key, int], list[str]]:
    """Return the places of the rows that belong to a recording, and what the others are called."""
    by_key: dict[Key, int] = {}
    unused = []
    for at, row in enumerate(layout.rows):
        if not keys["subject"].cells[at] and _continues_subject(layout, at, keys, known):
            raise unowned_row(keys["subject"], at)
        cells = {role: column.cells[at] for role, column in keys.items()}
        named = {role: known[role].resolve(cell) for role, cell in cells.items()}
        if None in named.values():
            unused.append(" ".join(cells.values()).strip() or f"line {row.line}")
            continue
        key = (named["subject"] or "", named.get("session") or "", named.get("state") or "")
        if key in by_key:
            raise Refusal(
                f"{' '.join(filter(None, key))} is listed twice, on lines "
                f"{layout.rows[by_key[key]].line} and {row.line}. Keep one row, or tell them apart "
                "in a column `session` or `state`, or in one that `design.columns` names."
            )
        by_key[key] = at
    if not by_key:
        raise Refusal("none of its rows belongs to a recording. Check `design.columns`.")
    rows = [row for at in by_key.values() if len((row := layout.rows[at]).cells) > 1]
    layout.check_width(rows, usual_width(layout.rows) if layout.sheet.delimiter == SPACES else 0)
    return by_key, unused


def _continues_subject(layout: Layout, at: int, keys: Roles, known: Mapping[str, Names]) -> bool:
    """Tell whether a row names a session or a state, right below one of the run's subjects."""
    if not at or layout.rows[at - 1].line + 1 != layout.rows[at].line:
        return False
    return keys["subject"].cells[at - 1] in known["subject"] and any(
        column.cells[at] in known[role]
        for role in ("session", "state")
        for column in layout.columns
        if is_headed(column, role) or column is keys.get(role)
    )
