"""Petrova (2016), chapter 4. Give the path of a file with FRED's BAA10YM."""

import sys

import numpy as np
import pandas as pd
from common import HERE, WORK, both_fits, draw, save, save_contest, save_fits

import dsgekit as dk
from dsgekit.evaluate import Entry

DATES = ["1975Q1", "1982Q1", "1995Q1", "2000Q1", "2004Q1", "2007Q1", "2009Q1", "2011Q4", "2014Q2"]
SHOWN = ["sd_eta_om", "zeta_spb", "rho_om", "SP", "sd_eta_b", "r_pi", "r_y", "rho", "sd_eta_r"]
SIZES = {"one s.d.": "sd", "0.25": 0.25}
# A financial shock leaves the trend alone, so these are levels under either one.
RESPONSES = {"shocks": "eta_om", "variables": ["y", "i"], "draws": 300}
MODELS = {
    "no frictions": Entry("smets_wouters", kernel=None),
    "fixed": Entry("financial_frictions", kernel=None),
    "drifting": Entry("financial_frictions", scaling="thesis"),
}

# Two places where the thesis prints something other than our model file has.
PRINTED_PREMIUM = {"spr = e_b + zeta_spb": "spr = c_r*e_b + zeta_spb"}
ANNUAL_SPREAD = {"100*log(S) + spr;": "SP + spr;", "25*log(1 + SP/100);": "SP;"}
READINGS = {
    "ours": ({}, 1),
    "printed premium": (PRINTED_PREMIUM, 1),
    "annual spread": (ANNUAL_SPREAD, 4),
    "both": (PRINTED_PREMIUM | ANNUAL_SPREAD, 4),
}


def drift(data: pd.DataFrame) -> None:
    fit, fixed = both_fits("financial_frictions", data)
    trending, trending_fixed = both_fits("financial_frictions", data, "stochastic_trend", ess=200)
    trends = {"deterministic trend": fit, "stochastic trend": trending}
    others = {"deterministic trend, fixed": fixed, "stochastic trend, fixed": trending_fixed}
    save_fits(trends | others, __file__)
    draw(dk.plots.parameter_paths(trends, parameters=SHOWN, band=0.9), __file__, "trends")
    draw(dk.plots.parameter_paths(fit, fixed, parameters=SHOWN, band=0.9), __file__, "paths")
    tables = [changes(fit, fixed), changes(trending, trending_fixed)]
    save(pd.concat(tables, keys=list(trends), names=["trend"]), __file__, "drift")
    for size in SIZES.values():
        surface = dk.plots.response_surface(fit.irf(20, size, **RESPONSES))
        draw(surface, __file__, f"responses_{size}")


def changes(fit: dk.Fit, fixed: dk.Fit) -> pd.DataFrame:
    table = fit.mean.loc[DATES, SHOWN].set_axis(DATES).T.assign(fixed=fixed.mean.iloc[0])
    chances = [fit.change("2000Q1", "2009Q1", parameters=SHOWN)["increase"]]
    for label, size in SIZES.items():
        options = RESPONSES | {"size": size}
        responses = fit.irf(20, dates=DATES, **options)
        rises = fit.change("2000Q1", "2009Q1", "irf", **options)["increase"]
        for name in ("y", "i"):
            row = f"{name} 10 quarters after a shock of {label}"
            own = responses.sel(variable=name, horizon=10, quantile=0.5, date=DATES)
            table.loc[row, DATES] = own.to_numpy().ravel()
            chances.append(pd.Series({row: rises["eta_om", name, 10]}))
    table["probability of a rise from 2000Q1 to 2009Q1"] = pd.concat(chances)
    return table


def readings(data: pd.DataFrame) -> None:
    """The two shocks in the spread at their modes, and its own innovations without any model."""
    rows = {}
    for name, (edits, scale) in READINGS.items():
        text = (HERE.parent / "model_files" / "financial_frictions.mod").read_text()
        for old, new in edits.items():
            assert old in text
            text = text.replace(old, new)
        folder = WORK / "financial_frictions" / name
        folder.with_suffix(".mod").write_text(text)
        own = data.assign(spr_obs=scale * data["spr_obs"])
        options = {"dates": DATES[2:], "scaling": "thesis", "sampler": "mode", "seed": 1}
        modes = dk.estimate(folder.with_suffix(".mod"), own, out=folder, **options).mode
        rows |= {(name, size): modes[size].to_numpy() for size in ("sd_eta_om", "sd_eta_b")}
    spread = dk.estimate(dk.var.Local(1), data[["spr_obs"]], dates=DATES[2:], seed=1)
    rows["local AR(1) of the spread", "sd"] = np.ravel(spread.volatility(quantiles=[0.5]))
    save(pd.DataFrame(rows, DATES[2:]).T.rename_axis(["reading", "size"]), __file__, "readings")


def forecasts(data: pd.DataFrame) -> None:
    contest = dk.evaluate.compare(
        MODELS,
        data,
        "2000Q1:2012Q2",
        start="1970Q1",
        draws=1500,
        seed=1,
        out=WORK / "financial_frictions" / "contest",
    )
    save_contest(contest, __file__)


if __name__ == "__main__":
    data = dk.build_data("us_financial_cpi", sys.argv[1])
    drift(data.loc["1970Q1":"2014Q2"])
    readings(data.loc["1970Q1":"2014Q2"])
    forecasts(data)
