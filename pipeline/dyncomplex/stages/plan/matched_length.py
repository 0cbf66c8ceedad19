"""Cutting windows that are whole recordings to one length."""

from dataclasses import replace

import numpy as np

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.source import Source
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.spans import (
    count_rows,
    cut_to_rows,
)

# A recording with less would cut all the others down to nothing.
_LEAST_FRACTION_OF_USUAL = 0.2


def matched_rows(cohort: Cohort, depth: int, least: int) -> int:
    """The rows that every window has, except those below ``least`` or far below the usual."""
    rows = np.array([count_rows(span, depth) for entry in cohort.entries for span in entry.spans])
    kept = rows[rows >= max(least, np.median(rows) * _LEAST_FRACTION_OF_USUAL)]
    return int(kept.min() if kept.size else rows.max())


def shortest_kept(cohort: Cohort, depth: int, n_rows: int) -> str:
    """The name of a recording that sets the matched length."""
    return next(
        entry.source.name
        for entry in cohort.entries
        if any(count_rows(span, depth) == n_rows for span in entry.spans)
    )


def match_windows(cohort: Cohort, depth: int, least: int) -> Cohort:
    """Cut whole-recording windows to one number of usable samples, so that bias is equal."""
    n_rows = matched_rows(cohort, depth, least)
    if n_rows < least:
        raise RecipeError(f"`windows.min_samples` is {least}, but no window has over {n_rows}.")
    longest = max(count_rows(span, depth) for entry in cohort.entries for span in entry.spans)
    if longest > n_rows:
        cohort = cohort.noting(
            f"Each window keeps its first {n_rows} usable samples, of up to {longest}, so that "
            "length and censoring cannot pass for a difference between states. To keep more, "
            f"exclude the shortest, {shortest_kept(cohort, depth, n_rows)}, with "
            "`windows.min_samples`."
        )
    kept, excluded = [], dict(cohort.excluded)
    errors: dict[Source, InputError] = {}
    for entry in cohort.entries:
        rows = {span: count_rows(span, depth) for span in entry.spans}
        spans = tuple(cut_to_rows(span, n_rows, depth) for span in rows if rows[span] >= n_rows)
        if not spans and max(rows.values()) >= least:
            errors[entry.source] = InputError(
                f"{entry.source.name} is too short to match the others: it has "
                f"{max(rows.values())} usable samples, and they have {n_rows} or more. Leave it "
                "out, or set `windows.min_samples`."
            )
            continue
        excluded |= {
            (entry.source.name, span.state): f"{entry.source.subject} {span.state} ({count})"
            for span, count in rows.items()
            if count < n_rows
        }
        kept += [replace(entry, spans=spans)] * bool(spans)
    return replace(cohort.without(errors), entries=tuple(kept), excluded=excluded)
