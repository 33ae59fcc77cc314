"""The health check: each test's value, its limit, and what to try if it is over."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.diagnostics.convergence import convergence_notices
from cpue.diagnostics.refits import OK, mohns_rho
from cpue.errors import Notice, listing
from cpue.expressions import quote
from cpue.fitted import YEAR, Fit, FitWithRemovals
from cpue.indices import Index
from cpue.indices.robust import UNMODELLED_VARIATION
from cpue.inference import Z95, largest_change
from cpue.options import spell, spell_command

PASS, WARNING = "pass", "warning"
Tables = Mapping[str, pd.DataFrame]

_FEW_RECORDS = 20
_PRECISE = 0.1  # a CV
_HARMLESS = 0.05  # a change in the index
_ENOUGH_FOR_SPREAD = 50
# Checks made during the fit: the codes of their warnings, and the finding if there is no warning.
_FIT_CHECKS = {
    "Terms are estimable": (("aliased", "one-level"), "No term is aliased."),
    "Years are linked": (("unlinked-years",), "Shared levels of each factor link all the years."),
    "Effects are finite": (("separated",), "No level has only zeros."),
    "Variances are inside their range": (
        ("zero-variance", "at-limit", "no-noise"),
        "No variance or other hyperparameter is at a limit.",
    ),
    "Terms are flexible enough": (
        ("small-k", "code-as-number"),
        "No smooth has too small a k, and no code is fitted as a number.",
    ),
    "No one record moves a year": (("outlier",), "No extreme record moves the index."),
    "No term competes with the year": (("competing-term",), "Every term varies within years."),
    "No unused column matters": (("unused-column",), "No unused column would move the index."),
    "The records have no steps": (
        ("column-step", "fisher-step"),
        "No step was found in a column, or in a fisher's catch rates, that would move the index.",
    ),
}


@dataclass(frozen=True)
class _Check:
    name: str
    value: float
    limit: float
    finding: str
    remedy: str
    cause: str = ""
    effect: float | None = None  # on the index, where it can be measured


def health_check(
    fit: Fit, index: Index, tables: Tables, notices: Sequence[Notice] = ()
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return a row for each check, and the warnings that the fit has not already given.

    The limits are rules of thumb. A check that is over its limit stays in the table, but gives no
    warning if its measured effect is within the index's usual error.
    """
    rows, warnings = [], []
    harmless = max(_HARMLESS, index.table["se_log"].median())
    for name, (codes, all_clear) in _FIT_CHECKS.items():
        found = [notice for notice in (*fit.notices, *notices) if notice.code in codes]
        for each in found:
            status = WARNING if each.warning else PASS
            rows.append((name, status, np.nan, np.nan, each.message, each.remedy))
        rows += [] if found else [(name, PASS, np.nan, np.nan, all_clear, "")]
    for each in convergence_notices(fit):
        status = WARNING if each.warning else PASS
        rows.append(("The chains converge", status, np.nan, np.nan, each.message, each.remedy))
    of_index = _index_checks, _ground_checks, _total_checks, _removal_checks
    for test in (*of_index, _residual_checks, _fleet_checks, _trend_checks, _refit_checks):
        for check in test(fit, index, tables):
            if np.isnan(check.value):
                continue
            status, remedy = (WARNING, check.remedy) if check.value > check.limit else (PASS, "")
            rows.append((check.name, status, check.value, check.limit, check.finding, remedy))
            if status == WARNING and (check.effect is None or check.effect > harmless):
                warnings.append(
                    Notice("health", check.finding, remedy, effect=check.effect, cause=check.cause)
                )
    columns = ["check", "status", "value", "limit", "finding", "remedy"]
    return pd.DataFrame(rows, columns=columns), warnings


def _index_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    table = index.table.set_axis(fit.periods.labels)
    counts, cv, kind = table["n_records"], table["cv"], fit.periods.kind
    # A small survey is not at fault if its years are alike, or if they are precise.
    is_thin = (counts < min(_FEW_RECORDS, counts.quantile(0.75) / 2)) & ~(cv <= _PRECISE)
    thin = table.index[is_thin]
    cause = f"years:{listing(thin)}"
    yield _Check(
        "Years have enough records",
        len(thin),
        0,
        f"There are fewer than {_FEW_RECORDS} records in {listing(thin)}, far fewer than in other "
        f"{kind}s."
        if len(thin)
        else f"No {kind} is imprecise through having far fewer records than the others.",
        f"Drop those years with a grooming rule, or down-weight them with {spell('inflate')} of "
        f"{spell_command('export')}.",
        cause,
    )
    yield _Check(
        "The index is precise",
        cv.max(),
        0.5,
        f"The largest CV is {cv.max():.2g}, in {cv.idxmax()}.",
        "Look for years with few records or little overlap, and remove terms that follow the year.",
        cause if is_thin[cv > 0.5].all() else "",
    )


def _ground_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    # An index that is only a year effect does not depend on unfished areas.
    if "unfished" not in tables or (index.cells is None and not fit.has_field):
        return
    share = tables["unfished"].set_axis(fit.periods.labels)["unfished_share"]
    yield _Check(
        "Fished areas carry the index",
        share.max(),
        0.5,
        f"Areas not fished in {share.idxmax()} make up {share.max():.0%} of that year's sum "
        "over areas.",
        "There the model, not the records, sets the trend. Give a map of just the fished "
        "ground, or weight the areas by habitat."
        + (
            f" Or try {spell('model', 'depletion')}, which uses the catches taken."
            if not isinstance(fit, FitWithRemovals)
            else ""
        ),
        "unfished ground",
    )
    yield _Check(
        "The fished ground is steady",
        np.nan if isinstance(fit, FitWithRemovals) else share.max() - share.min(),
        0.2,
        f"The share of the index in areas not fished runs from {share.min():.0%} in "
        f"{share.idxmin()} to {share.max():.0%} in {share.idxmax()}.",
        "Closed or newly opened ground is taken to follow the fished areas' trend, which can be "
        f"far wrong. Try {spell('model', 'depletion')}, or standardise the ground that is fished "
        "throughout.",
        "unfished ground",
    )


def _total_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    if "left_out" not in tables:
        return
    ratio, se = tables["left_out"][["predicted_over_observed", "se_log"]].iloc[0]
    lower, upper = ratio * np.exp([-Z95 * se, Z95 * se])
    if fit.spec.is_delta:
        other = "tweedie" if fit.spec.family == "delta-gamma" else "delta-gamma"
    elif (fit.catch == 0).any():
        other = "delta-gamma"
    else:
        other = "lognormal" if fit.spec.family == "gamma" else "gamma"
    yield _Check(
        "Held-out catch is predicted",
        abs(np.log(ratio)),
        max(np.log(1.1), Z95 * se),
        f"When each record is left out in turn, the model predicts {ratio:.2f} times the catch "
        f"that was taken (95% limits {lower:.2f} to {upper:.2f}).",
        f"The absolute total may well be too {('high' if ratio > 1 else 'low')}. Try another "
        f"family, such as {spell('family', other)}, or add habitat such as depth to the formula "
        "and the grid. For a survey, compare the totals with the design-based estimate.",
    )


def _removal_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    if "removals_effect" in tables:
        share = tables["removals_effect"]["explained_share"].iloc[0]
        yield _Check(
            "Catches explain the change",
            1 - share,
            0.9,
            f"The catches explain {share:.0%} of the change in catch rates within areas.",
            "So area_depletion.csv, and the trend on unfished ground, rest on the priors and not "
            "on the records. Do not report them as stock status. Add any missing catch with "
            f"{spell('catch_history')}, or use {spell('model', 'space-time')}.",
        )
        areas = tables["area_depletion"]
        marked = areas["rests_on_priors"]
        yield _Check(
            "The records determine the areas' depletion",
            # When the catches explain too little, the check above has already said so.
            areas["unfished_biomass_share"][marked].sum() / areas["unfished_biomass_share"].sum()
            if share >= 0.1
            else np.nan,
            0.1,
            f"In area_depletion.csv, the depletion of {marked.sum()} of {len(marked)} areas rests "
            "on the priors and not on the records.",
            "Do not report those rows as stock status: see the rests_on_priors column. Give early "
            f"catches with {spell('catch_history')}, and {spell('starts_unfished', True)} if that "
            "is true.",
        )
    if "well_fished" in tables:
        table = tables["well_fished"]
        gap = table["difference"].abs().mean()
        yield _Check(
            "It agrees with space-time on well-fished ground",
            gap,
            0.1,
            f"On the {table['areas'].iloc[0]} areas fished in most years, the index differs from "
            f"space-time's by {gap:.1%} on average.",
            "The dynamics may not suit this stock, or catch may be missing. Compare the two in "
            "diagnostics/well_fished.csv, and carry both into an assessment.",
        )


def _residual_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    is_too_narrow = any(notice.cause == UNMODELLED_VARIATION for notice in index.notices)
    for part, values in tables["residuals"].dropna(subset="residual").groupby("part", sort=False):
        where = f" ({part})" if len(fit.parts) > 1 else ""
        residual, count = values["residual"], len(values)
        cause, effect = f"residuals:{part}", _effect_of_family(fit, values)
        yield _Check(
            f"Residuals are symmetric{where}",
            abs(residual.skew()),
            0.5 + 2 * np.sqrt(6 / count),
            f"The residuals{where} have a skewness of {residual.skew():.2f}.",
            "Compare families: gamma suits a long lower tail, and lognormal a long upper one. For "
            "counts, compare nbinom1, nbinom2 and their zero-inflated forms, and check that the "
            "records include the zero catches.",
            cause,
            effect,
        )
        outliers = int((residual.abs() > 4).sum())
        yield _Check(
            f"Outliers are rare{where}",
            outliers / count,
            max(0.005, 1.5 / count),
            f"{outliers:,} of {count:,} residuals{where} lie beyond ±4.",
            "Find their file and line in diagnostics/residuals.csv and groom out any errors."
            + (
                f" Try {spell('family', 'negative-binomial')}."
                if fit.spec.family == "poisson"
                else ""
            ),
            cause,
            effect,
        )
        spread = tables["residual_spread"]
        spread = spread[(spread["part"] == part) & (spread["n_records"] >= _ENOUGH_FOR_SPREAD)]
        for by, name in ((YEAR, "years"), ("fitted", "fitted values")):
            sd = spread["sd"][(spread["by"] == by) & (spread["sd"] > 0)]
            yield _Check(
                f"Residual spread is even across {name}{where}",
                sd.max() / sd.min() - 1 if len(sd) > 1 else np.nan,
                1,
                f"Across {name}, the residuals' SD{where} is {sd.min():.2f} to {sd.max():.2f}.",
                "Split the series where the reporting changed, or try another family.",
                # Uneven years also have the wrong limits, which robust errors would correct.
                UNMODELLED_VARIATION if by == YEAR and is_too_narrow else cause,
                effect if by == "fitted" else None,
            )


def _effect_of_family(fit: Fit, residuals: pd.DataFrame) -> float | None:
    """Roughly how far the lognormal and gamma indices differ, where either family could be used.

    One follows each year's geometric mean of observed over fitted, and the other its plain mean.
    """
    if not (fit.spec.family.endswith(("lognormal", "gamma")) and (residuals["observed"] > 0).all()):
        return None
    if np.isinf(residuals["fitted"]).any():
        return None
    ratio, years = residuals["observed"] / residuals["fitted"], residuals[YEAR]
    return largest_change(np.log(ratio.groupby(years).mean()) - np.log(ratio).groupby(years).mean())


def _fleet_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    if "fleet_overlap" not in tables:
        return
    overlap, unit = tables["fleet_overlap"].set_index(YEAR), tables["fleet"]["group"].iloc[0]
    if unit not in fit.formula.columns:  # then the check of unused columns measures the harm
        return
    alone, largest = 1 - overlap["linked_share"], overlap["largest_share"]
    yield _Check(
        "The fleet overlaps between years",
        alone.max(),
        0.5,
        f"Up to {alone.max():.0%} of a year's records ({alone.idxmax()}) have a {unit} seen in no "
        "other year.",
        f"Check whether the codes changed, or keep a core fleet with {spell('rules')}.",
        f"unlinked:{unit}",
    )
    yield _Check(
        "No one fisher dominates",
        largest.max(),
        0.6,
        f"One {unit} has up to {largest.max():.0%} of a year's records ({largest.idxmax()}).",
        "Refit without it, or relax the core-fleet rule, to see whether the index holds.",
        effect=_effect_of_fisher(fit, tables["residuals"], unit, largest.index[largest > 0.6]),
    )


def _effect_of_fisher(
    fit: Fit, residuals: pd.DataFrame, unit: str, years: pd.Index
) -> float | None:
    """How far any of `years` would move, beyond chance, if it rested on the other fishers alone.

    A year with only one fisher cannot be checked, and then the result is None.
    """
    rows = residuals[residuals["part"] == fit.parts[-1].name]
    fishers = fit.parts[-1].frame[unit].to_numpy()
    largest = 0.0
    for _, year in rows.assign(fisher=fishers)[rows[YEAR].isin(years)].groupby(YEAR):
        ratio = year["observed"] / year["fitted"]
        others = ratio[year["fisher"] != year["fisher"].value_counts().idxmax()] / ratio.mean()
        if others.empty or np.isinf(year["fitted"]).any():
            return None
        chance = Z95 * ratio.std() / ratio.mean() * np.sqrt(1 / len(others) - 1 / len(ratio))
        largest = max(largest, abs(others.mean() - 1) - chance)
    return float(largest)


def _trend_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    if "implied_residuals" not in tables:
        return
    time = YEAR if fit.periods.kind == "year" else "period"
    is_robust = index.table["se_log"].equals(index.table.get("se_log_robust"))
    for group, cells in tables["implied_residuals"].dropna().groupby("group", sort=False):
        # The moment estimate of the SD between cells, beyond what their sampling errors explain.
        cells = cells[(cells["n_records"] >= 5) & (cells["se"] > 1e-6)]
        weight = cells["se"] ** -2
        offset = (weight * cells["residual"]).groupby(cells["level"]).transform("sum")
        offset /= weight.groupby(cells["level"]).transform("sum")
        freedom = len(cells) - cells["level"].nunique()
        if freedom < 10:
            continue
        excess = (weight * (cells["residual"] - offset) ** 2).sum() - freedom
        sd = np.sqrt(max(excess - 2 * np.sqrt(2 * freedom), 0) / weight.sum())
        is_fisher = group in ("vessel", "diver", "client")
        yield _Check(
            f"Trends agree across {group}",
            sd,
            0.15,
            f"Levels of {fit.logbook.header(group)} stray from the common trend by {sd:.0%} "
            "more than chance explains.",
            f"The dynamics miss something that differs by {group}: see the implied residuals."
            if isinstance(fit, FitWithRemovals)
            else f"Add (1|{quote(group)}:{time}) to the formula."
            + (
                f" Or try {spell('model', 'space-time')}."
                if group == "area" and not fit.has_field
                else ""
            ),
            # Differences between fishers widen the errors, but those between places can also bias.
            UNMODELLED_VARIATION if is_fisher else "",
            0.0 if is_fisher and is_robust else None,  # robust errors already allow for them
        )


def _refit_checks(fit: Fit, index: Index, tables: Tables) -> Iterator[_Check]:
    refits = {name: tables[name] for name in ("steps", "retrospective", "knots") if name in tables}
    if "retrospective" in refits:
        rho = mohns_rho(refits["retrospective"])
        yield _Check(
            "The last year is stable",
            abs(rho),
            0.1,
            f"Mohn's rho, the mean revision of the last year's index, is {rho:+.1%}.",
            "Look at what changed in the fleet or grounds lately, and inflate the last years' SEs.",
        )
    if "knots" in refits and not (fit.geography and fit.geography.is_exact):
        change = refits["knots"]["difference"].abs().max()
        yield _Check(
            "The knots are enough",
            change,
            0.2,
            f"Halving or doubling the knots moves the index by up to {change:.0%}.",
            f"Raise {spell('knots')} until the index settles.",
        )
    if refits:
        failed = {name: int((table["status"] != OK).sum()) for name, table in refits.items()}
        where = listing(f"diagnostics/{name}.csv" for name in failed if failed[name])
        yield _Check(
            "Refits succeed",
            sum(failed.values()),
            0,
            f"{sum(failed.values())} refits failed; see {where}." if where else "No refit failed.",
            "The status column says why. The index may lean on a few years or levels: simplify "
            "the model.",
        )
