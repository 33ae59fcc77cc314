"""The components of a model. Every module here is loaded, and adds its kinds to `TERMS`."""

import pkgutil
from importlib import import_module

from cpue.models.terms.component import Component, Context

__all__ = ["Component", "Context"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
