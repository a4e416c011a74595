"""The state-space VARs on one core, against their papers' times; and the hybrid VAR's memory.

    python benchmarks/state_space_var.py [--memory] [--case NAME] [--bvarsv [RSCRIPT]]

The baselines are from other machines, but for bvarsv's. Data are simulated at each case's size.
--bvarsv times that R package, which must be installed, in turn with our Primiceri sampler.
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from jobs import measure, show

import dsgekit as dk
from dsgekit import var

# The model, its variables and dates, the sweeps, and the baseline's and our limit's seconds.
CASES = {
    "Primiceri": (var.Primiceri(2), 3, 153, 10_000, 55, 5.5),
    "Legrand": (var.Legrand(2), 3, 153, 10_000, 218, 10),
    "common volatility": (var.CommonVolatility(4), 14, 196, 10_000, 2400, 15),
    "individual volatility": (var.IndividualVolatility(4), 14, 196, 10_000, 30_000, 60),
    "factor volatility": (var.FactorVolatility(4), 14, 196, 10_000, 30_000, 60),
    "hybrid": (var.Hybrid(2), 20, 400, 1000, 1740, 60),
}


def simulated(size: int, length: int) -> pd.DataFrame:
    """Every equation's intercept and volatility drift, which is the hybrid VAR's slowest case."""
    rng = np.random.default_rng(0)
    means, volatilities = 0.15 * rng.normal(size=(2, length, size)).cumsum(axis=1)
    y = means + np.exp(volatilities / 4) * (
        rng.normal(size=(length, size)) + rng.normal(size=(length, 1))
    )
    for t in range(1, length):
        y[t] += 0.4 * y[t - 1]
    return pd.DataFrame(y, pd.period_range("1900Q1", periods=length, freq="Q")).add_prefix("y")


def speed(names: list[str]) -> None:
    options = {"chains": 1, "warmup": 0, "workers": 1, "progress": False}
    for name in names or CASES:
        model, size, dates, sweeps, baseline, limit = CASES[name]
        data = simulated(size, dates + model.lags + getattr(model, "training", 0))
        dk.estimate(model, data, draws=4, **options)
        started = time.perf_counter()
        dk.estimate(model, data, draws=sweeps // 20, thin=20, **options)
        seconds = time.perf_counter() - started
        show(
            f"{name}, {sweeps} sweeps",
            {"seconds": seconds, "limit": limit, "times the baseline": baseline / seconds},
        )


# Forecasts are made only at the kept sweeps, and one period is the fewest that it allows.
BVARSV = """
y <- as.matrix(read.csv(commandArgs(TRUE)[1]))
input <- file("stdin", "r")
while (length(sweeps <- as.integer(readLines(input, 1)))) {
    spent <- system.time(capture.output(bvarsv::bvar.sv.tvp(
        y, p = 2, tau = 40, nf = 1, nrep = sweeps, nburn = 0, thinfac = 20
    )))
    cat(spent[["user.self"]] + spent[["sys.self"]], "\\n")
    flush(stdout())
}
"""


def against_bvarsv(rscript: str, rounds: int = 5) -> None:
    """CPU time a sweep. Each is run at two lengths, so that what it spends at the start cancels."""
    model, size, dates = CASES["Primiceri"][:3]
    data = simulated(size, dates + model.lags + model.training)
    options = {"chains": 1, "warmup": 0, "workers": 1, "progress": False, "thin": 20}

    def ours(sweeps: int) -> float:
        started = time.process_time()
        dk.estimate(model, data, draws=sweeps // 20, **options)
        return time.process_time() - started

    def theirs(sweeps: int) -> float:
        print(sweeps, file=r.stdin, flush=True)
        if not (answer := r.stdout.readline()):
            raise SystemExit("R could not run bvarsv.")
        return float(answer)

    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(table := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "time.R")).write_text(BVARSV)
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([rscript, script, table], env=one_thread, **pipes) as r:
            ours(80), theirs(80)
            pairs = [
                [(run(80 + more) - run(80)) / more for run, more in ((ours, 3000), (theirs, 400))]
                for _ in range(rounds)
            ]
    own, other = 1000 * np.array(pairs).T
    ratios = {"ratio": np.median(other / own), "lowest ratio": min(other / own)}
    show("Primiceri, ms a sweep", {"ours": np.median(own), "bvarsv": np.median(other)} | ratios)


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        code = (
            f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
            "from state_space_var import simulated\n"
            "dk.estimate(dk.var.Hybrid(2), simulated(20, 402), chains=1, warmup=0, draws=180, "
            f"thin=56, progress=False, out={folder!r})"
        )
        show("hybrid, 10,080 sweeps", measure(code))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--case", action="append", choices=list(CASES))
    parser.add_argument("--bvarsv", nargs="?", const="Rscript", metavar="RSCRIPT")
    warnings.simplefilter("ignore", dk.DsgekitWarning)
    arguments = parser.parse_args()
    if arguments.bvarsv:
        against_bvarsv(arguments.bvarsv)
    else:
        memory() if arguments.memory else speed(arguments.case)
