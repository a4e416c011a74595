"""A DSGE model's outliers: from its shocks, smoothed at a fit with fixed parameters."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.engine.heteroskedastic import with_outliers
from dsgekit.dsge.model.likelihood import Sample, observed_series
from dsgekit.dsge.model.observation_equations import StateSpaceDraws
from dsgekit.dsge.model.solved_draws import solve_draws
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import Mode
from dsgekit.dsge.modes.mode_finder import ModeFinder
from dsgekit.estimation.outlier_rule import (
    Outliers,
    autoregression_shocks,
    find_outliers,
    no_outliers,
    periods_in_a_year,
)
from dsgekit.estimation.outliers import extreme_dates_warning
from dsgekit.numerics.jit import Floats

# The scales hardly depend on which mode is found.
_RANDOM_STARTS = 4


def _in_the_data(
    spec: Specification, sample: Sample, given: Collection[int] | None = None
) -> Outliers:
    shocks = partial(autoregression_shocks, observed_series(spec, sample).to_numpy(float))
    return find_outliers(
        shocks, no_outliers(len(sample.frame)), periods_in_a_year(sample.dates), given
    )


def extreme_dates(spec: Specification, sample: Sample) -> list[str]:
    """The warning, for dates that are not rescaled already. It needs no solution of the model."""
    found, index = _in_the_data(spec, sample), sample.frame.index
    in_the_file = [period for dated in spec.calibration.heteroskedastic for period in dated.periods]
    scaled = np.isin(sample.first_time + np.arange(len(index)), in_the_file)
    scaled |= index.astype(str).isin(list(sample.outliers))
    found = found._replace(flagged=found.flagged & ~scaled)
    return extreme_dates_warning(found, list(index), list(sample.frame.columns))


def model_outliers(
    spec: Specification, compiled: CompiledModel, sample: Sample, given: Collection[int] | None
) -> Outliers:
    """The data's own outliers come first, so that they cannot distort the fit that judges them."""
    count, modes = len(spec.shocks), list[Mode]()
    weights = np.pad(np.ones(len(sample.dates)), (sample.presample, 0))

    def shocks(found: Outliers) -> Floats:
        sizes = with_outliers(compiled.sizes, found.scales, count, len(spec.observables))
        evaluator = Evaluator(replace(compiled, sizes=sizes))
        finder = ModeFinder(evaluator, weights)
        finder.start_from_modes(modes[:1])
        finder.start_at_random(0 if modes else _RANDOM_STARTS, np.random.default_rng(0))
        modes[:] = finder.modes
        values = Coordinates(compiled.priors).to_parameters(modes[0].location)
        solved = solve_draws(spec, evaluator, values[None])
        smoothed = StateSpaceDraws(solved, evaluator.compiled).smoothed(None).shocks[0]
        smoothed[np.isnan(compiled.data).all(axis=1)] = np.nan
        if compiled.sizes:
            smoothed[compiled.sizes.unusual()] = np.nan
        # The first period's shocks also stand for the state's start.
        smoothed[0] = np.nan
        return smoothed[:, None, :count]

    start = _in_the_data(spec, sample, given)
    return find_outliers(shocks, start, periods_in_a_year(sample.dates), given)
