"""The controls, on simulated cohorts whose states differ in one known way."""

import numpy as np
import pytest
import xarray as xr

import dyncomplex as dc
from dyncomplex.inference.controls import judge
from dyncomplex.results.dataset import is_reserved
from dyncomplex.simulate import Scalp, ScalpState, scalp_cohort
from dyncomplex.stats.group_test import GroupTest
from helpers import NO_RESAMPLING

SETTINGS = {"measures": ["cn", "bcd"], "significance": NO_RESAMPLING, "var": {"max_order": 8}}
COUPLED = ScalpState(coupling=0.7)


def cohort(state, n_subjects=8, seconds=60):
    return scalp_cohort(n_subjects, {"W": state, "N3": ScalpState()}, seconds, channels=4)


def verdicts(results):
    return dc.table(results, "controls").set_index(["measure", "control"])


@pytest.mark.statistical
def test_a_filter_makes_a_difference_that_the_spectrum_control_removes():
    results = dc.analyze(cohort(ScalpState(slowing=0.9), 12), **SETTINGS | {"measures": ["phi_ar"]})
    row = verdicts(results).loc["phi_ar", "spectrum"]
    assert results.p_adjusted.item() <= 0.05
    assert (row.verdict, row.share) == ("removed", pytest.approx(0, abs=0.1))
    names = np.setdiff1d([*results.variables, *results.dims], results.measure.values)
    assert not [name for name in names if not is_reserved(name)]


@pytest.mark.statistical
def test_louder_sources_have_no_excess_over_mixing():
    results = dc.analyze(cohort(ScalpState(loudness=4), 12), **SETTINGS)
    table = verdicts(results)
    assert results.p_adjusted.sel(measure="cn") <= 0.05
    assert table.ci_low["bcd", "mixing"] < 0 < table.ci_high["bcd", "mixing"]
    assert abs(results.pooled_excess.sel(measure="bcd").mean()) < 0.05 * results.bcd.mean()
    assert table.verdict["cn", "mixing"] == "untestable"
    assert "zero-lag" in table.reason["cn", "mixing"]


def unpaired():
    data = cohort(COUPLED, 20)
    return {key: raw for key, raw in data.items() if int(key[0][3:]) % 2 == (key[1] == "W")}, {}


def unbalanced():
    lacking = [("sim01", "W"), ("sim02", "N3"), ("sim03", "N3")]
    return {key: raw for key, raw in cohort(COUPLED, 11).items() if key not in lacking}, {}


def bouts():
    head, stages = Scalp(4, seed=0), ["W", "N3"] * 5
    states = {"W": COUPLED, "N3": ScalpState()}
    data = np.hstack([head.sample(6000, states[each], seed=at) for at, each in enumerate(stages)])
    return data, {"sfreq": 100, "labels": stages, "epoch_length": 60}


def fmri(n_volumes=400):
    models = {"awake": 0.3 * np.eye(3) + 0.5 * np.eye(3, k=-1), "deep": 0.3 * np.eye(3)}
    rng = np.random.default_rng(0)
    data = {
        (f"s{n}", state): dc.simulate.sample(dc.VAR(coefs, np.eye(3)), n_volumes, seed=rng)
        for n in range(7)
        for state, coefs in models.items()
    }
    return data, {"tr": 2, "orientation": "channels x times", "var": {}}


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (lambda: (cohort(COUPLED), {}), "paired"),
        (unpaired, "unpaired"),
        (unbalanced, "mixed"),
        (bouts, "bouts"),
        (fmri, "paired"),
    ],
)
@pytest.mark.statistical
def test_changed_coupling_survives_in_every_design(design, test):
    data, settings = design()
    results = dc.analyze(data, **SETTINGS | {"measures": ["irreversibility"]} | settings)
    assert results.test.item() == test
    # Uncoupled regions share nothing at all, which noise could also explain.
    others = ["artefacts", "noise"] if design is fmri else ["artefacts"]
    assert (results.control_verdict.drop_sel(control=others) == "survives").all()


@pytest.mark.parametrize(
    ("settings", "control", "reason"),
    [
        ({}, "artefacts", "No artefact was found"),
        ({"artefacts": {"action": "drop"}}, "artefacts", "itself leaves artefacts out"),
        ({"windows": {"pool": True}}, "artefacts", "itself leaves artefacts out"),
        ({"windows": {"pool": True}, "significance": {"bootstrap": 8}}, "pooled", "itself is of"),
    ],
)
def test_a_control_that_only_repeats_the_contrast_has_tested_nothing(settings, control, reason):
    results = dc.analyze(cohort(COUPLED, 8, 20), **SETTINGS | settings, controls=[control])
    row = verdicts(results).loc["bcd", control]
    assert results.p_adjusted.sel(measure="bcd") <= 0.05
    assert row.verdict == "untestable"
    assert reason in row.reason
    assert results.control_p_adjusted.isnull().all()


def test_what_cannot_be_controlled_is_untestable_with_the_reason():
    data, settings = fmri(30)
    table = verdicts(dc.analyze(data, **SETTINGS | settings | {"measures": ["cd", "cd_weighted"]}))
    assert table.verdict["cd", "mixing"] == table.verdict["cd_weighted", "pooled"] == "untestable"
    assert "too short" in table.reason["cd", "mixing"]
    assert "needs the samples" in table.reason["cd_weighted", "pooled"]


def test_controls_change_no_other_result_and_follow_no_other_setting():
    data = cohort(COUPLED, 3, 30)
    usual = dc.analyze(data, **SETTINGS)
    without = dc.analyze(data, **SETTINGS, controls={"include": []})
    assert "control" not in without.dims
    for name in ("value", "difference", "p", "granger"):
        xr.testing.assert_equal(usual[name], without[name])
    changes = {"windows": {"pool": True}, "significance": {"bootstrap": 8, "null": "reversal"}}
    other = dc.analyze(data, **SETTINGS | changes)
    of_pooled_models = (
        each.control_difference.drop_sel(control="artefacts") for each in (usual, other)
    )
    xr.testing.assert_allclose(*of_pooled_models)


@pytest.mark.parametrize(
    ("low", "high", "p", "p_of_whole", "verdict"),
    [
        (0.1, 0.3, 0.01, 0.01, "survives"),
        (0.02, 0.06, 0.01, 0.01, "removed"),
        (-0.9, -0.5, 0.01, 0.01, "removed"),
        (-0.2, 0.4, 0.5, 0.2, "unresolved"),
        (-0.2, 0.6, 0.5, 0.01, "unresolved"),
        (np.nan, np.nan, np.nan, 0.01, "untestable"),
    ],
)
@pytest.mark.parametrize("whole", [2.0, -2.0])
def test_verdicts_follow_their_definitions(whole, low, high, p, p_of_whole, verdict):
    def result(low, high, p):
        ends = sorted([whole * low, whole * high])
        return GroupTest(*np.array([np.mean(ends), *ends, 0, 0, p, p])[:, None], True, 0)

    _, verdicts = judge(result(low, high, p), result(0.5, 1.5, p_of_whole), 0.05)
    assert verdicts.tolist() == [verdict]


@pytest.mark.parametrize(("n_short", "verdict"), [(1, "survives"), (4, "untestable")])
def test_a_control_that_loses_subjects_counts_them_or_is_untestable(n_short, verdict):
    data, _ = fmri()
    data |= {key: data[key][:, :30] for key in list(data)[: 2 * n_short]}
    eeg = {"sfreq": 100, "windows": {"length": 0.3}, "preprocess": {"highpass": False}}
    settings = {"measures": ["cd"], "orientation": "channels x times", "var": {"max_order": 1}}
    row = verdicts(dc.analyze(data, **SETTINGS | eeg | settings)).loc["cd", "mixing"]
    assert (row.verdict, row.n_subjects) == (verdict, 7 - n_short)


def test_a_pooled_subject_who_is_in_no_contrast_needs_no_replicates():
    data = cohort(COUPLED, 3, 20)
    del data["sim01", "W"]
    results = dc.analyze(data, **SETTINGS, windows={"pool": True})
    assert results.link_difference.notnull().any()


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("measures", [["cd_significant"], ["cn", "cd_weighted"]])
def test_links_are_mapped_where_only_a_measure_of_samples_has_them(measures, pool):
    data, settings = fmri()
    settings |= {"measures": measures, "significance": {"bootstrap": 8, "surrogates": 0}}
    results = dc.analyze(data, **settings, windows={"pool": pool})
    driven = dc.granger(dc.VAR(0.3 * np.eye(3) + 0.5 * np.eye(3, k=-1), np.eye(3)))
    np.testing.assert_allclose(results.link_difference.squeeze(), driven, atol=0.06)
    assert results.link_p.squeeze()[0, 1] == 2 / 2**7


def test_a_marker_does_not_cost_a_pooled_run_its_test_of_means_over_windows():
    data, settings = fmri()
    settings |= {"significance": {"bootstrap": 8, "surrogates": 0}, "windows": {"pool": True}}
    results = dc.analyze(data, **settings, measures=["cd", "lz"])
    assert results.variant_p.sel(measure="cd", variant="windows") == 2 / 2**7
