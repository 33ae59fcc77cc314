"""Management procedure evaluation: repeatedly fish, standardise CPUE and set the quota."""
