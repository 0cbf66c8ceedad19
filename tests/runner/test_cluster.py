"""Real schedulers and workers, which each test starts on loopback."""

import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError, MissingExtraError
from dyncomplex.runner import cluster as remote
from dyncomplex.stages.pipeline import carry_out
from helpers import NO_RESAMPLING, write_study

distributed = pytest.importorskip("distributed")
QUICK = {"sfreq": 100, "measures": ["cn"], "significance": NO_RESAMPLING}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *map(str, arguments), *loopback]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    processes, contact = [], tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", 0, "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_losing_a_worker_in_mid_run_gives_the_serial_results(tmp_path, cluster):
    client, workers = cluster
    write_study(tmp_path, 1, seconds=2400)
    one_long_recording = {"source": tmp_path / "s0_W.npy", "sfreq": 100}
    settings = one_long_recording | {"significance": {"bootstrap": 100, "surrogates": 49}}
    own = dc.measure(lambda window: window.cov[0, 1], name="own")
    settings["measures"] = ["cn", "cd", "bcd", "phi_ar", own]
    out = tmp_path / "out"

    def finished_by_worker():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).values()

    with ThreadPoolExecutor(1) as background:
        run = background.submit(dc.analyze, out=out, scheduler=client.scheduler.address, **settings)
        wait_until(lambda: run.done() or min(finished_by_worker()) >= 3)
        assert not (out / "results.nc").exists()
        workers[0].kill()
        results = run.result(timeout=200)
    assert len(client.nthreads()) == 1
    xr.testing.assert_identical(results, dc.analyze(**settings))


@pytest.fixture
def local_cluster(tmp_path, monkeypatch):
    """A scheduler without workers. Those that it is given are threads, reached through TCP."""
    monkeypatch.setattr("dyncomplex.runner.workers._IDLE_SECONDS", 0.05)
    monkeypatch.setattr(remote, "_CONNECT_SECONDS", 2)
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
    ) as started:
        yield started


def test_many_small_jobs_go_in_bundles_and_come_back_to_their_places(local_cluster):
    local_cluster.scale(1)
    local_cluster.wait_for_workers(1)
    with remote.cluster_workers(local_cluster.scheduler_address) as workers:
        found = dict(workers.as_finished([partial(abs, -each) for each in range(101)]))
    assert found == {each: each for each in range(101)}
    assert local_cluster.scheduler.n_tasks == 17


def noise(n_samples):
    return np.random.default_rng(0).standard_normal((3, n_samples))


def test_a_run_says_that_it_waits_for_workers_and_goes_on_when_one_comes(local_cluster, caplog):
    address = local_cluster.scheduler_address
    with ThreadPoolExecutor(1) as background:
        run = background.submit(dc.analyze, noise(2000), scheduler=address, **QUICK)
        wait_until(lambda: run.done() or "Waiting for workers" in caplog.text)
        local_cluster.scale(1)
        xr.testing.assert_identical(run.result(60), dc.analyze(noise(2000), **QUICK))
    assert caplog.text.count(f"`dask worker {address}`") == 1


def test_a_lost_scheduler_ends_the_run(local_cluster, caplog):
    address = local_cluster.scheduler_address
    with ThreadPoolExecutor(1) as background:
        run = background.submit(dc.analyze, noise(2000), scheduler=address, **QUICK)
        wait_until(lambda: run.done() or "Waiting for workers" in caplog.text)
        local_cluster.close()
        with pytest.raises(DyncomplexError, match="Check that it is up"):
            run.result(60)


def test_data_in_memory_travel_once_and_outlive_a_worker(local_cluster, monkeypatch):
    from distributed.comm import tcp

    data, sent, to_frames = noise(180_000), [], tcp.to_frames

    async def counted(message, **options):
        frames = await to_frames(message, **options)
        if isinstance(message, list) and any(m.get("op") == "update-graph" for m in message):
            sent.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    def replacing_the_worker(plan):
        local_cluster.scale(0)
        wait_until(lambda: not local_cluster.workers)
        local_cluster.scale(1)
        return carry_out(plan)

    expected = dc.analyze(data, **QUICK)
    monkeypatch.setattr(tcp, "to_frames", counted)
    monkeypatch.setattr("dyncomplex.runner.run.carry_out", replacing_the_worker)
    local_cluster.scale(1)
    results = dc.analyze(data, scheduler=local_cluster.scheduler_address, **QUICK)
    xr.testing.assert_identical(results, expected)
    assert 0.9 * data.nbytes < sum(sent) < 1.2 * data.nbytes


def test_work_done_with_other_libraries_is_not_cached(local_cluster, tmp_path, monkeypatch, caplog):
    def versions():
        return {"numpy": "1" if threading.current_thread() is client_thread else "2"}

    client_thread = threading.current_thread()
    monkeypatch.setattr(remote, "library_versions", versions)
    monkeypatch.setattr("dyncomplex.runner.output._draw_report", lambda results, folder: None)
    local_cluster.scale(1)
    dc.analyze(noise(2000), out=tmp_path, scheduler=local_cluster.scheduler_address, **QUICK)
    assert caplog.text.count("A worker has numpy 2 (here 1)") == 1
    assert not list(tmp_path.glob(".cache/*/*"))


def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match=r'pip install "dyncomplex\[cluster\]"'):
        dc.analyze(write_study(tmp_path, 1), scheduler="127.0.0.1:1")


def test_variations_on_a_cluster_equal_those_of_one_process(tmp_path, cluster):
    vary = {"var.order": [2, 200], "windows.length": [5, 10]}
    settings = {"source": write_study(tmp_path, 2), "measures": ["cd"], "vary": vary}
    remotely = dc.analyze(**settings, scheduler=cluster[0].scheduler.address)
    table = dc.table(remotely, "variations")
    assert table.measure.tolist() == ["cd", "cd", "", ""]
    assert table.equals(dc.table(dc.analyze(**settings), "variations"))
