"""Lagged second moments: all that a Gaussian measure needs of the samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.utils.arrays import Array
from dyncomplex.var.series import Series

Lags = tuple[int, ...]
Find = Callable[[Lags], "Moments"]
_MOST_STACKED = 2**17  # values; with one lag, so few are quicker to copy than to treat by edges

_FEW_CHANNELS = 32
_FEW_LAGS = 6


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
    """``sum_t later[:, t] earlier[:, t - k]'`` for k = 0..max_lag."""
    n, n_samples = later.shape
    if n > _FEW_CHANNELS or not _FEW_LAGS < max_lag < n_samples:
        return np.array(
            [later[:, k:] @ earlier[:, : max(n_samples - k, 0)].T for k in range(max_lag + 1)]
        )
    # Products of so few rows run at half speed. Each lag is a small step forward in one factor
    # and a large step back in the other, so one product of two stacks holds them all.
    stride = min(range(2, max_lag), key=lambda step: (step + 1) * (max_lag // step + 2))
    n_strides = max_lag // stride + 1
    ahead = np.empty((stride, n, n_samples), later.dtype)
    behind = np.empty((n_strides, n, n_samples), later.dtype)
    for step, block in enumerate(ahead):
        block[:, : n_samples - step], block[:, n_samples - step :] = later[:, step:], 0
    for step, block in zip(range(0, max_lag + 1, stride), behind, strict=True):
        block[:, :step], block[:, step:] = 0, earlier[:, : n_samples - step]
    product = ahead.reshape(-1, n_samples) @ behind.reshape(-1, n_samples).T
    by_lag = product.reshape(stride, n, n_strides, n).transpose(2, 0, 1, 3)
    return by_lag.reshape(-1, n, n)[: max_lag + 1]


def lagged_gram(data: Array, order: int, weights: Array) -> Array:
    """Weighted sums of products of ``(X[t-1], ..., X[t-order], X[t])``.

    Shifting both lags of a block by one changes it only where the weights change. So one block
    row and those edges give the whole matrix, without a design matrix. The first ``order``
    weights must be zero.
    """
    n = len(data)
    gram = np.empty((n * (order + 1), n * (order + 1)))
    gram[:n] = np.concatenate(lagged_products(data * weights, data, order), axis=1)
    gram[n:, :n] = gram[:n, n:].T
    if not order:
        return gram

    steps = np.append(weights[1:], 0.0) - weights
    edges = np.flatnonzero(steps)
    states = data.T[edges[:, None] - np.arange(order)].reshape(len(edges), n * order)
    change = (states.T * steps[edges]) @ states
    for row in range(0, n * order, n):
        gram[row + n : row + 2 * n, n:] = gram[row : row + n, :-n] + change[row : row + n]
    return np.roll(gram, (-n, -n), axis=(0, 1))


def lagged_design(data: np.ndarray, order: int, rows: np.ndarray) -> np.ndarray:
    """``(X[t-1], ..., X[t-order], X[t])`` for the marked samples, shape (variables, rows)."""
    n_samples, lags = data.shape[1], regression_lags(order)
    design = np.concatenate([data[:, order - lag : n_samples - lag] for lag in lags])
    return design if rows[order:].all() else design[:, rows[order:]]
