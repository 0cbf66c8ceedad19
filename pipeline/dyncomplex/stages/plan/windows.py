"""Cutting every recording of a run into windows of one length.

No window crosses a gap, an unusable stretch or a change of state. Where a window is a whole
recording, all are cut to the same number of usable samples, or are covered by such windows.
"""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from dyncomplex.errors import InputError, RecipeError, TooLargeError
from dyncomplex.io.limits import MAX_WINDOWS
from dyncomplex.io.recording import Description, Segment
from dyncomplex.io.source import Source
from dyncomplex.recipe.analysis import Windows
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.headers import Header
from dyncomplex.stages.screen.stretches import count_samples, overlaps, stretches
from dyncomplex.stages.tasks import Execute, Task

USUAL_WINDOW_SECONDS = 10.0
LEAST_WINDOW_SAMPLES = 20
MAX_WINDOW_VALUES = 2**25
_ALIKE_LENGTHS = 1.1
_UNUSABLE = "flat, straight, not finite or of lost rank"
# A span is one task: enough windows to repay reading and filtering, few enough to spread.
_MOST_WINDOWS = 16
_MOST_VALUES = 2**22
# A recording with less would cut all the others down to nothing.
_LEAST_FRACTION_OF_USUAL = 0.2


def needs_whole_windows(cohort: Cohort) -> bool:
    """Whether most recordings are fMRI, or have no segment as long as the usual window."""
    longest = [entry.header.longest_segment / entry.header.sfreq for entry in cohort.entries]
    return cohort.kind == "fmri" or bool(np.median(longest) < USUAL_WINDOW_SECONDS)


def cut_windows(
    cohort: Cohort, length: float | str, channels: Sequence[str], filters: Filters, censors: bool
) -> tuple[Cohort, bool]:
    """Give each recording its windows, and tell whether those are whole recordings.

    A whole recording cannot be left out for an artefact, so ``censors`` cuts artefacts out of it.
    """
    if length == "auto":
        length = "whole" if needs_whole_windows(cohort) else USUAL_WINDOW_SECONDS
    seconds = 0 if isinstance(length, str) else _check_length(length, filters.sfreq)
    cohort = cohort.map(lambda entry: _cut(entry, channels, filters, seconds, censors))
    if not seconds and cohort.kind != "fmri":
        cohort = _equalise_pieces(cohort)
    empty = [entry for entry in cohort.entries if not entry.spans]
    cohort = cohort.without({entry.source: _too_short(entry, channels, length) for entry in empty})
    longest = max(span.window_length for span in cohort.spans)
    if longest * len(channels) > MAX_WINDOW_VALUES:
        raise TooLargeError(
            f"A window of {longest} samples on {len(channels)} channels is past the limit of "
            f"{MAX_WINDOW_VALUES} values. Set a shorter `windows.length`."
        )
    return cohort, not seconds


def _cut(
    entry: Entry, channels: Sequence[str], filters: Filters, seconds: float, censors: bool
) -> Entry:
    """Cut a recording into windows of ``seconds``, or into one for each state if that is 0."""
    header, good = entry.header, entry.usable_stretches(channels)
    marked = count_samples(header.segments)
    low_rank = sum(stop - start for start, stop in entry.low_rank)
    if unusable := marked - count_samples(good) - low_rank:
        is_straight = entry.quality.is_straight[np.isin(header.channels, channels)].any()
        fault = "flat, a straight line (as where a gap was filled in)" if is_straight else "flat"
        entry = entry.noting(
            f"{unusable / header.sfreq:.4g} s are {fault} or not finite, and left out."
        )
    if seconds:
        return replace(entry, spans=tuple(fixed_windows(header, good, filters, seconds)))
    if censors and len((artefacts := entry.artefacts).start):
        runs = np.column_stack([0 * artefacts.start, artefacts.start, artefacts.stop])
        good = stretches(replace(header, segments=tuple(good)), runs, [0])
        seconds = (artefacts.stop - artefacts.start).sum() / header.sfreq
        entry = entry.noting(f"{seconds:.4g} s hold artefacts, and are cut out.")
    return replace(entry, spans=tuple(whole_windows(header, good, filters)))


def _equalise_pieces(cohort: Cohort) -> Cohort:
    """Cut pieces to one length, since detrending takes more slow variance from short ones."""
    lengths = [[piece.length for piece in span.pieces] for span in cohort.spans]
    if all(len(pieces) == 1 for pieces in lengths):
        return cohort
    # The length of the piece that a window's median sample lies in.
    typical = [int(np.quantile(row, 0.5, weights=row, method="inverted_cdf")) for row in lengths]
    if max(typical) <= _ALIKE_LENGTHS * min(typical):
        return cohort
    common = max(min(typical), LEAST_WINDOW_SAMPLES)
    cohort = cohort.noting(
        f"The time between breaks differs between recordings, so all are cut into parts of "
        f"{common} samples. Otherwise that difference would pass for one between states."
    )

    def cut(entry: Entry) -> Entry:
        spans = (split_pieces(span, common) for span in entry.spans)
        return replace(entry, spans=tuple(span for span in spans if span.pieces))

    return cohort.map(cut)


def _check_length(seconds: float, sfreq: float) -> float:
    n_samples = round(seconds * sfreq)
    if n_samples < LEAST_WINDOW_SAMPLES:
        raise RecipeError(
            f"A window of {seconds:g} s holds {n_samples} samples at {sfreq:g} Hz, and needs at "
            f'least {LEAST_WINDOW_SAMPLES}. Raise `windows.length`, or set it to "whole".'
        )
    return seconds


def _too_short(entry: Entry, channels: Sequence[str], length: float | str) -> InputError:
    parts = overlaps(entry.usable_stretches(channels), entry.header.bouts)
    longest = max((stop - start for _, _, start, stop in parts), default=0)
    window = "a window" if isinstance(length, str) else f"a window of {length:g} s"
    lost = count_samples(entry.header.segments) - count_samples(entry.usable_stretches(channels))
    cause = f", once {lost / entry.header.sfreq:.4g} s that are {_UNUSABLE} are cut" if lost else ""
    return InputError(
        f"{entry.source.name} is too short for {window}: its longest clean time in one state "
        f"is {longest / entry.header.sfreq:.4g} s{cause}. Lower `windows.length`, or leave the "
        "file out."
    )


def _pieces(
    header: Header, good: Sequence[Segment], filters: Filters, seconds: float = 0
) -> Iterator[Span]:
    """Yield each unbroken part of a bout, in samples at the run's rate."""
    ratio = filters.ratio(header.sfreq)
    for stretch, bout, start, stop in overlaps(good, header.bouts):
        first = math.ceil((start - stretch.start) * ratio)
        last = math.floor((stop - stretch.start) * ratio)
        if seconds and header.kind != "fmri":
            # Rounding to either rate must not cost a bout its last window, so that window may
            # reach a sample or two further. A volume would be too much of it.
            n_windows = int((stop - start + 0.99) / (seconds * header.sfreq))
            needed = first + n_windows * round(seconds * filters.sfreq)
            last = needed if last < needed <= last + 2 else last
        if last > first:
            piece = Piece(stretch.start, stretch.stop, first, last)
            onset = stretch.onset + first / filters.sfreq
            yield Span(bout.state, bout.start, onset, (piece,))


def fixed_windows(
    header: Header, good: Sequence[Segment], filters: Filters, seconds: float
) -> list[Span]:
    """Lay windows from the start of each unbroken part of a bout."""
    length = round(seconds * filters.sfreq)
    values = length / filters.ratio(header.sfreq) * len(header.channels)
    batch = max(1, min(_MOST_WINDOWS, _MOST_VALUES // values))
    spans = []
    for whole in _pieces(header, good, filters, seconds):
        (piece,) = whole.pieces
        for start in range(piece.start, piece.stop - length + 1, batch * length):
            count = min(batch, (piece.stop - start) // length)
            part = replace(piece, start=start, stop=start + count * length)
            onset = whole.onset + (start - piece.start) / filters.sfreq
            spans.append(replace(whole, onset=onset, pieces=(part,), n_windows=count))
    return spans


def whole_windows(header: Header, good: Sequence[Segment], filters: Filters) -> list[Span]:
    """Join all the pieces of each state into one window."""
    by_state = defaultdict(list)
    for span in _pieces(header, good, filters):
        by_state[span.state].append(span)
    return [
        replace(spans[0], pieces=tuple(span.pieces[0] for span in spans), is_whole=True)
        for spans in by_state.values()
    ]


def split_pieces(span: Span, length: int) -> Span:
    """Cut a whole window's pieces into ones of this length; remainders go."""
    pieces = tuple(
        replace(piece, start=start, stop=start + length)
        for piece in span.pieces
        for start in range(piece.start, piece.stop - length + 1, length)
    )
    return replace(span, pieces=pieces)


def count_rows(span: Span, depth: int) -> int:
    """How many samples of one window have ``depth`` samples before them in their piece."""
    if len(span.pieces) == 1:
        return max(span.window_length - depth, 0)
    return sum(max(piece.length - depth, 0) for piece in span.pieces)


def cut_to_rows(span: Span, n_rows: int, depth: int, skip: int = 0) -> Span:
    """Keep ``n_rows`` of a whole window's `count_rows`, after the first ``skip``."""
    kept = []
    for piece in span.pieces:
        usable = max(piece.length - depth, 0)
        skipped = min(skip, usable)
        if (taken := min(usable - skipped, n_rows)) > 0:
            start = piece.start + skipped
            kept.append(replace(piece, start=start, stop=start + depth + taken))
        skip, n_rows = skip - skipped, n_rows - taken
    return replace(span, pieces=tuple(kept))


def _cover(span: Span, n_rows: int, depth: int, header: Header, sfreq: float) -> Iterator[Span]:
    """The fewest windows of ``n_rows`` that cover a whole one, evenly spaced."""
    total = count_rows(span, depth)
    for skip in (
        np.linspace(0, total - n_rows, math.ceil(total / n_rows)).round().astype(int).tolist()
    ):
        window = cut_to_rows(span, n_rows, depth, skip)
        first = window.pieces[0]
        onset = float(header.seconds_at(first.stretch_start)) + first.start / sfreq
        yield replace(window, onset=onset, rows=(skip, skip + n_rows))


def matched_rows(cohort: Cohort, depth: int, least: int) -> int:
    """Count the usable samples of the shortest window that is long enough to be kept."""
    rows = np.array([count_rows(span, depth) for span in cohort.spans])
    kept = rows[rows >= max(least, np.median(rows) * _LEAST_FRACTION_OF_USUAL)]
    return int(kept.min() if kept.size else rows.max())


def shortest_kept(cohort: Cohort, depth: int, n_rows: int) -> str:
    """The name of a recording that sets the matched length."""
    return next(
        entry.source.name
        for entry in cohort.entries
        if any(count_rows(span, depth) == n_rows for span in entry.spans)
    )


def match_windows(cohort: Cohort, depth: int, settings: Windows, sfreq: float) -> Cohort:
    """Cut whole-recording windows to one number of usable samples, so that bias is equal."""
    least, uses_all = settings.min_samples, settings.length == "all"
    n_rows = matched_rows(cohort, depth, least)
    if n_rows < least:
        raise RecipeError(f"`windows.min_samples` is {least}, but no window has over {n_rows}.")
    longest = max(count_rows(span, depth) for span in cohort.spans)
    if longest > n_rows and uses_all:
        cohort = cohort.noting(
            f"Each window has {n_rows} usable samples, as the shortest recording has "
            f"({shortest_kept(cohort, depth, n_rows)}). Longer ones, of up to {longest}, have "
            "several windows, which may overlap."
        )
    elif longest > n_rows:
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
        spans = tuple(span for span in rows if rows[span] >= n_rows)
        if uses_all:
            covers = (_cover(span, n_rows, depth, entry.header, sfreq) for span in spans)
            spans = tuple(chain.from_iterable(covers))
        else:
            spans = tuple(cut_to_rows(span, n_rows, depth) for span in spans)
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
        if spans:
            kept.append(replace(entry, spans=spans))
    return replace(cohort.without(errors), entries=tuple(kept), excluded=excluded)


def check_window_count(cohort: Cohort, length: float | str) -> None:
    if length in ("whole", "all") or (length == "auto" and needs_whole_windows(cohort)):
        return
    _check_total(_count_windows(entry.header, length) for entry in cohort.entries)


def check_size_unread(sources: Sequence[Source], length: float | str, execute: Execute) -> None:
    """Refuse a run of too many windows before its files are hashed, which would take hours.

    All files are counted only if a typical one, and the sizes of the others, suggest too many.
    """
    sizes = {source: file_bytes(source) for source in sources}
    total = sum(sizes.values())
    if length in ("whole", "all") or total < MAX_WINDOWS * LEAST_WINDOW_SAMPLES:
        return

    def count(some: Sequence[Source]) -> list[float]:
        tasks = [Task(_count_windows, source, None, (length,)) for source in some]
        return [n for n in execute(tasks, "Counting") if not isinstance(n, Exception)]

    files = sorted(filter(sizes.get, sources), key=sizes.__getitem__)
    typical = files[len(files) // 2]
    if sum(count([typical])) * total / sizes[typical] > MAX_WINDOWS:
        _check_total(count(files))


def file_bytes(source: Source) -> int:
    with suppress(OSError):
        return os.path.getsize(source.path) if source.path else 0
    return 0


def _count_windows(recording: Description, length: float | str) -> float:
    """Count a recording's windows; 0 if it will be taken whole or they would be too short."""
    seconds = USUAL_WINDOW_SECONDS if isinstance(length, str) else length
    n_samples = seconds * recording.sfreq
    if (length == "auto" and recording.kind == "fmri") or round(n_samples) < LEAST_WINDOW_SAMPLES:
        return 0.0
    return recording.n_samples / n_samples


def _check_total(counts: Iterable[float]) -> None:
    if (total := sum(counts)) > MAX_WINDOWS:
        raise TooLargeError(
            f"The run would have {total:.0f} windows, past the limit of {MAX_WINDOWS}. "
            "Raise `windows.length`, or split the cohort between recipes."
        )
