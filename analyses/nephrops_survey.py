"""Does the survey correction predict held-out years of a real survey?

python -m analyses.nephrops_survey [--data FOLDER]    # rewrites the tables of reports/nephrops

The logbook is yearly Scottish landings and effort on two Nephrops grounds, and the survey is their
underwater television survey. Each ground is corrected by its own survey alone.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cpue
from cpue.inference import Z95
from cpue.report import style
from cpue.survey import Survey, correct_indices, read_survey

OUT = Path(__file__).resolve().parents[1] / "reports" / "nephrops"
GROUNDS = {"FL": "Fladen", "MF": "Moray Firth"}
PREDICTORS = ["corrected", "uncorrected", "constant"]


def splits(years: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each test's name, and which survey years are kept. The others are predicted."""
    order = np.arange(len(years))
    for start in range(6):
        yield "five years in six", order % 6 != start
    for start in range(6):
        yield "one year in six", order % 6 == start
    for is_kept in (order < len(years) / 2, order >= len(years) / 2):
        yield "one half", is_kept


def held_out(result: cpue.Standardisation, survey: Survey, ground: str) -> Iterator[pd.DataFrame]:
    """The log errors of three predictions, each scaled to the survey years that were kept."""
    rows = survey.rows
    index = [each for each in result.indices if each.region == ground]
    for test, is_kept in splits(rows["fishing_year"].to_numpy()):
        found = correct_indices(result.fit, index, Survey(survey.name, rows[is_kept])).indices[0]
        years, observed = rows["fishing_year"].to_numpy(), np.log(rows["density"].to_numpy())
        table = found.table.set_index("fishing_year").loc[years]
        logs = np.log(table[["index", "uncorrected"]].to_numpy()).T
        contrast = (np.eye(len(years)) - is_kept / is_kept.sum())[~is_kept]
        errors = [contrast @ (each - observed) for each in (*logs, 0)]
        covariance = found.covariance.loc[years, years].to_numpy() + np.diag(rows["se_log"] ** 2)
        se = np.sqrt(np.diag(contrast @ covariance @ contrast.T))
        labels = {"ground": GROUNDS[ground], "kept": test, "fishing_year": years[~is_kept]}
        yield pd.DataFrame(labels | dict(zip(PREDICTORS, errors, strict=True)) | {"se_log": se})


def draw(tables: dict[str, tuple[pd.DataFrame, pd.DataFrame]]) -> None:
    with style.styled_figure(height=3.4) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (ground, (index, rows)) in zip(panels, tables.items(), strict=True):
            years, level = (
                index["fishing_year"],
                rows["density"] / np.exp(np.log(rows["density"]).mean()),
            )
            axes.fill_between(
                years, index["lower"], index["upper"], color=style.SKY, alpha=0.3, lw=0
            )
            axes.plot(years, index["index"], color=style.BLUE, label="Corrected")
            axes.plot(years, index["uncorrected"], "--", color=style.ORANGE, label="Uncorrected")
            reach = np.exp(Z95 * rows["se_log"])
            axes.vlines(
                rows["fishing_year"], level / reach, level * reach, color="k", linewidth=0.7
            )
            axes.plot(rows["fishing_year"], level, "ko", markersize=3, label="Survey")
            axes.set(title=GROUNDS[ground], ylim=(0, 3), xlabel="Year")
        panels[0].set_ylabel("Relative abundance")
        style.legend_above(figure, panels[0])
        (OUT / "indices.png").write_bytes(style.render_png(figure))


def main(data: Path) -> None:
    logbook = pd.read_csv(data / "nephrops_catch_effort.csv").eval("region = area")
    result = cpue.standardise(
        logbook,
        model="space-time",
        formula="catch ~ offset(log(effort))",
        columns={"effort": "effort_kw_days"},
    )
    whole = read_survey(data / "nephrops_survey.csv", result.fit.logbook.calendar)
    errors, estimates, drawn = [], [], {}
    for ground, name in GROUNDS.items():
        is_used = (whole.rows["area"] == ground) & whole.rows["fishing_year"].isin(result.fit.years)
        survey = Survey(whole.name, whole.rows[is_used])
        index = [each for each in result.indices if each.region == ground]
        found = correct_indices(result.fit, index, survey)
        warnings = " ".join(notice.code for notice in found.notices if notice.warning)
        estimates.append(found.tables["catchability"].assign(ground=name, warnings=warnings))
        drawn[ground] = found.indices[0].table, survey.rows
        errors += held_out(result, survey, ground)
    table = pd.concat(errors)
    groups = [table["ground"], table["kept"]]
    scores = np.sqrt((table[PREDICTORS] ** 2).groupby(groups, sort=False).mean())
    scores["coverage"] = (table["corrected"].abs() < Z95 * table["se_log"]).groupby(groups).mean()
    OUT.mkdir(exist_ok=True)
    scores.round(3).to_csv(OUT / "held_out.csv")
    pd.concat(estimates).round(4).to_csv(OUT / "catchability.csv", index=False)
    draw(drawn)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/public"))
    main(parser.parse_args().data)
