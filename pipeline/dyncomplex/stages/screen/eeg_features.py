"""The features by which each half second of EEG is judged, and their baseline in a state.

Nothing is filtered across these blocks, so an artefact shows only in the blocks that hold it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Recording
from dyncomplex.utils.arrays import Array

BLOCK_SECONDS = 0.5  # So that the k-th cosine term lies at k Hz.
# In Hz. Spindles and alpha lie between the two, and mains above them.
_SLOW_END, _MIDDLE_END, _FAST_START, _FAST_END = 6, 20, 25, 45
LEAST_RATE, LEAST_RATE_FOR_MUSCLE = 16, 60
_STEP_SECONDS = 0.008
_FEWEST_CLIPPED = 4
BLOCKS_PER_EXCERPT = 20
_FEWEST_EXCERPTS = 5
FEWEST_BLOCKS = 4 * _FEWEST_EXCERPTS

# Directions with less than this share of the mean variance are rounding, or were removed.
_LEAST_VARIANCE = 0.01
_QUIET_SHARE = 0.8
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Blocks:
    """The features of half-second blocks. Each array has the shape (blocks, channels, ...)."""

    slow: Array  # Cosine terms along the last axis.
    middle: Array  # The amplitude from 7 to 20 Hz.
    fast: Array  # The amplitude from 25 to 45 Hz.
    step: Array
    entry: Array  # The step from the block before.
    eyes: Array  # As ``slow``, for the eye channels.
    clipped: NDArray[np.bool_]  # By electrode.

    @classmethod
    def join(cls, parts: Sequence["Blocks"]) -> "Blocks":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def block_length(sfreq: float) -> int:
    return int(sfreq * BLOCK_SECONDS + 1e-6)


def block_starts(start: int, stop: int, sfreq: float) -> NDArray[np.int64]:
    """Lay blocks from ``start``. The last ends at ``stop``, and may overlap the one before."""
    last, step = stop - block_length(sfreq), sfreq * BLOCK_SECONDS
    if last < start:
        return np.empty(0, np.int64)
    starts = start + np.rint(np.arange(0, stop - start - 1, step)).astype(np.int64)
    return np.unique(np.minimum(starts, last))


class BlockReader:
    """Computes `Blocks` for the channels in ``rows``, and clipping for their electrodes."""

    def __init__(self, recording: Recording, rows: list[int]) -> None:
        self._recorded, self._eyes = recording.as_recorded(), recording.of_eyes()
        self._electrodes, self._rows = recording.electrodes, rows
        feeds = self._electrodes.feeds if self._electrodes else None
        self._inputs = rows if feeds is None else np.flatnonzero(feeds[rows].any(axis=0)).tolist()
        self.length = block_length(recording.sfreq)
        self._lag = max(round(_STEP_SECONDS * recording.sfreq), 1)
        self.channels = [recording.channels[at] for at in rows]
        self.electrodes = [self._recorded.channels[at] for at in self._inputs]
        self.eyes = list(self._eyes.channels) if self._eyes else []
        self.width = len(self._recorded.channels)

    def read(self, starts: NDArray[np.int64], earliest: int) -> Blocks:
        """``earliest`` is the first sample of the stretch that these blocks lie in."""
        first, stop = max(int(starts[0]) - 1, earliest), int(starts[-1]) + self.length
        at, raw = starts - first, self._recorded.read(first, stop)
        data = self._electrodes.combine(raw) if self._electrodes else raw
        blocks = self._cut(data, self._rows, at)
        recorded = self._cut(raw, self._inputs, at) if self._electrodes else blocks
        terms, lag = blocks @ _cosines(self.length), self._lag
        steps = blocks[..., lag:] - blocks[..., :-lag]
        eyes = self._eyes.read(first, stop) if self._eyes else np.empty((0, stop - first))
        eyes = self._cut(np.nan_to_num(eyes, posinf=0, neginf=0), range(len(eyes)), at)
        return Blocks(
            terms[..., :_SLOW_END].copy(),
            amplitude(terms[..., _SLOW_END:_MIDDLE_END]),
            amplitude(terms[..., _FAST_START - 1 :]),
            np.abs(steps, out=steps).max(axis=2),
            np.abs(blocks[..., 0] - data[:, np.maximum(at - 1, 0)][self._rows].T),
            (eyes - eyes[..., :1]) @ _cosines(self.length)[:, :_SLOW_END],  # Exactly 0 if flat.
            _is_clipped(recorded),
        )

    def _cut(self, data: Array, rows: Sequence[int], starts: NDArray[np.int64]) -> Array:
        every = np.lib.stride_tricks.sliding_window_view(data, self.length, axis=1)
        return every[np.array(rows, int), starts[:, None]]


def amplitude(terms: Array) -> Array:
    return np.sqrt(np.einsum("...k,...k->...", terms, terms))


@cache
def _cosines(length: int) -> Array:
    """Build the cosine basis, without the constant term, so that offsets do not count."""
    orders = np.arange(1, min(_FAST_END + 1, length))
    return np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length)


def _is_clipped(blocks: Array) -> NDArray[np.bool_]:
    """Find blocks with more samples at an extreme than rounding a smooth peak could give."""
    high, low = blocks.max(axis=2, keepdims=True), blocks.min(axis=2, keepdims=True)
    counts = np.maximum((blocks == high).sum(axis=2), (blocks == low).sum(axis=2))
    clipped = (counts >= _FEWEST_CLIPPED) & (high > low)[..., 0]
    gaps = np.diff(np.sort(blocks[clipped], axis=1), axis=1)
    n_levels = gaps.sum(axis=1) / np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
    # A parabola that spans n levels spends the share 1 / sqrt(n) of its time at the top one.
    is_flat_top = counts[clipped] > 2 * blocks.shape[2] / np.sqrt(n_levels)
    # An upsampled channel repeats every value, and not only its extremes.
    repeats = (blocks.shape[2] - counts[clipped]) / np.maximum((gaps > 0).sum(axis=1), 1)
    is_held = (repeats > 1.8) & (counts[clipped] < 2.5 * repeats)
    clipped[clipped] = is_flat_top & ~is_held
    return clipped


@dataclass(frozen=True, eq=False)
class Baseline:
    """What is usual in one state of one recording.

    For each indicator, take its maximum in each 10 s excerpt; ``usual`` is the median of those
    maxima. Whatever most excerpts hold, such as slow waves or bursts, thus counts as signal.
    """

    scale: Array  # Of each channel's slow terms.
    precision: Array  # Of the slow terms at that scale.
    usual: dict[str, Array]
    eye_scale: Array
    median: dict[str, Array]  # Each indicator in a median block.
    whole: Array  # Each channel's amplitude in a median block.

    @classmethod
    def of(cls, blocks: Blocks) -> "Baseline":
        scale = _median(amplitude(blocks.slow))[:, None]
        precision = _quiet_precision(blocks.slow / scale)
        count = max(len(blocks.slow) // BLOCKS_PER_EXCERPT, _FEWEST_EXCERPTS)
        starts = np.arange(count) * len(blocks.slow) // count
        indicators = _indicators(blocks, scale, precision)
        usual = {name: _median(np.maximum.reduceat(x, starts)) for name, x in indicators.items()}
        median = {name: _median(values) for name, values in indicators.items()}
        whole = np.hypot(amplitude(blocks.slow), np.hypot(blocks.middle, blocks.fast))
        eye_scale = _median_where_live(amplitude(blocks.eyes))
        return cls(scale, precision, usual, eye_scale, median, _median(whole))

    def rises(self, blocks: Blocks) -> dict[str, Array]:
        """Divide each indicator by its baseline, for every block and channel."""
        indicators = _indicators(blocks, self.scale, self.precision)
        rises = {name: values / self.usual[name] for name, values in indicators.items()}
        return rises | {
            "entry": blocks.entry / self.usual["step"],
            # These are over a median block, since someone may blink or fidget in every ten seconds.
            "fast_over_total": blocks.fast / self.whole,
            "eyes": amplitude(blocks.eyes) / self.eye_scale,
            "slow_over_median": indicators["slow"],
            "mahalanobis_over_median": indicators["mahalanobis"] / self.median["mahalanobis"],
            "fast_over_median": indicators["fast"] / self.median["fast"],
            "middle_over_median": indicators["middle"] / self.median["middle"],
        }


def _median(values: Array) -> Array:
    return np.maximum(np.median(values, axis=0), _TINY)


def _median_where_live(sizes: Array) -> Array:
    """Each channel's median. Eye channels need not be analysed, so their flat parts are not cut."""
    return np.array([np.median(row[row > 0]) if row.any() else np.inf for row in sizes.T])


def _indicators(blocks: Blocks, scale: Array, precision: Array) -> dict[str, Array]:
    slow = blocks.slow / scale
    # What the other channels do not predict of each.
    unexplained = precision @ slow
    return {
        "mahalanobis": np.sqrt(np.abs(np.einsum("bck,bck->b", slow, unexplained)))[:, None],
        "slow": amplitude(slow),
        "residual": amplitude(unexplained),
        "middle": blocks.middle,
        "step": blocks.step,
        "fast": blocks.fast,
    }


def _quiet_precision(slow: Array) -> Array:
    """Estimate the inverse covariance from the blocks of ordinary size and pattern."""
    precision = np.eye(slow.shape[1])
    for _ in range(2):
        power = np.einsum("bck,bck->b", slow, precision @ slow)
        quiet = np.hstack(slow[power <= np.quantile(power, _QUIET_SHARE)])
        variances, axes = np.linalg.eigh(quiet @ quiet.T / quiet.shape[1])
        floor = max(_LEAST_VARIANCE * variances.mean(), 1e-12)
        precision = axes / (np.maximum(variances, 0) + floor) @ axes.T
    return precision
