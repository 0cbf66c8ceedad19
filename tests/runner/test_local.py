import builtins
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent import futures
from unittest import mock

import pytest

from dyncomplex.runner.workers import available_cores, local_workers

THREADS = """
from threadpoolctl import threadpool_info
from dyncomplex.runner.workers import local_workers

def threads():
    import scipy.linalg
    return {each["num_threads"] for each in threadpool_info()}

if __name__ == "__main__":
    with local_workers(2) as workers:
        list(workers.as_finished([int, int]))
        print(set().union(*dict(workers.as_finished([threads] * 4)).values()))
"""


def test_every_blas_of_a_worker_has_one_thread(tmp_path):
    (tmp_path / "script.py").write_text(THREADS)
    many = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"], env=many) == b"{1}\n"


@pytest.mark.parametrize(("quota", "cores"), [("max", 64), ("250000", 3), ("50000", 1)])
def test_a_containers_quota_limits_the_cores(quota, cores):
    available_cores()  # Imports before files are stood in for.
    file = "/sys/fs/cgroup/cpu.max"
    with (
        mock.patch("os.cpu_count", return_value=64),
        mock.patch("os.sched_getaffinity", return_value=range(64), create=True),
        mock.patch("os.path.exists", lambda path: path == file),
        mock.patch.object(builtins, "open", lambda path: io.StringIO(f"{quota} 100000\n")),
    ):
        found = available_cores()
    assert found == cores


def test_windows_is_asked_for_no_more_processes_than_it_allows():
    with (
        mock.patch.object(futures, "ProcessPoolExecutor") as pool,
        mock.patch("sys.platform", "win32"),
        local_workers(128),
    ):
        assert pool.call_args.args[0] == 61


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal masks")
def test_a_worker_outlives_ctrl_c_while_it_starts(capfd):
    others = set(multiprocessing.active_children())
    with local_workers(2) as workers:
        future = workers.begin(int)
        for process in set(multiprocessing.active_children()) - others:
            os.kill(process.pid, signal.SIGINT)
        assert future.result() == 0
    assert not capfd.readouterr().err
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_job_that_cannot_be_pickled_fails_at_once_and_in_the_thread_that_sent_it():
    with local_workers(2) as workers, pytest.raises(TypeError, match="cannot pickle"):
        workers.begin(threading.Lock().locked)


STOPPED = """
from dyncomplex.runner.workers import local_workers

def use_a_bar():
    from mne.utils import ProgressBar
    ProgressBar(1)

if __name__ == "__main__":
    try:
        with local_workers(2) as workers:
            workers.begin(use_a_bar).result()
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        pass
"""


def test_workers_that_are_stopped_leak_no_semaphore(tmp_path):
    (tmp_path / "script.py").write_text(STOPPED)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, check=True)
    assert b"leaked" not in done.stderr
