"""The advice of the stages' refusals is followed, and gives the value of the simulated process."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError
from helpers import NO_RESAMPLING, UNFILTERED


def correlated(information=0.5, n_samples=6000, seed=0):
    """Two white channels with exactly this mutual information. No common filter changes it."""
    noise = np.random.default_rng(seed).standard_normal((n_samples, 2))
    first, other = np.linalg.qr(noise - noise.mean(axis=0))[0].T
    r = np.sqrt(-np.expm1(-2 * information))
    return np.array([first, r * first + np.sqrt(1 - r**2) * other])


def raw(names, sfreq=100):
    return mne.io.RawArray(correlated(), mne.create_info(names, sfreq, "eeg"), verbose="error")


def analyze(data, **settings):
    defaults = {"measures": ["integration"], "significance": NO_RESAMPLING, "controls": []}
    return dc.analyze(data, **defaults | settings)


def follow(data, before, advice, after, **settings):
    with pytest.raises(DyncomplexError, match=advice):
        analyze(data, **settings | before)
    return analyze(data, **settings | after)


@pytest.mark.parametrize(
    ("section", "before", "advice", "after"),
    [
        ("preprocess", {"resample": 200}, "choose 100 or less", {"resample": 100}),
        ("preprocess", {"lowpass": 50}, "Lower it", {"lowpass": 40}),
        ("preprocess", {"lowpass": 0.4}, "above the high-pass", {"lowpass": 40}),
        ("preprocess", {"lowpass": 49.99999999}, "or set it to false", {"lowpass": False}),
        ("preprocess", {"highpass": 1e-7}, "Raise it", {"highpass": 0.1}),
        ("preprocess", {"notch": 0.2}, "Remove it from", {"notch": 16.7}),
        ("preprocess", {"resample": 0.013, "highpass": False}, "a higher rate", {"resample": 80}),
        ("channels", {"subset_size": 3}, "Lower it", {"subset_size": 2}),
        ("channels", {"include": ["C3"]}, "Name more in", {"include": ["C3", "C4"]}),
        ("windows", {"length": 0.05}, "Raise `windows.length`", {"length": 20}),
        ("windows", {"length": 0.05}, 'set it to "whole"', {"length": "whole"}),
        ("windows", {"length": 100}, "is 60 s. Lower `windows.length`", {"length": 60}),
        ("channels", {"groups": {"a": ["C3"], "b": ["C44"]}}, "Did you mean 'C4'",
         {"groups": {"a": ["C3"], "b": ["C4"]}}),
    ],
)  # fmt: skip
def test_windows_filters_and_groups(section, before, advice, after):
    results = follow(raw(["C3", "C4"]), {section: before}, advice, {section: after})
    assert results.value.item() == pytest.approx(0.5, abs=0.02)


def test_electrodes_that_recordings_spell_differently():
    cohort = {"a": raw(["C3", "C4"]), "b": raw(["C3-M2", "C4-M1"])}
    results = follow(cohort, {}, "in `channels.include`", {"channels": ["C3", "C4"]})
    assert_allclose(results.value.squeeze(), [0.5, 0.5], atol=0.02)


def test_a_recording_with_other_electrodes(tmp_path):
    for name, channels in (("a", ["C3", "C4"]), ("b", ["C3", "C4"]), ("c", ["O1", "O2"])):
        raw(channels).save(tmp_path / f"{name}_raw.fif", verbose="error")
    results = follow(tmp_path / "{subject}_raw.fif", {}, "c_raw.*`exclude`", {"exclude": "c"})
    assert_allclose(results.value.squeeze(), [0.5, 0.5], atol=0.02)


def test_a_run_too_short_to_match_the_others():
    runs = {(name, "W"): correlated(n_samples=n) for name, n in (("a", 400), ("b", 400), ("c", 40))}
    keys = {"tr": 2, "preprocess": UNFILTERED}
    assert "set `windows.min_samples`" in str(analyze(runs, **keys).lost_reason.item())
    results = analyze(runs, windows={"min_samples": 100}, **keys)
    assert not results.sizes["lost"]
    assert_allclose(results.integration, [0.5, 0.5])


# The first channel is white and drives the second: F = ln 2, at every frequency, over two links.
DRIVEN = dc.simulate.sample(dc.VAR([[[0.0, 0], [1, 0]]], np.eye(2)), 6000, seed=0)
CAUSAL = {"sfreq": 100, "preprocess": UNFILTERED, "measures": ["cd"], "var": {"order": 1}}
TOO_HIGH = {"var": {"order": 40}, "windows": {"length": 1}}


def banded(high):
    return {"measures": {"include": ["cd"], "bands": {"high": [30, high]}}}


@pytest.mark.parametrize(
    ("before", "advice", "after"),
    [
        (TOO_HIGH, "Lower it", TOO_HIGH | {"var": {"order": 1}}),
        (TOO_HIGH, "raise `windows.length`", TOO_HIGH | {"windows": {"length": 60}}),
        (banded(80), "end at 50 Hz. Narrow the band", banded(50)),
        (banded(45) | {"preprocess": UNFILTERED | {"resample": 50}}, "`preprocess.resample`",
         banded(45) | {"preprocess": UNFILTERED | {"resample": 100}}),
    ],
)  # fmt: skip
def test_orders_and_bands(before, advice, after):
    assert_allclose(follow(DRIVEN, before, advice, after, **CAUSAL).value, np.log(2) / 2, atol=0.03)


def test_a_ridge_serves_an_order_that_is_too_high():
    ridged = TOO_HIGH | {"var": {"order": 40, "ridge": 1}}
    results = follow(DRIVEN[:, :100], TOO_HIGH, "set `var.ridge`", ridged, **CAUSAL)
    expected = dc.causal_density(dc.fit_var(DRIVEN[:, :100], 40, ridge=1))
    assert results.value.item() == pytest.approx(expected)


@pytest.mark.parametrize("windows", [{}, {"pool": True, "time_course": False}])
def test_drifting_data_give_their_causal_density_once_high_passed(windows):
    drifting = DRIVEN + np.exp(np.arange(6000) / 2000) * [[10], [0]]
    after = {"preprocess": UNFILTERED | {"highpass": 2}}
    keys = CAUSAL | {"windows": {"length": 60, **windows}}
    results = follow(drifting, {}, "(?i)high-pass", after, **keys)
    assert results.value.item() == pytest.approx(np.log(2) / 2, abs=0.03)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Six subjects, whose information is 0.1 a unit of dose, and 0.2 more in the second group."""
    monkeypatch.chdir(tmp_path)
    rows = [
        (f"s{n}", state, n % 2, dose, 0.1 * dose + 0.2 * (n % 2) + 0.001 * (n // 2) * dose)
        for n in range(6)
        for state, dose in (("W", 1), ("N2", 4))
    ]
    table = pd.DataFrame(rows, columns=["subject", "state", "group", "dose", "information"])
    table.to_csv("by_state.csv", index=False)
    table.query("state == 'W'").drop(columns="state").to_csv("by_subject.csv", index=False)
    for row in table.itertuples():
        np.save(f"{row.subject}_{row.state}.npy", correlated(row.information, 200, row.Index))

    def study(before, advice, after):
        keys = {"sfreq": 100, "preprocess": UNFILTERED, "windows": {"length": 2}}
        return follow("{subject}_{state}.npy", before, advice, after, **keys)

    return study


def designed(table, **compare):
    return {"design": {"table": table} if table else {}, "compare": compare}


@pytest.mark.parametrize(
    ("before", "advice", "after", "size"),
    [
        (designed("", trends=["dose"]), "Give `design.table`",
         designed("by_state.csv", trends=["dose"]), 0.101),
        (designed("by_subject.csv", trends=["dose"]), "a row for each state",
         designed("by_state.csv", trends=["dose"]), 0.101),
        (designed("by_subject.csv", trends=["group"]), "use `by`",
         designed("by_subject.csv", by="group"), 0.2),
        (designed("by_subject.csv", by="dose"), "Name another column",
         designed("by_subject.csv", by="group"), 0.2),
    ],
)  # fmt: skip
def test_designs(study, before, advice, after, size):
    assert abs(study(before, advice, after).term_estimate.values.flat[0]) == pytest.approx(size)


@pytest.mark.parametrize(
    ("advice", "after"),
    [
        ("Correct it", {"compare": {"contrasts": [["N2", "W"]]}}),
        ("`states.map`", {"states": {"map": {"N2": "sleep"}}}),
    ],
)
def test_a_contrast_of_an_absent_state(study, advice, after):
    before = {"compare": {"contrasts": [["sleep", "W"]]}}
    assert abs(study(before, advice, before | after).difference.item()) == pytest.approx(0.303)


def test_a_trend_on_a_regressor(tmp_path):
    for n in range(3):
        windows = [correlated(0.1 * level + 0.01 * n, 200, n + level) for level in range(1, 7)]
        np.save(tmp_path / f"s{n}.npy", np.hstack(windows))
    (tmp_path / "r.csv").write_text(
        "time,bis\n" + "".join(f"{t},{t // 2 + 1}\n" for t in range(12))
    )
    keys = {"sfreq": 100, "preprocess": UNFILTERED, "compare": {"trends": ["bis"]}}
    given = {"regressors": str(tmp_path / "r.csv"), "windows": {"length": 2}}
    pooled = {"length": 2, "pool": True}
    for before, advice, after in (
        ({"windows": {"length": 2}}, "or `regressors`", given),
        (
            given | {"windows": pooled | {"time_course": False}},
            "`windows.time_course = true`",
            given | {"windows": pooled | {"time_course": True}},
        ),
    ):
        results = follow(tmp_path / "*.npy", before, advice, after, **keys)
        assert results.term_estimate.item() == pytest.approx(0.1)


WIDE = pd.DataFrame({"subject": [*"abcabc"], "state": [*"WWWRRR"], "x": [3.0, 5, 7, 1, 2, 3]})
LONG = WIDE.melt(["subject", "state"], var_name="measure")
TWICE = pd.concat([LONG.assign(value=LONG.value + step) for step in (-1, 1)])


@pytest.mark.parametrize(
    ("before", "advice", "after"),
    [
        (WIDE, "`melt`", LONG),
        (TWICE, "`session`", TWICE.assign(session=[1] * 6 + [2] * 6)),
        (TWICE, "`bout`", TWICE.assign(bout=[1] * 6 + [2] * 6)),
    ],
)
def test_tables_to_compare(before, advice, after):
    with pytest.raises(DyncomplexError, match=advice):
        dc.compare(before)
    (row,) = dc.compare(after, contrasts=[("W", "R")]).itertuples()
    assert (abs(row.difference), row.n_subjects) == (pytest.approx(3), 3)


def test_own_measures():
    def own(function, **keys):
        return {"measures": [dc.measure(function, name="mine", **keys)]}

    data, keys = correlated(n_samples=1000), {"sfreq": 100, "preprocess": UNFILTERED}
    before = own(lambda window: dc.neural_complexity(window.cov))
    after = own(lambda window: dc.neural_complexity(window.cov).value)
    # For two channels, neural complexity is half their mutual information.
    assert follow(data, before, "its `.value`", after, **keys).value.item() == pytest.approx(0.25)
    keys |= own(lambda window: window.samples[0, 999] > window.samples[0, 0], needs={"samples"})
    before, after = ({"significance": {"bootstrap": n, "surrogates": 0}} for n in (8, 0))
    results = follow(data, before, "`significance.bootstrap = 0`", after, **keys)
    assert results.value.item() == (data[0, 999] > data[0, 0])
