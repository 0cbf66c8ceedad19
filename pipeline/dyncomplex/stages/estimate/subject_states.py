"""One subject in one state: its windows, its statistics, and work on a few of those windows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import chain, groupby, product
from typing import Any

import numpy as np

from dyncomplex.measures.markers.base import PAIRS
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.windows import MeasuredSpan
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Span, without_overlap
from dyncomplex.stages.tasks import Task
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced, seed_for

# By subject and state, then by window.
WindowTasks = dict[tuple[str, str], dict[int, Task]]


@dataclass(frozen=True, eq=False)
class Statistics:
    """Each has one entry for each measure, which is NaN if it was not computed."""

    value: Array = field(metadata={"meaning": "Mean over windows, or that of their pooled model"})
    value_corrected: Array = field(metadata={"meaning": "The value less its estimated bias"})
    ci_low: Array = field(metadata={"meaning": "Lower end of the 95% interval"})
    ci_high: Array = field(metadata={"meaning": "Upper end of the 95% interval"})
    bias_left: Array = field(metadata={"meaning": "Bias that the correction leaves in simulation"})
    p_null: Array = field(metadata={"meaning": "p-value against the surrogates"})
    null_observed: Array = field(
        metadata={"meaning": "Value in the data from which surrogates were made"}
    )
    null_mean: Array = field(metadata={"meaning": "Mean under the null"})
    null_low: Array = field(metadata={"meaning": "2.5% point under the null"})
    null_high: Array = field(metadata={"meaning": "97.5% point under the null"})
    failed_replicates: Array = field(
        metadata={"meaning": "Replicates and surrogates that gave no value"}
    )
    block_samples: Array = field(
        metadata={"meaning": "Length of the bootstrap's blocks, in samples"}
    )

    @classmethod
    def of(cls, value: Array) -> "Statistics":
        unknown = cls(*np.full((len(fields(cls)), len(value)), np.nan))
        return replace(unknown, value=value, failed_replicates=np.zeros(len(value)))


@dataclass(frozen=True, eq=False)
class WindowBias:
    """Of single windows, as the bootstrap and the simulations found it.

    A measure that was not resampled, as in a pooled run, counts as having none.
    """

    resampled: np.ndarray  # For each measure, whether it was.
    by_window: Mapping[int, Array]  # For the windows that were resampled.
    left: Array
    left_error: Array
    links: Array
    links_left: Array

    @property
    def mean(self) -> Array:
        return np.where(self.resampled, known_mean(np.array(list(self.by_window.values()))), 0)


@dataclass(frozen=True, eq=False)
class SubjectState:
    subject: str
    state: str
    spans: tuple[MeasuredSpan, ...]
    statistics: Statistics
    profiles: Mapping[str, Array]
    partition_stability: Array = field(default_factory=lambda: np.empty(0))
    window_bias: WindowBias | None = None

    @property
    def averaged(self) -> "SubjectState":
        """With only the spans whose windows' own values count, which may be none."""
        return replace(self, spans=tuple(averaged(self.spans)))

    @property
    def values(self) -> Array:
        """Of the usable windows, in order of time: (windows, measures)."""
        return window_values(self.spans)

    @property
    def stderr(self) -> Array:
        return np.concatenate([each.results.stderr[each.used] for each in self.spans])

    def windows(self) -> list[tuple[MeasuredSpan, int]]:
        return [(each, int(index)) for each in self.spans for index in np.flatnonzero(each.used)]

    def recordings(self) -> list[list[MeasuredSpan]]:
        found = defaultdict(list)
        for each in self.spans:
            found[each.entry].append(each)
        return list(found.values())

    def with_statistics(self, **changes: Array) -> "SubjectState":
        return replace(self, statistics=replace(self.statistics, **changes))


def window_values(spans: Iterable[MeasuredSpan]) -> Array:
    return np.concatenate([each.results.values[each.used] for each in spans])


def averaged(spans: Iterable[MeasuredSpan]) -> list[MeasuredSpan]:
    return [each for each in spans if each.is_averaged]


def mean_values(spans: Sequence[MeasuredSpan]) -> Array:
    """Over the windows that are averaged; NaN if there are none."""
    own = averaged(spans)
    return window_values(own).mean(axis=0) if own else spans[0].results.values[0] * np.nan


def mean_profile(spans: Sequence[MeasuredSpan], name: str) -> Array:
    """As `mean_values`, for all the spans of a recording's state, or of a bout if it is mapped."""
    counted = averaged(spans)
    total: Any = sum(part.results.profiles.get(name, 0) for part in counted or spans)
    return total / (sum(int(part.used.sum()) for part in counted) or np.nan)


def by_bout(spans: Iterable[MeasuredSpan]) -> list[list[MeasuredSpan]]:
    found = defaultdict(list)
    for each in spans:
        found[each.entry, each.span.bout].append(each)
    return list(found.values())


def gather(spans: Iterable[MeasuredSpan]) -> list[SubjectState]:
    """Each subject and state that has a usable window, with the means over its windows."""
    grouped = defaultdict(list)
    for each in spans:
        if each.used.any():
            grouped[each.entry.source.subject, each.span.state].append(each)
    return [_with_means(subject, state, members) for (subject, state), members in grouped.items()]


def _with_means(subject: str, state: str, spans: list[MeasuredSpan]) -> SubjectState:
    # By content, so that which windows are resampled does not follow the files' names.
    spans = sorted(spans, key=lambda each: each.entry.header.digest)
    names = dict.fromkeys(name for part in spans for name in part.results.profiles)
    profiles = {name: mean_profile(spans, name) for name in names}
    for part, name in product(spans, (name for name in names if name.endswith(PAIRS.suffix))):
        part.results.profiles.pop(name, None)  # Nothing else needs these sums, which are large.
    return SubjectState(subject, state, tuple(spans), Statistics.of(mean_values(spans)), profiles)


def surviving(cohort: Cohort, cells: Iterable[SubjectState]) -> list[SubjectState]:
    """Without those that have lost a recording."""
    alive = {entry.source for entry in cohort.entries}
    return [cell for cell in cells if all(each.entry.source in alive for each in cell.spans)]


def window_tasks(
    plan: Plan,
    cells: Sequence[SubjectState],
    purpose: str,
    make_task: Callable[[Entry, Span, int, int], Task],
    most_windows: int,
    may_overlap: bool = True,
) -> WindowTasks:
    """On windows spread through each subject and state."""
    tasks: WindowTasks = {}
    for cell in cells:
        windows, own = cell.averaged.windows(), tasks.setdefault((cell.subject, cell.state), {})
        by_recording = groupby(windows, key=lambda window: window[0].entry)
        apart = (without_overlap([part.span for part, _ in own]) for _, own in by_recording)
        places = [at for at, is_apart in enumerate(chain(*apart)) if is_apart or may_overlap]
        picks = [places[at] for at in evenly_spaced(len(places), most_windows)] if places else []
        for pick in picks:
            measured, index = windows[pick]
            window = measured.span.window(index, plan.options.sfreq)
            seed = seed_for(plan.recipe.seed, purpose, cell.subject, cell.state, pick)
            own[pick] = make_task(measured.entry, window, len(picks), seed)
    return tasks


def run_window_tasks(
    cohort: Cohort, cells: Sequence[SubjectState], tasks: WindowTasks, label: str
) -> tuple[Cohort, dict[SubjectState, dict[int, Any]]]:
    """The results of each subject and state that is left, by window."""
    wanted = {
        (cell, pick): task
        for cell in surviving(cohort, cells)
        for pick, task in tasks[cell.subject, cell.state].items()
    }
    cohort, results = cohort.run_by_key(wanted, label)
    picked: dict[SubjectState, dict[int, Any]] = {cell: {} for cell in surviving(cohort, cells)}
    for (cell, pick), result in results.items():
        if cell in picked:
            picked[cell][pick] = result
    return cohort, picked
