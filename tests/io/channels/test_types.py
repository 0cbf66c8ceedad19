"""Which channels are EEG, by label and by signal. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError

DATA = np.random.default_rng(0).normal(size=(70, 6000))
TIME = np.arange(6000) / 100
SCALP = ["F3-M2", "C3-M2", "O1-M2"]
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 C3 Cz C4 P3 Pz P4 O1 O2"


def series(letters, last, pattern="{}{}"):
    return [pattern.format(each, n) for each in letters.split() for n in range(1, last + 1)]


@pytest.fixture
def named(wrap):
    def named(names, data=DATA, **channels):
        return wrap(data[: len(names)], sfreq=100, channel_names=names, channels=channels)

    return named


@pytest.mark.parametrize(
    "others",
    [
        "E1,E2,E1-M2,E2-M1", "e1:m2,E2M1,Fpz-E1", "1,2,F,1-2,1-F,2-F", "23,24,25,26,27",
        "Lefteye,RightEye,ribcage,LOCA2,EEG LUC-REF", "EEG Kinn,EEG Auge li,EEG Menton",
        "LAT1,LAT2,RAT1,RAT2", "EMG1,EMG2,EMG3,EMG4", "DC01,DC02,DC03,DC04",
        "F3 quality,C3_Off,CQ_O1,EEG.Counter", "CQ_F3,CQ_F4,CQ_F7,CQ_F8",
        "EEG VEO,EEG HEOL,EEG IO2,EEG SO1-M2,EEG Canthus L,EEGE1", "EEG Barbilla,EEG Oog L",
    ],
)  # fmt: skip
def test_other_sensors_are_never_eeg(named, others):
    recording = named(SCALP + others.split(","))
    assert recording.channels == tuple(SCALP)
    assert len(recording.left_out) == len(others.split(","))


def test_derivations_without_a_separator(named):
    labels = ["C3A2", "C4 A1", "FpzCz", "Something"]
    assert named(labels).channels == ("C3-A2", "C4-A1", "Fpz-Cz")
    assert_allclose(named(labels, include=["C4", "C3A2"]).read(0, 50), DATA[[1, 0], :50])


@pytest.mark.parametrize(
    "names",
    [
        series("T O", 6), series("LAT LH", 6), series("LOC PR ACC", 4),
        [*series("T", 6), "Fz", "Cz"],
        ["T3", "T4", "T5", "T6", *series("LH", 5)], [*series("RAT", 4, "POL {} {}"), "C3", "C4"],
        [*map(str, range(1, 31)), "M1", "M2"],
        [*series("Z L R LA", 3, "{1}{0}"), "4Z", "M1", "M2"], series("L_ACC R-Temp Hip_Body", 4),
        series("L_E L_G", 5), series("1-D 1-E", 8), ["E1", "E36"], ["V1", "LO1", "LO2"],
    ],
)  # fmt: skip
def test_numbered_contacts_keep_their_names_and_are_used(named, names):
    assert named(names).channels == tuple(names)


@pytest.mark.parametrize(
    ("brain", "others"),
    [
        (series("E", 32), "DIN1,VEO,HEO"),
        (series("A' H'", 8), "MKR1+,POL $A1,NIBP"),
        (series("1-A 1-B", 16), "1-EXG1,1-EXG2"),
        (series("L R", 8), "x_dir,Plet"),
        (series("EEG", 4), "EEG1_Off,EEG2_Off"),
    ],
)
def test_sensors_beside_a_cap_without_standard_names(named, brain, others):
    assert named(brain + others.split(",")).channels == tuple(brain)


def test_contacts_are_not_found_or_placed_as_scalp_electrodes(named):
    assert np.isnan(named(series("T O", 6)).positions).all()
    with pytest.raises(InputError, match="no channel 'T7'"):
        named(series("T O", 6), include=["T7", "O1"])


def test_a_clinical_cap_with_t1_and_t2_still_gets_the_new_names(named):
    recording = named(CAP.split() + series("T", 6))
    assert recording.channels[-6:] == ("T1", "T2", "T7", "T8", "P7", "P8")


def test_rows_of_a_dense_cap_are_placed(named):
    assert np.isfinite(named(series("FC C CP", 6)).positions).all()
    dense = series("F P", 8) + series("Fp O", 2) + ["O9", "O10", "T7", "T8", "T9", "T10"]
    dense += series("EXG", 8)
    assert np.isfinite(named(dense).positions[[0, 8, 22]]).all()


def test_a_numbered_cap_has_neither_ears_nor_chains(named):
    names = [*series("A C F", 8), "EXG1", "EXG2"]
    with pytest.raises(InputError, match=r'not the ears.*\["EXG1", "EXG2"\]'):
        named(names, reference="linked")
    advised = named(names, reference=["EXG1", "EXG2"])
    assert_allclose(advised.read(0, 50), (DATA[:24] - DATA[24:26].mean(axis=0))[:, :50])
    with_ears = named([*names[:24], "M1", "M2"], reference="linked")
    assert_allclose(with_ears.read(0, 50), advised.read(0, 50))
    with pytest.raises(InputError, match="List the pairs"):
        named(names, reference="bipolar")
    assert_allclose(
        named(names, reference="bipolar", include=["A1-A2"]).read(0, 50)[0],
        (DATA[0] - DATA[1])[:50],
    )


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (np.arange(6000) % 256, "counter"),
        (1.7e9 + TIME + 1e-3 * DATA[9], "clock"),
        (np.arange(6000) % 350 == 0, "marker"),
        (np.repeat(95 + DATA[9, :60].round(), 100), "slow reading"),
        (np.sin(2 * np.pi * 0.25 * TIME) + 0.03 * DATA[9], "breathing"),
    ],
)
def test_the_signal_gives_away_what_the_label_does_not(named, signal, reason):
    names, data = series("ch", 4), np.vstack([DATA[:3], signal])
    recording = named(names, data, reference="average")
    assert reason in recording.left_out["ch4"]
    assert_allclose(recording.read(0, 50), (DATA[:3] - DATA[:3].mean(axis=0))[:, :50])
    assert_allclose(named(names, data, include=names).read(0, 6000), data)


@pytest.mark.parametrize(
    "data",
    [
        DATA[:4] > 1.5,
        np.vstack([DATA[:3], DATA[3].cumsum()]),
        np.vstack([DATA[:3], DATA[3] * (TIME > 55)]),
        np.sin(2 * np.pi * 0.5 * TIME) + [[0.03], [0.3], [0.3], [0.3]] * DATA[:4],
    ],
    ids=["spikes", "drift", "late", "slow waves"],
)
def test_unusual_brain_signals_are_kept(named, data):
    assert not named(series("ch", 4), data.astype(float)).left_out


def test_unknown_labels_beside_other_sensors_are_named(named):
    assert "'front', 'back' were taken" in named(["front", "back", "EMG"]).notes[0]


def test_a_label_outweighs_a_sidecars_default_type(load, write_edf, tmp_path):
    names = ["C3", "C4", "EOG left", "E1", "odd"]
    path = write_edf("sub-1_eeg.edf", names)
    rows = "".join(f"{name}\tEEG\n" for name in names)
    (tmp_path / "sub-1_channels.tsv").write_text(f"name\ttype\n{rows}")
    assert load(path).channels == ("C3", "C4", "odd")


@pytest.mark.parametrize(
    "label", ["BIS/EEG{}_WAV", "BIS_EEG{}", "BIS EEG {}", "EEG{} (BIS)", "BIS Fp{}", "Aux EEG{}"]
)
def test_eeg_that_is_named_for_its_monitor_is_eeg_and_the_indices_are_not(named, label):
    indices = ["BIS/BIS", "BIS/SQI", "BIS/EMG", "BIS/EEG_SEF", "EEG BIS", "Impedance EEG1"]
    recording = named([label.format(1), label.format(2), *indices])
    assert_allclose(recording.read(0, 50), DATA[:2, :50])


@pytest.mark.parametrize(
    "regions",
    [
        "ACC PCC mPFC Insula",
        "L_ACC R_ACC Temp_Pole_L FrontalEyeField Precuneus_L Insula_L",
        "V1 M1 A1 LOC ACC Thalamus Mammillary_body",
        "7Networks_LH_Default_Temp_1 7Networks_LH_SomMot_1 7Networks_RH_Cont_Temp_2",
    ],
)
def test_among_regions_names_that_sensors_share_are_regions(named, regions):
    recording = named(regions.split())
    assert recording.channels == tuple(regions.split())
    assert "taken for regions" in " ".join(recording.notes)


def test_beside_electrodes_or_shafts_the_same_names_are_sensors(named):
    assert named(["C3", "C4", "ACC", "Temp"]).channels == ("C3", "C4")
    shafts = series("Insula Hippoc", 4)
    assert named([*shafts, "ACC", "Temp", "LAT"]).channels == tuple(shafts)


@pytest.mark.parametrize(
    "sensors", [["EMG", "Temp", "Acc"], ["ROC", "LOC"], ["ACC_X", "Body temp"]]
)
def test_beside_other_sensors_only_anatomical_names_are_regions(named, sensors):
    regions = ("Motor cortex", "Hippocampus", "Temp_Pole_L")
    assert named([*regions, *sensors]).channels == regions
