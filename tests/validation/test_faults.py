"""The validation passes on the code as it is, and fails when a fault is planted in it."""

import dataclasses

import numpy as np
import pytest

from dyncomplex.inference.questions import contrast
from dyncomplex.measures import complexity
from dyncomplex.stages.estimate import bootstrap
from dyncomplex.stats import bootstrap as intervals
from dyncomplex.stats import stationarity
from dyncomplex.validation.accuracy import check_closed_forms, check_coverage, check_pooled_coverage
from dyncomplex.validation.checks import Bench, Check, rate_check
from dyncomplex.validation.error_rates import check_stationarity_verdict
from dyncomplex.validation.questions import check_comparisons
from dyncomplex.var.fit import Fit
from dyncomplex.var.model import VAR

BENCH = Bench(lambda jobs, label: [job() for job in jobs], seed=0, full=False)


def first_failure(checks):
    return next((check for check in checks if check.verdict == "fail"), None)


def test_closed_forms_pass_without_a_fault():
    assert first_failure(check_closed_forms(BENCH)) is None


def test_transposed_coefficients_are_caught(monkeypatch):
    fit = Fit.model.func

    def transposed(self):
        return VAR(fit(self).coefs.transpose(0, 2, 1), fit(self).noise_cov)

    monkeypatch.setattr(Fit, "model", property(transposed))
    assert first_failure(check_closed_forms(BENCH)).measure == "link"


def test_a_lost_factor_of_two_is_caught(monkeypatch):
    correct = complexity.neural_complexity

    def doubled(*arguments, **options):
        result = correct(*arguments, **options)
        return dataclasses.replace(result, value=2 * result.value)

    monkeypatch.setattr(complexity, "neural_complexity", doubled)
    assert first_failure(check_closed_forms(BENCH)).measure == "cn"


@pytest.mark.statistical
def test_resampling_single_samples_is_caught(monkeypatch):
    monkeypatch.setattr(bootstrap, "choose_blocks", lambda n_samples, memory: n_samples)
    failure = first_failure(check_coverage(BENCH))
    assert (failure.check, failure.measure) == ("coverage", "cn")
    assert failure.estimate < 0.5


def _with_p(p):
    return lambda test: dataclasses.replace(test, p=0 * test.p + p, p_family=0 * test.p + p)


def _widened(test):
    low, high = (test.difference + 10 * (end - test.difference) for end in (test.low, test.high))
    return dataclasses.replace(test, low=low, high=high)


@pytest.mark.parametrize(
    ("spoil", "check"),
    [(_with_p(1), "power"), (_with_p(0), "false positives"), (_widened, "width")],
)
def test_a_test_that_never_or_always_rejects_or_is_too_wide_is_caught(monkeypatch, spoil, check):
    correct = contrast.paired_test
    monkeypatch.setattr(contrast, "paired_test", lambda *a, **k: spoil(correct(*a, **k)))
    assert first_failure(check_comparisons(BENCH)).check == check


@pytest.mark.parametrize("checks", [check_coverage, check_pooled_coverage])
@pytest.mark.statistical
def test_a_subject_s_interval_that_is_ten_times_too_wide_is_caught(monkeypatch, checks):
    def widened(corrected, low, high):
        return correct(corrected, *(corrected + 10 * (end - corrected) for end in (low, high)))

    correct = intervals.Interval
    monkeypatch.setattr(intervals, "Interval", widened)
    assert first_failure(checks(BENCH)).check == "width"


@pytest.mark.statistical
def test_a_blind_variance_check_is_caught(monkeypatch):
    monkeypatch.setattr(stationarity, "VARIANCE_RATIO_LIMIT", np.inf)
    assert first_failure(check_stationarity_verdict(BENCH)).case == "threefold step"


@pytest.mark.parametrize(("hits", "verdict"), [(475, "pass"), (425, "fail"), (500, "fail")])
def test_coverage_can_fail_on_either_side(hits, verdict):
    assert rate_check("", "", "", np.arange(500) < hits, 0.9, 0.98).verdict == verdict


def test_a_missing_estimate_fails():
    assert Check("", "", "", np.nan, np.nan, 10, high=1).verdict == "fail"
