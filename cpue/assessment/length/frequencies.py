"""Length frequencies of the catch or of surveys: raw counts, or standardised by `cpue lengths`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from cpue.assessment.length.observations import (
    DataSet,
    State,
    normal_proportions,
    note_left_out,
    read_lengths,
    read_regions,
)
from cpue.assessment.length.parameters import LengthStock
from cpue.assessment.length.settings import LengthDataSettings
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import Means
from cpue.assessment.settings import WHOLE_STOCK, Prior
from cpue.engine.tape import pt
from cpue.errors import InputError, listing
from cpue.folders import Stored
from cpue.models.lengths import Compositions, read_compositions
from cpue.models.lengths.model import cosines
from cpue.models.lengths.samples import FILES, USUAL_HEADERS, check_not_tallied
from cpue.options import spell, spell_command
from cpue.series import YEAR_HEADERS, table_years

# The normal likelihood of clr compositions, where a region's years may share part of their error.
#
# With error[y] = shared + own[y], each year is scored given the region's earlier years:
#
#     P[y] = (Shared⁻¹ + Σ_{j<y} Own[j]⁻¹)⁻¹
#     error[y] ~ N(P[y] Σ_{j<y} Own[j]⁻¹ error[j], Own[y] + P[y])
#
# The terms add up to the joint density, and a retrospective can simply drop the last ones.


@dataclass(frozen=True)
class ClrErrors:
    """The errors of centred log-ratio (clr) compositions.

    Each matrix is sample × bin × bin. It maps a constant to zero, so it can be applied to logs or
    to clrs.
    """

    own_precision: np.ndarray
    shared_left: np.ndarray  # P
    whitening: np.ndarray
    log_determinant: np.ndarray  # by sample
    is_earlier: np.ndarray  # sample × sample

    @classmethod
    def of(cls, compositions: Compositions, samples: pd.DataFrame, unshrunk: bool) -> "ClrErrors":
        """Build the errors of `samples`, which has `region` and `fishing_year`, with years in
        order.
        """
        waves, found = cosines(len(compositions.edges))[1:], []
        for region, years in samples.groupby("region", sort=False)["fishing_year"]:
            part = "unshrunk_own" if unshrunk else "covariance"
            own = np.array([compositions.matrix(region, year, part) for year in years])
            shared = unshrunk * compositions.matrix(region, years.iloc[0], "unshrunk_shared")
            found += _in_sequence(waves @ own @ waves.T, waves @ shared @ waves.T)
        *matrices, log_determinant = (np.array(part) for part in zip(*found, strict=True))
        precision, left, whitening = (waves.T @ matrix @ waves for matrix in matrices)
        regions = samples["region"].to_numpy()
        is_earlier = np.tril(regions[:, None] == regions, -1).astype(float)
        return cls(precision, left, whitening, log_determinant, is_earlier)

    def log_density(self, error: Any, scale: Any) -> tuple[Any, Any]:
        """Return each sample's log density, and the normalised residuals by sample and bin.

        All SDs are multiplied by `scale`.
        """
        if self.shared_left.any():
            evidence = self.is_earlier @ _times(self.own_precision, error)
            error = error - _times(self.shared_left, evidence)
        white = _times(self.whitening, error) / scale
        free = self.whitening.shape[1] - 1
        constant = self.log_determinant + free * (np.log(2 * np.pi) + 2 * pt.log(scale))
        return -0.5 * ((white**2).sum(axis=1) + constant), white * np.sqrt((free + 1) / free)

    def own_variance(self, weights: Any) -> Any:
        """Return the variance of a weighted sum of each sample's clrs, without the error that years
        share.
        """
        own = np.linalg.pinv(self.own_precision, 1e-10, hermitian=True)
        return (weights * _times(own, weights)).sum(axis=1)


def _in_sequence(own: np.ndarray, shared: np.ndarray) -> list[tuple[Any, ...]]:
    if not np.isfinite(own + shared).all() or np.linalg.eigvalsh(own).min() <= 1e-12:
        raise InputError(
            "A covariance of the standardised lengths is singular. Run "
            f"{spell_command('lengths')} again, with more draws or fewer bins."
        )
    found = []
    for covariance in own:
        variances, axes = np.linalg.eigh(covariance + shared)
        whitening = (axes / np.sqrt(variances)) @ axes.T
        found.append((np.linalg.inv(covariance), shared, whitening, np.log(variances).sum()))
        shared = shared - shared @ whitening @ whitening @ shared
    return found


def _times(matrices: np.ndarray, vectors: Any) -> Any:
    return pt.matmul(matrices, vectors[:, :, None])[:, :, 0]


_USUAL_SMALLEST = 91.0
_LEAST_SHARE = 1e-9
_TINY_RESIDUAL = 0.05  # empty bins give many of these (FAR 2004/55 §2.2.9.2)
_FOR_TABLES, _FOR_FOLDERS = {"likelihood", "smallest", "largest"}, {"process_error", "unshrunk"}


def read_frequencies(name: str, options: LengthDataSettings, stock: LengthStock) -> DataSet:
    source = stock.sources.locate(options.file)
    is_folder = isinstance(source, Path) and source.is_dir()
    if stray := options.model_fields_set & (_FOR_TABLES if is_folder else _FOR_FOLDERS):
        kind = "a folder of standardised lengths" if is_folder else "a table of counts"
        raise InputError(
            f"{options.file} is {kind}, to which {listing(sorted(stray))} cannot apply. Remove "
            f"that from length_based.{name}."
        )
    return (Standardised if is_folder else Counts)(name, options, stock)


class _Frequencies:
    """`samples` lists regions and years; `grouping` sums the model's bins into the data's."""

    samples: pd.DataFrame
    grouping: np.ndarray
    edges: np.ndarray

    def __init__(self, name: str, options: LengthDataSettings, stock: LengthStock) -> None:
        self.name, self.options, self.stock = name, options, stock
        self.is_commercial = name == "commercial_lengths"

    def _check_years(self) -> None:
        years = self.stock.years
        if outside := sorted(set(self.samples["fishing_year"]) - set(years)):
            raise InputError(
                f"{self.options.file} has lengths for {listing(outside)}, but the catches run "
                f"from {years[0]} to {years[-1]}. Extend the catches, or remove those years."
            )

    def _predict(self, state: State) -> Any:
        """Return the predicted proportions, by sample × the data's bins."""
        stock, regions = self.stock, self.samples["region"]
        numbers = state.vulnerable if self.is_commercial else state.surveyed
        cells = self.samples["fishing_year"].to_numpy() - stock.years[0]
        if len(stock.regions) > 1 and (regions == WHOLE_STOCK).all():
            taken = state.rate[:, :, None] + _LEAST_SHARE if self.is_commercial else 1
            numbers = (numbers * taken).sum(axis=0)
        else:
            cells = cells + len(stock.years) * np.array([stock.regions.index(r) for r in regions])
        grouped = numbers.reshape((-1, len(self.grouping)))[cells] @ self.grouping
        return grouped / grouped.sum(axis=1, keepdims=True) + _LEAST_SHARE

    def _rows(self, edges: np.ndarray, observed: np.ndarray) -> pd.DataFrame:
        rows = self.samples.merge(pd.DataFrame({"length": edges}), how="cross")
        return rows.assign(observed=observed.ravel())

    def _means(self, observed: np.ndarray, predicted: Any) -> Means:
        return Means(self.edges + (self.edges[1] - self.edges[0]) / 2, observed, predicted)

    def _in_use(self, builder: Builder) -> Any:
        return builder.in_use(self.samples["fishing_year"])[:, None]


class Counts(_Frequencies):
    def __init__(self, name: str, options: LengthDataSettings, stock: LengthStock) -> None:
        super().__init__(name, options, stock)
        table = stock.sources.table(options.file, [*YEAR_HEADERS, "length", "count"])
        keys = pd.DataFrame({"region": read_regions(table, stock)})
        keys["fishing_year"], length = table_years(table), read_lengths(table, stock).to_numpy()
        number = np.ones(len(table))
        if header := table.find(*USUAL_HEADERS["count"]):
            number = table.numbers(header, gaps=False).to_numpy()
            table.check(~((number >= 0) & (number < 1e12)), header, "is not a count. Correct it.")
        else:
            check_not_tallied(keys, length, table.name)

        self.edges = self._edges()
        self.grouping = _grouping(stock.structure.lengths, self.edges)
        is_small = length < self.edges[0]
        why = f"under {self.edges[0]:g}"
        note_left_out(stock, table.name, number[is_small].sum(), number.sum(), why)
        used = ~is_small & (number > 0)
        groups = keys[used].groupby(list(keys))
        self.samples = groups.size().index.to_frame(index=False)
        self.counts = np.zeros((len(self.samples), len(self.edges)))
        bins = np.searchsorted(self.edges, length[used], side="right") - 1
        np.add.at(self.counts, (groups.ngroup().to_numpy(), bins), number[used])
        self._check_years()

    def _edges(self) -> np.ndarray:
        options, structure = self.options, self.stock.structure
        legal = self.is_commercial and structure.largest_legal_size
        smallest, lengths = options.smallest or legal or _USUAL_SMALLEST, structure.lengths
        is_kept = (lengths > smallest) & (lengths - structure.options.bin_width < options.largest)
        if is_kept.sum() < 2:
            raise InputError(
                f"{self.name} would have under two bins from {smallest:g} to {options.largest:g}. "
                f"Set smallest and largest in length_based.{self.name}."
            )
        return structure.edges[:-1][is_kept]

    def fit(self, builder: Builder, state: State) -> None:
        measured = self.counts.sum(axis=1, keepdims=True)
        observed, predicted = self.counts / measured, self._predict(state)
        means = self._means(observed, predicted)
        if self.options.likelihood == "normal":
            kappa = np.sqrt(measured / measured.min())
            density, residual, sd = normal_proportions(
                builder, self.name, state, observed, predicted, kappa
            )
            means.keep(builder, self.name, self.samples, means.equivalent_size(sd))
        else:
            size = measured * builder.weight(self.name) ** 2
            means.keep(builder, self.name, self.samples, size[:, 0])
            density = size * (observed * pt.log(predicted) - xlogy(observed, observed))
            residual = (observed - predicted) * pt.sqrt(size / (predicted * (1 - predicted)))
        builder.observe(
            self.name,
            self._rows(self.edges, observed),
            log_likelihood=self._in_use(builder) * density,
            predicted=predicted,
            residual=residual,
            ignore_below=_TINY_RESIDUAL,
        )


class Standardised(_Frequencies):
    def __init__(self, name: str, options: LengthDataSettings, stock: LengthStock) -> None:
        super().__init__(name, options, stock)
        folder = Path(stock.sources.locate(options.file))
        stock.sources.notices += Stored.read(folder, "lengths").warnings(name)
        compositions = read_compositions(folder)
        for file in FILES:
            stock.sources.record(folder / file)
        self.edges = compositions.edges
        self._check_bins()
        self.grouping = _grouping(stock.structure.lengths, np.r_[0, self.edges[1:]])
        clr, unshrunk = (
            pd.concat({r: compositions.clr(r, column) for r in self._regions(compositions)})
            for column in ("clr", "unshrunk_clr")
        )
        self.samples = clr.index.to_frame(index=False, name=["region", "fishing_year"])
        self.clr = (unshrunk if options.unshrunk else clr).to_numpy()
        # The step between the two is linear in the proportions, and is shown that way.
        shares, step = softmax(clr.to_numpy(), axis=1), self.clr - clr.to_numpy()
        self.observed = shares * (1 + step - (shares * step).sum(axis=1, keepdims=True)).clip(0)
        self._check_years()
        self.errors = ClrErrors.of(compositions, self.samples, options.unshrunk)

    def _regions(self, compositions: Compositions) -> list[str]:
        seen = [name for name in compositions.table["region"].unique() if name != WHOLE_STOCK]
        if len(self.stock.regions) == 1 or not seen:
            return [WHOLE_STOCK]
        if not set(seen) <= set(self.stock.regions):
            raise InputError(
                f"{self.options.file} has lengths for the regions {listing(seen)}, but the "
                f"model's are {listing(self.stock.regions)}. Make the names agree."
            )
        return seen

    def _check_bins(self) -> None:
        structure, edges = self.stock.structure, self.edges
        inner = structure.edges[1:-1]
        if not np.isclose(edges[1:, None], inner).any(axis=1).all():
            raise InputError(
                f"The bins of {self.options.file} (from {listing(f'{e:g}' for e in edges)}) do "
                f"not line up with the model's (from {listing((f'{e:g}' for e in inner), 3)}). "
                f"Run {spell_command('lengths')} with {spell('smallest')}, {spell('largest')} and "
                f"{spell('bin_width')} on the model's edges."
            )
        if self.is_commercial and edges[1] <= structure.largest_legal_size:
            raise InputError(
                f"{self.options.file} has bins below the legal size, where the model predicts no "
                f"catch. Run {spell_command('lengths')} with "
                f"{spell('smallest', structure.largest_legal_size)}."
            )

    def fit(self, builder: Builder, state: State) -> None:
        process, predicted = self.options.process_error, self._predict(state)
        inflation = 1 + builder.parameter(
            f"process_error[{self.name}]", process, "Extra variance, as a multiple of the given"
        )
        scale = pt.sqrt(inflation) / builder.weight(self.name)
        density, residual = self.errors.log_density(self.clr - pt.log(predicted), scale)
        means = self._means(self.observed, predicted)
        variance = scale**2 * self.errors.own_variance(predicted * means.offsets)
        means.keep(builder, self.name, self.samples, means.variance / variance)
        builder.observe(
            self.name,
            self._rows(self.edges, self.observed),
            log_likelihood=self._in_use(builder) * density[:, None],
            predicted=predicted,
            residual=residual,
            has_own_error=isinstance(process, Prior),
        )


def _grouping(lengths: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the matrix that sums the model's bins into the data's. The last is a plus group."""
    bins = np.searchsorted(edges, lengths, side="right") - 1
    return (bins[:, None] == np.arange(len(edges))).astype(float)
