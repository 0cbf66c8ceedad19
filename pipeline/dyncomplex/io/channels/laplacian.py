"""The surface Laplacian, as one matrix that can be applied while streaming."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.positions import place
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.options import ChannelOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel

_FEWEST_ELECTRODES = 8
# With fewer than this, it is a rough spatial high-pass rather than a current source density.
_AMPLE_ELECTRODES = 32
_SAME_PLACE_METRES = 1e-4
_OTHER_REFERENCE = 'choose another `channels.reference`, such as "average"'


def add_laplacian(
    chosen: Derivation, channels: Sequence[Channel], names: Sequence[str], options: ChannelOptions
) -> Derivation:
    """Fit it over those of ``chosen.common``, the file's good EEG channels, that have a place."""
    # The standard head's coordinates do not mix with those measured on another.
    scalp = [at for at, channel in enumerate(channels) if channel.type == "eeg"]
    own = [at for at in scalp if channels[at].position is not None]
    uses_own = len(own) >= _FEWEST_ELECTRODES
    if not uses_own:
        channels = [replace(channel, position=None) for channel in channels]
    positions = place(channels, own if uses_own else scalp)
    placed = [at for at in chosen.common if np.isfinite(positions[at]).all()]
    _check_count(len(placed), len(chosen.common), options.faulty)
    outputs = dict(zip(chosen.names, chosen.active, strict=True))
    reason = "no scalp electrode with a position, so it has no Laplacian"
    unplaced = {name: reason for name, at in outputs.items() if at not in placed}
    if unplaced and options.include:
        raise Refusal(
            f"{listing(unplaced)} is {reason}. Take it out of `channels.include`, or "
            f"{_OTHER_REFERENCE}."
        )
    outputs = {name: at for name, at in outputs.items() if name not in unplaced}
    # Bad electrodes still show the shape of the head.
    unused = [at for at in scalp if at not in placed and np.isfinite(positions[at]).all()]
    matrix = _matrix([names[at] for at in placed], positions[placed], positions[unused])
    whose = "its own" if uses_own else "the standard"
    note = f"The Laplacian is fitted to {len(placed)} electrodes, at {whose} positions."
    rough = " With so few, it is only a rough one." if len(placed) < _AMPLE_ELECTRODES else ""
    return replace(
        chosen,
        names=list(outputs),
        active=list(outputs.values()),
        common=placed,
        laplacian=matrix[[placed.index(at) for at in outputs.values()]],
        left_out=chosen.left_out | unplaced,
        notes=[*chosen.notes, note + rough],
    )


def _check_count(n_placed: int, n_good: int, faulty: Sequence[tuple[str, str]]) -> None:
    if n_good < _FEWEST_ELECTRODES:
        reasons = "; ".join(f"{name} is {why}" for name, why in faulty[:4])
        faults = f" ({reasons})" if faulty else ""
        raise Refusal(
            f"it has {n_good} good scalp EEG electrodes{faults}, and a Laplacian needs at least "
            f"{_FEWEST_ELECTRODES}. {_OTHER_REFERENCE[0].upper()}{_OTHER_REFERENCE[1:]}."
        )
    if n_placed < _FEWEST_ELECTRODES:
        raise Refusal(
            f"{n_placed} of its {n_good} electrodes have a position, and a Laplacian needs at "
            f"least {_FEWEST_ELECTRODES}. Give their 10-05 names in `channel_names`, set a montage "
            f"with MNE and save the file as FIF, or {_OTHER_REFERENCE}."
        )


def _matrix(names: Sequence[str], positions: Floats, others: Floats) -> Floats:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + np.eye(len(names))
    if (crowded := np.flatnonzero(distances.min(axis=1) < _SAME_PLACE_METRES)).size:
        raise Refusal(
            f"{listing(np.array(names)[crowded].tolist())} share a position, so no Laplacian can "
            "be fitted. Correct the positions, or put all but one in `channels.exclude`."
        )
    try:
        return _current_source_density(tuple(map(tuple, [*positions, *others])), len(names))
    except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
        raise Refusal(
            f"no Laplacian can be fitted to its electrodes' positions ({error}). Correct them, "
            f"or {_OTHER_REFERENCE}."
        ) from error


@lru_cache(maxsize=4)  # A cohort usually shares one cap.
def _current_source_density(positions: tuple[tuple[float, ...], ...], n_used: int) -> Floats:
    """MNE's, with its default spline. It is linear, so the identity gives its matrix."""
    import mne

    places = {str(at): np.array(each) for at, each in enumerate(positions)}
    info = mne.create_info(list(places), 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    identity = mne.io.RawArray(np.eye(len(places), n_used), info, verbose="error")
    identity.pick(list(range(n_used)))
    return mne.preprocessing.compute_current_source_density(identity, verbose="error").get_data()
