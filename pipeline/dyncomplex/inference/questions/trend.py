"""Does a measure follow a dose or a regressor within subjects?

Each subject gets a least-squares slope, and the slopes are tested. The subject is the unit, so it
does not matter how slowly either series moves.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.pairing import MatchedRows
from dyncomplex.inference.questions.question import Estimate, Question, Settings, allowing_for_bias
from dyncomplex.inference.values import Layer, Row, TimeCourse
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import paired_test
from dyncomplex.stats.missing import beyond_rounding, known_mean, ratio_or_nan
from dyncomplex.utils.arrays import Array

MOST_BINS = 4  # Of one state in one recording.


class _Points(NamedTuple):
    """Some of a subject's values, (points, columns), that share an intercept."""

    subject: str
    x: Array
    values: Array
    bias: Array  # Suspected in the values; NaN where it is unknown.


@dataclass(frozen=True)
class Trend(Question):
    """``variable`` is a column of the design table, or else a regressor of the time courses."""

    kind = "trend"

    def test(
        self, layer: Layer, design: Design, settings: Settings, like: Estimate | None = None
    ) -> Estimate:
        if like:
            layer = layer.where(lambda row: (row.subject, "") in like.members)
        subjects, slopes, bias = self._slopes(layer, design)

        def test(values: Array) -> GroupTest:
            rng = settings.rng("trend", self.variable)
            return paired_test(
                values, settings.permutations, rng, settings.intervals, settings.kinds
            )

        if len(subjects) < 2:
            name, result = "descriptive", GroupTest.untested(known_mean(slopes))
        else:
            name, result = "paired", allowing_for_bias(test, slopes, bias)
        members = frozenset((subject, "") for subject in subjects)
        return Estimate(result, name, members, np.isfinite(slopes).sum(axis=0))

    def describe(self, layer: Layer, design: Design, estimate: Estimate) -> dict[str, Array]:
        return {"by_subject": self._slopes(layer, design)[1]}

    def matched_rows(
        self, rows: Sequence[Row], design: Design, test: str
    ) -> list[list[MatchedRows]]:
        if self.variable not in design.values:
            return []
        doses, sets = self._dose_sets(rows, design)
        return [[[[at] for at in members] for members in sets if np.ptp(doses[members])]]

    def windows_to_pool(self, course: TimeCourse, least: int) -> list[tuple[np.ndarray, float]]:
        """Bins of about equal size. Windows with the same value of the regressor stay together."""
        regressor = course.variables[self.key]
        known = np.flatnonzero(np.isfinite(regressor))
        n_bins = np.clip(len(known) // least, 1, MOST_BINS)
        from scipy.stats import rankdata  # Slow to import.

        bins = (rankdata(regressor[known]) - 0.5) * n_bins // max(len(known), 1)
        binned = (known[bins == at] for at in np.unique(bins))
        return [(windows, float(regressor[windows].mean())) for windows in binned]

    def _slopes(self, layer: Layer, design: Design) -> tuple[list[str], Array, Array]:
        """The subjects who have a slope, and the slopes of their values and of their bias."""
        n_columns, is_dose = layer.value.shape[1], self.variable in design.values
        sums: dict[str, Array] = defaultdict(lambda: np.zeros((2, 2, n_columns)))
        for points in self._doses(layer.measured(), design) if is_dose else self._windows(layer):
            for total, y in zip(sums[points.subject], (points.values, points.bias), strict=True):
                x = points.x[:, None] + 0 * y
                centred = x - known_mean(x)
                centred[np.abs(centred) <= 1e-9 * np.abs(x)] = 0  # Rounding is no change.
                terms = centred * (y - known_mean(y + 0 * x)), np.abs(centred * y), centred**2
                products, size, squares = np.nansum(terms, axis=1)
                total += [beyond_rounding(products, size), squares]
        slopes = {subject: ratio_or_nan(*sums[subject].swapaxes(0, 1)) for subject in sorted(sums)}
        subjects = [subject for subject in slopes if np.isfinite(slopes[subject][0]).any()]
        stacked = np.reshape([slopes[subject] for subject in subjects], (-1, 2, n_columns))
        return subjects, stacked[:, 0], stacked[:, 1]

    def _doses(self, layer: Layer, design: Design) -> Iterator[_Points]:
        doses, sets = self._dose_sets(layer.rows, design)
        for members in sets:
            subject, values = layer.rows[members[0]].subject, layer.value[members]
            yield _Points(subject, doses[members], values, 0 * values + layer.bias_left[members])

    def _dose_sets(self, rows: Sequence[Row], design: Design) -> tuple[Array, list[list[int]]]:
        """Each row's dose, and the sets of rows that share an intercept.

        Those are sessions if the dose changes within them, and else each state across sessions.
        """
        doses = np.array([design.number(self.variable, key_of(row)) for row in rows])
        by_subject = defaultdict(list)
        for index in np.flatnonzero(np.isfinite(doses)).tolist():
            by_subject[rows[index].subject].append(index)

        def varying(indices: list[int], label: str) -> list[list[int]]:
            sets = defaultdict(list)
            for index in indices:
                sets[getattr(rows[index], label)].append(index)
            return [members for members in sets.values() if np.ptp(doses[members])]

        return doses, [
            members
            for indices in by_subject.values()
            for members in varying(indices, "stratum") or varying(indices, "state") or [indices]
        ]

    def _windows(self, layer: Layer) -> Iterator[_Points]:
        """Each recording gets its own intercept."""
        by_recording = defaultdict(list)
        for row, course in zip(layer.rows, layer.courses, strict=False):
            columns = course.variables[self.key], course.value, course.own_bias
            by_recording[row.subject, row.recording].append(columns)
        for (subject, _), parts in by_recording.items():
            yield _Points(subject, *map(np.concatenate, zip(*parts, strict=True)))
