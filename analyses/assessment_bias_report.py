"""Write the page of reports/assessment-bias: python analyses/assessment_bias_report.py"""

import pandas as pd
from report_tables import markdown
from study_pages import commands, failures, read, write_page

STUDY = "assessment-bias"


def main() -> None:
    summary, each = read(STUDY, "depletion_summary"), read(STUDY, "depletion")
    largest = each.groupby(["case", "model"], sort=False)["unfished_ratio"].max()
    table = pd.DataFrame(
        {
            "Stock": row["case"].capitalize().replace("-production", " production"),
            "Index": "True biomass" if row["model"] == "true biomass" else f"`{row['model']}`",
            "Last year's status ÷ truth": f"{row['end_ratio']:.2f}",
            "After the cut ÷ truth": f"{row['shelving_ratio']:.2f}",
            "Absolute error (points of B0)": f"{100 * row['end_absolute_error']:.1f}",
            "Truth inside the 95% limits": f"{row['covered']:.0%}",
            "B0 ÷ truth (largest)": f"{row['unfished_ratio']:.2f} "
            f"({largest[row['case'], row['model']]:.1f})",
        }
        for _, row in summary.iterrows()
    )
    page = f"""
# From index bias to stock status

Each of {each["run"].nunique()} synthetic fisheries is assessed with its true catches and each index
in turn. The assessment has the simulated dynamics, treats the coast as one pool, and is fitted at
the mode. [The study's file](../../analyses/{STUDY}.toml) has the settings. {failures(summary)}

{commands(STUDY)}

![Estimated against true stock status](figures/status.png)

Status is biomass ÷ unfished biomass (B0). These are means over {summary["runs"].max()} runs.

{markdown(table)}

- `space-time` gives the same status as the true biomass does, and `glm` a lower one.
- The assessment has an error of its own, which offsets part of `glm`'s. Its limits are too narrow
  even with a perfect index, as it has no [process error](../process-error/README.md).
- Under surplus production, B0 is overestimated with every index. Status is far better determined
  than size.

![Estimates ÷ the truth](figures/status-by-case.png)
"""
    write_page(STUDY, page)


if __name__ == "__main__":
    main()
