"""Each refusal's advice is followed, and gives the right samples. All data are simulated."""

import errno
import os
import re
from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError
from dyncomplex.io.recording import Bout
from dyncomplex.recipe import matching
from dyncomplex.stages.plan import windows
from helpers import NO_RESAMPLING

DATA = np.random.default_rng(0).normal(size=(4, 2000))
EEG = {"sfreq": 100}
FMRI = {"tr": 2}
HALVES = [["ch1", "ch3"], ["ch2", "ch4"]]


def labelled(names, **channels):
    return {**EEG, "channel_names": names.split(), "channels": channels}


def follow(opening, before, advice, after):
    with pytest.raises(DyncomplexError, match=advice):
        opening(**before)
    return opening(**after)


@pytest.mark.parametrize(
    ("data", "before", "advice", "after", "expected"),
    [
        (DATA, {}, "Set `sfreq`", EEG, DATA),
        (DATA.T, EEG, "set `orientation`", EEG | {"orientation": "times x channels"}, DATA),
        (DATA, EEG | {"orientation": "trials x channels x times"}, "Correct `orientation`",
         EEG | {"orientation": "channels x times"}, DATA),
        (DATA, labelled("a b"), "one name for each", labelled("a b c d"), DATA),
        (DATA, labelled("ECG EOG EMG Chin"), "`channels.types`",
         labelled("ECG EOG EMG Chin", types=["emg"]), DATA[2:]),
        (DATA, labelled("C3-M1 C3-M2 O1 O2", include=["C3"]), "Write one of those",
         labelled("C3-M1 C3-M2 O1 O2", include=["C3-M2"]), DATA[1:2]),
        (DATA, labelled("T3 C3 O1 O2", include=["T3", "T7"]), "Keep one in `channels.include`",
         labelled("T3 C3 O1 O2", include=["T7"]), DATA[:1]),
        (DATA, labelled("C3 C4 O1 O2", reference="bipolar", include=["C3"]), 'like "F3-C3"',
         labelled("C3 C4 O1 O2", reference="bipolar", include=["C3-O1"]), DATA[:1] - DATA[2]),
        (DATA, labelled("C3-M2 O1-M2 F3-M2 C4-M1", reference="average"), "`channels.exclude`",
         labelled("C3-M2 O1-M2 F3-M2 C4-M1", reference="average", exclude="C4-M1"),
         DATA[:3] - DATA[:3].mean(axis=0)),
        (DATA, labelled("C3 C4 TP9 TP10", reference="linked"), "Correct `channels.reference`",
         labelled("C3 C4 TP9 TP10", reference=["TP9", "TP10"]), DATA[:2] - DATA[2:].mean(axis=0)),
        (DATA, labelled("C3 ECG EOG EMG", reference="average"), "Remove `channels.reference`",
         labelled("C3 ECG EOG EMG"), DATA[:1]),
        (DATA, EEG | {"censor_volumes": [0]}, "or set `tr`", FMRI | {"censor_volumes": [0]},
         DATA[:, 1:]),
        (DATA, FMRI | {"censor_volumes": [2000]}, "Correct `censor_volumes`",
         FMRI | {"censor_volumes": [1999]}, DATA[:, :-1]),
        (DATA, labelled("C3 C4 O1 O2", include=["C5"]), "Correct `channels.include`",
         labelled("C3 C4 O1 O2", include=["C4"]), DATA[1:2]),
        (np.tile(DATA, 6).T, FMRI, "samples, set `orientation`",
         FMRI | {"orientation": "times x channels"}, np.tile(DATA, 6)),
    ],
)  # fmt: skip
def test_reading(wrap, data, before, advice, after, expected):
    recording = follow(lambda **keys: wrap(data, **keys), before, advice, after)
    (segment,) = recording.segments
    assert_allclose(recording.read(segment.start, segment.stop), expected)


def test_channels_at_two_rates(load, write_edf):
    path = write_edf("a.edf", {"C3": 100, "C4": 100, "O1": 50})
    before, after = ({"channels": {"include": ["C3", other]}} for other in ("O1", "C4"))
    assert follow(lambda **keys: load(path, **keys), before, "of one rate", after).sfreq == 100
    assert follow(lambda **keys: load(path, **keys), {"sfreq": 9}, "Remove that", {}).sfreq == 100


@pytest.mark.parametrize(
    ("columns", "before", "advice", "after", "n_kept"),
    [
        ({"global_signal": 1, "framewise_displacement": 1}, {}, "in `confound_columns`",
         {"confound_columns": ["csf"]}, 40),
        ({f"c{at}": DATA[1, at : at + 40] for at in range(20)}, {}, "fewer in `confound_columns`",
         {"confound_columns": ["csf"]}, 40),
        ({"csf": np.r_[DATA[0, :39], np.nan]}, {}, "volume 39.*`censor_volumes`",
         {"censor_volumes": [39]}, 39),
        ({"fd": np.arange(40) // 38}, {"censor_above": {"df": 0.5}}, "Correct `censor_above`",
         {"censor_above": {"fd": 0.5}, "confound_columns": ["csf"]}, 38),
        ({"fd": 1 + np.arange(40) // 38}, {"censor_above": {"fd": 0.5}},
         "40 of 40 volumes are censored: 40 fd above 0.5. Raise the threshold",
         {"censor_above": {"fd": 1.5}, "confound_columns": ["csf"]}, 38),
        ({"fd": np.arange(40)}, {"censor_above": {"fd": 3}}, "4 of 40.*36 fd above 3.*censor less",
         {"censor_above": {"fd": 37}, "confound_columns": ["csf"]}, 38),
        ({"fd": np.nan}, {"censor_above": {"fd": 1}}, "empty. Correct `censor_above`",
         {"confound_columns": ["csf"]}, 40),
        ({}, {"confound_columns": ["cfs"]}, "Correct `confound_columns`",
         {"confound_columns": ["csf"]}, 40),
    ],
)  # fmt: skip
def test_confounds(tmp_path, columns, before, advice, after, n_kept):
    pd.DataFrame({"csf": DATA[0, :40], **columns}).assign(one=1).to_csv(
        tmp_path / "c.csv", index=False
    )
    keys = {**FMRI, "confounds": tmp_path / "c.csv", "preprocess": {"detrend": "constant"}}
    regions = DATA[1:, 100:140] + DATA[0, :40]
    results = follow(lambda **more: analyze(regions, **keys, **more), before, advice, after)
    covariance = np.cov(regions[:, :n_kept], DATA[0, :n_kept])
    partial = covariance[:3, :3] - np.outer(covariance[3, :3], covariance[3, :3]) / covariance[3, 3]
    assert results.cn.item() == pytest.approx(dc.neural_complexity(partial).value)


def analyze(data, **settings):
    return dc.analyze(data, measures=["cn"], significance=NO_RESAMPLING, **settings)


@pytest.mark.parametrize(
    ("section", "before", "advice", "after", "n_variables", "n_samples"),
    [
        ("preprocess", {"resample": 200}, "choose 50 or less", {"resample": 50}, 4, 500),
        ("preprocess", {"resample": False}, 'set `resample = "auto"`',
         {"resample": "auto"}, 4, 500),
        ("preprocess", {"notch": 50}, "set it to false", {"notch": False}, 4, 500),
        ("preprocess", {"highpass": 1e-7}, "Raise it", {"highpass": 0.1}, 4, 500),
        ("preprocess", {"lowpass": 24.99999999}, "or set it to false", {"lowpass": False}, 4, 500),
        ("preprocess", {"notch": list(np.linspace(1, 20, 201))}, "List only the mains",
         {"notch": [16.7]}, 4, 500),
        ("preprocess", {"lowpass": 0.4}, "above the high-pass", {"lowpass": 20}, 4, 400),
        ("preprocess", {"notch": 0.2}, "Remove it from", {"notch": 16.7}, 4, 500),
        ("preprocess", {"resample": 0.013, "highpass": False}, "to a higher rate",
         {"resample": 25}, 4, 250),
        ("windows", {"length": "whole", "min_samples": 5000}, "no window has over 2000",
         {"length": "whole", "min_samples": 1000}, 4, 1000),
        ("states", {"include": ["c"]}, "`.states.`", {"include": ["b"]}, 4, 500),
        ("channels", {"components": 5}, "rank is 4. Lower it", {"components": 4}, 4, 500),
        ("channels", {"subset_size": 5}, "Lower it", {"subset_size": 4}, 4, 500),
        ("channels", {"groups": {"a": [1], "b": [2], "c": [1, 2]}}, "Remove one",
         {"groups": {"a": [1], "b": [2]}}, 2, 500),
        ("channels", {"include": ["ch1"]}, "Name more in `channels.include`",
         {"include": ["ch1", "ch2"]}, 2, 500),
    ],
)  # fmt: skip
def test_planning(section, before, advice, after, n_variables, n_samples):
    names = [f"ch{number}" for number in range(1, 5)]
    cohort = {
        state: mne.io.RawArray(DATA, mne.create_info(names, rate, "eeg"), verbose="error")
        for state, rate in (("a", 100), ("b", 50))
    }
    results = follow(lambda **keys: analyze(cohort, **{section: keys}), before, advice, after)
    assert (results.sizes["channel"], set(results.n_samples.values)) == (n_variables, {n_samples})


@pytest.mark.parametrize("ridge", [{}, {"ridge": 0.1}])
def test_the_length_that_an_order_is_said_to_need_suffices(ridge):
    def attempt(n_samples):
        settings = {"var": {"order": 30, **ridge}, "windows": {"length": n_samples / 100}}
        settings |= {"measures": ["cd"], "significance": NO_RESAMPLING, "controls": []}
        return dc.analyze(DATA[:2], **EEG, **settings)

    with pytest.raises(DyncomplexError, match="they have 32") as refusal:
        attempt(32)
    least, sound = map(int, re.search(r"needs (\d+) .* \((\d+) for", str(refusal.value)).groups())
    assert (least, sound) == (30 + (2 + 2 if ridge else 2 * 32), 30 + 3 * 2 * 30)
    length = least if ridge else sound
    assert attempt(length).sizes["window"] == 2000 // length


@pytest.mark.parametrize(
    ("name", "before", "advice", "after"),
    [
        ("cd_group", {"group_sizes": [2, 3]}, "add up to more", {"group_sizes": [2, 2]}),
        ("phi_ar", {"partition": [["ch1"], ["ch2"]]}, "exactly once", {"partition": HALVES}),
    ],
)
def test_options_of_measures(name, before, advice, after):
    def attempt(**keys):
        measures = {"include": [name], **keys}
        return dc.analyze(DATA, **EEG, measures=measures, significance=NO_RESAMPLING)

    assert abs(follow(attempt, before, advice, after).value.item()) < 0.02  # White noise.


def test_limits_on_files_and_windows(find, touch, monkeypatch):
    monkeypatch.setattr(matching, "MAX_RECORDINGS", 2)
    touch("a1.npy a2.npy b1.npy")
    assert len(follow(find, {"path": "*.npy"}, "Narrow it", {"path": "a*.npy"})) == 2
    monkeypatch.setattr(windows, "MAX_WINDOW_VALUES", 4000)
    before, after = ({"windows": {"length": each}} for each in ("whole", 10))
    results = follow(partial(analyze, DATA, **EEG), before, "shorter `windows.length`", after)
    assert results.n_samples.values.tolist() == [1000, 1000]


def test_dead_channels():
    data = DATA * [[1], [0], [1], [1]]
    before, after = ({"channels": {"include": ["ch1", each]}} for each in ("ch2", "ch3"))
    results = follow(partial(analyze, data, **EEG), before, "`channels.include`", after)
    assert results.channel.values.tolist() == ["ch1", "ch3"]


BOUTS = {"path": "a.npy", **EEG, "intervals": [[0, 10, "W"], [10, 20, "N2"]]}
LISTED = {"path": "a.npy", **EEG, "labels": "stages.csv", "epoch_length": 10}
MARKED = {"path": "a.npy", **EEG, "labels": "marks.txt"}


@pytest.mark.parametrize(
    ("before", "advice", "after"),
    [
        (BOUTS | {"intervals": [[0, 10, "W"], [10, 10, "N2"]]}, "start, stop", BOUTS),
        ({"path": "a.npy", **EEG, "label_column": "stage"}, "give `labels`", LISTED),
        ({"path": "timed.csv", "tr": 10}, "give it as `labels`", LISTED | {"labels": "timed.csv"}),
        (MARKED, "set `label_offset`", MARKED | {"label_offset": 0}),
    ],
)
def test_labels(load, tmp_path, before, advice, after):
    np.save(tmp_path / "a.npy", DATA)
    (tmp_path / "stages.csv").write_text("stage\nW\nN2")
    (tmp_path / "timed.csv").write_text("time,stage\n0,W\n10,N2")
    (tmp_path / "marks.txt").write_text(
        "# MNE-Annotations\n# orig_time : 2020-13-45\n"
        "# onset, duration, description\n0,10,W\n10,10,N2"
    )
    assert follow(load, before, advice, after).bouts == (Bout(0, 1000, "W"), Bout(1000, 2000, "N2"))


def test_a_label_column_that_is_the_only_signal(load, tmp_path):
    pd.DataFrame({"Cz": DATA[0], "stage": ["W"] * 2000}).to_csv(tmp_path / "a.csv", index=False)
    before, after = ({"path": "a.csv", **EEG, "label_column": each} for each in ("Cz", "stage"))
    assert_allclose(follow(load, before, "Check `label_column`", after).read(0, 2000), DATA[:1])


def test_a_bad_reference_and_a_data_frame(wrap):
    raw = mne.io.RawArray(DATA, mne.create_info(list("abcd"), 100, "eeg"), verbose="error")
    raw.info["bads"] = ["d"]
    before, after = ({"channels": {"reference": name}} for name in "dc")
    recording = follow(lambda **keys: wrap(raw, **keys), before, "Change `channels.ref", after)
    assert_allclose(recording.read(0, 2000), DATA[:2] - DATA[2])
    frame = pd.DataFrame(DATA.T, columns=list("abcd"))
    advised = {"data": frame.to_numpy().T, "channel_names": list(frame.columns), **EEG}
    recording = follow(wrap, {"data": frame, **EEG}, "`channel_names`", advised)
    assert_allclose(recording.read(0, 2000), DATA)


@pytest.fixture
def files(tmp_path):
    savemat(tmp_path / "two.mat", {"x": DATA, "y": -DATA, "Fs": 100})
    trials = np.empty(2, object)
    trials[:] = [DATA[:, :1200], DATA[:, 1200:]]
    savemat(tmp_path / "trials.mat", {"trial": trials, "Fs": 100})
    np.save(tmp_path / "a.npy", DATA)
    np.save(tmp_path / "b.npy", -DATA)
    for name, flag in (("volumes.txt", 7), ("flags.txt", 1)):
        np.savetxt(tmp_path / name, np.full(2000, flag), "%d")
    raw = mne.io.RawArray(DATA, mne.create_info(4, 100, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    mne.EvokedArray(DATA, raw.info).save(tmp_path / "a-ave.fif", verbose="error")


A = {"path": "a.npy", **EEG}
CENSORED = {"path": "a.npy", **FMRI, "censor": "flags.txt", "censor_value": 0}


@pytest.mark.parametrize(
    ("before", "advice", "after"),
    [
        ({"path": "two.mat"}, "Set `variable`", {"path": "two.mat", "variable": "x"}),
        ({"path": "trials.mat", "orientation": "times x channels"}, "Check `orientation`",
         {"path": "trials.mat", "orientation": "channels x times"}),
        ({"path": "a-ave.fif"}, "'evoked'.*Give the raw", {"path": "a_raw.fif"}),
        (A | {"atlas": "b.npy"}, "`atlas`.*Remove that key", A),
        (CENSORED | {"censor": "volumes.txt"}, "Check `censor`", CENSORED),
        (CENSORED | {"censor_value": 1}, "Check `censor_value`", CENSORED),
        (A | {"path": "c.npy"}, "holds .*'a.npy'.*Correct the path", A),
        (A | {"path": "?.npy", "exclude": "bb"}, "Correct it",
         A | {"path": "?.npy", "exclude": "b"}),
        (A | {"path": "a{subjet}.fif"}, "Did you mean 'subject'", {"path": "a_{subject}.fif"}),
        (A | {"state": "{night}"}, "Use one of 'stem'", A | {"state": "{stem}"}),
        (A | {"state": "W", "states": {"include": ["rest"]}}, "`states.map`",
         A | {"state": "W", "states": {"include": ["rest"], "map": {"W": "rest"}}}),
    ],
)  # fmt: skip
def test_files(load, files, before, advice, after):
    assert_allclose(follow(load, before, advice, after).read(0, 2000), DATA)


def test_a_hypnogram_given_as_the_recording(load, write_edf):
    write_edf("a.edf", seconds=30)
    write_edf("b.edf", [], annotations=[(0, 30, "Sleep stage 2")])
    advised = {"path": "a.edf", "labels": "b.edf"}
    recording = follow(load, {"path": "b.edf"}, "give it as `labels`", advised)
    assert recording.bouts == (Bout(0, 3000, "N2"),)


@pytest.mark.parametrize(
    ("before", "advice"),
    [
        ({"atlas": "atlas.nii"}, "Set `tr`"),
        (FMRI, "Set `atlas`"),
        (FMRI | {"atlas": "cifti.dlabel.nii"}, "Set `atlas` to a 3D"),
        (FMRI | {"atlas": "blurred.nii"}, "`atlas` must be"),
        (FMRI | {"atlas": "elsewhere.nii"}, "`atlas` in the same space"),
    ],
)
def test_images(load, tmp_path, before, advice):
    nibabel = pytest.importorskip("nibabel")
    regions, far = np.arange(1.0, 5).reshape(2, 2, 1), nibabel.affines.from_matvec(np.eye(3), 99)
    for name, values, affine in (
        ("bold.nii", DATA[:, :50].reshape(2, 2, 1, 50), np.eye(4)),
        ("atlas.nii", regions, np.eye(4)),
        ("blurred.nii", regions / 3, np.eye(4)),
        ("elsewhere.nii", regions, far),
    ):
        nibabel.Nifti1Image(values, affine).to_filename(tmp_path / name)
    axes = (
        nibabel.cifti2.ScalarAxis(["a"]),
        nibabel.cifti2.BrainModelAxis.from_mask(regions > 0, affine=np.eye(4)),
    )
    nibabel.Cifti2Image(np.ones((1, 4)), axes).to_filename(tmp_path / "cifti.dlabel.nii")
    advised = FMRI | {"atlas": "atlas.nii"}
    recording = follow(lambda **keys: load("bold.nii", **keys), before, advice, advised)
    assert_allclose(recording.read(0, 50), DATA[:, :50])


@pytest.mark.parametrize(("code", "advice"), [(errno.ENOMEM, "ulimit -v"), (errno.EIO, "drive")])
def test_a_failure_of_the_system_is_not_blamed_on_the_file(load, files, monkeypatch, code, advice):
    def fail(*arguments, **keys):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(np.lib.format, "open_memmap", fail)
    with pytest.raises(DyncomplexError, match=f"{os.strerror(code)}.*{advice}"):
        load(**A)
