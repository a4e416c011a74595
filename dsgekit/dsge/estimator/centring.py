"""Priors that are centred on the whole sample's estimate.

A date has a fraction of the sample's data, so the file's prior pulls its estimate further than it
pulls the fixed one, and the gap looks like drift. A centred prior pulls towards the fixed estimate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode_finder import fixed_modes
from dsgekit.dsge.priors import Prior
from dsgekit.errors import warn_of
from dsgekit.estimation.messages import HIGH_CHANCE, unseen_mode_warning
from dsgekit.estimation.weights import make_weighting
from dsgekit.numerics.jit import Floats
from dsgekit.runs.job import Job

# Times the file's prior's spread. results/drift_monte_carlo.py compares widths.
WIDTH = 1.0

# As stored: by the last date of the sample that gave them, and then by parameter.
Centres = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class CentredPrior(Prior):
    """Normal in the parameter's unbounded coordinate. It keeps the file's bounds."""

    centre: float = 0.0
    width: float = 1.0

    @property
    def coefficients(self) -> tuple[float, ...]:
        return (0, 1, self.constant, 0, 0, 0, 1, self.centre, self.width)

    def _scores(self, values: Any) -> Floats:
        inside = np.clip(np.asarray(values, float), self.lower, self.upper)
        return (
            Coordinates([self]).from_parameters(inside[..., None])[..., 0] - self.centre
        ) / self.width

    def quantile(self, probability: Floats) -> Floats:
        points = np.asarray(self.centre + self.width * ndtri(probability))
        return Coordinates([self]).to_parameters(points[..., None])[..., 0]

    def tail_points(self, tail: float) -> tuple[float, float]:
        low, high = self.quantile(np.array([tail, 1 - tail]))
        return float(low), float(high)

    def share_between(self, low: float, high: float) -> float:
        return float(ndtr(self._scores(high)) - ndtr(self._scores(low)))

    @property
    def log_mass(self) -> float:
        return 0.0

    @np.errstate(all="ignore")
    def log_kernel(self, values: Floats) -> Floats:
        scores = self._scores(values)
        slopes = Coordinates([self]).slopes((self.centre + self.width * scores)[..., None])[..., 0]
        return np.where(np.isfinite(scores), -0.5 * scores**2 - np.log(slopes), -np.inf)

    def log_density(self, value: float) -> float:
        return float(self.log_kernel(np.array(value))) + self.constant

    @property
    def mode(self) -> float:
        values = self.quantile(np.linspace(0.001, 0.999, 999))
        return float(values[self.log_kernel(values).argmax()])


def spreads(priors: Sequence[Prior]) -> Floats:
    """Half the width of each one's 68% interval, in unbounded coordinates."""
    ends = np.column_stack([prior.quantile(ndtr(np.array([-1.0, 1.0]))) for prior in priors])
    low, high = Coordinates(priors).from_parameters(ends)
    return (high - low) / 2


def centred(priors: Sequence[Prior], centre: Floats, widths: Floats) -> list[CentredPrior]:
    """Both arrays are in unbounded coordinates."""
    coordinates, (nodes, weights) = Coordinates(priors), np.polynomial.hermite_e.hermegauss(21)
    values = coordinates.to_parameters(centre + np.outer(nodes, widths))
    means = np.average(values, axis=0, weights=weights)
    sds = np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights))
    middles, each = coordinates.to_parameters(centre), []
    for k, prior in enumerate(priors):
        own: dict[str, Any] = {field.name: getattr(prior, field.name) for field in fields(Prior)}
        own |= {"family": "centred", "mean": means[k], "sd": sds[k], "initial": middles[k]}
        own |= {"constant": -math.log(widths[k] * math.sqrt(2 * math.pi)), "log_total": 0.0}
        each.append(CentredPrior(**own, centre=float(centre[k]), width=float(widths[k])))
    return each


def _whole_sample_mode(
    compiled: CompiledModel, presample: int, _: np.random.Generator
) -> tuple[Floats, float]:
    """With the chance that a heavier one is unseen. Runs that differ in their seeds share it."""
    weights = make_weighting(len(compiled.data), presample, None).row(0)
    found = fixed_modes(Evaluator(compiled), weights, np.random.default_rng(0))
    return Coordinates(compiled.priors).to_parameters(found.modes[0].location), found.unseen


def find_centres(
    compiled: CompiledModel, presample: int, ends: Mapping[str, int], job: Job
) -> Centres:
    """`ends` gives the number of periods in each sample, by its last date."""
    tasks = {
        date: partial(_whole_sample_mode, compiled.during(slice(end)), presample)
        for date, end in ends.items()
    }
    found = dict(zip(ends, job.gather("Centring the priors", tasks), strict=True))
    if (unseen := max(chance for _, chance in found.values())) > HIGH_CHANCE:
        place = "For the whole sample's estimate, on which the priors are centred"
        warn_of([f"{place}, {unseen_mode_warning(unseen)}."], stacklevel=6)
    names = [prior.name for prior in compiled.priors]
    return {date: dict(zip(names, own.tolist(), strict=True)) for date, (own, _) in found.items()}
