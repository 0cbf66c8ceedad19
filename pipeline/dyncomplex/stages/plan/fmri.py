"""What cleaning leaves of fMRI: its degrees of freedom, and fits that act alike on every run."""

from dataclasses import replace

import numpy as np

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.preprocess.clean import Cleaning
from dyncomplex.stages.preprocess.deconvolution import LEAST_SECONDS, LONGEST_TR
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.stages.screen.stretches import count_samples


def degrees_of_freedom(entry: Entry, filters: Filters, n_trends: int) -> tuple[int, int]:
    """What the filters leave of an fMRI recording's volumes, and what the confounds leave of that.

    A filter keeps the share of the volumes that its passband has of all frequencies.
    """
    header = entry.header
    high = min(filters.lowpass or np.inf, filters.sfreq / 2, header.sfreq / 2)
    in_band = int(count_volumes(entry) * (high - filters.highpass) / (header.sfreq / 2) + 1e-9)
    return in_band, in_band - header.n_confounds - (0 if filters.highpass else n_trends)


def count_volumes(entry: Entry) -> int:
    return count_samples(entry.header.segments)


def count_degrees_of_freedom(cohort: Cohort, filters: Filters, n_trends: int) -> Cohort:
    """Note what filters and confounds leave of each fMRI recording, and refuse one with nothing."""
    notes, errors = {}, {}
    for entry in cohort.entries if cohort.kind == "fmri" else ():
        header, n_volumes = entry.header, count_volumes(entry)
        in_band, left = degrees_of_freedom(entry, filters, n_trends)
        account = (
            f"of {n_volumes} uncensored volumes, the filters leave {in_band}, and "
            f"{header.n_confounds} confounds are regressed out"
        )
        if left <= 0:
            errors[entry.source] = InputError(
                f"{entry.source.name} has no degrees of freedom left: {account}. Widen the "
                "filters, choose fewer `confound_columns`, or censor less."
            )
        elif in_band < n_volumes or header.n_confounds:
            notes[entry] = f"About {left} degrees of freedom remain: {account}."
    return cohort.map(lambda e: e.noting(notes[e]) if e in notes else e).without(errors)


def is_cleaned_by_fitting(cohort: Cohort, cleaning: Cleaning) -> bool:
    return cleaning.deconvolve or any(entry.header.n_confounds for entry in cohort.entries)


def with_equal_fits(cohort: Cohort, cleaning: Cleaning) -> tuple[Cohort, Cleaning]:
    """Fit confounds and responses to as many volumes in every recording as the shortest has."""
    counts = set(map(count_volumes, cohort.entries))
    if len(counts) == 1 or not is_cleaned_by_fitting(cohort, cleaning):
        return cohort, cleaning
    note = (
        f"Confounds and haemodynamic responses, where used, are fitted to the {min(counts)} "
        "volumes nearest to each window, so that cleaning acts alike on runs of any length."
    )
    return cohort.noting(note), replace(cleaning, n_fitted=min(counts))


def check_deconvolution(cohort: Cohort) -> Cohort:
    """Refuse EEG, and the recordings with a run too short or too slow to show the response."""
    if cohort.kind != "fmri":
        raise RecipeError("`preprocess.deconvolve` is for fMRI. Remove it, or set `tr`.")
    errors = {}
    for entry in cohort.entries:
        header = entry.header
        by_run = (
            [s for s in header.segments if run.start <= s.start < run.stop] for run in header.runs
        )
        seconds = min(map(count_samples, filter(None, by_run)), default=0) / header.sfreq
        if seconds < LEAST_SECONDS or 1 / header.sfreq > LONGEST_TR:
            errors[entry.source] = InputError(
                f"{entry.source.name} cannot be deconvolved: that needs {LEAST_SECONDS:g} usable "
                f"seconds in each run and a TR of at most {LONGEST_TR:g} s, and it has {seconds:g} "
                f"and {1 / header.sfreq:g}. Leave it out, or remove `preprocess.deconvolve`."
            )
    return cohort.without(errors)
