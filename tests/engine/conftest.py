"""Small problems, and a dense multivariate normal that knows nothing of the solvers."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, special
from scipy.spatial.distance import cdist

from cpue.engine.besag import besag_basis
from cpue.engine.families import FAMILIES
from cpue.engine.fields.daily import DailyField
from cpue.engine.fields.matern_exact import ExactField
from cpue.engine.fields.matern_knots import KnotField
from cpue.engine.fields.planner import NoField
from cpue.engine.problem import Likelihood, Problem
from cpue.engine.static import Block, StaticEffects
from cpue.models.surface import Mesh

FIELD_THETA = {
    "static": [],
    "one-site": [-0.3, 3.0],
    "daily": [-0.3, 3.5, 0.9],
    "independent": [-0.4, -0.7, 3.8],
    "random-walk": [-0.4, -0.9, 3.8],
    "ar1": [-0.4, -0.5, 3.8, 1.1],
    "ar1 stretched": [-0.4, -0.5, 3.8, 0.5, -0.8, 1.1],
    "none": [-0.4, 3.8],
    "none stretched": [-0.4, 3.8, 0.5, -0.8],
    "none exact": [-0.4, 3.8],
    "none exact tiled": [-0.4, 3.2],
    "independent exact": [-0.4, -0.7, 3.8],
    "random-walk exact tiled": [-0.4, -0.9, 3.2],
    "ar1 exact stretched": [-0.4, -0.5, 3.8, 0.5, -0.8, 1.1],
}


def one_hot(codes, width):
    return sparse.csr_array(np.eye(width)[codes])


def field_covariance(field, theta):
    """Between all times and sites, flattened, straight from the definitions."""
    if isinstance(field, DailyField):
        time = np.exp(-np.abs(np.subtract.outer(field.days, field.days)) / np.exp(theta[1]))
        shared = special.expit(theta[2]) if field.sites > 1 else 0
        return np.exp(2 * theta[0]) * np.kron(time, (1 - shared) * np.eye(field.sites) + shared)
    if field.kind == "none":  # as if the yearly fields had an SD of zero
        theta = np.insert(theta, 1, -np.inf)
    places, is_exact = field.knots, isinstance(field, ExactField)
    if field.is_anisotropic:  # along and across the longest range
        ratio, turn = np.exp(np.hypot(*theta[3:5])), np.arctan2(theta[4], theta[3]) / 2
        axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        places = places @ axes * [ratio**-0.5, ratio**0.5]
    x = np.sqrt(8) * cdist(places, places) / np.exp(theta[2])
    with np.errstate(invalid="ignore"):
        space = np.where(x > 0, x * special.kv(1, x), 1 + 1e-6 * (not is_exact))
    if is_exact:
        tile = np.zeros(len(places))
        for number, each in enumerate(field.tiling[0]):
            tile[each.ground] = number
        space *= np.equal.outer(tile, tile)
    since = field.years - field.years[0]
    time = {
        "independent": np.eye(len(since)),
        "none": np.eye(len(since)),
        "random-walk": 1.0 + np.minimum.outer(since, since),
        "ar1": np.tanh(theta[-1]) ** np.abs(np.subtract.outer(since, since)),
    }[field.kind]
    return np.kron(np.exp(2 * theta[0]) + np.exp(2 * theta[1]) * time, space)


def make_field(kind, rng, area, count):
    """A field, and the matrix that picks its value at each record."""
    if kind in ("daily", "one-site"):
        days = np.r_[0:25, 400:415]
        sites = 6 if kind == "daily" else 1
        field = DailyField(days, rng.integers(len(days), size=count), area % sites, sites)
        return field, np.eye(len(days) * sites)[field.day_of * sites + field.site_of]
    positions = rng.uniform(0, 100, (count, 2))
    mesh = Mesh.around(positions, positions, 8)
    year_of = rng.integers(4, size=count)
    near = mesh.interpolation(positions)
    details = np.array([2001, 2002, 2005, 2006]), year_of, kind.split()[0], None, "stretch" in kind
    field = KnotField(mesh.knots, near, *details)
    if "exact" in kind:  # some places are fished twice in a year, and ten never
        near = one_hot(rng.integers(60, size=count), 70)
        places = rng.uniform(0, 100, (70, 2))
        field = ExactField(places, near, *details, 40 if "tiled" in kind else count)
    return field, (np.eye(4)[year_of][:, :, None] * near.toarray()[:, None]).reshape(count, -1)


@pytest.fixture(scope="session")
def small_case():
    """Builds a problem with its dense oracle. Area 5 is never fished."""

    def build(kind, family="lognormal", seed=0, count=130):
        rng = np.random.default_rng(seed)
        area, diver = rng.integers(5, size=count), rng.integers(7, size=count)
        fixed = np.c_[np.ones(count), rng.normal(size=count), rng.integers(2, size=count)]
        basis = besag_basis(6, np.c_[0:5, 1:6])
        static = StaticEffects(
            [
                Block("fixed", sparse.csr_array(fixed)),
                Block.exchangeable("diver", one_hot(diver, 7)),
                Block.exchangeable("area", one_hot(area, 6), basis),
            ]
        )
        field, picks = (None, None) if kind == "static" else make_field(kind, rng, area, count)
        offset = rng.normal(0, 0.2, count)
        eta = 0.8 + 0.4 * fixed[:, 1] + rng.normal(0, 0.5, 7)[diver] + 0.2 * area + offset
        phi = {"tweedie": (1.5, 1.4), "lognormal": (0.5,)}.get(family, (2.0,))
        y = FAMILIES[family].sample(eta, phi, rng)

        def covariance(theta):
            """Of all that is random in the linear predictor, between records."""
            total = np.exp(2 * theta[0]) * np.equal.outer(diver, diver)
            total += np.exp(2 * theta[1]) * (basis @ basis.T)[np.ix_(area, area)]
            if field:
                total += picks @ field_covariance(field, theta[2:]) @ picks.T
            return total

        return SimpleNamespace(
            problem=Problem(
                y, offset, Likelihood(FAMILIES[family]), static, field or NoField(static)
            ),
            theta=np.array([-0.5, -0.2, *FIELD_THETA[kind]]),
            fixed=fixed,
            covariance=covariance,
            picks=picks,
            field_covariance=lambda theta: field_covariance(field, theta[2:]),
        )

    return build
