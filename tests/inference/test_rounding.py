"""A difference in the last digit is no effect in any test, but a small and real one still is."""

from dataclasses import replace

import numpy as np
import pytest

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.contrast import Contrast, compare_all_states
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.questions.transition import Transition
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import Layer, Row, TimeCourse
from dyncomplex.stats.surrogates import against_null

N, STATES, SETTINGS = 12, ("a", "b"), Settings(permutations=999)
LEVELS = np.array([0.3, 1.0, -7e6, 1e-9])
HOLDERS = {
    "paired": (range(N), range(N)),
    "unpaired": (range(N // 2), range(N // 2, N)),
    "mixed": (range(N - 3), range(3, N)),
}
each_step = pytest.mark.parametrize(("step", "is_real"), [(0, False), (4e-16, False), (1e-9, True)])


def study(holders, step, is_raised, covariates=()):
    """Columns of one level each, which is higher by the share ``step`` in the raised rows."""
    rng = np.random.default_rng(0)
    rows = [
        Row(f"{who:02}", state) for state, own in zip("abc", holders, strict=False) for who in own
    ]
    columns = {
        "group": {key_of(row): "xy"[int(row.subject) % 2] for row in rows},
        "dose": {key_of(row): 0.1 + 0.7 * (row.state == "a") for row in rows},
        "motion": {key_of(row): rng.random() for row in rows},
    }
    values = np.outer([1 + step * is_raised(row) for row in rows], LEVELS)
    return Layer.of(rows, values), Design(columns, covariates)


def assert_significant_only_if(is_real, p):
    assert (p < 0.05).all() if is_real else (p == 1).all()


@each_step
@pytest.mark.parametrize("covariates", [(), ("motion",)])
@pytest.mark.parametrize("test", HOLDERS)
def test_contrasts_and_their_auc(test, covariates, step, is_real):
    layer, design = study(HOLDERS[test], step, lambda row: row.state == "a", covariates)
    estimate = Contrast(STATES).test(layer, design, SETTINGS)
    assert_significant_only_if(is_real, estimate.result.p)
    details = Contrast(STATES).describe(layer, design, estimate)
    for name in ("auc", "auc_between"):
        assert (details[name] > 0.9).all() if is_real else (details[name] == 0.5).all()


@each_step
@pytest.mark.parametrize("covariates", [(), ("motion",)])
@pytest.mark.parametrize("kind", [GroupDifference, GroupByState])
def test_groups(kind, covariates, step, is_real):
    layer, design = study(
        HOLDERS["paired"], step, lambda row: row.state == "a" and int(row.subject) % 2, covariates
    )
    question = kind(STATES if kind is GroupByState else ("a", ""), "group", ("x", "y"))
    assert_significant_only_if(is_real, question.test(layer, design, SETTINGS).result.p)


@each_step
def test_trends(step, is_real):
    layer, design = study(HOLDERS["paired"], step, lambda row: row.state == "a")
    assert_significant_only_if(
        is_real, Trend(variable="dose").test(layer, design, SETTINGS).result.p
    )


@each_step
def test_transitions_and_their_controls(step, is_real):
    question = Transition(STATES, seconds=6)
    layer, design = study(HOLDERS["paired"], step, lambda row: row.state == "b")
    zeros, moments = np.zeros((6, len(LEVELS))), {question.key: np.full(6, 6.0)}
    courses = (
        TimeCourse(np.arange(6) + 6 * (row.state == "b"), value + zeros, *[zeros] * 3, moments)
        for row, value in zip(layer.rows, layer.value, strict=True)
    )
    followed = replace(layer, courses=tuple(courses))
    main = question.test(followed, design, SETTINGS)
    assert_significant_only_if(is_real, main.result.p_family)
    for control in (followed, layer):
        assert_significant_only_if(is_real, question.test(control, design, SETTINGS, main).result.p)


@each_step
def test_the_omnibus_test(step, is_real):
    layer, design = study([range(N)] * 3, step, lambda row: row.state == "a")
    (p, _), _ = compare_all_states(layer, design, SETTINGS)
    assert (p < 0.05).all() if is_real else np.isnan(p).all()


@each_step
def test_surrogates(step, is_real):
    observed, surrogates = np.array([7e6 * (1 + step)]), [np.full(39, 7e6)]
    null = against_null(observed, surrogates, 39, False, np.random.default_rng(0))
    assert null.pvalue == (1 / 40 if is_real else 1)
