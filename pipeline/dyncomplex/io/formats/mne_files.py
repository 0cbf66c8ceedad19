"""The formats that are read through MNE, with the checks that MNE does not make."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from dyncomplex.errors import import_extra
from dyncomplex.io.failures import Refusal, shorten, warnings_as_notes
from dyncomplex.io.formats import eeglab
from dyncomplex.io.formats.array_files import hdf5_mat_reader, mat_variables
from dyncomplex.io.formats.brainvision import open_brainvision, sibling
from dyncomplex.io.formats.fif import FIF, later_parts
from dyncomplex.io.formats.mne_objects import from_epochs, from_raw
from dyncomplex.io.formats.neuroscan import read_cnt
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Mark, Signals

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
        signals = from_raw(
            instance, _unclipped_boundaries(path, instance) if kind == ".set" else None
        )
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

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("mne")
    logger.addFilter(drop)
    try:
        # mffpy prints its remarks.
        with mne.use_log_level("warning"), redirect_stdout(io.StringIO()):
            warnings.filterwarnings("ignore", _IRRELEVANT)
            yield
    finally:
        logger.removeFilter(drop)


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
