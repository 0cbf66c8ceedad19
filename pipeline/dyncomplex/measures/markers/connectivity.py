"""The usual measures of connectivity between pairs: weighted phase lag index, and correlation."""

from functools import partial

import numpy as np
from scipy import fft

from dyncomplex.errors import DataError, RecipeError
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.base import PAIRS, by_pair, series_of, shared_with_weights
from dyncomplex.measures.markers.fourier import (
    Frames,
    bins_between,
    cut_frames,
    expected_cross_spectra,
)
from dyncomplex.measures.options import Options, frame_samples
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, ComplexArray, to_correlation
from dyncomplex.utils.jit import kernel
from dyncomplex.var.covariance import covariance_of

# Imaginary parts this far below the real ones are rounding, as between copies of one channel.
_ROUNDING = 1e-12


@kernel
def debiased_wpli(transforms: ComplexArray, weights: Array) -> Array:
    r"""Average the index over frequencies, from transforms shaped (channels, frequencies, frames).

    With I the imaginary part of a frame's cross-spectrum, Vinck et al. (2011) estimate the square
    of :math:`|E I| / E|I|` by :math:`\sum_{j \ne k} I_j I_k / \sum_{j \ne k} |I_j I_k|`.
    """
    n, n_freqs, n_frames = transforms.shape
    index = np.zeros((n, n))
    for i in range(n):
        for j in range(i):
            total = 0.0
            for freq in range(n_freqs):
                signed = absolute = squares = real = 0.0
                for frame in range(n_frames):
                    cross = transforms[i, freq, frame] * np.conj(transforms[j, freq, frame])
                    lagged = weights[frame] * cross.imag
                    signed += lagged
                    absolute += abs(lagged)
                    squares += lagged * lagged
                    real += abs(cross.real)
                pairs = absolute * absolute - squares
                if absolute > _ROUNDING * real and pairs > _ROUNDING * squares:
                    total += (signed * signed - squares) / pairs
            index[i, j] = index[j, i] = total / n_freqs
    return index


def _bins(band: tuple[float, float], options: Options) -> np.ndarray:
    """Find a band's frequency bins, without 0 Hz and the Nyquist frequency, which have no phase."""
    size = frame_samples(options.sfreq)
    bins = bins_between(fft.rfftfreq(size, 1 / options.sfreq), *band)
    if not len(bins := bins[2 * bins % size > 0]):
        raise RecipeError(
            f"wpli has frequencies {options.sfreq / size:.3g} Hz apart, and none from {band[0]:g} "
            f"to {band[1]:g} Hz. Widen the band."
        )
    return bins


def _epochs_of(window: Window) -> Frames:
    """Cut frames without overlap, since overlapping frames share noise and bias the index."""
    frames = cut_frames(series_of(window), window.sfreq, frame_samples(window.sfreq), False)
    if len(frames.centres) < 2:
        raise DataError("wpli needs at least 2 unbroken frames. Use longer windows.")
    return frames


def _in_band(band: tuple[float, float], window: Window) -> Array:
    frames, weights = shared_with_weights(window, _epochs_of)
    transforms = frames.transforms.mT[:, _bins(band, window.options)]
    return debiased_wpli(np.ascontiguousarray(transforms), frames.weights(weights))


def _gaussian(band: tuple[float, float], window: Window) -> Array:
    """Compute a Gaussian process's index from its coherency.

    The imaginary cross-spectrum is a difference of two exponential variables, whose means the
    coherency gives.
    """
    cross = expected_cross_spectra(window.model, frame_samples(window.sfreq), False)
    cross = cross[_bins(band, window.options)]
    power = np.diagonal(cross, 0, 1, 2).real
    free = np.maximum(power[:, :, None] * power[:, None] - cross.real**2, np.finfo(float).tiny)
    ratio = cross.imag**2 / free
    return (4 * ratio / (1 + ratio) ** 2).mean(axis=0)


def _with_bands(measure: Measure, options: Options) -> list[Measure]:
    for band in (options.broadband, *options.bands.values()):
        _bins(band, options)  # Refuses it before any window is read.
    return [measure] + [
        PAIRS.in_band(measure, name, partial(_in_band, band), partial(_gaussian, band))
        for name, band in options.bands.items()
    ]


@by_pair(
    "wpli",
    "Weighted phase lag index",
    limit=lambda window: _gaussian(window.options.broadband, window),
    phrase="the debiased squared weighted phase lag index (from {options.broadband[0]:.3g} to "
    "{options.broadband[1]:.3g} Hz)",
    citation="Vinck et al., 2011",
    definition="The debiased estimate of the squared weighted phase lag index, averaged from 1 to "
    "40 Hz; `bands` adds columns",
    meaning="How steadily one channel's phase leads another's. Volume conduction of independent "
    "sources gives none, and neither does true coupling at zero lag. Noise lowers it, so it "
    "rises with a rhythm's power even if coupling is unchanged. It falls short in windows of few "
    "frames, so compare only equal lengths.",
    value_range="-1 to 1",
    signed=False,
    resampling="jumps",  # Imaginary parts change sign.
    weighs_samples=True,
    options={"bands"},
    variants=_with_bands,
    exempt={
        "spectrum_control": "Matching spectra scales each frequency and keeps its phase, which "
        "leaves the index at that frequency unchanged.",
        "mixing_control": "Mixing of independent sources gives it no value to subtract.",
    },
    cost=lambda options: Cost("wpli", flops_per_sample=10 * options.size**2),
)
def _wpli(window: Window) -> Array:
    return _in_band(window.options.broadband, window)


@by_pair(
    "correlation",
    "Mean correlation",
    citation="Biswal et al., 1995",
    definition="Pearson's correlation at zero lag, with its sign",
    meaning="Ordinary functional connectivity, as a baseline for the other measures. Anything that "
    "the channels share raises it, such as volume conduction, motion or breathing.",
    value_range="-1 to 1",
    needs={"covariance"},
)
def _correlation(window: Window) -> Array:
    return to_correlation(covariance_of(window.moments((0,))))
