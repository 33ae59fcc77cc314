"""`cpue experiment` as a Python call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cpue.calling import workflow
from cpue.experiment import ExperimentSettings, Standardiser
from cpue.experiment.design import plan_runs
from cpue.experiment.execution import Work
from cpue.experiment.results import collect
from cpue.experiment.runner import complete_runs
from cpue.experiment.store import version_notices
from cpue.experiment.summaries import read_published
from cpue.settings import given, lay_over, read_settings, validate
from cpue.workflows.keywords import FilePath, Progress
from cpue.workflows.output import ResultFolder
from cpue.workflows.results.experiment import Experiment
from cpue.workflows.results.run import Run


@workflow
def run_experiment(
    experiment: FilePath | Mapping[str, Any] | ExperimentSettings | None = None,
    *,
    out: FilePath | None = None,
    runs: int | None = None,
    standardisers: Mapping[str, Standardiser] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> Experiment:
    """Simulate many fisheries, standardise each, and score every index against the truth.

    Args:
        experiment: A TOML file, or the same settings as nested dicts.
        out: The result folder. Each run is saved as it finishes, and the same call resumes.
        runs: Replicates of each case, in place of the settings' own.
        standardisers: Your own, by name. Each takes a logbook (`date`, `fishing_year`, `diver`,
            `area`, `catch`) and returns a Series by fishing year, or a table of `fishing_year`,
            `index` and, optionally, `se_log` and the `date` to which the index refers.
        workers: Processes to use. Default: one for each core.
        scheduler: The address of a Dask scheduler to send the runs to.
        report: Whether to write `report.html` in `out`.
        progress: Called with a message, and perhaps the runs done and their total.

    Returns:
        Every index's scores, and their means.
    """
    progress = progress or (lambda *_: None)
    values, path = read_settings(experiment)
    values = lay_over(values, given(runs=runs))
    settings = validate(ExperimentSettings, values, path or "Experiment")
    inputs, published = [path] if path else [], None
    if settings.published:
        inputs.append((path.parent if path else Path()) / settings.published)
        published = read_published(inputs[-1])

    work, plan = Work(settings, dict(standardisers or {})), plan_runs(settings)
    folder = None if out is None else ResultFolder(out, inputs, command="experiment")
    records = complete_runs(
        work,
        plan,
        folder.path if folder else None,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    progress("Scoring")
    finished = list(zip(plan, records, strict=True))
    scored = collect(finished, settings, published)
    result = Experiment._from(
        scored,
        notices=(*scored.notices, *version_notices(records)),
        run=Run.of(work.recorded(), inputs),
        _finished=finished,
    )
    if out is None:
        return result
    progress("Drawing the report" if report else "Writing")
    return result.save(out, report=report)
