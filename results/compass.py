"""Petrova (2016), chapter 5. Give the path of the UK series in levels that the recipe needs."""

import sys

import pandas as pd
from common import WORK, both_fits, draw, save, save_contest, save_fits, save_responses, variant

import dsgekit as dk
from dsgekit.evaluate import Entry

DATES = ["1990Q1", "1995Q1", "2000Q1", "2003Q1", "2006Q1", "2009Q1", "2012Q3"]
SHOWN = ["theta_R", "theta_Pi", "theta_Y", "sd_eta_R", "rho_B", "sd_eta_B", "sd_eta_ZF", "phi_Z"]
SHOWN += ["Gam_Z"]
RESPONSES = {"eta_R": ["v", "piz", "r", "q"], "eta_B": ["v", "c", "r", "i"]}
WITH_TREND = variant("compass", "estimate_trend")
MODELS = {
    "fixed": Entry("compass", kernel=None),
    "drifting": Entry("compass", scaling="thesis"),
    "fixed, with trend": Entry(WITH_TREND, kernel=None),
    "drifting, with trend": Entry(WITH_TREND, scaling="thesis"),
}


def drift(data: pd.DataFrame) -> None:
    """The thesis's figures are of the model that estimates trend growth."""
    fit, fixed = both_fits("compass", data, "estimate_trend")
    save_fits({"drifting": fit, "fixed": fixed}, __file__)
    draw(dk.plots.parameter_paths(fit, fixed, parameters=SHOWN, band=0.9), __file__, "paths")
    means = fit.mean.loc[DATES].set_axis(DATES).T.assign(fixed=fixed.mean.iloc[0])
    save(means, __file__, "means", 4)
    save_responses(fit, __file__, RESPONSES, [0.25, "sd"], DATES)
    shares = fit.fevd(
        [1, 16], variables=["dlngdpkp", "dlncpisa", "robs"], quantiles=None, draws=100
    )
    for horizon in (1, 16):
        draw(dk.plots.variance_shares(shares, horizon), __file__, f"shares_{horizon}")
    table = shares.sel(date=DATES).to_series().unstack("date")
    save(
        table[table.max(axis=1) > 15].reorder_levels([1, 2, 0]).sort_index(), __file__, "shares", 0
    )


def forecasts(levels: str) -> None:
    contest = dk.evaluate.compare(
        MODELS,
        levels,
        "1997Q3:2010Q4",
        prepare="uk_compass",
        variables=["dlngdpkp", "dlnckp", "dlnikkp", "dlncpisa", "dlneer", "robs", "dlnhrs"],
        draws=800,
        seed=1,
        out=WORK / "compass" / "contest",
    )
    save_contest(contest, __file__)


if __name__ == "__main__":
    drift(dk.build_data("uk_compass", sys.argv[1]))
    forecasts(sys.argv[1])
