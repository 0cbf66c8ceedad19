"""Windows that cover a whole scan, and what motion and filters leave of it. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import dyncomplex as dc
from dyncomplex.errors import InputError
from dyncomplex.stages.preprocess.clean import Span, variance_inflation
from dyncomplex.stages.tasks import Task
from helpers import NO_RESAMPLING, random_var

QUICK = {"tr": 2, "significance": NO_RESAMPLING, "controls": [], "measures": ["cn"]}
ALL = {"windows": {"length": "all"}, "preprocess": {"detrend": "constant"}}


def scan(length, seed=0):
    return dc.simulate.sample(random_var(3, 1, 0), length, seed=seed)


def test_a_longer_scan_gets_evenly_spaced_windows_of_the_shortest_length():
    long, short = scan(250), scan(100, 1)
    results = dc.analyze({"long": long, "short": short}, **QUICK, **ALL)
    windows = dc.table(results, "windows").query("state == 'long'")
    assert windows.onset_s.tolist() == [0, 150, 300]
    expected = [dc.neural_complexity(np.cov(long[:, at : at + 100])).value for at in (0, 75, 150)]
    np.testing.assert_allclose(windows.cn, expected)
    assert results.value.sel(state="long").item() == pytest.approx(np.mean(expected))
    assert results.seconds_analysed.values.tolist() == [[500, 200]]
    pooled = dc.analyze(
        {"long": long, "short": short},
        **QUICK,
        **ALL | {"windows": {"length": "all", "pool": True}},
    )
    np.testing.assert_allclose(pooled.value, results.value)


def test_every_uncensored_volume_is_used_and_no_censored_one():
    long = scan(160)
    long[:, [30, 31, 90]] = 0
    cohort = {"long": long, "short": scan(70, 1)}
    results = dc.analyze(cohort, **QUICK | {"measures": ["correlation"]}, **ALL)
    kept = long[:, long.any(axis=0)]
    expected = [np.corrcoef(kept[:, at : at + 70])[np.triu_indices(3, 1)] for at in (0, 44, 87)]
    windows = dc.table(results, "windows").query("state == 'long'")
    np.testing.assert_allclose(windows.correlation, np.mean(expected, axis=1))
    assert windows.onset_s.tolist() == [0, 2 * 46, 2 * 89]
    assert results.seconds_analysed.sel(state="long").item() == 2 * 157


def test_overlap_inflates_the_variance_of_a_mean_as_counting_samples_says():
    ranges = [(0, 100), (60, 160), (120, 220)]
    weights = sum(np.isin(np.arange(220), range(*rows)) for rows in ranges) / 300
    spans = [Span("a", 0, 0.0, (), rows=rows) for rows in ranges]
    assert variance_inflation([spans]) / 300 == pytest.approx(weights @ weights)
    assert variance_inflation([spans[:1], spans[2:]]) == 1


@pytest.mark.parametrize("pool", [False, True])
def test_two_windows_that_are_nearly_the_same_give_the_interval_of_one(pool):
    cohort = {"long": scan(402), "short": scan(400, 1)}
    settings = QUICK | {"significance": {"bootstrap": 200, "surrogates": 0}}
    widths = [
        (results.ci_high - results.ci_low).sel(state="long").item()
        for length in ("all", "whole")
        for results in [dc.analyze(cohort, windows={"length": length, "pool": pool}, **settings)]
    ]
    # Taken as independent, they would give 0.71 of it.
    assert widths[0] / widths[1] == pytest.approx(1, abs=0.15)


def test_surrogates_are_made_only_of_windows_that_share_no_volume(monkeypatch):
    ranges, run = [], Task.run

    def logged(task):
        if task.function.__name__ == "surrogate_window" and task.arguments[0].state == "long":
            ranges.append(task.arguments[0].rows)
        return run(task)

    monkeypatch.setattr(Task, "run", logged)
    settings = QUICK | ALL | {"significance": {"bootstrap": 0, "surrogates": 9}}
    dc.analyze({"long": scan(250), "short": scan(100, 1)}, **settings)
    assert ranges == [(0, 100), (150, 250)]


def test_neighbours_of_censored_volumes_go_too_but_not_those_of_a_slow_start(tmp_path):
    flags = {"framewise_displacement": np.isin(np.arange(80), [20, 79]) * 0.9 + 0.1}
    flags["non_steady_state_outlier00"] = np.arange(80) == 0
    pd.DataFrame(flags).astype(float).to_csv(tmp_path / "confounds.tsv", sep="\t", index=False)
    settings = QUICK | ALL | {"confounds": tmp_path / "confounds.tsv", "confound_columns": []}
    settings |= {"censor_above": {"framewise_displacement": 0.5}, "censor_volumes": [50]}
    results = dc.analyze(scan(80), censor_neighbours=[1, 2], **settings)
    gone = [0, 19, 20, 21, 22, 49, 50, 51, 52, 78, 79]
    expected = dc.neural_complexity(np.cov(np.delete(scan(80), gone, axis=1))).value
    assert results.value.item() == pytest.approx(expected, rel=0.03)
    assert results.seconds_analysed.item() == 2 * (80 - len(gone))
    assert any("7 next to one of those" in note for note in results.note.values)
    with pytest.raises(InputError, match="apply to fMRI alone"):
        dc.analyze(scan(2000), sfreq=100, censor_neighbours=[1, 2])


def test_degrees_of_freedom_are_noted_and_a_scan_with_none_is_refused(tmp_path):
    confounds = np.random.default_rng(0).standard_normal((200, 30))
    pd.DataFrame(confounds).add_prefix("c").to_csv(tmp_path / "c.csv", index=False)
    settings = QUICK | {"confounds": tmp_path / "c.csv", "confound_columns": ["c*"]}
    results = dc.analyze(scan(200), preprocess={"highpass": 0.01, "lowpass": 0.1}, **settings)
    # The band holds 0.09 Hz / (1 / 400 s) = 36 frequencies, each with a sine and a cosine.
    assert any("About 42 degrees of freedom" in note for note in results.note.values)
    with pytest.raises(InputError, match=r"no degrees of freedom left.* Widen the filters"):
        dc.analyze(scan(200), preprocess={"highpass": 0.03, "lowpass": 0.06}, **settings)


def test_confounds_are_fitted_to_as_many_volumes_in_a_long_scan_as_in_the_shortest():
    rng, names = np.random.default_rng(3), [*"xyz", *(f"c{at}" for at in range(12))]
    scans = {
        name: np.vstack([scan(length), rng.standard_normal((12, length))])
        for name, length in (("long", 75), ("short", 25))
    }
    keys = QUICK | {"channel_names": names, "confound_columns": ["c*"], "measures": ["correlation"]}
    results, expected = dc.analyze(scans, **keys, **ALL), []
    for window in np.hsplit(scans["long"], 3):
        design = np.vstack([window[3:], np.ones(25)]).T
        residuals = window[:3].T - design @ np.linalg.lstsq(design, window[:3].T)[0]
        expected.append(np.corrcoef(residuals.T)[np.triu_indices(3, 1)].mean())
    windows = dc.table(results, "windows").query("state == 'long'")
    np.testing.assert_allclose(windows.correlation, expected)
    assert "Few degrees of freedom remain" in results.concern_title
    unequal = "Cleaning is fitted to runs of unequal length"
    assert unequal not in results.concern_title
    assert unequal in dc.analyze(scans, **keys).concern_title


def test_deconvolution_does_not_let_length_pass_for_an_effect():
    rng, seconds = np.random.default_rng(0), np.arange(0, 30, 2)
    response = stats.gamma.pdf(seconds, 6) - stats.gamma.pdf(seconds, 16) / 6

    def bold(length):
        neural = rng.standard_normal((20, length + 30))
        clean = signal.lfilter(response / np.linalg.norm(response), 1, neural)[:, 30:]
        return clean + 0.5 * rng.standard_normal(clean.shape)

    cohort = {(f"s{n}", str(length)): bold(length) for n in range(15) for length in (70, 280)}
    keys = QUICK | ALL | {"preprocess": {"deconvolve": True}, "measures": ["entropy_rate"]}
    assert dc.analyze(cohort, var={"order": 1}, **keys).finding_p.item() > 0.05
