"""Write reports/management/README.md from that folder's tables."""

# The page's lines are shorter once their figures are filled in.
# ruff: noqa: E501

import tomllib

import pandas as pd
from report_tables import markdown
from study_pages import ROOT, only, read, write_page

from cpue.report.evaluation.figures import MEASURES, with_errors

STUDY = "management"
PERFECT = "perfect knowledge"
SHOWN = ("mean_catch", "final_depletion", "years_below_soft_limit", "areas_below_20_percent")


def conditioning(checks: pd.DataFrame) -> str:
    names = {
        "unfished_tonnes": "Unfished biomass",
        "msy_tonnes": "Maximum sustainable yield",
        "starting_depletion": "Last year's depletion",
    }
    rows = [
        {
            "The true fishery": truth,
            "Quantity": label,
            "Estimate ÷ truth": f"{own[f'{name}_ratio'].median():.2f}",
            "90% range": f"{own[f'{name}_lower'].median():.2f}–{own[f'{name}_upper'].median():.2f}",
            "Ranges that hold the truth": f"{own[f'{name}_covered'].sum()} of {len(own)}",
        }
        for truth, own in checks.groupby("truth", sort=False)
        for name, label in names.items()
    ]
    return markdown(pd.DataFrame(rows))


def main() -> None:
    summary, gaps = read(STUDY, "summary"), read(STUDY, "differences")
    checks = read(STUDY, "conditioning_check")
    settings = tomllib.loads((ROOT / "analyses" / f"{STUDY}.toml").read_text(encoding="utf-8"))
    rule, measures = settings["shared"]["rule"], {name: MEASURES[name] for name in SHOWN}

    def gap(case: str, procedure: str, name: str = "mean_catch") -> str:
        row = only(gaps, case=case, procedure=procedure)
        return f"{abs(row[name]):.1f} ± {row[f'{name}_se']:.1f}"

    def share(case: str, procedure: str, name: str) -> str:
        return f"{only(summary, case=case, procedure=procedure)[name]:.0%}"

    steady, closed, expanding, creep = summary["case"].unique()
    low, final = "areas_below_20_percent", "final_depletion"
    page = f"""
# What a better index is worth

One rule sets the quota from each of four indices, and from the true biomass. There are
{settings["runs"]} synthetic coasts in each of four cases. Each is fished down for
{settings["history_years"]} years, and then managed for {settings["years"]}. Figures are means ± their
Monte Carlo errors. Of {summary["reviews"].sum():,} reviews, {summary["failed_fits"].sum()} failed.

```sh
cpue evaluate analyses/management.toml --out reports/management
python analyses/conditioning.py
python analyses/management_report.py
```

**Here a better index allows more catch, but seldom lowers the risk.**

- **On steady ground**, raw CPUE gives up {gap(steady, "raw CPUE")} t a year against perfect
  knowledge, `glmm` {gap(steady, "glmm")} t and `space-time` {gap(steady, "space-time")} t. They are too low, so they
  leave more in the water. `depletion` gives up nothing.
- **With 30% of the coast closed**, only `depletion` sees the closed ground recover; `glmm` gives up
  {gap(closed, "glmm")} t. But a true index of the whole coast sends its quota to the open ground. With
  `depletion`, {share(closed, "depletion", low)} of areas end under 20% of unfished, against {share(closed, "glmm", low)} with `glmm`,
  and catch rates are lower. The rule would have to allow for the closure.
- **In an expanding fishery**, `space-time` is the costliest, by {gap(expanding, "space-time")} t. Raw CPUE is too
  high, and adds {gap(expanding, "raw CPUE", "years_below_soft_limit")} years below the soft limit. `glmm` is near the truth on average,
  but not coast by coast, as its error shows.
- **Under 2% creep, no index helps.** `depletion` ends at {share(creep, "depletion", final)} of unfished, against
  {share(creep, PERFECT, final)} with perfect knowledge. Raw CPUE ends nearest, at {share(creep, "raw CPUE", final)}, because its two biases
  partly cancel.

![Catch against final depletion, years below the soft limit, and variability](figures/trade-offs.png)

## With perfect knowledge

{markdown(with_errors(summary[summary["procedure"] == PERFECT], measures).drop(columns="Procedure"))}

## Each index, less perfect knowledge on the same coast

{markdown(with_errors(gaps, measures, signed=True))}

`summary.csv` and `differences.csv` have every score, `decisions.csv` the decision table, and
`performance.csv` each run.

![Each index against the truth at each review](figures/index-bias.png)

## What this does not show

- The rule is a plateau of {rule["tonnes"]} t, reviewed every {settings["shared"]["interval"]} years. It was chosen, with the history, on
  trial runs, so that perfect knowledge ends a little above the 40% target and some coasts start
  below the soft limit. It is not tuned to each index. Tuning would win back some of the catch that
  a steady bias costs.
- Years below the soft limit hardly differ between procedures. They come at the start, when every
  procedure is cutting as fast as its limits allow. Recruitment does not fall with the stock here,
  so these stocks then rebuild quickly under any of them.
- `depletion` is told that the stock starts unfished, and is given the true landings. It was
  developed on this simulator, so expect less of it on a real coast.
- The coasts are small, with 20 areas and 6 divers, to keep the study to about half a CPU-hour.

## A check of conditioning

Synthetic fisheries were standardised with `depletion`, and operating models were
[conditioned](../../docs/evaluation.md#conditioning-on-your-own-fishery) on each result, 20 runs
apiece. The second set has hidden reefs, unequal areas and a steepness of 0.6; the operating model
was not told of them. Figures are medians over fisheries. {checks["warned"].sum()} of the {len(checks)} drew a warning of a poor fit.

{conditioning(checks)}

Natural mortality and the dynamics were right in both sets. Where recruitment falls with the stock
and the operating model ignores that, it overstates the yield: give it a range of `steepness`.
"""
    write_page(STUDY, page)


if __name__ == "__main__":
    main()
