"""Choosing the one sampling rate and the filters of a run, and finding its passband.

Recordings that are compared must have the same passband. Where their files were filtered
differently, the run removes from all of them the band that some have lost.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dyncomplex.errors import RecipeError
from dyncomplex.measures.markers.troughs import find_troughs
from dyncomplex.recipe.analysis import Preprocess
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.design import Design, confounded_with
from dyncomplex.stages.plan.windows import needs_whole_windows
from dyncomplex.stages.preprocess.filters import Filters, notch_reach
from dyncomplex.stages.screen.quality import measure_notched_lines, pick_excerpts
from dyncomplex.stages.screen.spectrum import is_near_notch, rolloff_start, signal_edge
from dyncomplex.stages.screen.stretches import merge_ranges, runs_of

EEG_HIGHPASS = 0.5
_USUAL_RATE = 250.0
_INTACT_SHARE = 0.85  # Of the frequency at which a steep low-pass has cut the signal off.
_CLEARLY_LOWER = 0.75  # The edges of spectra scatter, so only one below this share is odd.
_ALIKE_CUTOFFS = 1.15  # Cut-offs within this ratio count as one.
# A high-pass in a file matters from this share of ours. Below it, ours leaves under a tenth.
_LEAST_HIGHPASS_SHARE = 0.2
# Recordings are brought to one passband only if that keeps this much of the band, in Hz.
_HIGHEST_COMMON_HIGHPASS, _LOWEST_COMMON_LOWPASS = 4.0, 15.0
_LEAST_HIGHPASS_WIDTH = 0.4


def choose_highpass(cohort: Cohort, settings: Preprocess) -> tuple[Cohort, float]:
    if settings.highpass != "auto":
        highpass = float(settings.highpass)
        _check_below_nyquist("highpass", highpass, _slowest(cohort))
        return cohort, highpass
    if not needs_whole_windows(cohort):
        return cohort, EEG_HIGHPASS
    if cohort.kind != "fmri":
        cohort = cohort.noting(
            "No high-pass filter was applied: the segments are too short for one."
        )
    return cohort, 0.0


def choose_filters(
    cohort: Cohort, recipe: Recipe, highpass: float, design: Design
) -> tuple[Cohort, Filters]:
    settings = recipe.preprocess
    if settings.resample == "auto":
        cohort, sfreq = _automatic_rate(cohort, settings)
    else:
        sfreq = _given_rate(cohort, settings.resample)
    notch = settings.notch if isinstance(settings.notch, tuple) else (settings.notch,)
    filters = Filters(sfreq, highpass, float(settings.lowpass), tuple(filter(None, notch)))
    _check_below_nyquist("highpass", highpass, filters.sfreq)
    _check_below_nyquist("lowpass", filters.lowpass, _slowest(cohort))
    _check_below_nyquist("notch", max(filters.notch, default=0), _slowest(cohort))
    if filters.lowpass and filters.lowpass <= highpass:
        raise RecipeError(f"`preprocess.lowpass` must be above the high-pass, {highpass:g} Hz.")
    if settings.highpass == "auto" and highpass:
        cohort, filters = _match_highpass(cohort, design, filters, recipe)
    if settings.resample == "auto":
        cohort, filters = _match_lowpass(cohort, design, filters, recipe)
    cohort, filters = _match_rate_filter(cohort, filters)
    cohort = cohort.map(lambda entry: _check_filters(entry, filters))
    return _check_notches(cohort.map(lambda entry: _note_rolloff(entry, filters)), filters), filters


def stated_highpass(entry: Entry, filters: Filters) -> float:
    """Return the high-pass that a file names, or 0 if the run's own filter hides it."""
    low, high = entry.header.passband
    if low >= high:  # Some files have the two the wrong way round.
        return 0.0
    return low if low > max(_LEAST_HIGHPASS_SHARE * filters.highpass, filters.highpass_stop) else 0


def stated_lowpass(entry: Entry, filters: Filters) -> float:
    """Return the low-pass that a file names, up to the highest frequency that is analysed."""
    low, high = entry.header.passband
    return min(high if low < high else np.inf, filters.lowpass or np.inf, filters.sfreq / 2)


def visible_lowpass(entry: Entry, filters: Filters) -> float:
    """Return what `stated_lowpass` does, unless the spectrum shows a far lower cut-off."""
    edge = signal_edge(entry.quality.freqs, entry.quality.spectrum)
    stated = stated_lowpass(entry, filters)
    return edge if edge < _CLEARLY_LOWER * stated else stated


def confounded_cutoffs(
    cohort: Cohort, design: Design, cutoff_of: Callable[[Entry], float]
) -> tuple[bool, str]:
    """Tell whether the recordings' cut-offs differ, and name any comparison that they go with."""
    cutoffs = {entry: cutoff_of(entry) for entry in cohort.entries}
    ordered = sorted(set(cutoffs.values()))
    gaps = [low for low, high in pairwise(ordered) if high > _ALIKE_CUTOFFS * low]
    above = ({entry for entry in cutoffs if cutoffs[entry] > gap} for gap in gaps)
    return bool(gaps), confounded_with(cohort, design, above)


def _match_highpass(
    cohort: Cohort, design: Design, filters: Filters, recipe: Recipe
) -> tuple[Cohort, Filters]:
    _, comparison = confounded_cutoffs(cohort, design, lambda e: stated_highpass(e, filters))
    stop = max(stated_highpass(entry, filters) for entry in cohort.entries)
    edge = round(stop + max(stop / 4, _LEAST_HIGHPASS_WIDTH), 3)
    top = filters.lowpass or filters.sfreq / 2
    highest = min([_HIGHEST_COMMON_HIGHPASS, *(low for low, _ in recipe.measures.bands.values())])
    if not comparison or stop > highest or 2 * edge > top:
        return cohort, filters
    note = (
        f"The files' own high-pass filters, of up to {stop:g} Hz, differ in {comparison}. So all "
        f"are high-passed at {edge:g} Hz, which removes everything below {stop:g} Hz."
    )
    return cohort.noting(note), replace(filters, highpass=edge, highpass_stop=stop)


def _match_lowpass(
    cohort: Cohort, design: Design, filters: Filters, recipe: Recipe
) -> tuple[Cohort, Filters]:
    """Lower the rate, since a low-pass would leave an empty band that the VAR fit cannot bear."""
    _, comparison = confounded_cutoffs(cohort, design, lambda e: stated_lowpass(e, filters))
    top = min(stated_lowpass(entry, filters) for entry in cohort.entries)
    needed = (high for _, high in recipe.measures.bands.values())
    if not comparison or top < max(_LOWEST_COMMON_LOWPASS, 2 * filters.highpass, *needed):
        return cohort, filters
    rate = float(math.floor(2 * top))
    note = (
        f"The files' own low-pass filters, from {top:g} Hz up, differ in {comparison}. So all are "
        f"resampled to {rate:g} Hz, which removes everything above {rate / 2:g} Hz."
    )
    # This takes the place of any earlier choice of rate.
    notes = tuple(text for text in cohort.notes if not text.startswith("Resampled from"))
    return replace(cohort, notes=(*notes, note)), replace(filters, sfreq=rate, is_steep=True)


def _match_rate_filter(cohort: Cohort, filters: Filters) -> tuple[Cohort, Filters]:
    """The usual anti-alias filter acts alike only on recordings well above the run's rate."""
    ratios = {filters.ratio(entry.header.sfreq) for entry in cohort.entries}
    if len(ratios) == 1 or max(ratios) <= _INTACT_SHARE:
        return cohort, filters
    note = (
        "The recordings differ in sampling rate, so all get the same steep anti-alias filter, "
        f"which ends at {filters.sfreq / 2:g} Hz."
    )
    return cohort.noting(note), replace(filters, is_steep=True)


def _check_notches(cohort: Cohort, filters: Filters) -> Cohort:
    """Measure what is left of the lines near a notch, since the mains drifts off its frequency."""
    tasks = {}
    for entry in cohort.entries:
        lines = entry.quality.lines[:, 0].tolist()
        if near := [at for at in lines if is_near_notch(at, filters.notch)]:
            alive = np.array(entry.header.channels)[entry.quality.alive].tolist()
            excerpts = pick_excerpts(
                entry.header.sfreq, entry.usable_stretches(alive), entry.header.bouts
            )
            arguments = excerpts, alive, near, filters.notch
            tasks[entry.source] = entry.task(measure_notched_lines, *arguments)
    cohort, left = cohort.run_by_key(tasks, "Checking notches")
    return cohort.map(
        lambda e: replace(e, notched_lines=left[e.source].lines) if e.source in left else e
    )


def _note_rolloff(entry: Entry, filters: Filters) -> Entry:
    start = rolloff_start(entry.quality.freqs, entry.quality.spectrum)
    if start >= visible_lowpass(entry, filters):
        return entry
    return entry.noting(
        f"Its spectrum shows the slope of a low-pass filter from {start:.0f} Hz, so the spectral "
        "exponent, spectral entropy and band power use only what lies below."
    )


def _check_filters(entry: Entry, filters: Filters) -> Entry:
    if abs(filters.ratio(entry.header.sfreq) * entry.header.sfreq / filters.sfreq - 1) > 1e-3:
        raise RecipeError(
            f"Cannot resample {entry.source.name} from {entry.header.sfreq:g} Hz to "
            f"{filters.sfreq:g} Hz. Set `preprocess.resample` to a higher rate."
        )
    if len(filters.taps(entry.header.sfreq)) > entry.header.longest_segment:
        return entry.noting(
            "The filter is longer than the time between breaks, so it acts only roughly."
        )
    return entry


def _slowest(cohort: Cohort) -> float:
    return min(entry.header.sfreq for entry in cohort.entries)


def _check_below_nyquist(key: str, frequency: float, sfreq: float) -> None:
    if frequency >= sfreq / 2:
        raise RecipeError(
            f"`preprocess.{key}` is {frequency:g} Hz, but data at {sfreq:g} Hz hold nothing from "
            f"{sfreq / 2:g} Hz up. Lower it, or set it to false."
        )


def _given_rate(cohort: Cohort, resample: float) -> float:
    rates = {entry.header.sfreq: entry.source.name for entry in cohort.entries}
    slowest = min(rates)
    if not resample:
        if max(rates) > slowest * (1 + 1e-6):
            raise RecipeError(
                f"{rates[slowest]} is sampled at {slowest:g} Hz and {rates[max(rates)]} at "
                f'{max(rates):g} Hz. States compare only at one rate: set `resample = "auto"`.'
            )
        return slowest
    if resample > slowest * (1 + 1e-6):
        raise RecipeError(
            f"`preprocess.resample` is {resample:g} Hz, but {rates[slowest]} has only "
            f"{slowest:g} Hz. Raising a rate breaks the VAR fit; choose {slowest:g} or less."
        )
    return min(resample, slowest)


def _true_rate(entry: Entry) -> float:
    """A recording whose electrodes all repeat their samples was upsampled from a lower rate."""
    return entry.header.sfreq / entry.repeats


def _automatic_rate(cohort: Cohort, settings: Preprocess) -> tuple[Cohort, float]:
    fastest = max(entry.header.sfreq for entry in cohort.entries)
    rate, reason = _slowest(cohort), "the slowest recording's rate"
    if cohort.kind != "fmri":
        if (true_rate := min(map(_true_rate, cohort.entries))) < rate:
            rate, reason = true_rate, "a recording repeats its samples, and this is its true rate"
        if (factor := np.ceil(rate / _USUAL_RATE - 0.49)) > 1:
            rate, reason = rate / factor, "the usual rate for EEG"
        edges = [signal_edge(e.quality.freqs, e.quality.spectrum) for e in cohort.entries]
        edge = min(float(np.median(edges)), (settings.lowpass or np.inf) * 1.125)
        if 10 <= 2 * edge <= 0.9 * rate and (rounded := 10 * round(edge / 5)) <= rate:
            rate, reason = rounded, f"there is little signal above {edge:.0f} Hz"
        if min(edges) < _CLEARLY_LOWER * rate / 2:
            narrow = cohort.entries[int(np.argmin(edges))]
            note = f"Its signal ends near {min(edges):.0f} Hz, lower than the others'."
            cohort = cohort.map(lambda entry: entry.noting(note) if entry is narrow else entry)
    if rate < fastest * (1 - 1e-6):
        cohort = cohort.noting(f"Resampled from {fastest:g} Hz to {rate:g} Hz: {reason}.")
    return cohort, float(rate)


def find_passband(cohort: Cohort, filters: Filters) -> tuple[float, float]:
    """Find the band that no filter touched: ours, those in headers, or any seen in a spectrum."""
    lows, highs = [filters.highpass], [filters.lowpass or np.inf]
    for entry in cohort.entries:
        low, high = entry.header.passband
        if low < high:  # Some files have the two the wrong way round.
            lows.append(low)
            highs.append(high)
        edge = signal_edge(entry.quality.freqs, entry.quality.spectrum)
        if edge < entry.quality.freqs[-1]:
            highs.append(_INTACT_SHARE * edge)
        highs.append(rolloff_start(entry.quality.freqs, entry.quality.spectrum))
        if filters.ratio(entry.header.sfreq) != 1:
            highs.append(_INTACT_SHARE * filters.sfreq / 2)
    return max(lows), min(highs)


def find_stopbands(cohort: Cohort, filters: Filters) -> list[tuple[float, float]]:
    """Find the bands that our notches take, and the troughs in any recording's spectrum."""
    reaches = {hum: notch_reach(hum, filters.sfreq) for hum in filters.notch}
    bands = [(hum - reach, hum + reach) for hum, reach in reaches.items()]
    for entry in cohort.entries:
        freqs, troughs = entry.quality.freqs, runs_of(find_troughs(entry.quality.spectrum))
        bands += [(freqs[start], freqs[stop - 1]) for start, stop in troughs]
    return [(low, high) for low, high in merge_ranges(np.array(bands)).tolist()]
