"""Lempel-Ziv complexity of each channel, parsed in linear time."""

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.markers.base import by_channel, checked_series, series_of
from dyncomplex.measures.markers.splice import splice, without_offsets
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, TimeSeries
from dyncomplex.utils.jit import kernel, subroutine
from dyncomplex.var.series import Series


def lempel_ziv(data: TimeSeries) -> Array:
    r"""Compute the Lempel-Ziv complexity of each channel.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. Segments are spliced into one signal. Where their means differ by more than
        chance, each loses its own first.

    Returns
    -------
    complexity : ndarray, shape (channels,)
        Without unit: near 0 for a regular signal, and a little above 1 for white noise. It
        depends on the total length, so compare only equal ones.

    See Also
    --------
    permutation_entropy, spectral_exponent

    Notes
    -----
    With c the number of phrases in the string ``x > mean(x)`` of T samples:

    .. math:: c \, \log_2(T) / T

    Phrases are those of LZ76 [1]_, and an unfinished last one counts. Other studies use a
    dictionary parse (LZ78), threshold the median or the Hilbert envelope, join all channels into
    one string, or divide by a shuffled copy; their numbers differ from these.

    Short strings score higher, so segments are not parsed alone. Each is made to carry on from the
    one before, by the channel's own autoregression.

    References
    ----------
    .. [1] Lempel A, Ziv J (1976). On the complexity of finite sequences. IEEE Transactions on
       Information Theory 22, 75-81.

    Examples
    --------
    The phrases are 0, 1 and 01010101010101:

    >>> import dyncomplex as dc
    >>> dc.lempel_ziv([[0, 1] * 8])
    array([0.75])
    """
    return _complexity(without_offsets(checked_series(data)))


def _complexity(series: Series) -> Array:
    if not series.history.any():
        raise DataError("Lempel-Ziv complexity needs segments of at least 2 samples.")
    data, kept = splice(series)
    bits = np.ascontiguousarray(data > data.mean(axis=1, keepdims=True))
    return np.log2(len(kept)) * count_phrases(bits.view(np.uint8)) / len(kept)


@kernel
def count_phrases(strings: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Count the LZ76 phrases in each row of bits. A phrase ends at the bit that makes it new."""
    n_strings, length = strings.shape
    counts = np.zeros(n_strings, np.int64)
    step = np.empty((2 * length + 1, 2), np.int32)
    link, longest = np.empty(len(step), np.int32), np.empty(len(step), np.int32)
    first_end = np.empty(len(step), np.int32)
    for row in range(n_strings):
        _index_substrings(strings[row], step, link, longest, first_end)
        state = 0
        for position in range(length):
            state = step[state, strings[row, position]]
            if first_end[state] == position or position == length - 1:
                counts[row] += 1
                state = 0
    return counts


@subroutine
def _index_substrings(
    bits: np.ndarray, step: np.ndarray, link: np.ndarray, longest: np.ndarray, first_end: np.ndarray
) -> None:
    """Build the suffix automaton, whose states know where their substrings first end."""
    step[0, 0] = step[0, 1] = link[0] = -1
    longest[0], last, size = 0, 0, 1
    for position in range(len(bits)):
        bit, new, state = bits[position], size, last
        step[new, 0] = step[new, 1] = -1
        longest[new], first_end[new], link[new] = position + 1, position, 0
        last, size = new, size + 1
        while state >= 0 and step[state, bit] < 0:
            step[state, bit] = new
            state = link[state]
        if state < 0:
            continue
        seen = step[state, bit]
        if longest[seen] == longest[state] + 1:
            link[new] = seen
            continue
        copy, size = size, size + 1
        step[copy, 0], step[copy, 1], link[copy] = step[seen, 0], step[seen, 1], link[seen]
        longest[copy], first_end[copy] = longest[state] + 1, first_end[seen]
        link[seen] = link[new] = copy
        while state >= 0 and step[state, bit] == seen:
            step[state, bit] = copy
            state = link[state]


@by_channel(
    "lz",
    "Lempel-Ziv complexity",
    phrase="Lempel-Ziv complexity (LZ76 of each channel about its mean)",
    citation="Lempel & Ziv, 1976",
    definition="The number of LZ76 phrases in `x > mean(x)`, times `log2(T) / T` for T samples",
    meaning="How hard each channel is to compress. In EEG it mostly restates the power spectrum: "
    "only its difference from phase surrogates, or what survives matching spectra, is more. It "
    "depends on the window's length and on the sampling rate.",
    value_range="0 to about 1",
    resampling="spread",
    cost=lambda options: Cost("lz", flops_per_sample=400 * options.size),
)
def _lz(window: Window) -> Array:
    return _complexity(series_of(window))
