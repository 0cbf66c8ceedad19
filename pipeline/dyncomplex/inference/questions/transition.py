"""Does a measure move when the state changes? Time courses are aligned on each change."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.inference.design import Design
from dyncomplex.inference.questions.question import (
    Estimate,
    Question,
    Settings,
    allowing_for_bias,
    without_bias_left,
)
from dyncomplex.inference.values import Layer, TimeCourse
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import paired_test
from dyncomplex.stats.missing import known_mean, known_variance, ratio_or_nan, subtract
from dyncomplex.stats.permutations import cluster_pvalues
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for

_USUAL_REACH, _MOST_REACH = 12, 2000  # Windows on each side of the change.


@dataclass(frozen=True)
class Transition(Question):
    """The change from the first state to the second, by a cluster test over time."""

    kind = "transition"
    window_seconds: float = 1.0
    seconds: float | None = None  # How far to follow it on each side.

    @property
    def times(self) -> Array:
        """The middles of the windows, in seconds from the change."""
        reach = _USUAL_REACH
        if self.seconds is not None:
            reach = int(np.clip(round(self.seconds / self.window_seconds), 2, _MOST_REACH))
        return (np.arange(-reach, reach) + 0.5) * self.window_seconds

    def test(
        self, layer: Layer, design: Design, settings: Settings, like: Estimate | None = None
    ) -> Estimate:
        if like:
            layer = layer.where(lambda row: (row.subject, "") in like.members)
        if like or not layer.courses:
            return self._test_mean_change(layer, settings)
        subjects, courses, bias_left, _ = self._align(layer)
        draws = settings.permutations, seed_for(settings.seed, "transition", *self.states)
        changes, p = compare_with_baseline(courses, *draws)
        if (less := without_bias_left(courses, bias_left)) is not None:
            # Reject only what holds, in the same direction, with the remaining bias subtracted.
            other_changes, other_p = compare_with_baseline(less, *draws)
            is_opposed = known_mean(changes) * known_mean(other_changes) < 0
            p = np.maximum(np.maximum(p, other_p), is_opposed)
        n_subjects = np.isfinite(changes).sum(axis=0).max(axis=0)
        result = change_afterwards(self.times, known_mean(changes), p)
        own = known_mean(changes[:, self.times > 0].swapaxes(0, 1))
        effect = ratio_or_nan(result.difference, np.sqrt(known_variance(own)))
        least_p = min(2.0 ** (1 - int(n_subjects.max())), 1)
        result = replace(result, effect_size=effect, least_p=least_p)
        members = frozenset((subject, "") for subject in subjects)
        return Estimate(result, "cluster", members, n_subjects, p_by_time=p)

    def _test_mean_change(self, layer: Layer, settings: Settings) -> Estimate:
        """A verdict needs an interval, so a control gets a paired test of one change a subject.

        A layer without time courses holds the values of the pools before and after the change.
        """
        if layer.courses:
            subjects, courses, bias_left, _ = self._align(layer)
            baseline = _baseline(courses)
            changes, bias = (
                subtract(
                    *(known_mean(x[:, at].swapaxes(0, 1)) for at in (self.times > 0, baseline))
                )
                for x in (courses, bias_left)
            )
        else:
            means = layer.subject_means(self.states)
            subjects, changes = means.subjects, subtract(means.value[:, 1], means.value[:, 0])
            bias = np.zeros_like(changes)
        has_change = np.isfinite(changes).any(axis=1)
        members = frozenset((subjects[at], "") for at in np.flatnonzero(has_change))

        def test(values: Array) -> GroupTest:
            rng = settings.rng("transition", *self.states)
            return paired_test(values, settings.permutations, rng, settings.intervals)

        if len(members) < 2:
            result = GroupTest.untested(known_mean(changes))
        else:
            result = allowing_for_bias(test, changes[has_change], bias[has_change])
        return Estimate(result, "paired", members, np.isfinite(changes).sum(axis=0))

    def windows_to_pool(self, course: TimeCourse, least: int) -> list[tuple[np.ndarray, float]]:
        return [(np.flatnonzero(self._places(course)[1]), np.nan)]

    def _places(self, course: TimeCourse) -> tuple[Array, np.ndarray]:
        """Each window's position among `times`, and whether it has one."""
        n_times, moments = len(self.times), course.variables[self.key]
        places = np.floor((course.onset - moments) / self.window_seconds + 0.5 + 1e-9)
        places += n_times // 2
        return places, (places >= 0) & (places < n_times)

    def describe(self, layer: Layer, design: Design, estimate: Estimate) -> dict[str, Array]:
        _, courses, _, n_events = self._align(layer)
        changes, _ = _from_baseline(courses)
        counts = np.isfinite(changes).any(axis=2).sum(axis=0)
        return {
            "time": self.times,
            "n_events": np.array(n_events),
            "n_subjects": counts,
            "change": known_mean(changes),
            "stderr": np.sqrt(known_variance(changes) / np.maximum(counts, 1)[:, None]),
        }

    def _align(self, layer: Layer) -> tuple[list[str], Array, Array, int]:
        """Average each subject's changes of state; each change follows only its own two bouts.

        Returns the subjects, their values and remaining bias as (subjects, times, columns), and
        the number of changes.
        """
        n_times = len(self.times)
        shape = n_times, 2, layer.value.shape[1]
        aligned: dict[tuple[str, str, float], Array] = defaultdict(lambda: np.full(shape, np.nan))
        states = defaultdict(set)
        for row, course in zip(layer.rows, layer.courses, strict=False):
            moments, (places, is_near) = course.variables[self.key], self._places(course)
            values = np.stack([course.value - course.bias, course.bias_left], axis=1)
            for moment in np.unique(moments[is_near]):
                event, chosen = (row.subject, row.recording, moment), is_near & (moments == moment)
                aligned[event][places[chosen].astype(int)] = values[chosen]
                states[event].add(row.state)
        events = defaultdict(list)
        for event in (event for event in aligned if len(states[event]) == 2):
            events[event[0]].append(aligned[event])
        subjects = sorted(events)
        means = np.reshape([known_mean(np.array(events[who])) for who in subjects], (-1, *shape))
        return subjects, means[:, :, 0], means[:, :, 1], sum(map(len, events.values()))


def change_afterwards(times: Array, change: Array, p_by_time: Array) -> GroupTest:
    """The mean change after the change of state, with the least p of the clusters that reach there.

    A cluster test has no interval, and no p-value that is not corrected over the measures.
    """
    result = GroupTest.untested(known_mean(change[times > 0]))
    return replace(result, p_family=np.fmin.reduce(p_by_time[times > 0]))


def compare_with_baseline(courses: Array, n_draws: int, seed: int) -> tuple[Array, Array]:
    """Each subject's change from their baseline, and the p-value of the cluster at each time.

    ``courses`` is (subjects, times, columns), with as many times before the change as after. The
    p-value is 1 outside any cluster, and NaN where nothing was tested.
    """
    changes, is_tested = _from_baseline(courses)
    p = np.full(courses.shape[1:], np.nan)
    if len(changes) > 1 and is_tested.any():
        p[is_tested] = cluster_pvalues(changes[:, is_tested].swapaxes(1, 2), n_draws, seed).T
    return changes, p + 0 * known_variance(changes)


def _from_baseline(courses: Array) -> tuple[Array, np.ndarray]:
    """The changes from the baseline, and the times to test.

    The times between the baseline and the change are tested too, since a measure may move before
    the state is scored.
    """
    n_times, is_common, baseline = courses.shape[1], _is_common(courses), _baseline(courses)
    changes = subtract(courses, known_mean(courses[:, baseline].swapaxes(0, 1))[:, None])
    changes = changes[np.isfinite(changes).any(axis=(1, 2))]
    changes[:, ~is_common] = np.nan
    return changes, is_common & (np.arange(n_times) > (baseline[-1] if baseline.size else n_times))


def _baseline(courses: Array) -> np.ndarray:
    """The earlier half of the times before the change."""
    before = np.flatnonzero(_is_common(courses)[: courses.shape[1] // 2])
    return before[: (len(before) + 1) // 2]


def _is_common(courses: Array) -> np.ndarray:
    """Only times that half of the subjects have count."""
    has_value = np.isfinite(courses).any(axis=2)
    return (2 * has_value.sum(axis=0) >= len(courses)) & has_value.any(axis=0)
