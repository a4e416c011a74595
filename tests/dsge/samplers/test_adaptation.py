"""The mixture's fit, against densities whose shape is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dsgekit as dk
from dsgekit.dsge.samplers.adaptation import Transitions, fit_mixture, refine_mixture
from dsgekit.dsge.samplers.jumps import Jumps
from dsgekit.dsge.samplers.mixture import Mixture
from tests.support import estimate, model_from, quarterly

STANDARD_NORMAL = """
var y; varexo e; parameters a b;
model(linear); y = a + b + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; a, normal_pdf, 0, 1; b, normal_pdf, 0, 1; end;
"""


def _mixture(centres, factors):
    count = len(centres)
    return Mixture(np.array(centres), np.array(factors), np.ones(count) / count, np.ones(count), [])


def _transitions(points, gradients):
    return Transitions(points, gradients, *np.zeros((3, len(points))))


def test_each_mode_gets_its_own_shape_place_and_weight():
    rng = np.random.default_rng(0)
    centres = np.array([[0.0, 0, 0], [40, 0, 0]])
    factors = np.array([np.diag([1, 0.3, 2]), [[0.5, 0, 0], [1, 1, 0], [0, 0, 0.3]]])
    own = (rng.random(3000) < 0.3).astype(int)
    scores = rng.normal(size=(3000, 3, 1))
    gradients = -np.linalg.solve(factors[own].transpose(0, 2, 1), scores)[..., 0]
    draws = _transitions(centres[own] + (factors[own] @ scores)[..., 0], gradients)
    fitted = refine_mixture(_mixture(centres + 0.5, [np.eye(3)] * 2), draws, [])
    assert_allclose(fitted.weights, [0.7, 0.3], atol=0.03)
    assert_allclose(fitted.centres, centres, atol=0.12)
    for found, true in zip(fitted.factors, factors, strict=True):
        assert_allclose(np.linalg.svd(np.linalg.solve(true, found))[1], 1, atol=0.05)


def test_a_shoulder_gets_a_component_of_its_own():
    rng, centres, sds = np.random.default_rng(0), np.array([0, 2.0]), np.array([1, 0.2])
    own = rng.integers(2, size=2000)
    points = np.c_[rng.normal(centres[own], sds[own]), rng.normal(size=2000)]
    shares = stats.norm.pdf(points[:, :1], centres, sds)
    slope = (shares * (centres - points[:, :1]) / sds**2).sum(axis=1) / shares.sum(axis=1)
    draws = _transitions(points, np.c_[slope, -points[:, 1]])
    fitted = refine_mixture(_mixture([[2.0, 0]], [np.eye(2)]), draws, [])
    for _ in range(10):
        fitted = fit_mixture(fitted, draws)
    order = fitted.centres[:, 0].argsort()
    assert_allclose(fitted.centres[order, 0], centres, atol=0.15)
    assert_allclose(np.linalg.norm(fitted.factors[order, 0], axis=1), sds, rtol=0.15)


@pytest.mark.parametrize("memory", [1.0, 0.85])
def test_jumps_keep_a_density_that_the_mixture_fits_badly(memory, monkeypatch):
    monkeypatch.setattr("dsgekit.dsge.samplers.jumps.jump_memories", lambda _: np.array([memory]))
    rng = np.random.default_rng(1)
    shapes = [0.7 * np.eye(2), [[1.5, 0], [1, 0.5]], np.diag([0.4, 2])]
    mixture = _mixture([[-1.0, 0], [1, 1], [0.5, -1]], shapes)
    jumps = Jumps(replace(mixture, weights=np.array([0.7, 0.2, 0.1])))
    # With no weight on the data, the posterior is the standard normal prior.
    model = model_from(STANDARD_NORMAL)
    evaluator = dk.LocalPosterior(model, quarterly(y=np.zeros(9)), kernel=None)._evaluator
    weights = np.zeros(1)
    before = rng.normal(size=(8000, 2))
    values = (evaluator.log_density(weights, point) for point in before)
    after = np.array(
        [
            jumps.run(evaluator, weights, *start, rng)[0]
            for start in zip(before, values, strict=True)
        ]
    )
    assert (after != before).mean() > 0.2
    for change in (after - before, after**2 - before**2):
        assert (np.abs(change.mean(axis=0)) < 4.5 * stats.sem(change)).all()


@pytest.mark.filterwarnings("ignore:'[xy]' has mean", "ignore:.*only together")
def test_badly_scaled_priors_and_a_bent_unidentified_direction():
    """The data tell only a*b and c, and the priors' scales differ by a factor of a million."""
    model = model_from("""
        var y x; varexo e u; parameters a b c;
        model(linear); y = a*b + e; x = c + u; end;
        shocks; var e; stderr 0.5; var u; stderr 0.001; end;
        varobs y x;
        estimated_params; a, normal_pdf, 0.002, 0.001; b, normal_pdf, 800, 500;
        c, normal_pdf, 0, 1000; end;""")
    data = quarterly(y=1 + 0.5 * np.tile([1, -1], 20), x=0.001 * np.tile([1, 1, -1, -1], 10))
    fit = estimate(model, data, kernel=None)
    a = np.linspace(-0.004, 0.008, 4000)
    density = stats.norm.pdf(a, 0.002, 0.001) * stats.norm.pdf(
        1, 800 * a, np.hypot(500 * a, 0.5 / np.sqrt(40))
    )
    row = fit.summary().xs("a", level="parameter").iloc[0]
    assert fit.diagnostics()["converged"].all()
    assert abs(row["mean"] - np.average(a, weights=density)) < 4.5 * row["mcse_mean"]
