"""Carry out an audit: fit the models, draw the scenarios, then refit and score the models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.auditing import refits
from cpue.auditing.conclusions import plan_conclusions, threshold_table
from cpue.auditing.flexible import BY_POSITION, fit_flexible, has_positions, label_of
from cpue.auditing.ground import HISTORIES, Ground
from cpue.auditing.refits import BIAS_COLUMNS, IndexRequest, Refits, Replicate
from cpue.auditing.scenarios import Stocks, allowed_range, plan_scenarios
from cpue.auditing.settings import AuditSettings
from cpue.diagnostics.convergence import convergence_notices
from cpue.diagnostics.cross_validation import CrossValidationSettings, cross_validate
from cpue.errors import FitError, InputError, Notice, listing
from cpue.experiment.scores import FAILED, Record
from cpue.experiment.store import version_notices
from cpue.fitted import YEAR, Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import Index
from cpue.indices.index import rescale, summarise
from cpue.indices.tables import index_tables
from cpue.models.latent.fit import LatentFit
from cpue.models.saving import Request
from cpue.options import UNUSED, spell
from cpue.survey.design import survey_needed

_RUNS, _SLOW_RUNS = 10, 4
_NOTABLE_SPREAD = 1.2  # between the highest and the lowest history in one year
_NOTABLE_MISS = 0.05
_FEW_AREAS = 10
_MANY_INFERRED = 0.1  # a share of the areas


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    range: pd.DataFrame
    scenarios: pd.DataFrame
    thresholds: pd.DataFrame
    ranking: pd.DataFrame
    bias: pd.DataFrame
    mean_scores: pd.DataFrame
    model_indices: pd.DataFrame
    doubt: pd.DataFrame
    survey_design: pd.DataFrame
    index: pd.DataFrame
    covariance: pd.DataFrame
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """What to audit. Every request holds the same records, all of which every model can use."""

    candidates: Mapping[str, Request]
    flexible: Request
    indices: IndexRequest
    settings: AuditSettings
    creep: float = 0.0  # what the user's models assume already
    reference_year: int | None = None
    cross_validation: CrossValidationSettings | None = None

    @property
    def is_by_area(self) -> bool:
        return self.flexible.spec.name != BY_POSITION

    @property
    def runs(self) -> int:
        is_slow = any(each.spec.name == BY_POSITION for each in self.candidates.values())
        return self.settings.runs or (_SLOW_RUNS if is_slow else _RUNS)


@dataclass(eq=False)
class _Candidate:
    """A model as fitted to the real catches."""

    indices: list[Index] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # its columns in ranking.csv
    failure: Exception | None = None


Runner = Callable[[Refits, Sequence[Replicate]], list[Record]]


def run_audit(
    plan: Plan, recorded: Mapping[str, Any], runner: Runner, progress: Callable[..., None]
) -> tuple[Audit, LatentFit, dict[str, Any]]:
    """Return the audit, the flexible model's fit, and `recorded` with what the run settled."""
    years = np.unique(plan.flexible.logbook.records[YEAR].dropna().to_numpy(int))
    if len(years) < 2:
        raise InputError(
            "An audit compares years, but the usable records are all from one. Add records, or "
            "check the date column."
        )
    plan_conclusions(years, plan.settings, plan.reference_year)  # refuse a slip before the fits
    fit = fit_flexible(plan.flexible, progress)
    if not fit.catch[fit.frame[YEAR] == years[0]].any():
        raise InputError(
            f"An audit measures the stock against its first year, but nothing was caught in "
            f"{years[0]}. Remove that year with {spell('rules')}."
        )
    candidates = _fit_candidates(plan, fit, progress)
    ground = Ground.of(fit, plan.is_by_area)
    scenarios = plan_scenarios(plan.settings, plan.creep)
    stocks = Stocks.draw(fit, ground, scenarios, plan.indices.draws, progress)
    conclusions = plan_conclusions(ground.years, plan.settings, plan.reference_year)

    settled = {"flexible_model": fit.spec.model_dump(mode="json")}
    recorded = {**recorded, **settled, "records": refits.fingerprint(fit)}
    fitted = {name: each for name, each in candidates.items() if not each.failure}
    job = Refits({n: plan.candidates[n] for n in fitted}, plan.indices, fit.spec.seed, recorded)
    replicates = refits.plan_replicates(fit, ground, scenarios, plan.runs)
    records = runner(job, replicates)

    progress("Scoring")
    series = [(name, index.index_type) for name, each in fitted.items() for index in each.indices]
    scores = refits.score_runs(replicates, records, scenarios, ground.years, series)
    means, table = refits.summarise_runs(scores), stocks.table()
    details = pd.DataFrame({"model": name, **each.details} for name, each in fitted.items())
    allowed, own = allowed_range(table), list(_from_first_year(fitted))
    notices = [
        *_outside_notices(own[0], allowed),
        *_ground_notices(plan, fit, table),
        *_model_notices(fit, candidates),
        *_refit_notices(records, list(fitted)),
        *version_notices(records),
    ]
    audit = Audit(
        range=allowed,
        scenarios=table,
        thresholds=threshold_table(stocks, conclusions),
        ranking=refits.rank_models(means).merge(details),
        bias=scores[BIAS_COLUMNS],
        mean_scores=means,
        model_indices=pd.concat(own, ignore_index=True),
        doubt=_with_positions(ground.doubt(stocks.typical), fit),
        survey_design=survey_needed(fit),
        **index_tables(stocks.indices(f"{label_of(fit.spec)} (audit scenario)", fit.bounded)),
        notices=tuple(notices),
    )
    return audit, fit, recorded


def _fit_candidates(
    plan: Plan, flexible: Fit, progress: Callable[..., None]
) -> dict[str, _Candidate]:
    candidates = {name: _Candidate() for name in plan.candidates}
    for done, (name, request) in enumerate(plan.candidates.items()):
        progress(f"Fitting {name}", done, len(candidates))
        try:
            _fill(candidates[name], request, plan, flexible)
        except FIT_FAILURES as error:
            candidates[name].failure = error
    if all(each.failure for each in candidates.values()):
        name, first = next(iter(candidates.items()))
        kind = InputError if isinstance(first.failure, InputError) else FitError
        raise kind(f"No model could be fitted. {name}: {first.failure}") from first.failure
    return candidates


def _fill(candidate: _Candidate, request: Request, plan: Plan, flexible: Fit) -> None:
    fit = flexible if vars(request.spec) == vars(flexible.spec) else request.fit()
    if len(fit.frame) != len(flexible.frame):
        raise FitError("It cannot use all the records that the other models do.")
    candidate.indices = plan.indices.of(fit)
    candidate.notices = [*fit.notices, *convergence_notices(fit)]
    candidate.notices += [notice for index in candidate.indices for notice in index.notices]
    if plan.indices.use_robust and fit.lacks_robust_errors:
        message = f"Its limits are the model's own, not robust, because {fit.lacks_robust_errors}."
        candidate.notices.append(Notice("no-robust-errors", message))
    if any(index.days is not None for index in candidate.indices):
        message = "An index for a single day is scored against the stock's mean over the year."
        candidate.notices.append(Notice("audit-days", message, warning=False))
    has_field = (
        fit.has_local_field and flexible.has_local_field and not request.spec.named.uses_removals
    )
    candidate.details = {"has_advantage": has_field or str(fit.formula) == str(flexible.formula)}
    if plan.cross_validation:
        validation = cross_validate(fit, plan.cross_validation)
        candidate.notices += validation.notices
        candidate.details["cross_validated_log_score"] = validation.folds["mean_log_score"].iloc[-1]
    candidate.details["formula"] = str(fit.formula)


def _from_first_year(candidates: Mapping[str, _Candidate]) -> Iterator[pd.DataFrame]:
    """Each model's indices of the real catches, on the scale of the range."""
    for name, candidate in candidates.items():
        for index in candidate.indices:
            logs, first = np.log(index.table["index"].to_numpy()), index.table.index == 0
            series = summarise(*rescale(logs, index.covariance.to_numpy(), first))
            labels = index.table[["model", "index_type", YEAR]].assign(model=name)
            yield labels.join(series[["index", "se_log", "lower", "upper"]])


def _with_positions(doubt: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Give each area the median position of its records, where they have one, for the map."""
    axes = ["x", "y"] if fit.logbook.has("x") else ["lon", "lat"]
    if "area" not in doubt or not has_positions(fit.logbook):
        return doubt
    positions = fit.frame[axes].astype(float)
    positions = positions[positions.ne(0).any(axis=1)]  # 0°, 0° stands for a missing position
    return doubt.join(positions.groupby(fit.frame["area"]).median(), on="area")


def _outside_notices(index: pd.DataFrame, allowed: pd.DataFrame) -> Iterator[Notice]:
    """Warn if the user's own index, which is the first, is well outside the range in any year."""
    table = index.join(allowed.set_index(YEAR).add_prefix("range_"), on=YEAR)
    misses = table["index"] / table["index"].clip(table["range_lower"], table["range_upper"]) - 1
    is_apart = (table["upper"] < table["range_lower"]) | (table["lower"] > table["range_upper"])
    misses = misses[is_apart]
    if misses.abs().max() > _NOTABLE_MISS:
        at = misses.abs().idxmax()
        yield Notice(
            "audit-outside-range",
            f"The {table['model'][at]} index and its limits lie outside the range that the records "
            f"allow in {len(misses)} of {len(table)} years. In {table[YEAR][at]}, the index is "
            f"{abs(misses[at]):.0%} {'above' if misses[at] > 0 else 'below'} the range.",
            "Prefer a model that follows each place through time, with its abundance index.",
            effect=abs(misses[at]),
        )


def _ground_notices(plan: Plan, fit: Fit, scenarios: pd.DataFrame) -> Iterator[Notice]:
    levels = scenarios[scenarios["scenario"].isin(HISTORIES)].groupby(YEAR)["index"]
    spread = levels.max() / levels.min()
    if spread.max() > _NOTABLE_SPREAD:
        yield Notice(
            "audit-unfished-ground",
            f"The records cannot determine the stock, because some ground was not fished in every "
            f"year. In {spread.idxmax()}, histories that fit the records equally well differ by a "
            f"factor of {spread.max():.2f}.",
            "Try the lowest and the highest scenario as sensitivities in an assessment, or survey "
            "the unfished ground.",
        )
    if fit.parts[-1].link == "logit":
        yield Notice(
            "audit-probability",
            "With this family, what the audit calls the stock is the chance of a catch, which "
            "changes less than density does.",
            f"For density, give {spell('family', 'binomial(link=cloglog)')}.",
        )
    if not plan.is_by_area:
        return
    count = fit.frame["area"].nunique()
    if count < _FEW_AREAS:
        remedy = "Use finer areas if you have them."
        if has_positions(fit.logbook):
            remedy = f"To use the records' positions, add {BY_POSITION} to {spell('models')}."
        yield Notice(
            "audit-few-areas",
            f"The records have only {count} areas. The audit cannot see the fleet move within an "
            "area, so its range may be too narrow.",
            remedy,
            warning=has_positions(fit.logbook),
        )
    if fit.areas is not None and (unfished := sorted({*fit.areas.names} - {*fit.frame["area"]})):
        is_assumed = plan.flexible.areas is None
        yield Notice(
            "audit-never-fished",
            f"The stock includes areas that were never fished ({len(unfished)} of "
            f"{len(fit.areas.names)}): {listing(unfished, 8)}."
            + (" They were inferred from gaps in the areas' numbers." if is_assumed else ""),
            f"If they hold none of the stock, list the true areas with {spell('areas')}.",
            warning=is_assumed and len(unfished) > _MANY_INFERRED * len(fit.areas.names),
        )
    if fit.areas is not None and not np.ptp(fit.areas.weights):
        yield Notice(
            "audit-equal-areas",
            "The scenarios take every area to hold the same amount of habitat. The range does not "
            "allow for areas of unequal size.",
            f"If you know their sizes, give them as weights with {spell('areas')}.",
            warning=False,
        )


def _model_notices(flexible: Fit, candidates: Mapping[str, _Candidate]) -> Iterator[Notice]:
    """Each notice once, naming its models unless it comes from all the candidates."""
    models: dict[Notice, list[str]] = {}
    for name, candidate in candidates.items():
        if candidate.failure:
            message = f"{name} could not be fitted, so it was not audited. {candidate.failure}"
            yield Notice("failed-fit", message)
        for notice in dict.fromkeys(candidate.notices):
            models.setdefault(notice, []).append(name)
    for notice in flexible.notices:
        if notice.warning or notice.topic:
            models.setdefault(notice, ["The flexible model"])
    for notice, names in models.items():
        # An option may be meant for another model, and the audit itself scores a base index.
        if notice.code in (UNUSED, "base-with-field"):
            continue
        is_general = notice.topic or names == list(candidates)
        prefix = "" if is_general else f"{listing(names)}: "
        cause = prefix + notice.cause if notice.cause else ""  # one model's must not hide another's
        yield replace(notice, message=prefix + notice.message, cause=cause)


def _refit_notices(records: Sequence[Record], models: Sequence[str]) -> Iterator[Notice]:
    for name in models:
        failures = [r["fits"][name] for r in records if r["fits"][name]["status"] == FAILED]
        if failures:
            yield Notice(
                "failed-refits",
                f"{name} could not be fitted to {len(failures)} of the {len(records)} simulated "
                f"logbooks, which its scores leave out. The first failure: "
                f"{failures[0]['message']}",
                "Its rank may flatter it.",
            )
