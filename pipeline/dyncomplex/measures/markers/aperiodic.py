"""The slope of a power spectrum's aperiodic part, by a line that passes over its peaks."""

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bands import Band, as_band
from dyncomplex.measures.markers.frames import Spectrum, cut_frames, enough_bins
from dyncomplex.measures.markers.samples import checked_series
from dyncomplex.measures.options import frame_samples
from dyncomplex.utils.arrays import Array, TimeSeries
from dyncomplex.utils.jit import kernel

_REFITS = 20
_PEAK_SPREADS = 3.0


def spectral_exponent(data: TimeSeries, sfreq: float, band: Band = (1, 40)) -> Array:
    r"""Compute the exponent of each channel's aperiodic (1/f) spectrum, passing over its peaks.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No frame of the spectrum crosses a join; up to 5 Hz, segments are spliced.
    sfreq : float
        The sampling rate in Hz.
    band : (float, float)
        The range to fit in Hz, with both edges. Keep it inside the recording's filters.
        Frequencies of less than one cycle in a frame are left out.

    Returns
    -------
    exponent : ndarray, shape (channels,)
        Positive for a falling spectrum: 0 for white noise, 1 for pink and about 2 for brown.

    See Also
    --------
    lempel_ziv

    Notes
    -----
    The model is the fixed mode of Donoghue et al. [1]_, with no knee:

    .. math:: \ln P(f) = b - \chi \ln f + \mathrm{peaks}

    P is Welch's estimate from Hann frames of 2 s (64 s up to 5 Hz), or two cycles of the lower
    edge if that is longer, or what the segments allow. Peaks are not modelled as in specparam.
    The line is refitted with less weight for what lies above it, and none beyond three times the
    spread of what lies below. A spectrum that bends has no one exponent, and the two methods then
    differ.

    References
    ----------
    .. [1] Donoghue T et al. (2020). Parameterizing neural power spectra into periodic and aperiodic
       components. Nature Neuroscience 23, 1655-1665.

    Examples
    --------
    A random walk under a strong rhythm:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> walk = np.random.default_rng(0).standard_normal(60_000).cumsum()
    >>> rhythm = 30 * np.sin(2 * np.pi * 6 * np.arange(60_000) / 500)
    >>> dc.spectral_exponent([walk + rhythm], sfreq=500).round(1)
    array([2.])
    """
    as_band(band, sfreq)
    low, high = map(float, band)
    if low <= 0:
        raise DataError(f"band must start above 0 Hz, which has no logarithm; got {band!r}.")
    series = checked_series(data)
    size = max(frame_samples(sfreq), min(round(2 * sfreq / low), series.n_samples))
    return exponent_of(cut_frames(series, sfreq, size).spectrum(), (low, high))


def exponent_of(spectrum: Spectrum, band: tuple[float, float]) -> Array:
    bins = enough_bins(spectrum, max(band[0], spectrum.sfreq / spectrum.length), band[1])
    power = spectrum.power.take(bins, axis=1)
    if not power.all():
        channel = int(np.argmin(power.min(axis=1)))
        raise DataError(f"Channel {channel} has no power at some frequencies. Remove it.")
    return -_slopes_under_peaks(np.log(spectrum.freqs[bins]), np.log(power), spectrum.noise)


@kernel
def _slopes_under_peaks(x: Array, rows: Array, noise: float) -> Array:
    """Least squares with Tukey's weights above the line only, scaled by the residuals below it.

    That scale is at least the spectrum's ``noise``, or a line through few points would shed all but
    two.
    """
    slopes, weights = np.empty(len(rows)), np.empty(len(x))
    for row in range(len(rows)):
        y = rows[row]
        weights[:] = 1.0
        for _ in range(_REFITS):
            total = sum_x = sum_y = sum_xx = sum_xy = 0.0
            for k in range(len(x)):
                total += weights[k]
                sum_x += weights[k] * x[k]
                sum_y += weights[k] * y[k]
                sum_xx += weights[k] * x[k] * x[k]
                sum_xy += weights[k] * x[k] * y[k]
            slope = (total * sum_xy - sum_x * sum_y) / (total * sum_xx - sum_x * sum_x)
            offset, below = (sum_y - slope * sum_x) / total, 0.0
            for k in range(len(x)):
                below += min(y[k] - offset - slope * x[k], 0.0) ** 2
            # Half of the weight lies below the line. The last floor is for a perfect fit.
            per_reach = 1 / (_PEAK_SPREADS * max(np.sqrt(2 * below / total), noise, 1e-9))
            for k in range(len(x)):
                height = min(max(y[k] - offset - slope * x[k], 0.0) * per_reach, 1.0)
                weights[k] = (1 - height * height) ** 2
            slopes[row] = slope
    return slopes
