"""Choosing the one set of channels that every recording of a run is analysed with.

Bad electrodes go first, before any reference is taken. Of the channels that all recordings have,
those that cost rank go next, and the rest may be reduced to groups, components or subsets.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from dyncomplex.errors import RankError, RecipeError
from dyncomplex.inference.design import natural
from dyncomplex.io.channels.names import find_channel
from dyncomplex.io.failures import listing
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import ChannelSettings, Recipe
from dyncomplex.stages.cohort import BadChannel, Cohort, Entry
from dyncomplex.stages.screen.electrodes import FAULTS, ElectrodeCheck, check_electrodes
from dyncomplex.utils.arrays import DATA_RANK_TOLERANCE, Array, to_correlation
from dyncomplex.utils.seeds import seed_for

# A fault that fills most of a state becomes its baseline, so no window would be flagged for it.
_MOSTLY = 0.5
_WORTH_TELLING = 0.2
_MANY_CHANNELS = 400
_MANY_LOST = 16


@dataclass(frozen=True, eq=False)
class Montage:
    """The channels that are read, and the variables that are analysed.

    Channels are analysed in order of name, so that nothing depends on their order in a file.
    """

    as_given: tuple[str, ...]
    channels: tuple[str, ...]
    left_out: Mapping[str, str] = field(default_factory=dict)  # With the reason.
    reduced: tuple[str, ...] = ()  # The names of any groups or components.
    projection: Array | None = None
    subsets: tuple[tuple[int, ...], ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reduced or self.channels

    @property
    def size(self) -> int:
        """How many variables one model has."""
        return len(self.subsets[0]) if self.subsets else len(self.variables)

    @property
    def shown_order(self) -> list[int]:
        """The variables' indices, in the order in which the user gave them."""
        if self.projection is not None:
            return list(range(len(self.variables)))
        index = {name: at for at, name in enumerate(self.variables)}
        return [index[name] for name in self.as_given if name in index]

    def without(self, reasons: Mapping[str, str]) -> "Montage":
        kept = tuple(name for name in self.channels if name not in reasons)
        return replace(self, channels=kept, left_out={**self.left_out, **reasons, **self.left_out})

    def find(self, wanted: str | int, among: Sequence[str], key: str) -> str:
        """The channel that the user means, which may have been left out; 3 stands for ch3."""
        known, name = [*among, *self.left_out], f"ch{wanted}" if isinstance(wanted, int) else wanted
        try:
            return find_channel(name, known)
        except RecipeError as error:
            raise RecipeError(f"In `{key}`, {error}") from None


def screen_electrodes(cohort: Cohort, recipe: Recipe) -> Cohort:
    checked = [entry for entry in cohort.entries if entry.header.is_from_electrodes]
    tasks = {entry.source: entry.task(check_electrodes, entry.header.bouts) for entry in checked}
    cohort, checks = cohort.run_by_key(tasks, "Checking electrodes")
    cohort = cohort.with_entries(
        replace(entry, bad_channels=tuple(_bad_channels(checks[entry.source], recipe)))
        if entry.source in checks
        else entry
        for entry in cohort.entries
    )
    return cohort.reread({e: _without_bad(e) for e in cohort.entries if _left_out(e)})


def _left_out(entry: Entry) -> dict[str, str]:
    return {bad.name: bad.fault for bad in entry.bad_channels if bad.is_left_out}


def _without_bad(entry: Entry) -> Source:
    channels = replace(entry.source.channels, faulty=tuple(_left_out(entry).items()))
    return replace(entry.source, channels=channels)


def _bad_channels(check: ElectrodeCheck, recipe: Recipe) -> Iterator[BadChannel]:
    """List the faulty electrodes. A recipe that only flags artefacts loses only the flat ones."""
    action, channels = recipe.artefacts.action, recipe.channels
    drops = (action == "drop" or channels.reference == "laplacian") and not channels.keep_bad
    for at, name in enumerate(map(str, check.names)):
        share, worst = check.share[:, at], check.worst_share[:, at]
        if share[0] > _MOSTLY:
            # Without a reference the scan sees it, and a flat reference is often meant.
            if check.is_combined and not check.is_essential[at]:
                yield BadChannel(name, "flat or not finite", float(share[0]), True)
            continue
        fault = 1 + int(np.argmax(worst[1:]))
        if action != "ignore" and (worst[fault] > _MOSTLY or share[fault] > _WORTH_TELLING):
            partner = f" to {check.names[check.partner[at]]}" if FAULTS[fault] == "bridged" else ""
            goes = drops and worst[fault] > _MOSTLY and not check.is_essential[at]
            yield BadChannel(name, FAULTS[fault] + partner, float(share[fault]), bool(goes))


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
    montage = Montage(tuple(dict.fromkeys(names)), tuple(sorted(set(names), key=natural)))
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


def restore_rank(cohort: Cohort, montage: Montage) -> Montage:
    """Drop, one at a time, the channel that weighs most in the recordings' null spaces."""
    # With fewer samples than this, a small eigenvalue says nothing about the channels.
    deficient = [e for e in cohort.entries if e.quality.n_sampled > 1.5 * len(montage.channels)]
    while len(montage.channels) > 1:
        weight, nulls = np.zeros(len(montage.channels)), {}
        for entry in deficient:
            eigenvalues, vectors = np.linalg.eigh(entry.correlation(montage.channels))
            null = vectors[:, eigenvalues < DATA_RANK_TOLERANCE]
            if null.size:
                nulls[entry] = null
                weight += (null**2).sum(axis=1) * null.shape[1]
        if not nulls:
            break
        deficient = list(nulls)
        worst = max(nulls, key=lambda entry: nulls[entry].shape[1])
        if len(montage.channels) > _MANY_CHANNELS and nulls[worst].shape[1] > _MANY_LOST:
            # Pivoting picks by the same rule, without a decomposition for each channel.
            pivots = scipy.linalg.qr(nulls[worst].T, mode="r", pivoting=True)[1]
            lost = pivots[: nulls[worst].shape[1] - _MANY_LOST // 2]
        else:
            lost = np.flatnonzero(weight > weight.max() * (1 - 1e-6))[-1:]
        reason = f"lost rank: a combination of other channels in {worst.source.name}"
        montage = montage.without({montage.channels[at]: reason for at in lost})
    return montage


def without_copies(cohort: Cohort, montage: Montage) -> Montage:
    """Drop channels that are multiples of another, for measures that take channels in pairs."""
    for entry in cohort.entries:
        names = montage.channels
        is_copy = np.triu(1 - np.abs(entry.correlation(names)) < DATA_RANK_TOLERANCE, 1)
        montage = montage.without(
            {
                names[copy]: f"lost rank: a multiple of {names[first]} in {entry.source.name}"
                for first, copy in np.argwhere(is_copy)[::-1]
            }
        )
    return montage


def group_channels(
    cohort: Cohort, montage: Montage, settings: ChannelSettings, full_rank: bool
) -> Montage:
    members = {}
    for group, names in settings.groups.items():
        matched = {montage.find(name, montage.channels, "channels.groups") for name in names}
        members[group] = matched & set(montage.channels)
        if not members[group]:
            why = "; ".join(f"{name}: {montage.left_out[name]}" for name in sorted(matched))
            raise RecipeError(
                f"No channel of the group {group!r} is usable ({why}). Remove that group."
            )
    grouped = set().union(*members.values())
    montage = montage.without(
        {name: "in no group" for name in montage.channels if name not in grouped}
    )
    projection = np.array([np.isin(montage.channels, list(m)) for m in members.values()], float)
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
