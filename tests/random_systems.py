"""Random state-space systems, each as a model file with data, and as statsmodels sees it."""

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from tests.support import model_from, quarterly


def _sum(coefficients, pattern):
    return " + ".join(f"({float(c)!r})*{pattern.format(k)}" for k, c in enumerate(coefficients))


def random_case(rng, missing):
    states, observed = rng.integers(1, 20), rng.integers(1, 11)
    shocks = rng.integers(1, states + 1)
    transition = rng.normal(size=(states, states))
    transition *= rng.uniform(0.2, 0.98) / np.abs(np.linalg.eigvals(transition)).max()
    loading, design = rng.normal(size=(states, shocks)), rng.normal(size=(observed, states))
    mean, errors = rng.normal(size=observed), rng.uniform(0.3, 1, observed)
    ys = [f"y{i}" for i in range(observed)]
    text = "\n".join(
        [
            f"var {' '.join(f'x{i}' for i in range(states))} {' '.join(ys)};",
            f"varexo {' '.join(f'e{i}' for i in range(shocks))}; varobs {' '.join(ys)}; "
            f"model(linear);",
            *(
                f"x{i} = {_sum(transition[i], 'x{}(-1)')} + {_sum(loading[i], 'e{}')};"
                for i in range(states)
            ),
            *(f"y{i} = {mean[i]} + {_sum(design[i], 'x{}')};" for i in range(observed)),
            "end; shocks;",
            *(f"var e{i} = 1;" for i in range(shocks)),
            *(f"var y{i}; stderr {errors[i]};" for i in range(observed)),
            "end;",
        ]
    )
    data = 2 * rng.normal(size=(80, observed))
    if missing:
        data[rng.random(data.shape) < 0.2] = np.nan
        data[[0, 17, -1]] = np.nan

    peer = KalmanSmoother(observed, states, shocks, tolerance=0)
    peer.bind(data.copy())
    peer["transition"], peer["selection"], peer["state_cov"] = transition, loading, np.eye(shocks)
    peer["design"], peer["obs_intercept"], peer["obs_cov"] = design, mean, np.diag(errors**2)
    peer.initialize_stationary()
    return model_from(text), quarterly(**dict(zip(ys, data.T, strict=True))), peer
