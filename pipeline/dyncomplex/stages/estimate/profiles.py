"""Which of the arrays that come with measures a run keeps, such as the Granger matrix."""

from collections.abc import Sequence

import numpy as np

from dyncomplex.measures.definition import Profile
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, Window
from dyncomplex.utils.arrays import Array

GRANGER = "granger"  # The profile whose entries are tested one by one.
_FEW_CHANNELS = 32


def kept_profiles(options: Options) -> list[Profile]:
    """Random subsets differ in their channels, so they have no matrix in common."""
    profiles = {each.name: each for column in options.active for each in column.profiles}
    wanted = (x for x in profiles.values() if options.keeps_atoms or not x.name.startswith("atom_"))
    return [each for each in wanted if not (options.subsets and "source" in each.dims)]


def computed_profiles(options: Options) -> dict[Profile, type]:
    """Each with its precision. Large matrices of pairs fill most of a run's memory and disk."""
    return {
        profile: np.float32 if profile.is_by_pair and options.size > _FEW_CHANNELS else np.float64
        for profile in kept_profiles(options)
        if not (profile.copy_of or profile.name in options.unkept)
    }


def mean_profiles(parts: Sequence[Window]) -> dict[str, Array]:
    return {
        profile.name: np.mean([profile.compute(part) for part in parts], axis=0).astype(precision)
        for profile, precision in computed_profiles(parts[0].options).items()
    }


def link_profile(options: Options) -> Profile | None:
    """The Granger matrix, if some active measure keeps it. A variation needs no maps."""
    links = (each for each in kept_profiles(options) if each.name == GRANGER)
    return None if options.known else next(links, None)


def link_values(links: Profile | None, parts: Sequence[Window]) -> Array:
    """That matrix as a row, for the maps; empty if there is none, NaN if it fails."""
    if links is None:
        return np.empty(0)
    try:
        return links.compute(parts[0]).ravel()
    except WINDOW_FAILURES:
        return np.full(parts[0].options.size ** 2, np.nan)


def is_mapped(profile: Profile) -> bool:
    """Whether a profile is compared between states, for which its value in each bout is kept."""
    return profile.name == GRANGER or profile.dims == ("channel",)
