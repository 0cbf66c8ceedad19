"""A state's value as that of one model over its windows."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import DataError, RecipeError
from helpers import NO_RESAMPLING, UNFILTERED, random_var

MODEL = random_var(3, 2, 0)
CORRECTED = {"bootstrap": 8, "surrogates": 0}


def pooled(data, length=5, time_course=True, **settings):
    windows = {"length": length, "pool": True, "time_course": time_course}
    defaults = {"measures": ["cn", "cd"], "preprocess": UNFILTERED, "significance": NO_RESAMPLING}
    return dc.analyze(data, sfreq=100, windows=windows, **defaults | settings)


def test_it_is_the_least_squares_fit_over_all_windows():
    data = dc.simulate.sample(MODEL, 4000, seed=0)
    measures = {"include": ["integration", "cd"], "bands": ["alpha"]}
    results = pooled(data, var={"order": 2}, measures=measures).squeeze()
    windows = np.split(data - data.mean(axis=1, keepdims=True), 8, axis=1)
    present = np.hstack([each[:, 2:] for each in windows])
    past = np.hstack([np.vstack([each[:, 1:-1], each[:, :-2]]) for each in windows])
    coefs = np.linalg.lstsq(past.T, present.T)[0].T
    errors = present - coefs @ past
    model = dc.VAR(np.split(coefs, 2, axis=1), errors @ errors.T)
    expected = [
        -np.linalg.slogdet(np.corrcoef(data))[1] / 2,
        dc.causal_density(model),
        dc.band_causal_density(model, (8, 12), 100),
    ]
    assert_allclose(results.value, expected, rtol=1e-6)
    assert_allclose(results.granger, dc.granger(model), rtol=1e-6)


def test_skipping_the_single_windows_changes_no_pooled_value():
    data = dc.simulate.sample(MODEL, 4000, seed=1)
    with_them, without = (pooled(data, 5, each, significance=CORRECTED) for each in (True, False))
    for name in ("value", "value_corrected", "ci_low", "ci_high"):
        assert_allclose(without[name], with_them[name])
    assert without.cd.isnull().all() and with_them.cd.notnull().all()
    with pytest.raises(RecipeError, match="pool"):
        dc.analyze(data, sfreq=100, windows={"time_course": False})


def test_the_order_is_chosen_for_all_the_data():
    coefs = np.zeros((6, 3, 3))
    coefs[0], coefs[5, 1, 0] = 0.5 * np.eye(3), 0.15
    results = pooled(dc.simulate.sample(dc.VAR(coefs, np.eye(3)), 20_000, seed=2))
    assert (results.order < 6).all()
    assert '"pooled_order": 6' in results.attrs["choices"]


def test_short_windows_of_slow_signals_leave_no_bias():
    model = dc.VAR(0.95 * np.eye(8), 0.7 * np.eye(8) + 0.3)
    data = dc.simulate.sample(model, 200_000, seed=3)
    results = pooled(data, 2, False, measures=["cn"], significance=CORRECTED)
    truth = dc.simulate.true_values(model, ["cn"])["cn"]
    assert results.ci_low.item() < truth < results.ci_high.item() < 1.1 * truth


def test_one_loud_window_is_weighed_down_and_named():
    data = dc.simulate.sample(MODEL, 20_000, seed=4)
    spoilt = data.copy()
    spoilt[:, 1000:1500] += 100 * data.std() * np.random.default_rng(0).standard_normal(500)
    clean, found = (
        pooled(each, measures=["cn"], artefacts={"action": "ignore"}) for each in (data, spoilt)
    )
    assert found.value.item() == pytest.approx(clean.value.item(), rel=0.25)
    assert np.flatnonzero(found.pooled_weight < 0.01).tolist() == [2]
    assert "Loud windows weighed down" in found.concern_title.values


def test_recordings_are_averaged_and_not_pooled(tmp_path):
    data = dc.simulate.sample(MODEL, 2000, seed=5)
    for run, signs in enumerate(([1, 1, 1], [50, -50, 50])):
        np.save(tmp_path / f"s1_{run}.npy", data * np.array(signs)[:, None])
    assert_allclose(pooled(tmp_path / "{subject}_{run}.npy").value, pooled(data).value)


def test_a_measure_that_needs_samples_keeps_its_mean_over_windows_and_says_so():
    results = pooled(dc.simulate.sample(MODEL, 2000, seed=6), measures=["cd", "cd_weighted"])
    assert results.measure_pooled.values.tolist() == [True, False]
    assert results.value[0, 0, 1] == pytest.approx(results.cd_weighted.mean())
    assert "Measures that are not pooled" in results.concern_title.values


@pytest.mark.parametrize("pool", [True, False])
@pytest.mark.statistical
def test_the_reversal_null_spares_mixtures_and_finds_lagged_links(pool):
    states = {"mixed": dc.simulate.ScalpState(), "linked": dc.simulate.ScalpState(coupling=0.7)}
    results = dc.analyze(
        dc.simulate.scalp_cohort(4, states, 120, channels=4),
        windows={"pool": pool},
        measures=["cn", "irreversibility"],
        significance={"null": "reversal", "bootstrap": 0, "surrogates": 39},
        controls={"include": []},
    )
    rejected = (results.p_null.sel(measure="irreversibility") <= 0.05).sum("subject")
    assert rejected.sel(state="linked") == 4 and rejected.sel(state="mixed") <= 1
    assert results.p_null.sel(measure="cn").isnull().all()


def test_data_that_give_no_stable_model_do_so_once_high_passed():
    growth = np.exp(np.arange(1500) / 1000) * [[100], [0]]
    data = np.random.default_rng(7).standard_normal((2, 1500)) + growth
    settings = {"time_course": False, "measures": ["cd"], "var": {"order": 1}}
    with pytest.raises(DataError, match="high-pass the data"):
        pooled(data, 15, **settings)
    assert np.isfinite(pooled(data, 15, **settings, preprocess={"highpass": 1}).value)


def low_passed(seed=0):
    data = dc.simulate.sample(MODEL, 6000, seed=seed)
    return signal.sosfilt(signal.butter(8, 0.15, output="sos"), data)[:, 1000:]


@pytest.mark.parametrize("pool", [True, False])
@pytest.mark.parametrize("order", [4, 7, 8, 9, 10, 11, 13])
def test_granger_values_of_low_passed_data_keep_their_digits_or_are_refused(order, pool):
    """Causal density does not depend on units, so any change with them is rounding."""
    settings = {"preprocess": UNFILTERED, "significance": NO_RESAMPLING, "var": {"order": order}}
    windows, values = {"length": 25, "pool": pool, "time_course": not pool}, []
    for gain in (1, 1.1, 1.3):
        try:
            results = dc.analyze(
                gain * low_passed(), sfreq=100, measures=["cd"], windows=windows, **settings
            )
        except DataError as error:
            assert pool and "Lower `var.order`" in str(error)
            continue
        values.append(results.value.item())
    assert len(values) == 3 or order > 10
    # A pool is fitted from moments, which keep fewer digits than the samples.
    assert_allclose(values, values[:1] * len(values), rtol=1e-2 if pool else 1e-4, equal_nan=False)


def test_models_lost_in_rounding_do_not_cost_the_other_measures_their_controls():
    data = {
        (who, state): low_passed(seed)
        for seed, (who, state) in enumerate(itertools.product("abc", ("W", "N3")))
    }
    results = dc.analyze(
        data,
        sfreq=100,
        measures=["integration", "bcd"],
        var={"order": 13},
        windows={"length": 25},
        preprocess=UNFILTERED,
        significance=NO_RESAMPLING,
    )
    literal = [-np.linalg.slogdet(np.corrcoef(each))[1] / 2 for each in data.values()]
    assert_allclose(results.pooled_value.sel(measure="integration").values.ravel(), literal)
    control = results.sel(control="pooled").squeeze()
    assert control.control_verdict.values.tolist() == ["unresolved", "untestable"]
    assert "order 13" in control.control_reason.values[1]
    assert "Pooled models missing" in results.concern_title.values
