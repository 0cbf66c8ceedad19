"""Causal density between groups of channels."""

import math
from itertools import combinations

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bipartition import N_PERMUTATIONS
from dyncomplex.measures.causality.granger import causal_measure, scaled_for_granger
from dyncomplex.measures.cost import Cost, Estimate
from dyncomplex.measures.kernels.minors import mean_and_stderr
from dyncomplex.measures.kernels.riccati import reduced_noise
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Channels, as_count, log_det
from dyncomplex.var.model import VAR

_SECONDS_PER_RICCATI = 2e-4


def group_causal_density(
    model: VAR,
    n_sources: int,
    n_targets: int,
    method: str = "auto",
    *,
    n_permutations: int = N_PERMUTATIONS,
    seed: int = 0,
) -> Estimate:
    r"""Compute the mean Granger causality between groups of two given sizes, given the rest.

    Parameters
    ----------
    model : VAR
        Stable.
    n_sources, n_targets : int
        The sizes of the groups; together at most the number of channels.
    method : {"auto", "exact", "sampled"}
        "auto" visits every pair of groups while that takes under about a second.
    n_permutations, seed : int
        If sampled, the number of random channel orders and their seed. Each order gives one
        source group and as many disjoint target groups as fit.

    Returns
    -------
    Estimate
        In nats, at least 0. With groups of one channel it is `causal_density`.

    See Also
    --------
    group_granger, causal_density, bipartition_causal_density

    Notes
    -----
    Equation 2.5 of Seth et al. [1]_: the mean of `group_granger` over all disjoint groups Y of k
    sources and X of r targets, among n channels.

    .. math::

        \mathrm{CD}_{k \to r} = \frac{1}{\binom{n}{k} \binom{n - k}{r}} \sum_{Y, X} F_{Y \to X}

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0, 0, 0], [0, 0, 0], [1, 1, 0]], np.eye(3))
    >>> round(dc.group_causal_density(model, 2, 1).value, 3)
    0.366
    """
    scaled, n = scaled_for_granger(model), model.n_channels
    k, r = as_count("n_sources", n_sources), as_count("n_targets", n_targets)
    if k + r > n:
        raise DataError(f"Groups of {k} and {r} need {k + r} channels; the model has {n}.")
    n_draws = as_count("n_permutations", n_permutations, minimum=2)
    rng = np.random.default_rng(as_count("seed", seed, minimum=0))
    if _enumeration(model, k, r).is_exact(method):
        targets = np.array(list(combinations(range(k, n), r)))
        orders = (
            np.r_[group, np.delete(np.arange(n), group)] for group in combinations(range(n), k)
        )
        values = [_mean_granger(scaled, order[:k], order[targets]) for order in orders]
        return Estimate(float(np.mean(values)), 0.0, exact=True)
    targets = np.arange(k, n - (n - k) % r).reshape(-1, r)
    orders = (rng.permutation(n) for _ in range(n_draws))
    values = [_mean_granger(scaled, order[:k], order[targets]) for order in orders]
    return Estimate(*mean_and_stderr(np.array(values)), exact=False)


def _enumeration(model: VAR, n_sources: int, n_targets: int) -> Cost:
    n = model.n_channels
    n_source_sets = min(math.comb(n, n_sources), 10**100)
    n_target_sets = min(math.comb(n - n_sources, n_targets), 10**100)
    riccati = 1e-4 + 1e-8 * (n_sources * model.order) ** 3
    seconds = n_source_sets * (riccati + n_target_sets * (2e-7 + 3e-8 * n_targets**2))
    return Cost(f"causal density from {n_sources} to {n_targets} of {n} channels", seconds)


def _mean_granger(model: VAR, source: Channels, targets: Channels) -> float:
    """The mean Granger causality from one group to each row of ``targets``."""
    blocks = targets[:, :, None], targets[:, None, :]
    reduced = reduced_noise(model, source[None])[0]
    return max(float(np.mean(log_det(reduced[blocks]) - log_det(model.noise_cov[blocks]))), 0.0)


def _cost(options: Options) -> Cost:
    """Whatever the order, so that a run's choice of order does not decide what is sampled."""
    count = min(math.comb(options.size, options.group_sizes[0]), 10**100)
    return Cost("group causal density", _SECONDS_PER_RICCATI * count)


@causal_measure(
    "cd_group",
    "Group causal density",
    phrase="causal density between groups of {options.group_sizes[0]} and of "
    "{options.group_sizes[1]} channels",
    definition="The mean F between groups of `group_sizes`, given the rest",
    meaning="The mean Granger causality from one group of channels to another.",
    on_request=True,
    options={"group_sizes"},
    cost=_cost,
)
def _cd_group(window: Window) -> Estimate:
    options = window.options
    method = options.method_for(_cost(options))
    return group_causal_density(window.model, *options.group_sizes, method, **options.sampling())
