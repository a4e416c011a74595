"""The surrogate of a block of dates, and the gradient of its misfit to exact evaluations.

It is a sum of penalties on residuals, each linear in the parameters and in one hidden layer. So it
starts as a normal density, and can bend into ridges and several modes. A date enters by the leading
principal components of its kernel weights, in which its log posterior is linear.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.surrogate.density import HUBER_WIDTH, Surrogate
from dsgekit.numerics.jit import Floats

# The logit of a solution: before training, and if every example had one.
_LIKELY, _CERTAIN = 4.0, 40.0


@dataclass(frozen=True)
class Network:
    """As a `Surrogate`, with the date's basis in place of the 1, and standardised parameters.

    The first outputs, one for each term of the basis, are multiplied by it and summed.
    """

    centre: Floats
    factor: Floats  # a point is centre + factor @ position
    basis: Floats  # by date; the first column is one
    levels: Floats  # by date, what is added to the log density
    hidden: Floats
    output: Floats
    bounded: bool = False  # whether it has met points without a solution

    def at(self, place: int) -> Surrogate:
        """For the date in this place of the block."""
        basis, whitener = self.basis[place], np.linalg.inv(self.factor).T
        terms, inputs = len(basis), len(self.hidden)

        def unstandardised(layer: Floats) -> Floats:
            slopes = whitener @ layer[terms:inputs]
            return np.vstack([basis @ layer[:terms] - self.centre @ slopes, slopes, layer[inputs:]])

        output = unstandardised(self.output)
        output = np.c_[output[:, :terms] @ basis, output[:, terms:]]
        output[0, 0] += self.levels[place]
        if not self.bounded:
            output[:, 1], output[0, 1] = 0.0, _CERTAIN
        return Surrogate(unstandardised(self.hidden), output)


def date_basis(weights: Floats) -> Floats:
    """From the kernel weights by (date, period)."""
    vectors, sizes, _ = np.linalg.svd(weights - weights.mean(axis=0), full_matrices=False)
    kept = np.count_nonzero(sizes[: tuning.DATE_TERMS] > 1e-6)
    scales = np.sqrt(sizes[:kept] / max(sizes[0], 1e-6) * len(weights) / 2)
    return np.c_[np.ones(len(weights)), vectors[:, :kept] * scales]


def normal_network(
    centre: Floats, factor: Floats, basis: Floats, rng: np.random.Generator
) -> Network:
    """Its first residuals are the standardised parameters. Its hidden units hardly count yet."""
    size, terms = len(centre), basis.shape[1]
    units = 8 * math.ceil(tuning.UNITS_PER_PARAMETER * max(size, 12) / 8)
    residuals = size + tuning.EXTRA_RESIDUALS
    hidden = rng.normal(size=(terms + size, units)) * 0.5 / math.sqrt(size)
    hidden[0] = 0.5 * rng.normal(size=units)
    output = np.zeros((terms + size + units, terms + 1 + residuals))
    output[terms:, terms + 1 :] = 0.01 * rng.normal(size=(size + units, residuals))
    output[terms : terms + size, terms + 1 :] += np.eye(size, residuals)
    output[0, terms] = _LIKELY
    return Network(centre, factor, basis, np.zeros(len(basis)), hidden, output)


class Batch(NamedTuple):
    """Exact evaluations, in single precision and standardised coordinates."""

    inputs: Floats  # the date's basis, and then the position
    values: Floats  # less the date's level
    forces: Floats  # the gradients
    trust: Floats  # the weight of an error in the force
    solved: Floats  # 0 where the posterior is zero, and else 1


def misfit(hidden: Floats, output: Floats, batch: Batch) -> tuple[Floats, Floats, Floats]:
    """Each value's error, and the derivatives of the loss by the two layers.

    An example's loss is the root of one plus its squared errors in the value and the force, so that
    no single one carries much weight; and the logistic loss for whether it has a solution.
    """
    _, values, _, trust, solved = batch
    # An example is a column here, so that every slice is contiguous.
    inputs, forces = np.ascontiguousarray(batch.inputs.T), batch.forces.T
    width, terms = len(hidden), len(hidden) - len(forces)
    sums = hidden.T @ inputs
    unit_squares = 1 + sums * sums
    units = np.sqrt(unit_squares)
    unit_slopes, features = sums / units, np.concatenate([inputs, units])
    outputs = output.T @ features
    residuals, basis = outputs[terms + 1 :], inputs[:terms]
    roots = np.sqrt(HUBER_WIDTH**2 + residuals * residuals)
    shrinkage = HUBER_WIDTH / roots
    fitted = (outputs[:terms] * basis).sum(axis=0)
    fitted -= HUBER_WIDTH * (roots.sum(axis=0) - HUBER_WIDTH * len(roots))
    by_outputs = np.concatenate([basis, 0 * basis[:1], -residuals * shrinkage])
    by_features = output[terms:] @ by_outputs
    by_units = by_features[len(forces) :]
    by_sums = by_units * unit_slopes
    force_errors = by_features[: len(forces)] + hidden[terms:] @ by_sums - forces

    errors = fitted - values
    # Far below the bulk, it is enough that the surrogate is low too.
    depths = np.maximum(-np.maximum(fitted, values) - len(forces), 0)
    care = tuning.VALUE_WEIGHT / (1 + depths / 5) ** 2
    squares = care * errors**2 + trust * (force_errors * force_errors).sum(axis=0)
    shares = solved / np.sqrt(1 + squares)

    # The forces' part is the derivative of the network's own along their errors.
    moved = force_errors * (shares * trust)
    moved_sums = hidden[terms:].T @ moved
    moved_features = np.concatenate([moved, moved_sums * unit_slopes])
    outputs_bar = shares * care * errors * by_outputs
    bends = shrinkage * shrinkage * shrinkage
    outputs_bar[terms + 1 :] -= bends * (output[terms:, terms + 1 :].T @ moved_features)
    outputs_bar[terms] = 0.5 + 0.5 * np.tanh(outputs[terms] / 2) - solved
    sums_bar = (output[width:] @ outputs_bar) * unit_slopes
    sums_bar += by_units * moved_sums / (unit_squares * units)
    hidden_bar, output_bar = inputs @ sums_bar.T, features @ outputs_bar.T
    hidden_bar[terms:] += moved @ by_sums.T
    output_bar[terms:] += moved_features @ by_outputs.T
    return errors, hidden_bar, output_bar
