"""The suppression ratio: the share of time in which the EEG is nearly flat (Rampil 1998)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError
from dyncomplex.measures.markers.base import SINGLE_CHANNEL_EXEMPTIONS, marker, shared_with_weights
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.utils.arrays import Array
from dyncomplex.var.series import Series

LEAST_SECONDS, QUIET_MICROVOLTS = 0.5, 5.0
# An electrode on the scalp spans more than this many steps of rounding in half a second. That limit
# is kept between these microvolts, for samples that are not rounded, or only coarsely.
_DETACHED_STEPS, _DETACHED_MICROVOLTS = 4.5, (0.5, 2.2)

Mask = NDArray[np.bool_]


def extremes(microvolts: Array, sfreq: float) -> Array:
    """By channel, the highest and lowest value of each half second, at its first sample."""
    size = max(math.ceil(LEAST_SECONDS * sfreq), 2)
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    both = np.array([f(microvolts, size, axis=1) for f in (maximum_filter1d, minimum_filter1d)])
    return both[..., size // 2 :][..., : max(microvolts.shape[1] - size + 1, 0)]


def _is_quiet(high: Array, low: Array) -> Mask:
    """The baseline is the usual level of the flat stretches, so no offset matters."""
    middles, is_flat = (high + low) / 2, high - low <= 2 * QUIET_MICROVOLTS
    levels = [np.median(x[at]) if at.any() else 0 for x, at in zip(middles, is_flat, strict=True)]
    baseline = np.array(levels)[:, None]
    return np.maximum(high - baseline, baseline - low) <= QUIET_MICROVOLTS


def find_suppression(series: Series, sfreq: float) -> Mask:
    """Two rows, which mark the samples that are suppressed and those that can be judged.

    A high-pass filter removes drift, but spreads a burst's slow waves into the time beside it. So
    a stretch counts if it is quiet either with that filter or without it.
    """
    versions = [x for x in (series.microvolts, series.with_drift) if x is not None]
    segments = zip(*(series.with_data(version).segments for version in versions), strict=True)
    return np.hstack([_mark_segment(each, sfreq) for each in segments])


def _mark_segment(versions: Sequence[Array], sfreq: float) -> tuple[Mask, Mask]:
    """Suppression is general, so most of the electrodes that are attached must show it at once."""
    ends, n_samples = [extremes(microvolts, sfreq) for microvolts in versions], versions[0].shape[1]
    if not ends[0].size:
        return np.zeros(n_samples, bool), np.zeros(n_samples, bool)
    size = n_samples - ends[0].shape[2] + 1

    def covered(starts: list[Mask]) -> Mask:
        """Mark every sample of the half seconds that begin at any of these."""
        begun = np.pad(np.any(starts, axis=0), ((0, 0), (size, size - 1))).cumsum(axis=1)
        return begun[:, size:] > begun[:, :n_samples]

    changes = np.abs(np.diff(versions[-1]))
    steps = changes.min(axis=1, keepdims=True, initial=np.inf, where=changes > 0)
    least = np.clip(_DETACHED_STEPS * steps, *_DETACHED_MICROVOLTS)
    is_attached = ~covered([high - low <= least for high, low in ends])
    is_quiet = covered([_is_quiet(high, low) for high, low in ends]) & is_attached
    n_quiet, n_attached = is_quiet.sum(axis=0), is_attached.sum(axis=0)
    return 2 * n_quiet > n_attached, n_attached > 0


def _marks(window: Window) -> Mask:
    return find_suppression(with_samples(window).series, window.sfreq)


@marker(
    "suppression_ratio",
    "Suppression ratio",
    unit="",
    needs={"microvolts"},
    least_channels=1,
    needs_full_rank=False,
    weighs_samples=True,
    resampling="spread",
    exempt=SINGLE_CHANNEL_EXEMPTIONS,
    phrase="the suppression ratio (the share of time in which most channels stayed within 5 µV of "
    "their baseline for at least 0.5 s)",
    citation="Rampil, 1998",
    definition="The share of time in which most channels stay within ±5 µV for 0.5 s or more",
    meaning="How much of the time the EEG is nearly flat, as between the bursts of very deep "
    "anaesthesia. Interference or a heartbeat of over 5 µV hides it.",
    value_range="0 to 1",
)
def _suppression_ratio(window: Window) -> float:
    (is_suppressed, is_judged), weights = shared_with_weights(window, _marks)
    counted = is_judged * (1.0 if weights is None else weights)
    if not counted.any():
        raise DataError(
            "Every channel is as flat as a detached electrode, or shorter than half a second, so "
            "suppression cannot be judged. Check the electrodes, and the unit."
        )
    return float(np.average(is_suppressed, weights=counted))
