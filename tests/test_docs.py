import importlib
import re
import shutil
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import dyncomplex as dc
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.stats.groups import paired_test, unpaired_test
from helpers import NO_RESAMPLING, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md"))]
GUIDE = [page for page in PAGES if page.parent.name == "guide"]


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=name_of)


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name in ("recipes", "sample_data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def script(monkeypatch):
    """Import one of the scripts in docs, which import their neighbours."""
    monkeypatch.syspath_prepend(ROOT / "docs")
    return importlib.import_module


@pytest.fixture(scope="module")
def demo():
    return dc.analyze(ROOT / "recipes" / "demo.toml", significance={"surrogates": 0})


@pages_with("python")
def test_python_examples_run(page, study):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pages_with("toml")
def test_recipe_examples_are_valid(page):
    for block in blocks(page, "toml"):
        assert parse_recipe(tomllib.loads(block), page.name)


@pytest.mark.parametrize("page", [page for page in GUIDE if blocks(page, "sh")], ids=name_of)
@pytest.mark.statistical
def test_the_guides_commands_give_what_it_quotes(page, script, tmp_path):
    printed, out = script("follow_guide").follow(page.stem, tmp_path)
    assert "Channels read" in printed
    text = page.read_text("utf-8")
    for quoted in blocks(page, "text"):
        assert " ".join(quoted.split()) in " ".join(printed.split())
    for table in blocks(page, "csv"):
        assert any(path.read_text().startswith(table) for path in tmp_path.rglob("*.csv"))
    if out is None:
        return
    for file in re.findall(rf"`{out.name}/([\w/]+\.(?:csv|svg|html))`", text):
        assert (out / file).exists()
    tables = (out / f"{name}.csv" for name in ("findings", "by_network", "tracking"))
    findings = pd.concat(pd.read_csv(table) for table in tables if table.exists())
    columns = findings.filter(regex="^(estimate|pk|ci_low|ci_high|p_adjusted)$").to_numpy().ravel()
    known = np.append(columns, 100 * findings.spectrum_share)
    sentence = " ".join(re.findall(r"^> (.*)", text, re.M)).replace("95% CI", "")
    numbers = re.findall(r"\d+\.\d+|\d+(?=%)", sentence)
    assert len(numbers) >= 4
    for number in numbers:
        last_digit = 10.0 ** -len(number.partition(".")[2])
        assert np.nanmin(np.abs(known - float(number))) < 0.6 * last_digit, number


@pytest.mark.parametrize(
    "name", ["papers", "planning", "readme", "reference", "studies", "trials", "validation"]
)
def test_the_generated_pages_are_current(name, script):
    for path, text in script(f"write_{name}").pages().items():
        assert path.read_text(encoding="utf-8") == text, "run make docs"


def test_blocks_are_filled_in_place_and_must_exist(script, tmp_path):
    page, fill = tmp_path / "page.md", script("blocks").fill
    page.write_text("A <!-- n -->1<!-- /n -->, <!-- m -->2<!-- /m -->\n<!-- t -->\n<!-- /t -->\n")
    fill(page, {"n": r"\1", "t": script("blocks").table(["a"], [["|R|"]])})
    assert page.read_text() == (
        "A <!-- n -->\\1<!-- /n -->, <!-- m -->2<!-- /m -->\n"
        "<!-- t -->\n\n| a |\n|---|\n| \\|R\\| |\n\n<!-- /t -->\n"
    )
    with pytest.raises(KeyError, match="has no <!-- absent -->"):
        fill(page, {"absent": ""})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_block_is_empty_or_hides_its_line_as_html(page, script):
    assert all(script("blocks").read(page).values())
    assert not re.findall(r"^(?: *|- )<!-- .*? -->.+", page.read_text(encoding="utf-8"), re.M)


def test_every_formula_of_a_measure_is_typeset(script):
    writer = script("write_reference")
    plain = " ".join(each.definition for each in BUILT_IN.values())
    assert not [formula for formula in writer.FORMULAS if formula not in plain]
    code = re.findall(r"`(.*?)`", " ".join(map(writer.definition, BUILT_IN.values())))
    assert not [each for each in code if not each.isidentifier()]


def test_the_readme_gives_the_answer_that_the_demo_gives_now(demo, script):
    kept = script("write_studies").measured("contrasts", "demo")
    now, advice = dc.table(demo, "comparisons"), "run studies/summarise.py, then make docs"
    for column in ("difference", "p_adjusted"):
        assert now[column].tolist() == pytest.approx(kept[column].tolist(), rel=0.01), advice
    for control in ("spectrum", "mixing", "noise"):
        verdicts = demo.control_verdict.sel(control=control).values.ravel()
        assert verdicts.tolist() == kept[f"{control}_verdict"].tolist(), advice


def test_the_conclusions_on_sleep_follow_from_its_figures(script):
    writer = script("write_studies")
    plain, laplacian, markers, bands = (
        writer.measured("contrasts", f"sleep_eeg{name}").set_index(writer.CONTRAST).sort_index()
        for name in ("", "_laplacian", "_markers", "_bands")
    )
    deep, markers = plain.loc["W", "N3"], markers.loc["W", "N3"]
    assert deep.effect_size.cn < -3
    assert deep.effect_size[["cd", "bcd"]].abs().max() < 0.2
    assert 0.3 < deep.spectrum_share.cn < 0.5
    significant = np.minimum(plain.p_adjusted, laplacian.p_adjusted) <= 0.05
    assert (plain.difference * laplacian.difference > 0)[significant].all()
    lowered = writer.by_state("sleep_eeg_laplacian") / writer.by_state("sleep_eeg")
    assert lowered.loc["cn"].between(0.35, 0.45).all()
    cn = laplacian.xs("cn", level="measure")
    assert cn.spectrum_verdict[cn.p_adjusted <= 0.05].to_dict() == {("W", "N3"): "unresolved"}
    beyond_mixing = [table.mixing_verdict["W", "N2", "bcd"] for table in (plain, laplacian)]
    assert beyond_mixing == ["survives", "unresolved"]
    for table in (plain, laplacian):
        assert table.mixing_verdict["W", "N3", "phi_ar"] == "removed"
        assert table.mixing_verdict["N2", "N3", "cd"] == "removed"
        interacting = table.index[
            table.conclusion.str.startswith("Survives the controls", na=False)
        ]
        assert interacting.tolist() == [("N2", "N3", "irreversibility")]
    assert ((plain.p_adjusted <= 0.05) & (laplacian.p_adjusted > 0.05)).any()
    slow = writer.measured("contrasts", "sleep_eeg_below_30hz")
    assert slow.conclusion.item().startswith("Survives the controls")
    notched = writer.measured("contrasts", "sleep_eeg_notched")
    assert notched.conclusion.item() == "Evidence of changed coupling"
    assert (bands.p_adjusted > 0.05).all()
    assert (markers.spectrum_verdict[["lz", "synergy"]] == "removed").all()
    sizes = markers.effect_size.abs()
    assert sizes[["lz", "spectral_exponent"]].min() > sizes[["cn", "cd", "phi_ar"]].max()
    tilde = writer.measured("variants", "sleep_eeg").query("state_a == 'W' and state_b == 'N3'")
    assert tilde.variant_difference.min() < 0 < tilde.variant_difference.max()


def test_the_conclusions_on_the_other_studies_follow_from_their_figures(script):
    measured, by_state = script("write_studies").measured, script("write_studies").by_state
    rising = measured("trends", "anaesthesia_bis").set_index("measure").n_positive
    assert rising[["lz", "permutation_entropy", "spectral_exponent"]].tolist() == [8, 8, 0]
    adhd = measured("groups", "adhd_eeg").query("p_adjusted <= 0.05").squeeze()
    assert (adhd.measure, adhd.conclusion) == ("irreversibility", "noise")
    assert adhd.spectrum_verdict == adhd.mixing_verdict == "survives"
    assert adhd.estimate > 0 > adhd.noise_share
    explaining = measured("quality", "adhd_eeg").query("explains == 'irreversibility'")
    assert explaining.quality.tolist() == ["muscle", "mains"]
    fmri = measured("contrasts", "propofol_fmri")
    assert (fmri.p_adjusted > 0.05).all()
    assert (measured("networks", "propofol_fmri").p_adjusted > 0.05).all()
    assert (measured("contrasts", "mouse_fmri").p_adjusted > 0.05).all()
    mice = measured("networks", "mouse_fmri").query("p_adjusted <= 0.05")
    assert mice[["measure", "source", "target", "conclusion"]].to_numpy().tolist() == [
        ["correlation", f"{part} cortex", "posterior cortex", "unsettled"]
        for part in ("frontal", "posterior")
    ] + [["redundancy", "frontal cortex", "posterior cortex", "mixing"]]
    assert (mice.estimate < 0).all()
    delays = (
        script("write_studies")._read("haemodynamics").pivot(index="measure", columns="deconvolve")
    )
    left = delays.xs(True, axis=1, level=1).estimate / delays.xs(False, axis=1, level=1).estimate
    assert left[["cd", "bcd", "irreversibility"]].between(0.7, 0.8).all()
    assert (left[["correlation", "cn"]] > 1).all()
    assert by_state("propofol_eeg").loc["cn", ["awake", "low", "high"]].is_monotonic_increasing
    phi, width = (by_state("propofol_eeg", each).loc["phi_ar"] for each in ("value", "half_width"))
    assert width.high > 2 * (phi.awake - phi.high)
    assert measured("contrasts", "eyes_eeg").set_index("measure").n_positive.bcd == 0


def test_the_conclusions_on_variations_and_decoding_follow_from_their_figures(script):
    measured = script("write_studies").measured
    sleep = measured("variations", "sleep_eeg").groupby(["state_a", "state_b", "measure"])
    found = [own for _, own in sleep if own.p_adjusted.iloc[0] <= 0.05]
    assert all(np.sign(own.effect_size).nunique() == 1 for own in found)
    assert np.mean([own.conclusion.nunique() > 1 for own in found]) > 0.5
    own = sleep.get_group(("N2", "N3", "irreversibility"))
    assert (own.conclusion == "interference").equals(own["var.order"] == "hqc")
    adhd = measured("variations", "adhd_eeg").query("p_adjusted <= 0.05")
    assert adhd[["channels.reference", "preprocess.resample"]].values.tolist() == 2 * [
        ["false", "auto"]
    ]
    gains = measured("decoding", "adhd_eeg").set_index("measure")
    assert gains.gain.drop("all").idxmax() == "cn" and (gains.p_adjusted > 0.05).all()


def test_the_advice_on_censoring_follows_from_its_figures(script):
    found = script("write_trials").measured("censoring")
    large = found[found["shift"].abs() > 1]
    assert set(large.measure) == {"spectral_exponent", "spectral_entropy"}
    assert set(zip(large.signal, large.piece, strict=True)) == {("band-passed", 15)}
    assert found.query("piece == 60")["shift"].abs().max() < 0.5


def test_noise_on_real_sleep_passes_the_other_controls_but_is_never_coupling(script):
    found = script("write_trials").measured("noise").set_index("measure")
    assert "survives" not in set(found.noise_verdict)
    others = found.loc["irreversibility", ["spectrum_verdict", "mixing_verdict"]]
    assert (others == "survives").all(axis=None)


def test_the_planning_tables_hold_for_the_tests_that_runs_use(script):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((12, 2000))
    assert paired_test(values[:7, :1], 0, rng).least_p == 2 / 2**7
    assert unpaired_test(values[:4, :1], values[4:8, :1], 0, rng).least_p == 2 / 70
    for n_tests in (1, 4, 12):
        shifted = values + script("write_planning").detectable(12, n_tests)
        p = paired_test(shifted, 0, rng, intervals=False).p
        assert np.mean(p * n_tests <= 0.05) == pytest.approx(0.8, abs=0.05)


def test_a_run_cuts_the_windows_that_the_manual_draws():
    (drawing,) = blocks(ROOT / "docs" / "reference" / "architecture.md", "text")
    rows = {line.split()[0]: line[12:62] for line in drawing.splitlines()}

    def seconds(row, pattern):
        return [(2.5 * each.start(), 2.5 * each.end()) for each in re.finditer(pattern, rows[row])]

    data = np.random.default_rng(0).standard_normal((3, 12_500))
    (flat, _), (bad,) = seconds("stretches", " +"), seconds("segments", " +")
    data[0, int(100 * flat[0]) : int(100 * flat[1])] = 0
    raw = mne.io.RawArray(data, mne.create_info(["C3", "Cz", "C4"], 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(bad[0], bad[1] - bad[0], "bad"))
    intervals = [[*seconds("bouts", f"{state[-1]}+")[0], state] for state in ("W", "N3")]
    results = dc.analyze(raw, intervals=intervals, measures=["cn"], significance=NO_RESAMPLING)
    assert sorted(results.onset_s.values) == [start for start, _ in seconds("windows", r"\[")]


@pytest.mark.parametrize("page", [PAGES[0], *GUIDE], ids=name_of)
def test_the_guide_avoids_the_words_of_the_code(page):
    words = r"\b(?:segment|stretch|piece|span|cell|leftover|salvaged|excess|replicate)(?:e?s)?\b"
    assert not re.findall(words, page.read_text("utf-8"), re.I)


def test_every_measure_and_public_name_is_documented():
    measures = read("methods/measures.md") + read("methods/markers.md")
    assert not [name for name in BUILT_IN if f"`{name}`" not in measures]
    page = read("reference/python.md")
    for module in (dc, dc.simulate, dc.networks, dc.report):
        assert not [name for name in module.__all__ if not re.search(rf"\b{name}\b", page)]
        assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


def test_the_citation_gives_this_version():
    assert f"\nversion: {dc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
