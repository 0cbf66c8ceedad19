import csv
import json
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import dyncomplex as dc
from dyncomplex.errors import InputError
from dyncomplex.report import write_report
from dyncomplex.results.netcdf import FORMAT_VERSION
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, ROOT

STORED = sorted((ROOT / "tests" / "results" / "formats").glob("*.nc"))
NAMES = ["=SUM(A1)", "@cmd", "../../escape", 'Zoë, "the" 1st']


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out, rng = tmp_path_factory.mktemp("parent") / "out", np.random.default_rng(0)
    data = {
        (name, state): rng.standard_normal((3, 1000)) for name in NAMES for state in ("-a", "N2/N3")
    }
    return out, dc.analyze(data, sfreq=100, out=out, significance=LITTLE_RESAMPLING)


def test_the_file_holds_the_whole_dataset(run):
    out, results = run
    xr.testing.assert_identical(dc.load_results(out), results)
    assert dc.load_results(out / "results.nc").cn.attrs["units"] == "nats"


def test_users_names_stay_text_and_make_no_paths(run):
    out, _ = run
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    with (out / "states.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["subject"] for row in rows} == {"'=SUM(A1)", "'@cmd", *NAMES[2:]}
    assert {row["state"] for row in rows} == {"'-a", "N2/N3"}
    assert min(float(row["ci_low"]) for row in rows) < 0  # Negative numbers stay numbers.


def test_every_format_has_a_file():
    assert {f"version{n}" for n in range(1, FORMAT_VERSION + 1)} <= {p.stem for p in STORED}


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_released_format_opens_whole(path, tmp_path):
    results, stored = dc.load_results(path), xr.load_dataset(path, engine="h5netcdf")
    assert stored.attrs["format_version"] == int(path.stem[7])
    for name, variable in stored.variables.items():
        if name in ("control_n_subjects", "term_n_subjects"):  # These gain the measures.
            assert "measure" in results[name].dims
            assert results.variables[name].broadcast_equals(variable)
        else:
            xr.testing.assert_equal(results[name], stored[name])
    findings, contrasts = dc.table(results, "findings"), dc.table(results, "comparisons")
    n_questions = sum(stored.sizes.get(dim, 0) for dim in ("contrast", "term", "transition"))
    assert len(findings) == n_questions * stored.sizes["measure"]
    assert_array_equal(findings.p_adjusted[: len(contrasts)], stored.p_adjusted.values.ravel())
    is_inconclusive = findings.conclusion.isin(["inconclusive", "untested"])
    assert (is_inconclusive >= ~(findings.p_adjusted <= 0.05)).all()
    write_report(results, tmp_path)
    assert "N3" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_second_release_s_file_is_not_coupling_without_a_noise_control():
    findings = dc.table(dc.load_results(STORED[0].with_name("version2_designs.nc")), "findings")
    conclusions = findings.set_index(["kind", "measure"]).conclusion.sort_index()
    assert conclusions["contrast"].to_dict() == {"cd": "unsettled", "cn": "unsettled"}
    assert findings.mixing_verdict[findings.measure == "cd"].iloc[0] == "survives"
    assert set(conclusions["interaction"]) == {"inconclusive"}
    assert set(conclusions["trend"]) == {"unsettled"}
    transitions = findings.query("kind == 'transition'").conclusion
    assert transitions.tolist() == ["inconclusive", "unsettled", "unsettled", "unsettled"]


@pytest.mark.parametrize("path", STORED[:2], ids=lambda path: path.stem)
def test_a_few_variables_that_a_user_saved_from_an_earlier_format_still_open(path, tmp_path):
    stored = xr.load_dataset(path, engine="h5netcdf")
    stored[["value"]].drop_encoding().to_netcdf(tmp_path / "mine.nc", engine="h5netcdf")
    xr.testing.assert_equal(dc.load_results(tmp_path / "mine.nc").value, stored.value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("reference", "choices", "fault"),
    [
        ("laplacian", {}, "The Laplacian"),
        (None, {"kind": "fmri", "lowpass": 0.08}, "The low-pass"),
        ("average", {"lowpass": 30}, None),
        (None, {"kind": "fmri"}, None),
    ],
)
def test_an_earlier_laplacian_or_fmri_low_pass_opens_with_a_warning(
    path, reference, choices, fault, tmp_path
):
    with h5py.File(shutil.copy(path, tmp_path / "results.nc"), "r+") as file:
        recipe = json.loads(file.attrs["recipe"])
        recipe["channels"]["reference"] = reference
        file.attrs["recipe"] = json.dumps(recipe)
        file.attrs["choices"] = json.dumps(json.loads(file.attrs["choices"]) | choices)
        version, value = file.attrs["format_version"], file["value"][:]
    if not fault or version >= 3:
        assert "earlier release" not in dc.summary(dc.load_results(tmp_path))
        return
    with pytest.warns(UserWarning, match=f"{fault}.*Run the study again"):
        results = dc.load_results(tmp_path)
    assert_array_equal(results.value, value)
    assert "An earlier release computed these results wrongly" in dc.summary(results)


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "results.nc"
    with pytest.raises(InputError, match="does not exist"):
        dc.load_results(tmp_path)
    for attributes, message in (({}, "no format version"), ({"format_version": 99}, "Upgrade")):
        xr.Dataset(attrs=attributes).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(InputError, match=message):
            dc.load_results(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        dc.load_results(path)


def test_a_later_run_removes_our_stale_files_and_keeps_the_users(tmp_path):
    rng = np.random.default_rng(1)
    data = {(s, state): rng.standard_normal((2, 1000)) for s in "xy" for state in "abc"}
    settings = {"sfreq": 100, "out": tmp_path, "significance": NO_RESAMPLING}
    dc.analyze(data, measures=["cd"], **settings)
    ours, theirs = (
        [tmp_path / "omnibus.csv", tmp_path / "figures" / "granger.svg"],
        tmp_path / "figures" / "mine.svg",
    )
    assert all(path.exists() for path in ours)
    theirs.touch()
    dc.analyze(data["x", "a"], measures=["cn"], **settings)
    assert theirs.exists() and not any(path.exists() for path in ours)
