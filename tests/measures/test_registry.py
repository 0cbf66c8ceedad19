"""Every built-in measure does what its declaration says."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.measures.definition import CONTROLS, NULLS
from dyncomplex.measures.options import LinkRule, Options
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.measures.window import ProcessWindow, SampleWindow
from dyncomplex.var.series import standard_series
from helpers import NO_RESAMPLING, UNFILTERED, random_var
from peers import MARKERS, SCALE_FREE

MODEL = random_var(4, 2, 0, radius=0.6)
DATA = dc.simulate.sample(MODEL, 600)
# The markers need not vanish for independent channels; markers/test_runs.py has them.
CASES = [(name, "copula") for name in SCALE_FREE if name not in MARKERS] + [
    (name, estimator)
    for name, each in BUILT_IN.items()
    for estimator in ("gaussian", "knn")
    if "estimator" in each.options
]


def analyse(data, name, estimator, **settings):
    measure = BUILT_IN[name]
    variants = {"bands": ["alpha"]} if "bands" in measure.options else {}
    variants |= {"lags": [2]} if "lags" in measure.options and estimator != "knn" else {}
    return dc.analyze(
        data,
        sfreq=100,
        preprocess=UNFILTERED,
        var={"order": 2},
        measures={"include": [name], "estimator": estimator, **variants},
        **{"significance": NO_RESAMPLING} | settings,
    )


@pytest.mark.parametrize(("name", "estimator"), CASES)
def test_a_measure_is_what_it_declares(name, estimator):
    measure = BUILT_IN[name]
    assert measure.definition and measure.meaning and measure.citation
    assert pickle.loads(pickle.dumps(measure)) is measure

    independent = dc.VAR(np.diag([0.2, 0.5, 0.9, -0.4]), np.diag([1, 4, 9, 2]))
    assert dc.simulate.true_values(independent, [name])[name] == pytest.approx(0, abs=1e-8)
    truth = dc.simulate.true_values(MODEL, [name])[name]
    assert abs(truth) > 1e-4
    assert truth > 0 or (measure.signed and measure.value_range in ("any", "-1 to 1"))

    plain = analyse(DATA, name, estimator, significance={"bootstrap": 8, "surrogates": 0})
    changed = analyse((DATA * [[1e-13], [1], [1e5], [3]])[[2, 0, 3, 1]], name, estimator)
    assert_allclose(changed.value, plain.value, rtol=1e-5)

    assert not plain.failed_replicates.any()
    assert (plain.ci_high - plain.ci_low > 0.02 * abs(plain.value)).all()
    assert ((plain.value_corrected == plain.value) == (measure.resampling == "spread")).all()


@pytest.mark.parametrize("name", SCALE_FREE)
def test_a_measure_reads_no_more_and_no_less_than_it_needs(name):
    links = LinkRule("f", "none", 0.05)
    options = Options((BUILT_IN[name],), tuple("abcd"), sfreq=100, order=2, links=links)
    column = options.columns[0]

    def value(data, options=options):
        return column.estimate(SampleWindow(standard_series(data)[0], options))[0]

    shuffled = np.random.default_rng(0).permutation(DATA, axis=1)
    assert (value(shuffled) == pytest.approx(value(DATA))) == column.is_zero_lag
    if column.resampling != "spread":  # A count of links may happen to stay.
        at_another_order = value(DATA, replace(options, order=3))
        assert (at_another_order != value(DATA)) == ("model" in column.needs)
    if column.is_from_moments:
        assert np.isfinite(column.estimate(ProcessWindow(MODEL, options))[0])
    else:
        with pytest.raises(dc.errors.DataError, match="needs samples"):
            column.estimate(ProcessWindow(MODEL, options))


def exemptions(measure):
    nulls = {each for each in NULLS if measure.why_no_null(each)}
    return nulls, {each for each in CONTROLS if measure.why_no_control(each)}


@pytest.mark.parametrize(
    ("names", "nulls", "controls"),
    [
        ("cd phi_ar synergy redundancy phi_r", "", ""),
        ("cn cn_bound o_information s_information", "mixing reversal", "mixing"),
        ("stability", "", "mixing"),
        ("lz permutation_entropy", "mixing reversal", "pooled mixing"),
        ("wsmi cd_significant", "reversal", "pooled mixing"),
        ("wpli", "reversal", "pooled mixing spectrum"),
        (
            "spectral_exponent spectral_entropy band_power entropy_rate",
            "independent mixing reversal",
            "pooled mixing spectrum",
        ),
    ],
)
def test_a_measure_says_which_nulls_and_controls_do_not_apply(names, nulls, controls):
    for name in names.split():
        for column in Options((BUILT_IN[name],), tuple("abcd"), sfreq=100).columns:
            assert exemptions(column) == (set(nulls.split()), set(controls.split()))


def test_an_exemption_from_something_unknown_is_refused():
    with pytest.raises(dc.errors.MeasureError, match=r"exempt takes .*not 'mixing'"):
        replace(BUILT_IN["cd"], exempt={"mixing": "Null or control?"})
