"""Benchmarks that forecast each series on its own, with normal errors around point estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dsgekit.data.dates import ordinal
from dsgekit.errors import DataError
from dsgekit.estimation.weights import make_weighting
from dsgekit.numerics.jit import Floats

_LEAST_PAIRS = 5


@dataclass(frozen=True)
class RandomWalk:
    """The benchmark that forecasts no change.

    Its density is normal, with the mean square of past changes as the variance of each step.

    Examples
    --------
    >>> walk = dk.evaluate.compare({"walk": dk.evaluate.RandomWalk()}, data, "2000Q1:2004Q4")
    """


@dataclass(frozen=True, kw_only=True)
class Autoregression:
    """The benchmark that fits an AR(1) with a constant to each series, by least squares.

    Its density is normal, and takes the estimates as known.

    Parameters
    ----------
    kernel : {"normal", "flat", "epanechnikov"}, optional
        Weight the past as `dk.estimate` does at the last date. By default all dates count alike.
    bandwidth : float, optional
        The kernel's, in periods. By default the square root of the sample's length.

    Examples
    --------
    >>> from dsgekit.evaluate import Autoregression
    >>> models = {"AR": Autoregression(), "local AR": Autoregression(kernel="normal")}
    >>> benchmarks = dk.evaluate.compare(models, data, "2000Q1:2004Q4")
    """

    kernel: str | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        make_weighting(1, 0, self.kernel, self.bandwidth)


def _estimate(model: RandomWalk | Autoregression, series: pd.Series) -> tuple[float, float, float]:
    """The intercept, the slope and the errors' variance."""
    before, after = series.to_numpy()[:-1], series.to_numpy()[1:]
    weights: Floats = np.ones(len(after))
    if isinstance(model, Autoregression) and len(after):
        weights = make_weighting(len(after), 0, model.kernel, model.bandwidth).row(len(after) - 1)
    used = ~np.isnan(before + after) & (weights > 0)
    before, after, weights = before[used], after[used], weights[used]
    if len(after) < _LEAST_PAIRS or not np.ptp(before) or weights.sum() <= 2:
        raise DataError(f"'{series.name}' has too few different values to estimate a benchmark on.")
    if isinstance(model, RandomWalk):
        return 0.0, 1.0, float(np.mean((after - before) ** 2))
    slope, intercept = np.polyfit(before, after, 1, w=np.sqrt(weights))
    return (
        intercept,
        slope,
        weights @ (after - intercept - slope * before) ** 2 / (weights.sum() - 2),
    )


def benchmark_forecast(
    model: RandomWalk | Autoregression, series: pd.Series, periods: int
) -> Floats:
    """Means and s.d.s by period after the series' last date, which may have no value."""
    known = series.loc[series.first_valid_index() : series.last_valid_index()]
    intercept, slope, variance = _estimate(model, known)
    mean, spread, path = known.iloc[-1], 0.0, []
    for _ in range(ordinal(series.index[-1]) - ordinal(known.index[-1]) + periods):
        mean, spread = intercept + slope * mean, slope**2 * spread + variance
        path.append((mean, np.sqrt(spread)))
    return np.transpose(path[-periods:])
