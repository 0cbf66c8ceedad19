"""Choosing the number of lags."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dyncomplex.utils.arrays import Array, TimeSeries, as_count, log_det
from dyncomplex.var.fit import Fit, regress
from dyncomplex.var.series import Series, standard_series

CRITERIA = ("aic", "hqc", "bic")
# With fewer samples a coefficient, the criteria collapse and choose the ceiling.
LEAST_SAMPLES_PER_PARAMETER = 3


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
