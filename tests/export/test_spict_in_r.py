import shutil
import subprocess

import numpy as np
import pytest

import cpue

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is absent")
OTHER = "inp <- list(obsC = 1:3, obsI = c(5, 6), timeI = c(2001, 2002))"


@pytest.fixture
def run(series, tmp_path):
    cpue.export(series, format="spict", out=tmp_path / "plain.R")
    cpue.export(series, format="spict", out=tmp_path / "total.R", process_error=0.2)
    cpue.export(series.assign(index=2.0), format="spict", out=tmp_path / "b.R", process_error=0.4)

    def run_r(*lines):
        done = subprocess.run(
            ["Rscript", "-e", "; ".join(lines)], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return [float(word) for word in done.stdout.split()], done.stderr

    return run_r


def total_se(series, process_error):
    return list(np.sqrt(np.log(np.exp(series["se_log"] ** 2) + process_error**2)))


def test_an_index_that_is_there_is_kept_and_ours_is_added_once(run):
    show = "cat(inp$obsC, unlist(inp$obsI), lengths(inp$timeI), inp$stdevfacI[[1]], length(ls()))"
    values, warnings = run(OTHER, 'source("plain.R")', 'source("plain.R")', show)
    assert (values, warnings) == ([1, 2, 3, 5, 6, 1.12, 0.95, 0.94, 2, 3, 1, 1, 1], "")


def test_a_process_error_fixes_the_whole_error_of_each_export(run, series):
    show = "cat(inp$phases$logsdi, mapply(`*`, inp$stdevfacI, exp(inp$ini$logsdi)))"
    values, _ = run('source("total.R")', 'source("b.R")', show)
    assert values == pytest.approx([-1, *total_se(series, 0.2), *total_se(series, 0.4)], 1e-4)


def test_the_error_of_another_index_is_never_fixed(run):
    values, warnings = run(OTHER, 'source("total.R")', "cat(length(inp$phases), length(inp$ini))")
    assert values == [0, 0]
    assert "index 2 was not fixed" in warnings
