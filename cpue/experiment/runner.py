"""Do the runs that are not yet done."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from cpue.errors import InputError
from cpue.experiment.backends import execute
from cpue.experiment.depletion import check_loop
from cpue.experiment.design import Run
from cpue.experiment.execution import Work
from cpue.experiment.outcomes import Record
from cpue.experiment.standardisers import check_candidate
from cpue.experiment.store import RunStore
from cpue.version import __version__


def complete_runs(
    work: Work,
    runs: Sequence[Run],
    out: Path | None,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[..., None],
) -> list[Record]:
    """The record of every run, in order. Each is saved under `out` as soon as it is finished."""
    _check_request(work, workers, scheduler)
    store = None if out is None else RunStore(out, work, (run.number for run in runs))
    saved = (store.load(run.number) for run in runs) if store else ()
    records = {record["run"]: record for record in saved if record}
    message = f"Resuming after {len(records)} saved runs" if records else "Running"
    progress(message, len(records), len(runs))

    pending = [run for run in runs if run.number not in records]
    finished = execute(work, pending, workers=workers, scheduler=scheduler, waiting=progress)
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


def _check_request(work: Work, workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"There cannot be {workers} workers. Ask for 1 or more.")
    if workers is not None and scheduler is not None:
        raise InputError("A Dask cluster has its own workers. Give --workers or --scheduler.")
    if not work.settings.models and not work.plug_ins:
        raise InputError("`models` is empty, so there is nothing to score. Name a model.")
    for name, plug_in in work.plug_ins.items():
        if not isinstance(name, str) or not callable(plug_in):
            raise InputError(
                f"Standardiser {name!r} is no named function. Give {{name: function}}."
            )
        if name in (candidate.title for candidate in work.settings.models):
            raise InputError(f"A model is called {name!r} already. Rename your standardiser.")
    for candidate in work.settings.models:
        check_candidate(candidate)
    if work.settings.assessment:
        check_loop(work.settings.assessment)
