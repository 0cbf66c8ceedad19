"""The values of subjects in states, which are all that inference knows of the recordings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dyncomplex.stats.missing import ratio_or_nan
from dyncomplex.utils.arrays import Array

# The layer that is tested, and two that controls and checks of Phi's direction refer to.
MAIN, WINDOWS, POOLED = "main", "windows", "pooled"
# The maps that a run can have: of Granger links, markers by channel, and measures by frequency.
LINKS, MARKERS, FREQUENCIES = "link", "marker", "frequency"
# Maps by network, whose columns bear their measures' names: means over channels or pairs, and
# the other measures, on subsets.
NETWORK_MEANS, NETWORK_SUBSETS = BY_NETWORK = "network_mean", "network_subset"
POWER = "power"  # Stored as a map too: the features of the spectrum that decoding starts from.
SUBSETS = "subset"  # Each measure in each of the run's random subsets of channels.
N_BINS = 20  # Of equal width, up to half the sampling rate.


class Row(NamedTuple):
    """One subject in one state in one recording.

    States are compared within a ``stratum`` where one holds both, so that a difference between
    nights or caps cannot pass for a difference between states.
    """

    subject: str
    state: str
    session: str = ""
    recording: str = ""
    stratum: str = ""
    weight: float = 1.0  # Against the subject's other recordings of this state.
    n_bouts: int = 0
    covariates: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """The single windows of one row. Values and biases are (windows, columns)."""

    onset: Array
    value: Array
    bias: Array  # The mean over the windows of that subject and state.
    bias_left: Array
    own_bias: Array  # The window's own, with what may be left; NaN unless it was resampled.
    # By question: the regressor in each window, or the time of the window's change of state.
    variables: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SubjectMeans:
    """Arrays are (subjects, states, columns), with NaN where a subject lacks a state."""

    subjects: list[str]
    value: Array
    bias_left: Array
    covariates: Array


@dataclass(frozen=True, eq=False)
class Layer:
    """The values from one way of estimating. Arrays are (rows, columns), with NaN if missing."""

    rows: tuple[Row, ...]
    value: Array
    bias_left: Array  # What the correction for bias may have left in the value.
    shared_error: Array  # A standard error that all of a row's bouts share.
    reasons: np.ndarray  # For a control: why the value is missing, or only repeats the main one.
    bouts: tuple[Array, ...]  # For each row, (bouts, columns).
    courses: tuple[TimeCourse, ...] = ()  # For each row, if single windows were measured.

    @classmethod
    def of(
        cls,
        rows: Iterable[Row],
        value: Any,
        bias_left: Any = 0.0,
        shared_error: Any = 0.0,
        bouts: Sequence[Array] | None = None,
    ) -> "Layer":
        """A layer with no reasons. Each row gets its count of ``bouts``."""
        value = np.asarray(value, float)
        bouts = [value[:0]] * len(value) if bouts is None else bouts
        counted = (row._replace(n_bouts=len(own)) for row, own in zip(rows, bouts, strict=True))
        left, error, reasons = (
            np.broadcast_to(np.asarray(array, kind), value.shape)
            for array, kind in ((bias_left, float), (shared_error, float), ("", object))
        )
        return cls(tuple(counted), value, left, error, reasons, tuple(bouts))

    def take(self, indices: Sequence[int]) -> "Layer":
        if list(indices) == list(range(len(self.rows))):
            return self
        arrays = (self.value, self.bias_left, self.shared_error, self.reasons)
        value, left, error, reasons = (array[list(indices)] for array in arrays)
        rows, bouts = tuple(self.rows[i] for i in indices), tuple(self.bouts[i] for i in indices)
        courses = tuple(self.courses[i] for i in indices) if self.courses else ()
        return Layer(rows, value, left, error, reasons, bouts, courses)

    def where(self, wanted: Callable[[Row], bool]) -> "Layer":
        return self.take([index for index, row in enumerate(self.rows) if wanted(row)])

    def measured(self) -> "Layer":
        """Without the rows that have no value at all."""
        return self.take(np.flatnonzero(np.isfinite(self.value).any(axis=1)).tolist())

    def relabelled(self, relabel: Callable[[Row], Row]) -> "Layer":
        return replace(self, rows=tuple(map(relabel, self.rows)))

    def less(self, shifts: Array) -> "Layer":
        """Subtract each row's shift from its value, its bouts and its windows."""
        bouts = tuple(values - shift for values, shift in zip(self.bouts, shifts, strict=True))
        by_row = zip(self.courses, shifts, strict=False)
        courses = tuple(replace(course, value=course.value - shift) for course, shift in by_row)
        return replace(self, value=self.value - shifts, bouts=bouts, courses=courses)

    def with_columns(self, columns: np.ndarray, other: "Layer") -> "Layer":
        """Take the marked columns from a layer of the same rows, bouts and windows."""

        def joined(own: Any, theirs: Any, *names: str) -> dict[str, Any]:
            return {x: np.where(columns, getattr(theirs, x), getattr(own, x)) for x in names}

        bouts = (np.where(columns, b, a) for a, b in zip(self.bouts, other.bouts, strict=True))
        courses = (
            replace(a, **joined(a, b, "value", "bias", "bias_left", "own_bias"))
            for a, b in zip(self.courses, other.courses, strict=True)
        )
        arrays = joined(self, other, "value", "bias_left", "shared_error", "reasons")
        return replace(self, **arrays, bouts=tuple(bouts), courses=tuple(courses))

    def subject_means(self, states: Sequence[str]) -> SubjectMeans:
        """Average each subject's recordings, for the subjects who have any of these states."""
        known = self.measured()
        covariates, is_known = covariates_of(known.rows), np.isfinite(known.value)
        data = np.hstack([known.value, 0 * known.value + known.bias_left, covariates])
        counted = np.hstack([is_known, is_known, np.ones(covariates.shape, bool)])
        subjects, means = mean_by_subject(known.rows, states, data, counted)
        width = self.value.shape[1]
        return SubjectMeans(subjects, *np.split(means, [width, 2 * width], axis=2))


class LayerName(NamedTuple):
    name: str
    question: str = ""  # The key of the one question that it was made for, if any.


Layers = Mapping[LayerName, Layer]


@dataclass(frozen=True, eq=False)
class Values:
    """One layer for each way of estimating the same columns: the main one, and each control's.

    The columns are measures. ``maps`` holds values whose columns are links or channels instead.
    """

    columns: tuple[str, ...]
    layers: Layers
    maps: Mapping[str, "Values"] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: Iterable[object], main: Layer) -> "Values":
        return cls(tuple(map(str, columns)), {LayerName(MAIN): main})

    @property
    def main(self) -> Layer:
        return self.layers[LayerName(MAIN)]

    def layer(self, name: str, question: str = "") -> Layer | None:
        """The one that was made for this question, or else for all questions."""
        return self.layers.get(LayerName(name, question)) or self.layers.get(LayerName(name))

    def with_layers(self, layers: Layers) -> "Values":
        return replace(self, layers={**self.layers, **layers})

    def where(self, wanted: Callable[[Row], bool]) -> "Values":
        layers = {name: layer.where(wanted) for name, layer in self.layers.items()}
        maps = {name: values.where(wanted) for name, values in self.maps.items()}
        return Values(self.columns, layers, maps)


def covariates_of(rows: Sequence[Row]) -> Array:
    return np.array([row.covariates for row in rows], float) if rows else np.empty((0, 0))


def index_rows(rows: Sequence[Row]) -> dict[tuple[str, str], list[int]]:
    """The positions of the rows, by subject and state."""
    positions = defaultdict(list)
    for index, row in enumerate(rows):
        positions[row.subject, row.state].append(index)
    return dict(positions)


def mean_by_subject(
    rows: Sequence[Row], states: Sequence[str], data: Array, counted: np.ndarray
) -> tuple[list[str], Array]:
    """The subjects, and weighted means of ``data`` as (subjects, states, columns).

    ``counted`` marks the entries that carry weight.
    """
    positions = index_rows(rows)
    subjects = sorted({subject for subject, state in positions if state in states})
    means = np.full((len(subjects), len(states), data.shape[1]), np.nan)
    for subject, subject_means in zip(subjects, means, strict=True):
        held = [index for index, state in enumerate(states) if (subject, state) in positions]
        by_state = [positions[subject, states[index]] for index in held]
        if all(len(indices) == 1 for indices in by_state):
            subject_means[held] = data[[indices[0] for indices in by_state]]
            continue
        weighed = zip(held, by_state, _balanced_weights(rows, by_state, counted), strict=True)
        for index, indices, weights in weighed:
            total = (weights * np.nan_to_num(data[indices])).sum(axis=0)
            subject_means[index] = ratio_or_nan(
                total, (weights * np.isfinite(data[indices])).sum(0)
            )
    return subjects, means


def _balanced_weights(
    rows: Sequence[Row], by_state: Sequence[list[int]], counted: np.ndarray
) -> list[Array]:
    """Give each stratum that holds all of a subject's states the same weight in each state.

    A stratum may hold a state in only some measures, so each column has its own weights.
    """
    strata = sorted({rows[i].stratum for indices in by_state for i in indices})
    marks = [np.array([[rows[i].stratum == at for at in strata] for i in ids]) for ids in by_state]
    weights = [np.array([rows[i].weight * counted[i] for i in ids], float) for ids in by_state]
    # (states, strata, columns)
    totals = np.array([mark.T @ own for mark, own in zip(marks, weights, strict=True)])
    shared = ((totals > 0) | ~totals.any(axis=1, keepdims=True)).all(axis=0)
    inverse = np.nan_to_num(ratio_or_nan(np.ones(1), totals))
    common = shared * np.nan_to_num(ratio_or_nan(inverse, inverse.sum(axis=0)))
    scales = np.where(shared.any(axis=0), common, 1.0)
    return [own * (mark @ scale) for own, mark, scale in zip(weights, marks, scales, strict=True)]
