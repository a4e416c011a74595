"""Local VARs: time and memory, each job in a process of its own.

    python benchmarks/local_var.py FRED_QD.csv

FRED_QD.csv is the quarterly database of McCracken and Ng, as downloaded.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from jobs import measure, show

import dsgekit as dk


def fred_qd(path: str, count: int) -> pd.DataFrame:
    """The first series that are complete over 1960-2019, transformed by their codes."""
    frame = dk.load_data(path, transform=True).loc["1960Q1":"2019Q4"].dropna(axis=1)
    return frame.iloc[:, :count]


def timed(name: str, job: Callable[[], object]) -> None:
    started = time.perf_counter()
    job()
    show(name, {"seconds": time.perf_counter() - started})


def small() -> None:
    data = dk.load_data("us_monetary").iloc[-252:]
    _ = dk.estimate(dk.var.Local(2), data, dates=data.index[-1]).posterior
    timed(
        "3 variables, 1,000 draws at 250 dates",
        lambda: dk.estimate(dk.var.Local(2), data, chains=1, draws=1000).posterior,
    )


def large(path: str) -> None:
    data = fred_qd(path, 87)
    timed("87 variables, means and s.d.s", lambda: dk.estimate(dk.var.Local(1), data).sd)
    fit = dk.estimate(dk.var.Local(1), data)
    timed(
        f"responses at {len(fit.dates)} dates", lambda: fit.irf(shocks=data.columns[0], draws=500)
    )


def gibbs(path: str) -> None:
    """Against the one step that its Kronecker structure saves."""
    data, sweeps = fred_qd(path, 17), 200
    size = 17 * 18
    precision = np.eye(size) + np.ones((size, size))
    timed(
        "a full factor at each date, for 10 sweeps",
        lambda: [np.linalg.cholesky(precision).shape for _ in range(10 * len(data))],
    )
    for switch in ("drifting_covariance", "drifting_mean"):
        model = dk.var.Local(1, **{switch: False})
        options = {"draws": sweeps, "warmup": 0, "chains": 1, "workers": 1, "progress": False}
        timed(
            f"17 variables, {switch}=False, {sweeps} sweeps",
            lambda m=model, o=options: dk.estimate(m, data, **o),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fred_qd")
    path = parser.parse_args().fred_qd
    warnings.simplefilter("ignore", dk.DsgekitWarning)
    small()
    gibbs(path)
    code = f"import local_var; local_var.large({path!r})"
    folder = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    show("the whole process", measure(folder + code))
