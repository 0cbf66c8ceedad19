"""Bipolar pairs along shafts, and flat electrodes under a reference. All data are simulated."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import InputError
from helpers import NO_RESAMPLING

DATA = np.random.default_rng(0).standard_normal((70, 2000)) * 1e-5
BIPOLAR = {"reference": "bipolar"}


def raw_of(names, types="eeg", data=DATA):
    return mne.io.RawArray(data[: len(names)], mne.create_info(names, 100, types), verbose="error")


@pytest.mark.parametrize("kind", ["eeg", "seeg"])
@pytest.mark.parametrize("label", ["{}{}", "POL {} {:02}", "EEG {}{}-Ref", "{}_{}", "{}'{}"])
@pytest.mark.parametrize("shafts", [("LH", "RAT"), ("A", "T")])
def test_neighbours_along_each_shaft_are_paired_in_the_order_of_their_numbers(
    wrap, shafts, label, kind
):
    contacts = [(shafts[0], n) for n in (1, 10, 11, 2, 3, 9)] + [
        (shafts[1], n) for n in range(1, 5)
    ]
    recording = wrap(raw_of([label.format(*contact) for contact in contacts], kind), BIPOLAR)
    first, second = np.transpose([(0, 3), (3, 4), (5, 1), (1, 2), (6, 7), (7, 8), (8, 9)])
    assert_allclose(recording.read(0, 2000), DATA[first] - DATA[second])


def test_no_pair_bridges_a_bad_contact_or_takes_in_the_scalp(wrap):
    raw = raw_of([*(f"LH{n}" for n in range(1, 7)), "Cz", "ECG1", "ECG2"])
    raw.info["bads"] = ["LH3"]
    recording = wrap(raw, BIPOLAR)
    assert recording.channels == ("LH1-LH2", "LH4-LH5", "LH5-LH6")
    assert recording.left_out.keys() == {"LH2-LH3", "LH3-LH4", "Cz"}


def test_the_scalps_chains_come_first_unless_they_are_excluded_or_the_file_is_of_ieeg(wrap):
    names = ["F3", "C3", "F4", "C4", *(f"LH{n}" for n in range(1, 6))]
    recording = wrap(raw_of(names), BIPOLAR)
    assert recording.channels == ("F3-C3", "F4-C4")
    assert "and not 'LH1-LH2'" in " ".join(recording.notes)
    along_shaft = ("LH1-LH2", "LH2-LH3", "LH3-LH4", "LH4-LH5")
    assert wrap(raw_of(names), BIPOLAR | {"exclude": names[:4]}).channels == along_shaft
    assert wrap(raw_of(names, ["eeg"] * 4 + ["seeg"] * 5), BIPOLAR).channels == along_shaft


def test_a_strip_is_paired_and_the_grid_beside_it_is_not(wrap):
    names = [f"{name}{n}" for name, count in (("LT", 8), ("LF", 12)) for n in range(1, count + 1)]
    recording = wrap(raw_of(names, "ecog"), BIPOLAR)
    assert recording.channels == tuple(f"LT{n}-LT{n + 1}" for n in range(1, 8))
    assert list(recording.left_out) == names[8:]


@pytest.mark.parametrize(
    ("label", "count", "kind"),
    [
        ("LF{}", 10, "ecog"),
        ("G{}", 8, "ecog"),
        ("LGrid {}", 20, "eeg"),
        ("A{}", 32, "eeg"),
        ("E{}", 16, "eeg"),
        ("ch{}", 8, "eeg"),
        ("MZC0{}", 4, "mag"),
    ],
)
def test_grids_caps_and_nameless_channels_are_no_shafts(wrap, label, count, kind):
    with pytest.raises(InputError, match="List the pairs"):
        wrap(raw_of([label.format(n + 1) for n in range(count)], kind), BIPOLAR)


def test_pairs_are_not_paired_again(wrap):
    with pytest.raises(InputError, match="single contacts"):
        wrap(raw_of([f"LH{n}-LH{n + 1}" for n in range(1, 7)], "seeg"), BIPOLAR)


def test_a_run_of_shafts_analyses_every_pair():
    raw = raw_of([f"{shaft}{n}" for shaft in ("LA", "LH") for n in range(1, 5)], "seeg")
    results = dc.analyze(raw, measures=["cn"], channels=BIPOLAR, significance=NO_RESAMPLING)
    expected = [f"{shaft}{n}-{shaft}{n + 1}" for shaft in ("LA", "LH") for n in range(1, 4)]
    assert results.channel.values.tolist() == expected


@pytest.mark.parametrize("reference", ["Cz", "FCz", "M2", "VREF"])
def test_the_recordings_own_reference_may_end_a_pair(wrap, reference):
    raw = raw_of(["F3", "C3", "P3", reference], data=DATA - DATA[3])
    pairs = BIPOLAR | {"include": ["F3-C3", f"C3-{reference}"]}
    recording = wrap(raw, pairs)
    assert_allclose(recording.read(0, 2000), DATA[[0, 1]] - DATA[[1, 3]], atol=1e-18)
    assert f"{reference} is zero throughout" in " ".join(recording.notes)
    assert dc.analyze(raw, measures=["cn"], channels=pairs, significance=NO_RESAMPLING).cn.size


@pytest.mark.parametrize(("name", "level"), [("O1", 0), ("Cz", 3e-3), ("Cz", np.nan)])
def test_a_pair_with_a_dead_electrode_is_left_out_and_names_it(wrap, name, level):
    raw = raw_of(["F3", "C3", name], data=np.vstack([DATA[:2], np.full(2000, level)]))
    recording = wrap(raw, BIPOLAR | {"include": ["F3-C3", f"C3-{name}"]})
    assert recording.channels == ("F3-C3",)
    assert recording.left_out[f"C3-{name}"].endswith(f"at its electrode {name}")


@pytest.mark.parametrize("reference", ["average", "linked", ["O1"], "bipolar", "laplacian"])
def test_a_dead_electrode_is_named_under_any_reference(reference):
    names = ["C3", "F3", "F4", "C4", "P3", "P4", "O1", "O2", "Fz", "Cz", "Pz", "M1", "M2"]
    raw = raw_of(names, data=np.vstack([np.zeros(2000), DATA]))
    channels = {"reference": reference}
    results = dc.analyze(raw, measures=["lz"], channels=channels, significance=NO_RESAMPLING)
    assert not any("C3" in name for name in results.channel.values)
    assert any("C3 is flat" in text for text in results.concern_text.values)
