"""Regressing out the confounds of fMRI, jointly with the trend and the filters.

A confound's weight must be fitted on what is left after every other step. Otherwise a drift that
it shares with the regions sets the weight, a later step removes the drift, and the confound's own
noise stays in every region (Lindquist et al. 2019). So, as in `nilearn.signal.clean`, regions and
confounds are detrended and filtered alike before the fit.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Recording
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.stretches import find_bad_runs, runs_of
from dyncomplex.utils.arrays import Array

# A share of a series' spread below which what is left of it is rounding error.
_NOTHING_LEFT = 1e-10

Volumes = tuple[int, ...]  # Those to which something is fitted. If there are none, all are used.


def without_confounds(
    recording: Recording, filters: Filters, linear: bool, difference: int = 0, fitted: Volumes = ()
) -> Recording:
    """The recording less its trend and weighted confounds, still to be filtered and differenced.

    Those steps are linear, so taking them afterwards gives the residuals of the joint fit.
    """
    if recording.confounds is None:
        return recording
    return _regress(recording, filters, linear, difference, fitted)


@lru_cache(maxsize=2)  # Every window of a recording asks for the same fit.
def _regress(
    recording: Recording, filters: Filters, linear: bool, difference: int, fitted: Volumes
) -> Recording:
    confounds = np.asarray(recording.confounds)
    data = recording.read(0, recording.n_samples)
    residuals = np.full_like(data, np.nan)
    patterns, groups = np.unique(usable_volumes(recording), axis=0, return_inverse=True)
    for group, used in enumerate(patterns):
        if used.sum() <= len(confounds) + 2:
            continue
        rows = np.flatnonzero(groups.ravel() == group)
        series = np.vstack([data[rows], confounds])
        spread = series[: len(rows), used].std(axis=1)
        trend = _trend(np.flatnonzero(used), linear)
        series[:, used] -= _weights(series[:, used], trend) @ trend
        cleaned, times = _filtered(_with_samples(recording, series), used, filters, difference)
        if fitted:
            is_fitted = np.isin(np.round(times / float(filters.ratio(recording.sfreq))), fitted)
            cleaned, times = cleaned[:, is_fitted], times[is_fitted]
        if not len(times):
            continue
        design = np.vstack([cleaned[len(rows) :], _trend(times, linear)])
        weights = _weights(cleaned[: len(rows)], design)[:, : len(confounds)]
        left = series[: len(rows), used] - weights @ series[len(rows) :, used]
        left[left.std(axis=1) <= _NOTHING_LEFT * spread] = 0
        residuals[np.ix_(rows, used)] = left
    return _with_samples(recording, residuals)


def usable_volumes(recording: Recording) -> NDArray[np.bool_]:
    """For each region and volume, whether it is uncensored, finite and not flat."""
    usable = np.zeros((len(recording.channels), recording.n_samples), bool)
    for segment in recording.segments:
        usable[:, segment.start : segment.stop] = True
    for channel, start, stop in find_bad_runs(recording):
        usable[channel, start:stop] = False
    return usable


def _with_samples(recording: Recording, data: Array) -> Recording:
    return replace(recording, confounds=None, _fetch=lambda start, stop: data[:, start:stop].copy())


def _filtered(
    recording: Recording, used: NDArray[np.bool_], filters: Filters, difference: int
) -> tuple[Array, Array]:
    """Every row as the windows will see it, with its stretches joined; and the samples' times."""
    rows = list(range(len(recording.read(0, 1))))
    ratio = filters.ratio(recording.sfreq)
    parts, times = [], []
    for segment in recording.segments:
        for start, stop in (runs_of(used[segment.start : segment.stop]) + segment.start).tolist():
            piece = Piece(start, stop, 0, int((stop - start) * ratio))
            if piece.length > difference:
                parts.append(np.diff(filters.apply(recording, piece, rows), difference))
                times.append(start * float(ratio) + np.arange(difference, piece.length))
    return np.hstack([np.empty((len(rows), 0)), *parts]), np.hstack([np.empty(0), *times])


def _trend(times: np.ndarray, linear: bool) -> Array:
    ramp = (times - times.mean()) / (times.std() or 1.0)
    return np.vstack([np.ones(len(times)), ramp] if linear else [np.ones(len(times))])


def _weights(series: Array, design: Array) -> Array:
    return np.asarray(np.linalg.lstsq(design.T, series.T, rcond=_NOTHING_LEFT)[0].T, float)
