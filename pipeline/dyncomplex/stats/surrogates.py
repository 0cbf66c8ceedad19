"""Surrogate data under two null hypotheses, and the test of windows against them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dyncomplex.stats.missing import ROUNDING
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import kernel
from dyncomplex.var.moments import lagged_products
from dyncomplex.var.series import Series

# Longer lags add more noise than information to the unmixing: with 20, Phi rejected a true null
# three times too often.
_UNMIXING_LAGS = 4


def draw_surrogates(
    series: Series, null: str, rng: np.random.Generator, by_segment: bool = True
) -> Iterator[Series]:
    """Yield surrogates without end, randomising the phases of each channel or unmixed source.

    The phases are those of the cosine transform, 0 or pi. A Fourier transform would treat the
    jump from a window's end to its start as signal, which makes the null too narrow for slow or
    rhythmic data. Segments that were detrended apart are randomised apart.
    """
    mixing, sources = unmix(series.data) if null == "mixing" else (None, series.data)
    joins = np.flatnonzero((series.history == 0) & by_segment)[1:]
    spectra = [fft.dct(segment) for segment in np.split(sources, joins, axis=1)]
    while True:
        data = np.hstack([fft.idct(dct * rng.choice([-1, 1], dct.shape)) for dct in spectra])
        yield series.with_data(data if mixing is None else mixing @ data)


def unmix(data: Array) -> tuple[Array, Array]:
    """Second-order blind identification (Belouchrani et al. 1997): the mixing and the sources."""
    n_samples = data.shape[1]
    variances, axes = np.linalg.eigh(data @ data.T / n_samples)
    present = variances > 1e-10
    colouring = axes[:, present] * np.sqrt(variances[present])
    white = (colouring / variances[present]).T @ data
    lagged = lagged_products(white, white, min(_UNMIXING_LAGS, n_samples // 10))[1:].T / n_samples
    rotation = _diagonalise_jointly(np.ascontiguousarray(lagged + lagged.transpose(1, 0, 2)))
    return colouring @ rotation, rotation.T @ white


@kernel
def _diagonalise_jointly(matrices: Array) -> Array:
    """Jacobi rotations that make symmetric matrices, (n, n, count), as diagonal as they can be."""
    n, _, count = matrices.shape
    rotation = np.eye(n)
    for _ in range(100):
        largest = 0.0
        for p in range(n - 1):
            for q in range(p + 1, n):
                along = across = 0.0
                for k in range(count):
                    gap, coupling = matrices[p, p, k] - matrices[q, q, k], 2 * matrices[p, q, k]
                    along += gap * gap - coupling * coupling
                    across += 2 * gap * coupling
                angle = np.arctan2(across, along) / 4
                largest = max(largest, abs(angle))
                c, s = np.cos(angle), np.sin(angle)
                for i in range(n):
                    a, b = rotation[i, p], rotation[i, q]
                    rotation[i, p], rotation[i, q] = c * a + s * b, c * b - s * a
                    for k in range(count):
                        a, b = matrices[p, i, k], matrices[q, i, k]
                        matrices[p, i, k], matrices[q, i, k] = c * a + s * b, c * b - s * a
                for i in range(n):
                    for k in range(count):
                        a, b = matrices[i, p, k], matrices[i, q, k]
                        matrices[i, p, k], matrices[i, q, k] = c * a + s * b, c * b - s * a
        if largest < 1e-6:
            break
    return rotation


@dataclass(frozen=True)
class NullTest:
    """The observed mean of some windows, its p-value, and its distribution under the null."""

    pvalue: float
    observed: float
    mean: float
    low: float
    high: float


NO_TEST = NullTest(np.nan, np.nan, np.nan, np.nan, np.nan)


def against_null(
    observed: Array,
    surrogates: Sequence[Array],
    n_draws: int,
    two_sided: bool,
    rng: np.random.Generator,
) -> NullTest:
    """Test the windows' mean, given each window's surrogate values.

    Under the null a window is exchangeable with its own surrogates. So drawing one of them, or
    the window itself, for each window gives an exact Monte Carlo test from few surrogates apiece.
    """
    pools = [
        np.append(values[np.isfinite(values)], value)
        for value, values in zip(observed, surrogates, strict=True)
        if np.isfinite(value) and np.isfinite(values).any()
    ]
    if not pools:
        return NO_TEST
    mean = np.mean([pool[-1] for pool in pools])
    centre = np.mean([pool.mean() for pool in pools])
    if len(pools) == 1:
        draws = pure = pools[0][:-1]
    else:
        draws = np.mean([rng.choice(pool, n_draws) for pool in pools], axis=0)
        pure = np.mean([rng.choice(pool[:-1], n_draws) for pool in pools], axis=0)
    excess = np.abs(draws - centre) - abs(mean - centre) if two_sided else draws - mean
    pvalue = (1 + (excess >= -ROUNDING * max(abs(mean), 1)).sum()) / (1 + len(draws))
    return NullTest(float(pvalue), float(mean), pure.mean(), *np.quantile(pure, [0.025, 0.975]))
