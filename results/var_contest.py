"""In the manner of Petrova (2016), Tables 6 to 11. Give the path of FRED-QD."""

import sys

import numpy as np
import pandas as pd
from common import CONTEST_CHAINS, WORK, draw, output, save_contest

import dsgekit as dk
from dsgekit import var
from dsgekit.evaluate import Entry

SMALL = ["GDPC1", "GDPCTPI", "TB3MS"]
MEDIUM = [
    *SMALL,
    *["CPIAUCSL", "PNFIx", "PCECC96", "UNRATE", "INDPRO", "AWHMAN", "COMPRNFB", "PPIACO"],
    *["PCECTPI", "PPICMM", "BAA10YM", "S&P 500", "PAYEMS", "HOUST"],
]
# The local Gibbs samplers forget their start within a few sweeps.
GIBBS = CONTEST_CHAINS | {"warmup": 25, "draws": 300, "thin": 1}


def differences(path: str) -> pd.DataFrame:
    """87 series: the medium set, and then the first others that are complete. As in the thesis
    they are 100 times the difference of the log, or for rates a quarter of the difference."""
    levels = dk.load_data(path)
    codes, levels = levels.attrs["transform_codes"], levels.loc["1959Q1":"2014Q1"].dropna(axis=1)
    series = {
        name: 100 * np.log(levels[name]).diff() if codes[name] > 3 else levels[name].diff() / 4
        for name in list(dict.fromkeys([*MEDIUM, *levels]))[:87]
    }
    return pd.DataFrame(series).iloc[1:]


def local(variables: list[str] | None, shrinkage: float, **switches: bool) -> var.Local:
    return var.Local(1, variables=variables, prior=var.Minnesota(shrinkage, own_lag=0), **switches)


MODELS = {
    "fixed": Entry(local(SMALL, 0.3), kernel=None),
    "local": local(SMALL, 0.3),
    "local, constant mean": Entry(local(SMALL, 0.3, drifting_mean=False), **GIBBS),
    "local, constant covariance": Entry(local(SMALL, 0.3, drifting_covariance=False), **GIBBS),
    "Primiceri": Entry(var.Primiceri(1, variables=SMALL, training=30), **CONTEST_CHAINS),
    "Primiceri, constant mean": Entry(
        var.Primiceri(1, variables=SMALL, training=30, drifting_mean=False), **CONTEST_CHAINS
    ),
    "Legrand": Entry(var.Legrand(1, variables=SMALL), **CONTEST_CHAINS),
    "common volatility": Entry(
        var.CommonVolatility(1, variables=SMALL, training=30), **CONTEST_CHAINS
    ),
    "hybrid": Entry(var.Hybrid(1, variables=SMALL), **CONTEST_CHAINS),
    "medium fixed": Entry(local(MEDIUM, 0.2), kernel=None),
    "medium local": local(MEDIUM, 0.2),
    "large fixed": Entry(local(None, 0.11), kernel=None),
    "large local": local(None, 0.11),
}

if __name__ == "__main__":
    options = {"variables": SMALL, "draws": 300, "seed": 1, "out": WORK / "var_contest"}
    contest = dk.evaluate.compare(MODELS, differences(sys.argv[1]), "1970Q2:2010Q2", **options)
    save_contest(contest, __file__)
    for measure in ("rmsfe", "log_score", "bias", "berkowitz"):
        contest.table(measure, "fixed", horizons=[1, 4]).save(output(__file__, f"{measure}.txt"))
    shown = ["local", "Primiceri", "Legrand", "common volatility", "hybrid", "large local"]
    draw(dk.plots.cumulative_scores(contest, "fixed", models=shown), __file__, "log_scores")
