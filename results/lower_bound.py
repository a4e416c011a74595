"""Smets-Wouters to the last quarter: ignoring the lower bound, masking the rate, and modelling it.

python results/lower_bound.py FRED_QD.csv
"""

import sys

import pandas as pd
from common import WORK, draw, save, save_fits

import dsgekit as dk

RULE = ["r_pi", "rho", "r_y", "r_dy", "rho_r", "sd_eta_r"]
SHOWN = ["2006Q4", "2012Q4", "2018Q4"]
# At earlier dates the bound has next to no weight.
OPTIONS = {"dates": "2002Q4:", "memory": 4, "outliers": "auto", "seed": 1}


def main(data: pd.DataFrame) -> None:
    bound = dk.load_model("smets_wouters", defines={"lower_bound": 1})
    masked = data.assign(r_obs=data["r_obs"].where(data["r_obs"] > bound.parameters["r_floor"]))
    cases = {
        "modelled": (bound, data),
        "masked": ("smets_wouters", masked),
        "ignored": ("smets_wouters", data),
    }
    fits = {
        name: dk.estimate(*case, out=WORK / "lower_bound" / name, **OPTIONS)
        for name, case in cases.items()
    }
    print(*fits.values(), sep="\n", flush=True)
    save_fits(fits, __file__)
    dates = [*SHOWN, str(data.index[-1])]
    means = {name: fit.mean.loc[dates, RULE] for name, fit in fits.items()}
    save(pd.concat(means, names=["bound"]).swaplevel().sort_index(), __file__, "rule", 2)
    draw(dk.plots.parameter_paths(fits, parameters=RULE), __file__, "rule")

    fit = fits["modelled"]
    draw(dk.plots.durations(fit), __file__, "durations")
    rates = fit.smooth(variables=["r_obs", "r_shadow"], draws=100)["states"]
    draw(dk.plots.paths(rates), __file__, "shadow_rate")
    shadow = (
        rates.sel(variable="r_shadow", quantile=[0.05, 0.5, 0.95]).to_pandas().add_prefix("shadow ")
    )
    save(fit.durations().query("duration > 0").join(shadow), __file__, "durations", 2)

    # From within the first spell, with that date's parameters and the data up to it.
    known, below = "2012Q4", {}
    for name, own in fits.items():
        frame = cases[name][1][:known]
        paths = own.model.forecast(
            frame, own.mean.loc[known], variables="r_obs", quantiles="draws", seed=1
        )
        below[name] = (paths < -1e-9).mean("draw").squeeze().to_pandas()
    save(pd.DataFrame(below), __file__, "forecasts_below_zero", 2)


if __name__ == "__main__":
    main(dk.build_data("us_macro_fred_qd", sys.argv[1]).loc["1964Q3":])
