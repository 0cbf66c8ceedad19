"""Principal minors of complex matrices that are not Hermitian, at many frequencies at once.

A stack is shaped (row, column, real or imaginary part, frequency), so that every inner loop runs
along the frequencies and vectorises.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.utils.arrays import Array, Channels
from dyncomplex.utils.jit import kernel


def summed_log_ratios(
    hermitian: NDArray[Any], general: NDArray[Any], orders: Channels | None
) -> Array:
    """Sum, over sizes 1..n-1, the mean over subsets Y of ``ln(det G[Y, Y] / |det B[Y, Y]|^2)``.

    G and B have shape (frequency, n, n). Each row of ``orders`` gives an unbiased draw from its
    leading subsets; None visits every subset. Returns (frequency, draw).
    """
    n = general.shape[1]
    upper, lower = (
        np.ascontiguousarray(np.array([stack.real, stack.imag]).transpose(2, 3, 0, 1))
        for stack in (hermitian, general)
    )
    if orders is not None:
        return _along_orders(upper, lower, orders).T
    counts = np.cumprod(np.arange(n, 1, -1) / np.arange(1, n))
    return (_every_subset(upper, lower).T @ (1 / counts))[:, None]


@kernel
def _along_orders(hermitian: Array, general: Array, orders: Channels) -> Array:
    n, _, _, n_freqs = general.shape
    sums = np.zeros((len(orders), n_freqs))
    upper, lower = np.empty_like(general), np.empty_like(general)
    for draw in range(len(orders)):
        # The last channel only completes the whole set, which is no source.
        for row in range(n - 1):
            for column in range(n - 1):
                first, second = orders[draw, row], orders[draw, column]
                _copy(general[first, second], lower[row, column])
                if column >= row:
                    _copy(hermitian[first, second], upper[row, column])
        for pivot in range(n - 1):
            for freq in range(n_freqs):
                sums[draw, freq] += (n - 1 - pivot) * _log_ratio(upper, lower, pivot, freq)
            _eliminate(upper, pivot, n - 1, True)
            _eliminate(lower, pivot, n - 1, False)
    return sums


@kernel
def _every_subset(hermitian: Array, general: Array) -> Array:
    """Sum the log ratios by size, depth first. Level d holds the complement after d channels."""
    n, _, _, n_freqs = general.shape
    upper, lower = np.empty((n, n, n, 2, n_freqs)), np.empty((n, n, n, 2, n_freqs))
    logs, totals = np.zeros((n, n_freqs)), np.zeros((n - 1, n_freqs))
    following = np.zeros(n, np.intp)
    _copy_from(hermitian, upper[0], 0)
    _copy_from(general, lower[0], 0)
    depth = 0
    while depth >= 0:
        pivot = following[depth]
        if pivot == n or depth == n - 1:
            depth -= 1
            continue
        following[depth] = following[depth + 1] = pivot + 1
        _copy_from(upper[depth], upper[depth + 1], pivot)
        _copy_from(lower[depth], lower[depth + 1], pivot)
        depth += 1
        above, below = upper[depth], lower[depth]
        for freq in range(n_freqs):
            logs[depth, freq] = logs[depth - 1, freq] + _log_ratio(above, below, pivot, freq)
            totals[depth - 1, freq] += logs[depth, freq]
        _eliminate(above, pivot, n, True)
        _eliminate(below, pivot, n, False)
    return totals


@kernel
def _log_ratio(hermitian: Array, general: Array, pivot: int, freq: int) -> float:
    power = general[pivot, pivot, 0, freq] ** 2 + general[pivot, pivot, 1, freq] ** 2
    return np.log(hermitian[pivot, pivot, 0, freq] / power)


@kernel
def _eliminate(stack: Array, pivot: int, end: int, hermitian: bool) -> None:
    """Replace what follows the pivot by its Schur complement; if Hermitian, its upper half."""
    n_freqs = stack.shape[3]
    centre, sign = stack[pivot, pivot], -1.0 if hermitian else 1.0
    for row in range(pivot + 1, end):
        entry = stack[pivot, row] if hermitian else stack[row, pivot]
        factor = stack[row, pivot]
        for freq in range(n_freqs):
            scale = 1.0 / (centre[0, freq] ** 2 + centre[1, freq] ** 2)
            real, imag = entry[0, freq] * scale, entry[1, freq] * scale * sign
            factor[0, freq] = real * centre[0, freq] + imag * centre[1, freq]
            factor[1, freq] = imag * centre[0, freq] - real * centre[1, freq]
        for column in range(row if hermitian else pivot + 1, end):
            top, target = stack[pivot, column], stack[row, column]
            for freq in range(n_freqs):
                real, imag = factor[0, freq], factor[1, freq]
                top_real, top_imag = top[0, freq], top[1, freq]
                target[0, freq] -= real * top_real - imag * top_imag
                target[1, freq] -= real * top_imag + imag * top_real


@kernel
def _copy_from(source: Array, target: Array, start: int) -> None:
    for row in range(start, len(source)):
        for column in range(start, len(source)):
            _copy(source[row, column], target[row, column])


@kernel
def _copy(source: Array, target: Array) -> None:
    for freq in range(source.shape[1]):
        target[0, freq], target[1, freq] = source[0, freq], source[1, freq]
