"""What the tables' columns are called on a page."""

SCORES = {
    "mean_bias": "Mean bias",
    "shelving_bias": "Shelving bias",
    "end_bias": "End bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "hyperstability": "Exponent",
}
SERIES = {"model": "Model", "index_type": "Index"}
COUNTS = {"runs": "Runs", "failed": "Failed"}
SUBSETS = {"most_biased": "most biased", "least_hyperdepleted": "least hyper-depleted"}
PREDICTORS = {
    "productivity_sd": "SD of productivity\n(per year)",
    "days_sd": "SD of diver days\namong areas",
    "days_sd_slope": "Yearly change in\nSD of diver days",
    "fished_share": "Share of biomass\nin fished areas",
    "fished_share_slope": "Yearly change in\nshare fished",
    "biomass_slope": "Biomass trend\n(t per year)",
}
SPREAD = "Dots are medians, thick lines quartiles and thin lines the range."
DEFINITIONS = (
    "Bias is the index ÷ the true biomass, both relative to the first year. Under 1, the index "
    "overstates a decline (hyper-depletion); over 1, it hides one (hyperstability).",
    "Mean bias averages the years. Shelving bias is that of the first year after the quota cut, "
    "and end bias that of the last year.",
    "RMSE is the error of the log index, and coverage is the share of years whose 95% limits hold "
    "the truth, with both series scaled to a geometric mean of 1.",
    "The exponent is β in index ∝ biomass^β: under 1 is hyperstable.",
)
