"""Granger causality in the time domain, ordinary and partial, from one VAR model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.definition import Caveat, Function, Measure, Profile, built_in
from dyncomplex.measures.kernels.riccati import hidden_terms, reduced_noise
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, Group, as_groups, link_mean, log_det
from dyncomplex.var.model import VAR, require_stable, unit_noise


def granger(model: VAR) -> Array:
    r"""Compute the Granger causality between every two channels, given all the others.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.

    Returns
    -------
    causality : ndarray, shape (n_channels, n_channels)
        ``causality[source, target]`` in nats, at least 0, with NaN on the diagonal.

    Raises
    ------
    DataError
        If rounding error would decide the values, as at a very high order on low-passed data.

    See Also
    --------
    granger_test : P-values for the links, from data.
    causal_density, group_granger, spectral_granger, partial_granger

    Notes
    -----
    Equation 2.2 of Seth et al. [1]_, with no factor 1/2. With :math:`\Sigma` the noise covariance,
    and :math:`\Sigma^{(i)}` that of the errors in predicting without the past of source i:

    .. math:: F_{i \to j} = \ln \frac{\Sigma^{(i)}_{jj}}{\Sigma_{jj}}

    The model without the source is derived exactly from the full one [2]_, so these values have
    no chi-square null: test links with `granger_test`.

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [2] Barnett L, Seth AK (2015). Granger causality for state-space models. Physical Review E
       91, 040101.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> dc.granger(dc.VAR([[0, 0], [1, 0]], np.eye(2))).round(3)  # Channel 0 drives channel 1.
    array([[  nan, 0.693],
           [0.   ,   nan]])
    """
    scaled = scaled_for_granger(model)
    weights, errors = hidden_terms(scaled, np.arange(scaled.n_channels)[:, None])
    causality = np.log1p(np.vecdot(weights @ errors, weights))
    np.fill_diagonal(causality, np.nan)
    return causality


def causal_density(model: VAR) -> float:
    r"""Compute causal density, the mean of `granger` over all ordered pairs of channels.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.

    Returns
    -------
    density : float
        In nats, at least 0. Runs call it ``cd``.

    See Also
    --------
    granger, bipartition_causal_density, band_causal_density, channel_causal_density

    Notes
    -----
    Equation 2.3 of Seth et al. [1]_, for n channels:

    .. math:: \mathrm{CD} = \frac{1}{n (n - 1)} \sum_{i \ne j} F_{i \to j}

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.causal_density(dc.VAR([[0, 0], [1, 0]], np.eye(2))), 3)
    0.347
    """
    return float(link_mean(granger(model)))


def group_granger(model: VAR, source: Group, target: Group) -> float:
    r"""Compute the Granger causality from one group of channels to another, given the rest.

    Parameters
    ----------
    model : VAR
        Stable.
    source, target : int or sequence of int
        Channel indices, counted from 0. The groups share no channel.

    Returns
    -------
    causality : float
        In nats, at least 0.

    See Also
    --------
    granger, group_causal_density, group_partial_granger, transfer_entropy

    Notes
    -----
    Equation 2.4 of Seth et al. [1]_, after Geweke [2]_. With :math:`\Sigma` the noise covariance,
    and :math:`\Sigma^{(Y)}` that of the errors in predicting without the past of the sources Y, the
    value for the targets X is

    .. math:: F_{Y \to X} = \ln \frac{|\Sigma^{(Y)}_{XX}|}{|\Sigma_{XX}|}

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [2] Geweke J (1984). Measures of conditional linear dependence and feedback between time
       series. Journal of the American Statistical Association 79, 907-915.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0, 0, 0], [0, 0, 0], [1, 1, 0]], np.eye(3))
    >>> round(dc.group_granger(model, [0, 1], 2), 3)
    1.099
    """
    scaled = scaled_for_granger(model)
    sources, targets = as_groups(source, target, model.n_channels)
    block = np.ix_(targets, targets)
    reduced = reduced_noise(scaled, sources[None])[0]
    return max(float(log_det(reduced[block]) - log_det(scaled.noise_cov[block])), 0.0)


def transfer_entropy(model: VAR, source: Group, target: Group) -> float:
    r"""Compute the transfer entropy between groups of channels of a Gaussian VAR, given the rest.

    Parameters
    ----------
    model : VAR
        Stable.
    source, target : int or sequence of int
        Channel indices, counted from 0. The groups share no channel.

    Returns
    -------
    entropy : float
        In nats, at least 0.

    See Also
    --------
    group_granger

    Notes
    -----
    Equations 2.7 and 2.8 of Seth et al. [1]_. For sources Y, targets X and other channels Z, with
    a minus for their past, it is half of `group_granger`:

    .. math::

        T_{Y \to X} = H(X \mid X^-, Z^-) - H(X \mid X^-, Y^-, Z^-) = \tfrac12 F_{Y \to X}

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.transfer_entropy(dc.VAR([[0, 0], [1, 0]], np.eye(2)), 0, 1), 3)
    0.347
    """
    return group_granger(model, source, target) / 2


def partial_granger(model: VAR) -> Array:
    r"""Compute the partial Granger causality between every two channels.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.

    Returns
    -------
    causality : ndarray, shape (n_channels, n_channels)
        ``causality[source, target]`` in nats, at least 0, with NaN on the diagonal.

    See Also
    --------
    granger, group_partial_granger

    Notes
    -----
    Like `granger`, but both predictions of the target also use the present of the remaining
    channels Z, which stands in for hidden inputs that they share with it (Guo et al. [1]_; Seth et
    al. [2]_, section 2b). With :math:`\Sigma` the noise covariance, and :math:`\Sigma^{(i)}` that
    of the errors in predicting without the past of source i:

    .. math::

        F^\mathrm{partial}_{i \to j} = \ln \frac{\Sigma^{(i)}_{jj \mid Z}}{\Sigma_{jj \mid Z}},
        \qquad \Sigma_{jj \mid Z} = \Sigma_{jj} - \Sigma_{jZ} \Sigma_{ZZ}^{-1} \Sigma_{Zj}

    It can be larger or smaller than `granger`. It is positive without a link when the source drives
    a channel whose noise the target shares.

    References
    ----------
    .. [1] Guo S, Seth AK, Kendrick KM, Zhou C, Feng J (2008). Partial Granger causality:
       eliminating exogenous inputs and latent variables. Journal of Neuroscience Methods 172,
       79-93.
    .. [2] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0, 0, 0], [1, 0, 0], [1, 0, 0]], np.eye(3))
    >>> dc.partial_granger(model)[0].round(3)
    array([  nan, 0.405, 0.405])
    """
    scaled, n = scaled_for_granger(model), model.n_channels
    sources = np.arange(n)[:, None]
    others = np.nonzero(~np.eye(n, dtype=bool))[1].reshape(n, n - 1)
    block = others[:, :, None], others[:, None, :]
    reduced = reduced_noise(scaled, sources)[sources[:, None], *block]
    ratio = np.linalg.inv(scaled.noise_cov[block]).diagonal(0, 1, 2)
    ratio = ratio / np.linalg.inv(reduced).diagonal(0, 1, 2)
    causality = np.full((n, n), np.nan)
    causality[sources, others] = np.maximum(np.log(ratio), 0)
    return causality


def group_partial_granger(model: VAR, source: Group, target: Group) -> float:
    r"""Compute the partial Granger causality from one group of channels to another.

    Parameters
    ----------
    model : VAR
        Stable.
    source, target : int or sequence of int
        Channel indices, counted from 0. The groups share no channel.

    Returns
    -------
    causality : float
        In nats, at least 0.

    See Also
    --------
    partial_granger, group_granger

    Notes
    -----
    This is `group_granger` from Y to X, with the present of the remaining channels Z added to both
    predictions (Guo et al. [1]_; Seth et al. [2]_, section 2b). As in `partial_granger`:

    .. math::

        F^\mathrm{partial}_{Y \to X} = \ln \frac{|\Sigma^{(Y)}_{XX \mid Z}|}{|\Sigma_{XX \mid Z}|}

    References
    ----------
    .. [1] Guo S, Seth AK, Kendrick KM, Zhou C, Feng J (2008). Partial Granger causality:
       eliminating exogenous inputs and latent variables. Journal of Neuroscience Methods 172,
       79-93.
    .. [2] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0, 0, 0], [1, 0, 0], [1, 0, 0]], np.eye(3))
    >>> round(dc.group_partial_granger(model, 0, [1, 2]), 3)
    1.099
    """
    scaled = scaled_for_granger(model)
    sources, targets = as_groups(source, target, model.n_channels)
    kept = np.setdiff1d(np.arange(model.n_channels), sources)
    rest = np.setdiff1d(kept, targets)
    reduced, full = (
        log_det(noise[np.ix_(kept, kept)]) - log_det(noise[np.ix_(rest, rest)])
        for noise in (reduced_noise(scaled, sources[None])[0], scaled.noise_cov)
    )
    return max(float(reduced - full), 0.0)


def scaled_for_granger(model: VAR) -> VAR:
    """Check that a model can have Granger causality, and put it in unit-noise units."""
    require_stable(model)
    if model.n_channels < 2:
        raise DataError("Granger causality needs at least 2 channels; the model has 1.")
    return unit_noise(model)


def granger_of(window: Window) -> Array:
    return granger(window.model)


def _links_if_known(window: Window) -> Array:
    """Return the Granger matrix, or NaN if it fails: BCD, for one, can do without it."""
    try:
        return window.shared(granger_of)
    except DataError:
        return np.full((window.model.n_channels,) * 2, np.nan)


def _lacks_links(window: Window) -> bool:
    return bool(np.isnan(window.shared(_links_if_known)).all())


def causal_measure(name: str, label: str, **declared: Any) -> Callable[[Function], Measure]:
    """Declare a measure of the VAR model, with the Granger matrix among its outputs."""
    matrix = Profile(
        "granger",
        ("source", "target"),
        "Granger causality, mean over windows or of their pooled model",
        lambda window: window.shared(_links_if_known),
    )
    declared["profiles"] = (matrix, *declared.get("profiles", ()))
    declared["caveats"] = (Caveat("granger_rounded", _lacks_links), *declared.get("caveats", ()))
    return built_in(name, label, **{"needs": {"model"}, "citation": "Seth et al., 2011"} | declared)


@causal_measure(
    "transfer_entropy",
    "Mean transfer entropy",
    phrase="the mean Gaussian transfer entropy",
    definition="`cd / 2`, its value for Gaussian signals",
    meaning="Half of causal density.",
)
def _transfer_entropy(window: Window) -> float:
    return float(link_mean(window.shared(granger_of))) / 2
