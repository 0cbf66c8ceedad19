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


def spans(recording):
    return [(segment.start, segment.stop, segment.onset) for segment in recording.segments]


def spike(*volumes):
    return np.isin(np.arange(60), volumes).astype(float)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": spike(20), "b": spike(21)},
        {"a": 3 * spike(20) - 0.05, "b": -spike(21)},
        {"a": spike(20), "a_derivative1": np.r_[np.nan, np.diff(spike(20))]},
    ],
)
def test_a_confound_that_marks_one_volume_censors_it(wrap, tmp_path, columns):
    CONFOUNDS.assign(**columns).to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    recording = wrap(DATA, tr=2, confounds=tmp_path / "c.tsv")
    assert spans(recording) == [(0, 20, 0), (22, 60, 44)]
    kept = spike(20, 21) == 0
    expected = residuals(DATA[:, kept], CONFOUNDS[kept])
    assert_allclose(regressed(recording)[:, kept], expected, atol=1e-9)


def test_many_spikes_need_no_more_volumes_and_a_block_is_no_spike(wrap):
    rows = [*DATA, spike(*range(50, 55)), *map(spike, range(30))]
    names = [*"abcd", "x_block", *(f"x{at}" for at in range(30))]
    recording = wrap(np.array(rows), tr=2, channel_names=names, confound_columns="x*")
    assert (spans(recording), len(recording.confounds)) == ([(30, 60, 60)], 1)


REMOVED = spike(0, 20, 21, 40) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"censor": "keep.1D", "censor_value": 0, "confounds": "all.tsv"},
        {"censor": "keep.1D", "censor_value": 0, "confounds": "kept.tsv"},
        {
            "censor": "keep.1D",
            "censor_value": 0,
            "confounds": "all.tsv",
            "censor_above": {"fd": 0.5},
        },
    ],
)
@pytest.mark.parametrize("has_times", [False, True])
def test_a_scrubbed_series_is_cut_where_its_volumes_were_removed(load, tmp_path, keys, has_times):
    table = pd.DataFrame(DATA.T, columns=[*"abcd"]).assign(stage=np.repeat(["rest", "deep"], 30))
    table = table.assign(time=2.0 * np.arange(60)) if has_times else table
    table[~REMOVED].to_csv(tmp_path / "a.csv", index=False)
    np.savetxt(tmp_path / "keep.1D", ~REMOVED, "%d")
    CONFOUNDS.assign(fd=REMOVED * 0.9).to_csv(tmp_path / "all.tsv", sep="\t", index=False)
    CONFOUNDS[~REMOVED].to_csv(tmp_path / "kept.tsv", sep="\t", index=False)
    chosen = {"confound_columns": list(CONFOUNDS), "label_column": "stage"}
    recording = load("a.csv", tr=2, **chosen, **keys)
    assert spans(recording) == [(1, 20, 2), (22, 40, 44), (41, 60, 82)]
    assert [(bout.state, bout.stop) for bout in recording.bouts] == [("rest", 30), ("deep", 60)]
    expected = residuals(DATA[:, ~REMOVED], CONFOUNDS[~REMOVED])
    assert_allclose(regressed(recording)[:, ~REMOVED], expected, atol=1e-9)


def test_flags_that_do_not_explain_the_missing_volumes_are_refused(wrap, tmp_path):
    np.savetxt(tmp_path / "out.txt", REMOVED, "%d")
    with pytest.raises(InputError, match=r"60 rows.*55 volumes.*flag just those"):
        wrap(DATA[:, :55], tr=2, censor=tmp_path / "out.txt", censor_value=1)


@pytest.mark.parametrize(
    "keys", [{"censor_above": {"fd": 0.5}}, {"censor_volumes": [0, 20, 21, 40]}]
)
def test_dropped_first_volumes_are_not_taken_for_as_many_censored_ones(wrap, tmp_path, keys):
    CONFOUNDS.assign(fd=REMOVED * 0.9).to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    with pytest.raises(InputError, match=r"60 rows.*56 volumes"):
        wrap(DATA[:, 4:], tr=2, confounds=tmp_path / "c.tsv", **keys)


@pytest.mark.parametrize("outside", [0, np.nan, 700, "the field of view"])
@pytest.mark.parametrize(
    ("n_covered", "said"), [(1, "left out: '2 (5%)'"), (6, "'2 (30%)'"), (15, "")]
)
def test_a_region_with_few_voxels_is_named_or_left_out(load, tmp_path, outside, n_covered, said):
    nibabel = pytest.importorskip("nibabel")
    atlas = np.repeat([1, 2], 20).reshape(40, 1, 1).astype("i2")
    image = np.random.default_rng(0).normal(1000, 10, (40, 1, 1, 30))
    if outside == "the field of view":
        image = image[: 20 + n_covered]
    else:
        image[20 + n_covered :] = outside
    nibabel.Nifti1Image(atlas, np.eye(4)).to_filename(tmp_path / "atlas.nii")
    nibabel.Nifti1Image(image, np.eye(4)).to_filename(tmp_path / "a.nii")
    recording = load("a.nii", atlas="atlas.nii", tr=2)
    notes = [note for note in recording.notes if "few of their voxels" in note]
    assert [said in note for note in notes] == ([True] if said else [])
    assert np.isnan(recording.read(0, 30)).all(axis=1).tolist() == [False, n_covered == 1]
