"""The filter of `riccati` by orthogonal steps alone, for models on which that one loses digits.

Whitened, the model's equations are a least-squares problem in the hidden samples. Its triangular
factor R holds what is known of the lags: R times their errors is white. R is only as ill
conditioned as the coefficients themselves, whereas the errors' covariance squares that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array
from dyncomplex.var.model import VAR, whitened_taps

# Each doubling squares the filter's decay, so 60 outlast any model that counts as stable.
_MAX_DOUBLINGS = 60
# The relative error left in a solution is about the square of the coupling between the ends.
_UNCOUPLED = 1e-7
# Against 70-digit arithmetic, the error in a link stayed below the estimate that this limits.
_MOST_ROUNDING = 1e-6


@dataclass(frozen=True)
class RootFilter:
    """The steady state of the filter. Samples run forwards in time, and then by source."""

    equation: Array  # The weights of the hidden samples, the present last, in the white noise.
    root: Array  # R
    weights: Array  # (channel, state): of the white errors in each channel's prediction

    @classmethod
    def of(cls, model: VAR, source: NDArray[np.intp]) -> "RootFilter":
        equation = np.hstack(list(whitened_taps(model)[::-1, :, source]))
        root = _steady_root(equation, source)
        weights = np.hstack(list(model.coefs[::-1, :, source]))
        return cls(equation, root, linalg.solve_triangular(root, weights.T, trans="T").T)

    def step(self) -> tuple[Array, Array]:
        """The weights, in the next white errors, of the present ones and of the white noise."""
        size, width = len(self.root), self.equation.shape[1]
        known = np.pad(self.root, ((0, 0), (0, width - size)))
        rotation, triangle = np.linalg.qr(np.vstack([known, self.equation]))
        following = (rotation * np.sign(triangle.diagonal())).T[-size:]
        return following[:, :size], following[:, size:]


def _steady_root(equation: Array, source: NDArray[np.intp]) -> Array:
    """Double a stretch of samples until its last lags no longer depend on those before it."""
    size = equation.shape[1] - len(source)
    scale = np.linalg.norm(equation.reshape(-1, len(source)), axis=0)
    scales = np.resize(scale, size)[:, None]
    ends = _first_stretch(equation, len(source))
    for _ in range(_MAX_DOUBLINGS):
        root, coupling = ends[:size, :size], ends[:size, size:]
        inverse, singular = linalg.lapack.dtrtri(root)
        rounding = np.finfo(float).eps * np.abs(scales * inverse).max()
        if singular or not rounding < _MOST_ROUNDING:
            break
        if np.abs(coupling @ inverse).max() < _UNCOUPLED:
            return root * np.sign(root.diagonal())[:, None]
        ends = _doubled(ends)
    raise DataError(
        f"Rounding error decides the Granger causality from channels {source.tolist()}: the model "
        "is too close to unstable, or its order too high for low-passed data. Lower the order, "
        "resample to just above twice the filter's edge, or high-pass data that drift."
    )


def _first_stretch(equation: Array, n_sources: int) -> Array:
    """The equations of ``order`` samples as a triangle: on these, and then on the lags before."""
    rows = _triangle(equation)
    height, width = rows.shape
    size = width - n_sources
    stretch = np.zeros((max(size // n_sources * height, 2 * size), 2 * size))
    for time, start in enumerate(range(0, size, n_sources)):
        stretch[time * height : (time + 1) * height, start : start + width] = rows
    return _triangle(np.roll(stretch, size, axis=1))


def _doubled(ends: Array) -> Array:
    """Join two stretches, and eliminate the lags at which they meet."""
    size = len(ends) // 2
    last, before = ends[:, :size], ends[:, size:]
    joined = np.zeros((2, 2 * size, 3, size))
    joined[0, :, 0], joined[0, :, 2] = last, before
    joined[1, :, 0], joined[1, :, 1] = before, last
    return _triangle(joined.reshape(4 * size, 3 * size))[size:, size:]


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))
