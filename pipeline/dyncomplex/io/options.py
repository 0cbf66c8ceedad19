"""What the user may say about reading. The recipe's sections describe each key."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

FMRI_BELOW_HZ = 5.0
LONGEST_TR = 60  # Seconds. A greater number is in milliseconds.


class StagedEpoch(NamedTuple):
    onset: float  # On the clock that labels use.
    stage: str
    confidence: float


@dataclass(frozen=True)
class Hypnogram:
    """The stages that a model gave to a recording."""

    epochs: tuple[StagedEpoch, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ReadOptions:
    """How to read one recording and its labels."""

    sfreq: float | None = None
    tr: float | None = None
    variable: str | None = None
    orientation: str | None = None
    channel_names: tuple[str, ...] | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_column: str | bool | None = None
    decimal: str | None = None
    header: bool | None = None
    allow_truncated: bool = False
    start_time: str | None = None
    state: str | None = None
    intervals: tuple[tuple[float | str, float | str, str], ...] | None = None
    epoch_labels: tuple[str, ...] | None = None
    annotations: bool | None = None
    epoch_length: float | None = None
    label_offset: float | str | None = None
    label_clock: bool | None = None
    label_column: str | None = None
    label_columns: tuple[tuple[str, str | int | bool], ...] = ()
    label_unit: str | None = None
    label_sheet: str | None = None
    confound_columns: tuple[str, ...] | None = None
    censor_value: int | None = None
    censor_above: tuple[tuple[str, float], ...] = ()
    censor_volumes: tuple[int, ...] = ()
    censor_neighbours: tuple[int, int] = (0, 0)
    unit: str | None = None
    staging: str | None = None
    staging_channel: str | None = None
    staging_confidence: float = 0.5
    # What staging gave when the recording was first opened, so that it is done only once.
    hypnogram: Hypnogram | None = field(default=None, compare=False, repr=False)

    @property
    def rate(self) -> float | None:
        """The rate in Hz that the user stated, as ``sfreq`` or as ``tr``."""
        return 1 / self.tr if self.tr else self.sfreq

    def means_fmri(self, sfreq: float) -> bool:
        """Tell whether data at this rate are volumes rather than electrophysiology."""
        return self.tr is not None or sfreq < FMRI_BELOW_HZ


@dataclass(frozen=True)
class Companions:
    """The files that the user named beside a recording."""

    labels: Path | None = None
    atlas: Path | None = None
    confounds: Path | None = None
    censor: Path | None = None
    spatial_filter: Path | None = None


@dataclass(frozen=True)
class ChannelOptions:
    """Which channels to read, and against what reference."""

    include: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    types: tuple[str, ...] | None = None
    reference: str | tuple[str, ...] | None = None
    keep_bad: bool = False
    # Electrodes that screening found bad, and why. The source stays the same one without them.
    faulty: tuple[tuple[str, str], ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class StateOptions:
    """How labels become states."""

    map: tuple[tuple[str, str], ...] = ()
    include: tuple[str, ...] | None = None
    margin: float = 0.0
    bad: tuple[str, ...] = ()
    events: tuple[str, ...] = ()


@dataclass(frozen=True)
class RegressorOptions:
    """How to read a table of regressors."""

    regressor_columns: tuple[tuple[str, str | int | bool], ...] = ()
    regressor_unit: str | None = None
    regressor_clock: bool | None = None
    regressor_missing: tuple[float, ...] | None = None
    regressor_sheet: str | None = None
    regressor_step: float | None = None
    regressor_delay: float = 0.0
