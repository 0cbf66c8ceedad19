"""The shipped recipes and the sample data, with fewer replicates than they ask for."""

import runpy
import shutil
import tomllib

import edfio
import numpy as np
import pandas as pd
import pytest

import dyncomplex as dc
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, ROOT

RECIPES, SAMPLES = ROOT / "recipes", ROOT / "sample_data"


def test_the_demo_shows_a_difference_that_survives_beside_one_that_does_not():
    results = dc.analyze(RECIPES / "demo.toml", significance=LITTLE_RESAMPLING).squeeze()
    assert (results.p_adjusted.sel(measure=["bcd", "phi_ar"]) <= 0.05).all()
    # The demo is pooled and has no artefacts, so those two controls would only repeat it.
    assert results.control_verdict.sel(measure="bcd").to_series().to_dict() == {
        "pooled": "untestable",
        "artefacts": "untestable",
        "spectrum": "survives",
        "mixing": "survives",
        "noise": "survives",
    }
    assert results.control_verdict.sel(measure="phi_ar", control="spectrum") == "removed"


def test_recipes_of_simulated_data_say_so():
    for path in RECIPES.glob("*.toml"):
        recipe = tomllib.loads(path.read_text())
        paths = " ".join(each["path"] for each in recipe.get("recordings", []))
        is_simulated = "sample_data" in paths and "nitime" not in paths
        assert recipe.get("title", "").startswith("Simulated") == is_simulated


@pytest.mark.statistical
def test_the_sample_nights_give_their_simulated_truth():
    results = dc.analyze(
        SAMPLES / "sleep" / "{subject}.edf",
        labels=str(SAMPLES / "sleep" / "{subject}_hypnogram.txt"),
        compare={"contrasts": [["W", "N3"]]},
        controls={"include": []},
        measures=["cn", "cd", "bcd"],
        significance={"bootstrap": 40, "surrogates": 0},
    )
    found = results[["ci_low", "ci_high"]].to_dataframe().reset_index()
    rows = found.merge(pd.read_csv(SAMPLES / "sleep_truth.csv"))
    assert len(rows) == 8 * 3 * 3
    assert rows.truth.between(rows.ci_low, rows.ci_high).mean() >= 0.85
    assert np.sign(results.difference).values.tolist() == [[-1, 1, 1]]
    assert (results.p_adjusted < 0.05).all()
    assert results.left_out_channel.values.tolist() == ["EOG left"]


@pytest.mark.parametrize(
    ("name", "measure", "sign"), [("sleep_cohort", "cd_alpha", 1), ("anaesthesia_fmri", "cn", 1)]
)
@pytest.mark.statistical
def test_recipes_find_the_simulated_difference(name, measure, sign, tmp_path):
    results = dc.analyze(RECIPES / f"{name}.toml", significance=NO_RESAMPLING, out=tmp_path)
    assert (tmp_path / "figures" / "effect_sizes.svg").is_file()
    assert np.sign(results.difference.sel(measure=measure)[0]) == sign
    assert results.p.sel(measure=measure)[0] < 0.05


@pytest.mark.statistical
def test_the_anaesthesia_recipe_ends_by_validating_its_own_models():
    recipe = RECIPES / "anaesthesia_eeg.toml"
    whole = dc.analyze(recipe, significance=LITTLE_RESAMPLING, validate={"runs": 2})
    assert whole.trust_truth.sel(measure=["cn", "spectral_exponent"]).notnull().all()
    settings = {"measures": ["cd"], "significance": LITTLE_RESAMPLING, "controls": []}
    results = dc.analyze(recipe, validate={"runs": 60}, **settings)
    cd = results.sel(measure="cd")
    assert cd.difference.item() > 0
    # Pooled, the bias is about as small as the error of a mean of these runs.
    assert (cd.trust_corrected < cd.trust_estimate).all()
    assert (abs(cd.trust_corrected - cd.trust_truth) < 3 * cd.trust_rmse / 60**0.5).all()
    assert cd.trust_coverage.mean() >= 0.8


@pytest.mark.statistical
def test_the_choices_for_sleep_all_run():
    quick = {"significance": NO_RESAMPLING, "controls": [], "measures": ["bcd"]}
    results = dc.analyze(RECIPES / "sleep_choices.toml", exclude="sim0[5-8]", **quick)
    table = dc.table(results, "variations")
    assert len(table) == 2 * 16 and (table.estimate > 0).all()


def test_the_real_fmri_table_rejects_independence():
    results = dc.analyze(
        RECIPES / "resting_fmri.toml", significance={"bootstrap": 0, "surrogates": 19}
    )
    assert results.n_samples.item() == 250
    assert results.p_null.sel(measure="cn").item() == 1 / 20


def test_the_sleep_edf_recipe_reads_physionets_layout(tmp_path):
    data, rng = tmp_path / "sleep-cassette", np.random.default_rng(0)
    data.mkdir()
    stages = ["W", "2", "3", "4", "R", "?"]
    for night in ("SC4001E", "SC4002E", "SC4011E", "SC4262F"):
        rates = {"EEG Fpz-Cz": 100, "EEG Pz-Oz": 100, "EOG horizontal": 100, "Event marker": 1}
        signals = [
            edfio.EdfSignal(rng.standard_normal(540 * rate), rate, label=label)
            for label, rate in rates.items()
        ]
        edfio.Edf(signals, data_record_duration=30).write(data / f"{night}0-PSG.edf")
        marks = [
            edfio.EdfAnnotation(90 * at, 90, f"Sleep stage {s}") for at, s in enumerate(stages)
        ]
        edfio.Edf([], annotations=marks).write(data / f"{night}C-Hypnogram.edf")
    shutil.copytree(RECIPES, tmp_path / "recipes")
    results = dc.analyze(tmp_path / "recipes" / "sleep_edf.toml", significance=NO_RESAMPLING)
    assert results.subject.values.tolist() == ["00", "01", "26"]
    assert results.n_windows.sel(state="N3").values.tolist() == [10, 5, 5]
    assert results.state_a.values.tolist() == ["W", "REM"]


def test_the_script_gives_the_committed_truth_and_the_data_stay_small(tmp_path):
    runpy.run_path(str(SAMPLES / "make_samples.py"))["main"](tmp_path)
    for name in ("sleep_truth.csv", "anaesthesia_eeg_truth.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(SAMPLES / name))
    assert sum(path.stat().st_size for path in SAMPLES.rglob("*")) < 9e6
