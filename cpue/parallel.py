"""Share work between cores, using threads.

Work is always cut into the same pieces, so that no result depends on the number of cores. For the
same reason BLAS is limited to one thread, since it would otherwise split its sums by the number of
threads. Its threads would also slow down the many small products of the Kalman filter.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, found only if it is loaded)

    return ThreadpoolController()


@contextmanager
def limited_threads() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


def core_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(asked)) if asked.isdecimal() and int(asked) else cores or 1


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], most: int | None = None
) -> Iterator[Result]:
    """Like `map`, in up to `most` threads. With one, calls run in order, ahead of the caller."""
    items = list(items)
    if core_count() == 1 or len(items) < 2:
        yield from map(function, items)
        return
    with limited_threads(), ThreadPoolExecutor(most or core_count()) as pool:
        yield from pool.map(function, items)


def one_ahead(items: Iterator[Item], count: int) -> Iterator[Item]:
    """Yield `count` items, preparing each in a thread while the caller uses the one before."""
    if core_count() == 1 or count < 2:
        yield from islice(items, count)
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(items.__next__)
        for left in reversed(range(count)):
            item = coming.result()
            if left:
                coming = pool.submit(items.__next__)
            yield item
