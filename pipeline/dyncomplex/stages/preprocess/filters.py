"""Filtering and resampling any part of a stretch, with the result of doing so to the whole."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft

from dyncomplex.io.recording import Recording
from dyncomplex.stages.preprocess.taps import filter_taps, resampling_taps
from dyncomplex.utils.arrays import Array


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

    def ratio(self, native_sfreq: float) -> Fraction:
        return Fraction(self.sfreq / native_sfreq).limit_denominator(5000)

    def taps(self, native_sfreq: float) -> Array:
        return filter_taps(self.highpass, self.lowpass, self.notch, native_sfreq)

    def apply(self, recording: Recording, piece: Piece, rows: list[int]) -> Array:
        """Read a piece of the channels in ``rows``, with enough around it to filter exactly."""
        taps = _folded(self.taps(recording.sfreq), piece.stretch_stop - piece.stretch_start)
        up, down = self.ratio(recording.sfreq).as_integer_ratio()
        # Begin on a sample that both rates share, far enough back for the resampler's filter.
        margin = 0 if up == down else 10 // up + 2
        first, last = piece.start // up - margin, -(-piece.stop // up) + margin
        data = _read_reflected(
            recording, piece, rows, first * down - len(taps) // 2, last * down + len(taps) // 2
        )
        if len(taps) > 1:
            data = _convolve_valid(data, taps)
        if up != down:
            from scipy.signal import resample_poly

            data = resample_poly(data, up, down, axis=1, window=resampling_taps(up, down))
        return data[:, piece.start - first * up : piece.stop - first * up]


def _folded(taps: Array, length: int) -> Array:
    """A mirrored stretch repeats itself, so a far longer filter equals one of a single period."""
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
