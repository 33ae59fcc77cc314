"""Speed and memory of standardisation, as ratios to R in the same run.

python benchmarks/standardise.py [CASE...] [--data FOLDER] [--repeats N]
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import Process
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Cost, as_typed, command, in_turns, ours, peer, script

Comparison = tuple[Cost, str, Cost]

COAST = "synthetic/coast_logbook.csv"
URCHIN = "CAPTURA ~ factor(ANO_ARR) + factor(MES_ARR) + log(ESFUERZO) + (1|EMBARC) + (1|PROCED)"
TRAWL = (
    "catch_kg ~ factor(Year) + s(Depth) + s(Month, bs='cc', k=8) + s(Long, Lat, k=100) "
    "+ s(Vessel, bs='re') + offset(log(Effort))"
)
COAST_IN_R = (
    "t <- as.POSIXlt(d$date); d$y <- log(d$catch); d$year <- factor(t$year + (t$mon >= 9)); "
    "m <- 12 * t$year + t$mon; d$month <- factor(m, levels = min(m):max(m)); "
    "d$area <- factor(d$area)"
)
MONTHLY = "glmmTMB(y ~ year + (1|diver) + (1|area) + ar1(month + 0|area), d)"


@dataclass(frozen=True)
class Whole:
    """A command with no report, against an R script that reads the same file and fits it."""

    file: str
    spec: dict[str, str]
    package: str
    in_r: str
    catch: str = "catch"
    jitter: dict[str, float] = field(default_factory=dict)

    def row(self, data: Path, scratch: Path, repeats: int) -> str:
        flags = [text for name, value in self.spec.items() for text in (f"--{name}", value)]
        flags += ["--no-report", "--out", str(scratch / "whole")]
        mine = partial(as_typed, "standardise", data / self.file, *flags)
        text = f"library({self.package}); d <- read.csv('{data / self.file}'); {self.in_r}"
        mine()  # fills the caches of bytecode and of numba, as happens once for an installation
        small, theirs = in_turns(repeats, mine, partial(script, text))
        # A child's peak memory counts its parent's, so this process must stay small.
        maker = Process(target=self.enlarge, args=(data, scratch / "large.csv"))
        maker.start()
        maker.join()
        if maker.exitcode:
            raise SystemExit("The larger logbook could not be made.")
        large = as_typed("standardise", scratch / "large.csv", *flags)
        return (
            f"{small.wall:.2f} | {small.seconds:.2f} | {small.gigabytes:.2f} | {self.package} "
            f"| {theirs.wall:.2f} | {theirs.gigabytes:.2f} | {theirs.wall / small.wall:.1f} "
            f"| {large.wall:.1f} | {large.gigabytes:.2f}"
        )

    def enlarge(self, data: Path, target: Path) -> None:
        """Ten synthetic records for each one, with fresh noise about the fitted model."""
        from cpue.logbook import read_logbook
        from cpue.models import ModelSpec, fit_model

        fit = fit_model(read_logbook(data / self.file), ModelSpec(**self.spec))
        part, rng = fit.parts[0], np.random.default_rng(1)
        rows = np.repeat(np.arange(len(fit.frame)), 10)
        records = pd.read_csv(data / self.file).iloc[fit.frame["source_line"].to_numpy()[rows] - 2]
        catch = part.family.sample(part.posterior.eta[rows], part.posterior.phi, rng)
        moved = {c: records[c] + rng.normal(0, sd, len(rows)) for c, sd in self.jitter.items()}
        records = records.assign(**moved, **{self.catch: catch})
        records.to_csv(target, index=False, float_format="%.6g")


COMMANDS = {
    "glmm": Whole(
        COAST,
        {"model": "glmm"},
        "lme4",
        f"{COAST_IN_R}; f <- lmer(y ~ year + (1|diver) + (1|area), d)",
    ),
    "space-time": Whole(COAST, {"model": "space-time"}, "glmmTMB", f"{COAST_IN_R}; f <- {MONTHLY}"),
    "gam": Whole(
        "public/trawl_shots.csv",
        {"formula": TRAWL, "family": "gamma"},
        "mgcv",
        f"d$Vessel <- factor(d$Vessel); f <- bam({TRAWL}, Gamma('log'), d, discrete = TRUE)",
        "catch_kg",
        {"Long": 0.01, "Lat": 0.01},
    ),
}


def daily(data: Path, scratch: Path) -> Comparison:
    theirs = peer("glmmTMB", f"d <- read.csv('{data / COAST}'); {COAST_IN_R}", MONTHLY)
    (mine,) = in_turns(3, partial(ours, data / COAST, {"model": "glmm-sp-ar"}))
    return mine, "glmmTMB, monthly", theirs


def million(data: Path, scratch: Path) -> Comparison:
    """The whole command, report included, on a million synthetic records of 2,000 vessels."""
    rng, count, file = np.random.default_rng(1), 1_000_000, scratch / "million.csv"
    day, vessel, area = (rng.integers(size, size=count) for size in (7300, 2000, 100))
    eta = rng.normal(0, 0.4, 2000)[vessel] + rng.normal(0, 0.3, 100)[area] - day / 7300
    date = pd.Timestamp("2001-10-01") + pd.to_timedelta(day, "D")
    catch = rng.lognormal(5 + eta, 0.5).round(1)
    pd.DataFrame({"date": date, "vessel": vessel, "area": area + 1, "catch": catch}).to_csv(
        file, index=False
    )
    prepare = f"d <- read.csv('{file}'); t <- as.POSIXlt(d$date); d$year <- t$year + (t$mon >= 9)"
    theirs = peer("lme4", prepare, "lmer(log(catch) ~ factor(year) + (1|vessel) + (1|area), d)")
    return command("standardise", file, "--out", scratch / "million"), "lme4, fit alone", theirs


def urchin_in_glmmtmb(data: Path) -> Cost:
    prepare = (
        f"d <- read.csv('{data}/public/urchin_dive_landings.csv', sep = ';', "
        "fileEncoding = 'latin1'); d <- subset(d, CAPTURA > 0 & ESFUERZO > 0)"
    )
    return peer("glmmTMB", prepare, f"glmmTMB({URCHIN}, d, family = Gamma('log'))")


def gamma(data: Path, scratch: Path) -> Comparison:
    file = data / "public/urchin_dive_landings.csv"
    cost = ours(file, {"formula": URCHIN, "family": "gamma"}, {"fishing_year": "ANO_ARR"})
    return cost, "glmmTMB", urchin_in_glmmtmb(data)


def cod(data: Path, scratch: Path) -> Comparison:
    """The whole command. sdmTMB is not in Debian, so the gamma fit stands in as a yardstick."""
    cost = command(
        *("standardise", data / "public/cod_survey_tows.csv", "--formula", "density ~ year"),
        *("--column", "fishing_year=year", "--column", "x=X", "--column", "y=Y"),
        *("--family", "tweedie", "--model", "geostatistical", "--no-report"),
        *("--grid", data / "public/cod_survey_grid.csv", "--out", scratch / "cod"),
    )
    return cost, "glmmTMB, gamma case", urchin_in_glmmtmb(data)


OTHERS: dict[str, Callable[[Path, Path], Comparison]] = {
    case.__name__: case for case in (daily, million, gamma, cod)
}
CASES = [*COMMANDS, *OTHERS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=3, help="of each whole command and its peer")
    arguments = parser.parse_args()
    cases, data = arguments.cases or CASES, arguments.data.resolve()
    if not set(cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    if not shutil.which("Rscript") or not data.is_dir():
        parser.error("install R with lme4, glmmTMB and mgcv, and give the data folder with --data")
    with tempfile.TemporaryDirectory() as scratch:
        if wanted := [name for name in cases if name in COMMANDS]:
            print("| Command | s | CPU s | GB | Peer | s | GB | Peer ÷ ours | 10× size: s | GB |")
            print("|---|--:|--:|--:|---|--:|--:|--:|--:|--:|")
        for name in wanted:
            row = COMMANDS[name].row(data, Path(scratch), arguments.repeats)
            print(f"| `{name}` | {row} |", flush=True)
        if wanted := [name for name in cases if name in OTHERS]:
            print("\n| Case | CPU s | GB | Peer | CPU s | GB | Peer ÷ ours |")
            print("|---|--:|--:|---|--:|--:|--:|")
        for name in wanted:
            mine, label, theirs = OTHERS[name](data, Path(scratch))
            print(
                f"| `{name}` | {mine.seconds:.2f} | {mine.gigabytes:.2f} | {label} "
                f"| {theirs.seconds:.2f} | {theirs.gigabytes:.2f} "
                f"| {theirs.seconds / mine.seconds:.3g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
