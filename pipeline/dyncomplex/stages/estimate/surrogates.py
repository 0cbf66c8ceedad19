"""Each subject and state against surrogates of its own windows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import sample_windows
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.subject_states import (
    SubjectState,
    WindowTasks,
    run_window_tasks,
    window_tasks,
)
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.tasks import Task
from dyncomplex.stats.surrogates import NO_TEST, NullTest, against_null, draw_surrogates
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for

_SURROGATE_WINDOWS = 8


@dataclass(frozen=True, eq=False)
class Surrogates:
    values: Array  # (surrogates, measures)
    observed: Array  # The window's own values, of the columns that were asked for.


def surrogate_window(
    recording: Recording,
    window: Span,
    cleaning: Cleaning,
    options: Options,
    unmeasured: tuple[str, ...],
    null: str,
    count: int,
    seed: int,
) -> Surrogates:
    (series,) = cleaning.windows(recording, window)
    values = np.full((count, len(options.columns)), np.nan)
    rng = np.random.default_rng(seed)
    surrogates = draw_surrogates(series, null, rng, recording.kind != "fmri")
    for row, surrogate in zip(values, itertools.islice(surrogates, count), strict=True):
        parts = sample_windows(surrogate, options, seed, resampled=True)
        for index, column in enumerate(options.columns):
            if not column.why_no_null(null):
                row[index] = column.value_or_nan(parts)
    own = sample_windows(series, options.only(lambda each: each.name in unmeasured), resampled=True)
    return Surrogates(values, np.array([column.value_or_nan(own) for column in options.columns]))


def surrogate_tasks(plan: Plan, options: Options, cells: Sequence[SubjectState]) -> WindowTasks:
    """Of single windows, also for the measures that ``options`` skipped."""
    settings, unmeasured = plan.recipe.significance, options.skipped
    options = replace(options, skipped=())
    is_any_tested = not all(column.why_no_null(settings.null) for column in options.columns)
    if not ((count := int(settings.surrogates)) and is_any_tested) or settings.null == "reversal":
        return {}

    def task(entry: Entry, window: Span, n_windows: int, seed: int) -> Task:
        own = options.sampled_for(entry.source.subject)
        draws = unmeasured, settings.null, math.ceil(count / n_windows), seed
        return entry.task(surrogate_window, window, plan.cleaning, own, *draws)

    most = min(count, _SURROGATE_WINDOWS)  # The test takes their surrogates to be independent.
    return window_tasks(plan, cells, "Surrogates", task, most, may_overlap=False)


def add_null_tests(
    plan: Plan, cohort: Cohort, cells: Sequence[SubjectState], tasks: WindowTasks
) -> tuple[Cohort, list[SubjectState]]:
    if not tasks:
        return cohort, list(cells)
    cohort, picked = run_window_tasks(cohort, cells, tasks, "Surrogates")
    return cohort, [_with_null_tests(plan, plan.options, cell, picked[cell]) for cell in picked]


def _with_null_tests(
    plan: Plan, options: Options, cell: SubjectState, picked: dict[int, Surrogates]
) -> SubjectState:
    if not picked:
        return cell
    measured = cell.averaged.values[list(picked)]
    observed = np.where(np.isnan(measured), [each.observed for each in picked.values()], measured)
    drawn = np.array([surrogates.values for surrogates in picked.values()])
    return with_null_tests(plan, options, cell, observed, drawn)


def with_null_tests(
    plan: Plan, options: Options, cell: SubjectState, observed: np.ndarray, drawn: np.ndarray
) -> SubjectState:
    """``observed`` is (windows, measures), and ``drawn`` (windows, surrogates, measures)."""
    settings = plan.recipe.significance
    tested = np.array([not column.why_no_null(settings.null) for column in options.columns])

    def test(index: int) -> NullTest:
        rng = np.random.default_rng(seed_for(plan.recipe.seed, cell.subject, cell.state))
        count, signed = int(settings.surrogates), options.columns[index].signed
        return against_null(observed[:, index], list(drawn[..., index]), count, signed, rng)

    tests = [test(index) if can else NO_TEST for index, can in enumerate(tested)]
    failed = np.isnan(drawn).sum(axis=(0, 1)) * tested
    return cell.with_statistics(
        p_null=np.array([each.pvalue for each in tests]),
        null_observed=np.array([each.observed for each in tests]),
        null_mean=np.array([each.mean for each in tests]),
        null_low=np.array([each.low for each in tests]),
        null_high=np.array([each.high for each in tests]),
        failed_replicates=cell.statistics.failed_replicates + failed,
    )
