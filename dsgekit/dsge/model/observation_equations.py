"""Solved draws of a model set against the data: their past, their future, and data like it."""

import warnings
from collections.abc import Iterator

import numpy as np

from dsgekit.analysis.responses import orthogonal_impulses
from dsgekit.dsge.engine.evaluator import CompiledModel
from dsgekit.dsge.engine.filter_start import has_shocks
from dsgekit.dsge.model.solved_draws import SolvedDraws
from dsgekit.errors import DsgekitWarning
from dsgekit.numerics.jit import Floats, long_running
from dsgekit.statespace.smoother import Smoothed, Smoother, Start
from dsgekit.statespace.starts import Roots, stationary_variance
from dsgekit.statespace.timeline import (
    ForecastSystem,
    SmoothedPath,
    Step,
    run_steps,
    symmetric_root,
)

BATCH = 250  # draws in memory at a time


@long_running
def _carry_back(pulls: Floats, transition: Floats) -> None:
    """pulls[t] += pulls[t + 1] @ transition, from the last date back, for each draw."""
    for d in range(len(pulls)):
        for t in range(pulls.shape[1] - 2, -1, -1):
            row = pulls[d, t]
            for i in range(len(row)):
                later, effects = pulls[d, t + 1, i], transition[d, i]
                for j in range(len(row)):
                    row[j] += later * effects[j]


class StateSpaceDraws:
    """An observable stands for its measured series: with its error, its trend and `centres`,
    the means that a prefilter took out.

    `ratios`, by (draw, date, shock or error), scale the standard deviations, on top of the file's
    heteroskedastic_shocks.
    """

    def __init__(
        self,
        solved: SolvedDraws,
        compiled: CompiledModel,
        centres: Floats | float = 0.0,
        ratios: Floats | None = None,
    ) -> None:
        spec, program, registers = solved.spec, compiled.program, solved.registers
        _, _, _, m, n, k, _ = program.pattern
        self._spec, self._compiled, self._errors = spec, compiled, solved.smoothing_errors
        self._centres = centres
        self._measured = [spec.variables.index(name) for name in spec.observables]
        self._logged = spec.observables * (spec.defaults.loglinear and not spec.defaults.logdata)
        v = len(spec.variables)
        self._filtered = [*self._measured, *range(v, v + n)]
        both = np.zeros((len(solved), v + n, n + k + m))
        both[:, :v, : n + k] = solved.policy[:, :v]
        both[:, self._filtered, : n + k] = solved.reduced
        both[:, self._measured, range(n + k, n + k + m)] = 1.0
        self._dynamics, self._loading = both[..., :n].copy(), both[..., n:].copy()
        self._covariance = usual = solved.covariance()
        self._usual, self._drift, self._ratios = usual, ratios, ratios
        if compiled.sizes:
            drift = np.where(np.isnan(compiled.sizes.values), 1.0 if ratios is None else ratios, 1)
            self._covariance, own = compiled.sizes.as_ratios(usual)
            self._ratios = own * drift
        self._level, self._trend = np.zeros((2, len(solved), v + n))
        self._means, self._slopes = registers[:, program.means], registers[:, program.trends]
        self._level[:, :v] = registers[:, program.steady]
        self._level[:, self._measured] = self._means + centres
        self._trend[:, self._measured] = self._slopes

        transition, pushes = self._dynamics[:, v:], self._loading[:, v:]
        noise = pushes @ usual @ pushes.mT
        self._centre = (
            registers[:, compiled.centre] if compiled.centre.size else np.zeros((len(solved), n))
        )
        self._flat: list[Floats] = [np.empty((n, 0))] * len(solved)
        if compiled.initial_state == "stationary":
            self._settled = stationary_variance(transition, noise)
        else:
            each = list(map(Roots, transition, noise))
            self._settled = np.array([roots.stationary_part for roots in each])
            if has_shocks(usual[:, :k, :k]):
                self._flat = [roots.unit for roots in each]

    def _steps(self, periods: range, loading: Floats) -> list[Step]:
        times = self._compiled.times[0] + np.array(periods)
        if not self._trend.any():
            return [Step(self._level, self._dynamics, loading)] * len(periods)
        return [Step(self._level + time * self._trend, self._dynamics, loading) for time in times]

    def _loaded(
        self, smoother: Smoother | None = None, end: int | None = None
    ) -> Iterator[tuple[Smoother, Floats]]:
        """For each draw in turn, the smoother and the data less their means."""
        data, times = self._compiled.data[:end], self._compiled.times[:end]
        smoother = smoother or self.smoother(len(data))
        dynamics, loading = self._dynamics[:, self._filtered], self._loading[:, self._filtered]
        for i, start in enumerate(map(Start, self._centre, self._settled, self._flat)):
            ratios = None if self._ratios is None else self._ratios[i, :end]
            smoother.load(dynamics[i], loading[i], self._covariance[i], start, ratios)
            yield smoother, data - self._means[i] - times[:, None] * self._slopes[i]

    def smoother(self, dates: int | None = None) -> Smoother:
        _, _, _, m, n, k, _ = self._compiled.program.pattern
        return Smoother(m, n, k + m, dates or len(self._compiled.data))

    def _unconditional(self, rng: np.random.Generator) -> Smoothed:
        """Less their means. A unit root starts at zero: given the data, that makes no odds."""
        count, dates = len(self._settled), len(self._compiled.data)
        start = symmetric_root(self._settled) @ rng.normal(size=(*self._centre.shape, 1))
        root = orthogonal_impulses(self._covariance)
        shocks = rng.normal(size=(count, dates, root.shape[1])) @ root.mT
        return Smoothed(start[..., 0], shocks if self._ratios is None else shocks * self._ratios)

    def smoothed(
        self, rng: np.random.Generator | None, smoother: Smoother | None = None
    ) -> Smoothed:
        """By draw: the means given the data, or with `rng` a draw given the data."""
        if rng is None and self._errors is not None:
            return self._smoothed_from(self._errors)
        if rng is None:
            each = [loaded.mean(data) for loaded, data in self._loaded(smoother)]
        else:
            priors = map(Smoothed, *self._unconditional(rng))
            each = [loaded.draw(data, next(priors)) for loaded, data in self._loaded(smoother)]
        return Smoothed(*map(np.array, zip(*each, strict=True)))

    def _smoothed_from(self, errors: Floats) -> Smoothed:
        """The means, from smoothing errors by (draw, date, observable), for a stationary start."""
        v = len(self._spec.variables)
        design, transition = self._dynamics[:, self._measured], self._dynamics[:, v:]
        pulls = errors @ design
        _carry_back(pulls, transition.copy())
        weighted = self._loading @ self._covariance
        shocks = errors @ weighted[:, self._measured]
        shocks[:, :-1] += pulls[:, 1:] @ weighted[:, v:]
        return Smoothed(self._centre + (pulls[:, :1] @ self._settled)[:, 0], shocks)

    def _warn_of_start(self) -> None:
        start = self._compiled.initial_state
        if lik_init := {"wide": 2, "riccati": 4}.get(start):
            message = (
                "Smoothing and forecasts start from the model's stationary or diffuse state, and "
                f"not from the {start} one (lik_init={lik_init}) of its likelihood. Early dates "
                "can differ."
            )
            warnings.warn(message, DsgekitWarning, stacklevel=2)

    def smoothed_path(self, reported: range, rng: np.random.Generator | None) -> SmoothedPath:
        self._warn_of_start()
        start, shocks = self.smoothed(rng)
        earlier, shocks = np.split(shocks, [reported.start], axis=1)
        moves = zip(self._steps(reported, self._loading), shocks.swapaxes(0, 1), strict=False)
        names = self._spec.variables, self._spec.shocks
        return SmoothedPath(*names, len(self._measured), start, moves, self._logged, earlier)

    def forecast_system(self, periods: int, nowcast: bool = False) -> ForecastSystem:
        """Drifting shocks keep the sizes of the last date; heteroskedastic_shocks ends there.

        With `nowcast` it starts after the last date at which every observed series is known.
        """
        self._warn_of_start()
        data, dates = self._compiled.data, len(self._compiled.data)
        missing = np.isnan(data)
        complete = np.flatnonzero(~missing[:, ~missing.all(axis=0)].any(axis=1))
        end = int(complete[-1]) + 1 if nowcast and len(complete) else dates
        states = [smoother.last_state(own) for smoother, own in self._loaded(end=end)]
        means, variances = map(np.array, zip(*states, strict=True))
        steps, root = [], orthogonal_impulses(self._covariance)
        for date in range(end, dates):
            own = root if self._ratios is None else root * self._ratios[:, date, :, None]
            steps += self._steps(range(date, date + 1), self._loading @ own)
        root = orthogonal_impulses(self._usual)
        if self._drift is not None:
            root = root * self._drift[:, -1, :, None]
        steps += self._steps(range(dates, dates + periods), self._loading @ root)
        names = self._spec.variables
        known = np.full((dates - end, len(names)), np.nan)
        known[:, self._measured] = data[end:] + self._centres
        return ForecastSystem(
            names, self._spec.shocks, means, symmetric_root(variances), steps, known, self._logged
        )

    def simulate_data(self, rng: np.random.Generator) -> Floats:
        """By (draw, date, observable): new data, with the gaps of the real ones."""
        start, shocks = self._unconditional(rng)
        steps = self._steps(range(shocks.shape[1]), self._loading)
        start = start + self._centre
        path = run_steps(steps, start, shocks.swapaxes(0, 1))[:, :, self._measured].swapaxes(0, 1)
        return np.where(np.isnan(self._compiled.data), np.nan, path)
