"""Synthetic dive fisheries: patches of stock on a coastline, and the divers who work them.

The model is that of Neubauer (2017), New Zealand Fisheries Assessment Report 2017/57, §2.1.
"""

from cpue.simulator.fishery import Fishery
from cpue.simulator.management import Controls, KnownCoast, Year
from cpue.simulator.scenario import Scenario
from cpue.simulator.simulator import Simulator, run_scenario

__all__ = ["Controls", "Fishery", "KnownCoast", "Scenario", "Simulator", "Year", "run_scenario"]
