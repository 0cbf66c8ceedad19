"""Epochs of equal length from MNE objects or arrays, as they are given, read a few at a time."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dyncomplex.errors import DataError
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

    def batches(self) -> Iterator[Array]:
        step = max(_VALUES_AT_ONCE // (len(self.channels) * self.n_times), 1)
        for start in range(0, len(self.rows), step):
            yield self.read(start, min(start + step, len(self.rows)))


def open_epochs(
    data: Any,
    sfreq: float | None = None,
    length: float | None = None,
    channel_names: Sequence[str] | None = None,
) -> Epochs:
    """Continuous data are cut into windows of ``length`` seconds."""
    mne = sys.modules.get("mne")  # Whoever holds such an object has imported its library.
    if not (mne and isinstance(data, mne.BaseEpochs | mne.io.BaseRaw)):
        return _from_array(data, _positive("sfreq", sfreq, "Hz"), length, channel_names)
    info = data.info
    if channel_names is not None or not math.isclose(sfreq or info["sfreq"], info["sfreq"]):
        raise DataError(
            f"These data have their own channel names and their own rate, {info['sfreq']:g} Hz. "
            "Leave out `sfreq` and `channel_names`."
        )
    kinds = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)
    picks = mne.pick_types(info, **kinds, ref_meg=False)
    picks = picks if len(picks) else mne.pick_types(info, misc=True)
    if not len(picks):
        raise DataError("These data have no good channel of brain signals. Check info['bads'].")
    names, rate = tuple(info["ch_names"][pick] for pick in picks), float(info["sfreq"])
    passband = float(info["highpass"] or 0), float(info["lowpass"] or math.inf)
    if isinstance(data, mne.io.BaseRaw):
        size, rows = _windows(data.n_times, rate, length)
        return Epochs(_window_reader(data, picks, size), rows, names, size, rate, passband)
    _refuse_length(length)
    # Only reading them shows which epochs are rejected, and it changes the object.
    epochs = data if data.preload else data.copy().drop_bad(verbose="error")
    if not len(epochs):
        raise DataError("All of these epochs were dropped. Loosen the criteria of rejection.")
    rows = pd.DataFrame(epochs.metadata).set_axis(pd.Index(epochs.selection, name="epoch"))

    def read(start: int, stop: int) -> Array:
        return epochs.get_data(picks, item=slice(start, stop), verbose="error")

    return Epochs(read, rows, names, len(epochs.times), rate, passband)


def _window_reader(raw: Any, picks: np.ndarray, size: int) -> Callable[[int, int], Array]:
    is_bad, marks = np.zeros(raw.n_times // size, bool), raw.annotations
    firsts = (marks.onset - raw.first_time) * raw.info["sfreq"]
    lasts = firsts + np.nan_to_num(marks.duration) * raw.info["sfreq"]
    for first, last, text in zip(firsts.round(), lasts.round(), marks.description, strict=True):
        if text.lower().startswith(("bad", "edge")):  # A join has no length, but spoils a window.
            is_bad[max(int(first // size), 0) : max(math.ceil(last / size), 0)] = True

    def read(start: int, stop: int) -> Array:
        samples = raw.get_data(picks, start * size, stop * size, verbose="error")
        windows = samples.reshape(len(picks), -1, size).swapaxes(0, 1)
        return np.where(is_bad[start:stop, None, None], np.nan, windows)

    return read


def _from_array(
    data: Any, sfreq: float, length: float | None, names: Sequence[str] | None
) -> Epochs:
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise DataError("These epochs differ in shape. Cut them to one length.") from None
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "fiub":
        raise DataError(
            "data must be Epochs, a Raw, or real numbers shaped (epochs, channels, times) or "
            f"(channels, times); got {type(data).__name__} of {array.dtype}, shaped {array.shape}."
        )
    n_channels, n_times = array.shape[-2:]
    if array.ndim == 2 and n_channels > n_times:
        raise DataError(f"data has {n_channels} channels of {n_times} samples. Put time last.")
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
