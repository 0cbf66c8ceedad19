"""Gaussian elimination on SIMD lanes of Hermitian matrices: their minors and their inverses.

A matrix is stored as its lower triangle, row after row. For the table of all minors, variables are
eliminated from the last to the first, so leaving one out costs nothing: what remains is a prefix
of the same storage.

`leading_log_minors` and `invert` are for matrices too large for the nearest cache. They finish
entries in tiles of two rows by two columns, so that the sums stay in registers, and need room for
two more rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.measures.kernels.simd import (
    WIDTH,
    Lanes,
    broadcast,
    conjugate_if,
    load,
    log_abs,
    minus_product,
    real,
    scaled,
    squared,
    store,
    trailing_zeros,
)
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, subroutine

Matrices = NDArray[Any]  # real or complex
Indices = NDArray[np.int64]

MOST_PENDING = 16


@inlined
def triangle(size: int) -> int:
    """The number of entries in a matrix of this size, which is where row ``size`` starts."""
    return size * (size + 1) >> 1


@inlined
def pivot(stack: Matrices, start: int, variable: int) -> Lanes:
    """A diagonal entry of the matrix stored from ``start``."""
    return real(load(stack, start + triangle(variable) + variable))


@inlined
def entry_at(matrix: Matrices, i: int, j: int) -> Lanes:
    """Read entry (i, j), which may lie on either side of the diagonal."""
    return conjugate_if(load(matrix, triangle(max(i, j)) + min(i, j)), 1.0 - 2.0 * (i < j))


@inlined
def eliminate(stack: Matrices, source: int, target: int, variable: int, factor: Lanes) -> None:
    """Write the Schur complement of the variables before this one; ``factor`` is 1 / pivot."""
    last_row = source + triangle(variable)
    entry = 0
    for i in range(variable):
        multiplier = scaled(load(stack, last_row + i), factor)
        for j in range(i + 1):
            old = load(stack, source + entry)
            store(stack, target + entry, minus_product(old, load(stack, last_row + j), multiplier))
            entry += 1


@subroutine
def pack(matrices: Matrices, chosen: Indices, stack: Matrices) -> None:
    """Copy ``matrices[chosen[lane]]`` into each lane, at the start of the stack."""
    planes = stack.view(stack.real.dtype)
    for i in range(matrices.shape[1]):
        for lane in range(WIDTH):
            for j in range(i + 1):
                value = matrices[chosen[lane], i, j]
                planes[triangle(i) + j, lane] = value.real
                if planes.shape[1] > WIDTH:
                    planes[triangle(i) + j, WIDTH + lane] = value.imag


@inlined
def copy_rows(source: Matrices, count: int, target: Matrices) -> None:
    """Copy the first rows of one array to another."""
    for row in range(count):
        store(target, row, load(source, row))


@inlined
def stack_rows(n_channels: int, n_inner: int, width: int) -> int:
    """Count the rows of workspace that `condition` and `tabulate` need."""
    return max(triangle(width * n_channels), max(n_inner, 3) * triangle(width * max(n_inner, 3)))


@subroutine
def condition(
    stack: Matrices, n_channels: int, n_inner: int, width: int, outer: Indices, log_dets: Array
) -> None:
    """Eliminate in place, in each lane, the channels past ``n_inner`` whose bit is set in outer.

    A channel is ``width`` consecutive variables. Writes the log-determinants of those subsets.
    """
    total = broadcast(0.0)
    for channel in range(n_channels - 1, n_inner - 1, -1):
        n_taking = 0
        for lane in range(WIDTH):
            log_dets[lane] = outer[lane] >> (channel - n_inner) & 1
            n_taking += log_dets[lane] > 0
        if n_taking:
            taken = load(log_dets, 0)
            for variable in range(width * channel + width - 1, width * channel - 1, -1):
                diagonal = pivot(stack, 0, variable)
                total = total + taken * log_abs(diagonal)
                eliminate(stack, 0, 0, variable, taken / diagonal)
    store(log_dets, 0, total)


@inlined
def _three_channels(stack: Matrices, start: int, det: Lanes, table: Array, row: int) -> None:
    """Write the eight minors of the first three variables, times ``det``."""
    a, b, c = load(stack, start), load(stack, start + 2), load(stack, start + 5)
    ba, ca, cb = load(stack, start + 1), load(stack, start + 3), load(stack, start + 4)
    # Each of these is a Schur complement times its pivot, which spares all but one division.
    ab = real(minus_product(scaled(b, real(a)), ba, ba))
    ac = real(minus_product(scaled(c, real(a)), ca, ca))
    bc = real(minus_product(scaled(c, real(b)), cb, cb))
    cross = minus_product(scaled(cb, real(a)), ca, ba)
    abc = (ab * ac - squared(cross)) / real(a)
    store(table, row, det)
    store(table, row + 1, det * real(a))
    store(table, row + 2, det * real(b))
    store(table, row + 3, det * ab)
    store(table, row + 4, det * real(c))
    store(table, row + 5, det * ac)
    store(table, row + 6, det * bc)
    store(table, row + 7, det * abc)


@inlined
def _two_pairs(stack: Array, start: int, det: Lanes, table: Array, row: int) -> None:
    """Write the four minors of the first two channels of two real variables each, times ``det``."""
    a, ba, b = load(stack, start), load(stack, start + 1), load(stack, start + 2)
    ca, cb, c = load(stack, start + 3), load(stack, start + 4), load(stack, start + 5)
    da, db = load(stack, start + 6), load(stack, start + 7)
    dc, d = load(stack, start + 8), load(stack, start + 9)
    first = a * b - ba * ba
    store(table, row, det)
    store(table, row + 1, det * first)
    store(table, row + 2, det * (c * d - dc * dc))
    over_a, over_b = 1.0 / a, a / first
    cb, db = cb - ca * (ba * over_a), db - da * (ba * over_a)
    c = c - ca * (ca * over_a) - cb * (cb * over_b)
    dc = dc - da * (ca * over_a) - db * (cb * over_b)
    d = d - da * (da * over_a) - db * (db * over_b)
    store(table, row + 3, det * first * (c * d - dc * dc))


@inlined
def _slots(subset: int, room: int) -> tuple[int, int, int]:
    """Return a subset's lowest channel, the rest of it, and where the rest left their matrix.

    Counting through the subsets as binary numbers is a depth-first walk, so that matrix is
    still in the slot of the next channel up.
    """
    others = subset & (subset - 1)
    return trailing_zeros(subset), others, room * trailing_zeros(others) if others else 0


@subroutine
def tabulate(stack: Matrices, n_inner: int, table: Array) -> None:
    """Fill ``table[subset]`` with the minors of the first ``n_inner`` variables, by bit mask."""
    room = triangle(n_inner)
    _three_channels(stack, 0, broadcast(1.0), table, 0)
    for subset in range(8, 1 << n_inner, 8):
        channel, others, source = _slots(subset, room)
        diagonal = pivot(stack, source, channel)
        eliminate(stack, source, room * channel, channel, 1.0 / diagonal)
        _three_channels(stack, room * channel, load(table, others) * diagonal, table, subset)


@subroutine
def tabulate_pairs(stack: Array, n_inner: int, table: Array) -> None:
    """`tabulate` for channels of two real variables, which are taken or left together."""
    room = triangle(2 * n_inner)
    _two_pairs(stack, 0, broadcast(1.0), table, 0)
    for subset in range(4, 1 << n_inner, 4):
        channel, others, source = _slots(subset, room)
        det = load(table, others) * _eliminate_pair(stack, source, room * channel, 2 * channel)
        _two_pairs(stack, room * channel, det, table, subset)


@inlined
def _eliminate_pair(stack: Array, source: int, target: int, first: int) -> Lanes:
    """`eliminate` two variables from an even place in one pass, and return their determinant."""
    upper, lower = source + triangle(first), source + triangle(first + 1)
    a, link = load(stack, upper + first), load(stack, lower + first)
    over_a = 1.0 / a
    slope = link * over_a
    b = load(stack, lower + first + 1) - slope * link
    over_b = 1.0 / b
    for i in range(0, first, 2):
        top, bottom = triangle(i), triangle(i + 1)
        x, y = _pair_at(stack, upper, lower, i, slope)
        top_x, top_y = x * over_a, y * over_b
        x, y = _pair_at(stack, upper, lower, i + 1, slope)
        bottom_x, bottom_y = x * over_a, y * over_b
        # The top row runs one entry too far, into the bottom row's first, which is written last.
        for j in range(i + 1, -1, -1):
            x, y = _pair_at(stack, upper, lower, j, slope)
            store(stack, target + top + j, load(stack, source + top + j) - top_x * x - top_y * y)
            old = load(stack, source + bottom + j)
            store(stack, target + bottom + j, old - bottom_x * x - bottom_y * y)
    return a * b


@inlined
def _pair_at(stack: Array, upper: int, lower: int, at: int, slope: Lanes) -> tuple[Lanes, Lanes]:
    """A column of two rows, with the upper row eliminated from the lower."""
    x = load(stack, upper + at)
    return x, load(stack, lower + at) - slope * x


@inlined
def _tile(
    matrix: Matrices, i: int, j: int, work: Matrices, starts: tuple[int, int, int, int], count: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the 2 x 2 tile at (i, j), less products of two rows of ``work`` with two others."""
    top, bottom = triangle(i) + j, triangle(i + 1) + j
    a, b = load(matrix, top), load(matrix, top + 1)
    c, d = load(matrix, bottom), load(matrix, bottom + 1)
    for k in range(count):
        upper, lower = load(work, starts[0] + k), load(work, starts[1] + k)
        left, right = load(work, starts[2] + k), load(work, starts[3] + k)
        a, b = minus_product(a, upper, left), minus_product(b, upper, right)
        c, d = minus_product(c, lower, left), minus_product(d, lower, right)
    return a, b, c, d


@subroutine
def leading_log_minors(work: Matrices, size: int, reciprocals: Array, logs: Array) -> None:
    """Write the log minors of the first 0, 1, 2, ... variables of an even number, by LDL.

    The two rows in hand are kept past the matrix, as they are before division by the pivots.
    """
    upper, lower = triangle(size), triangle(size) + size
    store(logs, 0, broadcast(0.0))
    for i in range(0, size, 2):
        top, bottom = triangle(i), triangle(i + 1)
        for j in range(0, i + 1, 2):
            a, b, c, d = _tile(work, i, j, work, (upper, lower, triangle(j), triangle(j + 1)), j)
            if j == i:
                store(reciprocals, j, 1.0 / real(a))
                store(logs, j + 1, load(logs, j) + log_abs(real(a)))
            store(work, bottom + j, scaled(c, load(reciprocals, j)))
            link = load(work, triangle(j + 1) + j)
            d = minus_product(d, c, link)
            if j == i:
                store(reciprocals, j + 1, 1.0 / real(d))
                store(logs, j + 2, load(logs, j + 1) + log_abs(real(d)))
                continue
            b = minus_product(b, a, link)
            store(work, top + j, scaled(a, load(reciprocals, j)))
            store(work, top + j + 1, scaled(b, load(reciprocals, j + 1)))
            store(work, bottom + j + 1, scaled(d, load(reciprocals, j + 1)))
            store(work, upper + j, a)
            store(work, upper + j + 1, b)
            store(work, lower + j, c)
            store(work, lower + j + 1, d)


@subroutine
def invert(matrix: Matrices, n: int, work: Matrices, log_dets: Array) -> None:
    """Replace a matrix by minus its inverse, by Gauss-Jordan steps taken a batch at a time.

    A step empties its variable's row and column, so that one rank-one update writes it all.
    ``work`` holds the waiting updates' columns, and then their multipliers, by variable.
    """
    batch = min(n // 8 + 2, MOST_PENDING)
    second, log_det = (n + 1) * batch, broadcast(0.0)
    zero = scaled(load(matrix, 0), 0.0)
    for first in range(0, n, batch):
        count = min(batch, n - first)
        for place in range(count):
            variable = first + place
            for i in range(n):
                entry = entry_at(matrix, i, variable)
                store(matrix, triangle(max(i, variable)) + min(i, variable), zero)
                for k in range(place):
                    earlier = load(work, second + i * batch + k)
                    entry = minus_product(entry, earlier, load(work, variable * batch + k))
                store(work, i * batch + place, entry)
            first_row = variable * batch
            for k in range(place):
                store(work, first_row + k, zero)
                store(work, second + first_row + k, zero)
            diagonal = load(work, first_row + place)
            factor = 1.0 / real(diagonal)
            log_det = log_det + log_abs(real(diagonal))
            store(work, first_row + place, scaled(conjugate_if(diagonal, 0.0), -1.0 * factor))
            for at in range(place, n * batch, batch):
                store(work, second + at, scaled(load(work, at), factor))
        for i in range(0, n, 2):
            for j in range(0, i + 1, 2):
                starts = second + i * batch, second + (i + 1) * batch, j * batch, (j + 1) * batch
                a, b, c, d = _tile(matrix, i, j, work, starts, count)
                store(matrix, triangle(i) + j, a)
                if j < i:
                    store(matrix, triangle(i) + j + 1, b)
                store(matrix, triangle(i + 1) + j, c)
                store(matrix, triangle(i + 1) + j + 1, d)
    store(log_dets, 0, log_det)
