"""Each feature's index against R's. make_references.R made the data and R's results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model

HERE = Path(__file__).parent
CASES = pd.read_csv(HERE / "cases.tsv", sep="\t", quoting=3, keep_default_na=False)
REFERENCES = pd.read_csv(HERE / "references.csv")
REAL = {
    "cod": "cod_survey_tows.csv",
    "trawl": "trawl_shots.csv",
    "urchin": "urchin_dive_landings.csv",
}
DIFFERENT = {
    "synthetic-walk": "a faint walk gets a weak prior, without which its limits are narrow"
}


def marks(case):
    missed = pytest.mark.xfail(reason=DIFFERENT.get(case.case, ""), strict=True)
    return [pytest.mark.slow] * (case.data in REAL) + [missed] * (case.case in DIFFERENT)


@pytest.fixture(scope="module")
def logbooks():
    return {"synthetic": read_logbook(HERE / "synthetic.csv")}


@pytest.mark.parametrize(
    "case", [pytest.param(row, id=row.case, marks=marks(row)) for row in CASES.itertuples()]
)
def test_index_within_1_percent_and_se_within_5(case, logbooks, request):
    if case.data not in logbooks:
        folder = request.getfixturevalue("shared_data") / "public"
        logbooks[case.data] = read_logbook(folder / REAL[case.data])
    options = dict(pair.split("=", 1) for pair in case.options.split(";") if pair)
    spec = ModelSpec(formula=case.formula, smooths="penalised", **options)
    ours = compute_indices(fit_model(logbooks[case.data], spec))[0].table
    theirs = REFERENCES[REFERENCES["case"] == case.case]
    assert len(ours) == len(theirs)
    gaps = [
        np.abs(ours[c].to_numpy() / theirs[c].to_numpy() - 1).max() for c in ("index", "se_log")
    ]
    print(f"{case.case}: index {gaps[0]:.3%}, SE {gaps[1]:.2%}")
    assert gaps[0] < 0.01 and gaps[1] < 0.05
