"""The filters that a file states, checked against its spectrum where they may be another's.

MNE keeps one pair of edges for a whole file: the narrowest of any channel, which may be the chin's
or a breathing belt's. That pair outlives `pick`, and is copied into FIF files and BIDS tables.
"""

import math
from collections.abc import Sequence

import numpy as np

from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals

# Edges that are usual for muscle and for breathing, and rare for EEG.
_DOUBTFUL_HIGHPASS_HZ, _DOUBTFUL_LOWPASS_HZ = 4.0, 20.0
_SEGMENT_SECONDS, _MOST_SEGMENTS, _MOST_CHANNELS = 4, 16, 8
# Unfiltered EEG is no weaker at low frequencies than above, and falls by under 15 dB an octave.
_LEAST_BELOW, _LEAST_PER_OCTAVE = 0.5, 0.03
_LEAST_TRANSITION_HZ = 2.0  # Of a low-pass filter that MNE designs.


def stated_passband(signals: Signals, picks: Sequence[int]) -> tuple[float, float]:
    """Return the Hz that the file's filters left in these channels, and note any doubt."""
    lows, highs = zip(*(signals.channels[at].passband for at in picks), strict=True)
    low, high = max(lows), min(highs)
    for hz in sorted({edges[0] for edges in signals.shared_passbands}, reverse=True):
        if hz > low and _shows_highpass(signals, picks, hz):
            low = hz
    for hz in sorted({edges[1] for edges in signals.shared_passbands}):
        if hz < high and _shows_lowpass(signals, picks, hz):
            high = hz
    return low, high


def _shows_highpass(signals: Signals, picks: Sequence[int], hz: float) -> bool:
    if hz < _DOUBTFUL_HIGHPASS_HZ:
        return True
    ratio = _power_ratio(signals, picks, (hz / 8, hz / 3), (hz, 1.5 * hz))
    is_absent = ratio > _LEAST_BELOW or hz >= signals.channels[picks[0]].sfreq / 2
    signals.notes.append(_note("high", hz, is_absent))
    return not is_absent


def _shows_lowpass(signals: Signals, picks: Sequence[int], hz: float) -> bool:
    stop = max(1.5 * hz, hz + _LEAST_TRANSITION_HZ)
    if not 1 <= hz <= _DOUBTFUL_LOWPASS_HZ or 4 / 3 * stop >= signals.channels[picks[0]].sfreq / 2:
        return True
    ratio = _power_ratio(signals, picks, (stop, 4 / 3 * stop), (0.75 * hz, hz))
    is_absent = ratio > _LEAST_PER_OCTAVE ** math.log2(stop / (0.75 * hz))
    signals.notes.append(_note("low", hz, is_absent))
    return not is_absent


def _note(kind: str, hz: float, is_absent: bool) -> str:
    if is_absent:
        return (
            f"It states a {kind}-pass filter at {hz:g} Hz that its spectrum does not show. That "
            "was taken to be another sensor's, and ignored. If it is a gentle filter of these "
            f"channels, set `preprocess.{kind}pass` to {hz:g}."
        )
    return f"It states a {kind}-pass filter at {hz:g} Hz, which narrows the spectral markers."


def _power_ratio(
    signals: Signals, picks: Sequence[int], band: tuple[float, float], other: tuple[float, float]
) -> float:
    """Return the median power in one band over that in another, or NaN if it cannot be told."""
    freqs, power = _spectrum(signals, picks)
    levels = [power[(freqs >= start) & (freqs <= stop)] for start, stop in (band, other)]
    if not all(level.any() for level in levels):
        return math.nan
    return float(np.median(levels[0]) / np.median(levels[1]))


def _spectrum(signals: Signals, picks: Sequence[int]) -> tuple[Floats, Floats]:
    """Return frequencies and median power, over some channels and segments across the file."""
    sfreq = signals.channels[picks[0]].sfreq
    n_samples = round(signals.duration * sfreq)
    # A segment must not cross the end of a trial, where the signal jumps.
    length = min(round(min(signals.trial_length or math.inf, _SEGMENT_SECONDS) * sfreq), n_samples)
    stride = round((signals.trial_length or 0) * sfreq) or length
    starts = range(0, n_samples - length + 1, stride)
    some = picks[:: len(picks) // _MOST_CHANNELS + 1]
    starts = starts[:: len(starts) // _MOST_SEGMENTS + 1]
    rows = np.nan_to_num(np.vstack([signals.fetch(some, at, at + length) for at in starts]))
    rows = (rows - rows.mean(axis=1, keepdims=True)) * np.hanning(length)
    power = np.median(np.abs(np.fft.rfft(rows)) ** 2, axis=0)
    return np.arange(len(power)) * sfreq / length, power
