"""The band powers and spectral exponent of every window, which decoding sets measures against."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dyncomplex.inference.values import Layer, TimeCourse, Values
from dyncomplex.io.recording import Recording
from dyncomplex.measures.causality.bands import STANDARD_BANDS
from dyncomplex.measures.options import Options
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.measures.window import WINDOW_FAILURES, sample_windows
from dyncomplex.stages.estimate.values import Measurements
from dyncomplex.stages.plan.filters import find_stopbands
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_FEWEST_USUAL_BANDS, _N_OTHER_BANDS = 3, 4
_LEAST_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Power:
    """Means over channels: of the logarithm of each band's share, and then of the exponent."""

    features: Array  # (windows, bands + 1)


def measure_band_power(
    recording: Recording, span: Span, cleaning: Cleaning, options: Options
) -> Power:
    *bands, exponent = options.columns
    features = np.full((span.n_windows, len(options.columns)), np.nan)
    for row, series in zip(features, cleaning.windows(recording, span), strict=True):
        parts = sample_windows(series, options)
        row[-1] = exponent.value_or_nan(parts)
        with suppress(*WINDOW_FAILURES):
            shares = [band.profiles[0].compute(parts[0]) for band in bands]
            row[:-1] = np.log(np.maximum(shares, _LEAST_SHARE)).mean(axis=1)
    return Power(features)


def _choose_bands(options: Options) -> list[tuple[float, float]]:
    """The usual EEG bands, or bands of equal ratios at rates as slow as fMRI's."""
    low, high = options.intact
    usual = [
        (max(a, low), min(b, high)) for a, b in STANDARD_BANDS.values() if a < high and b > low
    ]
    if len(usual) >= _FEWEST_USUAL_BANDS:
        return usual
    return list(pairwise(np.geomspace(*options.broadband, _N_OTHER_BANDS + 1).tolist()))


def power_values(run: Measurements) -> Values:
    """With the rows and windows of the main layer. A feature that no window has is left out."""
    plan, bands = run.plan, _choose_bands(run.plan.options)
    options = Options(
        (BUILT_IN["band_power"], BUILT_IN["spectral_exponent"]),
        plan.options.channels,
        plan.options.sfreq,
        passband=plan.options.passband,
        stopbands=tuple(find_stopbands(plan.cohort, plan.cleaning.filters)),
        bands={str(number): band for number, band in enumerate(bands)},
    )
    by_row = [recorded.windows(bool) for recorded in run.recordings]
    tasks = {
        part: part.entry.task(measure_band_power, part.span, plan.cleaning, options)
        for windows in by_row
        for part, _ in windows
    }
    _, measured = plan.cohort.run_by_key(tasks, "Measuring band power")
    names = np.array([*(f"{low:.3g} to {high:.3g} Hz" for low, high in bands), "exponent"])
    unknown = np.full(len(names), np.nan)
    features = [
        np.reshape(
            [measured[part].features[at] if part in measured else unknown for part, at in windows],
            (-1, len(names)),
        )
        for windows in by_row
    ]
    is_known = np.isfinite(np.concatenate(features)).any(axis=0)
    features, main = [own[:, is_known] for own in features], run.values.main
    courses = tuple(
        TimeCourse(course.onset, own, *np.zeros((3, *own.shape)))
        for course, own in zip(main.courses, features, strict=False)
    )
    layer = Layer.of(main.rows, [known_mean(own) for own in features])
    return Values.of(names[is_known], replace(layer, courses=courses))
