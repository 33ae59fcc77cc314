import pytest

from cpue.simulator import Scenario, run_scenario


@pytest.fixture(scope="session")
def fish():
    """Run a scenario given as keyword sections."""
    return lambda **settings: run_scenario(Scenario.model_validate(settings))
