import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from dyncomplex.stats.groups import adjusted_test


def cohort(n):
    rng = np.random.default_rng(n)
    group = (np.arange(n) < n // 3) * 1.0
    covariates = np.column_stack([np.ones(n), 50 + 10 * (rng.standard_normal(n) + group)])
    values = rng.standard_normal(n) * (1 + 2 * group) + 0.2 * covariates[:, 1]
    return values[:, None], group, covariates


def test_estimate_and_error_are_statsmodels_and_the_freedom_is_bell_and_mccaffrey_s():
    values, group, covariates = cohort(14)
    design = np.column_stack([group, covariates])
    peer = sm.OLS(values, design).fit(cov_type="HC2")
    annihilator = np.eye(14) - design @ np.linalg.pinv(design)
    g = annihilator * np.linalg.pinv(design)[0] / np.sqrt(np.diag(annihilator))
    eigenvalues = np.linalg.eigvalsh(g.T @ g)
    df = eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
    ours = adjusted_test(values, group, covariates)
    assert_allclose(ours.difference, peer.params[0])
    assert_allclose(ours.p, 2 * stats.t.sf(abs(peer.tvalues[0]), df))
    assert_allclose(ours.high - ours.difference, stats.t.ppf(0.975, df) * peer.bse[0])


def test_a_missing_value_leaves_out_that_subject_for_that_measure_alone():
    values, group, covariates = cohort(12)
    both = np.hstack([values, values])
    both[-1, 1] = np.nan
    apart = (adjusted_test(values[:n], group[:n], covariates[:n]).p[0] for n in (12, 11))
    assert_allclose(adjusted_test(both, group, covariates).p, list(apart))


def test_a_covariate_that_is_the_group_leaves_nothing_to_test():
    values, group, covariates = cohort(12)
    assert np.isnan(adjusted_test(values, group, np.column_stack([covariates, 3 * group])).p)
