"""What the reader of a format hands over, before channels are chosen and labels applied."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from dyncomplex.io.failures import Refusal
from dyncomplex.io.limits import MAX_CHANNELS
from dyncomplex.io.recording import Floats

# BrainVision puts the marker's type and a slash before its text.
_BAD = re.compile(r"(^|/)\s*(bad|((eeg|signal)[ _-])?art[ei]fa[ck]t)", re.IGNORECASE)
_DISCONTINUITY = re.compile(
    r"edge(?![a-z])|new segment|dc correction|segment: rec start"
    r"|(\w+/)?(boundary$|discontinuity|buffer overflow|lost ?samples|data (gap|loss)"
    r"|(pause|resume) (recording|acquisition)"
    r"|(recording|acquisition) (gap|paused|resumed|restarted|interrupted))",
    re.IGNORECASE,
)


class Mark(NamedTuple):
    """An annotation or label, in seconds from the recording's beginning; an instant lasts 0."""

    onset: float
    duration: float
    text: str


class Break(NamedTuple):
    """Recording resumed after ``stored`` seconds of samples, at ``onset`` s of real time."""

    stored: float
    onset: float


class Readings(NamedTuple):
    """Numbers that a file holds beside its channels, with their seconds if it gives them."""

    values: Floats
    times: Floats | None = None


@dataclass
class Channel:
    """One channel as the file describes it. A ``type`` of None is guessed from the name."""

    label: str
    sfreq: float
    type: str | None = None
    unit: str = ""
    bad: bool = False
    position: Sequence[float] | None = None
    passband: tuple[float, float] = (0.0, math.inf)  # In Hz, by the filters that the file names.
    scale: float = 1.0  # By which the file's numbers were multiplied, to give ``unit``.


@dataclass
class Signals:
    """Every channel of a file.

    Attributes
    ----------
    duration : float
        Seconds of stored samples, gaps not counted.
    fetch : callable
        Takes the indices of channels that share a rate and a range of samples, and returns a
        fresh array of shape (n_channels, n_times).
    marks_count_gaps : bool
        Whether times of annotations and labels are real time, or run over stored samples alone.
    start : datetime or None
        What the clock on the wall showed at the first sample.
    trial_length : float or None
        Seconds, if the samples are equal trials laid end to end.
    has_trials : bool
        Whether the breaks lie between trials, even if those have no ``trial_length``.
    trial_onsets : list of float or None
        The seconds at which the file says that each trial began, which may be made up.
    column_labels : list of Mark or None
        The runs of the column that `label_column` names, if the file is a table.
    replaced_start : datetime or None
        If a sidecar gave ``start``, the file's own anonymised one, or else ``datetime.min``.
    shared_passbands : list of (float, float)
        Edges in Hz that are stated for the whole file, and may be those of another sensor.
    readings : dict
        By name, the series that may serve as regressors.
    """

    channels: list[Channel]
    duration: float
    fetch: Callable[[Sequence[int], int, int], Floats]
    breaks: list[Break] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    marks_count_gaps: bool = False
    start: datetime | None = None
    trial_length: float | None = None
    has_trials: bool = False
    trial_onsets: list[float] | None = None
    column_labels: list[Mark] | None = None
    is_image: bool = False
    shared_passbands: list[tuple[float, float]] = field(default_factory=list)
    replaced_start: datetime | None = None
    readings: dict[str, Readings] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def max_sfreq(self) -> float:
        """The rate of the fastest channel, in Hz."""
        return max((channel.sfreq for channel in self.channels), default=1.0)


def check_channel_count(n_channels: int) -> None:
    """Refuse more channels than the limit."""
    if n_channels > MAX_CHANNELS:
        raise Refusal(
            f"it has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "If those are its samples, set `orientation`."
        )


def resolve_rate(in_file: float | None, stated: float | None) -> float:
    """Return the sampling rate in Hz, given the file's and the user's, which must agree."""
    if in_file is None or not 0 < in_file < math.inf:
        if stated is None:
            raise Refusal(
                "it carries no sampling rate. Set `sfreq` in Hz, or for fMRI `tr` in seconds."
            )
        return stated
    if stated is not None and not math.isclose(in_file, stated, rel_tol=1e-3):
        raise Refusal(
            f"it is sampled at {in_file:g} Hz, but `sfreq` or `tr` says {stated:g} Hz. Remove that "
            "key; to change the rate, set `preprocess.resample`."
        )
    return in_file


def is_bad(text: str, also: Sequence[str] = ()) -> bool:
    """Tell whether a label marks samples that must not be used."""
    return bool(_BAD.search(text)) or text.casefold() in map(str.casefold, also)


def is_discontinuity(text: str) -> bool:
    """Tell whether a label marks a jump in the signal."""
    return bool(_DISCONTINUITY.match(text))
