"""The headings under which a command's help lists its options."""

_SHARED = {
    "Reading the files": "column rules species year-start-month date-order time-zone sheet",
    "Model": "model models formula family presence-formula dispersion-formula zero-formula "
    "weights smooths gamma select creep",
    "Places": "areas grid",
    "Geostatistical model": "knots yearly-fields anisotropy barrier spatial-varying",
    "Depletion model": "starts-unfished catch-history",
    "Index": "index period reference-year",
    "Fitting": "engine draws seed",
    "Checks": "cross-validate all-refits knot-check",
    "Handing on": "export previous public min-fishers fishers square-km",
    "Running": "runs workers scheduler",
}
_OWN = {
    "export": {
        "Series": "index region label units omit-years",
        "Errors": "process-error inflate",
        "Stock Synthesis": "fleet fleets month rows-only merge-into",
        "Casal2 and CASAL": "time-step time-step-proportion categories selectivities catchability "
        "area",
        "JABBA and SPiCT": "catch-years calendar-time",
    },
    "lengths": {
        "Reading the files": f"{_SHARED['Reading the files']} areas",
        "Length bins": "bin-width smallest largest",
        "Fitting": _SHARED["Fitting"],
        "Handing on": _SHARED["Handing on"],
    },
    "groom": {
        "Reading the files": f"{_SHARED['Reading the files']} areas",
        "Handing on": _SHARED["Handing on"],
    },
}
_FEWEST_TO_GROUP = 10


def grouped(command: str, flags: list[str]) -> dict[str, list[str]]:
    """`flags` by heading. Those that no heading claims come first, as plain options."""
    headings = _OWN.get(command, _SHARED) if len(flags) >= _FEWEST_TO_GROUP else {}
    groups = {
        heading: [f"--{name}" for name in names.split() if f"--{name}" in flags]
        for heading, names in headings.items()
    }
    claimed = {flag for group in groups.values() for flag in group}
    return {"Options": [flag for flag in flags if flag not in claimed], **groups}
