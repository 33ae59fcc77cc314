"""The removals: all the catch that was taken from each area, whether or not its record is
fitted.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.logbook import Logbook, TableSource, load_table
from cpue.logbook.areas.codes import area_key
from cpue.logbook.logbook import REMOVAL_COLUMNS
from cpue.models.depletion.dynamics import STEPS_IN_A_YEAR, Clock
from cpue.options import spell
from cpue.series import CATCH_HEADERS, YEAR_HEADERS, YearlySeries, check_unique, read_catch
from cpue.tables import Table
from cpue.tables.units import KILOGRAMS, TONNES, named_unit

_NEAR = 20  # landings are within this factor of a logbook's catch; a wrong unit is far beyond it


@dataclass(frozen=True, eq=False)
class History:
    name: str
    rows: pd.DataFrame  # year, catch in the logbook's unit, and `places`: a mask over the areas
    notices: tuple[Notice, ...]


def read_history(source: TableSource, logbook: Logbook, cells: pd.DataFrame) -> History:
    """Read a table of yearly landings. `cells` lists every area in order, with any region."""
    table = load_table(source, expected=[*YEAR_HEADERS, *CATCH_HEADERS], keep_totals=True)
    place = next((name for name in ("area", "region") if table.find(name)), None)
    series = read_catch(table, parts=[*filter(None, [place]), "fleet", "season"])
    rows = series.rows.rename(columns={"fishing_year": "year", "value": "catch"})
    first = logbook.records["fishing_year"].min()
    if rows["year"].min() < first - 150:
        raise InputError(
            f"{table.name} starts in {rows['year'].min()}, over 150 years before the logbook, "
            f"which starts in {first:.0f}. Write the years of both in full."
        )
    keys, places = _places(table, place, cells)
    check_unique(table, rows.filter(["year", "fleet", "season"]).assign(place=keys))
    by_place = rows.assign(key=keys, places=places).groupby(["year", "key"], sort=False)
    rows = by_place.agg({"catch": "sum", "places": "first"}).reset_index().drop(columns="key")
    factor, notices = _unit_factor(series, rows, logbook)
    if gaps := sorted(set(range(int(rows["year"].min()), int(first))) - set(rows["year"])):
        message = f"{table.name} has no catch for {listing(gaps)}, so none was taken out then."
        notices.append(Notice("history-gap", message, "Add those years, with 0 if that is right."))
    rows = rows.assign(catch=rows["catch"] * factor)
    return History(table.name, rows, (*table.notices, *series.notices, *notices))


def _places(
    table: Table, kind: str | None, cells: pd.DataFrame
) -> tuple[np.ndarray, list[np.ndarray]]:
    areas = cells["area"].unique()
    if kind is None:
        return np.zeros(len(table)), [np.ones(len(areas), bool)] * len(table)
    keys = table.text(kind, gaps=False).astype(str).map(area_key)
    if kind not in cells:
        if keys.nunique() == 1:
            return np.zeros(len(table)), [np.ones(len(areas), bool)] * len(table)
        raise InputError(
            f"{table.name} gives catches by region, but the areas have no regions. Name the "
            f"logbook's with {spell('columns', {'region': 'HEADER'})}, or sum the table over "
            "regions."
        )
    # An area that straddles regions takes its landings from the first.
    own = cells.drop_duplicates("area")[kind].astype(str).map(area_key).to_numpy()
    problem = f"is not one of the index's {kind}s: {listing(cells[kind].dropna().unique())}."
    table.check(~keys.isin(own), kind, f"{problem} Correct it, or remove the row.")
    masks = {key: own == key for key in keys.unique()}
    return keys.to_numpy(), [masks[key] for key in keys]


def _unit_factor(
    series: YearlySeries, rows: pd.DataFrame, logbook: Logbook
) -> tuple[float, list[Notice]]:
    """Find the factor that converts the table's unit to the logbook's.

    If either unit is not stated, the sizes of the two sets of catches decide between kg and tonnes.
    """
    table, header, given = series.table, series.header, series.unit
    wanted = named_unit(logbook.units.get(logbook.header("catch"), ""))
    landed = rows.groupby("year")["catch"].sum().loc[lambda totals: totals > 0]
    logged = logbook.records.groupby("fishing_year")["catch"].sum()
    overlap = (logged / landed).dropna()
    ratio = overlap.median() if len(overlap) else logged.median() / landed.max()
    if given and wanted and given.dimension == wanted.dimension:
        factor, evidence = given.factor / wanted.factor, "Both name their units."
    else:
        choices = {
            own.factor / other.factor
            for own in ([given] if given else [KILOGRAMS, TONNES])
            for other in ([wanted] if wanted else [KILOGRAMS, TONNES])
        }
        factor = min(choices, key=lambda each: abs(np.log(each / ratio)))
        evidence = "No other choice of kg or tonnes brings it near the logbook's catch."
        if not 1 / _NEAR < factor / ratio < _NEAR:
            raise InputError(
                f"{table.name}: {header} is about {1 / ratio:.3g} times the logbook's yearly "
                "catch, so its unit is unclear. Name the unit in both headers, as in catch_t and "
                "catch_kg."
            )
    message = f"{table.name}: {header} was multiplied by {factor:g}, to the logbook's unit."
    return factor, [Notice("history-unit", message, "", False, "units", evidence)] * (factor != 1)


SOURCES = ("fitted", "set_aside", "from_history")
_UNPLACED, _ELSEWHERE = -1, -2
_IMPOSSIBLE = 10  # times the largest fitted catch
_NEAREST_YEARS = 3  # whose catches share out one that has no area


@dataclass(frozen=True, eq=False)
class Removals:
    events: pd.DataFrame  # area (a position), time, catch
    by_year: pd.DataFrame  # fishing_year, each of SOURCES, and their total
    notices: tuple[Notice, ...]


def removals_of(
    logbook: Logbook, areas: pd.Index, clock: Clock, history: History | None
) -> Removals:
    rows, notices = _caught(logbook, areas, clock)
    placed = rows[rows["area"] >= 0]
    shares = _Shares(placed, len(areas))
    unplaced = rows[rows["area"] == _UNPLACED].groupby(["year", "source"])["catch"].sum()
    everywhere = np.ones(len(areas), bool)
    pieces = [shares.spread(year, c, everywhere, source) for (year, source), c in unplaced.items()]
    rows = pd.concat([placed, *pieces], ignore_index=True)
    if history is not None:
        rows, found = _with_history(rows, history, shares, clock)
        notices += [*history.notices, *found]
    by_year = rows.pivot_table("catch", "year", "source", "sum").reindex(columns=SOURCES).fillna(0)
    by_year = by_year.assign(total=by_year.sum(axis=1)).rename_axis(columns=None)
    by_year.insert(0, YEAR, by_year.index.astype(int) + clock.first_year)
    if empty := sorted({*range(clock.years)} - {*by_year.index}):
        years = listing(year + clock.first_year for year in empty)
        message = f"Nothing is known to have been taken in {years}, so the stock recovers then."
        notices.append(
            Notice("no-removals", message, f"If it was fished, give {spell('catch_history')}.")
        )
    return Removals(_events(rows), by_year.reset_index(drop=True), tuple(notices))


def _caught(logbook: Logbook, areas: pd.Index, clock: Clock) -> tuple[pd.DataFrame, list[Notice]]:
    """Each record's area, year, season, catch and source; and an account of those left out."""
    fitted = logbook.records.assign(fate="fitted")
    others = [rows.assign(fate=fate) for fate, rows in logbook.also_caught if fate != "not taken"]
    columns = [*REMOVAL_COLUMNS, "decimal_year", "fate"]
    records = pd.concat([rows.filter(columns) for rows in (fitted, *others)], ignore_index=True)
    area = areas.get_indexer(records["area"])
    rows = pd.DataFrame(
        {
            "area": np.where((area < 0) & records["area"].notna(), _ELSEWHERE, area),
            "year": clock.years_of(records),
            "season": clock.seasons(records),
            "catch": records["catch"].astype(float),
            "source": np.where(records["fate"] == "fitted", "fitted", "set_aside"),
        }
    )
    # A rule that tests the catch may drop a record for its effort, or for a catch too small.
    usual, most = fitted["catch"].astype(float).quantile([0.99, 1])
    limit = np.where(records["fate"] == "doubted", usual, _IMPOSSIBLE * most)
    is_later = rows["year"] >= clock.years
    reasons = {
        "an impossible catch": rows["catch"] > limit,
        "no year, or a stray one": ~(rows["year"] > -60),
        "an area outside the index": rows["area"] == _ELSEWHERE,
    }
    is_kept, left_out = (rows["catch"] > 0) & ~is_later, []
    for reason, marked in reasons.items():
        if count := int((marked & is_kept).sum()):
            left_out.append(f"{count:,} with {reason}")
        is_kept &= ~marked
    rows = rows[is_kept]
    if not (rows["source"] == "fitted").any():
        raise InputError(
            f"No fitted record has a catch above 0. Check {spell('columns', {'catch': 'HEADER'})}."
        )
    aside = rows["catch"][rows["source"] == "set_aside"]
    share = aside.sum() / rows["catch"].sum()
    message = (
        "Removals are the fitted records' catch"
        + (
            f", and that of {len(aside):,} records set aside ({share:.1%} of the total)."
            if share
            else "."
        )
        + (f" Not counted: {listing(left_out)}." if left_out else "")
    )
    return rows, [Notice("removals", message, warning=False)]


class _Shares:
    """The shares of each year's catch among the areas, from the records that have an area."""

    def __init__(self, placed: pd.DataFrame, areas: int) -> None:
        totals = placed.pivot_table("catch", "year", "area", "sum")
        self._totals = totals.reindex(columns=range(areas)).fillna(0)

    def spread(self, year: float, catch: float, places: np.ndarray, source: str) -> pd.DataFrame:
        """Share a catch among `places` as in that year, or else the nearest years, or else
        evenly.
        """
        totals = self._totals.loc[:, places]
        totals = totals[totals.sum(axis=1) > 0]
        nearest = np.abs(totals.index - year).argsort()[
            : 1 if year in totals.index else _NEAREST_YEARS
        ]
        weights = totals.iloc[nearest].sum() + totals.empty
        columns = {"year": year, "season": np.nan, "source": source}
        catches = catch * weights.to_numpy() / weights.sum()
        return pd.DataFrame({"area": weights.index.astype(int), "catch": catches, **columns})


def _with_history(
    rows: pd.DataFrame, history: History, shares: _Shares, clock: Clock
) -> tuple[pd.DataFrame, list[Notice]]:
    """Scale each year and place to its landings, and list the difference as `from_history`."""
    by_year, pieces, short = dict(list(rows.groupby("year"))), [rows], set()
    for year, landed, places in history.rows[["year", "catch", "places"]].itertuples(index=False):
        if (at := year - clock.first_year) >= clock.years:
            continue
        logged = by_year.get(at, rows[:0])
        logged = logged[places[logged["area"]]]
        total = logged["catch"].sum()
        if total > 0 and at >= 0:
            extra = logged["catch"] * (landed / total - 1)
            pieces.append(logged.assign(catch=extra, source="from_history"))
        elif landed > total:  # a few early records say little about where the rest was caught
            pieces.append(shares.spread(max(at, 0), landed - total, places, "from_history"))
            pieces[-1]["year"] = at
        short |= {int(year)} if landed < 0.8 * total else set()
    rows, notices = pd.concat(pieces, ignore_index=True), []
    if short:
        message = (
            f"{history.name} has much less than the logbook's catch in {listing(sorted(short))}."
        )
        remedy = "The logbook was scaled down to it. Check its unit, and that its years match."
        notices.append(Notice("history-short", message, remedy))
    given = set(history.rows["year"] - clock.first_year)
    if (recorded := {*range(clock.years)}) & given and (absent := sorted(recorded - given)):
        years = listing(year + clock.first_year for year in absent)
        message = f"{history.name} lacks {years}, so the logbook is scaled in other years only."
        notices.append(Notice("history-gap", message, "Add those years."))
    return rows, notices


def _events(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum the catch by area and time. A catch with no season is spread evenly through its year."""
    is_dated = rows["season"].notna()
    yearly = rows[~is_dated].groupby(["area", "year"], as_index=False)["catch"].sum()
    months = pd.DataFrame({"season": (np.arange(STEPS_IN_A_YEAR) + 0.5) / STEPS_IN_A_YEAR})
    monthly = yearly.assign(catch=yearly["catch"] / STEPS_IN_A_YEAR).merge(months, how="cross")
    rows = pd.concat([each for each in (rows[is_dated], monthly) if len(each)])
    events = (
        rows.assign(time=rows["year"] + rows["season"]).groupby(["area", "time"])["catch"].sum()
    )
    return events[events > 0].reset_index()
