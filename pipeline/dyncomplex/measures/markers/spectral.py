"""The markers that summarise each channel's Welch spectrum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from dyncomplex.errors import DataError, RecipeError
from dyncomplex.measures.causality.bands import STANDARD_BANDS
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.aperiodic import exponent_of
from dyncomplex.measures.markers.declare import CHANNELS, by_channel
from dyncomplex.measures.markers.frames import (
    Frames,
    Spectrum,
    cut_frames,
    enough_bins,
    expected_products,
)
from dyncomplex.measures.markers.samples import series_of, unweighted
from dyncomplex.measures.options import Options, frame_samples
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array

# For every marker that the power spectrum alone decides.
SPECTRAL = {
    "independent_null": "Phase surrogates keep each channel's power spectrum, and so its value.",
    "spectrum_control": "It is a function of the power spectrum, so matching spectra removes any "
    "difference by construction.",
}


def _entropy(spectrum: Spectrum, options: Options) -> Array:
    bins = enough_bins(spectrum, *options.intact)
    # One-sided: the two ends have no negative frequency to fold in.
    power = spectrum.power[:, bins] * np.where(2 * bins % spectrum.size, 2, 1)
    return special.entr(power / _totals(power.sum(axis=1))[:, None]).sum(axis=1) / np.log(len(bins))


def _share(band: tuple[float, float], spectrum: Spectrum, options: Options) -> Array:
    """A bin that straddles an edge counts by the part of it that lies inside."""
    reach = spectrum.sfreq / spectrum.size / 2

    def power(low: float, high: float) -> Array:
        lower, upper = (np.clip(spectrum.freqs + each, low, high) for each in (-reach, reach))
        return spectrum.power @ (upper - lower)

    return power(*np.clip(band, *options.intact)) / _totals(power(*options.intact))


def _totals(power: Array) -> Array:
    if not power.all():
        raise DataError(f"Channel {int(np.argmin(power))} has no power inside the filters.")
    return power


def _frames_of(window: Window) -> Frames:
    return cut_frames(series_of(window), window.sfreq, frame_samples(window.sfreq))


def _welch(window: Window) -> Spectrum:
    frames, weights = unweighted(window, _frames_of)
    return frames.spectrum(weights)


def _expected_welch(window: Window) -> Spectrum:
    size = frame_samples(window.sfreq)
    power = np.diagonal(expected_products(window.model, size), 0, 1, 2).real.T
    return Spectrum(power, window.sfreq, size, size)


Summary = Callable[[Spectrum, Options], Array]


def _of_samples(summarise: Summary, window: Window) -> Array:
    return summarise(window.shared(_welch), window.options)


def _of_process(summarise: Summary, window: Window) -> Array:
    return summarise(window.shared(_expected_welch), window.options)


def _spectral_marker(name: str, label: str, summarise: Summary, **declared: object) -> Measure:
    limit = partial(_of_process, summarise)
    declare = by_channel(name, label, limit, exempt=SPECTRAL, weighs_samples=True, **declared)
    return declare(partial(_of_samples, summarise))


def _band_columns(measure: Measure, options: Options) -> list[Measure]:
    """The bands take the measure's place: their total would be 1."""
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
    lambda spectrum, options: exponent_of(spectrum, options.broadband),
    phrase="the spectral exponent (from {options.broadband[0]:.3g} to {options.broadband[1]:.3g} "
    "Hz, by a robust line that passes over peaks)",
    citation="Donoghue et al., 2020",
    definition="Minus the slope of log power on log frequency from 1 to 40 Hz, passing over peaks",
    meaning="How steeply power falls with frequency. It separates sleep and anaesthesia from "
    "waking well, so a measure that follows it closely adds little. Muscle flattens it, and a "
    "spectrum that bends has no one exponent.",
    value_range="any",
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
