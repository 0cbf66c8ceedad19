"""Choosing the one sampling rate and the filters of a run, and finding its passband."""

import numpy as np

from dyncomplex.errors import RecipeError
from dyncomplex.recipe.analysis import Preprocess
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.windows import needs_whole_windows
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.utils.arrays import Array

EEG_HIGHPASS = 0.5
_USUAL_RATE = 250.0
# Brain spectra fall by under 10 dB in half an octave; only a filter falls by this much.
_CLIFF_DB = 25.0
_EDGE_DB = 10.0
_INTACT_SHARE = 0.85  # Of the frequency at which a low-pass filter has taken that much.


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


def choose_filters(cohort: Cohort, settings: Preprocess, highpass: float) -> tuple[Cohort, Filters]:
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
    return cohort.with_entries(_check_filters(entry, filters) for entry in cohort.entries), filters


def _check_filters(entry: Entry, filters: Filters) -> Entry:
    if abs(filters.ratio(entry.header.sfreq) * entry.header.sfreq / filters.sfreq - 1) > 1e-3:
        raise RecipeError(
            f"Cannot resample {entry.source.name} from {entry.header.sfreq:g} Hz to "
            f"{filters.sfreq:g} Hz. Set `preprocess.resample` to a higher rate."
        )
    if len(filters.taps(entry.header.sfreq)) > entry.header.longest_segment:
        return entry.noting("The filter is longer than any segment, so it acts only roughly.")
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


def _automatic_rate(cohort: Cohort, settings: Preprocess) -> tuple[Cohort, float]:
    fastest = max(entry.header.sfreq for entry in cohort.entries)
    rate, reason = _slowest(cohort), "the slowest recording's rate"
    if cohort.kind != "fmri":
        if (factor := np.ceil(rate / _USUAL_RATE - 0.49)) > 1:
            rate, reason = rate / factor, "the usual rate for EEG"
        edges = [signal_edge(e.quality.freqs, e.quality.spectrum) for e in cohort.entries]
        edge = min(float(np.median(edges)), (settings.lowpass or np.inf) * 1.125)
        if 10 <= 2 * edge <= 0.9 * rate and (rounded := 10 * round(edge / 5)) <= rate:
            rate, reason = rounded, f"there is little signal above {edge:.0f} Hz"
        if min(edges) < 0.75 * rate / 2:
            narrow = cohort.entries[int(np.argmin(edges))]
            note = f"Its signal ends near {min(edges):.0f} Hz, lower than the others'."
            cohort = cohort.map(lambda entry: entry.noting(note) if entry is narrow else entry)
    if rate < fastest * (1 - 1e-6):
        cohort = cohort.noting(f"Resampled from {fastest:g} Hz to {rate:g} Hz: {reason}.")
    return cohort, float(rate)


def signal_edge(freqs: Array, spectrum: Array) -> float:
    """The frequency at which a low-pass filter has cut the signal off, or else the highest."""
    level = 10 * np.log10(np.maximum(spectrum, 1e-300))
    # A running median ignores mains lines; what remains above a frequency is its running maximum.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(level, 4, "edge"), 9)
    level = np.median(around, axis=1)
    remaining = np.maximum.accumulate(level[::-1])[::-1]
    for index in range(20, int(len(freqs) / 1.4)):
        passband = level[int(index / 1.4) : index + 1].min()
        if remaining[int(index * 1.4)] < passband - _CLIFF_DB:
            return float(freqs[np.argmax(remaining < passband - _EDGE_DB)])
    return float(freqs[-1])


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
        if filters.ratio(entry.header.sfreq) != 1:
            highs.append(_INTACT_SHARE * filters.sfreq / 2)
    return max(lows), min(highs)
