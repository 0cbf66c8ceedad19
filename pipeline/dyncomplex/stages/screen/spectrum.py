"""The power spectra by which a run is planned."""

import numpy as np
from scipy import fft

from dyncomplex.utils.arrays import Array


def spectrum_length(sfreq: float) -> int:
    return max(round(2 * sfreq), 32)


def welch(data: Array, sfreq: float, length: int) -> Array:
    """Power densities from half-overlapping Hann windows; scipy.signal takes a second to import."""
    frames = np.lib.stride_tricks.sliding_window_view(data, length, axis=1)[:, :: -(-length // 2)]
    taper = np.hanning(length + 1)[:-1]
    transform = fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * taper)
    return 2 * (np.abs(transform) ** 2).mean(axis=1) / (sfreq * taper @ taper)
