"""The recipes of docs/extending.md work as printed."""

import re
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import cpue
from cpue.engine.families import FAMILIES
from cpue.models.formula import TERMS
from cpue.models.registry import MODELS


def test_a_new_family_term_and_model_work_together(root, fishery):
    page = (root / "docs" / "extending.md").read_text(encoding="utf-8")
    frame, rng = fishery(count=800), np.random.default_rng(0)
    frame["month"] = frame["date"].dt.month
    frame["catch"] = rng.wald(np.exp(frame["eta"] + 0.4 * np.cos(frame["month"] * np.pi / 6)), 20)
    with patch.dict(FAMILIES), patch.dict(TERMS), patch.dict(MODELS):
        for recipe in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(recipe, {})  # noqa: S102
        density = FAMILIES["inverse-gaussian"].log_density(np.array([2.0]), np.log([3.0]), (5.0,))
        formula = "catch ~ log(effort) + (1|diver) + cycle(month)"
        result = cpue.standardise(
            frame, formula=formula, model="glmm-local", family="inverse-gaussian"
        )
    assert density == pytest.approx(stats.invgauss.logpdf(2, 3 / 5, scale=5))
    table, truth = result.index(), frame.groupby("fishing_year")["year_effect"].first().to_numpy()
    assert (np.abs(np.log(table["index"]) - truth + truth.mean()) < 3 * table["se_log"]).all()
    values = result.tables["hyperparameters"].set_index("name")["estimate"]
    assert values["shape"] == pytest.approx(20, rel=0.15) and values["sd cycle(month)"] > 0.05
    assert "sd (1|area:fishing_year)" in values
