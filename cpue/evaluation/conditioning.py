"""Condition an operating model on a real fishery's index.

The method is randomised maximum likelihood. Each run fits its own random draw of the index and of
the areas' relative depletion, under priors whose means are also drawn at random. The spread of the
fits approximates the posterior.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from cpue.assessment.inputs.catches import Catches, read_catches
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError, Notice, listing
from cpue.evaluation.review import KG_IN_A_TONNE
from cpue.evaluation.settings import Conditioning
from cpue.experiment.scores import Record
from cpue.experiment.settings import dotted
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.inference import Z95
from cpue.options import spell, spell_command
from cpue.settings import lay_over
from cpue.simulator import Controls, KnownCoast, Scenario, Simulator, Year
from cpue.simulator.coast import build_biology, shared_multipliers, unfished_state
from cpue.simulator.season import replay
from cpue.storage import read_table

USUAL_STOCK = 15  # unfished biomass in mean catches, before the index is seen
_DAYS_A_DIVER = 70  # in the busiest year, which leaves time to fish a larger quota
_RECRUITMENT_SD = 0.3
_STARTING_DEPLETION = "depletion when the removals begin"
_TABLES = {
    "index": "index.csv",
    "covariance": "covariance.csv",
    "predictions": "predictions.csv",
    "hyperparameters": "hyperparameters.csv",
    "areas": "diagnostics/area_depletion.csv",
    "removals": "diagnostics/removals.csv",
}
# These scenario settings are taken from the real fishery, so the user may not set them.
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
        if "history_years" in values:
            clashes.append("history_years")
        if clashes:
            raise InputError(
                "With [conditioning], the real fishery determines "
                f"{listing(dict.fromkeys(clashes))}. Remove that setting."
            )
        ours = {"scenario": self.suggested, "history_years": len(self.catches)}
        ours["starting_quota"] = round(float(self.catches.iloc[-1].sum()), 6)
        return lay_over(ours, values, lambda *_: True)


def read_real_fishery(folder: Path, history: Path | pd.DataFrame) -> RealFishery:
    sources = Sources(catch=history)
    sources.notices += sources.result(folder).warnings()
    tables = _read_result(folder)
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
    # Estimate the mean catch per record at the average unfished density.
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
            # The real fleet kept fishing at its lowest catch rates, so the simulated fleet must
            # too.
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
    if _STARTING_DEPLETION in known.index and landings.years[0] >= tables["removals"][YEAR].min():
        middle, lower = np.log(
            known.loc[_STARTING_DEPLETION, ["estimate", "lower"]].to_numpy(float)
        )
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
    if absent := [file for file in _TABLES.values() if not (folder / file).is_file()]:
        raise InputError(
            f"{folder} lacks {listing(absent)}. Give the whole result of "
            f"{spell_command('standardise')} with {spell('model', 'depletion')}."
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
            f"{folder} has no yearly abundance index. Standardise with "
            f"{spell('index', 'abundance')} and {spell('period', 'year')}."
        )
    square = long.pivot_table("covariance", YEAR, "other_year").loc[index[YEAR], index[YEAR]]
    return index.reset_index(drop=True), square.to_numpy()


def _kg_in_logbook_unit(logged: pd.Series, landings: Catches) -> tuple[float, list[Notice]]:
    """Infer whether the logbook is in kilograms or tonnes by comparing it with the landings."""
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


_STEPS = 12  # in a year of the fast model
_MOST_CORRECTIONS = 6  # of the fast model by the full simulator
_AGREEMENT = 1.0  # of the two, in log likelihood
_AREA_ERROR = 0.15  # a log SD added to the result's own, as its dynamics are not the simulator's
_EMPTY = 0.005  # keeps the log of an emptied area's depletion within reach
_UNTAKEN_SD = 0.01  # of the share of the catch history that the stock could not yield
# Parameters are measured in prior SDs from the prior mean. These three are followed by a
# recruitment deviation for each year, and then an adjustment to each area's size.
_SCALE, _PRODUCTIVITY, _START, _SHOCKS = range(4)


def conditioned_history(
    fishery: RealFishery, scenario: Scenario, settings: Conditioning
) -> tuple[Simulator, list[Year], Record]:
    """Fit the operating model; return the simulator, its fished years and a summary of the fit."""
    model = _OperatingModel(fishery, scenario, settings)
    rng = np.random.default_rng([scenario.seed, 2])
    centre = rng.standard_normal(_SHOCKS + sum(fishery.catches.shape))
    years, areas = len(fishery.index), fishery.areas
    observed = _centred(np.log(np.r_[fishery.index["index"], areas["depletion"]]), years)
    errors = fishery.covariance + settings.index_error**2 * np.eye(years)
    root = linalg.cholesky(errors, lower=True)
    root = linalg.block_diag(root, np.diag(_log_sd(areas, "depletion")))
    wanted, whiten = observed + root @ rng.standard_normal(len(observed)), linalg.inv(root)

    def misfits(values: np.ndarray, correction: np.ndarray) -> np.ndarray:
        seen, untaken = model.approximate(values)
        gaps = whiten @ _centred(seen + correction - wanted, years)
        return np.r_[gaps, untaken / _UNTAKEN_SD, values - centre]

    # Start from a large stock, because the objective is flat once the stock has collapsed.
    values, correction = centre.copy(), np.zeros(len(observed))
    values[_SCALE] = max(model.large_scale, centre[_SCALE])
    tried = []
    for attempt in range(_MOST_CORRECTIONS):
        found = optimize.least_squares(misfits, values, args=[correction], ftol=1e-3)
        simulator, history = model.simulate(values := found.x)
        unfished = simulator.areas["unfished_biomass"].to_numpy()
        seen = model.predict(np.array([year.biomass for year in history]), unfished)
        gap = seen - model.approximate(values)[0]
        cost = float(np.sum(misfits(values, gap) ** 2) / 2)
        tried.append((cost, simulator, history, model.summarise(values, history, seen)))
        if attempt and cost < found.cost + _AGREEMENT:
            break
        # Near collapse, the difference between the two models is sensitive to the fit, so later
        # corrections are damped.
        correction += (gap - correction) / (1 + attempt / 2)
    return min(tried, key=lambda each: each[0])[1:]


def _centred(logs: np.ndarray, years: int) -> np.ndarray:
    """The index, and then the areas' depletion, each about its own mean."""
    return np.r_[logs[:years] - logs[:years].mean(), logs[years:] - logs[years:].mean()]


def _log_sd(areas: pd.DataFrame, name: str) -> np.ndarray:
    own = np.log(areas[f"{name}_upper"] / areas[f"{name}_lower"]).to_numpy() / (2 * Z95)
    return np.hypot(own, _AREA_ERROR)


class _OperatingModel:
    def __init__(self, fishery: RealFishery, scenario: Scenario, settings: Conditioning) -> None:
        self._fishery, self._scenario, self._settings = fishery, scenario, settings
        self._catches = np.ascontiguousarray(KG_IN_A_TONNE * fishery.catches.to_numpy())
        self._indexed = fishery.index["fishing_year"].to_numpy() - scenario.first_year
        yearly = fishery.catches.sum(axis=1)
        self._median = settings.unfished_tonnes or USUAL_STOCK * yearly.mean()
        self.large_scale = min(np.log(yearly.sum() / self._median) / settings.unfished_sd, 3)
        areas = fishery.areas
        self._rates, self._size = areas["recovery_rate"].to_numpy(), areas["size"].to_numpy()
        usual = np.average(self._rates, weights=areas["unfished_biomass_share"])
        self._rates = self._rates * (settings.productivity or usual) / usual
        self._size_sd = _log_sd(areas, "unfished_biomass_share")
        self._density = areas["unfished_biomass_share"].to_numpy() / self._size

    def approximate(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Run a fast model with no divers; return its predictions and untaken share of catch."""
        scenario, coast = self._operating_model(values)
        room = coast.size * coast.density / coast.productivity
        biology = build_biology(scenario, coast.productivity, room, _STEPS)
        recruitment = shared_multipliers(scenario.mechanisms, coast.recruitment_shocks)
        state = coast.start_depletion * unfished_state(biology)
        biomass, taken = replay(state, self._catches, recruitment, biology, _STEPS)
        return self.predict(biomass, biology.unfished), 1 - taken / self._catches.sum()

    def simulate(self, values: np.ndarray) -> tuple[Simulator, list[Year]]:
        """Run the full simulator on the real catches by area.

        Any catch that the divers fail to take is removed at the end of the year.
        """
        simulator, years = Simulator(*self._operating_model(values)), []
        for catches in self._catches:
            simulator.advance(catches.sum(), Controls(area_limits=catches))
            year = simulator.last_year()
            rest = simulator.remove(np.maximum(catches - year.catch, 0))
            years.append(replace(year, catch=year.catch + rest))
        return simulator, years

    def predict(self, biomass: np.ndarray, unfished: np.ndarray) -> np.ndarray:
        """Predict the log index, followed by each area's log depletion.

        The predictions include the bias that creep and re-aggregation cause in the standardisation.
        """
        mechanisms, years = self._scenario.mechanisms, self._indexed
        creep = np.log1p(mechanisms.catchability_creep) - np.log1p(self._fishery.creep)
        whole, areas = biomass.sum(axis=1)[years] / unfished.sum(), biomass[years[-1]] / unfished
        logs = (1 - mechanisms.reaggregation) * np.log(np.hypot(np.r_[whole, areas], _EMPTY))
        return logs + creep * np.r_[years, np.full(len(unfished), years[-1])]

    def summarise(self, values: np.ndarray, history: list[Year], seen: np.ndarray) -> Record:
        observed = np.log(self._fishery.index["index"].to_numpy())
        index, areas = np.split(seen, [len(observed)])
        index = index - index.mean() + observed.mean()
        coast, taken = self._operating_model(values)[1], sum(year.catch.sum() for year in history)
        return {
            "productivity": float(
                np.average(coast.productivity, weights=coast.size * coast.density)
            ),
            "first_depletion": coast.start_depletion,
            "index_error": float(np.sqrt(np.mean((index - observed) ** 2))),
            "catch_not_taken": max(float(1 - taken / self._catches.sum()), 0),
            "index": np.exp(index).tolist(),
            "catch_per_record": [
                float(history[at].logbook["catch"].mean()) for at in self._indexed
            ],
            "area_depletion": np.exp(areas).tolist(),
        }

    def _operating_model(self, values: np.ndarray) -> tuple[Scenario, KnownCoast]:
        settings, scenario, (mean, sd) = self._settings, self._scenario, self._fishery.start
        values = values.clip(-12, 12)
        tonnes = float(self._median * np.exp(settings.unfished_sd * values[_SCALE]))
        stock = scenario.stock.model_copy(update={"unfished_tonnes": tonnes})
        shocks, sizes = np.split(values[_SHOCKS:], [len(self._catches)])
        size = self._size * np.exp(self._size_sd * sizes)
        coast = KnownCoast(
            np.minimum(self._rates * np.exp(settings.productivity_sd * values[_PRODUCTIVITY]), 5),
            size / size.mean(),
            self._density,
            float(np.exp(min(mean + sd * values[_START], 0))),
            shocks,
        )
        return scenario.model_copy(update={"stock": stock}), coast
