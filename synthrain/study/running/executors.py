"""Where tasks run: in this process, on this machine's cores, or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from estimators import InputError
from estimators.compiled import core_count
from synthrain.plugins.base import apart_from_session
from synthrain.study.experiments.base import Outcome
from synthrain.study.running.processes import WorkerError, Workers
from synthrain.study.running.worker import Task, perform
from synthrain.version import __version__

# A task's outcomes, and the seconds that it took.
Done = tuple[list[Outcome], float]

_CLUSTER_WORKERS = Workers()
# An adaptive cluster asks for a worker for each five seconds of work that it can see, and a task takes one.
_CLUSTER_BACKLOG = 30


@dataclass
class Executor:
    submit: Callable[[Task], "Future[Done]"]
    slots: Callable[[], int]
    """How many tasks can run at once, now."""
    backlog: int = 2
    """How many tasks to keep in flight for each slot."""


@contextmanager
def open_executor(workers: int | None, scheduler: Any) -> Iterator[Executor]:
    """``scheduler`` is an address or a ``distributed.Client``; ``workers=0`` stays in this process."""
    if workers is not None and workers < 0:
        raise InputError(f"workers must be 1 or more, or 0 to run in this process, not {workers}.")
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
    elif workers == 0:
        with threadpool_limits(1):
            yield Executor(_perform_here, lambda: 1)
    else:
        count, processes = workers or core_count(), Workers()
        with ThreadPoolExecutor(count) as threads:
            try:
                yield Executor(lambda task: threads.submit(_timed, processes.perform, task), lambda: count)
            finally:
                processes.close()


def _timed(work: Callable[[Task], list[Outcome]], task: Task) -> Done:
    start = time.perf_counter()
    return work(task), time.perf_counter() - start


def _perform_here(task: Task) -> "Future[Done]":
    future: Future[Done] = Future()
    with apart_from_session([share.experiment.open() for share in task.shares]):
        future.set_result(
            _timed(lambda task: [sent for sent in perform(task) if isinstance(sent, Outcome)], task)
        )
    return future


@contextmanager
def _cluster(scheduler: Any) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError('a cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler answers at {scheduler}: {error}. Check the address."
                ) from None
        pool = client.get_executor(pure=False)

        def submit(task: Task) -> "Future[Done]":
            return pool.submit(_perform_on_cluster, _Parcel(task), __version__)

        try:
            yield Executor(submit, lambda: max(sum(client.nthreads().values()), 1), _CLUSTER_BACKLOG)
        except distributed.KilledWorker as error:
            raise WorkerError(f"the cluster lost several workers on one task: {error}") from None
        except Exception as error:
            is_cut_off = isinstance(
                error, CancelledError | distributed.comm.CommClosedError | ConnectionError
            )
            if is_cut_off or client.status != "running":
                raise WorkerError(
                    "the Dask scheduler was lost. Finished replicates are kept; run the same command again "
                    "to resume."
                ) from error
            raise
        finally:
            with suppress(OSError, RuntimeError):  # The scheduler may be gone.
                pool.shutdown(wait=False)
                if client.status == "running":
                    client.run(_close_idle_processes, on_error="ignore")


class _Parcel:
    """Keeps Dask from taking a dataclass apart in search of its own futures."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform_on_cluster(parcel: _Parcel, wanted: str) -> Done:
    if __version__ != wanted:
        raise WorkerError(
            f"a worker has synthrain {__version__}, not {wanted}. Install the same version on every machine."
        )
    return _timed(_CLUSTER_WORKERS.perform, parcel.task)


def _close_idle_processes() -> None:
    _CLUSTER_WORKERS.close_idle()
