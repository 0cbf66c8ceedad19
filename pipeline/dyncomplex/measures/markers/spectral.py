"""Markers of each channel's Welch spectrum: its 1/f exponent, entropy, edge and band power."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dyncomplex.errors import DataError, RecipeError
from dyncomplex.measures.causality.bands import STANDARD_BANDS, Band, as_band
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.kernels.simd import WIDTH, broadcast, load, log_abs, store
from dyncomplex.measures.markers.base import (
    CHANNELS,
    by_channel,
    checked_series,
    series_of,
    shared_with_weights,
)
from dyncomplex.measures.markers.fourier import (
    FEWEST_BINS,
    Frames,
    Spectrum,
    bins_between,
    checked_bins,
    cut_frames,
    expected_cross_spectra,
)
from dyncomplex.measures.markers.splice import without_offsets
from dyncomplex.measures.markers.troughs import find_troughs
from dyncomplex.measures.options import Options, frame_samples
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, TimeSeries
from dyncomplex.utils.jit import kernel

_REFITS = 20
_EDGE_SHARE = 0.95
_PEAK_SPREADS = 3.0
_TINY = np.finfo(float).tiny

# For every marker that the power spectrum alone decides.
SPECTRAL_EXEMPTIONS = {
    "independent_null": "Phase surrogates keep each channel's power spectrum, and so its value.",
    "spectrum_control": "It is a function of the power spectrum, so matching spectra removes any "
    "difference by construction.",
}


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
    differ. The trough of a notch or band-stop filter is left out, if it is deeper than chance.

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
    spectrum = cut_frames(without_offsets(series), sfreq, size).spectrum()
    return exponent_of(spectrum, (low, high), find_troughs(spectrum.power, spectrum.noise))


def _exponent_in_run(spectrum: Spectrum, options: Options) -> Array:
    """One window is too short to show a notch, so all of a run's leave out the same bins."""
    is_stopped, leakage = np.zeros(len(spectrum.freqs), bool), spectrum.sfreq / spectrum.length
    for low, high in options.stopbands:
        is_stopped[bins_between(spectrum.freqs, low - leakage, high + leakage)] = True
    return exponent_of(spectrum, options.broadband, is_stopped)


def exponent_of(
    spectrum: Spectrum, band: tuple[float, float], is_stopped: np.ndarray | bool = False
) -> Array:
    bins = checked_bins(spectrum, max(band[0], spectrum.sfreq / spectrum.length), band[1])
    power = spectrum.power.take(bins, axis=1)
    kept = 1.0 - np.broadcast_to(is_stopped, spectrum.power.shape).take(bins, axis=1)
    if kept.sum(axis=1).min() < FEWEST_BINS:
        raise DataError(
            f"Notch or band-stop filters leave too few frequencies from {band[0]:g} to {band[1]:g} "
            "Hz for an exponent. Widen the band, or use fewer notches."
        )
    if not power.all():
        channel = int(np.argmin(power.min(axis=1)))
        raise DataError(f"Channel {channel} has no power at some frequencies. Remove it.")
    return -_slopes_under_peaks(np.log(spectrum.freqs[bins]), np.log(power), kept, spectrum.noise)


@kernel
def _slopes_under_peaks(x: Array, rows: Array, kept: Array, noise: float) -> Array:
    """Fit a robust line to each row, with Tukey's weights for the points above the line only.

    The residuals below the line set the weights' scale. That is at least the spectrum's ``noise``,
    or a line through few points would reject all but two. Only points with 1 in ``kept`` count.
    """
    slopes, weights = np.empty(len(rows)), np.empty(len(x))
    for row in range(len(rows)):
        y = rows[row]
        weights[:] = kept[row]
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
                below += kept[row, k] * min(y[k] - offset - slope * x[k], 0.0) ** 2
            # Half of the weight lies below the line. The last floor is for a perfect fit.
            per_reach = 1 / (_PEAK_SPREADS * max(np.sqrt(2 * below / total), noise, 1e-9))
            for k in range(len(x)):
                height = min(max(y[k] - offset - slope * x[k], 0.0) * per_reach, 1.0)
                weights[k] = kept[row, k] * (1 - height * height) ** 2
            slopes[row] = slope
    return slopes


def _entropy(spectrum: Spectrum, options: Options) -> Array:
    bins = checked_bins(spectrum, *options.intact)
    # One-sided: the two ends have no negative frequency to fold in.
    sides = np.zeros(spectrum.power.shape[1])
    sides[bins] = np.where(2 * bins % spectrum.size, 2.0, 1)
    power = np.ascontiguousarray(spectrum.power)
    return _shannon_entropies(power, sides, _totals(power @ sides)) / np.log(len(bins))


@kernel
def _shannon_entropies(power: Array, sides: Array, totals: Array) -> Array:
    """NumPy's logarithms would take a third as long as the Fourier transforms."""
    n_rows = -(-len(sides) // WIDTH)
    shares, sums = np.ones(n_rows * WIDTH), np.empty(WIDTH)
    entropies = np.empty(len(power))
    for channel in range(len(power)):
        own, scale, total = power[channel], 1 / totals[channel], broadcast(0.0)
        for freq in range(len(sides)):
            shares[freq] = own[freq] * sides[freq] * scale + _TINY
        for row in range(n_rows):
            total = total - load(shares, row) * log_abs(load(shares, row))
        store(sums, 0, total)
        entropies[channel] = sums.sum()
    return entropies


def _share(band: tuple[float, float], spectrum: Spectrum, options: Options) -> Array:
    """Compute a band's share of the power. A bin across an edge counts by its part inside."""
    reach = spectrum.sfreq / spectrum.size / 2

    def power(low: float, high: float) -> Array:
        lower, upper = (np.clip(spectrum.freqs + edge, low, high) for edge in (-reach, reach))
        return spectrum.power @ (upper - lower)

    return power(*np.clip(band, *options.intact)) / _totals(power(*options.intact))


def _edge(spectrum: Spectrum, options: Options) -> Array:
    """Each bin's power is taken to be spread evenly over its width, as in `_share`."""
    reach = spectrum.sfreq / spectrum.size / 2
    edges = np.clip(np.append(spectrum.freqs - reach, spectrum.freqs[-1] + reach), *options.intact)
    below = np.pad((spectrum.power * np.diff(edges)).cumsum(axis=1), ((0, 0), (1, 0)))
    shares = below / _totals(below[:, -1:])
    return np.array([np.interp(_EDGE_SHARE, row, edges) for row in shares])


def _totals(power: Array) -> Array:
    if not power.all():
        raise DataError(f"Channel {int(np.argmin(power))} has no power inside the filters.")
    return power


def _frames_of(window: Window) -> Frames:
    return cut_frames(series_of(window), window.sfreq, frame_samples(window.sfreq))


def _welch(window: Window) -> Spectrum:
    frames, weights = shared_with_weights(window, _frames_of)
    return frames.spectrum(weights)


def _expected_welch(window: Window) -> Spectrum:
    size = frame_samples(window.sfreq)
    power = np.diagonal(expected_cross_spectra(window.model, size), 0, 1, 2).real.T
    return Spectrum(power, window.sfreq, size, size)


Summary = Callable[[Spectrum, Options], Array]


def _of_samples(summarise: Summary, window: Window) -> Array:
    return summarise(window.shared(_welch), window.options)


def _of_process(summarise: Summary, window: Window) -> Array:
    return summarise(window.shared(_expected_welch), window.options)


def _spectral_marker(name: str, label: str, summarise: Summary, **declared: object) -> Measure:
    limit = partial(_of_process, summarise)
    declare = by_channel(
        name, label, limit, exempt=SPECTRAL_EXEMPTIONS, weighs_samples=True, **declared
    )
    return declare(partial(_of_samples, summarise))


def _band_columns(measure: Measure, options: Options) -> list[Measure]:
    """Declare a column for each band, but none for the whole spectrum, whose share is 1."""
    low, high = options.intact
    usual = {
        name: band
        for name, band in STANDARD_BANDS.items()
        if band[1] <= options.sfreq / 2 and band[0] < high and band[1] > low
    }
    bands, left = options.bands or usual, f"the {low:g} to {high:g} Hz that the data hold"
    if not bands:
        raise RecipeError(
            f"None of the usual EEG bands lies in {left}. Give band_power your own in "
            "`measures.bands`, such as { slow = [0.01, 0.1] }."
        )
    for name in (name for name, band in bands.items() if band[0] >= high or band[1] <= low):
        raise RecipeError(f"The band {name!r} lies outside {left}. Change it, or the filters.")
    edges = (
        f"{name} {max(band[0], low):.3g} to {min(band[1], high):.3g} Hz"
        for name, band in bands.items()
    )
    phrase = f"relative band power ({', '.join(edges)}; as shares of {low:.3g} to {high:.3g} Hz)"
    measure = replace(measure, phrase=phrase)
    shares = {name: partial(_share, band) for name, band in bands.items()}
    return [
        CHANNELS.in_band(measure, name, partial(_of_samples, share), partial(_of_process, share))
        for name, share in shares.items()
    ]


EXPONENT = _spectral_marker(
    "spectral_exponent",
    "Spectral exponent",
    _exponent_in_run,
    phrase="the spectral exponent (from {options.broadband[0]:.3g} to {options.broadband[1]:.3g} "
    "Hz, by a robust line that passes over peaks)",
    citation="Donoghue et al., 2020",
    definition="Minus the slope of log power on log frequency from 1 to 40 Hz, passing over peaks",
    meaning="How steeply power falls with frequency. It separates sleep and anaesthesia from "
    "waking well, so a measure that follows it closely adds little. Muscle flattens it, and a "
    "spectrum that bends has no one exponent.",
    value_range="any",
    options={"stopbands"},
    resampling="spread",
)
_SPECTRAL_ENTROPY = _spectral_marker(
    "spectral_entropy",
    "Spectral entropy",
    _entropy,
    phrase="spectral entropy (from {options.intact[0]:.3g} to {options.intact[1]:.3g} Hz)",
    citation="Inouye et al., 1991",
    definition="The entropy of the power spectrum scaled to sum to 1, over the log of the number "
    "of frequencies",
    meaning="How evenly power is spread over frequencies. It says nothing beyond the spectrum, "
    "and changes with the filters and the sampling rate.",
    value_range="0 to 1",
)
_SPECTRAL_EDGE = _spectral_marker(
    "spectral_edge",
    "Spectral edge",
    _edge,
    unit="Hz",
    phrase="the spectral edge (95% of the power from {options.intact[0]:.3g} to "
    "{options.intact[1]:.3g} Hz)",
    citation="Rampil, 1998",
    definition="The frequency below which 95% of the power inside the filters lies",
    meaning="The frequency below which 95% of the power lies. It falls as anaesthesia deepens, and "
    "can rise again in suppression. Muscle raises it. Monitors commonly end their band at 30 Hz, "
    "which a low-pass filter can match.",
    value_range="the passband",
)
_BAND_POWER = _spectral_marker(
    "band_power",
    "Relative power",
    partial(_share, (0.0, np.inf)),
    citation="Welch, 1967",
    definition="A band's share of the power; a column for each band, such as `band_power_alpha`",
    meaning="The share of a channel's power that lies in the band. Shares compete: more slow "
    "activity lowers every other band's, though its power is unchanged.",
    value_range="0 to 1",
    options={"bands"},
    variants=_band_columns,
)
