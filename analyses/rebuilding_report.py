"""Write the page of reports/rebuilding from its tables: python analyses/rebuilding_report.py"""
# The page's lines are shorter once their figures are filled in.
# ruff: noqa: E501

import pandas as pd
from report_tables import markdown
from study_pages import biases, commands, failures, only, read, write_page

STUDY = "rebuilding"
CASE = "uneven rebuilding"


def main() -> None:
    summary, runs, bias = (read(STUDY, name) for name in ("summary", "runs", "bias"))
    original = {"case": "surplus-production", "model": "glmm", "index_type": "base"}
    before = only(read("spatial-bias", "subsets"), subset="most_biased", **original)
    worst = only(read(STUDY, "subsets"), case=CASE, subset="most_biased")
    left = read("spatial-bias", "runs").groupby("case")["final_depletion"].mean()
    comparison = pd.DataFrame(
        {
            "Runs": label,
            **biases(row, prefix),
            "SD of end bias": f"{row[prefix + 'end_bias_sd']:.2f}",
        }
        for label, row, prefix in (
            ("Published: the most biased sixth", before, "published_"),
            (f"Spatial-bias study: the most biased {before['runs']}", before, ""),
            (f"This study: the most biased {worst['runs']}", worst, ""),
            ("This study: all", only(summary, case=CASE), ""),
        )
    )
    cases = pd.DataFrame(
        {
            "Case": row["case"],
            **biases(row),
            "Runs that end too high": f"{(bias['end_bias'][bias['case'] == row['case']] > 1).mean():.0%}",
            "Stock left": f"{runs['final_depletion'][runs['case'] == row['case']].mean():.0%}",
        }
        for _, row in summary.iterrows()
    )
    page = f"""
# When an index overstates rebuilding

In the surplus-production runs of FAR 2017/57, the usual index ends too high: a manager would see
more recovery than there is. The surplus-production runs of
[the spatial-bias study](../spatial-bias/README.md) end too low. Their quota is cut too little for
them to rebuild, and on average they end at {left["surplus-production"]:.0%} of unfished biomass.

This study finds the overstatement when three things hold together:

1. **The stock is fished hard, and then the quota is cut deeply**, so that it does rebuild.
2. **Growth depends on what is left**, so productive areas recover quickly and the rest slowly.
3. **Divers leave poor ground**, so the logbook comes from the areas that have recovered.

{commands(STUDY)}

## Beside the published figures

These are means for `glmm`. {failures(summary)}

{markdown(comparison)}

**The end bias was calibrated, so its agreement is not evidence.** The report gives none of the
[settings that produce it](../../analyses/rebuilding.toml). We searched for an end bias above 1, on
other seeds and within what the report describes. So this is one way to get its result, and may not
be the report's own. The mean and shelving biases are lower than those published, and the end bias
varies less.

## What it takes

Each case after the first puts one thing back as the spatial-bias study has it, on the same
{runs["replicate"].nunique()} coasts.

{markdown(cases)}

![Bias by year](figures/bias-by-year.png)

From the spatial-bias study's settings, no single change was enough in short trials. We tried no
noise, higher and lower quotas, cuts, growth and catchability, more and fewer divers, and divers who
move on more readily.

[The stress study](../stress/README.md) tests every index on this fishery, as `{CASE}`.
"""
    write_page(STUDY, page)


if __name__ == "__main__":
    main()
