"""Frequency bands: checking their edges in Hz, and averaging a spectrum over them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, TooLargeError
from dyncomplex.measures.cost import Cost, flops_without_sweep
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, as_finite

Band = tuple[float, float] | Sequence[float]

STANDARD_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "sigma": (12.0, 16.0),
    "beta": (16.0, 30.0),
    "gamma": (30.0, 45.0),
}

_MOST_ENTRIES = 2**20  # of the complex matrices held at once
_N_NODES = 15
_MAX_PANELS = 2000
# Values are differences of logarithms, which carry about this much rounding error in nats.
_ROUNDING = 1e-11

_NODES, _WEIGHTS = legendre.leggauss(_N_NODES)
# A panel's mean, then its last two Legendre coefficients: one alone can vanish by symmetry.
_RULE = (legendre.legvander(_NODES, _N_NODES - 1).T * _WEIGHTS)[[0, -2, -1]]
_RULE *= np.array([0, _N_NODES - 2, _N_NODES - 1])[:, None] + 0.5


def as_angles(name: str, freqs: ArrayLike, sfreq: float) -> Array:
    """Convert frequencies in Hz to radians a sample."""
    rate, hertz = as_finite("sfreq", sfreq), as_finite(name, freqs)
    if rate.ndim or rate <= 0:
        raise DataError(f"sfreq must be one positive sampling rate in Hz; got {sfreq!r}.")
    outside = hertz[(hertz < 0) | (hertz > rate / 2 * (1 + 1e-12))]
    if outside.size:
        raise DataError(
            f"{name} must lie between 0 and {rate / 2:g} Hz, half the sampling rate; "
            f"got {outside[0]:g} Hz."
        )
    return 2 * np.pi * hertz / rate


def as_band(band: Band, sfreq: float) -> Array:
    """Convert a band in Hz to its two edges in radians a sample."""
    edges = as_angles("band", band, sfreq)
    if edges.shape != (2,) or edges[0] >= edges[1]:
        raise DataError(f"band must be (low, high) in Hz with low below high; got {band!r}.")
    return edges


def band_columns(
    measure: Measure, options: Options, in_band: Callable[[int, Window], Any], sweep: Cost
) -> list[Measure]:
    """Declare a column for each of the run's bands, computed by ``in_band(index, window)``."""

    def cost(band: str, options: Options) -> Cost:
        flops = flops_without_sweep(options.size)
        return replace(sweep, work=f"{measure.name} in the {band} band", flops=flops)

    return [
        measure.derive(band, f"{band} band", partial(in_band, index), cost=partial(cost, band))
        for index, band in enumerate(options.bands)
    ]


def in_chunks(function: Callable[[Array], Array], entries_per_angle: int, angles: Array) -> Array:
    """Evaluate a function at a few angles at a time, to limit the memory that it takes."""
    n_chunks = 1 + len(angles) * entries_per_angle // _MOST_ENTRIES
    return np.concatenate([function(chunk) for chunk in np.array_split(angles, n_chunks)])


def band_mean(
    function: Callable[[Array], Array],
    edges: Array,
    tolerance: float,
    *,
    pooled: bool = False,
    n_panels: int = 1,
) -> Array:
    """Average ``function(angles) -> (angles, values)`` between two angles, by adaptive quadrature.

    It begins with ``n_panels`` Gauss-Legendre panels, and halves those that miss most until the
    estimated error is below ``tolerance`` times the largest value. With ``pooled``, only the
    values' mean must meet it.
    """
    if not 0 < as_finite("tolerance", tolerance) < 1:
        raise DataError(f"tolerance is a relative error between 0 and 1; got {tolerance!r}.")

    def integrate(start: Array, width: Array) -> tuple[Array, Array]:
        fractions = start[:, None] + width[:, None] * (_NODES + 1) / 2
        values = function(edges[0] + (edges[1] - edges[0]) * fractions.ravel())
        moments = _RULE @ values.reshape(len(start), _N_NODES, -1) * width[:, None, None]
        tails = moments[:, 1:].mean(axis=2, keepdims=True) if pooled else moments[:, 1:]
        return moments[:, 0], np.abs(tails).max(axis=(1, 2))

    start, width = np.arange(n_panels) / n_panels, np.full(n_panels, 1 / n_panels)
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
    raise TooLargeError(
        f"The mean over frequencies did not settle to a relative error of {tolerance:g}: the "
        "spectrum has too many sharp peaks, or rounding error blurs it, as at a high order on "
        "low-passed data. Raise the tolerance, lower the order, or resample to just above "
        "twice the filter's edge."
    )
