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
_LEAST_BELOW, _LEAST_ABOVE = 0.5, 0.03


def stated_passband(signals: Signals, picks: Sequence[int]) -> tuple[float, float]:
    """Return the Hz that the file's filters left in these channels, and note any doubt."""
    lows, highs = zip(*(signals.channels[at].passband for at in picks), strict=True)
    low, high = max(lows), min(highs)
    nyquist = signals.channels[picks[0]].sfreq / 2
    doubts_low = _DOUBTFUL_HIGHPASS_HZ <= low < nyquist / 1.5
    doubts_high = high <= _DOUBTFUL_LOWPASS_HZ and 1 <= high < nyquist / 2
    if not signals.has_shared_filters or not (doubts_low or doubts_high):
        return low, high
    freqs, power = _spectrum(signals, picks)

    def level(start: float, stop: float) -> float:
        within = power[(freqs >= start) & (freqs <= stop)]
        return float(np.median(within)) if within.size else math.nan

    if doubts_low:
        is_absent = level(low / 8, low / 3) > _LEAST_BELOW * level(low, 1.5 * low)
        signals.notes.append(_note("high-pass", low, is_absent))
        low = 0.0 if is_absent else low
    if doubts_high:
        is_absent = level(1.5 * high, 2 * high) > _LEAST_ABOVE * level(0.75 * high, high)
        signals.notes.append(_note("low-pass", high, is_absent))
        high = math.inf if is_absent else high
    return low, high


def _note(kind: str, hz: float, is_absent: bool) -> str:
    if is_absent:
        return (
            f"It states a {kind} filter at {hz:g} Hz that its spectrum does not show. That was "
            "taken to be another sensor's, and ignored."
        )
    return f"It states a {kind} filter at {hz:g} Hz, which narrows the spectral markers."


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
