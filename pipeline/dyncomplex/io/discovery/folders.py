"""Tell recordings from the other files that lie beside them, and say which were passed over."""

import re
import zlib
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from dyncomplex.io import formats
from dyncomplex.io.discovery.patterns import visible_children
from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.bids.files import entities
from dyncomplex.io.formats.edf.records import stored_rates
from dyncomplex.io.formats.mne_files import FIF, later_parts
from dyncomplex.io.plain_text import plain_name
from dyncomplex.utils.output_folder import without_outputs

# A folder's recordings are its files of the first of these kinds that it holds.
_KINDS = (
    (*formats.EDF, *formats.THROUGH_MNE, *formats.IMAGES, *formats.XDF, *formats.VITAL),
    formats.ARRAYS,
    formats.TABLES,
)
_PARTS = (".eeg", ".vmrk", ".fdt", ".dat", ".json", ".rs3", ".cef", ".ceo", ".dpa", ".dpo")
_DOCUMENT = re.compile(r"(readme|licen[cs]e)s?([-_. ]|$)", re.IGNORECASE)
_HYPNOGRAM = re.compile(r"hypno(?!s[ie]|ti|pomp)", re.IGNORECASE)
_OTHER_FIF = re.compile(r"[-_](annot|eve|ica)\.fif", re.IGNORECASE)
_SPLIT = re.compile(r"-\d+(?=\.fif)|_split-\d+(?=_)", re.IGNORECASE)
_CIFTI = re.compile(r"\.[dp]tseries$", re.IGNORECASE)
_BIDS_SUFFIXES = ("_eeg", "_ieeg", "_meg", "_bold")
_OTHER_SUFFIXES = ("_nirs", "_cbv")

PassedOver = dict[Path, str]
"""The reason for each file that might have been a recording."""
# These tell versions of one run apart; any other entity makes another run.
_VERSIONS = (
    *("space", "tpl", "cohort", "res", "den", "hemi", "atlas", "seg", "scale", "label", "stat"),
    *("desc", "echo", "part", "proc", "rec"),
)


def stem(path: Path) -> str:
    """Return a file's name without its extension, which may be double."""
    return _CIFTI.sub("", plain_name(_bare(path)))


def _bare(path: Path) -> str:
    return path.name[: len(path.name) - len(formats.extension(path))]


def is_cifti(path: Path) -> bool:
    """Tell whether a file is named as a CIFTI time series."""
    return bool(_CIFTI.search(_bare(path)))


def is_folder(path: Path) -> bool:
    """Tell a folder of recordings from a recording that is a folder."""
    return path.is_dir() and formats.extension(path) not in formats.FOLDERS


def recordings_in(folder: Path) -> tuple[list[Path], PassedOver]:
    """Return the recordings of a BIDS data set or of a plain folder, and what was passed over."""
    recordings, passed = _in_bids_folder(folder)
    if not recordings:
        inside, others = _in_folder(folder)
        # The tables of a BIDS data set describe it, and are no recordings.
        return [p for p in inside if not (passed and p.suffix == ".tsv")], others | passed
    outside = [path for path in visible_children(folder) if formats.extension(path) in _KINDS[0]]
    return recordings, passed | dict.fromkeys(
        outside, "lying outside the folders of the BIDS subjects"
    )


def without_parts(paths: Iterable[Path]) -> list[Path]:
    """Leave out the files that are read as part of another of these."""
    among = dict.fromkeys(paths)
    if len(among) < 2:
        return list(among)
    later = _later_fif_parts(among)
    return [path for path in among if path not in later and not _is_part(path, among)]


def _is_part(path: Path, among: Collection[Path]) -> bool:
    if formats.extension(path) not in _PARTS:
        return False
    headers = (".vhdr", ".VHDR", ".set", ".SET", ".dap", "")  # Curry adds to the name: a.cdt.dpa.
    wholes = [path.with_suffix(suffix) for suffix in headers]
    return path.suffix == ".json" or any(p in among and not p.is_dir() for p in wholes)


def _later_fif_parts(paths: Collection[Path]) -> set[Path]:
    """A split FIF file is read from its first part. Only that part can say which the others are."""
    fifs = [path for path in paths if formats.extension(path) in FIF]
    folders = {path.parent for path in fifs if _SPLIT.search(path.name)}
    later: set[Path] = set()
    for path in sorted(fifs, key=lambda path: (len(path.name), path.name)):
        if path.parent in folders and path not in later:
            with suppress(Refusal, OSError, EOFError, zlib.error):  # The run will report the cause.
                later.update(later_parts(path))
    return later


def _in_bids_folder(folder: Path) -> tuple[list[Path], PassedOver]:
    inside = folder.name.startswith(("sub-", "ses-"))
    named = without_parts(
        sorted(
            path
            for top in ([folder] if inside else folder.glob("sub-*"))
            for depth in ("*/sub-*", "ses-*/*/sub-*")
            for path in top.glob(depth)
            if stem(path).endswith((*_BIDS_SUFFIXES, *_OTHER_SUFFIXES)) and path.suffix != ".json"
        )
    )
    unusual = [path for path in named if stem(path).endswith(_OTHER_SUFFIXES)]
    named = [path for path in named if path not in unusual]
    readable = [path for path in named if formats.extension(path) in _KINDS[0]]
    stems = {path.with_name(_bare(path)) for path in readable}
    others = [path for path in named if path.with_name(_bare(path)) not in stems]
    passed = dict.fromkeys(others, "being in another format")
    return readable, passed | dict.fromkeys(unusual, "neither EEG, iEEG, MEG nor BOLD")


def _in_folder(folder: Path) -> tuple[list[Path], PassedOver]:
    children = [path for path in visible_children(folder) if not _DOCUMENT.match(path.name)]
    files = without_parts(path for path in without_outputs(children) if not is_folder(path))
    known = [p for p in files if any(formats.extension(p) in kind for kind in (*_KINDS, [".eeg"]))]
    passed = {path: reason for path in known if (reason := _no_recording(path))}
    kinds = ([p for p in known if p not in passed and formats.extension(p) in k] for k in _KINDS)
    recordings = next(filter(None, kinds), [])
    rest = set(known) - set(recordings) - set(passed)
    passed |= dict.fromkeys(sorted(rest), "being of another kind than the folder's recordings")
    for child in filter(is_folder, children):
        if any(formats.extension(path) in _KINDS[0] for path in visible_children(child)):
            passed[child] = "a folder within the folder"
    return recordings, passed


def _no_recording(path: Path) -> str | None:
    if _OTHER_FIF.search(path.name):
        return "named as MNE's annotations, events or ICA"
    if formats.extension(path) in formats.EDF and "hypno" in path.name.lower():
        try:
            return "a hypnogram" if len(stored_rates(path)) < 2 else None
        except (OSError, Refusal):
            pass
    return "named as a hypnogram" if _HYPNOGRAM.search(path.name) else None


def not_brain_activity(paths: Sequence[Path], pattern: str) -> PassedOver:
    """Say which files BIDS names as something else, unless the pattern asks for those by name."""
    passed: PassedOver = {}
    volumes = {run_of(path) for path in paths if not is_cifti(path)}
    for path in paths:
        named, is_meg = entities(path), stem(path).endswith("_meg")
        is_noise = is_meg and named.get("task") == "noise" and "task-" not in pattern
        if "emptyroom" not in pattern and (is_noise or named.get("sub") == "emptyroom"):
            passed[path] = "a recording of the empty room"
        elif is_meg and named.get("acq") in ("calibration", "crosstalk"):
            passed[path] = "the scanner's calibration"
        elif named.get("part", "mag") != "mag" and "part-" not in pattern:
            passed[path] = "not a magnitude image"
        elif named and is_cifti(path) and run_of(path) in volumes:
            passed[path] = "the surface version of a run"
    return passed if len(passed) < len(paths) else {}


def run_of(path: Path) -> tuple[object, ...] | None:
    """Return what all versions of a run have in common, or None for a name that is not BIDS."""
    if not (named := entities(path)):
        return None
    kept: Iterable[object] = (pair for pair in named.items() if pair[0] not in _VERSIONS)
    return (path.parent, stem(path).rpartition("_")[2], *kept)
