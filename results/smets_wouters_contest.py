"""Petrova (2016), Tables 12 and 15."""

from common import CONTEST_CHAINS, WORK, draw, save_contest

import dsgekit as dk
from dsgekit.evaluate import Autoregression, Entry, RandomWalk

SMALL = ["dy_obs", "infl_obs", "r_obs"]
MODELS = {
    "drifting": Entry("smets_wouters", scaling="thesis"),
    "fixed": Entry("smets_wouters", kernel=None),
    "BVAR": Entry(dk.var.Local([1, 2, 3, 4], prior=dk.var.Minnesota("auto")), kernel=None),
    # The data begin in 1954Q3, so one lag and 39 quarters of training lie before 1964Q3.
    "Primiceri": Entry(
        dk.var.Primiceri(1, variables=SMALL, training=39), start="1954Q3", **CONTEST_CHAINS
    ),
    "AR": Autoregression(),
    "random walk": RandomWalk(),
    "kernel AR": Autoregression(kernel="normal"),
}

if __name__ == "__main__":
    options = {"start": "1964Q3", "periods": 12, "draws": 500, "seed": 1}
    contest = dk.evaluate.compare(
        MODELS, "us_macro", "1974Q3:2010Q1", out=WORK / "smets_wouters" / "contest", **options
    )
    save_contest(contest, __file__)
    shown = {"variables": SMALL, "models": list(MODELS)[:4]}
    draw(dk.plots.cumulative_scores(contest, "fixed", **shown), __file__, "log_scores")
    draw(dk.plots.pit_histograms(contest, **shown), __file__, "pits")
