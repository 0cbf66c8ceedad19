"""Laying one length of window over every recording of a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyncomplex.errors import InputError, RecipeError, TooLargeError
from dyncomplex.io.recording import Segment
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.spans import (
    fixed_windows,
    split_pieces,
    whole_windows,
)
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.stages.screen.stretches import stretches

USUAL_WINDOW_SECONDS = 10.0
LEAST_WINDOW_SAMPLES = 20
MAX_WINDOW_VALUES = 2**25
_ALIKE_LENGTHS = 1.1


def is_fragmentary(cohort: Cohort) -> bool:
    """Whether most recordings are fMRI, or have no segment as long as the usual window."""
    longest = [
        max((segment.stop - segment.start for segment in entry.header.segments), default=0)
        / entry.header.sfreq
        for entry in cohort.entries
    ]
    return cohort.kind == "fmri" or bool(np.median(longest) < USUAL_WINDOW_SECONDS)


def lay_windows(
    cohort: Cohort, length: float | str, channels: Sequence[str], filters: Filters, censors: bool
) -> tuple[Cohort, bool]:
    """Entries with their spans, and whether those are whole recordings, still to be matched.

    A whole recording cannot be left out for an artefact, so ``censors`` cuts those out of it.
    """
    if length == "auto":
        length = "whole" if is_fragmentary(cohort) else USUAL_WINDOW_SECONDS
    n_samples = 0 if isinstance(length, str) else _check_length(length, filters.sfreq)
    cohort = cohort.with_entries(
        _cut(each, channels, filters, n_samples, censors) for each in cohort.entries
    )
    if not n_samples and cohort.kind != "fmri":
        cohort = _equalise_pieces(cohort)
    cohort = cohort.without(
        {
            each.source: _too_short(each, channels, length)
            for each in cohort.entries
            if not each.spans
        }
    )
    longest = max(span.window_length for entry in cohort.entries for span in entry.spans)
    if longest * len(channels) > MAX_WINDOW_VALUES:
        raise TooLargeError(
            f"A window of {longest} samples on {len(channels)} channels is past the limit of "
            f"{MAX_WINDOW_VALUES} values. Set a shorter `windows.length`."
        )
    return cohort, not n_samples


def usable_stretches(entry: Entry, channels: Sequence[str]) -> list[Segment]:
    rows = [entry.header.channels.index(name) for name in channels]
    return stretches(entry.header, entry.quality.bad_runs, rows)


def _cut(
    entry: Entry, channels: Sequence[str], filters: Filters, n_samples: int, censors: bool
) -> Entry:
    """Into windows of this length, or whole ones for 0."""
    header, good = entry.header, usable_stretches(entry, channels)
    marked = sum(segment.stop - segment.start for segment in header.segments)
    if unusable := marked - sum(stretch.stop - stretch.start for stretch in good):
        entry = entry.noting(
            f"{unusable / header.sfreq:.4g} s are flat or not finite, and left out."
        )
    if n_samples:
        return replace(entry, spans=tuple(fixed_windows(header, good, filters, n_samples)))
    if censors and len((found := entry.artefacts).start):
        runs = np.column_stack([0 * found.start, found.start, found.stop])
        good = stretches(replace(header, segments=tuple(good)), runs, [0])
        seconds = (found.stop - found.start).sum() / header.sfreq
        entry = entry.noting(f"{seconds:.4g} s hold artefacts, and are cut out.")
    return replace(entry, spans=tuple(whole_windows(header, good, filters)))


def _equalise_pieces(cohort: Cohort) -> Cohort:
    """Each piece is detrended alone, so shorter ones lose more of their slow variance."""
    spans = [span for entry in cohort.entries for span in entry.spans]
    lengths = [[piece.length for piece in span.pieces] for span in spans]
    if all(len(each) == 1 for each in lengths):
        return cohort
    # The length of the piece that a window's median sample lies in.
    typical = [int(np.quantile(each, 0.5, weights=each, method="inverted_cdf")) for each in lengths]
    if max(typical) <= _ALIKE_LENGTHS * min(typical):
        return cohort
    common = max(min(typical), LEAST_WINDOW_SAMPLES)
    cohort = cohort.noting(
        f"Unbroken stretches differ in length between recordings, so all are cut into pieces of "
        f"{common} samples. Otherwise that difference would pass for one between states."
    )

    def cut(entry: Entry) -> Entry:
        spans = (split_pieces(span, common) for span in entry.spans)
        return replace(entry, spans=tuple(span for span in spans if span.pieces))

    return cohort.with_entries(map(cut, cohort.entries))


def _check_length(seconds: float, sfreq: float) -> int:
    n_samples = round(seconds * sfreq)
    if n_samples < LEAST_WINDOW_SAMPLES:
        raise RecipeError(
            f"A window of {seconds:g} s holds {n_samples} samples at {sfreq:g} Hz, and needs at "
            f'least {LEAST_WINDOW_SAMPLES}. Raise `windows.length`, or set it to "whole".'
        )
    return n_samples


def _too_short(entry: Entry, channels: Sequence[str], length: float | str) -> InputError:
    whole = whole_windows(
        entry.header, usable_stretches(entry, channels), Filters(entry.header.sfreq)
    )
    longest = max((piece.length for span in whole for piece in span.pieces), default=0)
    window = "a window" if isinstance(length, str) else f"a window of {length:g} s"
    return InputError(
        f"{entry.source.name} is too short for {window}: its longest clean stretch in one state "
        f"is {longest / entry.header.sfreq:.4g} s. Lower `windows.length`, or leave the file out."
    )
