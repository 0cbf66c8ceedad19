"""Each subject's corrected value in each state, with its interval.

Replicates are spent on each subject and state, not on each window: a few windows share them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.bootstrap import Pairs, bootstrap_window
from dyncomplex.stages.estimate.residual_bias import ResidualBias, measure_residual_bias
from dyncomplex.stages.estimate.subject_states import (
    SubjectState,
    WindowBias,
    run_window_tasks,
    surviving,
    window_tasks,
    window_values,
)
from dyncomplex.stages.estimate.windows import link_seed
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Span, variance_inflation
from dyncomplex.stages.tasks import Task
from dyncomplex.stats.bootstrap import Interval, Replicates, state_interval, summarise_pairs
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced, seed_for

_LEAST_PAIRS_PER_WINDOW = 5
_WINDOWS_TO_SIMULATE_FROM = 16
# The simulation's own noise costs a contrast power. Few replicates ask for speed at that price.
_SIMULATIONS, _SIMULATIONS_IN_HASTE = 32, 6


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
    draws = window_tasks(plan, cells, "Bootstrapping", task, most_windows)
    cohort, picked = run_window_tasks(cohort, cells, draws, "Bootstrapping")
    tasks = {
        cell: _residual_bias_task(plan, options, cell.averaged) for cell in picked if picked[cell]
    }
    cohort, leftovers = cohort.run_by_key(tasks, "Measuring residual bias")
    cells = surviving(cohort, picked)
    return cohort, [
        _with_intervals(plan, options, each, picked[each], leftovers[each])
        if picked[each]
        else each
        for each in cells
    ]


def count_simulations(n_windows: int, replicates: int) -> int:
    """More windows show a smaller leftover, so they get more simulations too."""
    least = _SIMULATIONS if replicates >= 2 * _SIMULATIONS else _SIMULATIONS_IN_HASTE
    return max(min(n_windows, replicates // 5), replicates // 12, least)


def _residual_bias_task(plan: Plan, options: Options, cell: SubjectState) -> Task:
    longest = max(cell.recordings(), key=lambda spans: len(window_values(spans)))
    windows = [(each.span, int(index)) for each in longest for index in np.flatnonzero(each.used)]
    picks = (windows[at] for at in evenly_spaced(len(windows), _WINDOWS_TO_SIMULATE_FROM))
    spans = tuple(span.window(index, options.sfreq) for span, index in picks)
    count = count_simulations(len(cell.values), plan.recipe.significance.bootstrap)
    seed = seed_for(plan.recipe.seed, "leftover", cell.subject, cell.state)
    own = options.sampled_for(cell.subject)
    return longest[0].entry.task(measure_residual_bias, spans, plan.cleaning, own, count, seed)


def _with_intervals(
    plan: Plan,
    options: Options,
    cell: SubjectState,
    picked: dict[int, Pairs],
    leftover: ResidualBias,
) -> SubjectState:
    own = cell.averaged
    columns, values, resampled = options.columns, own.values, picked.values()
    biased = np.array([column.resampling != "spread" for column in columns])
    smooth = np.array([column.resampling != "jumps" for column in columns])
    rows = [
        summarise_pairs(values[pick], pairs.values, pairs.n_blocks, biased, smooth, pairs.strength)
        for pick, pairs in picked.items()
    ]
    replicates = Replicates(*map(np.array, zip(*rows, strict=True)))
    factors = np.array([[pairs.variance_factor] for pairs in resampled])
    replicates = replace(replicates, variance=factors * replicates.variance)
    # Where the leftover could not be measured, it may be as large as what was removed.
    unknown = np.where(np.isnan(leftover.bias), known_mean(replicates.bias), 0)
    errors, left = np.hypot(own.stderr.mean(axis=0), unknown), np.nan_to_num(leftover.bias)
    recordings = [window_values(spans) for spans in own.recordings()]
    inflation = variance_inflation([part.span for part in parts] for parts in own.recordings())
    intervals = [
        state_interval([each[:, index] for each in recordings], replicates, index, error, inflation)
        for index, error in enumerate(errors)
    ]
    if factors.max() > 1:
        intervals = with_skew(intervals, options, cell.statistics.value)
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


def with_skew(intervals: Sequence[Interval], options: Options, values: Array) -> list[Interval]:
    """For data that are too short for the bootstrap's usual blocks."""
    rows = zip(intervals, options.columns, values, strict=True)
    return [
        interval.skewed(value) if column.is_positive else interval
        for interval, column, value in rows
    ]
