import pytest

import cpue


@pytest.fixture(scope="session")
def small():
    """Eight areas, fished for six years and managed for five more."""
    return {
        "runs": 2,
        "history_years": 6,
        "years": 5,
        "draws": 20,
        "scenario": {"stock": {"areas": 8, "unfished_tonnes": 240}, "fleet": {"divers": 3}},
        "shared": {"index": "raw", "rule": {"kind": "plateau", "tonnes": 15, "left": 0.6}},
        "procedures": {"raw": {}},
    }


@pytest.fixture(scope="session")
def evaluate(small):
    """Evaluates `procedures` on the small coast; keywords replace its settings."""

    def run(procedures, out=None, functions=None, **settings):
        values = small | {"procedures": procedures} | settings
        return cpue.evaluate(values, workers=1, out=out, functions=functions, report=False)

    return run
