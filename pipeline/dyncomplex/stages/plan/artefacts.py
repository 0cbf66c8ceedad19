"""The artefacts of a run: finding them, marking their windows, and reading examples to plot."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.channels.types import has_eeg_label
from dyncomplex.io.failures import listing
from dyncomplex.io.recording import Recording
from dyncomplex.io.source import Source
from dyncomplex.recipe.analysis import ArtefactSettings
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.artefacts import Artefacts, can_judge_volumes, find_spikes
from dyncomplex.stages.screen.eeg_artefacts import StateArtefacts, can_judge, find_artefacts
from dyncomplex.stages.screen.eeg_features import LEAST_RATE, LEAST_RATE_FOR_MUSCLE
from dyncomplex.stages.screen.stretches import ranges_by_state
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced

# What is left between two artefacts must hold a lag, even after differencing.
_SHORTEST_PIECE = 7
_LEAST_CLEAN_FRACTION = Fraction(2, 5)  # Exact, so that rounding does not decide at the limit.
N_CHANNELS, N_POINTS = 8, 1000
_N_TRACES = 6
_SECONDS, _FEWEST_SAMPLES = 10.0, 60
NO_EYES = "Blinks could not be looked for"


def screen_artefacts(cohort: Cohort, settings: ArtefactSettings, channels: Sequence[str]) -> Cohort:
    """Find each recording's artefacts, in the ``channels`` that are analysed."""
    if settings.action == "ignore":
        return cohort
    if cohort.kind == "fmri" and "spike" not in settings.kinds:
        return cohort
    planned = [_detection_tasks(entry, settings, tuple(channels)) for entry in cohort.entries]
    cohort = cohort.with_entries(entry for entry, _ in planned)
    tasks = {
        (entry.source, state): task
        for entry, by_state in planned
        for state, task in by_state.items()
    }
    cohort, results = cohort.run_by_key(tasks, "Finding artefacts")
    parts: dict[Source, dict[str, Artefacts]] = defaultdict(dict)
    for (source, state), artefacts in results.items():
        parts[source][state] = artefacts
    if "blink" in settings.kinds and cohort.kind != "fmri" and any(map(has_eeg_label, channels)):
        cohort = _note_missing_eyes(cohort)
    return cohort.map(lambda entry: _with_artefacts(entry, parts[entry.source]))


def _with_artefacts(entry: Entry, by_state: Mapping[str, Artefacts]) -> Entry:
    suppressed = tuple(
        state
        for state, part in by_state.items()
        if isinstance(part, StateArtefacts) and part.looks_suppressed
    )
    artefacts = Artefacts.join(list(by_state.values()))
    return replace(entry, artefacts=artefacts, flagged_bursts=suppressed)


def _note_missing_eyes(cohort: Cohort) -> Cohort:
    blind = [entry.source.name for entry in cohort.entries if not entry.header.shows_eyes]
    if not blind:
        return cohort
    where = f" in {listing(blind)}" if len(blind) < len(cohort.entries) else ""
    return cohort.noting(
        f"{NO_EYES}{where}: there is no EOG or frontopolar channel at the "
        "EEG's rate. Only the largest are flagged, as movement, and the rest stay in the data."
    )


def _detection_tasks(
    entry: Entry, settings: ArtefactSettings, channels: tuple[str, ...]
) -> tuple[Entry, dict[str, Task]]:
    """Make a task for each state that can be judged, and note the states that cannot."""
    sfreq, companions = entry.header.sfreq, entry.source.companions
    is_fmri = entry.header.kind == "fmri"
    if is_fmri and (companions.confounds or companions.censor):
        return entry.noting("Spikes were not looked for: its own file tells of motion."), {}
    if not is_fmri and sfreq < LEAST_RATE:
        return entry.noting(f"Artefacts cannot be found at a rate below {LEAST_RATE} Hz."), {}
    tasks, short = {}, []
    usable = ranges_by_state(entry.usable_stretches(channels), entry.header.bouts)
    for state, ranges in usable.items():
        if is_fmri and can_judge_volumes(ranges):
            tasks[state] = entry.task(find_spikes, ranges, channels, settings.tolerance)
        elif not is_fmri and can_judge(ranges, sfreq):
            arguments = ranges, channels, settings.kinds, settings.tolerance
            tasks[state] = entry.task(find_artefacts, *arguments)
        else:
            short.append(state)
    if short:
        sought, states = "Spikes" if is_fmri else "Artefacts", ", ".join(short)
        entry = entry.noting(f"{sought} were not looked for in {states}: it is too short to judge.")
    if tasks and not is_fmri and sfreq < LEAST_RATE_FOR_MUSCLE:
        entry = entry.noting(f"Muscle cannot be found at a rate below {LEAST_RATE_FOR_MUSCLE} Hz.")
    return entry, tasks


def mark_artefacts(entry: Entry, filters: Filters, recipe: Recipe) -> Entry:
    """Split spans so that the windows of each hold the same kinds."""
    if not len(entry.artefacts.start):
        return entry
    spans = [part for span in entry.spans for part in _split_by_kinds(span, entry, filters)]
    if recipe.leaves_artefacts_out:
        spans = [s if s.artefacts else clear_of_artefacts(s, entry, filters.sfreq) for s in spans]
    entry = replace(entry, spans=tuple(spans))
    return entry if recipe.artefacts.action == "drop" else _mark_salvaged(entry, filters.sfreq)


def _mark_salvaged(entry: Entry, sfreq: float) -> Entry:
    """Let pooled models use the pieces between artefacts, in states with few clean windows."""
    shortfall: dict[str, Fraction] = defaultdict(Fraction)
    for span in entry.spans:
        shortfall[span.state] += span.n_windows * (_LEAST_CLEAN_FRACTION - (not span.artefacts))
    spans: list[Span] = []
    for span in entry.spans:
        if span.artefacts and shortfall[span.state] > 0:
            windows = (span.window(index, sfreq) for index in range(span.n_windows))
            spans += [
                replace(window, is_salvaged=bool(clear_of_artefacts(window, entry, sfreq).pieces))
                for window in windows
            ]
        else:
            spans.append(span)
    if states := dict.fromkeys(s.state for s in spans if s.is_salvaged and not s.is_whole):
        entry = entry.noting(
            f"Most windows of {', '.join(states)} hold artefacts, so any pooled model takes the "
            "time between them. In a pooled run, all else takes only the clean windows."
        )
    return replace(entry, spans=tuple(spans))


def _split_by_kinds(span: Span, entry: Entry, filters: Filters) -> Iterator[Span]:
    ratio, artefacts = filters.ratio(entry.header.sfreq), entry.artefacts

    def kinds_in(index: int) -> str:
        pieces = span.window(index, filters.sfreq).pieces
        kinds = (artefacts.kind[_artefacts_in(artefacts, piece, ratio)] for piece in pieces)
        return ";".join(sorted(set().union(*kinds)))

    for held, indices in itertools.groupby(range(span.n_windows), kinds_in):
        first, *others = indices
        yield replace(span.window(first, filters.sfreq, 1 + len(others)), artefacts=held)


def _artefacts_in(artefacts: Artefacts, piece: Piece, ratio: Fraction) -> slice:
    """Find the artefacts in a piece. After resampling, its first and last sample do not count."""
    start, stop = (piece.stretch_start + float(at / ratio) for at in (piece.start, piece.stop))
    return artefacts.within(start + 1 - 1e-6 if ratio != 1 else start, stop - (ratio != 1))


def clear_of_artefacts(span: Span, entry: Entry, sfreq: float) -> Span:
    """Cut the artefacts out of a span, and keep filters from spreading nearby ones into it."""
    artefacts, ratio = entry.artefacts, Filters(sfreq).ratio(entry.header.sfreq)
    if not len(artefacts.start):
        return span
    parts = (part for piece in span.pieces for part in _split_at_artefacts(artefacts, piece, ratio))
    pieces = tuple(_end_stretch_at_artefacts(artefacts, part, ratio) for part in parts)
    return replace(span, pieces=pieces)


def _split_at_artefacts(artefacts: Artefacts, piece: Piece, ratio: Fraction) -> list[Piece]:
    if not len((inside := artefacts.select(_artefacts_in(artefacts, piece, ratio))).start):
        return [piece]
    starts = [math.ceil((at - piece.stretch_start) * ratio) for at in inside.stop.tolist()]
    stops = [math.floor((at - piece.stretch_start) * ratio) for at in inside.start.tolist()]
    ranges = zip([piece.start, *starts], [*stops, piece.stop], strict=True)
    return [replace(piece, start=a, stop=b) for a, b in ranges if b - a >= _SHORTEST_PIECE]


def _end_stretch_at_artefacts(artefacts: Artefacts, piece: Piece, ratio: Fraction) -> Piece:
    """Shorten a piece's stretch to the nearest artefacts, starting on a sample of both rates."""
    (up, down), after = ratio.as_integer_ratio(), _artefacts_in(artefacts, piece, ratio).stop
    clean_from = int(artefacts.stop[after - 1]) - piece.stretch_start if after else 0
    steps = min(max(-(-clean_from // down), 0), piece.start // up)
    stop = piece.stretch_stop
    if after < len(artefacts.start):
        piece_end = piece.stretch_start + math.ceil(piece.stop / ratio)
        stop = min(stop, max(int(artefacts.start[after]), piece_end))
    return Piece(
        piece.stretch_start + steps * down, stop, piece.start - steps * up, piece.stop - steps * up
    )


@dataclass(frozen=True, eq=False)
class Trace:
    channels: NDArray[np.str_]
    values: Array
    seconds: Array  # Of its two ends, from the artefact's onset.


def trace_artefacts(cohort: Cohort, channels: tuple[str, ...]) -> list[tuple[int, Trace]]:
    """Read the signal around a few artefacts. Each comes with its index among all of the run's."""
    places = [(e, at) for e in cohort.entries for at in range(len(e.artefacts.start))]
    if not places:
        return []
    scores, kinds = (
        np.concatenate([getattr(entry.artefacts, name) for entry in cohort.entries])
        for name in ("score", "kind")
    )
    tasks = {}
    for index in _pick_examples(scores, kinds):
        entry, at = places[index]
        where = int(entry.artefacts.start[at]), str(entry.artefacts.channel[at])
        tasks[index] = entry.task(read_trace, *where, channels)
    return list(cohort.run_by_key(tasks, "Reading artefacts")[1].items())


def _pick_examples(scores: Array, kinds: NDArray[np.str_]) -> list[int]:
    """Pick the worst artefact of each kind, then the worst of the rest, and the mildest of all."""
    order = np.argsort(-scores, kind="stable")
    leading = order[np.sort(np.unique(kinds[order], return_index=True)[1])]
    worst = list(dict.fromkeys([*leading.tolist(), *order[:_N_TRACES].tolist()]))[: _N_TRACES - 1]
    return list(dict.fromkeys([*worst, int(order[-1])]))


def read_trace(recording: Recording, onset: int, leading: str, channels: tuple[str, ...]) -> Trace:
    """Read the ``leading`` channel around an artefact, and a few of the other ``channels``."""
    segment = next(part for part in recording.segments if part.start <= onset < part.stop)
    length = max(round(_SECONDS * recording.sfreq), _FEWEST_SAMPLES)
    start = max(min(onset - length // 3, segment.stop - length), segment.start)
    stop = min(start + length, segment.stop)
    if leading not in channels:
        leading = _channel_of_electrode(recording, leading, channels)
    others = [name for name in recording.channels if name in channels and name != leading]
    names = [leading, *(others[at] for at in evenly_spaced(len(others), N_CHANNELS - 1))]
    data = recording.read(start, stop)[[recording.channels.index(name) for name in names]]
    data[~np.isfinite(data)] = np.nan
    data = np.nan_to_num(data - np.nanmedian(data, axis=1, keepdims=True))
    sizes = np.abs(data)
    data /= np.median(sizes[sizes > 0]) if sizes.any() else 1
    seconds = (np.array([start, stop]) - onset) / recording.sfreq
    return Trace(np.array(names), _min_max_envelope(data), seconds)


def _channel_of_electrode(recording: Recording, electrode: str, channels: tuple[str, ...]) -> str:
    """Find the analysed channel in which an electrode has the largest weight."""
    electrodes = recording.electrodes
    assert electrodes, "Otherwise every electrode is a channel."
    column = electrodes.names.index(electrode)
    weights = electrodes.combine(np.eye(len(electrodes.names)))[:, column]
    return max(channels, key=lambda name: abs(weights[recording.channels.index(name)]))


def _min_max_envelope(data: Array) -> Array:
    """Keep the minimum and maximum of every few samples, so that fast activity keeps its size."""
    if data.shape[1] <= N_POINTS:
        return data
    starts = np.arange(N_POINTS // 2) * data.shape[1] // (N_POINTS // 2)
    ends = [pick.reduceat(data, starts, axis=1) for pick in (np.minimum, np.maximum)]
    return np.stack(ends, axis=2).reshape(len(data), -1)
