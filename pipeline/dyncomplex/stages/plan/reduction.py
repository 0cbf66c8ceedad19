"""Reducing many channels to the few variables of a model."""

from dataclasses import replace

import numpy as np

from dyncomplex.errors import RankError, RecipeError
from dyncomplex.recipe.model import ChannelSettings
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.montage import Montage
from dyncomplex.utils.arrays import DATA_RANK_TOLERANCE, Array, to_correlation
from dyncomplex.utils.seeds import seed_for


def group_channels(
    cohort: Cohort, montage: Montage, settings: ChannelSettings, full_rank: bool
) -> Montage:
    members = {}
    for group, names in settings.groups.items():
        found = {montage.find(name, montage.channels, "channels.groups") for name in names}
        members[group] = found & set(montage.channels)
        if not members[group]:
            why = "; ".join(f"{name}: {montage.left_out[name]}" for name in sorted(found))
            raise RecipeError(
                f"No channel of the group {group!r} is usable ({why}). Remove that group."
            )
    grouped = set().union(*members.values())
    montage = montage.without(
        {name: "in no group" for name in montage.channels if name not in grouped}
    )
    projection = np.array(
        [[name in found for name in montage.channels] for found in members.values()], dtype=float
    )
    pooled = projection @ _mean_correlation(cohort, montage) @ projection.T
    if full_rank and np.linalg.eigvalsh(to_correlation(pooled))[0] < DATA_RANK_TOLERANCE:
        raise RankError("One of `channels.groups` is a combination of the others. Remove one.")
    return replace(montage, reduced=tuple(members), projection=projection)


def _mean_correlation(cohort: Cohort, montage: Montage) -> Array:
    return np.mean([entry.correlation(montage.channels) for entry in cohort.entries], axis=0)


def find_components(cohort: Cohort, montage: Montage, count: int) -> tuple[Cohort, Montage]:
    variances, axes = np.linalg.eigh(_mean_correlation(cohort, montage))
    if count > (rank := int((variances > DATA_RANK_TOLERANCE).sum())):
        raise RecipeError(f"`channels.components` is {count}, but the rank is {rank}. Lower it.")
    leading = axes[:, ::-1][:, :count].T
    largest = leading[np.arange(count), np.abs(leading).argmax(axis=1)]
    projection = leading * np.sign(largest)[:, None]
    names = tuple(f"PC{index + 1}" for index in range(count))
    note = (
        f"{count} principal components of {len(montage.channels)} channels hold "
        f"{variances[-count:].sum() / variances.sum():.0%} of the variance. They are uncorrelated "
        "over the run as a whole, so neural complexity shows only how a window departs from that."
    )
    return cohort.noting(note), replace(montage, reduced=names, projection=projection)


def draw_subsets(montage: Montage, size: int, count: int, seed: int) -> Montage:
    n = len(montage.channels)
    if size > n:
        raise RecipeError(f"`channels.subset_size` is {size}, but {n} channels remain. Lower it.")
    rng = np.random.default_rng(seed_for(seed, "subsets"))
    subsets = tuple(tuple(rng.choice(n, size, replace=False).tolist()) for _ in range(count))
    return replace(montage, subsets=subsets)
