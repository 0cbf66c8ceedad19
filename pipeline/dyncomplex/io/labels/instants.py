"""Give a duration to the labels that have none."""

import math
from collections import Counter
from itertools import pairwise

from dyncomplex.io.labels.spellings import (
    calls_itself_stage,
    is_hypnogram,
    is_unscored_epoch,
    stage_of,
)
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark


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
