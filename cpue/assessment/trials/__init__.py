"""Refits and checks around a base case."""
