"""Concerns about burst suppression, and about what can bias its ratio."""

from collections.abc import Iterator

from dyncomplex.io.labels import WHOLE_RECORDING
from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.screen.stretches import count_samples

_MUCH_FLAT = 0.02  # A share of a recording.


def _place(entry: Entry, state: str) -> str:
    return entry.source.name if state == WHOLE_RECORDING else f"{state} in {entry.source.name}"


def _burst_suppression(plan: Plan) -> Iterator[Concern]:
    states = [
        f"{_place(entry, state)} ({ratio:.0%})"
        for entry in plan.cohort.entries
        for state, ratio in entry.suppression.items()
    ]
    if states:
        yield Concern(
            "caution",
            "Burst suppression",
            f"In a sample of windows, this much of the time is suppressed: {abridge(states)}. No "
            "stationary model describes bursts on a flat background, and the suppressed parts "
            "are mostly noise, which can raise a measure of complexity.",
            "Measure `suppression_ratio`, and give that time a state of its own.",
        )


def _flagged_bursts(plan: Plan) -> Iterator[Concern]:
    states = [_place(e, state) for e in plan.cohort.entries for state in e.flagged_bursts]
    if states:
        fate = "They are left out" if plan.recipe.leaves_artefacts_out else "The controls omit them"
        yield Concern(
            "caution",
            "Flagged waves may be burst suppression",
            f"Large slow waves recur on a quiet background, without muscle: {abridge(states)}. By "
            f"their shape they may be movement, or bursts. {fate}, so if they are bursts, only the "
            "suppression is measured.",
            "Look at these recordings, at the times in artefacts.csv. If they are bursts, set "
            '`artefacts.kinds = ["muscle", "clipping"]`.',
        )


def _biased_ratio(plan: Plan) -> Iterator[Concern]:
    if "suppression_ratio" not in plan.options.names:
        return
    causes, entries = [], plan.cohort.entries
    suppressed = [entry for entry in entries if entry.suppression or entry.flagged_bursts]
    if plan.recipe.leaves_artefacts_out and any(len(e.artefacts.start) for e in suppressed):
        causes.append("Bursts that are left out as artefacts raise it.")
    if flat := [
        entry.source.name
        for entry in entries
        if count_samples(entry.usable_stretches(plan.montage.channels))
        < (1 - _MUCH_FLAT) * count_samples(entry.header.segments)
    ]:
        causes.append(
            f"Flat or missing time is left out of {abridge(flat, 4)}. If that is suppression in "
            "coarsely rounded samples, the ratio is too low."
        )
    if causes:
        yield Concern(
            "caution",
            "The suppression ratio may be biased",
            " ".join(causes),
            'Look at the traces, and compare with `artefacts.action = "flag"` and no pooling.',
        )


SUPPRESSION_CHECKS = (_burst_suppression, _flagged_bursts, _biased_ratio)
