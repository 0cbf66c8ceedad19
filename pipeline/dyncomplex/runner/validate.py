"""Running the general validation, and writing its table and figures."""

from pathlib import Path

import pandas as pd

from dyncomplex.runner.schedule import open_schedule
from dyncomplex.utils.output_folder import FileGroup, claim_folder, read_head, written_together
from dyncomplex.utils.spreadsheet import write_csv
from dyncomplex.validation.checks import Bench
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


def run_validation(
    out: Path, level: str, seed: int, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    with claim_folder(out) as folder:
        folder.check([_VALIDATION], [_TABLE, *_FIRST_FIGURES])
        with open_schedule(None, jobs, scheduler, progress=True) as schedule:
            checks = run_checks(Bench(schedule.map, seed, full=level == "full"))
        with folder.replacing(_VALIDATION) as (staging,):
            write_csv(checks, staging / _TABLE)
            for stem, figure in draw_figures(checks).items():
                for suffix in _SUFFIXES:
                    figure.savefig(staging / f"{stem}.{suffix}", dpi=130)
    return checks
