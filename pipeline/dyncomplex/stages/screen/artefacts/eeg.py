"""One pass over a state of an EEG recording, judged against a sample of the same state."""

from collections.abc import Iterator

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.stages.screen.artefacts.baseline import BLOCKS_PER_EXCERPT, FEWEST_BLOCKS, Baseline
from dyncomplex.stages.screen.artefacts.blocks import (
    BlockReader,
    Blocks,
    block_starts,
)
from dyncomplex.stages.screen.artefacts.found import Artefacts, Ranges
from dyncomplex.stages.screen.artefacts.kinds import judge_blocks
from dyncomplex.utils.seeds import evenly_spaced

_BASELINE_EXCERPTS = 60
_EDGE = 0.5  # An artefact takes in the neighbouring blocks that score above this.
_VALUES_PER_READ = 2**19  # Few enough to stay in the processor's cache.


def can_judge(ranges: Ranges, sfreq: float) -> bool:
    return _count_blocks(ranges, sfreq) >= FEWEST_BLOCKS


def find_artefacts(
    recording: Recording,
    ranges: Ranges,
    channels: tuple[str, ...],
    kinds: tuple[str, ...],
    tolerance: float,
) -> Artefacts:
    """``ranges`` are the unbroken, usable parts of one state."""
    reader = BlockReader(recording, [recording.channels.index(name) for name in channels])
    excerpts = list(_batches(ranges, recording.sfreq, BLOCKS_PER_EXCERPT))
    share = min(_BASELINE_EXCERPTS * BLOCKS_PER_EXCERPT / _count_blocks(ranges, recording.sfreq), 1)
    batches = [excerpts[at] for at in evenly_spaced(len(excerpts), round(share * len(excerpts)))]
    sampled = [reader.read(*each) for each in batches]
    baseline = Baseline.of(Blocks.join(sampled))
    if share < 1:
        size = max(_VALUES_PER_READ // (reader.length * reader.width), 2)
        batches = list(_batches(ranges, recording.sfreq, size))
    every = iter(sampled) if share == 1 else (reader.read(*each) for each in batches)
    found, follows_artefact = [], False
    for (starts, _), blocks in zip(batches, every, strict=True):
        verdicts = judge_blocks(blocks, baseline, reader, kinds, tolerance, follows_artefact)
        if (raised := verdicts.score > _EDGE).any():
            found.append(Artefacts(starts, _stops(starts, reader.length), *verdicts).select(raised))
        follows_artefact = bool(verdicts.score[-1] > 1)
    joined = Artefacts.join(found)
    return joined.select(joined.score > 1)


def _stops(starts: np.ndarray, length: int) -> np.ndarray:
    """At a rate with no whole half second, one sample may lie between two blocks."""
    return np.maximum(starts + length, np.append(starts[1:], 0))


def _count_blocks(ranges: Ranges, sfreq: float) -> int:
    return sum(len(block_starts(*each, sfreq)) for each in ranges)


def _batches(ranges: Ranges, sfreq: float, size: int) -> Iterator[tuple[np.ndarray, int]]:
    """The starts of a few blocks, and that of their range."""
    for start, stop in ranges:
        starts = block_starts(start, stop, sfreq)
        yield from ((starts[at : at + size], start) for at in range(0, len(starts), size))
