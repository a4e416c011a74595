"""The marginal likelihood of a model with fixed parameters."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from dsgekit.inference import diagnostics
from dsgekit.inference.coordinates import Coordinates
from dsgekit.inference.modes import ModeFinder
from dsgekit.inference.peak import find_peak
from dsgekit.model.evaluator import Evaluator
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.kalman import LOG_2PI

_COVERED = 0.9  # of the normal weighting function
_TRIALS = 4000  # draws of it, to find the share at which the posterior is positive
NOTABLE_MCSE = 0.5


def harmonic_mean(
    chains: Floats,
    log_densities: Floats,
    support: tuple[Callable[[Floats], Floats], np.random.Generator] | None = None,
    covered: float = _COVERED,
) -> tuple[float, float]:
    """Geweke's (1999) estimate of the log of the density's integral, and its Monte Carlo error.

    Each stretch of draws is weighted by a normal law fitted to the others. Fitted to the same
    draws, it would bias the result by about size^2 / (2 ESS). Where the density can be zero,
    `support` holds its log as a function, and a generator.
    """
    size, even = chains.shape[2], chains.shape[1] // 2 * 2
    folds = chains[:, :even].reshape(2 * len(chains), -1, size)
    limit, ratios, shares = 2 * gammaincinv(size / 2, covered), [], []
    for k, (own, values) in enumerate(
        zip(folds, log_densities[:, :even].reshape(len(folds), -1), strict=True)
    ):
        others = np.delete(folds, k, axis=0).reshape(-1, size)
        centre = others.mean(axis=0)
        try:
            root = np.linalg.cholesky(np.atleast_2d(np.cov(others.T)))
        except np.linalg.LinAlgError:
            return math.nan, math.nan
        if support:
            trials = support[1].normal(size=(_TRIALS // len(folds), size))
            trials = centre + trials[(trials**2).sum(axis=1) < limit] @ root.T
            shares.append(np.isfinite(support[0](trials)).mean())
        distances = (np.linalg.solve(root, (own - centre).T) ** 2).sum(axis=0)
        weights = -0.5 * (distances + size * LOG_2PI) - np.log(root.diagonal()).sum()
        ratios.append(np.where(distances < limit, weights - values, -np.inf))
    top, share = np.max(ratios), np.mean(shares or [1.0])
    if top == -math.inf or not share:
        return math.nan, math.nan
    terms = np.exp(np.array(ratios) - top).reshape(len(chains), -1, 1)
    error = diagnostics.standard_error(terms)[0] / terms.mean()
    error = math.hypot(error, math.sqrt((1 - share) / (share * covered * _TRIALS)))
    return math.log(covered * share / terms.mean()) - top, error


def marginal_likelihood(
    evaluator: Evaluator,
    weights: Floats,
    starts: Floats,
    draws: Floats | None,
    rng: np.random.Generator,
) -> tuple[pd.Series, list[str]]:
    """The logs of the estimates, and what the user should know of them."""
    priors, notes = evaluator.blueprint.priors, []
    coordinates, finder = Coordinates(priors), ModeFinder(evaluator, weights)
    finder.start_from(coordinates.from_parameters(starts))
    finder.explore(0, rng)
    modes = finder.result()
    peak = find_peak(evaluator, weights, modes)
    laplace = (
        evaluator.log_density(weights, peak.values) + np.linalg.slogdet(peak.covariance)[1] / 2
    )
    if peak.notes:
        laplace = modes[0].log_mass
        notes.append(
            f"The Laplace approximation is in unbounded coordinates, as {' and '.join(peak.notes)}."
        )

    def log_density(points: Floats) -> Floats:
        return np.array([evaluator.log_density(weights, x, unconstrained=True) for x in points])

    harmonic = error = math.nan
    if draws is not None:
        points = coordinates.from_parameters(draws)
        heights = np.array(list(map(log_density, points)))
        harmonic, error = harmonic_mean(points, heights, (log_density, rng))
        if not error < NOTABLE_MCSE:
            notes.append("The harmonic mean rests on a few draws. Estimate with a higher ess.")
    truncation = -sum(prior.log_mass for prior in priors)
    values = {
        "laplace": laplace + len(priors) * LOG_2PI / 2 + truncation,
        "harmonic_mean": harmonic + truncation,
        "harmonic_mean_mcse": error,
        "from_bounds": truncation,
    }
    return pd.Series(values, name="log_marginal_likelihood"), notes
