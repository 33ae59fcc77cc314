"""Cluster-robust errors of an index: the choice of clusters, the covariance, and its warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR, Fit
from cpue.fitted.model import Days, Sandwich
from cpue.indices.index import contrast
from cpue.options import spell

_FEWEST_BY_DEFAULT, _FEWEST = 3, 2  # clusters in a typical period
_MOSTLY = 0.5
_NO_ERROR = 1e-4  # an SE below which the records are fitted exactly, but for rounding
_NOTABLY_LARGER, _NOTABLY_SMALLER = 1.2, 0.7  # the robust SE over the model's
UNMODELLED_VARIATION = "unmodelled variation"  # a cause that several warnings share
_FALSE_ALARMS = 0.001  # in each direction
_FEW_DEGREES_OF_FREEDOM = 5


@dataclass(frozen=True)
class ErrorRequest:
    """A request for robust errors. With `use_robust`, they replace the model's in the limits."""

    use_robust: bool = False
    cluster: Sequence[str] = ()  # the user's columns
    fisher: str | None = None  # the column that says who fished, for the default


@dataclass(frozen=True, eq=False)
class Robust:
    covariance: np.ndarray
    degrees_of_freedom: np.ndarray
    unmeasured: np.ndarray  # the periods whose residuals say little of their own error


class RobustErrors:
    """The cluster-robust errors of one fit's indices. The keys of `days` are the index types."""

    def __init__(self, fit: Fit, request: ErrorRequest, days: Mapping[str, Days]) -> None:
        self._fit, self.request, self._source = fit, request, None
        self.first_type = next(iter(days))
        self._notices: list[Notice] = []
        if reason := fit.lacks_robust_errors:
            self._go_without(reason, f"Use {spell('errors', 'model')}, or a GLM, GLMM or GAM.")
            return
        columns, cluster = self._clusters()
        self._label = " × ".join(map(self._name, columns)) or "record"
        self._count = int(cluster.max()) + 1
        source, anchors = fit.clustered(days, cluster), ~fit.bounded
        first = source.sandwich(self.first_type, 0, self._contrasts(anchors))
        if np.median(_absorbed_share(first)[anchors]) > _MOSTLY:
            self._go_without(
                f"the model fits each cluster ({self._label}) exactly, which leaves no residual "
                "by which to measure the errors",
                f"Name other columns with {spell('cluster')}.",
            )
            return
        self._source = source
        self._made = {(self.first_type, 0, anchors.tobytes()): first}

    def of(
        self, covariance: np.ndarray, kind: str, region: int, anchors: np.ndarray | None
    ) -> Robust | None:
        """Return the robust version of `covariance`, for a log index on `anchors` or a log
        total.

        The share that the model puts down to the records is replaced by what the clusters show.
        The rest, which is the uncertainty in the random effects, is kept.
        """
        if self._source is None:
            return None
        key = kind, region, b"" if anchors is None else anchors.tobytes()
        if key not in self._made:
            self._made[key] = self._source.sandwich(kind, region, self._contrasts(anchors))
        found = self._made[key]
        # Where the residuals cannot measure the error, scale the model's as in other periods.
        measured = np.trace(found.assumed - found.absorbed)
        excess = max(np.trace(found.observed) / measured, 1) if measured > 0 else 1
        rest = _positive_part(covariance - found.assumed)
        robust = found.observed + excess * found.absorbed + rest
        if anchors is not None:
            robust = contrast(anchors) @ robust @ contrast(anchors).T
        # Satterthwaite's rule for a sum, of which `rest` is taken as known.
        estimated = excess * found.assumed.diagonal()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            freedom = found.degrees_of_freedom * (1 + rest.diagonal() / estimated) ** 2
        most = max(self._count - 1, 1)
        freedom = np.where(estimated > 0, np.fmin(freedom, most), most)
        return Robust(robust, freedom, _absorbed_share(found) > _MOSTLY)

    def notices(self, covariance: np.ndarray) -> Iterator[Notice]:
        """`covariance` is the model's, for the leading index at a geometric mean of 1."""
        yield from self._notices
        usable = ~self._fit.bounded
        if (robust := self.of(covariance, self.first_type, 0, usable)) is None:
            return
        ratios = robust.covariance.diagonal()[usable] / covariance.diagonal()[usable].clip(1e-300)
        freedom = robust.degrees_of_freedom[usable]
        if covariance.diagonal()[usable].max() > _NO_ERROR**2:
            yield self._comparison(ratios, freedom)
        if robust.unmeasured.any():
            yield Notice(
                "robust-one-cluster",
                f"In {listing(self._fit.periods.labels[robust.unmeasured])}, one cluster "
                f"({self._label}) all but decides the index, so its robust error there is the "
                "model's error scaled up as in the other years.",
                "Treat those values with caution.",
                warning=self.request.use_robust,
            )
        if self.request.use_robust and np.median(freedom) < _FEW_DEGREES_OF_FREEDOM:
            yield Notice(
                "robust-few-clusters",
                f"Each robust error rests on only about {np.median(freedom):.0f} degrees of "
                "freedom, so it varies from year to year by chance. The limits allow for that, but "
                "an assessment that weights each year by its CV does not.",
                "Add process error in the assessment, or give all years one CV.",
            )

    def _comparison(self, ratios: np.ndarray, freedom: np.ndarray) -> Notice:
        """Compare the two errors, and warn if they differ materially and by more than chance."""
        count = len(ratios)
        # Centring gives each period a share of the others' clusters, which must not count twice.
        own = freedom * (1 - 1 / count) ** 2
        pooled = max((count - 1) / (1 / own.clip(1e-9)).mean(), 1)
        low, high = np.sqrt(special.chdtri(pooled, [1 - _FALSE_ALARMS, _FALSE_ALARMS]) / pooled)
        ratio = np.sqrt(ratios.mean())
        message = (
            f"The robust standard errors, clustered by {self._label} ({self._count:,} clusters), "
            f"average {ratio:.2f} times the model's."
        )
        if self.request.use_robust:
            used = "The limits, the covariance and any exports use the robust errors."
            return Notice("robust-errors", f"{message} {used}", warning=False)
        if ratio > max(high, _NOTABLY_LARGER):
            cause = "The records vary in a way that the model omits, so its limits are too narrow."
        elif ratio < min(low, _NOTABLY_SMALLER):
            cause = "The model overstates the records' variation, so its limits are too wide."
        else:
            return Notice("robust-errors", f"{message} The limits use the model's.", warning=False)
        remedy = (
            f"Use {spell('errors', 'robust')}, so that the limits and the exports use the robust "
            "errors."
        )
        shared = UNMODELLED_VARIATION if ratio > 1 else ""
        return Notice("robust-errors-differ", f"{message} {cause}", remedy, cause=shared)

    def _go_without(self, reason: str, remedy: str) -> None:
        message = f"There are no cluster-robust errors, because {reason}."
        if self.request.use_robust:
            raise InputError(f"{message} {remedy}")
        if self.request.cluster:
            ignored = (
                f"{message} So {spell('cluster', ','.join(self.request.cluster))} had no effect."
            )
            self._notices.append(Notice("no-robust-errors", ignored, remedy))
        else:
            self._notices.append(Notice("no-robust-errors", message, warning=False))

    def _contrasts(self, anchors: np.ndarray | None) -> np.ndarray:
        """A period that caught nothing has no useful residuals, and keeps the model's error."""
        bounded = self._fit.bounded
        return (np.eye(len(bounded)) if anchors is None else contrast(anchors)) * ~bounded[:, None]

    def _clusters(self) -> tuple[list[str], np.ndarray]:
        """The columns, and each record's cluster."""
        fit, fisher = self._fit, self.request.fisher
        if self.request.cluster:
            columns = list(dict.fromkeys(map(fit.logbook.resolve, self.request.cluster)))
            if self._in_a_period(cluster := self._numbered(columns)) < _FEWEST:
                raise InputError(
                    f"{spell('cluster', ','.join(self.request.cluster))} gives most "
                    f"{fit.periods.kind}s only one cluster, whose error cannot be told from the "
                    "index. Name columns that divide each year's records, such as the vessel and "
                    "the fishing year."
                )
            return self._checked(columns), cluster
        choices = [[fisher, YEAR], [fisher, YEAR, "month"]] if fisher else []
        for columns in choices:
            if set(columns) <= set(fit.frame):
                cluster = self._numbered(columns)
                if self._in_a_period(cluster) >= _FEWEST_BY_DEFAULT:
                    break
        else:
            columns, cluster = [], np.arange(len(fit.frame))
        if not choices or columns != choices[0]:
            self._notices.append(self._fallback(columns))
        return self._checked(columns), cluster

    def _fallback(self, columns: list[str]) -> Notice:
        cause = "No column says who fished"
        if self.request.fisher:
            cause = (
                f"Most {self._fit.periods.kind}s have fewer than {_FEWEST_BY_DEFAULT} levels of "
                f"{self._name(self.request.fisher)}"
            )
        effect = (
            "the robust errors are clustered by month as well. They miss any error that lasts "
            "longer than a month"
            if columns
            else "the robust errors take each record as its own cluster. They allow for unequal "
            "variances, but not for errors that records share"
        )
        remedy = f"To group the records, by trip or by day for example, use {spell('cluster')}."
        return Notice("robust-clusters", f"{cause}, so {effect}.", remedy, self.request.use_robust)

    def _checked(self, columns: list[str]) -> list[str]:
        for column in columns:
            if blanks := int(self._fit.frame[column].isna().sum()):
                message = (
                    f"{self._name(column)} is missing from {blanks:,} of the records. For the "
                    "robust errors, these count as one more level of it."
                )
                is_warning = self.request.use_robust
                self._notices.append(Notice("robust-blanks", message, "", is_warning))
        return columns

    def _numbered(self, columns: list[str]) -> np.ndarray:
        groups = self._fit.frame.groupby(columns, sort=False, dropna=False, observed=True)
        return groups.ngroup().to_numpy()

    def _in_a_period(self, cluster: np.ndarray) -> float:
        period = self._fit.periods.positions(self._fit.frame)
        return float(pd.Series(cluster).groupby(period).nunique().median())

    def _name(self, column: str) -> str:
        return "fishing year" if column == YEAR else self._fit.logbook.header(column)


def _absorbed_share(found: Sandwich) -> np.ndarray:
    return found.absorbed.diagonal() / found.assumed.diagonal().clip(1e-300)


def _positive_part(covariance: np.ndarray) -> np.ndarray:
    """Remove the negative eigenvalues that rounding and Monte Carlo error leave."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * values.clip(0)) @ vectors.T
