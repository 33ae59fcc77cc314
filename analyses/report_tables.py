"""Tables in Markdown, for the scripts that rebuild reports/."""

from pathlib import Path

import pandas as pd

from cpue.assessment.run import Assessment
from cpue.report.summary import format_table
from cpue.storage import write_table, write_text


def markdown(table: pd.DataFrame) -> str:
    text = format_table(table)
    rule = ["--:" if is_numeric else "---" for is_numeric in text.is_numeric]
    return "\n".join(f"| {' | '.join(row)} |" for row in (text.headings, rule, *text.rows))


def verdicts(result: Assessment) -> str:
    """A sampled run's notices about convergence and the bounds of its priors."""
    said = [notice.message for notice in result.notices if notice.code.startswith("nuts")]
    if any(notice.code == "prior-bound" for notice in result.notices):
        said.append("The run warns that a prior's bound helps to set the answer.")
    return " ".join(said)


def write_report(folder: Path, opening: str, tables: dict[str, tuple[str, pd.DataFrame]]) -> None:
    """A CSV of each table, and a README that shows them all under their headings."""
    parts = [opening]
    for name, (heading, table) in tables.items():
        write_table(table, folder / f"{name}.csv", digits=5)
        parts.append(f"## {heading}\n\n{markdown(table)}")
    write_text("\n\n".join(parts) + "\n", folder / "README.md")
