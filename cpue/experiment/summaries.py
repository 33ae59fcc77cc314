"""Scores summarised over runs."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cpue.experiment.outcomes import OK
from cpue.experiment.scores import BIASES, SCORES
from cpue.experiment.subsets import SUBSETS
from cpue.experiment.tables import SERIES
from cpue.logbook import load_table

GROUP = ["case", "dynamics", *SERIES]
_PUBLISHED_KEYS = ["dynamics", "subset", *SERIES]
_PUBLISHED_VALUES = [f"{bias}{suffix}" for bias in BIASES for suffix in ("", "_sd")]


def summarise(
    table: pd.DataFrame,
    by: Sequence[str] = GROUP,
    scores: Sequence[str] = SCORES,
    with_sd: Sequence[str] = BIASES,
) -> pd.DataFrame:
    """Count the runs and the failures, and average the scores of the rest."""
    groups = table.assign(failed=table["status"] != OK).groupby(list(by), sort=False)
    columns = {"runs": groups.size(), "failed": groups["failed"].sum()}
    for name in scores:
        columns[name] = groups[name].mean()
        if name in with_sd:
            columns[f"{name}_sd"] = groups[name].std()
    return pd.DataFrame(columns).reset_index()


def in_subsets(bias: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """The bias table's rows for each subset in turn, with a `subset` column."""
    parts = [
        bias[bias["run"].isin(runs["run"][runs[name]])].assign(subset=name) for name in SUBSETS
    ]
    return pd.concat(parts, ignore_index=True)


def read_published(path: Path) -> pd.DataFrame:
    """Published means and SDs of the biases, by stock model, subset, model and index type."""
    table = load_table(path, expected=_PUBLISHED_KEYS)
    keys = pd.DataFrame({name: table.text(table.require(name)) for name in _PUBLISHED_KEYS})
    subset = table.require("subset")
    table.check(~keys["subset"].isin(SUBSETS), subset, f"is no subset. Use {' or '.join(SUBSETS)}.")
    table.check(keys.duplicated(), table.require("model"), "repeats an earlier row. Keep one.")
    values = {f"published_{name}": table.numbers(table.require(name)) for name in _PUBLISHED_VALUES}
    return keys.assign(**values)


def summarise_subsets(members: pd.DataFrame, published: pd.DataFrame | None) -> pd.DataFrame:
    summary = summarise(members, ["case", "dynamics", "subset", *SERIES])
    return summary if published is None else summary.merge(published, "left", _PUBLISHED_KEYS)
