"""`cpue audit`: find how wrong a logbook's index could be, and hold the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import pandas as pd

from cpue.auditing import run as plain
from cpue.auditing.flexible import BY_AREA, BY_POSITION, flexible_name, flexible_spec, label_of
from cpue.auditing.refits import IndexRequest
from cpue.auditing.run import Plan, run_audit
from cpue.auditing.settings import AuditSettings
from cpue.calling import workflow
from cpue.compat.models import with_smooths
from cpue.errors import InputError, Notice
from cpue.experiment.runner import check_request, complete_runs
from cpue.logbook import Account, AreaMap, Logbook, LogbookSource, RuleSource, account_of
from cpue.logbook.account import GROOMING_FILES, GROOMING_TABLES, grooming_tables
from cpue.models import ModelSpec
from cpue.models.comparable import common_records, unused_by_models
from cpue.models.saving import Request
from cpue.options import spell, spell_command
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result
from cpue.results.writing import ResultFolder
from cpue.settings import given, validate
from cpue.settings import plain as plain_values
from cpue.tables import TableSource
from cpue.workflows.compare import AXES, MOST_MODELS, load_for_models, model_specs
from cpue.workflows.keywords import (
    DateOrder,
    FilePath,
    Names,
    Progress,
    Scheme,
    Section,
    Years,
    given_keywords,
)
from cpue.workflows.standardise.settings import Config, Inputs, recorded_settings

Numbers: TypeAlias = float | str | Sequence[float]

TABLES = tuple(each.name for each in fields(plain.Audit) if each.type is pd.DataFrame)

_NOT_SETTINGS = ("logbook", "config", "out", "report", "progress", "workers", "scheduler")
_FLEXIBLE = "the flexible model"


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Result, plain.Audit):
    """How far a logbook's index could be from the stock, and which model is safest.

    Attributes:
        range: The lowest and highest stock that the records allow, relative to the first year.
        scenarios: Each scenario's stock by year, on the same scale.
        thresholds: Each conclusion, with the creep and the hyperstability that would reverse it.
        ranking: The models, in order of their worst error.
        bias: Each model's scores in every scenario and run.
        mean_scores: Their means over the runs.
        model_indices: Each model's index of the real catches, relative to the first year.
        doubt: How far the scenarios differ in each place and year.
        survey_design: The survey that would bring the trend within ±10% and ±20%.
        index: Each scenario as an index for `export` and `assess`, with its `covariance`.
        account: How the logbook was read.
    """

    command = "audit"

    account: Account = field(kw_only=True)
    _grooming: Mapping[str, pd.DataFrame] = field(kw_only=True)
    _areas: AreaMap | None = field(default=None, kw_only=True)  # for a map of its polygons

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        return self._table_fields() | dict(self._grooming)

    @property
    def _headline(self) -> str:
        year, lower, upper = self.range.iloc[-1]
        return f"the stock in {year:.0f} is {lower:.2f} to {upper:.2f} times its first year's"

    def _summary(self) -> Summary:
        from cpue.report.audit import findings, ranking_table

        tables = {"Models, from the safest": ranking_table(self), "Range": self.range}
        return Summary("Audit of an index", findings(self), tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.audit import audit_page

        yield partial(audit_page, self, self._grooming["grooming"], self.run.details, self._areas)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        tables: dict[str, Any] = {name: stored.table(name) for name in TABLES}
        found = {name: stored.get(name) for name in GROOMING_TABLES}
        grooming = {name: table for name, table in found.items() if table is not None}
        return cls(**tables, notices=stored.notices, account=stored.account, _grooming=grooming)


@workflow
def audit(
    logbook: Logbook | Result | LogbookSource | None = None,
    *,
    models: Names | Mapping[str, Section] | None = None,
    formula: Names | None = None,
    family: Names | None = None,
    model: str | None = None,
    runs: int | None = None,
    assumed_creep: Numbers | None = None,
    assumed_hyperstability: Numbers | None = None,
    recent_years: int | None = None,
    reference_period: Years | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    config: Config | None = None,
    rules: RuleSource | None = None,
    areas: AreaMap | TableSource | None = None,
    grid: TableSource | None = None,
    index: Names | None = None,
    reference_year: int | None = None,
    draws: int | None = None,
    errors: Literal["model", "robust"] | None = None,
    cluster: Names | None = None,
    out: FilePath | None = None,
    report: bool = True,
    progress: Progress | None = None,
    presence_formula: str | None = None,
    dispersion_formula: str | None = None,
    zero_formula: str | None = None,
    weights: str | None = None,
    smooths: Literal["penalised", "fixed"] | None = None,
    gamma: float | None = None,
    period: Literal["year", "quarter", "month", "season"] | None = None,
    seasons: Section | None = None,
    creep: float | None = None,
    starts_unfished: bool | None = None,
    catch_history: TableSource | None = None,
    knots: int | None = None,
    yearly_fields: Literal["independent", "ar1", "random-walk", "none"] | None = None,
    anisotropy: bool | None = None,
    barrier: TableSource | None = None,
    spatial_varying: Names | None = None,
    engine: Literal["laplace", "nuts"] | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    cross_validate: Scheme | None = None,
    cross_validation: Section | None = None,
    select: Literal["r2", "deviance", "aic"] | None = None,
    selection: Section | None = None,
    fleet: str | None = None,
    implied_by: Sequence[str] | None = None,
    retrospective_years: int | None = None,
    all_refits: bool | None = None,
    knot_check: bool | None = None,
    export: Names | None = None,
    public: bool | None = None,
    min_fishers: int | None = None,
    fishers: Names | None = None,
    max_share: float | None = None,
    publish_levels: Names | None = None,
    title: str | None = None,
    description: str | None = None,
    files: Sequence[FilePath] | None = None,
    columns: Mapping[str, str] | None = None,
    species: Names | None = None,
    year_start_month: int | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    missing: Sequence[str | float] | None = None,
    units: Mapping[str, str] | None = None,
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> Audit:
    """Find how wrong a logbook's index could be, and which of several models is safest.

    The scenarios agree with the records, but differ on unfished ground and in their assumed creep
    and hyperstability. Catches are simulated on the real records, and every combination of
    `models`, `formula` and `family` is refitted to them and scored. The other keywords are those
    of `standardise`, and apply to every model.

    Returns:
        The range of stocks that the records allow, the models' ranking, and the thresholds at
        which each conclusion would be reversed.
    """
    options = given_keywords(locals(), *_NOT_SETTINGS, *AXES)
    chosen = given(**{name: options.pop(name, None) for name in AuditSettings.model_fields})
    settings = validate(AuditSettings, plain_values(chosen), "Auditing")
    check_request(workers, scheduler)
    inputs = load_for_models(logbook, config, options, family)
    specs, flexible, notices = _choose_models(inputs, models, formula, family)
    progress = progress or (lambda *_: None)
    folder = None
    if out is not None:  # before the fits, so that a slip here does not waste them
        expected = [*GROOMING_FILES, *(f"{name}.csv" for name in TABLES)]
        folder = ResultFolder(out, inputs.files, command="audit", expected=expected).path
    result = audit_inputs(inputs, specs, flexible, settings, folder, workers, scheduler, progress)
    result = replace(result, notices=(*notices, *result.notices))
    if out is None:
        return result
    progress("Drawing the report" if report else "Writing")
    return result.save(out, report=report)


def _choose_models(
    inputs: Inputs,
    models: Names | Mapping[str, Section] | None,
    formula: Names | None,
    family: Names | None,
) -> tuple[dict[str, ModelSpec], ModelSpec, list[Notice]]:
    """Return the candidates by name, the flexible model, and any notices about their smooths."""
    logbook, areas, base = inputs.logbook, inputs.areas, inputs.settings.model
    if inputs.settings.public:
        raise InputError(
            f"An audit cannot be made with {spell('public', True)}, because its scenarios and its "
            "map follow single areas, which few fishers may have worked. Leave that out, and "
            f"publish the index from {spell_command('standardise')}."
        )
    specs = model_specs(base, models, formula, family)
    name = flexible_name(logbook, list(specs.values()), areas, inputs.grid is not None)
    if not (models or formula or base.model or base.formula):
        usual = {BY_AREA: ["glmm", "glm", name], BY_POSITION: ["glmm", name]}.get(name, ["glmm"])
        specs = model_specs(base, usual, formula, family)
    if len(specs) > MOST_MODELS:
        raise InputError(f"An audit takes up to {MOST_MODELS} models, not {len(specs)}. Drop some.")
    if any(spec.period != "year" for spec in specs.values()):
        raise InputError(
            f"An audit follows the stock from year to year. Use {spell('period', 'year')}."
        )
    candidates, notices = {}, []
    for label, spec in specs.items():
        yearly = spec.model_copy(update={"period": "year"})
        candidates[label or spec.name], found = with_smooths(yearly, logbook, areas)
        notices += found
    flexible = flexible_spec(name, logbook, list(candidates.values()), areas)
    if not models and list(candidates) != [name] and len(candidates) == 1:
        candidates[name] = flexible.model_copy(update={"creep": base.creep})  # for comparison
    return candidates, flexible, list(dict.fromkeys(notices))


def audit_inputs(
    inputs: Inputs,
    specs: Mapping[str, ModelSpec],
    flexible: ModelSpec,
    settings: AuditSettings,
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[..., None],
) -> Audit:
    """Audit records that have been read and groomed. Each run is saved in `folder`, if any."""
    shared, every = inputs.settings, {**specs, _FLEXIBLE: flexible}
    common, notices = common_records(inputs.logbook, every, inputs.areas)
    notices += unused_by_models(
        common, specs, inputs.areas, inputs.given_options, "audit", flexible
    )
    notices += shared.export.unused()
    request = Request.of(
        common, flexible, inputs.areas, inputs.grid, inputs.catch_history, barrier=inputs.barrier
    )
    index = shared.index
    plan = Plan(
        {name: replace(request, spec=spec) for name, spec in specs.items()},
        request,
        IndexRequest(
            index.types, index.draws, index.errors == "robust", index.cluster, shared.diagnostics
        ),
        settings,
        shared.model.creep,
        index.reference_year,
        shared.cross_validation,
    )
    used = recorded_settings(shared)
    used = {key: used[key] for key in used if key not in ("model", "diagnostics")}
    used["models"] = {name: spec.model_dump(mode="json") for name, spec in specs.items()}
    used["audit"] = settings.model_dump(mode="json") | {"runs": plan.runs}
    runner = partial(
        complete_runs, out=folder, workers=workers, scheduler=scheduler, progress=progress
    )
    found, fit, used = run_audit(plan, used, runner, progress)
    notices = list(dict.fromkeys([*common.notices, *notices, *found.notices]))
    details = {
        "flexible_model": {"name": label_of(fit.spec), "family": fit.spec.family},
        "formulas": {part.name: str(part.formula) for part in fit.parts},
        "year_start_month": fit.logbook.calendar.start_month,
        "period": "year",
    }
    return Audit._from(
        found,
        notices=tuple(notices),
        account=account_of(common, notices),
        run=Run.of(used, inputs.files, **details),
        _grooming=grooming_tables(common, notices),
        _areas=fit.areas,
    )
