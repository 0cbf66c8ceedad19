import builtins
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from unittest import mock

import pytest

from dyncomplex.errors import DyncomplexError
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


ACCELERATE = """
import os
AT_START = os.environ.get("VECLIB_MAXIMUM_THREADS")
from dyncomplex.runner.workers import local_workers

def at_start():
    return AT_START

if __name__ == "__main__":
    with local_workers(2) as workers:
        print(workers.begin(at_start).result(), os.environ["VECLIB_MAXIMUM_THREADS"])
"""


def test_accelerate_is_limited_from_a_workers_start_but_not_in_the_caller(tmp_path):
    (tmp_path / "script.py").write_text(ACCELERATE)
    many = os.environ | {"VECLIB_MAXIMUM_THREADS": "4"}
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=many)
    assert printed.split() == [b"1", b"4"]


def test_a_run_ends_only_its_own_workers():
    others = set(multiprocessing.active_children())
    callers = multiprocessing.get_context("spawn").Process(target=time.sleep, args=[600])
    with pytest.raises(KeyboardInterrupt), local_workers(2) as workers:
        workers.begin(partial(time.sleep, 600))
        callers.start()
        raise KeyboardInterrupt
    left = set(multiprocessing.active_children()) - others
    callers.kill()
    assert left == {callers}


HALF_SENT = """
import os
from multiprocessing.connection import Connection
from dyncomplex.runner.workers import local_workers

def die_while_sending():  # It takes effect from this worker's next result.
    def send_half(pipe, message):
        os.write(pipe.fileno(), (2**20).to_bytes(4) + b"only the start")
        os._exit(9)
    Connection.send_bytes = send_half

if __name__ == "__main__":
    with local_workers(2) as workers:
        list(workers.as_finished([die_while_sending] * 3))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="its pipes carry whole messages")
def test_a_worker_that_dies_while_sending_ends_the_run(tmp_path):
    (tmp_path / "script.py").write_text(HALF_SENT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, timeout=120
    )
    assert b"A worker process died" in done.stderr.splitlines()[-1]


def test_an_error_comes_back_with_its_traceback_and_a_death_with_its_remedy():
    with pytest.raises(DyncomplexError, match="fewer --jobs"), local_workers(2) as workers:
        with pytest.raises(ValueError, match="invalid literal") as caught:
            workers.begin(partial(int, "x")).result()
        assert "Traceback" in str(caught.value.__cause__)
        workers.begin(partial(os._exit, 9)).result()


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
