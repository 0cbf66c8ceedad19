"""Fitting the pooled models that a run needs, and each subject's statistics from them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, groupby

import numpy as np

from dyncomplex.errors import DataError, MeasureError
from dyncomplex.inference.controls import Control
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.estimate.intervals import with_skew
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.estimate.surrogates import with_null_tests
from dyncomplex.stages.estimate.windows import normaliser_error
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.estimate import Pooled, PoolJob, Request, estimate_pool, no_value
from dyncomplex.stages.pooled.order import PooledOrder, choose_pooled_order
from dyncomplex.stages.pooled.pools import Matching, Pool
from dyncomplex.stages.preprocess.clean import Span, variance_inflation, without_overlap
from dyncomplex.stats.bootstrap import (
    FEWEST_BLOCKS,
    MEMORIES_PER_BLOCK,
    Interval,
    short_block_factor,
    t_interval,
)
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
    models: tuple[PooledModel, ...] = ()  # Of states and of bouts.
    of_questions: tuple[PooledModel, ...] = ()  # Of the pools that a question has for itself.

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
    of_states: Sequence[Pool],
    matchings: Sequence[Matching],
    controls: Sequence[Control],
) -> tuple[Cohort, PooledModels | None]:
    """Where nothing is pooled, the orders are still examined if residuals are not white."""
    options, recipe = options.only(lambda column: column.is_from_moments), plan.recipe
    is_pooled = recipe.windows.pool and options.active
    is_controlled = recipe.controls.need_pooling and options.active
    matched = {pool: None for matching in matchings for pool in matching.pools if is_controlled}
    contrasted = [pool for pool in contrasted_pools(matchings) if is_pooled or is_controlled]
    takes_states = is_pooled or (wants_reversals(plan) and options.active)
    pools = list(dict.fromkeys([*(of_states if takes_states else ()), *contrasted, *matched]))
    flags = (flag for pool in of_states for member in pool.members for flag in member.results.flags)
    if not (pools or any("residuals_not_white" in flag for flag in flags)):
        return cohort, None
    # Asking a further question must not change the order, and with it the contrasts' values.
    cohort, choice = choose_pooled_order(plan, cohort, pools, contrasted or of_states)
    if not pools:
        return cohort, PooledModels(replace(options, order=choice.order), choice)

    options = replace(options, order=choice.order * options.needs("model"), max_order=0)
    pools = [pool for pool in pools if pool in choice.excerpts]
    now = replace(plan, cohort=cohort)
    jobs = {c.name: c.pool_jobs(now, choice, matchings) for c in controls if c.pool_jobs}

    # The noise control compares only excesses, in which the bias cancels.
    corrected = matched if {c.name for c in controls} - {"artefacts", "noise"} else {}

    def fit(cohort: Cohort, options: Options) -> tuple[Cohort, tuple[PooledModel, ...]]:
        requests = {
            pool: _request(plan, options, choice, pool, pool in corrected, pool in contrasted, jobs)
            for pool in pools
        }
        return _fit(plan, cohort, options, requests)

    cohort, models = fit(cohort, options)
    failures = {} if recipe.windows.pool else _prevailing_failures(options, _deciding(models))
    if failures:
        options = replace(_without_model(options), order=0)
        cohort, models = fit(cohort, options)
    invalid = [model for model in _deciding(models) if "normaliser" in str(model.results.flags)]
    if invalid and recipe.measures.normalise == "auto":
        options = replace(options, normalise="size")
        cohort, models = fit(cohort, options)
    elif recipe.windows.pool and (failed := [each for each in invalid if not each.is_known]):
        raise normaliser_error(failed[0].pool.entry.source)
    faults = [str(fault) for model in models for fault in model.results.faults if fault]
    if faults and recipe.windows.pool:
        raise MeasureError(faults[0])
    models = tuple(_explained(each, failures.get(each.pool)) for each in models)
    of_questions = tuple(model for model in models if model.pool.question)
    others = tuple(model for model in models if not model.pool.question)
    return cohort, PooledModels(options, choice, others, of_questions)


def contrasted_pools(matchings: Sequence[Matching]) -> list[Pool]:
    contrasts = (matching for matching in matchings if matching.question.kind == "contrast")
    return list(dict.fromkeys(pool for matching in contrasts for pool in matching.pools))


def _deciding(models: Sequence[PooledModel]) -> Sequence[PooledModel]:
    """The small pools of a trend or transition must not change what is done for the states."""
    return [model for model in models if not model.pool.question] or models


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


def _fit(
    plan: Plan, cohort: Cohort, options: Options, requests: Mapping[Pool, Request]
) -> tuple[Cohort, tuple[PooledModel, ...]]:
    alive, models, tasks = {entry.source for entry in cohort.entries}, [], {}
    options = options if plan.recipe.windows.pool else options.without_pooled_matrices()
    for pool, request in requests.items():
        if pool.entry.source not in alive:
            continue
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
    plan: Plan,
    options: Options,
    choice: PooledOrder,
    pool: Pool,
    is_corrected: bool,
    is_contrasted: bool,
    jobs: Mapping[str, Mapping[Pool, PoolJob]],
) -> Request:
    recipe, rows = plan.recipe, pool.rows(plan.cleaning.difference + options.order)
    memory = max(float(choice.excerpts[pool].memory), 1.0)
    plenty = rows / _MOST_BLOCKS >= max(
        MEMORIES_PER_BLOCK * memory, _LEAST_MEMORIES_PER_BLOCK * options.order
    )
    is_whole = not (pool.of_bouts or pool.question)
    n_blocks = _MOST_BLOCKS if plenty and is_whole else FEWEST_BLOCKS
    can_reverse = rows / n_blocks >= _LEAST_MEMORIES_PER_BLOCK * max(memory, options.order)
    is_tested = can_reverse and wants_reversals(plan) and is_whole
    is_searched = options.uses("normalise") and not options.partition
    has_variants = is_corrected and is_contrasted and not (options.known or options.networks)
    return Request(
        n_blocks,
        interval=is_corrected or bool(recipe.significance.bootstrap),
        can_reverse=can_reverse,
        n_reversals=int(recipe.significance.surrogates) * is_tested,
        jobs={name: by_pool[pool] for name, by_pool in jobs.items() if pool in by_pool},
        normalisers=other_normalisers(options) if is_searched and has_variants else (),
        seed=seed_for(recipe.seed, "reversals", *pool.key, pool.entry.header.digest),
        variance_factor=short_block_factor(max(rows, 1), memory),
    )


def other_normalisers(options: Options) -> tuple[str, ...]:
    return tuple(name for name in ("entropy", "size") if name != options.normalise)


def _by_recording(models: Sequence[PooledModel]) -> list[list[Span]]:
    """The first span of each pool, which is its only one if pools overlap."""
    by_entry = groupby(models, key=lambda model: model.pool.entry)
    return [[model.pool.members[0].span for model in own] for _, own in by_entry]


def intervals(models: Sequence[PooledModel], options: Options) -> list[Interval]:
    """For each measure, of the mean over a subject's recordings, which sample the same subsets."""
    corrected = mean_over(models, lambda each: each.results.corrected)
    stderr = mean_over(models, lambda each: each.results.stderr)

    def interval(index: int) -> Interval:
        known = [each for each in models if np.isfinite(each.results.corrected[index])]
        inflation = variance_inflation(_by_recording(known))
        parts = [
            (
                model.results.variance[index] * inflation / len(known) ** 2,
                (model.request.n_blocks - 1) / inflation,
            )
            for model in known
        ]
        return t_interval(corrected[index], [*parts, (stderr[index] ** 2, np.inf)])

    plain = [interval(index) for index in range(len(corrected))]
    if all(model.request.variance_factor == 1 for model in models):
        return plain
    return with_skew(plain, options, mean_over(models, lambda each: each.results.value))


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
        ends = intervals(models, options)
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

    def mean(name: str) -> Array:
        arrays = [model.results.profiles[name] for model in known] or [names[name] * np.nan]
        return np.mean(arrays, axis=0) if arrays[1:] else arrays[0]

    cell = replace(cell, profiles={**cell.profiles, **{name: mean(name) for name in names}})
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
    # The reversals of each are drawn independently, so they must share no samples.
    models = list(
        compress(models, chain.from_iterable(map(without_overlap, _by_recording(models))))
    )
    if not (
        usable := [each.results for each in models if each.is_known and each.request.can_reverse]
    ):
        return cell
    observed = np.mean([each.value for each in usable], axis=0)
    drawn = np.mean([each.reversals for each in usable], axis=0)
    return with_null_tests(plan, pooled.options, cell, observed[None], drawn[None])
