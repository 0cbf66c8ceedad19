"""Partitions of the channels, in the forms that callers give and results hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError

Partition = tuple[tuple[int, ...], ...]
# A partition, as a value for each channel that is equal within parts.
Labels = NDArray[Any]
# A bipartition, as which channels lie on one side of it.
Side = NDArray[np.bool_]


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
    """The parts, in the order of their first channels."""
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
