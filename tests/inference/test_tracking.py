"""Prediction probability, and regressors in the outputs. Data are simulated."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal, stats

import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from dyncomplex.inference.tracking import prediction_probability
from helpers import NO_RESAMPLING

QUICK = {"significance": NO_RESAMPLING, "controls": [], "windows": {"length": 10}}
QUICK |= {"measures": ["lz", "spectral_exponent"]}
ON_BIS = QUICK | {"compare": {"trends": ["bis"]}}
BIS = np.repeat([90.0, 80, 80, 60, 50, 40, 40, 30, 50, 70, 80, 90], 2)  # One for each 5 s.
TABLE = pd.DataFrame({"time": 5 * np.arange(len(BIS)), "bis": BIS})


def operation(seed):
    rng = np.random.default_rng(seed)
    poles = 0.8 - BIS / 300 + rng.normal(0, 0.05, len(BIS))
    return 20 * np.hstack([signal.lfilter([1], [1, -a], rng.standard_normal(500)) for a in poles])


def by_pairs(depth, values):
    order = np.sign(np.subtract.outer(depth, depth) * np.subtract.outer(values, values))
    differ = np.not_equal.outer(depth, depth)
    return ((order[differ] > 0).sum() + (order[differ] == 0).sum() / 2) / differ.sum()


@pytest.fixture(scope="module")
def results():
    cohort = {(f"s{n}", "all"): operation(n)[None] for n in range(5)}
    return dc.analyze(cohort, sfreq=100, unit="uV", regressors=TABLE, **ON_BIS)


@pytest.mark.parametrize("slope", [-1, 0, 2])
@pytest.mark.parametrize("size", [2, 5, 200])
def test_pk_is_its_definition_and_follows_from_somers_d(size, slope):
    rng = np.random.default_rng(size)
    depth = np.append([0.0, 1], rng.integers(0, 5, size - 2))
    values = slope * depth + rng.integers(0, 6, size) + np.eye(size)[0] / 2
    padded = np.append(depth, [np.nan, 1]), np.append(values, [1, np.nan])
    pk = prediction_probability(*padded, np.zeros(size + 2))
    assert pk == pytest.approx(by_pairs(depth, values))
    assert pk == pytest.approx((1 + stats.somersd(depth, values).statistic) / 2)


def test_pk_of_a_constant_is_a_half_and_at_one_depth_there_is_none():
    assert prediction_probability(np.arange(4.0), np.zeros(4), np.zeros(4)) == 0.5
    assert np.isnan(prediction_probability(np.ones(4), np.arange(4.0), np.zeros(4)))


def test_pairs_cross_sessions_only_if_the_depth_varies_within_none():
    values, sessions = np.array([5.0, 6, 1, 2]), np.array([*"aabb"])
    assert prediction_probability(np.arange(4.0), values, sessions) == 1
    assert prediction_probability(np.array([0.0, 0, 1, 1]), values, sessions) == 0


def test_tracking_is_the_mean_over_subjects_with_its_direction(results):
    windows, table = dc.table(results, "windows"), dc.table(results, "tracking")
    assert list(table) == ["variable", "measure", "pk", "ci_low", "ci_high", "n_subjects"]
    assert_allclose(windows.bis, np.tile(BIS[::2], 5))
    for row in table.itertuples():
        each = [
            by_pairs(x.bis.values, x[row.measure].values) for _, x in windows.groupby("subject")
        ]
        ends = np.clip(stats.ttest_1samp(each, 0).confidence_interval(), 0, 1)
        assert_allclose(
            [row.pk, row.ci_low, row.ci_high, row.n_subjects], [np.mean(each), *ends, 5]
        )
    assert table.pk[0] > 0.5 > table.pk[1]
    assert f"Lempel-Ziv complexity {table.pk[0]:.2f}" in " ".join(dc.summary(results).split())
    fewer = dc.select(results, subjects=["s0", "s3"], measures="lz")
    assert_allclose(fewer.tracking_pk, results.tracking_by_subject[[0, 3], :, :1].mean("subject"))


@pytest.mark.parametrize("has_windows", [True, False])
def test_a_dose_is_tracked_by_windows_or_else_by_states(has_windows):
    rng, doses = np.random.default_rng(0), {"a": 0, "b": 1, "c": 2}
    cohort = {
        (who, state): rng.standard_normal((2, 3000)) + dose / 8 * rng.standard_normal(3000)
        for who in "pqr"
        for state, dose in doses.items()
    }
    design = pd.DataFrame([(*x, doses[x[1]]) for x in cohort], columns=["subject", "state", "dose"])
    keys = QUICK | {"measures": ["cn"], "windows": {"pool": True, "time_course": has_windows}}
    results = dc.analyze(cohort, sfreq=100, design=design, compare={"trends": ["dose"]}, **keys)
    rows, column = (
        (dc.table(results, "windows"), "cn")
        if has_windows
        else (dc.table(results, "states"), "value")
    )
    each = [
        by_pairs(x.state.map(doses).values, x[column].values) for _, x in rows.groupby("subject")
    ]
    assert results.tracking_pk.item() == pytest.approx(np.mean(each))
    assert_allclose(dc.report.plot_tracking(results).axes[0].lines[0].get_xdata(), [0, 1, 2])


def test_a_delay_moves_the_readings_earlier():
    keys = {"sfreq": 100, "regressors": TABLE, "regressor_delay": 20}
    windows = dc.table(dc.analyze(operation(0)[None], **keys, **ON_BIS), "windows")
    assert_allclose(windows.bis, [*BIS[4::2], np.nan, np.nan])


def test_a_regressor_does_not_replace_a_column_of_its_name():
    keys = QUICK | {"regressors": TABLE.rename(columns={"bis": "order"}), "sfreq": 100}
    results = dc.analyze(operation(0)[None], compare={"trends": ["order"]}, **keys)
    windows = dc.table(results, "windows")
    assert_allclose(windows[["order", "order (regressor)"]].T, [np.zeros(12), BIS[::2]])


def test_a_regressor_may_be_a_variable_of_the_recording(tmp_path):
    path, bis = tmp_path / "case.mat", np.where(np.arange(len(BIS)) // 2 == 3, -1, BIS)
    io.savemat(path, {"EEG": operation(0), "bis": bis, "fine": BIS.repeat(500)})
    keys = {"variable": "EEG", "sfreq": 100, "regressor_missing": [-1]} | ON_BIS
    with pytest.raises(InputError, match=r"Set `regressor_step`.* which are 5 if"):
        dc.analyze(path, **keys)
    for named in ({}, {"regressors": path}):
        windows = dc.table(dc.analyze(path, regressor_step=5, **keys, **named), "windows")
        assert_allclose(windows.bis, np.where(bis < 0, np.nan, bis)[::2])
    results = dc.analyze(path, regressor_step=4, **keys | {"compare": {"trends": ["bis", "fine"]}})
    assert_allclose(dc.table(results, "windows").fine, BIS[::2])
    assert "'bis' lasts 92 s, and the recording 120 s" in " ".join(results.concern_text.values)
    with pytest.raises(RecipeError, match=r"no table has it\. Did you mean 'bis'"):
        dc.analyze(path, **keys | {"compare": {"trends": ["biss"]}})


def test_a_regressor_may_be_a_channel_but_is_then_not_measured():
    data = np.array([operation(0), BIS.repeat(500)])
    raw = mne.io.RawArray(data, mne.create_info(["Fp1", "BIS"], 100, ["eeg", "misc"]), verbose=0)
    assert_allclose(dc.table(dc.analyze(raw, **ON_BIS), "windows").bis, BIS[::2])
    keys = {"sfreq": 100, "channel_names": ["left", "level"], "compare": {"trends": ["level"]}}
    with pytest.raises(InputError, match=r"both measured and a regressor.*`channels.exclude`"):
        dc.analyze(data, **keys, **QUICK)


def test_the_figures_show_the_windows_values(results):
    windows = dc.table(results, "windows")
    top, index, lz, *_ = dc.report.plot_spectrogram(results, "s1", "lz").axes
    assert_allclose(index.lines[0].get_ydata(), BIS[::2])
    assert_allclose(lz.lines[1].get_ydata(), windows.query("subject == 's1'").lz)
    freqs, power = signal.welch(operation(1).reshape(12, -1), 100, nperseg=200)
    shown = top.collections[0].get_array()
    assert_allclose(shown[5:], 10 * np.log10(power[:, (freqs >= 3) & (freqs <= 40)]).T, atol=0.3)
    mean = dc.report.plot_tracking(results, measures="lz").axes[0].lines[5]
    assert_allclose(mean.get_data(), windows.groupby("bis").lz.mean().reset_index().T)
