"""Tabu search for the weakest bipartition of Phi_AR or Phi-tilde, by rank-one updates.

The search in partitions.py takes any score. This one needs the closed forms, and is far faster.
Walks often revisit a bipartition, and one visit scores the moves for both measures. So scores are
cached, and the matrices are updated only when a walk reaches a bipartition that is not.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncomplex.measures.kernels.elimination import Indices, copy_rows
from dyncomplex.measures.kernels.simd import (
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    if_less,
    load,
    log_abs,
    store,
)
from dyncomplex.measures.phi.effective_information import AR, TILDE, JointCovariance
from dyncomplex.measures.phi.partitions import Normaliser, NormaliserTerms, Side
from dyncomplex.utils.arrays import Array, log_det, positive_inverse
from dyncomplex.utils.jit import inlined, kernel, subroutine
from dyncomplex.utils.progress import Report
from dyncomplex.utils.seeds import random_generator

_BATCH = 32  # Gauss-Jordan steps that are applied together

# Each matrix is held twice: pivoted on the side's channels, and then on the other channels.
_PAST, _PRESENT = 0, 2

_TENURE = 5  # the steps for which a channel that has moved stays put
_MARGIN = 1e-9  # a smaller gain may be rounding error from the updates
_WORK_PER_CALL = 2**25  # starts times the cube of the channel count


class _GaussJordan(NamedTuple):
    """Gauss-Jordan steps on a few large symmetric matrices, applied a batch at a time.

    A step is a rank-one update, which alone would move a whole matrix through the cache for one
    multiplication an entry. But a search needs only the diagonal and the next pivot's column. So
    updates wait, each column is corrected for those waiting, and a full batch goes in as one
    product. Each matrix is the lower triangle of ``settled - (columns.T * factors) @ columns``.

    After steps on a set of variables, their block is minus its inverse and the rest is its Schur
    complement; a second step on a variable undoes the first, up to signs. So the magnitude of a
    diagonal entry is the factor by which the set's determinant changes if it joins or leaves.
    """

    settled: Array  # (matrices, size, size + WIDTH): rows a power of two apart crowd the cache.
    columns: Array  # (matrices, _BATCH, size)
    factors: Array  # (matrices, _BATCH)
    diagonals: Array  # (matrices, size); always up to date
    log_dets: Array  # Their change since the beginning.
    n_waiting: Indices  # One number.
    spare: Array  # Room for one matrix's batch.


def _gauss_jordan(matrices: Array) -> _GaussJordan:
    """Prepare for steps on these matrices, whose size must be a multiple of WIDTH."""
    count, size, _ = matrices.shape
    settled = aligned_zeros((count, size, size + WIDTH))
    settled[..., :size] = matrices
    columns, factors = aligned_zeros((count, _BATCH, size)), np.zeros((count, _BATCH))
    diagonals = matrices.diagonal(0, 1, 2).copy()
    n_waiting, spare = np.zeros(1, np.int64), aligned_zeros((_BATCH, max(size, _BATCH)))
    return _GaussJordan(settled, columns, factors, diagonals, np.zeros(count), n_waiting, spare)


@subroutine
def _copy_state(source: _GaussJordan, target: _GaussJordan) -> None:
    count, size, length = source.settled.shape
    for row in range(count * size):
        first = row * length // WIDTH
        for at in range(first, first + row % size // WIDTH + 1):
            store(target.settled, at, load(source.settled, at))
    copy_rows(source.columns, source.columns.size // WIDTH, target.columns)
    copy_rows(source.factors, source.factors.size // WIDTH, target.factors)
    copy_rows(source.diagonals, source.diagonals.size // WIDTH, target.diagonals)
    for matrix in range(count):
        target.log_dets[matrix] = source.log_dets[matrix]
    target.n_waiting[0] = source.n_waiting[0]


@subroutine
def _queue_pivot(state: _GaussJordan, variable: int) -> int:
    """Pivot on this variable in every matrix, and return the update's place in the batch."""
    settled, columns, factors, diagonals, log_dets, n_waiting, spare = state
    count, size, _ = settled.shape
    if n_waiting[0] == _BATCH:
        for matrix in range(count):
            _apply_batch(settled[matrix], columns[matrix], factors[matrix], spare)
        n_waiting[0] = 0
    place, vectors = n_waiting[0], size // WIDTH
    for matrix in range(count):
        _take_column(settled, columns, matrix, place, variable)
        _catch_up(columns, factors, matrix, place, variable, spare)
        # With its row and column emptied, this one update also writes their new values.
        pivot, row = columns[matrix, place, variable], (matrix * _BATCH + place) * vectors
        columns[matrix, place, variable], diagonals[matrix, variable] = -1.0, 0.0
        factors[matrix, place] = factor = 1.0 / pivot
        log_dets[matrix] += np.log(abs(pivot))
        for at in range(vectors):
            entries, cell = load(columns, row + at), matrix * vectors + at
            store(diagonals, cell, load(diagonals, cell) - entries * (entries * factor))
    n_waiting[0] = place + 1
    return place


@inlined
def _take_column(settled: Array, columns: Array, matrix: int, place: int, variable: int) -> None:
    """Move a variable's settled entries to this place, and leave zeros behind."""
    _, size, length = settled.shape
    source = (matrix * size + variable) * length // WIDTH
    target = (matrix * _BATCH + place) * size // WIDTH
    for at in range(variable // WIDTH + 1):
        store(columns, target + at, load(settled, source + at))
        store(settled, source + at, broadcast(0.0))
    for i in range(variable + 1, size):
        columns[matrix, place, i] = settled[matrix, i, variable]
        settled[matrix, i, variable] = 0.0


@inlined
def _catch_up(
    columns: Array, factors: Array, matrix: int, place: int, variable: int, spare: Array
) -> None:
    """Apply the waiting updates to the column at this place, and take the variable out of them."""
    vectors = columns.shape[2] // WIDTH
    for earlier in range(place):
        spare[0, earlier] = columns[matrix, earlier, variable] * factors[matrix, earlier]
    first = matrix * _BATCH * vectors
    for at in range(first, first + vectors):
        entries = load(columns, at + place * vectors)
        for earlier in range(place):
            entries = entries - spare[0, earlier] * load(columns, at + earlier * vectors)
        store(columns, at + place * vectors, entries)
    for earlier in range(place):
        columns[matrix, earlier, variable] = 0.0


@subroutine
def _apply_batch(settled: Array, columns: Array, factors: Array, spare: Array) -> None:
    """Subtract the batch, from four rows at a time so that the sums stay in registers."""
    size = len(settled)
    vectors, stride = size // WIDTH, settled.shape[1] // WIDTH
    for k in range(_BATCH):  # Into the order in which they are read.
        for j in range(vectors):
            store(spare, j * _BATCH + k, load(columns, k * vectors + j))
    strip = np.empty((_BATCH, 4))
    for i in range(0, size, 4):
        for k in range(_BATCH):
            for row in range(4):
                strip[k, row] = columns[k, i + row] * factors[k]
        for j in range(i // WIDTH + 1):
            at = i * stride + j
            a, b = load(settled, at), load(settled, at + stride)
            c, d = load(settled, at + 2 * stride), load(settled, at + 3 * stride)
            for k in range(_BATCH):
                entries = load(spare, j * _BATCH + k)
                a, b = a - strip[k, 0] * entries, b - strip[k, 1] * entries
                c, d = c - strip[k, 2] * entries, d - strip[k, 3] * entries
            store(settled, at, a)
            store(settled, at + stride, b)
            store(settled, at + 2 * stride, c)
            store(settled, at + 3 * stride, d)


class _Cut(NamedTuple):
    """A bipartition that can change one channel at a time, and score every next move.

    Channels are padded to a multiple of WIDTH. Log-determinants are less those of the whole.
    """

    halves: _GaussJordan  # Of the past, and of the present.
    both: _GaussJordan  # Of every channel's past, followed by every channel's present.
    crosses: Array  # (2, channels): the entries of ``both`` between a channel's past and present
    changes: Array  # What moving each channel adds to the side's count: 1 or -1, and 0 for padding.
    whole_present: float  # The log-determinant of the present of all channels.


def _empty_cuts(joint: JointCovariance, count: int) -> list[_Cut]:
    """Make ``count`` copies of the bipartition that has no channel on its side."""
    n = joint.n_channels
    size = n + -n % WIDTH
    both = np.eye(2 * size)
    both[:n, :n], both[size : size + n, size : size + n] = joint.past, joint.present
    both[size : size + n, :n], both[:n, size : size + n] = joint.lagged, joint.lagged.T
    halves, pairs = _with_inverses(both[:size, :size], both[size:, size:]), _with_inverses(both)
    whole_present = float(log_det(joint.present))
    return [
        _Cut(
            _gauss_jordan(halves),
            _gauss_jordan(pairs),
            pairs.diagonal(size, 1, 2).copy(),
            (np.arange(size) < n).astype(float),
            whole_present,
        )
        for _ in range(count)
    ]


def _with_inverses(*matrices: Array) -> Array:
    """Follow each matrix by minus its inverse, the result of pivoting on every variable."""
    return np.array([form for matrix in matrices for form in (matrix, -positive_inverse(matrix))])


@subroutine
def _copy_cut(source: _Cut, target: _Cut) -> None:
    _copy_state(source.halves, target.halves)
    _copy_state(source.both, target.both)
    copy_rows(source.crosses, source.crosses.size // WIDTH, target.crosses)
    copy_rows(source.changes, source.changes.size // WIDTH, target.changes)


@subroutine
def _move_to(cut: _Cut, side: Side) -> None:
    halves, both, crosses, changes, _ = cut
    size = len(changes)
    for channel in range(len(side)):
        if side[channel] == (changes[channel] < 0):
            continue
        changes[channel] = -changes[channel]
        _queue_pivot(halves, channel)
        for variable in (channel, size + channel):
            place = _queue_pivot(both, variable)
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


class _ScoreCache(NamedTuple):
    """A hash table of scores. A side's key is the exclusive or of its channels' codes."""

    codes: Indices
    keys: Indices
    scores: Array  # (slots, measures, channels and padding)


def weakest_by_search(
    joint: JointCovariance, normaliser: Normaliser, wanted: set[int], seed: int, progress: Report
) -> dict[int, Side]:
    """Find the weakest bipartitions by tabu search, for AR, TILDE or both."""
    n = joint.n_channels
    # Ranked by a quantity of their own, the channels get the same starts in any order.
    ranks = (joint.both**2).reshape(n, -1).sum(axis=1).argsort().argsort()
    starts = _starts(n, seed).take(ranks, axis=1)
    cuts, measures = _empty_cuts(joint, 3), np.array(sorted(wanted))
    slots, padding = _slots(n), -n % WIDTH
    memory = _ScoreCache(_codes(n), np.full(slots, -1), np.empty((slots, 2, n + padding)))
    terms = np.append(normaliser.per_channel, np.zeros(padding)), *normaliser.terms[1:]
    least, sides = np.full(2, np.inf), np.array([starts[-1], starts[-1]])
    step = max(1, _WORK_PER_CALL // n**3)
    for first in range(0, len(starts), step):
        some = starts[first : first + step]
        _search(cuts[0], cuts[1], cuts[2], memory, terms, measures, some, least, sides)
        progress((first + len(some)) / len(starts))
    return {measure: sides[measure] for measure in wanted}


def _slots(n: int) -> int:
    """Size the cache of scores to hold the sides of a walk or two."""
    return 4 * n


@lru_cache(maxsize=4)
def _starts(n: int, seed: int) -> NDArray[np.bool_]:
    """Draw starting sides, of sizes spread evenly from none of the channels to half of them."""
    sizes = np.ceil(np.linspace(0, n // 2, min(max(n // 3, 8), 16)))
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
    """Choose the channel to move, or -1. A tabu channel may move only to beat the record."""
    chosen, lowest = -1, np.inf
    for channel in range(len(free_at)):
        score = scores[channel]
        if score < lowest and (free_at[channel] <= step or score < record - _MARGIN):
            chosen, lowest = channel, score
    return chosen
