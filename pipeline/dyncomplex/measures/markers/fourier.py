"""Fourier transforms of short tapered frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dyncomplex.errors import DataError
from dyncomplex.measures.markers.splice import splice
from dyncomplex.utils.arrays import Array, ComplexArray
from dyncomplex.utils.jit import kernel
from dyncomplex.var.model import VAR
from dyncomplex.var.series import Series

_SHORTEST = 8
FEWEST_BINS = 4
_FEWEST_STEPS = 4  # So that a replicate has several frames to weigh.
_FASTEST_SPLICED = 5.0  # Hz
_VALUES_IN_CACHE = 2**15


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A two-sided density in arbitrary units, from 0 Hz to half the sampling rate."""

    power: Array  # (channels, frequencies)
    sfreq: float
    size: int  # Of the transform.
    length: int  # Of the frames, before padding.
    noise: float = 0.0  # The standard error of each frequency's log power.

    @property
    def freqs(self) -> Array:
        return fft.rfftfreq(self.size, 1 / self.sfreq)


@dataclass(frozen=True, eq=False)
class Frames:
    data: Array  # (channels, times)
    starts: NDArray[np.intp]
    centres: NDArray[np.intp]
    sfreq: float
    size: int
    length: int
    overlap: bool

    @cached_property
    def transforms(self) -> ComplexArray:
        """As (channels, frames, frequencies)."""
        whole = np.empty((len(self.data), len(self.starts), self.size // 2 + 1), complex)
        for channels, part in self._transform():
            whole[channels] = part
        return whole

    def weights(self, by_sample: Array | None) -> Array:
        """Weight each frame as its centre sample, since a mean would cancel shorter blocks."""
        return np.ones(len(self.centres)) if by_sample is None else by_sample[self.centres]

    def spectrum(self, by_sample: Array | None = None) -> Spectrum:
        """Estimate the power spectrum by Welch's method. Only replicates keep the transforms."""
        weights, power = self.weights(by_sample), np.zeros((len(self.data), self.size // 2 + 1))
        parts = self._transform() if by_sample is None else [(slice(None), self.transforms)]
        for channels, part in parts:
            _add_power(part, weights, power[channels])
        return Spectrum(power, self.sfreq, self.size, self.length, len(self.centres) ** -0.5)

    def _transform(self) -> Iterator[tuple[slice, ComplexArray]]:
        """Yield a few channels at a time in one buffer, which stays in the processor's cache."""
        n_frames, taper = len(self.starts), _hann(self.length, self.overlap)
        together = min(max(_VALUES_IN_CACHE // (n_frames * self.size), 1), len(self.data))
        frames = np.zeros((together, n_frames, self.size))
        out = np.empty((together, n_frames, self.size // 2 + 1), complex)
        for first in range(0, len(self.data), together):
            channels = slice(first, first + together)
            signals = np.ascontiguousarray(self.data[channels])
            _taper(signals, self.starts, taper, frames)
            yield channels, np.fft.rfft(frames[: len(signals)], out=out[: len(signals)])


@kernel
def _add_power(transforms: ComplexArray, weights: Array, power: Array) -> None:
    n_channels, n_frames, n_freqs = transforms.shape
    for channel in range(n_channels):
        for frame in range(n_frames):
            total, values, weight = power[channel], transforms[channel, frame], weights[frame]
            for freq in range(n_freqs):
                total[freq] += weight * (values[freq].real ** 2 + values[freq].imag ** 2)


@kernel
def _taper(signals: Array, starts: NDArray[np.intp], taper: Array, frames: Array) -> None:
    averaging = np.full(len(taper), 1 / len(taper))
    for channel in range(len(signals)):
        for frame, start in enumerate(starts):
            piece, out = signals[channel, start : start + len(taper)], frames[channel, frame]
            mean = piece @ averaging
            for time in range(len(piece)):
                out[time] = (piece[time] - mean) * taper[time]


def _hann(length: int, overlap: bool) -> Array:
    """Make a Hann taper: periodic for Welch's method (SciPy), symmetric for epochs (MNE)."""
    return np.hanning(length + overlap)[:length]


def cut_frames(series: Series, sfreq: float, size: int, overlap: bool = True) -> Frames:
    """Lay frames of ``size`` samples, which overlap by half or not at all.

    Where the window, or the segment of its median sample, is too short, frames are shorter and
    padded, so that every window has the same frequencies. No frame crosses a join, except at rates
    as slow as fMRI's: segments are spliced, or censoring would set the frames' length and number.
    """
    positions = np.arange(series.n_samples)
    if sfreq <= _FASTEST_SPLICED and series.history.max() >= _SHORTEST - 1:
        data, positions = splice(series)
        series = Series.join([data])
    lengths = np.sort(np.diff(np.flatnonzero(series.history == 0), append=series.n_samples))
    usual = int(lengths[np.searchsorted(lengths.cumsum(), series.n_samples / 2)])
    length = min(size, usual, series.n_samples * (1 + overlap) // _FEWEST_STEPS)
    if length < _SHORTEST:
        raise DataError(
            f"These {series.n_samples} samples, in segments of about {usual}, are too few for a "
            f"spectrum, which needs several unbroken frames of {_SHORTEST}. Use longer segments."
        )
    offsets, step = series.history - (length - 1), length - overlap * (length // 2)
    starts = np.flatnonzero((offsets >= 0) & (offsets % step == 0)) - (length - 1)
    return Frames(
        series.data, starts, positions[starts + length // 2], sfreq, size, length, overlap
    )


def expected_cross_spectra(model: VAR, size: int, overlap: bool = True) -> ComplexArray:
    """Compute a process's expected cross-spectra for these frames, as (frequencies, n, n)."""
    waves = _hann(size, overlap) * fft.rfft(np.eye(size), axis=0)
    waves -= waves.mean(axis=1, keepdims=True)
    lag_window = fft.ifft(np.abs(fft.fft(waves, 2 * size)) ** 2)[:, :size]
    lag_window[:, 0] /= 2
    one_side = np.tensordot(lag_window, model.autocovariance(size - 1), 1)
    return one_side + one_side.conj().mT


def bins_between(freqs: Array, low: float, high: float) -> NDArray[np.intp]:
    """Find the bins from ``low`` to ``high`` inclusive, allowing for rounded frequencies."""
    slack = 1e-9 * freqs[1]
    return np.flatnonzero((freqs >= low - slack) & (freqs <= high + slack))


def checked_bins(spectrum: Spectrum, low: float, high: float) -> np.ndarray:
    if len(bins := bins_between(spectrum.freqs, low, high)) < FEWEST_BINS:
        raise DataError(
            f"The spectrum has {len(bins)} frequencies from {low:g} to {high:g} Hz, and needs "
            f"{FEWEST_BINS}. Widen the band or the filters, or use longer segments."
        )
    return bins
