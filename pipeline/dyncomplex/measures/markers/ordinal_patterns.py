"""Markers from the order of a few samples: permutation entropy, and symbolic information."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dyncomplex.errors import DataError
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.markers.base import (
    by_channel,
    by_pair,
    checked_series,
    series_of,
    shared_with_weights,
)
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.utils.arrays import Array, TimeSeries, as_count
from dyncomplex.utils.jit import kernel
from dyncomplex.var.series import Series

_HIGHEST_ORDER = 10
_COUNTER_BITS = 10
_TIED = 6  # A code beyond those of three different samples.


@dataclass(frozen=True, eq=False)
class _Patterns:
    codes: NDArray[np.uint32]  # (channels, patterns); c and count - 1 - c mirror each other.
    count: int
    ends: NDArray[np.intp]  # The last sample of each.
    has_tie: NDArray[np.bool_]  # Shaped as the codes.

    def shares(self, weights: Array | None) -> Array:
        by_pattern = np.ones(len(self.ends)) if weights is None else weights[self.ends]
        return by_pattern / by_pattern.sum()


def _pattern_ends(series: Series, order: int, delay: int) -> NDArray[np.bool_]:
    if not (is_end := series.rows(depth := (order - 1) * delay)).any():
        raise DataError(
            f"A pattern of {order} samples, {delay} apart, spans {depth + 1}, but no segment is "
            "that long. Use longer segments, or a shorter delay (in a run, `measures.lag`)."
        )
    return is_end


def _find_patterns(series: Series, order: int, delay: int) -> _Patterns:
    """Give each ordinal pattern its Lehmer code. Of two equal samples, the earlier is the lower."""
    depth = (order - 1) * delay
    ends = np.flatnonzero(_pattern_ends(series, order, delay))
    length = series.n_samples - depth
    members = [series.data[:, at * delay :][:, :length] for at in range(order)]
    codes = np.zeros((series.n_channels, length), np.uint32)
    has_tie = np.zeros(codes.shape, bool)
    for at, member in enumerate(members[:-1]):
        codes *= np.uint32(order - at)
        for later in members[at + 1 :]:
            codes += later < member
            has_tie |= later == member
    codes, has_tie = codes.take(ends - depth, axis=1), has_tie.take(ends - depth, axis=1)
    return _Patterns(codes, math.factorial(order), ends, has_tie)


def permutation_entropy(data: TimeSeries, order: int = 3, delay: int = 1) -> Array:
    r"""Compute the entropy of each channel's ordinal patterns.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. Patterns are counted over all segments, and none crosses a join.
    order : int
        The samples in a pattern, from 2 to 10. The data should far outnumber ``order!``.
    delay : int
        The step between them, in samples.

    Returns
    -------
    entropy : ndarray, shape (channels,)
        From 0, for a signal that only rises, to 1 for white noise.

    See Also
    --------
    lempel_ziv, weighted_symbolic_information

    Notes
    -----
    With :math:`p_\pi` the share of the patterns that have the ordering :math:`\pi` [1]_:

    .. math:: -\sum_\pi p_\pi \ln p_\pi / \ln(\mathrm{order}!)

    Of two equal samples the earlier counts as the lower; no pattern is set aside for ties, and
    none is weighted by amplitude.

    References
    ----------
    .. [1] Bandt C, Pompe B (2002). Permutation entropy: a natural complexity measure for time
       series. Physical Review Letters 88, 174102.

    Examples
    --------
    Four steps go up and two down:

    >>> import dyncomplex as dc
    >>> dc.permutation_entropy([[4, 7, 9, 10, 6, 11, 3]], order=2).round(3)
    array([0.918])
    """
    if (order := as_count("order", order, minimum=2)) > _HIGHEST_ORDER:
        raise DataError(
            f"order must be at most {_HIGHEST_ORDER}; got {order}, whose patterns no recording "
            "could fill. Orders from 3 to 6 are usual."
        )
    series, delay = checked_series(data), as_count("delay", delay)
    if order == 3:
        return _entropy_of_three(series, delay)
    return _entropy(_find_patterns(series, order, delay))


def _entropy(patterns: _Patterns, weights: Array | None = None) -> Array:
    shares = patterns.shares(weights)
    nats = [special.entr(np.bincount(codes, shares)).sum() for codes in patterns.codes]
    return np.clip(np.array(nats) / np.log(patterns.count), 0, 1)


def _entropy_of_three(series: Series, delay: int) -> Array:
    """The usual case, in which the patterns need only be counted."""
    is_end = _pattern_ends(series, 3, delay)[2 * delay :]
    counts = _count_patterns(np.ascontiguousarray(series.data), delay, is_end)
    return np.clip(special.entr(counts / is_end.sum()).sum(axis=1) / np.log(6), 0, 1)


@kernel
def _count_patterns(data: Array, delay: int, is_end: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Six counters share one integer, since a sum can be vectorised and a histogram cannot."""
    counts, most = np.zeros((len(data), 6), np.int64), 2**_COUNTER_BITS - 1
    for channel in range(len(data)):
        for start in range(0, len(is_end), most):
            first, used, packed = data[channel, start:], is_end[start : start + most], 0
            second, third = first[delay:], first[2 * delay :]
            for at in range(len(used)):
                lower = np.int64(second[at] < first[at]) + np.int64(third[at] < first[at])
                code = 2 * lower + np.int64(third[at] < second[at])
                packed += np.int64(used[at]) << (_COUNTER_BITS * code)  # type: ignore[assignment]
            for counter in range(6):
                counts[channel, counter] += (packed >> (_COUNTER_BITS * counter)) & most
    return counts


def weighted_symbolic_information(data: TimeSeries, delay: int = 1) -> Array:
    r"""Compute weighted symbolic mutual information (wSMI) between all pairs of channels.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. Patterns are counted over all segments, and none crosses a join.
    delay : int
        The step between the three samples of a pattern.

    Returns
    -------
    wsmi : ndarray, shape (channels, channels)
        Without unit: symmetric, at most 1, and 0 on the diagonal. It can be negative.

    See Also
    --------
    permutation_entropy

    Notes
    -----
    Over the ordinal patterns a and b of two channels, leaving out the terms in which they are the
    same or mirror images, as a common source would make them [1]_:

    .. math:: \frac{1}{\ln 6} \sum_{b \ne \pm a} p(a, b) \ln \frac{p(a, b)}{p(a) p(b)}

    A pair leaves out the times at which either pattern has two equal samples. Any order for those
    would make one source, seen with opposite signs, look like two that are coupled.

    The data are taken as given. The authors first take the current source density, and low-pass
    at ``sfreq / (3 * delay)``; do so beforehand to follow them. They also average over epochs,
    where this pools the counts, which has less bias.

    References
    ----------
    .. [1] King JR et al. (2013). Information sharing in the brain indexes consciousness in
       noncommunicative patients. Current Biology 23, 1914-1919.

    Examples
    --------
    A channel shares nothing with its own mirror image:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> x = np.random.default_rng(0).standard_normal(100)
    >>> float(dc.weighted_symbolic_information([x, -x])[0, 1])
    0.0
    """
    patterns = _find_patterns(checked_series(data, pairs=True), 3, as_count("delay", delay))
    return _wsmi_of(patterns)


def _wsmi_of(patterns: _Patterns, weights: Array | None = None) -> Array:
    codes = np.where(patterns.has_tie, np.uint32(_TIED), patterns.codes)
    information = _symbolic_information(codes, patterns.shares(weights))
    for i, j in np.argwhere(information == -1):
        raise DataError(
            f"Channels {i} and {j} never both have three different samples in a pattern. Their "
            "values are too coarse for wSMI: low-pass them, or use a longer delay."
        )
    return information


@kernel
def _symbolic_information(codes: NDArray[np.uint32], shares: Array) -> Array:
    """Give -1 to a pair that has ties at every time."""
    n, length = codes.shape
    information, joint, alone = np.zeros((n, n)), np.empty((7, 7)), np.empty((2, 6))
    for i in range(n):
        for j in range(i):
            joint[:], alone[:] = 0.0, 0.0
            first, second = codes[i], codes[j]
            for time in range(length):
                joint[first[time], second[time]] += shares[time]
            for a in range(6):
                for b in range(6):
                    alone[0, a] += joint[a, b]
                    alone[1, b] += joint[a, b]
            total, kept = 0.0, alone[0].sum()
            for a in range(6):
                for b in range(6):
                    if b != a and b != 5 - a and joint[a, b] > 0:
                        by_chance = alone[0, a] * alone[1, b] / kept
                        total += joint[a, b] * np.log(joint[a, b] / by_chance)
            information[i, j] = information[j, i] = total / (kept * np.log(6.0)) if kept else -1.0
    return information


def _patterns_of(window: Window) -> _Patterns:
    return _find_patterns(series_of(window), 3, window.options.lag)


def _gaussian_entropy(window: Window) -> Array:
    """Compute a Gaussian process's value, from the chance that two steps have the same sign."""
    lag = window.options.lag
    variance, near, far = np.diagonal(window.model.autocovariance(2 * lag)[::lag], 0, 1, 2)
    rising = 1 / 4 + np.arcsin((2 * near - variance - far) / (2 * (variance - near))) / (2 * np.pi)
    return (2 * special.entr(rising) + 4 * special.entr((1 - 2 * rising) / 4)) / np.log(6)


@by_channel(
    "permutation_entropy",
    "Permutation entropy",
    limit=_gaussian_entropy,
    phrase="permutation entropy (patterns of 3 samples, {options.lag} apart)",
    citation="Bandt & Pompe, 2002",
    definition="The entropy of the orderings of 3 samples, `lag` apart, over `ln 6`",
    meaning="How evenly a channel uses the six ways in which three samples can be ordered. For "
    "Gaussian signals the power spectrum fixes it, and the fastest activity counts most, so "
    "muscle, noise and the sampling rate move it.",
    value_range="0 to 1",
    options={"lag"},
    weighs_samples=True,
)
def _permutation_entropy(window: Window) -> Array:
    if with_samples(window).weights is None:
        return _entropy_of_three(series_of(window), window.options.lag)
    return _entropy(*shared_with_weights(window, _patterns_of))


@by_pair(
    "wsmi",
    "Weighted symbolic mutual information",
    phrase="weighted symbolic mutual information (patterns of 3 samples, {options.lag} apart, "
    "with no further filter)",
    citation="King et al., 2013",
    definition="The mutual information of two channels' orderings over `ln 6`, without the terms "
    "for equal or mirrored ones",
    meaning="Information that two channels share in the shapes of their waves, leaving out the "
    "shapes that one common source would give. That lessens volume conduction but does not "
    "remove it: a mix of uncoupled sources gives values of either sign.",
    value_range="any, up to 1",
    options={"lag"},
    weighs_samples=True,
    cost=lambda options: Cost("wsmi", flops_per_sample=10 * options.size**2),
)
def _wsmi(window: Window) -> Array:
    return _wsmi_of(*shared_with_weights(window, _patterns_of))
