"""`cpue experiment` as a Python call."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpue.experiment import Experiment, ExperimentSettings, Standardiser
from cpue.experiment.design import plan_runs
from cpue.experiment.execution import Work
from cpue.experiment.results import collect
from cpue.experiment.runner import complete_runs
from cpue.experiment.summaries import read_published
from cpue.settings import given, lay_over, read_settings, validate
from cpue.workflows.output import ResultFolder

_DIGITS = 6


def run_experiment(
    experiment: str | Path | Mapping[str, Any] | ExperimentSettings | None = None,
    *,
    out: str | Path | None = None,
    runs: int | None = None,
    standardisers: Mapping[str, Standardiser] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
) -> Experiment:
    """Simulate many fisheries, standardise each, and score every index against the truth.

    `experiment` is a TOML file, or the same settings as nested dicts. With `out`, each run is saved
    as it finishes, and the same call resumes.

    `standardisers` are your own, by name. Each takes a logbook (`date`, `fishing_year`, `diver`,
    `area`, `catch`) and returns a Series by fishing year, or a table of `fishing_year`, `index`
    and, optionally, `se_log` and the `date` to which the index refers.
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
    result = collect(finished, settings, published)
    if folder is None:
        return result

    folder.write(result.tables(), digits=_DIGITS)
    folder.record(work.recorded(), result.notices)
    if report:
        from cpue.experiment.portraits import portray
        from cpue.report.experiment import experiment_page

        progress("Drawing the report")
        folder.write_report(experiment_page(result, portray(result, finished)))
    return replace(result, notices=folder.with_notices(result.notices))
