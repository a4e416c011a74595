"""One date's result for a DSGE model, as it is stored. docs/reference/folders.md describes it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.dsge.engine.evaluator import CompiledModel
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import FoundModes
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.estimation import diagnostics
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.status import Status

_VISITED_SHARE = 1e-6  # a mode with less of the weight is not listed


@dataclass(frozen=True)
class Precision:
    """By parameter."""

    ess_bulk: Floats
    r_hat: Floats
    mcse_mean: Floats

    def reaches(self, ess: float) -> bool:
        """Whether every parameter has this ESS, and an R-hat under the limit."""
        return bool(self.ess_bulk.min() >= ess and self.r_hat.max() < R_HAT_LIMIT)


def unweighted_precision(draws: Floats) -> Precision:
    """Of draws by (chain, draw, parameter)."""
    return Precision(
        diagnostics.effective_size(draws),
        diagnostics.r_hat(draws),
        diagnostics.standard_error(draws),
    )


@dataclass(frozen=True)
class ModeTable:
    """By mode, the heaviest first."""

    share: Floats  # of the posterior's weight
    share_mcse: Floats
    mean: Floats  # (mode, parameter)


def weighted_mode_table(
    values: Floats, weights: Floats, labels: Ints, standard_error: Callable[[Floats], Floats]
) -> ModeTable:
    """`labels` are the draws' modes. `standard_error` is that of each column's weighted mean."""
    shares = np.bincount(labels, weights).astype(float)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > _VISITED_SHARE)]
    members = (labels[:, None] == order).astype(float)
    return ModeTable(
        share=shares[order],
        share_mcse=standard_error(members) if len(order) > 1 else np.zeros(1),
        mean=(members.T * weights) @ values / shares[order, None],
    )


def unweighted_mode_table(draws: Floats, labels: Ints) -> ModeTable:
    """Of draws by (chain, draw, parameter), whose modes are listed chain after chain."""
    return weighted_mode_table(
        draws.reshape(len(labels), -1),
        np.full(len(labels), 1 / len(labels)),
        labels,
        lambda members: diagnostics.standard_error(members.reshape(*draws.shape[:2], -1)),
    )


def date_result(
    problem: EstimationProblem,
    draws: Floats,
    precision: Precision,
    posterior_mode: Floats | None,
    modes: ModeTable,
    found: FoundModes,
    tally: Ints,
    notes: Sequence[str] = (),
    determinacy: tuple[float, float] | None = None,
    **statistics: Any,
) -> xr.Dataset:
    """`tally` counts the evaluations by Status, and `statistics` are the sampler's own.

    `determinacy` is the weight of the determinate region, with its Monte Carlo error.
    """
    rejected = {s.name.lower(): int(tally[s]) for s in Status if s != Status.OK and tally[s]}
    details = {"evaluations": int(tally.sum()), "rejected": rejected, "notes": list(notes)}
    details["unseen_mode"] = found.unseen
    coordinates = Coordinates(problem.compiled.priors)
    locations = coordinates.to_parameters(
        np.reshape([mode.location for mode in found.modes], (-1, len(problem.names)))
    )
    if posterior_mode is None:
        posterior_mode = np.full(len(problem.names), np.nan)
    result = xr.Dataset(
        {
            "draws": (("chain", "draw", "parameter"), draws),
            "ess_bulk": ("parameter", precision.ess_bulk),
            "r_hat": ("parameter", precision.r_hat),
            "mcse_mean": ("parameter", precision.mcse_mean),
            "peak": ("parameter", posterior_mode),
            "mode_share": ("mode", modes.share),
            "mode_share_mcse": ("mode", modes.share_mcse),
            "mode_mean": (("mode", "parameter"), modes.mean),
            "mode_location": (("found", "parameter"), locations),
        },
        {"parameter": problem.names},
        {"details": json.dumps(details | statistics)},
    )
    if determinacy and problem.compiled.has_sunspot:
        result = result.assign(determinacy=determinacy[0], determinacy_mcse=determinacy[1])
    return with_steady_states(problem.compiled, result)


def with_steady_states(compiled: CompiledModel, result: xr.Dataset) -> xr.Dataset:
    """A Python function cannot be stored, so what it gives for each kept draw is."""
    if compiled.external is None:
        return result
    draws, registers, rows = result["draws"].to_numpy(), compiled.registers.copy(), []
    distinct, copies = np.unique(draws.reshape(-1, draws.shape[2]), axis=0, return_inverse=True)
    for draw in distinct:
        registers[compiled.estimated] = draw
        rows.append(compiled.external.values(registers))
    table = pd.DataFrame(rows)
    values = table.to_numpy()[copies.ravel()].reshape(*draws.shape[:2], -1)
    return result.assign(steady_state=(("chain", "draw", "result"), values), result=list(table))
