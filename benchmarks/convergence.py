"""Estimates models at all dates with the default settings, under two seeds, and compares the two.

    python benchmarks/convergence.py FOLDER MODEL...

A MODEL is the path of a Dynare project's file, or a bundled one: new_keynesian, smets_wouters,
financial_frictions=BAA10YM.csv or compass=UK_LEVELS.csv. Finished runs are kept in FOLDER.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jobs import US_DATA, estimation

import dsgekit as dk

DATA = {
    "new_keynesian": US_DATA,
    "smets_wouters": US_DATA,
    "financial_frictions": "dk.build_data('us_financial_cpi', {!r}).loc['1970Q1':'2014Q2']",
    "compass": "dk.build_data('uk_compass', {!r})",
}


def model_and_data(given: str) -> tuple[str, str]:
    """The data come as Python's text."""
    model, _, source = given.partition("=")
    return model, DATA.get(model, "None").format(source)


def two_seeds(folder: Path, given: str, seeds: list[int]) -> dict[str, Any]:
    model, data = model_and_data(given)
    names = [f"{Path(model).stem}-{seed}" for seed in seeds]
    runs = [estimation(folder, n, model, data, seed=s) for n, s in zip(names, seeds, strict=True)]
    fits = [dk.open_run(folder / name) for name in names]
    tables = pd.concat([fit.diagnostics() for fit in fits])
    row = {
        "parameters": fits[0].mean.shape[1],
        "dates": runs[0]["dates"],
        "seconds": min(run["seconds"] for run in runs),
        "CPU seconds": np.mean([run["cpu"] for run in runs]),
        "converged": tables["converged"].mean(),
        "lowest ESS": tables["ess_bulk"].min(),
        "unseen mode": tables["unseen_mode"].max(),
        "divergent": tables["divergent"].max(),
    }
    if len(fits) == 2:
        one, two = (fit.summary() for fit in fits)
        scores = (one["mean"] - two["mean"]) / np.hypot(one["mcse_mean"], two["mcse_mean"])
        row |= {"rms score": np.sqrt((scores**2).mean()), "largest": scores.abs().max()}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", dk.DsgekitWarning)
    rows = {
        Path(given.partition("=")[0]).stem: two_seeds(arguments.folder, given, arguments.seeds)
        for given in arguments.models
    }
    print(pd.DataFrame(rows).T.round(2).to_string())
