"""What a run puts in its output folder."""

import io
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from dyncomplex.errors import InputError, OutputError
from dyncomplex.io.source import Source
from dyncomplex.results.artefacts import annotation_files
from dyncomplex.results.hypnograms import hypnogram_files
from dyncomplex.results.netcdf import RESULTS_FILE, load_results, to_netcdf
from dyncomplex.results.tables import all_tables
from dyncomplex.utils.output_folder import (
    OWN_FOLDER,
    FileGroup,
    OutputFolder,
    claim_folder,
    digest,
    digest_of,
    read_head,
)
from dyncomplex.utils.spreadsheet import as_csv, write_csv

# Refused before any work. Which other files a run has is known, and checked, only at its end.
_IN_EVERY_RUN = (
    RESULTS_FILE,
    "findings.csv",
    "windows.csv",
    "states.csv",
    "comparisons.csv",
    "report.html",
)
_LONGEST_HEADING = 2**20
_FIRST_LOCK_FILE = ".lock"


def _recognise(folder: Path) -> Iterator[str]:
    """A table is ours if it says exactly what the results.nc beside it does."""
    if not (folder / RESULTS_FILE).is_file():
        return
    try:
        with warnings.catch_warnings(action="ignore"):  # These results are about to be replaced.
            results = load_results(folder)
        tables, annotations = all_tables(results), annotation_files(results)
    except (InputError, LookupError, AttributeError, ValueError):  # Another program's file.
        return
    names = {f"{stem}.csv": table for stem, table in tables.items()}
    ours = [name for name, table in names.items() if _holds(folder / name, table)]
    ours += [
        n for n, text in annotations.items() if digest(folder / n) == digest_of([text.encode()])
    ]
    # With no other trace of a run, the user saved this Dataset, perhaps with additions.
    if ours or (folder / _FIRST_LOCK_FILE).exists():
        yield from (RESULTS_FILE, *ours)


def _holds(path: Path, table: pd.DataFrame) -> bool:
    """An earlier release wrote only some of the columns."""
    try:
        heading = read_head(path, _LONGEST_HEADING).partition(b"\n")[0]
        columns = list(pd.read_csv(io.BytesIO(heading)))
        return digest(path) == digest_of([as_csv(table[columns])])
    except (KeyError, ValueError):
        return False


_RESULTS = FileGroup("results", _recognise)


def _kinds() -> tuple[FileGroup, FileGroup]:
    from dyncomplex.report.page import REPORT  # Loads matplotlib.

    return _RESULTS, REPORT


@contextmanager
def claim_for_run(out: Path, sources: Iterable[Source]) -> Iterator[OutputFolder]:
    with claim_folder(out, (path for source in sources for path in _paths_in(source))) as folder:
        folder.check(_kinds(), _IN_EVERY_RUN)
        yield folder


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple):
        yield from (item for item in value if isinstance(item, Path))
    elif is_dataclass(value):
        for field in fields(value):
            yield from _paths_in(getattr(value, field.name))


def write_results(results: xr.Dataset, folder: OutputFolder) -> None:
    """Write the tables, results.nc and the report, and remove those that no longer apply."""
    failure = None
    with folder.replacing(*_kinds()) as (numbers, report):
        for stem, table in all_tables(results).items():
            write_csv(table, numbers / f"{stem}.csv")
        for name, content in (annotation_files(results) | hypnogram_files(results)).items():
            (numbers / name).parent.mkdir(exist_ok=True)
            (numbers / name).write_bytes(content.encode())
        (numbers / RESULTS_FILE).write_bytes(to_netcdf(results))
        try:
            _draw_report(results, report)
        except OSError:
            raise
        except Exception as error:  # A fault in a figure must not cost the user the numbers.
            failure = error
            shutil.rmtree(report)
    if failure:
        raise OutputError(
            f"The tables and {RESULTS_FILE} are in {folder.path}, but the report could not be "
            f"drawn ({failure!r}). This is a bug in dyncomplex; `dyncomplex report` shows its "
            "traceback."
        ) from failure


def redraw_report(path: Path) -> Path:
    """Draw the report of a results file, or of the folder that holds one; return the page."""
    from dyncomplex.report.page import PAGE_FILE, REPORT

    out = path if path.is_dir() else path.parent
    # A killed run may have set results.nc aside, which claiming undoes; other folders stay clean.
    loaded = None if (out / OWN_FOLDER).is_dir() else load_results(path)
    with claim_folder(out, [path]) as folder:
        results = load_results(path) if loaded is None else loaded
        with folder.replacing(REPORT) as (staging,):
            _draw_report(results, staging)
    return out / PAGE_FILE


def _draw_report(results: xr.Dataset, folder: Path) -> None:
    from dyncomplex.report.page import draw_report

    draw_report(results, folder)
