"""Predict at new records, and predict each fitted record from the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.families import Family
from cpue.engine.matrices import CHUNK_CELLS, Columns
from cpue.engine.posterior import ControlVariate, Draws
from cpue.errors import FitError, InputError
from cpue.expressions import columns_of, evaluate
from cpue.fitted import STEP, YEAR, Fit
from cpue.logbook import Logbook, LogbookSource, add_regions, read_logbook
from cpue.logbook.calendar import SEASON
from cpue.models.frame import model_frame
from cpue.models.latent.pointwise import left_out_moments, log_predictive, predictive_mean
from cpue.models.latent.solved import Solved
from cpue.models.recipe import part_response
from cpue.models.space.geography import Geography
from cpue.models.terms.variables import Covariate, Factor
from cpue.models.timeline import with_periods, with_seasons
from cpue.parallel import limited_threads


@dataclass(frozen=True)
class StaticPredictor:
    """(`matrix` + `constant`) @ effects + `unseen` @ independent standard normals."""

    part: Solved
    matrix: sparse.csr_array
    constant: np.ndarray
    unseen: sparse.csr_array
    undetermined: sparse.csr_array
    zeros: np.ndarray  # the rows of the zero formula's design; no columns if it has none

    @classmethod
    def at(cls, part: Solved, frame: pd.DataFrame) -> "StaticPredictor":
        """Build it for `frame`. An unseen level of a random effect is drawn from its
        distribution.
        """
        rows, empty = part.design.rows(frame), sparse.csr_array((len(frame), 0))
        unseen = part.design.unseen(frame, part.posterior.values)
        noise = sparse.hstack([empty, *unseen.values()], format="csr")
        zeros = np.zeros((len(frame), 0))
        if part.formula.zero:
            zeros = part.model.parameter_models[len(part.family.hyperparameters) - 1].at(frame)
        return cls(part, rows.matrix, rows.constant, noise, rows.undetermined, zeros)

    def averaged(self, weights: sparse.csr_array) -> "StaticPredictor":
        """Weighted means of the rows; each row of `weights` sums to 1."""
        names = ("matrix", "unseen", "undetermined", "zeros")
        return replace(self, **{name: weights @ getattr(self, name) for name in names})

    def contrast_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows' mean and covariance, leaving out the constant that they share."""
        posterior = self.part.posterior
        covariance = posterior.covariance(self.matrix) + (self.unseen @ self.unseen.T).toarray()
        return self.matrix @ posterior.effects, covariance

    def mean(self) -> np.ndarray:
        effects = self.part.posterior.effects
        return self.matrix @ effects + self.constant @ effects

    def slopes(self, weights: sparse.csr_array) -> np.ndarray:
        """Return the derivatives of `weights` @ the rows by the effects."""
        return (weights @ self.matrix).toarray() + np.outer(weights.sum(axis=1), self.constant)

    def draw(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """One row of predictions for each draw."""
        effects = draws.effects.T  # one pair would not repay making the full columns dense
        predictions = (
            self._columns.times(effects) if effects.shape[1] > 2 else self.matrix @ effects
        )
        predictions += draws.effects @ self.constant
        if self.unseen.nnz:
            half = rng.standard_normal((self.unseen.shape[1], len(draws.effects) // 2))
            predictions += self.unseen @ np.hstack([half, -half])
        return predictions.T

    def with_zeros(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return `draw`, adjusted for how each row's zero inflation differs from the standard."""
        eta, part = self.draw(draws, rng), self.part
        if not self.zeros.shape[1] or draws.own is None:
            return eta
        position = len(part.family.hyperparameters) - 1
        odds = part.problem.likelihood.predictor(draws.own, position, self.zeros)
        return eta - np.logaddexp(0, odds) - np.log1p(-part.standard_phi[position])

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.matrix)


def is_poisson_link(parts: Sequence[Solved]) -> bool:
    return len(parts) > 1 and parts[0].family.link == "cloglog"


def groups_when_present(encounter: Family, eta: np.ndarray) -> np.ndarray:
    """ln(n / p): the log of the number of groups met, given that there is one."""
    return eta - encounter.log_mean(eta, ())


def joint_draws(
    parts: Sequence[Solved],
    count: int,
    cells: int,
    rng: np.random.Generator,
    controls: Sequence[Sequence[ControlVariate]] = (),
) -> Iterator[Sequence[Draws]]:
    """Yield draws of all parts, in batches small enough to predict at `cells` rows.

    If `controls` is given, it holds a list of control variates for each part.
    """
    fields = [int(np.prod(term.field.shape)) for part in parts for term in part.design.fields]
    records = len(parts[0].frame) * is_poisson_link(parts)
    size = 2 * int(np.clip(CHUNK_CELLS // 2 // max(cells, records, *fields, 1), 1, 100))
    if controls and fields and len(parts) == 1:
        streams = [parts[0].laplace.draws_as_made(count, size, rng, controls[0])]
    elif controls:
        pairs = zip(parts, controls, strict=True)
        streams = [part.laplace.draws(count, size, rng, own) for part, own in pairs]
    else:
        streams = [part.posterior.draws(count, size, rng) for part in parts]
    for batches in zip(*streams, strict=True):
        yield _coupled(parts, batches) if is_poisson_link(parts) else batches


def require_even(draws: int) -> None:
    if draws < 2 or draws % 2:
        raise InputError(f"draws is {draws}. Give an even number of at least 2.")


def predictor_draws(
    parts: Sequence[Solved], frame: pd.DataFrame, draws: int, seed: int
) -> list[np.ndarray]:
    """Draws (draws, records) of each part's linear predictor for other records, with offsets.

    An unseen level of a fixed factor gets the average level's effect, and a future fishing year
    the last year's. A field reaches only the fitted years and the fit's `extra_years`.
    """
    require_even(draws)
    rng, results = np.random.default_rng(seed), []
    for together in [parts] if is_poisson_link(parts) else [[part] for part in parts]:
        statics = [StaticPredictor.at(part, frame) for part in together]
        picks = [
            [term.at_new_rows(frame, part.posterior.values) for term in part.design.fields]
            for part in together
        ]
        batches = [
            [
                static.draw(batch, rng) + _at_rows(own, static.part.fields_of(batch), rng)
                for static, own, batch in zip(statics, picks, joint, strict=True)
            ]
            for joint in joint_draws(together, draws, len(frame), rng)
        ]
        results += [np.vstack(each) for each in zip(*batches, strict=True)]
    etas = [eta + part.design.offset(frame) for part, eta in zip(parts, results, strict=True)]
    if is_poisson_link(parts):
        etas[1] = results[1] + groups_when_present(parts[0].family, etas[0])
    return etas


def _at_rows(
    picks: Sequence[tuple[sparse.csr_array, np.ndarray | None]],
    fields: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray | float:
    total: np.ndarray | float = 0.0
    for (at, missed), values in zip(picks, fields, strict=True):
        total = total + (at @ values.reshape(len(values), -1).T).T
        if missed is not None:
            half = missed * rng.standard_normal((len(values) // 2, len(missed)))
            total += np.vstack([half, -half])
    return total


def _coupled(parts: Sequence[Solved], batches: Sequence[Draws]) -> Sequence[Draws]:
    """Adjust a Poisson-link model's positive draws for each draw of the number of groups.

    The positive part was fitted with that number as an offset, so its effects depend on it.
    """
    (presence, positive), (first, second) = parts, batches
    eta = presence.design.static.design[positive.rows] @ first.effects[::2].T
    eta += (
        presence.problem.field.projector()[positive.rows]
        @ first.field[::2].reshape(eta.shape[1], -1).T
    )
    centre = presence.posterior.eta[positive.rows]
    slope = 1 - presence.family.derivatives(np.ones(len(centre)), centre, ())[0]
    change = eta.T + presence.problem.offset[positive.rows] - centre
    moved, signs = positive.laplace.response_to(slope * change), np.tile([1, -1], len(change))
    effects = second.effects + moved.effects.repeat(2, axis=0) * signs[:, None]
    field = second.field + moved.field.repeat(2, axis=0) * signs[:, None, None]
    return first, Draws(effects, field, second.own)


_CELLS_AT_A_TIME = 10_000_000
_LEFT_OUT_DRAWS, _MOST_DRAWN_RECORDS = 100, 50_000
_UNDETERMINED = 25.0  # a variance on the link scale, at which the 95% limits span a factor of 10⁸


@dataclass(frozen=True)
class Expectation:
    """The expected catch of records under a fitted model."""

    fit: Fit
    parts: Sequence[Solved]
    geography: Geography | None

    def of(self, records: Logbook | LogbookSource, draws: int) -> pd.DataFrame:
        """For each record, the `expected` left side of the formula, with its 95% limits.

        Records need the formula's columns, under the logbook's headers or their roles. `unseen`
        names any term whose level was not fitted: a random one is drawn from its distribution, a
        fixed one takes the average level, and a later fishing year takes the last year's effect.
        """
        logbook = _read(self.fit, self.parts, records)
        frame = self._frame(logbook)
        _require_predictable(self.parts, logbook, frame)
        tables = []
        for at, etas in self._predictors(frame, draws):
            log_means = self._log_means(frame[at], etas)
            lower, upper = np.exp(np.quantile(log_means, [0.025, 0.975], axis=0))
            columns = {"expected": self._mean(frame[at], etas), "lower": lower, "upper": upper}
            tables.append(pd.DataFrame(columns))
        table = pd.concat(tables, ignore_index=True).assign(unseen=_unseen(self.parts, frame))
        if isinstance(records, pd.DataFrame) and len(records) == len(table):
            return table.set_axis(records.index)
        return table

    def held_out_scores(self, logbook: Logbook, draws: int) -> pd.DataFrame:
        frame, last = self._frame(logbook), self.parts[-1]
        catch = evaluate(last.formula.response, frame)
        expected, log_scores = np.empty(len(catch)), np.zeros(len(catch))
        for at, etas in self._predictors(frame, draws):
            expected[at] = self._mean(frame[at], etas)
            for part, eta in zip(self.parts, etas, strict=True):
                rows, y = part_response(part.name, part.family, part.formula, catch[at])
                if len(rows):
                    mean, variance = eta.mean(axis=0)[rows], eta.var(axis=0)[rows]
                    phi = part.phi_at(frame[at].iloc[rows])
                    log_scores[at][rows] -= log_predictive(part.family, y, mean, variance, phi)
        _, observed = part_response("catch", last.family, last.formula, catch)
        return pd.DataFrame({"observed": observed, "expected": expected, "log_score": log_scores})

    def left_out(self) -> pd.DataFrame:
        """Each fitted record's catch, and its expectation given the other records alone."""
        frame, last = self.fit.frame, self.parts[-1]
        if is_poisson_link(self.parts):
            raise FitError("A Poisson-link model's parts are fitted together, so it needs refits.")
        if len(self.parts) > 1:
            rows = np.arange(0, len(frame), -(-len(frame) // _MOST_DRAWN_RECORDS))
            expected, variance = self._left_out_of_delta(rows)
        else:
            rows, (mean, variance, is_free) = last.rows, left_out_moments(last.laplace)
            expected = predictive_mean(last.family, mean, variance, last.phi_at(frame, False))
            variance = np.where(is_free, variance, np.inf)
        _, observed = part_response("catch", last.family, last.formula, self.fit.catch[rows])
        table = pd.DataFrame({"observed": observed, "expected": expected}, rows)
        return table[variance < _UNDETERMINED]

    def _left_out_of_delta(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a delta model's leave-one-out expectation, and its positive part's variance.

        That part has no fitted values where nothing was caught, so the moments come from draws.
        They are then moved by the change that leaving the record out makes to each part.
        """
        frame = self.fit.frame.iloc[rows].reset_index(drop=True)
        etas = self._draws(frame, _LEFT_OUT_DRAWS)
        shifts, extras = np.zeros((2, len(self.parts), len(self.fit.frame)))
        for part, shift, extra in zip(self.parts, shifts, extras, strict=True):
            mean, variance, is_free = left_out_moments(part.laplace)
            shift[part.rows] = mean - part.laplace.eta
            extra[part.rows] = np.where(is_free, variance - part.laplace.eta_variance, np.inf)
        shifts, extras = shifts[:, rows], extras[:, rows].clip(0, _UNDETERMINED)
        variances = np.var(etas, axis=1) + extras
        moments = zip(self.parts, np.mean(etas, axis=1) + shifts, variances, strict=True)
        means = [predictive_mean(p.family, m, v, p.phi_at(frame, False)) for p, m, v in moments]
        return np.prod(means, axis=0), variances[-1]

    def _frame(self, logbook: Logbook) -> pd.DataFrame:
        frame = model_frame(logbook, [part.formula for part in self.parts])
        return self.geography.with_positions(frame) if self.geography else frame

    def _predictors(
        self, frame: pd.DataFrame, draws: int
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        size = max(1, _CELLS_AT_A_TIME // max(draws, 1))
        for start in range(0, len(frame), size):
            at = slice(start, start + size)
            with limited_threads():
                etas = self._draws(frame[at].reset_index(drop=True), draws)
            yield at, etas

    def _draws(self, frame: pd.DataFrame, count: int) -> list[np.ndarray]:
        return predictor_draws(self.parts, frame, count, self.fit.spec.seed)

    def _log_means(self, frame: pd.DataFrame, etas: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.parts, etas, strict=True)
        return np.sum([p.family.log_mean(eta, p.phi_at(frame, False)) for p, eta in pairs], axis=0)

    def _mean(self, frame: pd.DataFrame, etas: list[np.ndarray]) -> np.ndarray:
        if is_poisson_link(self.parts):  # the parts' product is log-linear, but neither is
            logs = self._log_means(frame, etas)
            return np.exp(logs.mean(axis=0) + logs.var(axis=0) / 2)
        means = [
            predictive_mean(p.family, eta.mean(axis=0), eta.var(axis=0), p.phi_at(frame, False))
            for p, eta in zip(self.parts, etas, strict=True)
        ]
        return np.prod(means, axis=0)


def _read(fit: Fit, parts: Sequence[Solved], source: Logbook | LogbookSource) -> Logbook:
    """The records with the fit's own column names, and a blank catch if they have none."""
    terms = [term for part in parts for term in part.formula.all_terms]
    needed = list(dict.fromkeys(column for term in terms for column in term.columns))
    if isinstance(source, Logbook):
        logbook = source
    else:
        month = fit.logbook.calendar.start_month
        plain = read_logbook(source, year_start_month=month)
        headers = {*plain.records, *plain.roles.values()}
        headers -= {YEAR, "month"} - set(plain.roles.values())  # made from the dates
        roles = {role: name for role, name in fit.logbook.roles.items() if name in headers}
        is_same = all(plain.roles.get(role, role) == name for role, name in roles.items())
        logbook = plain if is_same else read_logbook(source, columns=roles, year_start_month=month)
    if "region" in needed and not logbook.has("region"):
        logbook = add_regions(logbook, fit.areas)
    if fit.has_field:
        needed += [YEAR, fit.periods.column]
    if STEP in needed or (SEASON in needed and logbook.has("month")):
        logbook = with_seasons(logbook, dict(fit.logbook.calendar.seasons))
    if STEP in needed:
        logbook = with_periods(replace(logbook, calendar=fit.logbook.calendar), fit.periods.kind)
    columns = {name: logbook.records[logbook.column(name)] for name in needed}
    others = (name for part in parts for name in part.formula.columns)
    blanks = {name: np.nan for name in others if name not in needed}
    return replace(logbook, records=logbook.records.assign(**columns, **blanks))


def _require_predictable(parts: Sequence[Solved], logbook: Logbook, frame: pd.DataFrame) -> None:
    if frame.empty:
        raise InputError("There are no records to predict. Give at least one.")
    for part in parts:
        variables = [variable for term in part.design.terms for variable in term.variables]
        numbers = [v.expression for v in variables if isinstance(v, Covariate)]
        for number in numbers + [term.variables[0] for term in part.formula.of_kind("offset")]:
            problem = f"leaves {number} undefined. Correct it, or remove the record."
            logbook.check(~np.isfinite(evaluate(number, frame)), columns_of(number)[0], problem)
        for column in [*(c for field in part.design.fields for c in field.term.columns), YEAR]:
            if column in frame:
                logbook.check(frame[column].isna(), column, "is missing. Fill it in.")
        for field in part.design.fields:
            problem = f"is not a {field.periods.kind} that {field.label} was fitted to."
            logbook.check(field.periods.positions(frame) < 0, YEAR, f"{problem} Remove the record.")


def _unseen(parts: Sequence[Solved], frame: pd.DataFrame) -> np.ndarray:
    flags: dict[str, np.ndarray] = {}

    def flag(label: str, marked: np.ndarray) -> None:
        flags[label] = flags.get(label, False) | marked

    for part in parts:
        for fixed in part.design.fixed:
            for factor in (v for v in fixed.variables if isinstance(v, Factor)):
                flag(fixed.label, factor.codes(frame) < 0)
        for label, noise in part.design.unseen(frame, part.posterior.values).items():
            flag(label, np.diff(noise.indptr) > 0)
        rows = part.design.rows(frame)
        flag("an aliased combination", abs(rows.undetermined).sum(axis=1) > 1e-6)
    names = np.full(len(frame), "", dtype=object)
    for label, marked in flags.items():
        names[marked] += f"{label}; "
    return np.array([text.removesuffix("; ") for text in names], dtype=object)
