"""Designing FIR filters, and applying them to any part of a stretch as if to all of it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from dyncomplex.errors import RecipeError
from dyncomplex.io.recording import Recording
from dyncomplex.utils.arrays import Array

_NOTCH_HALF_WIDTH = 0.125
_NOTCH_TRANSITION = 0.5
# Those are for EEG. Below this rate, as for breathing in fMRI, a notch is this share as wide for
# each hertz of its frequency.
_LEAST_EEG_RATE, _NOTCH_SHARE = 10.0, 0.4
_MOST_TAPS = 2**21
_MOST_NOTCHES = 200


@dataclass(frozen=True)
class Piece:
    """Part of an unbroken stretch of a recording.

    The stretch is in the recording's own samples; ``start`` and ``stop`` count samples at the
    run's rate from the start of the stretch.
    """

    stretch_start: int
    stretch_stop: int
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Filters:
    """Zero-phase FIR filters, then a change of rate. Frequencies are in Hz; 0 means none."""

    sfreq: float
    highpass: float = 0.0
    lowpass: float = 0.0
    notch: tuple[float, ...] = ()
    highpass_stop: float = 0.0  # If given, the high-pass is steep enough to stop all below this.
    # Every recording gets one steep anti-alias filter, even if it is already at the run's rate.
    is_steep: bool = False

    def ratio(self, native_sfreq: float) -> Fraction:
        return Fraction(self.sfreq / native_sfreq).limit_denominator(5000)

    def taps(self, native_sfreq: float) -> Array:
        return filter_taps(
            self.highpass, self.lowpass, self.notch, native_sfreq, self.highpass_stop
        )

    def rate_taps(self, native_sfreq: float) -> Array:
        """Return the anti-alias filter, at the rate to which the samples are first raised."""
        return _resampling_taps(*self.ratio(native_sfreq).as_integer_ratio(), self.is_steep)

    def apply(self, recording: Recording, piece: Piece, rows: list[int]) -> Array:
        """Read a piece of the channels in ``rows``, with enough around it to filter exactly."""
        taps = _folded(self.taps(recording.sfreq), piece.stretch_stop - piece.stretch_start)
        up, down = self.ratio(recording.sfreq).as_integer_ratio()
        rate_taps = self.rate_taps(recording.sfreq)
        if up == down and self.is_steep:
            taps = np.convolve(taps, rate_taps)
        # Begin on a sample that both rates share, far enough back for the resampler's filter.
        margin = 0 if up == down else len(rate_taps) // (2 * down * up) + 2
        first, last = piece.start // up - margin, -(-piece.stop // up) + margin
        data = _read_reflected(
            recording, piece, rows, first * down - len(taps) // 2, last * down + len(taps) // 2
        )
        if len(taps) > 1:
            data = _convolve_valid(data, taps)
        if up != down:
            from scipy.signal import resample_poly

            data = resample_poly(data, up, down, axis=1, window=rate_taps)
        return data[:, piece.start - first * up : piece.stop - first * up]


def _folded(taps: Array, length: int) -> Array:
    """Wrap a filter that is far longer than a stretch. Mirroring makes the stretch periodic."""
    reach = max(length - 1, 1)
    if len(taps) <= 4 * reach + 1:
        return taps
    places = (np.arange(len(taps)) - len(taps) // 2 + reach) % (2 * reach)
    return np.bincount(places, taps, minlength=2 * reach + 1).astype(float)


def _read_reflected(
    recording: Recording, piece: Piece, rows: list[int], start: int, stop: int
) -> Array:
    """Samples counted from the start of the stretch, which is continued by its mirror image.

    MNE's point reflection shifts the level at the edge. The high-pass turns that into a transient
    of one shape in every channel, which passes for dependence between them.
    """
    length = piece.stretch_stop - piece.stretch_start
    before, after = max(-start, 0), max(stop - length, 0)
    low = max(min(start, length - after - 1), 0)
    high = min(max(stop, before + 1), length)
    data = recording.read(piece.stretch_start + low, piece.stretch_start + high)[rows]
    if before or after:
        data = np.pad(data, ((0, 0), (before, after)), "reflect")
    return data[:, start - low + before : stop - low + before]


def _convolve_valid(data: Array, taps: Array) -> Array:
    size = fft.next_fast_len(data.shape[1], real=True)
    wrapped = fft.irfft(fft.rfft(data, size) * fft.rfft(taps, size), size)
    return wrapped[:, len(taps) - 1 : data.shape[1]]


@lru_cache(maxsize=16)
def filter_taps(
    highpass: float, lowpass: float, notch: tuple[float, ...], sfreq: float, highpass_stop: float
) -> Array:
    """Design the filters as MNE does, and join them into one with an odd number of taps."""
    bands: list[tuple[float | None, float | None, float]] = []
    if highpass:
        width = highpass - highpass_stop if highpass_stop else min(max(highpass / 4, 2), highpass)
        bands.append((highpass, None, width))
    if lowpass:
        bands.append((None, lowpass, min(lowpass_stop(lowpass), sfreq / 2) - lowpass))
    for hum in notch:
        scale, reach = _notch_scale(hum, sfreq), notch_reach(hum, sfreq)
        if not reach < hum < sfreq / 2 - reach:
            raise RecipeError(
                f"A notch at {hum:g} Hz reaches from {hum - reach:.3g} to {hum + reach:.4g} Hz, "
                f"but a recording at {sfreq:.4g} Hz holds only 0 to {sfreq / 2:.4g} Hz. Remove it "
                f"from `preprocess.notch`, and set `preprocess."
                f"{'highpass` above' if hum <= reach else 'lowpass` below'} it instead."
            )
        bands.append((hum + reach, hum - reach, scale * _NOTCH_TRANSITION))
    if not bands:
        return np.ones(1)
    _check_size(highpass, lowpass, notch, sfreq)
    if len(bands) == 1 and 0 < highpass < sfreq / 2:
        return _highpass(highpass, bands[0][2], sfreq)
    from mne.filter import create_filter

    try:
        designs = [
            create_filter(None, sfreq, low, high, "auto", width, width, verbose="error")
            for low, high, width in bands
        ]
    except ValueError as error:
        raise RecipeError(
            f"Cannot build the filters for a rate of {sfreq:g} Hz: {error}. "
            "Change the frequencies under `[preprocess]`."
        ) from error
    size = sum(map(len, designs)) - len(designs) + 1
    if len(designs) == 1 or size < 2**14:
        return reduce(np.convolve, designs)
    padded = fft.next_fast_len(size, real=True)
    response = reduce(np.multiply, (fft.rfft(taps, padded) for taps in designs))
    return fft.irfft(response, padded)[:size]


def notch_reach(hum: float, sfreq: float) -> float:
    """Return the hertz from a notch's middle to the end of its slope."""
    return _notch_scale(hum, sfreq) * (_NOTCH_HALF_WIDTH + _NOTCH_TRANSITION)


def _notch_scale(hum: float, sfreq: float) -> float:
    return min(_NOTCH_SHARE * hum, 1) if sfreq < _LEAST_EEG_RATE else 1


def lowpass_stop(edge: float) -> float:
    """Return where a low-pass's stopband begins.

    MNE's slope is at least 2 Hz wide, which at the rates of fMRI would leave no stopband at all.
    """
    return edge + max(edge / 4, min(2, edge / 2))


def _highpass(edge: float, width: float, sfreq: float) -> Array:
    """Design MNE's high-pass without MNE, which spares each process importing scipy.signal."""
    length = round(3.3 / ((edge / (sfreq / 2) - (edge - width) / (sfreq / 2)) / 2)) | 1
    lowpass = np.sinc((2 * edge - width) / sfreq * (np.arange(length) - length // 2))
    lowpass *= np.hamming(length)
    taps = -lowpass / lowpass.sum()
    taps[length // 2] += 1
    return np.pad(taps, ((math.ceil(3.3 / width * sfreq) | 1) - length) // 2)


def _check_size(highpass: float, lowpass: float, notch: tuple[float, ...], sfreq: float) -> None:
    """Refuse filters with too many taps. A filter lasts 3.3 periods of its transition width."""
    n_notches = len(notch)
    if n_notches > _MOST_NOTCHES or n_notches * 3.3 * sfreq / _NOTCH_TRANSITION > 2 * _MOST_TAPS:
        raise RecipeError(
            f"`preprocess.notch` lists {n_notches:,} frequencies, too many for a filter at "
            f"{sfreq:g} Hz. List only the mains frequency and its strong harmonics."
        )
    slopes = (_NOTCH_TRANSITION * _notch_scale(hum, sfreq) for hum in notch)
    if any(0 < width < 4 * sfreq / _MOST_TAPS for width in (highpass, lowpass / 2, *slopes)):
        raise RecipeError("A cut-off under `[preprocess]` is too low to build a filter. Raise it.")
    if lowpass and 0 < sfreq / 2 - lowpass < 4 * sfreq / _MOST_TAPS:
        raise RecipeError(
            f"`preprocess.lowpass` is too near {sfreq / 2:g} Hz to build a filter. Lower it, or "
            "set it to false."
        )


@lru_cache(maxsize=16)
def _resampling_taps(up: int, down: int, is_steep: bool) -> Array:
    """The usual filter halves the new Nyquist frequency. The steep one lets nothing alias."""
    if up == down and not is_steep:
        return np.ones(1)
    from scipy.signal import firwin

    length, cutoff = (110, 0.97) if is_steep else (20, 1.0)
    taps = firwin(length * down + 1, cutoff / down, window=("kaiser", 5.0))
    # With equal gain in every phase, an electrode's offset cannot turn into a tone.
    for phase in range(up):
        taps[phase::up] /= up * taps[phase::up].sum()
    return taps
