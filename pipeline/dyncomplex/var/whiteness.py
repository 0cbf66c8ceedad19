"""Whether a fit leaves structure in its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import TimeSeries, as_count
from dyncomplex.var.fit import Regression, regress_data
from dyncomplex.var.moments import lagged_products

# The chi-square limit needs lags well beyond the order; with one to spare, it rejects most
# correct models.
_SPARE_LAGS = 10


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
