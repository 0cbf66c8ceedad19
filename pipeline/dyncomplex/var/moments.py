"""Lagged second moments: all that a Gaussian measure needs of the samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dyncomplex.utils.arrays import Array
from dyncomplex.var.series import Series

Lags = tuple[int, ...]
Find = Callable[[Lags], "Moments"]
_MOST_STACKED = 2**17  # values; with one lag, so few are quicker to copy than to treat by edges

_FEW_LAGS = 7
_SHORTEST_FRAME, _FEWEST_FRAMES, _FRAMES_AT_ONCE = 64, 16, 128


def regression_lags(order: int) -> Lags:
    """Order the lags with the present last, so one Cholesky factor serves every lower order."""
    return (*range(1, order + 1), 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums of the vector ``(X[t - lag] for lag in lags)``, and of its outer product.

    Those of separate data add, and a weight multiplies them. So a window, a whole state and a
    replicate of either are the same thing to a measure.

    Examples
    --------
    >>> ramp = Moments.of(Series.join([np.array([[1.0, 2.0, 3.0]])]), (1, 0))
    >>> ramp.products.tolist(), (ramp + 2 * ramp.reversed()).products.tolist()
    ([[5.0, 8.0], [8.0, 13.0]], [[31.0, 24.0], [24.0, 23.0]])
    """

    lags: Lags
    products: Array  # (lag * channel, lag * channel)
    sums: Array
    count: float

    __array_ufunc__ = None  # So that a numpy weight multiplies as a number does.

    @classmethod
    def of(cls, series: Series, lags: Lags, weights: Array | None = None) -> "Moments":
        """Sum over the samples whose past is as deep as the longest lag."""
        depth, data = max(lags), series.data
        rows = series.row_weights(depth, weights)
        if depth and lags == regression_lags(depth) and (depth > 1 or data.size > _MOST_STACKED):
            sums = _lagged_sums(data, depth, rows)
            return cls(lags, lagged_gram(data, depth, rows), sums, rows.sum())
        used = rows[depth:]
        stacked = np.concatenate([data[:, depth - lag :][:, : len(used)] for lag in lags])
        sums = stacked @ used
        if not (used == 1).all():
            stacked *= np.sqrt(used)
        return cls(lags, stacked @ stacked.T, sums, used.sum())

    @classmethod
    def of_each(
        cls, series: Series, lag_sets: Sequence[Lags], weights: Array | None = None
    ) -> dict[Lags, "Moments"]:
        """Compute several sets of lags in one pass, adding the samples that the deepest skips."""
        deepest = max(lag_sets, key=lambda lags: (max(lags), len(lags)))
        most, covered = cls.of(series, deepest, weights), series.rows(max(deepest))

        def from_most(lags: Lags) -> "Moments":
            if not set(lags) <= set(deepest):
                return cls.of(series, lags, weights)
            times = np.flatnonzero(series.rows(max(lags)) & ~covered)
            if not times.size:
                return most.at(lags)
            stacked = np.concatenate([series.data[:, times - lag] for lag in lags])
            used = np.ones(len(times)) if weights is None else weights[times]
            return most.at(lags) + cls(lags, stacked * used @ stacked.T, stacked @ used, used.sum())

        return {lags: from_most(lags) for lags in lag_sets}

    @classmethod
    def of_process(cls, autocovariance: Array, lags: Lags, count: float) -> "Moments":
        """Compute the expected moments of ``count`` samples, from ``E[X[t] X[t - k]']``, k >= 0."""
        two_sided = np.concatenate([autocovariance, autocovariance[:0:-1].mT])
        blocks = two_sided[-np.subtract.outer(lags, lags)].transpose(0, 2, 1, 3)
        size = len(lags) * autocovariance.shape[1]
        return cls(lags, (count - 1) * blocks.reshape(size, size), np.zeros(size), count)

    @property
    def n_channels(self) -> int:
        return len(self.sums) // len(self.lags)

    def __add__(self, other: "Moments") -> "Moments":
        if other.lags != self.lags:
            raise ValueError(f"Moments at lags {self.lags} and {other.lags} do not add.")
        products, sums = self.products + other.products, self.sums + other.sums
        return Moments(self.lags, products, sums, self.count + other.count)

    def __mul__(self, weight: float) -> "Moments":
        return Moments(self.lags, weight * self.products, weight * self.sums, weight * self.count)

    __rmul__ = __mul__

    def reversed(self) -> "Moments":
        """Return the moments of the same samples reversed in time."""
        return self._take([max(self.lags) - lag for lag in self.lags], self.lags)

    def at(self, lags: Lags) -> "Moments":
        """Select some of the lags, over the same samples."""
        return self if lags == self.lags else self._take(lags, lags)

    def covariance(self) -> Array:
        """Compute the covariance of the whole lagged vector, about its mean."""
        return (self.products - np.outer(self.sums, self.sums) / self.count) / (self.count - 1)

    def _take(self, wanted: Sequence[int], lags: Lags) -> "Moments":
        n = self.n_channels
        index = np.add.outer([n * self.lags.index(lag) for lag in wanted], np.arange(n)).ravel()
        products = self.products.take(index, axis=0).take(index, axis=1)
        return Moments(lags, products, self.sums[index], self.count)


def _lagged_sums(data: Array, order: int, weights: Array) -> Array:
    """Sum the data at each lag. As in `lagged_gram`, the sums differ only where weights change."""
    steps = np.diff(weights, append=0.0)
    edges = np.flatnonzero(steps)
    changes = data[:, edges - np.arange(order)[:, None]] @ steps[edges]
    by_lag = np.column_stack([data @ weights, changes]).cumsum(axis=1).T
    return np.roll(by_lag, -1, axis=0).ravel()


@dataclass(frozen=True, eq=False)
class BlockMoments:
    """The moments of consecutive blocks of samples, stacked so that a replicate is one product."""

    lags: Lags
    products: Array  # (blocks, lag * channel, lag * channel)
    sums: Array
    counts: Array

    @classmethod
    def empty(cls, lags: Lags, n_channels: int, n_blocks: int) -> "BlockMoments":
        size = len(lags) * n_channels
        return cls(
            lags, np.zeros((n_blocks, size, size)), np.zeros((n_blocks, size)), np.zeros(n_blocks)
        )

    def include(self, block: int, moments: Moments) -> None:
        """Add moments to a block in place, since with many channels a copy is too large."""
        self.products[block] += moments.products
        self.sums[block] += moments.sums
        self.counts[block] += moments.count

    def weighted(self, weights: Array) -> Moments:
        """Sum the blocks with these weights. A block with a negative weight is reversed in time."""
        forwards, backwards = np.maximum(weights, 0), np.maximum(-weights, 0)
        total = self._sum(forwards)
        return total + self._sum(backwards).reversed() if backwards.any() else total

    def _sum(self, weights: Array) -> Moments:
        products = (weights @ self.products.reshape(len(weights), -1)).reshape(
            self.products.shape[1:]
        )
        return Moments(self.lags, products, weights @ self.sums, float(weights @ self.counts))


def lagged_products(later: np.ndarray, earlier: np.ndarray, max_lag: int) -> np.ndarray:
    """``sum_t later[:, t] earlier[:, t - k]'`` for k = 0..max_lag.

    Many lags come more cheaply from the cross-spectra of short frames, by overlap-save.
    """
    n, n_samples = later.shape
    size = max(_SHORTEST_FRAME, 1 << (3 * max_lag).bit_length())
    if max_lag <= _FEW_LAGS or n_samples < _FEWEST_FRAMES * size:
        return np.array(
            [later[:, k:] @ earlier[:, : max(n_samples - k, 0)].T for k in range(max_lag + 1)]
        )
    hop = size - max_lag
    n_frames, step = -(-n_samples // hop), _FRAMES_AT_ONCE
    cross: Any = 0
    for first in range(0, n_frames, step):
        start, count = first * hop, min(step, n_frames - first)
        own = _padded(later, start, start + count * hop).reshape(n, count, hop)
        past = _padded(earlier, start - max_lag, start + count * hop)
        past = sliding_window_view(past, size, axis=1)[:, ::hop]
        left, right = (fft.rfft(frames.transpose(2, 0, 1), size, axis=0) for frames in (own, past))
        cross += np.conj(left, out=left) @ right.mT
    return fft.irfft(cross, size, axis=0)[max_lag::-1]


def _padded(data: np.ndarray, start: int, stop: int) -> np.ndarray:
    """These samples, with zeros for those beyond either end."""
    inside = data[:, max(start, 0) : stop]
    if inside.shape[1] == stop - start:
        return inside
    padded = np.zeros((len(data), stop - start), data.dtype)
    padded[:, max(-start, 0) :][:, : inside.shape[1]] = inside
    return padded


def lagged_gram(data: Array, order: int, weights: Array) -> Array:
    """Weighted sums of products of ``(X[t-1], ..., X[t-order], X[t])``.

    Shifting both lags of a block by one changes it only where the weights change. So one block
    row and those edges give the whole matrix, without a design matrix. The first ``order``
    weights must be zero.
    """
    n, k = len(data), len(data) * order
    first = np.concatenate(lagged_products(data * weights, data, order), axis=1)
    gram = np.empty((k + n, k + n))
    gram[k:, k:], gram[k:, :k], gram[:k, k:] = first[:, :n], first[:, n:], first[:, n:].T
    if not order:
        return gram

    steps = np.append(weights[1:], 0.0) - weights
    edges = np.flatnonzero(steps)
    states = data.T[edges[:, None] - np.arange(order)].reshape(len(edges), k)
    past = np.matmul(states.T * steps[edges], states, out=gram[:k, :k])
    past[:n] += first[:, :k]
    past[n:, :n] += first[:, n:k].T
    for row in range(n, k, n):
        past[row : row + n, n:] += past[row - n : row, :-n]
    return gram


def lagged_design(data: np.ndarray, order: int, rows: np.ndarray) -> np.ndarray:
    """``(X[t-1], ..., X[t-order], X[t])`` for the marked samples, shape (variables, rows)."""
    n_samples, lags = data.shape[1], regression_lags(order)
    design = np.concatenate([data[:, order - lag : n_samples - lag] for lag in lags])
    return design if rows[order:].all() else design[:, rows[order:]]
