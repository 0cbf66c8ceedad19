"""A bipartition that changes one channel at a time, and knows its score after every next move."""

from typing import NamedTuple

import numpy as np

from dyncomplex.measures.kernels.delayed_exchange import (
    Exchanges,
    begin,
    copy_exchanges,
    exchange_later,
)
from dyncomplex.measures.kernels.simd import WIDTH, Lanes, broadcast, if_less, load, log_abs, store
from dyncomplex.measures.phi.effective_information import AR, TILDE, Joint
from dyncomplex.measures.phi.normalisers import NormaliserTerms
from dyncomplex.measures.phi.partitions import Side
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, subroutine
from dyncomplex.utils.linalg import log_det, positive_inverse

# Each matrix is held twice: exchanged on the channels of the side, and next on the others.
_PAST, _PRESENT = 0, 2


class Cut(NamedTuple):
    """Channels are padded to a multiple of WIDTH. Log-determinants are less those of the whole."""

    halves: Exchanges  # Of the past, and of the present.
    both: Exchanges  # Of every channel's past, followed by every channel's present.
    crosses: Array  # (2, channels): the entries of ``both`` between a channel's past and present
    changes: Array  # What moving each channel adds to the side's count: 1 or -1, and 0 for padding.
    whole_present: float  # The log-determinant of the present of all channels.


def empty_cuts(joint: Joint, count: int) -> list[Cut]:
    """Copies of the cut whose side has no channel."""
    n = joint.n_channels
    size = n + -n % WIDTH
    both = np.eye(2 * size)
    both[:n, :n], both[size : size + n, size : size + n] = joint.past, joint.present
    both[size : size + n, :n], both[:n, size : size + n] = joint.lagged, joint.lagged.T
    halves, pairs = _with_inverses(both[:size, :size], both[size:, size:]), _with_inverses(both)
    whole_present = float(log_det(joint.present))
    return [
        Cut(
            begin(halves),
            begin(pairs),
            pairs.diagonal(size, 1, 2).copy(),
            (np.arange(size) < n).astype(float),
            whole_present,
        )
        for _ in range(count)
    ]


def _with_inverses(*matrices: Array) -> Array:
    """Exchanging every variable leaves minus the inverse."""
    return np.array([each for one in matrices for each in (one, -positive_inverse(one))])


@subroutine
def copy_cut(source: Cut, target: Cut) -> None:
    copy_exchanges(source.halves, target.halves)
    copy_exchanges(source.both, target.both)
    for at in range(source.crosses.size // WIDTH):
        store(target.crosses, at, load(source.crosses, at))
    for at in range(source.changes.size // WIDTH):
        store(target.changes, at, load(source.changes, at))


@subroutine
def move_to(cut: Cut, side: Side) -> None:
    halves, both, crosses, changes, _ = cut
    size = len(changes)
    for channel in range(len(side)):
        if side[channel] == (changes[channel] < 0):
            continue
        changes[channel] = -changes[channel]
        exchange_later(halves, channel)
        for variable in (channel, size + channel):
            place = exchange_later(both, variable)
            for part in range(2):
                crosses[part, channel] = 0.0
                _lower_crosses(both.columns[part, place], both.factors[part, place], crosses[part])


@inlined
def _lower_crosses(column: Array, factor: float, crosses: Array) -> None:
    vectors = len(crosses) // WIDTH
    for at in range(vectors):
        store(
            crosses, at, load(crosses, at) - factor * load(column, at) * load(column, vectors + at)
        )


@inlined
def _joint_factor(diagonals: Array, crosses: Array, part: int, at: int) -> Lanes:
    """By which moving each channel multiplies a part's determinant of past and present."""
    vectors = crosses.shape[1] // WIDTH
    past, cross = 2 * part * vectors + at, load(crosses, part * vectors + at)
    return load(diagonals, past) * load(diagonals, past + vectors) - cross * cross


@subroutine
def score_moves(cut: Cut, n: int, normaliser: NormaliserTerms, scores: Array) -> None:
    """For AR and TILDE, twice the normalised value after each move; infinity if a side empties."""
    halves, both, crosses, changes, whole_present = cut
    per_channel, weight, ceiling = normaliser
    count, here, total = 0, 0.0, 0.0
    for channel in range(n):
        count += changes[channel] < 0
        here += (changes[channel] < 0) * per_channel[channel]
        total += per_channel[channel]
    logs, singles, vectors = halves.log_dets, halves.diagonals, len(changes) // WIDTH
    tilde_now = both.log_dets[0] + both.log_dets[1] - logs[_PRESENT] - logs[_PRESENT + 1]
    for at in range(vectors):
        past = load(singles, _PAST * vectors + at) * load(singles, (_PAST + 1) * vectors + at)
        present = load(singles, _PRESENT * vectors + at)
        other_present = load(singles, (_PRESENT + 1) * vectors + at)
        joint = _joint_factor(both.diagonals, crosses, 0, at)
        joint = joint * _joint_factor(both.diagonals, crosses, 1, at)
        tilde = tilde_now + log_abs(joint / (present * other_present))
        ar = tilde - (logs[_PAST] + logs[_PAST + 1]) - log_abs(past)
        size = here + load(changes, at) * load(per_channel, at)
        other_size = total - size
        if weight:
            size = size + weight * (logs[_PRESENT] + log_abs(present))
            rest = whole_present + logs[_PRESENT + 1] + log_abs(other_present)
            other_size = other_size + weight * rest
        size = if_less(size, other_size, size, other_size)
        scale = 1.0 / if_less(size, ceiling, size, ceiling)
        after, never = count + load(changes, at), broadcast(np.inf)
        is_split = after * (n - after)
        store(scores, AR * vectors + at, if_less(0.0, is_split, ar * scale, never))
        store(scores, TILDE * vectors + at, if_less(0.0, is_split, tilde * scale, never))
