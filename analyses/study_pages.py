"""What the pages of the simulation studies share. Each is written from its folder's tables."""

from pathlib import Path

import pandas as pd

from cpue.report.experiment.figures import SCORES
from cpue.storage import write_text

ROOT = Path(__file__).resolve().parents[1]
BIASES = ["mean_bias", "shelving_bias", "end_bias"]


def read(study: str, table: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "reports" / study / f"{table}.csv")


def write_page(study: str, text: str, name: str = "README.md") -> None:
    write_text(text.strip().replace(" \n", "\n") + "\n", ROOT / "reports" / study / name)


def only(table: pd.DataFrame, **wanted: str) -> pd.Series:
    """The one row with these values."""
    (position,) = table.index[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)]
    return table.loc[position]


def biases(row: pd.Series, prefix: str = "") -> dict[str, str]:
    return {SCORES[name]: f"{row[prefix + name]:.2f}" for name in BIASES}


def failures(summary: pd.DataFrame) -> str:
    """A sentence that counts each model's failed fits."""
    counts = summary.drop_duplicates(["case", "model"]).groupby("model", sort=False)["failed"].sum()
    failed = ", ".join(f"{count} of `{model}`" for model, count in counts.items() if count)
    return f"The means leave out the fits that failed: {failed}." if failed else "No fit failed."


def commands(study: str) -> str:
    script = f"analyses/{study.replace('-', '_')}_report.py"
    run = f"cpue experiment analyses/{study}.toml --out reports/{study}"
    return f"```sh\n{run}\npython {script}\n```"
