"""The spectrum control: all that are compared get the same power spectrum in each channel.

A pool's model keeps its own coherency under the target's power spectra. That cannot give measures
that need samples. For those, a few windows are filtered, channel by channel and without phase, so
that their mean power in each narrow band is the target's, and are measured before and after.
Measures of pairs get the same where no model of all the channels exists.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from dyncomplex.errors import NormaliserError
from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import LayerName
from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.splice import splice
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, sample_windows
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    WhyNone,
    is_exempt,
    pooled_layer,
    why_short,
    with_reasons,
)
from dyncomplex.stages.estimate.windows import link_seed, window_seed
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.estimate import JobResults, PoolJob, PoolReplicates, Request
from dyncomplex.stages.pooled.models import PooledModel, contrasted_pools
from dyncomplex.stages.pooled.order import PooledOrder, supported_order
from dyncomplex.stages.pooled.pools import Matching, Pool
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array, standardise
from dyncomplex.var.fit import Fit
from dyncomplex.var.model import VAR, require_stable
from dyncomplex.var.moments import Find, Lags, Moments, regression_lags
from dyncomplex.var.series import Series
from dyncomplex.var.spectrum import matched_autocovariances

_NAME, _UNMATCHED, _MATCHED = "spectrum", "unmatched", "matched"
MOST_MATCHED_WINDOWS = 24
# A band holds this many cosine terms of a segment, or this share of its frequency if that is more.
_TERMS_PER_BAND, _RELATIVE_WIDTH = 5, 0.05


@dataclass(frozen=True, eq=False)
class BandPower:
    log_power: Array  # (channels, bands)


@dataclass(frozen=True, eq=False)
class Matched:
    """Means over the same windows, not corrected for bias; arrays end in the measures."""

    plain: Array
    matched: Array  # For each target.


@dataclass(frozen=True, eq=False)
class MatchModel:
    """Each replicate is matched anew, so the correction is for the noise in coherency alone."""

    order: int
    matchings: tuple[str, ...]
    targets: tuple[Array, ...]  # For each matching, log power: (subsets, frequencies, channels).

    def __call__(self, replicates: PoolReplicates, request: Request, value: Array) -> JobResults:
        def match(matched: PoolReplicates) -> Array | None:
            options = matched.options
            try:
                for part in matched.originals:
                    part.moments((0,))
                for column in (each for each in options.active if "normalise" in each.options):
                    column.mean_over(matched.originals)
            except NormaliserError:
                return None
            except WINDOW_FAILURES:
                return np.full(len(options.columns), np.nan)
            return matched.corrected()

        rows = [match(matched) for matched in self.matched_replicates(replicates)]
        flags = ["normaliser"] if any(row is None for row in rows) else []
        return {_MATCHED: np.array([value * np.nan if row is None else row for row in rows])}, flags

    def matched_replicates(self, replicates: PoolReplicates) -> Iterator[PoolReplicates]:
        """For each target, the pool as it is after matching, with its blocks weighed in any way."""
        order = self.order
        options = replicates.options.only(
            lambda each: each in replicates.options.active and max(each.lags or [1]) <= order
        )

        # A lone target needs only the latest replicate, and with many channels they are large.
        @lru_cache(None if self.targets[1:] else len(options.subsets) or 1)
        def processes(weights: tuple[float, ...], subset: int) -> tuple[Array, float]:
            """The targets share a replicate's cross-spectrum, which is most of the work."""
            fit = Fit.of(replicates.weigh(np.array(weights))[subset](regression_lags(order)), order)
            if set(weights) == {1}:
                require_stable(fit.model)
            return self.autocovariances(fit.model, subset, max(order, options.order)), fit.n_rows

        def find(target: int, weights: Array, subset: int, lags: Lags) -> Moments:
            autocovariances, count = processes(tuple(weights), subset)
            return Moments.of_process(autocovariances[target], lags, count)

        def weigh(target: int, weights: Array) -> list[Find]:
            return [partial(find, target, weights, at) for at in range(len(options.subsets) or 1)]

        # One at a time, since each keeps its moments.
        return (
            PoolReplicates(partial(weigh, target), options, replicates.n_blocks, resampled=True)
            for target in range(len(self.targets))
        )

    def autocovariances(self, model: VAR, subset: int, max_lag: int) -> Array:
        powers = np.array([target[subset] for target in self.targets])
        return matched_autocovariances(model, powers, max_lag)


def pool_jobs(
    plan: Plan, choice: PooledOrder, matchings: Sequence[Matching]
) -> Mapping[Pool, PoolJob]:
    return {
        pool: MatchModel(choice.spectrum_order, tuple(targets), tuple(targets.values()))
        for pool, targets in target_spectra(modelled_spectra(plan, choice), matchings).items()
    }


def modelled_spectra(plan: Plan, choice: PooledOrder) -> dict[Pool, Array]:
    """The log power of the pools that are long enough for a model of their cross-spectrum."""
    order = choice.spectrum_order
    return {
        pool: excerpt.log_power
        for pool, excerpt in choice.excerpts.items()
        if order
        and np.isfinite(excerpt.log_power).all()
        and supported_order(plan, pool, order) == order
    }


def target_spectra(
    log_power: Mapping[Pool, Array], matchings: Sequence[Matching]
) -> dict[Pool, dict[str, Array]]:
    """For each pool and matching, the mean log power of the sides of its set."""
    targets: dict[Pool, dict[str, Array]] = defaultdict(dict)
    for matching in sorted(matchings, key=lambda matching: matching.name):
        matched = log_power
        for sets in matching.among(log_power):
            before, matched = matched, {}
            for sides in sets:
                weighed = [w * before[pool] for side in sides for pool, w in side.items()]
                mean = np.sum(weighed, axis=0) / len(sides)
                matched = matched | {pool: mean for side in sides for pool in side}
        for pool, target in matched.items():
            targets[pool][matching.name] = target
    return dict(targets)


def matched_values(
    run: Measurements, matching: Matching, control: str, results: str
) -> list[tuple[Pool, Array]]:
    """From the array of this name, which the control's `MatchModel` gave for each target."""
    values = []
    for model in run.models_of(matching.question.key):
        job, rows = model.request.jobs.get(control), model.results.controls.get(results)
        if isinstance(job, MatchModel) and rows is not None and matching.name in job.matchings:
            values.append((model.pool, rows[job.matchings.index(matching.name)]))
    return values


def why_unmatched(control: str, matching: Matching) -> WhyNone:
    pools = set(matching.pools)

    def why(model: PooledModel, column: Measure) -> str:
        if model.pool not in pools:
            return ""
        if not isinstance(job := model.request.jobs.get(control), MatchModel):
            return why_short(model.pool, "a cross-spectrum of so many channels")
        if max(column.lags or [1]) > job.order:
            return f"Its lag is beyond the {job.order} that the model of the cross-spectrum has."
        return ""

    return why


def estimate(run: Measurements) -> ControlLayers:
    """For each question, the matched values and the unmatched ones that they are set against."""
    is_filtered = np.isin(run.plan.options.names, filtered_measures(run))
    is_skipped = is_filtered | is_exempt(run, _NAME)
    filtered, layers, unmatched = _match_samples(run), {}, {}
    for matching in run.matchings:
        key = matching.question.key
        matched = [
            (pool, np.where(is_skipped, np.nan, values))
            for pool, values in matched_values(run, matching, _NAME, _MATCHED)
        ]
        plain = [
            (model.pool, np.where(is_filtered, np.nan, model.results.corrected))
            for model in run.models_of(key)
        ]
        for pool, before, after in filtered[matching.name]:
            plain.append((pool, before))
            matched.append((pool, after))
        own = {LayerName(_NAME, key): pooled_layer(run, matched)}
        for name, layer in with_reasons(own, run, _NAME, why_unmatched(_NAME, matching)).items():
            layers[name] = replace(layer, reasons=np.where(is_filtered, "", layer.reasons))
        unmatched[LayerName(_UNMATCHED, key)] = pooled_layer(run, plain)
    return ControlLayers(layers | unmatched)


def filtered_measures(run: Measurements) -> list[str]:
    """The measures whose spectra are matched by filtering samples, since no model gives them."""
    matched = {pool for matching in run.matchings for pool in matching.pools}
    pools = set(contrasted_pools(run.matchings)) or matched
    models = [model for model in run.models if model.pool in pools]
    lacks_models = 2 * sum(_NAME in model.request.jobs for model in models) < len(models)
    return [
        column.name
        for column in run.plan.options.columns
        if not column.why_no_control(_NAME)
        and not (column.is_from_moments and (column.needs_full_rank or not lacks_models))
    ]


def _match_samples(run: Measurements) -> dict[str, list[tuple[Pool, Array, Array]]]:
    """For each matching, the values of each pool before and after filtering."""
    plan, names = run.plan, filtered_measures(run)
    options = plan.options.only(lambda column: column.name in names)
    kept = {(cell.subject, cell.state) for cell in run.cells}
    windows = {
        pool: spans
        for matching in run.matchings
        for pool in matching.pools
        if names and pool.key in kept and (spans := _comparable_windows(pool))
    }
    by_matching: dict[str, list[tuple[Pool, Array, Array]]] = defaultdict(list)
    if not windows:
        return by_matching
    edges = _band_edges(plan)
    tasks = {
        pool: pool.entry.task(measure_power, spans, plan.cleaning, edges)
        for pool, spans in windows.items()
    }
    _, powers = plan.cohort.run_by_key(tasks, "Measuring spectra")
    log_power = {pool: power.log_power for pool, power in powers.items()}
    targets = target_spectra(log_power, run.matchings)
    tasks = {
        pool: pool.entry.task(
            measure_matched,
            windows[pool],
            plan.cleaning,
            options.sampled_for(pool.key[0]),
            edges,
            np.exp((np.array(list(targets[pool].values())) - log_power[pool]) / 2),
            link_seed(plan, pool.entry),
        )
        for pool in windows
        if pool in targets
    }
    for pool, result in plan.cohort.run_by_key(tasks, "Matching spectra")[1].items():
        for name, matched in zip(targets[pool], result.matched, strict=True):
            by_matching[name].append((pool, result.plain, matched))
    return by_matching


def _comparable_windows(pool: Pool) -> tuple[Span, ...]:
    """What artefacts leave of a short window is shorter still, which alone moves the measures."""
    members = tuple(each for each in pool.members if each.span.is_whole or not each.span.artefacts)
    return replace(pool, members=members).excerpt(MOST_MATCHED_WINDOWS)


def _band_edges(plan: Plan) -> Array:
    """Lower edges, as shares of half the sampling rate."""
    length = plan.window_samples
    if plan.cohort.kind != "fmri":
        spans = (span for entry in plan.cohort.entries for span in entry.spans)
        length = min(length, int(np.median([p.length for span in spans for p in span.pieces])))
    edges = [0.0]
    while (edge := edges[-1] + max(_TERMS_PER_BAND / length, _RELATIVE_WIDTH * edges[-1])) < 1:
        edges.append(edge)
    return np.array(edges[:-1] or edges)


def _transforms(series: Series, kind: str, edges: Array) -> list[tuple[Array, np.ndarray]]:
    """Each segment's cosine terms, and their bands. Censored volumes interrupt one series."""
    return [
        (
            fft.dct(each, norm="ortho"),
            np.digitize(np.arange(each.shape[1]) / each.shape[1], edges) - 1,
        )
        for each in ([series.data] if kind == "fmri" else series.segments)
    ]


def measure_power(
    recording: Recording, spans: tuple[Span, ...], cleaning: Cleaning, edges: Array
) -> BandPower:
    sums, counts = np.zeros((1, 1)), np.zeros(len(edges))
    for series in (series for span in spans for series in cleaning.windows(recording, span)):
        # A step at each censored volume would pass for fast activity.
        even = Series.join([splice(series)[0]]) if recording.kind == "fmri" else series
        for terms, bands in _transforms(even, recording.kind, edges):
            members = np.eye(len(edges))[bands]
            sums, counts = sums + terms**2 @ members, counts + members.sum(axis=0)
    # Short segments miss some bands. Taken for silence, that would notch the other state.
    held = np.flatnonzero(counts)
    known = np.log(np.maximum(sums[:, held] / counts[held], 1e-30))
    return BandPower(np.array([np.interp(edges, edges[held], each) for each in known]))


def measure_matched(
    recording: Recording,
    spans: tuple[Span, ...],
    cleaning: Cleaning,
    options: Options,
    edges: Array,
    gains: Array,
    seed: int,
) -> Matched:
    """``gains`` is (targets, channels, bands)."""

    def values(series: Series, seed: int) -> list[float]:
        parts = sample_windows(series, options, seed, resampled=True)
        return [column.value_or_nan(parts) for column in options.columns]

    rows = []
    for span in spans:
        for index, series in enumerate(cleaning.windows(recording, span)):
            transforms = _transforms(series, recording.kind, edges)
            filtered = (
                np.hstack([fft.idct(terms * gain[:, at], norm="ortho") for terms, at in transforms])
                for gain in gains
            )
            versions = [series, *(series.with_data(standardise(each)[0]) for each in filtered)]
            own_seed = window_seed(seed, span.window(index, options.sfreq))
            rows.append([values(each, own_seed) for each in versions])
    means = known_mean(np.array(rows))
    return Matched(means[0], means[1:])


CONTROL = Control(
    _NAME,
    title="With power spectra matched",
    cause="a change of power spectrum",
    method="after giving all that are compared the same power spectrum in each channel, with "
    "coherency unchanged (Mediano et al., 2021)",
    share_of=_UNMATCHED,
    estimate=estimate,
    pool_jobs=pool_jobs,
)
