import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import dyncomplex as dc
from dyncomplex.errors import DataError, NormaliserError, TooLargeError
from dyncomplex.measures.registry import BUILT_IN, MARKERS
from dyncomplex.stages.estimate import windows
from dyncomplex.validation.trial import analyse_one
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, UNFILTERED, random_var
from peers import SCALE_FREE


def signals(n=4, n_samples=2000, seed=0):
    return dc.simulate.sample(random_var(n, 2, seed, radius=0.6), n_samples, seed=seed)


def analyze(data, **settings):
    defaults = {"sfreq": 100, "preprocess": UNFILTERED, "significance": NO_RESAMPLING}
    return dc.analyze(data, **(defaults | settings))


EVERYTHING = {"include": SCALE_FREE, "bands": ["alpha"], "lag": 2, "lags": [1, 3]}


def test_every_column_is_what_the_library_gives_for_that_window():
    data = signals(n_samples=1000)
    results = analyze(data, var={"order": 2}, measures=EVERYTHING | {"normalise": "size"})
    model, cov = dc.fit_var(data, 2), np.cov(data)
    significant = dc.granger_test(data, 2, "robust").significant

    def phi(measure, lag=2, series=data):
        joint = np.cov(np.vstack([series[:, :-lag], series[:, lag:]]))
        present, lagged, past = joint[4:, 4:], joint[4:, :4], joint[:4, :4]
        return dc.integrated_information(present, lagged, measure, "size", past_cov=past).value

    ranked = special.ndtri((stats.rankdata(data, axis=1) - 0.5) / 1000)
    expected = {
        "cn": dc.neural_complexity(cov).value,
        "cn_bipartition": dc.neural_complexity(cov).bipartition_form,
        "cn_proxy1": dc.complexity_proxies(cov).first,
        "cn_proxy2": dc.complexity_proxies(cov).second,
        "cn_bound": dc.complexity_proxies(cov).bound,
        "integration": dc.integration(cov),
        "c_x": dc.dual_total_correlation(cov),
        "cd": dc.causal_density(model),
        "cd_alpha": dc.band_causal_density(model, (8, 12), 100),
        "cd_significant": significant.sum() / 12,
        "cd_weighted": dc.granger(model)[significant].sum(),
        "cd_partial": np.nanmean(dc.partial_granger(model)),
        "cd_group": dc.group_causal_density(model, 2, 2).value,
        "transfer_entropy": dc.causal_density(model) / 2,
        "bcd": dc.bipartition_causal_density(model).value,
        "bcd_alpha": dc.band_bipartition_causal_density(model, (8, 12), 100).value,
        "irreversibility": dc.irreversibility(model),
        "c_prime": dc.dynamical_complexity(model).value,
        **{name: phi(name) for name in ("phi_ar", "phi_tilde", "phi_star", "phi_g")},
        "phi_e": phi("phi_ar", series=ranked),
        "phi_tilde_e": phi("phi_tilde", series=ranked),
        "phi_ar_lag3": phi("phi_ar", 3),
        "phi_ar_sum": phi("phi_ar", 1) + phi("phi_ar", 3),
    }
    assert set(BUILT_IN) - set(MARKERS) <= set(expected)  # The markers have tests of their own.
    assert {name: results[name].item() for name in expected} == pytest.approx(expected, rel=1e-4)
    assert_allclose(results.granger.squeeze(), dc.granger(model), atol=1e-10)
    assert_allclose(results.net_flow.squeeze(), dc.net_flow(model), atol=1e-10)
    assert dc.empirical_phi(data, 2, normalise="size").value == pytest.approx(expected["phi_e"])


def test_results_depend_on_neither_units_nor_channel_order():
    data, order = signals(), [2, 0, 3, 1]
    settings = {
        "preprocess": {},
        "measures": [name for name in SCALE_FREE if name not in ("phi_star", "phi_g")],
        "significance": {"bootstrap": 8, "surrogates": 0},
    }
    plain = analyze(data, **settings)
    changed = analyze((data * [[1e-13], [1], [1e5], [3]])[order], **settings)
    for name in ("value", "value_corrected", "ci_low"):
        assert_allclose(changed[name], plain[name], rtol=1e-6)
    assert_allclose(changed.granger, plain.granger.isel(source=order, target=order), atol=1e-9)


def test_a_one_way_link_lands_at_source_target():
    data = np.random.default_rng(1).standard_normal((3, 3000))
    data[0, 1:] += data[2, :-1]
    results = analyze(
        data, channel_names=["a", "b", "c"], measures=["cd_significant", "phi_ar"]
    ).squeeze(["subject", "state"])
    assert results.granger.sel(source="c", target="a") == pytest.approx(np.log(2), abs=0.06)
    assert results.granger.sel(source="a", target="c") < 0.01
    assert results.granger_significant.sel(source="c", target="a") == 1
    assert results.partition.sel(phi="phi_ar", channel="b").all()


def test_correction_brings_independent_channels_to_zero():
    data = dc.simulate.sample(dc.VAR(0.7 * np.eye(5), np.eye(5)), 40_000)
    measures = ["cn", "cd", "bcd"]
    cell = analyze(
        data, measures=measures, significance={"bootstrap": 400, "surrogates": 0}
    ).squeeze()
    assert (abs(cell.value_corrected) < 0.2 * cell.value).all()


def test_sampled_measures_say_so_and_carry_an_error():
    data = signals(12, 1000)
    exact, sampled = (
        analyze(data, measures={"include": ["cn", "bcd", "phi_ar"], "method": method})
        for method in ("exact", "sampled")
    )
    assert exact.measure_exact.all() and not sampled.measure_exact.any()
    for name in ("cn", "bcd"):
        assert 0 < abs(sampled[name] - exact[name]) < 4 * sampled[f"{name}_stderr"]


@pytest.mark.parametrize(("n", "significance"), [(60, NO_RESAMPLING), (41, {})])
def test_an_exact_request_of_days_is_refused_with_an_estimate(n, significance):
    data = np.random.default_rng(0).standard_normal((n, 1000))
    with pytest.raises(TooLargeError, match=r"would take about .* (days|years)"):
        analyze(data, measures={"include": ["cn"], "method": "exact"}, significance=significance)


def test_one_redundant_window_switches_the_whole_run_to_the_size_normaliser():
    data = signals(3, 40_000)
    assert json.loads(analyze(data, measures=["phi_ar"]).attrs["choices"])["normalise"] == "entropy"
    data[1, :1000] = data[0, :1000] + 0.01 * data[1, :1000]
    results = analyze(data, measures=["phi_ar"])
    by_size = analyze(data, measures={"include": ["phi_ar"], "normalise": "size"})
    assert_allclose(results.phi_ar, by_size.phi_ar)
    with pytest.raises(NormaliserError, match='normalise = "size"'):
        analyze(data, measures={"include": ["phi_ar"], "normalise": "entropy"})


def test_a_given_partition_and_the_neighbour_estimator_reach_the_run():
    data = signals(3, 1000)
    parts = {"include": ["phi_e"], "partition": [["ch1"], ["ch2"], ["ch3"]], "estimator": "knn"}
    expected = dc.empirical_phi(data, estimator="knn", partition=[[0], [1], [2]]).value
    assert analyze(data, measures=parts).phi_e.item() == pytest.approx(expected, abs=1e-3)


def test_bad_windows_are_flagged_or_left_out_with_a_reason(monkeypatch):
    # As in a long recording, where the sample of blocks can miss a short loss of rank.
    monkeypatch.setattr("dyncomplex.stages.screen.rank._SAMPLED_PER_STATE", 1)
    data = signals(3, 6000)
    data[:, 1500:2000] *= 4
    data[0, 3000:4000] = 1.02 ** np.arange(1000) * 1e-3 + data[0, 3000:4000]
    data[1, 5000:] = data[2, 5000:]
    settings = {"measures": ["cn", "cd"], "var": {"order": 2}}
    results = analyze(data, **settings)
    assert results.used.values.tolist() == [True, True, True, False, True, False]
    assert np.isnan(results.cn[[3, 5]]).all()
    assert "variance_change" in results.flags.values[1]
    assert "unstable" in results.reason.values[3]
    assert "rank 2" in results.reason.values[5]
    dropped = analyze(data, stationarity={"drop": True}, **settings)
    assert dropped.n_windows.item() == 3
    assert dropped.value.sel(measure="cn").item() == pytest.approx(results.cn[[0, 2, 4]].mean())


def test_one_order_serves_every_state_and_each_window_keeps_its_own():
    short, long = (dc.simulate.sample(random_var(3, order, 1, 0.9), 3000) for order in (1, 4))
    results = analyze({"a": short, "b": long}, measures=["cd"])
    assert set(results.order.values) == {4}
    assert results.order_hqc.values.tolist() == [1, 1, 1, 4, 4, 4]
    capped = analyze(long, measures=["cd"], var={"max_order": 2})
    assert {"VAR order at its ceiling", "Residuals not white"} <= set(capped.concern_title.values)


def test_the_mixing_null_tests_no_zero_lag_measure():
    null = LITTLE_RESAMPLING | {"null": "mixing"}
    p_null = analyze(signals()[:, :1000], measures=["cn", "cd"], significance=null).p_null.squeeze()
    assert_allclose(p_null, [np.nan, 0.1])


def censored_runs(n):
    runs = {"awake": signals(n, 150, seed=1), "deep": signals(n, 120, seed=2)}
    runs["deep"][:, [30, 31, 70]] = 0
    return runs


def fmri(runs, **settings):
    return dc.analyze(
        runs, tr=2, orientation="channels x times", **({"significance": NO_RESAMPLING} | settings)
    )


def test_censored_runs_are_matched_and_no_lag_crosses_a_gap():
    runs = censored_runs(4)
    results = fmri(runs, var={"order": 2}, measures=["cn", "cd"], preprocess=UNFILTERED)
    assert results.n_samples.values.tolist() == [111, 111]
    pieces = [runs["deep"][:, :30], runs["deep"][:, 32:70], runs["deep"][:, 71:]]
    expected = [dc.causal_density(dc.fit_var(each, 2)) for each in (runs["awake"][:, :113], pieces)]
    assert_allclose(results.cd, expected)
    assert results.cn[0] == pytest.approx(
        dc.neural_complexity(np.cov(runs["awake"][:, 2:113])).value
    )
    longer = fmri(runs, measures=["cn"], windows={"min_samples": 130})
    assert longer.n_samples.values.tolist() == [150]
    assert "Excluded for too few usable samples: data deep (117)." in longer.note.values
    assert not longer.sizes["lost"]


def test_too_many_regions_are_refused_and_every_remedy_works():
    runs = censored_runs(130)
    with pytest.raises(DataError, match=r"singular.*groups.*components.*subset_size.*shrinkage"):
        fmri(runs, measures=["cn"])
    scaled = runs["awake"][:, :117] / runs["awake"][:, :117].std(axis=1, keepdims=True)
    plain = {"measures": ["cn"], "preprocess": UNFILTERED}
    grouped = fmri(runs, channels={"groups": {"x": [1, 2, 3], "y": ["ch4", "ch5"]}}, **plain)
    means = [scaled[:3].mean(axis=0), scaled[3:5].mean(axis=0)]
    assert grouped.cn[0] == pytest.approx(dc.neural_complexity(np.cov(means)).value)
    components = fmri(runs, channels={"components": 5}, **plain)
    projected = components.projection.values @ scaled
    assert components.cn[0] == pytest.approx(dc.neural_complexity(np.cov(projected)).value)
    subsets = fmri(runs, channels={"subset_size": 5, "subsets": 3}, **plain)
    each = [
        dc.neural_complexity(np.cov(scaled[rows])).value for rows in subsets.subset_channels.values
    ]
    assert subsets.cn[0] == pytest.approx(np.mean(each))
    assert np.isfinite(fmri(runs, measures={"include": ["cn"], "shrinkage": "auto"}).value).all()
    regularised = {
        "measures": {"include": ["cn", "cd"], "shrinkage": "auto"},
        "var": {"ridge": "auto"},
    }
    with pytest.raises(DataError, match=r"subset_size`\.$"):  # No ridge gives residuals full rank.
        fmri(runs, **regularised)
    shrunk = fmri(censored_runs(60), **regularised)
    assert np.isfinite(shrunk.value).all()
    assert "Shrunk estimates" in shrunk.concern_title.values


def test_short_epochs_are_pooled_into_one_window():
    trials = dc.simulate.sample(random_var(3, 2, 0), 200, n_trials=20)
    results = analyze(trials, measures=["cd"], var={"order": 2}, preprocess={"detrend": "constant"})
    centred = trials - trials.mean(axis=2, keepdims=True)
    assert results.cd.item() == pytest.approx(dc.causal_density(dc.fit_var(centred, 2)))


def test_a_long_recording_holds_one_matrix_of_pairs_which_is_the_sum_of_its_windows(monkeypatch):
    monkeypatch.setattr(windows, "_PAIRS_PER_TASK", 1)
    data = signals(3, 40 * 200)
    settings = {"measures": {"include": ["cd", "synergy"]}, "var": {"order": 1}}
    analysis = analyse_one(data, 0, 100, windows={"length": 2}, **settings)
    held = [name for part in analysis.spans for name in part.results.profiles]
    assert len(analysis.spans) == 3 and len(held) == len(set(held))
    singly = [dc.granger(dc.fit_var(window, 1)) for window in np.split(data, 40, axis=1)]
    assert_allclose(analysis.cells[0].profiles["granger"], np.mean(singly, axis=0), rtol=1e-6)
