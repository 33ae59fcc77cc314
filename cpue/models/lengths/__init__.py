"""Standardise length frequencies by year and region (FAR 2020/30 §2.1.3)."""

from cpue.models.lengths.compositions import Compositions, read_compositions
from cpue.models.lengths.settings import LengthFrequencySettings

__all__ = ["Compositions", "LengthFrequencySettings", "read_compositions"]
