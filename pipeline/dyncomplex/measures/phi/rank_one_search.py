"""Tabu search for the weakest bipartition of Phi_AR or Phi-tilde, by rank-one updates.

Walks circle their minima and meet one another, and one visit scores the moves for both measures.
So scores are remembered, and the matrices follow a walk only where it reaches new ground.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncomplex.measures.kernels.elimination import Indices
from dyncomplex.measures.kernels.simd import WIDTH
from dyncomplex.measures.phi.effective_information import Joint
from dyncomplex.measures.phi.moving_cut import Cut, copy_cut, empty_cuts, move_to, score_moves
from dyncomplex.measures.phi.normalisers import Normaliser, NormaliserTerms
from dyncomplex.measures.phi.partitions import Side
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, kernel, subroutine
from dyncomplex.utils.progress import Report
from dyncomplex.utils.seeds import random_generator

_TENURE = 5  # the steps for which a channel that has moved stays put
_MARGIN = 1e-9  # a smaller gain may be rounding error from the updates
_WORK_PER_CALL = 2**25  # starts times the cube of the channel count


class _Memory(NamedTuple):
    """A side's key is the exclusive or of its channels' codes, and decides its slot."""

    codes: Indices
    keys: Indices
    scores: Array  # (slots, measures, channels and padding)


def weakest_found(
    joint: Joint, normaliser: Normaliser, wanted: set[int], seed: int, progress: Report
) -> dict[int, Side]:
    """The weakest bipartitions that the search finds, for AR, TILDE or both."""
    n = joint.n_channels
    # Ranked by a quantity of their own, the channels get the same starts in any order.
    ranks = (joint.both**2).reshape(n, -1).sum(axis=1).argsort().argsort()
    starts = _starts(n, seed).take(ranks, axis=1)
    cuts, measures = empty_cuts(joint, 3), np.array(sorted(wanted))
    slots, padding = _slots(n), -n % WIDTH
    memory = _Memory(_codes(n), np.full(slots, -1), np.empty((slots, 2, n + padding)))
    terms = np.append(normaliser.per_channel, np.zeros(padding)), *normaliser.terms[1:]
    least, sides = np.full(2, np.inf), np.array([starts[-1], starts[-1]])
    step = max(1, _WORK_PER_CALL // n**3)
    for first in range(0, len(starts), step):
        some = starts[first : first + step]
        _search(cuts[0], cuts[1], cuts[2], memory, terms, measures, some, least, sides)
        progress((first + len(some)) / len(starts))
    return {measure: sides[measure] for measure in wanted}


def _slots(n: int) -> int:
    """Enough sides for a walk or two."""
    return 4 * n


@lru_cache(maxsize=4)
def _starts(n: int, seed: int) -> NDArray[np.bool_]:
    """Random sides, of sizes spread evenly from none of the channels to half of them."""
    sizes = np.ceil(np.linspace(0, n // 2, min(max(n // 3, 8), 16)))
    return random_generator(seed).permuted(np.arange(n) < sizes[:, None], axis=1)


@lru_cache(maxsize=4)
def _codes(n: int) -> Indices:
    """Those of all the channels cancel, so that a side and its complement share a key."""
    codes = np.random.default_rng(0).integers(2**63, size=n - 1)
    return np.append(codes, np.bitwise_xor.reduce(codes))


@kernel
def _search(
    empty: Cut,
    start: Cut,
    cut: Cut,
    memory: _Memory,
    normaliser: NormaliserTerms,
    measures: Indices,
    starts: NDArray[np.bool_],
    least: Array,
    sides: NDArray[np.bool_],
) -> None:
    """Lower each measure's ``least`` to the least score that it meets, and note that side."""
    for index in range(len(starts)):
        copy_cut(empty, start)
        move_to(start, starts[index])
        for measure in measures:
            copy_cut(start, cut)
            least[measure] = _walk(cut, memory, normaliser, measure, least[measure], sides[measure])


@subroutine
def _walk(
    cut: Cut, memory: _Memory, normaliser: NormaliserTerms, measure: int, least: float, best: Side
) -> float:
    """Keep taking the best move, even uphill, until no record falls for long.

    A side that scores below ``least`` is written to ``best``; returns the new least score.
    """
    n, key = len(best), 0
    side, free_at = np.empty(n, np.bool_), np.empty(n, np.int64)
    for channel in range(n):
        side[channel], free_at[channel] = cut.changes[channel] < 0, 0
        key ^= memory.codes[channel] * side[channel]
    patience, record, record_step = max(12, n - 8), np.inf, 0
    for step in range(1, 4 * n + patience):
        if step > record_step + patience:
            break
        slot = key % len(memory.keys)
        if memory.keys[slot] != key:
            move_to(cut, side)
            score_moves(cut, n, normaliser, memory.scores[slot])
            memory.keys[slot] = key
        scores = memory.scores[slot, measure]
        chosen = _best_move(scores, free_at, step, record)
        if chosen < 0:
            break
        side[chosen], free_at[chosen] = not side[chosen], step + 1 + _TENURE
        key ^= memory.codes[chosen]
        if scores[chosen] < record - _MARGIN:
            record, record_step = scores[chosen], step
        if scores[chosen] < least:
            least = scores[chosen]
            for channel in range(n):
                best[channel] = side[channel]
    return least


@inlined
def _best_move(scores: Array, free_at: Indices, step: int, record: float) -> int:
    """The channel to move, or -1. One that must stay put may still move to set a record."""
    chosen, lowest = -1, np.inf
    for channel in range(len(free_at)):
        score = scores[channel]
        if score < lowest and (free_at[channel] <= step or score < record - _MARGIN):
            chosen, lowest = channel, score
    return chosen
