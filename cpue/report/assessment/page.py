"""The page of an assessment: the answer first, then the evidence for it."""

from importlib import import_module
from importlib.util import find_spec

from cpue.assessment.fitting.estimates import STATUS
from cpue.assessment.run import Assessment
from cpue.report import Page, Section, style
from cpue.report.assessment import figures
from cpue.report.assessment.advice import add_projections, add_rebuilding, add_status
from cpue.report.assessment.figures import (
    QUANTITY_COLUMNS,
    add_means,
    add_profiles,
    draw_index_residuals,
    limits_of,
    whole_stock,
)


def assessment_page(result: Assessment) -> Page:
    method = "at the posterior mode" if result.method == "mpd" else "sampled by NUTS"
    page = Page(result.settings.title, f"{result.description}, {method}")
    add_status(page.section("Stock status"), result)
    add_projections(page.section("Projections"), result)
    add_rebuilding(page.section("Time to rebuild"), result)
    _fit(page.section("Fit to the data"), result)
    if find_spec(own := f"{__package__}.{result.kind}"):
        import_module(own).add_sections(page, result)
    add_profiles(page.section("Likelihood profiles"), result)
    _parameters(page.section("Parameters"), result)
    _trials(page.section("Sensitivities and retrospectives"), result)
    _prior(page.section("Prior predictive check"), result)
    _convergence(page.section("Convergence"), result)
    return page


def _fit(section: Section, result: Assessment) -> None:
    if "fits" not in result.tables:
        return
    fits = result.tables["fits"]
    if len(indices := fits[fits["data_set"].isin(list(result.settings.indices))]):
        caption = f"Indices (points) and their predictions (lines), each with {limits_of(result)}."
        with section.figure("indices", caption) as figure:
            figures.draw_index_fits(figure, indices)
        caption = (
            "Normalised residuals of the indices. About 95% should lie in the band, with no long "
            "runs of the same sign."
        )
        with section.figure("index-residuals", caption) as figure:
            draw_index_residuals(figure, indices)
    columns = {
        "data_set": "Data set",
        "n": "Residuals",
        "weight": "Weight",
        "sdnr": "SD of normalised residuals",
        "neg_log_likelihood": "−ln L",
    }
    caption = (
        "The fit to each data set at the posterior mode. An SD near 1 means that the assumed "
        "errors match the scatter of the residuals."
    )
    section.table(result.tables["data_sets"], caption, columns=columns, file="data_sets.csv")
    add_means(section, result)


def _parameters(section: Section, result: Assessment) -> None:
    quantities = result.quantities
    if len(estimated := quantities[quantities["role"] == "estimated"]):
        caption = f"Estimated parameters, with {limits_of(result)}."
        section.table(estimated, caption, columns=QUANTITY_COLUMNS, file="quantities.csv")
    if len(fixed := quantities[quantities["role"] == "fixed"]):
        columns = {"name": "Name", "description": "Meaning", "estimate": "Value"}
        section.table(fixed, "Fixed parameters.", columns=columns)
    if "deviations" not in result.tables:
        return
    deviations = result.tables["deviations"]
    for name, title in (("recruitment", "Recruitment"), ("process", "Process error")):
        parts = deviations["name"].str.extract(rf"^{name}\[(.*?)\W*(\d+)\]$").dropna()
        if len(parts):
            keys = {"panel": parts[0], "fishing_year": parts[1].astype(int)}
            with section.figure(name, f"{title}, with {limits_of(result)}.") as figure:
                figures.draw_deviations(figure, deviations.loc[parts.index].assign(**keys))


def _trials(section: Section, result: Assessment) -> None:
    tables = result.tables
    if "sensitivity_trajectories" in tables:
        is_sampled = (tables["sensitivities"]["method"] == "nuts").any()
        caption = f"Sensitivities, each at its {'posterior median' if is_sampled else 'mode'}."
        with section.figure("sensitivities", caption) as figure:
            paths = whole_stock(tables["sensitivity_trajectories"])
            figures.draw_trials(figure, paths, "sensitivity")
        columns = {"sensitivity": "Sensitivity", "status": "Fit", "B0": "B0", STATUS: STATUS}
        columns |= {
            f"{STATUS}_lower": "Lower",
            f"{STATUS}_upper": "Upper",
            "U_current": "U_current",
        }
        columns |= {f"P(below {name})": f"P(below {name})" for name in ("target", "soft limit")}
        if not is_sampled:
            caption += " Limits and probabilities are approximate."
        table = tables["sensitivities"].round(dict.fromkeys(list(columns)[-2:], 2))
        section.table(table, caption, columns=columns, file="sensitivities.csv")
    if "retrospectives" in tables:
        with section.figure(
            "retrospectives",
            "Retrospective fits at the posterior mode, labelled by their last year of data.",
        ) as figure:
            figures.draw_trials(figure, whole_stock(tables["retrospectives"]), "last_year")
        section.table(
            tables["retrospective_bias"].replace(figures.LABELS),
            "Mohn's ρ: the mean relative error of each retrospective's last year.",
            columns={"name": "Quantity", "mohns_rho": "ρ"},
            file="retrospective_bias.csv",
        )


def _prior(section: Section, result: Assessment) -> None:
    if "prior_trajectory" not in result.tables:
        return
    caption = "Stock status from the priors and catches alone, and after fitting the data."
    with section.figure("prior", caption, height=3) as figure:
        axes, prior = figure.subplots(), whole_stock(result.tables["prior_trajectory"])
        figures.band(axes, prior, "stock_status", colour=style.ORANGE, label="Prior")
        figures.band(axes, whole_stock(result.trajectory), "stock_status", label="Posterior")
        figures.finish(axes, "stock_status")
        style.legend_above(figure, axes)


def _convergence(section: Section, result: Assessment) -> None:
    names = {
        "parameters": "Estimated parameters",
        "neg_log_likelihood": "−ln L at the mode",
        "draws": "Draws",
        "divergences": "Divergences",
        "max_r_hat": "Largest R-hat",
        "min_ess_bulk": "Smallest bulk effective sample size",
        "min_ess_tail": "Smallest tail effective sample size",
    }
    found = {
        text: result.diagnostics[key] for key, text in names.items() if key in result.diagnostics
    }
    if result.method == "mpd":
        section.paragraph(
            "The search reached a mode with a positive-definite Hessian, which gives the limits by "
            "the delta method."
        )
    else:
        found["Largest R-hat"] = f"{found['Largest R-hat']:.3f}"
    with section.folded_if_converged(result.notices):
        section.facts(found)
