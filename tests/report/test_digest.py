"""The first screen and the terminal's summary stay short, and own up to what they leave out."""

import json
import re

import numpy as np
import pytest
from rich.cells import cell_len

import dyncomplex as dc
from dyncomplex.report.designs import design_answers
from dyncomplex.report.digest import digest, tell_effects
from dyncomplex.report.results_view import Run
from dyncomplex.report.terminal import summary_lines
from dyncomplex.results.selection import up_to_date
from helpers import ROOT, changed

SURVIVES = "Evidence of changed coupling (survives the spectrum and mixing controls):"


def claims(results):
    return [claim.text for block in digest(Run(results)) for claim in block.claims]


def printed(results):
    """As one line, after checking that it fits with the blank line and the path around it."""
    lines = [line.words for line in summary_lines(Run(results))]
    assert len(lines) + 2 <= 30
    assert max(map(cell_len, lines)) <= 80
    assert len(claims(results)) <= 9
    return " ".join(" ".join(lines).split())


def troubled(results, count, words):
    """With so many serious concerns, cautions and lost recordings."""
    recipe = json.loads(results.attrs["recipe"]) | {"title": words[:80]}
    concerns = {f"concern_{part}": [words] * 2 * count for part in ("title", "text", "remedy")}
    concerns["concern_severity"] = ["serious"] * count + ["caution"] * count
    lost = {"lost_recording": [words] * count, "lost_reason": [words] * count}
    return (
        results.drop_dims(["concern", "lost"])
        .assign({name: ("concern", values) for name, values in concerns.items()})
        .assign({name: ("lost", values) for name, values in lost.items()})
        .assign_attrs(recipe=json.dumps(recipe))
    )


def test_what_survives_comes_first_and_what_does_not_names_its_cause(designed):
    results = changed(designed, p_adjusted=0.01, control_verdict="survives")
    results.control_verdict.loc[{"measure": "integration", "control": "spectrum"}] = "removed"
    assert claims(changed(results))[:2] == [
        f"{SURVIVES} causal density, higher in awake.",
        "Cannot be told from a change of power spectrum: integration, higher in awake.",
    ]


@pytest.mark.parametrize("verdict", ["removed", "unresolved", "untestable"])
def test_it_is_said_outright_when_nothing_survives(designed, verdict):
    results = changed(designed, control_verdict="survives", control_reason="It cannot.")
    results.control_verdict.loc[{"control": "mixing"}] = verdict
    results = changed(results)
    assert claims(results)[0] == "No difference is shown to be changed coupling."
    assert SURVIVES not in printed(results)


def test_missing_controls_are_not_passed_off_as_failed_ones(designed):
    assert claims(changed(designed.drop_dims("control")))[0].startswith("No controls were run")
    partly = changed(designed.sel(control=["pooled", "spectrum"]))
    assert claims(partly)[0].startswith("Changed coupling was not tested")


def test_counted_contrasts_do_not_fail_controls_that_were_never_run(designed):
    text = printed(changed(designed.drop_dims("control").isel(contrast=[0] * 12)))
    assert "No controls were run" in text and "surviv" not in text


def test_measures_that_take_no_mixing_control_do_not_test_coupling(designed):
    alone = changed(dc.select(designed, measures="integration"), p_adjusted=0.01)
    assert claims(alone)[0].endswith("not tested: none of these measures takes both controls.")
    assert claims(alone.isel(channel=[0]))[0].endswith("not tested: there is only one channel.")


def test_coupling_in_fmri_may_be_haemodynamic(designed):
    results = changed(designed, control_verdict="survives")
    assert "haemodynamic" not in claims(results)[0]
    choices = json.loads(results.attrs["choices"]) | {"kind": "fmri"}
    as_fmri = changed(results.assign_attrs(choices=json.dumps(choices)))
    assert "so can a change in haemodynamics: integration" in claims(as_fmri)[1]
    assert SURVIVES not in printed(as_fmri)
    assert "4 regions" in printed(as_fmri)


def test_no_direction_is_given_to_a_phi_whose_sign_hangs_on_a_choice(study):
    steady = changed(
        up_to_date(study.sel(measure=["phi_ar"])), p_adjusted=0.01, variant_difference=1
    )
    assert re.search("Phi-AR, (higher|lower) in W", printed(steady))
    steady.variant_difference[..., -1] = -1
    assert "Phi-AR, whose direction depends on the normaliser" in printed(steady)


def test_the_terminal_marks_the_numbers_of_a_proxy_outside_its_range(study):
    text = printed(changed(dc.select(study, measures=["cn", "cn_proxy1"]), flags="proxies_invalid"))
    assert "cn_proxy1†" in text and "† Outside its range" in text and "cn†" not in text


def test_a_small_run_names_every_measure_and_prints_its_numbers(study):
    text = printed(study)
    for words in ("neural complexity", "causal density", "alpha band", "Phi-AR", "corrected p"):
        assert words in text
    assert "the estimates" not in text


def test_an_unsettled_difference_is_named_before_the_inconclusive_ones(study):
    two = up_to_date(study.sel(measure=["cn", "cn_proxy1", "cd", "phi_ar"])).isel(contrast=[0, 0])
    two = changed(two, p_adjusted=[0.01, np.nan, 0.5, 0.01], control_verdict="removed")
    two.control_verdict.loc[{"measure": "cn"}] = "unresolved"
    assert sum("neural complexity" in each for each in claims(changed(two))) == 2


def test_untested_contrasts_are_told_once_and_give_their_values(analyse):
    results = analyse({("a", "awake"): 0.9, ("a", "low"): 0.5, ("a", "high"): 0}, controls=[])
    assert len(claims(results)) == 1
    assert "in one subject with so few bouts" in claims(results)[0]
    assert "Each of 3 contrasts is only descriptive. awake against low, " in printed(results)
    assert printed(results).count("What to do") == 1
    assert f"{results.value.sel(state='awake', measure='cd').item():.3g}" in printed(results)


def test_a_run_of_trends_alone_prints_their_slopes(designed):
    text = printed(designed.isel(contrast=[], term=[3]))
    assert "Trend on dose slope 95% interval corrected p integration -" in text


def test_a_few_effects_are_told_singly_and_many_by_kind(designed):
    few = claims(designed.isel(term=[0, 3]))
    assert "Trend on dose. Significantly falling: integration and causal density." in few
    assert "control against patient, in awake. Significantly lower for control: integration." in few
    many = printed(designed)
    assert "Trends: significant in 2 of 2 tests, for integration and causal density." in many
    assert "not controlled for power spectrum" in many
    too_few = printed(changed(designed, term_least_p=1, term_p_adjusted=1))
    assert "Trends: these data cannot tell." in too_few


@pytest.fixture(scope="module")
def doses(analyse):
    couplings = {"awake": 0.9, "low": 0.6, "middle": 0.3, "high": 0}
    cells = {(f"s{who}", state): each for who in range(8) for state, each in couplings.items()}
    contrasts = [["awake", "high"], ["awake", "middle"], ["awake", "low"]]
    order = {"include": list(couplings)}
    results = analyse(cells, compare={"contrasts": contrasts}, states=order)
    return changed(results, p_adjusted=0.01, control_verdict="survives")


def test_many_contrasts_name_each_measure_once_with_the_states_in_their_order(doses):
    results = changed(doses, p_adjusted=[[0.5, 0.01], [0.5, 0.01], [0.5, 0.01]])
    results.control_verdict.loc[{"contrast": 2, "control": "mixing"}] = "removed"
    results = changed(results)
    assert "3 contrasts: significant in 3 of 6 tests (8 subjects)" in printed(results)
    assert claims(results) == [
        f"{SURVIVES} causal density, higher in awake than in middle and high.",
        "Cannot be told from volume conduction: causal density, higher in awake than in low.",
        "Inconclusive, which does not show that the states are alike: neural complexity, in "
        "every contrast.",
    ]


def test_a_lone_inconclusive_contrast_is_named(doses):
    results = changed(doses, p_adjusted=[[0.01, 0.01], [0.5, 0.01], [0.01, 0.01]])
    assert claims(results)[-1].endswith("alike: neural complexity, for awake against middle.")


@pytest.mark.parametrize(
    ("at", "changes", "way"),
    [
        ([-2, -1], [1, 1], "rising"),
        ([-2, -1], [-1, -1], "falling"),
        ([-2, -1], [1, -1], "rising and falling"),
        ([0, -1], [1, -1], "falling"),
    ],
)
def test_a_transition_has_the_direction_of_its_significant_clusters(designed, at, changes, way):
    results = changed(designed, transition_p_adjusted=1, transition_change=-9 * changes[-1])
    results.transition_p_adjusted[0, at, 0] = 0.01
    results.transition_change[0, at, 0] = changes
    run = Run(changed(results))
    (fullest,) = next(tell_effects(run, design_answers(run)))
    assert fullest.claims[-1].text.endswith(f"Significantly {way}: integration.")


def test_a_cluster_before_the_change_of_state_is_no_finding_after_it(designed):
    results = changed(designed, transition_p_adjusted=1)
    results.transition_p_adjusted[0, 0, 0] = 0.01
    answer = design_answers(Run(changed(results)))[-1]
    assert not answer.found and answer.table.rows[0][2:] == ["", "1.0"]
    assert "before the change for integration, but the test is inconclusive" in answer.sentences[0]


def test_a_contrast_that_cannot_tell_is_not_counted_as_inconclusive(doses):
    results = changed(doses, least_p=[0, 0, 1], p_adjusted=1)
    assert "significant in none of 4 tests" in printed(results)
    assert claims(results)[0].endswith("in 2 contrasts.")
    assert claims(results)[1] == "These data cannot tell: awake against low."


@pytest.mark.parametrize("n_contrasts", [2, 3, 12])
def test_what_is_too_long_to_name_is_counted(study, n_contrasts):
    results = changed(study.isel(contrast=[0] * n_contrasts), p_adjusted=0.01)
    results = results.assign(measure_label=("measure", ["long " * 400] * study.sizes["measure"]))
    facts = [each | {"label": "long " * 400} for each in json.loads(results.attrs["measures"])]
    results = changed(results.assign_attrs(measures=json.dumps(facts)), control_verdict="survives")
    counts = [each for each in claims(results) if each.startswith("Tests:")]
    assert sum(map(int, re.findall(r"\d+", counts[0]))) == n_contrasts * study.sizes["measure"]
    assert f"{n_contrasts} contrasts: significant in" in printed(results)
    assert "if the signal-to-noise ratio changes" in printed(results)


@pytest.mark.parametrize("words", ["brief", "a long name " * 30, "睡眠" * 60], ids=len)
@pytest.mark.parametrize("count", [1, 8])
def test_the_largest_runs_fit_and_still_give_their_troubles(designed, count, words):
    repeats = {dim: np.arange(designed.sizes[dim]).repeat(count) for dim in ("contrast", "term")}
    results = troubled(designed.isel(repeats), count, words)
    results = changed(results, term_variable=words)
    results = results.assign(measure_label=("measure", [words, words]))
    text = printed(results)
    assert f"{count} serious concern" in text or f"{'; '.join([words] * count)}. {words}" in text
    assert f"Lost {count} recording" in text or text.count("Lost") == count
    assert f"{count} caution" in text
    assert text.endswith("figures and methods.")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_earlier_formats_have_a_summary(version):
    results = dc.load_results(ROOT / "tests" / "results" / "formats" / f"version{version}.nc")
    assert " against " in printed(results)
