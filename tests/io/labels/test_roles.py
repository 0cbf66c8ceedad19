"""Every row and column of a table of labels is used in a role, or named as skipped."""

import datetime
import json
import time

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest

from dyncomplex.errors import InputError, RecipeError
from layouts import spans

STAGES = ["W", "W", "N1", "N2", "N2", "N3", "N3", "REM"]
RUNS = [(0, 60, "W"), (60, 90, "N1"), (90, 150, "N2"), (150, 210, "N3"), (210, 240, "REM")]
EPOCHS = [(30 * at, 30 * at + 30, stage) for at, stage in enumerate(STAGES)]
START = datetime.datetime(2024, 3, 1, 23, 58)
FRAME = pd.DataFrame(RUNS, columns=["start", "end", "stage"])


def table(header, pattern, rows=RUNS):
    """In the pattern, a and b are seconds, t and u times, d a duration, n an epoch, s a label."""
    lines = [
        pattern.format(
            a=a, b=b, d=b - a, n=a // 30 + 1, s=s, t=moment(a), u=moment(b), minutes=a / 60,
            ms=1000 * a, samples=10 * a, last=b // 30, fraction=(86_280 + a) % 86_400 / 86_400,
            serial=45_352 + (86_280 + a) / 86_400,
        )
        for a, b, s in rows
    ]  # fmt: skip
    return "\n".join([header, *lines] if header else lines) + "\n"


def moment(seconds):
    return START + datetime.timedelta(seconds=seconds)


@pytest.fixture
def labelled(wrap, tmp_path):
    def labelled(text, seconds=240, **keys):
        (tmp_path / "labels.txt").write_text(text, encoding="utf-8")
        keys = {"labels": tmp_path / "labels.txt", "start_time": "23:58:00", **keys}
        return wrap(np.zeros((2, 10 * seconds)), sfreq=10, **keys)

    return labelled


LAYOUTS = {
    "unfamiliar heading": table("Phase,Seconds from start", "{s},{a}"),
    "unknown language": table("Vaihe;Loppu;Alku", "{s};{u:%X};{t:%X}"),
    "ends alone": table("stage,end", "{s},{b}"),
    "durations alone": table("stage,seconds", "{s},{d}"),
    "label first": table("", "{s}\t{a}\t30", EPOCHS),
    "settings, then ends": table("*Duration_sec\t240\n*Datafile\tnone", "{s}\t{b}"),
    "legend": table(
        "Events Included:\nN1\nN2\nN3\nREM\nW\n\nSleep Stage\tTime [hh:mm:ss]\tDuration[s]",
        "{s}\t{t:%H.%M.%S}\t{d}",
    ),
    "settings, then times": table(
        "Start Time: 01/03/2024 23:58:00\nEvents list: N3,N2,N1,REM,Wake\nRate: 30 s\n",
        "{t:%X},000; {s}",
        EPOCHS,
    ),
    "units in brackets": table("Start Time,Event,Duration\n[],[],[s]", "{t},{s},{d}"),
    "a date and a time": table("Date,Time,Stage", "{t:%d.%m.%y},{t:%X},{s}", RUNS[::-1]),
    "the evening's date throughout": table("Time,Stage", "01.03.2024 {t:%X},{s}"),
    "sorted by stage": table("Time,Stage", "{t:%X},{s}", sorted(EPOCHS, key=lambda row: row[2])),
    "serial dates": table("start,stage", "{serial:.8f},{s}"),
    "no seconds": table("start,end,stage", "{t:%m/%d/%Y %H:%M},{u:%m/%d/%Y %H:%M},{s}", EPOCHS),
    "no seconds, by epoch": table("epoch,start time,stage", "{n},{t:%m/%d/%Y %H:%M},{s}", EPOCHS),
    "ranges of epochs": table("Start epoch,End epoch,Stage", "{n},{last},{s}"),
    "epochs with durations": table("Epoch,Duration,Stage", "{n},{d},{s}"),
    "samples": table("onset_sample,stage", "{samples},{s}"),
    "Markdown": table("| start | end | stage |\n|---|---|---|", "| {a} | {b} | {s} |"),
    "across the page": "epoch,1,2,3,4,5,6,7,8\nstage," + ",".join(STAGES),
    "a total": table("onset,duration,stage", "{a},{d},{s}") + "Total,240,\n",
    "an event among instants": table("Start,Duration,Event", "{a},0,{s}", EPOCHS) + "95,12,Kick",
    "an event among epochs": table("epoch,stage", "{n},{s}", EPOCHS) + "4,Kick",
    "an event that begins an epoch": table("time,stage", "{a},{s}") + "30,Lights off",
    "an event between epochs": "\n".join(["W", "Lights off", *STAGES[1:]]),
    "a heading and a rule": "\n".join(["Stadium", "-------", *STAGES, "End of export"]),
    "JSON": json.dumps(STAGES),
    "JSON on many lines": json.dumps(STAGES, indent=2),
    "JSON among other fields": json.dumps({"channels": ["C3"], "hypnogram": STAGES, "id": 7}),
    "printed by Python": str(STAGES),
    "printed by NumPy": str(np.array(STAGES)),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
    **{
        f"JSON by {orient}": FRAME.to_json(orient=orient)
        for orient in ("records", "columns", "index", "split", "values")
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(labelled, layout):
    assert spans(labelled(LAYOUTS[layout])) == RUNS


def test_the_notes_name_every_column_and_skipped_line(labelled):
    text = table("Night 1\nStade;Début;Fin;SpO2;Technicien", "{s};{a};{b};97;AB") + "Fin du fichier"
    assert set(labelled(text).notes) == {
        "Columns of the labels: 'Stade' is the state, 'Début' is the onset, 'Fin' is the end; "
        "skipped: 'SpO2', 'Technicien'.",
        "Lines above the labels were skipped (1, from 'Night 1').",
        "Lines below the labels were skipped (1, from 'Fin du fichier').",
    }


def test_columns_are_declared_by_heading_or_number(labelled):
    text = table("start,何时,多久,stage,状态", "999,{a},{d},N2,{s}")
    for columns in (["何时", "多久", "状态"], [2, 3, 5], [2, "多久", 5]):
        roles = dict(zip(("onset", "duration", "state"), columns, strict=True))
        assert spans(labelled(text, label_columns=roles)) == RUNS


@pytest.mark.parametrize(
    "keys",
    [
        {"label_columns": {"begin": 1}},
        {"label_columns": {"onset": 0}},
        {"label_columns": {"onset": True}},
        {"label_columns": {"state": False}},
        {"label_columns": {"state": 1}, "label_column": "stage"},
        {"label_columns": {"state": 1}, "labels": None},
    ],
)
def test_impossible_declarations(labelled, keys):
    with pytest.raises(RecipeError, match="label_columns"):
        labelled("W", **keys)


def test_other_columns_do_not_disturb_a_list(labelled):
    rows = [f"{stage},{60 + at * 7 % 5},17,{at // 2}" for at, stage in enumerate(STAGES)]
    for n_rows in (8, 7):
        text = "\n".join(["stage,HR,Proband,CD", *rows[:n_rows]])
        assert spans(labelled(text, label_column="stage")) == RUNS[: n_rows - 3]


LATE = [(a + 20, b + 20, s) for a, b, s in RUNS]
NO_SECONDS = table("start,stage", "{t:%m/%d/%Y %H:%M},{s}", [(a + 60, b, s) for a, b, s in EPOCHS])


def columns(**roles):
    return {"label_columns": roles}


@pytest.mark.parametrize(
    ("text", "keys", "message", "remedy"),
    [
        (
            table("Vaihe,Alku", "{s},{a}", LATE),
            {"label_offset": -20},
            r"\{ onset = 2, state = 1 \}",
            columns(onset=2, state=1),
        ),
        (table("Aika,stage", "{t:%Hh%M},{s}", EPOCHS), {}, "`onset = false`", columns(onset=False)),
        (table("onset,stage,stage", "{a},W,{s}"), {}, "state = 3", columns(state=3)),
        (table("onset,AB,CD", "{a},W,{s}"), {}, "holds the states", columns(state=3)),
        (
            table("onset,AB,AB", "{a},W,{s}"),
            {"label_column": "AB"},
            "number of one",
            {"label_column": None, **columns(state=3)},
        ),
        (
            table("Début,Stade", "{a},{s}"),
            columns(onset="Debut"),
            "line 1 has 'Début'",
            columns(onset="Début"),
        ),
        (
            table("a,b", "{a},{s}"),
            columns(onset=2, state=2),
            "two roles",
            columns(onset=1, state=2),
        ),
        (table("a,b", "{a},{s}"), columns(onset=3), "none of its 2", columns(onset=1)),
        (table("time,Alku,stage", "night,{a},{s}"), {}, "another role", columns(onset="Alku")),
        (
            table("onset,span,stage", "{a},25,{s}"),
            {},
            "`duration = false`",
            columns(duration=False),
        ),
        (
            table("start,end,length,stage", "{a},{b},7,{s}"),
            {},
            "duration = false",
            columns(duration=False),
        ),
        (table("start,end,length,stage", "{a},7,{d},{s}"), {}, "end = false", columns(end=False)),
        (
            table("stage,duration", "{s},{d}000"),
            {},
            "duration = 2.*`label_unit`",
            {**columns(duration=2), "label_unit": "ms"},
        ),
        (
            "Vaihe,Kesto\nW,2\nN1,1\nN2,2\nN3,2\nREM,1",
            {},
            "duration = 2",
            {**columns(duration=2), "label_unit": "epochs"},
        ),
        (table("time,stage", "{minutes},{s}"), {}, "label_unit", {"label_unit": "min"}),
        (table("time,stage", "{n},{s}", EPOCHS), {}, "label_unit", {"label_unit": "epochs"}),
        (table("time,stage", "{fraction:.8f},{s}"), {}, "label_unit", {"label_unit": "days"}),
        (table("start,duration,stage", "{ms},{d}000,{s}"), {}, '= "ms"', {"label_unit": "ms"}),
        (
            NO_SECONDS,
            {},
            "lack seconds",
            {**columns(onset=False, end=False, duration=False), "label_offset": "23:58:00"},
        ),
        (
            table("epoch,Kello,stage", "{n},{t:%X},{s}", EPOCHS),
            {"start_time": "23:56:00"},
            "as the `epoch`",
            columns(epoch=1),
        ),
        (
            table("time,stage", "00:{t:%M:%S},{s}", [(a + 240, b, s) for a, b, s in RUNS]),
            {"start_time": "00:01:00", "label_offset": -120},
            "label_clock",
            {"label_clock": False},
        ),
        (table("latency,type", "{samples},{s}"), {}, '"samples"', {"label_unit": "samples"}),
        (table("time,stage", "1709337{a:03},{s}"), {}, "Unix", {"label_offset": -1_709_337_000}),
        (
            table("time,stage", "1709337{ms:06},{s}"),
            {},
            'Unix.*"ms"',
            {"label_offset": -1_709_337_000, "label_unit": "ms"},
        ),
        (json.dumps({"AB": STAGES, "notes": ["x"]}), {}, "label_column", {"label_column": "AB"}),
    ],
    ids=range(25),
)
def test_the_remedy_works(labelled, text, keys, message, remedy):
    with pytest.raises(InputError, match=message):
        labelled(text, **keys)
    assert spans(labelled(text, **{**keys, **remedy})) == RUNS


def test_a_second_column_with_gaps_is_asked_about(labelled):
    text = "0,10,a\n100,110,b\n210,220,a"
    with pytest.raises(InputError, match="write `end` in place of `duration`"):
        labelled(text)
    expected = [(0, 10, "a"), (100, 110, "b"), (210, 220, "a")]
    assert spans(labelled(text, **columns(onset=1, end=2, state=3))) == expected


def test_a_list_that_says_it_starts_later(labelled):
    text = "\n".join(["Start time: 23:59:00", *STAGES[2:]])
    with pytest.raises(InputError, match="`label_offset = 60`"):
        labelled(text)
    assert spans(labelled(text, label_offset=60)) == RUNS[1:]


def test_a_list_that_states_its_epoch(labelled):
    assert spans(labelled("Epoch length: 20 s\nW\nW\nN2")) == [(0, 40, "W"), (40, 60, "N2")]


def test_a_doubtful_first_line_can_be_named(labelled):
    with pytest.raises(InputError, match=r"'drowsy' could be a title.*states\.map"):
        labelled("drowsy\nW\nN2")
    assert spans(labelled("drowsy\nW\nN2", states={"map": {"drowsy": "N1"}}))[0] == (0, 30, "N1")


def test_empty_cells_are_epochs_if_the_list_then_fills_the_recording(labelled, wrap, tmp_path):
    assert spans(labelled("\n".join(["stage", '""', '""', *STAGES[2:]]))) == RUNS[1:]
    assert spans(labelled("\n".join(["stage", "", *STAGES]))) == RUNS
    assert spans(labelled(json.dumps([None, None, *STAGES[2:]]))) == RUNS[1:]
    assert spans(labelled("W,W,,N2,N2,N3,N3,REM")) == [RUNS[0], *RUNS[2:]]
    with pytest.raises(InputError, match="line 2 is empty"):
        labelled("stage\n\nW\nN2")
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("again")):
        for cell in ["stage", None, None, *STAGES[2:]]:
            sheet.append([cell])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="label_sheet"):
        labelled("", labels=tmp_path / "a.xlsx")
    assert spans(labelled("", labels=tmp_path / "a.xlsx", label_sheet="again")) == RUNS[1:]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('["W", "W",', "not complete JSON"),
        ("W\nW\n]\nN2", "punctuation"),
        (table("start,stage", "{serial:.3f},{s}"), "too few decimals"),
        ("W\nLights off\nN2", "epoch or an event"),
    ],
)
def test_refusals(labelled, text, message):
    with pytest.raises(InputError, match=message):
        labelled(text)


@pytest.mark.parametrize("names", [["L", "R"], ["M", "R"], ["S1", "S2"], ["R", "S1", "S2"]])
def test_doubtful_spellings_do_not_vouch_for_each_other(labelled, names):
    assert [bout.state for bout in labelled("\n".join(names), epoch_length=30).bouts] == names


def test_a_whole_night_of_doubtful_spellings_is_sleep(labelled):
    assert spans(labelled("S0 S0 S1 S2 S2 S3 S4 R")) == RUNS


def test_embedded_instants_are_stages_beside_one_that_says_so(load, write_edf):
    events = [(0, None, "Wake"), (30, None, "Stage 2"), (37, None, "R"), (60, None, "REM")]
    recording = load(write_edf("a.edf", seconds=90, annotations=events))
    assert spans(recording) == [(0, 30, "W"), (30, 60, "N2"), (60, 90, "REM")]


def dated_raw(seconds):
    raw = mne.io.RawArray(np.zeros((2, 10 * seconds)), mne.create_info(2, 10, "eeg"), verbose=False)
    return raw.set_meas_date(START.replace(microsecond=250_000, tzinfo=datetime.UTC))


def test_annotations_of_a_cropped_recording_fall_where_mne_puts_them(wrap, tmp_path):
    raw = dated_raw(300).set_annotations(mne.Annotations([60, 180], [120, 120], ["W", "N2"]))
    raw.crop(20).annotations.save(tmp_path / "a.txt")
    recording = wrap(raw.set_annotations(None), labels=tmp_path / "a.txt")
    assert spans(recording) == [(40, 160, "W"), (160, 280, "N2")]


def test_dates_choose_among_several_nights(wrap, tmp_path):
    nights = [(day * 86_400, day * 86_400 + 240, s) for day, s in ((-1, "a"), (0, "b"), (1, "c"))]
    (tmp_path / "a.txt").write_text(
        table("start,end,state", "{t:%m/%d/%y %X},{u:%m/%d/%y %X},{s}", nights)
    )
    assert spans(wrap(dated_raw(200), labels=tmp_path / "a.txt")) == [(0, 200, "b")]


def test_the_change_to_summer_time_is_no_hour_of_sleep(labelled):
    text = "time,stage\n2024-03-31T01:59:00+01:00,W\n2024-03-31T03:01:00+02:00,N2"
    assert spans(labelled(text, start_time="01:59:00")) == [(0, 120, "W"), (120, 240, "N2")]


def test_a_long_night_in_any_order(labelled):
    rows = [(3600 * hour, 3600 * hour + 3600, STAGES[hour % 2 + 1]) for hour in range(14)]
    shuffled = [rows[at] for at in np.random.default_rng(0).permutation(14)]
    text = table("start,end,stage", "{t:%X},{u:%X},{s}", shuffled)
    assert spans(labelled(text, seconds=14 * 3600)) == rows


@pytest.mark.parametrize(
    "text",
    [
        "<ScoredEvent>" * 30_000 + "</ScoredEvent>" * 30_000,
        "[" * 100_000,
        "onset,stage" + ",x" * 50_000 + "\n" + "0,W\n" * 5000,
        "epoch,stage\n1,W\n9999999,N2\n1,N2",
        "onset,duration,label\n" + "".join(f"{1000 + at},99999,s{at}x\n" for at in range(4000)),
    ],
    ids=["nested XML", "nested JSON", "wide header", "far epoch", "overlapping labels"],
)
def test_small_files_get_a_quick_answer(labelled, text):
    began = time.process_time()
    with pytest.raises(InputError):
        labelled(text)
    assert time.process_time() - began < 5


@pytest.mark.parametrize("heading", ["onset,stage,SpO2", "time,state,volume", "Beginn,Stadium,BIS"])
def test_a_measurement_beside_onsets_is_no_duration(labelled, heading):
    assert spans(labelled(table(heading, "{a},{s},25"))) == RUNS
    two = [(0, 60, "W"), (60, 240, "N2")]
    assert spans(labelled(table(heading, "{a},{s},25", two))) == two


def test_a_stage_that_lacks_its_duration_is_named(labelled):
    recording = labelled(table("onset,duration,stage", "{a},{d},{s}").replace("90,60", "90,"))
    assert spans(recording) == RUNS[:2] + RUNS[3:]
    assert any("skipped" in note and "'N2' at 90 s" in note for note in recording.notes)


def test_keys_of_tables_are_refused_for_other_files(labelled):
    text = "<a>" + "".join(f"<SleepStage>{code}</SleepStage>" for code in "00122335") + "</a>"
    with pytest.raises(InputError, match="Remove `label_columns` and `label_unit`"):
        labelled(text, label_unit="s")
    assert spans(labelled(text)) == RUNS


def test_a_list_has_no_second_column(labelled):
    with pytest.raises(InputError, match="remove `label_columns`"):
        labelled("\n".join(STAGES), **columns(onset=1))
    assert spans(labelled("\n".join(STAGES))) == RUNS


SEDATION = [(0, 600, "awake"), (1200, 2400, "deep"), (3000, 3600, "recovery")]


@pytest.mark.parametrize(
    "pattern",
    ["{t:%H:%M}-{u:%H:%M}", "{t:%H:%M} - {u:%H:%M}", "{t:%Y-%m-%d %H:%M}-{u:%H:%M}"],
)
def test_the_end_of_a_range_of_minutes_is_no_time_zone(labelled, pattern):
    text = table("time,state", pattern + ",{s}", SEDATION)
    assert spans(labelled(text, 3600, label_clock=True)) == SEDATION


def test_a_zone_after_dated_minutes_is_no_end(labelled):
    text = table("time,state", "{t:%Y-%m-%dT%H:%M}-05:00,{s}", SEDATION)
    expected = [(0, 1200, "awake"), (1200, 3000, "deep"), (3000, 3600, "recovery")]
    assert spans(labelled(text, 3600)) == expected


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Start epoch,End epoch,Stage", ["1,2", "3,3", "4,5", "6,7", "8,8"]),
        ("Start epoch,End epoch,Stage", ["1,3", "3,4", "4,6", "6,8", "8,9"]),
        ("Start epoch,End epoch,Stage", ["0,2", "2,3", "3,5", "5,7", "7,8"]),
        ("Start (s),End epoch,Stage", ["0,2", "60,3", "90,5", "150,7", "210,8"]),
    ],
)
def test_ends_in_epochs_leave_no_epoch_with_two_states(labelled, header, rows):
    lines = [f"{row},{stage}" for row, (*_, stage) in zip(rows, RUNS, strict=True)]
    assert spans(labelled("\n".join([header, *lines]))) == RUNS


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Start (min),Duration,State\n0,10,awake\n10,30,deep\n40,20,recovery", "min"),
        ("Start,Duration (min),State\n0,10,awake\n10,30,deep\n40,20,recovery", "min"),
        ("Start,End (min),State\n0,10,awake\n10,40,deep\n40,60,recovery", "min"),
        ("Start (ms),Duration,State\n0,6e5,awake\n6e5,18e5,deep\n24e5,12e5,recovery", "ms"),
        ("Start epoch,Duration,State\n1,20,awake\n21,60,deep\n81,40,recovery", "epochs"),
        ("Start,Duration,State\n23:58:00,10,awake\n00:08:00,30,deep\n00:38:00,20,recovery", "min"),
    ],
)
def test_a_unit_that_only_one_column_names_is_asked_for(labelled, text, unit):
    with pytest.raises(InputError, match=f"names no unit, and in {unit} rather.*`label_unit`"):
        labelled(text, 3600)
    expected = [(0, 600, "awake"), (600, 2400, "deep"), (2400, 3600, "recovery")]
    assert spans(labelled(text, 3600, label_unit=unit)) == expected


def test_durations_stay_seconds_where_only_one_column_names_minutes_and_they_fit(labelled):
    assert spans(labelled(table("Start (min),Duration,Stage", "{minutes},{d},{s}"))) == RUNS


def test_a_last_state_named_like_a_statistic_is_kept(labelled):
    bouts = [(0, 60, "rest"), (60, 120, "count"), (120, 180, "rest"), (180, 240, "count")]
    assert spans(labelled(table("state,onset,duration", "{s},{a},{d}", bouts))) == bouts


@pytest.mark.parametrize(
    "title", ["# Epoch length: 60,,", '"# Rate: 60 s",', "Epoch length: 1 min"]
)
def test_a_stated_epoch_is_heeded_when_padded_or_in_minutes(labelled, title):
    recording = labelled(f"{title}\nepoch,stage\n1,W\n2,W\n3,N2\n4,N2\n", seconds=420)
    assert spans(recording) == [(0, 120, "W"), (120, 240, "N2")]


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("EventType,EventConcept,Start,Duration", "Stages|Stages,{s}|0,{a},{d}"),
        ("onset,duration,stage,note", "{a},{d},{s},checked; clear"),
        ("Smith, John", "{a},0;{s}"),
    ],
)
def test_marks_within_the_cells_do_not_divide_them(labelled, header, pattern):
    assert spans(labelled(table(header, pattern))) == RUNS


@pytest.mark.parametrize("mark", ";|")
@pytest.mark.parametrize("header", ["", "\nonset;duration;label, as scored"])
def test_a_comma_in_a_title_and_in_each_label_divides_nothing(labelled, mark, header):
    bouts = [(0, 60, "rest, open"), (60, 120, "rest, closed"), (120, 240, "task, hard")]
    text = table(f"Scored by Smith, J.{header}", "{a};{d};{s}", bouts)
    assert spans(labelled(text.replace(";", mark))) == bouts


@pytest.mark.parametrize("states", [("rest", "task", "count"), ("rest", "min", "max")])
def test_a_state_named_like_a_statistic_need_not_recur(labelled, states):
    bouts = [(80 * at, 80 * at + 80, state) for at, state in enumerate(states)]
    assert spans(labelled(table("state,onset,duration", "{s},{a},{d}", bouts))) == bouts


@pytest.mark.parametrize("footer", ["mean,80,80", "max,160,80", "min,0,80\nmax,160,80\ncount,3,3"])
def test_statistics_of_the_labels_are_no_states(labelled, footer):
    bouts = [(0, 80, "rest"), (80, 160, "task"), (160, 240, "recovery")]
    assert spans(labelled(table("state,onset,duration", "{s},{a},{d}", bouts) + footer)) == bouts


@pytest.mark.parametrize("damaged", ["12O", "#VALUE!", "?", "n/a", "ca. 120", "00:02:61"])
def test_a_last_label_with_a_damaged_time_is_refused(labelled, damaged):
    with pytest.raises(InputError, match="line 4 has"):
        labelled(f"onset,label\n0,awake\n60,sedated\n{damaged},recovery\n")


@pytest.mark.parametrize("remark", ["Scored by,J Smith", "Version 2,Lab", "2 rows", "--,--"])
def test_a_closing_remark_is_no_damaged_label(labelled, remark):
    recording = labelled(f"onset,label\n0,awake\n60,sedated\n{remark}\n")
    assert spans(recording) == [(0, 60, "awake"), (60, 240, "sedated")]


def test_a_nap_in_remlogics_spelling_is_a_hypnogram(labelled):
    recording = labelled("onset,label\n0,SLEEP-S0\n60,SLEEP-S1\n120,SLEEP-S2\n")
    assert spans(recording) == [(0, 60, "W"), (60, 120, "N1"), (120, 240, "N2")]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("Time (m)", 60),
        ("onset_m", 60),
        ("Start [hrs]", 3600),
        ("onset (ns)", 1e-9),
        ("Onset (days)", 86_400),
    ],
)
def test_abbreviated_units_are_read(labelled, header, seconds):
    rows = "".join(f"{a / seconds:.12f},{state}\n" for a, _, state in RUNS)
    assert spans(labelled(f"{header},stage\n{rows}", start_time=None)) == RUNS


def test_a_heart_rate_is_no_time_in_hours(labelled):
    assert spans(labelled(table("onset,stage,Pulse (HR)", "{a},{s},6{n}"))) == RUNS


@pytest.mark.parametrize("header", ["Onset (frames),Duration", "Onset (rel),End"])
def test_an_unknown_unit_is_asked_for(labelled, header):
    text = table(f"{header},Stage", "{a},{b},{s}" if "End" in header else "{a},{d},{s}")
    with pytest.raises(InputError, match=r"not a known unit of time\. Set `label_unit`"):
        labelled(text)
    assert spans(labelled(text, label_unit="s")) == RUNS


@pytest.mark.parametrize("title", ["Epoch length (min): 1", "Epoch: 1 min", "Rate: 1,0 min"])
def test_every_title_of_an_epoch_may_give_minutes(labelled, title):
    recording = labelled(f"# {title}\nepoch,stage\n1,W\n2,W\n3,N2\n4,N2\n", seconds=420)
    assert spans(recording) == [(0, 120, "W"), (120, 240, "N2")]


@pytest.mark.parametrize(
    "text",
    [
        table("onset,duration (approx),stage", "{a},{d},{s}"),
        table("onset,duration (ticks),stage", "{t:%X},{d}00,{s}"),
        table("onset,duration (frames),stage", "{a},750,{s}", EPOCHS),
        table("onset,end (rel),stage", "{a},{b},{s}"),
        table("onset,duration,end (frames),stage", "{a},{d},{b}00,{s}"),
        table("epoch,onset (rel),stage", "{n},{a},{s}", EPOCHS),
        table("epoch,duration (frames),stage", "{n},750,{s}", EPOCHS),
    ],
)
def test_a_spare_column_of_unknown_unit_is_skipped(labelled, text):
    recording = labelled(text)
    assert spans(recording) == RUNS
    assert "so that column was skipped" in " ".join(recording.notes)


@pytest.mark.parametrize(
    "rows", ["0,40,a\n80,40,b\n160,40,a", "0,60,a\n60,20,b\n150,90,a", "0,60,a\n60,90,b\n150,30,a"]
)
def test_lengths_of_unknown_unit_are_needed_where_labels_leave_gaps(labelled, rows):
    with pytest.raises(InputError, match="not a known unit"):
        labelled("onset,duration (approx),state\n" + rows)


def test_equal_lengths_at_regular_clock_times_stay_seconds(labelled):
    text = "onset,duration,stage\n23:58:00,30,W\n00:13:00,30,N2\n00:28:00,30,N3"
    recording = labelled(text, 3600)
    assert spans(recording) == [(0, 30, "W"), (900, 930, "N2"), (1800, 1830, "N3")]
    assert "It was read as seconds" in " ".join(recording.notes)


@pytest.mark.parametrize(
    "rows", ["1,0,60,a\n2,60,30,b\n3,90,150,a", "1,0,20,a\n2,60,20,b\n3,120,20,a"]
)
def test_numbered_bouts_need_their_onsets_of_unknown_unit(labelled, rows):
    with pytest.raises(InputError, match="not a known unit"):
        labelled("epoch,onset (rel),duration,state\n" + rows)


@pytest.mark.parametrize("heading", ["End HR", "End-tidal CO2", "End tidal sevoflurane (%)"])
def test_a_measurement_is_no_end(labelled, heading):
    assert spans(labelled(table(f"onset,stage,{heading}", "{a},{s},3{n}"))) == RUNS


def test_the_rate_of_something_else_is_no_length_of_an_epoch(labelled):
    recording = labelled("\n".join(["# Infusion rate: 5 min", *STAGES[:5]]))
    assert spans(recording) == RUNS[:3]
