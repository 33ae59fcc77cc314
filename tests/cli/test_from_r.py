"""The manual's recipe for calling cpue from R, run as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

TRIAL = """
set.seed(1)
tows <- data.frame(year = rep(2001:2005, 40), depth = runif(200, 10, 90), one = "a")
tows$`green weight` <- rlnorm(200, 0.2 * (tows$year - 2001) + tows$depth / 50, 0.3)
said <- NULL
index <- withCallingHandlers(
  standardise(tows, log(`green weight`) ~ factor(year) + depth + one, "--no-report",
              "--reference-year", 2001, out = "my index"),
  warning = function(w) { said <<- c(said, conditionMessage(w)); invokeRestart("muffleWarning") })
own <- exp(c(0, coef(lm(log(`green weight`) ~ factor(year) + depth, tows))[2:5]))
stopifnot(max(abs(index$index / own - 1)) < 1e-4, index$fishing_year == 2001:2005)
cat(said, tryCatch(standardise(tows, catch ~ 1, "--family", "normle"), error = conditionMessage))
"""


def test_the_recipe_gives_the_index_of_lm_with_warnings_and_errors(root, tmp_path):
    page = (root / "docs" / "coming-from-r.md").read_text(encoding="utf-8")
    (recipe,) = re.findall(r"```r\n(standardise <- .*?)```", page, re.DOTALL)
    (tmp_path / "trial.R").write_text(recipe + TRIAL, encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["Rscript", "trial.R"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "one is aliased" in done.stdout
    assert "normle" in done.stdout
