"""The model behind a standardisation: in memory, or rebuilt from its folder when first needed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpue import archive
from cpue.calling import warn
from cpue.errors import InputError, Notice
from cpue.fitted import Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.logbook import read_logbook
from cpue.models import ModelSpec
from cpue.models.saving import MODEL_FILE, Request, pack_model, unpack_model
from cpue.models.space.geography import usual_knots
from cpue.settings import validate
from cpue.tables import FileCopy

# How far a coefficient may move in a refit, in standard errors.
_UNNOTICED, _TOO_FAR = 0.01, 0.25
_AGAIN = "Standardise the logbook again, and use that result."


@dataclass(frozen=True, eq=False)
class LiveModel:
    request: Request
    fit: Fit

    def packed(self) -> bytes:
        return pack_model(self.request, self.fit)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver's factors cannot be sent to another process, and are quick to make again."""
        return StoredModel, ("this result", self.fit.coefficients(), self.packed())


@dataclass(frozen=True, eq=False)
class StoredModel:
    """Without `content`, as in release 1, the `groomed` records are fitted again."""

    name: str
    coefficients: pd.DataFrame | None
    content: bytes | None = None  # of MODEL_FILE
    groomed: bytes | None = None
    record: Mapping[str, Any] | None = None  # run.json

    @property
    def request(self) -> Request:
        return self._rebuilt.request

    @property
    def fit(self) -> Fit:
        return self._rebuilt.fit

    def packed(self) -> bytes:
        return self.content or self._rebuilt.packed()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rebuilt"}

    @cached_property
    def _rebuilt(self) -> LiveModel:
        if self.content is None and self.groomed is None:
            raise InputError(
                f"There are no records in {self.name}, as in any public folder, so it cannot "
                "predict or give its model. Load a folder that was written without `public`."
            )
        request, fit = self._unpacked() if self.content else (None, None)
        if request and fit:
            return LiveModel(request, fit)
        try:
            request = request or self._from_tables()
            fit = request.fit()
        except FIT_FAILURES as error:
            raise InputError(
                f"The model of {self.name} could not be fitted again from its records: {error} "
                f"{_AGAIN}"
            ) from error
        self._check_refit(fit)
        return LiveModel(request, fit)

    def _unpacked(self) -> tuple[Request, Fit | None]:
        assert self.content
        try:
            return unpack_model(self.content)
        except archive.FAULTS as error:
            raise InputError(
                f"{MODEL_FILE} of {self.name} is damaged ({error}). {_AGAIN}"
            ) from error

    def _from_tables(self) -> Request:
        assert self.groomed and self.record
        settings, formulas = self.record["settings"], self.record["formulas"]
        # As fitted, a formula has its model's terms and those that selection chose.
        values = settings["model"] | {"formula": [*formulas.values()][-1]}
        values |= {"smooths": self.record.get("smooths", "fixed")}
        if "presence" in formulas:
            values |= {"presence_formula": formulas["presence"], "zero_formula": None}
        if values["model"] != "depletion":
            values["model"] = None
        groomed = FileCopy("groomed.csv", self.groomed)
        logbook = read_logbook(groomed, year_start_month=self.record["year_start_month"])
        logbook = replace(logbook, roles=logbook.roles | settings["read"]["columns"])
        if any("matern(" in formula for formula in formulas.values()):  # release 1 always had knots
            values["knots"] = values.get("knots") or usual_knots(len(logbook.records))
        return Request(logbook, validate(ModelSpec, values, "run.json"))

    def _check_refit(self, fit: Fit) -> None:
        then, now = self.coefficients, fit.coefficients()
        moved = np.inf
        if then is not None and len(then) == len(now):
            change = np.abs(now["estimate"].to_numpy() - then["estimate"].to_numpy())
            moved = float(np.max(change / np.maximum(then["se"].to_numpy(), 1e-3)))
        said = f"The model of {self.name} had to be fitted again from its records, and "
        if not moved <= _TOO_FAR:
            raise InputError(
                f"{said}does not match coefficients.csv. It may have needed a file of areas or a "
                f"grid that the folder lacks. {_AGAIN}"
            )
        if moved > _UNNOTICED:
            said += f"its coefficients moved by up to {moved:.2f} standard errors."
            warn([Notice("refitted", said, "Its tables are still those that were saved.")])
