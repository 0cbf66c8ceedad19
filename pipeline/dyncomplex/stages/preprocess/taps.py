"""Designing FIR filters. Frequencies are in Hz; 0 means none."""

import math
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from dyncomplex.errors import RecipeError
from dyncomplex.utils.arrays import Array

_NOTCH_HALF_WIDTH = 0.125
_NOTCH_TRANSITION = 0.5
_MOST_TAPS = 2**21
_MOST_NOTCHES = 200


@lru_cache(maxsize=16)
def filter_taps(highpass: float, lowpass: float, notch: tuple[float, ...], sfreq: float) -> Array:
    """MNE's default filters, joined into one; an odd number of taps."""
    bands: list[tuple[float | None, float | None, float | str]] = []
    if highpass:
        bands.append((highpass, None, "auto"))
    if lowpass:
        bands.append((None, lowpass, "auto"))
    for hum in notch:
        reach = _NOTCH_HALF_WIDTH + _NOTCH_TRANSITION
        bands.append((hum + reach, hum - reach, _NOTCH_TRANSITION))
    if not bands:
        return np.ones(1)
    _check_size(highpass, lowpass, len(notch), sfreq)
    if len(bands) == 1 and 0 < highpass < sfreq / 2:
        return _highpass(highpass, sfreq)
    from mne.filter import create_filter

    try:
        each = [
            create_filter(None, sfreq, low, high, "auto", width, width, verbose="error")
            for low, high, width in bands
        ]
    except ValueError as error:
        raise RecipeError(
            f"Cannot build the filters for a rate of {sfreq:g} Hz: {error}. "
            "Change the frequencies under `[preprocess]`."
        ) from error
    size = sum(map(len, each)) - len(each) + 1
    if len(each) == 1 or size < 2**14:
        return reduce(np.convolve, each)
    padded = fft.next_fast_len(size, real=True)
    return fft.irfft(reduce(np.multiply, (fft.rfft(taps, padded) for taps in each)), padded)[:size]


def _highpass(edge: float, sfreq: float) -> Array:
    """MNE's taps for the usual run, which spares each process the import of scipy.signal."""
    width = min(max(edge / 4, 2.0), edge)
    length = round(3.3 / ((edge / (sfreq / 2) - (edge - width) / (sfreq / 2)) / 2)) | 1
    lowpass = np.sinc((2 * edge - width) / sfreq * (np.arange(length) - length // 2))
    lowpass *= np.hamming(length)
    taps = -lowpass / lowpass.sum()
    taps[length // 2] += 1
    return np.pad(taps, ((math.ceil(3.3 / width * sfreq) | 1) - length) // 2)


def _check_size(highpass: float, lowpass: float, n_notches: int, sfreq: float) -> None:
    """A filter's length is 3.3 periods of the width of its edge, which must fit in the band."""
    if n_notches > _MOST_NOTCHES or n_notches * 3.3 * sfreq / _NOTCH_TRANSITION > 2 * _MOST_TAPS:
        raise RecipeError(
            f"`preprocess.notch` lists {n_notches:,} frequencies, too many for a filter at "
            f"{sfreq:g} Hz. List only the mains frequency and its strong harmonics."
        )
    if any(0 < edge < 4 * sfreq / _MOST_TAPS for edge in (highpass, lowpass)):
        raise RecipeError("A cut-off under `[preprocess]` is too low to build a filter. Raise it.")
    if lowpass and 0 < sfreq / 2 - lowpass < 4 * sfreq / _MOST_TAPS:
        raise RecipeError(
            f"`preprocess.lowpass` is too near {sfreq / 2:g} Hz to build a filter. Lower it, or "
            "set it to false."
        )


@lru_cache(maxsize=16)
def resampling_taps(up: int, down: int) -> Array:
    from scipy.signal import firwin

    taps = firwin(20 * down + 1, 1 / down, window=("kaiser", 5.0))
    # With equal gain in every phase, an electrode's offset cannot turn into a tone.
    for phase in range(up):
        taps[phase::up] /= up * taps[phase::up].sum()
    return taps
