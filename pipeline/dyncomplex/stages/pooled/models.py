"""Fitting the pooled models that a run needs, and each subject's statistics from them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyncomplex.errors import DataError, MeasureError
from dyncomplex.inference.controls import Control
from dyncomplex.inference.pairing import Pairing, tested_units
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.estimate.surrogates import with_null_tests
from dyncomplex.stages.estimate.windows import normaliser_error
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.estimate import Pooled, Request, estimate_pool, no_value
from dyncomplex.stages.pooled.order import PooledOrder, choose_pooled_order
from dyncomplex.stages.pooled.pools import Pool, bout_pools, state_pools
from dyncomplex.stats.bootstrap import FEWEST_BLOCKS, MEMORIES_PER_BLOCK, Interval, t_interval
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.var.order import LEAST_SAMPLES_PER_PARAMETER

_MOST_BLOCKS = 16
# A reversed block must be this many times as long as the signals' memory, and as the model's.
_LEAST_MEMORIES_PER_BLOCK = 4


@dataclass(frozen=True, eq=False)
class PooledModel:
    pool: Pool
    request: Request
    results: Pooled

    @property
    def is_known(self) -> bool:
        """Whether some measure has a value."""
        return not self.results.reason or bool(np.isfinite(self.results.value).any())


@dataclass(frozen=True, eq=False)
class PooledModels:
    """With no ``models``, only the orders were looked into."""

    options: Options
    choice: PooledOrder
    models: tuple[PooledModel, ...] = ()

    def of(self, subject: str, state: str, bouts: bool = False) -> list[PooledModel]:
        return self._by_key.get((subject, state, bouts), [])

    @cached_property
    def _by_key(self) -> dict[tuple[str, str, bool], list[PooledModel]]:
        found = defaultdict(list)
        for model in self.models:
            found[*model.pool.key, model.pool.of_bouts].append(model)
        return dict(found)


def mean_over(models: Iterable[PooledModel], pick: Callable[[PooledModel], Array]) -> Array:
    """Over a subject's recordings, passing over those that gave no value."""
    return known_mean(np.array([pick(model) for model in models]))


def wants_reversals(plan: Plan) -> bool:
    return plan.recipe.significance.null == "reversal" and bool(plan.recipe.significance.surrogates)


def pool_models(
    plan: Plan,
    cohort: Cohort,
    options: Options,
    cells: Sequence[SubjectState],
    pairings: Sequence[Pairing],
    controls: Sequence[Control],
) -> tuple[Cohort, PooledModels | None]:
    """Where nothing is pooled, the orders are still examined if residuals are not white."""
    options = options.only(lambda column: column.is_from_moments)
    pools, tested = _find_pools(plan, cells, pairings) if options.active else ([], [])
    if not pools:
        flags = [flag for cell in cells for each in cell.spans for flag in each.results.flags]
        if not any("residuals_not_white" in flag for flag in flags):
            return cohort, None
        if not (pools := [pool for cell in cells for pool in state_pools(cell, options.sfreq)]):
            return cohort, None
        cohort, choice = choose_pooled_order(plan, cohort, pools, pools)
        return cohort, PooledModels(replace(options, order=choice.order), choice)

    cohort, choice = choose_pooled_order(plan, cohort, pools, tested or pools)
    options = replace(options, order=choice.order * options.needs("model"), max_order=0)
    cohort, models = _fit(plan, cohort, options, choice, pairings, controls)
    failures = {} if plan.recipe.windows.pool else _prevailing_failures(options, models)
    if failures:
        options = replace(_without_model(options), order=0)
        cohort, models = _fit(plan, cohort, options, choice, pairings, controls)
    invalid = [model for model in models if "normaliser" in str(model.results.flags)]
    if invalid and plan.recipe.measures.normalise == "auto":
        options = replace(options, normalise="size")
        cohort, models = _fit(plan, cohort, options, choice, pairings, controls)
    elif plan.recipe.windows.pool and (failed := [each for each in invalid if not each.is_known]):
        raise normaliser_error(failed[0].pool.entry.source)
    faults = [str(fault) for model in models for fault in model.results.faults if fault]
    if faults and plan.recipe.windows.pool:
        raise MeasureError(faults[0])
    models = tuple(_explained(each, failures.get(each.pool)) for each in models)
    return cohort, PooledModels(options, choice, models)


def _without_model(options: Options) -> Options:
    return options.only(lambda each: each in options.active and "model" not in each.needs)


def _prevailing_failures(options: Options, models: Sequence[PooledModel]) -> dict[Pool, Pooled]:
    """Those without a VAR model, if they are most and some measures need none.

    Measures then go without it in every pool, so that a control has the same subjects for all.
    """
    failed = {
        each.pool: each.results
        for each in models
        if not each.is_known and each.results.flags != "normaliser"
    }
    can_do_without = options.needs("model") and _without_model(options).active
    return failed if can_do_without and 2 * len(failed) > len(models) else {}


def _explained(model: PooledModel, failure: Pooled | None) -> PooledModel:
    if failure is None or not model.is_known:
        return model
    flags = ";".join(filter(None, [str(failure.flags), str(model.results.flags)]))
    results = replace(model.results, flags=np.array(flags), reason=failure.reason)
    return replace(model, results=results)


def _find_pools(
    plan: Plan, cells: Sequence[SubjectState], pairings: Sequence[Pairing]
) -> tuple[list[Pool], list[Pool]]:
    """All that are needed, and those among them that some contrast tests."""
    recipe, sfreq = plan.recipe, plan.options.sfreq
    in_use = pairings if recipe.windows.pool or recipe.controls.need_pooling else ()
    units = tested_units(in_use)
    pools, tested = [], []
    for cell in cells:
        key = cell.subject, cell.state
        whole, bouts = (
            state_pools(cell, sfreq),
            bout_pools(cell, sfreq) if (key, True) in units else [],
        )
        tested += whole * ((key, False) in units) + bouts
        pools += (
            whole * ((key, False) in units or recipe.windows.pool or wants_reversals(plan)) + bouts
        )
    return pools, tested


def _fit(
    plan: Plan,
    cohort: Cohort,
    options: Options,
    choice: PooledOrder,
    pairings: Sequence[Pairing],
    controls: Sequence[Control],
) -> tuple[Cohort, tuple[PooledModel, ...]]:
    alive = {entry.source for entry in cohort.entries}
    pools = [pool for pool in choice.excerpts if pool.entry.source in alive]
    controlled = pairings if plan.recipe.controls.need_pooling else ()
    units = tested_units(controlled)
    jobs = {c.name: c.pool_jobs(plan, choice, pools, pairings) for c in controls if c.pool_jobs}
    models, tasks = [], {}
    for pool in pools:
        request = _request(plan, options, choice, pool, (pool.key, pool.of_bouts) in units)
        request = replace(
            request, jobs={name: own[pool] for name, own in jobs.items() if pool in own}
        )
        bout = (pool.key[1], pool.entry.header.digest, pool.spans[0].bout)
        seeded = options.sampled_for(pool.key[0], *(bout if pool.of_bouts else ()))
        if not (reason := _why_too_short(plan, options, pool)):
            tasks[pool] = pool.entry.task(estimate_pool, pool.spans, plan.cleaning, seeded, request)
        unknown = no_value(options, request, np.zeros(pool.n_windows), reason, "too_short")
        models.append(PooledModel(pool, request, unknown))
    cohort, results = cohort.run_by_key(tasks, "Pooling")
    return cohort, tuple(
        replace(model, results=results.get(model.pool, model.results))
        for model in models
        if model.pool in results or model.pool not in tasks
    )


def _why_too_short(plan: Plan, options: Options, pool: Pool) -> str:
    rows = pool.rows(plan.cleaning.difference + options.order)
    needed = LEAST_SAMPLES_PER_PARAMETER * options.size * options.order
    if options.ridge or rows >= needed:
        return ""
    return (
        f"Order {options.order} on {options.size} channels needs {needed} samples, and the pooled "
        f"windows have {rows}."
    )


def _request(
    plan: Plan, options: Options, choice: PooledOrder, pool: Pool, is_controlled: bool
) -> Request:
    recipe, rows = plan.recipe, pool.rows(plan.cleaning.difference + options.order)
    memory = max(float(choice.excerpts[pool].memory), 1.0)
    plenty = rows / _MOST_BLOCKS >= max(
        MEMORIES_PER_BLOCK * memory, _LEAST_MEMORIES_PER_BLOCK * options.order
    )
    n_blocks = _MOST_BLOCKS if plenty and not pool.of_bouts else FEWEST_BLOCKS
    can_reverse = rows / n_blocks >= _LEAST_MEMORIES_PER_BLOCK * max(memory, options.order)
    is_tested = can_reverse and wants_reversals(plan) and not pool.of_bouts
    is_searched = is_controlled and options.uses("normalise") and not options.partition
    return Request(
        n_blocks,
        interval=is_controlled or bool(recipe.significance.bootstrap),
        can_reverse=can_reverse,
        n_reversals=int(recipe.significance.surrogates) * is_tested,
        normalisers=other_normalisers(options) * is_searched,
        seed=seed_for(recipe.seed, "reversals", *pool.key, pool.entry.header.digest),
    )


def other_normalisers(options: Options) -> tuple[str, ...]:
    return tuple(name for name in ("entropy", "size") if name != options.normalise)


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
