"""Looking for artefacts in each state of each recording."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from dyncomplex.recipe.analysis import ArtefactSettings
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.windows import usable_stretches
from dyncomplex.stages.screen.artefacts.blocks import LEAST_RATE, LEAST_RATE_FOR_MUSCLE
from dyncomplex.stages.screen.artefacts.eeg import can_judge, find_artefacts
from dyncomplex.stages.screen.artefacts.found import Artefacts, Ranges
from dyncomplex.stages.screen.artefacts.volumes import can_judge_volumes, find_spikes
from dyncomplex.stages.screen.stretches import overlaps
from dyncomplex.stages.tasks import Task


def screen_artefacts(cohort: Cohort, settings: ArtefactSettings, channels: Sequence[str]) -> Cohort:
    """Only what reaches the ``channels`` that are analysed counts."""
    if settings.action == "ignore":
        return cohort
    if cohort.kind == "fmri" and "spike" not in settings.kinds:
        return cohort
    planned = [_plan(entry, settings, tuple(channels)) for entry in cohort.entries]
    cohort = cohort.with_entries(entry for entry, _ in planned)
    cohort, found = cohort.run((task for _, own in planned for task in own), "Finding artefacts")
    return cohort.with_entries(
        replace(entry, artefacts=Artefacts.join(found.get(entry.source, [])))
        for entry in cohort.entries
    )


def _ranges_by_state(entry: Entry, channels: Sequence[str]) -> dict[str, Ranges]:
    found = defaultdict(list)
    for _, bout, start, stop in overlaps(usable_stretches(entry, channels), entry.header.bouts):
        found[bout.state].append((start, stop))
    return dict(found)


def _plan(
    entry: Entry, settings: ArtefactSettings, channels: tuple[str, ...]
) -> tuple[Entry, list[Task]]:
    """A task for each state that can be judged, and notes on what cannot."""
    sfreq, companions = entry.header.sfreq, entry.source.companions
    is_fmri = entry.header.kind == "fmri"
    if is_fmri and (companions.confounds or companions.censor):
        return entry.noting("Spikes were not looked for: its own file tells of motion."), []
    if not is_fmri and sfreq < LEAST_RATE:
        return entry.noting(f"Artefacts cannot be found at a rate below {LEAST_RATE} Hz."), []
    tasks, short = [], []
    for state, ranges in _ranges_by_state(entry, channels).items():
        if is_fmri and can_judge_volumes(ranges):
            tasks.append(entry.task(find_spikes, ranges, channels, settings.tolerance))
        elif not is_fmri and can_judge(ranges, sfreq):
            arguments = ranges, channels, settings.kinds, settings.tolerance
            tasks.append(entry.task(find_artefacts, *arguments))
        else:
            short.append(state)
    if short:
        sought, states = "Spikes" if is_fmri else "Artefacts", ", ".join(short)
        entry = entry.noting(f"{sought} were not looked for in {states}: it is too short to judge.")
    if tasks and not is_fmri and sfreq < LEAST_RATE_FOR_MUSCLE:
        entry = entry.noting(f"Muscle cannot be found at a rate below {LEAST_RATE_FOR_MUSCLE} Hz.")
    return entry, tasks
