"""Our writer of netCDF-4, against xarray's."""

import io

import h5py
import numpy as np
import xarray as xr

from dyncomplex.results.hdf5 import write_dataset

DATASET = xr.Dataset(
    {
        "value": (("state", "measure"), [[1.0, np.nan], [2.0, np.inf]], {"units": "µV"}),
        "used": ("window", [True, False, True]),
        "count": ((), 3),
        "note": ("window", ["", "naïve", "a\nb"]),
        "nothing": (("row", "measure"), np.empty((0, 2), np.float32)),
        "no_text": ("row", np.empty(0, "U1")),
    },
    {
        "measure": ["cn", "cd"],
        "state": [1, 2],
        "measure_unit": ("measure", ["nats", ""]),
        "unused": ("other", [0.5]),
    },
    {"format_version": 3, "recipe": "{}" * 50_000},
)


def describe(stream):
    """All that a reader of netCDF goes by."""
    with h5py.File(stream) as file:
        return {
            name: (
                stored.dtype,
                stored.maxshape,
                [[scale.name for scale in axis.values()] for axis in stored.dims],
                stored.attrs.get("NAME"),
                repr(stored.attrs.get("_FillValue")),
                stored.attrs.get("coordinates"),
            )
            for name, stored in file.items()
        }


def test_the_file_is_laid_out_as_xarray_would_and_reads_back_whole():
    write_dataset(DATASET, ours := io.BytesIO(), {})
    DATASET.to_netcdf(theirs := io.BytesIO(), engine="h5netcdf")
    assert describe(ours) == describe(theirs)
    ours.seek(0)
    xr.testing.assert_identical(xr.load_dataset(ours, engine="h5netcdf"), DATASET)
