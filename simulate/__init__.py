"""Release 1's name for `cpue.simulator`.

Nothing in cpue imports it, because a user's own simulate.py would be found first.
"""

import pkgutil
import sys
from importlib import import_module

from cpue import simulator
from cpue.simulator import Fishery, Scenario, run_scenario

__all__ = ["Fishery", "Scenario", "run_scenario"]

for _found in pkgutil.iter_modules(simulator.__path__):
    _module = import_module(f"{simulator.__name__}.{_found.name}")
    globals()[_found.name] = sys.modules[f"{__name__}.{_found.name}"] = _module
