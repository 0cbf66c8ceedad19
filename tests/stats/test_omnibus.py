import numpy as np
import pytest
from scipy import stats

from dyncomplex.stats.permutations import omnibus_test

RNG = np.random.default_rng(0)


def between_subjects(groups):
    states = np.repeat(range(len(groups)), list(map(len, groups)))
    values = np.full((len(states), len(groups), 1), np.nan)
    values[range(len(states)), states, 0] = np.concatenate(groups)
    return values


def test_balanced_designs_match_scipy_within_and_between_subjects():
    values = np.random.default_rng(10).standard_normal((4, 3, 1))

    def spread(*states, axis):
        return np.var([state.mean(axis=axis) for state in states], axis=0)

    within = stats.permutation_test(
        tuple(values[..., 0].T), spread, permutation_type="samples", alternative="greater"
    )
    assert omnibus_test(values, 0, RNG)[0] == pytest.approx(within.pvalue)

    groups = list(values[:3, :2, 0])
    between = stats.permutation_test(
        groups, lambda *g, axis: stats.f_oneway(*g, axis=axis).statistic, alternative="greater"
    )
    assert omnibus_test(between_subjects(groups), 0, RNG)[0] == pytest.approx(between.pvalue)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_rate_holds_when_one_state_varies_far_more(missing):
    rng = np.random.default_rng(1)
    values = rng.standard_normal((24, 3, 3000)) * np.array([[5], [1], [1]])
    values[rng.random((24, 3)) < [2 * missing, missing, missing]] = np.nan
    assert np.mean(omnibus_test(values, 199, rng)[0] <= 0.05) == pytest.approx(0.05, abs=0.015)
    values[:, 1] += 6
    assert np.mean(omnibus_test(values[..., :100], 199, rng)[0] <= 0.05) > 0.9


def test_the_rate_holds_for_measures_that_lack_a_state_which_another_has():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((8, 3, 3001))
    values[:, 0, 1:] = np.nan
    assert np.mean(omnibus_test(values, 499, rng)[0][1:] <= 0.05) < 0.06
