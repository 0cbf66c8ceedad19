"""Where pooled models take the pieces between artefacts, nothing else takes those windows."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import DataError
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING

MEASURES = ["cd", "lz", "spectral_exponent", "cd_weighted"]
SAMPLED = {"measure": MEASURES[1:]}


def eeg(seed, spoilt=(), seconds=60):
    """With a movement in the middle of each of the ``spoilt`` windows."""
    noise = np.random.default_rng(seed).standard_normal((4, 100 * seconds))
    data = signal.lfilter([1], [1, -0.9], noise + noise[0] / 2)
    swing = 60 * data.std() * np.outer([3, -1, 2, -2], np.hanning(50))
    for window in spoilt:
        data[:, 1000 * window + 500 :][:, :50] += swing
    return data


def cohort(spoilt):
    data = {(f"s{who}", "W"): eeg(who, spoilt) for who in range(7)}
    return data | {(f"s{who}", "N3"): eeg(100 + who) for who in range(7)}


def analyze(data, measures=MEASURES, significance=NO_RESAMPLING, **settings):
    usual = {"sfreq": 100, "windows": {"pool": True}, "var": {"order": 2}}
    return dc.analyze(data, measures=measures, significance=significance, **usual | settings)


def test_means_over_windows_are_those_of_dropping():
    data = cohort(range(5))
    flag, drop = (
        analyze(data, significance=LITTLE_RESAMPLING, artefacts={"action": action})
        for action in ("flag", "drop")
    )
    assert flag.n_windows.sel(state="W").values.tolist() == [6] * 7
    for name in ("value", "ci_low", "p_null", "difference", "p", "control_difference"):
        xr.testing.assert_allclose(flag[name].sel(SAMPLED), drop[name].sel(SAMPLED))
    assert_allclose(flag.lz_by_channel, drop.lz_by_channel)
    assert_allclose(flag.p_null, drop.p_null)
    assert_allclose(*(each.variant_difference.sel(variant="windows") for each in (flag, drop)))


def test_transitions_are_those_of_dropping(tmp_path):
    for who in range(7):
        np.save(tmp_path / f"s{who}.npy", eeg(who, range(5), seconds=120))
    data = tmp_path / "{subject}.npy"
    settings = {
        "intervals": [[0, 60, "W"], [60, 120, "N3"]],
        "compare": {"transitions": [["W", "N3"]]},
        "controls": [],
    }
    flag, drop = (analyze(data, artefacts={"action": a}, **settings) for a in ("flag", "drop"))
    assert flag.transition_change.notnull().any()
    assert_allclose(flag.transition_change, drop.transition_change)


@pytest.mark.parametrize("n_lacking", [1, 7])
def test_with_no_clean_window_only_pooled_measures_have_a_value(n_lacking, tmp_path):
    data = cohort(()) | {(f"s{who}", "W"): eeg(who, range(6)) for who in range(n_lacking)}
    results = analyze(data, significance=LITTLE_RESAMPLING, out=tmp_path)
    own = results.value_corrected.sel(subject="s0", state="W")
    assert own.notnull().values.tolist() == [True, False, False, False]
    assert results.p.notnull().values.ravel().tolist() == [True, *[n_lacking == 1] * 3]
    told = "No value of lz, spectral_exponent, cd_weighted for s0 W"
    assert any(note.startswith(told) for note in results.note.values)


@pytest.mark.parametrize(("test", "n_sampled"), [("paired", 5), ("mixed", 7)])
def test_each_measure_counts_only_the_subjects_who_have_it(test, n_sampled):
    data = cohort(()) | {(f"s{who}", "W"): eeg(who, range(6)) for who in range(2)}
    results = analyze(data, ["cd", "lz"], LITTLE_RESAMPLING, compare={"test": test})
    table, controls = dc.table(results, "comparisons"), results.control_n_subjects
    assert (table.n_subjects.tolist(), table.n_pairs.tolist()) == ([7, n_sampled], [7, 5])
    assert controls.sel(control="spectrum").values.tolist() == [[7, n_sampled]]
    assert results.n_subjects.item() == 7


def test_with_no_clean_window_and_no_pooled_measure_the_run_is_refused():
    with pytest.raises(DataError, match="Every window holds an artefact"):
        analyze(eeg(0, range(6)), ["lz"])
