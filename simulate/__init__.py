"""Synthetic dive fisheries: patches of stock on a coastline, and the divers who work them.

The model is that of Neubauer (2017), New Zealand Fisheries Assessment Report 2017/57, §2.1.
"""

from simulate.fishery import Fishery, run_scenario
from simulate.scenario import Scenario

__all__ = ["Fishery", "Scenario", "run_scenario"]
