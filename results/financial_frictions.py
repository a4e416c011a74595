"""Petrova (2016), chapter 4. Give the path of a file with FRED's BAA10YM."""

import sys

import pandas as pd
from common import WORK, both_fits, draw, save, save_contest, save_convergence

import dsgekit as dk
from dsgekit.evaluate import Entry

DATES = ["1975Q1", "1982Q1", "1995Q1", "2000Q1", "2004Q1", "2007Q1", "2009Q1", "2011Q4", "2014Q2"]
SHOWN = ["sd_eta_om", "zeta_spb", "rho_om", "SP", "r_pi", "r_y", "rho", "sd_eta_r"]
MODELS = {
    "no frictions": Entry("smets_wouters", kernel=None, draws=50),
    "fixed": Entry("financial_frictions", kernel=None, draws=50),
    "drifting": Entry("financial_frictions", scaling="thesis", draws=50),
}


def drift(data: pd.DataFrame) -> None:
    fit, fixed = both_fits("financial_frictions", data.loc["1970Q1":"2014Q2"], ess=100)
    save_convergence(fit, __file__)
    draw(dk.plots.parameter_paths(fit, fixed, parameters=SHOWN, band=0.9), __file__, "paths")
    table = fit.mean.loc[DATES, SHOWN].set_axis(DATES).T.assign(fixed=fixed.mean.iloc[0])
    changes = [fit.change("2000Q1", "2009Q1", parameters=SHOWN)["increase"]]
    for label, size in (("one s.d.", "sd"), ("0.25", 0.25)):
        options = {"size": size, "shocks": "eta_om", "variables": ["y", "i"], "draws": 300}
        responses = fit.irf(20, **options)
        draw(dk.plots.response_surface(responses), __file__, f"responses_{size}")
        rises = fit.change("2000Q1", "2009Q1", "irf", **options)["increase"]
        for name in ("y", "i"):
            row = f"{name} 10 quarters after a shock of {label}"
            own = responses.sel(variable=name, horizon=10, quantile=0.5, date=DATES)
            table.loc[row, DATES] = own.to_numpy().ravel()
            changes.append(pd.Series({row: rises["eta_om", name, 10]}))
    table["probability of a rise from 2000Q1 to 2009Q1"] = pd.concat(changes)
    save(table, __file__, "drift")


if __name__ == "__main__":
    data = dk.build_data("us_financial", sys.argv[1])
    drift(data)
    contest = dk.evaluate.compare(
        MODELS,
        data,
        "2000Q1:2012Q2",
        start="1970Q1",
        draws=500,
        seed=1,
        out=WORK / "financial_frictions" / "contest",
    )
    save_contest(contest, __file__)
