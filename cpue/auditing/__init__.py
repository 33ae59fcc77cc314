"""Measure how biased the index of a real logbook may be, by simulating on its own records."""
