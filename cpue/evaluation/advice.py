"""Apply a procedure to the real stock's index."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import pandas as pd

from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import read_index_rows
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import AssessmentSettings, IndexSettings
from cpue.errors import InputError, Notice, listing
from cpue.evaluation.plausibility import decision_warnings, quota_warnings
from cpue.evaluation.procedure import RAW, TRUTH, Procedure
from cpue.evaluation.review import decide, last_data_year
from cpue.evaluation.rules import Evidence, Function, Functions, HockeyStick
from cpue.evaluation.settings import EvaluationSettings
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices.export.series import INDEX_FILE
from cpue.options import spell
from cpue.storage import read_table

_THIN = 0.5  # of the usual records: the year may not be complete


@dataclass(frozen=True, eq=False)
class Advice:
    quotas: pd.DataFrame  # fishing_year, region, current, quota
    working: pd.DataFrame  # region, step, value
    notices: tuple[Notice, ...]


def advise(
    procedure: Procedure,
    settings: EvaluationSettings,
    sources: Sources,
    current: float | Mapping[str, float],
    year: int | None,
    functions: Functions,
) -> Advice:
    """Compute the next quota from the index, and any catches, in `sources`."""
    spatial = procedure.spatial
    if spatial.regions and not spatial.shares:
        raise InputError(
            "The procedure takes its regions' shares from simulated catches. Give the real ones "
            "as spatial.shares."
        )
    shares = dict(zip(spatial.names, spatial.shares or (), strict=True))
    shares = {name: share / sum(shares.values()) for name, share in shares.items()}
    zones = shares if spatial.rule_by_region else {WHOLE_STOCK: 1.0}
    now = _current_quotas(current, list(zones))
    indices, notices = _read_indices(procedure, sources, list(zones))
    latest = int(max(index.index[-1] for index in indices.values()))
    year = latest + 1 + procedure.lag if year is None else year
    last = last_data_year(procedure, year)
    if last > latest:
        raise InputError(
            f"With a lag of {procedure.lag}, the quota for {year} needs the index for {last}, but "
            f"that ends in {latest}. Update it, or ask for "
            f"{spell('year', latest + 1 + procedure.lag)}."
        )
    catches = _read_catches(procedure, sources, list(zones), last)
    rows, steps, start = [], [], settings.starting_quota
    landed = sum(each.loc[:last].tail(5).max() for each in catches.values())
    slips = quota_warnings(procedure, settings, sum(now.values()), landed)
    notices += slips
    for name, share in zones.items():
        own_start = None if start is None else share * start
        evidence = Evidence(year, indices[name], catches[name], now[name], own_start, name, share)
        decision = decide(procedure, evidence, functions)
        rows.append((name, now[name], decision.quota))
        steps += [(name, *step) for step in decision.working.steps]
        notices += decision.working.notices
        if not slips:  # a doubtful setting would explain a doubtful quota
            notices += decision_warnings(procedure, now[name], decision)
    if spatial.rule_by_region:
        rows.append((WHOLE_STOCK, sum(now.values()), sum(row[2] for row in rows)))
    else:
        _, before, after = rows[0]
        rows = [*((name, share * before, share * after) for name, share in shares.items()), *rows]
    quotas = pd.DataFrame(rows, columns=["region", "current", "quota"])
    quotas.insert(0, YEAR, year)
    notices += [*_thin_year(sources, last), *_terms(procedure, settings, indices, year)]
    working = pd.DataFrame(steps, columns=["region", "step", "value"])
    return Advice(quotas, working, tuple(dict.fromkeys([*sources.all_notices(), *notices])))


def _current_quotas(current: float | Mapping[str, float], zones: list[str]) -> dict[str, float]:
    given = dict(current) if isinstance(current, Mapping) else {WHOLE_STOCK: current}
    if set(given) != set(zones):
        if zones == [WHOLE_STOCK]:
            raise InputError(
                f"The rule sets one quota. Give {spell('current')} as one number, in tonnes."
            )
        raise InputError(
            f"The rule sets a quota for each of the regions {listing(zones)}. Give "
            f"{spell('current')} for each, as REGION=TONNES."
        )
    for value in given.values():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e9:
            raise InputError(
                f"{value!r} is not a quota. Give {spell('current')} in tonnes, 0 or more."
            )
    return {name: float(value) for name, value in given.items()}


def _read_indices(
    procedure: Procedure, sources: Sources, zones: list[str]
) -> tuple[dict[str, pd.Series], list[Notice]]:
    if procedure.index == TRUTH and procedure.needs_index:
        raise InputError(
            f"The true biomass of a real stock is not known. Choose another {spell('procedure')}."
        )
    source, candidate, notices = sources.index, procedure.candidate, []
    assert source is not None
    kind, column = procedure.index_type or (candidate and candidate.named.default_index), None
    if isinstance(source, Path) and source.is_dir():
        fitted = dict(sources.result(source).record["settings"].get("model", {}))
        fitted["model"] = read_table(source / INDEX_FILE)["model"].iloc[0]
        tested = procedure.model | {"model": procedure.index}
        changes = [
            f"{key} {fitted.get(key)}, and not {value}"
            for key, value in tested.items()
            if fitted.get(key) != value
        ]
        if procedure.index == RAW:
            source, column = source / INDEX_FILE, "raw_arithmetic"
        elif changes and procedure.needs_index:
            message = f"The index in {source.name} has {listing(changes)} as in the evaluation."
            remedy = (
                "The risks estimated in the evaluation may not apply. Standardise with the model "
                "that was evaluated."
            )
            notices.append(Notice("other-index", message, remedy))
            kind = kind if fitted["model"] == procedure.index else None
    # The rules do not use standard errors, so the index table need not have any.
    options = IndexSettings.model_validate({"index_type": kind, "column": column, "cv": 1})
    rows = read_index_rows(options, source, zones, sources)
    if absent := [name for name in zones if name not in set(rows["region"])]:
        raise InputError(f"The index has no region {listing(absent)}. Standardise by region.")
    by_region = rows.set_index(YEAR).groupby("region")["observed"]
    return {name: by_region.get_group(name) for name in zones}, notices


def _read_catches(
    procedure: Procedure, sources: Sources, zones: list[str], last: int
) -> dict[str, pd.Series]:
    if sources.catch is None:
        if isinstance(procedure.rule, HockeyStick):
            raise InputError(
                f"The hockey stick assesses the stock. Give its landings with {spell('catch')}."
            )
        if isinstance(procedure.rule, Function):
            message = f"The function {procedure.rule.name} was given no landings."
            sources.notices.append(
                Notice("no-catch", message, f"If it uses them, give {spell('catch')}.")
            )
        return {name: pd.Series([], pd.Index([], int), float) for name in zones}
    catches = read_catches(AssessmentSettings(), sources)
    if catches.years[-1] < last:
        raise InputError(f"{catches.name} ends in {catches.years[-1]}. Extend it to {last}.")
    tonnes = catches.by_region(zones)
    return {name: pd.Series(row, catches.years) for name, row in zip(zones, tonnes, strict=True)}


def _thin_year(sources: Sources, last: int) -> Iterator[Notice]:
    if isinstance(sources.index, Path) and sources.index.is_dir():
        counts = read_table(sources.index / INDEX_FILE).groupby(YEAR)["n_records"].max()
        usual = counts.loc[last - 3 : last - 1].median()
        if counts.get(last, usual) < _THIN * usual:
            message = (
                f"{last} has {counts[last]:,} records, against {usual:,.0f} in a typical recent "
                "year."
            )
            remedy = (
                f"If the year is not complete, ask for the quota of an earlier {spell('year')}."
            )
            yield Notice("thin-year", message, remedy)


def _terms(
    procedure: Procedure, settings: EvaluationSettings, indices: dict[str, pd.Series], year: int
) -> Iterator[Notice]:
    """Report the procedure's other conditions, and any doubt that its evaluation applies here."""
    spatial, first = procedure.spatial, min(index.index[0] for index in indices.values())
    tested = settings.scenario.first_year + settings.scenario.mechanisms.logbook_after
    if settings.conditioning is None:
        message = (
            "The procedure was not tested on a model of this fishery, so its tonnages and "
            "reference years may not suit it."
        )
        yield Notice("not-conditioned", message, "Evaluate it with [conditioning].")
    is_dated = "first_year" in settings.scenario.model_fields_set  # by the real fishery
    if settings.conditioning and is_dated and first != tested and not procedure.reference_years:
        message = (
            f"The index starts in {first}, but the index that was evaluated started in {tested}."
        )
        yield Notice(
            "other-reference", message, "Set reference_years to the years that the evaluation used."
        )
    if procedure.interval > 1:
        message = f"The quota stands until {year + procedure.interval - 1}, and is then reviewed."
        yield Notice("interval", message, warning=False)
    if spatial.spreading:
        message = f"No area may yield over {spatial.spreading:g} times an even share of its quota."
        yield Notice("spreading", message, warning=False)
    if spatial.rotation:
        message = f"The procedure also closes one of {spatial.rotation.groups} groups of areas."
        yield Notice("rotation", message, warning=False)
