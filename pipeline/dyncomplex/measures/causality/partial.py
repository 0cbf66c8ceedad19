"""Partial Granger causality, which discounts the noise shared with the conditioning channels."""

import numpy as np

from dyncomplex.measures.causality.granger import causal_measure, link_mean, scaled_for_granger
from dyncomplex.measures.kernels.riccati import reduced_noise
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, Group, as_groups, log_det
from dyncomplex.var.model import VAR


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


@causal_measure(
    "cd_partial",
    "Partial causal density",
    phrase="the mean partial Granger causality",
    citation="Guo et al., 2008",
    definition="`cd` with the other channels' present also given, against shared inputs",
    meaning="Causal density that also allows for the present of the other channels.",
)
def _cd_partial(window: Window) -> float:
    return float(link_mean(partial_granger(window.model)))
