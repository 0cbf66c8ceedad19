"""Give each column of a table of labels a role: as declared, by its heading, or by its cells."""

from collections.abc import Iterable

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.guess.evidence import Evidence
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import is_hypnogram
from dyncomplex.io.tabular.clock import UNDATED, parse_date
from dyncomplex.io.tabular.columns import Roles, TextColumn, find_column, spare_columns
from dyncomplex.io.tabular.headings import (
    heading_role,
    hints_at_length,
    is_measurement,
    is_sure,
    is_vague,
    rules_out_times,
    split_unit,
)
from dyncomplex.io.tabular.numbers import is_number

_PLACING = {"onset", "end", "epoch"}
_TIMED = {"onset", "end", "duration"}
_KINDS = {"state": ("text", "number"), "date": ("date", "clock"), "epoch": ("number",)}
_MOST_CANDIDATES = 6


def find_roles(columns: list[TextColumn], timing: Timing) -> Roles:
    """Return the column for each role. Times that no role explains are refused."""
    roles, closed = _declared(columns, timing)
    is_placed = bool(_PLACING & roles.keys())
    _add_by_heading(columns, roles, closed)
    if "state" not in closed:
        roles["state"] = _state_column(columns, roles, timing)
    _add_date(columns, roles, closed)
    if not is_placed:
        _Inference(columns, roles, closed, timing).run()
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


def _is_signed(column: TextColumn) -> bool:
    return column.kind == "number" and all(c[0] == "+" for c in column.cells if is_number(c))


def _declared(columns: list[TextColumn], timing: Timing) -> tuple[Roles, set[str]]:
    """Return the roles that the recipe gives, and those that are no longer to be sought."""
    declared = dict(timing.options.label_columns)
    if timing.options.label_column:
        declared["state"] = timing.options.label_column
    roles = {r: find_column(columns, name, "label_columns") for r, name in declared.items() if name}
    if len(set(roles.values())) < len(roles):
        raise Refusal("one of its columns is given two roles. Correct `label_columns`.")
    closed = set(declared)
    closed |= {"onset", "end"} if "epoch" in roles else set()
    closed |= {"duration"} if "end" in roles else set()
    closed |= {"end"} if {"onset", "duration"} <= roles.keys() else set()
    return roles, closed


def _add_by_heading(columns: list[TextColumn], roles: Roles, closed: set[str]) -> None:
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


def _bears_out(column: TextColumn, role: str) -> bool:
    if column.heading.isupper() and role == "end" and column.heading.startswith("BIS"):
        return False  # The bispectral index, not the German for "until".
    if role == "end" and column.kind == "number" and is_measurement(column.heading):
        return False  # As "End-tidal CO2". True ends are still found by their cells.
    is_kind = column.kind in _KINDS.get(role, ("number", "clock"))
    return is_kind and (role == "state" or not rules_out_times(column.heading))


def _state_column(columns: list[TextColumn], roles: Roles, timing: Timing) -> TextColumn:
    def is_recognised(column: TextColumn) -> bool:
        labels = set(column.cells)
        return is_hypnogram(labels) or any(map(timing.vocabulary.is_named, labels))

    def mapped_share(column: TextColumn) -> float:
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


def _add_date(columns: list[TextColumn], roles: Roles, closed: set[str]) -> None:
    """A date such as 04.03.24 looks like a time, but stands beside one and seldom changes."""
    n_clocks = sum(column.kind == "clock" for column in columns)
    for column in spare_columns(columns, roles) if "date" not in closed else ():
        dates = set(column.cells)
        is_dotted = n_clocks > 1 and len(dates) < 4 and UNDATED not in map(parse_date, dates)
        if column.kind == "date" or (column.kind == "clock" and is_dotted):
            roles.setdefault("date", column)


def _may_place(column: TextColumn) -> bool:
    """Tell whether a column could hold times or lengths, rather than codes or probabilities."""
    if column.is_sparse:
        return False
    if column.has_unread_times or column.kind == "clock":
        return True
    if column.kind != "number" or rules_out_times(column.heading):
        return False
    values = set(column.known)
    is_small = values <= set(range(-2, 10)) or all(0 <= value <= 1 for value in values)
    return bool(values) and (
        not is_small or column.rises or not column.heading or bool(column.unit)
    )


def _may_be_lengths(column: TextColumn, onset: TextColumn) -> bool:
    """Where the onsets are headed in English, lengths would be too, in a word for them."""
    role, rank = heading_role(onset.heading)
    if role and is_sure(rank) and column.heading and not column.unit:
        return hints_at_length(column.heading)
    return not is_measurement(column.heading)


class _Inference:
    """Adds to ``roles``; those that are ``closed`` were settled by the user."""

    def __init__(
        self, columns: list[TextColumn], roles: Roles, closed: set[str], timing: Timing
    ) -> None:
        self.roles, self.closed, self.timing = roles, closed, timing
        self.timed = list(filter(_may_place, spare_columns(columns, roles)))
        self.evidence = Evidence(roles["state"], timing)
        self.has_header = any(column.heading for column in columns)
        self.others = [c for c in spare_columns(columns, roles) if c.kind == "number"]

    def run(self) -> None:
        """Add the roles that the cells bear out, and refuse times that are left over."""
        onset = self.roles.get("onset")
        # A heading that is only a unit, such as "seconds", may as well stand over durations.
        is_bare = onset is not None and not split_unit(onset.heading)[0] and not onset.rises
        is_bare &= "duration" not in self.closed
        if onset and is_bare and self.evidence.fill_the_recording(onset):
            self.roles.setdefault("duration", self.roles.pop("onset"))
        if "onset" not in self.roles and "onset" not in self.closed:
            self._find_onset()
        if "onset" in self.roles:
            self._find_length()
        elif "epoch" not in self.roles and "end" not in self.roles and "duration" not in self.roles:
            self._check_list()

    def _unused(self) -> list[TextColumn]:
        return [column for column in self.timed if column not in self.roles.values()]

    def _find_onset(self) -> None:
        roles = self.roles
        times = [column for column in self._unused() if not self.evidence.counts(column)]
        counters = [column for column in self._unused() if self.evidence.counts(column)]
        # Without headings, a column that counts may be the onsets of labels of one second.
        candidates = times if self.has_header else [*times, *counters]
        given: Roles = {role: roles[role] for role in ("duration", "end") if role in roles}
        if self._take_meeting_pair(candidates[:_MOST_CANDIDATES], given):
            return
        if "epoch" in roles:
            self._check_epochs_against(times)
        elif not self.has_header and len(self._unused()) == 2 and self._times_come_first():
            first, second = self._unused()
            self._take_pair(first, second)
        elif times:
            self._take_single(times, counters)
        elif counters and not given and "epoch" not in self.closed:
            self._take_counter(counters)

    def _take_meeting_pair(self, candidates: list[TextColumn], given: Roles) -> bool:
        """Look for two columns by which each label stops where the next begins."""
        found = [
            (role, first, second)
            for first in candidates
            for second in given.values() or candidates
            if second is not first and (role := self.evidence.length_role(first, second))
            if (given.get(role) is second if given else role not in self.closed)
        ]
        if not found:
            return False
        # Equal durations fit the ends as well as the onsets; a column of ends fits only these.
        role, first, second = min(found, key=lambda pair: pair[0] != "end")
        if role == "duration":
            firsts = [column for _, column, other in found if other is second]
            first = min(firsts, key=lambda c: not self.evidence.are_onsets(c, is_usual=False))
        is_end = role == "duration" and self.evidence.are_ends(first)
        self.roles |= {"end" if is_end else "onset": first, role: second}
        return True

    def _times_come_first(self) -> bool:
        return all(column.at < self.roles["state"].at for column in self.timed)

    def _take_pair(self, first: TextColumn, second: TextColumn) -> None:
        if not self.evidence.counts(first) and self.evidence.numbers_epochs(first, second):
            self.roles |= {"epoch": first, "onset": second}
        elif self.evidence.counts(first) and (
            second.kind == "clock" or self.evidence.is_one_epoch_apart(second)
        ):
            self._take_single([second], [first])
        elif self.evidence.counts(second) and self.evidence.is_one_epoch_apart(first):
            self._take_single([first], [second])
        elif role := self.evidence.length_role_with_gaps(first, second):
            self.roles |= {"onset": first, role: second}
        else:
            raise Refusal(
                f"it has no headings, and {second.name} could hold durations or ends. "
                + self._advice(onset=first, duration=second)
                + " For ends, write `end` in place of `duration`."
            )

    def _take_single(self, times: list[TextColumn], counters: list[TextColumn]) -> None:
        evidence, roles = self.evidence, self.roles
        usual = not self.has_header and self._times_come_first() and len(times) == 1
        is_list = "end" not in roles and evidence.is_a_list(times)
        # A list that fills the recording needs no times whose unit is unknown.
        is_odd = is_list and not any(map(evidence.is_one_epoch_apart, times))
        for column in times if "end" not in roles and not is_odd else ():
            if evidence.are_onsets(column, is_usual=usual):
                roles["onset"] = column
                return
        if len(times) == 1 and not {"end", "duration"} & (roles.keys() | self.closed):
            if evidence.are_ends(times[0]) and (is_list or not usual):
                roles["end"] = times[0]
                return
            if evidence.fill_the_recording(times[0]):
                roles["duration"] = times[0]
                return
        if is_list:
            self._take_counter(counters)
            return
        if evidence.are_ends(times[0]) and "end" not in self.closed | roles.keys():
            raise Refusal(
                f"{times[0].name} stops with the recording, so it could hold ends or onsets. "
                + self._advice(end=times[0])
                + " For onsets, write `onset` in place of `end`."
            )
        what = "not a rising time from the recording's start"
        what = "not in seconds or hh:mm:ss" if times[0].has_unread_times else what
        raise Refusal(
            (
                f"the role of {times[0].name} is unclear: it is {what}. "
                if self.has_header
                else f"its columns have no headings, and {times[0].name} is {what}. "
            )
            + self._advice(onset=times[0])
            + " It may also be the `end`, `duration` or `epoch`; `onset = false` skips it."
        )

    def _take_counter(self, counters: list[TextColumn]) -> None:
        if counters and "epoch" not in self.closed:
            # A cut from a longer table keeps its row numbers, which then place nothing.
            is_row_number = self.has_header and min(counters[-1].known) > 1
            if not (is_row_number and self.timing.fits(len(counters[-1].cells))):
                self.roles["epoch"] = counters[-1]

    def _check_epochs_against(self, times: Iterable[TextColumn]) -> None:
        """Times of day beside the numbers of epochs may say that scoring began later."""
        epoch = self.roles["epoch"]
        for column in times:
            if column.kind == "clock" and self.evidence.disagree(epoch, column):
                raise Refusal(
                    f"by {column.name}, its epochs do not count from the recording's start. "
                    + self._advice(onset=column)
                    + f" To go by {epoch.name}, give that as the `epoch` instead."
                )

    def _find_length(self) -> None:
        onset = self.roles["onset"]
        if {"duration", "end"} & (self.roles.keys() | self.closed):
            return
        for column in self._unused():
            role = self.evidence.length_role(onset, column)
            if column.heading.casefold().startswith("offset"):
                role = "end"
            if role:
                self.roles[role] = column
                return
        for column in self._unused():
            role = self.evidence.could_cut_short(onset, column)
            if role == "end" or (role and _may_be_lengths(column, onset)):
                raise Refusal(
                    f"{column.name} could give each label's {role}. "
                    + self._advice(onset=onset, **{role: column})
                    + f" If it is something else, write `{role} = false` there."
                )

    def _check_list(self) -> None:
        """Labels that never repeat are bouts, and small numbers beside them may be lengths."""
        numbers = [
            c
            for c in self.others
            if not (rules_out_times(c.heading) or is_measurement(c.heading))
            and not self.evidence.counts(c)
        ]
        if numbers and "duration" not in self.closed and self.evidence.are_bouts():
            raise Refusal(
                f"its rows do not fill the recording as epochs, and {numbers[0].name} is "
                "unexplained. "
                + self._advice(duration=numbers[0])
                + " If it is something else, write `duration = false` there."
            )

    def _advice(self, **guessed: TextColumn) -> str:
        roles = {**guessed, "state": self.roles["state"]}
        pairs = ", ".join(f"{role} = {column.at + 1}" for role, column in roles.items())
        return f"Give the roles by heading or number, as in `label_columns = {{ {pairs} }}`."
