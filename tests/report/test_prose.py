"""The sentences claim what the results show, and the methods say what ran."""

import json
import re
import tomllib

import mne
import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.report import wording
from dyncomplex.report.contrasts import answer_for
from dyncomplex.report.controls import controls_table
from dyncomplex.report.designs import design_answers
from dyncomplex.report.methods import methods_text
from dyncomplex.report.page import recipe_as_toml
from dyncomplex.report.questions import list_questions
from dyncomplex.report.references import REFERENCES, cited_in
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import data_table, left_out_tables
from dyncomplex.report.terminal import summary_lines
from dyncomplex.report.wording import name_measures
from helpers import NO_RESAMPLING, changed


def answer(results, **changes):
    run = Run(changed(results, **changes))
    return answer_for(run, run.contrasts[0])


def everything(found):
    return " ".join([*found.sentences, *(each.sentence for each in found.findings)])


def methods(results, choices=(), **tables):
    recipe = json.loads(results.attrs["recipe"])
    for name, keys in tables.items():
        recipe[name] |= keys
    choices = json.loads(results.attrs["choices"]) | dict(choices)
    edited = results.assign_attrs(recipe=json.dumps(recipe), choices=json.dumps(choices))
    return " ".join(methods_text(Run(edited)))


def test_the_planted_effect_is_stated_in_its_direction(study):
    found = answer(study)
    assert re.match("Significantly higher in W than in N3: .*causal density", found.sentences[0])
    (density,) = (each for each in found.findings if each.name == "cd")
    assert density.sentence == "Higher in W on average (7 of 7 subjects). Significant."
    assert answer(study, difference=-1).sentences[0].startswith("Significantly lower in W than")


def test_only_the_corrected_p_makes_a_result_significant(study):
    text = everything(answer(study, p=0.001, p_adjusted=0.0501, link_p_adjusted=np.nan))
    assert "ignificant" not in text
    assert "does not show that the states are alike" in text
    assert all(each.significant for each in answer(study, p_adjusted=0.05).findings)


def test_too_few_subjects_are_said_to_be(study):
    text = everything(answer(study, least_p=0.125, p_adjusted=0.125))
    assert "too few subjects" in text and "cannot fall below 0.12" in text
    assert "ignificant" not in text and "Inconclusive" not in text


def test_an_untested_difference_claims_nothing(study):
    text = everything(answer(study, p_adjusted=np.nan, least_p=1))
    assert "only describe these data" in text
    assert "ignificant" not in text and "Inconclusive" not in text


def test_measures_that_tie_for_the_best_separation_are_all_named(study):
    areas = [{"cd": 1, "phi_ar": 0.999}.get(name, 0.9) for name in study.measure.values]
    text = everything(answer(study, p_adjusted=0.01, auc=areas))
    assert "is by causal density and Phi-AR, each with an AUC of 1.00" in text


def test_bands_are_named_together_whatever_they_are_called(analyse):
    bands = {"include": ["cd"], "bands": {"slow_1": [1, 4], "fast": [20, 30]}}
    results = analyse({("only", "W"): 0.5}, 2, 300, measures=bands)
    run = Run(results.assign(measure_label=("measure", ["a", "b", "c"])))
    assert name_measures(run, [1, 2]) == "causal density (slow_1 and fast bands)"
    assert name_measures(run, [0, 2]) == "causal density (overall and in the fast band)"


def test_methods_follow_what_ran(study):
    text = methods(study)
    for fact in (
        "4 channels (F3, F4, O1, O2) in 14 recordings from 7 subjects",
        "not filtered",
        "28 windows of 300 samples (3 s)",
        "order 1, chosen once for all windows by the Hannan-Quinn",
        "alpha (8 to 12 Hz)",
        "8 replicates",
        "19 surrogates",
        "flips the signs of subjects' differences (every rearrangement)",
        "40 simulations",
    ):
        assert fact in text
    for absent in ("Bonferroni", "Links were tested", "resampled", "mixed model", "sampled, not"):
        assert absent not in text


SIZE = {"choices": {"normalise": "size", "pooled_normalise": "size"}}


@pytest.mark.parametrize(
    ("change", "said", "unsaid"),
    [
        ({"choices": {"highpass": 1, "notch": [50]}}, "high-pass at 1 Hz; notch at 50", "not filt"),
        ({"choices": {"sfreq": 50}}, "resampled to 50 Hz", "analysed at"),
        ({"choices": {"ridge": 0.1}}, "ridge regression (penalty 0.1)", "least squares"),
        ({"choices": {"detrend": "constant", "difference": 1}}, "differenced", "detrended"),
        (SIZE, "channels in the smaller part", "entropies at"),
        ({"var": {"order": 1}}, "order 1, fitted", "HQC"),
        ({"channels": {"reference": ["M1", "M2"]}}, "re-referenced to M1 and M2", "their average"),
        ({"significance": {"bootstrap": 0}}, "not corrected for bias", "bootstrap"),
        ({"significance": {"null": "mixing"}}, "Belouchrani", "each channel's phases"),
        ({"measures": {"partition": [["F3"], ["F4"]]}}, "(F3 | F4)", "minimum information"),
    ],
)
def test_methods_change_with_the_settings(study, change, said, unsaid):
    text = methods(study, **change)
    assert said in text and unsaid not in text


def test_every_citation_has_a_reference(study):
    text = methods(study, {"highpass": 1}, significance={"null": "mixing"})
    citations = set(re.findall(r"(?<=[(;]) ?([^();]+, \d{4})(?=[);])", text))
    assert len(citations) > 10 and citations <= set(REFERENCES)
    assert len(cited_in(text)) == len(citations)
    assert all(each.citation in REFERENCES and each.meaning for each in BUILT_IN.values())


def test_the_printed_recipe_reads_back(study):
    recipe = json.loads(study.attrs["recipe"])
    recipe["recordings"] = [{"path": 'C:\\a "b"\n/睡眠.edf'}, {"intervals": [[0, 1.5, "W"]]}]
    recipe["states"]["map"] = {"Sleep stage 4": "N3", "a.b": ""}
    assert tomllib.loads(recipe_as_toml(recipe)) == recipe


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (wording.number(-0.000123456), "\N{MINUS SIGN}0.000123"),
        (wording.number(9.996), "10.0"),
        (wording.number(1234.5678), "1235"),
        (wording.number(1.5e-9), "1.50e\N{MINUS SIGN}09"),
        (wording.interval(-0.0000855, 0.00598), "\N{MINUS SIGN}0.00009 to 0.00598"),
        (wording.p_value(0.0504, 0.05), "0.0504"),
        (wording.p_value(1e-9, 0.05), "< 0.0001"),
        (wording.percent(0.001), "under 1%"),
        (wording.listed("abcde", 2), "a, b and 3 more"),
    ],
)
def test_wording(found, expected):
    assert found == expected


def test_the_methods_claim_no_test_that_could_not_be_made(designed):
    untested = designed.assign(
        finding_p_adjusted=designed.finding_p_adjusted * np.nan, term_p=designed.term_p * np.nan
    )
    for words in ("Each was tested and corrected", "was tested between subjects"):
        assert words in " ".join(methods_text(Run(designed)))
        assert words not in " ".join(methods_text(Run(untested)))


def test_the_methods_name_only_the_controls_that_were_estimated(analyse):
    cells = {(who, state): 0.5 for who in "abc" for state in ("W", "N3")}
    text = methods(analyse(cells, measures=["cn"], artefacts={"action": "ignore"}))
    assert "the same power spectrum" in text
    assert "held artefacts" not in text and "reversed in time" not in text


def test_the_methods_say_what_is_matched_for_the_designs_that_the_run_has(study, designed):
    for words in ("then the groups", "a subject's levels", "binned by", "before against after"):
        assert words in methods(designed) and words not in methods(study)
    assert "for a paired contrast, each subject's two states." in methods(study)


def test_each_share_names_what_it_is_a_share_of(designed):
    run = Run(designed)
    (trend,) = (question for question in list_questions(run) if question.title == "Trend on dose")
    rows = [row for row in controls_table(run, trend).rows if row[0] == "Causal density"]
    assert {row[1]: row[3] for row in rows} == {
        "In pooled models": "the slope",
        "With power spectra matched": "the pooled slope",
        "Beyond volume conduction": "the pooled slope",
        "With sensor noise matched": "the slope beyond volume conduction",
    }
    stored = designed.sel(measure="cd", question=trend.index)
    excess, matched = stored.finding_control_estimate.sel(control=["mixing", "noise"]).values
    assert rows[-1][4] == f"{matched / excess:.0%}"


def test_every_question_stores_its_controls_as_a_contrast_does(designed):
    first, contrast = designed.isel(question=0), designed.isel(contrast=0)
    assert first.finding_reason.equals(contrast.control_reason)
    low = contrast.control_ci_low / contrast.control_whole
    assert first.finding_share_low.sel(measure="cd").equals(low.sel(measure="cd"))
    is_untestable = designed.finding_verdict == "untestable"
    assert ((designed.finding_reason != "") == is_untestable).all()
    is_inside = (designed.finding_share_low <= designed.finding_share) & (
        designed.finding_share <= designed.finding_share_high
    )
    assert (is_inside | is_untestable).all()


def test_no_correction_is_claimed_where_none_was_made(analyse):
    cells = {(who, state): 0.5 for who in "abc" for state in ("W", "N3")}
    pooled = methods(analyse(cells, windows={"length": 3, "pool": True}, controls=[]))
    assert "These values were not corrected for bias" in pooled and "replication" not in pooled
    resampled = {"bootstrap": 8, "surrogates": 0}
    assert "1.5 times the bias" not in methods(
        analyse(cells, measures=["lz"], significance=resampled)
    )
    assert "1.5 times the bias" in methods(analyse(cells, measures=["cn"], significance=resampled))


@pytest.mark.parametrize(
    ("sfreq", "said", "unsaid"),
    [(10, "too low for artefacts", "screened for artefacts"), (20, "pop", "muscle")],
)
def test_no_screening_is_claimed_that_the_rate_forbids(analyse, sfreq, said, unsaid):
    text = methods(analyse({("a", "W"): 0.5}, sfreq=sfreq, windows={"length": 10}))
    assert said in text and unsaid not in text


def test_resampling_of_only_some_recordings_is_told():
    noise = np.random.default_rng(0).standard_normal((2, 2000))
    raws = {
        name: mne.io.RawArray(noise, mne.create_info(2, rate, "eeg"), verbose=False)
        for name, rate in (("W", 200), ("N3", 100))
    }
    results = dc.analyze(raws, measures=["cn"], significance=NO_RESAMPLING, controls=[])
    assert "resampled to 100 Hz" in methods(results)


def test_windows_that_pooling_passes_over_are_not_counted_as_used():
    data = np.random.default_rng(0).standard_normal((4, 12000))
    data[:, [1500, 4500, 7500]] += 80
    results = dc.analyze(
        data, sfreq=100, measures=["cd"], windows={"pool": True}, significance=NO_RESAMPLING
    )
    run = Run(results)
    assert "we left out 3 windows and used 9" in methods(results)
    assert "9 windows" in summary_lines(run)[0].words
    assert data_table(run).rows[0][4:6] == ("9", "3")
    assert left_out_tables(run)["Windows left out"].rows[0][0] == "3 windows"
    (lost,) = results.concern_text.values[results.concern_title == "Data lost by state"]
    assert "through artefacts" in lost


def test_separate_clusters_with_one_p_are_not_joined(designed):
    results = designed.copy(deep=True)
    results.transition_p_adjusted[:] = 1
    results.transition_p_adjusted[:, [-4, -3, -1]] = 0.01
    run = Run(changed(results))
    step, reach = run.window_seconds, run["transition_time"][-1] + run.window_seconds / 2
    expected = f"{reach - 4 * step:g} to {reach - 2 * step:g}, {reach - step:g} to {reach:g}"
    rows = design_answers(run)[-1].table.rows
    assert ", ".join(row[2] for row in rows if row[0] == rows[0][0]) == expected


def test_too_few_permutations_are_not_blamed_on_the_subjects(analyse):
    cells = {(f"s{who}", state): 0.5 for who in range(20) for state in ("W", "N3")}
    results = analyse(
        cells,
        measures=["cn"],
        controls=[],
        compare={"permutations": 199},
        significance=NO_RESAMPLING | {"alpha": 0.001},
    )
    assert "too few permutations" in answer(results).obstacle
    assert results.concern_title[0] == "Too few permutations for W against N3"
    assert "`compare.permutations`" in results.concern_remedy.values[0]


@pytest.mark.parametrize(("every", "is_raised"), [(15, True), (100, False)])
def test_a_state_that_is_censored_into_short_pieces_is_a_concern(every, is_raised):
    noise = np.random.default_rng(0).standard_normal((2, 2, 300))
    noise[1, :, every::every] = 0
    data = {"still": noise[0], "moving": noise[1]}
    results = dc.analyze(data, tr=2.0, measures=["lz"], significance=NO_RESAMPLING, controls=[])
    assert ("Censoring differs between states" in results.concern_title) == is_raised
    assert "spliced" in methods(results)


def test_a_group_that_is_censored_into_short_pieces_is_a_concern(tmp_path):
    noise = np.random.default_rng(0).standard_normal((4, 2, 300))
    noise[2:, :, 15::15] = 0
    (tmp_path / "people.csv").write_text("subject,group\na,well\nb,well\nc,ill\nd,ill\n")
    results = dc.analyze(
        {(subject, "rest"): each for subject, each in zip("abcd", noise, strict=True)},
        tr=2.0,
        measures=["lz"],
        significance=NO_RESAMPLING,
        design={"table": tmp_path / "people.csv"},
        compare={"by": "group"},
    )
    assert results.concern_text.str.contains("well in rest 281, ill in rest 14").any()
