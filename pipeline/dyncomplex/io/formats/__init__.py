"""One reader for each family of formats, chosen by extension. Each returns `Signals`."""

import sys
from pathlib import Path
from typing import Any

from dyncomplex.io.failures import Refusal, check_file
from dyncomplex.io.formats import (
    array_files,
    arrays,
    edf,
    mne_files,
    mne_objects,
    nifti,
    vital,
    xdf,
)
from dyncomplex.io.formats.tables import open_table
from dyncomplex.io.limits import MAX_FILE_BYTES
from dyncomplex.io.options import Companions, ReadOptions
from dyncomplex.io.signals import Signals

EDF = (".edf", ".bdf", ".rec")
XDF, VITAL = (".xdf",), (".vital",)
IMAGES = (".nii", ".nii.gz")
FOLDERS, THROUGH_MNE = mne_files.FOLDERS, mne_files.THROUGH_MNE
ARRAYS = (".npy", ".npz", ".mat", ".nc", ".nc4", ".netcdf")
TABLES = (".csv", ".tsv", ".txt", ".tab", ".1d", ".asc", ".xlsx", ".xlsm")


def extension(path: Path) -> str:
    """Return the extension in lower case, with ``.gz`` if that follows."""
    gzipped = path.suffix.lower() == ".gz"
    return "".join(path.suffixes[-2:] if gzipped else [path.suffix]).lower()


def open_file(path: Path, options: ReadOptions, companions: Companions) -> Signals:
    """Open a recording of any supported format."""
    kind = extension(path)
    if kind not in FOLDERS:
        check_file(path, MAX_FILE_BYTES)
    if companions.atlas and kind not in IMAGES:
        raise Refusal("`atlas` applies only to NIfTI and CIFTI images. Remove that key.")
    if kind in EDF:
        signals = edf.open_edf(path, allow_truncated=options.allow_truncated)
    elif kind in IMAGES:
        signals = nifti.open_image(path, companions.atlas, options)
    elif kind in XDF:
        signals = xdf.open_xdf(path, options)
    elif kind in VITAL:
        signals = vital.open_vital(path, options)
    elif kind in ARRAYS:
        signals = array_files.open_container(path, options)
    elif kind in TABLES or (kind == ".dat" and _is_text(path)):
        signals = open_table(path, options)
    else:
        signals = mne_files.open_with_mne(path, kind, options)
    if path.is_file():
        signals.files.insert(0, path)
    return signals


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\0" not in file.read(2**16)


def open_object(data: Any, options: ReadOptions) -> Signals:
    """Wrap a Raw, Epochs, source estimate, DataArray or array, without changing it."""
    # Whoever holds such an object has imported its library; nobody else should pay for that.
    mne, xarray, pandas = (sys.modules.get(name) for name in ("mne", "xarray", "pandas"))
    if mne and isinstance(data, mne.io.BaseRaw):
        return mne_objects.from_raw(data)
    if mne and isinstance(data, mne.BaseEpochs):
        return mne_objects.from_epochs(data, options.label_column)
    several = data if isinstance(data, list | tuple) and data else [data]
    if mne and all(mne_objects.is_source_estimate(item, mne) for item in several):
        return mne_objects.from_source_estimates(several, options)
    if pandas and isinstance(data, pandas.DataFrame):
        raise Refusal(
            "a DataFrame has samples in rows. Pass `frame.to_numpy().T`, and the columns "
            "as `channel_names`."
        )
    if xarray and isinstance(data, xarray.DataArray):
        return arrays.from_data_array(data, options)
    return arrays.from_memory(data, options)
