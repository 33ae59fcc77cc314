"""Publish a characterisation. Its tables are all sums of the same records, so are vetted together.

The yearly totals are decided first, so that they lose the least. Each later table gives up any
cell that would let a withheld one be found by subtraction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.characterisation import tables as summed
from cpue.characterisation.columns import FISHERS, Fishery, round_size, square_centres, usual_square
from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.logbook import Logbook
from cpue.options import spell
from cpue.public.fishers import Fishers, cell_numbers
from cpue.public.publisher import Publisher
from cpue.public.sums import Sums

# A column that is not listed here is withheld. So are counts of gaps and the tails of effort,
# which may be one fisher's.
_TOTALS = ["records", "catch", "effort", *FISHERS.values(), "zero_share"]
_MEASURES = ["measure", YEAR, "q25", "median", "q75"]
_LANDINGS = [YEAR, "estimated", "landed", "ratio"]
_GROOMING = [YEAR, "records_kept", "records_removed", "records_share"]
_ENOUGH_MAPPED = 0.8
_KM_IN_A_DEGREE = 111.2


class Vetting:
    """Makes the tables of a characterisation from the cells that may be published."""

    def __init__(self, publisher: Publisher, fishery: Fishery) -> None:
        self._publisher, self._fishery, amounts = publisher, fishery, fishery.amounts
        self._fishers = Fishers.of(fishery.logbook, publisher.settings, amounts["catch"])
        self._sums, self._years = Sums(self._fishers), amounts[YEAR]
        self._in_year = self._sums.release(cell_numbers(self._years))
        if not self._in_year.any():
            raise InputError(
                f"No year can be published, as each has {self._fishers}, or would reveal one that "
                f"has. Run without {spell('public', True)}, and keep the results confidential."
            )
        # Effort is summed over the records that have it, whose fishers may be fewer.
        effort = amounts.get("effort", pd.Series(np.nan, amounts.index)).fillna(0).to_numpy()
        self._has_effort = effort > 0
        self._effort_sums = Sums(replace(self._fishers, catch=effort).among(np.flatnonzero(effort)))

    def tables(self, as_read: Logbook) -> dict[str, pd.DataFrame]:
        fishery, codes, years = self._fishery, self._publisher.codes, self._years
        tables = {"by_year": self._totals([years], self._in_year)}
        for name, levels in fishery.groupings.items():
            if fishery.sources[name] not in codes.harmless:
                continue
            named = levels.isin([each for each in levels.unique() if not codes.are_in(each)])
            named &= self._fishers.for_names.allow([levels], [levels])
            if name == "area":
                tables["areas"] = self._released([levels], named.to_numpy())
            tables[f"by_{name}"] = self._released([years, levels], named.to_numpy() & self._in_year)
        if len(fishery.positions.columns):
            tables["squares"] = self._squares()
        if "effort" in fishery.amounts:
            tables["by_year"]["raw_cpue"] = self._raw_cpue(tables["by_year"])
        if fishery.measures:
            tables["effort_measures"] = self._effort_measures()
        if "landed" in fishery.amounts:
            tables["landings"] = self._landings()
        tables |= self._publisher.logbook_tables(fishery.logbook)
        if fishery.logbook.also_caught and tables["grooming"]["removed"].notna().all():
            tables["grooming_by_year"] = self._grooming(as_read)
        return {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}

    def notices(self, tables: Mapping[str, pd.DataFrame]) -> list[Notice]:
        sources = {name: self._fishery.sources[name] for name in self._fishery.groupings}
        shown = [column for name, column in sources.items() if f"by_{name}" in tables]
        notices = self._publisher.level_notices(shown, sources.values())
        if years := sorted(set(self._years[~self._in_year])):
            message = (
                f"The totals for {listing(years, 40)} are withheld. Each comes from "
                f"{self._fishers}, or would reveal a total that does."
            )
            notices.append(Notice("withheld", message))
        return notices

    def _released(self, keys: Sequence[pd.Series], eligible: np.ndarray) -> pd.DataFrame:
        return self._totals(keys, self._sums.release(cell_numbers(*keys), eligible))

    def _totals(self, keys: Sequence[pd.Series], shown: np.ndarray) -> pd.DataFrame:
        amounts, has_effort = self._fishery.amounts.copy(), self._has_effort
        if has_effort.any():
            cell = cell_numbers(*keys)[has_effort]
            is_safe = self._effort_sums.release(cell_numbers(cell), shown[has_effort])
            amounts.loc[np.flatnonzero(has_effort)[~is_safe], "effort"] = np.nan
        table = summed.totals(amounts[shown], [key[shown] for key in keys])
        return table.filter([*(key.name for key in keys), *_TOTALS])

    def _squares(self) -> pd.DataFrame:
        positions, side = self._fishery.positions, self._publisher.settings.square_km
        is_placed = positions.notna().all(axis=1).to_numpy()
        if side:
            side /= _KM_IN_A_DEGREE if "lon" in positions else 1
        else:
            side = usual_square(positions)
            for _ in range(4):
                keys = [key.fillna(0) for key in square_centres(positions, side)]
                if self._fishers.allow(keys, keys)[is_placed].mean() >= _ENOUGH_MAPPED:
                    break
                side = round_size(1.1 * side)
        centres = square_centres(positions, side)
        return self._released(centres, is_placed).assign(side=side)

    def _raw_cpue(self, yearly: pd.DataFrame) -> pd.Series:
        """With the effort, it gives the catch of the records with effort, and so of the rest."""
        amounts = self._fishery.amounts
        table = summed.by_year(amounts).set_index(YEAR)["raw_cpue"]
        years = self._subtotal_years(amounts[["catch", "effort"]].notna().all(axis=1))
        return yearly[YEAR].map(table[years]).where(yearly["effort"].notna())

    def _subtotal_years(self, is_part: pd.Series) -> list[int]:
        """The years for which the catch of just these records may be published."""
        cell = np.where(is_part, cell_numbers(self._years), -1)
        cell[cell >= 0] = cell_numbers(cell[cell >= 0])
        return sorted(set(self._years[self._sums.release(cell, self._in_year)]))

    def _effort_measures(self) -> pd.DataFrame:
        table, years = summed.effort_measures(self._fishery), self._years
        is_shown = pd.Series(False, table.index)
        for label, values in self._fishery.measures.items():
            rows = np.flatnonzero(values.notna() & self._in_year)
            if len(rows):
                is_safe = self._fishers.among(rows).allow([years.iloc[rows]], [table[YEAR]])
                is_shown |= is_safe & (table["measure"] == label)
        table = table.loc[is_shown, _MEASURES]
        return table.assign(measure=self._publisher.codes.hide_column(table["measure"]))

    def _landings(self) -> pd.DataFrame:
        amounts = self._fishery.amounts
        is_known = amounts["landed"].notna()
        years = set(self._subtotal_years(is_known))
        for name in ("estimated", "landed"):
            fishers = replace(self._fishers, catch=amounts[name].where(is_known).fillna(0).values)
            years &= set(fishers.passing(self._years).get_level_values(0))
        table = summed.landings(amounts)
        return table.loc[table[YEAR].isin(years), _LANDINGS]

    def _grooming(self, as_read: Logbook) -> pd.DataFrame:
        """A year is shown only if all its removed records are found, and have enough fishers."""
        table, rejected = summed.grooming_by_year(self._fishery), self._fishery.logbook.rejected
        gone = rejected[["file", "line"]]
        lines = pd.MultiIndex.from_frame(as_read.records[["source_file", "source_line"]])
        rows = np.flatnonzero(lines.isin(pd.MultiIndex.from_frame(gone)))
        found = pd.Series(dtype=int)
        named = [as_read.find(name) for name in self._publisher.settings.fishers or FISHERS]
        if len(rows) and as_read.has(YEAR) and (counted := [c for c in named if c]):
            counted = list(filter(as_read.has, counted))
            settings = self._publisher.settings.model_copy(update={"fishers": counted})
            years = as_read.records[YEAR].iloc[rows]
            sums = Sums(Fishers.of(as_read, settings).among(rows))
            is_eligible = years.isin(self._years[self._in_year]).to_numpy()
            found = years[sums.release(cell_numbers(years), is_eligible)].value_counts()
        is_shown = table["records_removed"] == table[YEAR].map(found).fillna(0)
        return table.loc[is_shown & table[YEAR].isin(self._years[self._in_year]), _GROOMING]
