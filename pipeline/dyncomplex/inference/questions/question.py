"""What every kind of question has in common, and the one type that holds a test's result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from dyncomplex.inference.conclusions import Context
from dyncomplex.inference.design import Design
from dyncomplex.inference.pairing import MatchedRows
from dyncomplex.inference.values import Layer, Row, TimeCourse
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for


@dataclass(frozen=True)
class Settings:
    alpha: float = 0.05
    test: str = "auto"  # Of contrasts.
    permutations: int = 9999
    seed: int = 0
    context: Context = field(default_factory=Context)
    intervals: np.ndarray | bool = True  # Whether to compute them, or for which columns.
    n_maps: int = 1  # The values are one of so many maps that are corrected together.
    kinds: Sequence[str] = ()  # In a map by network, each column's measure.

    def rng(self, *keys: str) -> np.random.Generator:
        """Seeded by what is tested, so that adding a question changes no other p-value."""
        return np.random.default_rng(seed_for(self.seed, *keys))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer to one question in one layer. Arrays end in the columns."""

    result: GroupTest
    test: str  # "paired", "unpaired", "mixed", "bouts", "cluster" or "descriptive"
    members: frozenset[tuple[str, str]]  # Each subject in the test, with their state or group.
    n_subjects: np.ndarray
    n_pairs: np.ndarray | int = 0
    is_adjusted: bool = False  # For covariates.
    p_by_time: Array | None = None  # Of a cluster test; corrected as ``result.p_family`` is.

    @property
    def subjects(self) -> set[str]:
        return {subject for subject, _ in self.members}

    def among(self, n_tests: int) -> "Estimate":
        """With Bonferroni's correction over this many such tests."""
        by_time = None if self.p_by_time is None else np.minimum(self.p_by_time * n_tests, 1)
        return replace(self, result=self.result.among(n_tests), p_by_time=by_time)

    def untested(self) -> "Estimate":
        return replace(self, result=GroupTest.untested(self.result.difference), p_by_time=None)


@dataclass(frozen=True)
class Question(ABC):
    """Its labels are those of findings.csv, and are empty where they do not apply."""

    kind: ClassVar[str]  # Questions of one kind are corrected together.
    states: tuple[str, str] = ("", "")
    variable: str = ""
    groups: tuple[str, str] = ("", "")

    @property
    def labels(self) -> tuple[str, ...]:
        return self.kind, self.variable, *self.states, *self.groups

    @property
    def key(self) -> str:
        """Names the layers and variables that are made for this question alone."""
        return " | ".join(filter(None, self.labels))

    def needs(self, row: Row) -> bool:
        return not any(self.states) or row.state in self.states

    @abstractmethod
    def test(
        self, layer: Layer, design: Design, settings: Settings, like: Estimate | None = None
    ) -> Estimate:
        """Test every column, with correction over the columns.

        Given ``like``, repeat that test on this layer: only its subjects count, and there is no
        test if those who have values here do not suit it.
        """

    def describe(self, layer: Layer, design: Design, estimate: Estimate) -> dict[str, Array]:
        """Further arrays for the tables and figures. Subjects are those in the test, sorted."""
        return {}

    def matched_rows(
        self, rows: Sequence[Row], design: Design, test: str
    ) -> list[list[MatchedRows]]:
        """The sets of rows that a control matches, in rounds that follow one another."""
        return []

    def windows_to_pool(self, course: TimeCourse, least: int) -> list[tuple[np.ndarray, float]]:
        """For a question about single windows: those of each pool, and any regressor's mean there.

        A recording's pools are matched to one another. A pool should have ``least`` windows.
        """
        return []


def without_bias_left(values: Array, bias_left: Array) -> Array | None:
    """None if no bias is left. A column in which that bias is mostly unknown gets no values."""
    known, rows = np.isfinite(values), tuple(range(values.ndim - 1))
    if (bias_left[known] == 0).all():
        return None
    less = values - bias_left
    return np.where(2 * np.isfinite(less).sum(axis=rows) > known.sum(axis=rows), less, np.nan)


def allowing_for_bias(
    test: Callable[[Array], GroupTest], values: Array, bias_left: Array
) -> GroupTest:
    """A difference must hold as it is, and also with each subject's remaining bias subtracted."""
    less = without_bias_left(values, bias_left)
    return test(values) if less is None else test(values).allowing_for(test(less))
