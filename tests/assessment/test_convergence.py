import numpy as np
import pandas as pd
import pytest

from cpue.inference import Verdict

GOOD = {"parameter": ["a", "b"], "r_hat": 1.01, "ess_bulk": 400.0, "ess_tail": 400.0}


@pytest.mark.parametrize(
    ("changes", "divergences", "failed"),
    [
        ({}, 20, []),
        ({}, 21, ["divergences"]),
        ({"r_hat": [1.0, 1.011]}, 0, ["r_hat"]),
        ({"r_hat": [1.0, np.nan]}, 0, ["r_hat"]),
        ({"ess_bulk": [900, 399]}, 0, ["ess_bulk"]),
        ({"ess_tail": [900, 399]}, 0, ["ess_tail"]),
    ],
)
def test_one_rule_judges_chains_and_always_gives_the_count(changes, divergences, failed):
    verdict = Verdict(pd.DataFrame(GOOD | changes), divergences, 4000)
    assert list(verdict.faults()) == failed
    notice = verdict.notice("")
    assert notice.warning == bool(failed)
    assert f"{divergences} of 4,000 draws diverged" in notice.message
    assert ("(b)" in notice.message) == bool(changes)
