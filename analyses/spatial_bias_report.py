"""Rebuild reports/spatial-bias, or resume it: python analyses/spatial_bias_report.py"""

from pathlib import Path

from report_tables import markdown

import cpue
from cpue.report.experiment.page import subset_table
from cpue.storage import write_text

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "reports" / "spatial-bias"
TABLES = {
    "Table C-1: the 40 most biased delay-difference runs": ("delay-difference", "most_biased"),
    "Table C-2: the 35 least hyper-depleted delay-difference runs": (
        "delay-difference",
        "least_hyperdepleted",
    ),
    "Table C-3: the 40 most biased surplus-production runs": ("surplus-production", "most_biased"),
}


def main() -> None:
    result = cpue.run_experiment(ROOT / "analyses" / "spatial-bias.toml", out=OUT)
    subsets = result.subsets.groupby(["case", "subset"])
    parts = [
        "# Bias by model and index",
        "Means (SDs) over runs, beside those of FAR 2017/57 appendix C. Coverage is the share of "
        "years whose 95% limits hold the truth. [The study](README.md) explains the differences.",
    ]
    for heading, key in TABLES.items():
        table = subset_table(subsets.get_group(key), has_published=True)
        parts.append(f"## {heading}\n\n{markdown(table)}")
    write_text("\n\n".join(parts) + "\n", OUT / "tables.md")


if __name__ == "__main__":
    main()
