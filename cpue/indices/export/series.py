"""One index series, read back from the result folder of `cpue standardise`."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook import Calendar
from cpue.storage import read_run, read_table

INDEX_FILE = "index.csv"
COVARIANCE_FILE = "covariance.csv"
_LABELS = ("model", "index_type", "region")


@dataclass(frozen=True)
class IndexSeries:
    """An index for one region. Every value and SE is positive and finite."""

    table: pd.DataFrame  # fishing_year, index, se_log, cv
    covariance: pd.DataFrame  # years × years, of the log index
    model: str
    index_type: str
    region: str
    calendar: Calendar
    notices: tuple[Notice, ...] = ()


def load_index(
    folder: str | Path,
    *,
    index_type: str | None = None,
    region: str = "all",
    omit_years: Collection[int] = (),
) -> IndexSeries:
    """One index of a result folder, in canonical form whatever its reference year.

    With C = I − 11ᵀ/Y, centring undoes any rescaling: the log index is Cb and its covariance CVCᵀ.
    """
    run = read_run(folder, "standardise")
    source = Path(folder) / INDEX_FILE
    rows, labels, notices = _choose(read_table(source, _LABELS), index_type, region, source)
    rows = _checked(rows, omit_years, source, positive=["index"])
    covariance = _read_covariance(Path(folder) / COVARIANCE_FILE, labels, rows)
    centre = np.eye(len(rows)) - 1 / len(rows)
    covariance = centre @ covariance @ centre
    rows = rows.assign(
        index=np.exp(centre @ np.log(rows["index"].to_numpy())),
        se_log=np.sqrt(np.diag(covariance).clip(0)),
    )
    if run.get("reference_year") is not None:
        message = (
            f"The reference year, {run['reference_year']}, has no error of its own, so the index "
            "was rescaled to a geometric mean of 1, with an error in every year."
        )
        notices.append(Notice("canonical-index", message, warning=False))
    calendar = Calendar(run.get("year_start_month", Calendar.start_month))
    return _series(_checked(rows, (), source), covariance, labels, calendar, notices)


def series_from_table(
    table: pd.DataFrame,
    *,
    index_type: str | None = None,
    region: str = "all",
    omit_years: Collection[int] = (),
) -> IndexSeries:
    """An index exactly as tabled in `fishing_year`, `index` and `se_log`, its years independent."""
    defaults = {"model": "", "index_type": index_type or "", "region": region}
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    rows, labels, notices = _choose(table, index_type, region, "The table")
    rows = _checked(rows, omit_years, "The table")
    return _series(rows, np.diag(rows["se_log"] ** 2), labels, Calendar(), notices)


def cv_from_log_se(se_log: pd.Series) -> pd.Series:
    return np.sqrt(np.expm1(se_log**2))


def _series(
    rows: pd.DataFrame,
    covariance: np.ndarray,
    labels: dict[str, str],
    calendar: Calendar,
    notices: list[Notice],
) -> IndexSeries:
    years = rows["fishing_year"].to_numpy()
    return IndexSeries(
        rows.assign(cv=cv_from_log_se(rows["se_log"])),
        pd.DataFrame(covariance, index=years, columns=years),
        labels["model"],
        labels["index_type"],
        labels["region"],
        calendar,
        tuple(notices),
    )


def _choose(
    table: pd.DataFrame, index_type: str | None, region: str, source: object
) -> tuple[pd.DataFrame, dict[str, str], list[Notice]]:
    _require(table, [*_LABELS, "fishing_year", "index", "se_log"], source)
    types = list(table["index_type"].unique())
    notices = []
    if index_type is None and len(types) > 1:
        message = f"Using the {types[0]} index, the first of: {listing(types)}."
        notices.append(Notice("index-chosen", message, "Name another if you prefer.", False))
    chosen = {"index_type": types[0] if index_type is None else index_type, "region": region}
    for column, value in chosen.items():
        if not (table[column] == value).any():
            raise InputError(
                f"{source} has no {column.replace('_', ' ')} {value!r}. Choose one of: "
                f"{listing(table[column].unique())}; or standardise again to add it."
            )
        table = table[table[column] == value]
    return table, {"model": str(table["model"].iloc[0]), **chosen}, notices


def _require(table: pd.DataFrame, columns: list[str], source: object) -> None:
    absent = [column for column in columns if column not in table]
    if absent or table.empty:
        lack = f"column {listing(absent)}" if absent else "rows"
        raise InputError(f"{source} has no {lack}. Use it as `cpue standardise` wrote it.")


def _checked(
    rows: pd.DataFrame,
    omit_years: Collection[int],
    source: object,
    positive: Collection[str] = ("index", "se_log"),
) -> pd.DataFrame:
    """The wanted years in order, as numbers that an assessment can take."""
    years = pd.to_numeric(rows["fishing_year"], errors="coerce")
    if (faulty := (years % 1 != 0) | years.duplicated()).any():
        raise InputError(
            f"{source} has fishing_year {listing(rows['fishing_year'][faulty])}. Give each year "
            "once, as a whole number."
        )
    if omit_years and not years.isin(omit_years).any():
        raise InputError(
            f"Cannot omit {listing(omit_years)}: the index has {listing(years, 60)}. Correct the "
            "years to omit."
        )
    rows = rows.assign(fishing_year=years.astype(int))[~years.isin(omit_years)]
    if len(rows) < 2:
        raise InputError(f"{source} leaves {len(rows)} year(s). An index needs at least two.")
    numbers = rows[["fishing_year", "index", "se_log"]].apply(pd.to_numeric, errors="coerce")
    for column in positive:
        if (faulty := ~(np.isfinite(numbers[column]) & (numbers[column] > 0))).any():
            raise InputError(
                f"{source}: {column} is {listing(rows[column][faulty])} in "
                f"{listing(rows['fishing_year'][faulty])}, but must be positive and finite. Leave "
                "those years out (--omit-years), or refit."
            )
    return numbers.sort_values("fishing_year", ignore_index=True)


def _read_covariance(path: Path, labels: dict[str, str], rows: pd.DataFrame) -> np.ndarray:
    table = read_table(path, _LABELS)
    keys = ["fishing_year", "other_year"]
    _require(table, [*_LABELS, *keys, "covariance"], path)
    table = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)].drop_duplicates(keys)
    pairs = pd.MultiIndex.from_product([rows["fishing_year"]] * 2)
    values = pd.to_numeric(table.set_index(keys)["covariance"], errors="coerce").reindex(pairs)
    covariance = values.to_numpy(dtype=float).reshape(len(rows), len(rows))
    if not np.isfinite(covariance).all() or not np.allclose(
        np.diag(covariance), rows["se_log"] ** 2, rtol=1e-3, atol=1e-10
    ):
        raise InputError(
            f"{path} does not match the years and se_log of {INDEX_FILE}; one of them may have "
            "been edited. Run `cpue standardise` again. To change errors, use --inflate."
        )
    return covariance
