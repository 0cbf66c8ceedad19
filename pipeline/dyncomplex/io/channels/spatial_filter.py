"""A subject's own matrix from channels to named regions, such as an inverse operator."""

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.filter_table import check_orientation, read_spatial_filter
from dyncomplex.io.channels.references import derive
from dyncomplex.io.channels.selection import Chooser
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.options import ChannelOptions, ReadOptions
from dyncomplex.io.signals import Signals


def derive_regions(
    signals: Signals, path: Path, options: ReadOptions, chosen: ChannelOptions
) -> tuple[Chooser, Derivation]:
    """The filter acts after any reference. ``include`` and ``exclude`` choose among its regions."""
    with reading(path.name):
        found = read_spatial_filter(path, options)
        check_orientation(found, [channel.label for channel in signals.channels])
        rows, unmatched = _choose_regions(found.regions, chosen)
    used = np.flatnonzero(found.weights[rows].any(axis=0))
    wanted = tuple(found.channels[at] for at in used)
    chooser = Chooser(signals, replace(chosen, include=wanted, exclude=unmatched), "spatial_filter")
    channels = derive(chooser)
    if lacking := [name for name in wanted if name not in channels.names]:
        raise Refusal(
            f"`spatial_filter` weighs {listing(lacking)}, which cannot be used "
            f"({channels.left_out.get(lacking[0], 'named in `channels.exclude`')}). Build the "
            "filter again without such channels."
        )
    note = f"{path.name} turns {len(wanted)} channels into {len(rows)} regions."
    return chooser, replace(
        channels,
        names=[found.regions[at] for at in rows],
        spatial_filter=found.weights[rows][:, used],
        essential=channels.inputs,
        notes=[*channels.notes, note, *(f"{path.name}: {each}" for each in found.notes)],
    )


def _choose_regions(
    regions: list[str], chosen: ChannelOptions
) -> tuple[list[int], tuple[str, ...]]:
    """Their rows, and the patterns of ``exclude`` that must mean channels."""
    for name in (name for name in chosen.include or () if name not in regions):
        raise Refusal(
            f"it has no region {name!r}.{did_you_mean(name, regions)} With `spatial_filter`, "
            f"`channels.include` chooses among the regions: {listing(regions, 24)}."
        )
    excluded = {
        pattern: {name for name in regions if fnmatchcase(name.casefold(), pattern.casefold())}
        for pattern in chosen.exclude
    }
    gone = set[str]().union(*excluded.values())
    if not (rows := [regions.index(n) for n in chosen.include or regions if n not in gone]):
        raise Refusal("`channels.exclude` names all its regions. Exclude fewer.")
    return rows, tuple(pattern for pattern, names in excluded.items() if not names)
