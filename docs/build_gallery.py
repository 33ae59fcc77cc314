"""Draw the pictures of gallery.md from synthetic data: python docs/build_gallery.py [GROUP...]"""

import sys
import warnings
from collections.abc import Callable
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import cpue

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "gallery"


def dive_logbook(**mechanisms: float) -> pd.DataFrame:
    stock = {"areas": 12, "unfished_tonnes": 360}
    scenario = {"years": 16, "stock": stock, "fleet": {"divers": 4}, "mechanisms": mechanisms}
    return cpue.simulate(scenario).logbook.drop(columns="true_catch")


def turnover() -> cpue.Result:
    """Better divers replace the old, and a new form arrives in the ninth year."""
    records = dive_logbook(turnover=0.2, newcomer_skill=1.3)
    is_early = records["fishing_year"] < records["fishing_year"].min() + 8
    return cpue.standardise(records.assign(form_type=np.where(is_early, "CEL", "PCE")))


def closure() -> cpue.Result:
    records = dive_logbook(closed_share=0.3, closed_after=8)
    return cpue.standardise(records, model="depletion", starts_unfished=True)


def trawl() -> cpue.Result:
    formula = "catch ~ fishing_year + s(bottom_depth) + area + (1|vessel) + offset(log(effort))"
    config = ROOT / "analyses" / "ling-trawl.toml"
    return cpue.standardise(config=config, formula=formula, smooths="penalised")


def survey() -> cpue.Result:
    """A patch of fish that moves east and shrinks."""
    rng, count = np.random.default_rng(1), 1200
    year, (x, y) = rng.integers(2011, 2017, count), rng.uniform(0, [100, 60], (count, 2)).T
    patch = np.exp(
        -((x - 30 - 8 * (year - 2011)) ** 2 + (y - 30) ** 2) / (2000 - 250 * (year - 2011))
    )
    tows = {"fishing_year": year, "x": x, "y": y, "catch": rng.lognormal(4 * patch, 0.5)}
    options = {"model": "geostatistical", "index": "abundance", "knots": 40, "knot_check": True}
    return cpue.standardise(pd.DataFrame(tows), **options)


def banks() -> cpue.Result:
    """Banks that run north-east, and fish that like warm water only in the east."""
    rng, count = np.random.default_rng(1), 900
    year, (x, y) = rng.integers(2011, 2015, count), rng.uniform(0, [100, 60], (count, 2)).T
    warmth, ridges = rng.normal(12, 1.5, count), np.sin((x - y) / 6) * np.cos((x + y) / 25)
    catch = rng.lognormal(ridges + (x - 40) / 150 * (warmth - 12), 0.5)
    tows = {"fishing_year": year, "x": x, "y": y, "temperature": warmth, "catch": catch}
    options = {"model": "geostatistical", "anisotropy": True, "spatial_varying": "temperature"}
    return cpue.standardise(pd.DataFrame(tows), **options)


def assessment() -> cpue.Result:
    folder = ROOT / "data" / "paua-synthetic" / "single"
    return cpue.assess(
        {"biomass_dynamics": {"model": "schaefer"}},
        catch=folder / "catch.csv",
        index=folder / "cpue.csv",
        profile="B0",
        mpd=True,
    )


GROUPS: dict[Callable[[], cpue.Result], str] = {
    turnover: "index health steps influence cdi-1-diver implied-area residuals retrospective "
    "fleet-overlap core-fleet form-types",
    closure: "areas area-years unfished-share area-depletion removals well-fished",
    trawl: "delta-parts smooth-positive-s-bottom-depth",
    survey: "map-cells map-effort map-years centre-of-gravity area-occupied knots",
    banks: "anisotropy slope-temperature",
    assessment: "status phases index-residuals profile-b0",
}


def save(result: cpue.Result, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    picture = BytesIO()
    result.plot(name).savefig(picture, format="png", dpi=110)
    Image.open(picture).convert("RGB").quantize(192).save(PICTURES / f"{name}.png", optimize=True)


def main(chosen: list[str]) -> None:
    warnings.simplefilter("ignore", cpue.CpueWarning)
    PICTURES.mkdir(exist_ok=True)
    for make, names in GROUPS.items():
        if not chosen or make.__name__ in chosen:
            result = make()
            for name in names.split():
                save(result, name)


if __name__ == "__main__":
    main(sys.argv[1:])
