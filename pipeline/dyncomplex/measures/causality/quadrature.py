"""The mean of a sharply peaked function over a range of angles."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from dyncomplex.utils.arrays import Array

_N_NODES = 15
_MAX_PANELS = 2000
# Values are differences of logarithms, which carry about this much rounding error in nats.
_ROUNDING = 1e-11

_NODES, _WEIGHTS = legendre.leggauss(_N_NODES)
# A panel's mean, then its last two Legendre coefficients: one alone can vanish by symmetry.
_RULE = (legendre.legvander(_NODES, _N_NODES - 1).T * _WEIGHTS)[[0, -2, -1]]
_RULE *= np.array([0, _N_NODES - 2, _N_NODES - 1])[:, None] + 0.5


def adaptive_mean(
    function: Callable[[Array], Array], edges: Array, tolerance: float, pooled: bool
) -> Array | None:
    """Average ``function(angles) -> (angles, values)``; None if that does not settle.

    Gauss-Legendre panels are halved where they miss most, until the estimated error is below
    ``tolerance`` times the largest value. With ``pooled``, only the values' mean must meet it.
    """

    def integrate(start: Array, width: Array) -> tuple[Array, Array]:
        fractions = start[:, None] + width[:, None] * (_NODES + 1) / 2
        values = function(edges[0] + (edges[1] - edges[0]) * fractions.ravel())
        moments = _RULE @ values.reshape(len(start), _N_NODES, -1) * width[:, None, None]
        tails = moments[:, 1:].mean(axis=2, keepdims=True) if pooled else moments[:, 1:]
        return moments[:, 0], np.abs(tails).max(axis=(1, 2))

    start, width = np.zeros(1), np.ones(1)
    parts, errors = integrate(start, width)
    while len(start) < _MAX_PANELS and np.isfinite(errors).all():
        mean = parts.sum(axis=0)
        allowed = tolerance * np.abs(mean.mean() if pooled else mean).max() + _ROUNDING
        if errors.sum() <= allowed:
            return mean
        split = errors >= max(allowed / len(errors), errors.max() / 4)
        halves = np.tile(width[split] / 2, 2)
        starts = np.r_[start[split], start[split] + width[split] / 2]
        new_parts, new_errors = integrate(starts, halves)
        start, width = np.r_[start[~split], starts], np.r_[width[~split], halves]
        parts, errors = np.r_[parts[~split], new_parts], np.r_[errors[~split], new_errors]
    return None
