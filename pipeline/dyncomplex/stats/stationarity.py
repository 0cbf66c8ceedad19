"""Tests of stationarity: ADF and KPSS for a unit root, and changes of amplitude or spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array, TimeSeries, as_count, remove_trend
from dyncomplex.var.series import Series, standard_series

# On real EEG any test of exact stationarity rejects most windows, so a change must be both
# larger than these and beyond chance.
VARIANCE_RATIO_LIMIT = 2.0
SPECTRAL_CHANGE_LIMIT = 0.04
_CHANCE = 0.01
_BLOCKS = 6
_LEAST_BLOCK = 6
_MOST_LAGS = 10

# The 5% points for a constant, and for a constant and a trend.
KPSS_CRITICAL = {False: 0.463, True: 0.146}
# The ADF statistic's mean for a random walk.
ADF_NULL_MEAN = {False: -1.53, True: -2.18}
# MacKinnon's (2010) terms in 1 / n. To ask statsmodels would import all of scipy.stats.
_ADF_SURFACE = {
    False: (-2.86154, -2.8903, -4.234, -40.04),
    True: (-3.41049, -4.3904, -9.036, -45.374),
}


@dataclass(frozen=True, eq=False)
class Stationarity:
    """Statistics for each channel, and one verdict for them all.

    Attributes
    ----------
    adf : ndarray, shape (channels,)
        Augmented Dickey-Fuller statistics; very negative means no unit root.
    kpss : ndarray, shape (channels,)
        KPSS statistics; large means wandering.
    variance_ratio : ndarray, shape (channels,)
        The innovations' standard deviation in the loudest sixth of the data over the quietest.
    spectral_change : ndarray, shape (channels,)
        The share of the prediction error due to a change in the spectrum's shape; 0 for none.
    reasons : tuple of str
        Any of "unit_root", "variance_change" and "spectral_change".
    verdict : str
        The reasons and their sizes as a sentence.
    trend : bool
        Whether a straight-line trend was allowed.
    """

    adf: Array
    kpss: Array
    variance_ratio: Array
    spectral_change: Array
    reasons: tuple[str, ...]
    verdict: str
    trend: bool

    @property
    def stationary(self) -> bool:
        """Whether nothing was flagged."""
        return not self.reasons

    @property
    def adf_pvalue(self) -> Array:
        """MacKinnon's p-values for the ADF statistics."""
        from statsmodels.tsa.adfvalues import mackinnonp

        return np.array([mackinnonp(value, "ct" if self.trend else "c") for value in self.adf])


def assess_stationarity(
    series: Series,
    trend: bool,
    n_lags: int | None = None,
    sfreq: float = 1.0,
    names: Sequence[str] = (),
) -> Stationarity:
    """Run the checks of `check_stationarity` on data that are already standardised."""
    names = names or [f"channel {index}" for index in range(series.n_channels)]
    if n_lags is None:
        n_lags = min(_MOST_LAGS, series.n_samples // 50, int(series.history.max()) // 4)
    n_rows = int((series.history > n_lags).sum())
    if n_rows < (needed := max(_BLOCKS * _LEAST_BLOCK, 3 * n_lags)):
        raise DataError(
            f"Too few samples to judge stationarity: {n_rows} have a past, and {needed} must."
        )
    adf_statistics, residuals = adf(series, n_lags, trend)
    kpss_statistics = kpss(series.data, trend)
    size = n_rows // _BLOCKS
    blocks = residuals[:, n_rows - size * _BLOCKS :].reshape(series.n_channels, _BLOCKS, size)
    power = np.vecdot(blocks, blocks)
    ratio, louder = _variance_change(blocks, power)
    change, changed = _spectral_change(blocks, power, max(n_lags, 1))
    wandering = _unit_roots(adf_statistics, kpss_statistics, residuals, trend)

    findings = {}
    if wandering.any():
        findings["unit_root"] = f"{wandering.sum()} of {series.n_channels} channels wander"
    if louder.any():
        channel = int(ratio.argmax())
        onset = power[channel].argmax() * size / sfreq
        findings["variance_change"] = (
            f"the amplitude of {names[channel]} changes {ratio[channel]:.1f}-fold "
            f"(loudest from {onset:.1f} s)"
        )
    if changed.any():
        findings["spectral_change"] = (
            f"the spectrum of {names[int(change.argmax())]} changes by {change.max():.2f}"
        )
    verdict = f"Not stationary: {'; '.join(findings.values())}." if findings else "Stationary."
    return Stationarity(
        adf_statistics, kpss_statistics, ratio, change, tuple(findings), verdict, trend
    )


def _unit_roots(adf_values: Array, kpss_values: Array, residuals: Array, trend: bool) -> np.ndarray:
    """Mark the channels in which both ADF and KPSS find a unit root, unless they are only slow.

    One test has little power against a slow channel, so the mean statistic over channels decides,
    with a margin that narrows as more of them are independent. A single random walk among fast
    channels is also marked.
    """
    critical = adf_critical(residuals.shape[1], trend)
    wandering = (adf_values > critical) & (kpss_values > KPSS_CRITICAL[trend])
    if not wandering.any() or np.median(adf_values) < 2 * critical:
        return wandering
    n_independent = len(residuals) ** 2 / (np.corrcoef(residuals) ** 2).sum()
    # For one channel this is the 5% test; for many, it misses under 2% of random walks.
    margin = (critical - ADF_NULL_MEAN[trend]) * min(1, 1.3 / np.sqrt(n_independent))
    return wandering & (adf_values.mean() > ADF_NULL_MEAN[trend] + margin)


def _variance_change(blocks: Array, power: Array) -> tuple[Array, np.ndarray]:
    ratio = np.sqrt(power.max(axis=1) / power.min(axis=1))
    if ratio.max() <= VARIANCE_RATIO_LIMIT:
        return ratio, np.zeros(len(ratio), bool)
    size = blocks.shape[2]
    kurtosis = np.median(size * ((blocks**2) ** 2).sum(axis=2) / power**2)
    df = 2 * size / (max(kurtosis, 3) - 1)
    by_chance = np.sqrt(special.fdtri(df, df, 1 - _CHANCE / (power.size * (_BLOCKS - 1))))
    return ratio, ratio > max(VARIANCE_RATIO_LIMIT, by_chance)


def _spectral_change(blocks: Array, power: Array, n_lags: int) -> tuple[Array, np.ndarray]:
    """Measure a change of spectrum by how the residuals' autocorrelation differs across a split."""
    size = blocks.shape[2]
    products = np.array(
        [
            np.vecdot(blocks[..., lag:], blocks[..., :-lag])
            for lag in range(1, min(n_lags, size // 4) + 1)
        ]
    )
    correlations = products / power
    before = (correlations - correlations.mean(axis=2, keepdims=True)).cumsum(axis=2)[..., :-1]
    split = np.arange(1, _BLOCKS)
    gain = ((before**2).sum(axis=0) / (split * (_BLOCKS - split))).max(axis=1)
    n_rows = size * _BLOCKS
    change = np.maximum(gain - len(products) / n_rows, 0)
    by_chance = special.chdtri(len(products), _CHANCE / power.size) / n_rows
    return change, (change > SPECTRAL_CHANGE_LIMIT) & (gain > by_chance)


def check_stationarity(
    data: TimeSeries, sfreq: float = 1.0, *, trend: bool = False, n_lags: int | None = None
) -> Stationarity:
    r"""Look for a unit root, a change of amplitude and a change of spectrum.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units.
    sfreq : float
        The sampling rate in Hz, for the times in the verdict.
    trend : bool
        Allow a straight-line trend, as when the data will be detrended.
    n_lags : int, optional
        Lagged changes in the ADF regression: 10, or fewer for short data, unless given.

    Returns
    -------
    Stationarity
        One verdict, and statistics of shape (channels,) that have no unit.

    See Also
    --------
    check_whiteness

    Notes
    -----
    The ADF statistic [1]_ is the t ratio of :math:`\gamma` in each channel's autoregression, in
    which :math:`\beta` is 0 without ``trend``:

    .. math::

        \Delta x_t = \alpha + \beta t + \gamma x_{t-1} + \sum_k \delta_k \Delta x_{t-k} + e_t

    ADF and KPSS [2]_ miss changes of amplitude and rhythm, and KPSS alone rejects slow stationary
    signals. So a unit root needs both tests, and the other two checks compare sixths of the
    residuals :math:`e_t`, which are nearly white whatever the spectrum. A change is flagged if it
    is beyond chance and also large: over twofold in amplitude, or over 0.04 in ``spectral_change``.

    References
    ----------
    .. [1] Dickey DA, Fuller WA (1979). Distribution of the estimators for autoregressive time
       series with a unit root. Journal of the American Statistical Association 74, 427-431.
    .. [2] Kwiatkowski D, Phillips PCB, Schmidt P, Shin Y (1992). Testing the null hypothesis of
       stationarity against the alternative of a unit root. Journal of Econometrics 54, 159-178.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> noise = np.random.default_rng(0).standard_normal((2, 1000))
    >>> dc.check_stationarity(noise, 100).verdict
    'Stationary.'
    >>> dc.check_stationarity(noise.cumsum(axis=1), 100).reasons
    ('unit_root',)
    """
    if not 0 < sfreq < np.inf:
        raise DataError(f"sfreq must be a positive number of Hz; got {sfreq!r}.")
    if n_lags is not None:
        n_lags = as_count("n_lags", n_lags, minimum=0)
    try:
        return assess_stationarity(standard_series(data, full_rank=False)[0], trend, n_lags, sfreq)
    except np.linalg.LinAlgError:
        raise DataError("Some channel is flat nearly throughout. Remove it.") from None


def adf_critical(n_rows: int, trend: bool) -> float:
    """The 5% point of the ADF statistic; lower values reject a unit root."""
    return sum(term / n_rows**power for power, term in enumerate(_ADF_SURFACE[trend]))


def adf(series: Series, n_lags: int, trend: bool) -> tuple[Array, Array]:
    """The ADF statistics, and the residuals (channels, rows) of each channel's autoregression."""
    depth = n_lags + 1
    rows = series.history[depth:] >= depth
    # The constant and any trend, the lagged changes, the last level, and the change to explain.
    fixed = np.vander(np.linspace(-1, 1, len(rows)), 1 + trend).T * rows
    levels, changes = np.ascontiguousarray(series.data), np.diff(series.data)
    grams = _adf_grams(np.ascontiguousarray(fixed), levels, changes, rows)
    size = grams.shape[1]
    factors = np.linalg.cholesky(grams * (1 + 1e-12 * np.eye(size)))  # A pure tone is singular.
    statistics = factors[:, -1, -2] / factors[:, -1, -1] * np.sqrt(rows.sum() - size + 1)
    weights = np.linalg.inv(factors)[:, -1]
    residuals = weights[:, : len(fixed)] @ fixed + weights[:, -2:-1] * levels[:, n_lags:-1]
    for residual, change, taps in zip(residuals, changes, weights[:, len(fixed) :], strict=True):
        residual += np.correlate(change, np.delete(taps, -2))
    return statistics, residuals if rows.all() else residuals[:, rows]


def _adf_grams(fixed: Array, levels: Array, changes: Array, rows: np.ndarray) -> Array:
    """Each channel's sums of products of those variables, over the marked rows.

    As in `lagged_gram`, products of lagged changes differ from those one lag earlier only where
    the marks begin and end.
    """
    n_lags, n_fixed = changes.shape[1] - len(rows), len(fixed)
    lagged = sliding_window_view(changes, len(rows), axis=1)
    level, first = levels[:, n_lags:-1] * rows, n_fixed + 1
    # Until the last line, the level comes before the changes. Only the upper triangle counts.
    grams = np.zeros((len(levels), first + n_lags + 1, first + n_lags + 1))
    grams[:, :n_fixed, :n_fixed], grams[:, :n_fixed, n_fixed] = fixed @ fixed.T, level @ fixed.T
    grams[:, :n_fixed, first:] = np.vecdot(fixed[:, None], lagged[:, None])
    grams[:, n_fixed, n_fixed] = np.vecdot(level, level)
    grams[:, n_fixed, first:] = np.vecdot(level[:, None], lagged)
    own = grams[:, first:, first:]
    own[:, 0] = np.vecdot(lagged[:, :1] * rows, lagged)
    steps = -np.diff(rows.astype(float), prepend=0, append=0)
    edges = np.flatnonzero(steps)
    states = changes[:, edges[:, None] + np.arange(n_lags)]
    shifts = (states.mT * steps[edges]) @ states
    for lag in range(n_lags):
        own[:, lag + 1, lag + 1 :] = own[:, lag, lag:-1] + shifts[:, lag, lag:]
    order = np.r_[:n_fixed, first : first + n_lags, n_fixed, -1]
    return (np.triu(grams) + np.triu(grams, 1).mT)[:, order[:, None], order]


def kpss(data: Array, trend: bool) -> Array:
    """The KPSS statistics, with the Bartlett bandwidth of Hobijn, Franses & Ooms (2004)."""
    n_samples = data.shape[1]
    residuals = remove_trend(data, np.arange(n_samples) if trend else None)
    pilot = np.arange(int(n_samples ** (2 / 9)) + 1)
    products = np.array(
        [np.vecdot(residuals[:, lag:], residuals[:, : n_samples - lag]) for lag in pilot]
    )
    ratio = 2 * (pilot @ products) / (2 * products.sum(axis=0) - products[0])
    widths = np.minimum(1.1447 * np.cbrt(ratio**2 * n_samples), n_samples - 1).astype(int) + 1
    statistics = np.empty(len(data))
    for index, (sums, width) in enumerate(zip(residuals.cumsum(axis=1), widths, strict=True)):
        # Bartlett's long-run variance is the mean square of the moving sums.
        moving = np.concatenate([sums[:width], sums[width:] - sums[:-width], -sums[-width:]])
        statistics[index] = (sums @ sums) * width / (n_samples * (moving @ moving))
    return statistics
