"""The 95% limits cover the truth in data drawn with smooths, slopes, weights and periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from cpue.engine.families import FAMILIES
from cpue.indices import compute_indices

YEARS, COUNT, VESSELS = 10, 1000, 25


class Fishery:
    """The fleet moves deeper and east, and fishes for longer, so that each term has influence."""

    def __init__(self, rng):
        self.rng, self.year = rng, rng.integers(YEARS, size=COUNT)
        self.truth = rng.normal(0, 0.3, YEARS)
        self.x, self.y = rng.beta(2 + self.year / 3, 3), rng.random(COUNT)
        self.vessel, self.zone = rng.integers(VESSELS, size=COUNT), rng.integers(3, size=COUNT)
        self.hours = rng.lognormal(self.year / 20, 0.5)
        self.month = rng.integers(12, size=COUNT)
        self.curve = 0.6 * np.sin(6 * self.x + rng.uniform(0, 6))
        self.skill = rng.normal(0, 0.3, VESSELS)[self.vessel]

    @property
    def eta(self):
        return self.truth[self.year]

    def noisy(self, eta, sd=0.6):
        return self.rng.lognormal(eta, sd)

    def frame(self, catch):
        columns = {"depth": 200 * self.x, "north": self.y, "hours": self.hours, "catch": catch}
        codes = {"vessel": self.vessel, "zone": self.zone.astype(str), "month": self.month + 1}
        return pd.DataFrame({"year": 2001 + self.year, **columns, **codes})


def curve(f):
    catch = f.noisy(f.eta + f.curve + 0.3 * np.cos(f.month * np.pi / 6) + f.skill)
    return catch, "year + s(depth) + s(month, bs='cc', k=6, period=12) + s(vessel, bs='re')", {}


def surface(f):
    catch = f.rng.gamma(2, np.exp(f.eta + f.curve * np.cos(3 * f.y)) / 2)
    return catch, "year + s(I(depth/200), north)", {"family": "gamma"}


def tensor(f):
    catch = FAMILIES["tweedie"].sample(f.eta + f.curve * np.cos(3 * f.y), (1.5, 1.4), f.rng)
    return catch, "year + te(depth, north)", {"family": "tweedie(p=1.4)"}


def curve_by_zone(f):
    catch = f.noisy(f.eta + f.curve * (f.zone - 0.5))
    return catch, "year + factor(zone) + s(depth, by=factor(zone), bs='cr')", {}


def smooth_year(f):
    f.truth = 0.4 * np.sin(np.arange(YEARS) / 2 + f.rng.uniform(0, 6))
    return f.noisy(f.eta + f.skill), "s(year) + (1|vessel)", {}


def walking_year(f):
    f.truth = f.rng.normal(0, 0.1, YEARS).cumsum()
    return f.noisy(f.eta + f.skill), "rw(year) + (1|vessel)", {}


def slopes(f):
    slope = 1 + 0.5 * f.skill + f.rng.normal(0, 0.2, VESSELS)[f.vessel]
    catch = f.noisy(f.eta + f.skill + slope * np.log(f.hours))
    return catch, "year + log(hours) + (log(hours)|vessel)", {}


def weights(f):
    return f.noisy(f.eta + f.skill, f.hours**-0.5), "year + (1|vessel)", {"weights": "hours"}


def dispersion(f):
    catch = f.noisy(f.eta + f.skill, 0.2 * 2.0**f.zone)
    return catch, "year + (1|vessel)", {"dispersion_formula": "~factor(zone)"}


def extra_zeros(f):
    odds = np.linspace(-2, 0, YEARS)
    counts = f.rng.negative_binomial(3, 3 / (3 + 5 * np.exp(f.eta + f.skill)))
    catch = counts * (f.rng.random(COUNT) > special.expit(odds[f.year]))
    f.truth = f.truth + special.log_expit(-odds)
    return catch, "year + (1|vessel)", {"family": "nbinom2", "zero_formula": "~I(year - 2005)"}


def proportions(f):
    f.hours = np.ceil(5 * f.hours)
    catch = f.rng.binomial(f.hours.astype(int), special.expit(f.eta + f.skill)) / f.hours
    f.truth = special.log_expit(f.truth)
    return catch, "year + (1|vessel)", {"family": "binomial", "weights": "hours"}


def poisson_link(f):
    groups = np.exp(f.eta / 2 + f.curve)
    chance = -np.expm1(-groups)
    amount = f.rng.gamma(2, groups / chance * np.exp(f.eta / 2 + f.skill))
    catch = amount * (f.rng.random(COUNT) < chance)
    return catch, "year + s(depth) + (1|vessel)", {"family": "delta-poisson-link-gamma"}


def quarters(f):
    f.truth = f.rng.normal(0, 0.3, 4 * YEARS)
    catch = f.noisy(f.truth[4 * f.year + f.month // 3] + f.curve + f.skill)
    return catch, "period + s(depth) + (1|vessel)", {"period": "quarter"}


SMOOTHS = [curve, surface, tensor, curve_by_zone, smooth_year, walking_year]
OTHERS = [slopes, weights, dispersion, extra_zeros, proportions, poisson_link, quarters]


@pytest.mark.slow
@pytest.mark.parametrize("draw", SMOOTHS + OTHERS)
def test_limits_cover_the_truth(fit_frame, draw):
    rng, hits = np.random.default_rng(1), []
    while len(hits) < 400:
        fishery = Fishery(rng)
        catch, right, options = draw(fishery)
        fit = fit_frame(fishery.frame(catch), f"catch ~ {right}", smooths="penalised", **options)
        table = compute_indices(fit, draws=1000)[0].table
        truth = np.exp(fishery.truth - fishery.truth.mean())
        hits += ((table["lower"] < truth) & (truth < table["upper"])).tolist()
    print(f"{draw.__name__}: {np.mean(hits):.3f}")
    assert 0.90 <= np.mean(hits) <= 0.98
