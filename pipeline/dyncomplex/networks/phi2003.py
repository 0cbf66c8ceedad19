"""The 2003 Phi of Tononi and Sporns, as Seth et al. (2006) and Hadley et al. (2012) describe it.

It rests on the erroneous 1994 covariance, and is here to reproduce work that used it.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import TooLargeError, UnstableModelError
from dyncomplex.networks.covariance import static_response
from dyncomplex.utils.arrays import (
    Array,
    Channels,
    Group,
    as_count,
    as_group,
    as_groups,
    as_number,
    as_square,
)
from dyncomplex.utils.jit import kernel

MOST_NODES = 16
_ROUNDING = 1e-9  # nats


@dataclass(frozen=True)
class Complex:
    """A set of nodes and the information that it integrates.

    Attributes
    ----------
    value : float
        Phi in nats, at least 0: the effective information both ways across ``partition``.
    nodes : tuple of int
        Counted from 0.
    partition : two tuples of int
        The minimum information bipartition of ``nodes``.

    See Also
    --------
    phi_2003, complexes_2003

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.phi_2003([[0, 0.5], [0.5, 0]]).partition
    ((0,), (1,))
    """

    value: float
    nodes: tuple[int, ...]
    partition: tuple[tuple[int, ...], tuple[int, ...]]


def effective_information_2003(
    connectivity: ArrayLike, source: Group, target: Group, *, noise_ratio: float = 1e-5
) -> float:
    r"""Compute what the targets tell of the sources, once these are replaced by independent noise.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, with a spectral radius below 1.
    source, target : int or sequence of int
        Disjoint sets of nodes. Links into the sources are cut; other nodes pass activity on.
    noise_ratio : float
        The standard deviation of the other nodes' own noise, over that of the sources'.

    Returns
    -------
    information : float
        In nats, at least 0.

    See Also
    --------
    phi_2003, erroneous_covariance_1994

    Notes
    -----
    The measure of Tononi and Sporns [1]_, under the erroneous 1994 covariance. Let C lack the
    links into the sources A, and let the diagonal matrix D be 1 for them and ``noise_ratio`` for
    other nodes. For the targets B:

    .. math::

        \mathrm{EI}(A \to B)
            = \tfrac12 \ln \frac{|\Omega_A| \, |\Omega_B|}{|\Omega_{A \cup B}|}, \qquad
        \Omega = Q^T D^2 Q, \qquad Q = (I - C)^{-1}

    References
    ----------
    .. [1] Tononi G, Sporns O (2003). Measuring information integration. BMC Neuroscience 4, 31.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.networks.effective_information_2003([[0, 0.5], [0, 0]], 0, 1, noise_ratio=0.5), 4)
    0.3466
    """
    gains, weights = _scaled(connectivity, noise_ratio)
    sources, targets = as_groups(source, target, len(weights))
    weights[:, sources] = weights[sources] = 0
    return _effective_information(
        gains, static_response(weights), sources, targets, _workspace(len(weights))
    )


def phi_2003(
    connectivity: ArrayLike, nodes: Group | None = None, *, noise_ratio: float = 1e-5
) -> Complex:
    r"""Compute the 2003 Phi of a network's main complex, or of a given set of its nodes.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, with a spectral radius below 1 and 2 to 16 nodes.
    nodes : sequence of int, optional
        At least two. Unless given, the set with the greatest Phi; the largest, if several tie.
    noise_ratio : float
        The standard deviation of the nodes' own noise, over that of the injected noise.

    Returns
    -------
    Complex
        Phi in nats, with its nodes and their minimum information bipartition.

    See Also
    --------
    complexes_2003, effective_information_2003
    dyncomplex.integrated_information : The Phi that applies to recordings.

    Notes
    -----
    The measure of Tononi and Sporns [1]_, as Seth et al. [2]_ describe it. With EI from
    `effective_information_2003`:

    .. math:: \Phi = \mathrm{EI}(A \to B) + \mathrm{EI}(B \to A)

    The minimum information bipartition A, B has the least such sum per unit of the smaller part's
    maximum entropy, which is proportional to its size. The search is exact. At the default ratio
    each independent channel across a cut is worth about 10 nats, so Phi mostly counts the rank of
    the links across it.

    References
    ----------
    .. [1] Tononi G, Sporns O (2003). Measuring information integration. BMC Neuroscience 4, 31.
    .. [2] Seth AK, Izhikevich E, Reeke GN, Edelman GM (2006). Theories and measures of
       consciousness: an extended framework. PNAS 103, 10799-10804.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> main = dc.networks.phi_2003([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])
    >>> main.nodes, round(main.value, 2)
    ((0, 1), 21.64)
    """
    search = _Search(connectivity, noise_ratio)
    if nodes is not None:
        members = np.sort(as_group("nodes", nodes, search.n_nodes, at_least=2))
        return _as_complex(members, *search.cut(members))
    everything, *smaller = _subsets(search.n_nodes)
    best = everything, *search.cut(everything)
    for members in smaller:
        value, side = search.cut(members, must_beat=best[1] + _ROUNDING)
        if value > best[1] + _ROUNDING:
            best = members, value, side
    return _as_complex(*best)


def complexes_2003(connectivity: ArrayLike, *, noise_ratio: float = 1e-5) -> list[Complex]:
    r"""List the sets of nodes with positive `phi_2003` that lie in no set with a greater one.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, with a spectral radius below 1 and 2 to 16 nodes. The time
        can triple with each node.
    noise_ratio : float
        The standard deviation of the nodes' own noise, over that of the injected noise.

    Returns
    -------
    complexes : list of Complex
        By falling Phi, in nats.

    See Also
    --------
    phi_2003

    Notes
    -----
    The complexes of Tononi and Sporns [1]_, as Seth et al. [2]_ describe them: the sets S with

    .. math:: \Phi(S) > 0, \qquad \Phi(S) \ge \Phi(U) \text{ for every } U \supset S

    References
    ----------
    .. [1] Tononi G, Sporns O (2003). Measuring information integration. BMC Neuroscience 4, 31.
    .. [2] Seth AK, Izhikevich E, Reeke GN, Edelman GM (2006). Theories and measures of
       consciousness: an extended framework. PNAS 103, 10799-10804.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> two_pairs = np.kron(np.diag([0.2, 0.5]), [[0, 1], [1, 0]])
    >>> [found.nodes for found in dc.networks.complexes_2003(two_pairs)]
    [(2, 3), (0, 1)]
    """
    search = _Search(connectivity, noise_ratio)
    bits = 1 << np.arange(search.n_nodes)
    best_around = np.zeros(2**search.n_nodes)  # the greatest Phi of a set or any that holds it
    complexes = []
    for members in _subsets(search.n_nodes):
        mask = bits[members].sum()
        rival = best_around[mask | bits].max()
        floor = max(rival - _ROUNDING, _ROUNDING)
        value, side = search.cut(members, must_beat=floor)
        best_around[mask] = max(rival, value)
        if value > floor:
            complexes.append(_as_complex(members, value, side))
    return sorted(complexes, key=lambda complex_: -complex_.value)


class _Search:
    """One network's responses and workspace, which the searches of all its subsets share."""

    def __init__(self, connectivity: ArrayLike, noise_ratio: float) -> None:
        self.gains, weights = _scaled(connectivity, noise_ratio)
        self.n_nodes = as_count("The number of nodes", len(weights), minimum=2)
        if self.n_nodes > MOST_NODES:
            raise TooLargeError(
                f"The 2003 Phi tries every bipartition of every set of nodes, and takes at most "
                f"{MOST_NODES} nodes; got {self.n_nodes}."
            )
        self.responses = _responses(weights)
        self.workspace = _workspace(self.n_nodes)

    def cut(self, members: Channels, must_beat: float = -1.0) -> tuple[float, int]:
        """Return a set's Phi and a side of its weakest cut. Phi may be -1 below ``must_beat``."""
        sides = _sides(len(members))
        return _weakest_cut(self.gains, self.responses, members, sides, must_beat, self.workspace)


@cache
def _subsets(n: int) -> tuple[Channels, ...]:
    """List every set of two nodes or more, largest first."""
    return tuple(
        np.array(part) for size in range(n, 1, -1) for part in combinations(range(n), size)
    )


@cache
def _sides(size: int) -> Channels:
    """List the bipartitions as bit masks, balanced ones first, since they are often the weakest."""
    sides = np.arange(1, 2 ** (size - 1))
    return sides[np.argsort(np.abs(2.0 * np.bitwise_count(sides) - size), kind="stable")]


def _responses(weights: Array) -> Array:
    """The static response of the network without each set of nodes, indexed by its bit mask."""
    responses = static_response(weights)[None]
    for node in range(len(weights)):
        pivots = responses[:, node, node, None, None]
        if np.abs(pivots).min() < 1e-10:
            raise UnstableModelError(
                "With some nodes replaced by noise, the network has no steady state. Scale its "
                "connectivity down with normalise_connectivity."
            )
        through = responses[:, :, node, None] * responses[:, None, node] / pivots
        without = responses - through
        without[:, node] = without[:, :, node] = 0
        responses = np.concatenate([responses, without])
    return responses


def _scaled(connectivity: ArrayLike, noise_ratio: float) -> tuple[Array, Array]:
    """Return the weights divided by the noise ratio, and a copy of the weights."""
    weights = np.array(as_square("connectivity", connectivity), order="C")
    return weights / as_number("noise_ratio", noise_ratio, above=1e-10), weights


def _workspace(n: int) -> Array:
    return np.empty((2, n, n))


def _as_complex(members: Channels, value: float, side: int) -> Complex:
    inside = (side >> np.arange(len(members))) & 1 == 1
    first, second = sorted(tuple(members[part].tolist()) for part in (inside, ~inside))
    return Complex(value if value > _ROUNDING else 0.0, tuple(members.tolist()), (first, second))


@kernel
def _weakest_cut(
    gains: Array,
    responses: Array,
    members: Channels,
    sides: Channels,
    must_beat: float,
    workspace: Array,
) -> tuple[float, int]:
    """Try each side, a bit mask over ``members``; give up with -1 once Phi cannot beat a value."""
    size = len(members)
    ordered = np.empty(size, np.intp)
    least, phi, weakest = np.inf, 0.0, 0
    for side in sides:
        split, last, first_mask, second_mask = 0, size, 0, 0
        for index in range(size):
            if side >> index & 1:
                ordered[split] = members[index]
                first_mask |= 1 << members[index]
                split += 1
            else:
                last -= 1
                ordered[last] = members[index]
                second_mask |= 1 << members[index]
        first, second, smaller = ordered[:split], ordered[split:], min(split, size - split)
        value = _effective_information(gains, responses[first_mask], first, second, workspace)
        value += _effective_information(gains, responses[second_mask], second, first, workspace)
        if value / smaller < least:
            least, phi, weakest = value / smaller, value, side
            if least * (size // 2) < must_beat:
                return -1.0, 0
    return phi, weakest


@kernel
def _effective_information(
    gains: Array, response: Array, sources: Channels, targets: Channels, workspace: Array
) -> float:
    """Effective information, given the static response of the network without the sources.

    Noise levels of 1 and 1e-5 give covariances a condition number of 1e10, and entropies that
    nearly cancel. Instead, let U be an orthonormal basis for the targets' responses to their own
    and other nodes' noise, and K the sources' gains in that basis. The result is then
    ``ln det(I + K K') / 2``, which orthogonalising the rows of ``[K, I]`` gives without squaring K.
    """
    n, n_sources, n_targets = len(gains), len(sources), len(targets)
    basis, stacked = workspace[0], workspace[1]
    for row in range(n_targets):
        for node in range(n):
            basis[row, node] = response[node, targets[row]]
    _orthonormalise(basis, n_targets, n)
    for row in range(n_sources):
        for column in range(n_targets):
            total = 0.0
            for node in range(n):
                total += gains[sources[row], node] * basis[column, node]
            stacked[row, column] = total
        for column in range(n_sources):
            stacked[row, n_targets + column] = 1.0 if column == row else 0.0
    return _orthonormalise(stacked, n_sources, n_sources + n_targets)


@kernel
def _orthonormalise(rows: Array, count: int, width: int) -> float:
    """Modified Gram-Schmidt on a corner of ``rows``; return the log of their former volume."""
    volume, set_aside = 1.0, 0.0
    for row in range(count):
        square = 0.0
        for column in range(width):
            square += rows[row, column] ** 2
        length = np.sqrt(square)
        volume *= length
        if volume > 1e200:  # Some sixty independent links would overflow it.
            volume, set_aside = 1.0, set_aside + np.log(volume)
        for column in range(width):
            rows[row, column] /= length
        for later in range(row + 1, count):
            overlap = 0.0
            for column in range(width):
                overlap += rows[later, column] * rows[row, column]
            for column in range(width):
                rows[later, column] -= overlap * rows[row, column]
    return set_aside + np.log(volume)
