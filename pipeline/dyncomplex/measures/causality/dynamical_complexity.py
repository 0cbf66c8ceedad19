"""The dynamical complexity C', which joins causal density to neural complexity."""

import math
from dataclasses import replace

from dyncomplex.measures.causality.bipartition import (
    N_PERMUTATIONS,
    bipartition_causal_density,
    cost_in_runs,
)
from dyncomplex.measures.causality.granger import causal_measure
from dyncomplex.measures.complexity import neural_complexity
from dyncomplex.measures.cost import Estimate
from dyncomplex.measures.window import Window
from dyncomplex.var.model import VAR


def dynamical_complexity(
    model: VAR, method: str = "auto", *, n_permutations: int = N_PERMUTATIONS, seed: int = 0
) -> Estimate:
    r"""Compute C', neural complexity with each entropy conditioned on the same channels' past.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.
    method : {"auto", "exact", "sampled"}
        "auto" is exact while that takes under about a second.
    n_permutations, seed : int
        If sampled, the number of random channel orders and their seed.

    Returns
    -------
    Estimate
        In nats, at least 0. Runs call it ``c_prime``.

    See Also
    --------
    bipartition_causal_density, neural_complexity

    Notes
    -----
    Equation 2.13 of Seth et al. [1]_, over the subsets U of k of the n channels, with a minus for
    the past:

    .. math:: C' = \sum_{k=1}^{n-1} (\langle H(U \mid U^-) \rangle_k - \tfrac{k}{n} H(X \mid X^-))

    For a Gaussian VAR with noise covariance :math:`\Sigma`, that is

    .. math:: C' = \tfrac{n - 1}{2} \mathrm{BCD} + C_N(\Sigma)

    The paper's identity (2.17) is the case of uncorrelated noise, where the last term is 0.

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.dynamical_complexity(dc.VAR([[0, 0], [1, 0]], np.eye(2))).value, 3)
    0.173
    """
    lagged = bipartition_causal_density(model, method, n_permutations=n_permutations, seed=seed)
    # Another seed makes the two sampling errors independent.
    instantaneous = neural_complexity(
        model.noise_cov, method, n_permutations=n_permutations, seed=seed + 1
    )
    weight = (model.n_channels - 1) / 2
    return Estimate(
        weight * lagged.value + instantaneous.value,
        math.hypot(weight * lagged.stderr, instantaneous.stderr),
        lagged.exact and instantaneous.exact,
    )


@causal_measure(
    "c_prime",
    "Dynamical complexity C'",
    phrase="the dynamical complexity C'",
    definition="Dynamical complexity C': `(n-1)/2 bcd`, plus `cn` of the noise covariance",
    meaning="Like neural complexity, but for how well subsets predict their own future.",
    cost=lambda options: replace(cost_in_runs(options), work="dynamical complexity"),
)
def _c_prime(window: Window) -> Estimate:
    options = window.options
    method = options.method_for(cost_in_runs(options))
    return dynamical_complexity(window.model, method, **options.sampling())
