"""The Hopfield network whose Phi depends on the choice of variables (Seth et al. 2006).

Node j, counted from 0, sends ``2 ** (j + 1)`` times the sign of its activity to every node. So all
nodes share one state, and what a set of them reveals is what any one does.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import TooLargeError, check_choice
from dyncomplex.utils.arrays import Group, as_count, as_group

_MOST_NODES = 14


@dataclass(frozen=True)
class HopfieldResponse:
    """How the Hopfield network responds to noise at some of its nodes.

    Attributes
    ----------
    entropy, information : float
        The entropy of a node's state, and its information about the noise, in bits.

    See Also
    --------
    hopfield_response

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.hopfield_response(4, [0, 1]).information
    2.0
    """

    entropy: float
    information: float


def hopfield_response(n_nodes: int, source: Group, variables: str = "activity") -> HopfieldResponse:
    r"""Enumerate how the network responds when some nodes' outputs are replaced by coin tosses.

    Parameters
    ----------
    n_nodes : int
        From 2 to 14.
    source : int or sequence of int
        The nodes replaced, counted from 0. The network starts in its positive attractor.
    variables : {"activity", "sign"}
        A node's state is its summed input, or the sign of that.

    Returns
    -------
    HopfieldResponse
        In bits. The information is the effective information from the sources to any set of other
        nodes, one step later.

    See Also
    --------
    hopfield_phi

    Notes
    -----
    Equations 1 and 6 of the supporting text of Seth et al. [1]_, with nodes counted from 1 and a
    sign of +1 at 0:

    .. math:: x_i(t + 1) = \sum_{j=1}^n 2^j \, \mathrm{sign}(x_j(t))

    By its propositions 5 and 6, the activity has k bits of information about k sources. Its entropy
    is k bits, or k + 1 if the last node is a source.

    References
    ----------
    .. [1] Seth AK, Izhikevich E, Reeke GN, Edelman GM (2006). Theories and measures of
       consciousness: an extended framework. PNAS 103, 10799-10804.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.hopfield_response(4, [0, 3])
    HopfieldResponse(entropy=3.0, information=2.0)
    """
    check_choice("variables", variables, ("activity", "sign"))
    weights = 2 ** np.arange(1, _as_size(n_nodes) + 1)
    sources = as_group("source", source, n_nodes)
    tosses = 2 * (np.arange(2 ** len(sources))[:, None] >> np.arange(len(sources)) & 1) - 1
    injected, others = tosses @ weights[sources], np.delete(weights, sources).sum()
    # One step settles the shared sign: the last node either keeps it or has it tossed afresh.
    # Each value that it takes is then equally likely.
    signs = np.unique(np.where(injected + others >= 0, 1, -1))
    activity = injected[:, None] + others * signs
    states = activity if variables == "activity" else activity >= 0
    paired = np.arange(len(tosses))[:, None] * 4 * weights.sum() + states
    entropy = _entropy(states)
    return HopfieldResponse(entropy, _entropy(injected) + entropy - _entropy(paired))


def hopfield_phi(n_nodes: int, variables: str = "activity", nodes: Group | None = None) -> float:
    r"""Compute the 2003 Phi of the Hopfield network by trying every bipartition.

    Parameters
    ----------
    n_nodes : int
        From 2 to 14.
    variables : {"activity", "sign"}
        As in `hopfield_response`.
    nodes : sequence of int, optional
        The Phi of these nodes, at least two, rather than of all.

    Returns
    -------
    phi : float
        In bits.

    See Also
    --------
    hopfield_response, phi_2003

    Notes
    -----
    With EI the information of `hopfield_response`, at the bipartition A, B where this is least for
    each node of the smaller part:

    .. math:: \Phi = \mathrm{EI}(A \to B) + \mathrm{EI}(B \to A)

    Theorem 1 in the supporting text of Seth et al. [1]_ gives n bits for the activity of n nodes.

    References
    ----------
    .. [1] Seth AK, Izhikevich E, Reeke GN, Edelman GM (2006). Theories and measures of
       consciousness: an extended framework. PNAS 103, 10799-10804.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.hopfield_phi(5), dc.networks.hopfield_phi(5, "sign")
    (5.0, 1.0)
    """
    everything = range(_as_size(n_nodes))
    members = set(as_group("nodes", everything if nodes is None else nodes, n_nodes, 2).tolist())
    cuts = []
    for size in range(1, len(members) // 2 + 1):
        for part in combinations(members, size):
            both_ways = sum(
                hopfield_response(n_nodes, side, variables).information
                for side in (part, tuple(members.difference(part)))
            )
            cuts.append((both_ways / size, both_ways))
    return float(min(cuts)[1])


def _as_size(n_nodes: int) -> int:
    if as_count("n_nodes", n_nodes, minimum=2) > _MOST_NODES:
        raise TooLargeError(f"Enumeration takes at most {_MOST_NODES} nodes; got {n_nodes}.")
    return n_nodes


def _entropy(outcomes: NDArray[np.generic]) -> float:
    """In bits, with every entry equally likely."""
    chances = np.unique(outcomes, return_counts=True)[1] / outcomes.size
    return float(chances @ np.log2(1 / chances))
