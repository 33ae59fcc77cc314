"""`cpue compare`: fit several models to the same records, and hold their scores."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, Literal, Self

import pandas as pd

from cpue.calling import workflow
from cpue.compat.models import draws_for, with_smooths
from cpue.diagnostics import comparison as plain
from cpue.diagnostics.comparison import Entry, compare_entries
from cpue.diagnostics.convergence import convergence_notices
from cpue.diagnostics.cross_validation import Fold, cross_validate, make_folds
from cpue.diagnostics.index_checks import answer_notices
from cpue.diagnostics.refits import Refits
from cpue.errors import FitError, InputError, Notice
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import compute_indices
from cpue.logbook import AreaMap, Logbook, LogbookSource, RuleSource, account_of
from cpue.logbook.account import GROOMING_FILES, GROOMING_TABLES, grooming_tables
from cpue.models import ModelSpec, fit_model
from cpue.models.comparable import common_records, unused_by_models
from cpue.models.distribution import is_delta, split_families
from cpue.options import UNUSED, spell
from cpue.public.comparison import publish_comparison
from cpue.public.publisher import Publisher
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result, records_of
from cpue.results.writing import ResultFolder
from cpue.settings import validate
from cpue.tables import TableSource
from cpue.workflows.keywords import (
    DateOrder,
    FilePath,
    Names,
    Progress,
    Scheme,
    Section,
    given_keywords,
)
from cpue.workflows.standardise.fitting import error_request, start_publishing
from cpue.workflows.standardise.settings import Config, Inputs, load_inputs, recorded_settings

TABLES = ("scores", "permutation_tests", "permutations", "index", "cross_validation")

AXES = ("models", "formula", "family")
MOST_MODELS = 24
_PERMUTATIONS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result, plain.Comparison):
    """Several models of the same records.

    Attributes:
        scores: A row for every model, failed ones too.
        permutation_tests: Each model against the best.
        permutations: A histogram of the test of the two best.
        index: Every model's indices.
        cross_validation: The scores of held-out records, if asked for.
        account: How the logbook was read.
    """

    command = "compare"

    _grooming: Mapping[str, pd.DataFrame] = field(kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        own = {name: table for name, table in self._table_fields().items() if len(table)}
        return own | dict(self._grooming)

    @property
    def _headline(self) -> str:
        return f"{len(self.scores)} models, of which {self.best} predicts best"

    def _summary(self) -> Summary:
        from cpue.report.comparison import score_table, verdict

        facts = {"Verdict": verdict(self), **(self.account.headlines() if self.account else {})}
        tables = {"Scores": score_table(self), "Each against the best": self.permutation_tests}
        return Summary("Model comparison", facts, tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.comparison import comparison_page

        year = self.run.settings["index"]["reference_year"]
        yield partial(comparison_page, self, self._grooming["grooming"], year)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        found = stored.tables() | {name: stored.table(name) for name in ("scores", "grooming")}
        empty = {"permutation_tests": pd.DataFrame(columns=plain.TEST_COLUMNS)}
        tables: dict[str, Any] = {name: pd.DataFrame() for name in TABLES} | empty
        tables |= {name: found[name] for name in TABLES if name in found}
        grooming = {name: found[name] for name in GROOMING_TABLES if name in found}
        return cls(**tables, notices=stored.notices, account=stored.account, _grooming=grooming)


@workflow
def compare(
    logbook: Logbook | Result | LogbookSource | None = None,
    *,
    models: Names | Mapping[str, Section] | None = None,
    formula: Names | None = None,
    family: Names | None = None,
    model: str | None = None,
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
) -> Comparison:
    """Fit several models to the same records, and compare their scores and indices.

    Every combination of `models`, `formula` and `family` is fitted. The other keywords are those
    of `standardise`, and apply to every model.

    Returns:
        Each model's scores and indices.
    """
    options = given_keywords(locals(), "logbook", "config", "out", "report", "progress", *AXES)
    inputs = load_for_models(logbook, config, options, family)
    settings = inputs.settings
    specs = model_specs(settings.model, models, formula, family)
    if not 2 <= len(specs) <= MOST_MODELS:
        raise InputError(
            f"A comparison takes 2 to {MOST_MODELS} models, not {len(specs)}. List them with "
            f"{spell('models')}, such as glm,glmm; or give several families, or "
            f"{spell('formula')} more than once."
        )
    smooth_notices = {}
    for name, spec in specs.items():
        specs[name], smooth_notices[name] = with_smooths(spec, inputs.logbook, inputs.areas)
    publisher = start_publishing("compare", inputs, out) if settings.public else None
    if out is not None:  # before the fits, so that a slip here does not waste them
        expected = [*GROOMING_FILES, *(f"{name}.csv" for name in TABLES)]
        ResultFolder(out, inputs.files, command="compare", expected=expected)
    common, notices = common_records(inputs.logbook, specs, inputs.areas)
    inputs = replace(inputs, logbook=common)
    notices += unused_by_models(common, specs, inputs.areas, inputs.given_options)
    notices += settings.export.unused()
    entries = _fit_all(inputs, specs, publisher, progress)
    for entry in entries:
        entry.notices[:0] = smooth_notices[entry.name]
    if progress:
        progress("Permuting log scores")
    notices = [*common.notices, *notices]
    comparison = compare_entries(entries, notices, _PERMUTATIONS, settings.model.seed)
    for entry in entries:
        specs[entry.name] = specs[entry.name].model_copy(update=entry.settled)
    used = recorded_settings(settings)
    used = {key: used[key] for key in used if key not in ("model", "diagnostics")}
    used["models"] = {name: spec.model_dump(mode="json") for name, spec in specs.items()}
    if publisher:
        return publish_comparison(publisher, comparison, common, used, report)
    result = Comparison._from(
        comparison,
        account=account_of(common, comparison.notices),
        run=Run.of(used, inputs.files),
        _grooming=grooming_tables(common, comparison.notices),
    )
    return result if out is None else result.save(out, report=report)


def load_for_models(
    logbook: Logbook | Result | LogbookSource | None,
    config: Config | None,
    options: Mapping[str, Any],
    family: Names | None,
) -> Inputs:
    """Read the records and the settings that several models will share."""
    # A presence formula is valid only beside a delta family.
    options = {**options, "family": max(_names(family), key=is_delta, default=None)}
    if options.get("starts_unfished"):  # which is valid only beside this model
        options["model"] = "depletion"
    return load_inputs(records_of(logbook), config, options)


def _names(given: Names | None, split: bool = True) -> list[str]:
    if isinstance(given, str):
        given = split_families(given) if split else [given]
    return list(dict.fromkeys(str(name).strip() for name in given or () if str(name).strip()))


def model_specs(
    base: ModelSpec,
    models: Names | Mapping[str, Mapping[str, Any]] | None,
    formula: Names | None,
    family: Names | None,
) -> dict[str, ModelSpec]:
    """Each combination, named by whatever sets it apart from the others."""
    formulas, families = _names(formula, split=False), _names(family)
    if not isinstance(models, Mapping):
        models = {name: {"model": name} for name in _names(models)}
    axes: list[Mapping[str, Mapping[str, Any]]] = [
        models,
        {f"formula {number}": {"formula": text} for number, text in enumerate(formulas, 1)},
        {name: {"family": name} for name in families},
    ]
    specs = {}
    for choice in product(*(axis.items() or [("", {})] for axis in axes)):
        labels = (label for (label, _), axis in zip(choice, axes, strict=True) if len(axis) > 1)
        name, values = (
            " ".join(map(str, labels)),
            base.model_dump(exclude_unset=True) | {"family": base.family},
        )
        for _, changes in reversed(choice):
            if not isinstance(changes, Mapping):
                raise InputError(f"The model {name!r} needs settings, such as {{'model': 'glm'}}.")
            values |= changes
        if not is_delta(str(values["family"])) and "presence_formula" not in choice[0][1]:
            values.pop("presence_formula", None)
        if values.get("model") != "depletion" and "starts_unfished" not in choice[0][1]:
            values["starts_unfished"] = False
        specs[name] = validate(ModelSpec, values, f"Comparing {name or 'models'}")
    return specs


def _fit_all(
    inputs: Inputs,
    specs: Mapping[str, ModelSpec],
    publisher: Publisher | None,
    progress: Callable[..., None] | None,
) -> list[Entry]:
    wanted, seed = inputs.settings.cross_validation, inputs.settings.model.seed
    has_years = inputs.logbook.has("fishing_year")  # without them, each fit says what to do
    folds = make_folds(inputs.logbook, inputs.areas, wanted, seed) if wanted and has_years else []
    entries, errors = [], []
    for done, (name, spec) in enumerate(specs.items()):

        def tell(message: str = "fitting", *_: object, name: str = name, done: int = done) -> None:
            if progress:
                progress(f"{name}: {message}", done, len(specs))

        entry = Entry(name, spec.distribution.name, spec.formula or "")
        entries.append(entry)
        try:
            _fill(entry, inputs, spec, folds, publisher, tell)
        except FIT_FAILURES as error:
            errors.append(error)
            entry.status = f"{'no index' if entry.scores else 'failed'}: {error}"
            message = "It gave scores, but no index." if entry.scores else "The fit failed."
            entry.notices.append(Notice("failed-fit", f"{message} {error}"))
    if not any(entry.scores for entry in entries):
        kind = InputError if isinstance(errors[0], InputError) else FitError
        raise kind(f"No model could be fitted. {entries[0].name}: {errors[0]}") from errors[0]
    return entries


def _fill(
    entry: Entry,
    inputs: Inputs,
    spec: ModelSpec,
    folds: list[Fold],
    publisher: Publisher | None,
    tell: Callable[..., None],
) -> None:
    settings = inputs.settings
    tell()
    fit = fit_model(
        inputs.logbook,
        spec,
        inputs.areas,
        grid=inputs.grid,
        catch_history=inputs.catch_history,
        barrier=inputs.barrier,
        progress=tell,
    )
    if len(fit.frame) != len(inputs.logbook.records):
        raise FitError("It cannot use all the records that the other models do.")
    entry.formula = str(fit.formula)
    entry.settled = {"smooths": fit.spec.smooths, "period": fit.periods.kind}
    entry.presence_formula = str(fit.parts[0].formula) if spec.is_delta else ""
    # An option that this model ignores may be meant for another, so `compare` checks those.
    entry.notices += [notice for notice in fit.notices if notice.code != UNUSED]
    entry.notices += convergence_notices(fit)
    entry.scores = fit.scores()
    if settings.cross_validation:
        entry.validation = cross_validate(
            fit, settings.cross_validation, folds=folds, progress=tell
        )
        entry.notices += entry.validation.notices
    wanted = settings.index
    indices = compute_indices(
        fit,
        wanted.types,
        reference_year=wanted.reference_year,
        draws=draws_for(fit, wanted.draws),
        progress=tell,
        errors=error_request(fit, settings),
    )
    entry.notices += [notice for index in indices for notice in index.notices]
    entry.notices += answer_notices(Refits(fit, indices[0], inputs.grid))
    if publisher:
        indices = publisher.indices(fit, indices, wanted.reference_year)
    entry.indices = indices
