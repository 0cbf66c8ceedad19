"""Tell states from the other events among labels, and give each state a duration."""

import math
from bisect import bisect_left
from collections import Counter
from itertools import accumulate, pairwise

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import (
    UNSCORED,
    calls_itself_stage,
    is_code,
    is_hypnogram,
    is_sleep,
    is_unscored,
    is_unscored_epoch,
    stage_of,
)
from dyncomplex.io.options import StateOptions
from dyncomplex.io.signals import Mark, is_bad, is_discontinuity

# An annotation such as "N2" or "W" that is shorter than this is an event, not a sleep stage.
_SHORTEST_STAGE = 2.0
_SHORTEST_GRID = 2000  # Milliseconds. Animals are scored in epochs of 2 to 10 s.


def from_annotations(marks: list[Mark], timing: Timing, states: StateOptions) -> list[Mark]:
    """Return the states among a recording's own annotations: sleep stages, and those named."""
    texts = {mark.text for mark in marks if not is_bad(mark.text, states.bad)}
    lasting = {mark.text for mark in marks if mark.duration >= _SHORTEST_STAGE}
    plain = {
        text for text in texts if stage_of(text) and (text in lasting or calls_itself_stage(text))
    }
    chosen = {text for text in texts if timing.vocabulary.is_named(text)}
    if plain:
        chosen |= plain | set(filter(calls_itself_stage, texts))
        chosen |= {text for text in lasting & texts if stage_of(text, in_hypnogram=True)}
        if not plain & lasting:
            chosen |= _stages_among_instants([m for m in marks if m.text in texts], plain, timing)
    if others := sorted(text for text in texts - chosen if not is_discontinuity(text)):
        hint = (
            "" if chosen else " Name those that are in `states.map`, or set `annotations = true`."
        )
        timing.notes.append(f"These annotations were not taken as states: {listing(others)}.{hint}")
    return _as_states([mark for mark in marks if mark.text in chosen], timing)


def _stages_among_instants(marks: list[Mark], plain: set[str], timing: Timing) -> set[str]:
    """Where "Stage 2" has no duration, neither has "Wake"; but both begin with an epoch."""
    first = min(mark.onset for mark in marks if mark.text in plain)
    off_grid = {mark.text for mark in marks if not begins_epoch(mark.onset - first, timing)}
    texts = {mark.text for mark in marks}
    return {x for x in texts if is_sleep(x) or stage_of(x, in_hypnogram=x not in off_grid)}


def from_labels(marks: list[Mark], timing: Timing, states: StateOptions) -> list[Mark]:
    """Return the states among labels: all of them, less the events."""
    texts = {mark.text for mark in marks}
    bad = {text for text in texts if is_bad(text, states.bad)}
    events = _events([mark for mark in marks if mark.text not in bad], timing)
    events |= set(filter(is_discontinuity, texts))
    note_events(events, timing)
    kept = [mark for mark in marks if mark.text not in events]
    # A bad span spoils samples without changing the state, but a bad epoch ends the one before.
    instants_only = not any(
        m.duration for m in kept if m.text not in bad and not is_unscored_epoch(m.text)
    )
    kept = [
        mark._replace(text=UNSCORED) if mark.text in bad else mark
        for mark in kept
        if mark.text not in bad or (instants_only and not mark.duration)
    ]
    scored = _as_states(kept, timing)
    if not any(mark.text for mark in scored):
        raise Refusal("no state is scored in it. Check `labels`, `label_column` and `states.map`.")
    return scored


def note_events(names: set[str], timing: Timing) -> None:
    if events := sorted(names - {""}):
        timing.notes.append(f"These labels are events, not states: {listing(events)}.")


def _events(marks: list[Mark], timing: Timing) -> set[str]:
    """Find the labels that are neither stages nor named, and are instants or overlap those."""
    texts = {mark.text for mark in marks}
    hypnogram, sleep = is_hypnogram(texts), timing.vocabulary.scores_sleep(texts)
    known = {
        text
        for text in texts
        if timing.vocabulary.is_named(text)
        or stage_of(text, in_hypnogram=hypnogram)
        or is_unscored(text, in_hypnogram=hypnogram)
    }
    by_name = {text for text in texts - known if timing.vocabulary.is_event(text, sleep)}
    marks = [mark for mark in marks if mark.text not in by_name]
    lasting = {mark.text for mark in marks if not timing.is_instant(mark)}
    stages = [mark for mark in marks if mark.text in known and not is_unscored_epoch(mark.text)]
    if sleep and not any(mark.text in lasting for mark in stages):
        # The stages are instants, so it says nothing that an event has a duration.
        instants = [mark for mark in marks if mark.text not in lasting]
        possible = _possible_stages(instants, known, timing)
        check_events(instants, known | possible, timing)
        covered = extended([m for m in instants if m.text in known | possible], [], timing)[0]
        events = texts - lasting - possible
    else:
        covered = [mark for mark in marks if mark.text in known]
        events = texts - lasting if lasting else set()
    covered = [mark for mark in covered if not is_unscored(mark.text)]
    return (by_name | events | _within(marks, covered)) - known


def _within(marks: list[Mark], covered: list[Mark]) -> set[str]:
    """Find the lasting labels whose middle is ever covered."""
    spans = sorted((mark.onset, mark.onset + mark.duration) for mark in covered)
    onsets = [onset for onset, _ in spans]
    reach = [-float("inf"), *accumulate((end for _, end in spans), max)]
    middles = ((mark.text, mark.onset + mark.duration / 2) for mark in marks if mark.duration)
    return {text for text, middle in middles if reach[bisect_left(onsets, middle)] > middle}


def _possible_stages(marks: list[Mark], known: set[str], timing: Timing) -> set[str]:
    """Find the instants that may be stages: codes, and those that alone begin an epoch."""
    taken = {mark.onset for mark in marks if mark.text in known}
    first = min(taken, default=0.0)
    return {
        text
        for onset, _, text in marks
        if is_code(text)
        or (onset not in taken and (is_sleep(text) or begins_epoch(onset - first, timing)))
    }


def check_events(instants: list[Mark], states: set[str], timing: Timing) -> None:
    """Refuse a label that would pass for an event, and may as well be a change of state.

    The time of a state that is taken for an event would be analysed as its neighbour.
    """
    stages = sorted(mark for mark in instants if mark.text in states)
    onsets, vocabulary = [mark.onset for mark in stages], timing.vocabulary
    if not stages or _epoch_step(stages):
        return
    is_on_grid = len(set(onsets)) > 2 and all(begins_epoch(t - onsets[0], timing) for t in onsets)
    grid = math.gcd(*(round(1000 * onset) for onset in onsets))  # In milliseconds.
    for onset, _, text in (mark for mark in instants if mark.text not in states):
        at = bisect_left(onsets, onset)
        if onset in onsets[at : at + 1] or vocabulary.is_event(text) or vocabulary.is_bad(text):
            continue
        interrupts = 0 < at < len(stages) and stages[at - 1].text == stages[at].text
        shares_grid = grid < _SHORTEST_GRID or math.gcd(grid, round(1000 * onset)) >= _SHORTEST_GRID
        if shares_grid and (interrupts or not is_on_grid) and not is_discontinuity(text):
            raise Refusal(
                f"{text!r} at {onset:g} s could be a change of state, or an event within one. For "
                "a state, name it in `states.map`; for an event, in `states.events`."
            )


def _as_states(marks: list[Mark], timing: Timing) -> list[Mark]:
    states = timing.vocabulary.translate({mark.text for mark in marks})
    respelled = [
        f"{label!r} as {state or 'unscored'}"
        for label, state in sorted(states.items())
        if state != label and not timing.vocabulary.is_named(label)
    ]
    if respelled:
        timing.notes.append(f"Labels were read so: {', '.join(respelled[:20])}.")
    return [mark._replace(text=states[mark.text]) for mark in with_durations(marks, timing)]


def begins_epoch(seconds: float, timing: Timing) -> bool:
    """Tell whether so many seconds are a whole number of epochs."""
    return abs(math.remainder(seconds, timing.epoch_length)) < 1e-3


def with_durations(marks: list[Mark], timing: Timing) -> list[Mark]:
    """Let each instant last until the next label, or for one epoch if every epoch has a label."""
    marks = sorted(marks)
    lasting = {mark.text for mark in marks if not timing.is_instant(mark)}
    instants = [mark for mark in marks if mark.text not in lasting]
    # In a file whose states have durations, zero means zero, unless the label is clearly a state.
    sleep = is_hypnogram({mark.text for mark in instants})
    if any(stage_of(text, in_hypnogram=True) for text in lasting) or (lasting and not sleep):
        named = timing.vocabulary.is_named
        instants = [m for m in instants if named(m.text) or calls_itself_stage(m.text)]
    kept = {mark.text for mark in instants}
    if idle := [
        m for m in marks if not m.duration and m.text not in kept and not is_unscored_epoch(m.text)
    ]:
        timing.notes.append(
            f"Labels without a duration were skipped, since others have one ({len(idle)}, from "
            f"{idle[0].text!r} at {idle[0].onset:g} s)."
        )
    if not instants:
        return marks
    # A movement within an epoch does not end its stage.
    others = [m for m in marks if not is_unscored_epoch(m.text) or begins_epoch(m.duration, timing)]
    prolonged, longest = extended(instants, others, timing)
    timing.notes.append(
        f"Labels without a duration were taken to last {longest:g} s."
        if longest
        else "Labels without a duration were taken to last until the next, or the end."
    )
    return [mark for mark in marks if mark.text in lasting] + prolonged


def extended(
    instants: list[Mark], others: list[Mark], timing: Timing
) -> tuple[list[Mark], float | None]:
    """Return instants that last until the next mark, and the epoch that limits them, if any."""
    if not instants:
        return [], None
    longest = timing.options.epoch_length or _epoch_step(sorted(instants))
    longest = None if timing.lists_changes else longest
    onsets = sorted({mark.onset for mark in (*instants, *others)})
    ends = dict(pairwise([*onsets, max(timing.timeline.duration, onsets[-1] + (longest or 0))]))
    return [
        mark._replace(duration=min(ends[mark.onset] - mark.onset, longest or float("inf")))
        for mark in instants
    ], longest


def _epoch_step(marks: list[Mark]) -> float | None:
    """Return the spacing of labels that repeat at a steady pace, as those of epochs do."""
    steps = Counter(round(b.onset - a.onset, 3) for a, b in pairwise(marks))
    if not any(a.text == b.text for a, b in pairwise(marks)):
        return None
    step, count = steps.most_common(1)[0]
    return step if step > 0 and 2 * count > steps.total() else None
