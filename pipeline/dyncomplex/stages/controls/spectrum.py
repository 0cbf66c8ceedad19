"""The spectrum control: both states get the same power spectrum in each channel.

A pool's model keeps its own coherency under the target's power spectra. That cannot give measures
that need samples. For those, a few windows are filtered, channel by channel and without phase, so
that their mean power in each narrow band is the target's, and are measured before and after.
Measures of pairs get the same where no model of all the channels exists.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import fft

from dyncomplex.errors import NormaliserError
from dyncomplex.inference.controls import Control
from dyncomplex.inference.pairing import Pairing, tested_units
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.values import LayerName
from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.splice import splice
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, sample_windows
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    is_exempt,
    pooled_layer,
    with_reasons,
)
from dyncomplex.stages.estimate.windows import link_seed, window_seed
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.estimate import JobResults, PoolJob, PoolReplicates, Request
from dyncomplex.stages.pooled.models import PooledModel
from dyncomplex.stages.pooled.order import PooledOrder, supported_order
from dyncomplex.stages.pooled.pools import Pool, bout_pools, state_pools
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array, standardise
from dyncomplex.var.fit import Fit
from dyncomplex.var.model import require_stable
from dyncomplex.var.moments import Find, Lags, Moments, regression_lags
from dyncomplex.var.series import Series
from dyncomplex.var.spectrum import matched_autocovariances

Pair = tuple[str, ...]  # A contrast's states, sorted, so that turning it round changes no work.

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
    pairs: tuple[Pair, ...]
    targets: tuple[Array, ...]  # For each pair, log power: (subsets, frequencies, channels).

    def __call__(self, replicates: PoolReplicates, request: Request, value: Array) -> JobResults:
        order, targets = self.order, self.targets
        options = replicates.options.only(
            lambda each: each in replicates.options.active and max(each.lags or [1]) <= order
        )

        @cache
        def processes(weights: tuple[float, ...], subset: int) -> tuple[Array, float]:
            """The targets share a replicate's coherency, which is most of the work."""
            fit = Fit.of(replicates.weigh(np.array(weights))[subset](regression_lags(order)), order)
            if set(weights) == {1}:
                require_stable(fit.model)
            powers = np.array([each[subset] for each in targets])
            return matched_autocovariances(fit.model, powers, max(order, options.order)), fit.n_rows

        def find(target: int, weights: Array, subset: int, lags: Lags) -> Moments:
            autocovariances, count = processes(tuple(weights), subset)
            return Moments.of_process(autocovariances[target], lags, count)

        subsets = range(len(options.subsets) or 1)

        def match(target: int) -> Array | None:
            def weigh_matched(weights: Array) -> list[Find]:
                return [partial(find, target, weights, subset) for subset in subsets]

            matched = PoolReplicates(weigh_matched, options, request.n_blocks, resampled=True)
            try:
                for part in matched.originals:
                    part.moments((0,))
                    for column in (each for each in options.active if "normalise" in each.options):
                        column.estimate(part)
            except NormaliserError:
                return None
            except WINDOW_FAILURES:
                return np.full(len(options.columns), np.nan)
            return matched.corrected()

        rows = [match(target) for target in range(len(targets))]
        flags = ["normaliser"] if any(row is None for row in rows) else []
        return {_MATCHED: np.array([value * np.nan if row is None else row for row in rows])}, flags


def pool_jobs(
    plan: Plan, choice: PooledOrder, pools: Sequence[Pool], pairings: Sequence[Pairing]
) -> Mapping[Pool, PoolJob]:
    order, powers = choice.spectrum_order, {pool: choice.excerpts[pool].log_power for pool in pools}
    known = {
        pool: power
        for pool, power in powers.items()
        if order and np.isfinite(power).all() and supported_order(plan, pool, order) == order
    }
    return {
        pool: MatchModel(order, tuple(targets), tuple(targets.values()))
        for pool, targets in halfway_spectra(known, pairings).items()
    }


def halfway_spectra(
    log_power: Mapping[Pool, Array], pairings: Sequence[Pairing]
) -> dict[Pool, dict[Pair, Array]]:
    """Between each contrast's states: a subject's own if paired, else everyone's."""
    by_unit = defaultdict(list)
    for pool in log_power:
        by_unit[*pool.key, pool.of_bouts].append(pool)

    def power(some: Sequence[Pool]) -> Array:
        return np.mean([log_power[pool] for pool in some], axis=0)

    targets: dict[Pool, dict[Pair, Array]] = defaultdict(dict)
    for pairing in sorted(pairings, key=lambda each: sorted(each.states)):
        pair = tuple(sorted(pairing.states))
        for group in pairing.matched_groups:
            units = [
                [by_unit[who, state, pairing.test == "bouts"] for who in group] for state in pair
            ]
            units = [[some for some in each if some] for each in units]
            if all(units):
                target = np.mean([np.mean([power(some) for some in each], 0) for each in units], 0)
                for pool in (pool for each in units for some in each for pool in some):
                    targets[pool][pair] = target
    return dict(targets)


def estimate(run: Measurements) -> ControlLayers:
    """For each contrast, the matched values and the unmatched ones that they are set against."""
    options, models, layers = run.plan.options, run.models, {}
    is_filtered = np.isin(options.names, filtered_measures(run))
    is_skipped = is_filtered | is_exempt(run, _NAME)
    filtered = _match_samples(run)

    def why_none(model: PooledModel, column: Measure) -> str:
        if _NAME not in model.request.jobs:
            return "Some recordings are too short for a cross-spectrum of so many channels."
        if max(column.lags or [1]) > (order := _job(model).order):
            return f"Its lag is beyond the {order} that the model of the cross-spectrum has."
        return ""

    for pairing in run.pairings:
        pair, key = tuple(sorted(pairing.states)), Contrast(pairing.states).key
        matched = [
            (m.pool, np.where(is_skipped, np.nan, rows[_job(m).pairs.index(pair)]))
            for m in models
            if (rows := m.results.controls.get(_MATCHED)) is not None and pair in _job(m).pairs
        ]
        plain = [(m.pool, np.where(is_filtered, np.nan, m.results.corrected)) for m in models]
        for pool, before, after in filtered[pair]:
            plain.append((pool, before))
            matched.append((pool, after))
        layer = with_reasons(pooled_layer(run, matched), run, _NAME, why_none)
        layers[LayerName(_NAME, key)] = replace(
            layer, reasons=np.where(is_filtered, "", layer.reasons)
        )
        layers[LayerName(_UNMATCHED, key)] = pooled_layer(run, plain)
    return ControlLayers(layers)


def _job(model: PooledModel) -> MatchModel:
    job = model.request.jobs[_NAME]
    assert isinstance(job, MatchModel)
    return job


def filtered_measures(run: Measurements) -> list[str]:
    """The measures whose spectra are matched by filtering samples, since no model gives them."""
    units = tested_units(run.pairings)
    models = [m for m in run.models if (m.pool.key, m.pool.of_bouts) in units]
    lacks_models = 2 * sum(_NAME in model.request.jobs for model in models) < len(models)
    return [
        column.name
        for column in run.plan.options.columns
        if not column.why_no_control(_NAME)
        and not (column.is_from_moments and (column.needs_full_rank or not lacks_models))
    ]


def _match_samples(run: Measurements) -> dict[Pair, list[tuple[Pool, Array, Array]]]:
    """For each contrast, the values of each pool before and after filtering."""
    plan, names, units = (run.plan, filtered_measures(run), tested_units(run.pairings))
    options = plan.options.only(lambda column: column.name in names)
    windows = {
        pool: spans
        for cell in run.cells
        for by_bouts, pools in ((False, state_pools), (True, bout_pools))
        if names and ((cell.subject, cell.state), by_bouts) in units
        for pool in pools(cell, options.sfreq)
        if (spans := _comparable_windows(pool))
    }
    by_pair: dict[Pair, list[tuple[Pool, Array, Array]]] = defaultdict(list)
    if not windows:
        return by_pair
    edges = _band_edges(plan)
    tasks = {
        pool: pool.entry.task(measure_power, spans, plan.cleaning, edges)
        for pool, spans in windows.items()
    }
    _, powers = plan.cohort.run_by_key(tasks, "Measuring spectra")
    log_power = {pool: power.log_power for pool, power in powers.items()}
    targets = halfway_spectra(log_power, run.pairings)
    tasks = {
        pool: pool.entry.task(
            measure_matched,
            windows[pool],
            plan.cleaning,
            options.sampled_for(pool.key[0]),
            edges,
            np.exp((np.array(list(own.values())) - log_power[pool]) / 2),
            link_seed(plan, pool.entry),
        )
        for pool, own in targets.items()
    }
    for pool, result in plan.cohort.run_by_key(tasks, "Matching spectra")[1].items():
        for pair, matched in zip(targets[pool], result.matched, strict=True):
            by_pair[pair].append((pool, result.plain, matched))
    return by_pair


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
    method="after giving both states the same power spectrum in each channel, with coherency "
    "unchanged (Mediano et al., 2021)",
    share_of=_UNMATCHED,
    kinds=("contrast",),
    estimate=estimate,
    pool_jobs=pool_jobs,
)
