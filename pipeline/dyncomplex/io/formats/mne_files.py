"""The formats that are read through MNE, with the checks that MNE does not make."""

import gzip
import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.io.failures import Refusal, captured_log, shorten, warnings_as_notes
from dyncomplex.io.formats import eeglab
from dyncomplex.io.formats.array_files import hdf5_mat_reader, mat_variables
from dyncomplex.io.formats.brainvision import open_brainvision, sibling
from dyncomplex.io.formats.mne_objects import from_epochs, from_raw
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Mark, Signals

FIF = (".fif", ".fif.gz")
FOLDERS = (".ds", ".mff", ".mefd")
THROUGH_MNE = (
    *(*FIF, ".vhdr", ".ahdr", ".set", ".gdf", ".cnt", ".sqd", ".con", ".cdt", ".dap"),
    *(".nedf", ".nxe", ".lay", ".ns3", ".snirf", *FOLDERS),
)
# MNE reads these too, but they are too common a name for a folder's files to be judged by.
_ALSO_THROUGH_MNE = (".eeg", ".hdr", ".bin", ".data", ".dat", ".rs3", ".cef", ".dpa")
_CURRY = (".cdt", ".dap", ".rs3", ".cef", ".dpa")
_GDF_NEW_SEGMENT = "32766"
# These concern MNE's own conventions, or matters that are handled here. If MNE rewords one, it
# only becomes a needless note.
_IRRELEVANT = (
    r".*(naming conventions|'boundary' events|(high|low)pass filter|software filter|head radius"
    r"|No coordinate information|Not setting position|Fiducial point|expanding outside"
    r"|Data will be preloaded|No info on DataPoints)"
)
_CNT_HEADER_BYTES, _CNT_CHANNEL_BYTES = 900, 75
_LARGE_CNT_BYTES = 2e9  # Past this, the header's position of the events overflows.

# The kinds of tag by which a FIF file begins, and names the file in which it goes on.
_FILE_ID, _REF_ROLE, _REF_NUMBER, _REF_NAME = 100, 115, 117, 118
_NEXT_FILE = struct.pack(">i", 2)


def open_with_mne(path: Path, kind: str, options: ReadOptions) -> Signals:
    """Open a file of extension ``kind``, lazily where MNE can."""
    header = sibling(path, ".vhdr")
    if kind in (".eeg", ".vmrk", ".dat", ".fdt") and (main := header or sibling(path, ".set")):
        raise Refusal(f"it is only part of a recording. Give {main.name} as `path`.")
    with _quiet_mne():
        if kind == ".vhdr":
            return open_brainvision(path, options)
        notes: list[str] = []
        later = list(later_parts(path)) if kind in FIF else []
        instance = read_cnt(path, notes) if kind == ".cnt" else _open_instance(path, kind)
        if not hasattr(instance, "first_samp"):
            signals = from_epochs(instance)
            signals.files += filter(None, [sibling(path, ".fdt"), *later])
            if kind == ".set" and (fields := _eeglab_fields(path)):
                eeglab.apply_trial_fields(fields, signals)
            return signals
        boundaries = _unclipped_boundaries(path, instance) if kind == ".set" else None
        signals = from_raw(instance, boundaries)
        _check_complete(signals, instance.n_times)
    parts = [Path(name) for name in instance.filenames if name]
    signals.notes += notes
    n_bytes = 4 * len(instance.ch_names) * instance.n_times
    signals.notes += [
        f"{part.name} holds more than its .set file says, and only its start was read. Check that "
        "they belong together."
        for part in parts
        if kind == ".set" and part.suffix.lower() == ".fdt" and part.stat().st_size > n_bytes
    ]
    if kind == ".mff":
        signals.fetch = partial(_fetch_quietly, signals.fetch)
    if kind == ".gdf":
        signals.marks = [
            mark._replace(text="New Segment") if mark.text == _GDF_NEW_SEGMENT else mark
            for mark in signals.marks
        ]
    signals.files += parts
    signals.files += _other_parts(path, kind)
    return signals


@contextmanager
def _quiet_mne() -> Iterator[None]:
    """Let MNE raise its warnings, which become notes, but print nothing."""
    import mne

    # mffpy prints its remarks.
    with captured_log("mne"), mne.use_log_level("warning"), redirect_stdout(io.StringIO()):
        warnings.filterwarnings("ignore", _IRRELEVANT)
        yield


def _fetch_quietly(fetch: Callable[..., Floats], *where: Any) -> Floats:
    """mffpy prints a remark at every read. The lock on warnings also guards the standard output."""
    with warnings_as_notes(), _quiet_mne():
        return fetch(*where)


def _open_instance(path: Path, kind: str) -> Any:
    import mne

    content = mne.what(path) if kind in FIF else "unknown"
    if content == "epochs":
        return mne.read_epochs(path, proj=False)
    # MNE calls a file evoked if it has a header and is unreadable as raw, as when it is shielded.
    if content == "ica" or (content == "evoked" and mne.read_evokeds(path, verbose="error")):
        raise Refusal(f"it holds MNE's {content!r}, not a recording. Give the raw or epochs file.")
    if kind == ".set":
        return _open_eeglab(path)
    if kind == ".mff":
        import_extra("mffpy", "formats", f"Reading {path.name}")
    if kind in _CURRY or (kind == ".dat" and sibling(path, ".dap")):
        import_extra("curryreader", "formats", f"Reading {path.name}")
        return mne.io.read_raw_curry(path)
    try:
        return mne.io.read_raw(path)
    except ValueError as error:
        if "Internal Active Shielding" in str(error):
            raise Refusal(
                "it was recorded with active shielding (MaxShield), which distorts the MEG. Run "
                "MaxFilter or `mne.preprocessing.maxwell_filter` on it first."
            ) from None
        if kind in (*THROUGH_MNE, *_ALSO_THROUGH_MNE):
            raise
        raise Refusal(
            f"the extension {shorten(kind)!r} is not that of a supported format. Export it as "
            "EDF, BDF, FIF, BrainVision, EEGLAB, XDF, NIfTI, CSV, xlsx, NPY, MAT or netCDF."
        ) from None


def _open_eeglab(path: Path) -> Any:
    import mne

    hdf5_mat_reader(path)  # Names the missing extra before MNE fails without it.
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # It holds trials.
        return mne.read_epochs_eeglab(path)


def _unclipped_boundaries(path: Path, raw: Any) -> list[Mark] | None:
    """MNE clips events to the samples, but a boundary lasts as long as what was cut out."""
    events = raw.annotations
    marks, last = map(Mark, events.onset, events.duration, events.description), raw.times[-1]
    if not any(eeglab.is_boundary(m) and m.onset + m.duration >= last for m in marks):
        return None
    return eeglab.boundaries_in(_eeglab_fields(path), raw.info["sfreq"])


def _eeglab_fields(path: Path) -> dict[str, Any]:
    """Read an EEGLAB struct, since MNE drops the boundaries and rejection marks of epochs."""
    try:
        variables = mat_variables(path)
    except Refusal:  # Too large to be held twice.
        return {}
    return {name.removeprefix("EEG."): value for name, value in variables.items()}


def _check_complete(signals: Signals, n_samples: int) -> None:
    """Read the last sample now, rather than fail on it hours into a run."""
    try:
        signals.fetch([0], n_samples - 1, n_samples)
    except (RuntimeError, ValueError, EOFError):
        raise Refusal("its samples end before its header says. Copy it again.") from None


def _other_parts(path: Path, kind: str) -> list[Path]:
    """List the files beside or inside ``path`` that its reader may have consulted."""
    if path.is_dir():
        return sorted(part for part in path.rglob("*") if part.is_file())
    if kind in (*FIF, ".set", ".gdf"):
        return []
    beside = path.parent.iterdir()
    return sorted(p for p in beside if p.name.startswith(f"{path.stem}.") and p.is_file())


def read_cnt(path: Path, notes: list[str]) -> Any:
    """Return MNE's Raw of a Neuroscan file, or of an ANT file, which has the same extension."""
    import mne

    with path.open("rb") as file:
        header = file.read(_CNT_HEADER_BYTES)
    if header.startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    (n_channels,) = struct.unpack_from("<H", header, 370)
    (n_samples,) = struct.unpack_from("<i", header, 864)
    (events_at,) = struct.unpack_from("<i", header, 886)
    start, size = _CNT_HEADER_BYTES + _CNT_CHANNEL_BYTES * n_channels, path.stat().st_size
    is_large = size >= _LARGE_CNT_BYTES
    if is_large and n_samples <= 0:
        raise Refusal("it is over 2 GB, and its header does not count its samples. Export as EDF.")
    if not is_large and not start < events_at <= size:
        raise Refusal("it is cut short, or is not a Neuroscan file. Copy it again.")
    n_bytes = (size if is_large else events_at) - start
    width = next((w for w in (2, 4) if w * n_channels * n_samples == n_bytes), None)
    if width is None:
        width = _sample_width(path, start, n_bytes, n_channels)
        notes.append(
            f"Its header does not give the samples' width; they look like {8 * width} bits."
        )
    raw = mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=not is_large)
    for channel in raw.info["chs"]:
        channel["loc"][:3] = np.nan  # The file has only each channel's place on the screen.
    return raw


def _sample_width(path: Path, start: int, n_bytes: int, n_channels: int) -> int:
    """Tell 2 bytes from 4: the upper half of a 32-bit sample moves when the lower overflows."""
    frame = 4 * n_channels
    n_frames = min(n_bytes // frame, 4096)
    middle = start + (n_bytes // frame - n_frames) // 2 * frame
    wide = np.fromfile(path, "<i4", n_channels * n_frames, offset=middle)
    steps = np.diff(wide.reshape(n_frames, n_channels).astype(np.int64), axis=0)
    whole, lower = (np.abs(part).mean(axis=0) for part in (steps, steps.astype(np.int16) + 0.0))
    # Steps of over 16 bits leave the lower half random, with a mean step of 2**14.
    is_wide = (whole < 1.5 * lower) | ((lower > 0.75 * 2**14) & (whole < 2**28))
    return 4 if 4 * is_wide.sum() > 3 * (whole > 0).sum() else 2


def later_parts(path: Path) -> Iterator[Path]:
    """Yield the files in which a split file goes on. Refuse one that is missing or cut short."""
    parts = [path]
    while (following := _next_part(parts[-1])) and following not in parts:
        if not following.is_file():
            raise Refusal(f"it goes on in {following.name}, which is missing. Put that beside it.")
        parts.append(following)
        yield following


def _next_part(path: Path) -> Path | None:
    """Follow the tags to the one that ends the file. MNE only warns if there is none."""
    is_next, reference = False, {}
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(head := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", head)
            here = file.tell()
            if kind == _REF_ROLE:
                is_next = file.read(4) == _NEXT_FILE
            elif is_next and kind in (_REF_NUMBER, _REF_NAME) and 0 < size < 4096:
                reference[kind] = file.read(size)
            is_foreign = here == 16 and kind != _FILE_ID
            # Tags that are not laid out in order are left for MNE to judge.
            if following < 0 or is_foreign or size < 0 or 0 < following < here:
                return _referenced(path, reference)
            file.seek(following or here + size)
    raise Refusal(f"it is cut short. Copy {path.name} again.")


def _referenced(path: Path, reference: dict[int, bytes]) -> Path | None:
    if name := reference.get(_REF_NAME):
        return path.with_name(re.split(r"[/\\]", name.decode("latin-1"))[-1])
    if _REF_NUMBER not in reference:
        return None
    # Older files give only the next part's number.
    number = int.from_bytes(reference[_REF_NUMBER])
    return path.with_name(re.sub(rf"(-{number - 1})?(?=\.fif)", f"-{number}", path.name, count=1))
