"""Trials that share samples, which would be counted as independent."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dyncomplex.io.recording import Bout, Floats
from dyncomplex.io.signals import Mark, Signals
from dyncomplex.io.timeline import Timeline

# Fewer shared samples than this could agree by chance.
_FEWEST_SHARED = 16
_TOLERATED_SHARE = 0.05


def repeated_trials(
    signals: Signals, timeline: Timeline, picks: Sequence[int], bouts: Sequence[Bout]
) -> tuple[list[Mark], list[str]]:
    """Return the trials to leave out so that a state counts each sample once, and a note.

    Whole trials go, since pieces of unequal length would be detrended unequally.
    """
    runs = timeline.runs
    if len(runs) < 2 or not (signals.trial_length or signals.has_trials):
        return [], []
    some = sorted({picks[0], picks[len(picks) // 2], picks[-1]})
    trace = sum(_standardised(signals.fetch([at], 0, timeline.n_samples)[0]) for at in some)
    trials = [np.asarray(trace)[run.start : run.stop] for run in runs]
    starts = _stated_starts(signals.trial_onsets, trials, timeline.sfreq) or _inferred_starts(
        trials
    )
    first_samples = [bout.start for bout in bouts]
    reach: dict[str, int] = {}
    dropped, n_touching = [], 0
    for at in np.argsort(starts, kind="stable").tolist():
        run, length = runs[at], len(trials[at])
        bout = bouts[bisect_right(first_samples, run.start + length // 2) - 1] if bouts else None
        if bout is None or not bout.start <= run.start + length // 2 < bout.stop:
            continue
        shared = reach.get(bout.state, starts[at]) - starts[at]
        if shared > max(_TOLERATED_SHARE * length, 1):
            dropped.append(timeline.mark(run, "overlap"))
        else:
            reach[bout.state], n_touching = starts[at] + length, n_touching + (shared > 1)
    notes = []
    if n_touching:
        notes.append(f"{n_touching} trials overlap the one before by a few samples.")
    if dropped:
        notes.append(
            f"{len(dropped)} of its {len(runs)} trials overlap others, and are left out so that no "
            "sample counts twice. To use every sample, cut the trials without overlap."
        )
    return dropped, notes


def _standardised(values: Floats) -> Floats:
    values = np.where(np.abs(values) < 1e100, values, 0.0)
    return values / (np.diff(values).std() or 1.0)


def _stated_starts(onsets: list[float] | None, trials: list[Floats], sfreq: float) -> list[int]:
    """Return the onsets that the file states, if the samples confirm the overlap they imply."""
    if onsets is None or len(onsets) != len(trials):
        return []
    starts = [round(onset * sfreq) for onset in onsets]
    if np.median(np.diff(sorted(starts))) <= 2:  # Trials that are merely numbered.
        return []
    correlations = []
    for first, second in pairwise(np.argsort(starts).tolist()):
        tail = np.diff(trials[first][starts[second] - starts[first] :])
        head = np.diff(trials[second])[: len(tail)]
        if len(head) >= _FEWEST_SHARED // 2 and (tail := tail[: len(head)]).std() * head.std() > 0:
            correlations.append(np.corrcoef(tail, head)[0, 1])
    return starts if correlations and np.median(correlations) > 0.5 else []


def _inferred_starts(trials: list[Floats]) -> list[int]:
    """Infer each trial's first sample from where it repeats the trial before it, if it does."""
    # Second differences survive the removal of each trial's baseline or trend.
    curvatures = [np.diff(trial, 2) for trial in trials]
    shifts = [_shift(before, after) for before, after in pairwise(curvatures)]
    return np.cumsum([0, *shifts]).tolist()


def _shift(before: Floats, after: Floats) -> int:
    apart = len(before) + 2
    if min(len(before), len(after)) < _FEWEST_SHARED:
        return apart
    tolerance = 1e-3 * before.std()
    places = np.arange(len(before) - _FEWEST_SHARED + 1)
    for step, value in enumerate(after[:_FEWEST_SHARED]):
        places = places[np.abs(before[places + step] - value) < tolerance]
        if not len(places):
            return apart
    # Flat and periodic signals fit in many places, and show nothing.
    if len(places) > 1:
        return apart
    tail = before[places[0] :][: len(after)]
    is_telling = len(np.unique(np.round(tail / (10 * tolerance)))) >= _FEWEST_SHARED // 2
    agrees = (np.abs(tail - after[: len(tail)]) < tolerance).all()
    return int(places[0]) if is_telling and agrees else apart
