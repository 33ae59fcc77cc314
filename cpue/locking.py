"""Keep two runs from writing to one folder at the same time.

The operating system holds each lock, so it ends with the process, however that ends.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cpue.errors import InputError
from cpue.options import spell

# The running call's locks, and the folders that it or its callers hold.
_CALL: ContextVar[tuple[ExitStack, set[Path]] | None] = ContextVar("locks", default=None)
_OPEN: set[int] = set()


@contextmanager
def holding_locks() -> Iterator[None]:
    """Keep each folder that is locked within this block locked until the block ends."""
    outer = _CALL.get()
    with ExitStack() as stack:
        stack.callback(_CALL.reset, _CALL.set((stack, set(outer[1]) if outer else set())))
        yield


def lock_folder(folder: Path, *, shared: bool = False) -> None:
    """Lock a folder until the running command ends, or refuse it if another run has it.

    A `shared` lock admits other shared ones, so that several exports can go to one folder.
    """
    call, path = _CALL.get(), Path(os.path.realpath(folder))
    if call is None or path in call[1]:
        return
    stack, held = call
    missing = [each for each in (path, *path.parents) if not os.path.lexists(each)]
    try:
        path.mkdir(parents=True, exist_ok=True)
        handle = _acquire(path, shared)
    except BlockingIOError:
        raise InputError(
            f"Another run of cpue is writing to {folder}. Wait for it to finish, or choose "
            f"another {spell('out')}."
        ) from None
    except OSError:  # this drive has no locks, or is read-only, which the first write will report
        handle = None
    held.add(path)
    stack.callback(_release, handle, missing)


if sys.platform == "win32":

    def _acquire(folder: Path, shared: bool) -> int | None:
        """Windows cannot lock a folder, but it deletes this file when its handle closes."""
        try:
            handle = os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            raise BlockingIOError from None
        if shared:
            os.close(handle)
            return None
        _OPEN.add(handle)
        return handle

else:
    import fcntl

    def _acquire(folder: Path, shared: bool) -> int | None:
        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError:
            os.close(handle)
            raise
        _OPEN.add(handle)
        return handle

    def _close_inherited() -> None:
        """A forked worker that outlived a killed run would otherwise keep its folder locked."""
        while _OPEN:
            os.close(_OPEN.pop())

    os.register_at_fork(after_in_child=_close_inherited)


def _release(handle: int | None, created: list[Path]) -> None:
    """Unlock a folder, and remove it if it was created for a run that wrote nothing."""
    if handle is not None and handle in _OPEN:
        _OPEN.remove(handle)
        os.close(handle)
    with suppress(OSError):
        for folder in created:
            folder.rmdir()
