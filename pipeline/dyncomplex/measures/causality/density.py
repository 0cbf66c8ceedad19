"""Causal density: by channel, by band, and over the significant links (Seth et al. 2006)."""

from dataclasses import replace
from functools import partial

import numpy as np

from dyncomplex.measures.causality.bands import band_columns
from dyncomplex.measures.causality.granger import causal_measure, granger, granger_of, link_mean
from dyncomplex.measures.causality.spectral import granger_in_bands
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure, Profile
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.stats.links import LinkTester
from dyncomplex.utils.arrays import Array
from dyncomplex.var.model import VAR

_ROUNDING = 1e-10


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
)
def _cd(window: Window) -> float:
    return float(link_mean(window.shared(granger_of)))


def _tester(window: Window) -> LinkTester:
    rule, samples = window.options.links, with_samples(window)
    return LinkTester(samples.fit, rule.test, rule.n_permutations, samples.seed, np.float32)


def _significant(window: Window) -> np.ndarray:
    """A replicate's coefficients are judged against its source's noise."""
    rule, refit = window.options.links, with_samples(window).fit if window.source else None
    tester = (window.source or window).shared(_tester)
    return tester.test(rule.correction, rule.alpha, refit).significant


def _cost(options: Options) -> Cost:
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
    cost=_cost,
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
