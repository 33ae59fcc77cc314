"""Figures of one simulated fishery."""

from cpue.report import style
from cpue.report.page import Page
from cpue.simulator import Fishery


def simulation_page(fishery: Fishery) -> Page:
    page, truth = Page("A synthetic dive fishery"), fishery.biomass
    section, years = page.section("The truth"), truth["fishing_year"]
    with section.figure("biomass", "Each area's biomass, and the whole stock's.") as figure:
        axes = figure.subplots()
        shares = fishery.area_biomass / fishery.areas["unfished_biomass"].to_numpy()
        lines = axes.plot(shares.index, shares.to_numpy(), color=style.SKY, linewidth=0.7)
        lines[0].set_label("Each area")
        axes.plot(years, truth["depletion"], color=style.BLACK, linewidth=2.2, label="Whole stock")
        axes.set(ylim=(0, None), ylabel="Biomass ÷ unfished biomass")
        style.year_axis(axes)
        style.legend_above(figure, axes)
    with section.figure("catch", "The catch and the quota.") as figure:
        axes = figure.subplots()
        axes.bar(years, truth["catch"] / 1000, color=style.BLUE, label="Catch")
        axes.step(years, truth["quota"] / 1000, where="mid", color=style.VERMILION, label="Quota")
        axes.set_ylabel("Catch (t)")
        style.year_axis(axes)
        style.legend_above(figure, axes)
    return page
