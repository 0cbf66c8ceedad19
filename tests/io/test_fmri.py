import json

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.recording import Segment
from dyncomplex.stages.preprocess.confounds import without_confounds
from dyncomplex.stages.preprocess.filters import Filters

RNG = np.random.default_rng(0)
CONFOUNDS = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["trans_x", "trans_y", "csf"])
DATA = RNG.normal(size=(4, 60)) + RNG.normal(size=(4, 3)) @ CONFOUNDS.to_numpy().T + 100


def residuals(data, confounds):
    design = np.column_stack([np.ones(len(confounds)), confounds])
    return data - (design @ np.linalg.solve(design.T @ design, design.T @ data.T)).T


def regressed(recording):
    return without_confounds(recording, Filters(recording.sfreq), linear=False).read(0, 60)


def test_empty_volumes_are_gaps_and_empty_regions_pass(wrap):
    data = DATA.copy()
    data[:, [0, 10, 11]], data[2], data[:, 40] = 0, np.nan, np.nan
    recording = wrap(data, tr=2)
    assert recording.segments == (Segment(1, 10, 2), Segment(12, 40, 24), Segment(41, 60, 82))
    assert np.isnan(recording.read(0, 60)[2]).all()
    assert len(wrap(data, sfreq=100).segments) == 1


def test_slow_channels_of_another_type_are_censored_as_regions_are(wrap):
    data = np.where(np.arange(60) == 10, 0, DATA)
    raw = mne.io.RawArray(data, mne.create_info(4, 4, "hbo"), verbose="error")
    assert wrap(raw, {"types": "hbo"}).segments == (Segment(0, 10, 0), Segment(11, 60, 2.75))


def test_censored_volumes_do_not_count_as_marked_bad(wrap):
    raw = mne.io.RawArray(DATA, mne.create_info(4, 0.5), verbose="error")
    raw.annotations.append(40, 6, "BAD_cough")
    assert "6 s are marked bad and left out." in wrap(raw, censor_volumes=[5, 6]).notes


def test_confounds_are_fitted_without_the_censored_volumes(wrap, tmp_path):
    data, motion, keep = DATA.copy(), np.r_[np.nan, np.full(59, 0.1)], np.ones(60, int)
    data[:, 20], data[:, 30], data[3], data[:, 5] = 1e6, -1e6, 7.7, 0
    motion[20], keep[30] = 0.9, 0
    table = CONFOUNDS.assign(framewise_displacement=motion)
    table.to_csv(tmp_path / "c.tsv", sep="\t", index=False, na_rep="n/a")
    np.savetxt(tmp_path / "keep.1D", keep, "%d")
    recording = wrap(
        data, tr=2, confounds=tmp_path / "c.tsv", confound_columns=["trans_*"],
        censor_above={"framewise_displacement": 0.5}, censor=tmp_path / "keep.1D",
        censor_value=0, censor_volumes=[0],
    )  # fmt: skip
    kept = np.setdiff1d(range(60), [0, 5, 20, 30])
    assert [at for s in recording.segments for at in range(s.start, s.stop)] == list(kept)
    cleaned = regressed(recording)[:, kept]
    assert_allclose(cleaned[:3], residuals(data[:3, kept], CONFOUNDS.iloc[kept, :2]), atol=1e-10)
    assert np.isnan(cleaned[3]).all()  # A flat region has nothing to fit.
    assert {path.name for path in recording.files} == {"c.tsv", "keep.1D"}


def test_a_run_without_outliers_has_no_columns_for_them(wrap, tmp_path):
    CONFOUNDS.assign(remark="still").to_csv(tmp_path / "c.csv", index=False)
    wanted = ["csf", "motion_outlier*", "cosine*"]
    recording = wrap(DATA, tr=2, confounds=tmp_path / "c.csv", confound_columns=wanted)
    assert_allclose(regressed(recording), residuals(DATA, CONFOUNDS[["csf"]]), atol=1e-10)
    assert any("skipped: 'remark'" in note for note in recording.notes)


def test_confounds_among_the_columns(load, tmp_path):
    CONFOUNDS.join(pd.DataFrame(DATA.T, columns=["LOC", "T3", "ECG", "d"])).to_csv(
        tmp_path / "a.csv"
    )
    recording = load("a.csv", tr=2, confound_columns=list(CONFOUNDS))
    assert recording.channels == ("LOC", "T3", "ECG", "d")
    assert_allclose(regressed(recording), residuals(DATA, CONFOUNDS), atol=1e-10)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (CONFOUNDS[1:], {"tr": 2}, "59 rows"),
        (CONFOUNDS, {"tr": 2, "confound_columns": ["cfs"]}, "Did you mean 'csf'"),
        (CONFOUNDS.shift(1).assign(b=1), {"tr": 2}, "no value at volume 0"),
        (CONFOUNDS.assign(global_signal=1, framewise_displacement=1), {"tr": 2}, "Choose among"),
        (CONFOUNDS, {"sfreq": 100}, "fMRI alone"),
    ],
)
def test_refusals(wrap, tmp_path, table, keys, message):
    table.to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(InputError, match=message):
        wrap(DATA, confounds=tmp_path / "c.csv", **keys)


@pytest.fixture
def images(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    rng = np.random.default_rng(1)
    bold = nibabel.Nifti1Image(rng.normal(size=(4, 4, 4, 20)), np.diag([2.0, 2, 2, 1]))
    bold.header.set_xyzt_units("mm", "msec")
    bold.header.set_zooms((2, 2, 2, 1500))
    bold.to_filename(tmp_path / "bold.nii.gz")
    regions = rng.choice([0, 3, 7, 12], (10, 8, 8)).astype(np.int16)
    regions[9] = 5
    nibabel.Nifti1Image(regions, np.eye(4)).to_filename(tmp_path / "atlas.nii")
    return tmp_path / "bold.nii.gz", tmp_path / "atlas.nii"


@pytest.mark.filterwarnings("ignore")
def test_regions_equal_nilearns_and_a_lost_one_keeps_its_place(load, images):
    masker = pytest.importorskip("nilearn.maskers").NiftiLabelsMasker(images[1])
    recording = load(images[0], atlas="atlas.nii")
    assert (recording.channels, recording.sfreq, recording.kind) == (
        ("3", "5", "7", "12"),
        1 / 1.5,
        "fmri",
    )
    series = recording.read(0, 20)
    assert np.isnan(series[1]).all()
    assert_allclose(series[[0, 2, 3]], masker.fit_transform(images[0]).T, atol=1e-6)


def test_repetition_time(load, images, tmp_path):
    (tmp_path / "bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    assert load(images[0], atlas="atlas.nii").sfreq == 0.5
    assert load(images[0], atlas="atlas.nii", tr=4).sfreq == 0.25
    (tmp_path / "bold.json").write_text(json.dumps({"RepetitionTime": "2.0"}))
    assert load(images[0], atlas="atlas.nii").sfreq == 0.5
    assert "the sidecar says 2 s" in load(images[0], atlas="atlas.nii", tr=1.5).notes[0]


def test_images_that_cannot_be_used(load, images):
    with pytest.raises(InputError, match="Set `atlas`"):
        load(images[0])
    with pytest.raises(InputError, match="whole numbers"):
        load(images[0], atlas="bold.nii.gz")
    images[0].write_bytes(images[0].read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut short"):
        load(images[0], atlas="atlas.nii")


@pytest.mark.parametrize("kind", [bool, int])
def test_flags_are_not_taken_for_the_numbers_of_volumes(wrap, kind):
    flags = (np.arange(60) == 20).astype(kind)
    with pytest.raises(RecipeError, match="flatnonzero"):
        wrap(DATA, tr=2, censor_volumes=flags)
    recording = wrap(DATA, tr=2, censor_volumes=np.flatnonzero(flags))
    assert recording.segments == (Segment(0, 20, 0), Segment(21, 60, 42))


def test_the_first_volumes_may_be_listed_twice(wrap):
    assert wrap(DATA, tr=2, censor_volumes=[0, 1, 1]).segments == (Segment(2, 60, 4),)


def test_true_is_a_threshold_of_one_but_not_for_flags(wrap, tmp_path):
    flag = (np.arange(60) == 20).astype(int)
    CONFOUNDS.assign(fd=0.9 + flag, flag=flag).to_csv(tmp_path / "c.csv", index=False)
    keys = {"tr": 2, "confounds": tmp_path / "c.csv", "confound_columns": ["csf"]}
    recording = wrap(DATA, censor_above={"fd": True}, **keys)
    assert recording.segments == (Segment(0, 20, 0), Segment(21, 60, 42))
    assert "taken as 1" in " ".join(recording.notes)
    with pytest.raises(InputError, match="Write 0"):
        wrap(DATA, censor_above={"flag": True}, **keys)
    assert wrap(DATA, censor_above={"flag": 0}, **keys).segments == recording.segments
