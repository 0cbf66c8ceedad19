"""The run-wide choices that turn a window into numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from dyncomplex.measures.by_network import Networks, by_network
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure
from dyncomplex.utils.seeds import seed_for
from dyncomplex.var.moments import Lags, regression_lags

# A run evaluates each measure thousands of times, so "cheap" means much less than for one call.
_CHEAP_SECONDS = 0.01
_BROADBAND = (1.0, 40.0)
FASTEST_FMRI = 5.0  # Hz


def frame_samples(sfreq: float) -> int:
    """Return the markers' Fourier frame length: 2 s, or 64 s at rates as slow as fMRI's."""
    return max(round(sfreq * (2 if sfreq > FASTEST_FMRI else 64)), 32)


@dataclass(frozen=True)
class LinkRule:
    test: str = "none"
    correction: str = "none"
    alpha: float = 0.0
    n_permutations: int = 0


@dataclass(frozen=True, eq=False)
class Options:
    """The settings that all windows share, so that bias and sampling error match across states.

    The fields from ``method`` on are the keys of a recipe's [measures], with "auto" resolved.
    """

    measures: tuple[Measure, ...]
    channels: tuple[str, ...]
    sfreq: float = 1.0
    order: int = 0
    max_order: int = 0
    ridge: float = 0.0
    subsets: tuple[tuple[int, ...], ...] = ()
    links: LinkRule = field(default_factory=LinkRule)
    seed: int = 0  # For searches.
    networks: Networks = ()  # If given, each measure has a column for each network or pair of them.
    sampling_seed: int = 0
    thorough: bool = False  # Use the public functions' accuracy, which is higher than a run's.
    skipped: tuple[str, ...] = ()  # Columns that a stage leaves to another; their values are NaN.
    known: tuple[str, ...] = ()  # Columns whose replicates an earlier variation has given.
    unkept: tuple[str, ...] = ()  # Matrices of pairs that a stage leaves to another.
    keeps_atoms: bool = True  # The matrices of all information atoms, beside the measures' own.
    passband: tuple[float, float] = (0.0, math.inf)  # The Hz that the filters left intact.
    stopbands: tuple[tuple[float, float], ...] = ()  # Those within it that notches took.
    method: str = "auto"
    permutations: int | str = "auto"
    shrinkage: float = 0.0
    lag: int = 1
    lags: tuple[int, ...] = ()
    normalise: str = "auto"
    estimator: str = "gaussian"
    partition: tuple[tuple[int, ...], ...] | None = None
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    group_sizes: tuple[int, int] = (2, 2)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cached properties out of a pickle; workers compute them again."""
        return {key.name: getattr(self, key.name) for key in fields(self)}

    @property
    def size(self) -> int:
        """The number of variables in one model: all channels, or one random subset of them."""
        return len(self.subsets[0] if self.subsets else self.channels)

    @property
    def intact(self) -> tuple[float, float]:
        """The passband, up to half the sampling rate."""
        return self.passband[0], min(self.passband[1], self.sfreq / 2)

    @property
    def broadband(self) -> tuple[float, float]:
        """The part of 1 to 40 Hz that the filters left intact.

        If that is under an octave, as for fMRI, it is every intact frequency that completes two
        cycles in a frame.
        """
        low, high = max(self.intact[0], _BROADBAND[0]), min(self.intact[1], _BROADBAND[1])
        if high >= 2 * low:
            return low, high
        return max(self.intact[0], 2 * self.sfreq / frame_samples(self.sfreq)), self.intact[1]

    @cached_property
    def columns(self) -> tuple[Measure, ...]:
        """The output columns: each measure, followed by its bands or lags."""
        columns = tuple(column for measure in self.measures for column in measure.columns(self))
        if not self.networks:
            return columns
        return by_network(columns, self.networks, self.channels, bool(self.subsets))

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def partitioned(self) -> list[Measure]:
        """The columns whose minimum information bipartition is kept."""
        if self.subsets or self.partition:
            return []
        return [column for column in self.columns if column.partition]

    @cached_property
    def active(self) -> list[Measure]:
        """The columns that are not skipped."""
        return [column for column in self.columns if column.name not in self.skipped]

    @cached_property
    def lag_sets(self) -> list[Lags]:
        """The lags that each statistic needs, kept apart so that each uses every sample it can."""
        model = [regression_lags(self.order)] if self.needs("model") else []
        paired = [column.lags or (1,) for column in self.active if "joint" in column.needs]
        return list(dict.fromkeys([*model, (0,), *((lag, 0) for lags in paired for lag in lags)]))

    def sampled_for(self, *whom: str | int) -> "Options":
        """Give a subject or recording its own random subsets of channels.

        Subsets shared by everyone would turn the sampling error into a fixed offset, which a
        contrast would mistake for an effect.
        """
        return replace(self, sampling_seed=seed_for(self.seed, *whom))

    def only(self, wanted: Callable[[Measure], bool]) -> "Options":
        """Keep the same columns, but skip those that are not ``wanted``."""
        skipped = tuple(column.name for column in self.columns if not wanted(column))
        return replace(self, skipped=skipped)

    def without_pooled_matrices(self) -> "Options":
        """Leave out the matrices of pairs that both single windows and pooled models can give."""
        profiles = (p for column in self.columns if column.is_from_moments for p in column.profiles)
        return replace(self, unkept=(*self.unkept, *(p.name for p in profiles if p.is_by_pair)))

    def needs(self, kind: str) -> bool:
        return any(kind in column.needs for column in self.active)

    @property
    def needs_full_rank(self) -> bool:
        return any(measure.needs_full_rank for measure in self.measures)

    def uses(self, option: str) -> bool:
        return any(option in measure.options for measure in self.measures)

    def is_exact(self, column: Measure) -> bool:
        """Whether a column visits every subset. Raises TooLargeError if that would take days."""
        work = f"{column.name} of {self.size} channels, for one window,"
        return self.visits_all(replace(column.cost(self), work=work))

    def visits_all(self, cost: Cost) -> bool:
        if not cost.exact_seconds:
            return True
        return replace(cost, shortcut="sampled").is_exact(self.method, _CHEAP_SECONDS)

    def method_for(self, cost: Cost) -> str:
        """Choose the ``method`` argument for a measure's public function."""
        if self.thorough:
            return "auto"
        return "exact" if self.visits_all(cost) else cost.shortcut

    def sampling(self, in_runs: int = 32, thorough: int = 200) -> dict[str, Any]:
        """Choose a measure's ``n_permutations`` and ``seed``; ``thorough`` is its own default."""
        count = thorough if self.thorough else in_runs
        count = self.permutations if isinstance(self.permutations, int) else count
        return {"n_permutations": count, "seed": self.sampling_seed}

    def tolerance(self) -> float:
        """The relative error allowed in a mean over frequencies."""
        return 1e-10 if self.thorough else 1e-4
