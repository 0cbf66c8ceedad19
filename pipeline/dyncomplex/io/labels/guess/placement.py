"""Place the rows of a table of labels, once its columns have roles."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import accumulate, pairwise

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.events import check_events
from dyncomplex.io.labels.guess.times import (
    TimeColumns,
    check_minutes,
    check_seconds,
    check_units_agree,
    skip_unknown_units,
)
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.columns import Roles
from dyncomplex.io.tabular.numbers import is_missing

# Some programs end a label a second before the next begins.
_INCLUSIVE_END = 1.01
IF_ONE_TABLE = "If they are one table, keep one header, subject and session."


class LabelTable:
    """Rows of labels whose columns have roles. Those that turn out to be unused lose theirs."""

    def __init__(self, roles: Roles, delimiter: str, timing: Timing) -> None:
        self.roles, self.timing = roles, timing
        self.times = times = TimeColumns(roles, delimiter, timing)
        self.labels, self.states, self.sleep = times.labels, times.states, times.sleep

    def check_parts(self, starts: list[int]) -> None:
        """Refuse a table in which these lines begin other recordings' labels."""
        role = next((role for role in ("onset", "epoch", "end") if role in self.roles), None)
        if not starts or not role:
            return
        times = self.times.epochs() if role == "epoch" else self.times.instants(role)
        pages = defaultdict(list)
        for line, time in self.times.of_states([row.line for row in self.roles[role].rows], times):
            pages[bisect_right(starts, line)].append(time)
        spans = sorted((min(page), max(page)) for page in pages.values())
        if any(later < last or later == first for (first, last), (later, _) in pairwise(spans)):
            raise Refusal(f"its parts overlap in time. {IF_ONE_TABLE}")

    def marks(self) -> list[Mark]:
        """Place each row by the best that the table has: onset, epoch, end or duration alone."""
        skip_unknown_units(self.times)
        if "onset" in self.roles:
            self.roles.pop("epoch", None)
            check_units_agree(self.times)
            marks = self._with_seconds(self._by_onset())
        elif "epoch" in self.roles and ("end" not in self.roles or "duration" not in self.roles):
            marks = self._by_epoch(has_ends=self.roles.pop("end", None) is not None)
        elif "end" in self.roles:
            self.roles.pop("epoch", None)
            marks = self._with_seconds(self._by_end())
        else:
            marks = self._by_duration()
        states = [mark for mark in marks if mark.text in self.states]
        check_minutes(states, self.times)
        if "epoch" not in self.roles:
            check_seconds(states, self.times)
        return marks

    def _by_onset(self) -> list[Mark]:
        if "duration" in self.roles:
            marks = list(
                map(Mark, self.times.instants("onset"), self.times.durations(), self.labels)
            )
            self._check_against_ends(marks)
            return marks
        if "end" not in self.roles:
            onsets = self.times.instants("onset")
            if self.times.unit("onset") == "epochs" and self.roles["onset"].kind == "number":
                offset, length = self.timing.offset, self.timing.epoch_length
                epochs = [round((onset - offset) / length) for onset in onsets]
                if self._are_changes(epochs) is not False:
                    return self._until_the_next(onsets)
            return [Mark(t, 0.0, s) for t, s in zip(onsets, self.labels, strict=True)]
        self._end_instants_at_their_onset()
        onsets, ends = self.times.spans()
        durations = [stop - start for start, stop in zip(onsets, ends, strict=True)]
        if min(durations) < 0:
            raise self.roles["end"].refusal(
                durations.index(min(durations)), "a time after its start"
            )
        return self._with_whole_epochs(list(map(Mark, onsets, durations, self.labels)))

    def _with_whole_epochs(self, marks: list[Mark]) -> list[Mark]:
        """Stages that all fall a second short of whole epochs are ended by their last second."""
        stages, length = [m for m in marks if m.text in self.states], self.timing.epoch_length
        n_short = sum(abs(math.remainder(m.duration + 1, length)) < 1e-6 for m in stages)
        # The recording's end may cut the last stage short.
        if not self.sleep or length < 10 or n_short < max(len(stages) - 1, 2):
            return marks
        self.timing.notes.append("Each stage's end was taken to be its last second.")
        return [m._replace(duration=m.duration + (m.text in self.states)) for m in marks]

    def _end_instants_at_their_onset(self) -> None:
        """An event of a hypnogram may leave its end empty."""
        onsets, ends = self.roles["onset"].cells, self.roles["end"].cells
        for index, label in enumerate(self.labels):
            if is_missing(ends[index]) and label not in self.states:
                ends[index] = onsets[index]

    def _check_against_ends(self, marks: list[Mark]) -> None:
        """Where ends are given too, they show whether the durations were understood."""
        onset, end = self.roles["onset"], self.roles.pop("end", None)
        if end is None or end.kind != onset.kind or end.unit != onset.unit:
            return
        scale = self.times.scale("onset") if onset.kind == "number" else 1.0
        lengths = [(b - a) * scale % 86_400 for a, b in zip(onset.rough, end.rough, strict=True)]
        slack = 60 if all(value % 60 == 0 for value in onset.known) else _INCLUSIVE_END
        slack = max(slack * (onset.kind == "clock"), _INCLUSIVE_END, scale)
        n_off = sum(abs(m.duration - n) > slack for m, n in zip(marks, lengths, strict=True))
        if 2 * n_off > len(marks):
            raise Refusal(
                f"{self.roles['duration'].name} is not the time from {onset.name} to {end.name}. "
                "Say which to skip, with `label_columns = { duration = false }` or "
                "`{ end = false }`."
            )

    def _by_epoch(self, *, has_ends: bool) -> list[Mark]:
        epochs = self.times.epochs()
        scored: dict[int, str] = {}
        for index, (epoch, label) in enumerate(zip(epochs, self.labels, strict=True)):
            if label in self.states and scored.setdefault(epoch, label) != label:
                raise self.roles["epoch"].refusal(index, "an epoch that has no label yet")
        if "duration" in self.roles:
            length, durations = self._epoch_and_durations(epochs)
        elif self._lists_changes(epochs, has_ends=has_ends):
            offset, length = self.timing.offset, self.timing.epoch_length
            return self._until_the_next([offset + epoch * length for epoch in epochs])
        else:
            length = self.timing.checked_epoch_length(max(epochs) + 1)
            durations = [length] * len(epochs)
        onsets = [epoch * length for epoch in epochs]
        return self.timing.shift(list(map(Mark, onsets, durations, self.labels)))

    def _are_changes(self, numbers: list[int]) -> bool | None:
        """Rows of epochs repeat a state, and rows of changes do not. None if it is unclear."""
        rows = list(zip(numbers, self.labels, strict=True))
        # A label that is alone in its epoch may be a stage of an unknown name.
        scored = {n: label for n, label in rows if not self.timing.vocabulary.is_event(label)}
        epochs = sorted(scored := scored | {n: label for n, label in rows if label in self.states})
        n_absent = epochs[-1] - epochs[0] + 1 - len(epochs) if epochs else 0
        if n_absent <= max(2, len(epochs) / 3):
            return False
        # A last row may restate the state, to close the night.
        is_closed = len(epochs) > 2 and self.timing.fits(epochs[-1] + 1)
        steps = list(pairwise(epochs[: len(epochs) - is_closed]))
        if (repeats := sum(scored[a] == scored[b] for a, b in steps) / len(steps)) > 0.25:
            return False
        # Rows that begin later could also be the states' last epochs, or a few chosen ones.
        return True if repeats <= 0.1 and epochs[0] == 0 and n_absent > len(epochs) else None

    def _lists_changes(self, epochs: list[int], *, has_ends: bool) -> bool:
        if (are_changes := self._are_changes(epochs)) and not has_ends:
            return True
        if are_changes is False or "epoch" in dict(self.timing.options.label_columns):
            return False
        column = self.roles["epoch"]
        raise Refusal(
            f"{column.name} leaves out many epochs, so it may list only the changes of state. If "
            f"each row begins a state, set `label_columns = {{ onset = {column.at + 1} }}` and "
            '`label_unit = "epochs"`; if it ends one, write `end` for `onset`. If each row is one '
            f"epoch, set `label_columns = {{ epoch = {column.at + 1} }}`."
        )

    def _until_the_next(self, onsets: list[float]) -> list[Mark]:
        """Changes do not show the length of an epoch, but one past the end puts it in doubt."""
        timing, length = self.timing, self.timing.epoch_length
        marks = [Mark(t, 0.0, s) for t, s in zip(onsets, self.labels, strict=True)]
        last = max((mark.onset for mark in marks if mark.text in self.states), default=0.0)
        is_stated = timing.options.epoch_length or timing.stated_epoch
        if not is_stated and last > timing.timeline.duration + length:
            raise Refusal(
                f"with epochs of {length:g} s, its last change of state comes at {last:g} s, and "
                f"the recording lasts {timing.timeline.duration:g} s. If they belong together, "
                "set `epoch_length`."
            )
        timing.lists_changes = True
        timing.notes.append(
            f"The labels give the epochs of {length:g} s (`epoch_length`) at which the state "
            "changes. If each scores one epoch, add a column of durations."
        )
        return marks

    def _epoch_and_durations(self, epochs: list[int]) -> tuple[float, list[float]]:
        """Durations beside numbered epochs count seconds or epochs, and show an epoch's length."""
        durations = self.times.durations()
        steps = pairwise(self.times.of_states(epochs, durations))
        ratios = Counter(round(length / (b - a), 3) for (a, length), (b, _) in steps if b > a)
        usual = ratios.most_common(1)[0][0] if ratios else 0
        if not usual:
            length = self.timing.checked_epoch_length(max(epochs) + 1)
            return length, [duration or length for duration in durations]
        if usual == 1 and not self.times.unit("duration"):
            count = max(int(n + length) for n, length in zip(epochs, durations, strict=True))
            length = self.timing.checked_epoch_length(count)
            return length, [duration * length for duration in durations]
        is_steady = 2 * ratios[usual] > ratios.total() and not self.timing.options.epoch_length
        return usual if is_steady else self.timing.epoch_length, durations

    def _by_end(self) -> list[Mark]:
        ends = self.times.instants("end")
        if "duration" in self.roles:
            rows = zip(ends, self.times.durations(), self.labels, strict=True)
            return [Mark(end - length, length, label) for end, length, label in rows]
        self.timing.notes.append("Each label was taken to begin where the one before ends.")
        taken = {end for end, label in zip(ends, self.labels, strict=True) if label in self.states}
        marks, start = [], min(self.timing.offset, *ends)
        for end, label in sorted(zip(ends, self.labels, strict=True)):
            on_grid = math.remainder(end - start, self.timing.epoch_length) == 0
            if label in self.states or (
                on_grid and end not in taken and not self.timing.vocabulary.is_event(label)
            ):
                marks.append(Mark(start, end - start, label))
                start = end
            else:
                marks.append(Mark(end, 0.0, label))
        instants = [Mark(end, 0.0, label) for end, label in zip(ends, self.labels, strict=True)]
        check_events(instants, {mark.text for mark in marks if mark.duration}, self.timing)
        return marks

    def _by_duration(self) -> list[Mark]:
        """Lay the rows end to end. One stray row would shift the rest, so the sum must fit."""
        durations = self.times.durations()
        total = self.timing.timeline.duration - self.timing.offset
        rows = list(zip(durations, self.labels, strict=True))
        without_events = [length * (label in self.states) for length, label in rows]
        steps = min(durations, without_events, key=lambda steps: abs(sum(steps) - total))
        is_declared = "duration" in dict(self.timing.options.label_columns)
        if abs(sum(steps) - total) >= self.timing.epoch_length and not is_declared:
            if self.roles["duration"].rises and abs(durations[-1] - total) < 1:
                # A running total, as Visbrain writes.
                self.roles["end"] = self.roles.pop("duration")
                return self._by_end()
            raise Refusal(
                f"it does not say when its labels begin, and they last {sum(steps):g} s in all, "
                f"not the recording's {total:g} s. If they follow each other from the start, set "
                f"`label_columns = {{ duration = {self.roles['duration'].at + 1} }}`, and "
                "`label_unit` unless they are in seconds."
            )
        self.timing.notes.append("Each label was taken to begin where the one before ends.")
        return self.timing.shift(
            list(map(Mark, accumulate(steps, initial=0.0), steps, self.labels))
        )

    def _with_seconds(self, marks: list[Mark]) -> list[Mark]:
        """Spreadsheets drop the seconds of dated times, so that epochs come to share a time."""
        role = "onset" if "onset" in self.roles else "end"
        column = self.roles[role]
        if column.kind != "clock" or any(value % 60 for value in column.known):
            return marks
        rows = [index for index, label in enumerate(self.labels) if label in self.states]
        times = self.times.instants(role)
        stated = [times[index] for index in rows]
        n_shared = len(stated) - len(set(stated))
        if not n_shared or (not self.sleep and 4 * n_shared < len(stated)):
            if not any(cell.count(":") > 1 for cell in column.cells):
                self.timing.notes.append(
                    "The labels' times have no seconds, and were taken as exact."
                )
            return marks
        length = self.timing.epoch_length
        onsets = [length * count for count in range(len(rows))]
        lags = [
            onset + length * (role == "end") - time
            for onset, time in zip(onsets, stated, strict=True)
        ]
        if all(-1e-6 < lag < 60 for lag in lags) and len(rows) == len(marks) and role == "onset":
            self.timing.notes.append(
                f"The labels' times lack seconds, but agree with epochs of {length:g} s from the "
                "recording's start, and were read so."
            )
            return [Mark(t, length, self.labels[i]) for t, i in zip(onsets, rows, strict=True)]
        raise Refusal(
            f"the times in {column.name} lack seconds, so that {n_shared} labels share one. Save "
            "them as hh:mm:ss; or, if there is a row for each epoch, set `label_columns = "
            "{ onset = false, end = false, duration = false }`, and `label_offset` to the time "
            "of the first."
        )
