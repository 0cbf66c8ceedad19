"""The one type that every file and in-memory object becomes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError
from dyncomplex.io.failures import reading
from dyncomplex.io.options import Hypnogram

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Segment:
    """Samples ``start`` to ``stop``, recorded without a break and not marked bad.

    ``onset`` is the time of ``start`` in seconds from the recording's beginning, gaps counted.
    """

    start: int
    stop: int
    onset: float


@dataclass(frozen=True)
class Bout:
    """Samples ``start`` to ``stop``, spent in one state. A bout may span several segments."""

    start: int
    stop: int
    state: str


@dataclass(frozen=True, eq=False)
class Electrodes:
    """A file's own channels, before a reference or a spatial filter combines them."""

    names: tuple[str, ...]
    sensors: tuple[str, ...]
    fetch: Callable[[int, int], Floats]
    combine: Callable[[Floats], Floats]
    essential: frozenset[str] = frozenset()  # Those that cannot be left out.

    @cached_property
    def feeds(self) -> NDArray[np.bool_]:
        """By channel of the recording and by electrode, whether one is made of the other."""
        return self.combine(np.eye(len(self.names))) != 0


@dataclass(frozen=True, eq=False)
class Eyes:
    """A file's eye channels and frontopolar electrodes, as recorded."""

    names: tuple[str, ...]
    fetch: Callable[[int, int], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """The chosen channels of one recording, with its breaks and states.

    Attributes
    ----------
    channels : tuple of str
        As the user spelled them, or else cleaned so that an electrode has one name in all files.
    sfreq : float
        In Hz.
    n_samples : int
    kind : {"eeg", "fmri"}
        ``"eeg"`` stands for any electrophysiology.
    segments : tuple of Segment
    runs : tuple of Segment
        The segments as they were recorded, before bad time was cut out of them.
    bouts : tuple of Bout
        Sorted and disjoint, with margins removed. Unscored time has none.
    left_out : dict
        The reason for each channel that was left out without the user's asking.
    notes : tuple of str
        Whatever was guessed or dropped, or deserves a warning.
    start_of_day : float or None
        Seconds since midnight at the first sample, if known.
    start_date : date or None
        The day of the first sample, if the file's own clock is used.
    is_from_electrodes : bool
        False if the file itself holds regions.
    passband : tuple of float
        The Hz that its own filters left in every channel, as far as the file says.
    epoch_length : int
        The samples of each epoch, if it consists of equal epochs laid end to end; otherwise 0.
    microvolts : float
        How many make one unit of its samples; 0 if that is unknown, or they are no voltages.
    hypnogram : Hypnogram or None
        If a model scored its stages.
    """

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    kind: Literal["eeg", "fmri"]
    segments: tuple[Segment, ...]
    runs: tuple[Segment, ...]
    bouts: tuple[Bout, ...]
    left_out: dict[str, str]
    notes: tuple[str, ...]
    start_of_day: float | None
    start_date: date | None
    is_from_electrodes: bool
    passband: tuple[float, float]
    epoch_length: int
    microvolts: float = 0.0
    hypnogram: Hypnogram | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording(Description):
    """A recording that is open, so that its samples can be read.

    Attributes
    ----------
    name : str
    files : tuple of Path
        Every file whose content matters.
    sensors : tuple of str
        Each channel's kind of sensor. Amplitudes can be compared only within a kind.
    confounds : ndarray, shape (n_confounds, n_samples), or None
        Standardised, and finite within the segments. `read` has not removed them.
    electrodes : Electrodes or None
        None if the channels are the file's own.
    eyes : Eyes or None
    displacement : ndarray, shape (n_samples,), or None
        The framewise displacement of fMRI, as its table of confounds gives it.
    """

    name: str
    files: tuple[Path, ...]
    sensors: tuple[str, ...]
    confounds: Floats | None = field(repr=False)
    electrodes: Electrodes | None = field(repr=False)
    eyes: Eyes | None = field(repr=False)
    displacement: Floats | None = field(repr=False)
    _fetch: Callable[[int, int], Floats] = field(repr=False)
    _locate: Callable[[], Floats] = field(repr=False)

    def as_recorded(self) -> "Recording":
        """The same times, with the electrodes as its channels."""
        if not (electrodes := self.electrodes):
            return self
        return self.with_channels(electrodes.names, electrodes.sensors, electrodes.fetch)

    def of_eyes(self) -> "Recording | None":
        if not (eyes := self.eyes):
            return None
        return self.with_channels(eyes.names, ("eeg",) * len(eyes.names), eyes.fetch)

    def with_channels(
        self, names: tuple[str, ...], sensors: tuple[str, ...], fetch: Callable[[int, int], Floats]
    ) -> "Recording":
        return replace(self, channels=names, sensors=sensors, _fetch=fetch, electrodes=None)

    def rows_by_sensor(self) -> list[NDArray[np.intp]]:
        """The channels of each kind of sensor."""
        return [np.flatnonzero(np.array(self.sensors) == kind) for kind in set(self.sensors)]

    @cached_property
    def positions(self) -> Floats:
        """Head coordinates in metres, shape (n_channels, 3); NaN where unknown."""
        return self._locate()

    def read(self, start: int, stop: int) -> Floats:
        """Return samples ``start`` to ``stop`` as a fresh array of shape (n_channels, n_times)."""
        if not 0 <= start <= stop <= self.n_samples:
            raise DataError(
                f"Samples {start} to {stop} lie outside the {self.n_samples} of {self.name}."
            )
        if start == stop:
            return np.empty((len(self.channels), 0))
        with reading(self.name):
            return self._fetch(int(start), int(stop))
