"""The surrogate: its derivatives, its training, and that it leaves a posterior exact."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.surrogate.density import SurrogateDensity, surrogate_density
from dsgekit.dsge.samplers.surrogate.examples import Examples
from dsgekit.dsge.samplers.surrogate.network import Batch, date_basis, misfit, normal_network
from dsgekit.dsge.samplers.surrogate.training import first_network, train
from dsgekit.runs.folder import RunFolder
from tests.support import LOCATION, estimate, model_from, normal_weights, quarterly

WEIGHTS = np.array([normal_weights(60, date) for date in (20, 23, 26, 29, 32)])


def _evaluate(surrogate, points):
    density, gradients = SurrogateDensity(surrogate), np.zeros(points.shape)
    pairs = zip(np.ascontiguousarray(points), gradients, strict=True)
    return np.array([surrogate_density(density.handle, *pair) for pair in pairs]), gradients


def _random_network(size, rng):
    factor = rng.normal(size=(size, size)) + 3 * np.eye(size)
    network = normal_network(rng.normal(size=size), factor, date_basis(WEIGHTS), rng)
    return replace(network, output=0.2 * rng.normal(size=network.output.shape))


@pytest.mark.parametrize("size", [1, 5, 8, 27])
def test_the_compiled_gradient_is_that_of_the_compiled_value(size):
    rng = np.random.default_rng(size)
    surrogate = replace(_random_network(size, rng), bounded=True).at(1)
    point, steps = rng.normal(size=size), 1e-6 * np.eye(size)
    values, gradients = _evaluate(surrogate, point + np.vstack([0 * point, steps, -steps]))
    assert_allclose(gradients[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-6, atol=1e-6)


def test_training_descends_the_loss_of_the_compiled_density():
    rng = np.random.default_rng(0)
    network, positions = _random_network(2, rng), rng.normal(size=(6, 2))
    points, forces = network.centre + positions @ network.factor.T, rng.normal(size=(6, 2))
    inputs, trust = np.c_[np.tile(network.basis[3], (6, 1)), positions], rng.random(6)
    values, solved = rng.normal(size=6), np.array([1.0, 1, 0, 1, 1, 0])
    cut = network.hidden.size

    def loss(weights):
        hidden, output = weights[:cut], weights[cut:].reshape(network.output.shape)
        trial = replace(network, hidden=hidden.reshape(network.hidden.shape), output=output)
        fitted, gradients = _evaluate(trial.at(3), points)
        chances = np.exp(_evaluate(replace(trial, bounded=True).at(3), points)[0] - fitted)
        squares = trust * ((gradients @ network.factor - forces) ** 2).sum(axis=1)
        wall = -np.log(np.where(solved, chances, 1 - chances)).sum()
        return solved @ np.sqrt(1 + tuning.VALUE_WEIGHT * (fitted - values) ** 2 + squares) + wall

    batch = Batch(inputs, values, forces, trust, solved)
    _, *gradients = misfit(network.hidden, network.output, batch)
    expected = approx_fprime(np.r_[network.hidden.ravel(), network.output.ravel()], loss, 1e-7)
    assert_allclose(np.concatenate(gradients, axis=None), expected, atol=2e-4)


def _drifting_banana(place, count, rng):
    """Badly scaled, far from the origin, and zero beyond a boundary."""
    first, second = rng.normal(size=(2, count))
    shift = WEIGHTS[place] @ np.arange(60) / WEIGHTS[place].sum() / 6
    points = np.c_[first + shift, second + 0.5 * first**2] * [1e-3, 50] + 7
    values = np.where(second < 1, -0.5 * (first**2 + second**2) - 100 * place, -np.inf)
    return Examples(points, values, np.c_[first * second - first, -second] / [1e-3, 50])


def test_it_learns_a_drifting_banana_and_its_boundary():
    rng = np.random.default_rng(0)
    examples = [_drifting_banana(place, 300, rng) for place in range(5)]
    network = train(first_network(WEIGHTS, examples, rng), examples, tuning.TRAINING_STEPS, rng)
    for place in range(5):
        fresh = _drifting_banana(place, 400, rng)
        inside = fresh.values > -np.inf
        errors = fresh.values[inside] - _evaluate(network.at(place), fresh.points[inside])[0]
        assert np.median(np.abs(errors)) < 0.1
        with_wall, _ = _evaluate(network.at(place), fresh.points)
        without, _ = _evaluate(replace(network, bounded=False).at(place), fresh.points)
        assert ((with_wall - without > np.log(0.5)) == inside).mean() > 0.95


def _location_data():
    return quarterly(y=np.linspace(-1, 2, 60) + np.random.default_rng(0).normal(size=60))


def test_a_normal_posterior_at_every_date(surrogate):
    data = _location_data()
    table = estimate(model_from(LOCATION), data, ess=1000).summary()
    weights = np.array([normal_weights(60, date) for date in range(60)])
    precision = weights.sum(axis=1) + 1 / 0.4**2
    mean = (weights @ data["y"] + 0.5 / 0.4**2) / precision
    assert (np.abs(table["mean"] - mean) < 4.5 * table["mcse_mean"]).all()
    assert (np.abs(table["sd"] * np.sqrt(precision) - 1) < 4.5 / np.sqrt(1000)).all()


@pytest.mark.parametrize("surrogate", ["hardly trained"], indirect=True)
def test_exact_moves_whose_chance_depends_on_the_state_keep_the_posterior(surrogate, monkeypatch):
    """The surrogate is off to one side, so that the chance rises steeply across the posterior."""
    data = _location_data()
    precision = 60 + 1 / 0.4**2
    mean, sd = (data["y"].sum() + 0.5 / 0.4**2) / precision, precision**-0.5
    monkeypatch.setattr(
        "dsgekit.dsge.samplers.replica_exchange.surrogates.train",
        lambda network, *_: replace(network, centre=np.array([mean + 2 * sd])),
    )
    monkeypatch.setattr(tuning, "STICKY_ERROR", 3.0)
    monkeypatch.setattr(tuning, "GOOD_RENEWAL", 0.0)
    table = estimate(model_from(LOCATION), data, kernel=None, draws=4000).summary()
    assert abs(table["mean"].item() - mean) < 4.5 * table["mcse_mean"].item() < 0.3 * sd


@pytest.mark.parametrize("surrogate", ["hardly trained"], indirect=True)
def test_neither_workers_nor_an_interruption_change_the_draws(surrogate, monkeypatch, tmp_path):
    model, data, options = model_from(LOCATION), _location_data(), {"draws": 60, "chains": 2}
    whole, save = estimate(model, data, **options), RunFolder.save_checkpoint

    def interrupted(self, name, arrays):
        save(self, name, arrays)
        if name.startswith("train-2"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "save_checkpoint", interrupted)
        estimate(model, data, out=tmp_path / "run", **options)
    resumed = estimate(model, data, out=tmp_path / "run", workers=2, **options)
    assert resumed.posterior.identical(whole.posterior)
