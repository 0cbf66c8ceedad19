"""Choosing the one set of channels of a run."""

import re
from collections import Counter

from dyncomplex.errors import RankError
from dyncomplex.io.failures import listing
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.montage import Montage
from dyncomplex.stages.plan.rank import restore_rank, without_copies
from dyncomplex.stages.plan.reduction import draw_subsets, find_components, group_channels


def choose_montage(cohort: Cohort, recipe: Recipe) -> tuple[Cohort, Montage]:
    montage, settings, measures = _common_channels(cohort), recipe.channels, recipe.measures
    if not (settings.groups or settings.components):
        if measures.needs_full_rank:
            montage = restore_rank(cohort, montage)
        elif measures.needs("joint"):
            montage = without_copies(cohort, montage)
    _check_enough(cohort, montage, 1 + bool(measures.too_few_channels(1)))
    if settings.groups:
        return cohort, group_channels(cohort, montage, settings, measures.needs_full_rank)
    if settings.components:
        return find_components(cohort, montage, settings.components)
    if settings.subset_size:
        return cohort, draw_subsets(montage, settings.subset_size, settings.subsets, recipe.seed)
    return cohort, montage


def _check_enough(cohort: Cohort, montage: Montage, least: int) -> None:
    if len(montage.channels) >= least:
        return
    usual = Counter(frozenset(entry.header.channels) for entry in cohort.entries).most_common(1)
    odd = [e for e in cohort.entries if frozenset(e.header.channels) != usual[0][0]]
    reasons = "; ".join(f"{name}: {why}" for name, why in list(montage.left_out.items())[:4])
    if odd:
        reasons = f"{odd[0].source.name} has {listing(odd[0].header.channels)}, unlike most"
    raise RankError(
        f"The recordings have {len(montage.channels)} usable, independent channels in common, "
        f"and need {'two' if least > 1 else 'one'} ({reasons}). Name the electrodes in "
        "`channels.include`, which matches other spellings, or leave recordings out with "
        "`exclude`."
    )


def _common_channels(cohort: Cohort) -> Montage:
    names = [name for entry in cohort.entries for name in entry.header.channels]
    montage = Montage(tuple(dict.fromkeys(names)), tuple(sorted(set(names), key=_natural)))
    for entry in cohort.entries:
        alive = dict(zip(entry.header.channels, entry.quality.alive, strict=True))
        faults = {
            name: entry.header.left_out.get(
                name, "flat or not finite" if name in alive else "missing"
            )
            for name in montage.channels
            if not alive.get(name)
        }
        montage = montage.without({n: f"{why} in {entry.source.name}" for n, why in faults.items()})
    kept = set(montage.channels)
    for entry in cohort.entries:
        unread = entry.header.left_out.items()
        montage = montage.without({name: why for name, why in unread if name not in kept})
    return montage


def _natural(name: str) -> tuple[str, str]:
    """Sorts ch2 before ch10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name
