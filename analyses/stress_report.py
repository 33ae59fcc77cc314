"""Write the page of reports/stress from its tables: python analyses/stress_report.py"""
# The page's lines are shorter once their figures are filled in.
# ruff: noqa: E501

import pandas as pd
from report_tables import markdown
from study_pages import ROOT, commands, failures, read, write_page

from cpue.report import style
from cpue.report.experiment.figures import SCORES

STUDY = "stress"
TOLERANCE, GROSS, LEAST_COVERAGE = 0.05, 0.1, 0.85
DRAWN = {"glmm": "s", "space-time": "^", "depletion": "o", "space-time-survey": "D"}
LOWEST_DRAWN = 0.1
COLLAPSED = 0.05
VARIANTS = {
    "space-time-survey": "`space-time-survey` is [corrected by a survey](../../docs/survey.md) of 30 "
    "sites in each of four years, with a log SD of 0.5 at each site. That survey is unbiased, and the "
    "correction was designed with this simulator in view, on other seeds.",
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
    is_near = ~directions["Too low"] & ~directions["Too high"]
    directions["Nearer, but its limits miss"] = is_near & (summary["coverage"] < LEAST_COVERAGE)
    table = pd.DataFrame({"Index": summary["series"].unique()})
    for heading, fails in directions.items():
        table[heading] = table["Index"].map(summary[fails].groupby("series")["case"].agg("; ".join))
    return markdown(table)


def draw_runs(bias: pd.DataFrame, cases: list[str]) -> None:
    """Each run's mean and end bias, for the models that users choose between."""
    with style.styled_figure(height=6.4) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, score in zip(panels, ("mean_bias", "end_bias"), strict=True):
            for position, (model, marker) in enumerate(DRAWN.items()):
                own = bias[bias["model"] == model]
                rows = own["case"].map(cases.index) + 0.2 * (position - 1.5)
                values = own[score].clip(lower=LOWEST_DRAWN)
                axes.plot(values, rows, marker, markersize=3, alpha=0.65, mew=0, label=model)
            for row in range(1, len(cases), 2):
                axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", zorder=0)
            axes.axvline(1, color=style.BLACK, linewidth=0.8, zorder=1)
            axes.set(xscale="log", xlabel=f"{SCORES[score]} (index ÷ truth)")
        panels[0].set_yticks(range(len(cases)), cases)
        panels[0].set_ylim(len(cases) - 0.5, -0.5)
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=len(DRAWN),
            markerscale=2,
        )
        (ROOT / "reports" / STUDY / "runs.png").write_bytes(style.render_png(figure))


def main() -> None:
    summary, runs = read(STUDY, "summary"), read(STUDY, "runs")
    draw_runs(read(STUDY, "bias"), list(summary["case"].unique()))
    together = runs.loc[runs["case"] == "all together", "final_depletion"]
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
calibrated to make `glmm` end too high. **The means of `all together` hide errors in both directions.**
{(together < COLLAPSED).sum()} of its {len(together)} stocks collapse to under {COLLAPSED:.0%} of unfished, and there every index ends too
low. Most of the others end too high.

**`depletion`'s coverage after a closure is not independent evidence.** Its limits include
[an allowance](../../docs/depletion.md#equations) that was calibrated to give that coverage, on other seeds.

Bias is index ÷ the whole stock's true biomass, both relative to the logbook's first year. Every
figure is a mean over runs; `summary.csv` has the SDs, and `bias.csv` each run. {variants}

![Each run's mean and end bias, by case](runs.png)

Each point is a run. Those below {LOWEST_DRAWN} are drawn at {LOWEST_DRAWN}.

## Where each index fails

These are the cases in which the mean or the end bias is more than {GROSS} from 1, and then those
in which the limits hold the truth in under {LEAST_COVERAGE:.0%} of years.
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
