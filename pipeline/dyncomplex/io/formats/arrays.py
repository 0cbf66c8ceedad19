"""Arrays of numbers: which axis is which, and reading ranges from them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.time_stamps import sampling_from_times
from dyncomplex.io.options import LONGEST_TR, ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel, Signals, check_channel_count, resolve_rate
from dyncomplex.io.timeline import trial_breaks

AXES = ("trials", "channels", "times")
RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sf", "samplingrate", "samplerate",
              "samplingfrequency")  # fmt: skip
_DIMENSIONS = {
    "trials": ("trial", "epoch"),
    "channels": ("channel", "chan", "ch", "ch_name", "electrode", "sensor", "region", "roi"),
    "times": ("time", "t", "sample", "volume"),
}
# No fMRI run is this short, so an axis of this length holds regions.
_FEWER_THAN_ANY_RUN = 32


def trial_reader(trials: Any) -> Callable[[Sequence[int], int, int], Floats]:
    """Read an array of shape (trials, channels, times) as if its trials lay end to end."""
    length = trials.shape[-1]

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        data = np.empty((len(picks), stop - start))
        for trial in range(start // length, -(-stop // length)):
            first = trial * length
            low, high = max(start, first), min(stop, first + length)
            part = trials[trial, :, low - first : high - first]
            data[:, low - start : high - start] = part[list(picks)]
        return data

    return fetch


def guess_orientation(shape: Sequence[int], n_names: int, fmri: bool) -> str:
    """Tell channels from times where the shape leaves no doubt, and otherwise ask."""
    if len(shape) == 2:
        short, long = sorted(shape)
        named = n_names in shape and short != long
        if named or (long >= 4 * short and (not fmri or short <= _FEWER_THAN_ANY_RUN)):
            n_channels = n_names if named else short
            return "channels x times" if shape[0] == n_channels else "times x channels"
    choices = (
        '"channels x times" or "times x channels"'
        if len(shape) == 2
        else 'the order of its axes, such as "channels x times x trials"'
    )
    raise Refusal(
        f"its shape, {' x '.join(map(str, shape))}, does not show which axis is time. "
        f"Set `orientation` to {choices}."
    )


def from_array(
    array: Any,
    sfreq: float,
    options: ReadOptions,
    *,
    orientation: str | None = None,
    names: Sequence[str] | None = None,
) -> Signals:
    """Wrap an array, whose ``orientation`` the user's own overrides. A vector is one channel."""
    _check_numbers(array)
    notes = []
    orientation = options.orientation or orientation
    if array.ndim == 1:
        array, orientation = array[np.newaxis], "channels x times"
    if orientation is None:
        n_names = len(options.channel_names or names or ())
        orientation = guess_orientation(array.shape, n_names, options.means_fmri(sfreq))
        notes.append(f"Its shape, {array.shape}, was read as {orientation}.")
    axes = orientation.split(" x ")
    if len(axes) != array.ndim:
        raise Refusal(f"its shape is {array.shape}, not {orientation}. Correct `orientation`.")
    trials = array.transpose([axes.index(axis) for axis in AXES if axis in axes])
    trials = trials if array.ndim == 3 else trials[np.newaxis]
    n_trials, n_channels, n_times = trials.shape
    check_channel_count(n_channels)
    if names is None or len(names) != n_channels:
        names = [f"ch{number}" for number in range(1, n_channels + 1)]
    return Signals(
        [Channel(name, sfreq) for name in names],
        n_trials * n_times / sfreq,
        trial_reader(trials),
        breaks=trial_breaks([n_times] * n_trials, sfreq),
        trial_length=n_times / sfreq if array.ndim == 3 else None,
        notes=notes,
    )


def _check_numbers(array: Any) -> None:
    if array.dtype.kind not in "fiu":
        raise Refusal(f"it holds values of type {array.dtype}. Give an array of real numbers.")
    if array.ndim not in (1, 2, 3) or array.size == 0:
        raise Refusal(
            f"its shape is {array.shape}. Give channels by times, or trials by channels by times."
        )


def from_memory(data: Any, options: ReadOptions) -> Signals:
    """Wrap the caller's array of shape (channels, times) or (trials, channels, times)."""
    try:
        masked = any(map(np.ma.is_masked, data if isinstance(data, list | tuple) else [data]))
        array = np.ma.filled(np.ma.asarray(data, float), np.nan) if masked else np.asarray(data)
    except ValueError:
        raise Refusal(
            "its rows or trials differ in length. Give a regular array; give several recordings "
            "as a mapping from (subject, state) to each."
        ) from None
    _check_numbers(array)
    sfreq = resolve_rate(None, options.rate)
    n_channels, n_times = (1, *array.shape)[-2:]
    if n_channels > n_times and not options.orientation and not options.means_fmri(sfreq):
        raise Refusal(
            f"its shape, {array.shape}, means {n_channels} channels of {n_times} samples. "
            "Put time on the last axis, or set `orientation`."
        )
    return from_array(array, sfreq, options, orientation=" x ".join(AXES[-array.ndim :]))


def stated_rate(values: dict[str, Any]) -> float | None:
    """Find a sampling rate, or a repetition time, among a file's variables or attributes."""
    rates = set()
    for name, value in values.items():
        key = str(name).rpartition(".")[2].lower().replace("_", "")
        if key in (*RATE_NAMES, "tr", "repetitiontime") and not isinstance(value, list):
            number = np.asarray(value)
            if number.size == 1 and number.dtype.kind in "fiu" and number.item() > 0:
                if key in RATE_NAMES:
                    rates.add(float(number.item()))
                elif number.item() <= LONGEST_TR:
                    rates.add(1 / number.item())
    return rates.pop() if len(rates) == 1 else None


def from_data_array(array: Any, options: ReadOptions) -> Signals:
    """Wrap an xarray.DataArray, taking axes, names and rate from its labels."""
    orientation = options.orientation or orientation_of(array.dims)
    axes = (orientation or "").split(" x ")
    dims = dict(zip(axes, array.dims, strict=False))
    coords = {axis: array[dim].values for axis, dim in dims.items() if dim in array.coords}
    names = [_as_text(name) for name in coords["channels"]] if "channels" in coords else None
    in_file = stated_rate(array.attrs)
    rate = resolve_rate(in_file, options.rate) if in_file else options.rate
    sampling = None
    if options.time_column is not False and len(times := coords.get("times", np.empty(0))) > 1:
        unit = str(array[dims["times"]].attrs.get("units", ""))
        if times.dtype.kind in "mM":
            times, unit = (times - times[0]) / np.timedelta64(1, "s"), "s"
        sampling = sampling_from_times(times.astype(float), unit, rate)
    sfreq = sampling.sfreq if sampling else resolve_rate(None, rate)
    signals = from_array(array.values, sfreq, options, orientation=orientation, names=names)
    if sampling and sampling.breaks and array.ndim == 3:
        raise Refusal("its trials are not evenly sampled. Cut them at the gaps.")
    if sampling and array.ndim == 2:
        sampling.apply(signals)
    return signals


def _as_text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def orientation_of(dims: Sequence[object]) -> str | None:
    """Read the order of axes from the names of dimensions; one odd name is told by elimination."""
    by_name = {name: axis for axis, names in _DIMENSIONS.items() for name in names}
    axes = [by_name.get(str(dim).lower().removesuffix("s")) for dim in dims]
    missing = [axis for axis in AXES[-len(dims) :] if axis not in axes]
    if len(missing) > 1 or len(missing) != axes.count(None):
        return None
    return " x ".join(axis or missing[0] for axis in axes)
