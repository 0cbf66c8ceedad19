"""A recording's indices of quality, from its clean samples before any filter or scaling."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dyncomplex.inference.quality import INDICES
from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.spectrum import mains_heights, welch
from dyncomplex.utils.arrays import Array, remove_trend
from dyncomplex.utils.seeds import evenly_spaced

FRAME_SECONDS = 2.0
_SHORTEST_FRAME_SECONDS = 0.4  # Shorter frames smear the bands into each other.
_MOST_FRAMES = 32
_AMPLITUDE_HZ = (1.0, 40.0)  # It ends below the mains.
_MUSCLE_WIDTH_HZ, _LOWEST_MUSCLE_HZ = 10.0, 20.0
_HIGHEST_NOISE_HZ, _NOISE_FROM_SHARE = 100.0, 0.75

Band = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Indices:
    values: Array  # (states, indices)


def index_bands(low: float, high: float) -> dict[str, Band]:
    """The band of each index that can be measured in signals intact from ``low`` to ``high`` Hz."""
    top, highest = float(np.floor(min(high, _AMPLITUDE_HZ[1]))), min(high, _HIGHEST_NOISE_HZ)
    bands = {
        "amplitude": (max(low, _AMPLITUDE_HZ[0]), top),
        "muscle": (max(low, top - _MUSCLE_WIDTH_HZ), top),
        "noise": (max(low, _NOISE_FROM_SHARE * highest), highest),
    }
    if top - _MUSCLE_WIDTH_HZ < _LOWEST_MUSCLE_HZ:
        del bands["muscle"]
    return {name: band for name, band in bands.items() if band[0] < band[1]}


def measure_indices(
    recording: Recording,
    states: tuple[str, ...],
    clean: tuple[Ranges, ...],
    channels: tuple[str, ...],
    frame_seconds: float,
    bands: dict[str, Band],
) -> Indices:
    """``clean`` has the ranges of samples of each of the ``states``."""
    rows, values = [recording.channels.index(name) for name in channels], []
    for state, ranges in zip(states, clean, strict=True):
        indices = {"clean_seconds": sum(stop - start for start, stop in ranges) / recording.sfreq}
        if recording.kind == "fmri":
            indices["amplitude"] = _bold_amplitude(recording, ranges, rows)
            indices["motion"] = _mean_displacement(recording, state)
        elif frame_seconds >= _SHORTEST_FRAME_SECONDS:
            indices |= _spectral_indices(recording, ranges, rows, frame_seconds, bands)
        values.append([indices.get(name, np.nan) for name in INDICES])
    return Indices(np.array(values))


def _spectral_indices(
    recording: Recording, ranges: Ranges, rows: list[int], seconds: float, bands: dict[str, Band]
) -> dict[str, float]:
    length = round(seconds * recording.sfreq)
    starts = [at for start, stop in ranges for at in range(start, stop - length + 1, length)]
    if not starts:
        return {}
    chosen = [starts[at] for at in evenly_spaced(len(starts), _MOST_FRAMES)]
    frames = np.vstack([recording.read(start, start + length)[rows] for start in chosen])
    spectra = welch(remove_trend(frames, np.arange(length)), recording.sfreq, length)
    spectra = spectra.reshape(len(chosen), len(rows), -1).mean(axis=0)
    freqs = fft.rfftfreq(length, 1 / recording.sfreq)
    indices = {}
    for name, (low, high) in bands.items():
        density = spectra[:, (freqs >= low - 1e-9) & (freqs < high - 1e-9)]
        if density.size and name == "noise":  # The median passes over lines.
            indices[name] = _over_channels(np.sqrt(np.median(density, axis=1)))
        elif density.size:
            indices[name] = _over_channels(np.sqrt(density.sum(axis=1) * freqs[1]))
    if heights := mains_heights(freqs, spectra):
        indices["mains"] = max(map(_over_channels, heights))
    return indices


def _bold_amplitude(recording: Recording, ranges: Ranges, rows: list[int]) -> float:
    if sum(stop - start for start, stop in ranges) < 3:
        return np.nan
    data = np.hstack([recording.read(start, stop)[rows] for start, stop in ranges])
    times = np.concatenate([np.arange(start, stop) for start, stop in ranges])
    return _over_channels(remove_trend(data, times).std(axis=1))


def _mean_displacement(recording: Recording, state: str) -> float:
    """Censored volumes count too. Programs write 0 or nothing where there is no value."""
    if recording.displacement is None:
        return np.nan
    bouts = (bout for bout in recording.bouts if bout.state == state)
    moved = np.concatenate([recording.displacement[bout.start : bout.stop] for bout in bouts])
    known = moved[np.isfinite(moved) & (moved > 0)]
    return float(known.mean()) if known.size else np.nan


def _over_channels(values: Array) -> float:
    """The geometric mean, which no single loud channel decides."""
    return float(np.exp(np.log(values).mean())) if (values > 0).all() else np.nan
