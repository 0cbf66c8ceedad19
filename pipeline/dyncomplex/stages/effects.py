"""A run's groups, trends and transitions, from its design and its windows."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.io.design import Key
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.compare.contrasts import without_leftover
from dyncomplex.stages.compare.groups import Effect, compare_groups, corrected_together
from dyncomplex.stages.compare.transitions import Transition, compare_with_baseline
from dyncomplex.stages.compare.trends import Points, subject_slopes, trend_effect
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for

_USUAL_REACH = 12  # windows
_MOST_REACH = 2000

_Dosed = tuple[float, Observation]


@dataclass(frozen=True, eq=False)
class Effects:
    terms: Sequence[Effect]
    slopes: dict[str, dict[str, Array]]  # By trend and subject.
    transitions: Sequence[Transition]
    times: Array  # Of the transitions, in seconds.


def follows_windows(plan: Plan) -> bool:
    """Whether some test takes single windows, whose bias is then needed even in a pooled run."""
    return bool(plan.recipe.compare.transitions or plan.design.regressors)


def find_effects(plan: Plan, cells: Sequence[SubjectState], values: StateValues) -> Effects:
    settings, seed, n_measures = plan.recipe.compare, plan.recipe.seed, len(values.measures)
    terms = []
    if by := settings.by:
        levels = plan.design.levels(by)
        terms += compare_groups(
            values,
            lambda each: plan.design.level(by, _key(each)),
            levels,
            plan.contrasts,
            settings,
            seed,
        )
    courses = _courses(plan, cells) if follows_windows(plan) else {}
    slopes = {
        name: subject_slopes(
            _doses(plan, values, name)
            if name in plan.design.values
            else _series(plan, courses, name),
            n_measures,
        )
        for name in settings.trends
    }
    draws = settings.permutations, seed
    terms += corrected_together(
        [trend_effect(*each, n_measures, *draws) for each in slopes.items()]
    )
    seconds = plan.window_samples / plan.options.sfreq
    asked = settings.transition_seconds
    reach = (
        _USUAL_REACH if asked == "auto" else int(np.clip(round(asked / seconds), 2, _MOST_REACH))
    )
    transitions = [_transition(plan, courses, pair, reach) for pair in settings.transitions]
    transitions = [
        replace(e, p_adjusted=np.minimum(e.p_adjusted * len(transitions), 1)) for e in transitions
    ]
    own = {name: {who: each[0] for who, each in found.items()} for name, found in slopes.items()}
    return Effects(terms, own, transitions, (np.arange(-reach, reach) + 0.5) * seconds)


def _key(observation: Observation) -> Key:
    return observation.subject, observation.session, observation.state


def _doses(plan: Plan, values: StateValues, name: str) -> Iterator[Points]:
    """Within sessions if the number changes there; else across them, within each state."""
    by_subject = defaultdict(list)
    for each in values.observations:
        if np.isfinite(x := plan.design.number(name, _key(each))):
            by_subject[each.subject].append((x, each))
    for subject, own in by_subject.items():
        for some in _varying(own, "stratum") or _varying(own, "state") or [own]:
            rows = np.array([[each.value, 0 * each.value + each.bias_left] for _, each in some])
            yield Points(subject, np.array([x for x, _ in some]), rows[:, 0], rows[:, 1])


def _varying(points: list[_Dosed], level: str) -> list[list[_Dosed]]:
    """The sets that share this attribute, and in which the number changes."""
    sets = defaultdict(list)
    for x, each in points:
        sets[getattr(each, level)].append((x, each))
    return [some for some in sets.values() if len({x for x, _ in some}) > 1]


@dataclass(frozen=True, eq=False)
class _Course:
    """A recording's usable windows; the last four are (windows, measures)."""

    onsets: Array
    bouts: np.ndarray
    values: Array
    corrected: Array  # Less the mean bias in the window's state.
    bias_left: Array
    own_bias: Array  # With what may be left; NaN unless the window itself was resampled.


def _courses(plan: Plan, cells: Sequence[SubjectState]) -> dict[Entry, _Course]:
    rows, zero = defaultdict(list), np.zeros(len(plan.options.columns))
    for cell in cells:
        bias = cell.window_bias
        usual, left = (bias.mean, bias.left) if bias else (zero, zero)
        for at, (each, index) in enumerate(cell.windows()):
            own = bias.by_window.get(at, np.nan) + bias.left if bias else zero
            onset = each.span.window(index, plan.options.sfreq).onset
            values = each.results.values[index]
            rows[each.entry].append((onset, each.span.bout, values, values - usual, left, own))
    return {entry: _Course(*map(np.array, zip(*own, strict=True))) for entry, own in rows.items()}


def _series(plan: Plan, courses: dict[Entry, _Course], name: str) -> Iterator[Points]:
    """Each recording has a level of its own."""
    seconds = plan.window_samples / plan.options.sfreq
    for entry, course in courses.items():
        table = plan.design.regressors.get(entry.source)
        if table and name in table.columns:
            x = table.in_windows(name, course.onsets, seconds)
            yield Points(entry.source.subject, x, course.values, course.own_bias)


def _transition(
    plan: Plan, courses: dict[Entry, _Course], states: tuple[str, str], reach: int
) -> Transition:
    """A subject's changes of state are averaged; each follows only its own two bouts."""
    seconds, events = plan.window_samples / plan.options.sfreq, defaultdict(list)
    shape = 2 * reach, 2, len(plan.options.columns)
    for entry, course in courses.items():
        for before, after, moment in _changes(
            entry, states, 2 * plan.recipe.states.margin + seconds
        ):
            places = np.floor((course.onsets - moment) / seconds + 0.5 + 1e-9).astype(int) + reach
            near = np.isin(course.bouts, [before, after]) & (places >= 0) & (places < 2 * reach)
            if {before, after} <= set(course.bouts[near]):
                aligned = np.full(shape, np.nan)
                aligned[places[near]] = np.stack([course.corrected, course.bias_left], 1)[near]
                events[entry.source.subject].append(aligned)
    means = np.reshape([known_mean(np.array(events[who])) for who in sorted(events)], (-1, *shape))
    draws = plan.recipe.compare.permutations, seed_for(plan.recipe.seed, "transition", *states)
    n_events = sum(map(len, events.values()))
    found = compare_with_baseline(states, means[:, :, 0], n_events, *draws)
    if (less := without_leftover(means[:, :, 0], means[:, :, 1])) is None:
        return found
    return found.allowing_for(compare_with_baseline(states, less, n_events, *draws))


def _changes(
    entry: Entry, states: tuple[str, str], longest_gap: float
) -> Iterator[tuple[int, int, float]]:
    """Consecutive bouts of these states, by their first samples, and the time between them."""
    header = entry.header
    for first, second in itertools.pairwise(header.bouts):
        end, start = header.seconds_at(np.array([first.stop - 1, second.start])).tolist()
        end += 1 / header.sfreq
        if (first.state, second.state) == states and start - end <= longest_gap + 1e-6:
            yield first.start, second.start, (end + start) / 2
