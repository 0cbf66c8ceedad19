"""The rows of a BIDS events.tsv, as annotations beside the recording's own."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from typing import Any

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.formats.bids.files import Records, number_in, require_columns
from dyncomplex.io.labels.vocabulary import Vocabulary, stage_of
from dyncomplex.io.options import StateOptions
from dyncomplex.io.signals import Mark, Signals, is_bad, is_discontinuity
from dyncomplex.io.tabular.headings import SECONDS_PER_UNIT
from dyncomplex.io.timeline import real_time

_USUAL = ("trial_type", "value")
# EEGLAB and others export a boundary in one of these, beside a `trial_type` that says otherwise.
_BOUNDARY_COLUMNS = ("value", "type", "event_type")
# BIDS allows only n/a, so "none" is a label. The others are what programs write regardless.
_MISSING = ("n/a", "", "nan")
_MOST_SPELLINGS = 100
_ABOUT_STATES = re.compile(r"stag|stadi|state|hypno|scor|condition")

Columns = dict[str, list[Mark]]
Timed = list[tuple[float, float, dict[str, str]]]


def apply_events(
    records: Records,
    described: dict[str, Any],
    signals: Signals,
    label_column: str | None,
    states: StateOptions,
) -> None:
    """Add the table's events to the marks, and take labels from the column that the user named."""
    timed = _timed(records, described, signals)
    keys = dict.fromkeys(key for record in records for key in record)
    texts = [key for key in keys if key not in ("onset", "duration", "sample")]
    columns = {key: _marks(timed, key) for key in texts}
    marks = _marks(timed, *_USUAL)
    n_unnamed = len(timed) - len(marks) if marks and not label_column else 0
    others = (mark for key in _BOUNDARY_COLUMNS for mark in columns.get(key, []))
    marks += [
        mark for mark in others if is_discontinuity(mark.text) or is_bad(mark.text, states.bad)
    ]
    if label_column and signals.column_labels is None:
        signals.column_labels = _named_column(columns, label_column)
    elif not _has_stages(marks):
        marks += _stages_elsewhere(columns, bool(marks), signals.notes)
    marks = list(dict.fromkeys(marks))
    if n_unnamed:
        signals.notes.append(
            f"{n_unnamed} rows of events.tsv have no `trial_type` or `value`. If they mark "
            'artefacts, give them one that begins with "BAD".'
        )
    signals.marks = _without_duplicates(signals, marks, states) + marks


def _timed(records: Records, described: dict[str, Any], signals: Signals) -> Timed:
    """Return the onset and duration, in seconds, of each row that has an onset."""
    require_columns(records, "onset", "duration")
    rows = [
        (number_in(record, "onset"), number_in(record, "duration"), record) for record in records
    ]
    rows = [row for row in rows if not math.isnan(row[0])]
    end = real_time(sorted(signals.breaks), signals.duration)
    overruns = _mostly_beyond([onset for onset, _, _ in rows], end)
    per_onset = _unit("onset", described, signals, overruns)
    overruns = per_onset != 1 or _mostly_beyond([length for _, length, _ in rows], end)
    per_length = _unit("duration", described, signals, overruns)
    timed = [(a * per_onset, max(0.0, b * per_length), record) for a, b, record in rows]
    for count, what in (
        (len(records) - len(rows), "have no onset, and were skipped"),
        (sum(length < 0 for _, length, _ in rows), "have a negative duration, taken as none"),
        (sum(row[0] > end + 1 for row in timed), f"begin after the recording's {end:g} s"),
    ):
        if count:
            signals.notes.append(f"{count} rows of events.tsv {what}.")
    return timed


def _mostly_beyond(values: list[float], end: float) -> bool:
    return 2 * sum(value > end for value in values) > sum(value > 0 for value in values)


def _unit(key: str, described: dict[str, Any], signals: Signals, overruns: bool) -> float:
    """BIDS demands seconds, so another unit in events.json counts only if seconds do not fit."""
    column = described.get(key)
    unit = str(column.get("Units")).lower() if isinstance(column, dict) else ""
    is_samples = unit in ("sample", "samples")
    seconds = 1 / signals.max_sfreq if is_samples else SECONDS_PER_UNIT.get(unit, 1.0)
    if seconds != 1:
        read = "so" if overruns else "as seconds, which BIDS demands. Check them"
        signals.notes.append(f"events.json gives each {key} in {unit}; they were read {read}.")
    return seconds if overruns else 1.0


def _marks(timed: Timed, *keys: str) -> list[Mark]:
    """Make a mark of each row, named by the first of these columns that is filled."""
    marks = []
    for onset, duration, record in timed:
        if texts := [record[key] for key in keys if record.get(key, "").lower() not in _MISSING]:
            marks.append(Mark(onset, duration, texts[0]))
    return marks


def _named_column(columns: Columns, name: str) -> list[Mark]:
    if name.lower() not in columns:
        raise Refusal(
            f"it has no column {name!r}.{did_you_mean(name, columns)} Correct `label_column`, "
            "or give `labels`."
        )
    return columns[name.lower()]


def _has_stages(marks: list[Mark]) -> bool:
    return any(stage_of(text) for text in {mark.text for mark in marks})


def _is_scoring(key: str, marks: list[Mark]) -> bool:
    """A column of pressed keys may hold a W too, so most rows must be stages, and not only wake."""
    counts = Counter(mark.text for mark in marks)
    if len(counts) > _MOST_SPELLINGS:
        return False
    plain = set(filter(None, map(stage_of, counts)))
    n_stages = sum(n for text, n in counts.items() if stage_of(text, in_hypnogram=True))
    return bool(plain if _ABOUT_STATES.search(key) else plain - {"W"} and 2 * n_stages > len(marks))


def _stages_elsewhere(columns: Columns, has_events: bool, notes: list[str]) -> list[Mark]:
    """Return the one column of sleep stages, or else say which columns might hold states."""
    staged = [key for key, marks in columns.items() if _is_scoring(key, marks)]
    if len(staged) == 1:
        notes.append(f"The column {staged[0]!r} of events.tsv was read as annotations.")
        return columns[staged[0]]
    possible = staged or [
        key for key in columns if columns[key] and (_ABOUT_STATES.search(key) or not has_events)
    ]
    if possible:
        notes.append(
            f"These columns of events.tsv were not read: {listing(possible)}. If one holds the "
            "states, name it in `label_column`."
        )
    return []


def _without_duplicates(signals: Signals, rows: list[Mark], states: StateOptions) -> list[Mark]:
    """Return the file's annotations, without those that events.tsv repeats under any name."""
    slack = 1.01 / signals.max_sfreq + 1e-3
    rows, vocabulary = sorted(rows), Vocabulary(states)
    onsets = [row.onset for row in rows]
    kept, n_rescored = [], 0
    for mark in signals.marks:
        near = slice(
            bisect_left(onsets, mark.onset - slack), bisect_right(onsets, mark.onset + slack)
        )
        twins = {row.text for row in rows[near] if abs(row.duration - mark.duration) <= slack}
        if is_bad(mark.text, states.bad) or is_discontinuity(mark.text):
            restated = False
        elif stage := stage_of(mark.text):
            stages = set(filter(None, map(stage_of, twins)))
            restated, n_rescored = bool(stages), n_rescored + bool(stages and stage not in stages)
        elif vocabulary.is_named(mark.text):
            restated = any(map(vocabulary.is_named, twins))
        else:
            restated = bool(twins)
        if not restated:
            kept.append(mark)
    if n_rescored:
        signals.notes.append(f"events.tsv overrules {n_rescored} of the file's own sleep stages.")
    return kept
