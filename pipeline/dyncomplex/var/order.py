"""Choosing the number of lags, and testing whether a fit leaves structure in its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array, TimeSeries, as_count, log_det
from dyncomplex.var.fit import Fit, Regression, regress, regress_data
from dyncomplex.var.moments import lagged_products
from dyncomplex.var.series import Series, standard_series

CRITERIA = ("aic", "hqc", "bic")
# With fewer samples a coefficient, the criteria collapse and choose the ceiling.
LEAST_SAMPLES_PER_PARAMETER = 3

# The chi-square limit needs lags well beyond the order; with one to spare, it rejects most
# correct models.
_SPARE_LAGS = 10


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """The order that each criterion chooses; 0 means that white noise fits best.

    Attributes
    ----------
    aic, hqc, bic : int
        Numbers of lags.
    curves : dict from str to ndarray, shape (max_order + 1,)
        Each criterion at orders 0 to ``max_order``.
    warnings : tuple of str
        Reasons to doubt the choice: a criterion at the ceiling, or too few samples.
    """

    aic: int
    hqc: int
    bic: int
    curves: dict[str, Array]
    warnings: tuple[str, ...]


def criterion_curves(series: Series, max_order: int) -> Array:
    """AIC, HQC and BIC at orders 0..max_order, all on the same samples: (3, max_order + 1)."""
    return curves_of(regress(series, max_order))


def curves_of(fit: Fit) -> Array:
    """Compute AIC, HQC and BIC at every order up to that of a least-squares fit."""
    penalties = np.array([2, 2 * np.log(np.log(fit.n_rows)), np.log(fit.n_rows)])
    parameters = np.arange(fit.order + 1) * fit.n_channels**2
    return residual_log_dets(fit) + np.outer(penalties, parameters / fit.n_rows)


def residual_log_dets(fit: Fit) -> Array:
    """The log-determinant of the residual covariance at every order from 0 to the fit's."""
    n = fit.n_channels
    # Each lag's columns hold what it explains beyond the earlier lags.
    blocks = fit.factor[-n:].reshape(n, fit.order + 1, n).transpose(1, 0, 2)
    return log_det(np.cumsum((blocks @ blocks.mT)[::-1], axis=0)[::-1] / fit.n_rows)


def innovation_log_dets(fit: Fit) -> Array:
    """Correct `residual_log_dets` for overfitting, by the mean of the Wishart distribution."""
    n = fit.n_channels
    df = fit.n_rows - n * np.arange(fit.order + 1)[:, None] - np.arange(n)
    return residual_log_dets(fit) - (special.digamma(df / 2) - np.log(fit.n_rows / 2)).sum(axis=1)


def select_order(data: TimeSeries, max_order: int) -> OrderSelection:
    r"""Choose a VAR order by the criteria of Akaike, of Hannan and Quinn, and of Schwarz.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No lag crosses a join.
    max_order : int
        The highest order to score. Every order is scored on the samples that this one can use.

    Returns
    -------
    OrderSelection
        Each criterion's order in samples, its curve, and any reasons for doubt.

    See Also
    --------
    fit_var, check_whiteness

    Notes
    -----
    As in Lütkepohl [1]_, for order p, n channels and T samples, with :math:`\hat\Sigma_p` the
    residuals' sum of products over T:

    .. math:: \ln|\hat\Sigma_p| + c \, \frac{p n^2}{T}

    where c is 2 for AIC, :math:`2 \ln \ln T` for HQC and :math:`\ln T` for BIC.

    References
    ----------
    .. [1] Lütkepohl H (2005). New Introduction to Multiple Time Series Analysis. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((2, 2000))
    >>> data[1, 3:] += 0.5 * data[0, :-3]
    >>> dc.select_order(data, max_order=8).hqc
    3
    """
    max_order = as_count("max_order", max_order)
    series, scale = standard_series(data)
    in_own_units = criterion_curves(series, max_order) + 2 * np.log(scale).sum()
    curves = dict(zip(CRITERIA, in_own_units, strict=True))
    chosen = {name: int(curve.argmin()) for name, curve in curves.items()}
    warnings = [
        f"{name.upper()} chose the highest order tried, {max_order}. Raise max_order."
        for name, order in chosen.items()
        if order == max_order
    ]
    support = series.rows(max_order).sum() / (max_order * series.n_channels)
    if support < LEAST_SAMPLES_PER_PARAMETER:
        warnings.append(
            f"Order {max_order} leaves {support:.1f} samples a coefficient, where the criteria "
            "favour high orders whatever the data. Lower max_order."
        )
    return OrderSelection(chosen["aic"], chosen["hqc"], chosen["bic"], curves, tuple(warnings))


@dataclass(frozen=True)
class Whiteness:
    """A portmanteau test of the residuals' auto- and cross-correlations.

    Attributes
    ----------
    statistic : float
        Chi-square distributed if the residuals are white.
    df : int
        Its degrees of freedom.
    pvalue : float
        Small if the model leaves structure.
    """

    statistic: float
    df: int
    pvalue: float

    @property
    def ratio(self) -> float:
        """The effect size: near 1 for white residuals."""
        return self.statistic / self.df


def residual_whiteness(
    regression: Regression, n_lags: int | None = None, precision: type[np.floating] = np.float64
) -> Whiteness:
    """The small-sample portmanteau test (Lütkepohl 2005), with no lag across a join."""
    series, order = regression.series, regression.order
    n_lags = n_lags or order + _SPARE_LAGS
    residuals = regression.residuals - regression.residuals.mean(axis=1, keepdims=True)
    n_rows = residuals.shape[1]
    white = np.linalg.inv(np.linalg.cholesky(residuals @ residuals.T / n_rows)) @ residuals
    depth = series.history[series.rows(order)]
    depth = depth - depth.min()
    n_lags = min(n_lags, int(depth.max()))
    if n_lags <= order:
        return Whiteness(np.nan, 1, np.nan)
    # With a stretch of zeros between segments, no product crosses a join.
    spaced = np.zeros((len(white), n_rows + n_lags * (depth == 0).sum()), precision)
    if len(starts := np.flatnonzero(depth == 0)) == 1:
        spaced[:, :n_rows] = white
    else:
        spaced[:, np.arange(n_rows) + n_lags * (np.cumsum(depth == 0) - 1)] = white
    lengths = np.diff(starts, append=n_rows)
    n_pairs = np.maximum(lengths - np.arange(1, n_lags + 1)[:, None], 0).sum(axis=1)
    statistic = (
        (lagged_products(spaced, spaced, n_lags)[1:] ** 2).sum(axis=(1, 2)) / n_pairs
    ).sum()
    df = series.n_channels**2 * (n_lags - order)
    return Whiteness(float(statistic), df, float(special.chdtrc(df, statistic)))


def check_whiteness(data: TimeSeries, order: int, *, n_lags: int | None = None) -> Whiteness:
    r"""Fit a VAR model and test whether its residuals are white.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No lag crosses a join.
    order : int
        The number of lags of the model.
    n_lags : int, optional
        Lags of the residuals to test: ``order + 10`` unless given. The result is NaN if no
        segment is long enough for a lag beyond the order.

    Returns
    -------
    Whiteness
        The statistic, which has no unit, and its p-value.

    See Also
    --------
    fit_var, select_order, check_stationarity

    Notes
    -----
    The small-sample portmanteau test of Lütkepohl [1]_. Of T residuals, let :math:`C_k` be the sum
    of their products at lag k over T, and :math:`T_k` the number of those products:

    .. math::

        Q = T^2 \sum_{k=1}^h \frac{1}{T_k} \mathrm{tr}(C_k^T C_0^{-1} C_k C_0^{-1})

    For h lags, order p and n channels, it has :math:`n^2 (h - p)` degrees of freedom.

    References
    ----------
    .. [1] Lütkepohl H (2005). New Introduction to Multiple Time Series Analysis. Springer.

    Examples
    --------
    One lag misses a link that takes three:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((2, 2000))
    >>> data[1, 3:] += 0.5 * data[0, :-3]
    >>> [dc.check_whiteness(data, order).pvalue > 0.01 for order in (1, 3)]
    [False, True]
    """
    regression, _ = regress_data(data, order, ridge=0.0)
    if n_lags is not None and as_count("n_lags", n_lags) <= order:
        raise DataError(f"n_lags must exceed the order, {order}; got {n_lags}.")
    return residual_whiteness(regression, n_lags)
