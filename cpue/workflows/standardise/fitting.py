"""Fit the model and compute its indices, or rebuild both from a result folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpue.calling import warn
from cpue.compat.folders import request_from_tables
from cpue.compat.models import draws_for, saved_request, with_smooths
from cpue.diagnostics.convergence import convergence_notices
from cpue.diagnostics.settings import fleet_column
from cpue.errors import InputError, Notice, listing
from cpue.fitted import Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import Index, compute_indices
from cpue.indices.robust import ErrorRequest
from cpue.indices.tables import index_tables
from cpue.models import ModelSpec, archive
from cpue.models.recipe import make_recipe
from cpue.models.saving import MODEL_FILE, Request, pack_model, unpack_model
from cpue.models.selection import select_terms
from cpue.options import spell
from cpue.survey import Survey, check_correctable, correct_indices, read_survey
from cpue.workflows.keywords import FilePath
from cpue.workflows.standardise.settings import Inputs, StandardiseSettings

if TYPE_CHECKING:
    from cpue.public.publisher import Publisher

# How far a coefficient may move in a refit, in standard errors.
_UNNOTICED, _TOO_FAR = 0.01, 0.25
_AGAIN = "Standardise the logbook again, and use that result."


@dataclass(frozen=True, eq=False)
class LiveModel:
    request: Request
    fit: Fit

    def packed(self) -> bytes:
        return pack_model(self.request, self.fit)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver's factors cannot be sent to another process, and are quick to make again."""
        return StoredModel, ("this result", self.fit.coefficients(), self.packed())


@dataclass(frozen=True, eq=False)
class StoredModel:
    """The model of a result folder. Without `content`, the `groomed` records are fitted again."""

    name: str
    coefficients: pd.DataFrame | None
    content: bytes | None = None  # of MODEL_FILE
    groomed: bytes | None = None
    record: Mapping[str, Any] | None = None  # run.json

    @property
    def request(self) -> Request:
        return self._rebuilt.request

    @property
    def fit(self) -> Fit:
        return self._rebuilt.fit

    def packed(self) -> bytes:
        return self.content or self._rebuilt.packed()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rebuilt"}

    @cached_property
    def _rebuilt(self) -> LiveModel:
        if self.content is None and self.groomed is None:
            raise InputError(
                f"There are no records in {self.name}, as in any public folder, so it cannot "
                "predict or give its model. Load a folder that was written without `public`."
            )
        request, fit = self._unpacked() if self.content else (None, None)
        if request and fit:
            return LiveModel(request, fit)
        try:
            request = request or self._from_tables()
            fit = request.fit()
        except FIT_FAILURES as error:
            raise InputError(
                f"The model of {self.name} could not be fitted again from its records: {error} "
                f"{_AGAIN}"
            ) from error
        self._check_refit(fit)
        return LiveModel(request, fit)

    def _unpacked(self) -> tuple[Request, Fit | None]:
        assert self.content
        try:
            return unpack_model(self.content, saved_request)
        except archive.FAULTS as error:
            raise InputError(
                f"{MODEL_FILE} of {self.name} is damaged ({error}). {_AGAIN}"
            ) from error

    def _from_tables(self) -> Request:
        assert self.groomed and self.record
        return request_from_tables(self.record, self.groomed)

    def _check_refit(self, fit: Fit) -> None:
        then, now = self.coefficients, fit.coefficients()
        moved = np.inf
        if then is not None and len(then) == len(now):
            change = np.abs(now["estimate"].to_numpy() - then["estimate"].to_numpy())
            moved = float(np.max(change / np.maximum(then["se"].to_numpy(), 1e-3)))
        said = f"The model of {self.name} had to be fitted again from its records, and "
        if not moved <= _TOO_FAR:
            raise InputError(
                f"{said}does not match coefficients.csv. It may have needed a file of areas or a "
                f"grid that the folder lacks. {_AGAIN}"
            )
        if moved > _UNNOTICED:
            said += f"its coefficients moved by up to {moved:.2f} standard errors."
            warn([Notice("refitted", said, "Its tables are still those that were saved.")])


@dataclass(frozen=True, eq=False, repr=False)
class Standardised:
    """A fitted model with its indices and tables. `Standardisation` adds the users' methods."""

    model: LiveModel | StoredModel
    indices: tuple[Index, ...]
    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    @property
    def fit(self) -> Fit:
        return self.model.fit

    def _find(self, index_type: str | None, region: str) -> Index:
        wanted = (index_type or self.indices[0].index_type, region)
        for index in self.indices:
            if (index.index_type, index.region) == wanted:
                return index
        raise InputError(
            f"There is no {wanted[0]} index for the region {region!r}. This run has: "
            f"{listing(f'{each.index_type} ({each.region})' for each in self.indices)}."
        )


def result_tables(fit: Fit, indices: list[Index]) -> dict[str, pd.DataFrame]:
    """The tables of the fit and its indices."""
    own = {"coefficients": fit.coefficients(), "hyperparameters": fit.hyperparameters()}
    return index_tables(indices) | own


def error_request(fit: Fit, settings: StandardiseSettings) -> ErrorRequest:
    fisher = fleet_column(fit, settings.diagnostics)
    return ErrorRequest(settings.index.errors == "robust", settings.index.cluster, fisher)


def _refuse_a_field(inputs: Inputs, spec: ModelSpec) -> None:
    """Refuse robust errors for a model with a random field, before the slow fit begins."""
    formulas = make_recipe(inputs.logbook, spec, inputs.areas).formulas
    if spec.named.uses_removals or any(formula.fields for formula in formulas):
        raise InputError(
            "There are no cluster-robust errors for a model with a random field. Use "
            f"{spell('errors', 'model')}, or a GLM, GLMM or GAM."
        )


def fit_and_index(
    inputs: Inputs, progress: Callable[..., None] | None = None, *, with_robust: bool = True
) -> Standardised:
    """Fit the model and compute its indices. Refits may skip the robust errors to save time."""
    settings = inputs.settings
    logbook, tables = inputs.logbook, {}
    candidates = settings.selection.candidates if settings.selection else ()
    spec, notices = with_smooths(settings.model, logbook, inputs.areas, candidates)
    if with_robust and settings.index.errors == "robust":
        _refuse_a_field(inputs, spec)
    if settings.selection is not None:
        selection = select_terms(
            inputs.logbook, spec, settings.selection, areas=inputs.areas, progress=progress
        )
        logbook, spec = selection.logbook, selection.spec
        notices += selection.notices
        tables = {"selection": selection.steps, "selection_trials": selection.trials}
    request = Request.of(
        logbook, spec, inputs.areas, inputs.grid, inputs.catch_history, barrier=inputs.barrier
    )
    fit = request.fit(progress)
    indices = compute_indices(
        fit,
        settings.index.types,
        reference_year=settings.index.reference_year,
        draws=draws_for(fit, settings.index.draws),
        progress=progress,
        errors=error_request(fit, settings) if with_robust else None,
    )
    notices = [*fit.logbook.notices, *notices, *fit.notices, *convergence_notices(fit)]
    notices += [notice for index in indices for notice in index.notices]
    notices += settings.export.unused()
    tables = result_tables(fit, indices) | tables
    model = LiveModel(request, fit)
    return Standardised(model, tuple(indices), tables, tuple(dict.fromkeys(notices)))


def open_survey(inputs: Inputs, last_year: Sequence[Index]) -> Survey | None:
    """Read any survey before the fit, so that what cannot be corrected is refused at once."""
    settings = inputs.settings
    if last_year and (inputs.survey is not None or last_year[0].uncorrected is not last_year[0]):
        raise InputError(
            f"{spell('previous')} cannot explain the change in an index that a survey has "
            f"corrected. Compare two runs that were made without {spell('survey')}."
        )
    if inputs.survey is None:
        if settings.survey_read:
            raise InputError(
                f"`survey_read` is set, but there is no survey. Give {spell('survey')}."
            )
        return None
    if settings.public:
        raise InputError(
            "An index that a survey has corrected cannot be published, because cpue does not check "
            f"what it reveals about single areas. Remove {spell('survey')} or {spell('public')}."
        )
    check_correctable(settings.model, settings.index.types, settings.model.period)
    return read_survey(inputs.survey, inputs.logbook.calendar, settings.survey_read)


def corrected_by(
    survey: Survey, result: Standardised, settings: StandardiseSettings
) -> Standardised:
    found = correct_indices(result.fit, result.indices, survey, settings.index.reference_year)
    outdated = {notice for index in result.indices for notice in index.notices}
    outdated -= {notice for index in found.indices for notice in index.notices}
    notices = (*(each for each in result.notices if each not in outdated), *found.notices)
    tables = result.tables | index_tables(found.indices) | found.tables
    return Standardised(result.model, tuple(found.indices), tables, notices)


def start_publishing(command: str, inputs: Inputs, out: FilePath | None) -> "Publisher":
    """Call this before fitting, so that a run that cannot be published is refused at once."""
    from cpue.public.fishers import counted_columns
    from cpue.public.publisher import Publisher

    public, fleet = inputs.settings.public, inputs.settings.diagnostics.fleet
    assert public and inputs.ungroomed
    counted_columns(inputs.logbook, public)
    return Publisher(command, out, inputs.files, public, inputs.ungroomed, inputs.logbook, fleet)
