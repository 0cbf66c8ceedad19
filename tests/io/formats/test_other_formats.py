"""Neuroscan, XDF, split FIF and BrainVision's rarer fields. All data are simulated."""

import os
import struct
import subprocess
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError, MissingExtraError
from dyncomplex.io.failures import reading
from dyncomplex.io.recording import Bout

NAMES = ["F3", "F4", "C3", "C4"]
DATA = np.random.default_rng(0).normal(0, 20, (4, 1000))


def whole(recording):
    return recording.read(0, recording.n_samples)


def write_cnt(path, digital, width, count):
    header, start = bytearray(b"Version 3.0".ljust(900, b"\0")), 900 + 75 * len(digital)
    struct.pack_into("<H4xH", header, 370, len(digital), 100)
    struct.pack_into("<i", header, 864, count)
    struct.pack_into("<ifi", header, 886, start + width * digital.size, 0, 1)
    for at, name in enumerate(NAMES[: len(digital)]):
        header += struct.pack("<19sff32xf8xf", name.encode(), at, at % 2, 204.8, 1)
    path.write_bytes(
        header + digital.T.astype(f"<i{width}").tobytes() + struct.pack("<bii", 2, 0, 0)
    )
    return path


@pytest.mark.parametrize("count", [0, 1000, 77])
@pytest.mark.parametrize("n_channels", [3, 4])
@pytest.mark.parametrize(("width", "gain"), [(2, 1), (2, 300), (4, 1), (4, 10_000)])
def test_neuroscan_of_either_width_whatever_its_header_counts(
    load, tmp_path, width, gain, n_channels, count
):
    digital = np.rint(gain * DATA[:n_channels])
    recording = load(write_cnt(tmp_path / "a.cnt", digital, width, count))
    assert_allclose(whole(recording), 1e-6 * digital, rtol=1e-6)


@pytest.mark.parametrize("gain", [0, 0.1])
def test_a_quiet_neuroscan_channel_is_not_the_upper_half_of_its_neighbour(load, tmp_path, gain):
    digital = np.rint(DATA[:2] * [[1], [gain]])
    recording = load(write_cnt(tmp_path / "a.cnt", digital, 2, 0))
    assert_allclose(whole(recording), 1e-6 * digital, rtol=1e-6)


def test_a_short_neuroscan_file_is_refused(load, tmp_path):
    path = write_cnt(tmp_path / "a.cnt", DATA, 2, 0)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut short"):
        load(path)


def xdf_stream(number, name, kind, rate, stamps, rows):
    """The chunks of one stream, by the XDF 1.0 specification."""
    is_text = isinstance(rows[0], str)
    entries = "".join(
        f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in NAMES
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if is_text else 4}</channel_count>"
        f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
        f"<desc>{'' if is_text else f'<channels>{entries}</channels>'}</desc></info>"
    )
    samples = struct.pack("<BI", 4, len(rows))
    for stamp, row in zip(stamps, rows, strict=True):
        values = bytes([1, len(row)]) + row.encode() if is_text else row.tobytes()
        samples += struct.pack("<Bd", 8, stamp) + values
    chunks = ((2, header.encode()), (3, samples))
    return b"".join(struct.pack("<BIHI", 4, len(c) + 6, tag, number) + c for tag, c in chunks)


@pytest.fixture
def xdf(tmp_path):
    def xdf(stamps, *others):
        pytest.importorskip("pyxdf")
        info = b"<info><version>1.0</version></info>"
        start = b"XDF:" + struct.pack("<BBH", 1, len(info) + 2, 1) + info
        eeg = xdf_stream(1, "amp", "EEG", 100, stamps, DATA.T)
        (tmp_path / "a.xdf").write_bytes(b"".join([start, eeg, *others]))
        return tmp_path / "a.xdf"

    return xdf


def test_xdf_has_its_gaps_and_markers_at_the_right_samples(load, xdf):
    # The amplifier's clock is slow, and half a second is lost after 300 samples.
    stamps = 5000 + np.arange(1000) * 0.01005 + 0.5 * (np.arange(1000) >= 300)
    xdf(stamps, xdf_stream(2, "log", "Markers", 0, stamps[[100, 800]], ["awake", "deep"]))
    recording = load(".", annotations=True)
    assert recording.channels == tuple(NAMES)
    assert_allclose(whole(recording), 1e-6 * DATA)
    assert [(each.start, each.stop) for each in recording.segments] == [(0, 300), (300, 1000)]
    assert recording.bouts == (Bout(100, 800, "awake"), Bout(800, 1000, "deep"))


def test_xdf_markers_keep_their_order_outside_the_samples(load, xdf):
    stamps = 5000 + np.arange(1000) / 100 + 5 * (np.arange(1000) >= 300)
    log = {4990: "setup", 4995: "awake", 5005: "deep", 5020: "end"}
    path = xdf(stamps, xdf_stream(2, "log", "Markers", 0, [*log], [*log.values()]))
    assert load(path, annotations=True).bouts == (Bout(0, 300, "awake"), Bout(300, 1000, "deep"))


def test_jitter_in_xdf_is_no_gap(load, xdf):
    stamps = np.arange(1000) / 100 + np.random.default_rng(0).uniform(0, 0.02, 1000)
    assert len(load(xdf(stamps)).segments) == 1


def test_among_several_streams_of_eeg_one_must_be_named(load, xdf):
    stamps = np.arange(1000) / 100
    assert load(xdf(stamps, xdf_stream(2, "belt", "Resp", 50, 2 * stamps, -DATA.T))).sfreq == 100
    path = xdf(stamps, xdf_stream(2, "second", "EEG", 100, stamps, -DATA.T))
    with pytest.raises(InputError, match=r"Set `variable`.*'amp', 'second'"):
        load(path)
    assert_allclose(whole(load(path, variable="second")), -1e-6 * DATA)


def test_a_short_xdf_file_is_used_only_if_allowed(load, xdf):
    stamps = np.arange(1000) / 100
    path = xdf(stamps, xdf_stream(2, "belt", "Resp", 50, stamps, DATA.T)[:-5003])
    with pytest.raises(InputError, match="allow_truncated"):
        load(path)
    assert load(path, allow_truncated=True).n_samples == 1000


@pytest.mark.parametrize(
    ("name", "package"), [("a.mff", "mffpy"), ("a.cdt", "curryreader"), ("a.xdf", "pyxdf")]
)
def test_a_missing_reader_names_its_extra(load, tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).mkdir() if name == "a.mff" else (tmp_path / name).write_bytes(b"x")
    with pytest.raises(MissingExtraError, match=rf"{package}.*dyncomplex\[formats\]"):
        load(name)


def test_a_package_that_mne_misses_is_named(load, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(2000))
    with pytest.raises(MissingExtraError, match='pip install "antio'):
        load("a.cnt")


@pytest.mark.parametrize("error", [NotImplementedError(), ValueError("type 7 is not supported")])
def test_an_unsupported_variant_is_not_called_damaged(error):
    with pytest.raises(InputError, match="does not support") as caught, reading("a.gdf"):
        raise error
    assert "damaged" not in str(caught.value)


def test_the_parts_of_a_curry_recording_are_no_subjects(find, touch):
    touch("a.cdt a.cdt.dpa a.cdt.cef b.dap b.dat b.rs3")
    for path in (".", "*"):
        assert [source.name for source in find(path)] == ["a.cdt", "b.dap"]


@pytest.mark.parametrize("name", ["night-4.fif", "s-1_raw.fif.gz", "s1-epo.fif"])
def test_a_split_fif_file_is_one_recording(find, load, tmp_path, name):
    raw = mne.io.RawArray(np.tile(DATA, 150), mne.create_info(NAMES, 100, "eeg"), verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 10, preload=True, verbose="error")
    (epochs if "epo" in name else raw).save(tmp_path / name, split_size="2MB", verbose="error")
    parts = sorted(tmp_path.iterdir(), key=lambda path: (len(path.name), path.name))
    recording = load(".")
    assert len(parts) > 1
    assert (recording.n_samples, list(recording.files)) == (150_000, parts)
    raw.crop(0, 9).save(tmp_path / "night-5.fif", verbose="error")
    assert {source.name for source in find("*.fif*")} == {name, "night-5.fif"}
    parts[1].unlink()
    with pytest.raises(InputError, match=f"goes on in {parts[1].name}, which is missing"):
        load(name)


def write_brainvision(path, names, more="", markers=""):
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=4\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
    )
    header += "".join(f"Ch{at}={name}\n" for at, name in enumerate(names, 1))
    path.write_text(header + more, encoding="utf-8")
    marks = f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
    path.with_suffix(".vmrk").write_text(marks + markers, encoding="utf-8")
    DATA.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def test_brainvision_electrodes_without_a_position_are_still_eeg(load, tmp_path):
    names = ["Fz,,1,uV", "FCz,,1,uV", "ECG,,1,uV", "C4,,1,C"]
    places = "[Coordinates]\nCh1=1,45,90\nCh2=0,0,0\nCh3=0,0,0\nCh4=0.0,90,0\n"
    recording = load(write_brainvision(tmp_path / "a.vhdr", names, places))
    assert recording.channels == ("Fz", "FCz")
    without = load(write_brainvision(tmp_path / "a.vhdr", names))
    assert_allclose(recording.positions[1], without.positions[1], equal_nan=False)


def test_brainvision_is_read_in_any_locale(tmp_path):
    (folder := tmp_path / "Jos\xe9").mkdir()
    text = "\xc1gua \u0441\u043e\u043d 50%41"
    names = [f"{name},,1,\xb5V" for name in NAMES]
    write_brainvision(folder / "a.vhdr", names, markers=f"Mk1=Comment,{text},500,1,0\n")
    script = (
        "from pathlib import Path; from dyncomplex.io import formats, options as o\n"
        "signals = formats.open_file(Path('a.vhdr'), o.ReadOptions(), o.Companions())\n"
        "print(ascii(signals.marks[0].text))"
    )
    legacy = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=legacy, cwd=folder)
    assert printed.decode().strip() == ascii(f"Comment/{text}")
