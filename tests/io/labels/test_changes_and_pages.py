"""Simulated hypnograms that list only the changes of stage, or were printed in pages."""

import random

import numpy as np
import pytest
from scipy.io import savemat

from dyncomplex.errors import InputError
from layouts import epochs_and_bouts, reordered, save, spans

RUNS = {"W": 22, "N1": 8, "N2": 30, "N3": 1, "REM": 19}
NIGHT = [stage for stage, count in RUNS.items() for _ in range(count)] + ["N2"] * 20
EPOCHS, BOUTS = epochs_and_bouts(NIGHT)
AS_ONSETS = {"label_columns": {"onset": 1}, "label_unit": "epochs"}


def numbered(rows, first=1):
    return [f"{start // 30 + first},{stage}" for start, _, stage in rows]


@pytest.fixture
def labelled(wrap, tmp_path):
    def labelled(lines, seconds=3000, **keys):
        (tmp_path / "a.txt").write_text("\n".join(lines), encoding="utf-8")
        return wrap(np.zeros((2, 10 * seconds)), sfreq=10, labels=tmp_path / "a.txt", **keys)

    return labelled


CHANGES = ["epoch,stage", *numbered(BOUTS)]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (CHANGES, {}),
        (CHANGES, {"epoch_length": 30}),
        (CHANGES, AS_ONSETS),
        (["Jakso,Vaihe", *numbered(BOUTS)], {"label_columns": {"epoch": 1}}),
        (["Epoche,Stadium", *numbered(BOUTS[::-1], first=0)], {}),
        ([*CHANGES, "100,N2"], {}),
        ([*CHANGES, "1,Lights off", "40,Arousal"], {}),
    ],
)
def test_each_change_lasts_until_the_next(labelled, lines, keys):
    recording = labelled(lines, **keys)
    assert spans(recording) == BOUTS
    assert any("at which the state changes" in note for note in recording.notes)


def test_changes_to_no_stage_and_to_other_states(labelled):
    assert spans(labelled([*CHANGES, "91,?"])) == [*BOUTS[:-1], (2400, 2700, "N2")]
    assert spans(labelled(["epoch,state", "1,a", "41,b"])) == [(0, 1200, "a"), (1200, 3000, "b")]


@pytest.mark.parametrize("keys", [{}, AS_ONSETS])
def test_changes_in_shorter_epochs(labelled, keys):
    with pytest.raises(InputError, match="set `epoch_length`"):
        labelled(CHANGES, 2000, **keys)
    expected = [(a * 2 / 3, b * 2 / 3, stage) for a, b, stage in BOUTS]
    assert spans(labelled(CHANGES, 2000, epoch_length=20, **keys)) == expected


@pytest.mark.parametrize(
    ("lines", "advice", "keys", "expected"),
    [
        (numbered(BOUTS[1:]), "onset = 1", AS_ONSETS, BOUTS[1:]),
        ([f"{stop // 30},{stage}" for _, stop, stage in BOUTS], "`end` for `onset`",
         AS_ONSETS | {"label_columns": {"end": 1}}, BOUTS),
        (["5,W", "40,N2"], "epoch = 1", {"label_columns": {"epoch": 1}}, [EPOCHS[4], EPOCHS[39]]),
    ],
)  # fmt: skip
def test_rows_that_could_be_either_are_asked_about(labelled, lines, advice, keys, expected):
    with pytest.raises(InputError, match=advice):
        labelled(["epoch,stage", *lines])
    assert spans(labelled(["epoch,stage", *lines], **keys)) == expected


@pytest.mark.parametrize("header", [[], ["start,stage"]])
def test_the_epochs_of_changes_are_not_taken_for_seconds(labelled, header):
    with pytest.raises(InputError, match=r'`label_unit`.*"epochs"'):
        labelled([*header, *numbered(BOUTS)])
    assert spans(labelled([*header, *numbered(BOUTS)], label_unit="epochs")) == BOUTS


def test_short_epochs_that_score_only_the_beginning_are_seconds(labelled):
    recording = labelled(["start,end,stage", "0,24,W", "24,92,N2", "92,120,REM"])
    assert spans(recording) == [(0, 24, "W"), (24, 92, "N2"), (92, 120, "REM")]


@pytest.mark.parametrize(
    "kept", [[0, 22, 23, 24, 30], [21, 22, 24], range(0, 100, 5), [*range(9), *range(12, 100)]]
)
def test_epochs_without_a_row_stay_unscored(labelled, kept):
    recording = labelled(["epoch,stage", *numbered(EPOCHS[at] for at in kept)])
    found = {at: s for a, b, s in spans(recording) for at in range(int(a) // 30, int(b) // 30)}
    assert found == {at: NIGHT[at] for at in kept}


TABLES = [
    (["Epoch", "Stage"], lambda a, b, s: [str(a // 30 + 1), s]),
    (["Onset", "Duration", "Stage"], lambda a, b, s: [str(a), str(b - a), s]),
    (["Alku", "Vaihe"], lambda a, b, s: [f"22:{a // 60:02}:{a % 60:02}", s]),
    (["End", "Stage"], lambda a, b, s: [str(b), s]),
    (["Duration", "Stage"], lambda a, b, s: [str(b - a), s]),
    (["Stage"], lambda a, b, s: [s]),
]


def test_pages_of_any_layout(wrap, tmp_path):
    for seed in range(100):
        rng = random.Random(seed)
        header, write = rng.choice(TABLES)
        is_timed = header[0] not in ("Duration", "Stage")
        rows = rng.choice([EPOCHS, BOUTS]) if len(header) > 1 else EPOCHS
        size, lines = rng.choice([2, 4]) if rows is BOUTS else rng.choice([30, 45]), []
        pages = [rows[at : at + size] for at in range(0, len(rows), size)]
        titles = rng.choice([[], [["Sleep report"]], [["Patient", "X"], ["Printed: 01.03.2024"]]])
        below = rng.choice([[], [["-" * 9] * len(header)]])
        place = rng.choice(["none", "top", "bottom"])
        for number, page in enumerate(pages, 1):
            count = [[rng.choice([f"Page {number} of {len(pages)}", f"Seite {number}"])]]
            lines += [*count * (place == "top"), *titles, header, *below]
            lines += [write(*row) for row in (reordered(rng, page) if is_timed else page)]
            lines += count * (place == "bottom") + [[]] * (is_timed and rng.randrange(2))
        path = save(rng, tmp_path, lines, rng.choice([",", ";", "\t", " ", None]))
        recording = wrap(np.zeros((2, 30_000)), sfreq=10, labels=path, start_time="22:00:00")
        assert spans(recording) == BOUTS, seed
        assert any("between the pages of the labels" in note for note in recording.notes), seed


def test_pages_with_units_form_feeds_and_footers(labelled):
    head, rows = ["\fonset,stage", "min,-"], [f"{a / 60},{stage}" for a, _, stage in BOUTS]
    recording = labelled([*head, *rows[:3], "Continued overleaf", *head, *rows[3:]])
    assert spans(recording) == BOUTS
    note = "Lines between the pages of the labels were skipped (3, from 'Continued overleaf')."
    assert note in recording.notes


@pytest.mark.parametrize(("header", "write"), TABLES)
def test_a_second_night_is_no_page(labelled, header, write):
    first, second = (
        [",".join(cells) for cells in (header, *(write(*row) for row in rows))]
        for rows in (EPOCHS, epochs_and_bouts(NIGHT[::-1])[0])
    )
    with pytest.raises(InputError, match=r"line 102.*keep one table to a file"):
        labelled(first + second, start_time="22:00:00")
    assert spans(labelled(first, start_time="22:00:00")) == BOUTS


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [("stage", NIGHT[:60], BOUTS[:3]), ("epoch,stage", sorted(numbered(EPOCHS)), BOUTS)],
)
def test_doubtful_pages_are_read_under_one_header(labelled, header, rows, expected):
    with pytest.raises(InputError, match="keep one header"):
        labelled([header, *rows[:30], header, *rows[30:]], epoch_length=30)
    assert spans(labelled([header, *rows], epoch_length=30)) == expected


def test_a_row_that_is_also_in_the_legend_is_kept(labelled):
    recording = labelled(["0,rest", "1,task", "", "onset,state", "-5,task", "0,rest", "90,task"])
    assert spans(recording) == [(0, 90, "rest"), (90, 3000, "task")]


def mouse(label, onset=64, column="onset"):
    return [f"{column},stage", "0,Wake", f"{onset},{label}", "184,REM", "272,Wake"]


@pytest.mark.parametrize("label", ["NREM", "non-REM", "Quiet sleep"])
@pytest.mark.parametrize("onset", [60, 64, 67])
def test_broad_names_of_sleep_are_states_on_any_grid(labelled, label, onset):
    expected = [(0, onset, "W"), (onset, 184, label), (184, 272, "REM"), (272, 300, "W")]
    assert spans(labelled(mouse(label, onset), 300)) == expected
    ends = ["end,stage", f"{onset},Wake", f"184,{label}", "272,REM", "300,Wake"]
    assert spans(labelled(ends, 300)) == expected


@pytest.mark.parametrize("onset", [64, 68])
def test_a_label_that_could_be_a_state_or_an_event(labelled, onset):
    lines = mouse("Cataplexy", onset)
    with pytest.raises(InputError, match=r"could be a change of state.*`states.events`"):
        labelled(lines, 300)
    as_state = labelled(lines, 300, states={"map": {"Cataplexy": "Cataplexy"}})
    assert spans(as_state)[:2] == [(0, onset, "W"), (onset, 184, "Cataplexy")]
    assert spans(labelled(lines, 300, states={"events": "cataplexy"}))[0] == (0, 184, "W")


def test_a_label_off_the_grid_of_the_stages_is_an_event(labelled):
    assert spans(labelled(mouse("Door opens", 63.3), 300))[0] == (0, 184, "W")
    lines = ["onset,stage", "0,Wake", "64,Door opens", "180,N1", "270,N2"]
    assert spans(labelled(lines, 300))[0] == (0, 180, "W")


def test_events_can_be_named_outside_sleep(labelled):
    lines = ["onset,state", "0,awake", "50,bolus", "100,sedated"]
    recording = labelled(lines, 300, states={"events": ["bolus"]})
    assert spans(recording) == [(0, 100, "awake"), (100, 300, "sedated")]


@pytest.mark.parametrize("lengths", [(120, 300, 80), (1, 1, 0.5)])
@pytest.mark.parametrize("heading", ["Length (m)", "length_m"])
def test_a_length_in_m_may_be_in_metres(labelled, heading, lengths):
    rows = map("{},{},{}".format, (0, 120, 240), ("walk", "run", "stroll"), lengths)
    lines = [f"onset,state,{heading}", *rows]
    with pytest.raises(InputError, match=r"minutes or in metres.*duration = false"):
        labelled(lines, 300)
    expected = [(0, 120, "walk"), (120, 240, "run"), (240, 300, "stroll")]
    assert spans(labelled(lines, 300, label_columns={"duration": False})) == expected
    assert spans(labelled([lines[0], "0,walk,2", "120,run,2", "240,stroll,1"], 300)) == expected


def test_a_heading_does_not_hide_the_length_of_an_epoch(labelled):
    lines, states = ["brain_state", *"2" * 20, *"3" * 40], {"map": {2: "W", 3: "NREM"}}
    with pytest.raises(InputError, match=r"but would at 4 s each.*set `epoch_length`"):
        labelled(lines, 240, states=states)
    recording = labelled(lines, 240, states=states, epoch_length=4)
    assert spans(recording) == [(0, 80, "W"), (80, 240, "NREM")]


def test_the_row_names_of_r(labelled):
    rows = (f'"{at}" {start} "{stage}"' for at, (start, _, stage) in enumerate(BOUTS, 1))
    assert spans(labelled(['"onset" "stage"', *rows])) == BOUTS


def test_labels_in_a_mat_file(wrap, tmp_path):
    def read(**keys):
        return spans(wrap(np.zeros((2, 30_000)), sfreq=10, labels=tmp_path / "a.mat", **keys))

    codes = np.array([list(RUNS).index(stage) for stage in NIGHT], float)[:, None]
    savemat(tmp_path / "a.mat", {"codes": codes, "names": np.array(NIGHT, object), "fs": 10})
    with pytest.raises(InputError, match=r"its arrays are 'codes', 'names'.*`label_column`"):
        read()
    assert read(label_column="names") == BOUTS
    savemat(tmp_path / "a.mat", {"codes": codes, "fs": 10})
    assert read(states={"map": dict(enumerate(RUNS))}) == BOUTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), "an old Excel or Word file"),
        (b"PK\x03\x04" + bytes(60), "an archive"),
        (np.arange(1, 99, dtype="<f8").tobytes(), "not text"),
        (np.arange(70_000, 9_000_000, 9999, dtype=">i8").tobytes(), "not text"),
    ],
)
def test_binary_files_are_not_blamed_on_their_encoding(wrap, tmp_path, content, message):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        wrap(np.zeros((2, 3000)), sfreq=10, labels=tmp_path / "a.dat")


@pytest.mark.parametrize("heading", ["participant_id", "Patient", "night"])
@pytest.mark.parametrize("repeated", ["{}", ""])
def test_the_labels_of_several_recordings_are_not_mixed(labelled, heading, repeated):
    first = [f"{heading},onset,state", "1,0,awake", f"{repeated.format(1)},100,sedated"]
    second = ["2,0,awake", f"{repeated.format(2)},130,sedated"]
    with pytest.raises(InputError, match=f"overlap in time.*'{heading}' changes on line 4"):
        labelled(first + second, 300)
    assert spans(labelled(first, 300)) == [(0, 100, "awake"), (100, 300, "sedated")]


def test_sessions_may_follow_each_other_in_one_recording(labelled):
    lines = ["session,onset,state", "1,0,task", "1,50,rest", "2,100,task"]
    assert spans(labelled(lines, 300)) == [(0, 50, "task"), (50, 100, "rest"), (100, 300, "task")]


@pytest.mark.parametrize(
    ("heading", "role"),
    [("Length (m/s)", "duration"), ("Length (cm)", "duration"), ("Distance to end (m)", "end")],
)
def test_other_units_are_not_those_of_time(labelled, heading, role):
    lines = [f"onset,state,{heading}", "0,walk,12", "120,run,30", "240,stroll,8"]
    with pytest.raises(InputError, match=f"{role} = false"):
        labelled(lines, 300)
    expected = [(0, 120, "walk"), (120, 240, "run"), (240, 300, "stroll")]
    assert spans(labelled(lines, 300, label_columns={role: False})) == expected
    assert spans(labelled(["onset,state,Speed (m/s)", *lines[1:]], 300)) == expected
