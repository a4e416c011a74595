"""The test of constancy: local estimates of the data against those of simulated samples."""

from functools import partial

import numpy as np
import pandas as pd

from dsgekit.estimation.estimates import NullModel
from dsgekit.numerics.jit import Floats
from dsgekit.runs.job import Job

_REPLICATIONS_IN_A_TASK = 10


def _replicate(
    null: NullModel, count: int, keep: np.dtype | None, rng: np.random.Generator
) -> tuple[Floats, list[Floats]]:
    """Each sample's statistics, and its estimates if they are to be kept."""
    statistics, kept = [], []
    for _ in range(count):
        estimates = null.local_estimates(rng)
        statistics.append(estimates.var(axis=0))
        if keep is not None:
            kept.append(null.to_parameters(estimates).astype(keep))
    return np.array(statistics), kept


def step_down(statistics: Floats) -> tuple[Floats, Floats]:
    """Plain p-values of the first row against all rows, and Westfall and Young's (1993) adjusted
    ones. Those keep the chance of any false rejection at the level, however the columns depend."""
    logs = np.log(np.maximum(statistics, 1e-300))
    scores = (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-12)
    order = np.argsort(scores[0], kind="stable")
    exceeded = (np.maximum.accumulate(scores[:, order], axis=1) >= scores[0, order]).mean(axis=0)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(exceeded[::-1])[::-1]
    return (statistics >= statistics[0]).mean(axis=0), adjusted


def constancy_table(
    null: NullModel, names: list[str], replications: int, job: Job, kept: Floats | None = None
) -> pd.DataFrame:
    """`kept` is filled with the simulated estimates, by (replication, grid date, parameter)."""
    size, keep = _REPLICATIONS_IN_A_TASK, None if kept is None else kept.dtype
    starts = {f"null-{start}": start for start in range(0, replications, size)}
    tasks = {
        name: partial(_replicate, null, min(size, replications - start), keep)
        for name, start in starts.items()
    }
    statistics = np.empty((1 + replications, len(names)))
    with job.reporter.stage("Simulating the null") as report:
        for done, (name, (own, estimates)) in enumerate(job.stream(tasks), 1):
            rows = slice(starts[name], starts[name] + size)
            statistics[1:][rows] = own
            if kept is not None:
                kept[rows] = estimates
            report(done / len(tasks))
    statistics[0] = null.local_estimates(None).var(axis=0)
    statistics = statistics[:, null.tested]
    plain, adjusted = step_down(statistics)
    usual = np.maximum(np.median(statistics[1:], axis=0), 1e-300)
    columns = {"ratio": np.sqrt(statistics[0] / usual), "p_value": plain, "p_adjusted": adjusted}
    return pd.DataFrame(columns, pd.Index(names, name="parameter")[null.tested])
