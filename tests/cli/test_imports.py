"""Most of a short run is imports, so a command must load only what it uses."""

import subprocess
import sys

import pytest

PROGRAM = """
import atexit, sys
from cpue.cli.app import main
atexit.register(lambda: print(*sys.modules))
main()
"""
UNUSED = """
arviz geopandas jinja2 loky matplotlib pymc pyproj pytensor shapely xarray xlsxwriter
scipy.cluster scipy.interpolate scipy.optimize scipy.spatial scipy.stats
cpue.assessment cpue.engine.sampling cpue.evaluation cpue.experiment cpue.models.depletion.fitting
cpue.report.standardisation cpue.simulator cpue.public.publisher
cpue.workflows.standardise.update
"""


def imported(root, *arguments):
    program = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    run = subprocess.run(program, cwd=root, capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


def test_the_version_needs_no_numerical_library(root):
    assert imported(root, "--version") & {"numpy", "pandas", "typer"} == {"typer"}


@pytest.mark.parametrize(("model", "is_compiled"), [("glmm", False), ("space-time", True)])
def test_a_fit_with_no_report_loads_nothing_else(root, tmp_path, fishery, model, is_compiled):
    fishery()[["date", "diver", "area", "catch"]].to_csv(file := tmp_path / "log.csv", index=False)
    found = imported(
        root, "standardise", file, "--model", model, "--no-report", "--out", tmp_path / "out"
    )
    assert not found & set(UNUSED.split())
    assert ("numba" in found) == is_compiled
