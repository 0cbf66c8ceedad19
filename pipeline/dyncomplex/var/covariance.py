"""Covariances at zero lag and across one lag, plain or shrunk."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array, TimeSeries, as_count
from dyncomplex.var.moments import Moments
from dyncomplex.var.series import Series, standard_series


@dataclass(frozen=True, eq=False)
class LaggedCovariance:
    """The three blocks of one joint covariance of ``(X[t - lag], X[t])``.

    Attributes
    ----------
    cov, past_cov : ndarray, shape (channels, channels)
        Of the present and of the past, in the data's units squared.
    lagged_cov : ndarray, shape (channels, channels)
        Rows are the present, columns the past.
    """

    cov: Array
    lagged_cov: Array
    past_cov: Array


def covariance_of(moments: Moments, shrinkage: float = 0.0) -> Array:
    return shrink(_checked(moments).at((0,)).covariance(), shrinkage)


def lagged_covariance_of(moments: Moments, lag: int, shrinkage: float = 0.0) -> LaggedCovariance:
    n, joint = moments.n_channels, _checked(moments).at((lag, 0)).covariance()
    present, lagged, past = joint[n:, n:], joint[n:, :n], joint[:n, :n]
    return LaggedCovariance(*(shrink(block, shrinkage) for block in (present, lagged, past)))


def _checked(moments: Moments) -> Moments:
    if moments.count < 3:
        raise DataError("Too few samples for a covariance. Use longer segments or a shorter lag.")
    return moments


def shrink(block: Array, shrinkage: float) -> Array:
    """Shrink toward independent channels, each keeping its own variance and autocorrelation."""
    return (1 - shrinkage) * block + shrinkage * np.diag(np.diagonal(block)) if shrinkage else block


def choose_shrinkage(series: Series) -> float:
    """Choose the shrinkage as Schäfer & Strimmer (2005) do, allowing for autocorrelation."""
    data, n_samples = series.data, series.n_samples
    if series.n_channels == 1:
        return 0.0
    between = ~np.eye(series.n_channels, dtype=bool)
    correlation = data @ data.T / n_samples
    spread = data**2 @ (data**2).T / n_samples - correlation**2
    persistence = np.einsum("ct,ct->c", data[:, 1:], data[:, :-1]) / n_samples
    both = np.outer(persistence, persistence)
    noise = spread * (1 + both) / (1 - both) / n_samples
    return float(np.clip(noise[between].sum() / (correlation[between] ** 2).sum(), 0, 1))


def _check_arguments(data: TimeSeries, shrinkage: float | str) -> tuple[Series, float, Array]:
    """Check a caller's arguments; return the standardised data, the intensity and the units."""
    if shrinkage != "auto" and not (isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1):
        raise DataError(f"shrinkage must be 'auto' or a number from 0 to 1; got {shrinkage!r}.")
    series, scale = standard_series(data, full_rank=not shrinkage)
    intensity = choose_shrinkage(series) if shrinkage == "auto" else float(shrinkage)
    return series, intensity, np.outer(scale, scale)


def covariance(data: TimeSeries, *, shrinkage: float | str = 0.0) -> Array:
    r"""Estimate the covariance between channels.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. One mean a channel, pooled over the segments, is removed.
    shrinkage : float or "auto"
        For short series: the share, from 0 to 1, by which correlations shrink toward zero.

    Returns
    -------
    cov : ndarray, shape (channels, channels)
        In the data's units squared: V² for EEG.

    Raises
    ------
    RankError
        If some channels are combinations of the others, and there is no shrinkage.

    See Also
    --------
    lagged_covariance, neural_complexity

    Notes
    -----
    For T samples and a shrinkage :math:`\lambda`:

    .. math::

        S = \frac{1}{T - 1} \sum_t (X_t - \bar X)(X_t - \bar X)^T, \qquad
        \mathrm{cov} = (1 - \lambda) S + \lambda \, \mathrm{diag}(S)

    "auto" takes the :math:`\lambda` of Schäfer and Strimmer [1]_, raised to allow for each
    channel's autocorrelation at one sample.

    References
    ----------
    .. [1] Schäfer J, Strimmer K (2005). A shrinkage approach to large-scale covariance matrix
       estimation and implications for functional genomics. Statistical Applications in Genetics and
       Molecular Biology 4, 32.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.covariance([[0, 1, 2, 3, 4], [0, 2, 1, 4, 3]], shrinkage=0.5)
    array([[2.5, 1. ],
           [1. , 2.5]])
    """
    series, intensity, units = _check_arguments(data, shrinkage)
    return covariance_of(Moments.of(series, (0,)), intensity) * units


def lagged_covariance(
    data: TimeSeries, lag: int = 1, *, shrinkage: float | str = 0.0
) -> LaggedCovariance:
    r"""Estimate the joint covariance of the present and the past ``lag`` samples earlier.

    The three blocks come from the same pairs of samples, so together they are always a valid
    covariance. Pass all three to `integrated_information`.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No pair of samples crosses a join.
    lag : int
        In samples, at least 1.
    shrinkage : float or "auto"
        As for `covariance`. Each channel keeps its own variance and autocorrelation.

    Returns
    -------
    LaggedCovariance
        Three matrices of shape (channels, channels), in the data's units squared.

    See Also
    --------
    covariance, integrated_information

    Notes
    -----
    These are the covariances that the Gaussian Phi of Barrett and Seth [1]_ needs. Over the T
    pairs at lag :math:`\tau`, with present and past each about its own mean:

    .. math::

        \mathrm{lagged\_cov}
            = \frac{1}{T - 1} \sum_t (X_t - \bar X_t)(X_{t-\tau} - \bar X_{t-\tau})^T

    References
    ----------
    .. [1] Barrett AB, Seth AK (2011). Practical measures of integrated information for time-series
       data. PLoS Computational Biology 7, e1001052.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((2, 5000))
    >>> data[1, 1:] += 0.5 * data[0, :-1]
    >>> float(dc.lagged_covariance(data).lagged_cov[1, 0].round(1))
    0.5
    """
    series, intensity, units = _check_arguments(data, shrinkage)
    lag = as_count("lag", lag)
    joint = lagged_covariance_of(Moments.of(series, (lag, 0)), lag, intensity)
    return LaggedCovariance(joint.cov * units, joint.lagged_cov * units, joint.past_cov * units)
