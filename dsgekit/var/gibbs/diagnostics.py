"""Convergence diagnostics for the thousands of parameters of a VAR."""

import numpy as np

from dsgekit.estimation.diagnostics import effective_size, geyer_size, r_hat
from dsgekit.numerics.jit import Floats


def _geweke(chains: Floats) -> Floats:
    """Each chain's first fifth against its last half, added over chains, in standard errors."""
    parameters, count, length = chains.shape
    if length < 20:
        return np.full(parameters, np.nan)
    each = chains.reshape(-1, 1, length)
    early, late = each[:, :, : length // 5], each[:, :, length // 2 :]
    spread = sum(part.var(axis=(1, 2), ddof=1) / geyer_size(part) for part in (early, late))
    gaps = early.mean(axis=(1, 2)) - late.mean(axis=(1, 2))
    return gaps.reshape(-1, count).sum(axis=1) / np.sqrt(
        np.reshape(spread, (-1, count)).sum(axis=1)
    )


@np.errstate(divide="ignore", invalid="ignore")
def convergence_statistics(draws: Floats) -> dict[str, Floats]:
    """From draws by (chain, draw, parameter). A parameter that never moves gets NaN."""
    chains = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    plain = effective_size(draws, "mean")
    columns = {
        "mcse_mean": chains.std(axis=(1, 2), ddof=1) / np.sqrt(plain),
        "ess_bulk": effective_size(draws),
        "r_hat": r_hat(draws),
        "inefficiency": chains[0].size / plain,
        "geweke": _geweke(chains),
    }
    moves = np.ptp(chains, axis=(1, 2)) > 0
    return {name: np.where(moves, column, np.nan) for name, column in columns.items()}
