"""Which findings of smets_wouters.py survive the remedies that drift_monte_carlo.py supports."""

import pandas as pd
from common import WORK, draw, save, save_fits

import dsgekit as dk

REMEDIES = {"memory": 4, "centre": "sample", "bands": "robust"}
# A parameter, or a response as (shock, size, variable, horizon); and the dates of its change.
FINDINGS = [
    ("r_pi", "1975Q1", "1996Q1"),
    ("r_y", "1975Q1", "1996Q1"),
    ("rho", "1980Q1", "2012Q4"),
    ("pi_pct", "1985Q1", "1996Q1"),
    ("gamma_pct", "1996Q1", "2009Q1"),
    ("xi_p", "1975Q1", "2005Q1"),
    ("iota_p", "1975Q1", "2005Q1"),
    *((name, "1975Q1", "2005Q1") for name in ("sigma_c", "sigma_l", "Phi", "beta_pct")),
    *((name, "1980Q1", "1996Q1") for name in ("sd_eta_r", "sd_eta_a", "sd_eta_g", "sd_eta_b")),
    ("sd_eta_w", "1975Q1", "2005Q1"),
    ("rho_w", "1975Q1", "2005Q1"),
    ("rho_a", "1996Q1", "2009Q1"),
    (("eta_r", "unit", "y", 3), "1980Q1", "2012Q4"),
    (("eta_r", "unit", "infl", 3), "1970Q1", "1980Q1"),
    (("eta_r", "unit", "infl", 3), "1980Q1", "2012Q4"),
    (("eta_r", "sd", "infl", 3), "1975Q1", "1990Q1"),
    (("eta_p", "unit", "y", 8), "1975Q1", "1996Q1"),
    (("eta_a", "sd", "y", 12), "1975Q1", "1985Q1"),
    (("eta_a", "sd", "y", 12), "1985Q1", "2009Q1"),
    (("eta_b", "sd", "y", 1), "1996Q1", "2009Q1"),
    (("eta_b", "unit", "y", 1), "1985Q1", "2009Q1"),
    (("eta_w", "unit", "y", 12), "1980Q1", "2005Q1"),
]
SHOWN = ["r_pi", "r_y", "rho", "xi_p", "iota_p", "gamma_pct", "rho_w", "mu_w", "rho_a"]
SHOWN += ["sd_eta_r", "sd_eta_w", "sd_eta_b"]


def change(fit: dk.Fit, what: str | tuple, dates: list[str]) -> dict[str, float]:
    if isinstance(what, str):
        medians = fit.summary(dates=dates).xs(what, level="parameter")["q50"].to_numpy()
        chances = fit.change(*dates).loc[what]
    else:
        shock, size, variable, horizon = what
        options = {"periods": horizon + 1, "size": size, "shocks": shock, "variables": variable}
        medians = fit.irf(dates=dates, quantiles=[0.5], **options).isel(horizon=-1).to_numpy()
        chances = fit.change(*dates, "irf", **options).iloc[-1]
    before, after = medians.ravel()
    return {"from": before, "to": after, "chance of a rise": chances["increase"]}


if __name__ == "__main__":
    data, folder = dk.load_data("us_macro").loc["1964Q3":"2012Q4"], WORK / "smets_wouters"
    fits = {
        name: dk.estimate("smets_wouters", data, seed=1, out=folder / name, **options)
        for name, options in {"remedies": REMEDIES, "default": {}}.items()
    }
    fit = fits["remedies"]
    print(*fits.values(), sep="\n", flush=True)
    save_fits(fits, __file__)
    rows = {
        (what if isinstance(what, str) else " ".join(map(str, what)), *dates): {
            f"{name}: {key}": value
            for name, own in fits.items()
            for key, value in change(own, what, dates).items()
        }
        for what, *dates in FINDINGS
    }
    save(pd.DataFrame(rows).T.rename_axis(["of", "first", "second"]), __file__, "changes", 2)
    null = fit.without_drift(199)
    tests = {
        "all constant": null.table,
        "shocks drifting": fit.constancy_test(199, drifting_shocks=True),
    }
    save(
        pd.concat([t.add_prefix(f"{n}: ") for n, t in tests.items()], axis=1), __file__, "constancy"
    )
    paths = dk.plots.parameter_paths(fits, parameters=SHOWN, band=0.9, without_drift=null)
    draw(paths, __file__, "paths")
    options = {"shocks": "eta_r", "variables": ["y", "infl", "r"], "size": "unit", "draws": 400}
    responses = {name: own.irf(**options) for name, own in fits.items()}
    draw(dk.plots.response_paths(responses, band=0.9, without_drift=null), __file__, "responses")
    shown = {"variables": ["dy_obs", "infl_obs", "r_obs"], "cumulative": ["dy_obs"]}
    draw(dk.plots.response_surface(fit.irf(shocks="eta_r", **shown)), __file__, "policy_shock")
