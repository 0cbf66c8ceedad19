"""What needs microvolts: checking that a run can give them, and looking for burst suppression."""

from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.channels.units import ASK_FOR_UNIT
from dyncomplex.io.recording import Recording
from dyncomplex.measures.markers.suppression import extremes, find_suppression
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced

_MOST_VALUES, _MOST_WINDOWS, _MOST_CHANNELS = 2**21, 120, 7  # That are looked at in a state.
# A state holds burst suppression if this share of its windows are suppressed for this share of
# their time, and also have a burst of this many microvolts from peak to peak.
_LEAST_WINDOWS, _LEAST_RATIO, _LEAST_BURST = 0.05, 0.1, 40.0


def _needing_microvolts(recipe: Recipe) -> str:
    return ", ".join(x.name for x in recipe.measures.include if "microvolts" in x.needs)


def check_units(cohort: Cohort, recipe: Recipe) -> Cohort:
    if not (names := _needing_microvolts(recipe)):
        return cohort
    settings = recipe.channels
    is_derived = settings.reference == "laplacian" or settings.groups or settings.components
    if (
        is_derived
        or cohort.kind == "fmri"
        or any(table.spatial_filter for table in recipe.recordings)
    ):
        raise RecipeError(
            f"Microvolts are needed for {names}, and fMRI, a Laplacian, a spatial filter, groups "
            "and components have none. Give that measure a run of its own, on the electrodes."
        )
    errors = {
        entry.source: InputError(
            f"Microvolts are needed for {names}, but the unit of {entry.source.name} is unknown, "
            f"differs between channels, or does not fit their size. {ASK_FOR_UNIT}"
        )
        for entry in cohort.entries
        if not entry.header.microvolts
    }
    return cohort.without(errors)


def with_microvolts(recipe: Recipe, cleaning: Cleaning) -> Cleaning:
    if (names := _needing_microvolts(recipe)) and cleaning.difference:
        raise RecipeError(
            f"Microvolts are needed for {names}, but the data would be differenced. Set "
            "`preprocess.difference = 0`, or leave that measure out."
        )
    return replace(cleaning, keeps_drift=bool(names))


@dataclass(frozen=True, eq=False)
class Suppression:
    ratios: Array  # By window.
    largest: Array  # Each one's widest range of half a second, in the median channel.


def measure_suppression(
    recording: Recording, windows: tuple[Span, ...], cleaning: Cleaning
) -> Suppression:
    ratios, largest, sfreq = [], [], cleaning.filters.sfreq
    for window in windows:
        (series,) = cleaning.windows(recording, window)
        ratios.append(find_suppression(series, sfreq)[0].mean())
        high, low = extremes(series.microvolts, sfreq)
        largest.append(np.median(high - low, axis=0).max(initial=0))
    return Suppression(np.array(ratios), np.array(largest))


def screen_suppression(cohort: Cohort, cleaning: Cleaning) -> Cohort:
    """Give each recording of known unit the suppression ratio of its states that hold some."""
    some = tuple(
        cleaning.channels[at] for at in evenly_spaced(len(cleaning.channels), _MOST_CHANNELS)
    )
    plain = Cleaning(some, cleaning.filters, linear_detrend=False)
    tasks = {
        (entry.source, state): entry.task(measure_suppression, windows, plain)
        for entry in cohort.entries
        if entry.header.microvolts
        for state, windows in _some_windows(entry, cleaning.filters.sfreq).items()
    }
    cohort, found = cohort.run_by_key(tasks, "Looking for suppression")
    ratios = {
        key: float(each.ratios.mean())
        for key, each in found.items()
        if np.mean((each.ratios >= _LEAST_RATIO) & (each.largest >= _LEAST_BURST)) >= _LEAST_WINDOWS
    }
    return cohort.map(
        lambda e: replace(e, suppression={x: r for (at, x), r in ratios.items() if at == e.source})
    )


def _some_windows(entry: Entry, sfreq: float) -> dict[str, tuple[Span, ...]]:
    by_state: dict[str, list[tuple[Span, int]]] = {}
    for span in entry.spans:
        by_state.setdefault(span.state, []).extend((span, at) for at in range(span.n_windows))
    size = len(entry.header.channels) * entry.spans[0].window_length
    count = int(np.clip(_MOST_VALUES // size, 6, _MOST_WINDOWS))
    return {
        state: tuple(
            every[at][0].window(every[at][1], sfreq) for at in evenly_spaced(len(every), count)
        )
        for state, every in by_state.items()
    }
