"""One index series, from the result folder of `cpue standardise` or from a table."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.fitted import STEP
from cpue.fitted.domain import PERIODS_IN_A_YEAR
from cpue.folders import Stored, table_warnings
from cpue.indices.index import BOUND, WITHHELD
from cpue.logbook import Calendar
from cpue.logbook.calendar import SEASON_MONTHS
from cpue.options import spell, spell_command
from cpue.series import INDEX_HEADERS, YEAR_HEADERS, read_index, value_warnings
from cpue.series.uncertainty import read_errors
from cpue.storage import read_run, read_table
from cpue.tables import load_table

MARKS = (BOUND, WITHHELD, "n_records")  # the columns that tell

INDEX_FILE = "index.csv"
COVARIANCE_FILE = "covariance.csv"
_LABELS = ("model", "index_type", "region")


def unobserved(rows: pd.DataFrame) -> tuple[pd.Series, list[Notice]]:
    """Which rows to leave out, with a warning for each region and reason."""
    marks = rows.reindex(columns=list(MARKS))
    # The table reader gives true and false as numbers.
    is_true = marks.astype(str).apply(lambda column: column.str.lower()).isin(["true", "1", "1.0"])
    reasons = {
        "empty-omitted": (
            # As floats, so that a withheld count compares as false and not as missing.
            pd.to_numeric(marks["n_records"], errors="coerce").astype(float) == 0,
            "{region} has no records in {when}, so its index there is a prediction and not an "
            "observation. It was left out.",
        ),
        "bound-omitted": (
            is_true[BOUND],
            "Nothing was caught in {when}, so the index there is a bound and not an observation. "
            "It was left out.",
        ),
        "withheld-omitted": (
            is_true[WITHHELD],
            "{region} is withheld in {when}, as too few fished. It was left out; a folder made "
            f"without {spell('public', True)} has it.",
        ),
    }
    left_out, notices = pd.Series(False, rows.index), []
    regions = rows.get("region", pd.Series("all", rows.index))
    for code, (marked, message) in reasons.items():
        for region, own in rows[marked & ~left_out].groupby(regions, sort=False):
            name = "The index" if region == "all" else f"Region {region}"
            notices.append(Notice(code, message.format(region=name, when=_when(own))))
        left_out |= marked
    return left_out, list(dict.fromkeys(notices))


def _when(rows: pd.DataFrame) -> str:
    labels = rows["fishing_year"].astype(str)
    if "period" in rows:
        labels = labels + " period " + rows["period"].astype(str)
    return listing(labels.unique())


@dataclass(frozen=True)
class IndexSeries:
    """An index for one region. Every value and SE is positive and finite."""

    table: pd.DataFrame  # fishing_year, any period, index, se_log, cv, and a season's middle
    covariance: pd.DataFrame  # years × years, of the log index
    model: str
    index_type: str
    region: str
    calendar: Calendar
    notices: tuple[Notice, ...] = ()
    periods_a_year: int = 1
    unobserved_years: tuple[int, ...] = ()  # those in which a row was left out unasked

    @property
    def span(self) -> tuple[int, int]:
        """The first and last year, whether or not they were observed."""
        years = [*self.table["fishing_year"], *self.unobserved_years]
        return min(years), max(years)


def open_standardisation(folder: str | Path, *, or_audit: bool = True) -> Stored:
    """Open a standardisation's folder, and refuse it if an edit has damaged its index.

    An audit's folder holds its scenarios in the same form, each as a type of index.
    """
    path = Path(folder).expanduser()
    is_audit = False
    with suppress(InputError):  # `Stored.read` will say what is wrong
        is_audit = or_audit and read_run(path).get("command") == "audit"
    stored = Stored.read(path, "audit" if is_audit else "standardise")
    if "hashes" in stored.record and not {INDEX_FILE, COVARIANCE_FILE} & {*stored.edited}:
        return stored
    keys, found = [*_LABELS, "fishing_year"], []
    for file in (INDEX_FILE, COVARIANCE_FILE):
        table = read_table(stored.path / file, _LABELS)
        needed = [*keys, "index", "se_log"] if file == INDEX_FILE else [*keys, "covariance"]
        if absent := [key for key in needed if key not in table]:
            cause = ", as if it had been saved with another separator" if table.shape[1] < 2 else ""
            raise stored.damaged(f"{file} has no column {listing(absent)}{cause}")
        years = pd.to_numeric(table["fishing_year"], errors="coerce")
        rows = table[keys].assign(fishing_year=years).dropna()
        if rows.empty:
            raise stored.damaged(f"{file} has no rows")
        found.append(set(rows.itertuples(index=False)))
    if lost := sorted({f"{row[-1]:g}" for row in found[1] - found[0]}):
        raise stored.damaged(
            f"{INDEX_FILE} lacks rows for {listing(lost)}, which {COVARIANCE_FILE} has"
        )
    return stored


def load_index(
    folder: str | Path | Stored,
    *,
    index_type: str | None = None,
    region: str = "all",
    omit_years: Collection[int] = (),
    periods: bool = False,
) -> IndexSeries:
    """Read one index from a result folder, rescaled to a geometric mean of 1.

    A quarterly or monthly index is refused unless `periods` are wanted.

    With C = I − 11ᵀ/Y, centring undoes any rescaling: the log index is Cb and its covariance CVCᵀ.
    """
    stored = folder if isinstance(folder, Stored) else open_standardisation(folder)
    run, source = stored.record, stored.path / INDEX_FILE
    rows, labels, notices = _choose(read_table(source, _LABELS), index_type, region, source)
    # A folder may name its years with no catch in a notice, and not mark them in the table.
    if "period" not in run and "separated" in str(run.get("notices")):
        rows = rows.assign(**{BOUND: rows["catch_per_effort"] == 0})
    count = _periods_a_year(rows, periods, source, run.get("period"))
    rows, gaps = _observed(rows, omit_years, source, notices)
    rows = _checked(rows, source, positive=["index"])
    covariance = _read_covariance(stored.path / COVARIANCE_FILE, labels, rows)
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
    if stored is not folder:  # a caller that opened the folder gives these warnings itself
        values = rows.filter(["fishing_year", "period"]).assign(value=rows["index"])
        notices += [*stored.warnings(), *value_warnings(values, "The index")]
    calendar = Calendar(run.get("year_start_month", Calendar.start_month))
    return _series(_checked(rows, source), covariance, labels, calendar, notices, count, gaps)


def series_from_table(
    source: Path | pd.DataFrame,
    *,
    index_type: str | None = None,
    region: str = "all",
    omit_years: Collection[int] = (),
    periods: bool = False,
) -> IndexSeries:
    """An index exactly as a table gives it, with errors that are independent between years."""
    table = load_table(source, expected=[*YEAR_HEADERS, *INDEX_HEADERS], keep_totals=True)
    series = read_index(table, parts=(*_LABELS, "period"), regions=[region])
    extras = (*MARKS, "period", STEP, SEASON_MONTHS)
    given = {name: table.values(name) for name in extras if table.find(name)}
    rows = series.rows.rename(columns={"value": "index"}).assign(**given, se_log=np.nan)
    defaults = {"model": "", "index_type": index_type or "", "region": region}
    rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
    rows, labels, notices = _choose(rows, index_type, region, table.name)
    count = _periods_a_year(rows, periods, table.name)
    rows, gaps = _observed(rows, omit_years, table.name, notices)
    used = series.rows["value"].notna() & series.rows.index.isin(rows.index)
    notices += series.check_index(used)
    errors, of_errors = read_errors(table, series.header, used, False)
    if not isinstance(errors, pd.Series):
        raise InputError(f"{table.name} gives no errors. Add a column of se_log, or of cv.")
    rows = _checked(rows.assign(se_log=errors), table.name)
    notices += [*table.notices, *of_errors, *table_warnings(source)]
    return _series(rows, np.diag(rows["se_log"] ** 2), labels, Calendar(), notices, count, gaps)


def cv_from_log_se(se_log: pd.Series) -> pd.Series:
    return np.sqrt(np.expm1(se_log**2))


def _series(
    rows: pd.DataFrame,
    covariance: np.ndarray,
    labels: dict[str, str],
    calendar: Calendar,
    notices: list[Notice],
    periods_a_year: int,
    unobserved_years: tuple[int, ...],
) -> IndexSeries:
    years = rows["fishing_year"].to_numpy()
    if periods_a_year > 1:
        years = years + (rows["period"].to_numpy() - 1) / periods_a_year
    return IndexSeries(
        rows.assign(cv=cv_from_log_se(rows["se_log"])),
        pd.DataFrame(covariance, index=years, columns=years),
        labels["model"],
        labels["index_type"],
        labels["region"],
        calendar,
        tuple(notices),
        periods_a_year,
        unobserved_years,
    )


def _periods_a_year(rows: pd.DataFrame, wanted: bool, source: object, kind: object = None) -> int:
    if "period" not in rows:
        return 1
    if not wanted:
        raise InputError(
            f"{source} is an index by quarter, month or season, and this needs one value a year. "
            f"Standardise again with {spell('period', 'year')}."
        )
    if kind in PERIODS_IN_A_YEAR:
        return PERIODS_IN_A_YEAR[str(kind)]
    if kind == "season" or SEASON_MONTHS in rows:
        _require(rows, [STEP, SEASON_MONTHS], source)
        return max(int(rows["period"].max()), 2)
    later = rows[rows["period"] > 1]
    if STEP in rows and len(later):
        counts = (later["period"] - 1) / (later[STEP] % 1)
        if not ((counts / counts.median() - 1).abs() < 0.1).all():  # the periods are not equal
            _require(rows, [SEASON_MONTHS], source)
        return round(counts.median())
    return 4 if rows["period"].max() <= 4 else 12


def _observed(
    rows: pd.DataFrame, omit_years: Collection[int], source: object, notices: list[Notice]
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The wanted rows that are observations, and the years of those that are not."""
    years = pd.to_numeric(rows["fishing_year"], errors="coerce")
    if omit_years and not years.isin(omit_years).any():
        raise InputError(
            f"Cannot omit {listing(omit_years)}: the index has {listing(years, 60)}. Correct the "
            "years to omit."
        )
    rows = rows[~years.isin(omit_years)]
    left_out, warnings = unobserved(rows)
    notices += warnings
    gaps = years[~years.isin(omit_years)][left_out].dropna()
    return rows[~left_out], tuple(map(int, gaps.unique()))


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
        raise InputError(
            f"{source} has no {lack}. Use it as {spell_command('standardise')} wrote it."
        )


def _checked(
    rows: pd.DataFrame,
    source: object,
    positive: Collection[str] = ("index", "se_log"),
) -> pd.DataFrame:
    """The years in order, as numbers that an assessment can take."""
    years = pd.to_numeric(rows["fishing_year"], errors="coerce")
    steps = ["fishing_year", *rows.filter(["period"])]
    if (faulty := (years % 1 != 0) | rows[steps].assign(fishing_year=years).duplicated()).any():
        raise InputError(
            f"{source} has fishing_year {listing(rows['fishing_year'][faulty])}. Give each year "
            "once, as a whole number."
        )
    rows = rows.assign(fishing_year=years.astype(int))
    if len(rows) < 2:
        raise InputError(f"{source} leaves {len(rows)} year(s). An index needs at least two.")
    numbers = rows[[*steps, "index", "se_log"]].apply(pd.to_numeric, errors="coerce")
    for column in positive:
        if (faulty := ~(np.isfinite(numbers[column]) & (numbers[column] > 0))).any():
            raise InputError(
                f"{source}: {column} is {listing(rows[column][faulty])} in "
                f"{listing(rows['fishing_year'][faulty])}, but must be positive and finite. Leave "
                f"those years out ({spell('omit_years')}), or refit."
            )
    if SEASON_MONTHS in rows:
        start, months = (
            pd.to_numeric(rows[name], errors="coerce") for name in (STEP, SEASON_MONTHS)
        )
        numbers["middle"] = (start % 1 * 12).round() / 12 + months / 24
        if numbers["middle"].hasnans:
            raise InputError(
                f"{source} needs a {STEP} and {SEASON_MONTHS} in every row. Restore them."
            )
    return numbers.join(rows.filter(["middle"])).sort_values(steps, ignore_index=True)


def _read_covariance(path: Path, labels: dict[str, str], rows: pd.DataFrame) -> np.ndarray:
    table = read_table(path, _LABELS)
    steps = rows.filter(["fishing_year", "period"])
    others = steps.rename(columns={"fishing_year": "other_year", "period": "other_period"})
    pairs = pd.MultiIndex.from_frame(steps.merge(others, how="cross"))
    keys = list(pairs.names)
    _require(table, [*_LABELS, *keys, "covariance"], path)
    table = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)].drop_duplicates(keys)
    values = pd.to_numeric(table.set_index(keys)["covariance"], errors="coerce").reindex(pairs)
    covariance = values.to_numpy(dtype=float).reshape(len(rows), len(rows))
    if not np.isfinite(covariance).all() or not np.allclose(
        np.diag(covariance), rows["se_log"] ** 2, rtol=1e-3, atol=1e-10
    ):
        raise InputError(
            f"{path} does not match the years and se_log of {INDEX_FILE}; one of them may have "
            f"been edited. Run {spell_command('standardise')} again. To change errors, use "
            f"{spell('inflate')}."
        )
    return covariance
