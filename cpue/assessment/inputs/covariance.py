"""The covariance between the years of an index, from a table or a result folder."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import IndexSettings
from cpue.errors import InputError
from cpue.indices.export import load_index
from cpue.indices.export.series import COVARIANCE_FILE
from cpue.options import spell_command
from cpue.series import YEAR_HEADERS, check_unique, table_years


def read_covariance(
    rows: pd.DataFrame,
    name: str,
    options: IndexSettings,
    source: Path | pd.DataFrame,
    sources: Sources,
) -> np.ndarray | None:
    """Read the covariance of `rows`, which are sorted by region.

    Regions are taken as independent.
    """
    if not options.covariance:
        return None
    blocks = []
    for region, years in rows.groupby("region", sort=False)["fishing_year"]:
        if isinstance(options.covariance, str):
            where, matrix = _from_table(options.covariance, str(region), rows, sources)
        elif isinstance(source, Path) and source.is_dir():
            sources.record(source / COVARIANCE_FILE)
            index = load_index(
                sources.result(source), index_type=options.index_type, region=str(region)
            )
            where, known = str(source), index.table["fishing_year"].to_numpy()
            matrix = pd.DataFrame(index.covariance.to_numpy(), known, known)
        else:
            raise InputError(
                f"The index {name!r} is a table, which holds no covariance. Give the result "
                f"folder of {spell_command('standardise')}, or name a table in "
                f"indices.{name}.covariance."
            )
        blocks.append(_checked(matrix, years.to_numpy(), where))
    return block_diag(*blocks)


def _from_table(
    file: str, region: str, rows: pd.DataFrame, sources: Sources
) -> tuple[str, pd.DataFrame]:
    table = sources.table(file, [*YEAR_HEADERS, "other_year", "covariance"])
    keys = pd.DataFrame({"fishing_year": table_years(table)})
    keys["other_year"] = table_years(table, table.require("other_year"))
    if table.find("region") or rows["region"].nunique() > 1:
        keys["region"] = table.text("region", gaps=False).astype(str)
    check_unique(table, keys)
    keys["covariance"] = table.numbers("covariance", gaps=False)
    own = keys[keys["region"] == region] if "region" in keys else keys
    matrix = own.pivot(index="fishing_year", columns="other_year", values="covariance")
    return table.name, matrix.combine_first(matrix.T)  # one triangle is enough


def _checked(matrix: pd.DataFrame, years: np.ndarray, where: str) -> np.ndarray:
    values = matrix.reindex(index=years, columns=years).to_numpy(dtype=float)
    if np.isnan(values).any():
        first, second = years[np.argwhere(np.isnan(values))[0]]
        raise InputError(f"{where} has no covariance for {first} and {second}. Give every pair.")
    slack = 1e-3 * np.abs(np.diag(values)).mean()  # for rounding
    # An index with a fixed geometric mean has no error in its level. Catchability absorbs any
    # such error, so it is given that of an average direction, which makes the matrix invertible.
    if len(years) > 1 and abs(values.sum()) < slack * len(years):
        values = values + np.trace(values) / (len(years) - 1) / len(years)
    if np.abs(values - values.T).max() > slack or np.linalg.eigvalsh(values).min() <= 0:
        raise InputError(
            f"The covariance in {where} is not symmetric and positive definite. Give that of the "
            "log index, scaled to a geometric mean of 1 rather than to a reference year."
        )
    return values
