"""Tell EEG from other sensors, by their labels and by their signals."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from dyncomplex.io.channels.names import (
    SHORTEST_SERIES,
    clean_name,
    electrode,
    is_ear,
    is_usual_reference,
    numbered_contacts,
    numbers_by_series,
    series_of,
    split_derivation,
)
from dyncomplex.io.failures import listing
from dyncomplex.io.recording import Eyes, Floats
from dyncomplex.io.signals import Signals

# Tried in order on the label in lower case. Between < and > stands a whole run of letters.
_SENSORS = {
    "eog": r"eog|<[lr]oc(>|[am][12])|eye(?!s? ?(open|closed))|<[lr]io>|<pg[12]|<(luc|rlc)>|auge"
    r"|oeil|œil|<ojo|occhi|<olho|<oog>|ocul(ar|ogra)|<[hv]eo[lrud]?>|<[lr]eoc>|canth",
    "ecg": r"e[ck]g|<herz|<coeur",
    "emg": r"emg|chin|<([lr]|left|right)?legs?[lr]?>|<[lr]at>|tibial|subment|<ment(on|o|alis)?>"
    r"|masseter|<plm|<arm>|<kinn|<bein|<jambe|<pierna|barbilla|queixo|<kin>",
    "resp": r"resp|flow|thor|abd|chest|nasal|therm|cannula|snor|effort|breath|pap>|<ptaf|<sum>"
    r"|co2|<air>|<belt|pressure|<rib|<rip>|<atem|<atmung|schnarch|<ronfl|<leak|tidal",
    "stim": r"<status|<trig|<sti>|<stim|marker|<mark>|event|annot|photic|<sync|<ttl>"
    r"|<din ?\d|<mkr>",
    "misc": r"s[ap]o2|<osat|<ox>|oxim|<plet|pleth|puls|ppg|<h\.?r>|<pr>|heart|<temp>|temperature"
    r"|<pos>|position|<body|light|sound|<mic>|<acc(?!umb)|gyro|<gsr|<eda>|<aux|<dc ?\d|batter"
    r"|imped|analog|digital|<other|<misc|<ibi>|<bursts>|<suppr>|<bis>|<rr>|<ptt>|counter>|timestamp"
    r"|<packet|quality|<[ce]q>|interpolated|<off(set)?>|hypnogram|<stages?>|<rssi>|<(ni|a)bp>"
    r"|<et(sev|des|iso)|<[xyz]_dir>|\$a[12]",
}
_SENSOR_PATTERNS = {
    kind: re.compile(pattern.replace("<", "(?<![a-z])").replace(">", "(?![a-z])"))
    for kind, pattern in _SENSORS.items()
}
SENSOR_TYPES = ("eog", "ecg", "emg", "resp")
# Surgeons name shafts for where they lie: LAT is left anterior temporal as well as a leg.
_ALSO_SHAFTS = re.compile(
    r"(?<![A-Z])([LR](?:AT|OC|IO)|LUC|RLC|PG|PR|HR|RR|POS|OX|SUM|MIC|ARM|AIR|IBI|BIS|EDA|TEMP|PLM|PTT"
    r"|ACC|RIP|OFF|[CE]Q|BODY|KIN|[HV]EO)(?![A-Z])",
    re.IGNORECASE,
)
# Above, below and beside the eye. Without a standard cap beside them, they may be regions.
_AROUND_EYES = re.compile(r"[SIL]O[12LR]?(-[AM][12])?", re.IGNORECASE)
_E_NUMBER = re.compile(r"(?:^|^EEG|[-_: ])E(\d{1,6})", re.IGNORECASE)
_SPARE_INPUTS = re.compile(r"X|EXG|EX|BIP|ERG|IN")
_UNAMBIGUOUS_SENSOR = re.compile(r"e[ck]g|eog|emg", re.IGNORECASE)
# These name a device or an input, and say nothing against EEG that the rest of a label names.
_DEVICE = re.compile(r"^(bis|aux|analog|digital|other|misc)\d*[\W_]*|[(\[]bis[)\]]$", re.IGNORECASE)
_EEG_TRACK = re.compile(
    r"([lr]|left|right)?[\W_]*EEG[\W_]*(ch)?([lr]|left|right)?\d*[\W_]*(wave?|raw)?", re.I
)
_ANATOMY = re.compile(
    r"cingul|cune|insul|thalam|hippoc|amyg|caudat|putam|pallid|accumb|striat|cerebel|fusif|calcar"
    r"|lingual|angular|supramarg|opercul|(pre|post|para)central|prefront|orbitofront|gyrus|sulc"
    r"|cortex|pole|eye.?field|default|sommot|dorsattn|salvent|limbic|auditory|visual|motor"
    r"|(?<![a-z])(pcc|[a-z]{0,2}pfc|ofc|tpj|sma|fef|ip[ls]|st[gs]|mtg|ifg|rsc|dmn|v[1-5])(?![a-z])"
)
# Among regions, ACC is the anterior cingulate and Temp the temporal lobe. ACC_X is still a sensor.
_ALSO_REGIONS = re.compile(
    r"(?<![a-z])(acc(?![\W_]*[xyz]$)|accessory|temp|pos|body|lat|loc|pg|pr|arm|leg|other)(?![a-z])"
    r"|eye.?fields?"
)
_EXCERPT_SECONDS = 40
_MOST_VALUES = 2**20  # In one excerpt; this is done each time that a recording is opened.
_FEWEST_SAMPLES = 100
_BREATHING_HZ = (0.12, 0.7)
_ABOVE_BREATHING_HZ = 1.5
_FAST_IN_PEERS = 0.4
_BREATHING = "breathing"
_MARKER = "a marker or a slow reading, which holds its value"
_OVER_THE_EYES = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")


def assign_types(signals: Signals, *, fmri: bool) -> None:
    """Give a type to each channel that has none, or whose label contradicts the one it has."""
    labels = [channel.label for channel in signals.channels]
    guesses = ["region"] * len(labels) if fmri else guess_types(labels)
    overruled = []
    for channel, guess in zip(signals.channels, guesses, strict=True):
        # Converters call every channel by the recording's own kind unless they are told otherwise.
        is_default = channel.type == "eeg" or (
            channel.type in ("seeg", "ecog", "dbs") and _UNAMBIGUOUS_SENSOR.search(channel.label)
        )
        if is_default and guess in _SENSORS:
            overruled.append(channel.label)
            channel.type = guess
        channel.type = channel.type or guess
    used = {channel.label for channel in signals.channels if channel.type == "eeg"}
    if doubtful := [label for label in _regions_named_like_sensors(labels) if label in used]:
        signals.notes.append(
            f"Among other regions, {listing(doubtful)} were taken for regions too. List any that "
            "are sensors in `channels.exclude`."
        )
    if overruled:
        signals.notes.append(
            f"The sidecar calls {listing(overruled)} brain signals, but their labels were believed."
        )


def guess_types(labels: Sequence[str]) -> list[str]:
    """Tell EEG from other sensors by label. Beside known electrodes, odd labels are "unknown"."""
    names = [clean_name(label) for label in labels]
    numbers = numbers_by_series(names)
    eyes = _numbered_eyes(names)
    if sum(map(has_eeg_label, labels)) >= 2:
        eyes |= {n for n in names if _AROUND_EYES.fullmatch(n) and not _is_contact(n, numbers)}
    types = [
        "eog" if name in eyes else _sensor_type(label, name, numbers)
        for label, name in zip(labels, names, strict=True)
    ]
    if _are_regions(labels):
        regions = _regions_named_like_sensors(labels)
        return [
            "eeg" if label in regions else kind or "eeg"
            for label, kind in zip(labels, types, strict=True)
        ]
    n_known = types.count("eeg")
    arrays = _arrays(names, numbers, n_known)
    return [
        kind or ("unknown" if n_known >= 2 and _letters(name) not in arrays else "eeg")
        for kind, name in zip(types, names, strict=True)
    ]


def _are_regions(labels: Sequence[str]) -> bool:
    """Tell whether labels name parts of the brain, rather than electrodes or contacts."""
    numbered = numbered_contacts(tuple(labels))
    words = [label.lower() for at, label in enumerate(labels) if at not in numbered]
    n_anatomical = sum(bool(_ANATOMY.search(word)) for word in words)
    n_doubtful = sum(bool(_ALSO_REGIONS.search(word)) for word in words)
    # A1 and M1 are also the auditory and the motor cortex.
    n_electrodes = sum(has_eeg_label(word) and not is_ear(word) for word in words)
    is_sleep_study = any(word.startswith("eeg") for word in words)
    is_mostly = 3 * (n_anatomical + n_doubtful) >= len(labels)
    return n_anatomical > n_electrodes and is_mostly and not is_sleep_study


def _regions_named_like_sensors(labels: Sequence[str]) -> list[str]:
    if not _are_regions(labels):
        return []
    words = {label: label.lower() for label in labels if _sensor_in(label.lower())}
    both = [label for label, word in words.items() if not _sensor_in(_ALSO_REGIONS.sub("", word))]
    # Where there are other sensors, a bare Temp or ACC is likely to be one more.
    return both if len(both) == len(words) else [b for b in both if _ANATOMY.search(words[b])]


def _sensor_in(text: str) -> str | None:
    return next((kind for kind, pattern in _SENSOR_PATTERNS.items() if pattern.search(text)), None)


def has_eeg_label(label: str) -> bool:
    """Tell whether a label begins with the name of an electrode of the 10-05 system."""
    return bool(electrode(re.split(r"[-_:/ ]", clean_name(label))[0]))


def is_odd_label(label: str) -> bool:
    """Tell whether a label neither says EEG, nor names an electrode, nor has a number."""
    is_known = has_eeg_label(label) or is_usual_reference(label)
    return not ("EEG" in label.upper() or is_known or series_of(clean_name(label)))


def _letters(name: str) -> str | None:
    series = series_of(name)
    return series[0] if series else None


def _numbered_eyes(names: list[str]) -> set[str]:
    """E1 and E2 are the eyes in a sleep montage, but electrodes in a geodesic net or on a shaft."""
    numbers = {name: set(map(int, _E_NUMBER.findall(name))) for name in names}
    present = set[int]().union(*numbers.values())
    if len(present) > 2 or max(present, default=0) > SHORTEST_SERIES:
        return set()
    return {name for name, in_name in numbers.items() if in_name & {1, 2}}


def _is_contact(name: str, numbers: dict[str, set[int]]) -> bool:
    return len(numbers.get(_letters(name) or "?", ())) >= SHORTEST_SERIES


def _sensor_type(label: str, name: str, numbers: dict[str, set[int]]) -> str | None:
    telling = _without_place(name) if _is_contact(name, numbers) else name
    if kind := _sensor_in(telling.lower()):
        track = _DEVICE.sub("", name).strip()
        is_eeg = _EEG_TRACK.fullmatch(track) or (name[:3].lower() == "bis" and has_eeg_label(track))
        return "eeg" if kind == "misc" and is_eeg else kind
    if telling != name:
        return None
    if has_eeg_label(label) or label.upper().startswith("EEG"):
        return "eeg"
    # Chained BioSemi boxes put their number first, which hides the series of a spare input.
    return "unknown" if re.fullmatch(r"\d-(EXG|Erg)\d", name) else None


def _without_place(name: str) -> str:
    """Take out of a shaft's name the words that also name sensors, as in L_ACC3 or R-Temp2."""
    places = _ALSO_SHAFTS.findall(_letters(name) or "")
    rest = _ALSO_SHAFTS.sub(lambda word: "" if word[0].upper() in places else word[0], name)
    # CQ_F3 to CQ_F8 are readings about electrodes.
    return name if has_eeg_label(rest.strip("-_. ")) else rest


def _arrays(names: list[str], numbers: dict[str, set[int]], n_known: int) -> set[str]:
    """The letters of the numbered series, such as B1 to B32."""
    long = {letters for letters, series in numbers.items() if len(series) >= SHORTEST_SERIES}
    # Names such as 23, or 2LA, are a headbox's spare inputs unless they make up most of the cap.
    if sum(_letters(name) == "" for name in set(names)) <= max(n_known, 2 * SHORTEST_SERIES):
        long.discard("")
    return {letters for letters in long if not _SPARE_INPUTS.fullmatch(letters)}


def unlike_eeg(signals: Signals, doubtful: Sequence[int], peers: Sequence[int]) -> dict[int, str]:
    """Describe each doubtful channel that looks unlike EEG in all three excerpts of its signal.

    ``peers`` are all channels taken for EEG at the same rate. Eye and muscle signals are too like
    EEG to be told this way.
    """
    if not doubtful:
        return {}
    sfreq = signals.channels[doubtful[0]].sfreq
    n_samples = round(signals.duration * sfreq)
    length = min(round(_EXCERPT_SECONDS * sfreq), _MOST_VALUES // len(doubtful), n_samples)
    if length < _FEWEST_SAMPLES:
        return {}
    verdicts: dict[int, set[str]] = {at: set() for at in doubtful}
    for start in sorted({(n_samples - length) * sixths // 6 for sixths in (1, 3, 5)}):
        # One excerpt like EEG clears a channel, so most recordings are read only once.
        suspects = [at for at in doubtful if "" not in verdicts[at]]
        kinds = {
            at: _classify_waveform(row, sfreq)
            for at, row in _changing_rows(signals, suspects, start, length).items()
        }
        if _BREATHING in kinds.values():
            # Under deep anaesthesia EEG is as slow as breathing, but then all of it is slow.
            others = [at for at in peers if not kinds.get(at)]
            some = _changing_rows(signals, others[:: len(others) // 16 + 1], start, length).values()
            if (
                not some
                or np.median([_power_shares(row, sfreq)[1] for row in some]) < _FAST_IN_PEERS
            ):
                kinds = {at: "" if what == _BREATHING else what for at, what in kinds.items()}
        for at, what in kinds.items():
            verdicts[at].add(what)
    return {at: min(kinds) for at, kinds in verdicts.items() if kinds and "" not in kinds}


def _changing_rows(
    signals: Signals, picks: list[int], start: int, length: int
) -> dict[int, Floats]:
    """The finite samples of those channels that change within an excerpt."""
    block = signals.fetch(picks, start, start + length) if picks else np.empty((0, 0))
    rows = {at: row[np.abs(row) < 1e100] for at, row in zip(picks, block, strict=True)}
    return {at: row for at, row in rows.items() if len(row) >= _FEWEST_SAMPLES and np.ptp(row) > 0}


def _classify_waveform(row: Floats, sfreq: float) -> str:
    steps = np.diff(row)
    moves = steps != 0
    n_moves, n_rises = int(moves.sum()), int((steps > 0).sum())
    # A live channel that is flat for a while still moves at every sample for the rest.
    in_a_row = (moves[2:] & moves[1:-1] & moves[:-2]).sum()
    if n_moves < 0.2 * len(steps) and in_a_row <= 0.1 * n_moves and len(np.unique(steps)) < 64:
        return _MARKER
    usual = np.median(steps)
    is_steady = usual != 0 and (np.abs(steps - usual) <= 1e-3 * abs(usual)).mean() > 0.7
    if is_steady or max(n_rises, n_moves - n_rises) > 0.98 * n_moves:
        return "a counter or a clock"
    if len(np.unique(row)) <= 3:
        return _MARKER
    if len(row) < _EXCERPT_SECONDS / 2 * sfreq:
        return ""
    within, above = _power_shares(row, sfreq)
    return _BREATHING if within > 0.85 and above < 0.02 else ""


def _power_shares(row: Floats, sfreq: float) -> tuple[float, float]:
    """The shares of power in the band of breathing, and well above it. Drift lies below it."""
    row = row - np.linspace(row[0], row[-1], len(row))
    power = np.abs(np.fft.rfft((row - row.mean()) * np.hanning(len(row)))) ** 2
    power /= power.sum() or 1.0
    freqs = np.fft.rfftfreq(len(row), 1 / sfreq)
    within = (freqs >= _BREATHING_HZ[0]) & (freqs <= _BREATHING_HZ[1])
    return power[within].sum(), power[freqs > _ABOVE_BREATHING_HZ].sum()


def is_over_the_eyes(name: str) -> bool:
    """Tell whether a channel is a frontopolar electrode against an ear or a common reference.

    Against another scalp electrode, K-complexes are as large as blinks.
    """
    active, reference = split_derivation(name)
    return active in _OVER_THE_EYES and (not reference or is_ear(reference))


def find_eyes(signals: Signals, names: Sequence[str], sfreq: float) -> Eyes | None:
    numbered = numbered_contacts(tuple(channel.label for channel in signals.channels))
    picks = [
        at
        for at, channel in enumerate(signals.channels)
        if channel.sfreq == sfreq
        and not channel.bad
        and (channel.type == "eog" or (is_over_the_eyes(names[at]) and at not in numbered))
    ]
    return Eyes(tuple(names[at] for at in picks), partial(signals.fetch, picks)) if picks else None
