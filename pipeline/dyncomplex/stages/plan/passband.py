"""The frequencies that filters have left intact."""

import numpy as np

from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.utils.arrays import Array

# Brain spectra fall by under 10 dB in half an octave; only a filter falls by this much.
_CLIFF_DB = 25.0
_EDGE_DB = 10.0
_INTACT_SHARE = 0.85  # Of the frequency at which a low-pass filter has taken that much.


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
    """What every filter left intact: ours, those that the files name, and any that shows."""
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
