"""Write the pages of reports/spatial-bias from its tables: python analyses/spatial_bias_report.py"""
# The page's lines are shorter once their figures are filled in.
# ruff: noqa: E501

import pandas as pd
from report_tables import markdown
from spatial_bias_fits import STUDY as SETTINGS
from spatial_bias_fits import SUBSETS, members
from study_pages import biases, failures, only, read, write_page

from cpue.experiment import ExperimentSettings
from cpue.experiment.hypotheses import judge_local_trends
from cpue.experiment.results import summarise
from cpue.report.experiment import figures
from cpue.report.experiment.page import subset_table
from cpue.settings import load_settings

STUDY = "spatial-bias"
DELAY, SURPLUS = "delay-difference", "surplus-production"
SHORT_RANGE = "glmm-sp-ar-10"
GLMM = {"model": "glmm", "index_type": "base"}


def subset_scores(table: str, further: pd.DataFrame) -> pd.DataFrame:
    """The study's rows for one of the report's tables, and those of the further models."""
    case, subset = SUBSETS[table]
    own = read(STUDY, "subsets")
    own = own[(own["case"] == case) & (own["subset"] == subset)]
    runs = members([table])
    added = summarise(further[further["run"].isin(runs) & ~further["model"].isin(own["model"])])
    # A model fitted for one table has a few of another's runs, which do not stand for the rest.
    added = added[added["runs"] == len(runs)]
    published = own[own["model"] == "glmm-sp-ar"].filter(regex="^published_|^index_type$")
    added = added.merge(published.assign(model=SHORT_RANGE), "left")
    return pd.concat([own, added], ignore_index=True)


def headline(scores: pd.DataFrame, all_runs: pd.Series) -> str:
    def line(label: str, row: pd.Series, prefix: str = "") -> dict[str, str | None]:
        coverage = None if prefix else f"{row['coverage']:.0%}"
        names = {"Model": label, "Index": f"`{row['index_type']}`"}
        return {**names, **biases(row, prefix), "Years inside the 95% limits": coverage}

    glmm, local = only(scores, **GLMM), only(scores, model="glmm-sp-ar", index_type="base")
    has_one_trend = scores["model"].isin(["glm", "glmm", "glmm-sp", "glmm-ar"])
    summed = scores[(scores["index_type"] == "abundance") & ~has_one_trend]
    lines = [
        line("`glmm`, published", glmm, "published_"),
        line("`glmm` (**the calibration target**)", glmm),
        line(f"`glmm`, in all {all_runs['runs']} runs", all_runs),
        line("`glmm-sp-ar`, published", local, "published_"),
        line("`glmm-sp-ar`", local),
        line(
            f"`{SHORT_RANGE}` (**range set to match**)",
            only(scores, model=SHORT_RANGE, index_type="base"),
        ),
        *(line(f"`{row['model']}`", row) for _, row in summed.iterrows()),
    ]
    return markdown(pd.DataFrame(lines))


def findings(further: pd.DataFrame) -> str:
    worst = further[further["run"].isin(members(["C-1", "C-3"]))]
    local = judge_local_trends(worst, load_settings(ExperimentSettings, SETTINGS).seed)
    verdicts = pd.concat([read(STUDY, "hypotheses"), local]).drop_duplicates(["case", "hypothesis"])
    table: dict[str, dict[str, str]] = {}
    for _, row in verdicts.iterrows():
        verdict = "Supported" if row["verdict"] == "supported" else f"**{row['verdict'].title()}**"
        estimate, lower, upper = (f"{row[name]:.3f}" for name in ("estimate", "lower", "upper"))
        described = {"Finding": row["hypothesis"], "Measure": f"{row['measure']} ({row['needed']})"}
        line = table.setdefault(row["hypothesis"], described)
        stock = "Delay-difference" if row["case"] == DELAY else "Surplus production"
        line[stock] = f"{verdict}: {estimate} ({lower}, {upper})".replace("-", "−")
    return markdown(pd.DataFrame(table.values()).replace(r"\|", r"\\|", regex=True))


def span(values: pd.Series) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def write_tables(scores: dict[str, pd.DataFrame], calibration: str) -> None:
    parts = [
        "# Bias by model and index",
        "Means (SDs) over runs, beside those of FAR 2017/57 appendix C. Coverage is the share of "
        f"years whose 95% limits hold the truth. `{SHORT_RANGE}` is set beside the published "
        "`glmm-sp-ar`, which its range was chosen to resemble. [The study](README.md) explains the "
        "differences.",
    ]
    for name, (case, subset) in SUBSETS.items():
        runs = f"the {scores[name]['runs'].max()} {figures.SUBSETS[subset]} {case} runs"
        parts += [f"## Table {name}: {runs}", *[calibration] * (name == "C-1")]
        parts.append(markdown(subset_table(scores[name], has_published=True)))
    write_page(STUDY, "\n\n".join(parts), "tables.md")


def main() -> None:
    summary, further = read(STUDY, "summary"), read(STUDY, "further_fits")
    scores = {name: subset_scores(name, further) for name in SUBSETS}
    worst, all_runs = only(scores["C-1"], **GLMM), only(summary, case=DELAY, **GLMM)
    calibration = (
        f"**`glmm`'s mean bias of {worst['mean_bias']:.2f} in these runs was the calibration "
        f"target, and is not a result.** Over all {all_runs['runs']} it is "
        f"{all_runs['mean_bias']:.2f}, which follows from the same calibration."
    )
    write_tables(scores, calibration)
    ours = summary.query("model == 'space-time' and index_type == 'abundance'")
    sums = scores["C-1"].query("model == 'glmm-sp-ar' and index_type in ['area', 'max', 'eoy']")
    schaefer = only(scores["C-3"], **GLMM)
    page = f"""
# Spatial bias in pāua CPUE

This repeats the simulation study of Neubauer (2017), *New Zealand Fisheries Assessment Report
2017/57*, on {all_runs["runs"]} synthetic fisheries for each of two stock models. Bias is index ÷ true
biomass, so 1 is unbiased.

```sh
cpue experiment analyses/spatial-bias.toml --out reports/spatial-bias
python analyses/spatial_bias_fits.py
python analyses/spatial_bias_report.py
```

The first command fits {summary["model"].nunique()} models to every fishery. {failures(summary)} It also writes
`report.html` and the larger tables, which git does not hold. The second fits further models to
subsets of the runs, as the report did, and keeps their scores in `further_fits.csv`.
{failures(summarise(further))} The third writes this page and [tables.md](tables.md).

## Result

![One of the most biased fisheries](figures/headline.png)

Means over the {worst["runs"]} delay-difference runs in which `glm` is most biased:

{headline(scores["C-1"], all_runs)}

{calibration}

Over all runs, `space-time` has a mean bias of {only(ours, case=DELAY)["mean_bias"]:.2f} under delay-difference and
{only(ours, case=SURPLUS)["mean_bias"]:.2f} under surplus production. Catch is proportional to local biomass in these fisheries, and
nearly all the ground is fished; [the stress study](../stress/README.md) drops those conditions.

| The report's | Ours, delay-difference | Ours, surplus production |
|---|---|---|
| Figures 1 and B-1: biomass | [1](figures/{DELAY}-biomass.png) | [B-1](figures/{SURPLUS}-biomass.png) |
| Figures 2 and B-2: two runs | [2](figures/{DELAY}-examples.png) | [B-2](figures/{SURPLUS}-examples.png) |
| Figures 3 and B-3: bias by year | [3](figures/{DELAY}-bias.png) | [B-3](figures/{SURPLUS}-bias.png) |
| Figures 4 and B-4: predictors | [4](figures/{DELAY}-predictors.png) | [B-4](figures/{SURPLUS}-predictors.png) |
| Figures 5 and C-2: the most biased runs | [5](figures/{DELAY}-most-biased.png) | [C-2](figures/{SURPLUS}-most-biased.png) |
| Figure C-1: the least hyper-depleted runs | [C-1](figures/{DELAY}-least-hyperdepleted.png) | |
| Tables C-1 to C-3, beside the published values | [C-1, C-2](tables.md) | [C-3](tables.md) |

## Calibration

The report omits most of its settings. We chose the ranges in
[the study's file](../../analyses/spatial-bias.toml), and the defaults of `fleet.unfished_catch` and
`fleet.most_moves`, on another seed so that `glmm` is about as biased in the worst sixth of the
delay-difference runs as it was there. **That agreement was calibrated, so it is not evidence.**

`{SHORT_RANGE}` is `glmm-sp-ar` with `ar1(date, area, range=10)`. The report does not give its
field's range. We chose 10 days because it gave the report's pattern in a short trial, so **its
agreement is not independent either**. Nothing else was tuned to the findings below.

## The report's findings

Brackets after a measure give what the finding needs; those after an estimate are 95% bootstrap
intervals. A model that swaps an error for one of the opposite sign does not support the report.

{findings(further)}

## Where we differ

- **`glmm-sp-ar` with `base` errs the other way.** The report's `base` is the year effect. We estimate
  a long range for the field, beside which the year effect is not identified, so ours adds the field's
  mean over areas. That mean is on the log scale, so it gives poor areas as much say as rich ones,
  and it overshoots. `{SHORT_RANGE}` errs the same way as the report's model, but by less.
- **The sums over areas are less biased than the published ones** under `glmm-sp-ar`:
  {span(sums["mean_bias"])}, against {span(sums["published_mean_bias"])}.
- **These surplus-production runs do not overstate rebuilding.** In the worst {schaefer["runs"]}, `glmm` has an end
  bias of {schaefer["end_bias"]:.2f}, against a published {schaefer["published_end_bias"]:.2f}. We did not calibrate that stock model here.
  [The rebuilding study](../rebuilding/README.md) finds settings that do overstate it.
"""
    write_page(STUDY, page)


if __name__ == "__main__":
    main()
