"""What a channel's label means, and which channel a user means by a name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.plain_text import tidy

_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N"
_ROW_SPELLING = {row.lower(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(rf"({'|'.join(_ROW_SPELLING)})(z|(?:10|[1-9])h?)|([am])([12])")
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EARS = re.compile(r"[AM][12](\+?[AM][12])?")
_USUAL_REFERENCE = re.compile(r"(F|FC|C|CP)z|[AM][12]|V?REF|Vertex Reference|E(65|129|257)", re.I)
_PREFIX = re.compile(r"^EEG[\s_:.-]+(?=\D)", re.IGNORECASE)
_COMMON_REFERENCE = re.compile(r"(?<=.)\s*[-_:]\s*(ref|le|ar|avg?|car)$", re.IGNORECASE)
_UNIT = re.compile(r"(?<=.)\s*[(\[][uµμmn]?V[)\]]$", re.IGNORECASE)

_SEPARATOR = re.compile(r"\s*[-_:/ ]\s*")
_NUMBERED = re.compile(r"(?:POL )?(\D*?)[ _]?(\d{1,6})", re.IGNORECASE)
# Fewer numbers than this under one name are a pair of legs or eyes, or the leads of a chin.
SHORTEST_SERIES = 4
_OLD_CAP = ("Fp1", "Fp2", "F7", "F8", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
_HIGHEST_IN_ROW = {"Fp": 2, "O": 2, "OI": 2, "I": 2, "N": 2, "C": 6, "FC": 6, "CP": 6}


def electrode(name: str) -> str | None:
    """Return the standard spelling of a 10-05 electrode, or None for any other name."""
    match = _ELECTRODE.fullmatch(name.lower())
    if not match:
        return None
    return _ROW_SPELLING[match[1]] + match[2] if match[1] else name.upper()


@lru_cache(maxsize=2**15)
def clean_name(label: str, *, rename: bool = True) -> str:
    """Strip a label of what differs between systems.

    Examples
    --------
    >>> [clean_name(label) for label in ("O1..", "EEG O1-REF", "o1", "T3", "EEG FPZ-CZ")]
    ['O1', 'O1', 'O1', 'T7', 'Fpz-Cz']
    """
    name = _UNIT.sub("", tidy(label)).rstrip(".")
    name = _COMMON_REFERENCE.sub("", _PREFIX.sub("", name)) or label
    parts = [electrode(part) or "" for part in _parts(name)]
    if len(parts) > 2 or not all(parts):
        return name
    return "-".join(_RENAMED.get(part, part) if rename else part for part in parts)


def _parts(name: str) -> list[str]:
    """Split a derivation, even one without a separator, such as C3A2."""
    if _SEPARATOR.search(name) or electrode(name) or is_ear(name) or len(name) > 12:
        return _SEPARATOR.split(name)
    halves = ([name[:at], name[at:]] for at in range(2, len(name) - 1))
    return next((pair for pair in halves if all(map(electrode, pair))), [name])


def clean_names(labels: Sequence[str], *, scalp: bool) -> list[str]:
    """Give each channel of a file a name of its own. Only ``scalp`` labels are rewritten."""
    names = [tidy(label) for label in labels]
    if scalp:
        plain = {clean_name(label, rename=False) for label in labels}
        # Where T3 stands beside T7 they are different contacts.
        rename = not any({old, new} <= plain for old, new in _RENAMED.items())
        # So they are if T1 comes without the rest of a cap.
        rename &= "T1" not in plain or not plain.isdisjoint({"Cz", "Fz", "Fp1", "O1"})
        numbered = numbered_contacts(tuple(labels))
        cleaned = [
            clean_name(label, rename=rename and at not in numbered)
            for at, label in enumerate(labels)
        ]
        n_spellings = Counter(name for name, _ in set(zip(cleaned, names, strict=True)))
        names = [new if n_spellings[new] == 1 else names[at] for at, new in enumerate(cleaned)]
    names = [name or f"ch{number}" for number, name in enumerate(names, 1)]
    totals, seen = Counter(names), Counter[str]()
    for index, name in enumerate(names):
        if totals[name] > 1:
            seen[name] += 1
            names[index] = f"{name}#{seen[name]}"
    return names


def split_derivation(name: str) -> tuple[str, str]:
    """Split a cleaned name such as ``C3-M2`` into electrode and reference, which may be empty."""
    active, _, reference = name.partition("-")
    return (electrode(active) or active, reference) if electrode(active) else (name, "")


def is_usual_reference(name: str) -> bool:
    """Tell whether amplifiers commonly record against the electrode of this name."""
    return bool(_USUAL_REFERENCE.fullmatch(name))


def is_ear(name: str) -> bool:
    """Tell whether a reference is an earlobe or mastoid, or two of them linked."""
    return bool(_EARS.fullmatch(name.upper()))


def series_of(name: str) -> tuple[str, int] | None:
    """Return the letters and number of a name such as ``LH3``, ``POL LH 03`` or ``LH3-LH4``."""
    match = _NUMBERED.match(name)
    return (match[1].upper(), int(match[2])) if match else None


def numbers_by_series(names: Iterable[str]) -> dict[str, set[int]]:
    """Return the numbers that occur under each run of letters."""
    numbers: dict[str, set[int]] = {}
    for letters, number in filter(None, map(series_of, names)):
        numbers.setdefault(letters, set()).add(number)
    return numbers


@lru_cache(maxsize=8)
def numbered_contacts(labels: tuple[str, ...]) -> frozenset[int]:
    """Return the channels that are numbered along a shaft or a cap, whatever their names suggest.

    Examples
    --------
    >>> sorted(numbered_contacts(("Cz", "T1", "T2", "T3", "T4")))
    [1, 2, 3, 4]
    >>> sorted(numbered_contacts(("T3", "T4", "T5", "T6")))
    []
    """
    names = [clean_name(label, rename=False) for label in labels]
    numbers = numbers_by_series(names)
    long = {letters for letters, found in numbers.items() if len(found) >= SHORTEST_SERIES}
    foreign = {letters for letters in long if not _is_row(letters, numbers[letters])}
    # There are only two ears.
    foreign |= {letters for letters in "AM" if max(numbers.get(letters, [0])) > 2}
    actives = {split_derivation(name)[0] for name in names}
    counted = foreign | {letters for letters in long if numbers[letters] >= {1, 2, 3, 4}}
    beside = [name for name in _OLD_CAP if name in actives and name[:-1].upper() not in counted]
    if len(beside) < 4 and foreign - {""}:
        foreign |= {row for row in long if f"{_ROW_SPELLING.get(row.lower())}z" not in actives}
    elif len(beside) >= 4 and max(numbers.get("T", [0])) <= 10:
        foreign -= {"T"}  # Clinics add T1 and T2 to a cap with the old names.
    found = map(series_of, names)
    return frozenset(at for at, place in enumerate(found) if place and place[0] in foreign)


def _is_row(letters: str, numbers: set[int]) -> bool:
    """Tell whether a row of the 10-05 system, or the old T3 to T6, could have these numbers."""
    row = _ROW_SPELLING.get(letters.lower())
    if row is None or (row == "T" and not numbers.isdisjoint({1, 2})):
        return False
    return all(0 < number <= _HIGHEST_IN_ROW.get(row, 10) for number in numbers - {9, 10})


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
    numbered = numbered_contacts(tuple(labels))
    for rank, fits in enumerate(comparisons):
        matches = [at for at, pair in enumerate(zip(labels, names, strict=True)) if fits(*pair)]
        # Old names and ears mean nothing on a shaft or a numbered cap.
        if matches := [at for at in matches if rank < 2 or at not in numbered]:
            return matches
    return []


def _as_mastoids(name: str) -> str:
    """Sleep laboratories write C3-A2 and C3-M2 for the same derivation."""
    return re.sub(r"-A([12])$", r"-M\1", name)


def channel_index(wanted: str, labels: Sequence[str], names: Sequence[str], key: str) -> int:
    """Return the one channel that the user means by a name under the recipe's ``key``."""
    matches = matching_channels(wanted, labels, names)
    if len(matches) > 1:
        raise Refusal(
            f"{wanted!r} could mean {listing(names[at] for at in matches)}. "
            f"Write one of those in `{key}`."
        )
    if not matches:
        partial = [name for name in names if wanted.casefold() in name.casefold().split("-")]
        near = f" Did you mean {listing(partial)}?" if partial else did_you_mean(wanted, names)
        raise Refusal(
            f"it has no channel {wanted!r}.{near} Correct `{key}`; "
            f"the channels are {listing(names, 24)}."
        )
    return matches[0]


def find_channel(name: str, channels: Sequence[str]) -> str:
    """Return the one of a recording's channels that the user means, in any usual spelling.

    Examples
    --------
    >>> find_channel("t3", ["Fz", "T7"])
    'T7'
    """
    matches = matching_channels(name, channels, channels)
    if len(matches) > 1:
        raise RecipeError(f"{name!r} could mean {listing(channels[at] for at in matches)}.")
    if not matches:
        raise RecipeError(
            f"{name!r} is not among the channels in use ({listing(channels, 24)})."
            + did_you_mean(name, channels)
        )
    return channels[matches[0]]
