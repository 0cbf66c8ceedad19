"""Read the chosen channels against the reference that the user asked for.

The surface Laplacian is one matrix, so that it can be applied while streaming.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legval

from dyncomplex.io.channels import names as naming
from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.positions import place, standard_montage
from dyncomplex.io.channels.selection import MODALITIES, Selector
from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel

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

_FEWEST_ELECTRODES = 8
# With fewer than this, it is a rough spatial high-pass rather than a current source density.
_AMPLE_ELECTRODES = 32
_SAME_PLACE_METRES = 1e-4
# Of the cap's width. A ring, or a patch of under 20 degrees about its middle, is flatter.
_LEAST_DEPTH = 0.1
# The spline's settings are MNE's defaults.
_STIFFNESS, _SMOOTHING, _LEGENDRE_TERMS = 4, 1e-5, 50
_OTHER_REFERENCE = 'choose another `channels.reference`, such as "average"'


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
        return _add_laplacian(derivation, selector)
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


def _add_laplacian(chosen: Derivation, selector: Selector) -> Derivation:
    """Fit a Laplacian to those of ``chosen.common``, the good EEG channels, that have a place."""
    channels, names, options = selector.channels, selector.names, selector.options
    scalp = [at for at, channel in enumerate(channels) if channel.type == "eeg"]
    notes: list[str] = []
    positions, is_standard = _scalp_positions(channels, scalp, notes)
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
    _check_distinct([names[at] for at in placed], positions[placed])
    # Only the spline's own electrodes count, so that files that share those share a Laplacian.
    centre, radius = _head_sphere(positions[placed], is_standard, notes)
    matrix = _spline_laplacian(tuple(map(tuple, positions[placed] - centre))) / radius**2
    whose = "the standard" if is_standard else "its own"
    note = f"The Laplacian is fitted to {len(placed)} electrodes, at {whose} positions."
    rough = " With so few, it is only a rough one." if len(placed) < _AMPLE_ELECTRODES else ""
    return replace(
        chosen,
        names=list(outputs),
        active=list(outputs.values()),
        common=placed,
        laplacian=matrix[[placed.index(at) for at in outputs.values()]],
        left_out=chosen.left_out | unplaced,
        notes=[*chosen.notes, note + rough, *notes],
    )


def _scalp_positions(
    channels: Sequence[Channel], scalp: list[int], notes: list[str]
) -> tuple[Floats, bool]:
    """Return every channel's position (NaN if unknown), and whether they are the standard ones."""
    standard = place([replace(channel, position=None) for channel in channels], scalp)
    measured = [at for at in scalp if channels[at].position is not None]
    if len(measured) < _FEWEST_ELECTRODES:
        return standard, True
    positions = place(channels, measured)
    # The standard head has another origin and size, so it is first fitted to this one.
    named = np.flatnonzero(np.isfinite(standard[:, 0]))
    both, lacking = np.intersect1d(named, measured), np.setdiff1d(named, measured)
    if len(lacking) and len(both) >= _FEWEST_ELECTRODES and not _is_flat(standard[both]):
        affine = np.column_stack([standard, np.ones(len(standard))])
        positions[lacking] = affine[lacking] @ np.linalg.lstsq(affine[both], positions[both])[0]
        notes.append(
            f"The file has no position for {listing(channels[at].label for at in lacking)}, so "
            "the standard ones were fitted to its other electrodes."
        )
    return positions, False


def _is_flat(positions: Floats) -> bool:
    extents = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(extents[2] < _LEAST_DEPTH * extents[0])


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


def _check_distinct(names: Sequence[str], positions: Floats) -> None:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + np.eye(len(names))
    if (crowded := np.flatnonzero(distances.min(axis=1) < _SAME_PLACE_METRES)).size:
        raise Refusal(
            f"{listing(np.array(names)[crowded].tolist())} share a position, so no Laplacian can "
            "be fitted. Correct the positions, or put all but one in `channels.exclude`."
        )


def _head_sphere(positions: Floats, is_standard: bool, notes: list[str]) -> tuple[Floats, float]:
    """Return the centre and radius of the sphere on which the electrodes lie."""
    if _is_flat(positions):
        if not is_standard:
            raise Refusal(
                "its electrodes lie nearly in one plane, so they do not show the centre of the "
                f"head, which a Laplacian needs. Give positions in 3D, or {_OTHER_REFERENCE}."
            )
        notes.append("As its electrodes lie nearly in a plane, the standard head's sphere is used.")
        positions = np.array(list(standard_montage().values()))
    # On a sphere, |p|^2 = 2 p.c + r^2 - |c|^2, which is linear in the centre c.
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    centre = np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]
    return centre, float(np.linalg.norm(positions - centre, axis=1).mean())


@lru_cache(maxsize=4)  # A cohort usually shares one cap.
def _spline_laplacian(from_centre: tuple[tuple[float, ...], ...]) -> Floats:
    """Return the matrix from potentials to minus their Laplacian on the unit sphere.

    This is the spherical spline of Perrin et al. (1989).
    """
    directions = np.array(from_centre) / np.linalg.norm(from_centre, axis=1, keepdims=True)
    cosines, n = directions @ directions.T, len(directions)
    degree = np.arange(1.0, _LEGENDRE_TERMS + 1)
    eigenvalues = degree * (degree + 1)
    weights = (2 * degree + 1) / (4 * np.pi * eigenvalues**_STIFFNESS)
    spline = legval(cosines, [0, *weights]) + _SMOOTHING * np.eye(n)
    # The spline has a constant term, and its other coefficients sum to zero.
    system = np.block([[spline, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    coefficients = np.linalg.solve(system, np.eye(n + 1, n))[:n]
    return legval(cosines, [0, *weights * eigenvalues]) @ coefficients
