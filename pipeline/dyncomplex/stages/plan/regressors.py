"""A run's regressors, from tables or from the recordings' own files, and their windows' values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dyncomplex.errors import DyncomplexError, InputError, RecipeError
from dyncomplex.io.formats import TABLES, extension
from dyncomplex.io.regressors import Regressors, RegressorTable
from dyncomplex.io.regressors.recorded import read_recorded, recorded_names
from dyncomplex.io.regressors.times import RecordingTime
from dyncomplex.io.source import Source
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class RunRegressors:
    by_source: Mapping[Source, Sequence[Regressors]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.by_source)

    def items(self) -> Iterator[tuple[Source, Regressors]]:
        return ((source, series) for source, every in self.by_source.items() for series in every)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for _, series in self.items() for name in series.columns))

    def of(self, entry: Entry, name: str) -> Regressors | None:
        return next((x for x in self.by_source.get(entry.source, ()) if name in x.columns), None)

    def in_windows(self, entry: Entry, name: str, onsets: Array, seconds: float) -> Array:
        series = self.of(entry, name)
        return series.in_windows(name, onsets, seconds) if series else onsets * np.nan


def _has_table(source: Source) -> bool:
    """`regressors` may also name the recording itself."""
    path = source.regressors
    return bool(path and (path != source.path or extension(path) in (*TABLES, ".dat")))


def read_tables(cohort: Cohort, trends: Sequence[str]) -> tuple[Cohort, RunRegressors]:
    """A recording whose table cannot be read is lost, as for its labels."""
    sharing = defaultdict(list)
    for entry in (entry for entry in cohort.entries if _has_table(entry.source) and trends):
        source, options = entry.source, entry.source.options
        key = source.regressors, source.regressor_options, options.encoding, options.decimal
        sharing[key].append(entry)
    series, errors = {}, {}
    for entries in sharing.values():
        table = None
        for entry in entries:
            source, header = entry.source, entry.header
            owner = {"subject": source.subject, "session": source.session}
            owner["state"] = source.options.state or ""
            recording = RecordingTime(_duration(entry), header.start_of_day, header.start_date)
            try:
                table = table or _open_table(source, trends, [e.source.subject for e in entries])
                series[source] = [table.read(owner, recording)]
            except InputError as error:
                errors[source] = error
    return _with_series(cohort, RunRegressors(), series, errors)


def read_own(
    cohort: Cohort, names: Sequence[str], earlier: RunRegressors
) -> tuple[Cohort, RunRegressors]:
    series, errors = {}, {}
    for entry in cohort.entries:
        try:
            if found := read_recorded(entry.source, names, entry.header.electrodes):
                series[entry.source] = found
        except InputError as error:
            errors[entry.source] = error
    return _with_series(cohort, earlier, series, errors)


def _with_series(
    cohort: Cohort,
    earlier: RunRegressors,
    series: Mapping[Source, Sequence[Regressors]],
    errors: Mapping[Source, DyncomplexError],
) -> tuple[Cohort, RunRegressors]:
    """Move each reading back by its delay, to the time of the EEG that it describes."""
    by_source, notes = dict(earlier.by_source), {}
    for source, every in series.items():
        delay = source.regressor_options.regressor_delay
        moved = (replace(each, times=each.times - delay) for each in every)
        by_source[source] = [*by_source.get(source, ()), *moved]
        notes[source] = [note for each in every for note in each.notes]
        notes[source] += [f"Its regressors were moved {delay:g} s earlier."] if delay else []
    regressors = RunRegressors(by_source)
    _check_units(regressors)
    cohort = cohort.map(lambda e: replace(e, notes=(*e.notes, *notes.get(e.source, ()))))
    return cohort.without(errors), regressors


def possible_names(source: Source) -> list[str]:
    return _open_table(source, (), []).headings if _has_table(source) else recorded_names(source)


def _open_table(source: Source, wanted: Sequence[str], subjects: list[str]) -> RegressorTable:
    path, options = source.regressors or Path(), source.options
    return RegressorTable(
        path, wanted, subjects, source.regressor_options, options.encoding, options.decimal
    )


def _duration(entry: Entry) -> float:
    """Seconds from the first sample to the last, gaps included."""
    header = entry.header
    lags = (segment.onset - segment.start / header.sfreq for segment in header.segments)
    return header.n_samples / header.sfreq + max(lags, default=0.0)


def _check_units(regressors: RunRegressors) -> None:
    seen: dict[str, tuple[str, str]] = {}
    for source, series in regressors.items():
        for name, unit in series.units:
            first, where = seen.setdefault(name, (unit, source.name))
            if first != unit:
                raise RecipeError(
                    f"The regressor {name!r} has the unit {first!r} for {where}, and {unit!r} for "
                    f"{source.name}. Give it one unit in every file."
                )


def noting_windows(
    cohort: Cohort, regressors: RunRegressors, sfreq: float, seconds: float
) -> Cohort:
    """Say how many windows have a reading of each regressor, unless all do."""
    counts: dict[str, Array] = defaultdict(lambda: np.zeros(3, int))
    for entry in (entry for entry in cohort.entries if entry.source in regressors.by_source):
        windows = (span.window(at, sfreq) for span in entry.spans for at in range(span.n_windows))
        onsets = np.array([window.onset for window in windows])
        for series in regressors.by_source[entry.source]:
            has_row = series.has_row(onsets, seconds)
            for name in series.columns:
                has_value = np.isfinite(series.in_windows(name, onsets, seconds))
                kinds = has_value & has_row, has_value & ~has_row, ~has_value
                counts[name] += np.sum(kinds, axis=1)
    return cohort.noting(
        *(
            f"Of {read + between + none} windows, {read} have a reading of {name}, {between} take "
            f"a value between two readings, and {none} have none and are left out of its trend."
            for name, (read, between, none) in counts.items()
            if between or none
        )
    )
