"""Gauss-Jordan steps that add a variable to a set, or take it out, in any order."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dyncomplex.measures.kernels.elimination import Indices, copy_rows
from dyncomplex.measures.kernels.simd import (
    WIDTH,
    aligned_zeros,
    broadcast,
    load,
    load_line,
    store,
    store_line,
)
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, subroutine

STRIDE = 2 * WIDTH  # A cache line in single precision. Shorter vectors would wait on their sums.
_BATCH = 32  # Gauss-Jordan steps that are applied together


class GaussJordan(NamedTuple):
    """Gauss-Jordan steps on a few large symmetric matrices, applied a batch at a time.

    A step is a rank-one update, which alone would move a whole matrix through the cache for one
    multiplication an entry. But a search needs only the diagonal and the next pivot's column. So
    updates wait, each column is corrected for those waiting, and a full batch goes in as one
    product. Each matrix is the lower triangle of ``settled - (columns.T * factors) @ columns``.

    After steps on a set of variables, their block is minus its inverse and the rest is its Schur
    complement; a second step on a variable undoes the first, up to signs. So the magnitude of a
    diagonal entry is the factor by which the set's determinant changes if it joins or leaves.
    """

    settled: Array  # (matrices, size, size + STRIDE): rows a power of two apart crowd the cache.
    columns: Array  # (matrices, _BATCH, size)
    factors: Array  # (matrices, _BATCH)
    diagonals: Array  # (matrices, size); always up to date
    log_dets: Array  # Their change since the beginning.
    n_waiting: Indices  # One number.
    spare: Array  # Room for one matrix's batch.


def gauss_jordan(matrices: Array) -> GaussJordan:
    """Prepare for steps on these matrices, whose size must be a multiple of STRIDE."""
    count, size, _ = matrices.shape
    zeros = partial(aligned_zeros, dtype=matrices.dtype)
    settled = zeros((count, size, size + STRIDE))
    settled[..., :size] = matrices
    columns, factors = zeros((count, _BATCH, size)), zeros((count, _BATCH))
    diagonals = matrices.diagonal(0, 1, 2).copy()
    n_waiting, spare = np.zeros(1, np.int64), zeros((_BATCH, max(size, _BATCH)))
    return GaussJordan(settled, columns, factors, diagonals, np.zeros(count), n_waiting, spare)


@subroutine
def copy_state(source: GaussJordan, target: GaussJordan) -> None:
    count, size, length = source.settled.shape
    for row in range(count * size):
        first = row * length // WIDTH
        for at in range(first, first + (row % size // WIDTH | 1) + 1):
            store(target.settled, at, load(source.settled, at))
    copy_rows(source.columns, source.columns.size // WIDTH, target.columns)
    copy_rows(source.factors, source.factors.size // WIDTH, target.factors)
    copy_rows(source.diagonals, source.diagonals.size // WIDTH, target.diagonals)
    for matrix in range(count):
        target.log_dets[matrix] = source.log_dets[matrix]
    target.n_waiting[0] = source.n_waiting[0]


@subroutine
def queue_pivot(state: GaussJordan, variable: int) -> int:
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
        log_dets[matrix] += np.log(abs(np.float64(pivot)))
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
    for at in range(first, first + vectors, _rows_per_line(columns)):
        entries = load_line(columns, at + place * vectors)
        for earlier in range(place):
            entries = entries - spare[0, earlier] * load_line(columns, at + earlier * vectors)
        store_line(columns, at + place * vectors, entries)
    for earlier in range(place):
        columns[matrix, earlier, variable] = 0.0


@subroutine
def _apply_batch(settled: Array, columns: Array, factors: Array, spare: Array) -> None:
    """Subtract the batch, from four rows at a time so that the sums stay in registers."""
    size, step = len(settled), _rows_per_line(settled)
    vectors, stride = size // WIDTH, settled.shape[1] // WIDTH
    for k in range(_BATCH):  # Into the order in which they are read.
        for j in range(0, vectors, step):
            store_line(spare, j * _BATCH + step * k, load_line(columns, k * vectors + j))
    strip = np.empty((_BATCH, 4), settled.dtype)
    for i in range(0, size, 4):
        for k in range(_BATCH):
            for row in range(4):
                strip[k, row] = columns[k, i + row] * factors[k]
        for j in range(0, i // WIDTH + 1, step):
            at = i * stride + j
            a, b = load_line(settled, at), load_line(settled, at + stride)
            c, d = load_line(settled, at + 2 * stride), load_line(settled, at + 3 * stride)
            for k in range(_BATCH):
                entries = load_line(spare, j * _BATCH + step * k)
                a, b = a - strip[k, 0] * entries, b - strip[k, 1] * entries
                c, d = c - strip[k, 2] * entries, d - strip[k, 3] * entries
            store_line(settled, at, a)
            store_line(settled, at + stride, b)
            store_line(settled, at + 2 * stride, c)
            store_line(settled, at + 3 * stride, d)


@inlined
def _rows_per_line(array: Array) -> int:
    return 8 // array.itemsize
