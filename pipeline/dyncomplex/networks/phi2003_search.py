"""Compiled effective information for the 2003 Phi, without forming a covariance.

Noise levels of 1 and 1e-5 give covariances a condition number of 1e10, and entropies that nearly
cancel. Instead, let U be an orthonormal basis for the targets' responses to their own and other
nodes' noise, and K the sources' gains in that basis. Then the effective information is
``ln det(I + K K') / 2``, which orthogonalising the rows of ``[K, I]`` gives without squaring K.
"""

import numpy as np

from dyncomplex.measures.kernels.riccati import Channels
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import kernel


@kernel
def weakest_cut(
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
        value = one_way(gains, responses[first_mask], first, second, workspace)
        value += one_way(gains, responses[second_mask], second, first, workspace)
        if value / smaller < least:
            least, phi, weakest = value / smaller, value, side
            if least * (size // 2) < must_beat:
                return -1.0, 0
    return phi, weakest


@kernel
def one_way(
    gains: Array, response: Array, sources: Channels, targets: Channels, workspace: Array
) -> float:
    """Effective information, given the static response of the network without the sources."""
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
