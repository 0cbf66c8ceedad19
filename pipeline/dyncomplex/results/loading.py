"""Opening the results of an earlier run."""

import os
from numbers import Integral
from pathlib import Path

import xarray as xr

from dyncomplex.errors import InputError
from dyncomplex.results.format import FORMAT_VERSION, migrate

RESULTS_FILE = "results.nc"


def load_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load the results of an earlier run into memory.

    Parameters
    ----------
    path : path
        A results.nc file, or the output folder that holds one.

    Returns
    -------
    results : xarray.Dataset
        As `analyze` returns it. Files of earlier versions are brought up to date.

    Raises
    ------
    InputError
        If the file is missing, damaged, not ours, or in a format newer than this version knows.

    See Also
    --------
    analyze, dyncomplex.report.write_report

    Examples
    --------
    A run with ``out`` writes the whole file. Here one variable stands in for it:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> from tempfile import TemporaryDirectory
    >>> noise = np.random.default_rng(0).standard_normal((3, 1000))
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(noise, measures=["cn"], **quick)
    >>> with TemporaryDirectory() as folder:
    ...     results[["cn"]].to_netcdf(f"{folder}/results.nc", engine="h5netcdf")
    ...     dc.load_results(folder).cn.equals(results.cn)
    True
    """
    path = Path(path).expanduser()
    file = path / RESULTS_FILE if path.is_dir() else path
    if not file.exists():
        raise InputError(f"{file} does not exist. Give the --out folder of a finished run.")
    try:
        with file.open("rb") as stream:  # Given a path, HDF5 fails where there are no locks.
            results = xr.load_dataset(stream, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{file} is damaged, or is not netCDF-4 ({error}). Run the recipe again."
        ) from error
    found = results.attrs.get("format_version")
    if not isinstance(found, Integral) or int(found) < 1:
        raise InputError(f"{file} has no format version, so dyncomplex did not write it.")
    if int(found) > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {found}, and this dyncomplex reads up to {FORMAT_VERSION}. "
            "Upgrade dyncomplex."
        )
    # A stored string width would truncate longer labels later.
    return migrate(results.drop_encoding())
