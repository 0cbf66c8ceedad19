"""Sessions, groups, trends, transitions and maps, from files to tables, against known values."""

import numpy as np
import pandas as pd
import pytest

import clinic
import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from dyncomplex.results.dataset import is_reserved
from dyncomplex.results.tables import all_tables
from helpers import NO_RESAMPLING

DROP = 50 * clinic.PER_INDEX  # In controls, on losing consciousness.
MEAN_DROP = DROP + clinic.PATIENTS_GAIN / 2
NO_SERIES = {"regressors": None}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    corrected = {"bootstrap": 10, "surrogates": 0}
    return clinic.analyse_clinic(
        tmp_path_factory.mktemp("clinic"), significance=corrected, controls=["pooled", "mixing"]
    )


def effects(results):
    table = all_tables(results)["effects"].query("measure == 'integration'")
    return table.set_index(["kind", "variable", "state_a"])


def near(value):
    return pytest.approx(value, abs=0.03)


def test_the_tables_begin_with_the_promised_columns(results):
    promised = {
        "effects": "measure kind variable state_a state_b estimate ci_low ci_high p p_adjusted "
        "n_subjects",
        "links": "source target state_a state_b difference p p_adjusted",
        "by_channel": "measure channel state_a state_b difference p p_adjusted",
        "sessions": "subject session state measure value",
        "transitions": "measure state_a state_b time_s change stderr n_subjects p_adjusted",
    }
    for name, columns in promised.items():
        assert list(all_tables(results)[name])[: len(columns.split())] == columns.split()
    names = np.setdiff1d([*results.variables, *results.dims], results.measure.values)
    assert not [name for name in names if not is_reserved(name)]


def test_sessions_are_kept_apart_and_a_subject_counts_once(results):
    table = all_tables(results)["sessions"].query("measure == 'integration'")
    assert table.groupby("session").value.mean().diff().iloc[-1] == near(0.1)
    assert results.n_subjects.item() == clinic.N_SUBJECTS
    assert results.difference.sel(measure="integration").item() == near(MEAN_DROP)


def test_groups_differ_in_each_state_and_in_their_change(results):
    table, older = effects(results), 23 * clinic.PER_YEAR
    assert table.estimate["group", "group", "awake"] == near(-older - clinic.PATIENTS_GAIN)
    assert table.estimate["group", "group", "unconscious"] == near(-older)
    row = table.loc["interaction", "group", "awake"]
    assert (row.group_a, row.state_b, row.n_subjects) == ("control", "unconscious", 12)
    assert row.ci_low < -clinic.PATIENTS_GAIN < row.ci_high < 0
    assert row.p == pytest.approx(2 / 924)


def test_age_explains_the_groups_only_where_it_truly_does(tmp_path):
    found = clinic.analyse_clinic(
        tmp_path, compare={"by": "group", "covariates": ["age"]}, controls=[]
    )
    table = effects(found).loc["group", "group"]
    assert table.ci_low["unconscious"] < 0 < table.ci_high["unconscious"]
    assert table.ci_low["awake"] < -clinic.PATIENTS_GAIN < table.ci_high["awake"] < 0


def test_trends_are_slopes_within_subjects(results):
    table = effects(results).loc["trend"].droplevel(1)
    assert table.estimate["dose"] == near(-MEAN_DROP / 2)
    controls = results.trend_slope.sel(trend="bis", measure="integration")[::2]
    assert controls.mean() == pytest.approx(clinic.PER_INDEX, rel=0.15)
    assert table.p.tolist() == [2 / 2**clinic.N_SUBJECTS] * 2


def test_a_trend_needs_no_states(tmp_path):
    found = clinic.analyse_clinic(
        tmp_path,
        intervals=None,
        design={},
        compare={"trends": ["bis"]},
        measures=["integration"],
        controls=[],
    )
    assert (found.sizes["state"], found.sizes["contrast"]) == (1, 0)
    assert found.trend_slope[0, ::2].mean() == pytest.approx(clinic.PER_INDEX, rel=0.15)


def test_a_transition_is_aligned_on_the_change_of_state(results):
    table = all_tables(results)["transitions"].query("measure == 'integration'")
    before, after = table[table.time_s < 0], table[table.time_s > 0]
    assert after.time_s.tolist() == [1.5, 4.5, 7.5, 10.5, 13.5, 16.5]
    assert (before.change.mean(), after.change.mean()) == (near(0), near(-MEAN_DROP))
    assert (after.p_adjusted < 0.01).all()
    assert results.transition_n_events.item() == 2 * clinic.N_SUBJECTS


def test_maps_find_the_one_link_that_changes_and_it_survives_mixing(results):
    tables = all_tables(results)
    (link,) = tables["links"].query("p_adjusted <= 0.05").itertuples()
    assert (link.source, link.target, link.mixing_verdict) == ("F3", "F4", "survives")
    assert (tables["links"].mixing_verdict == "survives").sum() == 1  # Not its opposite.
    assert link.difference == near(np.log(1 + 0.8**2))
    flows = tables["by_channel"].query("measure == 'net_flow' and p_adjusted <= 0.05")
    assert dict(zip(flows.channel, np.sign(flows.difference), strict=True)) == {"F3": 1, "F4": -1}


def test_a_subject_who_is_missing_from_the_design_is_named_and_left_out(tmp_path):
    settings = clinic.write_clinic(tmp_path) | {"measures": ["integration"], "controls": []}
    people = pd.read_csv(tmp_path / "people.csv")
    people.query("subject != 's03'").to_csv(tmp_path / "people.csv", index=False)
    found = dc.analyze(tmp_path / "{subject}_{session}.npy", **settings, compare={"by": "group"})
    assert any("s03" in text for text in found.concern_text.values)
    assert (found.n_subjects.item(), set(found.term_n_subjects.values.flat)) == (12, {11})


def test_a_state_without_a_dose_is_named_and_not_every_subject(tmp_path):
    noise, states = np.random.default_rng(0).standard_normal, ("awake", "deep", "recovery")
    data = {(who, state): noise((2, 1000)) for who in "abc" for state in states}
    rows = [f"{who},{state},{dose}" for who in "abc" for dose, state in enumerate(states[:2])]
    (tmp_path / "doses.csv").write_text("\n".join(["subject,state,dose", *rows]))
    found = dc.analyze(
        data,
        sfreq=100,
        measures=["cn"],
        design={"table": tmp_path / "doses.csv"},
        compare={"trends": ["dose"], "contrasts": []},
        significance={"bootstrap": 0, "surrogates": 0},
    )
    (text,) = found.concern_text.values[found.concern_title.str.contains("no value of dose")]
    assert text.startswith("Nobody has one in recovery")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"compare": {"by": "age"}, "design": {}}, "Give `design.table`"),
        ({"compare": {"trends": ["age"]}}, "numbers that change within a subject"),
        ({"compare": {"transitions": [["awake", "unconcious"]]}}, "Did you mean 'unconscious'"),
        ({"windows": {"pool": True, "time_course": False}}, "time_course = true"),
    ],
)
def test_designs_that_cannot_be_tested_are_refused(tmp_path, changes, message):
    with pytest.raises(RecipeError, match=message):
        clinic.analyse_clinic(tmp_path, **changes)


def test_a_missing_covariate_costs_only_the_tests_that_adjust_for_it(tmp_path):
    settings = clinic.write_clinic(tmp_path) | {"measures": ["integration"], "controls": []}
    people = pd.read_csv(tmp_path / "people.csv")
    people = people.assign(age=people.age.where(people.subject != "s03"))
    # Neither of these columns tells the rows apart, though their cells could name sessions.
    people.assign(sex="v1", notes="").to_csv(tmp_path / "people.csv", index=False)
    compare = {"by": "group", "covariates": ["age"], "trends": ["dose"]}
    found = dc.analyze(tmp_path / "{subject}_{session}.npy", **settings, compare=compare)
    assert found.n_subjects.item() == 12
    assert found.term_n_subjects.values.ravel().tolist() == [11] * 3 + [12]


def test_a_dose_that_changes_by_session_is_not_confounded_with_the_state(tmp_path):
    rows, rng = ["subject,session,dose"], np.random.default_rng(0)
    for subject in "abcdef":
        rows += [f"{subject},low,0", f"{subject},high,10"]
        for session, state, r in (("low", "W", 0.8), ("low", "N3", 0.2), ("high", "N3", 0.2)):
            data = np.linalg.cholesky([[1, r], [r, 1]]) @ rng.standard_normal((2, 2000))
            np.save(tmp_path / f"{subject}_{session}_{state}.npy", data)
    (tmp_path / "doses.csv").write_text("\n".join(rows))
    found = dc.analyze(
        tmp_path / "{subject}_{session}_{state}.npy",
        sfreq=100,
        measures=["integration"],
        design={"table": tmp_path / "doses.csv"},
        compare={"trends": ["dose"]},
        significance=NO_RESAMPLING,
    )
    assert abs(10 * found.term_estimate.item()) < 0.01  # The states differ by 0.49.
    assert "Recordings left out of W against N3" in found.concern_title.values


def test_a_column_with_too_many_levels_for_groups_serves_as_a_covariate(tmp_path):
    settings = clinic.write_clinic(tmp_path) | {"measures": ["integration"], "controls": []}
    people = pd.read_csv(tmp_path / "people.csv")
    people.assign(motion=np.arange(24) ** 2 % 23 + people.dose).to_csv(tmp_path / "people.csv")
    with pytest.raises(RecipeError, match="may suit `covariates`"):
        dc.analyze(tmp_path / "{subject}_v1.npy", **settings | NO_SERIES, compare={"by": "motion"})
    compare = {"covariates": ["motion"]}
    found = dc.analyze(tmp_path / "{subject}_v1.npy", **settings | NO_SERIES, compare=compare)
    assert found.difference_ci_low.item() < MEAN_DROP < found.difference_ci_high.item()
    assert "Not everything is adjusted for covariates" in found.concern_title.values


def test_groups_with_long_numbers_for_names_stay_apart(tmp_path):
    rng, dates = np.random.default_rng(0), ["20240101", "20240102"]
    rows = (f"s{who},{dates[who % 2]}" for who in range(6))
    (tmp_path / "people.csv").write_text("\n".join(["subject,batch", *rows]))
    found = dc.analyze(
        {(f"s{who}", "W"): rng.standard_normal((2, 1000)) for who in range(6)},
        sfreq=100,
        measures=["integration"],
        design={"table": tmp_path / "people.csv"},
        compare={"by": "batch"},
        significance=NO_RESAMPLING,
    )
    assert effects(found)[["group_a", "group_b"]].values.tolist() == [dates]


@pytest.mark.parametrize("compare", [{"by": "group"}, {"contrasts": [clinic.STATES]}])
def test_a_study_with_no_wanted_state_is_told_so_whatever_it_compares(tmp_path, compare):
    with pytest.raises(InputError, match="no time in a wanted state"):
        clinic.analyse_clinic(tmp_path, compare=compare, states={"margin": 100})
