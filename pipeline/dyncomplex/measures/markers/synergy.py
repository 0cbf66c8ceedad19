"""Synergy and redundancy of Gaussian channels: PhiID of each pair, and O-information of all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import RankError
from dyncomplex.measures.complexity import dual_total_correlation, integration
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure, Profile
from dyncomplex.measures.markers.base import PAIRS, checked_series, marker
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, TimeSeries, as_count, standardise
from dyncomplex.utils.jit import inlined, kernel
from dyncomplex.var.covariance import LaggedCovariance, lagged_covariance_of
from dyncomplex.var.moments import Moments

ATOMS = tuple(f"{past}t{future}" for past in "rxys" for future in "rxys")
_TERMS = (*ATOMS, "phi_r")
_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class InformationDecomposition:
    """What each pair's past tells of its future, in parts. All are in nats.

    Attributes
    ----------
    atoms : mapping from str to ndarray, shape (channels, channels)
        The 16 parts, which sum to the whole. ``"xts"`` goes from x in the past to s in the future;
        r is redundant, s synergistic, and x and y are unique to the row's and the column's channel.
        Atoms can be negative. The diagonal is NaN.
    synergy, redundancy : ndarray, shape (channels, channels)
        The atoms ``"sts"`` and ``"rtr"``.
    phi_r : ndarray, shape (channels, channels)
        The whole's information less each channel's own, with ``redundancy`` added back.
    means : mapping from str to float
        The mean over pairs of each atom, and of those three.
    """

    atoms: Mapping[str, Array]
    synergy: Array
    redundancy: Array
    phi_r: Array
    means: Mapping[str, float]


def information_decomposition(data: TimeSeries, lag: int = 1) -> InformationDecomposition:
    r"""Decompose the information between the past and future of every pair of channels (PhiID).

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units, and taken as Gaussian. There may be more channels than samples.
    lag : int
        From past to future, in samples. It crosses no join.

    Returns
    -------
    InformationDecomposition
        In nats, with no correction for bias.

    Raises
    ------
    RankError
        If a channel copies another, at once or after ``lag``.

    See Also
    --------
    integrated_information, o_information

    Notes
    -----
    The lattice is that of Mediano et al. [1]_, and redundancy is the minimum mutual information
    (MMI), not the common change in surprisal. For channels x and y whose futures are a and b:

    .. math::

        \mathrm{rtr} = \min(I(x; a), I(x; b), I(y; a), I(y; b))

    .. math::

        \Phi_R = I(x, y; a, b) - I(x; a) - I(y; b) + \mathrm{rtr}

    Synergy so defined is mostly autocorrelation: two independent channels get twice the lesser of
    their own informations. Mixing uncoupled sources gives a positive :math:`\Phi_R`.

    References
    ----------
    .. [1] Mediano PAM, Rosas FE, Luppi AI, Carhart-Harris RL, Bor D, Seth AK, Barrett AB (2021).
       Towards an extended taxonomy of information dynamics via Integrated Information
       Decomposition. arXiv:2109.13186.

    Examples
    --------
    Two channels that have nothing to do with each other:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = dc.simulate.sample(dc.VAR(0.9 * np.eye(2), np.eye(2)), 200_000)
    >>> means = dc.information_decomposition(data).means
    >>> round(means["synergy"], 1), round(means["phi_r"], 2)
    (1.7, 0.0)
    """
    series, lag = checked_series(data, pairs=True), as_count("lag", lag)
    moments = Moments.of(series.with_data(standardise(series.data)[0]), (lag, 0))
    pairs = _Pairs(lagged_covariance_of(moments, lag), range(series.n_channels))
    atoms = {name: pairs.matrix(name) for name in ATOMS}
    means = {name: pairs.mean(name) for name in _TERMS}
    means |= {"synergy": means["sts"], "redundancy": means["rtr"]}
    return InformationDecomposition(atoms, atoms["sts"], atoms["rtr"], pairs.matrix("phi_r"), means)


def _mirrored(term: str) -> str:
    """The same term with the two channels exchanged."""
    return term.translate(str.maketrans("xy", "yx"))


class _Pairs:
    """The terms of every pair. Matrices are built on demand, since replicates need only means."""

    def __init__(
        self, joint: LaggedCovariance, names: Sequence[object], atoms: bool = True
    ) -> None:
        past, future = (np.sqrt(np.diagonal(cov)) for cov in (joint.past_cov, joint.cov))
        self._upper = ~np.tri(len(past), dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = _decompose(
                joint.past_cov / np.outer(past, past),
                joint.lagged_cov / np.outer(future, past),
                joint.cov / np.outer(future, future),
            )
        if (singular := np.isnan(terms[-1])).any():
            first, second = (names[at] for at in np.argwhere(self._upper)[np.argmax(singular)])
            raise RankError(
                f"The past and future of channels {first} and {second} are combinations of one "
                "another, so their information is infinite. A flat or copied channel, or too few "
                "samples, does that. Remove one of them, or use longer segments."
            )
        self._terms = dict(zip(_TERMS, terms, strict=True))
        if not atoms:  # Copies let the rest be freed.
            self._terms = {name: self._terms[name].copy() for name in (*_NAMED_ATOMS, _TERMS[-1])}

    def _both_ways(self, name: str) -> tuple[Array, Array]:
        return self._terms[name], self._terms[_mirrored(name)]

    def mean(self, name: str) -> float:
        return float(sum(terms.mean() for terms in self._both_ways(name))) / 2

    def matrix(self, name: str) -> Array:
        matrix = np.full(self._upper.shape, np.nan)
        matrix[self._upper], matrix.T[self._upper] = self._both_ways(name)
        return matrix


@kernel
def _decompose(past: Array, lagged: Array, future: Array) -> Array:
    """Compute the atoms and phi_r from correlations, as (terms, pairs); NaN for a singular pair."""
    n = len(past)
    terms, table = np.empty((17, n * (n - 1) // 2)), np.empty((4, 4))
    pair = 0
    for i in range(n):
        for j in range(i + 1, n):
            xa, xb, ya, yb = lagged[i, i], lagged[j, i], lagged[i, j], lagged[j, j]
            is_regular = _informations(table, past[i, j], future[i, j], xa, xb, ya, yb)
            for k in range(1, 4):
                table[0, k] = min(table[1, k], table[2, k])
            for k in range(4):
                table[k, 0] = min(table[k, 1], table[k, 2])
            phi_r = table[3, 3] - table[1, 1] - table[2, 2] + table[0, 0]
            terms[16, pair] = phi_r if is_regular else np.nan
            # The lattice is a product, so it is inverted along the past and then the future.
            for k in range(4):
                table[0, k], table[1, k], table[2, k], table[3, k] = _parts(table[:, k])
            for k in range(4):
                for at, atom in enumerate(_parts(table[k])):
                    terms[4 * k + at, pair] = atom
            pair += 1
    return terms


@inlined
def _informations(
    table: Array, xy: float, ab: float, xa: float, xb: float, ya: float, yb: float
) -> bool:
    """Fill in the information of x, y and both (rows 1 to 3) about a, b and both (columns)."""
    y_alone, b_alone = 1 - xy * xy, 1 - ab * ab
    new_a, new_b = ya - xy * xa, yb - xy * xb  # What y adds to x.
    a_left = 1 - xa * xa - new_a * new_a / y_alone
    b_left = 1 - xb * xb - new_b * new_b / y_alone
    both_left = a_left * b_left - (ab - xa * xb - new_a * new_b / y_alone) ** 2
    table[1, 1], table[1, 2] = 1 - xa * xa, 1 - xb * xb
    table[2, 1], table[2, 2] = 1 - ya * ya, 1 - yb * yb
    table[1, 3] = 1 - xa * xa - (xb - ab * xa) ** 2 / b_alone
    table[2, 3] = 1 - ya * ya - (yb - ab * ya) ** 2 / b_alone
    table[3, 1], table[3, 2], table[3, 3] = a_left, b_left, both_left / b_alone
    for row in range(1, 4):
        for column in range(1, 4):
            table[row, column] = -np.log(table[row, column]) / 2
    return (
        y_alone > _SINGULAR
        and b_alone > _SINGULAR
        and min(a_left, b_left) > _SINGULAR
        and both_left > _SINGULAR * max(a_left, b_left)
    )


@inlined
def _parts(sums: Array) -> tuple[float, float, float, float]:
    """Turn cumulative informations into their redundant, unique and synergistic parts."""
    redundant, first, second, both = sums[0], sums[1], sums[2], sums[3]
    return redundant, first - redundant, second - redundant, both - first - second + redundant


def _pairs_of(window: Window) -> _Pairs:
    return _Pairs(window.joint(window.options.lag), window.channels, window.options.keeps_atoms)


def _profile(name: str, term: str, label: str) -> Profile:
    def matrix(window: Window) -> Array:
        return window.shared(_pairs_of).matrix(term)

    return Profile(f"{name}_{PAIRS.suffix}", PAIRS.dims, f"{label}, by pair", matrix)


def _atom_profile(atom: str) -> Profile:
    label = f"Information atom {atom} (x is the source, y the target)"
    profile, mirrored = _profile(f"atom_{atom}", atom, label), _mirrored(atom)
    if atom in _NAMED_ATOMS:
        return replace(profile, copy_of=_NAMED_ATOMS[atom].name)
    if mirrored < atom:
        return replace(profile, copy_of=f"atom_{mirrored}_{PAIRS.suffix}", is_transposed=True)
    return profile


_NAMED_ATOMS = {
    "sts": _profile("synergy", "sts", "Synergy"),
    "rtr": _profile("redundancy", "rtr", "Redundancy"),
}
ATOM_PROFILES = tuple(map(_atom_profile, ATOMS))


def _at_the_lag(measure: Measure, options: Options) -> list[Measure]:
    return [replace(measure, lags=(options.lag,))]


def _mean(term: str, window: Window) -> float:
    return window.shared(_pairs_of).mean(term)


def _term(name: str, label: str, term: str, **declared: Any) -> Measure:
    others = (profile for atom, profile in _NAMED_ATOMS.items() if atom != term)
    return marker(
        name,
        label,
        citation="Mediano, Rosas, Luppi et al., 2021",
        needs={"joint"},
        needs_full_rank=False,
        resampling="jumps",  # Redundancy is a minimum.
        options={"lag"},
        variants=_at_the_lag,
        profiles=(_profile(name, term, label), *others, *ATOM_PROFILES),
        cost=lambda options: Cost("decomposition", flops=2000 * options.size**2),
        **declared,
    )(partial(_mean, term))


_SYNERGY = _term(
    "synergy",
    "Synergy",
    "sts",
    phrase="the persistent synergy of pairs (Gaussian, with minimum mutual information as "
    "redundancy)",
    definition="The atom `sts`: information that only the pair holds, in both past and future",
    meaning="Information that two channels carry only together, from past to future. So defined, "
    "it is mostly autocorrelation: two independent slow channels have much of it. Only its "
    "difference from independent surrogates is about the pair.",
    value_range="0 up, in practice",
)
_REDUNDANCY = _term(
    "redundancy",
    "Redundancy",
    "rtr",
    phrase="the persistent redundancy of pairs (Gaussian, as the minimum mutual information)",
    definition="The atom `rtr`: the least information between one channel's past and one "
    "channel's future",
    meaning="Information that either of two channels carries, from past to future. It is close "
    "to a function of their correlation, so volume conduction raises it.",
    signed=False,
)
_PHI_R = _term(
    "phi_r",
    "Revised integrated information",
    "phi_r",
    phrase="the revised integrated information of pairs (Gaussian, with minimum mutual "
    "information as redundancy)",
    definition="The pair's information from past to future, less each channel's own, plus `rtr`",
    meaning="What a pair predicts of itself beyond its two channels, with redundancy counted "
    "once. A mix of uncoupled sources has it too, if their time scales differ.",
    value_range="0 up, in practice",
    signed=False,
)


def o_information(cov: ArrayLike) -> float:
    r"""Compute the O-information of Gaussian channels: redundancy less synergy, at zero lag.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        A covariance or correlation matrix, in any units.

    Returns
    -------
    information : float
        In nats: positive if redundancy dominates, negative if synergy does, and 0 for fewer than
        three channels. It is of all the channels together, with no correction for bias.

    See Also
    --------
    integration, dual_total_correlation, information_decomposition

    Notes
    -----
    Total correlation less dual total correlation [1]_. With R the correlation matrix:

    .. math:: \Omega = -\ln|R| - \tfrac12 \sum_i \ln (R^{-1})_{ii}

    References
    ----------
    .. [1] Rosas FE, Mediano PAM, Gastpar M, Jensen HJ (2019). Quantifying high-order
       interdependencies via multivariate extensions of the mutual information. Physical Review E
       100, 032305.

    Examples
    --------
    The third channel is the sum of the others and as much noise as each:

    >>> import dyncomplex as dc
    >>> round(dc.o_information([[1, 0, 1], [0, 1, 1], [1, 1, 3]]), 4)
    -0.1438
    """
    return integration(cov) - dual_total_correlation(cov)


@marker(
    "o_information",
    "O-information",
    phrase="O-information",
    citation="Rosas et al., 2019",
    definition="`integration - c_x`; positive if redundancy outweighs synergy",
    meaning="Whether the channels mostly repeat one another (positive) or inform only jointly "
    "(negative), at zero lag. Volume conduction makes it positive, and an average reference "
    "pushes it the other way.",
    value_range="any",
    least_channels=3,
)
def _o_information(window: Window) -> float:
    return o_information(window.cov)


@marker(
    "s_information",
    "S-information",
    phrase="S-information",
    citation="Rosas et al., 2019",
    definition="`integration + c_x`: the sum of each channel's information about all the others",
    meaning="The strength of all dependence between the channels, at zero lag. Plain correlation "
    "raises it, as from volume conduction.",
    signed=False,
)
def _s_information(window: Window) -> float:
    return integration(window.cov) + dual_total_correlation(window.cov)
