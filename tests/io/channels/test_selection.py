import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.channels.names import find_channel

DATA = np.random.default_rng(0).normal(size=(40, 400))


@pytest.fixture
def named(wrap):
    def named(names, data=DATA, **channels):
        return wrap(data[: len(names)], sfreq=100, channel_names=names, channels=channels)

    return named


def test_an_electrode_has_one_name_in_every_file(named):
    for names in (
        ["O1..", "T3..", "Fpz."],
        ["EEG O1-REF", "EEG T3-LE", "EEG FPZ"],
        ["o1", "t7", "fpz"],
    ):
        assert named(names).channels == ("O1", "T7", "Fpz")


def test_other_sensors_are_left_out_and_listed(named):
    others = ["LOC", "ROC", "E1-M2", "EOG horizontal", "ECG", "EEG EKG1-REF", "Chin1-Chin2", "SpO2",
              "Event marker", "Thor", "Airflow", "Status", "POL X1", "DC01", "LAT"]  # fmt: skip
    recording = named(["C3-M2", "EEG Fpz-Cz", *others])
    assert recording.channels == ("C3-M2", "Fpz-Cz")
    assert len(recording.left_out) == len(others)
    assert named(["C3", "C4", "LOC"], types=["eeg", "eog"]).channels == ("C3", "C4", "LOC")


@pytest.mark.parametrize("letters", ["E", "ABCD"])
def test_numbered_caps_keep_every_electrode(named, letters):
    names = [f"{letter}{number}" for letter in letters for number in range(1, 11)]
    recording = named(names)
    assert recording.channels == tuple(names)
    assert np.isnan(recording.positions).all()


def test_include_keeps_the_users_spelling_and_order(named):
    labels = ["EEG Fpz-Cz", "O1..", "EEG T3-REF", "C3-A2", "F4-M1"]
    recording = named(labels, include=["t7", "F4", "Fpz-Cz", "C3-M2", "o1"])
    assert recording.channels == ("t7", "F4", "Fpz-Cz", "C3-M2", "o1")
    assert_array_equal(recording.read(0, 400), DATA[[2, 4, 0, 3, 1]])
    assert "'F4' was taken to mean 'F4-M1'." in recording.notes


@pytest.mark.parametrize(
    ("labels", "include", "message"),
    [
        (["Fp1", "Fp2"], ["Fp3"], "no channel 'Fp3'. Did you mean 'Fp2' or 'Fp1'"),
        (["Fp1-F7", "F7-T7"], ["Fp1"], "Did you mean 'Fp1-F7'"),
        (["C3-M2", "C3-M1"], ["C3"], "could mean 'C3-M2', 'C3-M1'"),
        (["C3", "C3"], ["C3"], "could mean 'C3#1', 'C3#2'"),
        (["T3", "O1"], ["T3", "T7"], "same channel"),
    ],
)
def test_missing_and_ambiguous_names(named, labels, include, message):
    with pytest.raises(InputError, match=message):
        named(labels, include=include)


def test_twins_can_be_told_apart(named):
    assert_array_equal(named(["C3", "C3"], include=["C3#2"]).read(0, 400), DATA[[1]])
    assert named(["T3", "T4", "T7"]).channels == ("T3", "T4", "T7")
    assert_array_equal(named(["T3", "T7"], include=["t7"]).read(0, 400), DATA[[1]])


def test_contacts_of_a_depth_electrode_are_not_renamed(named):
    contacts = tuple(f"T{number}" for number in range(1, 7))
    assert named(contacts).channels == contacts


def test_exclude(named):
    recording = named(["Fp1", "Fp2", "T3", "O1"], exclude=["Fp*", "t7", "O2"])
    assert recording.channels == ("O1",)
    assert "No channel matches 'O2'" in recording.notes[0]


def test_the_average_is_over_all_good_eeg_whatever_is_included(named):
    recording = named(
        ["C3", "C4", "O1", "ECG", "O2"], include=["O1", "C3"], exclude="O2", reference="average"
    )
    assert_allclose(recording.read(10, 50), (DATA[[2, 0]] - DATA[:3].mean(axis=0))[:, 10:50])


def scalp_beside(kind):
    info = mne.create_info(["C3", "C4", "Cz", *"abcd"], 100, ["eeg"] * 3 + [kind] * 4)
    return mne.io.RawArray(DATA[:7], info, verbose="error")


@pytest.mark.parametrize("commoner", ["seeg", "mag"])
def test_the_average_is_of_the_kind_of_signal_that_is_included(wrap, commoner):
    recording = wrap(scalp_beside(commoner), {"include": ["C3", "C4"], "reference": "average"})
    assert_allclose(recording.read(0, 400), DATA[:2] - DATA[:3].mean(axis=0))


@pytest.mark.parametrize("reference", ["average", "Cz"])
def test_no_voltage_is_subtracted_from_meg(wrap, reference):
    with pytest.raises(InputError, match="different units"):
        wrap(scalp_beside("mag"), {"types": ["eeg", "meg"], "reference": reference})


def test_dead_channels_neither_hide_in_a_reference_nor_spoil_it(named):
    data = DATA.copy()
    data[0], data[1], data[2, :300] = 3.0, np.nan, 0
    recording = named(["C3", "C4", "O1", "O2", "Cz"], data, reference="average")
    assert set(recording.left_out) == {"C3", "C4"}
    assert_allclose(recording.read(0, 400), data[2:5] - data[2:5].mean(axis=0))


@pytest.mark.parametrize("reference", ["linked", ["a2", "A1"]])
def test_linked_reference(named, reference):
    recording = named(["C3", "C4", "A1", "A2"], reference=reference)
    assert recording.channels == ("C3", "C4")
    assert_allclose(recording.read(0, 400), DATA[:2] - (DATA[2] + DATA[3]) / 2)


def test_bipolar_reference(named):
    labels = ["Fp1", "F7", "T3", "O2"]
    chain = named(labels, reference="bipolar")
    assert chain.channels == ("Fp1-F7", "F7-T7")
    assert_array_equal(chain.read(0, 400), DATA[:2] - DATA[1:3])
    pair = named(labels, reference="bipolar", include=["O2-Fp1"])
    assert_array_equal(pair.read(0, 400)[0], DATA[3] - DATA[0])


def test_different_references_are_not_mixed(named):
    with pytest.raises(InputError, match="different references"):
        named(["C3-M2", "C4-M1"], reference="average")


def test_standard_positions_are_mnes(named):
    info = mne.create_info(["T7", "O2"], 100, "eeg")
    info.set_montage(
        next(
            m for m in mne.channels.get_builtin_montages() if m in ("colin27_1005", "standard_1005")
        )
    )
    expected = [channel["loc"][:3] for channel in info["chs"]]
    assert_allclose(named(["EEG T3-REF", "O2-M1"]).positions, expected)


def test_find_channel():
    assert find_channel("EEG o1", ["Fz", "O1"]) == "O1"
    with pytest.raises(RecipeError, match="Did you mean 'Fp1'"):
        find_channel("Fp2", ["Fp1", "O1"])


def test_only_the_two_ends_of_a_pair_need_one_unit(wrap):
    recording = wrap(scalp_beside("mag"), {"include": ["C3-C4", "a-b"], "reference": "bipolar"})
    assert_allclose(recording.read(0, 400), DATA[[0, 3]] - DATA[[1, 4]])
    with pytest.raises(InputError, match="different units"):
        wrap(scalp_beside("mag"), {"include": ["C3-C4", "Cz-b"], "reference": "bipolar"})
