"""Ordered rules that remove, repair and combine records, accounting for each."""
