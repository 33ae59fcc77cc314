"""Choose how finely a Matérn field is resolved, where the sites are too many to be exact outright.

A first fit on knots tells how much of the field falls between them. That part is noise in each
period's mean, so it matters only where the records that carry the catch are few.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from cpue.engine.matern import correlation, scaled
from cpue.engine.solvers.yearly import YearlyField
from cpue.models.latent.solved import Solved
from cpue.models.terms.fields import MaternTerm

_SAMPLE = 2000


def likely_error(parts: Sequence[Solved]) -> float:
    """The SD, in the worst period, by which knots move the log index."""
    variances = [
        _error_variance(part, term)
        for part in parts
        for term in part.design.fields
        if isinstance(term, MaternTerm) and isinstance(term.field, YearlyField)
    ]
    return float(np.sqrt(sum(variances)))


def _error_variance(part: Solved, term: MaternTerm) -> float:
    field, values = term.field, part.posterior.values
    assert isinstance(field, YearlyField)
    theta = field.theta_of({name.removesuffix(f" of {term.label}"): values[name] for name in values})
    rows = slice(None, None, 1 + len(part.frame) // _SAMPLE)
    knots = scaled(field.knots, theta[field.spatial])
    places = scaled(term.surface.places(part.frame[rows]), theta[field.spatial])
    near = field.interpolation[rows]
    lost = near @ correlation(cdist(knots, knots)) - 2 * correlation(cdist(places, knots))
    missed = (1 + near.multiply(lost).sum(axis=1).mean()) * field.at_one_place(theta).diagonal()
    mean = np.exp(part.family.log_mean(part.laplace.state.mode.eta, part.posterior.phi))
    total, squares = (np.bincount(field.year_of, each, len(missed)) for each in (mean, mean**2))
    return float(np.max(missed * squares / np.maximum(total, 1e-300) ** 2))
