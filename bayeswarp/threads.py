"""Spreading the work of one fit over the cores that it was given.

Work is cut up by its size alone, and never by the number of cores, so results do not depend on it.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

from threadpoolctl import threadpool_limits

WORTH_A_THREAD = 250_000  # events, or work like theirs: about a millisecond
MOST_SHARES = 16

# A pool's own threads see none, so work within work stays on its thread.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def using_cores(cores: int) -> Iterator[None]:
    """Let `spread` use this many threads.

    BLAS gets one: the matrices are small, and its threads would change the rounding.
    """
    with threadpool_limits(1), ThreadPoolExecutor(cores) if cores > 1 else nullcontext() as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def spread[Task, Result](function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """``function(task)`` for each task, in order."""
    pool, tasks = _pool.get(), list(tasks)
    return list((pool.map if pool and len(tasks) > 1 else map)(function, tasks))


def shares(length: int, work_each: float) -> list[slice]:
    """Cut a range into 1, 2, 4 or more equal slices, each of which is worth a thread."""
    most = int(min(length * work_each / WORTH_A_THREAD, length, MOST_SHARES))
    n = 1 << max(most.bit_length() - 1, 0)
    return [slice(length * k // n, length * (k + 1) // n) for k in range(n)]
