"""A look at a few windows of every recording and state, before anything is measured."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Recording
from dyncomplex.measures.phi.partitions import entropy_normaliser_is_valid
from dyncomplex.measures.window import WINDOW_FAILURES, split
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.windows import count_rows, cut_to_rows, matched_rows
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.screen.spectrum import spectrum_length, welch
from dyncomplex.stats.stationarity import assess_stationarity
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced
from dyncomplex.var.covariance import choose_shrinkage, covariance_of
from dyncomplex.var.fit import choose_ridge
from dyncomplex.var.moments import Moments
from dyncomplex.var.order import criterion_curves

_WINDOWS_PER_STATE = 8


@dataclass(frozen=True)
class PilotSettings:
    """What a pilot estimates; 0 or False leaves a quantity out."""

    subsets: tuple[tuple[int, ...], ...]
    max_order: int = 0
    ridge_at_order: int = 0
    unit_root: bool = False
    covariance: bool = False


@dataclass(frozen=True, eq=False)
class PilotEstimates:
    """A row for each surveyed window, with NaN where a quantity was left out or failed."""

    states: NDArray[np.str_]
    curves: Array  # (windows, criteria, orders), less each curve's value at order 0
    ridge: Array
    has_unit_root: Array
    shrinkage: Array
    entropy_valid: Array
    spectra: Array  # (windows, frequencies)


@dataclass(frozen=True)
class Pilot:
    estimates: tuple[PilotEstimates, ...]

    def by_state(self, quantity: str) -> dict[str, Array]:
        """Average a quantity in each state, with equal weight for every recording."""
        means = defaultdict(list)
        for estimates in self.estimates:
            rows = getattr(estimates, quantity)
            known = np.isfinite(rows.reshape(len(rows), -1)).all(axis=1)
            for state in dict.fromkeys(estimates.states[known]):
                means[str(state)].append(rows[known & (estimates.states == state)].mean(axis=0))
        return {state: np.mean(rows, axis=0) for state, rows in means.items()}

    def mean(self, quantity: str) -> Array | None:
        """The mean over states, so that the commonest state does not decide for the others."""
        means = list(self.by_state(quantity).values())
        return np.mean(means, axis=0) if means else None


def run_pilot(
    cohort: Cohort, recipe: Recipe, cleaning: Cleaning, settings: PilotSettings
) -> tuple[Cohort, Pilot]:
    """Survey a few windows of each state; whole recordings are first cut to their final length."""
    depth = cleaning.difference + max(settings.max_order, settings.ridge_at_order)
    n_rows = matched_rows(cohort, depth, recipe.windows.min_samples)
    work, skips_artefacts = {}, recipe.leaves_artefacts_out
    for entry in cohort.entries:
        clean = [span for span in entry.spans if not (span.artefacts and skips_artefacts)]
        picked = _pick_windows(clean or entry.spans, cleaning.filters.sfreq)
        windows = tuple(
            cut_to_rows(window, n_rows, depth)
            for window in picked
            if count_rows(window, depth) >= n_rows > 0
        )
        if windows:
            work[entry] = entry.task(survey_windows, windows, cleaning, settings)
    cohort, results = cohort.run_by_key(work, "Surveying")
    return cohort, Pilot(tuple(results.values()))


def _pick_windows(spans: Sequence[Span], sfreq: float) -> tuple[Span, ...]:
    by_state: dict[str, list[tuple[Span, int]]] = defaultdict(list)
    for span in spans:
        by_state[span.state] += [(span, index) for index in range(span.n_windows)]
    picked = [
        windows[index]
        for windows in by_state.values()
        for index in evenly_spaced(len(windows), _WINDOWS_PER_STATE)
    ]
    return tuple(span.window(index, sfreq) for span, index in picked)


def survey_windows(
    recording: Recording, windows: tuple[Span, ...], cleaning: Cleaning, settings: PilotSettings
) -> PilotEstimates:
    count, sfreq = len(windows), cleaning.filters.sfreq
    resolution = spectrum_length(sfreq)
    curves = np.full((count, 3, settings.max_order + 1), np.nan)
    ridge, has_unit_root, shrinkage, valid = np.full((4, count), np.nan)
    spectra = np.full((count, resolution // 2 + 1), np.nan)
    for index, window in enumerate(windows):
        (series,) = cleaning.windows(recording, window)
        if not series.data.any(axis=1).all():
            continue
        parts = split(series, settings.subsets)
        if series.n_samples >= resolution:
            spectra[index] = np.median(welch(series.data, sfreq, resolution), axis=0)
        # A window that fails here fails again when it is measured, and is reported then.
        with suppress(*WINDOW_FAILURES):
            if settings.max_order:
                curve = np.mean([criterion_curves(part, settings.max_order) for part in parts], 0)
                curves[index] = curve - curve[:, :1]
        with suppress(*WINDOW_FAILURES):
            if order := settings.ridge_at_order:
                ridge[index] = np.mean([np.log(choose_ridge(part, order)) for part in parts])
            if settings.unit_root:
                verdict = assess_stationarity(series, cleaning.linear_detrend)
                has_unit_root[index] = "unit_root" in verdict.reasons
            if settings.covariance:
                shrinkage[index] = np.mean([choose_shrinkage(part) for part in parts])
                covs = [covariance_of(Moments.of(part, (0,))) for part in parts]
                valid[index] = 0  # Stands if the covariance is singular.
                valid[index] = all(map(entropy_normaliser_is_valid, covs))
    states = np.array([window.state for window in windows])
    return PilotEstimates(states, curves, ridge, has_unit_root, shrinkage, valid, spectra)
