"""How well the mode recovers the truth, over many synthetic data sets."""

from itertools import count, islice

import pandas as pd

import cpue

DATA_SETS = 30
NO_TRIALS = {"projections": None, "sensitivities": None, "profile": (), "prior_draws": 0}
NO_TRIALS |= {"status": {"rebuild_years": 1}}
COLUMNS = (
    "`ratio` is the median of estimate ÷ truth, with its 10% and 90% points. `covered` counts the "
    "data sets whose limits hold the truth; a failed fit, or an estimate on a bound, is a miss."
)


def recovery(simulate, assess):
    """`simulate(seed)` gives data and true values, or None if its stock cannot supply the catch."""
    parts, failed = [], 0
    for data, truth in islice(filter(None, map(simulate, count(1))), DATA_SETS):
        try:
            found = assess(data).quantities.set_index("name").loc[truth.index]
        except cpue.CpueError as error:
            print(f"A fit failed: {error}", flush=True)
            failed += 1
            continue
        is_covered = truth.between(found["lower"], found["upper"])
        parts.append(pd.DataFrame({"ratio": found["estimate"] / truth, "covered": is_covered}))
    by_name = pd.concat(parts).rename_axis("name").groupby("name", sort=False)
    ratios = by_name["ratio"].quantile([0.5, 0.1, 0.9]).unstack().loc[truth.index, [0.5, 0.1, 0.9]]
    table = ratios.set_axis(["ratio", "ratio_10", "ratio_90"], axis=1).rename_axis("name")
    return table.assign(covered=by_name["covered"].sum(), of=DATA_SETS, failed=failed).reset_index()
