"""Where electrodes lie on the head."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.names import (
    clean_name,
    electrode,
    is_ear,
    numbered_contacts,
    split_derivation,
)
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel


def locate(channels: Sequence[Channel], derivation: Derivation) -> Floats:
    """Return head coordinates in metres, shape (n_channels, 3); a bipolar pair lies midway."""
    if derivation.spatial_filter is not None:
        return np.full((len(derivation.names), 3), np.nan)
    positions = place(channels, {*derivation.active, *derivation.partners})
    return (positions[derivation.active] + positions[derivation.partners or derivation.active]) / 2


def place(channels: Sequence[Channel], wanted: Iterable[int]) -> Floats:
    """A row for each of a file's channels: its own position, the standard one, or NaN."""
    positions = np.full((len(channels), 3), np.nan)
    numbered = numbered_contacts(tuple(channel.label for channel in channels))
    scalp = {
        at: split_derivation(clean_name(channel.label))
        for at, channel in enumerate(channels)
        if channel.type == "eeg"
    }
    # In a cap numbered A1 to D32, C3 is not the C3 of the 10-20 system.
    standard = 2 * sum(bool(electrode(active)) for active, _ in scalp.values()) > len(scalp)
    for at in wanted:
        if channels[at].position is not None:
            positions[at] = channels[at].position
        elif standard and at in scalp and at not in numbered:
            positions[at] = _standard_position(*scalp[at])
    return positions


def _standard_position(active: str, reference: str) -> Floats:
    known = standard_montage()
    other = reference if reference in known and not is_ear(reference) else active
    return (known[active] + known[other]) / 2 if active in known else np.full(3, np.nan)


@cache
def standard_montage() -> dict[str, Floats]:
    import mne

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage), verbose="error")
    return dict(montage.get_positions()["ch_pos"])
