"""Epochs of equal length from MNE objects or arrays, as they are given, read a few at a time."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dyncomplex.errors import DataError
from dyncomplex.io.formats.arrays import AXES, orientation_of
from dyncomplex.utils.arrays import Array

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Epochs:
    read: Callable[[int, int], Array]  # From a range to (epochs, channels, times); NaN if bad.
    rows: pd.DataFrame  # A row for each epoch, with any metadata.
    channels: tuple[str, ...]
    n_times: int
    sfreq: float
    passband: tuple[float, float] = (0.0, math.inf)
    is_in_volts: bool = False

    @property
    def layout(self) -> dict[str, Any]:
        """What the measures depend on, besides the samples."""
        passband = self.passband[0], min(self.passband[1], self.sfreq / 2)
        own = {"channels": self.channels, "samples": self.n_times, "sfreq": self.sfreq}
        return own | {"filters": passband}

    def check_alike(self, layout: dict[str, Any], other: str) -> None:
        for key, own in self.layout.items():
            if own != layout[key]:
                raise DataError(
                    f"These epochs have the {key} {own}, and {other} had {layout[key]}. The "
                    "measures depend on that, so make them alike."
                )

    def batches(self) -> Iterator[Array]:
        step = max(_VALUES_AT_ONCE // (len(self.channels) * self.n_times), 1)
        for start in range(0, len(self.rows), step):
            yield self.read(start, min(start + step, len(self.rows)))


def is_mne(data: Any) -> bool:
    """Whether these are Epochs or a Raw, or a list of such."""
    mne = sys.modules.get("mne")  # Whoever holds such an object has imported its library.
    parts = data if isinstance(data, list) and data else [data]
    return bool(mne and all(isinstance(part, mne.BaseEpochs | mne.io.BaseRaw) for part in parts))


def open_epochs(
    data: Any,
    sfreq: float | None = None,
    length: float | None = None,
    channel_names: Sequence[str] | None = None,
) -> Epochs:
    """Continuous data are cut into windows of ``length`` seconds."""
    if not is_mne(data):
        return _from_array(data, sfreq, length, channel_names)
    if isinstance(data, list):  # Cross-validation hands over each epoch as an object of its own.
        return _joined([open_epochs(part, sfreq, length, channel_names) for part in data])
    import mne

    info = data.info
    if channel_names is not None or not math.isclose(sfreq or info["sfreq"], info["sfreq"]):
        raise DataError(
            f"These data have their own channel names and their own rate, {info['sfreq']:g} Hz. "
            "Leave out `sfreq` and `channel_names`."
        )
    kinds = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)
    picks = mne.pick_types(info, **kinds, ref_meg=False)
    if not len(mne.pick_types(info, **kinds, exclude=[])):  # `create_info` calls all "misc".
        picks = mne.pick_types(info, misc=True)
    if not len(picks):
        raise DataError("These data have no good channel of brain signals. Check info['bads'].")
    names, rate = tuple(info["ch_names"][pick] for pick in picks), float(info["sfreq"])
    passband = float(info["highpass"] or 0), float(info["lowpass"] or math.inf)
    in_volts = set(data.get_channel_types(picks)) <= {"eeg", "seeg", "ecog", "dbs"}
    if isinstance(data, mne.io.BaseRaw):
        size, rows = _windows(data.n_times, rate, length)
        return Epochs(
            _window_reader(data, picks, size), rows, names, size, rate, passband, in_volts
        )
    _refuse_length(length)
    # Only reading them shows which epochs are rejected, and it changes the object.
    epochs = data if data.preload else data.copy().drop_bad(verbose="error")
    if not len(epochs):
        raise DataError("All of these epochs were dropped. Loosen the criteria of rejection.")
    rows = pd.DataFrame(epochs.metadata).set_axis(pd.Index(epochs.selection, name="epoch"))

    def read(start: int, stop: int) -> Array:
        return _real(epochs.get_data(picks, item=slice(start, stop), verbose="error"))

    return Epochs(read, rows, names, len(epochs.times), rate, passband, in_volts)


def _joined(parts: Sequence[Epochs]) -> Epochs:
    for part in parts:
        part.check_alike(parts[0].layout, "the first")
    data = np.concatenate([part.read(0, len(part.rows)) for part in parts])
    rows = pd.concat([part.rows for part in parts])
    return replace(parts[0], read=lambda start, stop: data[start:stop], rows=rows)


def _real(samples: np.ndarray) -> Array:
    if np.iscomplexobj(samples):
        raise DataError("These samples are complex. Pass their real part, or their envelope.")
    return samples


def _window_reader(raw: Any, picks: np.ndarray, size: int) -> Callable[[int, int], Array]:
    is_bad, marks = np.zeros(raw.n_times // size, bool), raw.annotations
    firsts = (marks.onset - raw.first_time) * raw.info["sfreq"]
    lasts = firsts + np.nan_to_num(marks.duration) * raw.info["sfreq"]
    used = {raw.ch_names[pick] for pick in picks}
    rows = zip(firsts.round(), lasts.round(), marks.description, marks.ch_names, strict=True)
    for first, last, text, channels in rows:
        # A join has no length, but spoils the window that it lies in.
        if text.lower().startswith(("bad", "edge")) and (used & set(channels) or not channels):
            is_bad[max(int(first // size), 0) : max(math.ceil(last / size), 0)] = True

    def read(start: int, stop: int) -> Array:
        samples = _real(raw.get_data(picks, start * size, stop * size, verbose="error"))
        windows = samples.reshape(len(picks), -1, size).swapaxes(0, 1)
        return np.where(is_bad[start:stop, None, None], np.nan, windows)

    return read


def _from_array(
    data: Any, sfreq: float | None, length: float | None, names: Sequence[str] | None
) -> Epochs:
    if orientation := orientation_of(getattr(data, "dims", ())):  # An xarray.DataArray.
        dims = dict(zip(orientation.split(" x "), data.dims, strict=True))
        data = data.transpose(*(dims[axis] for axis in AXES if axis in dims))
        if names is None and dims["channels"] in data.coords:
            names = data[dims["channels"]].values.tolist()
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise DataError("These epochs differ in shape. Cut them to one length.") from None
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "fiub":
        raise DataError(
            "data must be Epochs, a Raw, or real numbers shaped (epochs, channels, times) or "
            f"(channels, times); got {type(data).__name__} of {array.dtype}, shaped {array.shape}."
        )
    sfreq, (n_channels, n_times) = _positive("sfreq", sfreq, "Hz"), array.shape[-2:]
    if n_channels > n_times and names is None:
        raise DataError(
            f"data has {n_channels} channels of {n_times} samples. Put time last or, if that is "
            "right, give `channel_names`."
        )
    if array.ndim == 3:
        _refuse_length(length)
        rows = pd.DataFrame(index=pd.RangeIndex(len(array), name="epoch"))
    else:
        n_times, rows = _windows(n_times, sfreq, n_times / sfreq if length is None else length)
        array = array[:, : len(rows) * n_times].reshape(n_channels, -1, n_times).swapaxes(0, 1)
    names = [f"ch{number + 1}" for number in range(n_channels)] if names is None else names
    if len(set(names)) != n_channels or len(names) != n_channels or isinstance(names, str):
        raise DataError(f"channel_names must list {n_channels} different names; got {names!r}.")

    def read(start: int, stop: int) -> Array:
        return np.ma.filled(array[start:stop].astype(float, copy=False), np.nan)

    return Epochs(read, rows, tuple(map(str, names)), n_times, sfreq)


def _windows(n_times: int, sfreq: float, length: float | None) -> tuple[int, pd.DataFrame]:
    """A window's samples, and a row for each whole window."""
    size = round(_positive("length", length, "seconds") * sfreq)
    if not 2 <= size <= n_times:
        raise DataError(
            f"length must lie from {2 / sfreq:g} to {n_times / sfreq:g} seconds; got {length!r}."
        )
    onsets = np.arange(n_times // size) * size / sfreq
    return size, pd.DataFrame(index=pd.Index(onsets, name="onset_s"))


def _positive(name: str, value: Any, unit: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise DataError(f"These data need `{name}`, a positive number of {unit}; got {value!r}.")
    return float(value)


def _refuse_length(length: float | None) -> None:
    if length is not None:
        raise DataError("`length` cuts continuous data, and these are epochs. Leave it out.")
