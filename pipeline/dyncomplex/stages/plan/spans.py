"""Cutting equal windows that cross no gap, bad stretch or change of state."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyncomplex.io.recording import Segment
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.headers import Header
from dyncomplex.stages.screen.stretches import overlaps

# A span is one task: enough windows to repay reading and filtering, few enough to spread.
_MOST_WINDOWS = 16
_MOST_VALUES = 2**22


def _pieces(header: Header, good: Sequence[Segment], filters: Filters) -> Iterator[Span]:
    """Each unbroken part of a bout, at the run's rate."""
    ratio = filters.ratio(header.sfreq)
    for stretch, bout, start, stop in overlaps(good, header.bouts):
        first = math.ceil((start - stretch.start) * ratio)
        last = math.floor((stop - stretch.start) * ratio)
        if last > first:
            piece = Piece(stretch.start, stretch.stop, first, last)
            onset = stretch.onset + first / filters.sfreq
            yield Span(bout.state, bout.start, onset, (piece,))


def fixed_windows(
    header: Header, good: Sequence[Segment], filters: Filters, length: int
) -> list[Span]:
    """Windows of ``length`` samples, from the start of each unbroken part of a bout."""
    values = length / filters.ratio(header.sfreq) * len(header.channels)
    batch = max(1, min(_MOST_WINDOWS, _MOST_VALUES // values))
    spans = []
    for whole in _pieces(header, good, filters):
        (piece,) = whole.pieces
        for start in range(piece.start, piece.stop - length + 1, batch * length):
            count = min(batch, (piece.stop - start) // length)
            part = replace(piece, start=start, stop=start + count * length)
            onset = whole.onset + (start - piece.start) / filters.sfreq
            spans.append(replace(whole, onset=onset, pieces=(part,), n_windows=count))
    return spans


def whole_windows(header: Header, good: Sequence[Segment], filters: Filters) -> list[Span]:
    """One window for each state, of all its pieces."""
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


def cut_to_rows(span: Span, n_rows: int, depth: int) -> Span:
    """Keep a whole window's first ``n_rows`` such samples, and no piece that holds none."""
    kept = []
    for piece in span.pieces:
        if (taken := min(piece.length - depth, n_rows)) > 0:
            kept.append(replace(piece, stop=piece.start + depth + taken))
            n_rows -= taken
    return replace(span, pieces=tuple(kept))
