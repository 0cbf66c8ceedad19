"""Bias, intervals and surrogate p-values for each subject and state.

Replicates are spent on each subject and state, not on each window: a few windows share them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.leftover import Leftover, measure_leftover
from dyncomplex.stages.estimate.resample import (
    Pairs,
    Surrogates,
    bootstrap_window,
    surrogate_window,
)
from dyncomplex.stages.estimate.subject_states import (
    SubjectState,
    WindowBias,
    surviving,
    window_values,
)
from dyncomplex.stages.estimate.time_course import link_seed
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.tasks import Task
from dyncomplex.stats.bootstrap import Replicates, summarise_pairs
from dyncomplex.stats.intervals import state_interval
from dyncomplex.stats.missing import known_mean
from dyncomplex.stats.null_test import NO_TEST, NullTest, against_null
from dyncomplex.utils.seeds import evenly_spaced, seed_for

_LEAST_PAIRS_PER_WINDOW = 5
_SURROGATE_WINDOWS = 8
_WINDOWS_TO_SIMULATE_FROM = 16
# The simulation's own noise costs a contrast power. Few replicates ask for speed at that price.
_SIMULATIONS, _SIMULATIONS_IN_HASTE = 32, 6

# By subject and state, then by window.
WindowTasks = dict[tuple[str, str], dict[int, Task]]


def add_intervals(
    plan: Plan, cohort: Cohort, options: Options, cells: Sequence[SubjectState]
) -> tuple[Cohort, list[SubjectState]]:
    """A subject and state whose recording is lost meanwhile is dropped."""
    if not (options.active and (n_pairs := math.ceil(plan.recipe.significance.bootstrap / 2))):
        return cohort, list(cells)

    def task(entry: Entry, window: Span, n_windows: int, seed: int) -> Task:
        own = options.sampled_for(entry.source.subject)
        draws = math.ceil(n_pairs / n_windows), seed, link_seed(plan, entry)
        return entry.task(bootstrap_window, window, plan.cleaning, own, *draws)

    most_windows = max(n_pairs // _LEAST_PAIRS_PER_WINDOW, 1)
    draws = _window_tasks(plan, cells, "Bootstrapping", task, most_windows)
    cohort, picked = _run(cohort, cells, draws, "Bootstrapping")
    tasks = {cell: _leftover_task(plan, options, cell) for cell in picked}
    cohort, leftovers = cohort.run_by_key(tasks, "Measuring leftover bias")
    cells = surviving(cohort, picked)
    return cohort, [
        _with_intervals(plan, options, each, picked[each], leftovers[each]) for each in cells
    ]


def count_simulations(n_windows: int, replicates: int) -> int:
    """More windows show a smaller leftover, so they get more simulations too."""
    least = _SIMULATIONS if replicates >= 2 * _SIMULATIONS else _SIMULATIONS_IN_HASTE
    return max(min(n_windows, replicates // 5), replicates // 12, least)


def _leftover_task(plan: Plan, options: Options, cell: SubjectState) -> Task:
    longest = max(cell.recordings(), key=lambda spans: len(window_values(spans)))
    windows = [(each.span, int(index)) for each in longest for index in np.flatnonzero(each.used)]
    picks = (windows[at] for at in evenly_spaced(len(windows), _WINDOWS_TO_SIMULATE_FROM))
    spans = tuple(span.window(index, options.sfreq) for span, index in picks)
    count = count_simulations(len(cell.values), plan.recipe.significance.bootstrap)
    seed = seed_for(plan.recipe.seed, "leftover", cell.subject, cell.state)
    own = options.sampled_for(cell.subject)
    return longest[0].entry.task(measure_leftover, spans, plan.cleaning, own, count, seed)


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

    return _window_tasks(plan, cells, "Surrogates", task, min(count, _SURROGATE_WINDOWS))


def add_null_tests(
    plan: Plan, cohort: Cohort, cells: Sequence[SubjectState], tasks: WindowTasks
) -> tuple[Cohort, list[SubjectState]]:
    if not tasks:
        return cohort, list(cells)
    cohort, picked = _run(cohort, cells, tasks, "Surrogates")
    return cohort, [_with_null_tests(plan, plan.options, cell, picked[cell]) for cell in picked]


def _window_tasks(
    plan: Plan,
    cells: Sequence[SubjectState],
    purpose: str,
    make_task: Callable[[Entry, Span, int, int], Task],
    most_windows: int,
) -> WindowTasks:
    """On windows spread through each subject and state."""
    tasks: WindowTasks = {}
    for cell in cells:
        windows, own = cell.windows(), tasks.setdefault((cell.subject, cell.state), {})
        picks = evenly_spaced(len(windows), most_windows)
        for pick in picks:
            measured, index = windows[pick]
            window = measured.span.window(index, plan.options.sfreq)
            seed = seed_for(plan.recipe.seed, purpose, cell.subject, cell.state, pick)
            own[pick] = make_task(measured.entry, window, len(picks), seed)
    return tasks


def _run(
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


def _with_intervals(
    plan: Plan, options: Options, cell: SubjectState, picked: dict[int, Pairs], leftover: Leftover
) -> SubjectState:
    columns, values, resampled = options.columns, cell.values, picked.values()
    biased = np.array([column.resampling != "spread" for column in columns])
    smooth = np.array([column.resampling != "jumps" for column in columns])
    rows = [
        summarise_pairs(values[pick], pairs.values, pairs.n_blocks, biased, smooth, pairs.strength)
        for pick, pairs in picked.items()
    ]
    replicates = Replicates(*map(np.array, zip(*rows, strict=True)))
    # Where the leftover could not be measured, it may be as large as what was removed.
    unknown = np.where(np.isnan(leftover.bias), known_mean(replicates.bias), 0)
    errors, left = np.hypot(cell.stderr.mean(axis=0), unknown), np.nan_to_num(leftover.bias)
    recordings = [window_values(spans) for spans in cell.recordings()]
    intervals = [
        state_interval([each[:, index] for each in recordings], replicates, index, error)
        for index, error in enumerate(errors)
    ]
    failed = sum(np.isnan(pairs.values).sum(axis=(0, 1)) for pairs in resampled)
    active = np.array([column in options.active for column in columns])
    stability = np.mean([pairs.same_partition for pairs in resampled], axis=0)
    by_window = dict(zip(picked, replicates.bias, strict=True))
    links = known_mean(np.array([pairs.link_bias for pairs in resampled]))
    allowance, error = np.where(active, [leftover.bias, leftover.error], 0)
    bias = WindowBias(active, by_window, allowance, error, links, leftover.link_bias)
    return replace(cell, partition_stability=stability, window_bias=bias).with_statistics(
        value_corrected=np.array([each.corrected for each in intervals]),
        ci_low=np.array([each.low for each in intervals]) - np.maximum(left, 0),
        ci_high=np.array([each.high for each in intervals]) - np.minimum(left, 0),
        bias_left=leftover.bias,
        failed_replicates=cell.statistics.failed_replicates + failed * active,
        block_samples=np.mean(
            [plan.window_samples / pairs.n_blocks for pairs in resampled], axis=0
        ),
    )


def _with_null_tests(
    plan: Plan, options: Options, cell: SubjectState, picked: dict[int, Surrogates]
) -> SubjectState:
    measured = cell.values[list(picked)]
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
