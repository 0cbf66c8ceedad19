"""Which channel a user means by a name."""

import re
from collections.abc import Sequence

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.io.channels.names import clean_name, contacts, is_ear, split_derivation
from dyncomplex.io.failures import Refusal, listing


def matching_channels(wanted: str, labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the channels that fit a name, by the strictest comparison that finds any."""
    cleaned = clean_name(wanted).casefold()
    unrenamed = clean_name(wanted, rename=False).casefold()

    def without_ear(name: str) -> str:
        active, reference = split_derivation(name)
        return active if is_ear(reference) else name

    comparisons = (
        lambda label, name: wanted in (label, name),
        lambda label, name: clean_name(label, rename=False).casefold() == unrenamed,
        lambda label, name: clean_name(label).casefold() == cleaned,
        lambda label, name: _as_mastoids(name) == _as_mastoids(clean_name(wanted)),
        lambda label, name: without_ear(clean_name(label)).casefold() == cleaned,
    )
    numbered = contacts(tuple(labels))
    for rank, fits in enumerate(comparisons):
        found = [at for at, pair in enumerate(zip(labels, names, strict=True)) if fits(*pair)]
        # Old names and ears mean nothing on a shaft or a numbered cap.
        if found := [at for at in found if rank < 2 or at not in numbered]:
            return found
    return []


def _as_mastoids(name: str) -> str:
    """Sleep laboratories write C3-A2 and C3-M2 for the same derivation."""
    return re.sub(r"-A([12])$", r"-M\1", name)


def channel_index(wanted: str, labels: Sequence[str], names: Sequence[str], key: str) -> int:
    """Return the one channel that the user means by a name under the recipe's ``key``."""
    found = matching_channels(wanted, labels, names)
    if len(found) > 1:
        raise Refusal(
            f"{wanted!r} could mean {listing(names[at] for at in found)}. "
            f"Write one of those in `{key}`."
        )
    if not found:
        partial = [name for name in names if wanted.casefold() in name.casefold().split("-")]
        near = f" Did you mean {listing(partial)}?" if partial else did_you_mean(wanted, names)
        raise Refusal(
            f"it has no channel {wanted!r}.{near} Correct `{key}`; "
            f"the channels are {listing(names, 24)}."
        )
    return found[0]


def find_channel(name: str, channels: Sequence[str]) -> str:
    """Return the one of a recording's channels that the user means, in any usual spelling.

    Examples
    --------
    >>> find_channel("t3", ["Fz", "T7"])
    'T7'
    """
    found = matching_channels(name, channels, channels)
    if len(found) > 1:
        raise RecipeError(f"{name!r} could mean {listing(channels[at] for at in found)}.")
    if not found:
        raise RecipeError(
            f"{name!r} is not among the channels in use ({listing(channels, 24)})."
            + did_you_mean(name, channels)
        )
    return channels[found[0]]
