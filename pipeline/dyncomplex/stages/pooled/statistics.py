"""A subject's statistics from pooled models: values, intervals and the reversal null."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.estimate.surrogates import with_null_tests
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModel, PooledModels, mean_over
from dyncomplex.stats.intervals import Interval, t_interval
from dyncomplex.utils.arrays import Array


def intervals(models: Sequence[PooledModel]) -> list[Interval]:
    """For each measure, of the mean over a subject's recordings, which sample the same subsets."""
    corrected = mean_over(models, lambda each: each.results.corrected)
    stderr = mean_over(models, lambda each: each.results.stderr)

    def interval(index: int) -> Interval:
        known = [each for each in models if np.isfinite(each.results.corrected[index])]
        parts = [
            (e.results.variance[index] / len(known) ** 2, e.request.n_blocks - 1.0) for e in known
        ]
        return t_interval(corrected[index], [*parts, (stderr[index] ** 2, np.inf)])

    return [interval(index) for index in range(len(corrected))]


def with_pooled_values(
    plan: Plan, pooled: PooledModels, cells: Sequence[SubjectState]
) -> list[SubjectState]:
    """A measure that needs samples keeps its mean over windows."""
    if not any(model.is_known for model in pooled.models):
        first = pooled.models[0]
        raise DataError(
            f"No pooled model could be fitted. In {first.pool.entry.source.name}: "
            f"{first.results.reason} Lower `var.order`, or high-pass the data if they drift."
        )
    return [_pooled(plan, pooled, cell) for cell in cells]


def _pooled(plan: Plan, pooled: PooledModels, cell: SubjectState) -> SubjectState:
    options, models = pooled.options, pooled.of(cell.subject, cell.state)
    known = [model for model in models if model.is_known]
    new = {"value": mean_over(models, lambda each: each.results.value)}
    if plan.recipe.significance.bootstrap:
        ends = intervals(models)
        lengths = [each.pool.rows(options.order) / each.request.n_blocks for each in models]
        new |= {
            "value_corrected": np.array([each.corrected for each in ends]),
            "ci_low": np.array([each.low for each in ends]),
            "ci_high": np.array([each.high for each in ends]),
            "bias_left": new["value"] * 0,
            "block_samples": new["value"] * 0 + np.mean(lengths),
            "failed_replicates": cell.statistics.failed_replicates
            + sum(each.results.failed for each in models),
        }
    is_pooled = np.array([column in options.active for column in options.columns])
    changes = {k: np.where(is_pooled, each, getattr(cell.statistics, k)) for k, each in new.items()}
    cell = cell.with_statistics(**changes)

    names = next(model for model in pooled.models if model.is_known).results.profiles
    profiles = {
        name: np.mean([each.results.profiles[name] for each in known], 0)
        if known
        else like * np.nan
        for name, like in names.items()
    }
    cell = replace(cell, profiles={**cell.profiles, **profiles})
    if not (options.partitioned and plan.recipe.significance.bootstrap):
        return cell
    of_windows: Array | float = (
        cell.partition_stability if cell.partition_stability.size else np.nan
    )
    stability = mean_over(models, lambda each: each.results.same_partition)
    is_pooled = np.array([column in options.active for column in options.partitioned])
    return replace(cell, partition_stability=np.where(is_pooled, stability, of_windows))


def with_reversal_tests(plan: Plan, pooled: PooledModels, cell: SubjectState) -> SubjectState:
    """The pooled value against those with blocks reversed at random, recording by recording."""
    models = pooled.of(cell.subject, cell.state)
    if not (
        usable := [each.results for each in models if each.is_known and each.request.can_reverse]
    ):
        return cell
    observed = np.mean([each.value for each in usable], axis=0)
    drawn = np.mean([each.reversals for each in usable], axis=0)
    return with_null_tests(plan, pooled.options, cell, observed[None], drawn[None])
