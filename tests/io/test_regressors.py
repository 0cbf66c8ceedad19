"""A simulated monitor's series is placed on the recording's time, however it was saved."""

import datetime
import random

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError
from dyncomplex.io.options import RegressorOptions
from dyncomplex.io.regressors import RegressorTable
from dyncomplex.io.regressors.times import RecordingTime
from dyncomplex.io.tabular.guess import parse_table
from dyncomplex.io.tabular.sheets import sheet_from_text
from layouts import TITLES, reordered, save

START = datetime.datetime(2024, 3, 31, 23, 58)
START_OF_DAY = 86_280
SECONDS = [0, 30, 60, 120, 150, 210]
BIS = [97.5, 95.0, 80.25, 55.0, 42.5, 44.0]


def clock(layout):
    return lambda second: f"{START + datetime.timedelta(seconds=second):{layout}}"


# Headings, the unit, and the cell for a time.
TIMES = [
    (["time", "Zeit", "onset", "Timestamp"], "", str),
    (["Time", "Temps"], "min", lambda second: f"{second / 60:.4f}"),
    (["t", "Elapsed"], "ms", lambda second: str(1000 * second)),
    (["time"], "", lambda second: f"00:{second // 60:02}:{second % 60:02}"),
    (["time", "Kello"], "", clock("%H:%M:%S")),
    (["time", "Kello"], "", clock("%I:%M:%S %p")),
    (["time", "Kello"], "", clock("%d/%m/%Y %H:%M:%S")),
]


def read(path, start=START_OF_DAY, duration=240, date=None, decimal=None, owner=None, **keys):
    wanted, subjects = keys.pop("wanted", ["bis", "absent"]), keys.pop("subjects", ["s1"])
    keys["columns"] = tuple(keys.get("columns", {}).items())
    options = RegressorOptions(**{f"regressor_{key}": value for key, value in keys.items()})
    table = RegressorTable(path, wanted, subjects, options, decimal=decimal)
    return table.read(owner or {"subject": subjects[0]}, RecordingTime(duration, start, date))


def series(header="time,bis", write=str):
    return "\n".join([header, *(f"{write(t)},{x}" for t, x in zip(SECONDS, BIS, strict=True))])


@pytest.fixture
def regressors(tmp_path):
    def regressors(text, **keys):
        (tmp_path / "r.csv").write_text(text, encoding="utf-8")
        return read(tmp_path / "r.csv", **keys)

    return regressors


def assert_is_the_series(found, seed=None):
    assert list(found.columns) == ["bis"], seed
    assert_allclose([found.times, found.columns["bis"]], [SECONDS, BIS], err_msg=str(seed))


def test_any_layout_gives_the_same_series(tmp_path):
    for seed in range(200):
        rng = random.Random(seed)
        separator = rng.choice([",", ";", "\t", "|", " ", None])
        decimal = rng.choice(".,") if separator in (";", "\t") else "."
        headings, unit, write = rng.choice(TIMES[:5] if separator == " " else TIMES)
        time, name = rng.choice(headings), rng.choice(["bis", "BIS", "BIS (%)"])
        header = rng.choice(
            [
                [[time + f" ({unit})" * bool(unit), name, "SQI"]],
                [[time, name, "SQI"], [unit or "-", "-", "%"]],
            ]
        )
        rows = [[write(t), str(x), "90"] for t, x in zip(SECONDS, BIS, strict=True)]
        rows = [[cell.replace(".", decimal) for cell in row] for row in reordered(rng, rows)]
        order = rng.sample(range(3), 3)
        lines = [[row[at] for at in order] for row in [*header, *rows]]
        path = save(rng, tmp_path, [*rng.choice(TITLES), *lines], separator)
        assert_is_the_series(read(path), seed)


def test_every_row_and_column_is_used_or_named(regressors):
    found = regressors("Monitor 2\nTime,BIS,SQI\n0,90,1\n100,50,2\n200,40,1\nEnd of export")
    assert found.notes == (
        "Columns of the regressors: 'Time' is the time, 'BIS' is the variable bis; skipped: 'SQI'.",
        "r.csv: Lines above the table were skipped (1, from 'Monitor 2').",
        "r.csv: Lines below the table were skipped (1, from 'End of export').",
    )


def test_windows_take_the_mean_or_lie_between_rows(regressors):
    found = regressors("time,bis\n10,90\n15,80\n45,50\n65,\n85,40")
    values = found.in_windows("bis", np.array([0.0, 10, 30, 50, 80, 90]), 10)
    assert_allclose(values, [np.nan, 85, 60, np.nan, 40, np.nan])


def test_a_monitor_that_began_before_the_recording(regressors):
    text = "elapsed,clock,bis\n0,23:50:00,98\n480,23:58:00,90\n660,00:01:00,40"
    assert regressors(text).times.tolist() == [-480, 0, 180]


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"]
)
def test_dates_choose_the_night_and_another_night_is_noted(regressors, layout):
    write, day = clock(layout), datetime.timedelta(days=1)
    text = series(write=write)
    found = regressors(text, date=START.date())
    assert_is_the_series(found)
    assert len(found.notes) == 1
    for date, note in [(START.date() + day, "dates miss"), (None, "not checked")]:
        found = regressors(text, date=date)
        assert_is_the_series(found)
        assert note in found.notes[-1]
    two_nights = f"{text}\n{write(86_400)},1\n{write(86_460)},2"
    assert regressors(two_nights, date=START.date()).times[0] == 0
    assert regressors(two_nights, date=START.date() + day).times[-2:].tolist() == [0, 60]


def test_times_of_day_just_after_midnight_are_not_elapsed_time(regressors):
    assert regressors("time,bis\n00:20:00,90\n00:22:00,40", start=1200).times.tolist() == [0, 120]


@pytest.mark.parametrize(
    ("text", "keys", "message", "mended", "remedy"),
    [
        (series(write=TIMES[4][2]), {"start": None}, "Set `start_time`", None, {}),
        (series(write=TIMES[4][2]), {"start": 40_000}, "correct `start_time`", None, {}),
        (series(write=TIMES[2][2]), {}, r"`time \(ms\)`", ("time", "time (ms)"), {}),
        (series(write=TIMES[1][2]), {}, r"`time \(min\)`", ("time", "time (min)"), {}),
        (series("Aika,bis"), {}, "none of its columns.*`time`", ("Aika", "time"), {}),
        (
            "time;bis\n" + "\n".join(f"{t};{x:.3f}" for t, x in zip(SECONDS, BIS, strict=True)),
            {},
            "Set `decimal`",
            None,
            {"decimal": "."},
        ),
    ],
)
def test_the_remedy_works(regressors, text, keys, message, mended, remedy):
    with pytest.raises(InputError, match=message):
        regressors(text, **keys)
    assert_is_the_series(regressors(text.replace(*mended) if mended else text, **remedy))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (series(write=lambda t: 1_700_000_000 + t), {}, "Count them from its start"),
        (series().replace("60,", ","), {}, "line 4 has '' where a time should be"),
        (series().replace("55.0", "high"), {}, "'bis' holds 'high' on line 5"),
        (series().replace("55.0", "inf"), {}, "no finite number"),
        ("time,bis\n00:02:00,90\n00:03:00,40", {"start": 60}, "more than one way"),
    ],
)
def test_refusals(regressors, text, keys, message):
    with pytest.raises(InputError, match=message):
        regressors(text, **keys)


def test_the_sheet_can_be_stated(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("again")):
        for row in [("time", "bis"), *zip(SECONDS, BIS, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(InputError, match="Set `regressor_sheet`"):
        read(tmp_path / "r.xlsx")
    assert_is_the_series(read(tmp_path / "r.xlsx", sheet="again"))


@pytest.mark.parametrize("at", [0, 1])
def test_an_empty_cell_in_the_first_rows_is_a_missing_value(at):
    values = [np.nan if index == at else value for index, value in enumerate(BIS)]
    lines = [f"00:0{index}:00,{value}".replace("nan", "") for index, value in enumerate(values)]
    sheet = sheet_from_text("\n".join(["time,bis", *lines]))
    time, bis = parse_table(sheet, decimal=None, header=None).columns
    assert (time.name, bis.name) == ("time", "bis")
    assert_allclose(time.numbers, 60 * np.arange(6))
    assert_allclose(bis.numbers, values)


@pytest.mark.parametrize("at", [0, 1, 2])
def test_a_damaged_cell_in_the_first_rows_is_refused_with_its_line(tmp_path, at):
    lines = [f"{second},{'err' if index == at else 90}" for index, second in enumerate(SECONDS)]
    (tmp_path / "a.csv").write_text("\n".join(["time,bis", *lines]))
    with pytest.raises(InputError, match=f"'bis' holds 'err' on line {at + 2}"):
        read(tmp_path / "a.csv")


def log(values, write=str, header="time,bis"):
    return "\n".join([header, *(f"{write(t)},{x}" for t, x in values.items())])


FALLING = {second: 95 - second / 4 for second in range(240)}
ONSETS = np.arange(0.0, 240, 10)
MEANS = 95 - (ONSETS + 4.5) / 4


@pytest.mark.parametrize("code", [-3276.8, -327.68, -32768, 3276.7, 65535])
def test_a_monitors_code_for_no_value_is_missing(regressors, code):
    found = regressors(log(FALLING | dict.fromkeys([50, 59], code)))
    assert_allclose(found.in_windows("bis", ONSETS, 10), MEANS)
    assert f"{code} was taken for a missing value (2 rows" in found.notes[-1]


@pytest.mark.parametrize("code", [999, -99, 255])
def test_a_code_that_could_be_a_reading_is_asked_about(regressors, code):
    text = log(FALLING | dict.fromkeys([50, 59], code))
    with pytest.raises(InputError, match=rf"`regressor_missing = \[{code}\]`; if not"):
        regressors(text)
    assert_allclose(regressors(text, missing=(code,)).in_windows("bis", ONSETS, 10), MEANS)
    assert regressors(text, missing=()).columns["bis"][50] == code


def test_a_gap_in_a_steady_log_is_not_bridged(regressors):
    found = regressors(log({t: x for t, x in FALLING.items() if not 40 <= t < 220}))
    in_gap = (ONSETS >= 40) & (ONSETS < 220)
    assert_allclose(found.in_windows("bis", ONSETS, 10), np.where(in_gap, np.nan, MEANS))
    by_hand = regressors(log({t: FALLING[t] for t in (0, 1, 2, 5, 235)}))
    assert_allclose(by_hand.in_windows("bis", ONSETS[4:22], 10), 95 - (ONSETS[4:22] + 5) / 4)


@pytest.mark.parametrize("seconds", [range(240), range(20, 230), range(235, 10, -5)])
def test_rows_whose_times_lost_their_seconds_are_spread(regressors, seconds):
    found = regressors(log({t: FALLING[t] for t in seconds}, clock("%Y-%m-%d %H:%M")))
    assert_allclose(found.times, sorted(seconds))
    assert_allclose(found.columns["bis"], 95 - found.times / 4)


def test_times_that_were_rounded_raise_a_doubt(regressors):
    assert (
        "share their time" in regressors(log(FALLING, lambda t: t // 60, "t (min),bis")).doubts[0]
    )
    assert not regressors("time,bis\n0,1\n100,1\n100,2\n200,2").doubts


def test_repeated_headings_and_headers(regressors):
    rows = [f"{t}|1|{x}|3" for t, x in zip(SECONDS, BIS, strict=True)]
    text = "\n".join(["|Left|Both|Right", "t|bis|bis|bis", *rows[:3], "t|bis|bis|bis", *rows[3:]])
    with pytest.raises(InputError, match="from 'bis#1' to 'bis#3'"):
        regressors(text)
    assert regressors(text, wanted=["bis#2"]).columns["bis#2"].tolist() == BIS
    with pytest.raises(InputError, match="lines 2 and 9 have one time"):
        regressors(series() + "\n" + series().replace("97.5", "60"))


def everyone(heading, names, by_time=False, lag=0):
    rows = [
        (t + lag * at, name, x + at) for at, name in enumerate(names) for t, x in enumerate(BIS)
    ]
    rows = sorted(rows) if by_time else rows
    return "\n".join([f"{heading},time,bis", *(f"{n},{30 * t},{x}" for t, n, x in rows)])


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize("lag", [0, 0.1])
@pytest.mark.parametrize("names", [["s1", "s2", "s3"], ["1", "2", "3"]])
def test_each_subject_takes_their_own_rows(regressors, names, by_time, lag):
    keys = {"subjects": names, "owner": {"subject": names[1]}}
    found = regressors(everyone("Subject", names, by_time, lag), **keys)
    assert_allclose(found.columns["bis"], np.add(BIS, 1))
    text = everyone("id" if by_time and lag else "Patient", names, by_time, lag)
    with pytest.raises(InputError, match=r"`regressor_columns = \{ subject = 1 \}`"):
        regressors(text, **keys)
    assert_allclose(regressors(text, columns={"subject": 1}, **keys).columns["bis"], np.add(BIS, 1))
    assert len(regressors(text, columns={"subject": False}, **keys).times) == 18


def test_rows_of_sessions_and_of_nobody(regressors):
    found = regressors(everyone("session", "ab"), owner={"subject": "s1", "session": "b"})
    assert_allclose(found.columns["bis"], np.add(BIS, 1))
    with pytest.raises(InputError, match="have one time and different values"):
        regressors(everyone("session", "ab"))
    with pytest.raises(InputError, match="no row for the subject 's1'"):
        regressors(everyone("subject", ["s2", "s3"]))
    assert len(regressors(everyone("subject", ["another name"])).times) == 6


def test_another_unit_is_another_column(regressors):
    found = regressors(series("time,dose (ng/ml)"), wanted=["dose (ug/ml)"])
    assert not found.columns
    assert "'dose (ng/ml)' was not taken for that" in found.doubts[0]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (series("Time (m),bis", lambda t: t / 60), {}),
        (series(write=lambda t: f"{t} sec"), {}),
        (series(write=clock("%H.%M.%S")), {}),
        (series(write=lambda t: 45382 + (START_OF_DAY + t) / 86_400), {}),
        (series("date,time,bis", clock("%d/%m/%Y,%H:%M:%S")), {}),
        (series("date,time,bis", clock("%d.%m.%y,%H:%M:%S")), {}),
        (series(write=clock("%Y-%m-%d %H:%M:%S")).replace(",", " "), {}),
        (series('"time" "bis"', lambda t: f'"{SECONDS.index(t) + 1}" {t}').replace(",", " "), {}),
        (series("Aika,bis"), {"columns": {"time": "Aika"}}),
        (series(write=lambda t: t / 60), {"unit": "min"}),
        (series(write=lambda t: f"00:{1 + t // 60:02}:{t % 60:02}"), {"start": 60, "clock": True}),
    ],
)
def test_times_are_read_as_in_labels(regressors, text, keys):
    assert_is_the_series(regressors(text, **keys))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Channels,Time,BIS\n" + series("Time,BIS"), {}),
        ("Time,10:00:00,Monitor,BIS,Bed,four\n" + series(), {}),
        (series("date,time,bis", lambda t: f"05.03.24,{t}"), {}),
        (series("start,time,bis", lambda t: f"23:58:00,{t}"), {}),
        (series("time,time (local),bis", lambda t: f"{t},{t + 5}"), {}),
        (series("time,ce,bis\n(min),(ug/ml),(index)", lambda t: f"{t / 60},1"), {}),
        (series(write=lambda t: (START_OF_DAY + t) / 86_400 % 1), {"unit": "days"}),
        (series(write=lambda t: 45382 + (START_OF_DAY + t) / 86_400), {"unit": "days"}),
    ],
)
def test_other_rows_and_columns_are_not_taken_for_the_times(regressors, text, keys):
    assert_is_the_series(regressors(text, **keys))


@pytest.mark.parametrize("unit", ["1/10 s", "10 ms"])
def test_a_multiple_of_a_unit_is_not_that_unit(regressors, unit):
    with pytest.raises(InputError, match=f"'{unit}' is not a known unit"):
        regressors(series(f"time ({unit}),bis"))


def test_minutes_and_seconds_are_not_taken_for_hours_after_midnight(regressors):
    text = series(write=lambda t: f"{t // 60:02}:{t % 60:02}")
    with pytest.raises(InputError, match="could be minutes and seconds"):
        regressors(text, start=0)
    assert_allclose(regressors(text, start=0, clock=True).times, np.multiply(SECONDS, 60))


def test_lost_seconds_that_cannot_be_restored_are_noted(regressors):
    found = regressors("time,bis\n23:58,90\n23:58,80\n00:01,40")
    assert "were put at its start" in found.notes[-1]


def test_a_slower_pace_is_no_gap(regressors):
    found = regressors(log({t: 95 - t / 4 for t in (*range(60), 90, 120, 150, 180, 210, 240)}))
    assert_allclose(found.in_windows("bis", np.array([70.0, 160, 220]), 10), [76.25, 53.75, 38.75])


@pytest.mark.parametrize(("code", "listed"), [(999, "-3276.8, 999"), (-1, "-3276.8, -1")])
def test_the_advice_keeps_the_monitors_own_code(regressors, code, listed):
    try:
        advice = regressors(log(FALLING | {50: -3276.8, 59: code})).doubts[0]
    except InputError as error:
        advice = str(error)
    assert f"= [{listed}]`; if not, `regressor_missing = [-3276.8]`" in advice


@pytest.mark.parametrize("role", ["session", "state"])
def test_parts_whose_times_never_coincide(regressors, role):
    found = regressors(everyone(role, "ab", lag=0.1), owner={"subject": "s1", role: "b"})
    assert_allclose(found.columns["bis"], np.add(BIS, 1))


def test_times_that_begin_again_are_not_averaged(regressors):
    text = everyone("case", ["x", "y", "z"], lag=0.1)
    with pytest.raises(InputError, match="its times begin again on line 8"):
        regressors(text)
    found = regressors(text, subjects=["y"], columns={"subject": 1})
    assert_allclose(found.columns["bis"], np.add(BIS, 1))
    assert len(regressors(series() + "\n" + series()).times) == 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subject,time,bis\n1,0,9\n,99,8\n2,0,7\n,99,6", "'subject' is empty on line 3"),
        (everyone("subject", ["C1", "P1", "C2"], lag=0.1), "no row for the subject '1'"),
        (everyone("Subject code", "12", by_time=True, lag=0.1), "may say whose each row is"),
        (
            "subject,session,time,bis\n1,a,0,9\n1,a,99,8\n2,b,0,7\n2,b,99,6",
            "no row for the session 'b'",
        ),
    ],
)
def test_rows_that_may_be_of_another_recording(regressors, text, message):
    with pytest.raises(InputError, match=message):
        regressors(text, subjects=["1", "2"], owner={"subject": "1", "session": "b"})
