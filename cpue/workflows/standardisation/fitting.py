"""From groomed inputs to a fitted model and its indices."""

from collections.abc import Callable

from cpue.diagnostics.convergence import convergence_notices
from cpue.diagnostics.groups import fleet_column
from cpue.errors import InputError
from cpue.fitted import Fit
from cpue.indices import compute_indices
from cpue.indices.robust import ErrorRequest
from cpue.models.recipe import make_recipe
from cpue.models.saving import Request
from cpue.models.selection import select_terms
from cpue.workflows.standardisation.inputs import Inputs
from cpue.workflows.standardisation.model import LiveModel
from cpue.workflows.standardisation.result import Standardised, result_tables
from cpue.workflows.standardisation.settings import StandardiseSettings


def error_request(fit: Fit, settings: StandardiseSettings) -> ErrorRequest:
    fisher = fleet_column(fit, settings.diagnostics)
    return ErrorRequest(settings.index.errors == "robust", settings.index.cluster, fisher)


def _refuse_a_field(inputs: Inputs) -> None:
    """Before the fit, which would be slow."""
    spec = inputs.settings.model
    formulas = make_recipe(inputs.logbook, spec, inputs.areas).formulas
    if spec.named.uses_removals or any(formula.fields for formula in formulas):
        raise InputError(
            "There are no cluster-robust errors for a model with a random field. Use --errors "
            "model, or a GLM, GLMM or GAM."
        )


def fit_and_index(
    inputs: Inputs, progress: Callable[..., None] | None = None, *, with_robust: bool = True
) -> Standardised:
    """A refit whose errors will not be shown can go without the robust ones."""
    settings = inputs.settings
    logbook, spec, tables, notices = inputs.logbook, settings.model, {}, []
    if with_robust and settings.index.errors == "robust":
        _refuse_a_field(inputs)
    if settings.selection is not None:
        selection = select_terms(
            inputs.logbook, spec, settings.selection, areas=inputs.areas, progress=progress
        )
        logbook, spec, notices = selection.logbook, selection.spec, list(selection.notices)
        tables = {"selection": selection.steps, "selection_trials": selection.trials}
    request = Request.of(
        logbook, spec, inputs.areas, inputs.grid, inputs.catch_history, barrier=inputs.barrier
    )
    fit = request.fit(progress)
    indices = compute_indices(
        fit,
        settings.index.types,
        reference_year=settings.index.reference_year,
        draws=settings.index.draws,
        progress=progress,
        errors=error_request(fit, settings) if with_robust else None,
    )
    notices = [*fit.logbook.notices, *notices, *fit.notices, *convergence_notices(fit)]
    notices += [notice for index in indices for notice in index.notices]
    tables = result_tables(fit, indices) | tables
    model = LiveModel(request, fit)
    return Standardised(model, tuple(indices), tables, tuple(dict.fromkeys(notices)))
