"""A block bootstrap in opposed pairs, for bias and variance.

A replicate raises the weight of half of the blocks and lowers that of the rest; its partner does
the reverse. A pair's difference holds the estimator's linear part and its sum the quadratic part,
which is the bias. Keeping them apart matters for these measures: near zero coupling they are
mostly quadratic, and the plain spread of replicates has three times the true variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, special

from dyncomplex.utils.arrays import Array
from dyncomplex.var.series import Series

# Weights of 1 +- 1/sqrt(3) make the bias of a log-determinant or a regression right to second
# order in parameters / samples; weights of 0 and 2 overstate it, and tiny ones understate it.
STRENGTH = 3**-0.5
FEWEST_BLOCKS = 8
_MOST_BLOCKS = 64
# Blocks lose the share memory / length of the variance; this keeps that near 3%.
MEMORIES_PER_BLOCK = 30
# A smaller share costs an interval under a point of coverage. The formula overstates a larger one.
_LEAST_LOST, _MOST_LOST = 0.1, 0.5
_MOST_SKEW = 0.5
_HETEROGENEITY_LEVEL = 0.2


def choose_blocks(n_samples: int, memory: float) -> int:
    """Choose an even number of blocks, each much longer than the `product_memory` if it can be."""
    n_blocks = n_samples / max(MEMORIES_PER_BLOCK * memory, 1)
    return 2 * int(np.clip(n_blocks, FEWEST_BLOCKS, _MOST_BLOCKS) // 2)


def short_block_factor(n_samples: int, memory: float) -> float:
    """The factor that restores the variance which even the fewest blocks of short data lose."""
    lost = min(memory * FEWEST_BLOCKS / n_samples, _MOST_LOST)
    return 1 / (1 - lost) if lost > _LEAST_LOST else 1.0


def product_memory(series: Series) -> float:
    """The mean lag, in samples, of the autocorrelation of products of channels."""
    n_samples = series.n_samples
    size = fft.next_fast_len(2 * n_samples, real=True)
    autocovariance = fft.irfft(np.abs(fft.rfft(series.data, size)) ** 2, size)
    correlation = autocovariance[:, 1 : n_samples // 4] / autocovariance[:, :1]
    # Bartlett's formula gives the products' autocorrelation; averaging over pairs steadies it.
    n = series.n_channels
    squares = (correlation**2).sum(axis=0)
    products = (correlation.sum(axis=0) ** 2 - squares) / (n * (n - 1)) if n > 1 else squares
    lags = np.arange(1, len(products) + 1)
    duration = 1 + 2 * np.cumsum(np.abs(products))
    counted = np.logical_and.accumulate(lags <= 10 * duration)
    return float(2 * (lags * products)[counted].sum() / (1 + 2 * products[counted].sum()))


def draw_signs(series: Series, n_blocks: int, rng: np.random.Generator) -> Array:
    """Give the samples of a random half of the blocks +1, and the rest -1. Blocks wrap round."""
    position = np.cumsum(series.rows(0))
    total = position[-1]
    block = (position + rng.integers(total)) % total * n_blocks // total
    return rng.permutation(np.resize([1.0, -1.0], n_blocks))[block]


def balanced_signs(n_blocks: int) -> Array:
    """Split 2^k blocks into balanced halves, as signs shaped (n_blocks - 1, n_blocks).

    Every two blocks share a half equally often, so the cross terms of a quadratic estimate cancel
    exactly, as in McCarthy's balanced repeated replication. A few replicates then give its bias
    with no Monte Carlo error.
    """
    return linalg.hadamard(n_blocks, dtype=float)[1:]


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap's bias and variance of each window's estimates, shaped (windows, measures)."""

    bias: Array
    bias_variance: Array  # Monte Carlo error from the finite number of pairs.
    variance: Array
    df: Array


def summarise_pairs(
    estimate: Array,
    pairs: Array,
    n_blocks: int | np.ndarray,
    biased: np.ndarray,
    smooth: np.ndarray,
    strength: float | Array = STRENGTH,
) -> tuple[Array, Array, Array, Array]:
    """Compute one window's row of `Replicates`, from values shaped (pairs, 2, measures).

    A measure that is not ``biased`` takes only its spread from the replicates.
    """
    linear = (pairs[:, 0] - pairs[:, 1]) / (2 * strength)
    quadratic = (pairs.mean(axis=1) - estimate) / strength**2 * biased
    count = np.isfinite(linear).sum(axis=0).astype(float)
    count[count < 2] = np.nan
    bias = np.nansum(quadratic, axis=0) / count
    curved = np.nansum((quadratic - bias) ** 2, axis=0) / (count - 1)
    # The linear part is taken at the estimate, whose own noise adds twice the quadratic variance.
    # That holds for smooth measures only; one that jumps keeps the plain spread.
    straight = np.nansum(linear**2, axis=0) / count
    variance = np.where(smooth, np.maximum(straight - curved, curved), straight + curved)
    df = 1 / (1 / (1.5 * (n_blocks - 1)) + 1 / count)
    return bias, curved / count, variance, df


@dataclass(frozen=True)
class Interval:
    corrected: float
    low: float
    high: float

    def skewed(self, value: float) -> "Interval":
        """Raise the upper end as on the scale of square roots, for a measure that is positive.

        Its variance grows with its ``value``, so a low estimate also gets a narrow interval. That
        matters only where there are few independent samples.
        """
        reach = self.high - self.corrected
        extra = reach * min(reach / (4 * value), _MOST_SKEW) if value > 0 else 0.0
        return Interval(self.corrected, self.low, self.high + extra)


def state_interval(
    recordings: Sequence[Array],
    replicates: Replicates,
    measure: int,
    shared_error: float = 0.0,
    inflation: float = 1.0,
) -> Interval:
    """Compute the bias-corrected mean of a state's windows, and its 95% interval.

    Each recording gives its windows in order of time. ``shared_error`` is a standard error that
    does not average out over windows, such as that of the bias correction, or from sampling the
    same subsets in each. ``inflation`` is the factor by which overlap raises the mean's variance.
    """
    usable, values = np.isfinite(replicates.bias[:, measure]), np.concatenate(recordings)
    if not usable.any() or not len(values):
        return Interval(np.nan, np.nan, np.nan)
    bias, n_windows = replicates.bias[usable, measure], len(values)
    noise = replicates.variance[usable, measure].mean() * inflation / n_windows
    level = noise, replicates.df[usable, measure].sum() / inflation
    if long := [windows for windows in recordings if len(windows) > 1]:
        variances, dfs = np.transpose([_long_run_variance(windows) for windows in long])
        between = np.average(variances, weights=[len(windows) for windows in long])
        level = _wider(level, (between * inflation / n_windows, dfs.sum()))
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
