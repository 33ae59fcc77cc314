"""Turn indices into the tables of a result folder, and read them back."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cpue.fitted import STEP, YEAR
from cpue.indices.index import WITHHELD, Index

_LABELS = ["model", "index_type", "region"]
_NUMBERS = [YEAR, "index", "se_log", "cv", "lower", "upper", "n_records"]


def index_tables(indices: Sequence[Index]) -> dict[str, pd.DataFrame]:
    whole_stock = [index for index in indices if index.region == "all"]
    tables = {
        "index": [_with_days(index) for index in indices],
        "covariance": [_labelled(index, _long_covariance(index)) for index in indices],
        "delta_parts": [_labelled(i, i.parts) for i in indices if i.parts is not None],
        "predictions": [
            pd.DataFrame({"index_type": index.index_type}, index.cells.index).join(index.cells)
            for index in whole_stock
            if index.cells is not None
        ],
    }
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items() if parts}


def stored_indices(
    table: pd.DataFrame, covariance: pd.DataFrame, others: Mapping[str, pd.DataFrame]
) -> tuple[Index, ...]:
    """The reverse of `index_tables`."""

    def rows_of(source: pd.DataFrame | None, **labels: Any) -> pd.DataFrame | None:
        if source is None:
            return None
        rows = source[(source[list(labels)] == pd.Series(labels)).all(axis=1)]
        rows = rows.drop(columns=_LABELS if "region" in labels else list(labels))
        return rows.reset_index(drop=True).dropna(axis=1, how="all") if len(rows) else None

    if WITHHELD in table:
        table = table[~table[WITHHELD]].drop(columns=WITHHELD)
    for column in (*_LABELS, *_NUMBERS):
        if column not in table:
            raise ValueError(f"index.csv has no column {column}")
        if column in _NUMBERS and len(table) and table[column].dtype.kind not in "iuf":
            raise ValueError(f"the column {column} of index.csv holds text in place of numbers")
    indices = []
    for (model, kind, region), rows in table.groupby(_LABELS, sort=False):
        # Columns that belong to other types of index are empty here.
        unused = rows.columns[rows.isna().all() & table.notna().any()]
        rows = rows.drop(columns=unused).reset_index(drop=True)
        days = pd.to_datetime(rows.pop("date")) if "date" in rows else None
        times = pd.Index(rows[STEP if STEP in rows else YEAR])
        pairs = rows_of(covariance, index_type=kind, region=region)
        if pairs is None or len(pairs) != len(times) ** 2:
            raise ValueError(f"covariance.csv does not have the years of the {kind} index")
        matrix = pairs["covariance"].to_numpy(float).reshape(len(times), -1)
        cells = rows_of(others.get("predictions"), index_type=kind) if region == "all" else None
        centre, occupied = (
            None if cells is None else others.get(name) for name in ("centre", "area_occupied")
        )
        parts = rows_of(others.get("delta_parts"), index_type=kind, region=region)
        square = pd.DataFrame(matrix, times, times.to_numpy())
        indices.append(
            Index(model, kind, region, rows, square, days, cells, centre, parts, (), occupied)
        )
    if not indices:
        raise ValueError("index.csv has no rows")
    return tuple(indices)


def _with_days(index: Index) -> pd.DataFrame:
    return index.table if index.days is None else index.table.assign(date=index.days.to_numpy())


def _long_covariance(index: Index) -> pd.DataFrame:
    steps = index.table.filter(["fishing_year", "period"])
    others = steps.rename(columns={"fishing_year": "other_year", "period": "other_period"})
    return steps.merge(others, how="cross").assign(covariance=index.covariance.to_numpy().ravel())


def _labelled(index: Index, table: pd.DataFrame) -> pd.DataFrame:
    labels = {"model": index.model, "index_type": index.index_type, "region": index.region}
    return pd.DataFrame(labels, table.index).join(table)
