"""A simulated monitor's series is placed on the recording's time, however it was saved."""

import datetime
import random

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.regressors import read_regressors
from dyncomplex.io.tabular.columns import parse_table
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


def read(path, start=START_OF_DAY, duration=240, date=None, **options):
    return read_regressors(path, ["bis", "absent"], ReadOptions(**options), duration, start, date)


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
        (series().replace("60,", ","), {}, "row 3 of its values has no time"),
        (series().replace("55.0", "high"), {}, "line 5, column 2 holds 'high'"),
        (series().replace("55.0", "inf"), {}, "finite numbers"),
        ("time,bis\n00:02:00,90\n00:03:00,40", {"start": 60}, "more than one way"),
    ],
)
def test_refusals(regressors, text, keys, message):
    with pytest.raises(InputError, match=message):
        regressors(text, **keys)


def test_a_workbook_of_two_series_suggests_no_key(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("again")):
        for row in [("time", "bis"), *zip(SECONDS, BIS, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(InputError, match="Save in a file of its own"):
        read(tmp_path / "r.xlsx")
    book.remove(book["again"])
    book.save(tmp_path / "r.xlsx")
    assert_is_the_series(read(tmp_path / "r.xlsx"))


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
    with pytest.raises(InputError, match=f"line {at + 2}, column 2 holds 'err'"):
        read(tmp_path / "a.csv")
