"""Everything that follows from one pool's blocks: its values, replicates, bias and variance."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dyncomplex.errors import DataError, MeasureError, NormaliserError, UnstableModelError
from dyncomplex.inference.values import N_BINS
from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, MomentWindow, Window
from dyncomplex.stages.estimate.profiles import link_profile, link_values, mean_profiles
from dyncomplex.stages.estimate.windows import caveat_flags, smaller_sides
from dyncomplex.stages.pooled.pools import sum_blocks
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.bootstrap import FEWEST_BLOCKS, STRENGTH, balanced_signs, summarise_pairs
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.var.fit import require_digits
from dyncomplex.var.model import require_stable
from dyncomplex.var.moments import BlockMoments, Find, Lags, Moments, regression_lags
from dyncomplex.var.spectrum import frequency_grid

_ANGLES_PER_BIN = 3

# From a weight for each block, to the moments of each subset of channels.
Weigh = Callable[[Array], list[Find]]
# A control's arrays by name, and any flags for the pool.
JobResults = tuple[dict[str, Array], list[str]]
# What a control computes from a pool's blocks, given the pool's own values. It is a dataclass,
# whose fields go into the cache's key.
PoolJob = Callable[["PoolReplicates", "Request", Array], JobResults]


class PoolReplicates:
    """Windows of the same subsets of channels, with their blocks weighed in any way."""

    def __init__(
        self, weigh: Weigh, options: Options, n_blocks: int, resampled: bool = False
    ) -> None:
        self.weigh, self.options, self.n_blocks = weigh, options, n_blocks
        self.originals = [
            MomentWindow(find, options, rows, resampled=resampled)
            for find, rows in zip(weigh(np.ones(n_blocks)), options.subsets or [()], strict=True)
        ]

    def varied(self, weights: Array, holds: bool = False) -> list[MomentWindow]:
        return [
            MomentWindow(find, self.options, source.rows, source=source, holds=holds)
            for find, source in zip(self.weigh(weights), self.originals, strict=True)
        ]

    def values(self, parts: Sequence[Window], wanted: np.ndarray | None = None) -> Array:
        return np.array(
            [
                column.value_or_nan(parts) if wanted is None or wanted[index] else np.nan
                for index, column in enumerate(self.options.columns)
            ]
        )

    def links(self, parts: Sequence[Window]) -> Array:
        return link_values(link_profile(self.options), parts)

    def spectra(self, parts: Sequence[Window]) -> Array:
        """Each measure's part in each bin of frequency, or NaN: (measures, bins)."""
        angles = frequency_grid(N_BINS * _ANGLES_PER_BIN)
        spectra = np.full((len(self.options.columns), len(angles)), np.nan)
        for row, column in zip(spectra, self.options.columns, strict=True):
            if column.spectrum and column in self.options.active:
                with suppress(*WINDOW_FAILURES):
                    row[:] = np.mean([column.spectrum(part, angles) for part in parts], axis=0)
        return spectra.reshape(len(spectra), N_BINS, -1).sum(axis=2) / len(angles)

    def each(
        self,
        weights: Array,
        holds: bool = False,
        wanted: np.ndarray | None = None,
        links: bool = False,
    ) -> tuple[Array, Array]:
        """The values under each row of weights, and the mean of the Granger matrices if asked."""
        values, matrices = np.empty((*weights.shape[:-1], len(self.options.columns))), []
        for index in np.ndindex(weights.shape[:-1]):
            parts = self.varied(weights[index], holds)
            values[index] = self.values(parts, wanted)
            matrices.append(self.links(parts) if links else np.empty(0))
        return values, known_mean(np.array(matrices, ndmin=2))

    @property
    def few_signs(self) -> Array:
        """Of fewer, longer blocks, which suffice where only the mean over subjects is used."""
        return balanced_signs(FEWEST_BLOCKS).repeat(self.n_blocks // FEWEST_BLOCKS, axis=1)

    def corrected(self) -> Array:
        value = self.values(self.originals)
        pairs, _ = self.each(opposed(self.few_signs), holds=True)
        return value - summarise(self.options, value, pairs)[0]


def opposed(signs: Array) -> Array:
    """The weights of pairs of replicates: (pairs, 2, blocks)."""
    return 1 + STRENGTH * np.stack([signs, -signs], axis=1)


def summarise(options: Options, value: Array, pairs: Array) -> tuple[Array, Array]:
    """The bias, and the variance of the corrected value."""
    biased = np.array([column.resampling != "spread" for column in options.columns])
    bias, bias_variance, variance, _ = summarise_pairs(
        value, pairs, len(pairs) + 1, biased, ~jumps(options)
    )
    return bias, variance + bias_variance


def is_lagged(options: Options) -> np.ndarray:
    """For each measure, whether reversing time can change it."""
    return np.array([not column.why_no_null("reversal") for column in options.columns])


def jumps(options: Options) -> np.ndarray:
    return np.array([column.resampling == "jumps" for column in options.columns])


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
    variance_factor: float = 1.0  # It makes up for blocks that are too short.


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
    faults = _faults(PoolReplicates(weigh, options, request.n_blocks).originals)
    options = options.only(lambda each: each in options.active and not faults.get(each.name))
    replicates = PoolReplicates(weigh, options, request.n_blocks)
    parts = replicates.originals
    if options.needs("model"):
        for part in parts:
            require_digits(part.moments(regression_lags(options.order)), part.fit.factor)
            require_stable(part.model)
    value, stderr = np.transpose([column.mean_over(parts) for column in options.columns])

    flags = caveat_flags(parts)
    controls: dict[str, Array] = {}
    for job in request.jobs.values():
        arrays, job_flags = job(replicates, request, value)
        controls, flags = controls | arrays, flags + job_flags
    rng = np.random.default_rng(request.seed)
    signs = rng.choice([1.0, -1.0], (request.n_reversals, request.n_blocks))
    renormalised = [_renormalise(weigh, options, request, each) for each in request.normalisers]
    found = replace(
        no_value(options, request, weights, "", ";".join(flags)),
        value=value,
        stderr=stderr,
        reversals=replicates.each(signs, wanted=is_lagged(options))[0],
        renormalised=np.reshape(renormalised, (-1, len(options.columns))),
        controls=controls,
        partitions=smaller_sides(parts[0]),
        faults=np.array([faults.get(name, "") for name in options.names]),
        profiles=mean_profiles(parts),
    )
    return _with_interval(found, replicates, request.variance_factor) if request.interval else found


def _with_interval(found: Pooled, replicates: PoolReplicates, variance_factor: float) -> Pooled:
    options, value, signs = replicates.options, found.value, balanced_signs(replicates.n_blocks)
    # A replicate cannot follow a jump between partitions: hold them for the bias, and let them
    # move for the variance.
    held, held_links = replicates.each(opposed(signs), holds=True, links=True)
    moved = np.where(
        jumps(options), replicates.each(opposed(signs), wanted=jumps(options))[0], held
    )
    return replace(
        found,
        corrected=value - summarise(options, value, held)[0],
        variance=variance_factor * summarise(options, value, moved)[1],
        failed=np.isnan(held + moved).sum(axis=(0, 1)) * np.isfinite(value),
        link_bias=(held_links - replicates.links(replicates.originals)) / STRENGTH**2,
        same_partition=_same_partitions(replicates, signs[: FEWEST_BLOCKS - 1]),
    )


def _faults(parts: Sequence[Window]) -> dict[str, str]:
    """Users' measures that fail on pooled moments, which must not cost the run its controls."""
    faults = {}
    for column in (each for each in parts[0].options.active if not each.is_built_in):
        try:
            column.mean_over(parts)
        except MeasureError as error:
            faults[column.name] = str(error)
    return faults


def _renormalise(weigh: Weigh, options: Options, request: Request, normalise: str) -> Array:
    chosen = options.only(lambda each: each in options.active and "normalise" in each.options)
    return PoolReplicates(
        weigh, replace(chosen, normalise=normalise), request.n_blocks, True
    ).corrected()


def _same_partitions(replicates: PoolReplicates, signs: Array) -> Array:
    """How often half of the blocks, which vary as a new recording would, cut in the same place."""
    if not (own := smaller_sides(replicates.originals[0])).size:
        return np.empty(0)
    same = np.zeros((len(signs), len(own)))
    for row, half in zip(same, 1 + signs, strict=True):
        with suppress(*WINDOW_FAILURES):
            row[:] = (smaller_sides(replicates.varied(half)[0]) == own).all(axis=1)
    return same.mean(axis=0)
