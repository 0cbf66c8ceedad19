"""Setting the windows that hold artefacts apart from the others."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.artefacts.found import Artefacts

# What is left between two artefacts must hold a lag, even after differencing.
_SHORTEST_PIECE = 7
_LEAST_CLEAN_FRACTION = Fraction(2, 5)  # Exact, so that rounding does not decide at the limit.


def mark_artefacts(entry: Entry, filters: Filters, recipe: Recipe) -> Entry:
    """Split spans so that the windows of each hold the same kinds."""
    if not len(entry.artefacts.start):
        return entry
    spans = [part for span in entry.spans for part in _split(span, entry, filters)]
    if recipe.leaves_artefacts_out:
        spans = [s if s.artefacts else clear_of_artefacts(s, entry, filters.sfreq) for s in spans]
    entry = replace(entry, spans=tuple(spans))
    return entry if recipe.artefacts.action == "drop" else _salvaged(entry, filters.sfreq)


def _salvaged(entry: Entry, sfreq: float) -> Entry:
    """Where few windows are clean, as when open eyes blink, a pooled model would have no data."""
    shortfall: dict[str, Fraction] = defaultdict(Fraction)
    for span in entry.spans:
        shortfall[span.state] += span.n_windows * (_LEAST_CLEAN_FRACTION - (not span.artefacts))
    spans: list[Span] = []
    for span in entry.spans:
        if span.artefacts and shortfall[span.state] > 0:
            windows = (span.window(index, sfreq) for index in range(span.n_windows))
            spans += [
                replace(each, is_salvaged=bool(clear_of_artefacts(each, entry, sfreq).pieces))
                for each in windows
            ]
        else:
            spans.append(span)
    if states := dict.fromkeys(s.state for s in spans if s.is_salvaged and not s.is_whole):
        entry = entry.noting(
            f"Most windows of {', '.join(states)} hold artefacts, so any pooled model takes the "
            "pieces between them. In a pooled run, all else takes only the clean windows."
        )
    return replace(entry, spans=tuple(spans))


def _split(span: Span, entry: Entry, filters: Filters) -> Iterator[Span]:
    ratio, found = filters.ratio(entry.header.sfreq), entry.artefacts

    def kinds(index: int) -> str:
        pieces = span.window(index, filters.sfreq).pieces
        own = {kind for piece in pieces for kind in found.kind[_inside(found, piece, ratio)]}
        return ";".join(sorted(own))

    for own, indices in itertools.groupby(range(span.n_windows), kinds):
        first, *others = indices
        yield replace(span.window(first, filters.sfreq, 1 + len(others)), artefacts=own)


def _inside(found: Artefacts, piece: Piece, ratio: Fraction) -> slice:
    """Less a sample at each end, which a change of rate leaves in doubt."""
    start, stop = (piece.stretch_start + float(at / ratio) for at in (piece.start, piece.stop))
    return found.within(start + 1 - 1e-6 if ratio != 1 else start, stop - (ratio != 1))


def clear_of_artefacts(span: Span, entry: Entry, sfreq: float) -> Span:
    """Without any artefacts inside it, and so that no filter spreads those beside it into it."""
    if not len(entry.artefacts.start):
        return span
    ratio = Filters(sfreq).ratio(entry.header.sfreq)
    parts = (part for piece in span.pieces for part in _between(entry.artefacts, piece, ratio))
    return replace(span, pieces=tuple(_shielded(entry.artefacts, each, ratio) for each in parts))


def _between(found: Artefacts, piece: Piece, ratio: Fraction) -> list[Piece]:
    if not len((inside := found.select(_inside(found, piece, ratio))).start):
        return [piece]
    starts = [math.ceil((at - piece.stretch_start) * ratio) for at in inside.stop.tolist()]
    stops = [math.floor((at - piece.stretch_start) * ratio) for at in inside.start.tolist()]
    ranges = zip([piece.start, *starts], [*stops, piece.stop], strict=True)
    return [replace(piece, start=a, stop=b) for a, b in ranges if b - a >= _SHORTEST_PIECE]


def _shielded(found: Artefacts, piece: Piece, ratio: Fraction) -> Piece:
    """Its stretch ends at the nearest artefacts, and still begins on a sample of both rates."""
    (up, down), after = ratio.as_integer_ratio(), _inside(found, piece, ratio).stop
    clean_from = int(found.stop[after - 1]) - piece.stretch_start if after else 0
    steps = min(max(-(-clean_from // down), 0), piece.start // up)
    stop = piece.stretch_stop
    if after < len(found.start):
        own_end = piece.stretch_start + math.ceil(piece.stop / ratio)
        stop = min(stop, max(int(found.start[after]), own_end))
    return Piece(
        piece.stretch_start + steps * down, stop, piece.start - steps * up, piece.stop - steps * up
    )
