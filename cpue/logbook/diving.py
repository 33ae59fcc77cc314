"""Convert dive logger data and research divers' timed swims to records of catch and effort."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook.areas.area_file import AreaSettings
from cpue.logbook.areas.polygons import locate, read_polygons
from cpue.logbook.grooming.repairs import collapse
from cpue.logbook.grooming.rules import Collapse
from cpue.logbook.logbook import Logbook
from cpue.logbook.roles import assign_roles
from cpue.logbook.settings import DiveLogger, ReadSettings, TimedSwims
from cpue.tables import Table

_DAY = ["diver", "date"]


def sort_logger_tables(
    tables: list[Table], settings: ReadSettings
) -> tuple[list[Table], list[Table]]:
    """The tables of daily catches, and those of logger points."""
    has_catch = ["catch" in assign_roles(table, settings.columns) for table in tables]
    if all(has_catch) or not any(has_catch):
        raise InputError(
            "Dive logger data need a table of daily catches (diver, date, catch) and a table of "
            "points (diver, datetime, lat, lon, depth). Give both."
        )
    pairs = list(zip(tables, has_catch, strict=True))
    return [t for t, has in pairs if has], [t for t, has in pairs if not has]


def split_catch(
    days: Logbook, tables: list[Table], maps: list[Any], settings: ReadSettings
) -> Logbook:
    """Share each day's catch among areas in proportion to the time spent under water in each."""
    logger = settings.dive_logger or DiveLogger()
    if len(maps) != 1:
        raise InputError(
            "Dive logger data need one file of area polygons. List it among the files."
        )
    day = [days.resolve(role) for role in _DAY]
    is_repeat = days.records.duplicated(day) & days.records[day].notna().all(axis=1)
    days.check(is_repeat, "diver", "has a second catch on this day. Give one row a diver and day.")
    points = pd.concat([_read_points(table, settings, logger) for table in tables])
    points = _timed(points.drop_duplicates(["diver", "moment"]), logger)
    areas = read_polygons(maps[0], (), AreaSettings(name_column=logger.area_column))
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    found = locate(areas.polygons, lat, lon, logger.max_offshore_metres)
    points["area"] = np.array([*areas.polygons.index.map(areas.labels), None])[found]
    if (found < 0).all():
        raise InputError(f"No logger point lies in a polygon of {areas.name}. Check lat and lon.")
    metrics = _metrics(points)
    days = days.noting(*(n for table in tables for n in table.notices), *_unused(points, days))
    is_logged = days.records[_DAY].merge(
        metrics[_DAY].drop_duplicates(), how="left", indicator=True
    )
    days = days.drop(is_logged["_merge"] != "both", "no logged dive in any area that day")
    if days.records.empty:
        raise InputError(
            "No catch has logger points of the same diver and date. Check both columns."
        )
    return _shared(days, metrics)


def _read_points(table: Table, settings: ReadSettings, logger: DiveLogger) -> pd.DataFrame:
    roles = assign_roles(table, settings.columns)
    diver, date, lat, lon = (roles.get(r) or table.require(r) for r in (*_DAY, "lat", "lon"))
    moment = table.dates(table.find("datetime", "timestamp") or date, gaps=False)
    if (clock := table.find("time")) and (moment == moment.dt.normalize()).all():
        hours = table.numbers(clock, gaps=False, clock=True)
        moment += pd.to_timedelta((hours * 3600).round(), unit="s")
    if (moment == moment.dt.normalize()).all():
        raise InputError(
            f"{table.name} has no times of day. Give each point's local date and time."
        )
    points = pd.DataFrame(
        {
            "diver": table.text(diver, gaps=False),
            "date": moment.dt.normalize().astype("datetime64[s]"),
            "moment": moment,
            "lat": table.numbers(lat).where(lambda degrees: degrees.abs() <= 90),
            "lon": table.numbers(lon).where(lambda degrees: degrees.abs() <= 360),
            "depth": table.numbers(logger.depth),
        }
    )
    if points["depth"].median() < 0:  # some loggers give height, not depth
        points["depth"] *= -1
    if logger.dive_seconds:
        points["under"] = table.numbers(logger.dive_seconds, gaps=False)
        table.check(points["under"] < 0, logger.dive_seconds, "is negative. Correct it.")
    return points


def _timed(points: pd.DataFrame, logger: DiveLogger) -> pd.DataFrame:
    """Add each point's seconds of fishing and seconds under water, and number the dives."""
    points = points.sort_values(["diver", "moment"], ignore_index=True)
    by_day = points.groupby(_DAY)
    gap = (by_day["moment"].shift(-1) - points["moment"]).dt.total_seconds()
    if logger.dive_seconds:
        rest = (gap - points["under"]).clip(lower=0)
        points["fishing"] = points["under"] + rest.where(rest <= logger.max_gap_seconds, 0)
        return points.assign(dive=points.index)
    # GPS has no signal under water, so a dive takes the diver's last known position.
    points[["lat", "lon"]] = by_day[["lat", "lon"]].ffill()
    points["fishing"] = gap.where(gap <= logger.max_gap_seconds, 0)
    points["under"] = points["fishing"] * (points["depth"] >= logger.min_depth)
    return points.assign(dive=(points["under"] == 0).cumsum())


def _metrics(points: pd.DataFrame) -> pd.DataFrame:
    keys = [*_DAY, "area"]
    hours = points.groupby(keys)[["under", "fishing"]].sum() / 3600
    deepest = points[points["under"] > 0].groupby([*keys, "dive"])["depth"].max()
    metrics = deepest.groupby(keys).agg(dives="size", median_depth="median", cumulative_depth="sum")
    metrics = metrics.assign(
        bottom_time=hours["under"], fishing_time=hours["fishing"]
    ).reset_index()
    # Dives outside every area caught some of the day's catch, so their time must count too.
    whole_day = metrics.join(points.groupby(_DAY)["under"].sum() / 3600, on=_DAY)["under"]
    scale = whole_day / metrics.groupby(_DAY)["bottom_time"].transform("sum")
    for column in ("bottom_time", "fishing_time", "cumulative_depth"):
        metrics[column] *= scale
    return metrics


def _unused(points: pd.DataFrame, days: Logbook) -> list[Notice]:
    notices = []
    if outside := points.loc[points["area"].isna(), "under"].sum():
        share = outside / points["under"].sum()
        message = (
            f"{share:.1%} of the time under water has no position in any area. It is shared among "
            "the same day's areas, as the catch is."
        )
        remedy = "Check the polygons, or raise `max_offshore_metres`."
        notices.append(Notice("points-outside", message, remedy, warning=share > 0.05))
    logged = points[_DAY].drop_duplicates().merge(days.records[_DAY], how="left", indicator=True)
    if len(unmatched := logged[logged["_merge"] != "both"]):
        diver, date = unmatched[_DAY].iloc[0]
        message = (
            f"{len(unmatched):,} logged diver days have no catch record and were not used, such as "
            f"{diver} on {date:%Y-%m-%d}."
        )
        notices.append(Notice("days-unmatched", message, "Check that the times are local."))
    return notices


def _shared(days: Logbook, metrics: pd.DataFrame) -> Logbook:
    replaced = days.records.columns.intersection([*metrics.columns.drop(_DAY), "effort"])
    records = days.records.rename(columns={name: f"{name}_original" for name in replaced})
    records = records.merge(metrics, on=_DAY)
    share = records["bottom_time"] / records.groupby(_DAY)["bottom_time"].transform("sum")
    records = records.assign(catch=records["catch"] * share, effort=records["bottom_time"])
    # Each part counts as a record read, so that read = used + rejected still holds.
    extra = len(records) - len(days.records)
    grooming = days.grooming.assign(remaining=days.grooming["remaining"] + extra)
    message = (
        f"{len(days.records):,} diver days were split among areas, into {len(records):,} records."
    )
    days = days.noting(Notice("days-split", message, warning=False))
    roles = {role: header for role, header in days.roles.items() if role not in replaced}
    return replace(days, records=records, grooming=grooming, roles=roles)


def index_swims(logbook: Logbook, settings: TimedSwims) -> Logbook:
    """`catch` becomes the pāua seen in a swim, scaled up for time spent at patches.

    catch = T × seen / (T − h × patches), for a swim of T seconds and h seconds a patch.
    """
    swim = logbook.resolve(settings.swim)
    seen = _paua_in_patch(logbook, settings)
    # Swims are often numbered afresh for each survey, day, stratum or diver.
    by = [swim, *filter(logbook.has, ("fishing_year", "date", "area", "diver"))]
    for column in by:
        logbook.check(
            logbook.records[column].isna(), column, "is needed to identify the swim. Fill it in."
        )
    per_patch = list(filter(None, map(logbook.find, (settings.count, settings.patch_type))))
    records = logbook.records.drop(columns=per_patch).assign(catch=seen, patches=1.0 * (seen > 0))
    swims = collapse(
        replace(logbook, records=records),
        Collapse(by=tuple(by), sum=("patches",)),
        np.ones(len(records), bool),
        "patches collapsed by swim",
    )
    seen = swims.records["catch"]
    searching = settings.swim_seconds - settings.seconds_per_patch * swims.records["patches"]
    problem = "has more patches than a swim has time for. Check `swim` and `seconds_per_patch`."
    swims.check(searching <= 0, swim, problem)
    index = settings.swim_seconds * seen / searching
    records = swims.records.assign(catch=index, paua_seen=seen, search_seconds=searching)
    return replace(swims, records=records)


def _paua_in_patch(logbook: Logbook, settings: TimedSwims) -> pd.Series:
    count, grade = logbook.find(settings.count), logbook.find(settings.patch_type)
    if not (named := count or grade):
        raise InputError(
            f"Timed swims need a column {settings.count!r} or {settings.patch_type!r}. Name yours "
            "with `count` or `patch_type`."
        )
    seen = logbook.numbers(count) if count else pd.Series(np.nan, index=logbook.records.index)
    logbook.check(seen < 0, named, "is negative. Correct it.")
    if grade:
        grades = logbook.numbers(grade)
        means = grades.map(dict(enumerate((0.0, *settings.patch_means))))
        problem = f"is not a patch type. Use 1 to {len(settings.patch_means)}, or 0 for no patch."
        logbook.check(grades.notna() & means.isna(), grade, problem)
        seen = seen.fillna(means)
    logbook.check(seen.isna(), named, "gives no patch size. Write 0 for a swim that found none.")
    return seen
