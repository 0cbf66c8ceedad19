import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dyncomplex.stats import separation
from dyncomplex.stats.separation import auc, auc_between, auc_within


def test_the_area_is_mann_and_whitney_s_with_ties():
    a, b = np.random.default_rng(0).integers(0, 5, (2, 30, 3)) + np.array([[[1.0]], [[0.0]]])
    assert_allclose(auc(a, b[:20]), stats.mannwhitneyu(a, b[:20]).statistic / 600)


@pytest.mark.parametrize("shift", [1.0, -1.0])
def test_normal_values_give_the_closed_form_in_either_direction(shift):
    rng = np.random.default_rng(1)
    levels = 2 * rng.standard_normal((300, 1, 1))
    a, b = levels + rng.standard_normal((2, 300, 20, 1))
    within = auc_within(np.array(list(map(auc, a + shift, b))))
    assert within == pytest.approx(stats.norm.cdf(1 / 2**0.5), abs=0.015)
    between = auc_between(a[:, 0] + shift, b[:, 0])
    assert between == pytest.approx(stats.norm.cdf(1 / 10**0.5), abs=0.03)


def test_the_direction_is_not_learnt_from_the_subject_who_is_left_out():
    a, b = np.random.default_rng(2).standard_normal((2, 6, 10, 1000))
    assert auc_within(np.array(list(map(auc, a, b)))).mean() == pytest.approx(0.5, abs=0.01)
    assert auc_between(a[:, 0], b[:, 0]).mean() == pytest.approx(0.5, abs=0.03)


def test_pairs_taken_a_few_at_a_time_give_the_literal_area(monkeypatch):
    monkeypatch.setattr(separation, "_PAIRS_AT_ONCE", 20)
    a, b = np.random.default_rng(3).standard_normal((2, 12))
    a[:2], b[-3:] = np.nan, np.nan
    wins = []
    for pair in itertools.permutations(range(12), 2):
        direction = np.nanmean(np.delete(a, pair)) - np.nanmean(np.delete(b, pair))
        if np.isfinite(gap := a[pair[0]] - b[pair[1]]):
            wins.append(gap * direction > 0)
    assert auc_between(a[:, None], b[:, None]) == pytest.approx([np.mean(wins)])


def test_no_array_holds_all_the_pairs_of_subjects():
    a, b = np.random.default_rng(4).standard_normal((2, 2500, 1))
    tracemalloc.start()
    auc_between(a, b)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 2500**2
