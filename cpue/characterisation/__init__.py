"""Describe a fishery from its logbook, before any model is fitted.

`columns` finds what can be described, and `tables` sums the records.
"""
