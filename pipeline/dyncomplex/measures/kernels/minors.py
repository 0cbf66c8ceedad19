"""Mean log-determinants of principal submatrices, by size: the core of C_N and of BCD."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dyncomplex.measures.kernels.elimination import (
    MOST_PENDING,
    Indices,
    Matrices,
    condition,
    copy_rows,
    entry_at,
    invert,
    leading_log_minors,
    pack,
    pivot,
    stack_rows,
    tabulate,
    triangle,
)
from dyncomplex.measures.kernels.simd import (
    LN_2,
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    exponent,
    if_less,
    load,
    log_abs,
    mantissa,
    store,
)
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, kernel, subroutine
from dyncomplex.utils.progress import Report, silent

N_PERMUTATIONS = 1000

# The minors of this many channels fill a table that stays in cache, and cannot underflow.
INNER_CHANNELS = 11
_SUBSETS_PER_CALL = 2**25

_WORK_PER_CALL = 2**31  # draws times the cube of the channel count


def mean_log_minors(
    matrices: Matrices,
    *,
    weights: Array | None = None,
    exact: bool,
    n_permutations: int = N_PERMUTATIONS,
    seed: int = 0,
    progress: Report = silent,
) -> Array:
    """Average ``ln det M[S, S]`` over the subsets S of each size, for a stack of matrices M.

    Parameters
    ----------
    matrices : array, shape (n_matrices, n, n)
        Positive definite; real symmetric or complex Hermitian. Only the lower triangle is read.
        Pivots must lie between 1e-25 and 1e25, so start from unit variances, not from volts.
    weights : array, shape (n_matrices,) or (n_sums, n_matrices), optional
        Return ``weights @`` the matrices' results, such as means over frequency bands.
    exact : bool
        Visit every subset, or sample them.
    n_permutations, seed : int
        If sampled, the number of draws and their seed. A draw takes, from one random order
        of the channels, the first k for each k up to n / 2, and the complements of those
        sets. The orders depend only on n and these two, so the draws of different calls may
        be added or subtracted one by one.
    progress : callable
        Called with the fraction done.

    Returns
    -------
    draws : array, shape (n_draws, n_matrices, n + 1)
        Independent, unbiased estimates for sizes 0..n; a single draw if exact. With
        ``weights`` the middle axis has length n_sums, or is absent. Reduce each draw to the
        quantity wanted, then call `mean_and_stderr`.
    """
    matrices = np.ascontiguousarray(matrices, np.result_type(matrices, np.float64))
    if exact:
        draws = _exact_means(matrices, progress)[None]
        return draws if weights is None else weights @ draws
    if weights is not None:
        return sampled_sums(matrices, weights, n_permutations, seed, progress)[0]
    blocks = _sampled_blocks(matrices, n_permutations, seed, progress, matrices.dtype)
    return np.concatenate([draws for _, draws, _ in blocks], axis=2).swapaxes(1, 2)


def sampled_sums(
    matrices: Matrices,
    weights: Array,
    n_permutations: int,
    seed: int,
    progress: Report = silent,
    precision: DTypeLike | None = None,
) -> tuple[Array, float]:
    """Sample as `mean_log_minors` does, in any precision, and estimate the rounding error.

    Rounding moves a log minor by about the precision, times the norm of the variance inflation
    factors. The estimate is of the first sum, and is NaN or huge if that precision is too low.
    """
    dtype: Any = precision or matrices.dtype
    total, rounding = np.zeros(()), np.zeros(())
    for at, draws, inflation in _sampled_blocks(matrices, n_permutations, seed, progress, dtype):
        total = total + draws.reshape(-1, draws.shape[2]) @ weights[..., at].T
        rounding = rounding + np.abs(weights[..., at]) @ inflation
    sums = total.reshape(n_permutations, -1, *weights.shape[:-1]).swapaxes(1, -1)
    return sums, float(np.finfo(dtype).eps * rounding.flat[0])


def mean_and_stderr(draws: Array) -> tuple[float, float]:
    """Average the draws, and give the standard error, which is 0 for a single exact draw."""
    if len(draws) == 1:
        return float(draws[0]), 0.0
    mean = draws.sum() / len(draws)
    deviations = draws - mean
    return float(mean), float(deviations @ deviations / (len(draws) * (len(draws) - 1))) ** 0.5


def _exact_means(matrices: Matrices, progress: Report) -> Array:
    """Average the log minors of every subset by size, with shape (n_matrices, n + 1).

    A branch is one matrix with one subset of its outer channels; each lane takes a branch and
    visits every subset of the inner channels.
    """
    n_matrices, n, _ = matrices.shape
    enough_branches = n if n_matrices >= WIDTH else max(n - 3, 0)
    n_inner = min(INNER_CHANNELS, enough_branches)
    n_branches = n_matrices << (n - n_inner)
    step = _SUBSETS_PER_CALL >> n_inner
    sums = np.zeros((n_matrices, n + 1))
    for start in range(0, n_branches, step):
        stop = min(start + step, n_branches)
        _sweep(matrices, _by_size(n_inner), _counts(n_inner), start, stop, sums)
        progress(stop / n_branches)
    return sums / _counts(n)


@cache
def _counts(n: int) -> Indices:
    return np.array([math.comb(n, k) for k in range(n + 1)])


@cache
def _by_size(n: int) -> Indices:
    return np.argsort(np.bitwise_count(np.arange(1 << n)), kind="stable")


@kernel
def _sweep(
    matrices: Matrices, subsets: Indices, counts: Indices, start: int, stop: int, sums: Array
) -> None:
    n_matrices, n, _ = matrices.shape
    n_inner = len(counts) - 1
    stack = np.empty((stack_rows(n, n_inner, 1), WIDTH), matrices.dtype)
    table = np.empty((max(len(subsets), 8), WIDTH))
    chosen, outer = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    outer_logs, inner_logs = np.empty(WIDTH), np.empty((n_inner + 1, WIDTH))
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            outer[lane], chosen[lane] = divmod(min(first + lane, stop - 1), n_matrices)
        pack(matrices, chosen, stack)
        condition(stack, n, n_inner, 1, outer, outer_logs)
        tabulate(stack, n_inner, table)
        _sum_logs(table, subsets, counts, inner_logs)
        for lane in range(min(WIDTH, stop - first)):
            n_outer = 0
            for bit in range(n - n_inner):
                n_outer += outer[lane] >> bit & 1
            for k in range(n_inner + 1):
                sums[chosen[lane], n_outer + k] += (
                    inner_logs[k, lane] + counts[k] * outer_logs[lane]
                )


@subroutine
def _sum_logs(table: Array, subsets: Indices, counts: Indices, logs: Array) -> None:
    """Take one logarithm for each size: multiply mantissas, and add exponents."""
    start = 0
    for size in range(len(counts)):
        product, power = broadcast(1.0), broadcast(0.0)
        for position in range(start, start + counts[size]):
            minor = load(table, subsets[position])
            product, power = product * mantissa(minor), power + exponent(minor)
        store(logs, size, log_abs(product) + LN_2 * power)
        start += counts[size]


def _sampled_blocks(
    matrices: Matrices, n_permutations: int, seed: int, progress: Report, dtype: DTypeLike
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield a slice of the matrices at a time, their draws, and the norms of their inflation.

    The draws have the shape (n_draws, n + 1, matrices). The lanes hold several matrices in one
    order or, of those left over, one in several orders.
    """
    n_matrices, n, _ = matrices.shape
    orders = _half_orders(n, n_permutations, seed)
    step = max(WIDTH, _WORK_PER_CALL // n**3)
    direct, inverse = aligned_zeros((2, triangle(n + 1), WIDTH), dtype)
    room = max(triangle(n // 2 + 3), 2 * (n + 1) * MOST_PENDING)
    work = aligned_zeros((room, WIDTH), dtype)
    first = 0
    while first < n_matrices:
        is_alone = n_matrices - first <= WIDTH // 4
        block = matrices[first : first + (1 if is_alone else WIDTH)]
        whole, inflation = _pack_with_inverses(block, direct, inverse, work)
        lanes = (
            orders.reshape(len(orders) // WIDTH, WIDTH, orders.shape[1])
            if is_alone
            else orders[:n_permutations, None]
        )
        draws = np.empty((len(lanes), n + 1, WIDTH))
        for start in range(0, len(lanes), step):
            some = slice(start, start + step)
            _draw(direct, inverse, whole, np.ascontiguousarray(lanes[some]), work, draws[some])
            progress((first + len(block) * min(1, (start + step) / len(lanes))) / n_matrices)
        if is_alone:
            draws = draws.swapaxes(1, 2).reshape(-1, n + 1, 1)[:n_permutations]
        at = slice(first, first := first + len(block))
        yield at, draws[..., : len(block)], np.sqrt(inflation[: len(block)])


@lru_cache(maxsize=4)
def _half_orders(n: int, n_permutations: int, seed: int) -> Indices:
    """Draw half of each random order, padded to an even length and to a multiple of WIDTH draws."""
    channels = np.tile(np.arange(n), (n_permutations, 1))
    orders, half = np.random.default_rng(seed).permuted(channels, axis=1), n // 2
    orders = np.hstack([orders[:, :half][:, ::-1], orders[:, half : half + half % 2]])
    return orders[np.arange(n_permutations + -n_permutations % WIDTH) % n_permutations]


@kernel
def _pack_with_inverses(
    block: Matrices, direct: Matrices, inverse: Matrices, work: Matrices
) -> Array:
    """Pack the matrices and minus their inverses.

    Returns two rows: their log-determinants, and their summed squares of variance inflation.
    """
    n, results, lanes = block.shape[1], np.empty((2, WIDTH)), np.empty(WIDTH, np.int64)
    for lane in range(WIDTH):
        lanes[lane] = lane % len(block)
    pack(block, lanes, direct)
    copy_rows(direct, triangle(n + 1), inverse)
    invert(inverse, n, work, results)
    inflation = broadcast(0.0)
    for i in range(n):
        factor = pivot(direct, 0, i) * pivot(inverse, 0, i)
        inflation = inflation + if_less(factor, 0.0, factor * factor, np.nan)
    store(results, 1, inflation)
    return results


@kernel
def _draw(
    direct: Matrices,
    inverse: Matrices,
    log_dets: Array,
    orders: Indices,
    work: Matrices,
    draws: Array,
) -> None:
    """Fill ``draws`` with the log minors of each order's leading subsets and their complements.

    A complement's minor is the subset's minor in the inverse, times the whole determinant. So two
    factorisations of half the size serve every size, for a quarter of the work.
    """
    n, size = draws.shape[1] - 1, orders.shape[2]
    half, whole = n // 2, load(log_dets, 0)
    small, large = np.empty((size + 1, WIDTH)), np.empty((size + 1, WIDTH))
    reciprocals = np.empty((size, WIDTH), work.real.dtype)
    single, single_inverse = _mean_log_diagonal(direct, n), _mean_log_diagonal(inverse, n)
    for draw in range(len(orders)):
        for matrix, logs in ((direct, small), (inverse, large)):
            _gather(matrix, orders, draw, work)
            leading_log_minors(work, size, reciprocals, logs)
        row = draw * (n + 1)
        for k in range(half + 1):
            store(draws, row + k, load(small, k))
            store(draws, row + n - k, whole + load(large, k))
        if n % 2 == 0:
            store(draws, row + half, 0.5 * (load(small, half) + load(draws, row + half)))
        store(draws, row + 1, single)
        store(draws, row + n - 1, whole + single_inverse)


@inlined
def _mean_log_diagonal(matrix: Matrices, n: int) -> Lanes:
    total = broadcast(0.0)
    for i in range(n):
        total = total + log_abs(pivot(matrix, 0, i))
    return total / n


@subroutine
def _gather(matrix: Matrices, orders: Indices, draw: int, work: Matrices) -> None:
    """Copy the submatrix of a draw, which has one order for all lanes or one for each."""
    size = orders.shape[2]
    if orders.shape[1] == 1:
        for i in range(size):
            for j in range(i + 1):
                entry = entry_at(matrix, orders[draw, 0, i], orders[draw, 0, j])
                store(work, triangle(i) + j, entry)
        return
    source, target = matrix.view(work.real.dtype), work.view(work.real.dtype)
    for i in range(size):
        for lane in range(WIDTH):
            row = orders[draw, lane, i]
            for j in range(i + 1):
                column = orders[draw, lane, j]
                at = triangle(max(row, column)) + min(row, column)
                target[triangle(i) + j, lane] = source[at, 0]
                if source.shape[1] > WIDTH:
                    sign = 1.0 - 2.0 * (row < column)
                    target[triangle(i) + j, WIDTH + lane] = sign * source[at, WIDTH]
