"""Many independent tasks, run through one `concurrent.futures.Executor`."""

import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from alignment.simulation import Seed
from bayeswarp.errors import InputError, require_count
from bayeswarp.progress import tqdm

MAX_WORKERS = 1024
WINDOWS_WORKERS = 61  # the most that Python can wait on there
CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # for which tasks wait at a scheduler that has no workers
WORKER_BYTES = 2**30  # that a worker is allowed for the libraries, the compiler and a modest fit
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@contextmanager
def open_executor(
    *, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Executor]:
    """An executor, and stop its work on leaving the block.

    Parameters
    ----------
    workers : int, optional
        Local processes; by default one for each core, as far as memory allows. With 1, tasks run
        in this process.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers have this package installed. Tasks that
        have had no worker for a minute end in an error.
    """
    manager: AbstractContextManager[Executor]
    if scheduler is None:
        workers = default_workers() if workers is None else workers
        require_count("workers", workers, 1, MAX_WORKERS)
        manager = nullcontext(_InProcess()) if workers == 1 else _processes(workers)
    elif workers is None:
        manager = _cluster(scheduler)
    else:
        raise InputError("Give workers or a scheduler, not both: a scheduler has its own workers.")
    with manager as executor:
        yield executor


def spawn_seeds(rng: Seed, count: int) -> list[int]:
    """Independent seeds. Each depends on its position, and not on how many there are."""
    return [as_seed(child) for child in np.random.SeedSequence(as_seed(rng)).spawn(count)]


def map_tasks[Task, Result](
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    executor: Executor | None = None,
    *,
    progress: bool = False,
    description: str = "Fitting",
) -> list[Result]:
    """``function(task)`` for each task, in order; by default from local processes."""
    tasks = list(tasks)
    workers = max(min(default_workers(), len(tasks)), 1)
    with open_executor(workers=workers) if executor is None else nullcontext(executor) as pool:
        finishing = as_finished(function, tasks, pool, progress=progress, description=description)
        with closing(finishing):
            results = dict(finishing)
    return [results[position] for position in range(len(tasks))]


def as_finished[Task, Result](
    function: Callable[[Task], Result],
    tasks: list[Task],
    executor: Executor,
    *,
    progress: bool = False,
    description: str = "Fitting",
) -> Generator[tuple[int, Result]]:
    """Yield each task's position and result as it finishes.

    A task's own error cancels those that wait. If a cluster loses a task, the others finish first.
    """
    if not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as bayeswarp.open_executor or "
            f"a Dask client's get_executor() gives, not {executor!r}."
        )
    waiting: dict[Future[Result], int] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    lost = 0

    def futures() -> Iterator[Future[Result]]:
        for position, task in enumerate(tasks):
            future = executor.submit(_on_one_thread, function, task)
            waiting[future] = position
            future.add_done_callback(finished.put)
            while not finished.empty():
                yield finished.get()
        while waiting:
            try:
                yield finished.get(timeout=1)
            except queue.Empty:
                if isinstance(executor, _Cluster):
                    executor.require_workers()

    # Tasks on threads each restore the limit that they found, which may be another task's.
    limits = threadpool_limits(1)
    try:
        # Tasks differ in cost, so the time left comes from the mean pace and not the latest.
        for future in tqdm(futures(), description, len(tasks), disable=not progress, smoothing=0):
            position = waiting.pop(future)
            if _is_lost(future):
                lost += 1
            else:
                yield position, future.result()
    except BrokenProcessPool as error:
        raise InputError(
            "A worker process died. In a script, put the work under "
            '`if __name__ == "__main__":`. If memory ran out, use fewer workers; with one, '
            "no process is started."
        ) from error
    finally:
        limits.restore_original_limits()
        for future in waiting:
            future.cancel()
    if lost:
        raise InputError(
            f"{lost:,} of {len(tasks):,} tasks were lost: the Dask scheduler stopped, or every "
            "worker that took them died. Check the scheduler and the workers' memory, and run "
            "this again."
        )


def _is_lost(future: Future[Any]) -> bool:
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", CancelledError)
    return future.cancelled() or isinstance(future.exception(), (killed, CancelledError))


class _Cluster(Executor):
    """Runs tasks through a Dask client, which by itself would wait for workers for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._empty_since: float | None = None

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._stopped()
        return self._executor.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait)

    def require_workers(self) -> None:
        """Warn when the scheduler has no workers, and give up if none comes."""
        try:
            workers = self._client.nthreads()
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:
            raise self._stopped() from error
        empty = f"The Dask scheduler at {self._address!r} has no workers."
        if workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            warnings.warn(f"{empty} Waiting {WORKER_SECONDS} s for one.", stacklevel=2)
        elif time.monotonic() - self._empty_since > WORKER_SECONDS:
            raise InputError(f"{empty} Start one with `dask worker ADDRESS`, and run this again.")

    def _stopped(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address!r} stopped. Start it, and run this again."
        )


class _InProcess(Executor):
    """Runs each task as it is submitted, where Ctrl-C and a debugger reach it."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _Spawning(multiprocessing.context.SpawnContext):
    """Keeps the processes that a pool makes, which before Python 3.14 has no way to kill them."""

    def __init__(self) -> None:
        self.processes: list[Any] = []

    def Process(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        self.processes.append(super().Process(*args, **kwargs))
        return self.processes[-1]


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    if sys.platform == "win32":
        workers = min(workers, WINDOWS_WORKERS)
    # Forking a process that has threads, as BLAS and the sampler do, can deadlock.
    with ProcessPoolExecutor(workers, context := _Spawning(), _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for process in context.processes:
                if process.pid:
                    process.kill()
            pool.shutdown(cancel_futures=True)
            raise


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install distributed.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Check that it runs, and give "
            "its address as tcp://HOST:PORT."
        ) from error
    with client:
        executor = _Cluster(client, address)
        try:
            yield executor
        except BaseException:
            executor.shutdown(wait=False)
            raise
        executor.shutdown()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_one_thread[Task, Result](function: Callable[[Task], Result], task: Task) -> Result:
    with threadpool_limits(1):
        return function(task)


def as_seed(rng: Seed) -> int:
    """A whole number that stands for `rng`, so that a run can be recorded and repeated."""
    if isinstance(rng, int | np.integer):
        require_count("The seed", rng, 0, 2**63 - 1)
        return int(rng)
    return int(np.random.default_rng(rng).integers(2**32))


def default_workers() -> int:
    """Count the processes that the cores and the memory at hand can keep busy."""
    memory = psutil.virtual_memory().available
    for file in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(file).read_text()))
    return max(min(available_cores(), memory // WORKER_BYTES), 1)


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
