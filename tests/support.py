"""Small models whose answers are known, and the reference numbers."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsgekit as dk
from dsgekit.dsge.model.model import model_from_text

ROOT = Path(__file__).parents[1]

# y ~ N(mu, 1) with mu ~ N(0.5, 0.4^2): every quasi-posterior is normal.
LOCATION = """
var y; varexo e; parameters mu;
model(linear); y = mu + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; mu, normal_pdf, 0.5, 0.4; end;
"""

AUTOREGRESSION = """
var y; varexo e; parameters rho;
rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params;
    rho, uniform_pdf, , , -0.99, 0.99;
    stderr e, inv_gamma_pdf, 1, 2;
end;
"""

# A latent state, two shocks and two observables.
SUPPLY_AND_DEMAND = """
var x y z; varexo e u; parameters rho slope;
rho = 0.7; slope = 0.5;
model(linear); x = rho*x(-1) + e; y = x + 0.3*x(-1); z = slope*y + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; var y; stderr 0.2; end;
varobs y z;
estimated_params;
    rho, beta_pdf, 0.5, 0.25;
    slope, normal_pdf, 0, 1;
    stderr e, inv_gamma_pdf, 1, 2;
    stderr u, gamma_pdf, 0.7, 0.5;
end;
"""


def model_from(text):
    return model_from_text(text, "test.mod")


def quarterly(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.period_range("1980Q1", periods=len(frame), freq="Q"))


def autoregression(rho, rng):
    """A series with unit shocks whose coefficient at each date is given."""
    y = np.zeros(len(rho))
    y[0] = rng.normal() / np.sqrt(1 - rho[0] ** 2)
    for t in range(1, len(y)):
        y[t] = rho[t] * y[t - 1] + rng.normal()
    return quarterly(y=y)


def normal_weights(length, date):
    """The default weights, written out independently of the package."""
    w = np.exp(-0.5 * (np.arange(length) - date) ** 2 / length)
    return w * w.sum() / (w**2).sum()


_EARNED = "Chains are too short|Each date fits|Data that have next to no weight"


def estimate(model, data, **options):
    """Quietly, in this process, and without the warnings that short chains and US data earn."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _EARNED, dk.DsgekitWarning)
        return dk.estimate(model, data, **{"seed": 1, "workers": 1, "progress": False} | options)


def open_run(path):
    """Without the warnings that `estimate` has left out already."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _EARNED, dk.DsgekitWarning)
        return dk.open_run(path)


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def shared(relative):
    """A file that is not ours to pass on."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}")
    return path


def finite_differences(function, point, step=1e-4):
    """Fourth-order central differences."""
    slopes = []
    for move in np.diag(step * np.maximum(np.abs(point), 0.1)):
        far, near = (function(point + k * move) - function(point - k * move) for k in (2, 1))
        slopes.append((8 * near - far) / (12 * move.max()))
    return np.array(slopes)
