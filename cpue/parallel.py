"""Share work between cores in fixed pieces, so that no result depends on how many there are.

BLAS is held to one thread: it would split sums by the thread count, and sweeps of small products
slow down when threads share them.
"""

import os
import select
import signal
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import IO, TypeVar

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
    """As `map`, running ahead of the caller. With `most` = 1, the calls are made in turn."""
    items = list(items)
    if core_count() == 1 or len(items) < 2:
        yield from map(function, items)
        return
    with limited_threads(), ThreadPoolExecutor(most or core_count()) as pool:
        yield from pool.map(function, items)


def one_ahead(items: Iterator[Item], count: int) -> Iterator[Item]:
    """The first `count`, each made while the caller works on the one before."""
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


# Make bytes on every core, for pure Python work that threads cannot share, such as drawing.
#
# A forked child has its parent's objects, so nothing need be sent to it. Forking is safe only on
# Linux and in a process that we own, so it is off unless the command line allows it.

Job = Callable[[], bytes]

_PATIENCE = 30.0  # seconds; a child that inherited a held lock would never finish
_JOBS_A_CHILD, _MOST_QUEUED = 2, 256  # fewer would not repay a fork; more might fill a pipe
_HEADER = struct.Struct("QQ")  # a job's number, and the length of its bytes
_IS_ALLOWED: ContextVar[bool] = ContextVar("is_allowed", default=False)


@contextmanager
def allowing_forks() -> Iterator[None]:
    # Linux has this call. macOS, where a fork may crash, and Windows do not.
    token = _IS_ALLOWED.set(hasattr(os, "memfd_create"))
    try:
        yield
    finally:
        _IS_ALLOWED.reset(token)


def in_forks(jobs: Sequence[Job]) -> list[bytes]:
    """What each returns. If one fails or warns in a child, the parent does it, and so hears why."""
    made: dict[int, bytes] = {}
    children = min(core_count(), len(jobs) // _JOBS_A_CHILD) - 1
    if _IS_ALLOWED.get() and children > 0:
        with ExitStack() as stack:
            queue, filler = _pipe(stack)
            filler.write(bytes(range(min(len(jobs), _MOST_QUEUED))))
            filler.close()
            (ended, alive), files = _pipe(stack), []
            with suppress(OSError):  # too little memory, or too many processes
                for _ in range(children):
                    files.append(stack.enter_context(_child(jobs, queue)))
            alive.close()
            made |= _queued(jobs, queue)
            select.select([ended], [], [], _PATIENCE)  # until no child holds the other end
            for file in files:
                made |= _finished(file)
    return [made[number] if number in made else job() for number, job in enumerate(jobs)]


def _pipe(stack: ExitStack) -> list[IO[bytes]]:
    ends = zip(os.pipe(), ("rb", "wb"), strict=True)
    return [stack.enter_context(os.fdopen(end, mode, buffering=0)) for end, mode in ends]


def _queued(jobs: Sequence[Job], queue: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each job goes to whichever process is free first."""
    while taken := queue.read(1):
        yield taken[0], jobs[taken[0]]()


@contextmanager
def _child(jobs: Sequence[Job], queue: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield the file, in memory, to which it writes. It does not outlive the block."""
    parent = os.getpid()
    with os.fdopen(os.memfd_create("cpue"), "w+b") as file:
        try:
            with warnings.catch_warnings(action="ignore"):  # Python's, about other threads
                child = os.fork()
            if not child:
                warnings.simplefilter("error", append=True)
                for number, content in _queued(jobs, queue):
                    file.write(_HEADER.pack(number, len(content)) + content)
                    file.flush()
        finally:
            if os.getpid() != parent:  # a child must never unwind its parent's work
                os._exit(0)
        try:
            yield file
        finally:
            with suppress(ChildProcessError):
                if not os.waitpid(child, os.WNOHANG)[0]:
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


def _finished(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """The whole results in a child's file, without moving the position that it writes at."""
    written, at = os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0), 0
    while (start := at + _HEADER.size) <= len(written):
        number, length = _HEADER.unpack_from(written, at)
        if (at := start + length) <= len(written):
            yield number, written[start:at]
