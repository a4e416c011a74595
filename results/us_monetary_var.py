"""Petrova (2016), section 2.10.1, on the bundled three series. The thesis adds commodity prices."""

import math

import pandas as pd
from common import output, save

import dsgekit as dk

TABLE_5 = {
    "rise 1960Q1 to 1980Q1": [0.916, 0.901, 0.928],
    "fall 1980Q1 to 2006Q1": [0.899, 0.886, 0.860],
}


def estimate(own_lag: float) -> dk.Fit:
    model = dk.var.Local(lags=2, prior=dk.var.Minnesota(0.2, own_lag=own_lag), stable=True)
    return dk.estimate(
        model, dk.load_data("us_monetary").loc["1954Q3":"2015Q3"], draws=1000, seed=1
    )


def persistence_changes(fit: dk.Fit) -> list[pd.Series]:
    options = {"of": "persistence", "variables": "inflation", "draws": 4000}
    rise, fall = (
        fit.change("1960Q1", "1980Q1", **options),
        fit.change("1980Q1", "2006Q1", **options),
    )
    return [rise["increase"].droplevel(0), fall["decrease"].droplevel(0)]


if __name__ == "__main__":
    # The thesis does not say where its prior centres the own lags, so both are run.
    fits = {"random-walk prior": estimate(1.0), "white-noise prior": estimate(0.0)}
    columns, peaks = {}, {}
    for name, fit in fits.items():
        columns |= {
            f"{change}: {name}": own
            for change, own in zip(TABLE_5, persistence_changes(fit), strict=True)
        }
        paths = {
            "local_mean": fit.local_mean(variables=["inflation", "unemployment"]),
            "volatility": fit.volatility(),
            "unconditional_sd": fit.volatility(math.inf, variables="inflation"),
            "persistence": fit.persistence(variables="inflation"),
            "activism": fit.activism("tbill", "inflation"),
        }
        for kind in ("local_mean", "volatility"):
            for variable, path in paths[kind].sel(quantile=0.5).to_pandas().items():
                peaks[name, kind, variable] = {"date": str(path.idxmax()), "median": path.max()}
        if name == "random-walk prior":
            for kind, path in paths.items():
                dk.plots.paths(path.sel(quantile=[0.16, 0.5, 0.84])).savefig(
                    output(__file__, f"{kind}.png"), dpi=100
                )
            responses = fit.irf(shocks="tbill", size="unit")
            dk.plots.response_surface(responses).savefig(output(__file__, "responses.png"), dpi=100)
    table = pd.DataFrame(columns).assign(
        **{f"{change}: thesis": own for change, own in TABLE_5.items()}
    )
    save(table.T.sort_index().rename_axis("probability"), __file__, "table_5")
    save(
        pd.DataFrame.from_dict(peaks, "index").rename_axis(["prior", "of", "variable"]),
        __file__,
        "peaks",
    )
