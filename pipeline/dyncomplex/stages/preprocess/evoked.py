"""A response that is locked to the start of the epochs: testing for one, and subtracting it.

It reaches the channels at different times, so one seems to drive another (Ding et al. 2000).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.stretches import merge_ranges
from dyncomplex.utils.arrays import Array, remove_trend
from dyncomplex.utils.seeds import evenly_spaced

FEWEST_EPOCHS = 6
_MOST_CHANNELS, _MOST_VALUES = 32, 2**22
_EPOCHS_TESTED = (16, 128)  # Fewer, the longer they are.
_N_FLIPS = 1999
# Evoked potentials lie below the mains, which keeps its phase in epochs of whole seconds. The taper
# spreads it over a few bins.
_HIGHEST_HZ, _MAINS_HZ, _SPREAD_BINS = 30.0, 50.0, 4
_NEIGHBOURS = 2  # A rhythm can keep its phase over this many consecutive epochs.

_means: WeakKeyDictionary[Recording, dict[Ranges, Array]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PhaseLocking:
    values: Array  # For each state, the consistency and its p-value; NaN with too few epochs.


def whole_epochs(ranges: Sequence[tuple[int, int]], length: int) -> Ranges:
    """Find the epochs that lie wholly within some ranges of samples, as ranges of their numbers."""
    numbers = [(-(-start // length), stop // length) for start, stop in ranges] if length else []
    kept = np.array([(first, last) for first, last in numbers if last > first], int).reshape(-1, 2)
    return tuple(map(tuple, merge_ranges(kept).tolist())) if len(kept) else ()


def epoch_numbers(epochs: Ranges) -> list[int]:
    return [number for first, last in epochs for number in range(first, last)]


def without_evoked(recording: Recording, epochs: Ranges) -> Recording:
    """Subtract the mean of these epochs from every epoch."""
    if not epochs:
        return recording
    length, known = recording.epoch_length, _means.setdefault(recording, {})
    if epochs not in known:  # Every window of a state asks for the same mean.
        numbers = epoch_numbers(epochs)
        known[epochs] = np.zeros((len(recording.channels), length))
        for number in numbers:
            data = recording.read(number * length, (number + 1) * length)
            known[epochs] += np.where(np.isfinite(data), data, np.nan) / len(numbers)

    def fetch(start: int, stop: int) -> Array:
        return recording.read(start, stop) - known[epochs][:, np.arange(start, stop) % length]

    return replace(recording, _fetch=fetch)


def measure_phase_locking(
    recording: Recording, by_state: tuple[Ranges, ...], channels: tuple[str, ...], seed: int
) -> PhaseLocking:
    """Test each state's epochs for a time-locked response."""
    picks = evenly_spaced(len(channels), _MOST_CHANNELS)
    rows, length = [recording.channels.index(channels[at]) for at in picks], recording.epoch_length
    most = int(np.clip(_MOST_VALUES // (length * len(rows)), *_EPOCHS_TESTED))
    rng, values = np.random.default_rng(seed), np.full((len(by_state), 2), np.nan)
    for index, numbers in enumerate(map(epoch_numbers, by_state)):
        if len(numbers) >= FEWEST_EPOCHS:
            starts = [numbers[at] * length for at in evenly_spaced(len(numbers), most)]
            epochs = [recording.read(start, start + length)[rows] for start in starts]
            values[index] = phase_consistency(epochs, recording.sfreq, rng)
    return PhaseLocking(values)


def phase_consistency(
    epochs: Sequence[Array], sfreq: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The pairwise phase consistency of consecutive epochs, (channels, times), and its p-value.

    It is the mean cosine of the difference in phase, over channels, frequencies and pairs of epochs
    that are not neighbours. Flipping the signs of whole epochs gives its null distribution,
    whatever the spectrum and the correlations between channels.
    """
    length = epochs[0].shape[1]
    freqs, taper = fft.rfftfreq(length, 1 / sfreq), np.hanning(length + 1)[:-1]
    is_tested = (freqs > 0) & (freqs <= min(_HIGHEST_HZ, _MAINS_HZ - _SPREAD_BINS * sfreq / length))
    if not is_tested.any():
        return np.nan, np.nan
    tapered = (remove_trend(epoch, np.arange(length)) * taper for epoch in epochs)
    terms = np.array([fft.rfft(epoch)[:, is_tested].ravel() for epoch in tapered])
    phases = (terms / np.maximum(np.abs(terms), 1e-300)).view(float)
    cosines = np.triu(phases @ phases.T, _NEIGHBOURS + 1)
    signs = rng.choice([-1.0, 1.0], (_N_FLIPS, len(epochs)))
    flipped = ((signs @ cosines) * signs).sum(axis=1)
    p = (1 + np.sum(flipped >= cosines.sum() - 1e-9)) / (1 + _N_FLIPS)
    n_pairs = math.comb(len(epochs) - _NEIGHBOURS, 2)
    return float(cosines.sum() / (n_pairs * terms.shape[1])), float(p)
