"""Write the page of reports/stress from its tables: python analyses/stress_report.py"""
# The page's lines are shorter once their figures are filled in.
# ruff: noqa: E501

import pandas as pd
from report_tables import markdown
from study_pages import commands, failures, read, write_page

STUDY = "stress"
TOLERANCE, GROSS, LEAST_COVERAGE = 0.05, 0.1, 0.85
VARIANTS = {
    "depletion-unfished": "`depletion-unfished` is told that the stock starts unfished, which is "
    "false when the logbook starts late.",
    "depletion-landings": "`depletion-landings` is told so too, and is given the true yearly "
    "landings from the first year of fishing. It is fitted where the logbook lacks some catch.",
}


def series_names(summary: pd.DataFrame) -> pd.Series:
    has_several = summary.groupby("model")["index_type"].transform("nunique") > 1
    return "`" + summary["model"] + "`" + (", " + summary["index_type"]).where(has_several, "")


def grid(summary: pd.DataFrame, score: str) -> str:
    """Cases × indices, with the poor scores in bold."""
    values = summary[score]
    if score == "coverage":
        text, is_poor = values.map("{:.0%}".format), values < LEAST_COVERAGE
    else:
        text, is_poor = values.map("{:.2f}".format), (values - 1).abs() > TOLERANCE
    cells = summary.assign(cell=text.mask(is_poor, "**" + text + "**").where(values.notna()))
    table = cells.pivot(index="case", columns="series", values="cell")
    table = table.reindex(index=summary["case"].unique(), columns=summary["series"].unique())
    table.insert(0, "Runs", summary.groupby("case")["runs"].max())
    return markdown(table.rename_axis("Case").reset_index())


def where_each_fails(summary: pd.DataFrame) -> str:
    errors = summary[["mean_bias", "end_bias"]] - 1
    directions = {"Too low": errors.min(axis=1) < -GROSS, "Too high": errors.max(axis=1) > GROSS}
    table = pd.DataFrame({"Index": summary["series"].unique()})
    for heading, fails in directions.items():
        table[heading] = table["Index"].map(summary[fails].groupby("series")["case"].agg("; ".join))
    return markdown(table)


def main() -> None:
    summary, runs = read(STUDY, "summary"), read(STUDY, "runs")
    summary["series"] = series_names(summary)
    variants = " ".join(text for name, text in VARIANTS.items() if name in set(summary["model"]))
    page = f"""
# CPUE indices under stress

Synthetic fisheries from [the spatial-bias study's](../spatial-bias/README.md) ranges are run again
with each [further mechanism](../../docs/simulator.md#further-mechanisms): {len(runs)} runs of
{runs["case"].nunique()} cases, whose settings are in [the study's file](../../analyses/stress.toml).
A case with fewer runs has the first of the same coasts. {failures(summary)}

{commands(STUDY)}

`uneven rebuilding` is the fishery of [the rebuilding study](../rebuilding/README.md), which was
calibrated to make `glmm` end too high. `all together` is not the worst case: its mechanisms pull in
both directions, and its logbook misses the first years of the decline. Where larvae limit
recruitment, the sustainable yield and so the quota are lower, and the stock is less depleted.

Bias is index ÷ the whole stock's true biomass, both relative to the logbook's first year. Every
figure is a mean over runs; `summary.csv` has the SDs, and `bias.csv` each run. {variants}

![Bias by year](figures/bias-by-year.png)

## Where each index fails

These are the cases in which the mean or the end bias is more than {GROSS} from 1.
[Choosing an index](../../docs/choosing-an-index.md) says why, and what to do.

{where_each_fails(summary)}

## Mean bias

Bold is more than {TOLERANCE} from 1.

{grid(summary, "mean_bias")}

## End bias

{grid(summary, "end_bias")}

## Years inside the 95% limits

Bold is under {LEAST_COVERAGE:.0%}.

{grid(summary, "coverage")}
"""
    write_page(STUDY, page)


if __name__ == "__main__":
    main()
