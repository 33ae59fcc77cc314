"""Every diagnostic of a standardisation, as named tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from cpue.diagnostics import fleet, residuals
from cpue.diagnostics.convergence import convergence_table
from cpue.diagnostics.cross_validation import (
    CrossValidationSettings,
    cross_validate,
    left_out_summary,
)
from cpue.diagnostics.health import health_check
from cpue.diagnostics.index_checks import (
    answer_notices,
    last_year_changes,
    record_notices,
    well_fished_indices,
)
from cpue.diagnostics.influence import implied_residuals, influence, influence_summary, term_effects
from cpue.diagnostics.refits import Refits
from cpue.diagnostics.settings import DiagnosticSettings, fleet_column, implied_columns
from cpue.errors import CpueError, FitError, Notice
from cpue.fitted import Fit, FitWithRemovals
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import Index, compute_indices
from cpue.logbook import TableSource
from cpue.options import spell, unused_notices
from cpue.parallel import limited_threads

_MOST_FOR_REFITS = 200_000
_MAP_DRAWS = 200
_REFITS = {"steps": "step plot", "retrospective": "retrospective", "scores": "table of scores"}


@dataclass
class Diagnostics:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    omitted: dict[str, Notice] = field(default_factory=dict)  # why a table is absent
    notices: list[Notice] = field(default_factory=list)
    summed: Index | None = None  # the whole stock's sum over areas or cells, behind the maps
    has_local_trends: bool = False

    def add(self, **tables: pd.DataFrame) -> None:
        self.tables |= {name: table for name, table in tables.items() if not table.empty}

    def omit(self, name: str, reason: str, remedy: str = "") -> None:
        self.omitted[name] = Notice("not-made", reason, remedy, warning=False)


def diagnose(
    fit: Fit,
    indices: Sequence[Index],
    settings: DiagnosticSettings,
    *,
    cross_validation: CrossValidationSettings | None = None,
    full: bool = True,
    grid: TableSource | None = None,
    progress: Callable[..., None] | None = None,
) -> Diagnostics:
    """Make the diagnostics for the first of `indices`.

    Those that refit the model or need more posterior draws are made only if `full` is true, or the
    settings ask for them.
    """
    changes = last_year_changes(indices[0], fit.periods)
    indices = [each.uncorrected for each in indices]  # the rest judge the logbook model itself
    found, index = Diagnostics(), indices[0]
    whole_stock = {each.index_type: each for each in indices if each.region == index.region}
    if progress:
        progress("Diagnostics")
    found.add(changes=changes, convergence=convergence_table(fit))
    with limited_threads():
        _add_terms_and_residuals(found, fit)
        _add_groups(found, fit, index, settings)
        add_places(found, fit, list(whole_stock.values()), full)
    refits = Refits(fit, index, grid, progress=progress)
    found.notices += answer_notices(refits)
    with limited_threads():
        found.notices += record_notices(fit, index, fleet_column(fit, settings))
    if full or settings.all_refits:
        _add_refits(found, refits, whole_stock.get("base"), settings)
        _add_well_fished(found, fit)
    _add_knot_check(found, refits, settings)
    if any("total" in each.table for each in indices):
        _add_left_out(found, fit)
    if cross_validation is not None:
        checked = cross_validate(fit, cross_validation, progress=progress)
        found.add(cross_validation=checked.folds, held_out=checked.records)
        found.notices += checked.notices
    health, warnings = health_check(fit, index, found.tables, found.notices)
    found.add(health=health)
    found.notices += warnings
    return found


def _add_terms_and_residuals(found: Diagnostics, fit: Fit) -> None:
    by_year = influence(fit)
    effects, distribution = term_effects(fit)
    by_record = residuals.quantile_residuals(fit)
    found.add(
        influence=by_year,
        influence_summary=influence_summary(by_year),
        effects=effects,
        distribution=distribution,
        residuals=by_record,
        **fit.tables(),
        qq=residuals.qq_points(by_record),
        residual_spread=residuals.residual_spread(by_record),
        residual_covariates=residuals.residuals_by_covariate(fit, by_record),
        residual_map=residuals.residual_map(fit, by_record),
    )


def _add_groups(found: Diagnostics, fit: Fit, index: Index, settings: DiagnosticSettings) -> None:
    columns = implied_columns(fit, settings)
    if columns:
        tables = [implied_residuals(fit, index, column) for column in columns]
        found.add(implied_residuals=pd.concat(tables, ignore_index=True))
    else:
        reason = "There are no areas, vessels or targets to give implied residuals for."
        found.omit(
            "implied_residuals", reason, f"Map one with {spell('columns')}, or set `implied_by`."
        )
    if fit.logbook.core_fleets:
        found.add(core_fleet=pd.concat(fit.logbook.core_fleets, ignore_index=True))
    unit = fleet_column(fit, settings)
    if unit is None or not fit.logbook.has(unit):
        reason = "No column says who fished, so there are no fleet diagnostics."
        found.omit("fleet", reason, f"Name one with {spell('columns', {'vessel': 'HEADER'})}.")
        return
    activity = fleet.fleet_activity(fit, unit)
    found.add(fleet=activity, fleet_overlap=fleet.fleet_overlap(activity))
    if not fit.logbook.core_fleets:
        found.add(core_fleet=fleet.fitted_tradeoffs(fit, unit))


def add_places(found: Diagnostics, fit: Fit, indices: list[Index], full: bool) -> None:
    """The tables behind the maps. `indices` are those of the whole stock."""
    summed = next((index for index in indices if index.cells is not None), None)
    has_areas = fit.areas is not None and len(fit.areas.names) > 1
    if summed is None and full and (has_areas or fit.geography):
        try:
            summed = compute_indices(fit, ["abundance"], draws=_MAP_DRAWS)[0]
        except CpueError as error:
            found.omit("areas", f"There are no maps, as the areas cannot be predicted. {error}")
    if summed is None or summed.cells is None:
        return
    found.summed = summed
    found.has_local_trends = fit.has_local_trends
    if {"x", "y"} <= {*summed.cells}:
        found.add(cells=fleet.cell_summary(summed))
    elif has_areas and "status" in summed.cells:
        by_year = fleet.area_years(fit, summed)
        found.add(area_years=by_year, areas=fleet.area_summary(by_year))
    if "unfished_share" in summed.table and has_areas:
        found.add(
            unfished=summed.table[[*fit.periods.table(), "unfished_share", "never_fished_share"]]
        )
    if summed.centre is not None:
        found.add(centre=summed.centre)
    if summed.area_occupied is not None:
        found.add(area_occupied=summed.area_occupied)


def _add_refits(
    found: Diagnostics, refits: Refits, base: Index | None, settings: DiagnosticSettings
) -> None:
    fit = refits.fit
    slow = {}
    if fit.has_field:
        slow = dict.fromkeys(["retrospective", "scores"], "refitting the field is slow")
    if len(fit.frame) > _MOST_FOR_REFITS:
        slow = dict.fromkeys(_REFITS, "refitting so many records is slow")
    makers = {
        "steps": lambda: refits.steps(base),
        "retrospective": lambda: refits.retrospective(settings.retrospective_years),
        "scores": lambda: fit.scores().table(),
    }
    for name, title in _REFITS.items():
        if name in slow and not settings.all_refits:
            found.omit(
                name,
                f"There is no {title}, as {slow[name]}.",
                f"Add {spell('all_refits', True)} for it.",
            )
            continue
        try:
            found.add(**{name: makers[name]()})
        except FitError as error:
            found.omit(name, f"There is no {title}, as its fit failed. {error}")
    if "retrospective" not in found.tables | found.omitted:
        reason = "A retrospective needs four years, and `retrospective_years` above 0."
        found.omit("retrospective", reason)


def _add_well_fished(found: Diagnostics, fit: Fit) -> None:
    if not isinstance(fit, FitWithRemovals) or found.summed is None:
        return
    try:
        found.add(well_fished=well_fished_indices(fit, found.summed))
    except FIT_FAILURES as error:
        found.omit(
            "well_fished",
            f"The index was not checked against that of the space-time model. {error}",
        )


def _add_left_out(found: Diagnostics, fit: Fit) -> None:
    try:
        found.add(left_out=left_out_summary(fit))
    except FIT_FAILURES as error:
        message = f"The total was not checked against held-out catches. {error}"
        remedy = f"Add {spell('cross_validate', 'folds')}, and read its predicted_over_observed."
        found.notices.append(Notice("no-held-out-check", message, remedy, warning=False))


def _add_knot_check(found: Diagnostics, refits: Refits, settings: DiagnosticSettings) -> None:
    geography = refits.fit.geography
    has_knots = geography is not None and geography.knot_count is not None
    if has_knots and settings.knot_check:
        found.add(knots=refits.knots())
    elif geography is not None and has_knots and not geography.is_exact:
        reason = "The index was not checked against other numbers of knots."
        found.omit(
            "knots",
            reason,
            f"Add {spell('knot_check', True)} to refit with half and twice as many.",
        )
    elif settings.knot_check:
        found.notices += unused_notices("standardise", ["knot_check"], features=())
