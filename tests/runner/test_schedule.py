"""Where work is done, and what the user is told of the time left. No test here is timed."""

import threading
import time
from concurrent import futures

import numpy as np
import pytest
import xarray as xr

import dyncomplex as dc
from dyncomplex.runner import precompile, schedule, timing
from dyncomplex.runner.cache import Cache
from dyncomplex.runner.progress import Forecast, ProgressDisplay
from dyncomplex.runner.request import resolve
from dyncomplex.runner.workers import _ProcessWorkers, local_workers
from dyncomplex.stages.estimate import windows
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.stages.plan.cost import step_seconds
from dyncomplex.stages.plan.plan import make_plan
from dyncomplex.stages.screen.artefacts import Artefacts
from dyncomplex.stages.tasks import Task, run_in_turn
from dyncomplex.utils.output_folder import claim_folder
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, write_study


@pytest.fixture
def sent(monkeypatch):
    """The jobs that reach worker processes, for which threads stand in."""
    jobs = []

    def submit(self, executor, job):
        jobs.append(job)
        return executor.submit(job)

    monkeypatch.setattr("dyncomplex.runner.workers.ProcessPool", futures.ThreadPoolExecutor)
    monkeypatch.setattr(_ProcessWorkers, "_submit", submit)
    monkeypatch.setattr(precompile, "needs_compiling", lambda kernel: False)
    return jobs


def names(jobs):
    return [job.__self__.function.__name__ for job in jobs if hasattr(job, "__self__")]


def test_a_small_run_starts_no_worker_but_one_that_drags_on_does(tmp_path, sent, monkeypatch):
    recipe = write_study(tmp_path, 1)
    monkeypatch.setattr(schedule, "_MOST_SERIAL_SECONDS", np.inf)  # Kernels may compile here.
    small = dc.analyze(recipe, jobs=2)
    assert not sent
    monkeypatch.setattr(schedule, "_MOST_SERIAL_SECONDS", 1e-9)
    xr.testing.assert_identical(dc.analyze(recipe, jobs=2), small)
    assert names(sent).count("read_header") == 0  # The second, being alone, stays here too.
    assert names(sent).count("measure_span") == 2


def test_a_large_run_sends_each_task_once_and_none_that_is_cached(tmp_path, sent, monkeypatch):
    monkeypatch.setattr(timing, "_SECONDS_FOR_WORKERS", 0)
    recipe = write_study(tmp_path, 1)
    results = dc.analyze(recipe, jobs=2, out=tmp_path / "out")
    assert names(sent).count("surrogate_window") == 6
    sent.clear()
    xr.testing.assert_identical(dc.analyze(recipe, jobs=2, out=tmp_path / "out"), results)
    assert not sent


def test_an_idle_worker_begins_on_what_comes_later():
    has_begun, calls = threading.Event(), []

    def later():
        calls.append("later")
        has_begun.set()
        return "done early"

    with local_workers(2, threads=True) as pool:
        pool.offer({later: lambda result: None})
        assert list(pool.as_finished([lambda: has_begun.wait(60)])) == [(0, True)]
        assert list(pool.as_finished([later])) == [(0, "done early")]
    assert calls == ["later"]


def test_a_task_done_early_is_cached_before_its_step_and_not_called_reused(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(Task, "_recording", lambda task, stamps: None)
    calls = []

    def early(recording) -> Artefacts:
        calls.append("early")
        return Artefacts.none()

    def until_it_is_cached(recording):
        deadline = time.monotonic() + 20
        while not own.cache.holds(later) and time.monotonic() < deadline:
            time.sleep(0.01)
        return own.cache.holds(later)

    later = Task(early, None, "digest")
    with claim_folder(tmp_path) as folder, local_workers(2, threads=True) as pool:
        own = schedule.Schedule(pool, Cache(folder), progress=True)
        assert list(own.execute([Task(until_it_is_cached, None)], "Long", [later])) == [True]
        assert isinstance(next(own.execute([later], "Later")), Artefacts)
    assert calls == ["early"]
    assert "reused" not in capsys.readouterr().err


@pytest.mark.parametrize("is_small", [True, False])
def test_an_offered_task_is_not_begun_once_it_is_done_or_lost(is_small, sent, monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_SERIAL_SECONDS", 1e-9)
    monkeypatch.setattr(Task, "_recording", lambda task, stamps: None)
    calls = []
    tasks = [Task(lambda _, at: calls.append(at), None, "digest", (at,)) for at in range(5)]
    with local_workers(8) as pool:
        own = schedule.Schedule(pool)
        own.is_small = is_small
        list(own.execute([], "", later=tasks))
        list(own.execute(tasks[:4], "Without the last"))
    assert sorted(calls) == [0, 1, 2, 3]


def test_a_large_machine_wakes_only_a_few_workers_before_there_is_a_plan(sent):
    with local_workers(48) as pool:
        pool.wake()
    assert len(sent) == 8


def test_a_first_run_shares_the_compiling(tmp_path, sent, monkeypatch, capsys):
    monkeypatch.setattr(precompile, "needs_compiling", lambda kernel: True)
    monkeypatch.setattr(schedule, "_MOST_SERIAL_SECONDS", np.inf)
    dc.analyze(write_study(tmp_path, 1), jobs=2, progress=True)
    assert "Compiling, this once" in capsys.readouterr().err
    assert sent[0].func is dc.granger
    assert [[each.name for each in job.args[0]] for job in sent[1:]] == [["phi_ar", "phi_tilde"]]


def test_a_span_that_is_spread_over_tasks_gives_the_same_results(monkeypatch):
    data = np.random.default_rng(0).standard_normal((3, 5000))
    whole = dc.analyze(data, sfreq=100, significance=NO_RESAMPLING)
    monkeypatch.setattr(windows, "_PAIRS_PER_TASK", 2 * 3**2)
    spread = dc.analyze(data, sfreq=100, significance=NO_RESAMPLING)
    xr.testing.assert_allclose(spread, whole, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("measures", [["cn", "cd"], ["cd", "lz"], ["lz"]])
def test_every_costed_step_is_one_that_runs_and_in_that_order(tmp_path, measures):
    settings = {"significance": LITTLE_RESAMPLING, "measures": measures}
    recipe, sources = resolve(write_study(tmp_path), settings)
    labels = []

    def execute(tasks, label, later=()):
        labels.extend([label] * bool(tasks))
        return run_in_turn(tasks, label)

    plan = make_plan(sources, recipe, execute)
    labels.clear()
    carry_out(plan)
    assert labels == list(step_seconds(plan))
    assert min(step_seconds(plan).values()) > 0


def test_the_time_left_is_the_whole_runs_at_its_real_pace():
    now = [0.0]
    forecast = Forecast(lambda: now[0])
    forecast.expect({"First": 1000, "Skipped": 600, "Last": 400})
    forecast.begin("First", 10, 0)
    assert forecast.seconds_left() == 2000
    for _ in range(5):  # At half the speed that was foreseen.
        now[0] += 200
        forecast.advance()
    assert forecast.seconds_left() == pytest.approx(3000, rel=0.01)
    assert forecast.in_words() == "about 50 minutes left"
    now[0] += 100
    assert forecast.seconds_left() == pytest.approx(2900, rel=0.01)
    forecast.begin("Last", 4, 3)
    assert forecast.seconds_left() == pytest.approx(200, rel=0.01)


def test_before_there_is_a_plan_the_time_left_is_the_steps():
    now = [0.0]
    forecast = Forecast(lambda: now[0])
    forecast.begin("Reading", 5, 0)
    assert forecast.in_words() == ""
    now[0] += 10
    forecast.advance()
    assert forecast.in_words() == "about 40 seconds left in this step"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_bars_and_logs_give_the_time_left(is_terminal, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    if is_terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
    display = ProgressDisplay(True)
    display.forecast.expect({"Measuring": 3 * 3600})
    with display.step("Measuring", 3):
        pass
    printed = capsys.readouterr().err
    assert "about 3 hours left" in printed
    assert ("0/3" in printed) == is_terminal
