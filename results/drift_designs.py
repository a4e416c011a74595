"""The models and designs of drift_monte_carlo.py: true parameter paths, and data from them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import dsgekit as dk
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator.setup import Setup, dsge_request, make_setup
from dsgekit.dsge.model.model import model_from_text
from dsgekit.dsge.model.solved_draws import solve_draws
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode_finder import fixed_modes
from dsgekit.estimation.options import Options
from dsgekit.numerics.jit import Floats

LENGTH, BREAK = 200, 40
DESIGNS = (
    "no drift",
    "slow drift",
    "fast drift",
    "old break",
    "t(5) shocks",
    "moving mean",
    "spike",
)
_PERIODS = {"slow drift": 400, "fast drift": 100}
_SPIKE, _BURN_IN = slice(92, 105), 200

_AUTOREGRESSION = """
var y x; varexo e; parameters mu rho;
mu = 0; rho = 0.6;
model(linear); y = mu + x; x = rho*x(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params;
    stderr e, 1, inv_gamma_pdf, 1, 2;
    rho, 0.6, beta_pdf, 0.5, 0.2;
    mu, 0, normal_pdf, 0, 1;
end;
"""
# Besides these amplitudes, each shock's s.d. moves by a factor of up to exp(0.3) either way.
AMPLITUDES = {
    "AR(1)": {"rho": 0.2},
    "new_keynesian": {"r_pi": 0.25, "rho": 0.08, "kappa": 0.04},
    "smets_wouters": {"r_pi": 0.3, "rho": 0.08, "xi_p": 0.08, "rho_i": 0.15},
}
# In one design this mean alone follows the fast sine wave.
_MEANS = {"AR(1)": ("mu", 1.0), "new_keynesian": ("pi_pct", 0.2), "smets_wouters": ("pi_pct", 0.3)}
# What is higher before the old break, and by how much.
_BREAKS = {
    "AR(1)": ("mu", 2.0),
    "new_keynesian": ("gamma_pct", 0.3),
    "smets_wouters": ("gamma_pct", 0.3),
}


@dataclass(frozen=True)
class Economy:
    name: str
    model: dk.Model
    setup: Setup
    values: pd.Series  # of the estimated parameters, when nothing drifts

    def path(self, design: str) -> pd.DataFrame:
        """By period and parameter. Sine waves start at phases a radian apart."""
        path = pd.DataFrame([self.values] * LENGTH, range(LENGTH))
        sizes = [name for name in path if name.startswith("sd_")]
        if design in _PERIODS:
            angles = 2 * np.pi * np.arange(LENGTH) / _PERIODS[design]
            for phase, name in enumerate(sizes):
                path[name] *= np.exp(0.3 * np.sin(angles + phase))
            for phase, (name, amplitude) in enumerate(AMPLITUDES[self.name].items()):
                path[name] += amplitude * np.sin(angles + phase)
        if design == "moving mean":
            name, amplitude = _MEANS[self.name]
            path[name] += amplitude * np.sin(2 * np.pi * np.arange(LENGTH) / _PERIODS["fast drift"])
        if design == "old break":
            name, step = _BREAKS[self.name]
            path.loc[: BREAK - 1, name] += step
        if design == "spike":
            path.loc[path.index[_SPIKE], sizes] *= 3
        return path

    def simulate(self, design: str, rng: np.random.Generator) -> pd.DataFrame:
        """Agents take each period's parameters as lasting."""
        spec, path = self.setup.spec, self.path(design).to_numpy()
        solved = solve_draws(spec, Evaluator(self.setup.compiled), path)
        count, shocks = len(spec.observables), len(spec.shocks)
        sizes = np.sqrt(solved.covariance().diagonal(axis1=1, axis2=2)[:, :shocks])
        shape = (_BURN_IN + LENGTH, shocks)
        fat = design == "t(5) shocks"
        noise = rng.standard_t(5, shape) * np.sqrt(3 / 5) if fat else rng.standard_normal(shape)
        state: Floats = np.zeros(solved.reduced.shape[1] - count)
        data = solved.registers[:, spec.program.means]
        for period, draw in enumerate(noise, -_BURN_IN):
            t = max(period, 0)
            observed, state = np.split(solved.reduced[t] @ np.r_[state, sizes[t] * draw], [count])
            data[t] += observed * (period >= 0)
        return _dated(data, spec.observables)


def _dated(values: Floats, names: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(values, pd.period_range("1960Q1", periods=LENGTH, freq="Q"), list(names))


@cache
def economy(name: str) -> Economy:
    """The priors are off the mark. Smets-Wouters' true values are its fixed estimate on US data.
    The New Keynesian model's lie at its prior's 16% and 84% points in turn."""
    if name == "AR(1)":
        model = model_from_text(_AUTOREGRESSION, "ar.mod")
        data = _dated(np.random.default_rng(0).normal(size=LENGTH), ("y",))
    else:
        model, data = dk.load_model(name), dk.load_data("us_macro")["1963Q1":"2012Q4"]
    setup = make_setup(dsge_request(model, data, Options()), {})
    priors = setup.compiled.priors
    values = np.array([prior.start for prior in priors])
    if name == "new_keynesian":
        values = np.array([p.quantile(np.array((0.16, 0.84)[k % 2])) for k, p in enumerate(priors)])
    if name == "smets_wouters":
        found = fixed_modes(Evaluator(setup.compiled), np.ones(LENGTH), np.random.default_rng(0))
        values = Coordinates(priors).to_parameters(found.modes[0].location)
    return Economy(name, model, setup, pd.Series(values, setup.parameters))
