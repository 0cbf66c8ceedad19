"""A measure's columns within each network of channels, and between each two.

Networks of unequal size must be comparable. A mean over channels or pairs already is. Any other
measure grows with the number of channels, so it is taken on subsets of one size.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from dyncomplex.measures.definition import Measure
from dyncomplex.utils.arrays import Array

Networks = tuple[tuple[str, ...], ...]  # The channels of each. An empty one gets no column.


def by_network(
    columns: Sequence[Measure], networks: Networks, channels: Sequence[str], has_subsets: bool
) -> tuple[Measure, ...]:
    """Each is named as its measure, followed by the numbers of its two networks."""
    members = np.array([np.isin(channels, network) for network in networks], float)
    derived: list[Measure] = []
    for column in columns:
        takes_all = column.is_mean and not has_subsets
        derived += _means(column, networks, members) if takes_all else _subsets(column, networks)
    return tuple(derived)


def split_name(name: str) -> tuple[str, int, int]:
    measure, source, target = name.rsplit("_", 2)
    return measure, int(source), int(target)


def _subsets(column: Measure, networks: Networks) -> Iterator[Measure]:
    for at, network in enumerate(networks):
        if network:
            kept = {"caveats": column.caveats, "among": frozenset(network)}
            yield column.derive(f"{at}_{at}", "in a network", column.function, **kept)


def _means(column: Measure, networks: Networks, members: Array) -> Iterator[Measure]:
    """The first column keeps the measure's values by channel or by pair."""
    profile, sizes = column.profiles[0], list(map(len, networks))
    kept = tuple(each for each in column.profiles if not each.name.startswith("atom_"))
    means = partial(_network_means, profile.compute, members)
    # The bias that is left is simulated in a few channels, whose mean stands for every network.
    has_all_channels = members.sum() == sum(sizes)
    pairs = [
        (source, target)
        for source, target in combinations_with_replacement(range(len(networks)), 2)
        if (source != target and profile.is_by_pair)
        or (source == target and sizes[source] >= column.least_channels)
    ]
    for at, (source, target) in enumerate(pairs):
        function = partial(_entry, means, source, target) if has_all_channels else column.function
        derived = column.derive(f"{source}_{target}", "by network", function)
        yield replace(derived, profiles=() if at else kept)


def _entry(means: Callable[[Any], Array], source: int, target: int, window: Any) -> float:
    return float(window.shared(means)[source, target])


def _network_means(compute: Callable[[Any], Array], members: Array, window: Any) -> Array:
    """``members`` is (networks, channels). Matrices of pairs are symmetric."""
    values, sizes = compute(window), members.sum(axis=1)
    if values.ndim == 1:
        return np.diag(members @ values / sizes)
    sums = members @ np.where(np.eye(len(values), dtype=bool), 0, values) @ members.T
    return sums / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
