"""Find a yearly series in a user's table: its years, its column of values and their unit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook import read_years
from cpue.series.checks import value_warnings, year_warnings
from cpue.tables import Table
from cpue.tables.headers import header_key, header_words
from cpue.tables.totals import label_of
from cpue.tables.units import TONNES, Unit, is_name_and_unit, is_rate, named_unit

YEAR_HEADERS = ("fishing_year", "year")
INDEX_HEADERS = ("index", "cpue")
CATCH_HEADERS = ("catch", "catch_t", "landings", "tonnes")

# These patterns are matched against each word of a header.
_YEAR = re.compile(r"(f|fish|fishing)?(year|yr)s?|fy")
_INDEX = re.compile(r"(std?|stand|rel)?(index|[cl]pue)\d*|abundance|standardi[sz]ed")
_NOT_INDEX = re.compile(
    r"(se|sd|cv|ci|var|variance|err|error|sigma|lower|upper|low|high|lwr|upr|[lu]c[li]|lo|hi)\d*"
    r"|log|ln|raw|nominal|unstandardi[sz]ed|type|units?|year|records|n|width"
)
_CATCH = re.compile(r"catch(es)?|landings?|landed|removals?|harvest|yield|tonnes|tonnage")
_OTHER_CATCH = re.compile(r"(catch|land|comm|illeg|custom|discard|unrep|poach).*|rec(reational)?")
_NOT_CATCH = re.compile(r"cv|s[ed]|u(nits?|om)|limits?|per|rates?|comments?|allow.*|tacc?|year")
_UNIT_HEADERS = ("unit", "units", "catch_unit", "catch_units", "uom")
_LEAST_ROW_NUMBERS = 4  # fewer consecutive whole numbers may be real values


@dataclass(frozen=True, eq=False)
class YearlySeries:
    """The series in one column of a table.

    Attributes:
        table: The table, for its other columns.
        header: The column that holds the values.
        rows: A row for each of the table's, with `fishing_year`, `value`, and those of the
            requested parts, such as region, that the table has. A missing index is NaN.
        unit: The unit of the values, if the table states it.
        notices: What was assumed or is doubtful. The table keeps its own notices of parsing.
    """

    table: Table
    header: str
    rows: pd.DataFrame
    unit: Unit | None
    notices: tuple[Notice, ...]

    @property
    def where(self) -> str:
        return f"{self.table.name}: column {self.header}"

    def check_index(self, used: pd.Series, breaks: Collection[int] = ()) -> list[Notice]:
        """Check the rows of an index that will be used, and return all of the series' notices."""
        problem = (
            "is not a positive index. If it stands for a missing value, remove the row. Otherwise "
            "correct it, or add its year to omit_years."
        )
        self.table.check(used & ~self.rows["value"].between(1e-300, 1e300), self.header, problem)
        notices = [*self.notices, *value_warnings(self.rows[used], self.where, breaks=breaks)]
        if column := self.table.find("unit", "units", "index_unit", "cpue_unit", "uom"):
            parts = [self.rows[part] for part in self.rows.columns.drop(["fishing_year", "value"])]
            units = self.table.text(column)[used].dropna()
            keys = units.map(header_key)
            if (keys.groupby(parts).nunique().max() if parts else keys.nunique()) > 1:
                message = f"{self.where} is in several units: {listing(units.unique())}."
                remedy = "Nothing was converted. Give every year in the same unit."
                notices.append(Notice("index-unit", message, remedy, topic="units"))
        return notices


def read_index(
    table: Table,
    *,
    parts: Sequence[str] = ("region",),
    column: str | None = None,
    name: str = "cpue",
    other_series: Collection[str] = (),
    regions: Collection[str] = (),
) -> YearlySeries:
    """Read an abundance index. Then give its `check_index` the rows that will be used.

    Args:
        table: The user's table.
        parts: Columns that separate one series from another, if the table has them.
        column: The column of values, if the user named it.
        name: The series' name, which may also head its column.
        other_series: Columns that are known to hold other series.
        regions: The known regions. Any other that is called Total or All is the whole stock.
    """
    header, notices = (
        (table.require_measure(column), []) if column else _index_column(table, name, other_series)
    )
    rows, of_years = _keys(table, parts)
    if "region" in rows:
        rows["region"] = rows["region"].mask(names_whole_stock(rows["region"], regions), "all")
    check_unique(table, rows)
    rows["value"] = table.numbers(header)
    return YearlySeries(table, header, rows, table.unit(header), (*notices, *of_years))


def read_catch(table: Table, *, parts: Sequence[str] = ()) -> YearlySeries:
    """Read and check a catch history. `parts` are columns, such as fleet, that divide a year."""
    header = _catch_column(table)
    keys, notices = _keys(table, parts)
    check_unique(table, keys)
    catch = table.numbers(header, gaps=False)
    problem = "is not a catch. Give 0 or more, or your best estimate if the catch is not known."
    table.check(~catch.between(0, 1e15), header, problem)
    if not catch.any():
        raise InputError(f"{table.name} has no catch above 0. Give the landings of each year.")
    catch, unit, of_units = _in_one_unit(table, header, catch)
    series = YearlySeries(table, header, keys.assign(value=catch), unit, ())
    notices += [*of_units, *_check_no_totals(table, keys, catch), *_uncounted(table, header)]
    notices += value_warnings(series.rows, series.where, is_catch=True)
    return replace(series, notices=tuple(notices))


def table_years(table: Table, *headers: str) -> np.ndarray:
    """The table's years, none of them missing. `headers` are tried before the usual ones."""
    header = _year_column(table, *headers)
    years = read_years(table, header)
    table.check(pd.isna(years), header, "gives no year. Fill it in, or remove the row.")
    return np.asarray(years, dtype=int)


def check_unique(table: Table, keys: pd.DataFrame) -> None:
    """Refuse a row that repeats the keys of an earlier one."""
    what = " and ".join(str(key).replace("_", " ") for key in keys)
    problem = f"repeats an earlier row's {what}. Give each once."
    table.check(keys.duplicated(), table.find(*YEAR_HEADERS) or table.headers[0], problem)


def _keys(table: Table, parts: Sequence[str]) -> tuple[pd.DataFrame, list[Notice]]:
    years = table_years(table)
    labels = {part: table.text(part, gaps=False).astype(str) for part in parts if table.find(part)}
    keys = pd.DataFrame({"fishing_year": years, **labels})
    return keys, year_warnings(table, _year_column(table), years)


def _year_column(table: Table, *headers: str) -> str:
    alike = [h for h in table.headers if _has_word(h, _YEAR) and not is_rate(h)]
    return table.require(*headers, *YEAR_HEADERS, *(alike if len(alike) == 1 else ()))


def _has_word(header: str, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, header_words(header)))


def _is_numeric(table: Table, header: str) -> bool:
    # A copy of the table keeps the notices of a column that may not be used.
    values = replace(table).values(header)
    return values.dtype.kind in "iuf" and bool(values.notna().any())


def _named(table: Table, names: Sequence[str]) -> list[str]:
    """The columns that have one of these names, perhaps followed by a unit, the best first."""
    with_units = [h for name in names for h in table.headers if is_name_and_unit(h, name)]
    return list(dict.fromkeys([*filter(None, map(table.find, names)), *with_units]))


def _only(table: Table, candidates: list[str], names: Sequence[str]) -> str:
    if len(candidates) > 1:
        raise InputError(
            f"{table.name} has several columns that could be the {names[0]}: "
            f"{listing(candidates)}. Head the right one {names[0]}."
        )
    return candidates[0] if candidates else table.require(*names)


def _is_rescaled(table: Table, header: str, other: pd.Series) -> bool:
    """Whether `other` is the same series in another unit, apart from rounding."""
    ratios = (other / table.numbers(header)).replace([np.inf, -np.inf], np.nan).dropna()
    return len(ratios) > 1 and np.allclose(ratios, ratios.median(), rtol=0.02)


def _index_column(
    table: Table, name: str, other_series: Collection[str]
) -> tuple[str, list[Notice]]:
    named, taken = _named(table, ["index", name, "cpue"]), _named(table, list(other_series))
    if named and table.find("index_type"):  # the index.csv of a standardisation
        return named[0], []
    alike = [h for h in table.headers if _has_word(h, _INDEX) and not _has_word(h, _NOT_INDEX)]
    alike = [h for h in alike if h not in named + taken and _is_numeric(table, h)]
    numbered = [h for h in named + alike if _numbers_the_rows(table, h)]
    named, alike = ([h for h in each if h not in numbered] for each in (named, alike))
    if numbered and not named + alike:
        raise InputError(
            f"{table.name}: column {numbered[0]} holds consecutive whole numbers, so it seems to "
            "number the rows. Remove it, and head the column of abundance index. The columns "
            f"are: {listing(table.headers, 40)}."
        )
    header = named[0] if named else _only(table, alike, INDEX_HEADERS)
    notices = []
    if numbered:
        message = (
            f"{table.name}: column {numbered[0]} seems to number the rows, so the index was taken "
            f"from column {header}."
        )
        notices.append(Notice("row-numbers", message, "Remove the row numbers.", topic="columns"))
    is_chosen = name not in INDEX_HEADERS and header == table.find(name)
    rivals = [h for h in named + alike if h != header and h not in taken and _is_numeric(table, h)]
    rivals = [h for h in rivals if not _is_rescaled(table, header, replace(table).numbers(h))]
    if rivals and not is_chosen:
        message = (
            f"{table.name}: the index was taken from column {header}, but {listing(rivals)} could "
            "also be the index."
        )
        remedy = "Keep only the right column, or name it in an assessment's `column` setting."
        notices.append(Notice("index-columns", message, remedy, topic="columns"))
    return header, notices


def _numbers_the_rows(table: Table, header: str) -> bool:
    """Whether a column counts the rows, which may since have been sorted or filtered."""
    if len(table) < _LEAST_ROW_NUMBERS or not _is_numeric(table, header):
        return False
    values = replace(table).numbers(header).to_numpy()
    steps = np.diff(np.sort(values))
    if (values % 1 != 0).any() or (steps == 0).any() or values.min() < 0:
        return False
    is_in_order = (np.diff(values) > 0).all()
    if (steps == 1).all():
        return bool(is_in_order or values.min() <= 1)
    return bool(is_in_order and values.min() <= 1 and (steps == 1).mean() > 0.6)


def _catch_column(table: Table) -> str:
    if named := _named(table, CATCH_HEADERS):
        return named[0]
    alike = [h for h in _catch_like(table, _CATCH) if not _has_word(h, _INDEX)]
    totals = [h for h in alike if "total" in header_words(h)]
    return _only(table, totals or alike, CATCH_HEADERS)


def _catch_like(table: Table, pattern: re.Pattern[str]) -> list[str]:
    alike = [h for h in table.headers if _has_word(h, pattern) and not _has_word(h, _NOT_CATCH)]
    return [h for h in alike if "per" not in header_words(h) and "/" not in h]


def _uncounted(table: Table, header: str) -> list[Notice]:
    """Warn of other catch columns, unless they add up to this one or repeat it in another unit."""
    others = dict.fromkeys([*_catch_like(table, _OTHER_CATCH), *_catch_like(table, _CATCH)])
    names = [h for h in others if h != header and _is_numeric(table, h)]
    columns = {h: replace(table).numbers(h).fillna(0) for h in names}
    for name in names:
        units = table.unit(name), table.unit(header)
        if all(units) and units[0] != units[1] and _is_rescaled(table, header, columns[name]):
            del columns[name]
    if not columns or np.allclose(sum(columns.values()), table.numbers(header), 0.01):
        return []
    message = f"{table.name}: the catch is that in {header}, without {listing(columns)}."
    remedy = f"If they are removals too, add them to {header}."
    return [Notice("catch-columns", message, remedy, topic="columns")]


def _in_one_unit(
    table: Table, header: str, catch: pd.Series
) -> tuple[pd.Series, Unit | None, list[Notice]]:
    """Convert the catches to tonnes if a column gives each row's unit."""
    stated, column = table.unit(header), table.find(*_UNIT_HEADERS)
    if column is None:
        return catch, stated, []
    names = table.text(column)
    units = {name: named_unit(name) for name in names.dropna().unique()}
    masses = {name: unit for name, unit in units.items() if unit and unit.dimension == "mass"}
    if not masses:
        return catch, stated, []
    if stated is not None:
        problem = f"disagrees with the unit of column {header}, {stated.name}. Correct one of them."
        table.check(names.isin([n for n in masses if masses[n] != stated]), column, problem)
        return catch, stated, []
    factors = names.map({name: unit.factor for name, unit in masses.items()}).astype(float)
    table.check(factors.isna() & (catch != 0), column, "is not a mass. Write kg or t.")
    message = f"{table.name}: column {header} was read in tonnes."
    notice = Notice("catch-unit", message, "", False, "units", f"Column {column} gives the units.")
    return catch * (factors / TONNES.factor).fillna(1), TONNES, [notice]


_TWICE = "would be counted twice, beside the rows that it adds up. Remove the totals."
_LEAST_SUMS = 3  # fewer may match by chance


def names_whole_stock(regions: pd.Series, known: Collection[str] = ()) -> pd.Series:
    """Mark the regions that are called Total or All, unless that is one of the `known` regions."""
    return regions.isin(
        [name for name in regions.unique() if _is_total(name) and name not in known]
    )


def _is_total(name: str) -> bool:
    return label_of(name) == "total" or name.casefold() == "all"


def _check_no_totals(table: Table, keys: pd.DataFrame, amounts: pd.Series) -> list[Notice]:
    """Check for rows that total other rows.

    `keys` identify the rows, and a text key such as fleet may name a total.
    """
    notices = []
    for part in keys.select_dtypes(exclude="number"):
        names = keys[part]
        others = [keys[key] for key in keys if key != part]
        siblings = amounts.groupby(others, dropna=False)
        has_siblings = siblings.transform("size") > 1
        has_parts = (amounts > 0).groupby(others, dropna=False).transform("sum") > 2
        is_sum = (amounts > 0) & np.isclose(2 * amounts, siblings.transform("sum"), rtol=2e-3)
        for name, rows in names.groupby(names).groups.items():
            label, beside = label_of(str(name)), rows[has_siblings[rows] & (amounts[rows] > 0)]
            adds_up = len(beside) > 0 and is_sum[beside].mean() >= 0.8
            if _is_total(str(name)) or (label and adds_up):
                table.check(names.index.isin(beside), part, _TWICE)
            if adds_up and (is_sum & has_parts)[beside].sum() >= _LEAST_SUMS:
                reason = f"equals the sum of the other {part}s"
            elif label in ("total", "with total") and _shares_a_year(keys, rows):
                reason = "is named like a total"
            else:
                continue
            message = (
                f"{table.name}: the {part} {name!r} {reason} (line "
                f"{listing(table.lines[rows], 3)}), and was added to the rest."
            )
            remedy = "If it is their total, remove its rows."
            notices.append(Notice("possible-total", message, remedy, topic="rows"))
    return notices


def _shares_a_year(keys: pd.DataFrame, rows: pd.Index) -> bool:
    years = keys["fishing_year"]
    return bool(years[rows].isin(years.drop(rows)).any())
