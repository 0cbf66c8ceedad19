"""BrainVision. MNE reads the header and markers; the fields that it ignores are honoured here."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.formats.arrays import trial_reader
from dyncomplex.io.formats.mne_objects import from_raw
from dyncomplex.io.limits import MAX_TABLE_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Signals
from dyncomplex.io.tabular.text import read_text
from dyncomplex.io.timeline import trial_breaks

_NEW_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,\n]*, *(\d+)(?:,[^,\n]*,[^,\n]*,(\d{20}))?", re.M)
# In [Coordinates], a radius of 0 means that the position is unknown.
_UNPLACED = re.compile(r"^Ch(\d+) *= *0+(?:\.0*)? *, *-?[\d.]+ *, *-?[\d.]+ *$", re.M | re.I)
_NUMBER_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


@dataclass(frozen=True)
class _Samples:
    """Where the numbers of a binary file lie."""

    path: Path
    dtype: np.dtype[Any]
    offset: int
    n_channels: int
    n_times: int
    multiplexed: bool

    def read(self, picks: Sequence[int], start: int, stop: int) -> Floats:
        shape = (self.n_channels, self.n_times)
        order: Any = "F" if self.multiplexed else "C"
        stored = np.memmap(self.path, self.dtype, "r", self.offset, shape, order)
        with np.errstate(invalid="ignore"):
            return np.array(stored[list(picks), start:stop], np.float64, order="C")


def sibling(path: Path, suffix: str) -> Path | None:
    """Find the file with the same stem and another extension, in either case."""
    candidates = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _entry(header: str, key: str) -> str:
    match = re.search(rf"^{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return match[1].strip() if match else ""


def _find_part(path: Path, named: str, suffix: str, notes: list[str]) -> Path:
    """Find a file that the header names. Renaming the three files leaves it naming the old ones."""
    given = path.parent / named.replace("$b", path.stem)
    namesake = sibling(path, suffix) or sibling(path, given.suffix.lower())
    if given.is_file() and (namesake is None or namesake.samefile(given)):
        return given
    if namesake is None:
        raise Refusal(f"its part {shorten(named)!r} is missing. Put it beside the header.")
    notes.append(f"The header names {named!r}; {namesake.name}, which shares its name, was read.")
    return namesake


def open_brainvision(path: Path, options: ReadOptions) -> Signals:
    """Open the recording that a header describes."""
    header = _read_part(path)
    notes: list[str] = []
    if not _entry(header, "DataFile"):
        raise Refusal("it names no data file. Check that it is a BrainVision header.")
    if _entry(header, "DataType").upper() not in ("", "TIMEDOMAIN"):
        raise Refusal(
            f"its DataType is {shorten(_entry(header, 'DataType'))}, not a signal in time. "
            "Export it before the transform."
        )
    data = _find_part(path, _entry(header, "DataFile"), ".eeg", notes)
    named = _entry(header, "MarkerFile")
    markers = _find_part(path, named, ".vmrk", notes) if named else None
    samples = _find_samples(header, data, options, notes)
    text = _read_text_samples(header, data)
    raw = _read_through_copy(header if text is None else _as_binary(header), data, markers)
    signals = from_raw(raw)
    signals.marks = [mark._replace(text=unquote(mark.text)) for mark in signals.marks]
    for number in _UNPLACED.findall(header.partition("[Coordinates]")[2]):
        signals.channels[int(number) - 1].position = None
    gains = np.array([[channel["cal"] * channel["range"]] for channel in raw.info["chs"]])
    if _entry(header, "DataFormat") == "ASCII":
        n_times = raw.n_times if text is None else text.shape[1]
        _check_length(n_times, _count(header, "DataPoints"), data, options, notes)
        signals.duration = n_times / signals.channels[0].sfreq
    if text is not None:
        signals.fetch = trial_reader((text * gains)[np.newaxis])
    if samples:
        signals.fetch = lambda picks, start, stop: (
            samples.read(picks, start, stop) * gains[[*picks]]
        )
        signals.duration = samples.n_times / signals.channels[0].sfreq
    _split(header, _read_part(markers) if markers else "", signals)
    if _entry(header, "Averaged").upper() == "YES":
        notes.append("It is an average over segments, not ongoing activity.")
    signals.files += filter(None, [data, markers])
    signals.notes += notes
    return signals


def _read_text_samples(header: str, data: Path) -> Floats | None:
    """Read samples stored as text, unless MNE can: it needs one sample a line, and no more."""
    if _entry(header, "DataFormat") != "ASCII":
        return None
    multiplexed = _entry(header, "DataOrientation") == "MULTIPLEXED"
    if multiplexed and not _count(header, "SkipColumns"):
        return None
    n_channels, n_skipped = _count(header, "NumberOfChannels"), _count(header, "SkipColumns")
    text = read_text(data, limit_bytes=MAX_TABLE_BYTES)[0].replace(",", ".")
    lines = text.splitlines()[_count(header, "SkipLines") :]
    cells = (line.split()[n_skipped:] for line in lines if line.strip())
    try:
        rows = np.array([np.array(row, float) for row in cells], ndmin=2)
    except ValueError:
        rows = np.empty((0, 0))
    samples = rows.T if multiplexed else rows
    if len(samples) != n_channels:
        raise Refusal(
            f"{data.name} does not hold {n_channels} channels of equal length, laid out as its "
            "header says. Copy it again, or export it in binary format."
        )
    return samples


def _as_binary(header: str) -> str:
    """Let MNE read the channels and markers of a text file whose samples it would refuse."""
    header = re.sub(r"(?im)^DataFormat *=.*$", "DataFormat=BINARY", header)
    header = re.sub(r"(?im)^DataOrientation *=.*$", "DataOrientation=MULTIPLEXED", header)
    return re.sub(r"(?im)^\[ASCII Infos\]", "[Binary Infos]\nBinaryFormat=INT_16", header)


def _read_through_copy(header: str, data: Path, markers: Path | None) -> Any:
    """Hand MNE a corrected header: it insists on lower-case extensions and the stated names."""
    import mne

    header = re.sub(r"(?im)^MarkerFile *= *\S.*$", "MarkerFile=copy.vmrk", header)
    # MNE calls an electrode without a position "misc". It gets one here, and loses it afterwards.
    before, title, coordinates = header.partition("[Coordinates]")
    header = before + title + _UNPLACED.sub(r"Ch\1=1,0,0", coordinates)
    header = re.sub(r"(?im)^Codepage *=.*$", "Codepage=UTF-8", header)
    # MNE does not know unsigned integers, and is not asked for the samples.
    header = re.sub(r"(?im)^BinaryFormat *= *UINT_16", "BinaryFormat=INT_16", header)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.vhdr")
        copy.write_text(header, encoding="utf-8")
        if markers:
            text = re.sub(r"(?im)^Codepage *=.*$", "Codepage=UTF-8", _read_part(markers))
            # MNE opens this file in the locale's encoding, so it must be ASCII.
            text = re.sub(r"%|[^\0-\x7f]", lambda char: quote(char[0]), text)
            copy.with_suffix(".vmrk").write_text(text, encoding="ascii")
        return mne.io.read_raw_brainvision(copy, overrides={"data_fname": str(data.absolute())})


def _read_part(path: Path) -> str:
    # Windows-1252, the fallback, is the format's own default and needs no note.
    return read_text(path)[0]


def _find_samples(
    header: str, data: Path, options: ReadOptions, notes: list[str]
) -> _Samples | None:
    """Lay out a binary file, and check its size."""
    code = _NUMBER_TYPES.get(_entry(header, "BinaryFormat"))
    if code is None or _entry(header, "DataFormat") != "BINARY":
        return None
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        if _count(header, key):
            raise Refusal(f"its {key} is not supported. Export it again from Analyzer.")
    offset, n_channels = _count(header, "DataOffset"), _count(header, "NumberOfChannels")
    size = data.stat().st_size - offset - _count(header, "TrailerSize")
    present, spare = divmod(max(size, 0), int(code[1]) * n_channels)
    stated = _count(header, "DataPoints")
    # Stored channel after channel, a short file would put samples in the wrong channels.
    multiplexed = _entry(header, "DataOrientation") == "MULTIPLEXED"
    if not multiplexed and 0 < stated <= present:
        used = stated * int(code[1]) * n_channels
        if not np.fromfile(data, np.uint8, min(size - used, 2**20), offset=offset + used).any():
            present, spare = stated, 0  # The rest is padding.
        elif present > stated:
            notes.append("If DataPoints is right, channels are out of step. Export it again.")
    if not multiplexed and (spare or present < (stated or 1)):
        raise Refusal(f"{data.name} is cut short. Copy it again.")
    _check_length(present, max(stated, present + 1) if spare else stated, data, options, notes)
    is_big = _entry(header, "UseBigEndianOrder").upper() == "YES"
    if is_big and code == "f4":
        is_big = _has_big_floats(data, offset)
    return _Samples(data, np.dtype("<>"[is_big] + code), offset, n_channels, present, multiplexed)


def _check_length(
    present: int, stated: int, data: Path, options: ReadOptions, notes: list[str]
) -> None:
    if present < (stated or 1):
        if not (options.allow_truncated and present):
            raise Refusal(
                f"{data.name} is cut short. Copy it again, or set `allow_truncated = true` to use "
                "what is there."
            )
        notes.append(f"{data.name} is cut short; the {present} samples present were read.")
    elif present > stated > 0:
        notes.append(f"Its header states {stated} samples; the {present} present were read.")


def _count(header: str, key: str) -> int:
    return int(_entry(header, key) or 0)


def _has_big_floats(data: Path, offset: int) -> bool:
    """Tell the byte order of floats from the data, in which the exponent's byte varies least.

    Programs differ on whether UseBigEndianOrder applies to floats.
    """
    content = np.fromfile(data, np.uint8, 2**20, offset=offset)
    first, last = (np.unique(content[at::4] & 0x7F, return_counts=True)[1] for at in (0, 3))
    return bool(len(last) == 1 or 1 < len(first) < len(last))


def _split(header: str, markers: str, signals: Signals) -> None:
    """Break at each segment, whose marker may give the real time at which it began."""
    sfreq = signals.channels[0].sfreq
    segments = [
        ((int(at) - 1) / sfreq, _time(stamp)) for at, stamp in _NEW_SEGMENT.findall(markers)
    ]
    stamped = [(stored, time) for stored, time in segments if time]
    # A later segment's time says nothing of the first, since the pause between them is unknown.
    if stamped:
        signals.start = stamped[0][1] if stamped[0][0] < 1 else None
    paused = 0.0
    for stored, time in segments:
        if time:
            elapsed = (time - stamped[0][1]).total_seconds()
            paused = max(paused, elapsed - (stored - stamped[0][0]))
        if stored > 0:
            signals.breaks.append(Break(stored, stored + paused))
    if _entry(header, "SegmentationType").upper() in ("MARKERBASED", "FIXTIME"):
        signals.has_trials = True
        if not signals.breaks and (length := _count(header, "SegmentDataPoints")) > 1:
            n_trials = -(-round(signals.duration * sfreq) // length)
            signals.breaks = trial_breaks([length] * n_trials, sfreq)


def _time(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d%H%M%S%f")
    except ValueError:
        return None
