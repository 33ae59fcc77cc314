"""Observation families. Every module here is loaded, so a new family needs only `@register`."""

import pkgutil
from importlib import import_module

from cpue.engine.families.base import FAMILIES, Family, Parameters, at_records

__all__ = ["FAMILIES", "Family", "Parameters", "at_records"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
