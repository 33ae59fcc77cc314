"""Figures and HTML pages, drawn from tables. Nothing here computes a statistic."""

from cpue.report.page import Page, Section

__all__ = ["Page", "Section"]
