"""Put a project's series side by side: read the outside ones, scale them and merge warnings."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.errors import InputError, Notice, listing
from cpue.fitted import STEP, YEAR
from cpue.folders import table_warnings
from cpue.indices.export import load_index
from cpue.indices.export.series import unobserved
from cpue.series import INDEX_HEADERS, YEAR_HEADERS, read_index
from cpue.series.uncertainty import read_errors
from cpue.storage import read_run
from cpue.tables import load_table
from cpue.workflows.project.folder import COMMAND, SERIES
from cpue.workflows.project.settings import OutsideSeries
from cpue.workflows.standardise.result import Standardisation

FITTED, OUTSIDE, FAILED = "fitted", "outside", "failed"
_VALUES = ["index", "lower", "upper"]
_COLUMNS = ["series", YEAR, "index", "se_log", "lower", "upper", "period", STEP, "scale"]
_OVERVIEW = ["series", "title", "kind", "family", "index_type", "formula", "records"]
_OVERVIEW += ["first_year", "last_year", "shared_years", "correlation", "largest_difference"]


def read_outside(name: str, wanted: OutsideSeries, path: Path) -> tuple[pd.DataFrame, list[Notice]]:
    """An outside series on its own scale, with limits if it has errors."""
    if path.is_dir():
        if (record := read_run(path)).get("command") == COMMAND:
            path = path / SERIES / (wanted.series or str(record.get("main_series")))
        found = load_index(path, index_type=wanted.index_type, region=wanted.region, periods=True)
        rows, notices = found.table.filter([YEAR, "period", STEP, "index", "se_log"]), found.notices
    else:
        rows, notices = _from_table(name, wanted, path)
    spread = np.exp(ndtri(0.975) * rows["se_log"])
    return rows.assign(lower=rows["index"] / spread, upper=rows["index"] * spread), list(notices)


def _from_table(
    name: str, wanted: OutsideSeries, path: Path
) -> tuple[pd.DataFrame, tuple[Notice, ...]]:
    table = load_table(path, expected=[*YEAR_HEADERS, *INDEX_HEADERS], keep_totals=True)
    parts = {"series": wanted.series, "index_type": wanted.index_type, "region": wanted.region}
    series = read_index(
        table, parts=list(parts), column=wanted.column, name=name, regions=[wanted.region]
    )
    used = series.rows["value"].notna()
    for part in [part for part in parts if part in series.rows]:
        choices = series.rows[part].unique()
        if len(choices) > 1 or part in wanted.model_fields_set:
            if parts[part] not in choices:
                raise InputError(
                    f"Say which {part.replace('_', ' ')} of {table.name} to use, by setting "
                    f"outside.{name}.{part} to one of: {listing(choices)}."
                )
            used &= series.rows[part] == parts[part]
    notices = series.check_index(used)
    errors, of_errors = read_errors(table, series.header, used, wanted.column is not None)
    rows = series.rows.rename(columns={"value": "index"})
    rows["se_log"] = errors if isinstance(errors, pd.Series) else np.nan
    rows = rows.loc[used, [YEAR, "index", "se_log"]].sort_values(YEAR)
    return rows, (*notices, *table.notices, *of_errors, *table_warnings(path))


def _yearly_logs(rows: pd.DataFrame) -> pd.Series:
    rows = rows[~unobserved(rows)[0] & (rows["index"] > 0)]
    return np.log(rows["index"]).groupby(rows[YEAR]).mean()


def side_by_side(
    fitted: Mapping[str, Standardisation],
    outside: Mapping[str, pd.DataFrame],
    main: str,
    titles: Mapping[str, str],
) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
    """Make series.csv and overview.csv. `titles` has every series, failed ones too.

    A series multiplied by its `scale` has the same geometric mean as the main series over the
    years that they share. An outside series has been multiplied by it already.
    """
    indices = {name: result.indices[0].table for name, result in fitted.items()} | dict(outside)
    reference, tables, overview, notices = _yearly_logs(indices[main]), [], [], []
    for name, title in titles.items():
        about = {"series": name, "title": title, "kind": FAILED}
        if name in indices:
            rows, logs = indices[name], _yearly_logs(indices[name])
            gaps = (reference - logs).dropna()
            scale = float(np.exp(gaps.mean() if len(gaps) else -logs.mean()))
            if gaps.empty:
                message = (
                    f"The series {name!r} shares no year with {main!r}, so their levels cannot "
                    "be compared. It is drawn with a geometric mean of 1."
                )
                notices.append(Notice("no-shared-years", message, warning=name in outside))
            if name in outside:
                rows, scale = rows.assign(**{key: rows[key] * scale for key in _VALUES}), 1.0
            tables.append(rows.assign(series=name, scale=scale).filter(_COLUMNS))
            about |= _facts(fitted.get(name), rows) | _agreement(reference, logs, name == main)
        overview.append(about)
    whole = dict.fromkeys(["records", "first_year", "last_year", "shared_years"], "Int64")
    return {
        "series": pd.concat(tables, ignore_index=True).filter(_COLUMNS),
        "overview": pd.DataFrame(overview, columns=_OVERVIEW).astype(whole),
    }, notices


def _facts(result: Standardisation | None, rows: pd.DataFrame) -> dict:
    span = {"first_year": rows[YEAR].min(), "last_year": rows[YEAR].max()}
    if result is None:
        return span | {"kind": OUTSIDE}
    return span | {
        "kind": FITTED,
        "family": result.settings.model.distribution.name,
        "index_type": result.indices[0].index_type,
        "formula": [*result.run.details["formulas"].values()][-1],
        "records": rows["n_records"].sum(skipna=False),  # a public folder may withhold a count
    }


def _agreement(reference: pd.Series, logs: pd.Series, is_main: bool) -> dict:
    """How closely a series follows the main one, on the log scale, over their shared years."""
    gaps = (logs - reference).dropna()
    if is_main or len(gaps) < 2:
        return {} if is_main else {"shared_years": len(gaps)}
    differences = gaps - gaps.mean()
    with np.errstate(invalid="ignore", divide="ignore"):  # a series may be constant
        correlation = logs.corr(reference, min_periods=3)
    return {
        "shared_years": len(gaps),
        "correlation": correlation,
        "largest_difference": np.expm1(differences[differences.abs().idxmax()]),
    }


def merged_warnings(by_series: Mapping[str, Iterable[Notice]]) -> list[Notice]:
    """Each series' warnings. One that several share, but for its numbers, is given once."""
    groups: dict[tuple[str, str, int], dict[str, Notice]] = {}
    for name, notices in by_series.items():
        for notice in dict.fromkeys(each for each in notices if each.warning):
            about, copy = notice.cause or re.sub(r"\d[\d,.]*", "", notice.message), 0
            while name in groups.setdefault((notice.code, about, copy), {}):
                copy += 1
            groups[notice.code, about, copy][name] = notice
    merged = []
    for group in groups.values():
        first, *_ = group.values()
        same = [name for name, notice in group.items() if notice.message == first.message]
        message = f"In the series {listing(map(repr, same))}: {first.message}"
        if alike := [name for name in group if name not in same]:
            message += f" There is a similar warning for {listing(map(repr, alike))}."
        merged.append(replace(Notice(first.code, message, first.remedy), effect=first.effect))
    return merged
