"""Replicates of a pool: the same blocks of moments under other weights."""

from collections.abc import Callable, Sequence

import numpy as np

from dyncomplex.measures.options import Options
from dyncomplex.measures.window import MomentWindow, Window
from dyncomplex.stages.estimate.byproducts import link_profile, link_values
from dyncomplex.stats.bootstrap import FEWEST_BLOCKS, STRENGTH, balanced_signs, summarise_pairs
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.var.moments import Find

# From a weight for each block, to the moments of each subset of channels.
Weigh = Callable[[Array], list[Find]]


class Replicas:
    """Windows of the same subsets of channels, with their blocks weighed in any way."""

    def __init__(
        self, weigh: Weigh, options: Options, n_blocks: int, resampled: bool = False
    ) -> None:
        self.weigh, self.options, self.n_blocks = weigh, options, n_blocks
        self.originals = [
            MomentWindow(find, options, rows, resampled=resampled)
            for find, rows in zip(weigh(np.ones(n_blocks)), options.subsets or [()], strict=True)
        ]

    def varied(self, weights: Array, holds: bool = False) -> list[MomentWindow]:
        return [
            MomentWindow(find, self.options, source.rows, source=source, holds=holds)
            for find, source in zip(self.weigh(weights), self.originals, strict=True)
        ]

    def values(self, parts: Sequence[Window], wanted: np.ndarray | None = None) -> Array:
        return np.array(
            [
                column.value_or_nan(parts) if wanted is None or wanted[index] else np.nan
                for index, column in enumerate(self.options.columns)
            ]
        )

    def links(self, parts: Sequence[Window]) -> Array:
        return link_values(link_profile(self.options), parts)

    def each(
        self,
        weights: Array,
        holds: bool = False,
        wanted: np.ndarray | None = None,
        links: bool = False,
    ) -> tuple[Array, Array]:
        """The values under each row of weights, and the mean of the Granger matrices if asked."""
        values, matrices = np.empty((*weights.shape[:-1], len(self.options.columns))), []
        for index in np.ndindex(weights.shape[:-1]):
            parts = self.varied(weights[index], holds)
            values[index] = self.values(parts, wanted)
            matrices.append(self.links(parts) if links else np.empty(0))
        return values, known_mean(np.array(matrices, ndmin=2))

    def corrected(self) -> Array:
        """From fewer, longer blocks, which suffice where only the mean over subjects is used."""
        signs = balanced_signs(FEWEST_BLOCKS).repeat(self.n_blocks // FEWEST_BLOCKS, axis=1)
        value, (pairs, _) = self.values(self.originals), self.each(opposed(signs), holds=True)
        return value - summarise(self.options, value, pairs)[0]


def opposed(signs: Array) -> Array:
    """The weights of pairs of replicates: (pairs, 2, blocks)."""
    return 1 + STRENGTH * np.stack([signs, -signs], axis=1)


def summarise(options: Options, value: Array, pairs: Array) -> tuple[Array, Array]:
    """The bias, and the variance of the corrected value."""
    biased = np.array([column.resampling != "spread" for column in options.columns])
    bias, bias_variance, variance, _ = summarise_pairs(
        value, pairs, len(pairs) + 1, biased, ~jumps(options)
    )
    return bias, variance + bias_variance


def is_lagged(options: Options) -> np.ndarray:
    """For each measure, whether reversing time can change it."""
    return np.array([not column.why_no_null("reversal") for column in options.columns])


def jumps(options: Options) -> np.ndarray:
    return np.array([column.resampling == "jumps" for column in options.columns])
