"""Indices of quality as questions and covariates, and groups that come from folders."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from dyncomplex.inference.conclusions import REQUIRED_CONTROLS
from dyncomplex.inference.controls import Control
from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.findings import infer
from dyncomplex.inference.quality import INDICES, QualityRow
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import Layer, LayerName, Row, Values
from dyncomplex.report.quality import quality_table
from dyncomplex.report.results_view import Run
from dyncomplex.results.netcdf import to_netcdf
from helpers import NO_RESAMPLING

N, MUSCLE, GROUPS = 20, INDICES.index("muscle"), ("patient", "control")
IS_PATIENT = np.arange(2 * N) < N
CONTROLS = [Control(name, name, name, name) for name in REQUIRED_CONTROLS]
QUICK = {"sfreq": 128, "measures": ["integration"], "significance": NO_RESAMPLING, "controls": []}


def conclusions(questions, states, log_muscle, values):
    """Those of the last question, for values that survive every control."""
    rows = [Row(f"s{at % (2 * N):02}", state) for at, state in enumerate(states)]
    groups = {key_of(row): GROUPS[at % (2 * N) >= N] for at, row in enumerate(rows)}
    indices = np.ones((len(rows), len(INDICES)))
    indices[:, MUSCLE] = np.exp(log_muscle)
    quality = [QualityRow(*key_of(row), own) for row, own in zip(rows, indices, strict=True)]
    layer = Layer.of(rows, np.transpose(values))
    layers = {LayerName(name): layer for name in REQUIRED_CONTROLS}
    stored = Values.of(range(len(values)), layer).with_layers(layers)
    finding = infer(stored, Design({"g": groups}), questions, CONTROLS, Settings(), quality)[-1]
    assert not np.delete(finding.quality.is_lost, MUSCLE, axis=1).any()
    return [conclusion for conclusion, _ in finding.conclusions]


def through_and_beside_muscle(seed):
    """Muscle is higher in patients. One measure follows it, and another follows the group."""
    muscle, first, second = np.random.default_rng(seed).standard_normal((3, 2 * N))
    muscle += 2 * IS_PATIENT
    return muscle, np.array([muscle + 0.2 * first, IS_PATIENT + 0.2 * second])


@pytest.mark.parametrize("is_contrast", [False, True])
def test_a_difference_between_people_that_follows_an_index_concludes_quality(is_contrast):
    question = Contrast(GROUPS) if is_contrast else GroupDifference(("W", ""), "g", GROUPS)
    states = np.repeat(GROUPS if is_contrast else "W", N if is_contrast else 2 * N).tolist()
    muscle, values = through_and_beside_muscle(0)
    assert conclusions([question], states, muscle, values) == ["quality", "coupling"]
    assert conclusions([question], states, 0 * muscle, values) == ["coupling", "coupling"]


@pytest.mark.parametrize("through", ["change", "level"])
def test_a_change_that_follows_an_index_concludes_quality(through):
    muscle, values = through_and_beside_muscle(1)
    log_muscle = np.r_[muscle, -muscle] / 2 if through == "change" else np.r_[muscle, muscle]
    questions = [GroupDifference(("W", ""), "g", GROUPS), GroupByState(("W", "N3"), "g", GROUPS)]
    states, values = ["W"] * 2 * N + ["N3"] * 2 * N, np.hstack([values, 0 * values])
    assert conclusions(questions, states, log_muscle, values) == ["quality", "coupling"]
    assert conclusions([Contrast(("W", "N3"))], states, log_muscle, values) == ["coupling"] * 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A shared slow source under white noise, which is stronger in the patients."""
    folder, rng = tmp_path_factory.mktemp("groups"), np.random.default_rng(0)
    for number in range(16):
        group = GROUPS[number % 2]
        (folder / group).mkdir(exist_ok=True)
        source = 5 * np.sin(2 * np.pi * np.cumsum(rng.normal(6, 20, 2560)) / 128)
        level = rng.uniform(1, 1.6) * (1.5 if group == "patient" else 1)
        np.save(folder / group / f"s{number:02}.npy", source + rng.normal(0, level, (3, 2560)))
    return folder


def analyse(folder, table=None, by="group", covariates=(), **settings):
    if table is not None:
        pd.DataFrame(table).to_csv(path := folder / "people.csv", index=False)
        settings["design"] = {"table": str(path)}
    compare = {"by": by, "covariates": list(covariates)}
    return dc.analyze(folder / "{group}/{subject}.npy", compare=compare, **QUICK | settings)


@pytest.fixture(scope="module")
def results(folder):
    return analyse(folder)


def test_the_indices_are_compared_as_ratios_and_named(results):
    quality, tests = dc.table(results, "quality"), dc.table(results, "quality_tests")
    is_patient = quality.subject.str[1:].astype(int) % 2 == 0
    muscle = tests.set_index("quality").loc["muscle"]
    ratio = stats.gmean(quality.muscle[~is_patient]) / stats.gmean(quality.muscle[is_patient])
    assert (muscle.group_a, muscle.ratio) == ("control", pytest.approx(ratio))
    assert muscle.p <= muscle.p_adjusted < 0.01
    assert muscle.explains == "integration"
    assert tests.set_index("quality").p["clean_seconds"] == 1
    (title,) = (title for title in results.concern_title.values if "recordings differ" in title)
    assert {"muscle", "noise"} <= set(title.replace(",", "").split()) and "mains" not in title
    assert "differ in" in dc.summary(results)
    row = ["control against patient in all", "muscle", "integration", f"{ratio:.3f}"]
    assert row in [own[:4] for own in quality_table(Run(results)).rows]


def test_a_selection_from_the_file_tests_the_indices_again(results, folder, tmp_path):
    (tmp_path / "results.nc").write_bytes(to_netcdf(results))
    selected = dc.select(dc.load_results(tmp_path), subjects=results.subject[4:])
    fresh = analyse(folder, exclude=np.setdiff1d(results.subject, selected.subject).tolist())
    for name in ("quality", "quality_tests"):
        pd.testing.assert_frame_equal(dc.table(selected, name), dc.table(fresh, name))
    assert len(dc.table(selected, "quality")) == 12


def test_an_index_is_a_covariate_unless_the_table_has_its_name(results, folder):
    def estimate(table, covariates):
        return analyse(folder, table, covariates=covariates).finding_estimate.item()

    quality = dc.table(results, "quality")
    logs = {"subject": quality.subject, "emg": np.log(quality.muscle)}
    expected = estimate(logs, ["emg"])
    assert estimate(None, ["muscle"]) == pytest.approx(expected)
    assert estimate(logs, ["muscle"]) == pytest.approx(expected)
    ages = {"subject": quality.subject, "age": np.arange(16) % 5}
    renamed = {"subject": quality.subject, "muscle": ages["age"]}
    assert estimate(renamed, ["muscle"]) == estimate(ages, ["age"]) != pytest.approx(expected)


def test_folders_give_the_groups_that_a_table_would(results, folder):
    table = {"subject": [f"s{n:02}" for n in range(16)], "group": ["ill", "healthy"] * 8}
    tabled = analyse(folder, table)
    assert tabled.group.values.tolist() == ["healthy", "ill"]
    assert results.group.values.tolist() == ["control", "patient"]
    assert tabled.finding_estimate.item() == pytest.approx(results.finding_estimate.item())
    with pytest.raises(RecipeError, match=r"both a placeholder .* and a column .* disagree"):
        analyse(folder, table | {"group": ["ill"] * 8 + ["healthy"] * 8})


@pytest.mark.parametrize("table", [None, {"subject": ["s00", "s01"], "age": [20, 30]}])
def test_a_typo_gets_the_placeholder_or_index(folder, table):
    with pytest.raises((RecipeError, InputError), match=r"Did you mean .group"):
        analyse(folder, table, by="gruop")
    with pytest.raises((RecipeError, InputError), match=r"Did you mean .muscle"):
        analyse(folder, table, covariates=["muscel"])


def test_one_name_in_two_folders_is_two_people_or_one_only_if_the_recipe_says(tmp_path):
    rng = np.random.default_rng(0)
    for group in GROUPS:
        (tmp_path / group).mkdir()
        for number in range(3):
            np.save(tmp_path / group / f"s{number}.npy", rng.standard_normal((3, 1280)))
    for settings in ({}, {"session": "1"}):
        with pytest.raises(RecipeError, match=r"s0 is in two groups of \{group\}"):
            analyse(tmp_path, **settings)
    people, visits = (
        analyse(tmp_path, subject="{group}_{subject}"),
        analyse(tmp_path, session="{group}"),
    )
    assert (people.sizes["subject"], people.term_test.item()) == (6, "unpaired")
    assert (visits.sizes["subject"], visits.term_test.item()) == (3, "paired")


@pytest.mark.parametrize(("n_pairs", "conclusion"), [(3, "quality"), (30, "coupling")])
def test_a_mixed_contrast_is_checked_for_quality_if_most_of_it_is_between_people(
    n_pairs, conclusion
):
    rows = [Row(f"p{n}", state) for n in range(n_pairs) for state in GROUPS]
    rows += [Row(f"s{n}", GROUPS[n < 3]) for n in range(23)]
    muscle, noise = np.random.default_rng(0).standard_normal((2, len(rows)))
    muscle += [5 * (row.state == GROUPS[0]) for row in rows]
    indices = np.ones((len(rows), len(INDICES)))
    indices[:, MUSCLE] = np.exp(muscle)
    quality = [QualityRow(*key_of(row), own) for row, own in zip(rows, indices, strict=True)]
    layer = Layer.of(rows, (muscle + 0.2 * noise)[:, None])
    values = Values.of("x", layer).with_layers({LayerName(c.name): layer for c in CONTROLS})
    (finding,) = infer(values, Design(), [Contrast(GROUPS)], CONTROLS, Settings(), quality)
    assert (finding.estimate.test, finding.conclusions[0][0]) == ("mixed", conclusion)
