"""Do the runs that are not yet done."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from cpue.errors import InputError
from cpue.experiment.backends import execute
from cpue.experiment.design import Run
from cpue.experiment.job import Job
from cpue.experiment.outcomes import Record
from cpue.experiment.store import RunStore
from cpue.version import __version__


def complete_runs(
    job: Job,
    runs: Sequence[Run],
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
        raise InputError("A Dask cluster has its own workers. Give --workers or --scheduler.")
