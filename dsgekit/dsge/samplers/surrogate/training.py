"""Fits a block's network to the exact values and gradients that its chains have computed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.adaptation import fitted_stretch
from dsgekit.dsge.samplers.surrogate.examples import Examples
from dsgekit.dsge.samplers.surrogate.network import (
    Batch,
    Network,
    date_basis,
    misfit,
    normal_network,
)
from dsgekit.numerics.jit import Floats


class _Soap:
    """SOAP: Adam in the eigenvectors of the gradients' row and column covariances."""

    def __init__(self, layer: Floats) -> None:
        self._layer, self._steps = layer, 0
        self._mean, self._squares = np.zeros_like(layer), np.zeros_like(layer)
        self._covariances = [np.zeros((size, size), layer.dtype) for size in layer.shape]
        self._axes = [np.eye(size, dtype=layer.dtype) for size in layer.shape]

    def _turn_axes(self) -> None:
        new = [np.linalg.eigh(own.astype(float))[1].astype(own.dtype) for own in self._covariances]
        rows, columns = (axes.T @ old for axes, old in zip(new, self._axes, strict=True))
        self._mean = rows @ self._mean @ columns.T
        self._squares = rows**2 @ self._squares @ columns.T**2
        self._axes = new

    def step(self, gradient: Floats, rate: float) -> None:
        self._steps += 1
        if self._steps % 2 or self._steps < 20:
            for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
                covariance *= 0.97
                covariance += side @ side.T
        if self._steps in (5, 20) or self._steps % tuning.STEPS_BETWEEN_AXES == 0:
            self._turn_axes()
        rows, columns = self._axes
        turned = rows.T @ gradient @ columns
        self._mean += 0.1 * (turned - self._mean)
        self._squares += 0.02 * (turned * turned - self._squares)
        rate *= (1 - 0.98**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        self._layer -= rows @ (rate * self._mean / (np.sqrt(self._squares) + 1e-3)) @ columns.T


def first_network(
    weights: Floats, examples: Sequence[Examples], rng: np.random.Generator
) -> Network:
    """A normal density, fitted to the higher of each date's examples. `weights` are by date."""
    size = examples[0].points.shape[1]
    medians = np.array([np.median(own.values[own.values > -np.inf]) for own in examples])
    usual = Examples.joined(
        own[own.values > median - 2 * np.sqrt(size)]
        for own, median in zip(examples, medians, strict=True)
    )
    centre, spread = usual.points.mean(axis=0, dtype=float), usual.points.std(axis=0, dtype=float)
    positions, forces = (usual.points - centre) / spread, usual.gradients * spread
    factor = spread[:, None] * fitted_stretch(positions, forces, np.ones(len(usual)))
    network = normal_network(centre, factor, date_basis(weights), rng)
    # A normal density's draws lie this far below its peak.
    return replace(network, levels=medians + size / 2)


def train(
    network: Network, examples: Sequence[Examples], steps: int, rng: np.random.Generator
) -> Network:
    """`examples` are by date. It carries on from the network as it stands."""
    every, size = Examples.joined(examples), len(network.centre)
    places = np.repeat(np.arange(len(examples)), [len(own) for own in examples])
    solved = every.values > -np.inf
    positions = np.linalg.solve(network.factor, (every.points - network.centre).T).T
    forces = np.where(solved[:, None], every.gradients, 0).clip(-1e9, 1e9) @ network.factor
    levels = network.levels
    columns = (
        np.c_[network.basis[places], np.nan_to_num(positions).clip(-1e3, 1e3)],
        np.where(solved, every.values - levels[places], 0).clip(-1e4, 1e4),
        forces,
        1 / (1 + (forces**2).sum(axis=1) / (tuning.STEEP_FORCE * size)),
        solved,
    )
    data = Batch(*(np.ascontiguousarray(column, np.float32) for column in columns))
    hidden, output = layers = [
        layer.astype(np.float32) for layer in (network.hidden, network.output)
    ]
    optimisers, shifts = [_Soap(layer) for layer in layers], np.zeros(len(levels), np.float32)
    hard = np.zeros(0, int)
    for step, rows in enumerate(rng.integers(len(every), size=(steps, tuning.BATCH))):
        rows[: len(hard)] = hard
        batch, own = Batch(*(column[rows] for column in data)), places[rows]
        errors, *gradients = misfit(
            hidden, output, batch._replace(values=batch.values - shifts[own])
        )
        # Chains stick where it is too low, so those examples come again in the next batch.
        hard = rows[np.argsort(errors * batch.solved * (batch.values > -size))[: tuning.REPLAYED]]
        rate = tuning.LEARNING_RATE * min((step + 1) / 20, 1, 1.5 * (1 - step / steps))
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient, rate)
        pulls = np.bincount(own, errors.clip(-2, 2) * batch.solved, len(shifts))
        shifts -= 10 * rate * pulls / (np.bincount(own, minlength=len(shifts)) + 1)
    return replace(
        network,
        levels=levels + shifts,
        hidden=hidden.astype(float),
        output=output.astype(float),
        bounded=not solved.all(),
    )
