import pickle
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.io import savemat

from dyncomplex.errors import InputError, MissingExtraError, RecipeError

NAMES = ("Fz", "Cz", "Pz")
DATA = np.random.default_rng(0).normal(size=(3, 200))
LABELLED = xr.DataArray(DATA.T, {"time": np.arange(200) / 100, "channel": list(NAMES)}, name="eeg")


def save_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        # MATLAB stores arrays column by column.
        for name, value in {"y": DATA.T, "Fs": [[100.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def cell(*items):
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array


WRITERS = {
    "a.npy": lambda path: np.save(path, DATA),
    "transposed.npy": lambda path: np.save(path, DATA.T.astype(">f8")),
    "a.npz": lambda path: np.savez(path, data=DATA, sf=100, ch_names=NAMES, other=cell({})),
    "a.mat": lambda path: savemat(path, {"y": DATA.T, "Fs": 100, "labels": cell(*NAMES)}),
    "struct.mat": lambda path: savemat(path, {"EEG": {"data": DATA, "srate": 100}}),
    "v73.mat": save_mat73,
    "a.nc": lambda path: LABELLED.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: LABELLED.to_dataset("channel").to_netcdf(path, engine="scipy"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_one_array_saved_in_every_way(load, tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = load(name, sfreq=100 if name.endswith("npy") else None)
    is_named = name in ("a.npz", "a.mat", "a.nc", "classic.nc")
    assert recording.channels == (NAMES if is_named else ("ch1", "ch2", "ch3"))
    assert (recording.sfreq, recording.kind) == (100, "eeg")
    assert_array_equal(recording.read(7, 200), DATA[:, 7:])


def test_a_missing_extra_is_named(load, tmp_path, monkeypatch):
    save_mat73(tmp_path / "a.mat")
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(MissingExtraError, match=r"a\.mat.*dyncomplex\[mat\]"):
        load("a.mat")


def test_fieldtrip_trials_of_unequal_length(load, tmp_path):
    trials = cell(DATA[:, :80], DATA[:, 80:])
    savemat(tmp_path / "a.mat", {"data": {"trial": trials, "fsample": 100, "label": cell(*NAMES)}})
    recording = load("a.mat")
    assert (recording.channels, [s.stop for s in recording.segments]) == (NAMES, [80, 200])
    assert_array_equal(recording.read(0, 200), DATA)


def test_variable_and_orientation_are_asked_for(load, tmp_path):
    savemat(
        tmp_path / "a.mat",
        {"raw": DATA, "cut": DATA.reshape(3, 4, 50).transpose(0, 2, 1), "fs": 100},
    )
    with pytest.raises(InputError, match=r"Set `variable` to one of 'raw', 'cut'"):
        load("a.mat")
    with pytest.raises(InputError, match="Set `orientation`"):
        load("a.mat", variable="cut")
    recording = load("a.mat", variable="cut", orientation="channels, times, trials")
    assert len(recording.segments) == 4
    assert_array_equal(recording.read(20, 170), DATA[:, 20:170])


def test_a_netcdf_vector_is_one_channel_if_it_is_named_or_alone(load, tmp_path):
    series = LABELLED.to_dataset("channel")
    series.assign(sfreq=100).to_netcdf(tmp_path / "all.nc", engine="scipy")
    series[["Pz"]].to_netcdf(tmp_path / "one.nc", engine="scipy")
    assert_array_equal(load("all.nc").read(0, 200), DATA)
    assert_array_equal(load("all.nc", variable="Cz").read(0, 200), DATA[[1]])
    assert_array_equal(load("one.nc").read(0, 200), DATA[[2]])


def test_the_long_axis_of_fmri_need_not_be_time(load, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((1000, 120)))
    with pytest.raises(InputError, match="Set `orientation`"):
        load("a.npy", tr=2)
    assert load("a.npy", tr=2, orientation="regions x volumes").n_samples == 120


def test_a_repetition_time_in_milliseconds_is_asked_for(load, tmp_path):
    savemat(tmp_path / "a.mat", {"series": DATA, "TR": 2000})
    with pytest.raises(InputError, match="`tr` in seconds"):
        load("a.mat")
    assert load("a.mat", tr=2).sfreq == 0.5


class Tell:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(load, tmp_path):
    witness = tmp_path / "unpickled"
    np.save(tmp_path / "a.npy", cell(Tell(witness)))
    np.savez(tmp_path / "a.npz", data=cell(Tell(witness)))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Tell(witness)))
    for name, message in [("a.npy", "pickled"), ("a.npz", "pickled"), ("b.npy", "not an NPY")]:
        with pytest.raises(InputError, match=message):
            load(name, sfreq=100)
    assert not witness.exists()


def test_limits(load, tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", data=np.zeros((10_001, 20)))
    with pytest.raises(InputError, match="10,001 channels, and the limit is 10,000"):
        load("a.npz", sfreq=100, orientation="channels x times")
    monkeypatch.setattr("dyncomplex.io.formats.array_files.MAX_LOADED_BYTES", 2**20)
    with pytest.raises(InputError, match=r"1\.5 MiB, and the limit is 1\.0 MiB"):
        load("a.npz", sfreq=100)


def test_data_arrays_are_read_by_their_labels(wrap):
    recording = wrap(LABELLED.drop_isel(time=range(50, 60)))
    assert (recording.channels, recording.sfreq) == (NAMES, 100)
    assert [(s.stop, round(s.onset, 9)) for s in recording.segments] == [(50, 0), (190, 0.6)]
    trials = xr.DataArray(DATA.reshape(3, 4, 50), dims=("roi", "epoch", "time"), attrs={"tr": 2})
    assert wrap(trials).kind == "fmri"
    assert_array_equal(wrap(trials).read(0, 200), DATA)


def test_options_may_be_lists_of_numpy_numbers(wrap):
    assert wrap(DATA, tr=2, channel_names=list(np.array([3, 7, 12]))).channels == ("3", "7", "12")


@pytest.mark.parametrize("form", [np.ma.asarray, list])
def test_masked_values_are_missing(wrap, form):
    read = wrap(form(np.ma.masked_less(DATA, 0)), sfreq=100).read(0, 200)
    assert_array_equal(read, np.where(DATA < 0, np.nan, DATA))


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (DATA, {}, InputError, "Set `sfreq`"),
        (DATA.T, {"sfreq": 100}, InputError, "200 channels of 3 samples"),
        (DATA[0, 0], {"sfreq": 100}, InputError, r"shape is \(\)"),
        (DATA + 1j, {"sfreq": 100}, InputError, "real numbers"),
        ([[1, 2], [3]], {"sfreq": 100}, InputError, "differ in length"),
        (LABELLED, {"sfreq": 250}, InputError, "100 Hz"),
        (DATA, {"sfreq": 100, "channel_names": ["a"]}, InputError, "has 3 channels"),
        (DATA, {"sfrq": 100}, RecipeError, "Did you mean 'sfreq'"),
        (DATA, {"sfreq": -1}, RecipeError, "`sfreq`"),
        (DATA, {"state": "W", "labels": ["W"]}, RecipeError, "keep one"),
    ],
)
def test_refusals(wrap, data, options, error, message):
    with pytest.raises(error, match=message):
        wrap(data, **options)
