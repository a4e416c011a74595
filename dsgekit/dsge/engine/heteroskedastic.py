"""A file's heteroskedastic_shocks block and any outliers, laid over the dates of a sample."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsgekit.numerics.jit import Floats
from dsgekit.statespace.volatility import NO_VARIANCE


class DatedShockSds(NamedTuple):
    """By (date, shock or measurement error)."""

    ratios: Floats  # to the usual standard deviation
    values: Floats  # standard deviations that replace it, and NaN

    def unusual(self) -> NDArray[np.bool_]:
        return (self.ratios != 1) | ~np.isnan(self.values)

    def as_ratios(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Covariances by draw, and the ratios to them by (draw, date, source) that say the same.

        A shock that has values but no usual variance gets a variance of one.
        """
        given, usual = ~np.isnan(self.values), covariance.diagonal(axis1=1, axis2=2)
        lifted = given.any(axis=0) & (usual <= NO_VARIANCE)
        variances = np.where(lifted, 1.0, usual)
        covariance, diagonal = covariance.copy(), np.arange(usual.shape[1])
        covariance[:, diagonal, diagonal] = variances
        ratios = self.ratios * np.sqrt(np.where(lifted, usual, 1.0))[:, None]
        np.divide(self.values, np.sqrt(variances)[:, None], out=ratios, where=given)
        return covariance, ratios


def with_outliers(
    sizes: DatedShockSds | None, scales: Floats, shocks: int, errors: int
) -> DatedShockSds | None:
    """`scales` are by date. They leave the measurement errors alone."""
    if (scales == 1).all():
        return sizes
    factors = np.ones((len(scales), shocks + errors))
    factors[:, :shocks] = scales[:, None]
    ratios, values = sizes or (1.0, np.nan)
    return DatedShockSds(ratios * factors, values * factors)
