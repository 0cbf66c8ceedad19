"""What the user's tables, or the atlas, say of the run's channels: their networks and places."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from dyncomplex.errors import DataError, RecipeError, did_you_mean
from dyncomplex.inference.design import natural
from dyncomplex.io.channels.table import ChannelTable, read_channel_table
from dyncomplex.io.failures import listing
from dyncomplex.io.formats.nifti import atlas_centres
from dyncomplex.recipe.model import ChannelSettings, Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.channels import Montage, draw_subsets
from dyncomplex.stages.plan.measure_options import check_support
from dyncomplex.utils.arrays import Array

_MOST_NETWORKS = 40
_USUAL_SUBSET = 8  # A hundred volumes support a model of about so many regions.


@dataclass(frozen=True, eq=False)
class Regions:
    networks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # Their usable channels.
    coordinates: Mapping[str, Array] = field(default_factory=dict)
    hashes: Mapping[str, str] = field(default_factory=dict)  # Of the tables.


def read_regions(
    cohort: Cohort, settings: ChannelSettings, montage: Montage
) -> tuple[Cohort, Regions]:
    source, channels = cohort.entries[0].source, montage.as_given
    is_complete = not (settings.include or settings.exclude) and all(
        entry.header.channels == channels and not entry.header.left_out for entry in cohort.entries
    )
    paths = source.channel_tables
    tables = [
        read_channel_table(x, settings.by, channels, is_complete, source.options) for x in paths
    ]
    cohort = cohort.noting(*(note for table in tables for note in table.notes))
    coordinates = {name: point for table in tables for name, point in table.coordinates.items()}
    atlases = {entry.source.companions.atlas for entry in cohort.entries}
    # Atlases of single subjects are each in a space of their own.
    if not (coordinates or montage.reduced) and len(atlases) == 1 and (atlas := atlases.pop()):
        coordinates = atlas_centres(atlas)
    networks = _networks(tables, settings, montage) if settings.by else {}
    if networks:
        sizes = ", ".join(f"{name} ({len(members)})" for name, members in networks.items())
        cohort = cohort.noting(f"The networks, with their numbers of usable channels: {sizes}.")
    hashes = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
    return cohort, Regions(networks, coordinates, hashes)


def _networks(
    tables: list[ChannelTable], settings: ChannelSettings, montage: Montage
) -> dict[str, tuple[str, ...]]:
    having = [table.networks for table in tables if table.networks is not None]
    if len(having) > 1:
        raise RecipeError(f"Several of `channels.table` have a column {settings.by!r}. Keep one.")
    if not having:
        headings = [heading for table in tables for heading in table.headings]
        raise RecipeError(
            f"`channels.by` is {settings.by!r}, but `channels.table` has only the columns "
            f"{listing(headings, 20)}.{did_you_mean(str(settings.by), headings)} Name one of them."
        )
    names = list(dict.fromkeys(having[0].values()))
    if name := next((name for name in settings.map if name not in names), None):
        raise RecipeError(
            f"`channels.map` names the network {name!r}, but the channels are in "
            f"{listing(names, 20)}.{did_you_mean(name, names)} Correct it."
        )
    members: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names, key=natural) if all(map(str.isdecimal, names)) else names:
        members[settings.map.get(name, name)] += [
            channel for channel in montage.channels if having[0].get(channel) == name
        ]
    networks = {name: tuple(channels) for name, channels in members.items() if name and channels}
    if not 0 < len(networks) <= _MOST_NETWORKS:
        raise RecipeError(
            f"The column {settings.by!r} of `channels.table` puts the usable channels in "
            f"{len(networks)} networks, and there must be from 1 to {_MOST_NETWORKS}. Name another "
            "column in `channels.by`, or merge networks with `channels.map`."
        )
    return networks


def with_subsets_if_needed(
    cohort: Cohort, recipe: Recipe, montage: Montage
) -> tuple[Cohort, Recipe, Montage]:
    """Networks are mostly asked of more regions than one model of them all could have."""
    if not recipe.channels.by or montage.subsets or montage.size <= _USUAL_SUBSET:
        return cohort, recipe, montage
    try:
        check_support(cohort, recipe, montage.size, 0)
    except DataError:
        channels = recipe.channels.model_copy(update={"subset_size": _USUAL_SUBSET})
        note = (
            f"The windows are too short for one model of {montage.size} channels, so "
            f"`channels.subset_size` was set to {_USUAL_SUBSET}."
        )
        montage = draw_subsets(montage, _USUAL_SUBSET, channels.subsets, recipe.seed)
        return cohort.noting(note), recipe.model_copy(update={"channels": channels}), montage
    return cohort, recipe, montage
