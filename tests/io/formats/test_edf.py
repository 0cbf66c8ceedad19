"""Our reader of EDF and BDF against MNE and edfio, and where MNE goes wrong."""

import json
import pickle
import re
import subprocess
import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dyncomplex.errors import DataError, InputError
from dyncomplex.io.recording import Bout, Segment
from dyncomplex.io.source import open_recording


def with_gap(path):
    """Move the records from the sixth on 30 s later, as a pause in recording would."""
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(5, 10):
        # The longer stamp takes one byte of the record's padding.
        stamp = rb"\+%d(\x14\x14\x00.*?\x00?)\x00\x00" % second
        content = re.sub(stamp, rb"+%d\1\0" % (second + 30), content, count=1, flags=re.DOTALL)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.EDF"])
def test_equals_mne_whole_and_in_ranges(load, write_edf, name, monkeypatch):
    monkeypatch.setattr("dyncomplex.io.formats.edf.records._BLOCK_BYTES", 2000)
    path = write_edf(name, ["C3", "C4", "O1"], annotations=[(1, 0, "T0")])
    recording = load(path)
    whole = recording.read(0, 1000)
    assert_allclose(whole, mne.io.read_raw(path, verbose="error").get_data(), rtol=0, atol=1e-16)
    for start, stop in [(0, 1), (99, 101), (137, 862), (999, 1000), (5, 5)]:
        assert_array_equal(recording.read(start, stop), whole[:, start:stop])
    with pytest.raises(DataError, match="outside"):
        recording.read(0, 1001)


def test_rec_extension(load, write_edf):
    assert load(write_edf("a.rec")).n_samples == 1000


def test_a_fast_channel_does_not_upsample_the_eeg(load, write_edf):
    path = write_edf("a.edf", {"C3": 100, "ECG": 500, "C4": 100, "O1": 200})
    recording = load(path)
    assert (recording.sfreq, recording.channels) == (100, ("C3", "C4"))
    assert "200 Hz" in recording.left_out["O1"]
    assert_allclose(recording.read(0, 1000)[1] * 1e6, edfio.read_edf(path).signals[2].data)
    assert load(path, channels={"include": ["O1"]}).n_samples == 2000
    with pytest.raises(InputError, match="differ in rate"):
        load(path, channels={"include": ["C3", "O1"]})


def test_a_raw_that_mne_upsampled_is_flagged_and_reads_alike_in_ranges(wrap, write_edf):
    raw = mne.io.read_raw(write_edf("a.edf", {"C3": 100, "C4": 100, "ECG": 500}), verbose="error")
    recording = wrap(raw)
    assert "upsampled 'C3', 'C4'" in recording.notes[0]
    assert_array_equal(recording.read(700, 900), recording.read(0, 5000)[:, 700:900])
    assert not raw.preload


@pytest.mark.parametrize(
    ("unit", "volts"),
    [("uV", 1e-6), ("uv", 1e-6), ("UV", 1e-6), ("microV", 1e-6), ("nV", 1e-9), ("mV", 1e-3)],
)
def test_units(load, write_edf, unit, volts):
    path = write_edf("a.edf", unit=unit)
    assert_allclose(load(path).read(0, 1000)[0], volts * edfio.read_edf(path).signals[0].data)


def test_channels_of_unknown_unit_are_not_subtracted_from_others(load, write_edf):
    path = write_edf("a.edf", ["C3", "C4", "O1"])
    path.write_bytes(path.read_bytes().replace(b"uV      ", b" " * 8, 1))
    with pytest.raises(InputError, match="different units"):
        load(path, channels={"reference": "average"})
    assert load(path, channels={"reference": "average", "exclude": "C3"}).channels == ("C4", "O1")


def test_a_gap_splits_and_labels_count_it(load, wrap, write_edf):
    stages = [(0, 20, "Sleep stage W"), (20, 17, "Sleep stage 2"), (37, 3, "Sleep stage R")]
    path = with_gap(write_edf("a.edf", annotations=[(0, 0, "x" * 99), *stages]))
    assert not edfio.read_edf(path).is_continuous
    recording = load(path)
    assert recording.segments == (Segment(0, 500, 0), Segment(500, 1000, 35))
    assert recording.bouts == (Bout(0, 500, "W"), Bout(500, 700, "N2"), Bout(700, 1000, "REM"))
    raw = mne.io.read_raw(path, verbose="error")
    assert wrap(raw).segments == recording.segments
    assert wrap(raw.crop(2)).segments == (Segment(0, 300, 0), Segment(300, 800, 33))


def test_truncated(load, write_edf):
    path = write_edf("a.edf")
    whole = load(path)
    expected = whole.read(0, 700)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match=r"a\.edf.*7 of its 10 records.*allow_truncated"):
        load(path)
    with pytest.raises(InputError, match=r"a\.edf.*shorter"):
        whole.read(0, 1000)
    partial = load(path, allow_truncated=True)
    assert_array_equal(partial.read(0, partial.n_samples), expected)
    assert "cut short" in partial.notes[0]


def test_a_damaged_header_gives_a_result_or_a_reason(load, write_edf):
    path = write_edf("a.edf", annotations=[(0, 10, "Sleep stage W")])
    original, rng, outcomes = path.read_bytes(), np.random.default_rng(0), set()
    for _ in range(150):
        content = bytearray(original)
        for at in rng.integers(168, 1024, 4):
            content[at] = rng.choice(list(b"0199-. e\xff"))
        path.write_bytes(content)
        try:
            recording = load(path)
            outcomes.add(recording.read(0, recording.n_samples).dtype.name)
        except InputError as error:
            assert error.__cause__ is None
            outcomes.add("refused")
    assert outcomes == {"float64", "refused"}


def test_a_range_of_a_long_file_takes_little_memory(load, write_edf):
    path = write_edf("a.edf", seconds=1)
    with path.open("r+b") as file:
        file.seek(236)
        file.write(b"250000  ")
        file.truncate(768 + 400 * 250_000)
    tracemalloc.start()
    try:
        load(path).read(20_000_000, 20_030_000)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_source_travels(find, write_edf, tmp_path):
    write_edf("S1_W.edf")
    (source,) = find("{subject}_{state}.edf", states={"map": {"W": "awake"}})
    copy = pickle.loads(pickle.dumps(source))
    assert copy in {source}
    assert open_recording(copy).files == (tmp_path / "S1_W.edf",)
    settings = json.dumps(source.settings())
    assert "awake" in settings and "S1" not in settings


def test_opening_imports_nothing_heavy(write_edf):
    code = (
        "import sys, pathlib; from dyncomplex.io.source import Source, open_recording\n"
        "open_recording(Source('a', 'a', pathlib.Path(sys.argv[1]))).read(0, 9)\n"
        "print(*{'mne', 'pandas', 'xarray', 'openpyxl', 'nibabel'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, write_edf("a.edf")], text=True)
    assert output.strip() == ""
