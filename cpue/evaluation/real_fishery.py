"""What a `depletion` result and a catch history say about a user's own fishery."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.inputs.catches import Catches, read_catches
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError, Notice, listing
from cpue.experiment.settings import dotted
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.intervals import Z95
from cpue.settings import lay_over
from cpue.storage import read_run, read_table

USUAL_STOCK = 15  # unfished biomass in mean catches, before the index is seen
_DAYS_A_DIVER = 70  # in the busiest year, which leaves time to fish a larger quota
_RECRUITMENT_SD = 0.3
_START = "depletion when the removals begin"
_TABLES = {
    "index": "index.csv",
    "covariance": "covariance.csv",
    "predictions": "predictions.csv",
    "hyperparameters": "hyperparameters.csv",
    "areas": "diagnostics/area_depletion.csv",
    "removals": "diagnostics/removals.csv",
}
# The real fishery settles these.
_SETTLED = (
    *("first_year", "quota.", "mechanisms.size_sd", "mechanisms.logbook_after"),
    *("stock.areas", "stock.unfished_tonnes", "stock.productivity", "stock.autocorrelation"),
)


@dataclass(frozen=True, eq=False)
class RealFishery:
    areas: pd.DataFrame  # as area_depletion.csv
    catches: pd.DataFrame  # fishing years × areas, in tonnes
    index: pd.DataFrame  # fishing_year, index, lower, upper and catch_per_record (kg)
    covariance: np.ndarray  # of the log index
    start: tuple[float, float]  # the mean and SD of log depletion when the catches begin
    creep: float  # that the result took out of its index
    suggested: dict[str, Any]  # scenario settings
    source_names: dict[str, str]
    files: tuple[Path, ...]
    notices: tuple[Notice, ...]

    @property
    def fingerprint(self) -> str:
        tables = self.areas, self.catches, self.index, pd.DataFrame(self.covariance)
        text = "".join(table.to_csv(float_format="%.8g") for table in tables) + str(self.start)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def settle(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """An evaluation's settings, with this fishery's where the user has given none."""
        cases = values.get("cases")
        tables = [values.get(name) for name in ("scenario", "ranges", "sweep")]
        tables += cases.values() if isinstance(cases, Mapping) else ()
        names = [name for each in tables if isinstance(each, Mapping) for name, _ in dotted(each)]
        clashes = [name for name in names if name.startswith(_SETTLED)]
        if clashes := clashes + ["history_years"] * ("history_years" in values):
            raise InputError(
                f"With [conditioning], the real fishery settles {listing(dict.fromkeys(clashes))}. "
                "Remove that setting."
            )
        ours = {"scenario": self.suggested, "history_years": len(self.catches)}
        ours["starting_quota"] = round(float(self.catches.iloc[-1].sum()), 6)
        return lay_over(ours, values, lambda *_: True)


def read_real_fishery(folder: Path, history: Path | pd.DataFrame) -> RealFishery:
    tables = _read_result(folder)
    sources = Sources(catch=history)
    landings = read_catches(AssessmentSettings(), sources)
    index, covariance = _whole_index(tables, folder)
    years, areas = index[YEAR].to_numpy(), tables["areas"]
    if years[0] < landings.years[0] or years[-1] > landings.years[-1]:
        raise InputError(
            f"{landings.name} runs from {landings.years[0]} to {landings.years[-1]}, but the index "
            f"from {years[0]} to {years[-1]}. Give the catch of every year."
        )
    cells = tables["predictions"].query("index_type == 'abundance'")
    areas = areas[areas["area"].isin(cells["area"][cells["cell_weight"] > 0])].reset_index(
        drop=True
    )
    records, density = (
        cells.pivot_table(name, YEAR, "area").reindex(index=years, columns=areas["area"])
        for name in ("n_records", "predicted")
    )
    fished = (records * density).fillna(0)
    logged = tables["removals"].set_index(YEAR)["fitted"].reindex(years)
    kg, notices = _kg_in_logbook_unit(logged, landings)
    per_record = kg * logged / records.sum(axis=1)
    # A record's mean catch where density is the mean over all unfished ground.
    unfished = np.average(density.iloc[-1] / areas["depletion"].to_numpy(), weights=areas["size"])
    unfished_catch = float(kg * logged.sum() / fished.to_numpy().sum() * unfished)
    shares = fished.div(fished.sum(axis=1), axis=0).dropna()
    catches = shares.reindex(landings.years, method="nearest").mul(landings.total, axis=0)
    known = tables["hyperparameters"].set_index("name")
    creep = float(index["creep"].iloc[0]) if "creep" in index else 0.0
    most_days = (1000 * catches.sum(axis=1) / per_record).max()
    suggested = {
        "first_year": int(landings.years[0]),
        "stock": {
            "areas": len(areas),
            "unfished_tonnes": _rounded(
                max(USUAL_STOCK * landings.total.mean(), len(areas) * unfished_catch / 100)
            ),
        },
        "fleet": {
            "divers": min(max(math.ceil(most_days / _DAYS_A_DIVER), 3), 300),
            "unfished_catch": _rounded(unfished_catch),
            # The real fleet went on fishing at its poorest catch rates.
            "expected_catch": _rounded(per_record.min()),
            "observation_sd": _rounded(known["estimate"].get("residual sd", 0.3)),
        },
        "mechanisms": {
            "logbook_after": int(years[0] - landings.years[0]),
            "shared_recruitment_sd": _RECRUITMENT_SD,
            "catchability_creep": creep,
        },
    }
    start = (0.0, 0.0)
    if _START in known.index and landings.years[0] >= tables["removals"][YEAR].min():
        middle, lower = np.log(known.loc[_START, ["estimate", "lower"]].to_numpy(float))
        start = float(middle), float((middle - lower) / Z95)
    return RealFishery(
        areas,
        catches,
        index[[YEAR, "index", "lower", "upper"]].assign(catch_per_record=per_record.to_numpy()),
        covariance,
        start,
        creep,
        suggested,
        {"result": folder.name, "catch_history": Path(landings.name).name},
        (*(folder / file for file in _TABLES.values()), *sources.files),
        (*sources.all_notices(), *notices),
    )


def _read_result(folder: Path) -> dict[str, pd.DataFrame]:
    read_run(folder, "standardise")
    if absent := [file for file in _TABLES.values() if not (folder / file).is_file()]:
        raise InputError(
            f"{folder} lacks {listing(absent)}. Give the whole result of `cpue standardise` with "
            "--model depletion."
        )
    return {name: read_table(folder / file, ["area", "region"]) for name, file in _TABLES.items()}


def _whole_index(
    tables: Mapping[str, pd.DataFrame], folder: Path
) -> tuple[pd.DataFrame, np.ndarray]:
    index, long = (
        table[(table["index_type"] == "abundance") & (table["region"] == WHOLE_STOCK)]
        for table in (tables["index"], tables["covariance"])
    )
    if index.empty or index[YEAR].duplicated().any():
        raise InputError(
            f"{folder} has no yearly abundance index. Standardise with --index abundance and "
            "--period year."
        )
    square = long.pivot_table("covariance", YEAR, "other_year").loc[index[YEAR], index[YEAR]]
    return index.reset_index(drop=True), square.to_numpy()


def _kg_in_logbook_unit(logged: pd.Series, landings: Catches) -> tuple[float, list[Notice]]:
    """A logbook holds a fair share of the landings, which tells kilograms from tonnes."""
    landed = pd.Series(landings.total, landings.years).reindex(logged.index).sum()
    for kg, unit in ((1, "kilograms"), (1000, "tonnes")):
        if 0.05 * landed < kg * logged.sum() / 1000 < 1.5 * landed:
            share = kg * logged.sum() / 1000 / landed
            message = (
                f"The logbook's catches are taken to be in {unit}: its fitted records then hold "
                f"{share:.0%} of the catch in {landings.name}."
            )
            return kg, [Notice("logbook-unit", message, warning=False)]
    raise InputError(
        f"The logbook's fitted records add up to {logged.sum():,.0f}, and {landings.name} to "
        f"{landed:,.0f} t in the same years. These do not match in kilograms or in tonnes. Check "
        "that both are of the same stock, and name the catch history's unit, as in catch_t."
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
