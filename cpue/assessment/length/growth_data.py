"""From a user's tag and maturity data to the draws of a growth prior (FAR 2020/30 §2.2.2)."""

import pandas as pd

from cpue.assessment.length.growth_model import FEWEST_SITES, sample_curves
from cpue.assessment.length.life_history import (
    MATURITY_HEADERS,
    TAG_HEADERS,
    read_counts_mature,
    read_recaptures,
)
from cpue.assessment.length.observations import read_lengths
from cpue.assessment.length.settings import GrowthDataSettings
from cpue.assessment.length.stock import LengthStock
from cpue.errors import InputError, Notice
from cpue.tables import Table

_LIBERTY = (0.5, 2.5)  # years; beyond these, an increment says little about one year's
_FEWEST_TAGS = 30
_made: dict[tuple[object, ...], tuple[pd.DataFrame, Notice]] = {}  # sensitivities ask again


def make_growth_draws(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    tags, maturity = _read_tags(options, stock), _read_maturity(options, stock)
    lengths, seed = stock.structure.lengths, stock.settings.seed
    key = (tags.to_csv(), maturity.to_csv(), options.least_increment, tuple(lengths), seed)
    if key not in _made:
        _made.clear()
        _made[key] = sample_curves(tags, maturity, options.least_increment, lengths, seed)
    draws, notice = _made[key]
    stock.sources.notices.append(notice)
    for name, rows in (("tags", tags), ("maturity data", maturity)):
        if rows["site"].nunique() < FEWEST_SITES:
            message = (
                f"The growth prior's {name} come from under {FEWEST_SITES} named sites, so it "
                "allows for no differences between places."
            )
            remedy = "If they come from more, add a site column."
            is_spatial = len(stock.regions) > 1
            stock.sources.notices.append(Notice("growth-sites", message, remedy, is_spatial))
    return draws.copy()


def _read_tags(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    table = stock.sources.table(options.tags, TAG_HEADERS)
    length = read_lengths(table, stock)
    increment, years = read_recaptures(table, length, stock)
    rows = pd.DataFrame({"length": length, "increment": increment, "years": years})
    used = rows.assign(site=_sites(table))[years.between(*_LIBERTY)]
    span = f"{_LIBERTY[0]} to {_LIBERTY[1]} years"
    if (grown := (used["increment"] > options.least_increment).sum()) < _FEWEST_TAGS:
        raise InputError(
            f"{table.name} has {grown} animals that were at liberty for {span} and grew by more "
            f"than {options.least_increment:g}. A growth prior needs {_FEWEST_TAGS}: check the "
            "units, or fit the table as length_based.tags."
        )
    if left_out := len(rows) - len(used):
        message = (
            f"In {table.name}, {left_out:,} of {len(rows):,} animals were not at liberty for "
            f"{span}, and are left out of the growth prior."
        )
        stock.sources.notices.append(Notice("tags-left-out", message, warning=False))
    return used


def _read_maturity(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    table = stock.sources.table(options.maturity, MATURITY_HEADERS)
    examined, mature = read_counts_mature(table)
    if not 0 < mature.sum() < examined.sum():
        raise InputError(f"{table.name} needs both mature and immature animals. Add some.")
    rows = {"length": read_lengths(table, stock), "examined": examined, "mature": mature}
    return pd.DataFrame(rows).assign(site=_sites(table))[examined > 0]


def _sites(table: Table) -> pd.Series | str:
    header = table.find("site", "area", "region")
    return table.text(header, gaps=False).astype(str) if header else ""
