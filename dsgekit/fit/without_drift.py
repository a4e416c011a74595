"""What a fit's estimator gives when nothing drifts, from the test of constancy's simulations."""

import functools
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from dsgekit.analysis.responses import Names
from dsgekit.analysis.summaries import (
    QUANTILES,
    Quantiles,
    Summary,
    are_draws,
    quantile_levels,
    quantile_names,
    require_memory,
    sorted_quantiles,
    summarise,
)
from dsgekit.data.dates import Date, ordinal, ordinals
from dsgekit.data.display import Overview
from dsgekit.errors import OptionError, SolutionError
from dsgekit.estimation.estimates import Estimates, NullModel, in_batches
from dsgekit.estimation.messages import spans
from dsgekit.estimation.options import KERNEL_OPTIONS
from dsgekit.fit.constancy import constancy_table
from dsgekit.fit.dynamics import Dynamics
from dsgekit.numerics.jit import Floats
from dsgekit.runs.job import Job
from dsgekit.statespace.system import LinearSystem
from dsgekit.var.estimates import VarEstimates

# More numbers than this are kept in single precision, which is ample for a range.
_MOST_DOUBLES = 10_000_000
_ROTATIONS = 50
_FAR = 3  # posterior standard deviations
# The settings on which the simulated estimates depend. Those of the sampler are not among them.
_ESTIMATOR = (
    *KERNEL_OPTIONS,
    "presample",
    "prefilter",
    "memory",
    "centre",
    "bands",
    "outlier_scales",
)


class WithoutDrift(Dynamics):
    """The result of `Fit.without_drift`: estimates from samples in which nothing drifted.

    `summary`, `irf` and the like are as a fit's, with one point estimate from each simulated
    sample in place of the posterior draws. Those are made at dates about a bandwidth apart.
    Between them, means and quantiles are interpolated, and "draws" are the nearest date's.

    Attributes
    ----------
    table : pandas.DataFrame
        That of `Fit.constancy_test`.
    cautions : list of str
        The warnings that the simulation gave.
    replications : int
        How many samples were simulated.
    drifting_shocks : bool
        Whether the shocks' standard deviations drifted in them.
    dates : pandas.Index
        Those of the fit.

    Examples
    --------
    >>> null = var_fit.without_drift(19, workers=1)
    >>> responses = null.irf(shocks="tbill", dates="1980Q1")
    """

    def __init__(
        self,
        estimates: Estimates,
        table: pd.DataFrame,
        grid: pd.Index,
        simulated: Floats,
        cautions: list[str],
    ) -> None:
        super().__init__(estimates)
        self.table, self.replications = table, len(simulated)
        self.drifting_shocks = len(table) < len(estimates.parameters)
        self.cautions = cautions
        self._grid, self._simulated = grid, simulated

    @property
    def _title(self) -> str:
        truth = "only the shock standard deviations" if self.drifting_shocks else "nothing"
        return f"{self.replications} samples in which {truth} drifted"

    def __repr__(self) -> str:
        return f"{self._title}\n{self.table!r}"

    def _repr_html_(self) -> str:
        key = (
            "ratio is the estimate's s.d. over dates against the usual one in those samples. "
            "p_adjusted allows for testing every parameter."
        )
        return Overview(self._title, {"": [self.table, key, *self.cautions]}).html()

    def _has_bands(self) -> bool:
        return True

    def _between(
        self, at_grid: Callable[[int], Summary], dates: pd.Index, nearest: bool = False
    ) -> Iterator[Summary]:
        """Only the grid dates next to these are computed, and two are held at a time."""
        at_grid = functools.lru_cache(2)(at_grid)
        places = np.interp(ordinals(dates), ordinals(self._grid), range(len(self._grid)))
        for place in places.round() if nearest else places:
            before, share = at_grid(int(place)), place % 1
            after = at_grid(int(place) + 1) if share else before
            values = before.values + share * (after.values - before.values)
            yield Summary(values, max(before.left_out, after.left_out))

    def _summaries(
        self,
        compute: Callable[[LinearSystem], xr.DataArray],
        dates: pd.Index,
        quantiles: Quantiles,
        draws: int,
        weight: int,
    ) -> Generator[tuple[xr.DataArray, Summary], None, None]:
        estimates = self._estimates
        likes: list[xr.DataArray] = []
        # Signs leave a set of responses. A fit shows its median, so each sample must too.
        by_signs = (
            isinstance(estimates, VarEstimates) and estimates.identification.signs is not None
        )
        repeats = _ROTATIONS if by_signs else 1

        def values(place: int, points: Floats) -> Floats:
            system = estimates.systems_at(self._grid[place], points.repeat(repeats, axis=0))
            if not len(system.impact):
                raise SolutionError(f"Simulated estimates of {self._grid[place]} have no solution.")
            result = compute(system)
            likes[:] = [result.isel(draw=0, drop=True)]
            if not by_signs:
                return result.to_numpy()
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
                return np.nanmedian(result.to_numpy().reshape(-1, repeats, *likes[0].shape), 1)

        def at_grid(place: int) -> Summary:
            points = self._simulated[:draws, place]
            batches = in_batches(np.arange(len(points)), self._batch(weight * repeats))
            return summarise((values(place, points[b].astype(float)) for b in batches), quantiles)

        with threadpool_limits(1):
            for summary in self._between(at_grid, dates, are_draws(quantiles)):
                yield likes[0], summary

    def _across_draws(self, *arguments: Any, **options: Any) -> xr.DataArray:
        result = super()._across_draws(*arguments, **options)
        return result.assign_attrs(drifting_shocks=self.drifting_shocks)

    def summary(
        self, quantiles: Sequence[float] = QUANTILES, *, dates: Any = None, parameters: Names = None
    ) -> pd.DataFrame:
        """The spread of the simulated estimates of each parameter.

        Parameters
        ----------
        quantiles : list of float
            Their levels, between 0 and 1. The median is always among them.
        dates : dates, optional
            A date, a span "FIRST:LAST[:STEP]" or a list of these; by default all.
        parameters : str or list of str, optional
            By default all.

        Returns
        -------
        pandas.DataFrame
            By (date, parameter): ``mean``, ``sd`` and the quantiles ``q05`` and so on, over the
            simulated samples.

        Examples
        --------
        >>> null = var_fit.without_drift(19, workers=1)
        >>> ranges = null.summary(dates="1980Q1", parameters="covariance")
        """
        estimates, levels = self._estimates, quantile_levels(quantiles)
        names, wanted = estimates.named(parameters), estimates.chosen(dates)
        columns = pd.Index(estimates.parameters).get_indexer(names)
        advice = "Ask for fewer dates or parameters."
        require_memory(len(wanted) * len(names) * (len(levels) + 2), "This table", advice)

        def at_grid(place: int) -> Summary:
            points = self._simulated[:, place, columns].astype(float)
            parts = points.mean(0), points.std(0, ddof=1), sorted_quantiles(points, levels)
            return Summary(np.column_stack(parts), 0.0)

        return pd.DataFrame(
            np.vstack([summary.values for summary in self._between(at_grid, wanted)]),
            pd.MultiIndex.from_product([wanted, names], names=["date", "parameter"]),
            ["mean", "sd", *quantile_names(levels)],
        )


def _other_modes(estimates: Estimates, null: NullModel, grid: pd.Index) -> list[str]:
    """The null model climbs from the whole sample's mode, where a fit searches for all modes."""
    if isinstance(estimates, VarEstimates):
        return []
    far: dict[Date, np.ndarray] = {}
    for date, own in zip(grid, null.to_parameters(null.local_estimates(None)), strict=True):
        distances = np.abs(ordinals(estimates.chosen()) - ordinal(date))
        if distances.min() <= estimates.settings["bandwidth"] / 4:
            means, sds = estimates.moments(estimates.dates[distances.argmin()])
            if (apart := np.abs(own - means) > _FAR * sds).any():
                far[date] = apart
    if not far:
        return []
    names = np.array(estimates.parameters)[np.any(list(far.values()), axis=0)]
    return [
        f"Around {spans(far, list(grid))} the fit lies in another mode than the whole sample's, "
        f"which the simulations and the p-values follow. They differ in {', '.join(names)}. "
        "A path may leave the range without drift for that reason alone; see fit.modes()."
    ]


def simulate_without_drift(
    estimates: Estimates, replications: int, drifting: bool, rng: np.random.Generator, job: Job
) -> WithoutDrift:
    try:
        null = estimates.null_model(drifting, rng)
    except OptionError as error:
        raise OptionError(f"without_drift does not apply to this fit. {error}") from None
    shape = replications, len(null.grid), len(estimates.parameters)
    numbers = float(np.prod(shape, dtype=float))
    advice = "Ask for fewer replications, or for constancy_test, which keeps none of them."
    require_memory(numbers / 2, "The simulated estimates", advice)
    simulated: Any = np.empty(shape, np.float32 if numbers > _MOST_DOUBLES else float)
    table = constancy_table(null, estimates.parameters, replications, job, simulated)
    grid = estimates.inputs.data.index[estimates.settings["presample"] :][null.grid]
    return WithoutDrift(estimates, table, grid, simulated, _other_modes(estimates, null, grid))


def require_simulations_of(estimates: Estimates, given: object) -> None:
    """Another model's, sample's or bandwidth's range would say nothing about this fit."""
    if not isinstance(given, WithoutDrift):
        raise OptionError("without_drift takes the result of fit.without_drift().")
    other = given._estimates  # noqa: SLF001
    same = {
        "model": other.inputs.model_text == estimates.inputs.model_text,
        "data": other.inputs.data.equals(estimates.inputs.data),
        "parameters": other.parameters == estimates.parameters,
    } | {name: other.settings.get(name) == estimates.settings.get(name) for name in _ESTIMATOR}
    if differing := [name for name, alike in same.items() if not alike]:
        raise OptionError(
            f"without_drift comes from a fit that differs in its {', '.join(differing)}. Use that "
            "of this fit, or of the first of several."
        )
