"""The quality of a run's recordings, and the responses that their epochs share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.inference.quality import QualityRow
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.filters import find_passband
from dyncomplex.stages.preprocess.evoked import (
    FEWEST_EPOCHS,
    epoch_numbers,
    measure_phase_locking,
    whole_epochs,
)
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.indices import FRAME_SECONDS, Band, index_bands, measure_indices
from dyncomplex.stages.screen.stretches import ranges_by_state, stretches
from dyncomplex.utils.seeds import seed_for

_UNALIASED_SHARE = 0.85  # Of half the rate; an anti-alias filter's slope may lie above it.
_NO_EPOCHS = (
    "`preprocess.remove_evoked` subtracts the mean over epochs, but {} is not cut into epochs of "
    "equal length. Cut it around its events, as `mne.Epochs` does, or remove that key."
)


@dataclass(frozen=True, eq=False)
class RunQuality:
    by_source: Mapping[Source, Sequence[QualityRow]] = field(default_factory=dict)
    bands: Mapping[str, Band] = field(default_factory=dict)

    def rows(self, cohort: Cohort) -> list[QualityRow]:
        return [row for entry in cohort.entries for row in self.by_source[entry.source]]


def clean_ranges(entry: Entry, channels: Sequence[str]) -> dict[str, Ranges]:
    """For each state that has a window, the samples that are usable and hold no artefact."""
    header, artefacts = entry.header, entry.artefacts
    usable = replace(header, segments=tuple(entry.usable_stretches(channels)))
    runs = np.column_stack([0 * artefacts.start, artefacts.start, artefacts.stop])
    ranges = ranges_by_state(stretches(usable, runs, [0]), header.bouts)
    return {state: ranges.get(state, ()) for state in dict.fromkeys(s.state for s in entry.spans)}


def measure_quality(
    cohort: Cohort, recipe: Recipe, channels: tuple[str, ...]
) -> tuple[Cohort, RunQuality]:
    """The frames and bands are the same in every recording, so that the indices compare."""
    clean = {entry.source: clean_ranges(entry, channels) for entry in cohort.entries}
    bands = {} if cohort.kind == "fmri" else index_bands(*_recorded_passband(cohort))
    longest = [entry.header.longest_segment / entry.header.sfreq for entry in cohort.entries]
    seconds = min(FRAME_SECONDS, *longest)
    tasks = {}
    for entry in cohort.entries:
        source, length = entry.source, entry.header.epoch_length
        states, ranges = tuple(clean[source]), tuple(clean[source].values())
        tasks[source, "indices"] = entry.task(
            measure_indices, states, ranges, channels, seconds, bands
        )
        if length and not recipe.preprocess.remove_evoked:
            epochs = tuple(whole_epochs(own, length) for own in ranges)
            seed = seed_for(recipe.seed, "evoked", source.subject)
            tasks[source, "evoked"] = entry.task(measure_phase_locking, epochs, channels, seed)
    cohort, results = cohort.run_by_key(tasks, "Measuring quality")
    rows = {}
    for source in (entry.source for entry in cohort.entries):
        locking, indices = results.get((source, "evoked")), results[source, "indices"].values
        evoked = locking.values if locking else np.full((len(indices), 2), np.nan)
        rows[source] = [
            QualityRow(source.subject, source.session, state, indices[at], *evoked[at])
            for at, state in enumerate(clean[source])
        ]
    return cohort, RunQuality(rows, bands)


def _recorded_passband(cohort: Cohort) -> Band:
    """The band that is intact in every file, whatever the run's own filters take of it."""
    rate = min(entry.header.sfreq / entry.repeats for entry in cohort.entries)
    low, high = find_passband(cohort, Filters(rate))
    return float(low), float(min(high, _UNALIASED_SHARE * rate / 2))


def check_epochs(cohort: Cohort) -> None:
    """Refuse to subtract the evoked response from only some of the recordings."""
    for entry in (entry for entry in cohort.entries if not entry.header.epoch_length):
        raise RecipeError(_NO_EPOCHS.format(entry.source.name))


def mark_evoked(cohort: Cohort, channels: Sequence[str]) -> Cohort:
    """Give each span the epochs whose mean it loses.

    Those with artefacts stay out of the mean, which would carry them into all the others.
    """
    entries, errors = [], {}
    for entry in cohort.entries:
        clean = clean_ranges(entry, channels)
        epochs = {state: whole_epochs(clean[state], entry.header.epoch_length) for state in clean}
        for state in epochs:
            if (count := len(epoch_numbers(epochs[state]))) < FEWEST_EPOCHS:
                errors[entry.source] = InputError(
                    f"{entry.source.name} has {count} whole, clean epochs of {state}, and "
                    f"`preprocess.remove_evoked` needs {FEWEST_EPOCHS} for their mean. Leave the "
                    "state out of `states.include`, or remove that key."
                )
        spans = tuple(replace(span, evoked_epochs=epochs[span.state]) for span in entry.spans)
        entries.append(replace(entry, spans=spans))
    return cohort.with_entries(entries).without(errors)
