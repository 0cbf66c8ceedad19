"""Whatever is called adjusted for covariates is so, against least squares by statsmodels."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import dyncomplex as dc
from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.contrast import compare_all_states
from dyncomplex.inference.questions.groups import GroupByState
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import Layer, Row
from helpers import NO_RESAMPLING

N = 30


def study(subjects, states, values, **columns):
    rows = [Row(f"{who:02}", state) for who, state in zip(subjects, states, strict=True)]
    by_key = {
        name: dict(zip(map(key_of, rows), x.tolist(), strict=True)) for name, x in columns.items()
    }
    return Layer.of(rows, np.reshape(values, (-1, 1))), Design(by_key, ("motion",))


def confounded(is_paired, effect=0.0, gap=3.0):
    """A table of three states in which motion rises by ``gap``, and a measure that follows it."""
    rng, step = np.random.default_rng(0), np.repeat(range(3), N)
    motion = gap * step + rng.standard_normal(3 * N)
    value = 5 + motion + effect * step + 0.1 * rng.standard_normal(3 * N)
    subject = np.arange(3 * N) % (N if is_paired else 3 * N)
    columns = {"subject": subject, "state": np.repeat(list("abc"), N), "measure": "x"}
    return pd.DataFrame(columns | {"value": value, "motion": motion})


@pytest.mark.parametrize("through", ["change", "level"])
@pytest.mark.parametrize("effect", [0, 1])
def test_group_by_state_is_freed_of_a_covariate_s_change_and_level(through, effect):
    rng, is_patient = np.random.default_rng(0), np.arange(N) % 2
    change, level = rng.standard_normal((2, N)) + 2 * is_patient
    difference = effect * is_patient + (change if through == "change" else level)
    difference += 0.05 * rng.standard_normal(N)
    layer, design = study(
        [*range(N)] * 2,
        "a" * N + "b" * N,
        np.r_[3 + difference, np.full(N, 3)],
        motion=np.r_[level + change / 2, level - change / 2],
        group=np.array(["control", "patient"])[np.tile(is_patient, 2)],
    )
    question = GroupByState(("a", "b"), "group", ("patient", "control"))
    result = question.test(layer, design, Settings()).result
    peer = sm.OLS(difference, np.c_[is_patient, np.ones(N), change, level]).fit()
    assert result.difference.item() == pytest.approx(peer.params[0])
    assert result.difference.item() == pytest.approx(effect, abs=0.1)
    assert result.effect_size.item() == pytest.approx(peer.params[0] / peer.scale**0.5)


@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize("effect", [0, 1])
def test_the_omnibus_test_is_that_of_the_adjusted_pairs(is_paired, effect):
    table = confounded(is_paired, effect)
    layer, design = study(table.subject, table.state, table.value, motion=table.motion)
    (p, _), test = compare_all_states(layer, design, Settings())
    pairs = dc.compare(table, combinations("abc", 2), covariates=["motion"])
    assert (test, p.item()) == ("pairs", pytest.approx(min(3 * pairs.p.min(), 1)))
    assert (p.item() < 0.05) == bool(effect)


def test_a_covariate_that_no_subject_changes_leaves_the_omnibus_test_within_subjects():
    table = confounded(is_paired=True)
    layer, design = study(table.subject, table.state, table.value, motion=1.0 * table.subject)
    (p, _), test = compare_all_states(layer, design, Settings(permutations=99))
    assert (test, p.item()) == ("permutation", 1 / 100)


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_auc_loses_a_confound_and_gains_an_effect_that_a_covariate_hid(is_paired):
    def areas(table, covariates):
        return dc.compare(table, [("a", "b")], covariates=covariates)[["auc", "auc_between"]].values

    assert (areas(confounded(is_paired), []) > 0.9).all()
    assert (areas(confounded(is_paired), ["motion"]) < 0.65).all()
    hidden = confounded(is_paired, effect=0.5, gap=0)
    assert (areas(hidden, []) < 0.8).all()
    assert (areas(hidden, ["motion"]) > 0.95).all()


def test_the_adjusted_auc_is_that_of_the_residuals():
    table = confounded(is_paired=False, effect=1, gap=1).query("state != 'c'")
    residuals = sm.OLS(table.value, sm.add_constant(table.motion)).fit().resid
    expected = stats.mannwhitneyu(residuals[N:], residuals[:N]).statistic / N**2
    assert dc.compare(table, covariates=["motion"]).auc.item() == pytest.approx(expected)


def test_a_run_adjusts_the_auc_of_windows_and_says_what_it_does_not_adjust(tmp_path):
    table, rng = confounded(is_paired=True).query("subject < 8"), np.random.default_rng(0)
    table = table.assign(motion=table.motion + 3, dose=table.state.map("abc".index))
    data = {}
    for row in table.itertuples():
        r = np.sqrt(1 - np.exp(-2 * row.motion / 5))  # Integration is then motion / 5.
        mixing = np.linalg.cholesky([[1, r], [r, 1]])
        data[str(row.subject), row.state] = mixing @ rng.standard_normal((2, 4000))
    table[["subject", "state", "motion", "dose"]].to_csv(tmp_path / "motion.csv", index=False)
    results = dc.analyze(
        data,
        sfreq=100,
        measures=["integration"],
        design={"table": tmp_path / "motion.csv"},
        compare={"covariates": ["motion"], "trends": ["dose"]},
        significance=NO_RESAMPLING,
        controls=[],
    )
    assert (results.auc < 0.7).all()
    assert dc.table(results, "omnibus").test.item() == "pairs"
    assert any(text.startswith("The trends and the") for text in results.concern_text.values)
