"""The files of a BIDS data set that are no subject's brain activity, or repeat another's."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from dyncomplex.io.discovery.folders import PassedOver, is_cifti, stem
from dyncomplex.io.formats.bids_names import entities

# These tell versions of one run apart; any other entity makes another run.
_VERSIONS = ("space", "res", "den", "desc", "echo", "part", "proc", "rec", "hemi", "atlas", "seg")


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
