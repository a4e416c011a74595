"""Petrova (2016), Figures 11 to 23: Smets-Wouters over 1964Q3-2012Q4, with the constancy test."""

import pandas as pd
from common import both_fits, draw, save, save_fits, save_responses

import dsgekit as dk

DATES = ["1970Q1", "1975Q1", "1980Q1", "1985Q1", "1990Q1", "1996Q1", "2005Q1", "2009Q1", "2012Q4"]
RESPONSES = {
    "eta_r": ["y", "infl", "r"],
    "eta_p": ["y", "i", "r"],
    "eta_a": ["y", "l", "r"],
    "eta_b": ["y", "c", "i"],
    "eta_w": ["y", "infl", "l"],
}

if __name__ == "__main__":
    fit, fixed = both_fits("smets_wouters", dk.load_data("us_macro").loc["1964Q3":"2012Q4"])
    save_fits({"drifting": fit, "fixed": fixed}, __file__)
    names = list(fit.mean)
    processes = [name for name in names if name.startswith(("sd_", "rho_", "mu_"))]
    for title, own in (
        ("shocks", processes),
        ("structure", [n for n in names if n not in processes]),
    ):
        draw(dk.plots.parameter_paths(fit, fixed, parameters=own), __file__, f"paths_{title}")
    save_responses(fit, __file__, RESPONSES, ["unit", "sd"], DATES)
    means = fit.mean.loc[DATES].set_axis(DATES).T.assign(fixed=fixed.mean.iloc[0])
    save(means, __file__, "means", 2)
    tests = {
        "all constant": fit.constancy_test(199),
        "shocks drifting": fit.constancy_test(199, drifting_shocks=True),
    }
    columns = [t[["ratio", "p_value", "p_adjusted"]].add_prefix(f"{n}: ") for n, t in tests.items()]
    save(pd.concat(columns, axis=1), __file__, "constancy")
