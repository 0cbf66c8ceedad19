"""Running the stages' tasks through the cache and the workers."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import compress
from typing import Any

from dyncomplex.runner.cache import Cache
from dyncomplex.runner.cluster import cluster_workers
from dyncomplex.runner.progress import ProgressDisplay
from dyncomplex.runner.workers import Job, Workers, local_workers, one_thread
from dyncomplex.stages.tasks import Task, close_recording
from dyncomplex.utils.output_folder import OutputFolder

# Work that was judged small still goes to the workers once it has lasted this long.
_MOST_SERIAL_SECONDS = 20.0


class Schedule:
    """Runs the tasks that stages pass to `execute`, reusing cached results.

    While ``is_small`` is set, tasks run in this process, which is quicker than starting workers.
    """

    def __init__(
        self, workers: Workers, cache: Cache | None = None, progress: bool = False
    ) -> None:
        self.workers, self.cache, self.display = workers, cache, ProgressDisplay(progress)
        self.is_small = False
        self._serial_seconds = 0.0

    def execute(
        self, tasks: Sequence[Task], label: str, later: Sequence[Task] = ()
    ) -> Iterator[Any]:
        """Run tasks and yield their results in order. Idle workers start on the ``later`` tasks."""
        begun = self.workers.announce([task.run for task in tasks])
        wanted = (task for task in later if not self._is_cached(task))
        self.workers.offer({task.run: partial(self._keep, task) for task in wanted})
        if not tasks:
            return
        # What this run began early is not reused, though the cache may hold it by now.
        is_missing = [task.run in begun or not self._is_cached(task) for task in tasks]
        missing = list(compress(tasks, is_missing))
        with self.display.step(label, len(tasks), len(tasks) - len(missing)) as advance:
            computed = self._in_order(missing, advance)
            for task, must_run in zip(tasks, is_missing, strict=True):
                yield next(computed) if must_run else self._reuse(task)

    def _in_order(self, tasks: Sequence[Task], advance: Callable[[], object]) -> Iterator[Any]:
        finished, n_given = {}, 0
        for index, result in self._as_finished([task.run for task in tasks]):
            self._keep(tasks[index], result)
            advance()
            finished[index] = result
            while n_given in finished:
                yield finished.pop(n_given)
                n_given += 1

    def _is_cached(self, task: Task) -> bool:
        return bool(self.cache and task.digest and self.cache.holds(task))

    def _reuse(self, task: Task) -> Any:
        """Load a cached result, or compute it again if it turns out to be damaged."""
        result = self.cache.load(task) if self.cache else None
        return next(self._in_order([task], lambda: None)) if result is None else result

    def map(self, jobs: Sequence[Job], label: str) -> list[Any]:
        """Run jobs that belong to no recording, and are not cached."""
        results = {}
        with self.display.step(label, len(jobs)) as advance:
            for index, result in self._as_finished(list(jobs)):
                results[index] = result
                advance()
        return [results[index] for index in range(len(jobs))]

    def _keep(self, task: Task, result: Any) -> None:
        if self.cache and self.workers.has_same_libraries:
            self.cache.store(task, result)

    def _as_finished(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        done = 0
        while done < len(jobs) and self._runs_serially:
            start = time.monotonic()
            yield done, jobs[done]()
            done, self._serial_seconds = done + 1, self._serial_seconds + time.monotonic() - start
        yield from ((done + at, result) for at, result in self.workers.as_finished(jobs[done:]))

    @property
    def _runs_serially(self) -> bool:
        is_brief = self.is_small and self._serial_seconds < _MOST_SERIAL_SECONDS
        return is_brief and self.workers.are_slow_to_start


@contextmanager
def open_schedule(
    folder: OutputFolder | None,
    jobs: int | None,
    scheduler: str | None = None,
    progress: bool = False,
    in_memory: bool = False,
) -> Iterator[Schedule]:
    """Start the workers; with a folder, finished work is kept there."""
    with ExitStack() as stack:
        stack.callback(close_recording)
        stack.enter_context(one_thread())
        workers = stack.enter_context(
            cluster_workers(scheduler) if scheduler else local_workers(jobs, threads=in_memory)
        )
        yield Schedule(workers, Cache(folder) if folder else None, progress)
