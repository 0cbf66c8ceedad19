"""Causal density and its variants: by channel, by band, over significant links, and by group."""

import math
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bands import band_columns
from dyncomplex.measures.causality.bipartition import N_PERMUTATIONS
from dyncomplex.measures.causality.granger import (
    causal_measure,
    granger,
    granger_of,
    partial_granger,
    scaled_for_granger,
)
from dyncomplex.measures.causality.spectral import density_spectrum, granger_in_bands
from dyncomplex.measures.cost import Cost, Estimate
from dyncomplex.measures.definition import Measure, Profile
from dyncomplex.measures.kernels.minors import mean_and_stderr
from dyncomplex.measures.kernels.riccati import reduced_noise
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.stats.links import LinkTester
from dyncomplex.utils.arrays import Array, Channels, as_count, link_mean, log_det
from dyncomplex.var.model import VAR

_ROUNDING = 1e-10

_SECONDS_PER_RICCATI = 2e-4


def channel_causal_density(model: VAR) -> Array:
    r"""Compute each channel's mean Granger causality, over the links into it and out of it.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.

    Returns
    -------
    density : ndarray, shape (n_channels,)
        In nats, at least 0, and high for causal hubs. Its mean is `causal_density`.

    See Also
    --------
    granger, causal_density, net_flow

    Notes
    -----
    The causal density of Seth et al. [1]_, equation 2.3, kept to the links of channel i:

    .. math:: \mathrm{CD}_i = \frac{1}{2 (n - 1)} \sum_{j \ne i} (F_{i \to j} + F_{j \to i})

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> dc.channel_causal_density(dc.VAR([[0, 0, 0], [1, 0, 0], [0, 0, 0]], np.eye(3))).round(3)
    array([0.173, 0.173, 0.   ])
    """
    return density_by_channel(granger(model))


def net_flow(model: VAR) -> Array:
    r"""Compute each channel's total outgoing Granger causality less its total incoming.

    Parameters
    ----------
    model : VAR
        Stable, with at least two channels.

    Returns
    -------
    flow : ndarray, shape (n_channels,)
        In nats: positive for causal sources and negative for sinks. It sums to 0.

    See Also
    --------
    granger, channel_causal_density

    Notes
    -----
    With :math:`F` the Granger causality of Seth et al. [1]_, equation 2.2:

    .. math:: \mathrm{flow}_i = \sum_{j \ne i} (F_{i \to j} - F_{j \to i})

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> dc.net_flow(dc.VAR([[0, 0], [1, 0]], np.eye(2))).round(3)
    array([ 0.693, -0.693])
    """
    return flow_by_channel(granger(model))


def density_by_channel(causality: Array) -> Array:
    """`channel_causal_density` from matrices shaped (..., source, target)."""
    outgoing, incoming = _totals(causality)
    return (outgoing + incoming) / (2 * (causality.shape[-1] - 1))


def flow_by_channel(causality: Array) -> Array:
    """`net_flow` from matrices shaped (..., source, target)."""
    outgoing, incoming = _totals(causality)
    return outgoing - incoming


def _totals(causality: Array) -> tuple[Array, Array]:
    # Not nansum, which would turn a matrix that is missing altogether into zeros.
    links = np.where(np.eye(causality.shape[-1], dtype=bool), 0, causality)
    return links.sum(axis=-1), links.sum(axis=-2)


def _granger_by_band(window: Window) -> Array:
    return granger_in_bands(window.model, list(window.options.bands.values()), window.sfreq)


def _in_band(index: int, window: Window) -> float:
    return float(link_mean(window.shared(_granger_by_band)[index]))


def _with_bands(measure: Measure, options: Options) -> list[Measure]:
    matrices = Profile(
        "band_granger",
        ("band", "source", "target"),
        "Granger causality, mean over the band",
        lambda window: window.shared(_granger_by_band),
    )
    whole = replace(measure, profiles=(*measure.profiles, matrices)) if options.bands else measure
    return [whole, *band_columns(measure, options, _in_band, Cost())]


@causal_measure(
    "cd",
    "Causal density",
    definition="Causal density: the mean F over ordered pairs",
    meaning="The mean Granger causality between pairs: how much one channel's past improves the "
    "prediction of another, beyond the past of all the rest.",
    headline=2,
    options={"bands"},
    variants=_with_bands,
    spectrum=lambda window, angles: density_spectrum(window.model, angles),
)
def _cd(window: Window) -> float:
    return float(link_mean(window.shared(granger_of)))


def _tester(window: Window) -> LinkTester:
    rule, samples = window.options.links, with_samples(window)
    return LinkTester(samples.fit, rule.test, rule.n_permutations, samples.seed, np.float32)


def _significant(window: Window) -> np.ndarray:
    """Mark the significant links. A replicate is tested against its source window's noise."""
    rule, refit = window.options.links, with_samples(window).fit if window.source else None
    tester = (window.source or window).shared(_tester)
    return tester.test(rule.correction, rule.alpha, refit).significant


def _link_test_cost(options: Options) -> Cost:
    regressors = options.size * options.order
    by_test = {
        "robust": 3 * regressors**2,
        "permutation": options.size * regressors * options.links.n_permutations,
    }
    return Cost("tests of links", flops_per_sample=by_test.get(options.links.test, 0))


_SHARES = Profile(
    "granger_significant",
    ("source", "target"),
    "Share of windows in which the link is significant",
    lambda window: window.shared(_significant) * 1.0,
    "fraction",
)
_counting_links = partial(
    causal_measure,
    citation="Seth et al., 2006",
    needs={"model", "samples"},
    weighs_samples=True,
    # A count of test outcomes has no true value apart from its expectation at this length.
    resampling="spread",
    options={"links"},
    cost=_link_test_cost,
    profiles=(_SHARES,),
)


@_counting_links(
    "cd_significant",
    "Share of significant links",
    phrase="the share of significant links",
    unit="fraction",
    definition="The share of links that are significant in the window, after correction",
    meaning="The fraction of Granger links that pass their test. It grows with the windows' "
    "length.",
    value_range="0 to 1",
    limit=lambda window: link_mean((window.shared(granger_of) > _ROUNDING) * 1.0),
)
def _cd_significant(window: Window) -> float:
    return float(link_mean(window.shared(_significant) * 1.0))


@_counting_links(
    "cd_weighted",
    "Sum of significant links",
    phrase="the sum of significant links",
    definition="The sum of F, as in `cd`, over those links",
    meaning="The total Granger causality of the links that pass their test.",
    limit=lambda window: np.nansum(window.shared(granger_of)),
)
def _cd_weighted(window: Window) -> float:
    return window.shared(granger_of)[window.shared(_significant)].sum()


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


def _group_cost(options: Options) -> Cost:
    """Estimate the cost without the VAR order, so that the order never decides what is sampled."""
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
    cost=_group_cost,
)
def _cd_group(window: Window) -> Estimate:
    options = window.options
    method = options.method_for(_group_cost(options))
    return group_causal_density(window.model, *options.group_sizes, method, **options.sampling())
