"""The sections of a recipe that say what to read: [[recordings]], [channels] and [states]."""

import codecs
import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from dyncomplex.io.options import LONGEST_TR
from dyncomplex.io.tabular.clock import parse_clock
from dyncomplex.recipe.base import Name, Names, Number, Section, SomeNames, as_list, as_text

# Joined lists may each name volumes 0 and 1, but no run is as short as this.
_MOST_REPEATS = 10
_REFERENCES = ("average", "linked", "bipolar", "laplacian")
Neighbours = Annotated[int, Field(ge=0, le=100, strict=True)]


def _as_time(value: Any) -> Any:
    if isinstance(value, datetime.time | datetime.datetime):
        return value.isoformat()
    if isinstance(value, bool) or (isinstance(value, str) and parse_clock(value) is None):
        raise ValueError(f'{value!r} is neither a number of seconds nor a time such as "22:30:00"')
    return value


def _as_column(value: Any) -> Any:
    if value is False or (type(value) is int and value > 0) or (isinstance(value, str) and value):
        return value
    raise ValueError(f"{value!r} is not a heading, a column's number counted from 1, or false")


def _as_numbers(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


def _as_new_name(value: Any) -> Any:
    return "" if value is False else as_text(value)


Time = Annotated[float | str, BeforeValidator(_as_time)]
NewName = Annotated[str, BeforeValidator(_as_new_name)]  # false gives none.
Positive = Annotated[float, Field(gt=1e-9, lt=1e9, strict=True)]
LabelRole = Literal["state", "onset", "duration", "end", "epoch", "date"]
ColumnName = Annotated[str | int | bool, BeforeValidator(_as_column)]
KeyRole = Literal["subject", "session", "state"]
Numbers = Annotated[tuple[float, ...], BeforeValidator(_as_numbers)]
ChannelType = Literal[
    "eeg", "ieeg", "meg", "csd", "seeg", "ecog", "dbs", "mag", "grad", "hbo", "hbr",
    "eog", "emg", "ecg", "resp", "misc", "unknown", "region",
]  # fmt: skip


class RecordingSettings(Section):
    """One [[recordings]] table: some files, and how to read them and their labels."""

    path: Name
    """A file, folder or BIDS root; may hold {subject}, {state}, other {placeholders}, * and ?."""
    subject: Name | None = None
    """The subject (placeholders allowed); by default {subject}, or the file's stem less {state}."""
    session: Name | None = None
    """The session (placeholders allowed); by default {session}, BIDS's, or other placeholders."""
    state: Name | None = None
    """The state of the whole recording, which may use placeholders; by default {state}."""
    exclude: Names = ()
    """Subjects or file names (* allowed) to leave out."""
    labels: Name | None = None
    """The hypnogram or table of states, with the placeholders of `path`, {stem} and wildcards."""
    intervals: tuple[tuple[Time, Time, Name], ...] | None = Field(default=None, min_length=1)
    """States typed as [start, stop, "state"], in seconds or as times such as "22:30:00"."""
    annotations: bool | None = None
    """true makes every annotation a state, false none; by default only stages and mapped ones."""
    staging: Literal["yasa"] | None = None
    """With "yasa", that model scores the sleep stages of a night that has no labels."""
    staging_channel: Name | None = None
    """The EEG channel from which the stages are scored; by default a central one."""
    staging_confidence: Number = Field(default=0.5, ge=0, le=1)
    """An epoch stays unscored if the model gives its stage less than this probability."""
    epoch_length: Positive | None = None
    """Seconds for each label in a list of labels; by default 30, or one trial."""
    label_offset: Time | None = None
    """Where the labels' time zero lies: seconds into the recording, or a time of day."""
    label_clock: bool | None = None
    """Whether labels' times such as 00:30:00 are times of day (true) or elapsed time (false)."""
    label_column: Name | None = None
    """The column that holds the states, in `labels`, or else in the recording's own table or an Epochs' metadata."""  # noqa: E501
    label_columns: dict[LabelRole, ColumnName] = Field(default_factory=dict)
    """The heading or number (from 1) of the column of `labels` for any of state, onset, duration, end, epoch and date; false says there is none."""  # noqa: E501
    label_unit: Literal["ms", "s", "min", "h", "days", "samples", "epochs"] | None = None
    """The unit of the times in a table of labels, where it names none: "s" (the default), "ms", "min", "h", "days", "samples" or "epochs"."""  # noqa: E501
    label_sheet: Name | None = None
    """The sheet of an xlsx file of labels, if several hold data."""
    regressors: Name | None = None
    """A table of times, in seconds or by the clock, and numeric columns, for `compare.trends`; by default the recording's own channels and variables."""  # noqa: E501
    regressor_columns: dict[KeyRole | Literal["time"], ColumnName] = Field(default_factory=dict)
    """The heading or number (from 1) of the column of `regressors` for any of time, subject, session and state; false says there is none."""  # noqa: E501
    regressor_unit: Literal["ms", "s", "min", "h", "days"] | None = None
    """The unit of the times in `regressors`, where it names none: "s" (the default), "ms", "min", "h" or "days"."""  # noqa: E501
    regressor_clock: bool | None = None
    """Whether times such as 00:30:00 in `regressors` are times of day (true) or elapsed (false)."""
    regressor_missing: Numbers | None = None
    """The numbers that stand for "no value" in `regressors`; [] says that none does."""
    regressor_sheet: Name | None = None
    """The sheet of an xlsx file of regressors, if several hold data."""
    regressor_step: Positive | None = None
    """The seconds between the values of a regressor that is a variable of a MAT or NPZ recording."""  # noqa: E501
    regressor_delay: Number = 0.0
    """The seconds by which the regressors lag the EEG, as a monitor's index does."""
    spatial_filter: Name | None = None
    """A table of weights, with a row for each region and a column for each channel, applied after any reference; `channels.include` then names regions."""  # noqa: E501
    start_time: Annotated[str, BeforeValidator(as_text)] | None = None
    """The time of day at the first sample, if the file has none or a wrong one."""
    sfreq: Positive | None = None
    """The sampling rate in Hz, for files that carry none."""
    tr: Annotated[Positive, Field(le=LONGEST_TR)] | None = None
    """The repetition time of fMRI in seconds (not milliseconds), in place of `sfreq`."""
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    """The unit of the samples, for files that carry none: "V", "mV", "uV" or "nV"."""
    variable: Name | None = None
    """The array to read from a MAT, NPZ or netCDF file; a field of a struct is "data.trial". Or the stream of an XDF file."""  # noqa: E501
    orientation: str | None = None
    """The order of axes: "channels x times", "times x channels", or three axes with "trials"."""
    channel_names: SomeNames | None = None
    """A name for every channel or region, in the file's order."""
    sheet: Name | None = None
    """The sheet of an xlsx recording, if several hold data."""
    header: bool | None = None
    """Whether a table's first row of numbers names its columns; by default it is judged."""
    time_column: Name | Literal[False] | None = None
    """A table's column of times, if its heading is unusual; false ignores unreliable times."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of text files, where a number such as 1,234 leaves it in doubt."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as "cp1251"."""
    allow_truncated: bool = False
    """Use what there is of an EDF, BDF, BrainVision or XDF file that was cut short."""
    atlas: Name | None = None
    """An image of numbered regions in the space of a 4D NIfTI; voxels are averaged in each."""
    confounds: Name | None = None
    """A table with a row for each fMRI volume, whose columns are regressed out."""
    confound_columns: Names | None = None
    """The columns to regress out (* allowed), of `confounds` or else of the recording itself."""
    censor: Name | None = None
    """A file with a 0 or 1 for each fMRI volume; needs `censor_value`."""
    censor_value: Literal[0, 1] | None = None
    """The value in `censor` that marks a volume to leave out: 0 for AFNI, 1 for outlier flags."""
    censor_above: dict[str, Number] = Field(default_factory=dict)
    """Drop volumes where a column of `confounds` is above, as in {framewise_displacement = 0.5}."""
    censor_volumes: tuple[Annotated[int, Field(ge=0)], ...] = ()
    """Volumes to leave out, counted from 0."""
    censor_neighbours: tuple[Neighbours, Neighbours] = (0, 0)
    """How many volumes to leave out before and after each that a key or a spike regressor censors, such as [1, 2]."""  # noqa: E501

    @field_validator("unit", mode="before")
    @classmethod
    def _spell_unit(cls, value: Any) -> Any:
        return re.sub("^[\u00b5\u03bc]", "u", value) if isinstance(value, str) else value

    @field_validator("orientation")
    @classmethod
    def _spell_orientation(cls, value: str | None) -> str | None:
        if value is None:
            return None
        synonyms = {"region": "channel", "sample": "time", "volume": "time", "epoch": "trial"}
        words = [w.removesuffix("s") for w in re.findall("[a-z]+", value.lower())]
        axes = [synonyms.get(word, word) + "s" for word in words if word not in ("x", "by")]
        if sorted(axes) not in (["channels", "times"], ["channels", "times", "trials"]):
            raise ValueError(
                'write "channels x times", "times x channels", or those and "trials" in any order'
            )
        return " x ".join(axes)

    @field_validator("censor_volumes", mode="before")
    @classmethod
    def _check_no_mask(cls, value: Any) -> Any:
        """A flag for each volume would pass for the volumes 0 and 1."""
        flags = value if isinstance(value, list | tuple) else ()
        is_mask = len(flags) > _MOST_REPEATS and all(flag in (0, 1) for flag in flags)
        if is_mask or any(isinstance(flag, bool) for flag in flags):
            raise ValueError(
                "list the volumes' numbers, as `np.flatnonzero(flags)` gives them, and not a flag "
                "for each volume"
            )
        return value

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, value: str | None) -> str | None:
        try:
            return value and codecs.lookup(value).name
        except LookupError:
            raise ValueError(f'{value!r} is not a known encoding, such as "cp1252"') from None

    @field_validator("start_time")
    @classmethod
    def _check_start_time(cls, value: str | None) -> str | None:
        if value is not None and parse_clock(value) is None:
            raise ValueError(f'{value!r} is not a time of day such as "22:30:00"')
        return value

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        origins = {
            "`state` or {state}": self.state or re.search(r"\{state(:\d+)?\}", self.path),
            "`labels` or `label_column`": self.labels or self.label_column,
            "`intervals`": self.intervals,
            "`annotations`": self.annotations,
            "`staging`": self.staging,
        }
        if len(given := [key for key, value in origins.items() if value]) > 1:
            raise ValueError(f"states come from {given[0]} and also from {given[1]}; keep one")
        self._check_label_columns()
        if self.staging and (self.label_offset or self.epoch_length):
            raise ValueError("`staging` takes neither `label_offset` nor `epoch_length`")
        if self.regressor_columns.get("time") is False:
            raise ValueError("`regressor_columns` cannot do without a column for `time`")
        if self.sfreq and self.tr:
            raise ValueError("`sfreq` and `tr` say the same thing; keep one")
        if (self.censor is None) != (self.censor_value is None):
            raise ValueError(
                "`censor` and `censor_value` go together, because 1 means keep in some "
                "programs and drop in others"
            )
        if self.censor_above and not self.confounds:
            raise ValueError("`censor_above` names columns of `confounds`; give that file too")
        return self

    def _check_label_columns(self) -> None:
        if (self.label_columns or self.label_unit) and not self.labels:
            raise ValueError(
                "`label_columns` and `label_unit` describe the table in `labels`; give that file, "
                "or name a column of the recording itself in `label_column`"
            )
        if self.label_column and "state" in self.label_columns:
            raise ValueError("`label_column` and `label_columns` both name the states; keep one")
        if self.label_columns.get("state") is False:
            raise ValueError("`label_columns` cannot do without a column for `state`")


class ChannelSelection(Section):
    """Which channels are read, and against what reference."""

    include: SomeNames | None = None
    """The channels to use, in any usual spelling; by default every good brain channel."""
    exclude: Names = ()
    """Channels to leave out (* allowed); they also stay out of an average reference."""
    types: Annotated[tuple[ChannelType, ...], BeforeValidator(as_list)] | None = None
    """The types to use without `include`; by default the commonest of "eeg", "ieeg" and "meg"."""
    reference: Name | tuple[Name, ...] | None = None
    """One of "average", "linked" (mastoids or ears), "bipolar" and "laplacian", or the channels to subtract."""  # noqa: E501
    keep_bad: bool = False
    """Use channels that the file marks as bad, or that are found noisy or bridged."""

    @field_validator("include")
    @classmethod
    def _check_distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and len(set(names)) < len(names):
            twice = next(name for at, name in enumerate(names) if name in names[:at])
            raise ValueError(f"{twice!r} is listed twice")
        return names

    @field_validator("reference", mode="before")
    @classmethod
    def _spell_reference(cls, value: Any) -> Any:
        if isinstance(value, str) and value.lower() in _REFERENCES:
            return value.lower()
        return None if value is False or value in ([], ()) else value


class StateSettings(Section):
    """The [states] table: how labels become the states that are compared."""

    map: dict[Name, NewName] = Field(default_factory=dict)
    """Rename or merge labels, such as {4 = "REM", N2 = "NREM"}; false leaves one unscored."""
    include: SomeNames | None = None
    """The states to analyse, named as after `map`, in the report's order; by default all."""
    margin: Number = Field(default=0.0, ge=0)
    """Seconds to leave out on each side of every change of state."""
    bad: Names = ()
    """More labels that mark unusable time, beside those that begin with "bad" or "artefact"."""
    events: Names = ()
    """Labels that mark an event, such as "nurse enters", and neither begin nor end a state."""
