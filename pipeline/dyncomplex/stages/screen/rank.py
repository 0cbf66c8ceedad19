"""Finding the parts of a recording in which some channels are combinations of the others.

Channels that were interpolated in single epochs, or in one of several joined files, leave the
recording as a whole with full rank.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.utils.arrays import DATA_RANK_TOLERANCE, Array, remove_trend
from dyncomplex.utils.seeds import evenly_spaced

# A direction is lost if it has under this many times the variance of the rounding error.
ROUNDING_MARGIN = 1.5
_BLOCK_SECONDS = 2.0
_SAMPLES_PER_CHANNEL = 3
_SAMPLED_PER_STATE = 24
# Short blocks of smooth signals have small eigenvalues too, but no gap of this ratio among them.
_GAP = 10.0


@dataclass(frozen=True, eq=False)
class LowRank:
    """A row for each block that has lost rank."""

    ranges: NDArray[np.int64]  # Its start and stop, widened to where the loss ends.
    state: NDArray[np.str_]
    share: Array  # Of its state's time.
    channel: NDArray[np.int64]  # The one that weighs most in the lost directions.


def find_low_rank(
    recording: Recording,
    usable: Mapping[str, Ranges],
    rows: list[int],
    covariance: Array,
    rounding: Array,
    bandwidth: float,
) -> LowRank:
    """Check a sample of each state's blocks, and all of them if any has lost rank.

    ``covariance`` is that of the ``rows`` over the recording, and ``rounding`` of their errors.
    ``bandwidth`` is how many hertz hold their signal.
    """
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    whitener = axes / np.sqrt(np.maximum(variances, DATA_RANK_TOLERANCE)) / scale[:, None]

    def lost_in(start: int, stop: int) -> Array:
        data = remove_trend(recording.read(start, stop)[rows], np.arange(stop - start))
        return _lost_directions(data @ data.T / (stop - start), whitener, rounding)

    ranges, states, shares, channels = [], [], [], []
    for state, parts in usable.items():
        blocks = _blocks(parts, len(rows), recording.sfreq, bandwidth)
        sample = evenly_spaced(len(blocks), _SAMPLED_PER_STATE)
        if not any(lost_in(*blocks[at][:2]).size for at in sample):
            continue
        total = sum(stop - start for start, stop in parts)
        for start, stop, before, after in blocks:
            if (lost := lost_in(start, stop)).size:
                residual = lost[:, 0] @ recording.read(before, after)[rows]
                ranges.append(before + _extent(residual, start - before, stop - before))
                states.append(state)
                shares.append((stop - start) / total)
                weights = (lost * scale[:, None]) ** 2
                channels.append((weights / weights.sum(axis=0)).sum(axis=1).argmax())
    return LowRank(
        np.array(ranges, np.int64).reshape(-1, 2),
        np.array(states, str),
        np.array(shares),
        np.array(channels, np.int64),
    )


def _blocks(
    parts: Ranges, n_channels: int, sfreq: float, bandwidth: float
) -> list[tuple[int, int, int, int]]:
    """Return each block's range, and that range with the neighbours into which a loss may reach."""
    least = _SAMPLES_PER_CHANNEL * n_channels + 10
    # A narrow band has few independent samples, and too few of those lose rank by themselves.
    seconds = max(_BLOCK_SECONDS, _SAMPLES_PER_CHANNEL * n_channels / (2 * bandwidth))
    length, blocks = max(round(seconds * sfreq), least), []
    for start, stop in parts:
        if stop - start >= least:
            edges = np.linspace(start, stop, max((stop - start) // length, 1) + 1).astype(int)
            for a, b in pairwise(edges.tolist()):
                blocks.append((a, b, max(2 * a - b, start), min(2 * b - a, stop)))
    return blocks


def _lost_directions(covariance: Array, whitener: Array, rounding: Array) -> Array:
    """Return the combinations of channels that vanish in one block, as columns of weights."""
    variances, axes = np.linalg.eigh(whitener.T @ covariance @ whitener)
    weights = whitener @ axes
    parts = weights**2 * np.diag(covariance)[:, None]
    errors = np.einsum("ck,ck->k", weights, rounding @ weights)
    is_lost = variances < DATA_RANK_TOLERANCE * parts.sum(axis=0) + ROUNDING_MARGIN * errors
    is_last = is_lost[:-1] & (variances[1:] > _GAP * np.abs(variances[:-1]))
    return weights[:, : np.flatnonzero(is_last).max(initial=-1) + 1]


def _extent(residual: Array, start: int, stop: int) -> NDArray[np.int64]:
    """Widen a range for as long as a lost direction stays as still as it is within the range."""
    changes = np.abs(np.diff(residual))
    moves = np.flatnonzero(changes > 2 * changes[start : stop - 1].max()) + 1
    return np.array(
        [moves[moves <= start].max(initial=0), moves[moves >= stop].min(initial=len(residual))]
    )
