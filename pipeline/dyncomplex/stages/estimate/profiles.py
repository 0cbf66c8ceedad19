"""What measures give beside their values: profiles such as the Granger matrix, and partitions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyncomplex.measures.definition import Profile
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, Window
from dyncomplex.utils.arrays import Array

GRANGER = "granger"  # The profile whose entries are tested one by one.


def kept_profiles(options: Options) -> list[Profile]:
    """Random subsets differ in their channels, so they have no matrix in common."""
    profiles = {each.name: each for column in options.active for each in column.profiles}
    return [each for each in profiles.values() if not (options.subsets and "source" in each.dims)]


def mean_profiles(parts: Sequence[Window]) -> dict[str, Array]:
    return {
        profile.name: np.mean([profile.compute(part) for part in parts], axis=0)
        for profile in kept_profiles(parts[0].options)
    }


def link_profile(options: Options) -> Profile | None:
    """The Granger matrix, if some active measure keeps it."""
    return next((each for each in kept_profiles(options) if each.name == GRANGER), None)


def link_values(links: Profile | None, parts: Sequence[Window]) -> Array:
    """That matrix as a row, for the maps; empty if there is none, NaN if it fails."""
    if links is None:
        return np.empty(0)
    try:
        return links.compute(parts[0]).ravel()
    except WINDOW_FAILURES:
        return np.full(parts[0].options.size ** 2, np.nan)


def caveat_flags(parts: Sequence[Window]) -> list[str]:
    caveats = {each.flag: each for column in parts[0].options.active for each in column.caveats}
    gravest_first = sorted(caveats.values(), key=lambda each: not each.invalidates)
    return [each.flag for each in gravest_first if any(map(each.applies, parts))]


def smaller_sides(window: Window) -> NDArray[np.int8]:
    """For each measure that has a bipartition, 1 for the channels of its smaller part."""
    options = window.options
    sides = np.zeros((len(options.partitioned), options.size), np.int8)
    for side, column in zip(sides, options.partitioned, strict=True):
        if column not in options.active:
            side[:] = -1
            continue
        first, second = column.partition(window)  # type: ignore[misc]
        side[list(first if len(first) < len(second) else second)] = 1
    return sides
