"""Synthetic dive fisheries: patches of stock on a coastline, and the divers who work them.

The model is that of Neubauer (2017), New Zealand Fisheries Assessment Report 2017/57, §2.1.
"""

from cpue.simulator.fishery import Fishery, run_scenario
from cpue.simulator.scenario import Scenario

__all__ = ["Fishery", "Scenario", "run_scenario"]
