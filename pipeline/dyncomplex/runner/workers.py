"""Handing jobs to an executor, so that none of its workers stands idle."""

import importlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from functools import partial
from typing import Any

from dyncomplex.errors import DyncomplexError
from dyncomplex.runner.threads import keep_to_one_thread
from dyncomplex.runner.versions import code_version

Job = Callable[[], Any]
Keep = Callable[[Any], None]
_IDLE_SECONDS = 5.0
# One recording gives work to this many. Each holds memory, so the rest start when there is more.
_MOST_WOKEN = 8


class Workers:
    """Runs jobs and yields (index, result) as each finishes. Without an executor, in turn."""

    has_our_libraries = True
    are_slow_to_start = False

    def __init__(
        self, executor: futures.Executor | None = None, count: int = 1, queue: int = 1
    ) -> None:
        self._executor, self.count, self._queue = executor, count, queue
        self._offered: dict[Job, Keep] = {}
        self._begun: dict[Job, futures.Future[Any]] = {}  # Offered, and not yet asked for.
        self._unkept: dict[futures.Future[Any], Keep] = {}

    def offer(self, jobs: Mapping[Job, Keep]) -> None:
        """Jobs that will be asked for later, and meanwhile may fill a worker's idle time.

        Each comes with a function that takes its result, should it be finished early.
        """
        if self._executor:
            self._offered |= jobs

    def announce(self, jobs: Sequence[Job]) -> set[Job]:
        """Name the jobs of a step, and learn which of them were begun early.

        Offers lapse when their step comes: its jobs may run elsewhere, and the rest are not wanted.
        """
        if any(job in self._offered or job in self._begun for job in jobs):
            self._offered.clear()
        return self._begun.keys() & jobs

    def wake(self) -> None:
        """Let them import the package while this process does."""
        for _ in range(min(self.count, _MOST_WOKEN) * self.are_slow_to_start):
            self.begin(partial(_import, "dyncomplex.stages.pipeline"))

    def begin(self, job: Job) -> futures.Future[Any]:
        assert self._executor
        self._offered.pop(job, None)
        future = self._begun.pop(job, None) or self._submit(self._executor, job)
        self._unkept.pop(future, None)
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
        """The offered jobs that are under way."""
        n_idle = max(self.count - n_running - len(self._unkept), 0)
        for job, keep in list(itertools.islice(self._offered.items(), n_idle)):
            self._begun[job] = future = self.begin(job)
            self._unkept[future] = keep
        return list(self._unkept)

    def _keep_early_results(self) -> None:
        """A failure waits until its job is asked for."""
        for future in [each for each in self._unkept if each.done()]:
            keep = self._unkept.pop(future)
            if future.exception() is None:
                keep(future.result())

    def _submit(self, executor: futures.Executor, job: Job) -> futures.Future[Any]:
        return executor.submit(job)

    def _while_idle(self) -> None:
        """Called whenever no job has finished for some seconds."""


def _import(module: str) -> None:
    importlib.import_module(module)


def work(job: Job, version: str) -> Any:
    """Run a job in another process than the one that asked for it."""
    if version != code_version():
        raise DyncomplexError(
            f"A worker has dyncomplex {code_version()}, but the run uses {version}. "
            "Install the same version everywhere, and restart the workers."
        )
    keep_to_one_thread()
    return job()
