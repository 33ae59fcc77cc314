"""Carry out unfinished runs in this process, in worker processes, or on a Dask cluster."""

import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

import loky
import psutil

from cpue.errors import FitError, InputError
from cpue.experiment.scores import Record
from cpue.experiment.store import Job, Numbered, RunStore
from cpue.options import spell
from cpue.options.spelling import keeping_spelling
from cpue.version import __version__

Task: TypeAlias = Callable[[Numbered], Record]
Records: TypeAlias = Generator[Record, None, None]

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_CONNECT_SECONDS = 10
_WORKER_DIED = (
    "A worker died, perhaps for lack of memory. The finished runs are saved: run the same command "
    "again, with fewer workers."
)


def execute(
    task: Task,
    runs: Sequence[Numbered],
    *,
    workers: int | None,
    scheduler: str | None,
    waiting: Callable[[str], None],
) -> Records:
    """Yield each run's record as it finishes. Closing the generator abandons the rest."""
    count = min(workers or loky.cpu_count(), len(runs))
    if scheduler is not None and runs:
        yield from _on_cluster(task, runs, scheduler, waiting)
    elif count > 1:
        yield from _in_processes(task, runs, count)
    else:
        yield from map(task, runs)


def _in_processes(task: Task, runs: Sequence[Numbered], workers: int) -> Records:
    # Unlike the standard pool, loky's can send a function defined in a notebook, and does not run
    # the user's script again in each worker.
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env={f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS},
    )
    try:
        for future in as_completed([pool.submit(keeping_spelling(task), run) for run in runs]):
            yield future.result()
    except BrokenExecutor as error:
        raise FitError(_WORKER_DIED) from error
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def follow_parent() -> None:
        try:
            psutil.Process(parent).wait()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def _on_cluster(
    task: Task, runs: Sequence[Numbered], address: str, waiting: Callable[[str], None]
) -> Records:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            f'{spell("scheduler")} needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}. Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from error
    with client:
        while not client.nthreads():
            waiting("Waiting for a worker to join the Dask cluster")
            threading.Event().wait(0.5)
        futures = [
            client.submit(keeping_spelling(task), run, pure=False, priority=-run.number)
            for run in runs
        ]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise FitError(_WORKER_DIED) from error
        except distributed.client.FutureCancelledError as error:
            raise FitError(
                f"The Dask scheduler at {address!r} was lost. The finished runs are saved: run "
                "the same command again."
            ) from error


def complete_runs(
    job: Job,
    runs: Sequence[Numbered],
    out: Path | None,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[..., None],
) -> list[Record]:
    """The record of every run, in order. Each is saved under `out` as soon as it is finished."""
    check_request(workers, scheduler)
    job.check()
    store = None if out is None else RunStore(out, job, (run.number for run in runs))
    saved = (store.load(run.number) for run in runs) if store else ()
    records = {record["run"]: record for record in saved if record}
    message = f"Resuming after {len(records)} saved runs" if records else "Running"
    progress(message, len(records), len(runs))

    pending = [run for run in runs if run.number not in records]
    finished = execute(job, pending, workers=workers, scheduler=scheduler, waiting=progress)
    with closing(finished):
        for record in finished:
            if record["package_version"] != __version__:
                raise InputError(
                    f"A worker has cpue {record['package_version']}, but this is {__version__}. "
                    "Install the same version on every worker."
                )
            if store:
                store.save(record)
            records[record["run"]] = record
            progress(message, len(records), len(runs))
    return [records[run.number] for run in runs]


def check_request(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"There cannot be {workers} workers. Ask for 1 or more.")
    if workers is not None and scheduler is not None:
        raise InputError(
            f"A Dask cluster has its own workers. Give {spell('workers')} or {spell('scheduler')}."
        )
