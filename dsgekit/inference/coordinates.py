"""Between parameters and coordinates that range over all numbers, as in model/density.py."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from dsgekit.model.priors import Prior
from dsgekit.numerics.jit import Floats


class Coordinates:
    """Logits between two bounds, logs beyond one. The last axis runs over the parameters."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.lower = np.array([prior.lower for prior in priors])
        self.upper = np.array([prior.upper for prior in priors])
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self._cases = [below & above, below, above]

    @np.errstate(all="ignore")
    def to_parameters(self, x: Floats) -> Floats:
        gap = (self.upper - self.lower) * expit(-np.abs(x))
        between = np.where(x < 0, self.lower + gap, self.upper - gap)
        return np.select(self._cases, [between, self.lower + np.exp(x), self.upper - np.exp(-x)], x)

    @np.errstate(all="ignore")
    def from_parameters(self, values: Floats) -> Floats:
        rise, fall = np.log(values - self.lower), np.log(self.upper - values)
        return np.select(self._cases, [rise - fall, rise, -fall], values)

    @np.errstate(all="ignore")
    def slopes(self, x: Floats) -> Floats:
        """Of each parameter by its coordinate."""
        between = (self.upper - self.lower) * expit(x) * expit(-x)
        return np.select(self._cases, [between, np.exp(x), np.exp(-x)], 1.0)
