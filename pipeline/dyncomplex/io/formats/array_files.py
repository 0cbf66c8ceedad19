"""Find the recording in an NPY, NPZ, MAT or netCDF file. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dyncomplex.errors import did_you_mean, import_extra
from dyncomplex.io.failures import Refusal, check_size, listing
from dyncomplex.io.formats import eeglab
from dyncomplex.io.formats.arrays import from_array, from_data_array, stated_rate
from dyncomplex.io.formats.time_stamps import Sampling, sampling_from_times
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Readings, Signals, resolve_rate
from dyncomplex.io.timeline import trial_breaks

_NAME_VARIABLES = ("chnames", "channels", "channelnames", "channames", "chan", "label", "labels",
                   "chanlabels", "channellabels", "regions", "roinames", "names")  # fmt: skip
# An array this many times larger than any other is the recording.
_DOMINANCE = 100
_SHORTEST_CHANNEL = 20
_TIME_NAMES = ("time", "times", "t", "timestamps", "timestamp", "timevec", "taxis", "timeaxis")


def open_container(path: Path, options: ReadOptions) -> Signals:
    """Open the one recording in a file of arrays."""
    kind = path.suffix.lower()
    if kind == ".npy":
        return _open_npy(path, options)
    if kind == ".npz":
        return from_variables(*_load_npz(path), options)
    if kind == ".mat":
        return from_variables(mat_variables(path), [], options)
    return _open_netcdf(path, options)


def _check_loadable(n_bytes: int) -> None:
    check_size(n_bytes, MAX_LOADED_BYTES, "Save it as NPY, EDF or FIF, which are read in ranges.")


def map_npy(path: Path) -> Any:
    """Map an NPY file into memory."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise Refusal(
                "it holds pickled objects, which could run code and are never loaded. "
                "Save a plain array of numbers."
            ) from None
        raise Refusal("it is cut short, or not an NPY file. Copy or save it again.") from None


def _open_npy(path: Path, options: ReadOptions) -> Signals:
    sfreq = resolve_rate(None, options.rate)
    signals = from_array(map_npy(path), sfreq, options)

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        # A map that stayed open would keep every page it had touched in the process's memory.
        return from_array(map_npy(path), sfreq, options).fetch(picks, start, stop)

    signals.fetch = fetch
    return signals


def _load_npz(path: Path) -> tuple[dict[str, Any], list[str]]:
    if not zipfile.is_zipfile(path):
        raise Refusal("it is cut short, or not an NPZ file. Copy or save it again.")
    with zipfile.ZipFile(path) as archive:
        _check_loadable(sum(entry.file_size for entry in archive.infolist()))
    variables, notes = {}, []
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                notes.append(f"{name!r} holds pickled objects, which are never loaded.")
    return variables, notes


def mat_variables(path: Path) -> dict[str, Any]:
    """Return what a MAT file holds, with the fields of structs under dotted names."""
    return dict(_flatten(_load_mat(path)))


def hdf5_mat_reader(path: Path) -> Any:
    """Import the reader that a MAT 7.3 file needs. Return None for an older MAT file."""
    with path.open("rb") as file:
        if file.read(10) != b"MATLAB 7.3":
            return None
    return import_extra("pymatreader", "mat", f"Reading {path.name}, a MAT 7.3 file,")


def _load_mat(path: Path) -> dict[str, Any]:
    _check_loadable(path.stat().st_size)
    if (reader := hdf5_mat_reader(path)) is None:
        from scipy.io import loadmat, whosmat

        n_values = sum(math.prod(shape) for _, shape, _ in whosmat(path))
        _check_loadable(8 * n_values)
        return dict(loadmat(path, simplify_cells=True))
    import h5py

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    _check_loadable(sum(sizes))
    return dict(reader.read_mat(path))


def _flatten(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the fields of nested structs under dotted names, and cell arrays as lists."""
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            is_cell = isinstance(value, np.ndarray) and value.dtype == object
            yield prefix + name, list(value.ravel()) if is_cell else value


def _open_netcdf(path: Path, options: ReadOptions) -> Signals:
    import xarray

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    notes: list[str] = []
    with xarray.open_dataset(path, engine=engine, decode_timedelta=True) as dataset:
        _check_loadable(dataset.nbytes)
        dataset = dataset.load()
    arrays = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    series = [name for name, values in arrays.items() if values.ndim == 1]
    if len(series) > 1 and len(dataset.dims) == 1 and options.variable not in series:
        array = dataset[series].to_dataarray("channel")
    else:
        array = dataset[choose_variable(arrays, options.variable, notes)]
    scalars = {str(name): v.values for name, v in dataset.variables.items() if v.ndim == 0}
    signals = from_data_array(
        array.assign_attrs({**scalars, **dataset.attrs, **array.attrs}), options
    )
    signals.notes += notes
    return signals


def from_variables(variables: dict[str, Any], notes: list[str], options: ReadOptions) -> Signals:
    """Wrap the recording, with the rate, times and names that lie beside it."""
    name = choose_variable(variables, options.variable, notes)
    struct, _, field = name.rpartition(".")
    prefix = f"{struct}." if struct else ""
    fields = {key.removeprefix(prefix): v for key, v in variables.items() if key.startswith(prefix)}
    value = variables[name]
    names = _channel_names({key: item for key, item in fields.items() if "." not in key})
    is_eeglab = field == "data" and eeglab.is_data_set(fields)
    if is_eeglab and not options.orientation:
        value = fields["data"] = eeglab.with_trials(fields)
    orientation = eeglab.orientation(fields) if is_eeglab else None
    # EEGLAB leaves its `times` as they were when samples are cut out.
    timed = replace(options, time_column=False) if is_eeglab else options
    sampling = sampling_of(value, fields, variables, timed)
    if isinstance(value, list):
        signals = _from_trials(value, sampling.sfreq, options, names)
        signals.trial_onsets = trial_onsets(fields, len(value), sampling.sfreq)
    else:
        signals = from_array(value, sampling.sfreq, options, orientation=orientation, names=names)
    if sampling.breaks and np.ndim(value[0]) == 2 and not isinstance(value, list):
        raise Refusal("its trials are not evenly sampled. Cut them at the gaps.")
    sampling.apply(signals)
    signals.marks_count_gaps = any(onset > stored for stored, onset in sampling.breaks)
    if is_eeglab:
        eeglab.apply_fields(fields, signals)
    for key, item in variables.items():
        is_numeric = isinstance(item, np.ndarray) and item.dtype.kind in "fiub"
        if is_numeric and key != name and item.squeeze().ndim == 1 and item.size:
            signals.readings[key] = Readings(item.ravel())
    signals.notes += notes
    return signals


def choose_variable(variables: dict[str, Any], wanted: str | None, notes: list[str]) -> str:
    """Return the variable that the user named, or the only one that can be the recording."""
    sizes = {name: _size_as_recording(value) for name, value in variables.items()}
    # Beside a matrix, a vector is its times or the like, unless the user names it.
    if not any(sizes.values()) or sizes.get(wanted or "") == 0:
        sizes = {name: size or _size_as_channel(variables[name]) for name, size in sizes.items()}
    ranked = sorted((name for name in sizes if sizes[name]), key=sizes.__getitem__, reverse=True)
    if not ranked:
        cause = (
            f"none of its variables ({listing(sizes) or 'there are none'}) is an array of "
            "channels and times."
        )
        raise Refusal(" ".join([cause, *notes, "Save a plain array of numbers."]))
    if wanted in ranked:
        return str(wanted)
    if wanted is None and (len(ranked) == 1 or sizes[ranked[0]] >= _DOMINANCE * sizes[ranked[1]]):
        notes.append(f"The variable {ranked[0]!r} was read.")
        return ranked[0]
    problem = (
        f"has no array {wanted!r}.{did_you_mean(wanted, ranked)}"
        if wanted
        else "holds several arrays."
    )
    raise Refusal(f"it {problem} Set `variable` to one of {listing(ranked)}.")


def _size_as_recording(value: Any) -> int:
    """Count the numbers in an array with two long axes, or in a list of such trials."""
    if isinstance(value, list):
        sizes = [
            _size_as_recording(item) if np.ndim(item) == 2 else 0
            for item in value
            if not isinstance(item, list)
        ]
        return sum(sizes) if len(sizes) == len(value) and all(sizes) else 0
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiuc"
    return value.size if is_numeric and sum(length > 1 for length in value.shape) > 1 else 0


def _size_as_channel(value: Any) -> int:
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiuc"
    return value.size if is_numeric and value.size >= _SHORTEST_CHANNEL else 0


def _channel_names(variables: dict[str, Any]) -> list[str] | None:
    by_key = {key.rpartition(".")[2].lower().replace("_", ""): v for key, v in variables.items()}
    for key in _NAME_VARIABLES:
        value = by_key.get(key)
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        if isinstance(items, list) and items and all(isinstance(i, str | bytes) for i in items):
            names = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
            # Labels that repeat belong to samples or trials.
            if len(set(names)) == len(names):
                return [name.strip() for name in names]
    return None


def _from_trials(
    trials: list[Any], sfreq: float, options: ReadOptions, names: list[str] | None
) -> Signals:
    """Join a cell array of trials, as FieldTrip saves them, which may differ in length."""
    parts = [from_array(trial, sfreq, options, names=names) for trial in trials]
    picks = range(len(parts[0].channels))
    if any(len(part.channels) != len(picks) for part in parts):
        raise Refusal("its trials differ in their number of channels. Check `orientation`.")
    lengths = [round(part.duration * sfreq) for part in parts]
    joined = np.hstack([part.fetch(picks, 0, n) for part, n in zip(parts, lengths, strict=True)])
    signals = from_array(joined, sfreq, ReadOptions(), orientation="channels x times", names=names)
    signals.breaks = trial_breaks(lengths, sfreq)
    signals.trial_length = parts[0].duration if len(set(lengths)) == 1 else None
    signals.has_trials, signals.notes = True, parts[0].notes
    return signals


def sampling_of(
    value: Any, fields: dict[str, Any], everything: dict[str, Any], options: ReadOptions
) -> Sampling:
    """Find the rate of an array, or a list of trials, given the fields of its own struct.

    A rate in another struct, such as FieldTrip's copy of the original header, may be from before
    resampling. It is used only if there is no other.
    """
    in_file = stated_rate({key: item for key, item in fields.items() if "." not in key})
    rate = resolve_rate(in_file, options.rate) if in_file else options.rate
    distant = None if in_file else stated_rate(everything)
    times = [] if options.time_column is False else _times(value, fields, options)
    if times:
        sampling = _from_times(times, rate, distant, in_seconds="trial" in fields)
    else:
        sampling = Sampling(resolve_rate(None, rate or distant))
    if distant and not math.isclose(distant, sampling.sfreq, rel_tol=1e-3):
        sampling.notes.append(
            f"A rate of {sampling.sfreq:g} Hz was used; another struct says {distant:g} Hz."
        )
    elif distant and not rate and not times:
        sampling.notes.append(
            f"The rate of {distant:g} Hz comes from another struct. If the data were resampled "
            "since, set `sfreq`."
        )
    return sampling


def _times(value: Any, fields: dict[str, Any], options: ReadOptions) -> list[Floats]:
    """The times of the samples of each array, if some variable holds them."""
    arrays = value if isinstance(value, list) else [value]
    wanted = (str(options.time_column).lower(),) if options.time_column else _TIME_NAMES
    for name, candidate in fields.items():
        if name.lower().replace("_", "") in wanted or name.lower() in wanted:
            vectors = candidate if isinstance(candidate, list) else [candidate]
            if len(vectors) == len(arrays) and all(
                _runs_along(vector, np.shape(array), options.orientation)
                for vector, array in zip(vectors, arrays, strict=True)
            ):
                return [np.ravel(vector).astype(float) for vector in vectors]
    return []


def _runs_along(vector: Any, shape: Sequence[int], orientation: str | None) -> bool:
    if not isinstance(vector, np.ndarray) or vector.dtype.kind not in "fiu":
        return False
    axes = (orientation or "").split(" x ")
    length = shape[axes.index("times")] if len(axes) == len(shape) else max(shape)
    if not vector.size == length > 1 or length not in vector.shape:
        return False
    return bool((np.diff(vector.ravel().astype(float)) > 0).mean() > 0.9)


def _from_times(
    times: list[Floats], rate: float | None, distant: float | None, in_seconds: bool
) -> Sampling:
    steps = np.diff(max(times, key=len))
    # Rounded times step unevenly, so the usual step is a mean rather than the median.
    step = float(steps[(steps > 0) & (steps <= 2.5 * np.nanmedian(steps))].mean())
    # If the times agree with the rate in another struct, that rate shows their unit.
    hint = rate or distant or 1 / step
    units = (1.0,) if in_seconds else (1.0, 1e-3, 1e-6, 1e-9, 1 / hint, 60.0, 3600.0, 86400.0)
    unit = next((u for u in units if math.isclose(step * u * hint, 1, rel_tol=0.02)), None)
    if rate and not unit:
        raise Refusal(
            f"its times advance by {step:g}, which in no unit fits a rate of {rate:g} Hz. Correct "
            "the one that is wrong, where it is stated, or set `time_column = false` to ignore the "
            "times."
        )
    if unit and (rate or distant):
        times, rate, in_seconds = [trial * unit for trial in times], rate or distant, True
    # Trials may begin at any time, which labels do not count from.
    longest = max(times, key=len)
    sampling = sampling_from_times(longest - longest[0], "s" if in_seconds else "", rate)
    if len(times) > 1:
        ends = np.cumsum([0, *map(len, times)])
        skips = (np.flatnonzero(np.diff(part) > 1.5 * np.median(np.diff(part))) for part in times)
        stored = np.concatenate([end + at + 1 for end, at in zip(ends, skips, strict=False)])
        sampling.breaks = [Break(at, at) for at in (stored / sampling.sfreq).tolist()]
    return sampling


def trial_onsets(fields: dict[str, Any], n_trials: int, sfreq: float) -> list[float] | None:
    """FieldTrip keeps the first and last sample that each trial had in the recording."""
    bounds = fields.get("sampleinfo")
    if not isinstance(bounds, np.ndarray) or bounds.shape != (n_trials, 2):
        return None
    original = stated_rate({key: fields[key] for key in fields if key.startswith("hdr.")}) or sfreq
    return (bounds[:, 0].astype(float) / original).tolist()
