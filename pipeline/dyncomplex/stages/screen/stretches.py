"""Finding the unusable samples of a recording, and the usable stretches between them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.recording import Bout, Description, Recording, Segment
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.headers import VALUES_PER_READ
from dyncomplex.utils.arrays import Array, remove_trend
from dyncomplex.utils.seeds import evenly_spaced

_FLAT_SECONDS = 0.5
_FLAT_SAMPLES = 10
# A shorter straight run counts if every one of at least this many channels has it.
_DROPOUT_SECONDS, _FEWEST_FOR_DROPOUT = 0.1, 3
# A run is straight if its second differences stay below this share of a usual excerpt's mean one,
# or below the second share of a lively excerpt's, in case most of the channel is dead.
_OF_USUAL, _OF_LIVELY = 3e-3, 1e-5
# Or if they stay within this many steps of rounding, where a usual channel spans many steps.
_STEPS, _FEWEST_STEPS_IN_SD = 2.5, 10
# Its samples must also lie in a band around a line, this share as wide as that limit.
_BAND = 0.6
_FEWEST_STEPS_IN_BEND = 30
_SPARSE = 0.25  # The share of samples that change, in the liveliest excerpt.
_EXCERPTS_FOR_LIMITS = 16

Runs = NDArray[np.int64]  # Rows of (channel, start, stop).


def find_unusable_runs(recording: Recording) -> tuple[Runs, Runs, NDArray[np.bool_]]:
    """Find the bad runs of each channel and electrode, and which channels have straight ones.

    A channel also gets the runs of the electrodes that go into it, which a reference would hide.
    """
    n = len(recording.channels)
    if not (electrodes := recording.electrodes):
        flat, straight = _scan(recording)
        return (runs := np.vstack([flat, straight])), runs, np.isin(range(n), straight[:, 0])

    def fetch(start: int, stop: int) -> Array:
        recorded = electrodes.fetch(start, stop)
        return np.vstack([electrodes.combine(recorded), recorded])

    names, sensors = recording.channels + electrodes.names, recording.sensors + electrodes.sensors
    flat, straight = _scan(recording.with_channels(names, sensors, fetch))
    runs, is_straight = np.vstack([flat, straight]), np.isin(range(n), straight[:, 0])
    by_channel = [runs[runs[:, 0] < n]]
    for electrode in np.unique(runs[runs[:, 0] >= n, 0]):
        ranges = merge_ranges(runs[runs[:, 0] == electrode, 1:])
        # A reference that is flat throughout is the one that the recording was made against.
        if ranges.tolist() != [[0, recording.n_samples]]:
            fed = np.flatnonzero(electrodes.feeds[:, electrode - n])
            by_channel += [_of_channel(row, ranges) for row in fed]
            is_straight[fed] |= electrode in straight[:, 0]
    return np.vstack(by_channel), runs[runs[:, 0] >= n] - np.array([n, 0, 0]), is_straight


def find_bad_runs(recording: Recording) -> Runs:
    """Find where a channel is flat, a straight line or not finite."""
    return np.vstack(_scan(recording))


def _scan(recording: Recording) -> tuple[Runs, Runs]:
    """Return the runs that are exactly flat or not finite, and those that are only straight."""
    least = max(round(_FLAT_SECONDS * recording.sfreq), _FLAT_SAMPLES)
    short = max(round(_DROPOUT_SECONDS * recording.sfreq), _FLAT_SAMPLES)
    step = max(VALUES_PER_READ // len(recording.channels), 2 * least)
    limits = _straightness_limits(recording, 2 * least)
    flat, straight = [np.empty((0, 3), np.int64)], [np.empty((0, 3), np.int64)]
    edges = [0, *(at for part in recording.segments for at in (part.start, part.stop))]
    gaps = np.reshape([*edges, recording.n_samples], (-1, 2))  # Censored volumes may be zeros.
    for start in range(0, recording.n_samples, step):
        first = max(start - least, 0)  # Overlap, so that a run across two reads is seen whole.
        data = recording.read(first, min(start + step, recording.n_samples))
        # A long run shows in any thinned copy, which rules out most channels cheaply.
        thinned = _is_straight(data[:, :: least // 4], 1, limits)
        is_suspect = (thinned[:, 1:] & thinned[:, :-1]).any(axis=1)
        for channel in np.flatnonzero(is_suspect | ~np.isfinite(data.sum(axis=1))):
            row = data[channel]
            exact = runs_of(row[1:] == row[:-1]) + np.array([0, 1])
            exact = exact[exact[:, 1] - exact[:, 0] >= least]
            flat.append(
                _of_channel(channel, np.vstack([exact, runs_of(~np.isfinite(row))]) + first)
            )
            if limits[channel]:
                known = np.vstack([exact, np.maximum(gaps - first, 0)])
                ranges = _straight_ranges(row[None], limits[[channel]], least, known)
                straight.append(_of_channel(channel, ranges + first))
        if len(live := np.flatnonzero(limits)) >= _FEWEST_FOR_DROPOUT and short < least:
            ranges = _dropouts(data, live, limits, short, least) + first
            straight += [_of_channel(channel, ranges) for channel in live if len(ranges)]
    return np.vstack(flat), np.vstack(straight)


def _dropouts(data: Array, rows: np.ndarray, limits: Array, short: int, least: int) -> np.ndarray:
    """Find the brief ranges in which all the ``rows`` are straight, as where packets were lost."""
    some = rows[:: len(rows) // _FEWEST_FOR_DROPOUT]
    thinned = _is_straight(data[some, :: short // 4], 1, limits[some])
    if not (thinned[:, 1:] & thinned[:, :-1]).all(axis=0).any():
        return np.empty((0, 2), np.int64)
    ranges = _straight_ranges(data[rows], limits[rows], short, np.empty((0, 2), np.int64))
    return ranges[ranges[:, 1] - ranges[:, 0] < least]


def _straight_ranges(data: Array, limits: Array, least: int, known: np.ndarray) -> np.ndarray:
    """Find where every row is straight, apart from ranges that add little to the ``known`` ones."""
    lag = least // 4
    ranges = runs_of(_is_straight(data, 1, limits).all(axis=0)) + np.array([0, 2])
    kept = [np.empty((0, 2), np.int64)]
    for start, stop in ranges[ranges[:, 1] - ranges[:, 0] >= least]:
        if stop - start - np.diff(merge_ranges(np.clip(known, start, stop))).sum() <= lag:
            continue
        # Oversampled EEG is also straight from one sample to the next, but not over a longer lag.
        is_line = _is_straight(data[:, start:stop], lag, limits).all(axis=0)
        lines = runs_of(is_line) + np.array([start, start + 2 * lag])
        for a, b in lines[lines[:, 1] - lines[:, 0] >= least]:
            if _follows_line(data[:, a:b], least, limits):
                kept.append(np.array([[a, b]]))
    return np.vstack(kept)


def _follows_line(data: Array, length: int, limits: Array) -> bool:
    """Tell a line from a faint signal, which bends as little but wanders over more levels."""
    n_blocks, spare = divmod(data.shape[1], length)
    blocks = data[:, spare // 2 :][:, : n_blocks * length].reshape(-1, length)
    widths = np.ptp(remove_trend(blocks, np.arange(length)), axis=1).reshape(len(data), -1)
    return bool((widths <= _BAND * limits[:, None]).all(axis=0).mean() >= 0.5)


def _is_straight(data: Array, lag: int, limits: Array) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore", over="ignore"):
        changes = data[:, lag:] - data[:, :-lag]
        return np.abs(changes[:, lag:] - changes[:, :-lag]) <= limits[:, None]


def _straightness_limits(recording: Recording, length: int) -> Array:
    """Return the largest second difference that each channel may have in a straight run.

    It is 0 for a channel in which straight runs are not looked for.
    """
    length = min(length, recording.n_samples)
    if length < _FLAT_SAMPLES:
        return np.zeros(len(recording.channels))
    starts = length * np.array(evenly_spaced(recording.n_samples // length, _EXCERPTS_FOR_LIMITS))
    data = np.stack([recording.read(start, start + length) for start in starts], axis=1)
    data[~(np.abs(data) < 1e100).all(axis=2)] = 0
    changes = np.diff(data)
    bends = np.abs(np.diff(changes)).mean(axis=2)
    limits = np.maximum(
        _OF_USUAL * np.median(bends, axis=1), _OF_LIVELY * np.quantile(bends, 0.9, axis=1)
    )
    steps = _smallest_changes(changes.reshape(len(data), -1))  # A monitor's may be uneven.
    usual_sd = np.quantile(data.std(axis=2), 0.75, axis=1)
    for rows in recording.rows_by_sensor():
        usual_sd[rows] = np.median(usual_sd[rows])
    limits = np.maximum(limits, _STEPS * steps * (_FEWEST_STEPS_IN_SD * steps < usual_sd))
    # Sparse signals, such as counts of spikes, are straight between their events by nature.
    is_sparse = np.count_nonzero(changes, axis=2).max(axis=1) < _SPARSE * length
    # At the rates of fMRI a run has so few samples that a smooth, rounded signal is often straight.
    is_smooth = np.median(bends, axis=1) < _FEWEST_STEPS_IN_BEND * steps
    is_slow = _FLAT_SECONDS * recording.sfreq < _FLAT_SAMPLES
    return np.where(is_sparse | (is_smooth & is_slow), 0, limits)


def _smallest_changes(changes: Array) -> Array:
    """Return each row's smallest change between samples, or 0 if it does not recur."""
    sizes = np.where(changes == 0, np.inf, np.abs(changes))
    smallest = sizes.min(axis=1, initial=np.inf)
    recurs = (sizes <= 1.02 * smallest[:, None]).sum(axis=1) >= 3
    # A signal that often moves by one step also stays where it is at times.
    return np.where(recurs & np.isfinite(smallest) & (changes == 0).any(axis=1), smallest, 0)


def rounding_steps(changes: Array) -> Array:
    """From the changes between samples, find the step that each row was rounded to; 0 if none."""
    steps = _smallest_changes(changes)
    # Under a strong line, the smallest change recurs too, but the others are not its multiples.
    for row in np.flatnonzero(steps):
        multiples = np.abs(changes[row]) / steps[row]
        multiples = multiples[(multiples > 0) & (multiples < 10.5)]
        if np.mean(np.abs(multiples - np.rint(multiples)) < 0.02) < 0.9:
            steps[row] = 0
    return steps


def _of_channel(channel: int | np.integer, ranges: np.ndarray) -> Runs:
    return np.column_stack([np.full(len(ranges), channel), ranges])


def runs_of(mask: np.ndarray | np.bool_) -> np.ndarray:
    """Rows of (start, stop), where a mask is true."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merge_ranges(runs: np.ndarray) -> np.ndarray:
    """The union of ranges, as sorted rows of (start, stop)."""
    if not len(runs):
        return runs
    starts, stops = np.sort(runs[:, 0]), np.sort(runs[:, 1])
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def stretches(recording: Description, bad_runs: np.ndarray, rows: Sequence[int]) -> list[Segment]:
    """The recording's segments, less the bad runs of the channels in ``rows``."""
    bad = merge_ranges(bad_runs[np.isin(bad_runs[:, 0], rows), 1:])
    usable = []
    for segment in recording.segments:
        first = np.searchsorted(bad[:, 1], segment.start, "right")
        inside = bad[first : np.searchsorted(bad[:, 0], segment.stop)]
        starts, stops = [segment.start, *inside[:, 1]], [*inside[:, 0], segment.stop]
        for start, stop in zip(starts, stops, strict=True):
            if stop > start:
                onset = segment.onset + (start - segment.start) / recording.sfreq
                usable.append(Segment(int(start), int(stop), onset))
    return usable


def overlaps(
    good: Sequence[Segment], bouts: Sequence[Bout]
) -> Iterator[tuple[Segment, Bout, int, int]]:
    """Each stretch's part of each bout: the stretch, the bout, and the range of samples."""
    stops = np.array([bout.stop for bout in bouts])
    for stretch in good:
        for index in range(int(np.searchsorted(stops, stretch.start, "right")), len(bouts)):
            bout = bouts[index]
            if bout.start >= stretch.stop:
                break
            yield stretch, bout, max(bout.start, stretch.start), min(bout.stop, stretch.stop)


def count_samples(parts: Iterable[Segment | Bout]) -> int:
    return sum(part.stop - part.start for part in parts)


def ranges_by_state(good: Sequence[Segment], bouts: Sequence[Bout]) -> dict[str, Ranges]:
    ranges = defaultdict(list)
    for _, bout, start, stop in overlaps(good, bouts):
        ranges[bout.state].append((start, stop))
    return dict(ranges)
