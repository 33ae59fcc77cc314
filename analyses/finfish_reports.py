"""Rebuild reports/ling and reports/hoki-synthetic: python analyses/finfish_reports.py

Name `ling` or `hoki` to rebuild only that one.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from recovery import COLUMNS, DATA_SETS, NO_TRIALS, recovery
from report_tables import verdicts, write_report

import cpue
from cpue.assessment.run import overridden
from cpue.report import style
from cpue.report.assessment.figures import band, finish
from cpue.settings import read_toml

ROOT = Path(__file__).resolve().parents[1]
LING, REPORTS = ROOT / "data" / "ling", ROOT / "reports"
STOCKS = {"lin34": "LIN 3&4", "lin56": "LIN 5&6", "lin6b": "LIN 6B", "lin7wc": "LIN 7WC"}
KEYS = ["analysis", "name", "statistic"]
REBUILD = "Rebuild with `python analyses/finfish_reports.py`."
METHOD = (
    "[The manual](../../docs/age-structured.md) gives the methods and explains the differences."
)
COMPARISON = """Tables 13, 14 and B4

The report gives no plus group. Ours, age 25, was chosen because it best reproduces Table 13, so
the agreement with that table is not independent evidence. The next table shows how much the choice
matters.
The Table B4 rows have R0 fixed at the published value."""
AT_PUBLISHED = """Our dynamics at the published B0

B0 and the year class strengths are the report's, and no data are fitted, so this checks only the
dynamics. The analyses use plus group 25, which was chosen from this comparison."""
FITTED_RISKS = """Table B7: LIN 3&4 risks in 2002, from the indices

"Ours" fits the CPUE and survey under the report's uniform prior on R0, with its year class
strengths. The report also had catch-at-age, and without it we do not reproduce the table."""
ASSUMED_RISKS = """Table B7 again, with the report's own estimate of R0

"Ours" here fits no data. Its R0 is lognormal with the 90% limits of the report's posterior (Table
B6), so the agreement is not evidence for the assessment, and checks only the projections.
"Heavier fish" is an interpretation that was chosen to match the report's B0."""


def assess(analysis, model=None, **options):
    options = {"mpd": True, "sensitivities": None, "age_structured": model or {}} | options
    return cpue.assess(ROOT / "analyses" / f"{analysis}.toml", **options)


def long_form(analysis, result):
    """A MIAEL run's bounds and yields, keyed as in published.csv."""
    tables = [result.tables["bounds"], result.tables["yields"].rename(columns={"policy": "name"})]
    parts = [table.melt("name", var_name="statistic", value_name="ours") for table in tables]
    return pd.concat(parts).assign(analysis=analysis)


def bayesian_mode():
    result = assess("lin34-bayesian")
    ours = dict(zip(result.quantities["name"], result.quantities["estimate"], strict=True))
    ours["B_1999"] = result.trajectory.set_index("fishing_year")["spawning_biomass"][1999]
    table = pd.DataFrame(ours.items(), columns=["name", "ours"])
    return table.assign(analysis="lin34-bayesian", statistic="mode")


def at_published_size(published):
    """Our dynamics at the report's least-squares B0, which needs none of its unpublished data."""
    rows, values = [], published.set_index(KEYS)["published"].sort_index()
    for stock in ("lin34", "lin56", "lin6b"):  # LIN 7WC's is below our B_min
        theirs = values[stock].xs("least_squares", level="statistic")
        for age in (20, 25, 30, 40):
            model = {"B0": theirs["B0"], "max_age": age, "bounds": None, "yields": None}
            years = assess(stock, model).trajectory.set_index("fishing_year")
            ours = {
                "B_current/B0": years["stock_status"][2000],
                "B_next/B0": years["stock_status"][2001],
                "B_start_next": years["start_biomass"][2001],
            }
            rows += [(stock, x, theirs[x], f"plus group {age}", value) for x, value in ours.items()]
    table = pd.DataFrame(rows, columns=["analysis", "name", "published", "model", "ours"])
    return table.pivot_table("ours", list(table)[:3], "model", sort=False).reset_index()


def bounded_projections():
    """Table 15: each level is caught in 2001 and 2002, divided as in 2000."""
    catch = pd.read_csv(LING / "lin34_catch.csv").query("fishing_year <= 2000")
    last, rows = catch.query("fishing_year == 2000"), []
    published = pd.read_csv(LING / "published_projections.csv")
    for level in published["catch_level"]:
        scaled = last["catch"] * level / last["catch"].sum()
        future = [last.assign(fishing_year=year, catch=scaled) for year in (2001, 2002)]
        history = pd.concat([catch, *future], ignore_index=True)
        result = assess("lin34", {"yields": None}, catch=history, current_year=2002)
        bounds = result.tables["bounds"].set_index("name")
        rows.append(bounds.loc["B_current/B0"].to_dict() | {"B_min": bounds["at_B_min"]["B0"]})
    return beside(published, pd.DataFrame(rows))


def assumed_risks():
    """Table B7, from a lognormal R0 with Table B6's 90% limits in place of the report's data."""
    published, (low, high) = pd.read_csv(LING / "published_risk.csv"), (13_735e3, 27_034e3)
    r0 = {"prior": "lognormal", "median": np.sqrt(low * high), "sd": np.log(high / low) / 3.29}
    heavier = read_toml(ROOT / "analyses" / "lin34-bayesian.toml")["sensitivities"]["heavier fish"]
    ladder = {"years": 3, "catches": list(published["catch_level"]), "limits": [0.2, 0.3]}
    parts = []
    for reading, changes in (("base", {}), ("heavier fish", heavier["age_structured"])):
        result = assess(
            "lin34-bayesian",
            overridden(changes, {"R0": r0}),
            omit=["cpue", "survey"],
            last_year=1999,
            interval=0.9,
            projections=ladder,
        )
        parts.append(beside_risks(published, result).assign(reading=reading))
    return pd.concat(parts, ignore_index=True)


def fitted_risks():
    """Table B7, from the indices and Table B3's uniform prior on R0, which is in thousands."""
    published = pd.read_csv(LING / "published_risk.csv")
    ladder = {"years": 3, "catches": list(published["catch_level"]), "limits": [0.2, 0.3]}
    result = assess(
        "lin34-bayesian",
        {"R0": {"lower": 1e3, "upper": 1e9, "start": 2e7}},
        mpd=False,
        last_year=1999,
        interval=0.9,
        projections=ladder,
    )
    return f"{FITTED_RISKS} {verdicts(result)}", beside_risks(published, result)


def beside_risks(published, result):
    risk = result.tables["risk"].query("current_biomass == 'all'")
    ours = risk.pivot(index="catch_level", columns="indicator", values="mean")
    ours[["lower", "upper"]] = risk.query("indicator == 'B/B0'")[["lower", "upper"]].to_numpy()
    return beside(published, ours.reset_index())


def beside(published, ours):
    columns = {"catch_level": published["catch_level"]}
    for name in published.columns[1:]:
        columns |= {f"{name} published": published[name], f"{name} ours": ours[name]}
    return pd.DataFrame(columns)


def ling():
    published = pd.read_csv(LING / "published.csv")
    results = {stock: assess(stock) for stock in STOCKS}
    logbook = read_toml(ROOT / "analyses" / "lin34.toml")["sensitivities"]["logbook selectivity"]
    results["lin34-logbook"] = assess("lin34", logbook["age_structured"])
    ours = pd.concat([*(long_form(*item) for item in results.items()), bayesian_mode()])
    comparison = published.merge(ours, on=KEYS, how="left")
    comparison["ratio"] = comparison["ours"] / comparison["published"]
    opening = (
        "# Ling: FAR 2000/37 beside our results\n\n"
        "The report's catch-at-age was not published. Only LIN 6B, which had none, can be refitted "
        f"in full; the others use the published year class strengths. {METHOD} {REBUILD}\n\n"
        "![Stock status](status.png)"
    )
    tables = {
        "comparison": (COMPARISON, comparison),
        "at_published_b0": (AT_PUBLISHED, at_published_size(published)),
        "projections": ("Table 15: LIN 3&4 status in 2002", bounded_projections()),
        "risk": fitted_risks(),
        "risk_at_published_r0": (ASSUMED_RISKS, assumed_risks()),
    }
    write_report(REPORTS / "ling", opening, tables)
    with style.styled_figure() as figure:
        draw_ling(figure, results, published)
        (REPORTS / "ling" / "status.png").write_bytes(style.render_png(figure))


def draw_ling(figure, results, published):
    theirs = published.query("name == 'B_current/B0'").set_index(["analysis", "statistic"])
    panels = style.panels(figure, len(STOCKS), columns=2)
    for axes, (stock, title) in zip(panels, STOCKS.items(), strict=True):
        years = results[stock].trajectory[["fishing_year", "stock_status"]]
        band(axes, years, "stock_status", label="Our least squares")
        status = theirs["published"][stock]
        ends = status["at_B_min"], status["at_B_max"]
        axes.vlines(2000, *ends, color=style.GREY, label="Published bounds")
        axes.plot(2000, status["least_squares"], "ko", label="Published least squares")
        axes.set_title(title)
    for axes in panels:
        finish(axes, "stock_status", titled=True)
    figure.supxlabel("Fishing year")
    figure.supylabel("Spawning biomass (% B₀)")
    style.legend_above(figure, panels[0])


def hoki_truth(years):
    current = years["spawning_biomass"].iloc[-1]
    true = {"B0": 1.3e6, "B_current": current, "B_current/B0": current / 1.3e6}
    true |= {"M[male]": 0.3, "M[female]": 0.24, "maturity.a50[female]": 4, "q[acoustic]": 0.8}
    return pd.Series(true)


def simulate_hoki(seed):
    generator = runpy.run_path(str(ROOT / "data" / "hoki" / "generate.py"))
    try:
        data = generator["simulate"](seed)
    except ValueError:  # its numbers went below 0
        return None
    is_supplied = (data["truth"]["spawning_biomass"] > generator["CATCH"]["spawning"]).all()
    return (data, hoki_truth(data["truth"])) if is_supplied else None


def assess_hoki(data):
    tables = {f"../data/hoki/{name}.csv": table for name, table in data.items()}
    return assess("hoki-synthetic", tables=tables, **NO_TRIALS)


def hoki():
    result, folder = assess("hoki-synthetic", mpd=False), REPORTS / "hoki-synthetic"
    truth = pd.read_csv(ROOT / "data" / "hoki" / "truth.csv")
    true = hoki_truth(truth)
    shipped = result.quantities.set_index("name").loc[true.index, ["estimate", "lower", "upper"]]
    shipped.insert(0, "truth", true)
    risk = result.tables["risk"]
    risk = risk[risk["indicator"].str.startswith(("P(B <", "B/B0"))]
    decisions = risk.pivot_table(
        "mean", ["indicator", "catch_level"], "current_biomass", sort=False
    ).reset_index()
    found = result.diagnostics
    opening = (
        "# Synthetic hoki: the estimates beside the truth\n\n"
        "The data of FAR 2002/23 were not published, so its figures cannot be reproduced. These "
        f"data are synthetic. Limits hold 90% of {found['draws']} NUTS draws (largest R-hat "
        f"{found['max_r_hat']:.3f}, {found['divergences']} divergences). {REBUILD}\n\n"
        "![Spawning biomass and selectivity](recovery.png)"
    )
    tables = {
        "recovery": (
            f"Recovery in {DATA_SETS} data sets, at the mode\n\n{COLUMNS} Limits are 90%. Stocks "
            "whose spawning biomass fell below a year's spawning catch were passed over. The "
            "priors on M are narrow, and hold the truth.",
            recovery(simulate_hoki, assess_hoki),
        ),
        "posterior": ("The shipped data set, sampled", shipped.rename_axis("name").reset_index()),
        "francis": ("Its sample sizes by TA1.8, which are capped at 400", result.tables["francis"]),
        "selectivity_test": ("Test of the planted change", result.tables["selectivity_test"]),
        "decisions": ("Decision table for 2003, by spawning biomass in 1998", decisions),
    }
    write_report(folder, opening, tables)
    with style.styled_figure() as figure:
        draw_hoki(figure, result, truth)
        (folder / "recovery.png").write_bytes(style.render_png(figure))


def draw_hoki(figure, result, truth):
    biomass, selected = style.panels(figure, 2, columns=2, height=2.4, share_y=False)
    band(biomass, result.trajectory, "spawning_biomass", label="Estimate")
    biomass.plot(truth["fishing_year"], truth["spawning_biomass"], "k--", label="Truth")
    biomass.set_title("Spawning biomass (t)")
    curve = result.tables["selectivity"].query("age == 4 and sex == 'female'")
    curve = curve.rename(columns={"lower": "estimate_lower", "upper": "estimate_upper"})
    band(selected, curve, "estimate")
    selected.plot(truth["fishing_year"], 1 / (1 + 19 ** ((truth["a50"] - 4) / 2)), "k--")
    selected.set_title("Selectivity at age 4")
    finish(biomass, "spawning_biomass", titled=True)
    finish(selected, "selectivity", titled=True)
    figure.supxlabel("Fishing year")
    style.legend_above(figure, biomass)


if __name__ == "__main__":
    for report in (ling, hoki):
        if report.__name__ in sys.argv or len(sys.argv) == 1:
            report()
