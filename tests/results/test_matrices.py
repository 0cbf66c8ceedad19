"""Large matrices of pairs are held and stored once, and still read as they always did."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dyncomplex as dc
from dyncomplex.results.netcdf import to_netcdf
from helpers import NO_RESAMPLING, UNFILTERED

N = 40
NAMES = [f"r{(7 * at) % N}" for at in range(N)]  # Not in the order in which they are analysed.
KEYS = {"tr": 2, "preprocess": UNFILTERED, "significance": NO_RESAMPLING, "controls": []}
RNG = np.random.default_rng(0)
COHORT = {key: RNG.standard_normal((N, 60)) for key in [("p", "a"), ("p", "b"), ("q", "a")]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("matrices")
    return dc.analyze(COHORT, measures=["synergy"], channel_names=NAMES, out=out, **KEYS), out


def test_every_atom_is_there_in_memory_and_from_the_file(run):
    results, out = run
    atoms = dc.information_decomposition(COHORT["p", "b"]).atoms
    for own in (results, dc.load_results(out), pickle.loads(pickle.dumps(results))):
        for name, expected in atoms.items():
            matrices = own[f"atom_{name}_by_pair"]
            assert_allclose(matrices.sel(subject="p", state="b"), expected, 1e-6, 1e-12)
            assert matrices.sel(subject="q", state="b").isnull().all()
    xr.testing.assert_identical(dc.load_results(out), results)
    with pytest.raises(ValueError, match=r"read-only|is a view"):
        dc.load_results(out).synergy_by_pair[0, 0] = 0  # An atom shares its memory.


def test_the_file_holds_no_matrix_twice_and_only_single_precision(run):
    with xr.open_dataset(run[1] / "results.nc", engine="h5netcdf") as stored:
        matrices = [stored[name].values for name in stored if name.endswith("_by_pair")]
        assert "synergy_by_pair" in stored
    assert len(matrices) == 10
    assert {matrix.dtype for matrix in matrices} == {np.dtype("float32")}
    for first, second in itertools.combinations(matrices, 2):
        assert not any(np.array_equal(first, x, equal_nan=True) for x in (second, second.mT))


def test_they_can_be_indexed_and_changed_as_arrays_are(run):
    matrices = run[0].copy(deep=True).atom_ytr_by_pair
    whole = run[0].copy(deep=True).atom_ytr_by_pair.values
    for key in [(0, 1, 2, 3), ([1, 0], 0), np.s_[::-1, :, [5, 2], 1:9:2], np.s_[..., :0]]:
        assert_array_equal(matrices[key], whole[key])
    matrices[0, 0] = 7
    assert (matrices[0, 0] == 7).all()
    assert_array_equal(run[0].atom_ytr_by_pair, whole)


def test_a_copy_that_no_longer_equals_its_original_is_stored(run, tmp_path):
    cut = run[0].isel(source=[0, 1], target=[2, 3])
    (tmp_path / "results.nc").write_bytes(to_netcdf(cut))
    assert_array_equal(dc.load_results(tmp_path).atom_ytr_by_pair, cut.atom_ytr_by_pair)


def test_the_windows_that_cover_a_scan_share_one_sum():
    cohort = {"short": COHORT["p", "a"][:, :30], "long": COHORT["p", "b"]}
    results = dc.analyze(cohort, measures=["correlation"], windows={"length": "all"}, **KEYS)
    halves = [np.corrcoef(half) for half in np.hsplit(cohort["long"], 2)]
    assert_allclose(results.correlation_by_pair.sel(state="long")[0], np.mean(halves, 0), atol=1e-6)


def test_very_many_regions_by_network_keep_only_the_measures_matrices():
    table = pd.DataFrame({"network": np.arange(301) % 2})
    data, by = RNG.standard_normal((301, 400)), {"table": table, "by": "network"}
    results = dc.analyze(data, measures=["synergy"], channels=by, **KEYS)
    assert {x for x in results if x.endswith("_by_pair")} == {
        "synergy_by_pair",
        "redundancy_by_pair",
    }
    assert any("other information atoms do not" in note for note in results.note.values)
