"""Choosing the one set of channels that every recording of a run is analysed with.

Bad electrodes go first, before any reference is taken. Of the channels that all recordings have,
those that cost rank go next, and the rest may be reduced to groups, components or subsets.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from dyncomplex.errors import RankError, RecipeError
from dyncomplex.inference.design import natural
from dyncomplex.io.channels.names import find_channel, matching_channels
from dyncomplex.io.failures import listing
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import ChannelSettings, Recipe
from dyncomplex.stages.cohort import BadChannel, Cohort, Entry
from dyncomplex.stages.screen.electrodes import FAULTS, ElectrodeCheck, check_electrodes
from dyncomplex.stages.screen.rank import ROUNDING_MARGIN, LowRank, find_low_rank
from dyncomplex.stages.screen.spectrum import occupied_bandwidth
from dyncomplex.stages.screen.stretches import merge_ranges, ranges_by_state
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.arrays import DATA_RANK_TOLERANCE, Array, to_correlation
from dyncomplex.utils.seeds import seed_for

# A fault that fills most of a state becomes its baseline, so no window would be flagged for it.
_MOSTLY = 0.5
_WORTH_TELLING = 0.2
_MANY_CHANNELS = 400
_MANY_LOST = 16
_MUCH_OF_A_STATE = 0.3  # Where a channel loses rank for less of its time, that time goes instead.
# A reference is shared only if that keeps half of the smallest montage, and this many electrodes.
_FEWEST_IN_REFERENCE = {"average": 2, "laplacian": 8}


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
    cohort = cohort.map(
        lambda e: _with_check(e, checks[e.source], recipe) if e.source in checks else e
    )
    faulty = {
        entry: {bad.name: bad.fault for bad in entry.bad_channels if bad.is_left_out}
        for entry in cohort.entries
    }
    return cohort.reread({e: _without(e, reasons) for e, reasons in faulty.items() if reasons})


def _with_check(entry: Entry, check: ElectrodeCheck, recipe: Recipe) -> Entry:
    """Where all live electrodes were upsampled alike, none is bad: the file's rate is too high."""
    repeats = check.repeats[check.share[0] <= _MOSTLY]
    is_alike = len(repeats) > 0 and repeats.max() < 1.1 * repeats.min()
    bad_channels = tuple(_bad_channels(check, recipe, is_alike))
    factor = float(np.median(repeats)) if is_alike else 1.0
    return replace(entry, bad_channels=bad_channels, repeats=factor)


def share_reference(cohort: Cohort, reference: object) -> Cohort:
    """Take an average reference or a Laplacian over the electrodes that all recordings have."""
    if reference not in ("average", "laplacian"):
        return cohort
    montages = {entry: set(entry.header.electrodes) for entry in cohort.entries}
    shared = set.intersection(*montages.values())
    reasons: dict[str, str] = {}
    every = set.union(*montages.values())
    for entry, electrodes in montages.items():
        for name in sorted(every - electrodes - set(reasons)):
            reasons[name] = f"{entry.header.left_out.get(name, 'missing')} in {entry.source.name}"
    fewest = max(_FEWEST_IN_REFERENCE[str(reference)], min(map(len, montages.values())) / 2)
    if not reasons or len(shared) < fewest or not _keeps_common_channels(cohort, reasons):
        return cohort
    note = (
        f"The {'average reference' if reference == 'average' else 'Laplacian'} is taken over the "
        f"{len(shared)} electrodes that every recording has, without {listing(sorted(reasons))}."
    )
    return cohort.noting(note).reread({entry: _without(entry, reasons) for entry in montages})


def _keeps_common_channels(cohort: Cohort, unshared: Collection[str]) -> bool:
    """An electrode may only seem unshared, because files spell its name in different ways."""
    common = set.intersection(*(set(entry.header.channels) for entry in cohort.entries))
    return not any(
        names[at] in unshared
        for names in {entry.header.electrodes for entry in cohort.entries}
        for channel in common
        for at in matching_channels(channel, names, names)
    )


def _without(entry: Entry, reasons: Mapping[str, str]) -> Source:
    faulty = dict(entry.source.channels.faulty) | dict(reasons)
    channels = replace(entry.source.channels, faulty=tuple(faulty.items()))
    return replace(entry.source, channels=channels)


def _bad_channels(check: ElectrodeCheck, recipe: Recipe, is_one_rate: bool) -> Iterator[BadChannel]:
    """List the faulty electrodes. A recipe that only flags artefacts keeps noisy ones."""
    action, channels = recipe.artefacts.action, recipe.channels
    drops = (action == "drop" or channels.reference == "laplacian") and not channels.keep_bad
    for at, name in enumerate(map(str, check.names)):
        share, worst = check.share[:, at], check.worst_share[:, at]
        if share[0] > _MOSTLY:
            # Without a reference the scan sees it, and a flat reference is often meant.
            if check.is_combined and not check.is_essential[at]:
                yield BadChannel(name, "flat or not finite", float(share[0]), True)
            continue
        if not is_one_rate and (worst[3] > _MOSTLY or share[3] > _WORTH_TELLING):
            goes = worst[3] > _MOSTLY and not (channels.keep_bad or check.is_essential[at])
            yield BadChannel(name, "upsampled by repeating samples or slopes", share[3], bool(goes))
            continue
        fault = 1 + int(np.argmax(worst[1:3]))
        if action != "ignore" and (worst[fault] > _MOSTLY or share[fault] > _WORTH_TELLING):
            partner = f" to {check.names[check.partner[at]]}" if FAULTS[fault] == "bridged" else ""
            goes = drops and worst[fault] > _MOSTLY and not check.is_essential[at]
            yield BadChannel(name, FAULTS[fault] + partner, float(share[fault]), bool(goes))


def choose_montage(cohort: Cohort, recipe: Recipe) -> tuple[Cohort, Montage]:
    montage, settings, measures = _common_channels(cohort), recipe.channels, recipe.measures
    if not (settings.groups or settings.components):
        if measures.needs_full_rank:
            cohort, montage = _restore_rank_in_parts(cohort, restore_rank(cohort, montage))
        # By network, a measure of pairs takes every pair, though a model may take only subsets.
        if measures.needs("joint") and (settings.by or not measures.needs_full_rank):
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
            null = _null_space([entry], montage.channels)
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


def _null_space(entries: Sequence[Entry], channels: Sequence[str]) -> Array:
    """Return the directions that hold nothing, or no more than the error of rounding."""
    correlation = np.mean([entry.correlation(channels) for entry in entries], axis=0)
    variances, axes = np.linalg.eigh(correlation)
    null = axes[:, variances < DATA_RANK_TOLERANCE]
    if (rounding := np.mean([entry.rounding(channels) for entry in entries], axis=0)).any():
        variances, axes = np.linalg.eigh(correlation - ROUNDING_MARGIN * rounding)
        if np.count_nonzero(variances < 0) > null.shape[1]:
            return axes[:, variances < 0]
    return null


def _restore_rank_in_parts(cohort: Cohort, montage: Montage) -> tuple[Cohort, Montage]:
    """Drop a channel that is a combination of others in much of a state, or else drop that time."""
    while cohort.kind != "fmri" and len(montage.channels) > 1:
        judged = [e for e in cohort.entries if e.quality.n_sampled > 1.5 * len(montage.channels)]
        tasks = {entry.source: _low_rank_task(entry, montage.channels) for entry in judged}
        cohort, losses = cohort.run_by_key(tasks, "Checking rank")
        costs = [
            (lost.share[(lost.state == state) & (lost.channel == at)].sum(), at, source.name)
            for source, lost in losses.items()
            for state, at in sorted(set(zip(lost.state, lost.channel, strict=True)))
        ]
        share, at, name = max(costs, default=(0, 0, ""))
        if share < _MUCH_OF_A_STATE:
            entries = (_without_low_rank(e, losses.get(e.source)) for e in cohort.entries)
            return cohort.with_entries(entries), montage
        reason = f"lost rank: a combination of other channels in part of {name}"
        montage = montage.without({montage.channels[at]: reason})
    return cohort, montage


def _low_rank_task(entry: Entry, channels: Sequence[str]) -> Task:
    rows = [entry.header.channels.index(name) for name in channels]
    usable = ranges_by_state(entry.usable_stretches(channels), entry.header.bouts)
    scales = np.outer(entry.quality.scale[rows], entry.quality.scale[rows])
    covariances = scales * entry.correlation(channels), scales * entry.rounding(channels)
    bandwidth = occupied_bandwidth(entry.quality.freqs, entry.quality.spectrum)
    return entry.task(find_low_rank, usable, rows, *covariances, bandwidth)


def _without_low_rank(entry: Entry, lost: LowRank | None) -> Entry:
    if lost is None or not len(lost.state):
        return entry
    states = sorted(set(lost.state.tolist()))
    kept = [state for state in states if lost.share[lost.state == state].sum() > _MOSTLY]
    ranges = merge_ranges(lost.ranges[~np.isin(lost.state, kept)])
    if len(ranges):
        entry = entry.noting(
            f"{np.diff(ranges).sum() / entry.header.sfreq:.4g} s are left out for lost rank: a "
            "channel is a combination of others there, as after interpolation."
        )
    return replace(entry, low_rank=ranges.tolist(), low_rank_kept=tuple(kept))


def without_copies(cohort: Cohort, montage: Montage) -> Montage:
    """Drop channels that are multiples of another, for measures that take channels in pairs."""
    for entry in cohort.entries:
        names = montage.channels
        errors = ROUNDING_MARGIN * np.diag(entry.rounding(names))
        limits = np.maximum(DATA_RANK_TOLERANCE, np.add.outer(errors, errors) / 2)
        is_copy = np.triu(1 - np.abs(entry.correlation(names)) < limits, 1)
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
    ungrouped = [name for name in montage.channels if name not in grouped]
    montage = montage.without(dict.fromkeys(ungrouped, "in no group"))
    projection = np.array([np.isin(montage.channels, list(m)) for m in members.values()], float)
    pooled = projection @ _mean_correlation(cohort, montage) @ projection.T
    if full_rank and np.linalg.eigvalsh(to_correlation(pooled))[0] < DATA_RANK_TOLERANCE:
        raise RankError("One of `channels.groups` is a combination of the others. Remove one.")
    return replace(montage, reduced=tuple(members), projection=projection)


def _mean_correlation(cohort: Cohort, montage: Montage) -> Array:
    return np.mean([entry.correlation(montage.channels) for entry in cohort.entries], axis=0)


def find_components(cohort: Cohort, montage: Montage, count: int) -> tuple[Cohort, Montage]:
    variances, axes = np.linalg.eigh(_mean_correlation(cohort, montage))
    if count > (rank := len(variances) - _null_space(cohort.entries, montage.channels).shape[1]):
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
