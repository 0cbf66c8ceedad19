"""Partitions of the channels: the search for the weakest, and the normalisers that decide it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncomplex.errors import DataError, NormaliserError
from dyncomplex.utils.arrays import Array, as_correlation, log_det
from dyncomplex.utils.progress import Report

Partition = tuple[tuple[int, ...], ...]
# A partition, as a value for each channel that is equal within parts.
Labels = NDArray[Any]
# A bipartition, as which channels lie on one side of it.
Side = NDArray[np.bool_]

Score = Callable[[Side], float]

_TENURE = 3
_PATIENCE = 4

NormaliserTerms = tuple[Array, float, float]

NORMALISERS = ("auto", "entropy", "entropy_raw", "size", "none")
UNIT_ENTROPY = float(np.log(2 * np.pi * np.e)) / 2


@dataclass(frozen=True)
class IntegratedInformation:
    """Integrated information, and the partition at which it was taken.

    Attributes
    ----------
    value : float
        The unnormalised effective information across ``partition``, in nats.
    partition : tuple of tuples of int
        The channels of each part, sorted, with the part that holds channel 0 first.
    exact : bool
        False if the partition comes from a search, which may miss the weakest one.
    normalise : str
        The normaliser that chose the partition; never "auto", and "none" for a given partition.
    """

    value: float
    partition: Partition
    exact: bool
    normalise: str


def to_partition(labels: Labels) -> Partition:
    """Group the channels by label, with the parts in the order of their first channels."""
    parts: dict[int, list[int]] = {}
    for channel, label in enumerate(labels.tolist()):
        parts.setdefault(label, []).append(channel)
    return tuple(map(tuple, parts.values()))


def as_labels(partition: Iterable[Iterable[int]], n_channels: int) -> Labels:
    """Check that the parts hold each channel once, and number each channel's part."""
    try:
        parts = [list(part) for part in partition]
    except TypeError:
        parts = []
    channels = [channel for part in parts for channel in part]
    whole = all(isinstance(channel, Integral) for channel in channels)
    if len(parts) < 2 or not all(parts) or not whole or sorted(channels) != [*range(n_channels)]:
        raise DataError(
            f"partition must be two or more non-empty lists that between them hold each of the "
            f"channels 0 to {n_channels - 1} once; got {partition!r}."
        )
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts])[np.argsort(channels)]


def bipartitions(n_channels: int) -> Iterator[Side]:
    """Yield each bipartition once."""
    for mask in range(1, 2 ** (n_channels - 1)):
        yield mask >> np.arange(n_channels) & 1 == 1


def enumerate_weakest(score: Score, n_channels: int, progress: Report) -> Side:
    """Try every bipartition."""

    def reported(numbered: tuple[int, Side]) -> float:
        progress(numbered[0] / (2 ** (n_channels - 1) - 1))
        return score(numbered[1])

    return min(enumerate(bipartitions(n_channels), start=1), key=reported)[1]


def search_weakest(score: Score, starts: Sequence[Side], progress: Report) -> Side:
    """Run a tabu search from each start, moving one channel at a time. A start may be empty."""
    n = len(starts[0])
    known = {np.zeros(n, dtype=bool).tobytes(): np.inf}
    for done, start in enumerate(starts):

        def remembered(side: Side, fraction: float = done / len(starts)) -> float:
            key = (side != side[0]).tobytes()
            if key not in known:
                progress(fraction)
                known[key] = score(side)
            return known[key]

        _walk(remembered, start)
    progress(1.0)
    return np.frombuffer(min(known, key=known.__getitem__), dtype=bool)


def _walk(score: Score, side: Side) -> None:
    """Take the best move, even uphill, barring channels that have just moved, until it stalls."""
    recent: list[int] = []
    record, stalled = score(side), 0
    while stalled < _PATIENCE:
        neighbours = side ^ np.eye(len(side), dtype=bool)
        scores = np.array([score(neighbour) for neighbour in neighbours])
        scores[[channel for channel in recent[-_TENURE:] if scores[channel] >= record]] = np.inf
        chosen = int(scores.argmin())
        stalled = 0 if scores[chosen] < record else stalled + 1
        side, record = neighbours[chosen], min(record, scores[chosen])
        recent.append(chosen)


@dataclass(frozen=True, eq=False)
class Normaliser:
    """The lesser, over the two parts, of ``sum(per_channel) + log_det_weight * ln|R_part|``.

    R is the correlation matrix. The result is at most ``ceiling``, which is 1 for "none".
    """

    name: str
    per_channel: Array
    log_det_weight: float
    ceiling: float = np.inf

    @property
    def terms(self) -> NormaliserTerms:
        """The normaliser as a tuple, which compiled kernels can take."""
        return self.per_channel, self.log_det_weight, self.ceiling

    def at(self, side: Side, correlation: Array) -> float:
        """Compute the normaliser of one bipartition."""
        sums = [self.per_channel[part].sum() for part in (side, ~side)]
        if self.log_det_weight:
            for index, part in enumerate((side, ~side)):
                sums[index] += self.log_det_weight * log_det(correlation[part][:, part])
        return min(*sums, self.ceiling)


def choose_normaliser(normalise: str, correlation: Array, variances: Array) -> Normaliser:
    """Resolve the ``normalise`` argument for Gaussian channels."""
    n = len(correlation)
    if normalise in ("auto", "entropy"):
        part = _part_without_entropy(correlation)
        if part is None:
            return Normaliser("entropy", np.full(n, UNIT_ENTROPY), 0.5)
        if normalise == "entropy":
            raise entropy_error(part)
    if normalise == "entropy_raw":
        return Normaliser(normalise, UNIT_ENTROPY + np.log(variances) / 2, 0.5)
    if normalise == "none":
        return Normaliser("none", np.ones(n), 0.0, ceiling=1.0)
    return Normaliser("size", np.ones(n), 0.0)


def entropy_error(part: Iterable[int]) -> NormaliserError:
    """The error for a part whose entropy at unit variance is not positive."""
    channels = sorted(int(channel) for channel in part)
    named = f"channels {channels}" if len(channels) <= 8 else f"{len(channels)} of the channels"
    return NormaliserError(
        f"The entropy of {named} is not positive at unit variance, so it cannot normalise Phi. "
        "Strongly correlated channels cause this. Use normalise='size'."
    )


def entropy_normaliser_is_valid(cov: ArrayLike) -> bool:
    """Whether every part of every bipartition has positive entropy at unit variance."""
    return _part_without_entropy(as_correlation("cov", cov)) is None


def _part_without_entropy(correlation: Array) -> NDArray[np.intp] | None:
    """Find some channels, but not all, whose entropy is not positive."""
    channels = np.arange(len(correlation))
    subset = _subset_without_entropy(correlation, channels)
    if subset is None or len(subset) < len(channels):
        return subset
    # The whole is no part of a bipartition, so leave out each channel in turn.
    others = (_subset_without_entropy(correlation, np.delete(channels, i)) for i in channels)
    return next((part for part in others if part is not None), None)


def _subset_without_entropy(
    correlation: Array, channels: NDArray[np.intp]
) -> NDArray[np.intp] | None:
    """Find a subset whose entropy is not positive, or prove that there is none.

    In any order of the channels, give each its entropy given those before it. Entropy is
    submodular, so no subset has less entropy than the sum of its shares, and the same holds for
    an average over orders: positive shares are a proof. The shortest average either is such a
    proof or sorts an offending subset to the front (Fujishige 1980).
    """
    order = np.arange(len(channels))
    corners: list[Array] = []
    shares = np.full(len(channels), np.inf)
    while True:
        ordered = channels[order]
        factor = np.linalg.cholesky(correlation[ordered][:, ordered])
        gains = UNIT_ENTROPY + np.log(factor.diagonal())
        if gains.min() > 0:
            return None
        if (lacking := gains.cumsum() <= 0).any():
            return ordered[: lacking.argmax() + 1]
        corners.append(gains[order.argsort()])
        previous, shares = shares, _shortest_average(np.array(corners))
        if shares.min() > 0:
            return None
        order = shares.argsort()
        if shares @ shares >= previous @ previous:  # An entropy is zero to within rounding.
            return channels[shares <= 0]


def _shortest_average(points: Array) -> Array:
    """The point of least norm in the convex hull of the rows."""
    from scipy.optimize import nnls

    system = np.vstack([points.T, np.ones(len(points))])
    weights = nnls(system, np.eye(len(system))[-1])[0]
    return weights @ points / weights.sum()
