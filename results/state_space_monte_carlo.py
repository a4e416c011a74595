"""The state-space rows of Petrova (2016), Table 4."""

from functools import partial
from typing import Any

import numpy as np
from common import ALONE, replicate, save
from local_var_monte_carlo import DATES, LENGTHS, beside, sample

import dsgekit as dk

REPLICATIONS, TRAINING = 20, 30
CASE = ("IV", "state space")
THESIS = [
    (-0.0094, 0.1332, 0.8922, -0.0372, 0.3934, 0.8040),
    (0.0302, 0.1437, 0.5176, -0.0349, 0.3282, 0.5560),
    (0.0545, 0.1812, 0.2936, -0.0015, 0.3613, 0.4918),
]


def errors_and_coverage(length: int, seed: int) -> Any:
    """The first observations train the prior, and the errors are those of later dates."""
    data, truth = sample("IV", length, np.random.default_rng([length, seed]))
    model = dk.var.Primiceri(1, intercept=False, training=TRAINING)
    fit = dk.estimate(model, data, chains=1, warmup=1000, draws=200, thin=8, seed=seed, **ALONE)
    places = np.linspace(0, len(fit.dates) - 1, DATES).astype(int)
    table, truth = fit.summary([0.025, 0.975], dates=fit.dates[places]), truth[TRAINING + places]
    mean, low, high = (table[name].to_numpy().reshape(-1, 7) for name in ("mean", "q2.5", "q97.5"))
    return np.array([[mean - truth, (low < truth) & (truth < high)]])


if __name__ == "__main__":
    tasks = {
        (*CASE, length, seed): partial(errors_and_coverage, length, seed)
        for length in LENGTHS
        for seed in range(REPLICATIONS)
    }
    save(beside(replicate(__file__, tasks), {CASE: THESIS}), __file__, "table_4", 4)
