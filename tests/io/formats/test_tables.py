import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from dyncomplex.errors import InputError
from dyncomplex.io.recording import Bout, Segment
from dyncomplex.io.tabular.rows import usual_width
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.tabular.text import read_text

NAMES = ("Fz", "Cz", "Pz")
DATA = np.random.default_rng(0).normal(0, 900, (3, 60)).round(3)
FRAME = pd.DataFrame(DATA.T, columns=NAMES)
PLAIN = FRAME.to_csv(index=False)
HEADER, *ROWS = PLAIN.splitlines()
TIMES = np.arange(60) / 256
TIMED = [f"{time},{row}" for time, row in zip(TIMES, ROWS, strict=True)]


def csv(frame=FRAME, **keys):
    return frame.to_csv(**{"index": False, **keys})


def with_first(name, values):
    return csv(pd.concat([pd.Series(values, name=name), FRAME], axis=1))


LAYOUTS = {
    "plain": PLAIN,
    "tabs": csv(sep="\t"),
    "bars": csv(sep="|"),
    "aligned": FRAME.to_string(index=False),
    "semicolons": csv(sep=";"),
    "decimal commas": csv(sep=";", decimal=","),
    "decimal commas and spaces": csv(sep=" ", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands": csv(float_format="{:,.3f}".format),
    "German thousands": csv(sep=";", float_format="{:_.3f}".format)
    .replace(".", ",")
    .replace("_", "."),
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "all quoted": csv(quoting=1),
    "declared separator": "sep=;\n" + csv(sep=";"),
    "titles": "Enregistré à Genève\nSubject,7\n\n" + PLAIN,
    "padded title": "Night 1,,\n,,\n" + PLAIN,
    "comments": "# made by a device\n% more\n" + PLAIN + "# end\n",
    "commented header": "# " + PLAIN,
    "units row": "\n".join([HEADER, "µV,µV,µV", *ROWS]),
    "units in names": "\n".join(["Fz (µV),Cz [uV],Pz (uV)", *ROWS]),
    "empty rows": "\n".join([HEADER, "", *ROWS[:9], ",,", "", *ROWS[9:], ",,"]),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "footer": PLAIN + "End of export\n",
    "pandas index": csv(index=True),
    "R row names": "\n".join([HEADER, *(f'"{n}",{row}' for n, row in enumerate(ROWS, 1))]),
    "seconds": with_first("time", TIMES),
    "rounded milliseconds": with_first("Time (ms)", (1000 * TIMES).round()),
    "milliseconds unsaid": with_first("t", 1000 * TIMES),
    "clock": with_first("TimeStamp", [f"2024-03-01 22:00:{t:06.3f}" for t in TIMES]),
    "a row of totals": PLAIN + "Mean,1.5,2.5\n",
    "a counter in the middle": csv(FRAME.assign(k=np.arange(60) % 16)[["Fz", "k", "Cz", "Pz"]]),
    "quality under a prefix": csv(FRAME.assign(**{"EEG.RawCq": 400 + np.arange(60) * 7 % 11})),
    "names after hashes": "\n".join(["#Fz,#Cz,#Pz", *ROWS]),
    "an optional last column": "\n".join(
        [HEADER + ",Remarks", *ROWS[:9], ROWS[9] + ",x", *ROWS[10:]]
    ),
    "an unused last column": "\n".join([HEADER + ",Remarks", *ROWS]),
    "milliseconds after a colon": with_first("Time", [f"22:00:00:{1000 * t:03.0f}" for t in TIMES]),
    "PhysioNet": "\n".join(["'Elapsed time','Fz','Cz','Pz'", "'seconds','uV','uV','uV'", *TIMED]),
    "LabChart": "\n".join(["ChannelTitle=," + HEADER, "Range=,10 V,10 V,10 V", *TIMED]),
    "BIOPAC": "\n".join(["3 channels", "sec," + HEADER, ",60,60,60", *TIMED]),
    "backwards": csv(FRAME.assign(time=TIMES)[::-1]),
    "serial dates": with_first("time", [f"{45355.5 + t / 86400:.11f}" for t in TIMES]),
    "markers": csv(FRAME.assign(marker=[0] * 59 + [7], note=[""] * 59 + ['says "hi",\nloudly'])),
}


@pytest.fixture
def table(load, tmp_path):
    def table(content, **keys):
        (tmp_path / "a.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return load("a.csv", **keys)

    return table


def assert_is_the_table(recording):
    assert (recording.channels, recording.sfreq) == (NAMES, 256)
    assert recording.segments == (Segment(0, 60, 0),)
    assert_array_equal(recording.read(0, 60), DATA)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_table_saved_in_every_way(table, layout):
    for encoding, ending in [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-le", "\r"),
    ]:
        assert_is_the_table(
            table(LAYOUTS[layout].replace("\n", ending).encode(encoding), sfreq=256)
        )


def test_the_same_in_rows_and_without_a_header(table):
    in_rows = csv(FRAME.T, index=True, header=False)
    assert_is_the_table(table(in_rows, sfreq=256, orientation="channels x times"))
    assert_is_the_table(table(csv(header=False), sfreq=256, channel_names=NAMES))
    for text in (in_rows, csv(FRAME.T, header=False), csv(FRAME.T)):
        with pytest.raises(InputError, match="orientation"):
            table(text, sfreq=256)


def test_the_same_in_a_workbook(load, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Exported for the sleep study"])
    for title in ("night 1", "night 2"):
        sheet = workbook.create_sheet(title)
        for row in [["A title"], [], [None, *NAMES], *([None, *row] for row in DATA.T)]:
            sheet.append(row)
        workbook.save(tmp_path / f"{title}.XLSX")
    assert_is_the_table(load("night 1.XLSX", sfreq=256))
    with pytest.raises(InputError, match=r"`sheet`.*'night 2'"):
        load("night 2.XLSX", sfreq=256)
    assert_is_the_table(load("night 2.XLSX", sfreq=256, sheet="night 2"))


def test_code_pages(table):
    western = table(PLAIN.replace("Fz", "Précuneus").encode("cp1252"), tr=2)
    assert western.channels[0] == "Précuneus"
    assert "guessed" in western.notes[0]
    russian = table(PLAIN.replace("Fz", "Лоб").encode("cp1251"), tr=2, encoding="cp1251")
    assert (russian.channels[0], russian.notes) == ("Лоб", ())


def test_the_rate_comes_from_times_or_a_comment(table):
    for text in (
        LAYOUTS["seconds"],
        LAYOUTS["rounded milliseconds"],
        "# Sampling rate: 256 Hz\n" + PLAIN,
    ):
        assert_is_the_table(table(text))
        with pytest.raises(InputError, match=r"says 200 Hz|stated rate is 200 Hz"):
            table(text, sfreq=200)
    for text in (PLAIN, LAYOUTS["milliseconds unsaid"]):
        with pytest.raises(InputError, match="Set `sfreq`"):
            table(text)


def test_a_jump_in_time_is_a_gap(table):
    times = np.r_[np.arange(40), np.arange(140, 160)] / 10
    frame = FRAME.assign(time=times, stage=[0] * 50 + [4] * 10)
    recording = table(csv(frame), label_column="Stage", states={"map": {0: "W", 4: "REM"}})
    assert [(s.start, s.stop) for s in recording.segments] == [(0, 40), (40, 60)]
    assert recording.segments[1].onset == pytest.approx(14)
    assert recording.bouts == (Bout(0, 50, "W"), Bout(50, 60, "REM"))


def test_trials_are_told_by_their_times_or_numbers(table):
    recording = table(with_first("time", np.tile(np.arange(20), 3) / 100))
    assert [segment.stop for segment in recording.segments] == [20, 40, 60]
    numbered = table(with_first("trial", np.repeat([1, 2, 3], 20)), sfreq=100)
    assert numbered.segments == recording.segments


TRIAL, WITHIN = np.repeat([1, 2, 3], 20), np.tile(np.arange(20), 3)


@pytest.mark.parametrize(
    "text",
    [
        csv(FRAME.assign(trial=TRIAL, sample=WITHIN)),
        csv(FRAME.assign(time=WITHIN / 100, sample=WITHIN)),
        csv(FRAME.assign(trial=TRIAL), index=True),
        csv(FRAME.assign(trial=TRIAL).rename_axis("Unnamed: 0"), index=True),
    ],
    ids=["numbered", "timed", "beside row numbers", "saved twice"],
)
def test_a_counter_does_not_hide_the_ends_of_trials(table, text):
    expected = Segment(0, 20, 0), Segment(20, 40, 0.2), Segment(40, 60, 0.4)
    assert table(text, sfreq=100).segments == expected


@pytest.mark.parametrize("sample", [np.arange(60), np.arange(60) % 15])
def test_a_counter_that_runs_through_scored_epochs_shows_no_break(table, sample):
    text = csv(FRAME.assign(epoch=np.repeat([1, 2], 30), sample=sample))
    assert table(text, sfreq=100).segments == (Segment(0, 60, 0),)


def test_uneven_times_can_be_ignored(table):
    text = with_first("time", np.cumsum(np.tile([0.001, 0.001, 0.01], 20)))
    with pytest.raises(InputError, match="time_column = false"):
        table(text, sfreq=256)
    assert_is_the_table(table(text, sfreq=256, time_column=False))


@pytest.mark.parametrize("missing", ["", "NaN", "n/a"])
def test_missing_cells_keep_their_place(table, missing):
    expected = DATA.copy()
    expected[0, 0] = expected[1] = expected[2, 30] = np.nan
    recording = table(csv(pd.DataFrame(expected.T), header=False, na_rep=missing), sfreq=256)
    assert_array_equal(recording.read(0, 60), expected)


@pytest.mark.parametrize("names", [["0", "1", "2"], ["17", "1002", "2035"]])
def test_numbers_as_headings(table, names):
    recording = table(csv(header=names), tr=2)
    assert (list(recording.channels), recording.n_samples) == (names, 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace(ROWS[0], "1.5,oops,2.5"), "line 2, column 2 holds 'oops'"),
        (PLAIN.replace(ROWS[30], "1.5,2.5"), "line 32 has 2 cells"),
        (PLAIN.replace(ROWS[30], "1,2,3,4"), "line 32 has 4 cells"),
        (PLAIN + PLAIN, "line 62 .* interrupts"),
        (PLAIN.replace(".", ","), "line 1 has 3 cells"),
        ("a;b\n" + "1,234;2,345\n3,456;1,111\n" * 9, "Set `decimal`"),
        (HEADER, "no table of numbers"),
    ],
)
def test_refusals(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text, sfreq=256)


def test_text_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes(b"a\r\nb")
    assert read_text(path, limit_bytes=4) == ("a\nb", ())
    with pytest.raises(InputError, match=r"a\.txt.*limit"):
        read_text(path, limit_bytes=3)


def test_the_unit_of_time_may_stand_in_a_row_of_its_own(table):
    rows = [f"{20 * at},{row}" for at, row in enumerate(ROWS)]
    assert table("\n".join(["time," + HEADER, "ms,uV,uV,uV", *rows])).sfreq == 50


def test_bookkeeping_without_a_header_keeps_its_number_and_is_left_out(table):
    at = np.arange(60)
    text = csv(pd.DataFrame(np.c_[at % 32, DATA.T, 1.6e9 + TIMES]), header=False)
    recording = table(text, sfreq=256)
    assert (recording.channels, set(recording.left_out)) == (("ch2", "ch3", "ch4"), {"ch1", "ch5"})
    for names in (NAMES, ("count", *NAMES, "stamp")):
        assert_is_the_table(table(text, sfreq=256, channel_names=names))


def test_an_event_in_a_row_of_its_own_is_no_sample(table):
    rows = [f"22:00:{t:06.3f},{row}" for t, row in zip(TIMES, ROWS, strict=True)]
    rows.insert(9, "22:00:00.032,,,,blink")
    recording = table("\n".join([f"Time,{HEADER},Elements", *rows]), sfreq=256)
    assert_is_the_table(recording)
    assert any("an event but no sample" in note for note in recording.notes)


@pytest.mark.parametrize("text", ["#VALUE!", "oops"])
@pytest.mark.parametrize("spoiled", [slice(196, 235), slice(0, 290), slice(500, 501)])
def test_text_among_numbers_is_refused_wherever_it_lies(table, text, spoiled):
    cells = np.tile(DATA.T, (10, 1)).astype(str)
    cells[spoiled, 2] = text
    with pytest.raises(InputError, match=f"line {spoiled.start + 2}, column 3 holds '{text}'"):
        table("\n".join([HEADER, *map(",".join, cells)]), sfreq=256)


@pytest.mark.parametrize(
    ("leading", "names"),
    [
        ({"n": [1, 2, 3]}, ("ch1", "ch2", "ch3")),
        ({"n": [10, 17, 1002]}, ("10", "17", "1002")),
        ({"n": [53, 10, 49]}, ("53", "10", "49")),
        ({"n": [10, 17, 1002], "name": NAMES}, NAMES),
    ],
)
def test_numbers_of_regions_are_no_volume(table, leading, names):
    frame = pd.concat([pd.DataFrame(leading), pd.DataFrame(DATA)], axis=1)
    recording = table(csv(frame, header=False), tr=2, orientation="channels x times")
    assert recording.channels == names
    assert_array_equal(recording.read(0, recording.n_samples), DATA)


def test_labels_in_a_column_are_tidied(table):
    frame = FRAME.assign(stage=["eyes\xa0open", *["eyes open "] * 59])
    assert table(csv(frame), sfreq=256, label_column="stage").bouts == (Bout(0, 60, "eyes open"),)


DAMAGED_CLOCK = LAYOUTS["clock"].replace("2024-03-01 22:00:00.004", "soon")


@pytest.mark.parametrize(
    ("text", "keys", "message", "remedy"),
    [
        (PLAIN, {}, "Set `sfreq`", {"sfreq": 256}),
        (LAYOUTS["milliseconds unsaid"], {}, "unknown unit", {"sfreq": 256}),
        (LAYOUTS["seconds"], {"sfreq": 200}, "remove `sfreq`", {"sfreq": None}),
        (with_first("time", TIMES / 2), {"sfreq": 256}, "= false", {"time_column": False}),
        (with_first("time", 0 * TIMES), {}, "not advance", {"time_column": False, "sfreq": 256}),
        (with_first("time", TIMES.round(2)), {}, "share a time", {"sfreq": 256}),
        (
            with_first("time", np.r_[np.nan, TIMES[1:]]),
            {},
            "sample 1 has no time",
            {"time_column": False, "sfreq": 256},
        ),
        (DAMAGED_CLOCK, {}, "line 3 has 'soon'.*`sfreq`", {"sfreq": 256}),
        (with_first("Aika", TIMES), {"time_column": "Aik"}, "Correct", {"time_column": "aika"}),
        (
            "\n".join(["Night 1,AB", *ROWS]),
            {"sfreq": 256},
            "`header = false`.*`channel_names`",
            {"header": False, "channel_names": NAMES},
        ),
        (
            csv(FRAME.T, index=True, header=False),
            {"sfreq": 256},
            "orientation",
            {"orientation": "channels x times"},
        ),
    ],
)
def test_the_remedy_works(table, text, keys, message, remedy):
    with pytest.raises(InputError, match=message):
        table(text, **keys)
    assert_is_the_table(table(text, **{**keys, **remedy}))


def test_the_decimal_mark_can_be_stated(table):
    text = "a;b\n" + "1,234;2,345\n3,456;1,111\n" * 9
    assert table(text, sfreq=256, decimal=",").read(0, 1).ravel().tolist() == [1.234, 2.345]
    assert table(text, sfreq=256, decimal=".").read(0, 1).ravel().tolist() == [1234, 2345]


def test_a_far_cell_does_not_widen_a_workbook(load, tmp_path):
    workbook = openpyxl.Workbook()
    for row in [NAMES, *DATA.T.tolist()]:
        workbook.active.append(row)
    workbook.active["XFD2"] = "x"
    workbook.save(tmp_path / "a.xlsx")
    assert_is_the_table(load("a.xlsx", sfreq=256))
    sheet = read_sheet(
        tmp_path / "a.xlsx", limit_bytes=2**20, encoding=None, sheet=None, sheet_key=None
    )
    assert usual_width(list(sheet.rows)) == 4


@pytest.mark.parametrize(
    "stated",
    ["fs = 2.500000e+02", "fs=25e1", "Sampling rate: 250 Kanäle: 3", "fs: 0,25 kHz", "fs 250,000"],
)
def test_a_rate_above_the_table_is_read_whole(table, stated):
    assert table(f"# {stated}\n{PLAIN}").sfreq == 250


@pytest.mark.parametrize(
    ("stated", "body"), [("1,000", PLAIN), ("1 000", PLAIN), ("1.000", csv(sep=";", decimal=","))]
)
def test_a_rate_with_a_thousands_separator_is_asked_for(table, stated, body):
    text = f"# Sampling rate: {stated} Hz\n{body}"
    with pytest.raises(InputError, match="Set `sfreq`"):
        table(text)
    assert table(text, sfreq=1000).sfreq == 1000


@pytest.mark.parametrize("unit", ["kHz", "kilohertz", "kS/s", "kSa/s", "ksamples/s"])
def test_a_rate_may_be_in_thousands(table, unit):
    assert table(f"# Sample rate: 2 {unit}\n{PLAIN}").sfreq == 2000


@pytest.mark.parametrize(
    ("title", "sep", "decimal"),
    [
        ("# Sample rate: 50.000", ";", "."),
        ("# Sample rate: 50,000", ";", ","),
        ("# Sample rate: 50,000", "\t", ","),
        ("Sample rate,50,128", ",", "."),
    ],
)
def test_a_rate_has_the_decimal_mark_of_its_table(table, title, sep, decimal):
    assert table(f"{title}\n{csv(sep=sep, decimal=decimal)}").sfreq == 50


def test_a_point_groups_a_rate_above_decimal_commas(table):
    with pytest.raises(InputError, match="Set `sfreq`"):
        table("# Sample rate: 1.000 Hz\n" + csv(sep="\t", decimal=","))


@pytest.mark.parametrize("is_discontinuity", [False, True])
def test_epochs_beside_row_numbers_split_only_if_they_were_cut_apart(table, is_discontinuity):
    series = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(2000, 3)), axis=0)
    kept = series[np.arange(2000) % 200 < 100] if is_discontinuity else series[:1000]
    frame = pd.DataFrame(kept, columns=NAMES).assign(epoch=np.arange(1000) // 100)
    recording = table(csv(frame, index=True), sfreq=100)
    assert [each.start for each in recording.segments] == [
        *range(0, 1000, 100 if is_discontinuity else 1000)
    ]
    assert "where the epoch changes" in " ".join(recording.notes)


def test_a_header_may_begin_with_a_number_under_a_wide_title(table):
    recording = table("\n".join(["Subject 3, night 2, EEG", "1,Cz,Pz", *ROWS]), sfreq=100)
    assert_array_equal(recording.read(0, 60)[-2:], DATA[1:])
    assert recording.channels[-2:] == NAMES[1:]
    with pytest.raises(InputError, match="line 2, column 2 holds 'err'"):
        table("\n".join([HEADER, "1,err,err", *ROWS]), sfreq=100)
