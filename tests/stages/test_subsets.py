"""Everyone in a run shares its random subsets of channels, so a finding must outlast their draw."""

import json

import numpy as np
import pytest
from scipy import stats

import dyncomplex as dc
from dyncomplex.report.contrasts import answer_for
from dyncomplex.report.digest import digest
from dyncomplex.report.results_view import Run
from dyncomplex.stats.group_test import depends_on_draw, student_test
from helpers import NO_RESAMPLING, UNFILTERED

N_CHANNELS, N_SUBJECTS = 12, 8
FIRST_HALF = np.arange(N_CHANNELS) < N_CHANNELS // 2


def record(weights, rng):
    noise = rng.standard_normal((N_CHANNELS + 1, 600))
    return noise[1:] + np.c_[weights] * noise[0]


def analyse(first, second, seed=0, count=4, **settings):
    """Each state's channels take a common signal with the given weights."""
    rng = np.random.default_rng(0)
    data = {
        (f"s{subject}", state): record(weights, rng)
        for subject in range(N_SUBJECTS)
        for state, weights in (("a", first), ("b", second))
    }
    usual = {"windows": {"length": 6}, "significance": NO_RESAMPLING, "controls": []}
    return dc.analyze(
        data,
        sfreq=100,
        seed=seed,
        preprocess=UNFILTERED,
        channels={"subset_size": 4, "subsets": count},
        measures=["correlation"],
        **usual | settings,
    )


@pytest.fixture(scope="module")
def swapped():
    """The halves swap their coupling, so the mean over all pairs is the same in both states."""
    return [analyse(FIRST_HALF, ~FIRST_HALF, seed) for seed in range(6)]


@pytest.fixture(scope="module")
def misled(swapped):
    return next(each for each in swapped if each.finding_p_adjusted.item() <= 0.05)


def test_a_difference_that_the_whole_lacks_is_inconclusive(swapped):
    assert sum(each.finding_p_adjusted.item() <= 0.05 for each in swapped) >= 3
    assert {each.finding_conclusion.item() for each in swapped} == {"inconclusive"}


@pytest.mark.parametrize("pool", [False, True])
def test_a_difference_in_every_subset_stands(pool):
    results = analyse(
        np.ones(N_CHANNELS), np.zeros(N_CHANNELS), windows={"length": 3, "pool": pool}
    )
    assert results.finding_rule.item() == "no_controls"
    assert not results.concern_title.str.contains("subsets").any()


def test_one_subset_says_nothing_of_the_others():
    results = analyse(np.ones(N_CHANNELS), np.zeros(N_CHANNELS), count=1)
    assert results.finding_rule.item() == "subsets"


def test_each_subset_has_the_mean_correlation_of_its_own_channels(misled):
    data = record(FIRST_HALF, np.random.default_rng(0))
    matrices = (np.corrcoef(data[rows]) for rows in misled.subset_channels.values)
    expected = [matrix[np.triu_indices(4, 1)].mean() for matrix in matrices]
    labels = misled.values_subset_labels.to_pandas()
    (row,) = np.flatnonzero((labels.subject == "s0") & (labels.state == "a"))
    np.testing.assert_allclose(misled.values_subset_numbers[0, row, 0], expected, atol=1e-3)


def test_the_report_and_a_selection_say_why(misled):
    run = Run(misled)
    (claim,) = digest(run)[0].claims
    assert "other random subsets" in claim.lead
    sentences = answer_for(run, run.contrasts[0]).sentences
    assert "other random subsets" in sentences[0] and "p-value is above" not in "".join(sentences)
    fewer = dc.select(misled, subjects=misled.subject.values[1:].tolist())
    for results in (misled, fewer):
        assert results.finding_rule.item() == "subsets"
        assert results.concern_title.str.contains("subsets drawn").sum() == 1


def test_a_variation_has_the_same_check(misled):
    seed = json.loads(misled.attrs["recipe"])["seed"]
    varied = analyse(FIRST_HALF, ~FIRST_HALF, seed, vary={"significance.alpha": [0.05, 0.04]})
    assert (varied.variation_p_adjusted <= 0.04).all()
    assert (varied.variation_conclusion == "inconclusive").all()


@pytest.mark.parametrize("between_subsets", [0.1, 0.3, 1, 3])
def test_false_findings_keep_to_the_level(between_subsets):
    """Subjects and subsets are crossed random effects, and the true mean is zero."""
    rng, runs, n, count = np.random.default_rng(0), 4000, 12, 10
    table = rng.normal(0, 1, (runs, n, 1)) + rng.normal(0, between_subsets, (runs, 1, count))
    table += rng.normal(0, 0.5, table.shape)
    means = table.mean(axis=2)
    error = stats.sem(means, axis=1)
    test = student_test(means.mean(axis=1), error, np.full(runs, n - 1), error, 0.0)
    stands = (test.p <= 0.05) & ~depends_on_draw(test, table.mean(axis=1), 0.05)
    assert 0.02 < stands.mean() <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
    assert between_subsets < 1 or (test.p <= 0.05).mean() > 0.15
