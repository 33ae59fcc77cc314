"""Spline bases and their penalties, as arrays (Wood 2017, chapter 5)."""
