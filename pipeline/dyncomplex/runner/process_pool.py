"""Worker processes that can be stopped at any moment.

The workers of the standard ProcessPoolExecutor share one pipe, so it waits for ever if one dies
while sending a result. Here each worker has its own pipe, which closes when the worker dies.
"""

import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from dyncomplex.utils.process import ONE_THREAD, tune_process

_STOP = b""
_ENVIRONMENT_LOCK = threading.Lock()


class ProcessPool(futures.Executor):
    """Starts up to ``count`` workers as they are needed. A thread waits on each running job."""

    def __init__(self, count: int) -> None:
        self._count, self._threads = count, futures.ThreadPoolExecutor(count)
        self._pipes: dict[Any, Any] = {}  # By process.
        self._idle_pipes: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._unfinished: list[futures.Future[Any]] = []

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future[Any]:
        message = pickle.dumps(partial(job, *args, **kwargs))
        self._unfinished = [future for future in self._unfinished if not future.done()]
        with _ctrl_c_held():
            if len(self._pipes) < min(len(self._unfinished) + 1, self._count):
                self._start_worker()
            self._unfinished.append(self._threads.submit(self._run, message))
        return self._unfinished[-1]

    def __exit__(self, error_type: type[BaseException] | None, *details: Any) -> None:
        try:
            if error_type is None:  # Workers that end by themselves clean up after their libraries.
                self._threads.shutdown()
                for pipe in self._pipes.values():
                    with suppress(OSError):
                        pipe.send_bytes(_STOP)
                for process in self._pipes:
                    process.join()
        finally:
            for process in self._pipes:
                process.kill()
            self._threads.shutdown(cancel_futures=True)
            for process, pipe in self._pipes.items():
                process.join()
                pipe.close()

    def _start_worker(self) -> None:
        pipe, workers_end = multiprocessing.Pipe()
        process = multiprocessing.get_context("spawn").Process(target=_serve, args=[workers_end])
        with workers_end, _one_thread_inherited():
            process.start()
        self._pipes[process] = pipe
        self._idle_pipes.put(pipe)

    def _run(self, message: bytes) -> Any:
        pipe = self._idle_pipes.get()
        try:
            pipe.send_bytes(message)
            reply = pipe.recv_bytes()
        except (EOFError, OSError) as error:
            raise futures.BrokenExecutor from error
        finally:
            self._idle_pipes.put(pipe)
        outcome, remote_traceback = pickle.loads(reply)
        if remote_traceback:
            raise outcome from RuntimeError(f"In a worker:\n{remote_traceback}")
        return outcome


def _serve(pipe: Any) -> None:
    """Run jobs until told to stop. Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    tune_process()
    with suppress(ImportError):
        from tqdm import tqdm

        # MNE's progress bars would make a semaphore, which a worker leaks if it is killed.
        tqdm.set_lock(threading.RLock())
    with suppress(EOFError, OSError):  # The parent has gone.
        for message in iter(pipe.recv_bytes, _STOP):
            pipe.send_bytes(_reply(message))


def _reply(message: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(message)(), ""))
    except BaseException as error:
        return pickle.dumps((error, traceback.format_exc()))


def _end_with_parent() -> None:
    multiprocessing.parent_process().join()  # type: ignore[union-attr]
    os._exit(1)


@contextmanager
def _one_thread_inherited() -> Iterator[None]:
    """Limit a new worker's threads from its start, since it may load NumPy before our code."""
    with _ENVIRONMENT_LOCK:
        before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
        os.environ.update(ONE_THREAD)
        try:
            yield
        finally:
            for name in ONE_THREAD.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Block Ctrl-C. A new worker inherits the block, so it prints no traceback while starting."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
