"""Standardise length frequencies by year and region (FAR 2020/30 §2.1.3)."""

from cpue.models.lengths.samples import Compositions, LengthFrequencySettings, read_compositions

__all__ = ["Compositions", "LengthFrequencySettings", "read_compositions"]
