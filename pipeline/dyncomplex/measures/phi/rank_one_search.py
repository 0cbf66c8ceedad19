"""Tabu search for the weakest bipartition of Phi_AR or Phi-tilde, by rank-one updates.

The search in partitions.py takes any score. This one needs the closed forms, and is far faster.
Walks often revisit a bipartition, and one visit scores the moves for both measures. So scores are
cached, and the matrices are updated only when a walk reaches a bipartition that is not.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncomplex.measures.kernels.elimination import Indices, copy_rows
from dyncomplex.measures.kernels.gauss_jordan import (
    STRIDE,
    GaussJordan,
    copy_state,
    gauss_jordan,
    queue_pivot,
)
from dyncomplex.measures.kernels.simd import WIDTH, Lanes, broadcast, if_less, load, log_abs, store
from dyncomplex.measures.phi.effective_information import AR, TILDE, JointCovariance
from dyncomplex.measures.phi.partitions import Normaliser, NormaliserTerms, Side
from dyncomplex.utils.arrays import Array, log_det, positive_inverse
from dyncomplex.utils.jit import inlined, kernel, subroutine
from dyncomplex.utils.progress import Report
from dyncomplex.utils.seeds import random_generator

# Each matrix is held twice: pivoted on the side's channels, and then on the other channels.
_PAST, _PRESENT = 0, 2

_FEWEST_STARTS, _MOST_STARTS = 8, 16
_TENURE = 5  # the steps for which a channel that has moved stays put
_LEAST_MARGIN = 1e-9
# Single precision serves up to this variance inflation factor, and this relative error of a score.
_MOST_INFLATION, _MOST_ROUNDING = 2000, 3e-4
_WORK_PER_CALL = 2**25  # starts times the cube of the channel count


class _Cut(NamedTuple):
    """A bipartition that can change one channel at a time, and score every next move.

    Channels are padded to a multiple of STRIDE. Log-determinants are less those of the whole.
    """

    halves: GaussJordan  # Of the past, and of the present.
    both: GaussJordan  # Of every channel's past, followed by every channel's innovation.
    crosses: Array  # (2, channels): the entries of ``both`` between a channel's two variables
    changes: Array  # What moving each channel adds to the side's count: 1 or -1, and 0 for padding.
    whole_present: float  # The log-determinant of the present of all channels.
    margin: float  # A smaller gain in score may be rounding error.


def _empty_cuts(joint: JointCovariance, count: int, single: bool) -> list[_Cut]:
    """Make ``count`` copies of the bipartition that has no channel on its side."""
    n = joint.n_channels
    size = n + -n % STRIDE
    places = np.column_stack([np.arange(n), size + np.arange(n)]).ravel()
    halves, both = np.array([np.eye(size)] * 2), np.eye(2 * size)
    halves[:, :n, :n], both[np.ix_(places, places)] = (joint.past, joint.present), joint.innovations
    halves, pairs = _with_inverses(*halves), _with_inverses(both)
    inflation = max(-forms.diagonal(0, 1, 2).min() for forms in (halves, pairs))
    dtype: Any = np.float32 if single and inflation <= _MOST_INFLATION else np.float64
    halves, pairs = halves.astype(dtype), pairs.astype(dtype)
    margin = max(float(np.finfo(dtype).eps * inflation), _LEAST_MARGIN)
    whole_present = float(log_det(joint.present))
    return [
        _Cut(
            gauss_jordan(halves),
            gauss_jordan(pairs),
            pairs.diagonal(size, 1, 2).copy(),
            (np.arange(size) < n).astype(float),
            whole_present,
            margin,
        )
        for _ in range(count)
    ]


def _with_inverses(*matrices: Array) -> Array:
    """Follow each matrix by minus its inverse, the result of pivoting on every variable."""
    return np.array([form for matrix in matrices for form in (matrix, -positive_inverse(matrix))])


@subroutine
def _copy_cut(source: _Cut, target: _Cut) -> None:
    copy_state(source.halves, target.halves)
    copy_state(source.both, target.both)
    copy_rows(source.crosses, source.crosses.size // WIDTH, target.crosses)
    copy_rows(source.changes, source.changes.size // WIDTH, target.changes)


@subroutine
def _move_to(cut: _Cut, side: Side) -> None:
    halves, both, crosses, changes, _, _ = cut
    size = len(changes)
    for channel in range(len(side)):
        if side[channel] == (changes[channel] < 0):
            continue
        changes[channel] = -changes[channel]
        queue_pivot(halves, channel)
        for variable in (channel, size + channel):
            place = queue_pivot(both, variable)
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
    """Return the factor by which each move changes a part's determinant of past and present."""
    vectors = crosses.shape[1] // WIDTH
    past, cross = 2 * part * vectors + at, load(crosses, part * vectors + at)
    return load(diagonals, past) * load(diagonals, past + vectors) - cross * cross


@subroutine
def _score_moves(cut: _Cut, n: int, normaliser: NormaliserTerms, scores: Array) -> None:
    """Write twice the normalised AR and TILDE after each move; infinity if a side empties."""
    halves, both, crosses, changes, whole_present, _ = cut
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


class _ScoreCache(NamedTuple):
    """A hash table of scores. A side's key is the exclusive or of its channels' codes."""

    codes: Indices
    keys: Indices
    scores: Array  # (slots, measures, channels and padding)


def weakest_by_search(
    joint: JointCovariance,
    normaliser: Normaliser,
    wanted: set[int],
    seed: int,
    progress: Report,
    guesses: Sequence[Side] = (),
) -> dict[int, Side]:
    """Find the weakest bipartitions by tabu search, for AR, TILDE or both.

    ``guesses`` are the weakest bipartitions of similar data. With them, fewer walks are needed.
    """
    n, padding = joint.n_channels, -joint.n_channels % STRIDE
    # Sorted by a quantity of their own, the channels get the same walks in any order.
    order = (joint.both**2).reshape(n, -1).sum(axis=1).argsort()
    count = _FEWEST_STARTS if guesses else min(max(n // 3, _FEWEST_STARTS), _MOST_STARTS)
    smaller = [side[order] != (side.mean() > 0.5) for side in guesses]
    starts = np.array([*smaller, *_starts(n, count - len(guesses), seed)])
    joint, measures = joint.of_channels(order), np.array(sorted(wanted))
    terms = np.append(normaliser.per_channel[order], np.zeros(padding)), *normaliser.terms[1:]
    tries = (_walk_from(starts, joint, terms, measures, progress, x) for x in (True, False))
    sides = next(found for found in tries if found is not None)
    return {measure: sides[measure, order.argsort()] for measure in wanted}


def _walk_from(
    starts: Side,
    joint: JointCovariance,
    terms: NormaliserTerms,
    measures: Indices,
    progress: Report,
    single: bool,
) -> Side | None:
    """Return each measure's best side, or None if single precision is too coarse for its score."""
    n, slots = joint.n_channels, _slots(joint.n_channels)
    empty, start, cut = _empty_cuts(joint, 3, single)
    memory = _ScoreCache(_codes(n), np.full(slots, -1), np.empty((slots, 2, len(cut.changes))))
    least, sides = np.full(2, np.inf), np.array([starts[-1], starts[-1]])
    # The first walk goes alone, since it nearly always shows whether the precision suffices.
    edges = [0, *range(1, len(starts), max(1, _WORK_PER_CALL // n**3)), len(starts)]
    for first, end in pairwise(edges):
        _search(empty, start, cut, memory, terms, measures, starts[first:end], least, sides)
        is_coarse = cut.margin > _MOST_ROUNDING * np.abs(least[measures]).min()
        if is_coarse and cut.crosses.dtype == np.float32:
            return None
        progress(end / len(starts))
    return sides


def _slots(n: int) -> int:
    """Size the cache of scores to hold the sides of a walk or two."""
    return 4 * n


@lru_cache(maxsize=4)
def _starts(n: int, count: int, seed: int) -> NDArray[np.bool_]:
    """Draw starting sides, of sizes spread evenly from none of the channels to half of them."""
    sizes = np.ceil(np.linspace(0, n // 2, count))
    return random_generator(seed).permuted(np.arange(n) < sizes[:, None], axis=1)


@lru_cache(maxsize=4)
def _codes(n: int) -> Indices:
    """Draw a hash code for each channel. They cancel, so a side and its complement share a key."""
    codes = np.random.default_rng(0).integers(2**63, size=n - 1)
    return np.append(codes, np.bitwise_xor.reduce(codes))


@kernel
def _search(
    empty: _Cut,
    start: _Cut,
    cut: _Cut,
    memory: _ScoreCache,
    normaliser: NormaliserTerms,
    measures: Indices,
    starts: NDArray[np.bool_],
    least: Array,
    sides: NDArray[np.bool_],
) -> None:
    """Walk from each start, and update each measure's ``least`` score and the side that has it."""
    for index in range(len(starts)):
        _copy_cut(empty, start)
        _move_to(start, starts[index])
        for measure in measures:
            _copy_cut(start, cut)
            least[measure] = _walk(cut, memory, normaliser, measure, least[measure], sides[measure])


@subroutine
def _walk(
    cut: _Cut,
    memory: _ScoreCache,
    normaliser: NormaliserTerms,
    measure: int,
    least: float,
    best: Side,
) -> float:
    """Keep taking the best move, even uphill, until the best score has not improved for long.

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
            _move_to(cut, side)
            _score_moves(cut, n, normaliser, memory.scores[slot])
            memory.keys[slot] = key
        scores = memory.scores[slot, measure]
        chosen = _best_move(scores, free_at, step, record - cut.margin)
        if chosen < 0:
            break
        side[chosen], free_at[chosen] = not side[chosen], step + 1 + _TENURE
        key ^= memory.codes[chosen]
        if scores[chosen] < record - cut.margin:
            record, record_step = scores[chosen], step
        if scores[chosen] < least:
            least = scores[chosen]
            for channel in range(n):
                best[channel] = side[channel]
    return least


@inlined
def _best_move(scores: Array, free_at: Indices, step: int, record: float) -> int:
    """Choose the channel to move, or -1. A tabu channel may move only to beat the record."""
    chosen, lowest = -1, np.inf
    for channel in range(len(free_at)):
        score = scores[channel]
        if score < lowest and (free_at[channel] <= step or score < record):
            chosen, lowest = channel, score
    return chosen
