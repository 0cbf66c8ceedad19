"""The p-value of some windows against their surrogates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.utils.arrays import Array


@dataclass(frozen=True)
class NullTest:
    """The mean of some windows against the same mean under the null."""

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
    pvalue = (1 + (excess >= -1e-12).sum()) / (1 + len(draws))
    return NullTest(float(pvalue), float(mean), pure.mean(), *np.quantile(pure, [0.025, 0.975]))
