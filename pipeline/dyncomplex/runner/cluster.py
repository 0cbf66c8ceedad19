"""Running jobs on the workers of a Dask scheduler."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from dyncomplex.errors import DyncomplexError, import_extra
from dyncomplex.runner.cache import code_version, library_versions
from dyncomplex.runner.workers import Job, Keep, Workers, work
from dyncomplex.stages.tasks import Task

_CONNECT_SECONDS = 15
# Enough to keep a large cluster busy, few enough that the scheduler stays light.
_QUEUE = 2000
_BUNDLES_PER_THREAD, _MOST_IN_BUNDLE = 16, 8
_log = logging.getLogger("dyncomplex")


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise DyncomplexError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    try:
        yield _ClusterWorkers(client, address)
    finally:
        client.close()


class _ClusterWorkers(Workers):
    def __init__(self, client: Any, address: str) -> None:
        super().__init__(client.get_executor(pure=False), queue=_QUEUE)
        self._client, self._address = client, address
        self._sent: dict[str, Any] = {}
        self._had_workers = True
        self.count = self._count_threads()

    def offer(self, jobs: Mapping[Job, Keep]) -> None:
        """Start no job early, since other users may want the cluster's idle time."""

    def as_finished(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        try:
            size = self._bundle_size(jobs)
            bundles = [jobs[first : first + size] for first in range(0, len(jobs), size)]
            sent = [
                bundle[0] if _holds_data(bundle[0]) else partial(_run_bundle, bundle)
                for bundle in bundles
            ]
            for index, (libraries, results) in self._through_executor(sent):
                self._compare_libraries(libraries)
                yield from enumerate(results, index * size)
        except (KilledWorker, futures.CancelledError, ModuleNotFoundError) as error:
            raise self._failure(error) from error
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._failure(error) from error

    def _bundle_size(self, jobs: list[Job]) -> int:
        """Choose how many jobs to send together, since a round trip can outlast a short one."""
        if len(jobs) < 2 * _BUNDLES_PER_THREAD or any(map(_holds_data, jobs)):
            return 1
        self.count = self._count_threads()
        return min(max(len(jobs) // (_BUNDLES_PER_THREAD * self.count), 1), _MOST_IN_BUNDLE)

    def _count_threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, executor: futures.Executor, job: Job) -> futures.Future[Any]:
        task: Any = getattr(job, "__self__", None)
        if not _holds_data(job):
            return executor.submit(partial(_work_remotely, job, code_version()))
        bare = replace(task, source=replace(task.source, data=None))
        return executor.submit(partial(_work_on_data, bare, code_version()), self._data_of(task))

    def _data_of(self, task: Task) -> Any:
        """Send in-memory data once. It goes as a job, so the scheduler can replace a lost copy."""
        token = task.source.token
        if token not in self._sent:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                parcel = partial(_identity, task.source.data)
                self._sent[token] = self._client.submit(parcel, key=f"recording-{token}")
        return self._sent[token]

    def _while_idle(self) -> None:
        """Warn if there are no workers, but keep waiting: a batch system may take hours."""
        try:
            has_workers = bool(self._client.nthreads())
        except Exception as error:  # Dask's error depends on how far it has got in reconnecting.
            if self._client.status == "running":  # Only slow to answer.
                return
            raise ConnectionError("the scheduler does not answer") from error
        if self._had_workers and not has_workers:
            _log.warning(
                "Waiting for workers: the scheduler at %s has none. Start some with "
                "`dask worker %s`, or stop with Ctrl-C.",
                self._address,
                self._address,
            )
        self._had_workers = has_workers

    def _compare_libraries(self, theirs: dict[str, str]) -> None:
        """Stop caching if a worker's libraries differ, since cache keys name our versions."""
        ours = library_versions()
        other = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
        if other and self.has_same_libraries:
            self.has_same_libraries = False
            _log.warning(
                "A worker has %s, so numbers may differ from a run here, and no work is kept for "
                "resuming. Install the same versions everywhere.",
                ", ".join(f"{name} {theirs[name]} (here {ours[name]})" for name in other),
            )

    def _failure(self, error: BaseException) -> DyncomplexError:
        return DyncomplexError(
            f"The cluster at {self._address} could not finish a task ({error!r}). Check that it "
            "is up, and that its workers have dyncomplex and enough memory; finished work is "
            "reused."
        )


def _holds_data(job: Job) -> bool:
    task = getattr(job, "__self__", None)
    return isinstance(task, Task) and task.source.data is not None


def _run_bundle(jobs: list[Job]) -> list[Any]:
    return [job() for job in jobs]


def _identity(data: Any) -> Any:
    return data


def _work_remotely(job: Job, version: str) -> tuple[dict[str, str], Any]:
    return library_versions(), work(job, version)


def _work_on_data(task: Task, version: str, data: Any) -> tuple[dict[str, str], Any]:
    whole = replace(task, source=replace(task.source, data=data))
    return _work_remotely(partial(_run_bundle, [whole.run]), version)
