"""Running the general validation, and writing its table and figures."""

import hashlib
import json
from collections import UserDict
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from dyncomplex.runner.cache import CACHE_FOLDER, library_versions, source_digest
from dyncomplex.runner.schedule import open_schedule
from dyncomplex.utils.atomic import atomic_path
from dyncomplex.utils.output_folder import FileGroup, claim_folder, read_head, written_together
from dyncomplex.utils.spreadsheet import write_csv
from dyncomplex.validation.checks import Bench, Check
from dyncomplex.validation.figures import draw_figures
from dyncomplex.validation.suite import run_checks

_TABLE = "validation.csv"
_SUFFIXES = ("png", "svg")
# As the first release wrote them. Later figures are in the record, and are checked at the end.
_FIRST_FIGURES = [
    f"{stem}.{suffix}"
    for stem in ("truth_and_estimate", "convergence", "coverage", "error_rates", "stationarity")
    for suffix in _SUFFIXES
]
_FIRST_COLUMNS = {b"check", b"case", b"measure", b"estimate", b"mc_error", b"verdict"}


def _recognise(folder: Path) -> list[str]:
    heading = read_head(folder / _TABLE).partition(b"\n")[0].strip()
    if not _FIRST_COLUMNS.issubset(heading.split(b",")):
        return []
    drawn = [name for name in _FIRST_FIGURES if b"matplotlib.org" in read_head(folder / name)]
    return written_together(folder, [_TABLE, *drawn])


_VALIDATION = FileGroup("validation", _recognise)


class _Finished(UserDict[str, list[Check]]):
    """The groups of checks that are done, kept so that a stopped validation can resume."""

    def __init__(self, cache: Path, level: str, seed: int) -> None:
        super().__init__()
        identity = json.dumps([source_digest(Path(__file__).parents[1]), library_versions(), seed])
        self.path = cache / f"{level}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.json"
        with suppress(OSError, ValueError, TypeError, AttributeError):  # It is absent or damaged.
            groups = json.loads(self.path.read_bytes()).items()
            self.data = {name: [Check(**row) for row in rows] for name, rows in groups}

    def __setitem__(self, name: str, checks: list[Check]) -> None:
        self.data[name] = checks
        with atomic_path(self.path) as partial:
            partial.write_text(json.dumps(self.data, default=_as_json), encoding="utf-8")


def _as_json(value: Check | np.generic) -> object:
    return asdict(value) if isinstance(value, Check) else value.item()


def run_validation(
    out: Path, level: str, seed: int, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    with claim_folder(out) as folder:
        folder.check([_VALIDATION], [_TABLE, *_FIRST_FIGURES])
        with open_schedule(None, jobs, scheduler, progress=True) as schedule:
            done = _Finished(folder.path / CACHE_FOLDER, level, seed)
            checks = run_checks(Bench(schedule.map, seed, full=level == "full"), done)
        with folder.replacing(_VALIDATION) as (staging,):
            write_csv(checks, staging / _TABLE)
            for stem, figure in draw_figures(checks).items():
                for suffix in _SUFFIXES:
                    figure.savefig(staging / f"{stem}.{suffix}", dpi=130)
        done.path.unlink(missing_ok=True)  # Whoever validates again wants it run again.
    return checks
