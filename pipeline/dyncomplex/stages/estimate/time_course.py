"""Measuring every window of a run."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dyncomplex.errors import DataError, NormaliserError
from dyncomplex.io.source import Source
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.windows import Measured, measure_span, unmeasured
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.utils.seeds import seed_for

# Windows times pairs of channels, so that a dense cap's few windows still spread over the cores.
_PAIRS_PER_TASK = 2**13


@dataclass(frozen=True, eq=False)
class MeasuredSpan:
    entry: Entry
    span: Span
    results: Measured
    is_averaged: bool = True  # If not, only pooled models may take it, without its artefacts.

    @property
    def used(self) -> np.ndarray:
        return self.results.reasons == ""


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """The windows' results, the recordings that have any, and the options that held for all."""

    spans: tuple[MeasuredSpan, ...]
    cohort: Cohort
    options: Options


def measure_windows(plan: Plan) -> TimeCourse:
    """Measure every window, again with the size normaliser if the entropy one fails anywhere."""
    options = plan.options
    if not plan.recipe.windows.time_course:
        options = options.only(lambda column: not column.is_from_moments)
    if not (options.active or plan.recipe.stationarity.drop):
        return _usable(TimeCourse(_gathered(plan, plan.cohort, options, {}), plan.cohort, options))
    course = _measure(plan, plan.cohort, options, "Measuring")
    invalid = [s for s in course.spans if np.char.endswith(s.results.flags, "normaliser").any()]
    if invalid and plan.recipe.measures.normalise == "entropy":
        raise normaliser_error(invalid[0].entry.source)
    if invalid:
        by_size = replace(course.options, normalise="size")
        course = _measure(plan, course.cohort, by_size, "Measuring, size normaliser")
    return _usable(course)


def _usable(course: TimeCourse) -> TimeCourse:
    usable = {each.entry for each in course.spans if each.used.any()}
    errors = {s.entry.source: _unusable(s) for s in course.spans[::-1] if s.entry not in usable}
    return replace(course, cohort=course.cohort.without(errors))


def normaliser_error(source: Source) -> NormaliserError:
    return NormaliserError(
        f"In {source.name}, some part has no positive entropy, so Phi's entropy normaliser would "
        'turn the search upside down. Set `normalise = "size"`.'
    )


def _unusable(first: MeasuredSpan) -> DataError:
    reason = f"No window of {first.entry.source.name} could be used. {first.results.reasons[0]}"
    if "unstable" in first.results.flags[0]:
        reason += " High-pass or difference the data, or lower `var.order`."
    elif first.span.artefacts:
        reason += (
            " Set a `windows.length` that fits between them, or leave a kind out of "
            "`artefacts.kinds`."
        )
    return DataError(reason)


def _measure(plan: Plan, cohort: Cohort, options: Options, label: str) -> TimeCourse:
    drop, own = plan.recipe.stationarity.drop, cache(options.sampled_for)
    drops_artefacts = plan.recipe.artefacts.action == "drop"
    step = max(_PAIRS_PER_TASK // options.size**2, 1)
    tasks = {
        (entry, span, first): entry.task(
            measure_span,
            span.window(first, options.sfreq, min(step, span.n_windows - first)),
            plan.cleaning,
            own(entry.source.subject),
            drop,
            link_seed(plan, entry),
        )
        for entry in cohort.entries
        for span in entry.spans
        if not (drops_artefacts and span.artefacts)
        for first in range(0, span.n_windows, step)
    }
    cohort, found = cohort.run_by_key(tasks, label)
    parts = defaultdict(list)
    for (entry, span, _), each in found.items():
        parts[entry, span].append(each)
    results = {key: Measured.join(each) for key, each in parts.items()}
    return TimeCourse(_gathered(plan, cohort, options, results), cohort, options)


def _gathered(
    plan: Plan, cohort: Cohort, options: Options, results: Mapping[tuple[Entry, Span], Measured]
) -> tuple[MeasuredSpan, ...]:
    drops, pools = plan.recipe.artefacts.action == "drop", plan.recipe.windows.pool
    return tuple(
        MeasuredSpan(
            entry,
            span,
            results.get((entry, span)) or unmeasured(span, options, drops),
            is_averaged=not (pools and span.artefacts),
        )
        for entry in cohort.entries
        for span in entry.spans
    )


def link_seed(plan: Plan, entry: Entry) -> int:
    return seed_for(plan.recipe.seed, entry.source.subject)
