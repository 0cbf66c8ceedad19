"""From annotations, label files and typed intervals to bouts of states."""

from dataclasses import dataclass
from pathlib import Path

from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.labels import events
from dyncomplex.io.labels.bouts import coverage_notes, make_bouts
from dyncomplex.io.labels.files import read_labels
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import Vocabulary
from dyncomplex.io.options import ReadOptions, StateOptions
from dyncomplex.io.recording import Bout
from dyncomplex.io.signals import Mark, Signals
from dyncomplex.io.spoiling import is_bad, is_cut
from dyncomplex.io.timeline import Timeline

WHOLE_RECORDING = "all"


@dataclass(frozen=True)
class Scoring:
    """The bouts of a recording, the marks that spoil samples, and notes on both."""

    bouts: tuple[Bout, ...]
    spoiled: list[Mark]
    notes: list[str]
    start_of_day: float | None  # The clock time by which they were placed, in seconds.


def score(
    signals: Signals,
    timeline: Timeline,
    options: ReadOptions,
    states: StateOptions,
    path: Path | None,
) -> Scoring:
    """Find the states of a recording, from the one origin that the options name.

    Without any, sleep stages and mapped labels among its annotations are used.
    """
    vocabulary = Vocabulary(states)
    timing = Timing(signals, timeline, options, vocabulary)
    notes = timing.notes
    given = _given_labels(signals, timing, path)
    spoiled = _spoiled([*signals.marks, *(given or [])], states)
    if options.state:
        scored = [Mark(0, timeline.duration, vocabulary.rename(options.state))]
    elif options.intervals:
        scored = [mark._replace(text=vocabulary.rename(mark.text)) for mark in timing.intervals()]
    elif given is not None:
        with reading(path or "the labels"):
            scored = events.from_labels(given, timing, states)
    elif options.annotations is False:
        scored = []
    else:
        scored = events.from_annotations(timing.shift(signals.marks), timing, states)
    if not scored:
        _check_states_optional(signals, vocabulary)
        whole = Bout(0, timeline.n_samples, WHOLE_RECORDING)
        return Scoring((whole,), spoiled, notes, timing.start_of_day)
    notes += coverage_notes(scored, timeline)
    if states.margin is True:
        notes.append("`states.margin` is true, which was taken as 1 s. Give it in seconds.")
    bouts = make_bouts(scored, timeline, states.margin, notes)
    wanted = tuple(bout for bout in bouts if vocabulary.wants(bout.state))
    if bouts and not wanted:
        present = listing(sorted({bout.state for bout in bouts}))
        notes.append(f"None of its states ({present}) is in `states.include`.")
    return Scoring(wanted, spoiled, notes, timing.start_of_day)


def _given_labels(signals: Signals, timing: Timing, path: Path | None) -> list[Mark] | None:
    """Return the labels that the user pointed to, every one of which may be a state."""
    options = timing.options
    if path:
        with reading(path):
            return read_labels(path, timing)
    if options.epoch_labels is not None:
        return timing.epochs(options.epoch_labels)
    if options.label_column and signals.column_labels is None:
        raise Refusal(
            f"it has no column {options.label_column!r}. Correct `label_column`, or give `labels`."
        )
    if options.label_column:
        return timing.shift(signals.column_labels or [])
    return timing.shift(signals.marks) if options.annotations else None


def _spoiled(marks: list[Mark], states: StateOptions) -> list[Mark]:
    texts = {mark.text for mark in marks}
    bad, cuts = {t for t in texts if is_bad(t, states.bad)}, set(filter(is_cut, texts))
    return [
        mark if mark.text in bad else mark._replace(duration=0.0)
        for mark in marks
        if mark.text in bad or mark.text in cuts
    ]


def _check_states_optional(signals: Signals, vocabulary: Vocabulary) -> None:
    if not vocabulary.wants(WHOLE_RECORDING):
        texts = listing(sorted({mark.text for mark in signals.marks}))
        raise Refusal(
            "it has no states, but `states.include` asks for some. Give it `labels` or a `state`"
            + (f", or name its annotations ({texts}) in `states.map`." if texts else ".")
        )
