"""From a DSGE model's draws to its linear systems, forecasts and histories."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.analysis.history import Subsample
from dsgekit.analysis.shared_draws import pooled
from dsgekit.data.dates import Date
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.engine.steady_function import RecordedSteadyState
from dsgekit.dsge.estimator.stored_draws import DsgeDraws
from dsgekit.dsge.model.likelihood import prefilter_means
from dsgekit.dsge.model.observation_equations import BATCH, StateSpaceDraws
from dsgekit.dsge.model.solved_draws import (
    Evaluators,
    SolvedDraws,
    solve_draws,
    solve_where_possible,
)
from dsgekit.dsge.samplers.gibbs_chain import drifting_shocks
from dsgekit.errors import OptionError, RunError
from dsgekit.estimation.estimates import DrawSolver, at_least, in_batches
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.statespace.system import LinearSystem
from dsgekit.statespace.timeline import ForecastSystem, SmoothedPath

_PERIODS_TOGETHER, _SMOOTHED_AT_ONCE = 24, 100


class DsgeSystems(DsgeDraws):
    @cached_property
    def _evaluators(self) -> Evaluators:
        """For solving alone. It has no bounds, which a date's own prior may have moved."""
        free = {"lower": -math.inf, "upper": math.inf, "a": 0.0, "b": 0.0, "c": 0.0}
        priors = [replace(prior, **free) for prior in self._setup.compiled.priors]  # type: ignore[arg-type]
        return Evaluators(replace(self._setup.compiled, priors=priors, restrictions=()))

    def _draws(self, date: Date, rows: Ints) -> Floats:
        """Each followed by what any Python steady-state function gave for it."""
        result, count = self._result(date), self._available(date)
        names = [name for name in ("draws", "steady_state") if name in result]
        return np.hstack([result.variables[n].values.reshape(count, -1)[rows] for n in names])

    @cached_property
    def _recorded_names(self) -> list[str] | None:
        result = self._result(self.dates[0])
        return list(result["result"].to_numpy()) if "steady_state" in result else None

    def _solve(self, draws: Floats) -> SolvedDraws:
        points, rest = np.hsplit(draws, [len(self.parameters)])
        recorded = pd.DataFrame(rest, columns=self._recorded_names) if rest.size else None
        with self._evaluators.borrowed() as evaluator:
            return solve_draws(self._spec, evaluator, points, recorded)

    def _solve_for_means(self, draws: Floats) -> SolvedDraws:
        """With smoothing errors, if the likelihood's are the smoother's."""
        compiled = self._setup.compiled
        plain = not (self.joint or compiled.sizes or compiled.external or compiled.durations.any())
        if plain and compiled.initial_state == "stationary":
            with self._evaluators.borrowed() as evaluator:
                solved, solves = solve_where_possible(self._spec, evaluator, draws, None, True)
            if solves.all():
                return solved
        return self._solve(draws)

    def _mean_paths(self, dates: pd.Index, count: int) -> Iterator[SmoothedPath]:
        """For nearby dates together, so that a draw which they share is smoothed once."""
        draws, shares = pooled([self._draws(date, self._rows(date, count)) for date in dates])
        places = self.inputs.data.index.get_indexer(dates)
        by_move = np.zeros((len(draws), places[-1] + 1 - places[0]))
        by_move[:, places - places[0]] = shares
        centres = prefilter_means(self._spec, self._setup.sample)
        for rows in in_batches(np.arange(len(draws)), _SMOOTHED_AT_ONCE):
            batch = StateSpaceDraws(
                self._solve_for_means(draws[rows]), self._setup.compiled, centres
            )
            path = batch.smoothed_path(range(places[0], places[-1] + 1), None)
            yield replace(path, shares=by_move[rows])

    def draw_solver(self) -> DrawSolver:
        return DrawSolver(
            lambda date, count: self._draws(date, self._rows(date, count)),
            lambda draws: self._solve(draws).system(),
        )

    def systems(self, date: Date, count: int, batch: int) -> Iterator[LinearSystem]:
        for rows in in_batches(self._rows(date, count), batch):
            yield self._solve(self._draws(date, rows)).system()

    def _require_function(self, purpose: str) -> None:
        if self._spec.external and isinstance(self._spec.external.function, RecordedSteadyState):
            raise OptionError(
                f"{purpose} needs the model's Python steady-state function, which a run folder "
                "cannot hold. Repeat the call of `estimate`, which returns at once, and use "
                "its fit."
            )

    def systems_at(self, date: Date, points: Floats) -> LinearSystem:
        self._require_function("A counterfactual")
        evaluator = Evaluator(self._evaluators.compiled)
        return solve_where_possible(self._spec, evaluator, points)[0].system()

    def _size_paths(self, rows: Ints) -> Floats:
        """By (draw, period, shock or error): the standard deviation over that of the first date."""
        if len(self.dates) < len(self.inputs.dates):
            raise RunError("This needs every date of the run. Repeat the estimation to finish it.")
        shocks = drifting_shocks(self._spec, self.parameters)
        columns = [self.parameters.index(name) for name in shocks]
        paths = [
            self.chains(d).reshape(-1, len(self.parameters))[rows][:, columns] for d in self.dates
        ]
        sizes = np.stack([paths[0]] * self._setup.sample.presample + paths, axis=1)
        ratios = np.ones((*sizes.shape[:2], len(self.shocks) + len(self.observables)))
        ratios[:, :, list(shocks.values())] = sizes / sizes[:, :1]
        return ratios

    def _state_space_draws(
        self,
        date: Date,
        count: int,
        repeat: bool,
        solve: Callable[[Floats], SolvedDraws],
        first: int = 0,
    ) -> Iterator[StateSpaceDraws]:
        """Where only the shock standard deviations drift, the date is of no account: they follow
        their path. The data are those from the `first` period on."""
        date = self.dates[0] if self.joint else date
        rows = at_least(count, self._available(date)) if repeat else self._rows(date, count)
        paths = self._size_paths(rows) if self.joint else None
        centres = prefilter_means(self._spec, self._setup.sample)
        compiled = self._setup.compiled.during(slice(first, None))
        for places in in_batches(np.arange(len(rows)), BATCH):
            ratios = None if paths is None else paths[places]
            yield StateSpaceDraws(solve(self._draws(date, rows[places])), compiled, centres, ratios)

    def forecast_systems(
        self,
        periods: int,
        count: int,
        exogenous: Any,
        rng: np.random.Generator,
        nowcast: bool = False,
    ) -> Iterator[ForecastSystem]:
        if exogenous is not None:
            raise OptionError("A DSGE model has no exogenous regressors. Use conditions.")
        first = self._weighting.first(self._weighting.dates - 1)
        batches = self._state_space_draws(self.last_date, count, True, self._solve, first)
        return (
            batch.forecast_system(periods, nowcast, self._setup.sample.promised)
            for batch in batches
        )

    def subsamples(
        self, at: Date | None, count: int, rng: np.random.Generator | None
    ) -> Iterator[Subsample]:
        index = self.inputs.data.index
        solve = self._solve_for_means if rng is None else self._solve

        def subsample(date: Date, reported: range, first: int = 0) -> Subsample:
            # The likelihood's smoothing errors are those of the whole sample.
            own = self._solve if first else solve
            since = range(reported.start - first, reported.stop - first)
            batches = self._state_space_draws(date, count, rng is not None, own, first)
            return index[reported], (batch.smoothed_path(since, rng) for batch in batches)

        if at is not None and self.joint:
            raise OptionError("With drift='shocks' the parameters are fixed, so leave out `at`.")
        if at is not None or self.joint or not self.drifts:
            yield subsample(self.chosen(at)[-1], range(len(index)))
            return
        if rng is None and self._weighting.memory is None:
            blocks = index.get_indexer(self.chosen()) // _PERIODS_TOGETHER
            for dates in (self.dates[blocks == block] for block in np.unique(blocks)):
                yield dates, self._mean_paths(dates, count)
            return
        for date in self.chosen():
            period = index.get_loc(date)
            first = self._weighting.first(period - self._weighting.presample)
            yield subsample(date, range(period, period + 1), first)
