"""Blind deconvolution of the haemodynamic response, after Wu et al. (2013).

Each large peak of a region's signal is taken for the response to a brief neural event some seconds
earlier. The response that best explains the signal by those events is then divided out of it.

Every task of a run cleans its own samples, so this must be quick. It therefore fits all regions at
once, where the rsHRF package fits them one by one and takes twenty times as long.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from dyncomplex.io.recording import Recording
from dyncomplex.stages.preprocess.confounds import Volumes, usable_volumes
from dyncomplex.utils.arrays import Array

LEAST_SECONDS = 120.0  # Of a run, so that it holds several events.
LONGEST_TR = 4.0
_BAND = (0.01, 0.08)  # Hz, in which events are sought and the response is fitted.
_RESPONSE_SECONDS = 24.0
_SECONDS_TO_PEAK = (4.0, 8.0)
_STEPS_PER_VOLUME = 3  # Of the search for an event's time.
_THRESHOLD = 1.0  # Standard deviations.
_NOISE = 0.1  # The Wiener filter's, as a share of the response's mean power.


@lru_cache(maxsize=2)  # Every window of a recording asks for the same.
def deconvolved(recording: Recording, fitted: Volumes = ()) -> Recording:
    """Each run has its own responses. Volumes that cannot be used are bridged, and stay unused."""
    data, usable = recording.read(0, recording.n_samples), usable_volumes(recording)
    for run in recording.runs:
        series, known = data[:, run.start : run.stop], usable[:, run.start : run.stop]
        counted = np.isin(np.arange(run.start, run.stop), fitted)
        if counted.sum() < LEAST_SECONDS * recording.sfreq:  # Too few to show the response.
            counted[:] = True
        rows = np.flatnonzero(known.sum(axis=1) > 2)
        if rows.size:
            bold = np.array([_bridged(series[row], known[row]) for row in rows])
            responses = estimate_responses(bold, known[rows] & counted, 1 / recording.sfreq)
            series[rows] = np.where(known[rows], _divide_out(bold, responses), np.nan)
    return replace(recording, _fetch=lambda start, stop: data[:, start:stop].copy())


def _bridged(series: Array, known: NDArray[np.bool_]) -> Array:
    """Without its trend, and with straight lines across the gaps."""
    times = np.flatnonzero(known)
    detrended = series[known] - np.polyval(np.polyfit(times, series[known], 1), times)
    return np.interp(np.arange(len(series)), times, detrended)


def estimate_responses(bold: Array, known: NDArray[np.bool_], tr: float) -> Array:
    """Each region's response to one event, at the times of the volumes from that event on."""
    n_volumes, terms = bold.shape[1], fft.dct(bold)
    frequencies = np.arange(n_volumes) / (2 * n_volumes * tr)
    slow = fft.idct(terms * ((frequencies >= _BAND[0]) & (frequencies < _BAND[1])))
    events, step = _peaks(slow, known, 1 if tr <= 2 else 2), tr / _STEPS_PER_VOLUME
    delays = step * np.arange(_SECONDS_TO_PEAK[0] // step, _SECONDS_TO_PEAK[1] // step + 1)
    # For each volume, the events from `reach` volumes later to as many earlier.
    reach = int(_RESPONSE_SECONDS / tr)
    nearby = sliding_window_view(np.pad(events, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1)
    since_peak = tr * np.arange(reach, -reach - 1, -1)
    fits = [_fit(slow, nearby @ _basis(since_peak + delay), known) for delay in delays]
    errors, weights = map(np.array, zip(*fits, strict=True))
    best = weights[errors.argmin(axis=0), np.arange(len(bold))]
    return best @ _basis(tr * np.arange(reach + 1, dtype=float)).T


def _peaks(slow: Array, known: NDArray[np.bool_], width: int) -> Array:
    """1 where a usable volume is above the threshold and above its neighbours."""
    usable = np.where(known, slow, np.nan)
    high = np.nanmean(usable, axis=1) + _THRESHOLD * np.nanstd(usable, axis=1)
    padded = np.pad(slow, ((0, 0), (width, width)), constant_values=np.inf)
    is_peak = sliding_window_view(padded, 2 * width + 1, axis=1).argmax(axis=2) == width
    return 1.0 * (is_peak & (usable > high[:, None]))


def _basis(seconds: Array) -> Array:
    """The canonical response of two gamma densities, and its changes with delay and width."""

    def gamma(times: Array, mean: float, scale: float = 1.0) -> Array:
        x, shape = times.clip(0) / scale, mean / scale
        return x ** (shape - 1) * np.exp(-x) / special.gamma(shape) / scale

    def response(delay: float = 0.0, width: float = 1.0) -> Array:
        return gamma(seconds - delay, 6, width) - gamma(seconds - delay, 16) / 6

    changes = response() - response(delay=1), (response() - response(width=1.01)) / 0.01
    return np.column_stack([response(), *changes]) * (seconds <= _RESPONSE_SECONDS)[:, None]


def _fit(series: Array, design: Array, known: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Regress each region on its own design, with AR(1) errors. Return the error and weights."""
    design = np.dstack([design, np.ones(series.shape)])
    counted, memory = known[:, 1:] & known[:, :-1], np.zeros((len(series), 1))
    for _ in range(3):  # Cochrane and Orcutt's iteration.
        x = (design[:, 1:] - memory[..., None] * design[:, :-1]) * counted[..., None]
        y = (series[:, 1:] - memory * series[:, :-1]) * counted
        weights = np.linalg.pinv(x.mT @ x, hermitian=True) @ (x.mT @ y[..., None])
        left = series - (design @ weights)[..., 0]
        now, before = left[:, 1:] * counted, left[:, :-1] * counted
        memory = (np.vecdot(now, before) / np.maximum(np.vecdot(before, before), 1e-300))[:, None]
    return ((now - memory * before) ** 2).sum(axis=1), weights[:, :-1, 0]


def _divide_out(bold: Array, responses: Array) -> Array:
    """A Wiener filter. The mirror image keeps the run's end from wrapping round to its start."""
    mirrored = np.hstack([bold, bold[:, ::-1]])
    gain = fft.rfft(responses, mirrored.shape[1])
    floor = np.maximum(_NOISE * (responses**2).sum(axis=1, keepdims=True), 1e-300)
    inverse = gain.conj() / (np.abs(gain) ** 2 + floor)
    return fft.irfft(fft.rfft(mirrored) * inverse, mirrored.shape[1])[:, : bold.shape[1]]
