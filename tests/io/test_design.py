"""The design table gives each subject's values however it was saved, and names what it skips."""

import json
import random

import openpyxl
import pytest

from dyncomplex.errors import InputError
from dyncomplex.io.design import DesignOptions, read_design
from layouts import TITLES, reordered, save

EXPECTED = {"01": ("control", 31.5), "02": ("âgé", 44.0), "10": ("control", None)}
PLAIN = "subject,group,age\n01,control,31.5\n02,âgé,44\n10,control,n/a\n"


def read(path, wanted=("group", "age"), subjects=EXPECTED, sessions=("",), states=("W",), **keys):
    names = {"subject": set(subjects), "session": set(sessions), "state": set(states)}
    return read_design(path, wanted, names, DesignOptions(**keys))


def values(table, subjects=EXPECTED):
    return {s: tuple(table.value(name, s, "", "W") for name in ("group", "age")) for s in subjects}


@pytest.fixture
def design(tmp_path):
    def design(text, saved_as="utf-8", **keys):
        (tmp_path / "d.csv").write_text(text, encoding=saved_as)
        return read(tmp_path / "d.csv", **keys)

    return design


def test_any_layout_gives_the_same_values(tmp_path):
    for seed in range(150):
        rng = random.Random(seed)
        separator = rng.choice([",", ";", "\t", "|", " ", None])
        decimal = rng.choice(".,") if separator in (";", "\t") else "."
        prefix, missing = rng.choice(["", "sub-"]), rng.choice(["n/a", "NA", "-"])
        heading = rng.choice(["participant_id", "Subject", "ID", "Proband"])
        header = [heading, rng.choice(["group", "Group"]), rng.choice(["age", "Age(years)"]), "sex"]
        rows = [
            [prefix + subject, group, str(age or missing).replace(".", decimal), "f"]
            for subject, (group, age) in {**EXPECTED, "77": ("other", 60.0)}.items()
        ]
        order = rng.sample(range(4), 4)
        lines = [[row[at] for at in order] for row in [header, *reordered(rng, rows)]]
        titles = rng.choice([*TITLES, [["Group", "study"]]])
        assert values(read(save(rng, tmp_path, [*titles, *lines], separator))) == EXPECTED, seed


def test_every_row_and_column_is_used_or_named(design):
    text = "Study 4\n# draft\nID,sex,group,age\n1,f,control,31.5\n2,m,âgé,44\n77,f,x,3"
    assert design(text).notes == (
        "Columns of d.csv: 'ID' is the subject, 'group' is the variable group, 'age' is the "
        "variable age; skipped: 'sex'.",
        "d.csv: Lines above the table were skipped (1, from 'Study 4').",
        "d.csv: Comments were skipped (1).",
        "d.csv: 'group' holds 2 categories: 'control', 'âgé'.",
        "d.csv: 'age' holds numbers, from 31.5 to 44.",
        "d.csv: No recording belongs to the rows of '77'.",
        "d.csv: It has no row for '10'.",
    )


@pytest.mark.parametrize(
    ("written", "subject"),
    [("sub-01", "01"), ("01", "sub-01"), ("1.0", "01"), ("Zoe\u0308", "Zoë")],
)
def test_spellings_of_a_subject(design, written, subject):
    table = design(f"subject,group,age\n{written},a,3\n11,b,4", subjects=[subject])
    assert values(table, [subject]) == {subject: ("a", 3)}


def test_a_header_in_a_comment(design):
    assert values(design("# " + PLAIN)) == EXPECTED


def test_spellings_of_a_group_take_the_commonest(design):
    text = "subject,group\n1,none\n2,none\n3,None.\n4,high"
    table = design(text, wanted=["group"], subjects="1234")
    assert [table.value("group", s, "", "") for s in "1234"] == ["none", "none", "none", "high"]


def test_rows_by_session_and_state(design):
    rows = [f"01,ses-{n},{state},{10 * n + len(state)}" for n in (1, 2) for state in ("W", "N2")]
    text = "\n".join(["subject,session,state,dose", *rows])
    table = design(text, wanted=["dose"], sessions="12", states=["W", "N2"])
    doses = [table.value("dose", "01", n, state) for n in "12" for state in ("W", "N2")]
    assert doses == [11, 12, 21, 22]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "sub-02,control,9", "02 is listed twice, on lines 3 and 5"),
        (PLAIN.replace("age", "aeg"), "no column 'age', only .*'aeg'"),
        (PLAIN.replace("31.5", "31,5"), "line 2 has more cells"),
        (PLAIN.replace("n/a", "old"), "'age' holds 'old'"),
        (PLAIN.replace("âgé", "#REF!"), "'group' holds '#REF!'"),
        ("subject,group,age,age\n01,a,1,2", "2 columns called 'age'"),
        ("subject,group,age\nAB,a,33", "none of its columns holds the subjects.*'01', '02', '10'"),
    ],
)
def test_refusals(design, text, message):
    with pytest.raises(InputError, match=message):
        design(text)


def test_a_name_that_fits_two_subjects(design):
    with pytest.raises(InputError, match="'1' could stand for '001', '01'"):
        design("subject,group,age\n1,a,3", subjects=["01", "001"])


def test_the_decimal_mark_and_the_encoding_can_be_stated(design):
    text = "subject;group;age\n01;Лоб;31,500"
    with pytest.raises(InputError, match=r"`design\.decimal`"):
        design(text)
    table = design(text, saved_as="cp1251", decimal=",", encoding="cp1251")
    assert values(table, ["01"]) == {"01": ("Лоб", 31.5)}


def test_the_sheet_can_be_stated(tmp_path):
    book = openpyxl.Workbook()
    for sheet, age in ((book.active, 5), (book.create_sheet("final"), 31.5)):
        sheet.append(["subject", "group", "age"])
        sheet.append([1, "control", age])
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(InputError, match=r"`design\.sheet`.*'final'"):
        read(tmp_path / "d.xlsx")
    assert values(read(tmp_path / "d.xlsx", sheet="final"), ["01"]) == {"01": EXPECTED["01"]}


NUMBERED = [f"{number:02}" for number in range(1, 13)]
BY_GROUP = [*NUMBERED[1::2], *NUMBERED[::2]]


def group_of(subject):
    return "ab"[int(subject) % 2]


def groups(design, header, line, order=BY_GROUP, **keys):
    rows = (line.format(at, who, group_of(who), int(who)) for at, who in enumerate(order, 1))
    table = design("\n".join([header, *rows]), wanted=["group"], subjects=NUMBERED, **keys)
    return [table.value("group", subject, "", "") for subject in NUMBERED], table


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ('"","Patient","group"', '"{0}","{1}","{2}"'),
        ('"Patient" "group"', '"{0}" "{1}" "{2}"'),
        ("id,participant_id,group", "{0},sub-{1},{2}"),
        ("id,subject,group", "{0},{3},{2}"),
        ("No.,Code,group", "{0},{1},{2}"),
        ("Code,group,No.", "{1},{2},{0}"),
        ("ID,group,order", "{3},{2},{0}"),
    ],
)
def test_row_numbers_are_not_taken_for_subjects(design, header, line):
    assert groups(design, header, line)[0] == list(map(group_of, NUMBERED))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("No.,Code,group", "{0},{3},{2}"),
        ("id,Patient,group", "{0},{3},{2}"),
        ("id,Patient,group", "{0},{1},{2}"),
        (",Patient,group", "{0},P{1},{2}"),
        ("subject,ID,group", "{0},{3},{2}"),
    ],
)
def test_two_columns_that_could_be_the_subjects(design, header, line):
    with pytest.raises(InputError, match=r"line 2 is '0.' by the first, and '0.' by the.*= 2 }"):
        groups(design, header, line)
    assert groups(design, header, line, columns={"subject": 2})[0] == list(map(group_of, NUMBERED))


def test_row_numbers_that_agree_or_stand_alone(design):
    expected = list(map(group_of, NUMBERED))
    assert groups(design, "No.,Code,group", "{0},{3},{2}", NUMBERED)[0] == expected
    taken, table = groups(design, ",group", "{0},{2}", NUMBERED)
    assert taken == expected
    assert "may only number the rows" in table.doubts[0]
    assert not groups(design, "ID,group,score", "{0},{2},1{0}", NUMBERED)[1].doubts


def column(design, cells, heading="x", **keys):
    subjects = [f"s{at}" for at in range(len(cells))]
    rows = (f"{subject}\t{cell}" for subject, cell in zip(subjects, cells, strict=True))
    text = "\n".join([f"subject\t{heading}", *rows])
    table = design(text, wanted=[heading], subjects=subjects, **keys)
    return [table.value(heading, subject, "", "") for subject in subjects], table


@pytest.mark.parametrize(
    "names", [["placebo", "10", "20"], ["none", "10", "20"], ["+", "-"], ["0.5 mg", "1 mg", "2 mg"]]
)
def test_ordinary_names_of_groups(design, names):
    taken, table = column(design, names * 3, by="x")
    assert taken == names * 3
    assert not table.doubts


def test_a_slip_or_a_dash_makes_no_group(design):
    assert column(design, ["a", "b", "-", "a"], by="x")[0] == ["a", "b", None, "a"]
    with pytest.raises(InputError, match="holds 'l' on line 5"):
        column(design, ["1", "2", "2", "l"], by="x")


AGES = [21, 21, 25, 41, 52, 25, 36, 36, 58, 63]


@pytest.mark.parametrize("form", ["{} yrs", "{}y", "{} %", "{},0 Jahre"])
def test_numbers_with_their_unit(design, form):
    assert column(design, [form.format(age) for age in AGES])[0] == AGES


def test_numbers_that_are_not_read_raise_a_doubt(design):
    for cells in ([f"{age} {'ym'[age % 2]}" for age in AGES], ["10 mg", "20 mg", "40 mg"] * 3):
        taken, table = column(design, cells)
        assert taken == cells
        assert "unordered categories" in table.doubts[0]
        assert not column(design, cells, types={"x": "categories"})[1].doubts
    assert column(design, cells, types={"x": "numbers"})[0] == [10, 20, 40] * 3
    assert column(design, cells, trends=["x"])[0] == [10, 20, 40] * 3


def test_codes_of_categories(design):
    codes = list("123123")
    for heading in ("site", "Scanner ID", "study_centre"):
        with pytest.raises(InputError, match=r"could be names of categories or numbers on a line"):
            column(design, codes, heading)
        assert column(design, codes, heading, types={heading: "categories"})[0] == codes
    taken, table = column(design, codes, "asa")
    assert taken == [1, 2, 3] * 2
    assert 'design.types = { asa = "categories" }' in table.doubts[0]
    assert not column(design, codes, "asa", types={"asa": "numbers"})[1].doubts
    assert column(design, list("1212"), "sex")[0] == [1, 2, 1, 2]


@pytest.mark.parametrize(("levels", "expected"), [("123", ["1", "2", "3"]), ("3", [1, 2, 3])])
def test_a_sidecar_that_gives_every_level_makes_categories(tmp_path, levels, expected):
    (tmp_path / "participants.tsv").write_text("participant_id\tx\nsub-a\t1\nsub-b\t2.0\nsub-c\t3")
    sidecar = {"x": {"Levels": dict.fromkeys(levels, "a place")}}
    (tmp_path / "participants.json").write_text(json.dumps(sidecar))
    table = read(tmp_path / "participants.tsv", ["x"], "abc")
    assert [table.value("x", subject, "", "") for subject in "abc"] == expected


@pytest.mark.parametrize("code", [-99, 999, -9999])
def test_a_typed_code_for_no_value_is_asked_about(design, code):
    with pytest.raises(InputError, match=rf"otherwise 21 to 63.*`design.missing = \[{code}\]`"):
        column(design, [*AGES, code])
    assert column(design, [*AGES, code], missing=[code])[0] == [*AGES, None]
    assert column(design, [*AGES, code], missing=[])[0] == [*AGES, code]


def test_values_that_stand_apart(design):
    assert not column(design, [*AGES, 99])[1].doubts
    for value in (-1, 630):
        taken, table = column(design, [*AGES, value])
        assert taken == [*AGES, value]
        assert f"holds {value}, and otherwise 21 to 63" in table.doubts[0]


@pytest.mark.parametrize(
    ("name", "headings", "expected"),
    [
        ("group (baseline)", "group (follow-up),Group [baseline]", 2),
        ("dose (ug/ml)", "dose (ng/ml),Dose (µg/mL)", 2),
        ("dose (mg)", "dose,other", 1),
        ("dose#2", "dose,dose", 2),
    ],
)
def test_brackets_and_numbers_choose_a_column(design, name, headings, expected):
    table = design(f"subject,{headings}\n01,1,2", wanted=[name])
    assert table.value(name, "01", "", "") == expected


def test_another_bracket_is_another_column(design):
    with pytest.raises(InputError, match=r"no column 'group \(baseline\)'"):
        design("subject,group (follow-up)\n01,a", wanted=["group (baseline)"])
    with pytest.raises(InputError, match="no column 'CD4-'"):
        design("subject,CD4+\n01,1", wanted=["CD4-"])


def test_pages_units_and_totals_as_in_labels(design):
    header, *rows = PLAIN.splitlines()
    lines = [header, "-,-,%", rows[0], "Page 1 of 2", header, *rows[1:], "Mean,,37.75"]
    table = design("\n".join(lines))
    assert values(table) == EXPECTED
    assert not any("No recording" in note for note in table.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "subject,age,group\n10,3,a", "line 5 heads another table"),
        ("subject group age\n01 a 3\n02 4\n10 a 5", "line 3 has 2 cells"),
        ("subject,group,age\n1,a,20,5\n2,b,31,5", "none of its columns|more cells"),
    ],
)
def test_cells_under_the_wrong_headings(design, text, message):
    with pytest.raises(InputError, match=message):
        design(text)


def test_a_table_of_excluded_subjects_below_is_named(design):
    table = design(PLAIN + "\nsubject,reason,age\n77,noise,33")
    assert values(table) == EXPECTED
    assert "'77'" in table.notes[-1]


@pytest.mark.parametrize(
    ("header", "line"),
    [(",participant_id,group", "{0},P{1},{2}"), ("id,Patient,group", "{0},{1},{2}")],
)
def test_row_numbers_that_were_sorted_along_are_asked_about(design, header, line):
    rows = [
        line.format(int(old), who, group_of(who))
        for old, who in zip(BY_GROUP, NUMBERED, strict=True)
    ]
    keys = {"wanted": ["group"], "subjects": NUMBERED}
    with pytest.raises(InputError, match="could both give the subject"):
        design("\n".join([header, *rows]), **keys)
    table = design("\n".join([header, *rows]), columns={"subject": 2}, **keys)
    assert [table.value("group", s, "", "") for s in NUMBERED] == list(map(group_of, NUMBERED))


def test_row_numbers_are_asked_about_in_a_run_of_two_subjects(design):
    text = "No.,Code,group\n1,3,a\n2,4,a\n3,1,b\n4,2,b"
    with pytest.raises(InputError, match="line 2 is '1' by the first, and '3' by the second"):
        design(text, wanted=["group"], subjects="12")
    with pytest.raises(InputError, match="'id' and 'Code' could both give the subject"):
        design("id,Code,group\n0,1,a\n1,2,a\n2,3,b", wanted=["group"], subjects="12")


@pytest.mark.parametrize(
    ("header", "write", "n_in_run"),
    [
        ("Code,order", lambda who, rank: f"sub-{who},{rank}", 12),
        ("participant_id,id", lambda who, rank: f"{int(who)},{int(who) - 1}", 3),
        ("Patient,order", lambda who, rank: f"{who},{rank}", 12),
        ("Subject No.,score", lambda who, rank: f"{int(who)},{min(rank, 9)}", 12),
        ("ID,sex", lambda who, rank: f"{int(who)},{1 + rank % 2}", 2),
    ],
)
def test_other_numbers_are_no_rivals_of_plain_subjects(design, header, write, n_in_run):
    ranks = zip(NUMBERED, map(int, BY_GROUP), strict=True)
    rows = [f"{write(who, rank)},{group_of(who)}" for who, rank in ranks]
    subjects = NUMBERED[:n_in_run]
    table = design("\n".join([f"{header},group", *rows]), wanted=["group"], subjects=subjects)
    assert [table.value("group", s, "", "") for s in subjects] == list(map(group_of, subjects))
    assert not table.doubts


@pytest.mark.parametrize(
    ("header", "line"),
    [("id,subject,group", "{0},EEG_{1}_rest,{2}"), ("No.,file,group", "{0}.0,{1}.edf,{2}")],
)
def test_row_numbers_beside_names_that_do_not_match_raise_a_doubt(design, header, line):
    assert "may only number the rows" in groups(design, header, line)[1].doubts[0]


def doses(design, text, subjects="12", sessions="12", **keys):
    table = design(text, wanted=["dose"], subjects=subjects, sessions=sessions, **keys)
    return [table.value("dose", s, n, "") for s in subjects for n in sessions], table


def test_an_order_is_not_silently_taken_for_the_sessions(design):
    text = "subject,session,order,dose\n1,V1,1,11\n1,V2,2,12\n2,V1,2,21\n2,V2,1,22"
    with pytest.raises(InputError, match="'order' and 'session' could both give the session"):
        doses(design, text)
    assert doses(design, text, columns={"session": 2})[0] == [11, 12, 21, 22]
    table = doses(design, text.replace("V1", "pre").replace("V2", "post"))[1]
    assert "sessions were taken from 'order'" in table.doubts[0]


def test_the_sessions_of_one_subject_may_count_the_rows(design):
    assert doses(design, "subject,Nacht,dose\n1,1,5\n1,2,6\n1,3,9", "1", "123")[0] == [5, 6, 9]


def test_merged_cells_of_subjects_are_refused(design):
    with pytest.raises(InputError, match="'subject' is empty on line 3"):
        doses(design, "subject,session,dose\n1,1,11\n,2,12\n2,1,21\n,2,22")


def test_a_unit_on_some_cells_is_not_dropped(design):
    with pytest.raises(InputError, match="'18 months' on line 5"):
        column(design, [2, 3, 5, "18 months"], "age")
    with pytest.raises(InputError, match="'2a' on line 5"):
        column(design, [1, 1, 2, "2a"], by="x")
    assert column(design, [2, 3, 5, "18 months"], "age (months)")[0] == [2, 3, 5, 18]
    assert column(design, [0, "3 mg", "15 mg", "18 mg"])[0] == [0, 3, 15, 18]


def test_one_none_makes_no_group(design):
    assert column(design, [1, 2, 1, 2, "None"], by="x")[0] == [1, 2, 1, 2, None]


@pytest.mark.parametrize("heading", ["days_in_hospital", "years of study", "handedness"])
def test_quantities_under_headings_like_those_of_categories(design, heading):
    taken, table = column(design, AGES, heading)
    assert taken == AGES
    assert not table.doubts


def test_every_code_is_asked_about(design):
    with pytest.raises(InputError, match=r"`design.missing = \[888, 999\]`"):
        column(design, [*AGES, 999, 888])
    with pytest.raises(InputError, match="holds 99, and otherwise 0 to 1"):
        column(design, [0, 1, 1, 0, 99])
    assert "holds -2, -1, and" in column(design, [*AGES, -1, -2])[1].doubts[0]
    assert "= [999, -99]" in column(design, [*AGES, -99], missing=[999])[1].doubts[0]
    assert not column(design, [-1.3, 0.1, 0.2, 0.4, 0.5, 0.7, 0.9])[1].doubts


def test_a_decimal_point_in_a_bracket_counts(design):
    table = design("subject,bis (15 h),bis (1.5 h)\n01,1,2", wanted=["BIS (1.5 h)"])
    assert table.value("BIS (1.5 h)", "01", "", "") == 2
