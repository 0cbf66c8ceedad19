"""Bootstrap replicates of single windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Measure, Profile
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, SampleWindow, sample_windows
from dyncomplex.stages.estimate.profiles import link_profile, link_values
from dyncomplex.stages.estimate.windows import window_seed
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.bootstrap import (
    FEWEST_BLOCKS,
    STRENGTH,
    choose_blocks,
    draw_signs,
    product_memory,
    short_block_factor,
)
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.var.series import Series

_PAIRS_PER_HALF_SAMPLE = 2


@dataclass(frozen=True, eq=False)
class Pairs:
    values: Array  # (pairs, 2, measures)
    n_blocks: np.ndarray  # For each measure, as is the next.
    strength: Array
    variance_factor: Array  # One number, which makes up for blocks that are too short.
    same_partition: Array  # For each Phi, the share of half-samples that found the window's own.
    link_bias: Array


def bootstrap_window(
    recording: Recording,
    window: Span,
    cleaning: Cleaning,
    options: Options,
    n_pairs: int,
    seed: int,
    link_seed: int,
) -> Pairs:
    (series,) = cleaning.windows(recording, window)
    originals = sample_windows(series, options, window_seed(link_seed, window))
    return draw_pairs(series, originals, n_pairs, seed, link_profile(options))


def draw_pairs(
    series: Series,
    originals: Sequence[SampleWindow],
    n_pairs: int,
    seed: int,
    links: Profile | None = None,
    stability: bool = True,
) -> Pairs:
    """A measure that cannot weigh samples gets halves of them, in few blocks for few joins."""
    columns, memory = originals[0].options.columns, product_memory(series)
    n_blocks = choose_blocks(series.n_samples, memory)
    halved = np.array([column.needs_half_samples for column in columns])
    values, matrices = np.empty((n_pairs, 2, len(columns))), []
    rng, half_rng = (np.random.default_rng(each) for each in (seed, seed_for(seed, "halves")))
    signs = [draw_signs(series, n_blocks, rng) for _ in range(n_pairs)]
    for pair, blocks in zip(values, signs, strict=True):
        halves = draw_signs(series, FEWEST_BLOCKS, half_rng) if halved.any() else blocks
        opposed = zip(*(each.opposed(STRENGTH * blocks) for each in originals), strict=True)
        for row, direction, weighted in zip(pair, (1, -1), opposed, strict=True):
            kept = [each.selected(direction * halves > 0) for each in originals if halved.any()]
            row[:] = [
                each.value_or_nan(kept if each.needs_half_samples else weighted) for each in columns
            ]
            matrices.append(link_values(links, weighted))
    checked = signs[::_PAIRS_PER_HALF_SAMPLE] if stability else []
    same = [_same_partitions(originals[0], each) for each in checked]
    return Pairs(
        values,
        np.where(halved, FEWEST_BLOCKS, n_blocks),
        np.where(halved, 1.0, STRENGTH),
        np.array(short_block_factor(series.n_samples, memory)),
        np.mean(same, axis=0) if same else np.empty(0),
        (known_mean(np.array(matrices)) - link_values(links, originals)) / STRENGTH**2,
    )


def _same_partitions(original: SampleWindow, signs: Array) -> list[bool]:
    """Whether a half-sample, which varies as much as a new recording, cuts in the same place."""
    weighted = original.reweighted(1 + signs)

    def is_same(column: Measure) -> bool:
        half = original.selected(signs > 0) if column.needs_half_samples else weighted
        find = column.partition if column in original.options.active else None
        return bool(find and find(half) == find(original))

    try:
        return [is_same(column) for column in original.options.partitioned]
    except WINDOW_FAILURES:
        return [False] * len(original.options.partitioned)
