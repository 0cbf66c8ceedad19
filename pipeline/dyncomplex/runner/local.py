"""Running jobs on this machine's cores."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from dyncomplex.errors import DyncomplexError
from dyncomplex.runner.threads import limit_later_libraries, one_thread
from dyncomplex.runner.versions import code_version
from dyncomplex.runner.workers import Job, Workers, work
from dyncomplex.utils.arrays import as_count
from dyncomplex.utils.process import tune_process

# Windows cannot wait on more processes at once.
_MOST_ON_WINDOWS = 61


def available_cores() -> int:
    """The cores that this process may use, which a batch system or a container may narrow."""
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def local_workers(jobs: int | None = 1, threads: bool = False) -> Iterator[Workers]:
    """``jobs=None`` takes every core; ``threads`` suits data that are already in memory."""
    jobs = available_cores() if jobs is None else as_count("jobs", jobs)
    if jobs == 1:
        yield Workers()
    elif threads:
        with futures.ThreadPoolExecutor(jobs, initializer=one_thread) as executor:
            yield Workers(executor, jobs, queue=jobs)
    else:
        yield from _processes(min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs)


def _processes(jobs: int) -> Iterator[Workers]:
    others = set(multiprocessing.active_children())
    executor = futures.ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), _serve_parent
    )
    try:
        yield _ProcessWorkers(executor, jobs, queue=4 * jobs)
        executor.shutdown()  # Workers that end by themselves clean up after their libraries.
    except futures.BrokenExecutor as error:
        raise DyncomplexError(
            "A worker process died, most likely for lack of memory. Run again with fewer --jobs; "
            'finished work is reused. In a script, put the run under `if __name__ == "__main__":`.'
        ) from error
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        executor.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    limit_later_libraries()
    tune_process()
    with suppress(ImportError):
        from tqdm import tqdm

        # MNE's progress bars would make a semaphore, which a worker leaks if it is terminated.
        tqdm.set_lock(threading.RLock())

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _ProcessWorkers(Workers):
    are_slow_to_start = True

    def _submit(self, executor: futures.Executor, job: Job) -> futures.Future[Any]:
        # The executor would pickle in a thread of its own, where a failure races with shutdown.
        pickled = pickle.dumps(partial(work, job, code_version()))
        with _ctrl_c_held():
            return executor.submit(_run_pickled, pickled)


def _run_pickled(job: bytes) -> Any:
    return pickle.loads(job)()


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A new worker inherits this, and so prints no traceback before it can ignore Ctrl-C."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
