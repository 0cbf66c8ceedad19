"""The slope of each measure on some quantity within subjects, tested between them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dyncomplex.stages.compare.contrasts import cautiously
from dyncomplex.stages.compare.groups import Effect
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import paired_test
from dyncomplex.stats.missing import known_mean, ratio_or_nan
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for


@dataclass(frozen=True, eq=False)
class Points:
    """Some of a subject's values, (points, measures), that share a level: one recording's, say."""

    subject: str
    x: Array
    values: Array
    bias: Array  # Suspected in them; NaN where it is unknown.


def subject_slopes(points: Iterable[Points], n_measures: int) -> dict[str, Array]:
    """Of the values and of their bias, (2, measures), by least squares; each set has a level."""
    sums: dict[str, Array] = defaultdict(lambda: np.zeros((2, 2, n_measures)))
    for each in points:
        for total, y in zip(sums[each.subject], (each.values, each.bias), strict=True):
            x = each.x[:, None] + 0 * y
            centred = x - known_mean(x)
            centred[np.abs(centred) <= 1e-9 * np.abs(x)] = 0  # Rounding is no change.
            total += np.nansum([centred * y, centred**2], axis=1)
    slopes = {subject: ratio_or_nan(*sums[subject].swapaxes(0, 1)) for subject in sorted(sums)}
    return {subject: each for subject, each in slopes.items() if np.isfinite(each[0]).any()}


def trend_effect(
    name: str, slopes: dict[str, Array], n_measures: int, n_draws: int, seed: int
) -> Effect:
    """The subject is the unit, so it does not matter how slowly either series moves."""
    values, bias = np.reshape(list(slopes.values()), (-1, 2, n_measures)).swapaxes(0, 1)

    def test(values: Array) -> GroupTest:
        return paired_test(values, n_draws, np.random.default_rng(seed_for(seed, "trend", name)))

    if len(slopes) < 2:
        kind, result = "descriptive", GroupTest.untested(known_mean(values))
    else:
        kind, result = "paired", cautiously(test, values, bias)
    return Effect("trend", name, ("", ""), ("", ""), kind, np.isfinite(values).sum(axis=0), result)
