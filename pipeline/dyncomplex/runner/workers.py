"""Running jobs on this machine's cores or another executor, so that no worker stands idle."""

import importlib
import itertools
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from dyncomplex.errors import DyncomplexError
from dyncomplex.runner.cache import code_version
from dyncomplex.runner.process_pool import ProcessPool
from dyncomplex.utils.arrays import as_count

Job = Callable[[], Any]
Keep = Callable[[Any], None]
_IDLE_SECONDS = 5.0
# One recording can keep this many workers busy. Others would hold memory, so they start later.
_MOST_WOKEN = 8
_seen = threading.local()


class Workers:
    """Runs jobs and yields (index, result) as each finishes; serially if there is no executor."""

    has_same_libraries = True
    are_slow_to_start = False

    def __init__(
        self, executor: futures.Executor | None = None, count: int = 1, queue: int = 1
    ) -> None:
        self._executor, self.count, self._queue = executor, count, queue
        self._offered: dict[Job, Keep] = {}
        self._begun: dict[Job, futures.Future[Any]] = {}  # Offered, and not yet asked for.
        self._pending_saves: dict[futures.Future[Any], Keep] = {}

    def offer(self, jobs: Mapping[Job, Keep]) -> None:
        """Offer jobs that will be needed later, for idle workers to start early.

        Each job maps to a function that saves its result if it finishes early.
        """
        if self._executor:
            self._offered |= jobs

    def announce(self, jobs: Sequence[Job]) -> set[Job]:
        """Announce a step's jobs, and return those of them that were started early.

        Offers are dropped when their step comes: its jobs may run elsewhere, and the rest are
        unwanted.
        """
        if any(job in self._offered or job in self._begun for job in jobs):
            self._offered.clear()
        return self._begun.keys() & jobs

    def wake(self) -> None:
        """Start the workers, so that they import the package while this process does."""
        if self.are_slow_to_start:
            for _ in range(min(self.count, _MOST_WOKEN)):
                self.begin(partial(_import, "dyncomplex.stages.pipeline"))

    def begin(self, job: Job) -> futures.Future[Any]:
        assert self._executor
        self._offered.pop(job, None)
        future = self._begun.pop(job, None) or self._submit(self._executor, job)
        self._pending_saves.pop(future, None)
        return future

    def as_finished(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        if self._executor is None or (len(jobs) == 1 and not (self._offered or self._begun)):
            return ((index, job()) for index, job in enumerate(jobs))
        return self._through_executor(jobs)

    def _through_executor(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        running: dict[futures.Future[Any], int] = {}
        waiting = enumerate(jobs)
        while True:
            for index, job in waiting:
                running[self.begin(job)] = index
                if len(running) >= self._queue:
                    break
            if not running:
                return
            busy = [*running, *self._fill_idle_time(len(running))]
            while not (done := futures.wait(busy, _IDLE_SECONDS, futures.FIRST_COMPLETED).done):
                self._while_idle()
            self._keep_early_results()
            for future in done & running.keys():
                yield running.pop(future), future.result()

    def _fill_idle_time(self, n_running: int) -> list[futures.Future[Any]]:
        """Give offered jobs to idle workers, and return all such jobs that are under way."""
        n_idle = max(self.count - n_running - len(self._pending_saves), 0)
        for job, keep in list(itertools.islice(self._offered.items(), n_idle)):
            self._begun[job] = future = self.begin(job)
            self._pending_saves[future] = keep
        return list(self._pending_saves)

    def _keep_early_results(self) -> None:
        """Save the results of offered jobs. A failure is raised only when its job is needed."""
        for future in [pending for pending in self._pending_saves if pending.done()]:
            keep = self._pending_saves.pop(future)
            if future.exception() is None:
                keep(future.result())

    def _submit(self, executor: futures.Executor, job: Job) -> futures.Future[Any]:
        return executor.submit(job)

    def _while_idle(self) -> None:
        """Called whenever no job has finished for some seconds."""


def _import(module: str) -> None:
    importlib.import_module(module)


def work(job: Job, version: str) -> Any:
    """Run a job in a worker process, after checking that it has the same version of the code."""
    if version != code_version():
        raise DyncomplexError(
            f"A worker has dyncomplex {code_version()}, but the run uses {version}. "
            "Install the same version everywhere, and restart the workers."
        )
    _keep_to_one_thread()
    return job()


def available_cores() -> int:
    """Count the cores that this process may use, which a batch system or container may limit."""
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def local_workers(jobs: int | None = 1, threads: bool = False) -> Iterator[Workers]:
    """Start local workers, one for each core if ``jobs`` is None. Threads suit in-memory data."""
    jobs = available_cores() if jobs is None else as_count("jobs", jobs)
    if jobs == 1:
        yield Workers()
    elif threads:
        with futures.ThreadPoolExecutor(jobs, initializer=one_thread) as executor:
            yield Workers(executor, jobs, queue=jobs)
    else:
        try:
            with ProcessPool(jobs) as pool:
                yield _ProcessWorkers(pool, jobs, queue=4 * jobs)
        except futures.BrokenExecutor as error:
            raise DyncomplexError(
                "A worker process died, most likely for lack of memory. Run again with fewer "
                "--jobs; finished work is reused. In a script, put the run under "
                '`if __name__ == "__main__":`.'
            ) from error


class _ProcessWorkers(Workers):
    are_slow_to_start = True

    def _submit(self, executor: futures.Executor, job: Job) -> futures.Future[Any]:
        return executor.submit(partial(work, job, code_version()))


def one_thread() -> threadpool_limits:
    """Limit each numerical library to one thread; as a context manager, only within the block.

    Workers fill the cores, and threads on top of them would slow everything severalfold. One
    thread also makes the last digits independent of the number of workers.
    """
    import scipy.linalg  # noqa: F401  # It has a BLAS of its own, limited only if it is loaded.

    return threadpool_limits(1)


def _keep_to_one_thread() -> None:
    """Limit the threads again if modules were imported, since only then can a library appear."""
    if getattr(_seen, "n_modules", 0) != len(sys.modules):
        one_thread()
        _seen.n_modules = len(sys.modules)
