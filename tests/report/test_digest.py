"""The first screen and the terminal's summary can be read, and own up to what they leave out."""

import json
import re

import numpy as np
import pytest
from rich.cells import cell_len

import dyncomplex as dc
from dyncomplex.report.designs import design_answers
from dyncomplex.report.digest import digest, grid
from dyncomplex.report.results_view import Run
from dyncomplex.report.terminal import MOST_LINES, summary_lines
from dyncomplex.results.selection import up_to_date
from helpers import ROOT, changed

SURVIVES = "Evidence of changed coupling (survives the spectrum, mixing and noise controls)"
SHARED_NOISE = "Noise that sensors share remains possible"


def claims(results):
    return [claim.text for block in digest(Run(results)) for claim in block.claims]


def lines_of(results):
    lines = [line.words for line in summary_lines(Run(results))]
    assert max(map(cell_len, lines)) <= 80
    return lines


def printed(results):
    """As one line."""
    return " ".join(" ".join(lines_of(results)).split())


@pytest.fixture(scope="module")
def lone(designed):
    """With its contrast as the only question."""
    return changed(designed.isel(term=[], transition=[]))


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


def test_what_survives_comes_first_and_what_does_not_names_its_cause(lone):
    results = changed(lone, p_adjusted=0.01, control_verdict="survives")
    results.control_verdict.loc[{"measure": "integration", "control": "spectrum"}] = "removed"
    assert claims(changed(results)) == [
        f"{SURVIVES}: causal density, higher in awake.",
        "Cannot be told from a change of power spectrum: integration, higher in awake.",
    ]
    assert SHARED_NOISE in printed(changed(results))


@pytest.mark.parametrize("control", ["spectrum", "mixing", "noise"])
@pytest.mark.parametrize("verdict", ["removed", "unresolved", "untestable"])
def test_it_is_said_outright_when_nothing_survives(lone, verdict, control):
    results = changed(lone, control_verdict="survives", control_reason="It cannot.")
    results.control_verdict.loc[{"control": control}] = verdict
    text = printed(changed(results))
    assert "No finding is shown to be changed coupling." in text
    assert SURVIVES not in text and SHARED_NOISE not in text


def test_missing_controls_are_not_passed_off_as_failed_ones(lone, designed):
    for results in (lone, designed):
        text = printed(changed(results.drop_dims("control")))
        assert "No controls were run" in text and "surviv" not in text
    partly = changed(lone.sel(control=["pooled", "spectrum"]))
    assert "The mixing and noise controls were not run." in printed(partly)


def test_measures_that_take_no_mixing_control_do_not_test_coupling(designed):
    alone = dc.select(designed, measures="integration")
    assert "each of these measures lacks some control." in printed(alone)
    assert "not tested: there is only one channel." in printed(alone.isel(channel=[0]))


def test_coupling_in_fmri_may_be_haemodynamic(designed):
    results = changed(designed, control_verdict="survives")
    assert "haemodynamic" not in printed(results)
    choices = json.loads(results.attrs["choices"]) | {"kind": "fmri"}
    text = printed(changed(results.assign_attrs(choices=json.dumps(choices))))
    assert "cd + haemodynamics" in text and "so can a change in haemodynamics." in text
    assert SURVIVES not in text and "4 regions" in text


def test_no_direction_is_given_to_a_phi_whose_sign_hangs_on_a_choice(study):
    steady = changed(
        up_to_date(study.sel(measure=["phi_ar"])), p_adjusted=0.01, variant_difference=1
    )
    assert re.search("Phi-AR, (higher|lower) in W", printed(steady))
    steady.variant_difference[..., -1] = -1
    assert "Phi-AR, whose direction depends on the normaliser" in printed(steady)
    twice = printed(changed(steady.isel(contrast=[0, 0])))
    assert "Phi-AR ? " in twice and "? Significant, but the direction depends" in twice


def test_the_terminal_marks_the_numbers_of_a_proxy_outside_its_range(study):
    text = printed(changed(dc.select(study, measures=["cn", "cn_proxy1"]), flags="proxies_invalid"))
    assert "cn_proxy1†" in text and "† Outside its range" in text and "cn†" not in text


def test_a_small_run_names_every_measure_and_prints_its_numbers(study):
    text = printed(study)
    for words in ("neural complexity", "causal density", "alpha band", "Phi-AR", "corrected p"):
        assert words in text
    assert "the estimates" not in text and len(lines_of(study)) <= MOST_LINES


def test_untested_contrasts_are_told_once_and_give_their_values(analyse):
    results = analyse({("a", "awake"): 0.9, ("a", "low"): 0.5, ("a", "high"): 0}, controls=[])
    assert len(claims(results)) == 1
    assert "in one subject with so few bouts" in claims(results)[0]
    assert "Each of 3 contrasts is only descriptive. awake against low, " in printed(results)
    assert printed(results).count("What to do") == 1
    assert f"{results.value.sel(state='awake', measure='cd').item():.3g}" in printed(results)


def test_a_run_of_trends_alone_prints_their_slopes(designed):
    text = printed(changed(designed.isel(contrast=[], term=[3])))
    assert "Trend on dose slope 95% interval corrected p integration -" in text


def test_the_grid_holds_the_stored_conclusion_and_sign_of_every_finding(designed):
    answers, findings = grid(Run(designed)), dc.table(designed, "findings")
    cells = [cell for column in zip(*answers.rows.values(), strict=True) for cell in column]
    assert [cell.conclusion for cell in cells] == findings.conclusion.tolist()
    signs = np.sign(findings.estimate) * (findings.p_adjusted <= 0.05)
    assert [{"up": 1, "down": -1, "": 0}[cell.direction] for cell in cells] == signs.tolist()
    assert set(answers.key) == set(findings.conclusion)


def test_each_kind_of_question_says_what_its_direction_means(designed):
    text = printed(designed)
    for words in (
        "Q1 awake against unconscious (12 subjects): + means higher in awake.",
        "Q2 control against patient, in awake (12 subjects): + means higher for control.",
        "in the difference awake minus unconscious (12 subjects): + means higher for control.",
        "Q5 Trend on dose (12 subjects): + means rising with dose.",
        "Q7 From awake to unconscious (12 subjects): + means rising after the change.",
        "does not show that there is no effect",
    ):
        assert words in text
    assert text.isascii()


def test_questions_that_cannot_tell_are_named_below_the_grid(designed):
    results = changed(designed, term_least_p=1, term_p_adjusted=1)
    assert [question.kind for question in grid(Run(results)).questions] == [
        "contrast",
        "transition",
    ]
    assert "Trend on bis (12 subjects) - There are too few subjects to tell." in printed(results)


def test_many_questions_with_nothing_significant_get_no_column(designed):
    results = changed(designed, term_p_adjusted=1)
    assert len(grid(Run(results)).questions) == 2
    assert re.search(
        r"Nothing is significant in control .* Trend on bis \(12 subjects\)\. That does not show",
        printed(results),
    )


@pytest.fixture(scope="module")
def doses(analyse):
    couplings = {"awake": 0.9, "low": 0.6, "middle": 0.3, "high": 0}
    cells = {(f"s{who}", state): each for who in range(8) for state, each in couplings.items()}
    contrasts = [["awake", "high"], ["awake", "middle"], ["awake", "low"]]
    order = {"include": list(couplings)}
    results = analyse(cells, compare={"contrasts": contrasts}, states=order)
    return changed(results, p_adjusted=0.01, control_verdict="survives")


def test_three_contrasts_are_one_grid_with_a_key_to_what_it_shows(doses):
    results = changed(doses, p_adjusted=[[0.5, 0.01], [0.5, 0.01], [0.5, 0.01]])
    results.control_verdict.loc[{"contrast": 2, "control": "noise"}] = "removed"
    results.difference[1] *= -1
    results.control_whole[1] *= -1
    assert """
Q1  awake against high (8 subjects): + means higher in awake.
Q2  awake against middle (8 subjects): + means higher in awake.
Q3  awake against low (8 subjects): + means higher in awake.
                     Q1              Q2              Q3
Neural complexity    inconclusive    inconclusive    inconclusive
Causal density     + coupling      - coupling      + noise

+ and -       Significant; - means the opposite of +.
coupling      Evidence of changed coupling (survives the spectrum, mixing and
              noise controls).
noise         Cannot be told from a change in the ratio of signal to sensor
              noise.
inconclusive  Not significant, which does not show that the states are alike.
Noise that sensors share remains possible: no control tells it from coupling.
""" in "\n".join(lines_of(changed(results)))


def test_the_grid_says_on_whom_each_test_rests(doses):
    results = changed(doses, test=["bouts", "paired", "mixed"], n_pairs=6)
    results.difference_n_subjects[1, 0] = 7
    text = printed(changed(results))
    assert "high (bouts of one subject, which say nothing of other people)" in text
    assert "middle (7 to 8 subjects)" in text and "low (8 subjects, 6 with both)" in text


@pytest.mark.parametrize(
    ("at", "changes", "way"),
    [
        ([-2, -1], [1, 1], "up"),
        ([-2, -1], [-1, -1], "down"),
        ([-2, -1], [1, -1], "both"),
        ([0, -1], [1, -1], "down"),
    ],
)
def test_a_transition_has_the_direction_of_its_significant_clusters(designed, at, changes, way):
    results = changed(designed, transition_p_adjusted=1, transition_change=-9 * changes[-1])
    results.transition_p_adjusted[0, at, 0] = 0.01
    results.transition_change[0, at, 0] = changes
    answers = grid(Run(changed(results)))
    assert answers.rows[0][-1].direction == way
    assert ("both" in answers.direction_key) == (way == "both")


def test_a_cluster_before_the_change_of_state_is_no_finding_after_it(designed):
    results = changed(designed, transition_p_adjusted=1)
    results.transition_p_adjusted[0, 0, 0] = 0.01
    answer = design_answers(Run(changed(results)))[-1]
    assert not answer.controlled
    assert [(row[2], row[4]) for row in answer.table.rows[:2]] == [
        ("-36 to -33", "0.010"),
        ("", "1.0"),
    ]
    assert "before the change for integration, but the test is inconclusive" in answer.sentences[0]


def test_a_transition_s_table_has_every_cluster_that_its_sentence_speaks_of(designed):
    results = changed(designed, transition_p_adjusted=1)
    results.transition_p_adjusted[0, -5:, 0] = [0.01, 0.01, 0.01, 0.04, 0.3]
    results.transition_change[0, -5:, 0] = [1, 1, -1, -1, 1]
    answer = design_answers(Run(changed(results)))[-1]
    assert "significantly rising and falling: integration" in answer.sentences[0]
    assert [row[2:] for row in answer.table.rows[:-1]] == [
        ["21 to 27", "rising", "0.010"],
        ["27 to 30", "falling", "0.010"],
        ["30 to 33", "falling", "0.040"],
    ]


def test_a_contrast_that_cannot_tell_is_not_counted_as_inconclusive(doses):
    results = changed(doses, least_p=[0, 0, 1], p_adjusted=1)
    assert [len(row) for row in grid(Run(results)).rows.values()] == [2, 2]
    assert "awake against low (8 subjects) - There are too few subjects" in printed(results)


def test_the_terminal_counts_what_a_large_grid_leaves_out(analyse):
    bands = {f"a_band_with_a_long_name_from_{low}": [low, low + 1] for low in range(1, 30)}
    cells = {(who, state): 0.5 for who in "abcdefg" for state in ("W", "N3")}
    results = analyse(cells, 2, 300, measures={"include": ["cd"], "bands": bands}, controls=[])
    results = changed(results.isel(contrast=[0] * 14), p_adjusted=0.01)
    results.p_adjusted[:, :4] = 1
    results = changed(results)
    text = printed(results)
    assert "Nothing is significant for causal density (overall and in the a_band" in text
    assert "The report's grid has 2 more questions and 6 more measures." in text
    assert len(re.findall("[+-] unsettled", text)) == 12 * 20
    assert re.search(r"cd_a_band\w*\.\.\.\w*from_4 ", text)
    whole = grid(Run(results))
    assert (len(whole.questions), len(whole.rows)) == (14, 26)


@pytest.mark.parametrize("words", ["brief", "a long name " * 30, "睡眠" * 60], ids=len)
@pytest.mark.parametrize("count", [1, 8])
def test_the_largest_runs_keep_to_the_width_and_still_give_their_troubles(designed, count, words):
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


def test_a_survivor_of_an_earlier_version_is_said_to_lack_the_noise_control():
    text = printed(dc.load_results(ROOT / "tests" / "results" / "formats" / "version2_designs.nc"))
    assert "cd + unsettled" in text and SURVIVES not in text
    assert "The noise control was not run. These results have controls only for contrasts." in text
