"""4D NIfTI and CIFTI images, averaged within the regions of an atlas."""

import math
import zlib
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import import_extra
from dyncomplex.io.failures import Refusal, check_file, check_size, listing, reading
from dyncomplex.io.formats.arrays import from_array
from dyncomplex.io.formats.bids import files as bids
from dyncomplex.io.formats.bids.timing import origin_notes, volume_timing
from dyncomplex.io.limits import MAX_FILE_BYTES, MAX_LOADED_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals, check_channel_count

_TIME_UNITS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_POOR_COVERAGE, _LEAST_COVERAGE = 0.5, 0.1
_MOST_COMPRESSION = 1032  # The limit of gzip.


def open_image(path: Path, atlas: Path | None, options: ReadOptions) -> Signals:
    """Return the series of each region. Of a dense image, one volume is held at a time."""
    nibabel = import_extra("nibabel", "fmri", f"Reading {path.name}")
    image = nibabel.load(path, keep_file_open=True, mmap=False)
    _check_complete(path, image)
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    in_header, first_time = _cifti_timing(image) if is_cifti else _nifti_timing(image)
    # A derivative, such as a series of parcels, has a sidecar under its own suffix.
    suffixes = (bids.suffix_of(path), "bold") if bids.entities(path) else ("bold",)
    sidecars = [
        p for suffix in dict.fromkeys(suffixes) for p in bids.sidecars(path, suffix, ".json")
    ]
    fields = bids.read_merged_json(sidecars)
    if not (is_cifti or options.rate or fields.keys() & {"RepetitionTime", "VolumeTiming"}):
        _check_is_time(image)
    n_volumes = image.shape[0 if is_cifti else 3]
    tr, breaks, notes = volume_timing(fields, in_header, n_volumes, options)
    notes += origin_notes(fields, first_time, tr)
    names, series, coverage = (_surface_series if is_cifti else _volume_series)(image, atlas)
    notes += _check_coverage(names, series, coverage)
    signals = from_array(series, 1 / tr, ReadOptions(), orientation="channels x times", names=names)
    signals.is_image, signals.notes, signals.files = True, notes, sidecars
    signals.breaks, signals.marks_count_gaps = breaks, bool(breaks)
    return signals


def _check_complete(path: Path, image: Any) -> None:
    """Refuse a file too small for its header's shape, before any memory is allocated."""
    room = path.stat().st_size * (_MOST_COMPRESSION if path.suffix.lower() == ".gz" else 1)
    if math.prod(image.shape) * image.get_data_dtype().itemsize > room:
        raise Refusal(f"it is cut short: its shape is {image.shape}. Copy it again.")


def _nifti_timing(image: Any) -> tuple[float, float]:
    """Return the header's repetition time (0 without a unit) and start, in seconds."""
    if image.ndim != 4:
        raise Refusal(f"its shape is {image.shape}, not a series of volumes. Give a 4D image.")
    unit = _TIME_UNITS.get(image.header.get_xyzt_units()[1], 0.0)
    step, start = image.header.get_zooms()[3], float(image.header["toffset"])
    return float(f"{step * unit:.6g}"), start * (unit or 1.0)


def _check_is_time(image: Any) -> None:
    if (unit := image.header.get_xyzt_units()[1]) in ("hz", "ppm", "rads"):
        raise Refusal(
            f"its fourth axis is in {unit}, as a spectrum's is. Give a series in time, or set "
            "`tr` if the header is wrong."
        )


def _volume_series(image: Any, atlas: Path | None) -> tuple[list[str], Floats, Floats]:
    if atlas is None:
        raise Refusal("an image needs regions. Set `atlas` to an image of numbered regions.")
    check_size(8 * math.prod(image.shape[:3]), MAX_LOADED_BYTES, "Resample it.")
    with reading(atlas):
        numbers, regions, in_view = _regions_on_grid(atlas, image)
    volumes = (image.dataobj[..., at] for at in range(image.shape[3]))
    return list(map(str, numbers)), *_region_means(volumes, regions, in_view)


def _surface_series(image: Any, atlas: Path | None) -> tuple[list[str], Floats, Floats]:
    from nibabel import cifti2

    # Time runs fastest in a CIFTI file, so one volume cannot be read without the others.
    size = math.prod(image.shape) * image.get_data_dtype().itemsize
    check_size(size, MAX_LOADED_BYTES, "Parcellate it first.")
    if isinstance(places := image.header.get_axis(1), cifti2.ParcelsAxis):
        if atlas:
            raise Refusal("this CIFTI file already holds parcels. Remove `atlas`.")
        return list(map(str, places.name)), image.get_fdata().T, np.ones(len(places))
    if atlas is None:
        raise Refusal("a dense CIFTI series needs regions. Set `atlas` to a .dlabel.nii file.")
    names, regions, in_view = _cifti_regions(atlas, image)
    return names, *_region_means(np.asarray(image.dataobj), regions, in_view)


def _regions_on_grid(path: Path, image: Any) -> tuple[NDArray[np.int64], NDArray[np.intp], Floats]:
    """Return the atlas's numbers, each voxel's index into them (or -1), and shares in view."""
    import nibabel

    check_file(path, MAX_FILE_BYTES)
    atlas: Any = nibabel.load(path)
    if isinstance(atlas, nibabel.Cifti2Image):
        raise Refusal("CIFTI labels do not fit a volume. Set `atlas` to a 3D NIfTI image.")
    _check_complete(path, atlas)
    atlas = nibabel.squeeze_image(atlas)
    check_size(8 * int(np.prod(atlas.shape, dtype=float)), MAX_LOADED_BYTES, "Resample it.")
    values = np.nan_to_num(atlas.get_fdata())
    if values.ndim != 3 or np.abs(values - values.round()).max() > 0.01:
        raise Refusal("`atlas` must be a 3D image of whole numbers, with 0 outside the regions.")
    values = values.round()
    numbers = np.setdiff1d(values, [0]).astype(np.int64)
    check_channel_count(len(numbers))
    in_view = np.ones(len(numbers))
    if values.shape != image.shape[:3] or not np.allclose(atlas.affine, image.affine, atol=1e-4):
        in_view = _share_in_view(atlas, values, numbers, image)
        values = _resample(nibabel.Nifti1Image(values, atlas.affine), image)
    if not values.any():
        raise Refusal("none of its regions lies in the image. Give an `atlas` in the same space.")
    return numbers, np.where(values == 0, -1, np.searchsorted(numbers, values)), in_view


def _resample(atlas: Any, image: Any) -> Floats:
    images = import_extra("nilearn.image", "fmri", "Fitting an atlas to an image's grid")
    try:
        fitted = images.resample_img(
            atlas, image.affine, image.shape[:3], "nearest", force_resample=True, copy_header=True
        )
    except images.resampling.BoundingBoxError:
        return np.zeros(image.shape[:3])
    return fitted.get_fdata()


def _share_in_view(atlas: Any, values: Floats, numbers: NDArray[np.int64], image: Any) -> Floats:
    """Return the share of each region that lies within the image's field of view."""
    voxels = np.argwhere(values)
    to_image = np.linalg.solve(image.affine, atlas.affine)
    places = np.rint(voxels @ to_image[:3, :3].T + to_image[:3, 3])
    is_inside = ((places >= 0) & (places < image.shape[:3])).all(axis=1)
    owners = np.searchsorted(numbers, values[values != 0])
    return np.bincount(owners, is_inside) / np.bincount(owners)


def _region_means(
    volumes: Iterable[Any], regions: NDArray[np.intp], in_view: Floats
) -> tuple[Floats, Floats]:
    """Return each region's series, and its coverage: the share of its voxels that ever change."""
    inside, n_regions = regions >= 0, len(in_view)
    owners = regions[inside]
    means: list[Floats] = []
    lowest, highest = np.full((2, len(owners)), np.nan)
    try:
        for volume in volumes:
            values = np.asarray(volume, dtype=float)[inside]
            finite = np.isfinite(values)
            counts = np.bincount(owners[finite], minlength=n_regions)
            sums = np.bincount(owners[finite], values[finite], minlength=n_regions)
            means.append(sums / np.where(counts, counts, np.nan))
            np.fmin(lowest, values, out=lowest)
            np.fmax(highest, values, out=highest)
    except (OSError, EOFError, ValueError, zlib.error):
        raise Refusal(
            f"it is cut short or damaged at volume {len(means)}. Copy it again."
        ) from None
    n_changing = np.bincount(owners, highest > lowest, minlength=n_regions)
    n_voxels = np.maximum(np.bincount(owners, minlength=n_regions), 1)
    return np.array(means).T, in_view * n_changing / n_voxels


def _check_coverage(names: list[str], series: Floats, coverage: Floats) -> list[str]:
    """Blank the regions that have hardly any signal, and return notes on the poorly covered."""
    notes = []
    is_absent = np.isnan(series).all(axis=1)
    if lost := [names[at] for at in np.flatnonzero(is_absent)]:
        notes.append(f"These regions of the atlas have no voxel in the image: {listing(lost)}.")
    is_poor, is_too_poor = coverage < _POOR_COVERAGE, coverage < _LEAST_COVERAGE
    for chosen, fate in (
        (is_too_poor & ~is_absent, "are left out"),
        (is_poor & ~is_too_poor, "are noisier than the others; see `channels.exclude`"),
    ):
        if shares := [f"{names[at]} ({coverage[at]:.0%})" for at in np.flatnonzero(chosen)]:
            notes.append(f"Regions with signal in few of their voxels {fate}: {listing(shares)}.")
    series[is_too_poor] = np.nan
    return notes


def _cifti_timing(image: Any) -> tuple[float, float]:
    """Return the repetition time and start in seconds, and refuse what is no time series."""
    from nibabel import cifti2

    series = image.header.get_axis(0)
    is_series = image.ndim == 2 and isinstance(series, cifti2.SeriesAxis)
    if not is_series or series.unit != "SECOND":
        raise Refusal("this CIFTI file holds no time series. Give a .ptseries or .dtseries file.")
    return float(series.step), float(series.start)


def _cifti_regions(path: Path, image: Any) -> tuple[list[str], NDArray[np.intp], Floats]:
    """Return an atlas's names, each point's index into them (or -1), and shares in the image."""
    import nibabel
    from nibabel import cifti2

    with reading(path):
        check_file(path, MAX_LOADED_BYTES)
        atlas: Any = nibabel.load(path)
        is_cifti = isinstance(atlas, cifti2.Cifti2Image)
        if not is_cifti or not isinstance(labels := atlas.header.get_axis(0), cifti2.LabelAxis):
            raise Refusal("a dense CIFTI series needs CIFTI labels. Set `atlas` to a .dlabel.nii.")
        if len(labels) > 1:
            raise Refusal(f"it holds {len(labels)} maps. Give an `atlas` with one.")
        theirs, ours = atlas.header.get_axis(1), image.header.get_axis(1)
        codes = np.asarray(atlas.dataobj[0]).round().astype(int)
        # An atlas often covers the cortex alone, or includes the medial wall.
        code_at = dict(zip(_points(theirs), codes.tolist(), strict=True))
        point_codes = np.array([code_at.get(point, 0) for point in _points(ours)])
        if not _same_space(theirs, ours) or not point_codes.any():
            raise Refusal("its surfaces or voxels are not the image's. Give an `atlas` that fits.")
        numbers = np.setdiff1d(codes, [0])
        check_channel_count(len(numbers))
    names = [str(labels.label[0].get(number, [number])[0]) for number in numbers.tolist()]
    regions = np.where(point_codes == 0, -1, np.searchsorted(numbers, point_codes))
    n_present = np.bincount(regions[regions >= 0], minlength=len(numbers))
    return names, regions, n_present / np.unique(codes[codes != 0], return_counts=True)[1]


def _points(axis: Any) -> list[Hashable]:
    """A vertex is known by its surface and number, a voxel by its place alone."""
    columns = zip(axis.name.tolist(), axis.vertex.tolist(), axis.voxel.tolist(), strict=True)
    return [(name, vertex) if vertex >= 0 else tuple(voxel) for name, vertex, voxel in columns]


def _same_space(first: Any, second: Any) -> bool:
    if any(second.nvertices.get(name, count) != count for name, count in first.nvertices.items()):
        return False
    return first.affine is None or second.affine is None or np.allclose(first.affine, second.affine)


def atlas_centres(path: Path) -> dict[str, Floats]:
    """The centre of each region of a volume, by its number, in the atlas's millimetres."""
    nibabel = import_extra("nibabel", "fmri", f"Reading {path.name}")
    with reading(path):
        if isinstance(atlas := nibabel.load(path), nibabel.Cifti2Image):
            return {}
        values = np.nan_to_num(nibabel.squeeze_image(atlas).get_fdata()).round().astype(int)
    numbers, owners = np.unique(values[values != 0], return_inverse=True)
    sums = np.array([np.bincount(owners, axis) for axis in np.nonzero(values)])
    centres = nibabel.affines.apply_affine(atlas.affine, (sums / np.bincount(owners)).T)
    return dict(zip(map(str, numbers), centres, strict=True))
