"""Smets-Wouters and a local VAR from the 1960s to the last quarter, and forecasts of 2021-2025.

python results/up_to_today.py FRED_QD.csv
"""

import sys

import pandas as pd
from common import CONTEST_CHAINS, WORK, draw, save, save_contest_chains, save_fits

import dsgekit as dk
from dsgekit.evaluate import Entry

FOLDER, DATES = WORK / "up_to_today", ["2014Q1", "2017Q1", "2019Q4"]
SMALL = ["dy_obs", "infl_obs", "r_obs"]
PRIMICERI = {"variables": SMALL, "training": 40}
MODELS = {
    "Smets-Wouters": Entry("smets_wouters", outliers=False),
    "Smets-Wouters, outliers": Entry("smets_wouters", outliers="auto"),
    "local VAR": Entry(dk.var.Local(2, variables=SMALL), outliers=False),
    "local VAR, outliers": Entry(dk.var.Local(2, variables=SMALL), outliers="auto"),
    "Primiceri": Entry(dk.var.Primiceri(2, **PRIMICERI), outliers=False, **CONTEST_CHAINS),
    "Primiceri, outliers": Entry(
        dk.var.Primiceri(2, **PRIMICERI), outliers="auto", **CONTEST_CHAINS
    ),
    "Primiceri, Student-t": Entry(
        dk.var.Primiceri(2, student_t=True, **PRIMICERI), **CONTEST_CHAINS
    ),
}


def forecast(fit: dk.Fit, name: str) -> None:
    result = fit.forecast(8, nowcast=True)
    draw(dk.plots.fan_chart(result, fit.data, before=12), __file__, f"{name}_forecast")
    table = result.sel(quantile=[0.05, 0.5, 0.95]).to_series().unstack("quantile")
    save(table.swaplevel().sort_index(), __file__, f"{name}_forecast", 2)
    save(fit.outliers().to_frame(), __file__, f"{name}_outliers", 1)


def local_var() -> None:
    model, data = dk.var.Local(2), dk.load_data("us_recent")
    fits = {
        "outliers='auto'": dk.estimate(model, data, outliers="auto", seed=1),
        "as they are": dk.estimate(model, data, outliers=False, seed=1),
        "data to 2019": dk.estimate(model, data[:"2019Q4"], outliers=False, seed=1),
    }
    sizes = {
        n: fit.volatility(dates=DATES, quantiles=[0.5]).squeeze().to_pandas()
        for n, fit in fits.items()
    }
    save(pd.concat(sizes, names=["fit"]), __file__, "var_volatility", 2)
    names = [f"var({name})" for name in data]
    draw(dk.plots.parameter_paths(fits, parameters=names), __file__, "var_variances")
    forecast(fits["outliers='auto'"], "var")


def smets_wouters(data: pd.DataFrame) -> None:
    fit = dk.estimate("smets_wouters", data, outliers="auto", seed=1, out=FOLDER / "smets_wouters")
    print(fit, flush=True)
    save_fits({"Smets-Wouters": fit}, __file__)
    draw(dk.plots.parameter_paths(fit), __file__, "smets_wouters_paths")
    forecast(fit, "smets_wouters")
    options = {"dates": DATES, "sampler": "mode", "bandwidth": fit.settings["bandwidth"], "seed": 1}
    modes = {"outliers='auto'": fit.mode.loc[DATES]}
    for name, own in {"as they are": data, "data to 2019": data[:"2019Q4"]}.items():
        modes[name] = dk.estimate("smets_wouters", own, outliers=False, **options).mode
    save(pd.concat(modes, names=["fit"]).filter(like="sd_"), __file__, "smets_wouters_shock_sds", 2)


def contest(data: pd.DataFrame) -> None:
    """From 2020Q4, so that the first outcome is 2021Q1."""
    options = {"periods": 4, "variables": SMALL, "draws": 500, "demean": [], "seed": 1}
    result = dk.evaluate.compare(MODELS, data, "2020Q4:2025Q3", out=FOLDER / "contest", **options)
    scores = result.scores.sel(horizon=[1, 4])
    tables = {
        "RMSFE": (scores["error"] ** 2).mean("origin") ** 0.5,
        "log score": scores["log_score"].mean("origin"),
        "share within the 90% band": (abs(scores["pit"] - 0.5) < 0.45)
        .where(scores["pit"].notnull())
        .mean("origin"),
    }
    frames = {name: own.to_series().unstack("variable") for name, own in tables.items()}
    save(pd.concat(frames, names=["measure"]), __file__, "contest", 2)
    save_contest_chains(result, __file__)


if __name__ == "__main__":
    observables = dk.build_data("us_macro_fred_qd", sys.argv[1]).loc["1964Q3":]
    local_var()
    smets_wouters(observables)
    contest(observables)
