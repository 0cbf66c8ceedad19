"""The spectrum control for measures that need samples, which a model's spectrum cannot give.

A few windows of each recording and state are filtered, channel by channel and without phase, so
that their mean power in each narrow band is the target's. They are measured before and after.
Measures of pairs get the same where no model of all the channels exists.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.splice import splice
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import sample_windows
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.compare.pairing import Pairing, tested_units
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.estimate.time_course import link_seed
from dyncomplex.stages.estimate.windows import window_seed
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModels
from dyncomplex.stages.pooled.pools import Pool, bout_pools, state_pools
from dyncomplex.stages.pooled.targets import Pair, halfway_spectra
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array, standardise
from dyncomplex.var.series import Series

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
class MatchedSamples:
    results: Mapping[Pool, Matched]
    pairs: Mapping[Pool, Sequence[Pair]]
    names: Sequence[str] = ()  # Of the columns that were matched in this way.

    def rows(self, states: Sequence[str], matched: bool) -> list[tuple[Pool, Array]]:
        pair = tuple(sorted(states))
        return [
            (pool, own.matched[self.pairs[pool].index(pair)] if matched else own.plain)
            for pool, own in self.results.items()
            if pair in self.pairs[pool]
        ]


def match_samples(
    plan: Plan,
    cohort: Cohort,
    options: Options,
    cells: Sequence[SubjectState],
    pairings: Sequence[Pairing],
    pooled: PooledModels | None,
) -> tuple[Cohort, MatchedSamples]:
    units = tested_units(pairings)
    models = [each for key, bouts in units for each in pooled.of(*key, bouts)] if pooled else []
    lacks_models = 2 * sum(bool(each.pairs) for each in models) < len(models)

    def needs_filtering(column: Measure) -> bool:
        has_model = column.is_from_moments and (column.needs_full_rank or not lacks_models)
        return not (has_model or column.why_no_control("spectrum"))

    options = options.only(needs_filtering)
    if not (options.active and "spectrum" in plan.recipe.controls.include):
        return cohort, MatchedSamples({}, {})
    windows = {
        pool: spans
        for cell in cells
        for by_bouts, pools in ((False, state_pools), (True, bout_pools))
        if ((cell.subject, cell.state), by_bouts) in units
        for pool in pools(cell, options.sfreq)
        if (spans := _comparable_windows(pool))
    }
    edges = _band_edges(plan)
    tasks = {
        pool: pool.entry.task(measure_power, spans, plan.cleaning, edges)
        for pool, spans in windows.items()
    }
    cohort, powers = cohort.run_by_key(tasks, "Measuring spectra")
    targets = halfway_spectra({pool: own.log_power for pool, own in powers.items()}, pairings)
    tasks = {
        pool: pool.entry.task(
            measure_matched,
            windows[pool],
            plan.cleaning,
            options.sampled_for(pool.key[0]),
            edges,
            np.exp((np.array(list(own.values())) - powers[pool].log_power) / 2),
            link_seed(plan, pool.entry),
        )
        for pool, own in targets.items()
    }
    cohort, results = cohort.run_by_key(tasks, "Matching spectra")
    pairs = {pool: list(own) for pool, own in targets.items()}
    return cohort, MatchedSamples(results, pairs, [each.name for each in options.active])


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
