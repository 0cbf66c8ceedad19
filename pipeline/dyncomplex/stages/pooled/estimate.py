"""Everything that follows from one pool's blocks: values, bias, variance, reversals and matches."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dyncomplex.errors import DataError, MeasureError, NormaliserError, UnstableModelError
from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, Window
from dyncomplex.stages.estimate.byproducts import caveat_flags, mean_profiles, smaller_sides
from dyncomplex.stages.pooled.pools import sum_blocks
from dyncomplex.stages.pooled.replicates import (
    Replicas,
    Weigh,
    is_lagged,
    jumps,
    opposed,
    summarise,
)
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.bootstrap import FEWEST_BLOCKS, STRENGTH, balanced_signs
from dyncomplex.utils.arrays import Array
from dyncomplex.var.fit import require_digits
from dyncomplex.var.model import require_stable
from dyncomplex.var.moments import BlockMoments, Find, Lags, Moments, regression_lags

# A control's arrays by name, and any flags for the pool.
JobResults = tuple[dict[str, Array], list[str]]
# What a control computes from a pool's blocks, given the pool's own values. It is a dataclass,
# whose fields go into the cache's key.
PoolJob = Callable[[Replicas, "Request", Array], JobResults]


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of a pool beyond its value."""

    n_blocks: int
    interval: bool = True
    can_reverse: bool = False  # Its blocks are long beside the signals' memory.
    n_reversals: int = 0
    jobs: Mapping[str, PoolJob] = field(default_factory=dict)  # By control.
    normalisers: tuple[str, ...] = ()
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Pooled:
    """Arrays of numbers end in the measures, and are NaN for what could not be computed."""

    value: Array
    stderr: Array  # From sampling subsets.
    corrected: Array
    variance: Array  # On one degree of freedom fewer than there are blocks.
    failed: Array  # Replicates.
    reversals: Array
    renormalised: Array  # Corrected, for each normaliser.
    link_bias: Array  # A Granger matrix as a row, or empty.
    same_partition: Array
    partitions: np.ndarray
    weights: Array  # Of the windows.
    flags: np.ndarray
    reason: np.ndarray  # Why some or all measures have no value.
    faults: np.ndarray  # For each measure, why it alone has none.
    profiles: dict[str, Array] = field(default_factory=dict)
    controls: dict[str, Array] = field(default_factory=dict)  # From the request's jobs.


def no_value(options: Options, request: Request, weights: Array, reason: str, flag: str) -> Pooled:
    def unknown(*shape: int) -> Array:
        return np.full((*shape, len(options.columns)), np.nan)

    return Pooled(
        value=unknown(),
        stderr=unknown(),
        corrected=unknown(),
        variance=unknown(),
        failed=np.zeros(len(options.columns)),
        reversals=unknown(request.n_reversals),
        renormalised=unknown(len(request.normalisers)),
        link_bias=np.empty(0),
        same_partition=np.full(len(options.partitioned), np.nan),
        partitions=np.full((len(options.partitioned), options.size), -1, np.int8),
        weights=weights,
        flags=np.array(flag),
        reason=np.array(reason),
        faults=np.full(len(options.columns), ""),
    )


def estimate_pool(
    recording: Recording,
    spans: tuple[Span, ...],
    cleaning: Cleaning,
    options: Options,
    request: Request,
) -> Pooled:
    data = JointCleaning(recording, spans, cleaning)
    # A job that fits a model of its own order needs the moments of that order.
    orders = [job.order for job in request.jobs.values() if hasattr(job, "order")]
    lag_sets = list(dict.fromkeys([*options.lag_sets, *map(regression_lags, orders)]))
    stacks = sum_blocks(data, options.subsets, lag_sets, request.n_blocks)

    def weigh(weights: Array) -> list[Find]:
        return [_finder(part, weights) for part in stacks]

    try:
        return _estimate(weigh, options, request, data.window_weights())
    except UnstableModelError:
        flag, reason = "unstable", "The pooled VAR model is unstable."
    except NormaliserError as error:
        flag, reason = "normaliser", str(error)
    except WINDOW_FAILURES as error:
        flag, reason = "failed", str(error)
    return no_value(options, request, data.window_weights(), reason, flag)


def _finder(stacks: Mapping[Lags, BlockMoments], weights: Array) -> Find:
    def find(lags: Lags) -> Moments:
        if lags not in stacks:
            raise DataError(f"Pooled moments lack the lag {max(lags)}. Declare it in lags=")
        return stacks[lags].weighted(weights)

    return find


def _estimate(weigh: Weigh, options: Options, request: Request, weights: Array) -> Pooled:
    faults = _faults(Replicas(weigh, options, request.n_blocks).originals)
    options = options.only(lambda each: each in options.active and not faults.get(each.name))
    replicas = Replicas(weigh, options, request.n_blocks)
    parts = replicas.originals
    if options.needs("model"):
        for part in parts:
            require_digits(part.moments(regression_lags(options.order)), part.fit.factor)
            require_stable(part.model)
    value, stderr = np.mean([[c.estimate(part) for c in options.columns] for part in parts], 0).T

    flags = caveat_flags(parts)
    controls: dict[str, Array] = {}
    for job in request.jobs.values():
        arrays, job_flags = job(replicas, request, value)
        controls, flags = controls | arrays, flags + job_flags
    rng = np.random.default_rng(request.seed)
    signs = rng.choice([1.0, -1.0], (request.n_reversals, request.n_blocks))
    renormalised = [_renormalise(weigh, options, request, each) for each in request.normalisers]
    found = replace(
        no_value(options, request, weights, "", ";".join(flags)),
        value=value,
        stderr=stderr,
        reversals=replicas.each(signs, wanted=is_lagged(options))[0],
        renormalised=np.reshape(renormalised, (-1, len(options.columns))),
        controls=controls,
        partitions=smaller_sides(parts[0]),
        faults=np.array([faults.get(name, "") for name in options.names]),
        profiles=mean_profiles(parts),
    )
    return _with_interval(found, replicas) if request.interval else found


def _with_interval(found: Pooled, replicas: Replicas) -> Pooled:
    options, value, signs = replicas.options, found.value, balanced_signs(replicas.n_blocks)
    # A replicate cannot follow a jump between partitions: hold them for the bias, and let them
    # move for the variance.
    held, held_links = replicas.each(opposed(signs), holds=True, links=True)
    moved = np.where(jumps(options), replicas.each(opposed(signs), wanted=jumps(options))[0], held)
    return replace(
        found,
        corrected=value - summarise(options, value, held)[0],
        variance=summarise(options, value, moved)[1],
        failed=np.isnan(held + moved).sum(axis=(0, 1)) * np.isfinite(value),
        link_bias=(held_links - replicas.links(replicas.originals)) / STRENGTH**2,
        same_partition=_same_partitions(replicas, signs[: FEWEST_BLOCKS - 1]),
    )


def _faults(parts: Sequence[Window]) -> dict[str, str]:
    """Users' measures that fail on pooled moments, which must not cost the run its controls."""
    faults = {}
    for column in (each for each in parts[0].options.active if not each.is_built_in):
        try:
            for part in parts:
                column.estimate(part)
        except MeasureError as error:
            faults[column.name] = str(error)
    return faults


def _renormalise(weigh: Weigh, options: Options, request: Request, normalise: str) -> Array:
    chosen = options.only(lambda each: each in options.active and "normalise" in each.options)
    return Replicas(weigh, replace(chosen, normalise=normalise), request.n_blocks, True).corrected()


def _same_partitions(replicas: Replicas, signs: Array) -> Array:
    """How often half of the blocks, which vary as a new recording would, cut in the same place."""
    if not (own := smaller_sides(replicas.originals[0])).size:
        return np.empty(0)
    same = np.zeros((len(signs), len(own)))
    for row, half in zip(same, 1 + signs, strict=True):
        with suppress(*WINDOW_FAILURES):
            row[:] = (smaller_sides(replicas.varied(half)[0]) == own).all(axis=1)
    return same.mean(axis=0)
