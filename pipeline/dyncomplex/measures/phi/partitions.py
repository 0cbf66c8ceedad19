"""Partitions of the channels, and the search for the weakest bipartition under any score."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError
from dyncomplex.utils.progress import Report

Partition = tuple[tuple[int, ...], ...]
# A partition, as a value for each channel that is equal within parts.
Labels = NDArray[Any]
# A bipartition, as which channels lie on one side of it.
Side = NDArray[np.bool_]

Score = Callable[[Side], float]

_TENURE = 3
_PATIENCE = 4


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
