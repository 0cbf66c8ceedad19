"""What the checks on simulated tables of values share."""

from collections.abc import Iterator

import numpy as np

from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import Check, false_positives, power

SIZES = (8, 30)
DRAWS = 499
# Every table has three measures with no effect, and a last one with one.
N_MEASURES = 4


def noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Of unit variance and correlated between the measures, which lie along a last axis."""
    return (rng.standard_normal((*shape, 1)) + rng.standard_normal((*shape, N_MEASURES))) / 2**0.5


def planted(size: float) -> Array:
    return size * np.eye(N_MEASURES)[-1]


def effect_at(n: int, at_thirty: float) -> float:
    return at_thirty * (30 / n) ** 0.6


def rate_checks(case: str, pvalues: Array, adjusted: Array) -> Iterator[Check]:
    """Arrays are (runs, measures)."""
    yield false_positives(case, "one", pvalues[:, 0])
    yield power(case, "one", pvalues[:, -1])
    yield false_positives(case, "any, corrected", adjusted[:, :-1].min(axis=1))
    yield power(case, "any, corrected", adjusted[:, -1], -np.inf)
