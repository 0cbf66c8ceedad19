"""Real recordings, which are not part of the project, through the whole pipeline."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError
from helpers import NO_RESAMPLING, REFERENCE, ROOT, run_command

REFERENCE_RECIPE = """
[[recordings]]
path = "data/sleep_eeg/{subject}_{state}.edf"
[channels]
include = ["F3", "F4", "C3", "C4", "O1", "O2"]
[preprocess]
highpass = false
resample = false
detrend = "constant"
[var]
order = 10
[significance]
bootstrap = 0
surrogates = 0
"""


@pytest.fixture
def studies(tmp_path, shared_data):
    for recipe in (ROOT / "studies").glob("*.toml"):
        shutil.copy(recipe, tmp_path)
    (tmp_path / "data").symlink_to(shared_data / "recordings")
    return tmp_path


def test_the_command_line_reproduces_the_reference_windows(studies):
    (studies / "reference.toml").write_text(REFERENCE_RECIPE)
    done = run_command("run", studies / "reference.toml", "--out", studies / "out", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    keys = ["subject", "state", "onset_s"]
    expected = pd.read_csv(REFERENCE / "sleep_windows.csv", dtype={"onset_s": float}).set_index(
        keys
    )
    found = pd.read_csv(studies / "out" / "windows.csv").set_index(keys).loc[expected.index]
    assert_allclose(found[["cn", "cd", "bcd"]], expected[["cn", "cd", "bcd"]], rtol=0.01)
    assert_allclose(found.phi_ar, expected.phi_ar, atol=0.005)


def test_a_bare_path_names_the_channels_left_out_for_lost_rank(studies):
    pattern = studies / "data" / "sleep_eeg" / "{subject}_{state}.edf"
    results = dc.analyze(pattern, measures=["cn"], significance=NO_RESAMPLING)
    assert results.sizes["channel"] == 21  # The least rank among these subjects.
    assert [reason[:9] for reason in results.left_out_reason.values] == ["lost rank"] * 9
    assert results.used.all()


@pytest.mark.parametrize(
    ("name", "n_channels", "test"),
    [
        ("sleep_eeg_bands", 19, "paired"),
        ("propofol_fmri", 240, "mixed"),  # One region is NaN only in a run that is excluded.
        ("propofol_eeg", 60, "descriptive"),
        ("eyes_eeg", 64, "paired"),
    ],
)
def test_the_studies_run(studies, name, n_channels, test):
    controls = {"include": []} if n_channels >= 60 else {}  # They would take minutes.
    settings = {"significance": NO_RESAMPLING, "controls": controls, "channels": {"subsets": 4}}
    results = dc.analyze(studies / f"{name}.toml", **settings)
    assert (results.sizes["channel"], results.sizes["lost"]) == (n_channels, 0)
    assert results.test.values[0] == test
    assert np.isfinite(results.difference).all()


def test_every_sample_format_is_analysed_or_refused_for_a_true_reason(shared_data):
    suffixes = {".edf", ".bdf", ".vhdr", ".set", ".fif"}
    paths = [
        path for path in (shared_data / "formats").rglob("*") if path.suffix.lower() in suffixes
    ]
    outcomes = {}
    for path in paths:
        try:
            results = dc.analyze(path, measures=["cn", "cd"], significance=NO_RESAMPLING)
            outcomes[path.name] = "analysed" if np.isfinite(results.value).any() else "empty"
        except DyncomplexError as error:
            outcomes[path.name] = str(error)
    refusals = {
        "test_uneven_samp.edf": "only one channel",  # Its two channels differ in rate.
        "SC4001EC-Hypnogram.edf": "annotations but no signals",
        "test_raw_h5.set": ".fdt",
        "test_utf8_annotations.edf": "No window",  # A signal generator's tones and ramps.
    }
    assert len(outcomes) > 10
    for name, outcome in outcomes.items():
        assert refusals.get(name, "analysed") in outcome
