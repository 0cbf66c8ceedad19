"""Everything that follows from one pool's blocks: values, bias, variance, reversals and matches."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dyncomplex.errors import DataError, MeasureError, NormaliserError, UnstableModelError
from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, Window
from dyncomplex.stages.estimate.byproducts import caveat_flags, mean_profiles, smaller_sides
from dyncomplex.stages.pooled.matched_spectra import match_spectra
from dyncomplex.stages.pooled.pools import sum_blocks
from dyncomplex.stages.pooled.replicates import Replicas, Weigh, jumps, opposed, summarise
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.bootstrap import FEWEST_BLOCKS, STRENGTH, balanced_signs
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.var.fit import require_digits
from dyncomplex.var.model import require_stable
from dyncomplex.var.moments import BlockMoments, Find, Lags, Moments, regression_lags


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of a pool beyond its value."""

    n_blocks: int
    interval: bool = True
    excess: bool = False
    n_reversals: int = 0
    spectrum_order: int = 0
    targets: tuple[Array, ...] = ()  # Log power: (subsets, frequencies, channels)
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
    excess: Array
    reversals: Array
    matched: Array  # Corrected, for each target.
    renormalised: Array  # Corrected, for each normaliser.
    link_bias: Array  # These two are Granger matrices as rows, or empty.
    link_excess: Array
    same_partition: Array
    partitions: np.ndarray
    weights: Array  # Of the windows.
    flags: np.ndarray
    reason: np.ndarray  # Why some or all measures have no value.
    faults: np.ndarray  # For each measure, why it alone has none.
    profiles: dict[str, Array] = field(default_factory=dict)


def no_value(options: Options, request: Request, weights: Array, reason: str, flag: str) -> Pooled:
    def unknown(*shape: int) -> Array:
        return np.full((*shape, len(options.columns)), np.nan)

    return Pooled(
        value=unknown(),
        stderr=unknown(),
        corrected=unknown(),
        variance=unknown(),
        failed=np.zeros(len(options.columns)),
        excess=unknown(),
        reversals=unknown(request.n_reversals),
        matched=unknown(len(request.targets)),
        renormalised=unknown(len(request.normalisers)),
        link_bias=np.empty(0),
        link_excess=np.empty(0),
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
    spectrum = [regression_lags(request.spectrum_order)] * bool(request.targets)
    lag_sets = list(dict.fromkeys([*options.lag_sets, *spectrum]))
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

    excess, link_excess, reversals = _reverse(replicas, value, request)
    matched = match_spectra(
        weigh, options, request.n_blocks, request.spectrum_order, request.targets
    )
    renormalised = [_renormalise(weigh, options, request, each) for each in request.normalisers]
    flags = caveat_flags(parts) + ["normaliser"] * any(each is None for each in matched)
    n_columns, unknown = len(options.columns), np.full(len(options.columns), np.nan)
    found = replace(
        no_value(options, request, weights, "", ";".join(flags)),
        value=value,
        stderr=stderr,
        excess=excess,
        reversals=reversals,
        matched=np.reshape(
            [unknown if each is None else each for each in matched], (-1, n_columns)
        ),
        renormalised=np.reshape(renormalised, (-1, n_columns)),
        link_excess=link_excess,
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


def _reverse(replicas: Replicas, value: Array, request: Request) -> tuple[Array, Array, Array]:
    """The excess of measures and links over reversals of half of the blocks; and random reversals.

    With exactly half reversed, nothing that the blocks share is left, however few they are.
    """
    lagged = np.array([not column.why_no_null("reversal") for column in replicas.options.columns])
    excess, link_excess = np.full(len(value), np.nan), np.empty(0)
    if request.excess:
        halves, links = replicas.each(balanced_signs(request.n_blocks), wanted=lagged, links=True)
        excess, link_excess = value - known_mean(halves), replicas.links(replicas.originals) - links
    signs = np.random.default_rng(request.seed).choice(
        [1.0, -1.0], (request.n_reversals, request.n_blocks)
    )
    return excess, link_excess, replicas.each(signs, wanted=lagged)[0]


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
