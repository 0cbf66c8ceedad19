"""From annotations, label files and typed intervals to bouts of states."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.labels import events
from dyncomplex.io.labels.files import read_labels
from dyncomplex.io.labels.staging import EPOCH_SECONDS
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import Vocabulary
from dyncomplex.io.options import ReadOptions, StateOptions
from dyncomplex.io.recording import Bout
from dyncomplex.io.signals import Mark, Signals, is_bad, is_discontinuity
from dyncomplex.io.timeline import Timeline

WHOLE_RECORDING, UNSCORED = "all", "?"
# Onsets and durations are rounded apart, so neighbours may miss each other by this much.
_ROUNDING_SECONDS = 0.0015
# Scorers leave the last, partial epoch of a night without a label, or give it a whole one.
_ONE_EPOCH = 30.0
_UNIX_TIMES = 5e8

Period = tuple[float, float, str]


@dataclass(frozen=True)
class Scoring:
    """The bouts of a recording, the marks that spoil samples, and notes on both."""

    bouts: tuple[Bout, ...]
    bad_marks: list[Mark]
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
    bad_marks = _bad_marks([*signals.marks, *(given or [])], states)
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
        return Scoring((whole,), bad_marks, notes, timing.start_of_day)
    notes += coverage_notes(scored, timeline)
    if states.margin is True:
        notes.append("`states.margin` is true, which was taken as 1 s. Give it in seconds.")
    bouts = make_bouts(scored, timeline, states.margin, notes)
    wanted = tuple(bout for bout in bouts if vocabulary.wants(bout.state))
    if bouts and not wanted:
        present = listing(sorted({bout.state for bout in bouts}))
        notes.append(f"None of its states ({present}) is in `states.include`.")
    return Scoring(wanted, bad_marks, notes, timing.start_of_day)


def _given_labels(signals: Signals, timing: Timing, path: Path | None) -> list[Mark] | None:
    """Return the labels that the user pointed to, every one of which may be a state."""
    options = timing.options
    if path:
        with reading(path):
            return read_labels(path, timing)
    if options.hypnogram:
        timing.notes += options.hypnogram.notes
        least = options.staging_confidence
        return [
            Mark(onset, EPOCH_SECONDS, stage if confidence >= least else UNSCORED)
            for onset, stage, confidence in options.hypnogram.epochs
        ]
    if options.epoch_labels is not None:
        return timing.epochs(options.epoch_labels)
    if options.label_column and signals.column_labels is None:
        raise Refusal(
            f"it has no column {options.label_column!r}. Correct `label_column`, or give `labels`."
        )
    if options.label_column:
        return timing.shift(signals.column_labels or [])
    return timing.shift(signals.marks) if options.annotations else None


def _bad_marks(marks: list[Mark], states: StateOptions) -> list[Mark]:
    texts = {mark.text for mark in marks}
    bad, cuts = {t for t in texts if is_bad(t, states.bad)}, set(filter(is_discontinuity, texts))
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


def make_bouts(
    scored: list[Mark], timeline: Timeline, margin: float, notes: list[str]
) -> list[Bout]:
    """Merge periods of one state, cut the margins round changes, and convert to samples."""
    periods, disputed = _disjoint([mark for mark in scored if mark.text and mark.duration > 0])
    if disputed > 1 / timeline.sfreq:
        notes.append(f"{disputed:g} s carry two states at once and are left unscored.")
    n_scored = sum(timeline.sample(stop) - timeline.sample(start) for start, stop, _ in periods)
    if n_unscored := timeline.n_samples - n_scored:
        notes.append(
            f"{_length(n_unscored / timeline.sfreq)} of "
            f"{_length(timeline.n_samples / timeline.sfreq)} are unscored."
        )
    bouts: list[Bout] = []
    for index, (start, stop, state) in enumerate(periods):
        # The recording's own ends are no change of state, unless the labels go on beyond them.
        opens = index == 0 and timeline.sample(start) == 0
        closes = index == len(periods) - 1 and timeline.sample(stop) == timeline.n_samples
        first = timeline.sample(start if opens else start + margin)
        last = timeline.sample(stop if closes else stop - margin)
        if last <= first:
            continue
        if bouts and (bouts[-1].stop, bouts[-1].state) == (first, state):
            first = bouts.pop().start
        bouts.append(Bout(first, last, state))
    return bouts


def _disjoint(marks: list[Mark]) -> tuple[list[Period], float]:
    """Return the periods in which exactly one state holds, and the seconds in which several do."""
    changes: defaultdict[float, list[tuple[str, int]]] = defaultdict(list)
    for mark in marks:
        changes[mark.onset].append((mark.text, 1))
        changes[mark.onset + mark.duration].append((mark.text, -1))
    periods: list[Period] = []
    active, disputed = Counter[str](), 0.0
    for start, stop in pairwise(sorted(changes)):
        for state, step in changes[start]:
            active[state] += step
            if not active[state]:
                del active[state]
        if len(active) > 1:
            disputed += stop - start if stop - start > _ROUNDING_SECONDS else 0
        elif active:
            _extend(periods, start, stop, next(iter(active)))
    return periods, disputed


def _extend(periods: list[Period], start: float, stop: float, state: str) -> None:
    if periods and start - periods[-1][1] < _ROUNDING_SECONDS:
        start = periods.pop()[0] if periods[-1][2] == state else periods[-1][1]
    periods.append((start, stop, state))


def coverage_notes(scored: list[Mark], timeline: Timeline) -> list[str]:
    """Warn if labels and recording differ in length, and refuse labels that miss it wholly."""
    first = min(mark.onset for mark in scored)
    last = max(mark.onset + mark.duration for mark in scored)
    where = (
        f"labels run from {_length(first)} to {_length(last)}, "
        f"but the recording lasts {_length(timeline.duration)}"
    )
    if first > _UNIX_TIMES:
        raise Refusal(
            "its labels count from 1970, in a time zone that it does not give. Set `label_offset` "
            "to minus the Unix time of the recording's first sample, in seconds"
            + (', and `label_unit = "ms"`.' if first > 1000 * _UNIX_TIMES else ".")
        )
    if first >= timeline.duration or last <= 0:
        raise Refusal(f"its {where}. Check that they belong together, or set `label_offset`.")
    for unit, key, per_second in (
        ("milliseconds", "ms", 1000),
        ("samples", "samples", timeline.sfreq),
    ):
        if per_second >= 50 and abs(last / timeline.duration / per_second - 1) < 0.05:
            raise Refusal(
                f"its {where}, as if they counted {unit}. If so, write them in seconds; or for a "
                f'table in `labels` that names no unit, set `label_unit = "{key}"`.'
            )
    if abs(last - timeline.duration) >= _ONE_EPOCH or first <= -_ONE_EPOCH:
        return [f"The {where}. Check that they belong together and start together."]
    return []


def _length(seconds: float) -> str:
    return f"{seconds:.4g} s" if abs(seconds) < 120 else f"{seconds / 60:.1f} min"
