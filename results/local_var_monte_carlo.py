"""The Monte Carlo of Petrova (2016), section 2.9, beside its Tables 1 to 4."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import ALONE, replicate, save

import dsgekit as dk

LENGTHS, REPLICATIONS, BATCH = (100, 500, 1000), 300, 50
# Averages over time are taken over this many evenly spaced dates, from a random start.
DATES = 20
COLUMNS = [
    f"{part} {what}" for part in ("slopes", "covariance") for what in ("bias", "RMSE", "coverage")
]
THESIS = {
    ("I", "drifting"): [
        (-0.0307, 0.1698, 0.9326, -0.0105, 0.0605, 0.9292),
        (-0.0134, 0.1033, 0.9457, -0.0030, 0.0410, 0.9383),
        (-0.0126, 0.0874, 0.9399, -0.0051, 0.0341, 0.9424),
    ],
    ("II", "drifting"): [
        (-0.0301, 0.1532, 0.9334, -0.0138, 0.2186, 0.9328),
        (-0.0137, 0.0940, 0.9416, -0.0057, 0.1490, 0.9401),
        (-0.0110, 0.0777, 0.9414, -0.0093, 0.1254, 0.9326),
    ],
    ("II", "constant slopes"): [
        (-0.0073, 0.0801, 0.9492, 0.0232, 0.2405, 0.9564),
        (-0.0023, 0.0345, 0.9492, 0.0114, 0.1546, 0.9491),
        (-0.0028, 0.0260, 0.9400, 0.0048, 0.1290, 0.9424),
    ],
    ("III", "drifting"): [
        (-0.0046, 0.1703, 0.9473, -0.0275, 0.2191, 0.9350),
        (-0.0001, 0.1129, 0.9449, -0.0106, 0.1527, 0.9423),
        (-0.0022, 0.0911, 0.9500, -0.0082, 0.1247, 0.9447),
    ],
    ("IV", "drifting"): [
        (-0.0088, 0.1853, 0.9451, -0.0779, 0.3657, 0.9227),
        (0.0057, 0.1209, 0.9470, -0.0204, 0.2130, 0.9313),
        (0.0092, 0.1004, 0.9464, -0.0009, 0.1833, 0.9315),
    ],
    ("IV", "drifting H=T^0.45"): [
        (-0.0120, 0.2034, 0.9456, -0.0904, 0.3982, 0.9205),
        (0.0041, 0.1384, 0.9498, -0.0255, 0.2402, 0.9334),
        (0.0035, 0.1174, 0.9485, -0.0100, 0.2006, 0.9418),
    ],
    ("IV", "drifting H=T^0.55"): [
        (-0.0060, 0.1694, 0.9435, -0.0679, 0.3382, 0.9238),
        (0.0088, 0.1074, 0.9399, -0.0163, 0.1949, 0.9202),
        (0.0202, 0.0930, 0.9213, 0.0104, 0.1864, 0.8666),
    ],
    ("IV", "fixed"): [
        (0.0056, 0.1303, 0.8799, -0.0606, 0.3673, 0.7306),
        (0.0304, 0.1366, 0.3992, 0.0384, 0.1925, 0.3789),
        (0.1127, 0.2244, 0.1697, 0.1248, 0.5559, 0.0984),
    ],
}


def parameter_paths(design: str, length: int, rng: np.random.Generator) -> tuple[Any, Any]:
    time = np.arange(1, length + 1)[:, None]
    walks = rng.normal(size=(length, 7)).cumsum(axis=0) / np.sqrt(time)
    paths = 0.1 * walks
    if design == "IV":
        paths = (np.sin(0.004 * np.pi * time) + 0.3 * walks) * np.repeat([0.25, 0.5], [4, 3])
    slopes = paths[:, :4].reshape(-1, 2, 2)
    root = (np.eye(2) - paths[:, 4, None, None] * np.eye(2, k=-1)) * np.exp(paths[:, None, 5:] / 2)
    if design in ("I", "II"):
        slopes[:] = [[0.7, 0.1], [0.2, 0.6]]
    if design == "I":
        root[:] = np.linalg.cholesky([[0.2, 0.1], [0.1, 0.4]])
    return slopes, root


def sample(design: str, length: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    """The data, and by date the true parameters in the order of a fit's."""
    slopes, root = parameter_paths(design, length, rng)
    errors, y = (root @ rng.normal(size=(length, 2, 1)))[..., 0], np.zeros((length + 1, 2))
    for t in range(length):
        y[t + 1] = slopes[t] @ y[t] + errors[t]
    truth = np.c_[slopes.reshape(-1, 4), (root @ root.mT)[:, [0, 1, 1], [0, 0, 1]]]
    return pd.DataFrame(
        y, pd.period_range("1900-01", periods=length + 1, freq="M"), ["a", "b"]
    ), truth


def fitted(estimator: str, data: pd.DataFrame, dates: pd.PeriodIndex, seed: int) -> dk.Fit:
    prior, options = (
        dk.var.Minnesota(1.0, own_lag=0),
        {"chains": 1, "draws": 500, "seed": seed} | ALONE,
    )
    model = dk.var.Local(
        1, intercept=False, prior=prior, drifting_mean=estimator != "constant slopes"
    )
    if estimator == "fixed":
        return dk.estimate(model, data, kernel=None, **options)
    if estimator == "constant slopes":
        return dk.estimate(model, data, **options | {"draws": 300, "warmup": 10})
    power = float(estimator.partition("^")[2] or 0.5)
    return dk.estimate(model, data, dates=dates, bandwidth=(len(data) - 1) ** power, **options)


def errors_and_coverage(design: str, estimator: str, length: int, seeds: range) -> Any:
    """By (replication, error or covered, date, parameter)."""
    results = []
    for seed in seeds:
        rng = np.random.default_rng([length, seed])
        data, truth = sample(design, length, rng)
        places = rng.integers(length // DATES) + np.arange(DATES) * (length // DATES)
        dates = data.index[1:][places]
        fit = fitted(estimator, data, dates, seed)
        table = fit.summary([0.025, 0.975], dates=None if estimator == "fixed" else dates)
        mean, low, high = (
            table[name].to_numpy().reshape(-1, 7) for name in ("mean", "q2.5", "q97.5")
        )
        results.append([mean - truth[places], (low < truth[places]) & (truth[places] < high)])
    return np.array(results)


def figures(results: Any) -> list[float]:
    """Each parameter's RMSE is taken over dates and replications, and then they are averaged."""
    bias, coverage = results.mean(axis=(0, 2))
    rmse = np.sqrt((results[:, 0] ** 2).mean(axis=(0, 1)))
    return [x[part].mean() for part in (slice(4), slice(4, 7)) for x in (bias, rmse, coverage)]


def beside(found: dict[Any, Any], published: dict[Any, Any]) -> pd.DataFrame:
    rows = {}
    for case, cells in published.items():
        for length, theirs in zip(LENGTHS, cells, strict=True):
            own = np.concatenate(
                [part for key, part in found.items() if key[:3] == (*case, length)]
            )
            rows |= {(*case, length, "ours"): figures(own), (*case, length, "thesis"): theirs}
    index = pd.MultiIndex.from_tuples(rows, names=["design", "estimator", "T", "source"])
    return pd.DataFrame(list(rows.values()), index, COLUMNS)


if __name__ == "__main__":
    tasks = {
        (*case, length, first): partial(
            errors_and_coverage, *case, length, range(first, first + BATCH)
        )
        for case in THESIS
        for length in LENGTHS
        for first in range(0, REPLICATIONS, BATCH)
    }
    save(beside(replicate(__file__, tasks), THESIS), __file__, "tables_1_to_4", 4)
