"""The 95% interval of a mean over windows, from every source of its variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from dyncomplex.stats.bootstrap import Replicates
from dyncomplex.utils.arrays import Array

_HETEROGENEITY_LEVEL = 0.2


@dataclass(frozen=True)
class Interval:
    corrected: float
    low: float
    high: float


def state_interval(
    recordings: Sequence[Array], replicates: Replicates, measure: int, shared_error: float = 0.0
) -> Interval:
    """Compute the bias-corrected mean of a state's windows, and its 95% interval.

    Each recording gives its windows in order of time. ``shared_error`` is a standard error that
    does not average out over windows, such as that of the bias correction, or from sampling the
    same subsets in each.
    """
    usable, values = np.isfinite(replicates.bias[:, measure]), np.concatenate(recordings)
    if not usable.any() or not len(values):
        return Interval(np.nan, np.nan, np.nan)
    bias, n_windows = replicates.bias[usable, measure], len(values)
    noise = replicates.variance[usable, measure].mean() / n_windows
    level = noise, replicates.df[usable, measure].sum()
    if long := [windows for windows in recordings if len(windows) > 1]:
        variances, dfs = np.transpose([_long_run_variance(windows) for windows in long])
        between = np.average(variances, weights=[len(windows) for windows in long])
        level = _wider(level, (between / n_windows, dfs.sum()))
    if len(recordings) > 1:
        shares = np.array([len(windows) for windows in recordings]) / n_windows
        departures = np.array([windows.mean() for windows in recordings]) - values.mean()
        between = (shares**2 * departures**2 / (1 - shares)).sum()
        level = _wider(level, (between, len(recordings) - 1))
    parts = [level]
    simulation = replicates.bias_variance[usable, measure].mean() / len(bias)
    if len(bias) > 1:  # The bias is known only in the windows that were resampled.
        share = min(len(bias) / n_windows, 1)
        simulation = share * simulation + (1 - share) * bias.var(ddof=1) / len(bias)
    parts += [(simulation, replicates.df[usable, measure].sum()), (shared_error**2, np.inf)]

    return t_interval(float(values.mean() - bias.mean()), parts)


def _wider(below: tuple[float, float], above: tuple[float, float]) -> tuple[float, float]:
    """Choose between the variances of two nested levels, each with its degrees of freedom.

    A few windows or recordings estimate their spread poorly, so the upper level is used only if it
    significantly exceeds the lower.
    """
    variance, df = above
    return above if variance * df > below[0] * special.chdtri(df, _HETEROGENEITY_LEVEL) else below


def t_interval(corrected: float, parts: Sequence[tuple[float, float]]) -> Interval:
    """Build an interval from independent (variance, df) parts, by Satterthwaite's method."""
    variance = sum(part for part, _ in parts)
    if not variance:
        return Interval(corrected, corrected, corrected)
    df = variance**2 / max(sum(part**2 / part_df for part, part_df in parts), 1e-300)
    half_width = special.stdtrit(df, 0.975) * np.sqrt(variance)
    return Interval(corrected, corrected - half_width, corrected + half_width)


def _long_run_variance(values: Array) -> tuple[float, int]:
    """Estimate the windows' variance, allowing for drift, from their slowest cosine components."""
    df = min(len(values) - 1, max(6, int(0.4 * len(values) ** (2 / 3))))
    return float((fft.dct(values, norm="ortho")[1 : df + 1] ** 2).mean()), df
