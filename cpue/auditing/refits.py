"""Refit the candidate models to catches simulated on the real records, and score their indices.

The scenarios agree wherever there are records, so they all imply the same catches. One refit of a
model therefore serves every scenario, and is scored against each one's stock in turn.
"""

import hashlib
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cpue.auditing.ground import HISTORIES, Ground
from cpue.auditing.scenarios import Scenario, log_stocks
from cpue.compat.models import draws_for
from cpue.diagnostics.settings import DiagnosticSettings, fleet_column
from cpue.errors import FitError
from cpue.experiment.scores import FAILED, OK, Record, describe_failure, score, yearly_bias
from cpue.experiment.settings import dotted
from cpue.expressions import Name
from cpue.fitted import YEAR, Fit
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices import Index, compute_indices
from cpue.indices.robust import ErrorRequest
from cpue.models.formula.expansion import is_logged, log_unit
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.simulation import CatchDistribution, draws_with_catches
from cpue.models.recipe import make_recipe
from cpue.models.saving import Request
from cpue.parallel import limited_threads
from cpue.version import __version__

BIAS_COLUMNS = ["scenario", "model", "index_type", "run", "mean_bias", "end_bias", "coverage"]
SERIES = ["model", "index_type"]

_STOCKS = 20  # posterior draws that serve as the truth; further runs reuse them with new catches
_FIELD_DRAWS = 100  # for the index of a refitted model with a field
_SIMULATED = "simulated_catch"


@dataclass(frozen=True)
class IndexRequest:
    """How every candidate's indices are computed, for the real catches and for simulated ones."""

    types: tuple[str, ...]
    draws: int | None
    use_robust: bool
    cluster: tuple[str, ...]
    diagnostics: DiagnosticSettings

    def of(self, fit: Fit, is_refit: bool = False) -> list[Index]:
        """The whole stock's indices. A model with a field keeps its own errors."""
        usual = [fit.default_index, *(["abundance"] if fit.has_local_trends else [])]
        errors = None
        if self.use_robust and not fit.lacks_robust_errors:
            errors = ErrorRequest(True, self.cluster, fleet_column(fit, self.diagnostics))
        is_rough = is_refit and fit.has_field
        indices = compute_indices(
            fit,
            self.types or usual,
            draws=draws_for(fit, self.draws or (_FIELD_DRAWS if is_rough else None)),
            rough_errors=is_rough,
            errors=errors,
        )
        return [index for index in indices if index.region == WHOLE_STOCK]


@dataclass(frozen=True, eq=False)
class Replicate:
    """One run: a posterior draw of the stock, and the catches that it implies."""

    number: int
    catches: CatchDistribution
    truth: np.ndarray  # the log stock, as (scenarios, years)


def plan_replicates(
    fit: LatentFit, ground: Ground, scenarios: Sequence[Scenario], runs: int
) -> list[Replicate]:
    """A run depends only on its number and the seed, so more runs can be added later."""
    drawn: list[tuple[CatchDistribution, np.ndarray]] = []
    rng = np.random.default_rng([fit.spec.seed, 0])
    with limited_threads():
        for batch, catches in draws_with_catches(fit, _STOCKS, rng):
            pieces = [log_stocks(ground, each, scenarios) for each in ground.histories_of(batch)]
            truths = np.concatenate(pieces, axis=1)
            drawn += zip(catches, truths.swapaxes(0, 1), strict=True)
    return [Replicate(number + 1, *drawn[number % _STOCKS]) for number in range(runs)]


@dataclass(frozen=True, eq=False)
class Refits:
    """The job that the experiments' runner carries out for each `Replicate`."""

    candidates: Mapping[str, Request]
    indices: IndexRequest
    seed: int
    settings: Mapping[str, Any]  # as run.json holds them

    command: ClassVar[str] = "audit"
    noun: ClassVar[str] = "audit"

    def check(self) -> None:
        """Every candidate has been fitted to the real catches already."""

    def recorded(self) -> dict[str, Any]:
        return dict(self.settings)

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The assumptions change only the scoring, which is always done afresh."""
        names = ("records", "models", "flexible_model", "index", "grid", "barrier", "catch_history")
        return dict(dotted({name: settings.get(name) for name in (*names, "areas")}))

    def __call__(self, run: Replicate) -> Record:
        start = time.thread_time()
        catches = run.catches.sample(np.random.default_rng([self.seed, run.number]))
        with threadpool_limits(1):
            fits = {name: self._refit(each, catches) for name, each in self.candidates.items()}
        return {
            "run": run.number,
            "package_version": __version__,
            "fits": fits,
            "cpu_seconds": time.thread_time() - start,
        }

    def _refit(self, request: Request, catches: np.ndarray) -> Record:
        try:
            fit = with_catches(request, catches).fit()
            tables = {
                index.index_type: index.table[~fit.bounded][[YEAR, "index", "se_log"]]
                for index in self.indices.of(fit, is_refit=True)
            }
            if (~fit.bounded).sum() < 2:
                raise FitError("Fewer than two years have any simulated catch.")
        except MemoryError:
            raise  # a fault of the machine: the run stays unfinished, to be tried again
        except Exception as error:
            return {"status": FAILED, "message": describe_failure(error)}
        return {"status": OK, "indices": {k: table.to_dict("list") for k, table in tables.items()}}


def fingerprint(fit: Fit) -> str:
    """Identify the records and the ground, so that saved runs are never used with others."""
    digest = hashlib.sha256()
    for table in (fit.logbook.records.drop(columns="source_file"), fit.domain.rows):
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()[:16]


def with_catches(request: Request, values: np.ndarray) -> Request:
    """The same model and records, with `values` as the left side of the formula."""
    logbook, spec = request.logbook, request.spec
    recipe = make_recipe(logbook, spec, request.areas)
    formula, column = recipe.formulas[-1], _SIMULATED
    if isinstance(formula.response, Name):
        column = formula.response.column
    else:  # an expression such as catch / effort is replaced by a column of its own
        left, changes = column, {"family": recipe.spec.family}
        if is_logged(formula.left):  # the base matters to any offset
            base = round(np.exp(log_unit(formula.left)))
            left = f"log{base if base in (2, 10) else ''}({column})"
        elif formula.left is not None:  # cbind(), which also gave the trials
            changes["weights"] = str(formula.weights)
        changes["formula"] = f"{left} ~{str(spec.formula).partition('~')[2]}"
        spec = spec.model_copy(update=changes)
    records = logbook.records.assign(**{column: values})
    return replace(request, logbook=replace(logbook, records=records), spec=spec)


def score_runs(
    replicates: Sequence[Replicate],
    records: Sequence[Record],
    scenarios: Sequence[Scenario],
    years: np.ndarray,
    series: Sequence[tuple[str, str]],
) -> pd.DataFrame:
    """The scores of each model and index type in `series`. A failed refit's are blank."""

    def rows() -> Iterator[dict[str, Any]]:
        for at, scenario in enumerate(scenarios):
            for model, kind in series:
                for run, record in zip(replicates, records, strict=True):
                    labels = (scenario.name, model, kind, run.number)
                    row: dict[str, Any] = dict(zip(BIAS_COLUMNS, labels, strict=False))
                    if found := record["fits"][model].get("indices", {}).get(kind):
                        stock = np.exp(run.truth[at][np.searchsorted(years, found[YEAR])])
                        row |= score(yearly_bias(pd.DataFrame({**found, "biomass": stock})))
                    yield row

    return pd.DataFrame(rows()).reindex(columns=[*BIAS_COLUMNS, "rmse"])


def summarise_runs(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean scores in each scenario, over the runs that could be fitted."""
    groups = scores.groupby(["scenario", *SERIES], sort=False)
    table = groups[["mean_bias", "end_bias", "rmse", "coverage"]].mean()
    table.insert(0, "runs", groups.size())
    table.insert(1, "failed", groups.size() - groups["rmse"].count())
    return table.reset_index()


def rank_models(summary: pd.DataFrame) -> pd.DataFrame:
    """Order the models by their worst error over the histories, and then by their mean error.

    Assumed creep and hyperstability do not count towards the rank, since they would reward a model
    whose own bias happens to run the other way.
    """
    rows = []
    for (model, kind), every in summary.groupby(SERIES, sort=False):
        own = every[every["scenario"].isin(HISTORIES)].set_index("scenario")
        rows.append(
            {
                "model": model,
                "index_type": kind,
                "worst_error": own["rmse"].max(),
                "mean_error": own["rmse"].mean(),
                "worst_scenario": own["rmse"].idxmax() if own["rmse"].notna().any() else None,
                "coverage": own["coverage"].mean(),
                "worst_error_with_assumptions": every["rmse"].max(),
                "mean_error_with_assumptions": every["rmse"].mean(),
                "failed": own["failed"].max(),
            }
        )
    table = pd.DataFrame(rows).sort_values(["worst_error", "mean_error"], ignore_index=True)
    table.insert(0, "rank", table.index + 1)
    return table
