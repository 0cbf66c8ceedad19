"""How an experiment states its claims and their evidence."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

Rng = np.random.Generator


class Claim(NamedTuple):
    """A paper's statement, whether our numbers bear it out, and those numbers."""

    text: str
    holds: bool | np.bool_
    evidence: str


class Outcome(NamedTuple):
    """An experiment's numbers, their figure and the claims that they test."""

    table: pd.DataFrame
    figure: Figure
    claims: list[Claim]


def log_slope(x: ArrayLike, y: ArrayLike) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def has_peak(curve: ArrayLike) -> bool:
    """Whether some point stands above both ends."""
    values = np.asarray(curve)
    return bool(values.max() > max(values[0], values[-1]))


def has_mean_peak(samples: ArrayLike) -> bool:
    """Whether the mean of paired curves, (sample, point), tops both ends by 3 standard errors."""
    curves = np.asarray(samples)
    over_first, over_last = (pd.DataFrame(curves[:, 1:-1] - curves[:, [end]]) for end in (0, -1))
    clear = [rise.mean() > 3 * rise.sem() for rise in (over_first, over_last)]
    return bool((clear[0] & clear[1]).any())


def quoted(values: Iterable[Any], spec: str = ".3g") -> str:
    """Format numbers for a sentence."""
    return ", ".join(format(value, spec) for value in values) or "none"
