"""Choose the usable channels of a file."""

from collections import Counter
from fnmatch import fnmatchcase
from functools import cache, cached_property, partial

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.channels import names as naming
from dyncomplex.io.channels.names import channel_index, matching_channels
from dyncomplex.io.channels.types import SENSOR_TYPES, has_eeg_label, is_odd_label, unlike_eeg
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.options import ChannelOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals

MODALITIES = {"eeg": ("eeg", "csd"), "ieeg": ("seeg", "ecog", "dbs"), "meg": ("mag", "grad")}
_BRAIN_TYPES = {**MODALITIES, "region": ("region",)}
_DESCRIPTIONS = {
    "eog": "an eye channel (EOG)",
    "ecg": "a heart channel (ECG)",
    "emg": "a muscle channel (EMG)",
    "resp": "a breathing channel",
    "stim": "a marker channel",
    "time": "a time or index column",
    "marker": "a column of markers or text",
    "confound": "a confound",
    "misc": "not a brain signal",
    "unknown": "not recognised as EEG; name it in `channels.include` to use it",
}


def _is_dead(signals: Signals, at: int) -> bool:
    """Tell whether a channel never changes. A live one shows it within its first samples."""
    n_samples = round(signals.duration * signals.channels[at].sfreq)
    seen: set[float] = set()
    start, size = 0, 256
    while start < n_samples and len(seen) < 2:
        block = signals.fetch([at], start, min(start + size, n_samples))
        if (finite := block[np.isfinite(block)]).size:
            seen |= {finite.min(), finite.max()}
        start, size = start + size, min(8 * size, 2**18)
    return len(seen) < 2


def _first_samples(signals: Signals, at: int) -> Floats:
    n_samples = round(signals.duration * signals.channels[at].sfreq)
    return signals.fetch([at], 0, min(n_samples, 4096))[0]


class Selector:
    """Applies the user's channel options to the typed channels of one file."""

    def __init__(
        self, signals: Signals, options: ChannelOptions, named_in: str = "channels.include"
    ) -> None:
        self.channels, self.options, self.named_in = signals.channels, options, named_in
        self._signals = signals
        self.is_dead = cache(partial(_is_dead, signals))
        self.labels = [channel.label for channel in self.channels]
        self.types = self._wanted_types()
        scalp = not self.types & {"region", *MODALITIES["ieeg"]}
        self.names = naming.clean_names(self.labels, scalp=scalp)
        self.left_out: dict[str, str] = {}
        self.notes: list[str] = []
        self.excluded = {at for name in options.exclude for at in self._matching_excluded(name)}

    def choose(self, reference: list[int]) -> dict[str, int]:
        """Return the usable channels by name. Those of the ``reference`` count only if included."""
        return self._named() if self.options.include else self._by_type(reference)

    def _wanted_types(self) -> set[str]:
        """The types that the user named, or else those of the commonest kind of brain signal."""
        if self.options.types:
            return {kind for name in self.options.types for kind in MODALITIES.get(name, (name,))}
        counts = Counter(channel.type for channel in self.channels)
        return set(max(_BRAIN_TYPES.values(), key=lambda kinds: sum(counts[k] for k in kinds)))

    def _matching_excluded(self, pattern: str) -> list[int]:
        matches = matching_channels(pattern, self.labels, self.names) or [
            at
            for at, spellings in enumerate(zip(self.labels, self.names, strict=True))
            if any(fnmatchcase(name.casefold(), pattern.casefold()) for name in spellings)
        ]
        if not matches:
            self.notes.append(
                f"No channel matches {pattern!r} in `channels.exclude`."
                + did_you_mean(pattern, self.names)
            )
        return matches

    def find(self, wanted: str, key: str) -> int:
        at = channel_index(wanted, self.labels, self.names, key)
        if naming.clean_name(self.names[at]).casefold() != naming.clean_name(wanted).casefold():
            self.notes.append(f"{wanted!r} was taken to mean {self.labels[at]!r}.")
        return at

    @cached_property
    def _unlike_eeg(self) -> dict[int, str]:
        """The channels that are not named for an electrode, and whose signal is unlike EEG."""
        eeg = [at for at, c in enumerate(self.channels) if c.type == "eeg" and not c.bad]
        rate = self._usual_rate(eeg)
        peers = [at for at in eeg if self.channels[at].sfreq == rate]
        doubtful = [at for at in peers if not has_eeg_label(self.labels[at])]
        unlike = unlike_eeg(self._signals, doubtful, peers)
        # Where most channels are so, that is the nature of the data, as with spikes or models.
        return unlike if len(peers) - len(unlike) >= max(len(unlike), 2) else {}

    def is_bad(self, at: int) -> bool:
        return self.channels[at].bad and not self.options.keep_bad

    def _fault(self, at: int) -> str:
        return dict(self.options.faulty).get(self.names[at], "")

    def keeps(self, name: str, *members: int) -> bool:
        """Tell whether an output channel is usable, and record why not if the file says so."""
        if any(map(self.is_bad, members)):
            self.left_out[name] = "marked bad; `channels.keep_bad` keeps it"
            return False
        if not self.excluded.isdisjoint(members):
            return False
        # Without a reference, screening knows a channel by the user's spelling.
        if fault := max(dict(self.options.faulty).get(name, ""), *map(self._fault, members)):
            self.left_out[name] = fault
            return False
        # Once a reference is subtracted, a dead channel can no longer be told from a live one.
        dead = [at for at in members if self.options.reference and self.is_dead(at)]
        if dead and not (len(members) == 2 and dead == [self.stored_reference]):
            whose = "" if len(members) == 1 else f", at its electrode {self.names[dead[0]]}"
            self.left_out[name] = f"flat or missing throughout{whose}"
            return False
        return True

    @cached_property
    def stored_reference(self) -> int | None:
        """The electrode that the file was recorded against, if it is stored as zeros."""
        numbered = naming.numbered_contacts(tuple(self.labels))
        usual = [
            at
            for at, name in enumerate(self.names)
            if naming.is_usual_reference(name) and not (name[0] in "AM" and at in numbered)
        ]
        dead = [at for at in usual if self.is_dead(at)]
        live = [at for at in self.good_among(self.types) if at not in dead]
        if len(dead) != 1 or not live:
            return None
        # An electrode that is stuck at its amplifier's limit is flat too, but far from zero.
        level, signal = (_first_samples(self._signals, at) for at in (dead[0], live[0]))
        return dead[0] if abs(level[0]) <= np.ptp(np.nan_to_num(signal)) / 10 else None

    def _named(self) -> dict[str, int]:
        chosen = {name: self.find(name, self.named_in) for name in self.options.include or ()}
        for at, count in Counter(chosen.values()).items():
            if count > 1:
                twins = listing(name for name, index in chosen.items() if index == at)
                raise Refusal(f"{twins} are the same channel. Keep one in `{self.named_in}`.")
        return {name: at for name, at in chosen.items() if self.keeps(name, at)}

    def _by_type(self, reference: list[int]) -> dict[str, int]:
        chosen = {}
        for at, (name, channel) in enumerate(zip(self.names, self.channels, strict=True)):
            if channel.type not in self.types:
                other = f"of type {channel.type}; add that to `channels.types` to use it"
                self.left_out[name] = _DESCRIPTIONS.get(str(channel.type), other)
            elif at in reference:
                self.left_out[name] = "the reference"
            elif at in self._unlike_eeg:
                remedy = "name it in `channels.include` to use it"
                self.left_out[name] = f"by its signal {self._unlike_eeg[at]}; {remedy}"
            elif self.keeps(name, at):
                chosen[name] = at
        rate = self._usual_rate(list(chosen.values()))
        for name, at in chosen.items():
            if (other_rate := self.channels[at].sfreq) != rate:
                self.left_out[name] = f"sampled at {other_rate:g} Hz, the others at {rate:g} Hz"
        chosen = {name: at for name, at in chosen.items() if name not in self.left_out}
        self._note_unrecognised(chosen)
        return chosen

    def _note_unrecognised(self, chosen: dict[str, int]) -> None:
        """A file with other sensors may hold more of them, under labels that are not known."""
        if "eeg" not in self.types or not any(c.type in SENSOR_TYPES for c in self.channels):
            return
        if odd := [name for name, at in chosen.items() if is_odd_label(self.labels[at])]:
            self.notes.append(
                f"{listing(odd)} were taken for brain signals, though their labels do not say so. "
                "List any that are not in `channels.exclude`."
            )

    def _usual_rate(self, indices: list[int]) -> float:
        counts = Counter(self.channels[at].sfreq for at in indices)
        return max(counts, key=lambda rate: (counts[rate], rate), default=0.0)

    def good_among(self, types: set[str]) -> list[int]:
        good = [
            at
            for at, channel in enumerate(self.channels)
            if channel.type in types and not self.is_bad(at) and at not in self.excluded
        ]
        good = [at for at in good if at not in self._unlike_eeg and not self._fault(at)]
        rate = self._usual_rate(good)
        return [at for at in good if self.channels[at].sfreq == rate and not self.is_dead(at)]
