"""Read a survey, and match its rows to the years and places of a fitted logbook model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR, Fit
from cpue.inference import Z95
from cpue.logbook import Calendar, Projection, read_logbook
from cpue.logbook.areas.codes import area_key
from cpue.logbook.calendar import read_years
from cpue.logbook.roles import KNOWN_HEADERS, assign_roles
from cpue.logbook.settings import TimedSwims
from cpue.series import check_unique, value_warnings
from cpue.series.uncertainty import log_sd, read_errors
from cpue.survey.link import Observations
from cpue.tables import Table, TableSettings, TableSource, load_table
from cpue.tables.headers import header_key

_DENSITIES = ("density",)
_INDICES = ("index", "abundance", "biomass", "estimate")
_PLACES = ["area", "region", "lat", "lon", "x", "y"]
_WHOLE_STOCK = ("all", "total")
_CELLS_AWAY = 2  # a site farther than this many cell widths from the grid is off it
_MOST_LEFT_OUT = 0.1


class SurveySettings(TableSettings):
    """How to read a survey."""

    columns: dict[
        Literal["date", "year", "area", "region", "lat", "lon", "x", "y", "catch", "effort"], str
    ] = Field({}, description="The survey's header for each role, where it is not recognised.")
    timed_swims: TimedSwims | None = Field(
        None, description="Read the survey as the patches that research divers found."
    )


@dataclass(frozen=True, eq=False)
class Survey:
    """A survey's sites, or its index by area or for the whole stock."""

    name: str
    # fishing_year, density, effort and line; any columns of place; and for an index, se_log.
    rows: pd.DataFrame
    notices: tuple[Notice, ...] = ()


def read_survey(
    source: TableSource, calendar: Calendar, settings: SurveySettings | None = None
) -> Survey:
    """Read a table of sites or of index values. Dates fall in the fishing years of `calendar`."""
    settings = settings or SurveySettings.model_validate({})
    known = [header for headers in KNOWN_HEADERS.values() for header in headers]
    table = load_table(source, settings, expected=[*_DENSITIES, *_INDICES, *known])
    for header in settings.columns.values():
        table.require(header)
    roles = assign_roles(table, {str(role): name for role, name in settings.columns.items()})
    if settings.timed_swims or _holds_patches(table, roles):
        return _timed_swims(source, table.name, calendar, settings)
    header, density, effort, measure = _values(table, roles, "catch" in settings.columns)
    years = _years(table, roles, calendar)
    rows = pd.DataFrame({YEAR: years, "density": density, "effort": effort, "line": table.lines})
    for role in set(_PLACES) & set(roles):
        rows[role] = (table.text if role in ("area", "region") else table.numbers)(roles[role])
    is_blank, se_log, notices = density.isna(), None, list[Notice]()
    keys = rows.filter([YEAR, "area", "region"])
    is_index = header_key(header) in ("index", "estimate")
    if is_index:
        check_unique(table, keys)
    if is_index or not (keys[~is_blank].duplicated().any() or {"lat", "x"} & {*rows}):
        se_log, notices = _index_errors(table, header, ~is_blank)
    if se_log is not None:
        rows = rows.drop(columns=["lat", "lon", "x", "y"], errors="ignore").assign(se_log=se_log)
        notices += value_warnings(keys.assign(value=density), f"{table.name}: column {header}")
    elif is_index:
        raise InputError(
            f"The survey index {table.name} has no errors. Add a column `cv`, `se` or `se_log`, "
            "or `lower` and `upper` 95% limits. If its rows are single sites, name the column "
            f"`density` instead of {header!r}."
        )
    form = "one site in each row" if se_log is None else "an index with its errors"
    message = f"{table.name} was read as {form}, and {measure} as the measure of density."
    notices.append(Notice("survey-read", message, warning=False))
    if is_blank.any():
        # A blank in an index is a year with no survey, but a blank site may have been a zero.
        notices.append(
            Notice(
                "survey-blank",
                f"Rows of {table.name} with no value were left out: {_lines(rows[is_blank])}.",
                "" if "se_log" in rows else "If nothing was found at these sites, write 0.",
                warning="se_log" not in rows,
            )
        )
    return Survey(table.name, rows[~is_blank], (*table.notices, *notices))


def _holds_patches(table: Table, roles: dict[str, str]) -> bool:
    swims = TimedSwims.model_validate({})
    has_measure = table.find(*_DENSITIES) or {"catch", "effort"} & set(roles)
    return bool(
        table.find(swims.swim) and table.find(swims.count, swims.patch_type) and not has_measure
    )


def _timed_swims(
    source: TableSource, name: str, calendar: Calendar, settings: SurveySettings
) -> Survey:
    swims = settings.timed_swims or TimedSwims.model_validate({})
    options = settings.model_dump(exclude_unset=True) | {"timed_swims": swims}
    records = read_logbook(source, None, **options).records
    years = records[YEAR]
    if "date" in records:
        years = calendar.fishing_year(records["date"]).fillna(years)
    columns = {YEAR: years, "density": records["catch"], "line": records["source_line"]}
    message = (
        f"{name} was read as the patches of {len(records):,} timed swims, each of "
        f"{swims.swim_seconds:g} seconds, less {swims.seconds_per_patch:g} seconds for each patch."
    )
    rows = records.filter(_PLACES).assign(**columns, effort=1.0)
    return Survey(name, rows, (Notice("survey-read", message, warning=False),))


def _time_header(table: Table, roles: dict[str, str]) -> str:
    for role in ("date", YEAR, "year"):
        if role in roles:
            return roles[role]
    raise InputError(
        f"The survey {table.name} has no year or date. Name a column `year` or `date`. Its columns "
        f"are: {listing(table.headers)}."
    )


def _years(table: Table, roles: dict[str, str], calendar: Calendar) -> pd.Series:
    header = _time_header(table, roles)
    if "date" in roles:
        return calendar.fishing_year(table.dates(header, gaps=False))
    years = read_years(table, header)
    table.check(years.isna(), header, "gives no year. Fill it in, or remove the row.")
    if YEAR in roles or "month" not in roles:
        return years
    months = table.numbers(roles["month"], gaps=False)
    table.check(~months.isin(range(1, 13)), roles["month"], "is not a month. Write 1 to 12.")
    return calendar.fishing_year_of(years, months)


def _starting(table: Table, *names: str) -> str | None:
    """The header that is one of `names`, or else the only one that adds to it, as a unit does."""
    alike = [h for h in table.headers if header_key(h).startswith(names)]
    return table.find(*names) or (alike[0] if len(alike) == 1 else None)


def _values(
    table: Table, roles: dict[str, str], is_catch_named: bool
) -> tuple[str, pd.Series, pd.Series | float, str]:
    """The header of the values, each row's density and effort, and the density in words."""
    header = None if is_catch_named else _starting(table, *_DENSITIES) or table.find(*_INDICES)
    effort: pd.Series | float = 1.0
    measure = header or ""
    if header is None:
        header = roles.get("catch") or table.find("count")
        spent = roles.get("effort") or roles.get("fishing_duration") or _starting(table, "effort")
        spent = spent or table.find("area_swept", "swept_area", "minutes", "seconds")
        if header is None or not (spent or is_catch_named):
            raise InputError(
                f"The survey {table.name} needs a column `density`, or `catch` and `effort`, or an "
                f"`index` with its `cv`. Its columns are: {listing(table.headers)}."
            )
        measure = f"{header} ÷ {spent}" if spent else header
        if spent:
            effort = table.numbers(spent, clock=True)
            is_faulty = ~(effort > 0) & table.numbers(header).notna()
            table.check(is_faulty, spent, "is not a positive effort. Correct it.")
    amount = table.amounts(header)
    table.check(amount < 0, header, "is negative. Correct it, or leave it empty.")
    return header, amount / effort, effort, measure


def _index_errors(
    table: Table, header: str, used: pd.Series
) -> tuple[pd.Series | None, list[Notice]]:
    """The standard errors of the log index, if the table gives any."""
    se_log, notices = read_errors(table, header, used, is_one_of_many=False)
    halves = [each for each in table.headers if header_key(each).endswith("halfwidth")]
    if not isinstance(se_log, pd.Series) and halves:
        # A 95% half-width may be that of a total, which is in proportion to the density.
        owners = [
            each for each in table.headers if each != halves[0] and halves[0].startswith(each)
        ]
        owner = max(owners, key=len, default=header)
        se_log = log_sd(table.numbers(halves[0]) / Z95 / table.numbers(owner))
        message = f"{table.name}: errors were taken from {halves[0]}, as 95% limits on {owner}."
        notices = [Notice("index-errors", message, warning=False)]
    if not isinstance(se_log, pd.Series):
        return None, notices
    problem = "is zero, which an index cannot be. Give the sites instead."
    table.check(table.numbers(header) == 0, header, problem)
    is_faulty = used & ~((se_log > 0) & np.isfinite(se_log))
    table.check(is_faulty, header, "has no positive error. Every index value needs one.")
    return se_log, notices


def match_survey(survey: Survey, fit: Fit) -> tuple[Observations, bool, list[Notice]]:
    """Place each row in a year and a cell of the model.

    The flag is true if the places are instead the whole stock and its regions.
    """
    rows, notices = survey.rows, []
    years = fit.periods.years[~fit.bounded]
    year = pd.Index(years).get_indexer(rows[YEAR])
    if (year < 0).any():
        absent = listing(np.unique(rows[YEAR][year < 0]).astype(int))
        message = (
            f"The rows of {survey.name} for {absent} were not used: the index has no value then."
        )
        notices.append(Notice("survey-years", message, warning=False))
    rows, year = rows[year >= 0], year[year >= 0]
    _require_two_years(survey.name, year, years)
    place, by_region = _places(replace(survey, rows=rows), fit)
    if (is_off := place < 0).any():
        named = rows[is_off].filter(["area"]).dropna()
        areas = f" Their areas are {listing(named['area'].unique())}." if named.size else ""
        said = f"{is_off.sum():,} of the {len(rows):,} rows of {survey.name}"
        remedy = "Check that the survey gives its areas or positions as the logbook does."
        if is_off.all():
            raise InputError(f"No row of {survey.name} is on the logbook's ground.{areas} {remedy}")
        message = (
            f"{said} are not on the ground that the index covers, and were left out: "
            f"{_lines(rows[is_off])}.{areas}"
        )
        is_much = is_off.mean() > _MOST_LEFT_OUT or bool(named.size)
        notices.append(Notice("survey-off-ground", message, remedy, warning=is_much))
    rows, year, place = rows[~is_off], year[~is_off], place[~is_off]
    density = rows["density"].to_numpy(float)
    _require_two_years(survey.name, year[density > 0], years, " that found something")
    se_log = rows["se_log"].to_numpy(float) if "se_log" in rows else None
    if by_region and se_log is None and not place.any() and len(fit.domain.cells) > 1:
        message = (
            f"The sites of {survey.name} have no area or position, so each year's were taken to "
            "be a random sample of the whole stock."
        )
        remedy = "If the places surveyed changed between years, add a column `area`."
        notices.append(Notice("survey-unplaced", message, remedy))
    effort = rows["effort"].to_numpy(float)
    return Observations(year, place, density, effort, se_log), by_region, notices


def _require_two_years(name: str, year: np.ndarray, years: np.ndarray, which: str = "") -> None:
    if len(found := np.unique(year)) < 2:
        has = f"only one year ({years[found[0]]})" if len(found) else "no year"
        raise InputError(
            f"The survey {name} has {has}{which} within the index's {years[0]}–{years[-1]}. It "
            "takes two or more to measure a change in catchability, and an index is never "
            "corrected on assumptions alone. Add survey years, or leave the survey out."
        )


def _places(survey: Survey, fit: Fit) -> tuple[np.ndarray, bool]:
    """Each row's cell or region, or −1 if it has none, and whether they are regions."""
    rows, cells = survey.rows.dropna(axis=1, how="all"), fit.domain.cells
    named = [role for role in ("area", "region") if role in rows]
    is_placed = {"lat", "lon"} <= {*rows} or {"x", "y"} <= {*rows}
    if len(cells) == 1 and "se_log" in rows and rows[YEAR].duplicated().any():
        raise InputError(
            f"{survey.name} has an index for each of several places, but the logbook has no areas. "
            "Give one index for the whole stock."
        )
    is_whole = not is_placed and all(rows[r].str.lower().isin(_WHOLE_STOCK).all() for r in named)
    if len(cells) == 1 or is_whole:
        return np.zeros(len(rows), int), True
    if is_placed and fit.geography and {"x", "y"} <= {*cells}:
        return _nearest_cells(survey, fit), False
    in_areas = np.full(len(rows), -1)
    if "area" in cells and ("area" in rows or is_placed):
        areas = rows["area"] if "area" in rows else _areas_at(survey, fit)
        in_areas = _positions(areas, cells["area"])
    for role in named:
        in_regions = _positions(rows[role], pd.Series(fit.domain.regions))
        if (in_regions >= 0).sum() > (in_areas >= 0).sum():
            return in_regions, True
    if "area" not in cells:
        needed = " and ".join(fit.geography.axes) if fit.geography else "region"
        raise InputError(
            f"The {fit.spec.name} model has no areas to match those of {survey.name}. Give each "
            f"row its {needed}, or give an index for the whole stock."
        )
    return in_areas, False


def _positions(names: pd.Series, known: pd.Series) -> np.ndarray:
    keys = {area_key(str(name)): at for at, name in enumerate(known)}
    return np.array([-1 if pd.isna(name) else keys.get(area_key(str(name)), -1) for name in names])


def _in_km(survey: Survey, axes: list[str], projection: Projection | None) -> np.ndarray:
    if not set(axes) <= {*survey.rows}:
        raise InputError(
            f"The logbook gives its positions as {' and '.join(axes)}, and {survey.name} does not. "
            "Give the survey the same columns."
        )
    first, second = survey.rows[axes].to_numpy(float).T
    return np.transpose(projection.to_km(second, first) if projection else [first, second])


def _nearest(points: np.ndarray, known: np.ndarray, reach: float) -> np.ndarray:
    is_given, found = np.isfinite(points).all(axis=1), np.full(len(points), -1)
    distance, nearest = scipy.spatial.KDTree(known).query(points[is_given])
    found[is_given] = np.where(distance <= reach, nearest, -1)
    return found


def _nearest_cells(survey: Survey, fit: Fit) -> np.ndarray:
    assert fit.geography
    centres = fit.domain.cells[["x", "y"]].to_numpy(float)
    width = np.median(scipy.spatial.KDTree(centres).query(centres, 2)[0][:, 1])
    points = _in_km(survey, fit.geography.axes, fit.geography.projection)
    return _nearest(points, centres, _CELLS_AWAY * width)


def _areas_at(survey: Survey, fit: Fit) -> pd.Series:
    """The area of the logbook record nearest to each site, if one is reasonably near."""
    axes = next((a for a in (["lon", "lat"], ["x", "y"]) if all(map(fit.logbook.has, a))), None)
    if axes is None:
        raise InputError(
            f"{survey.name} has positions, but the logbook has only areas. Give the survey a "
            "column `area`."
        )
    records = fit.logbook.records[[*axes, "area"]].dropna()
    first, second = records[axes].to_numpy(float).T
    projection = Projection.around(second, first) if "lat" in axes else None
    known = np.transpose(projection.to_km(second, first) if projection else [first, second])
    # About the width of an area, if the areas lay in a line.
    reach = np.hypot(*np.ptp(known, axis=0)) / records["area"].nunique()
    nearest = _nearest(_in_km(survey, axes, projection), known, reach)
    return pd.Series(records["area"].to_numpy()[nearest]).where(nearest >= 0)


def _lines(rows: pd.DataFrame) -> str:
    return f"{'lines' if len(rows) > 1 else 'line'} {listing(rows['line'], 5)}"
