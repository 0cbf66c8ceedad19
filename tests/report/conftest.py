"""Small simulated runs, made once and shared by the report's tests."""

import numpy as np
import pytest
import xarray as xr

import dyncomplex as dc

CHANNELS = ["F3", "F4", "O1", "O2"]
QUICK = {"sfreq": 100, "preprocess": {"highpass": False}, "windows": {"length": 3}}


def simulate(coupling, seed, n_channels=4, n_samples=600):
    """The first channel drives the second, and nothing else is linked."""
    data = np.random.default_rng(seed).standard_normal((n_channels, n_samples))
    data[1, 1:] += coupling * data[0, :-1]
    return data


def analyse(cells, n_channels=4, n_samples=600, **settings):
    """``cells`` holds the coupling of each (subject, state)."""
    data = {
        cell: simulate(coupling, seed, n_channels, n_samples)
        for seed, (cell, coupling) in enumerate(cells.items())
    }
    off = {"significance": {"bootstrap": 0, "surrogates": 0}, "measures": ["cn", "cd"]}
    return dc.analyze(data, **(QUICK | off | settings))


@pytest.fixture(scope="session", name="analyse")
def analyse_fixture():
    return analyse


@pytest.fixture(scope="session")
def study():
    """Seven subjects, one with a hostile name, coupled in W and not in N3; every figure applies."""
    subjects = ["<script>", *(f"s{count}" for count in range(6))]
    results = analyse(
        {(who, state): 0.9 * (state == "W") for who in subjects for state in ("W", "N3")},
        title="<script>Simulated</script> & `noise`",
        channel_names=CHANNELS,
        var={"max_order": 3},
        measures={"include": ["cn", "cn_proxy1", "cd", "phi_ar"], "bands": ["alpha"], "lags": [2]},
        significance={"bootstrap": 8, "surrogates": 19},
        compare={"contrasts": [["W", "N3"]]},
    )
    # Made-up validation results, so that the tests know what the page must show.
    made_up = {"truth": 0.5, "estimate": 0.75, "corrected": 0.55, "rmse": 0.125}
    made_up |= {"coverage": 0.85, "coverage_error": 0.06}
    like = results.value.isel(subject=0, drop=True)
    trust = {f"trust_{name}": xr.full_like(like, value) for name, value in made_up.items()}
    return results.assign(trust).assign_attrs(trust_runs=40)


@pytest.fixture(scope="session")
def study_folder(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    dc.report.write_report(study, folder)
    return folder


@pytest.fixture(scope="session")
def designed(clinic_run):
    """With sessions, groups, trends and a transition."""
    return clinic_run[1]
