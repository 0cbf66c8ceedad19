"""Detecting movement, pops, muscle, clipping and blinks in one state of an EEG recording.

docs/evidence/checks.md says how the limits were set.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.channels.types import is_over_the_eyes
from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts import Artefacts, Ranges
from dyncomplex.stages.screen.eeg_features import (
    BLOCKS_PER_EXCERPT,
    FEWEST_BLOCKS,
    Baseline,
    BlockReader,
    Blocks,
    amplitude,
    block_starts,
)
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced

_BASELINE_EXCERPTS = 60
_EDGE = 0.5  # An artefact takes in the neighbouring blocks that score above this.
_VALUES_PER_READ = 2**19  # Few enough to stay in the processor's cache.
# How many times its baseline each indicator may be.
_LIMITS = {"mahalanobis": 4.0, "slow": 7.5, "residual": 8.0, "step": 4.5, "fast": 8.0}
_EYES = 6.0
# Movement that sets the baseline still dwarfs a median block, and is slower than a burst.
_SUSTAINED_MOVEMENT, _SLOWER_THAN_BURSTS = 14.0, 4.0
# Fast activity is faint in sleep, so a smaller rise counts only if it rivals the whole signal.
_LOUD_FAST, _FAST_OVER_TOTAL = 3.0, 1.25
_EYES_OVER_REST, _EYES_OVER_USUAL = 1.6, 2.0  # Over the largest channel behind, and the median one.
_NEAR_THE_EYES = re.compile(r"(AF\w+|F[5-9]|F10|FT9|FT10)(-.*)?")
_CHANNELS_PER_BAD_ONE = 16  # The loudest few of a large cap may be faulty.
_LEAST_BLINK_LIKENESS = 0.9
_RHYTHM = 2.0
_POP_OVER_REST = 2.5
_CALM = 1.5
# A state looks suppressed if most of its flagged blocks are slow waves of this many times a median
# block's size, which have risen this many times as much as fast activity, and which recur.
_BURST, _BURST_OVER_FAST = 8.0, 2.0
_FEWEST_BURSTS, _LEAST_BURST_SHARE = 3, 0.005
_CLIPPED_SCORE = 2.0  # Clipping has no size of its own.


@dataclass(frozen=True, eq=False)
class StateArtefacts(Artefacts):
    looks_suppressed: NDArray[np.bool_]  # Whether they may be the bursts of burst suppression.


def can_judge(ranges: Ranges, sfreq: float) -> bool:
    return _count_blocks(ranges, sfreq) >= FEWEST_BLOCKS


def find_artefacts(
    recording: Recording,
    ranges: Ranges,
    channels: tuple[str, ...],
    kinds: tuple[str, ...],
    tolerance: float,
) -> StateArtefacts:
    """Score every block of one state against its baseline; ``ranges`` are its usable parts."""
    reader = BlockReader(recording, [recording.channels.index(name) for name in channels])
    excerpts = list(_batches(ranges, recording.sfreq, BLOCKS_PER_EXCERPT))
    share = min(_BASELINE_EXCERPTS * BLOCKS_PER_EXCERPT / _count_blocks(ranges, recording.sfreq), 1)
    batches = [excerpts[at] for at in evenly_spaced(len(excerpts), round(share * len(excerpts)))]
    sampled = [reader.read(*batch) for batch in batches]
    baseline = Baseline.of(Blocks.join(sampled))
    if share < 1:
        size = max(_VALUES_PER_READ // (reader.length * reader.width), 2)
        batches = list(_batches(ranges, recording.sfreq, size))
    every = iter(sampled) if share == 1 else (reader.read(*batch) for batch in batches)
    candidates, bursts, follows_artefact = [], [], False
    for (starts, _), blocks in zip(batches, every, strict=True):
        rises = baseline.rises(blocks)
        score, *names = score_blocks(blocks, rises, reader, kinds, tolerance, follows_artefact)
        if (raised := score > _EDGE).any():
            # At a rate with no whole half second, one sample may lie between two blocks.
            stops = np.maximum(starts + reader.length, np.append(starts[1:], 0))
            candidates.append(Artefacts(starts, stops, score, *names).select(raised))
        bursts.append(_is_slow_burst(rises)[score > 1])
        follows_artefact = bool(score[-1] > 1)
    joined = Artefacts.join(candidates)
    artefacts, is_burst = joined.select(joined.score > 1), np.concatenate(bursts)
    least = max(len(is_burst) / 2, _LEAST_BURST_SHARE * _count_blocks(ranges, recording.sfreq))
    looks_suppressed = len(artefacts.start) >= _FEWEST_BURSTS and is_burst.sum() >= least
    return StateArtefacts(**vars(artefacts), looks_suppressed=np.array(looks_suppressed))


def _is_slow_burst(rises: Mapping[str, Array]) -> np.ndarray:
    """Find large slow waves in most channels, without the muscle that comes with movement."""
    slow, fast = (np.median(rises[f"{band}_over_median"], axis=1) for band in ("slow", "fast"))
    return (slow > _BURST) & (slow > _BURST_OVER_FAST * fast)


def _count_blocks(ranges: Ranges, sfreq: float) -> int:
    return sum(len(block_starts(*part, sfreq)) for part in ranges)


def _batches(ranges: Ranges, sfreq: float, size: int) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the starts of ``size`` blocks at a time, with the start of their range."""
    for start, stop in ranges:
        starts = block_starts(start, stop, sfreq)
        yield from ((starts[at : at + size], start) for at in range(0, len(starts), size))


def score_blocks(
    blocks: Blocks,
    rises: Mapping[str, Array],
    reader: BlockReader,
    kinds: Collection[str],
    tolerance: float,
    follows_artefact: bool,
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Return the score, kind and leading channel of each block. A score above 1 is an artefact."""
    every = np.arange(len(blocks.slow))
    blink = _blinks(blocks, rises, reader)
    excess = _excess(rises, follows_artefact)
    score = np.maximum(excess, blink) / tolerance
    largest = np.maximum.reduce([rises[name] for name in ("slow", "step", "entry", "fast")])
    leading = largest.argmax(axis=1)
    # A step has fast terms too, but far more slow ones.
    is_fast = blocks.fast[every, leading] > amplitude(blocks.slow[every, leading])
    is_fast |= rises["slow"][every, leading] < np.minimum(rises["fast"][every, leading], _CALM)
    is_fast &= excess > blink
    shapes = {"muscle": is_fast, "blink": blink > 0, "pop": _is_alone(largest)}
    kind = np.select(list(shapes.values()), list(shapes), "movement")
    score = score * np.isin(kind, list(kinds))
    is_clipped = blocks.clipped.any(axis=1) & ("clipping" in kinds)
    clipped = np.array(reader.electrodes)[blocks.clipped.argmax(axis=1)]
    return (
        np.where(is_clipped, np.maximum(score, _CLIPPED_SCORE), score),
        np.where(is_clipped, "clipping", kind),
        np.where(is_clipped, clipped, np.array(reader.channels)[leading]),
    )


def _excess(rises: Mapping[str, Array], follows_artefact: bool) -> Array:
    """Return each block's largest ratio of an indicator to its limit."""
    loud = np.minimum(rises["fast"] / _LOUD_FAST, rises["fast_over_total"] / _FAST_OVER_TOTAL)
    slow, middle = rises["mahalanobis_over_median"], rises["middle_over_median"]
    movement = slow * (slow > _SLOWER_THAN_BURSTS * middle.mean(1)[:, None]) / _SUSTAINED_MOVEMENT
    indicators = [loud, movement, *(rises[name] / limit for name, limit in _LIMITS.items())]
    worst = np.max([values.max(axis=1) for values in indicators], axis=0) * ~_is_rhythm(rises)
    # The jump into a block belongs to the artefact before it, if there is one.
    follows_calm = np.append(not follows_artefact, worst[:-1] <= 1)
    return np.maximum(worst, rises["entry"].max(axis=1) / _LIMITS["step"] * follows_calm)


def _is_rhythm(rises: Mapping[str, Array]) -> np.ndarray:
    """Find spindles and an anaesthetic's bursts, which rise from 7 to 20 Hz but not above."""
    middle, fast, size = (rises[name].max(axis=1) for name in ("middle", "fast", "slow"))
    is_raised = (middle > _RHYTHM) & (middle > _RHYTHM * fast)
    is_core = np.pad(is_raised & (_RHYTHM * middle > size), 1)
    # A burst can begin or end in a slow wave.
    return is_raised & (is_core[:-2] | is_core[1:-1] | is_core[2:])


def _is_alone(rises: Array) -> np.ndarray:
    if rises.shape[1] < 2:
        return np.zeros(len(rises), bool)
    second, first = np.partition(rises, -2, axis=1)[:, -2:].T
    return first > _POP_OVER_REST * second


def _blinks(blocks: Blocks, rises: Mapping[str, Array], reader: BlockReader) -> Array:
    """Score blinks: 0 unless the wave is largest at the eyes and reaches an analysed channel."""
    if not reader.eyes:
        return np.zeros(len(blocks.slow))
    rise = rises["eyes"].max(axis=1)
    eye = blocks.eyes[np.arange(len(rise)), rises["eyes"].argmax(axis=1)]
    norms = np.maximum(amplitude(blocks.slow) * amplitude(eye)[:, None], 1e-300)
    likeness = np.abs(np.einsum("bck,bk->bc", blocks.slow, eye)) / norms
    is_raised = rises["slow_over_median"] > _EYES / 2
    reaches = ((likeness > _LEAST_BLINK_LIKENESS) & is_raised).any(axis=1)
    return rise / _EYES * (reaches & (rise > _EYES / 2) & _eyes_lead(blocks, rises, reader))


def _eyes_lead(blocks: Blocks, rises: Mapping[str, Array], reader: BlockReader) -> np.ndarray:
    """Tell blinks from K-complexes and bursts, which are as large further back."""
    is_front = np.array([is_over_the_eyes(name) or name in reader.eyes for name in reader.channels])
    is_behind = ~is_front & [not _NEAR_THE_EYES.fullmatch(name) for name in reader.channels]
    if not is_behind.any():
        return np.ones(len(blocks.slow), bool)
    front, sizes = rises["eyes"].max(axis=1), rises["slow_over_median"]
    has_risen_most = front > _EYES_OVER_USUAL * np.median(sizes[:, is_behind], axis=1)
    if is_front.any():  # In the same units, sizes can be compared as they are.
        sizes = amplitude(blocks.slow)
        front = np.sort(sizes[:, is_front], axis=1)[:, -2:][:, 0]  # One alone may have popped.
    rank = -1 - is_behind.sum() // _CHANNELS_PER_BAD_ONE
    behind = np.sort(sizes[:, is_behind], axis=1)[:, rank]
    return has_risen_most & (front > _EYES_OVER_REST * behind)
