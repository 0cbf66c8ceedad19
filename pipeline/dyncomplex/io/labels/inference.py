"""Find roles for the columns of times that no heading explains, or ask for them."""

from collections.abc import Iterable

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.columns import LabelColumn, Roles, spare_columns
from dyncomplex.io.labels.evidence import Evidence
from dyncomplex.io.labels.headings import (
    heading_role,
    hints_at_length,
    is_measurement,
    is_sure,
    rules_out_times,
)
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.tabular.headings import split_unit

_MOST_CANDIDATES = 6


def _may_place(column: LabelColumn) -> bool:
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


def _may_be_lengths(column: LabelColumn, onset: LabelColumn) -> bool:
    """Where the onsets are headed in English, lengths would be too, in a word for them."""
    role, rank = heading_role(onset.heading)
    if role and is_sure(rank) and column.heading and not column.unit:
        return hints_at_length(column.heading)
    return not is_measurement(column.heading)


class Inference:
    """Adds to ``roles``; those that are ``closed`` were settled by the user."""

    def __init__(
        self,
        columns: list[LabelColumn],
        roles: Roles,
        closed: set[str],
        timing: Timing,
    ) -> None:
        self.roles, self.closed, self.timing = roles, closed, timing
        self.timed = list(filter(_may_place, spare_columns(columns, roles)))
        self.evidence = Evidence(roles["state"], timing)
        self.has_header = any(column.heading for column in columns)
        self.others = [
            column for column in spare_columns(columns, roles) if column.kind == "number"
        ]

    def run(self) -> None:
        """Add the roles that the cells bear out, and refuse times that are left over."""
        onset = self.roles.get("onset")
        # A heading that is only a unit, such as "seconds", may as well stand over durations.
        is_bare = onset is not None and not split_unit(onset.heading)[0] and not onset.rises
        if (
            onset
            and is_bare
            and "duration" not in self.closed
            and self.evidence.fill_the_recording(onset)
        ):
            self.roles.setdefault("duration", self.roles.pop("onset"))
        if "onset" not in self.roles and "onset" not in self.closed:
            self._find_onset()
        if "onset" in self.roles:
            self._find_length()
        elif "epoch" not in self.roles and "end" not in self.roles and "duration" not in self.roles:
            self._check_list()

    def _unused(self) -> list[LabelColumn]:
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

    def _take_meeting_pair(self, candidates: list[LabelColumn], given: Roles) -> bool:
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

    def _take_pair(self, first: LabelColumn, second: LabelColumn) -> None:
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

    def _take_single(self, times: list[LabelColumn], counters: list[LabelColumn]) -> None:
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

    def _take_counter(self, counters: list[LabelColumn]) -> None:
        if counters and "epoch" not in self.closed:
            # A cut from a longer table keeps its row numbers, which then place nothing.
            is_row_number = self.has_header and min(counters[-1].known) > 1
            if not (is_row_number and self.timing.fits(len(counters[-1].cells))):
                self.roles["epoch"] = counters[-1]

    def _check_epochs_against(self, times: Iterable[LabelColumn]) -> None:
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

    def _advice(self, **guessed: LabelColumn) -> str:
        roles = {**guessed, "state": self.roles["state"]}
        pairs = ", ".join(f"{role} = {column.at + 1}" for role, column in roles.items())
        return f"Give the roles by heading or number, as in `label_columns = {{ {pairs} }}`."
