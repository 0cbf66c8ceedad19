"""The promises of an output folder, with small files in the place of results."""

import errno
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from dyncomplex.errors import OutputError
from dyncomplex.utils.atomic import cannot_write
from dyncomplex.utils.output_folder import FileGroup, claim_folder, digest
from helpers import visible_files

KIND = FileGroup("tables", lambda folder: [])
FIRST = {"a.csv": b"1\r\n", "gone.csv": b"2", "same.csv": b"3", "figures/b.svg": b"4"}
SECOND = {"a.csv": b"5", "new.csv": b"6", "same.csv": b"3", "figures/b.svg": b"7"}
# The four files and the record leave, and as many arrive.
N_MOVES = 10


def write(out, files, inputs=(), meanwhile=lambda: None):
    with claim_folder(out, inputs) as folder, folder.replacing(KIND) as (staging,):
        for name, content in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_bytes(content)
        meanwhile()


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", FIRST)
    return tmp_path / "out"


def fail_moves(monkeypatch, error, when):
    count, replace = itertools.count(), Path.replace

    def failing(origin, destination):
        if when(next(count)):
            raise error
        return replace(origin, destination)

    monkeypatch.setattr(Path, "replace", failing)


def test_our_files_are_replaced_or_removed_and_others_stay(out):
    (out / "figures" / "mine.svg").write_bytes(b"mine")
    (out / "a.csv").write_bytes(b"1\n")  # As git may check it out.
    write(out, SECOND)
    assert visible_files(out) == SECOND | {"figures/mine.svg": b"mine"}
    assert sorted(os.listdir(out / ".dyncomplex")) == ["lock", "written.json"]


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("new.csv", Path.touch, "new.csv is not known to be"),
        ("new.csv", Path.mkdir, "new.csv is a folder"),
        ("new.csv", lambda path: path.symlink_to("nowhere"), "new.csv is not known to be"),
        ("new.csv", os.mkfifo, "new.csv is not known to be"),
        ("a.csv", lambda path: path.write_text("edited"), "a.csv has changed since"),
    ],
)
def test_what_is_in_the_way_is_named_and_moving_it_helps(out, name, make, words):
    make(out / name)
    before = visible_files(out)
    with pytest.raises(OutputError, match=f"{words}.*No file was replaced.*rename it"):
        write(out, SECOND)
    assert visible_files(out) == before
    (out / name).rename(out.parent / "moved")
    write(out, SECOND)
    assert visible_files(out) == SECOND


def test_a_file_that_appears_during_the_work_is_spared(out):
    with pytest.raises(OutputError, match=r"new\.csv"):
        write(out, SECOND, meanwhile=lambda: (out / "new.csv").write_bytes(b"mine"))
    assert visible_files(out) == FIRST | {"new.csv": b"mine"}


def test_an_edited_file_is_not_removed_as_superseded(out):
    (out / "gone.csv").write_bytes(b"edited")
    write(out, SECOND)
    assert visible_files(out) == SECOND | {"gone.csv": b"edited"}


def test_an_input_is_spared_even_if_a_run_wrote_it(out):
    (out.parent / "link").symlink_to(out / "a.csv")
    with pytest.raises(OutputError, match=r"a\.csv is an input"):
        write(out, SECOND, [out.parent / "link"])
    assert visible_files(out) == FIRST
    write(out, SECOND, [out / "gone.csv"])
    assert visible_files(out) == SECOND | {"gone.csv": FIRST["gone.csv"]}


@pytest.mark.parametrize("step", range(N_MOVES))
@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
def test_a_failure_at_any_step_is_undone(out, monkeypatch, step, error):
    fail_moves(monkeypatch, error, lambda count: count == step)
    with pytest.raises((OutputError, KeyboardInterrupt)) as raised:
        write(out, SECOND)
    if isinstance(error, OSError):
        raised.match(r"\.(csv|svg|json): In use. Earlier results are unchanged. Close any program")
    assert visible_files(out) == FIRST
    write(out, SECOND)
    assert visible_files(out) == SECOND


def test_a_failed_undoing_is_admitted_and_made_good_later(out, monkeypatch):
    fail_moves(monkeypatch, OSError(errno.EIO, "Gone"), lambda count: count >= 7)
    with pytest.raises(OutputError, match="are incomplete") as raised:
        write(out, SECOND)
    assert "unchanged" not in str(raised.value)
    monkeypatch.undo()
    with claim_folder(out):
        assert visible_files(out) == FIRST


KILLED = """
import os, pathlib, sys
from dyncomplex.utils.output_folder import claim_folder
from dyncomplex.utils.output_folder import FileGroup
moves, replace = iter(range(int(sys.argv[2]))), os.replace
pathlib.Path.replace = lambda *paths: os._exit(9) if next(moves, None) is None else replace(*paths)
with claim_folder(pathlib.Path(sys.argv[1])) as folder:
    with folder.replacing(FileGroup("tables", lambda folder: [])) as (staging,):
        (staging / "figures").mkdir()
        for name, content in {files}.items():
            (staging / name).write_bytes(content)
"""


@pytest.mark.parametrize("steps", [[2], [7], [9], [8, 4]])
def test_a_kill_never_mixes_two_runs_and_the_next_claim_undoes_it(out, steps):
    for step in steps:  # The second kill comes during the undoing of the first.
        command = [sys.executable, "-c", KILLED.format(files=SECOND), out, str(step)]
        assert subprocess.run(command).returncode == 9
        left = visible_files(out).items()
        assert left <= FIRST.items() or left <= SECOND.items()
    with claim_folder(out):
        assert visible_files(out) == FIRST
    assert sorted(os.listdir(out / ".dyncomplex")) == ["lock", "written.json"]


def test_a_record_cannot_reach_outside_its_folder(out):
    outside = out.parent / "outside.csv"
    outside.write_bytes(b"mine")
    record = {"tables": dict.fromkeys(["../outside.csv", str(outside)], digest(outside))}
    (out / ".dyncomplex" / "written.json").write_text(json.dumps(record))
    write(out, {"other.csv": b"1"})
    assert outside.read_bytes() == b"mine"


@pytest.mark.parametrize("record", [b"", b"[]", b'{"tables": 1}', b"\xff"])
def test_a_damaged_record_vouches_for_nothing(out, record):
    (out / ".dyncomplex" / "written.json").write_bytes(record)
    with pytest.raises(OutputError, match=r"a\.csv is not known"):
        write(out, SECOND)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_two_runs_still_do_not_mix(out, monkeypatch, caplog, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    write(out, SECOND, meanwhile=lambda: write(out, {"rival.csv": b"8"}))
    assert visible_files(out) == SECOND
    assert "has no locks" in caplog.text


def test_a_second_writer_is_refused_until_the_first_is_done(out):
    with claim_folder(out), pytest.raises(OutputError, match="Another run"):
        write(out, SECOND)
    write(out, SECOND)
    assert visible_files(out) == SECOND


@pytest.mark.parametrize(("length", "remedy"), [(270, "a shorter path"), (9, "you can write to")])
def test_a_path_that_is_too_long_for_windows_is_named_as_such(monkeypatch, length, remedy):
    error = FileNotFoundError(errno.ENOENT, "No such file or directory", "/" + "a" * length)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        message = str(cannot_write(Path("out"), error))
    assert remedy in message
