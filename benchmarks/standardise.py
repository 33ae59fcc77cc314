"""Speed and memory of standardisation, as ratios to R in the same run.

python benchmarks/standardise.py [CASE...] [--data FOLDER]
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Cost, command, ours, peer

Comparison = tuple[Cost, str, Cost]

COAST = "synthetic/coast_logbook.csv"
URCHIN = "CAPTURA ~ factor(ANO_ARR) + factor(MES_ARR) + log(ESFUERZO) + (1|EMBARC) + (1|PROCED)"
TRAWL = (
    "catch_kg ~ factor(Year) + s(Depth) + s(Month, bs='cc', k=8) + s(Long, Lat, k=100) "
    "+ s(Vessel, bs='re') + offset(log(Effort))"
)


def coast_in_r(data: Path) -> str:
    return (
        f"d <- read.csv('{data / COAST}'); t <- as.POSIXlt(d$date); d$y <- log(d$catch); "
        "d$year <- factor(t$year + (t$mon >= 9)); m <- 12 * t$year + t$mon; "
        "d$month <- factor(m, levels = min(m):max(m)); d$area <- factor(d$area)"
    )


def glmm(data: Path, scratch: Path) -> Comparison:
    theirs = peer("lme4", coast_in_r(data), "lmer(y ~ year + (1|diver) + (1|area), d)")
    return ours(data / COAST, {"model": "glmm"}), "lme4", theirs


def daily(data: Path, scratch: Path) -> Comparison:
    fit = "glmmTMB(y ~ year + (1|diver) + (1|area) + ar1(month + 0|area), d)"
    theirs = peer("glmmTMB", coast_in_r(data), fit)
    ours(data / COAST, {"model": "glmm-sp-ar"})  # fills numba's cache, once for an installation
    return ours(data / COAST, {"model": "glmm-sp-ar"}), "glmmTMB, monthly", theirs


def scaling(data: Path, scratch: Path) -> Comparison:
    """Ten copies of each record against one, all with fresh noise about the fitted model."""
    from cpue.logbook import read_logbook
    from cpue.models import ModelSpec, fit_model

    fit = fit_model(read_logbook(data / COAST), ModelSpec(model="glmm-sp-ar"))
    posterior, costs = fit.parts[0].posterior, []
    for copies in (10, 1):
        rows = np.repeat(np.arange(len(fit.frame)), copies)
        catch = np.random.default_rng(1).lognormal(posterior.eta[rows], posterior.phi[0])
        records = fit.frame.loc[rows, ["date", "diver", "area"]].assign(catch=catch)
        records.to_csv(scratch / "copies.csv", index=False)
        costs.append(ours(scratch / "copies.csv", {"model": "glmm-sp-ar"}))
    return costs[0], "cpue on a tenth", costs[1]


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


def gam(data: Path, scratch: Path) -> Comparison:
    file = data / "public/trawl_shots.csv"
    prepare = f"d <- read.csv('{file}'); d$Vessel <- factor(d$Vessel)"
    theirs = peer("mgcv", prepare, f"bam({TRAWL}, Gamma('log'), d, discrete = TRUE)")
    return ours(file, {"formula": TRAWL, "family": "gamma"}), "mgcv, bam", theirs


def cod(data: Path, scratch: Path) -> Comparison:
    """The whole command. sdmTMB is not in Debian, so the gamma fit stands in as a yardstick."""
    cost = command(
        *("standardise", data / "public/cod_survey_tows.csv", "--formula", "density ~ year"),
        *("--column", "fishing_year=year", "--column", "x=X", "--column", "y=Y"),
        *("--family", "tweedie", "--model", "geostatistical", "--no-report"),
        *("--grid", data / "public/cod_survey_grid.csv", "--out", scratch / "cod"),
    )
    return cost, "glmmTMB, gamma case", urchin_in_glmmtmb(data)


CASES: dict[str, Callable[[Path, Path], Comparison]] = {
    case.__name__: case for case in (glmm, daily, scaling, million, gamma, gam, cod)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    if not set(arguments.cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    if not shutil.which("Rscript") or not arguments.data.is_dir():
        parser.error("install R with lme4, glmmTMB and mgcv, and give the data folder with --data")
    print("| Case | cpue (s) | cpue (GB) | Peer | Peer (s) | Peer (GB) | Peer ÷ cpue |")
    print("|---|--:|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.cases or CASES:
            mine, label, theirs = CASES[name](arguments.data.resolve(), Path(scratch))
            print(
                f"| `{name}` | {mine.seconds:.2f} | {mine.gigabytes:.2f} | {label} "
                f"| {theirs.seconds:.2f} | {theirs.gigabytes:.2f} "
                f"| {theirs.seconds / mine.seconds:.3g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
