import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dyncomplex.stats.groups import mixed_test, paired_test, unpaired_test

RNG = np.random.default_rng(0)


def table(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape) + 0.5


def welch_by_scipy(a, b):
    def size(x, y, axis):
        return np.abs(stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic)

    return stats.permutation_test((a, b), size, alternative="greater").pvalue


def test_paired_test_matches_scipy():
    differences = table((7, 3), 1)
    ours = paired_test(differences, 0, RNG)
    peer = stats.permutation_test((differences,), np.mean, permutation_type="samples")
    assert_allclose(ours.p, peer.pvalue)
    assert_allclose(ours.effect_size, differences.mean(axis=0) / differences.std(axis=0, ddof=1))
    assert (ours.exact, ours.least_p) == (True, 2 / 128)


def test_family_correction_follows_its_definition():
    differences = table((6, 3), 2)
    flips = np.array(list(itertools.product([1, -1], repeat=6)))
    null = np.abs([stats.ttest_1samp(flip[:, None] * differences, 0).statistic for flip in flips])
    falling, running, expected = np.argsort(-null[0]), 0, np.empty(3)
    for step, measure in enumerate(falling):
        running = max(running, np.mean(null[:, falling[step:]].max(1) >= null[0, measure] - 1e-9))
        expected[measure] = running
    assert_allclose(paired_test(differences, 0, RNG).p_family, expected)


def test_unpaired_test_matches_scipy():
    a, b = table((5, 2), 3), 3 * table((7, 2), 4)
    a *= 0.3  # The smaller group varies less.
    assert_allclose(unpaired_test(a, b, 0, RNG).p, welch_by_scipy(a, b))


@pytest.mark.parametrize("kind", ["paired", "unpaired"])
def test_an_interval_ends_where_scipy_s_test_begins_to_reject(kind):
    a, b = table((6, 1), 12) ** 3, 2 * table((6, 1), 13)

    def p(shift):
        if kind == "unpaired":
            return welch_by_scipy(a - shift, b)
        return stats.permutation_test((a - shift,), np.mean, permutation_type="samples").pvalue

    ours = paired_test(a, 0, RNG) if kind == "paired" else unpaired_test(a, b, 0, RNG)
    assert min(p(ours.low + 1e-4), p(ours.high - 1e-4)) > 0.05
    assert max(p(ours.low - 1e-4), p(ours.high + 1e-4)) <= 0.05


@pytest.mark.parametrize("n", [6, 9, 25])
def test_an_interval_excludes_zero_just_when_its_test_rejects(n):
    rng = np.random.default_rng(n)
    a, b = rng.standard_t(2, (2, n, 150)) + np.array([4 / n**0.5, 0])[:, None, None]
    lacking = np.where(np.arange(n)[:, None] < 2, np.nan, b)
    for each in paired_test(a, 199, rng), unpaired_test(a, b[:6], 199, rng), mixed_test(a, lacking):
        assert 0 < np.mean(each.p <= 0.05) < 1
        assert ((each.p <= 0.05) == ((each.low > 0) | (each.high < 0))).all()


def test_too_few_subjects_to_reject_give_an_unbounded_interval():
    for each in (
        paired_test(table((5, 1), 14), 0, RNG),
        unpaired_test(table((3, 1), 15), table((3, 1), 16), 0, RNG),
    ):
        assert (each.low, each.high) == (-np.inf, np.inf)


def test_sampled_p_values_are_near_the_t_test_and_never_zero():
    differences = table((40, 2), 5) + np.array([-0.3, 5])
    result = paired_test(differences, 9999, np.random.default_rng(6))
    assert not result.exact
    assert result.p[0] == pytest.approx(stats.ttest_1samp(differences[:, 0], 0).pvalue, abs=0.02)
    assert result.p[1] == 1 / 10_000


def test_identical_states_and_missing_measures_are_not_significant():
    differences = np.column_stack([np.zeros(6), np.full(6, np.nan), np.ones(6)])
    assert_allclose(paired_test(differences, 0, RNG).p_family, [1, np.nan, 2 / 64])


def test_mixed_model_is_the_paired_t_test_when_nobody_lacks_a_state():
    subjects = 3 * table((9, 1), 7)
    a, b = 1e-4 * (subjects + table((9, 2), 8) + 1), 1e-4 * (subjects + table((9, 2), 9))
    assert_allclose(mixed_test(a, b).p, stats.ttest_rel(a, b).pvalue, rtol=1e-2)
    a[:2], b[-2:] = np.nan, np.nan
    result = mixed_test(a, b)
    assert (result.low < 1e-4).all() and (result.high > 1e-4).all()


def test_a_small_group_that_varies_more_must_also_pass_welch_s_test():
    a, b = 3 * table((4, 1000), 18) - 1, table((8, 1000), 19)
    ours = unpaired_test(a, b, 0, RNG, intervals=False)
    wider = a.var(axis=0, ddof=1) > b.var(axis=0, ddof=1)
    assert (ours.p >= stats.ttest_ind(a, b, equal_var=False).pvalue - 1e-12)[wider].all()
    assert np.mean(ours.p <= 0.05) <= 0.075


def unbalanced(n_pairs, only_a, only_b, spread_a, runs=4000):
    """Null cohorts, one a column."""
    rng, n = np.random.default_rng(17), n_pairs + only_a + only_b
    subject, a, b = rng.standard_normal((3, n, runs))
    a, b = subject + spread_a * a, subject + b
    a[n_pairs + only_a :], b[n_pairs : n_pairs + only_a] = np.nan, np.nan
    return a, b


@pytest.mark.parametrize(
    "design", [(8, 0, 24, 4), (8, 24, 0, 4), (4, 2, 2, 1), (3, 0, 5, 3), (3, 20, 20, 1)]
)
def test_the_mixed_test_holds_its_rate_with_few_pairs_and_unequal_variances(design):
    assert 0.025 < np.mean(mixed_test(*unbalanced(*design)).p <= 0.05) <= 0.075


def test_a_third_pair_does_not_cost_two_large_groups_their_precision():
    a, b = unbalanced(3, 20, 20, 1, runs=200)
    ours, welch = mixed_test(a, b), stats.ttest_ind(a[3:23], b[23:], equal_var=False)
    ratios = (ours.high - ours.low) / np.diff(welch.confidence_interval(), axis=0)
    assert np.median(ratios) < 1.1


def test_shared_variances_keep_the_level_and_plain_p_values_and_gain_power():
    rng, kinds, outcomes = np.random.default_rng(0), ["a"] * 30 + ["b"] * 10, []
    scales = np.exp(rng.normal(0, 0.25, 40)) * np.repeat([1, 100], [30, 10])
    for _ in range(400):
        differences = scales * (rng.standard_normal((10, 40)) + 1.5 * (np.arange(40) < 3))
        plain, shared = (paired_test(differences, 999, rng, False, x) for x in ((), kinds))
        np.testing.assert_allclose(shared.p, plain.p)
        outcomes.append([x.p_family <= 0.05 for x in (plain, shared)])
    plain, shared = np.swapaxes(outcomes, 0, 1)
    assert shared[:, 3:].any(axis=1).mean() <= 0.075
    assert shared[:, :3].mean() > plain[:, :3].mean()
