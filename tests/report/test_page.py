"""Whole reports, of ordinary and of awkward runs."""

import html
import re

import numpy as np
import pytest
from defusedxml import ElementTree

import dyncomplex as dc
from dyncomplex.errors import OutputError
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import group_means_table
from helpers import changed

pytestmark = pytest.mark.filterwarnings("error")

RESAMPLING = {"bootstrap": 4, "surrogates": 3}
NAMES = ["<b>&amp;", "$x^$", "_under", "../up", "睡眠"]


def words(folder):
    page = (folder / "report.html").read_text("utf-8")
    text = re.sub("<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def written(results, folder):
    dc.report.write_report(results, folder)
    text = words(folder)
    assert not re.search(r"\b(nan|inf|None|np\.\w+)\b", text.replace("None of the", ""))
    return text


def figure_text(folder, name):
    texts = ElementTree.parse(folder / "figures" / f"{name}.svg").iterfind(".//{*}text")
    return {each.text.strip() for each in texts}


def test_the_page_reads_from_the_answer_to_the_methods(study_folder):
    text = words(study_folder)
    parts = [
        "1. The answer",
        "W against N3: significant for",
        "Significantly higher in W",
        "2. What could undermine it",
        "3. Results in detail",
        "It does not show that brain regions are coupled",
        "4. Diagnostics",
        "Causal density (nats) W 0.500 0.750 0.550 0.125 85% ± 6%",
        "5. Methods",
        'contrasts = [["W", "N3"]]',
    ]
    positions = [text.index(part) for part in parts]
    assert positions == sorted(positions)


def test_one_window_of_two_channels_from_a_file(tmp_path):
    np.save(tmp_path / "one.npy", np.random.default_rng(0).standard_normal((2, 25)))
    settings = {"windows": {"length": "whole"}, "preprocess": {"highpass": False}}
    settings |= {"significance": RESAMPLING, "measures": ["cn", "cd"], "sfreq": 100}
    results = dc.analyze(tmp_path / "one.npy", out=tmp_path / "run", **settings)
    text = written(dc.load_results(tmp_path / "run"), tmp_path / "again")
    assert "No states were compared" in text
    assert "[validate] enabled = true" in text
    assert "With only 3 surrogates" in text
    assert results.input_sha256.item() in text
    pages = [(tmp_path / each / "report.html").read_bytes() for each in ("run", "again")]
    assert pages[0] == pages[1]


def test_names_stay_text(analyse, tmp_path):
    cells = {(subject, state): 0.5 for subject in NAMES[:2] for state in NAMES}
    bands = {"include": ["cd"], "bands": {"_b": [1, 4]}}
    contrasts = {"contrasts": [NAMES[:2]]}
    results = analyse(cells, 5, channel_names=NAMES, measures=bands, compare=contrasts)
    text = written(results, tmp_path / "out")
    assert all(name in text for name in NAMES)
    for figure in ("states", "granger", "spectra", "time_course"):
        assert set(NAMES) <= figure_text(tmp_path / "out", figure)
    files = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")]
    files = [each for each in files if not each.startswith("out/.dyncomplex")]
    assert all(re.fullmatch(r"out/(report\.html|figures/[a-z_1]+\.svg)", each) for each in files)


def test_groups_of_subjects_under_the_mixing_null(analyse, tmp_path):
    results = analyse(
        {(f"s{count}", "ab"[count % 2]): 0.5 for count in range(4)},
        n_samples=300,
        measures=["cn"],
        channels={"groups": {"front": [1, 2], "back": [3, 4]}},
        significance=RESAMPLING | {"null": "mixing"},
    )
    text = written(results, tmp_path)
    assert "Unpaired permutation test; 4 subjects" in text
    assert "There are too few subjects" in text
    assert "read the 1 serious concern : Too few subjects for a against b." in text
    assert "No measure was tested against surrogates" in text
    assert "vector autoregressive" not in text


def test_bouts_a_state_with_no_windows_and_a_window_left_out(tmp_path):
    data = np.random.default_rng(0).standard_normal((3, 5500))
    data[0, 100:300] *= 20
    bouts = [[6 * count, 6 * count + 6, "ab"[count % 2]] for count in range(9)]
    results = dc.analyze(
        data,
        sfreq=100,
        intervals=[*bouts, [54, 55, "brief"]],
        preprocess={"highpass": False},
        windows={"length": 3},
        stationarity={"drop": True},
        measures=["cn"],
        significance={"bootstrap": 0, "surrogates": 0},
        compare={"contrasts": [["a", "b"], ["a", "brief"]]},
    )
    text = written(results, tmp_path)
    assert "rests on one subject" in text
    assert "no window of brief was measured" in text
    assert "1 window Not stationary" in text


def test_subjects_who_lack_states_among_many(analyse, tmp_path):
    cells = {(who, f"state{count}"): 0.1 * count for who in "wxyz" for count in range(8)}
    del cells["z", "state1"]
    contrasts = {"contrasts": [["state0", "state1"], ["state0", "state7"]]}
    text = written(analyse(cells, 2, 300, measures=["cd"], compare=contrasts), tmp_path)
    assert "Mixed test; 4 subjects, 3 with both states" in text
    assert "Only 6 of the states are drawn" in text
    assert "state7" in figure_text(tmp_path, "granger")


def test_a_folder_that_cannot_be_made_is_explained(analyse, tmp_path):
    (tmp_path / "taken").touch()
    results = analyse({("only", "W"): 0}, n_samples=300, measures=["c_x"])
    with pytest.raises(OutputError, match="taken"):
        dc.report.write_report(results, tmp_path / "taken")


def test_each_part_of_a_design_has_its_sentence_figure_and_method(designed, tmp_path):
    text = written(designed, tmp_path)
    for part in (
        "Integration, higher in awake. More than a change of power spectrum, but may still be",
        "In unconscious, significantly lower for control than for patient: integration",
        "The difference awake minus unconscious is significantly lower for control",
        "Significantly falling with dose, within subjects: integration and causal density.",
        "Integration, falling with dose. More than a change of power spectrum",
        "of the slope beyond volume conduction is left with sensor noise matched (",
        "Integration, falling after the change. More than a change of power spectrum",
        "Significantly rising with bis",
        "Against the earlier time in awake, significantly falling",
        "the mixing control leaves 1",
        "with an AUC of 1.00",
        "Question Index Lost on adjusting for it Ratio Corrected p awake against unconscious",
        "were compared in each state",
        "least-squares slope on dose and bis",
        "Maris E, Oostenveld R (2007)",
    ):
        assert part in text
    drawn = {path.stem for path in tmp_path.glob("figures/*.svg")}
    assert {"controls", "groups", "sessions", "trend_2", "transition_1", "separation"} <= drawn
    assert {"Trend on dose", "From awake to unconscious"} <= figure_text(tmp_path, "controls")
    assert text.count("Every control of") == designed.sizes["question"]


def test_shared_noise_is_named_beside_evidence_of_coupling_and_only_there(designed, tmp_path):
    caveat = "Noise that sensors share remains possible"
    assert caveat in written(changed(designed, control_verdict="survives"), tmp_path / "passed")
    failed = changed(designed, control_verdict="removed")
    assert caveat not in written(failed, tmp_path / "failed")


def test_each_group_has_its_own_size_mean_and_deviation(designed):
    table = group_means_table(Run(designed))
    values = designed.value.sel(state="awake", measure="integration").values[1::2]
    (row,) = (row for row in table.rows if row[:2] == ["patient", "awake"])
    mean, deviation = map(float, row[3].split("±"))
    assert (row[2], mean) == ("6", pytest.approx(values.mean(), rel=0.01))
    assert deviation == pytest.approx(values.std(ddof=1), rel=0.06)
