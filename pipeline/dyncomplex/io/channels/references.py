"""Read the chosen channels against the reference that the user asked for."""

import re
from collections.abc import Sequence
from itertools import pairwise

from dyncomplex.io.channels import names as naming
from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.laplacian import add_laplacian
from dyncomplex.io.channels.selection import MODALITIES, Selector
from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import Refusal, listing

_OF_ALL = ("average", "laplacian")  # References to which every good channel contributes.
_MAGNETIC_UNITS = {"mag": "T", "grad": "T/m"}
_LONGITUDINAL_CHAINS = (
    "Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz",
)  # fmt: skip
# A label such as "POL LH 03", but not one that is a pair already, such as "LH3-LH4".
_CONTACT = re.compile(
    r"(?!.*\d ?-.*\d$)(?:POL )?(?P<name>(?P<shaft>.*?\D)[ _]?(?P<number>\d{1,3}))"
)
_NO_SHAFT = re.compile(r"(EEG|CH|CHAN|CHANNEL|ELECTRODE|ROI|REGION)[ _.-]*")
# Longer series are grids or numbered caps, in which the next number need not be a neighbour.
_LONGEST_SHAFT, _LONGEST_STRIP = 20, 8
_GRID = re.compile(r"GRID|GR[ _]?$")

Pairs = dict[str, list[int]]


def derive(selector: Selector) -> Derivation:
    """Return the chosen channels with their reference."""
    if selector.options.reference == "bipolar":
        derivation = _bipolar(selector)
    else:
        common = _common_reference(selector)
        named = [] if selector.options.reference in _OF_ALL else common
        chosen = selector.choose(reference=named)
        derivation = Derivation(list(chosen), list(chosen.values()), common=common, essential=named)
    if not derivation.names:
        reasons = [f"{name}: {reason}" for name, reason in selector.left_out.items()]
        raise Refusal(
            f"no channel is left ({listing(reasons, 4) or 'all are excluded'}). "
            "Change `channels.include`, `channels.exclude` or `channels.types`."
        )
    _check_compatible(selector, derivation)
    if repeated := [selector.names[at] for at in derivation.active if _is_repeated(selector, at)]:
        selector.notes.append(f"Channels that share a label were numbered: {listing(repeated)}.")
    derivation.left_out, derivation.notes = selector.left_out, selector.notes
    if selector.options.reference == "laplacian":
        return add_laplacian(derivation, selector.channels, selector.names, selector.options)
    return derivation


def _is_repeated(selector: Selector, at: int) -> bool:
    return "#" in selector.names[at] and selector.labels.count(selector.labels[at]) > 1


def _common_reference(selector: Selector) -> list[int]:
    reference = selector.options.reference
    if reference is None:
        return []
    if reference == "laplacian":
        return selector.good_among({"eeg"})
    if reference == "average":
        return _average_members(selector)
    if reference == "linked":
        reference = _ears(selector)
    wanted = (reference,) if isinstance(reference, str) else reference
    common = sorted({selector.find(name, "channels.reference") for name in wanted})
    if bad := [selector.names[at] for at in common if selector.is_bad(at)]:
        raise Refusal(f"the reference {listing(bad)} is marked bad. Change `channels.reference`.")
    if dead := [selector.names[at] for at in common if selector.is_dead(at)]:
        selector.notes.append(
            f"The reference {listing(dead)} is flat or missing throughout, which is right "
            "only if the recording was made against it."
        )
    return common


def _ears(selector: Selector) -> tuple[str, str]:
    ears = ("M1", "M2") if "M1" in _scalp_names(selector) else ("A1", "A2")
    if ears[0] in selector.names and ears[0] not in _scalp_names(selector):
        raise Refusal(
            "its A1 and A2 belong to a numbered series, and are not the ears. Name the ears' "
            'channels in `channels.reference`, such as ["EXG1", "EXG2"].'
        )
    return ears


def _scalp_names(selector: Selector) -> set[str]:
    numbered = naming.numbered_contacts(tuple(selector.labels))
    return {name for at, name in enumerate(selector.names) if at not in numbered}


def _average_members(selector: Selector) -> list[int]:
    good = selector.good_among(_types_in_use(selector) & {"eeg", *MODALITIES["ieeg"]})
    if len(good) < 2:
        raise Refusal("it has too few EEG channels to average. Remove `channels.reference`.")
    selector.notes.append(f"The reference is the average of {len(good)} channels.")
    return good


def _types_in_use(selector: Selector) -> set[str]:
    """``include`` may name only the rarer kind of signal, such as the EEG that lies beside MEG."""
    named = (selector.find(name, selector.named_in) for name in selector.options.include or ())
    included = {selector.channels[at].type for at in named}
    if included & selector.types:
        return selector.types
    theirs = {kind for kinds in MODALITIES.values() if included & set(kinds) for kind in kinds}
    return theirs or selector.types


def _bipolar(selector: Selector) -> Derivation:
    derivation = Derivation([], [])
    listed = {name: _pair(selector, name) for name in selector.options.include or ()}
    for name, (first, second) in (listed or _default_pairs(selector)).items():
        if selector.keeps(name, first, second):
            derivation.names.append(name)
            derivation.active.append(first)
            derivation.partners.append(second)
    derivation.essential = [at for at in derivation.inputs if selector.is_dead(at)]
    for at in derivation.essential:
        selector.notes.append(
            f"{selector.names[at]} is zero throughout, and was taken for the electrode that the "
            "recording was made against. If it is dead instead, put it in `channels.exclude`."
        )
    return derivation


def _pair(selector: Selector, name: str) -> list[int]:
    ends = [end.strip() for end in name.split(" - " if " - " in name else "-")]
    if len(ends) != 2:
        raise Refusal(
            f"{name!r} is not a pair. With a bipolar reference, write each entry of "
            '`channels.include` like "F3-C3".'
        )
    return [selector.find(end, selector.named_in) for end in ends]


def _default_pairs(selector: Selector) -> Pairs:
    """Pair the longitudinal 10-20 chains, or without them the neighbours along each shaft."""
    excluded = {selector.names[at] for at in selector.excluded}
    scalp = _scalp_names(selector) - excluded
    chains = [pair for chain in _LONGITUDINAL_CHAINS for pair in pairwise(chain.split())]
    on_scalp = ["-".join(pair) for pair in chains if set(pair) <= scalp]
    on_shafts = _shaft_pairs(selector)
    if on_scalp and (not on_shafts or "eeg" in selector.types):
        if on_shafts:
            selector.notes.append(
                f"The scalp's chains were paired, and not {listing(on_shafts, 3)}. To pair such "
                "contacts instead, put the scalp's electrodes in `channels.exclude`."
            )
        return {name: _pair(selector, name) for name in on_scalp}
    if not on_shafts:
        raise Refusal(
            "it has no neighbours of the 10-20 system to pair, and no shaft of up to "
            f'{_LONGEST_SHAFT} single contacts. List the pairs in `channels.include`, like "F3-C3".'
        )
    paired = {at for pair in on_shafts.values() for at in pair}
    for at, name in enumerate(selector.names):
        if at not in paired | selector.excluded and selector.channels[at].type in selector.types:
            selector.left_out[name] = "not paired along a shaft; see `channels.include`"
    selector.notes.append(
        "Contacts with consecutive numbers were paired, as neighbours on a shaft or strip. "
        "For a grid, list the pairs in `channels.include`."
    )
    return on_shafts


def _shaft_pairs(selector: Selector) -> Pairs:
    """Pair each contact with the next. No pair bridges a contact that is missing."""
    scalp = _scalp_names(selector)
    types = selector.types & {"eeg", *MODALITIES["ieeg"]}
    shafts: dict[str, dict[int, tuple[str, int]]] = {}
    for at, channel in enumerate(selector.channels):
        is_scalp = channel.type == "eeg" and selector.names[at] in scalp
        match = _CONTACT.fullmatch(naming.clean_name(channel.label, rename=False))
        if match and channel.type in types and not (is_scalp and has_eeg_label(match[0])):
            shafts.setdefault(match["shaft"].upper(), {})[int(match["number"])] = match["name"], at
    # BioSemi numbers its caps from A1, beside the inputs EXG, and geodesic nets from E1.
    is_cap = shafts.keys() == {"E"} or any(name.startswith("EXG") for name in selector.names)
    pairs = {}
    for shaft, contacts in shafts.items():
        kind = selector.channels[contacts[min(contacts)][1]].type
        if not (is_cap and kind == "eeg") and _is_shaft(shaft, set(contacts), kind):
            for number in sorted(n for n in contacts if n + 1 in contacts):
                (first_name, first), (second_name, second) = contacts[number], contacts[number + 1]
                pairs[f"{first_name}-{second_name}"] = [first, second]
    return pairs


def _is_shaft(name: str, numbers: set[int], kind: str | None) -> bool:
    """Tell whether a numbered series of contacts lies in one row."""
    span = max(numbers) - min(numbers) + 1
    if kind == "ecog":
        return span <= _LONGEST_STRIP and not _GRID.search(name) and name.strip("_ ") != "G"
    # Without a type from the file, a short or nameless series may be anything.
    is_named = len(numbers) >= naming.SHORTEST_SERIES and not _NO_SHAFT.fullmatch(name)
    return span <= _LONGEST_SHAFT and (kind != "eeg" or (is_named and not _GRID.search(name)))


def _check_compatible(selector: Selector, derivation: Derivation) -> None:
    used = derivation.inputs
    rates = {selector.channels[at].sfreq: selector.names[at] for at in used}
    if len(rates) > 1:
        found = ", ".join(f"{name} at {rate:g} Hz" for rate, name in rates.items())
        raise Refusal(
            f"the channels differ in rate ({found}), and upsampling would invent dynamics. "
            "Keep channels of one rate in `channels.include`."
        )
    if derivation.common:
        _check_subtractable(selector, used)
    for pair in zip(derivation.active, derivation.partners, strict=False):
        _check_subtractable(selector, pair)


def _check_subtractable(selector: Selector, used: Sequence[int]) -> None:
    channels = [selector.channels[at] for at in used]
    units = {_MAGNETIC_UNITS.get(str(channel.type), channel.unit) for channel in channels}
    # Labels of iEEG keep a common reference, as in A1-Ref.
    names = [selector.names[at] for at in used]
    names = names if "eeg" in selector.types else list(map(naming.clean_name, names))
    references = {naming.split_derivation(name)[1] for name in names}
    for what, values in (("units", units), ("references", references)):
        if len(values) > 1:
            raise Refusal(
                f"its channels have different {what} ({listing(sorted(values))}), so they "
                "cannot be subtracted. Remove `channels.reference`, or put the odd ones in "
                "`channels.exclude`."
            )
