"""Integrated information straight from data."""

from collections.abc import Iterable

from dyncomplex.errors import DataError, check_choice
from dyncomplex.measures.phi.copula import gaussianise
from dyncomplex.measures.phi.gaussian import integrated_information
from dyncomplex.measures.phi.knn import knn_phi
from dyncomplex.measures.phi.partitions import IntegratedInformation
from dyncomplex.utils.arrays import Array, TimeSeries, as_count
from dyncomplex.var.covariance import lagged_covariance_of
from dyncomplex.var.moments import Moments
from dyncomplex.var.series import Series, standard_series


def sample_pairs(series: Series, lag: int) -> tuple[Array, Array]:
    """The past and the present of every sample that has a past."""
    paired = series.rows(lag)[lag:]
    return series.data[:, :-lag][:, paired], series.data[:, lag:][:, paired]


def empirical_phi(
    data: TimeSeries,
    lag: int = 1,
    measure: str = "phi_e",
    estimator: str = "copula",
    *,
    normalise: str = "auto",
    method: str = "auto",
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
) -> IntegratedInformation:
    r"""Estimate Phi-E, or its variant Phi-tilde-E, from the entropies of data.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No lag crosses a join.
    lag : int
        In samples.
    measure : {"phi_e", "phi_tilde"}
        Phi-E, which can be negative, or Phi-tilde-E.
    estimator : {"copula", "gaussian", "knn"}
        ``"gaussian"`` uses the covariances, and so gives Phi-AR. ``"copula"`` first makes each
        channel Gaussian by its ranks, so no monotonic distortion of a channel matters. ``"knn"``
        uses nearest neighbours and assumes nothing [1]_, but suits only a few channels.
    normalise, method : str
        As for `integrated_information`. Channels are standardised, so ``"entropy_raw"`` equals
        ``"entropy"``; ``"knn"`` tries every bipartition.
    partition : lists of channels, optional
        Take the value across these parts, and seek no minimum.
    seed : int
        For whatever the estimator or the search draws at random.

    Returns
    -------
    IntegratedInformation
        The unnormalised value in nats, with no correction for bias.

    See Also
    --------
    integrated_information : From covariances.

    Notes
    -----
    The measures of Barrett and Seth [2]_, as in equations 3.2 and 3.8 of Seth et al. [3]_. At
    lag :math:`\tau`, across the parts M of the weakest bipartition:

    .. math::

        \Phi_E = I(X_{t-\tau}; X_t) - \sum_M I(M_{t-\tau}; M_t)

    .. math::

        \tilde\Phi_E = \sum_M H(M_{t-\tau} \mid M_t) - H(X_{t-\tau} \mid X_t)

    References
    ----------
    .. [1] Kraskov A, Stögbauer H, Grassberger P (2004). Estimating mutual information. Physical
       Review E 69, 066138.
    .. [2] Barrett AB, Seth AK (2011). Practical measures of integrated information for time-series
       data. PLoS Computational Biology 7, e1001052.
    .. [3] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    One channel is the other's past plus as much noise, so the truth is ln(2) / 2, or 0.35. The
    copula finds it through a distortion:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((2, 20_000))
    >>> data[1, 1:] += data[0, :-1]
    >>> 0.33 < dc.empirical_phi(np.exp(data)).value < 0.37
    True
    """
    check_choice("measure", measure, ("phi_e", "phi_tilde"))
    check_choice("estimator", estimator, ("copula", "gaussian", "knn"))
    check_choice("method", method, ("auto", "exact", "search"))
    lag = as_count("lag", lag)
    series, _ = standard_series(data)
    if estimator == "knn":
        if method == "search":
            raise DataError("The knn estimator tries every bipartition. Use method='auto'.")
        return knn_phi(
            *sample_pairs(series, lag), measure, normalise, partition=partition, seed=seed
        )
    if estimator == "copula":
        series = series.with_data(gaussianise(series.data))
    joint = lagged_covariance_of(Moments.of(series, (lag, 0)), lag)
    return integrated_information(
        joint.cov,
        joint.lagged_cov,
        measure,
        normalise,
        method,
        past_cov=joint.past_cov,
        partition=partition,
        seed=seed,
    )
