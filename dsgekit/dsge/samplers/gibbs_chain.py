"""One chain of Petrova's (2016, section 3.3.3) Metropolis-within-Gibbs sampler.

The shocks' standard deviations drift, and all other parameters are fixed. A sweep draws the fixed
parameters given the standard deviations, with the shocks integrated out; then the shocks; then each
date's standard deviations, from their kernel-weighted quasi-posterior. Beyond the thesis, the first
step can be NUTS, and it is followed by jumps between modes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.model.observation_equations import StateSpaceDraws
from dsgekit.dsge.model.solved_draws import solve_draws
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import FoundModes
from dsgekit.dsge.modes.mode_finder import ModeFinder, fixed_modes, with_boundaries
from dsgekit.dsge.priors import Prior, make_prior
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.dsge.samplers import random_walk, tuning
from dsgekit.dsge.samplers.adaptation import Transitions
from dsgekit.dsge.samplers.replica import SAMPLING, MoveCounts, Phase, Replica, ReplicaSettings
from dsgekit.errors import OptionError, SolutionError
from dsgekit.estimation.sampler_settings import SamplerSettings
from dsgekit.numerics.jit import Floats, Ints

TARGET_ACCEPTANCE = {"nuts": tuning.TARGET_ACCEPTANCE, "metropolis": random_walk.TARGET_ACCEPTANCE}
# The start alternates this often between the modes and a mean path of standard deviations.
_TURNS = 3
_PATHS_DRAWN, _PATHS_DISCARDED = 12, 4


def drifting_shocks(spec: Specification, estimated: Iterable[str]) -> dict[str, int]:
    """The estimated standard deviations of shocks, each with its shock's position."""
    places = {spec.structure.moment_name(shock): k for k, shock in enumerate(spec.shocks)}
    drifting = {name: places[name] for name in estimated if name in places}
    if not drifting:
        raise OptionError(
            "Drifting standard deviations need shocks whose standard deviation is estimated. List "
            f"them in estimated_params, as in: stderr {spec.shocks[0]}, inv_gamma_pdf, 0.5, 2;"
        )
    for row, column, _ in spec.program.covariance:
        if row != column and row in drifting.values():
            raise OptionError(
                f"Drifting standard deviations need independent shocks, but '{spec.shocks[row]}' "
                "is correlated with another."
            )
    for dated in spec.calibration.heteroskedastic:
        if spec.shocks.index(dated.shock) in drifting.values():
            raise OptionError(
                f"{dated.position}: heteroskedastic_shocks sets the standard deviation of "
                f"'{dated.shock}' by date, so it cannot drift as well. Take it out of that block, "
                "or hold its size fixed."
            )
    return drifting


class ShockSdConditional:
    """The law of a standard deviation, given a weighted count of shocks and their weighted squares.

    A draw is an independence Metropolis step, whose proposal is conjugate to an inverse gamma like
    the prior. So it is always accepted, within the bounds, where the prior is that inverse gamma.
    """

    def __init__(self, prior: Prior) -> None:
        self._prior = conjugate = prior
        if prior.family != "inv_gamma1" or prior.shift:
            low, middle, high = prior.quantile(np.array([0.16, 0.5, 0.84]))
            # Twice as wide, because a proposal must not be narrower than its target.
            conjugate = make_prior(prior.name, "inv_gamma1", (middle, high - low))
        self._conjugate = replace(conjugate, lower=0.0, upper=math.inf)

    def draw(self, sds: Floats, count: Floats, squares: Floats, rng: np.random.Generator) -> Floats:
        """One step from `sds`. All arrays run over the dates."""
        prior, conjugate = self._prior, self._conjugate
        shape, rate = -(conjugate.a + 1) / 2, conjugate.scale**2
        proposed = np.sqrt((rate + squares / 2) / rng.gamma(shape + count / 2, size=len(sds)))
        new, old = (prior.log_kernel(x) - conjugate.log_kernel(x) for x in (proposed, sds))
        return np.where(-rng.exponential(size=len(sds)) < new - old, proposed, sds)


@dataclass(frozen=True)
class GibbsBlocks:
    """A problem's parameters, parted into the fixed ones and the shocks' standard deviations."""

    spec: Specification
    whole: EstimationProblem

    @property
    def shocks(self) -> dict[str, int]:
        return drifting_shocks(self.spec, self.whole.names)

    @property
    def drifts(self) -> np.ndarray:
        """By parameter, whether it is one of the standard deviations."""
        return np.isin(self.whole.names, list(self.shocks))

    def fixed(self) -> EstimationProblem:
        compiled, kept = self.whole.compiled, np.flatnonzero(~self.drifts).tolist()
        compiled = replace(
            compiled,
            priors=[compiled.priors[k] for k in kept],
            estimated=compiled.estimated[kept],
            quantiles=compiled.quantiles[:, kept],
            drifting_shocks=True,
        )
        return EstimationProblem(
            compiled, replace(self.whole.weighting, kernel=None), self.whole.labels
        )


class _Volatility:
    """The shocks' standard deviations by (date, shock), and an evaluator that follows them."""

    def __init__(self, blocks: GibbsBlocks, sds: Floats) -> None:
        whole, self.problem, self._spec = blocks.whole, blocks.fixed(), blocks.spec
        self.evaluator = Evaluator(self.problem.compiled)
        self._coordinates = Coordinates(self.problem.compiled.priors)
        self._shocks = np.array(list(blocks.shocks.values()))
        self._registers = whole.compiled.estimated[blocks.drifts]
        self._laws = list(map(ShockSdConditional, compress(whole.compiled.priors, blocks.drifts)))
        self._weights = whole.weighting.matrix(range(whole.weighting.dates))
        sources = len(self._spec.shocks) + len(self._spec.observables)
        self._ratios = np.ones((1, len(whole.compiled.data), sources))
        self.use(sds)

    def use(self, sds: Floats) -> None:
        """The filter's start, and any presample, have those of the first date."""
        self.sds, self.evaluator.engine.registers[self._registers] = sds, sds[0]
        ratios = self._ratios[0]
        ratios[len(ratios) - len(sds) :, self._shocks] = sds / sds[0]
        self.evaluator.scale_shocks(self._shocks, ratios[:, self._shocks])

    def redraw(self, point: Floats, rng: np.random.Generator) -> None:
        """Draw the shocks given the fixed parameters, and their standard deviations given them."""
        values = self._coordinates.to_parameters(point)[None]
        solved = solve_draws(self._spec, self.evaluator, values)
        observed = StateSpaceDraws(solved, self.problem.compiled, ratios=self._ratios)
        shocks = observed.smoothed(rng).shocks[0][:, self._shocks]
        if outliers := self.evaluator.compiled.sizes:
            shocks = shocks / outliers.ratios[:, self._shocks]
        squares = self._weights @ shocks**2
        count = self._weights.sum(axis=1)
        columns = zip(self._laws, self.sds.T, squares.T, strict=True)
        self.use(np.column_stack([law.draw(old, count, own, rng) for law, old, own in columns]))


@dataclass(frozen=True)
class GibbsStart:
    found: FoundModes  # of the fixed parameters, given these standard deviations
    shock_sds: Floats  # (date, shock)
    tally: Ints  # evaluations, by Status


def find_start(blocks: GibbsBlocks, rng: np.random.Generator) -> GibbsStart:
    """From the mode at which nothing drifts."""
    compiled, weights = blocks.whole.compiled, blocks.fixed().weighting.row(0)
    evaluator, drifts = Evaluator(compiled), blocks.drifts
    mode = fixed_modes(evaluator, weights, rng).modes[0]
    values = Coordinates(compiled.priors).to_parameters(mode.location)
    volatility = _Volatility(blocks, np.tile(values[drifts], (blocks.whole.weighting.dates, 1)))
    spread = mode.factor[~drifts]
    factor = np.linalg.cholesky(spread @ spread.T)
    modes = [replace(mode, location=mode.location[~drifts], factor=factor)]
    for turn in range(_TURNS):
        paths = []
        for _ in range(_PATHS_DRAWN):
            volatility.redraw(modes[0].location, rng)
            paths.append(volatility.sds)
        volatility.use(np.mean(paths[_PATHS_DISCARDED:], axis=0))
        finder = ModeFinder(volatility.evaluator, weights)
        finder.start_from_modes(modes)
        finder.start_at_random(0, rng)
        found = finder.search_until_sure(rng) if turn == _TURNS - 1 else finder.result()
        modes = found.modes
    found = with_boundaries(volatility.evaluator, found)
    return GibbsStart(found, volatility.sds, evaluator.tally + volatility.evaluator.tally)


@dataclass(frozen=True)
class GibbsState:
    point: Floats | None  # the fixed parameters, unconstrained; None before the first sweep
    shock_sds: Floats  # (date, shock)
    chain: int


@dataclass(frozen=True)
class GibbsWarmUp:
    state: GibbsState  # at its end
    transitions: Transitions
    tally: Ints


@dataclass(frozen=True)
class GibbsRun:
    state: GibbsState  # at its end
    points: Floats  # (draw, fixed parameter)
    shock_sds: Floats  # (draw, date, shock)
    moves: MoveCounts
    tally: Ints


class _Chain:
    def __init__(
        self,
        blocks: GibbsBlocks,
        settings: ReplicaSettings,
        sampling: SamplerSettings,
        start: GibbsState,
        phase: Phase,
        rng: np.random.Generator,
    ) -> None:
        self.volatility, self._sampling, self._rng = (
            _Volatility(blocks, start.shock_sds),
            sampling,
            rng,
        )
        target = TARGET_ACCEPTANCE[sampling.sampler]
        self.replica = Replica(
            self.volatility.problem, self.volatility.evaluator, settings, phase, target
        )
        self.point = self.replica.start(start.point, start.chain, rng).point
        self._number = start.chain

    @property
    def state(self) -> GibbsState:
        return GibbsState(self.point, self.volatility.sds, self._number)

    @property
    def tally(self) -> Ints:
        return self.volatility.evaluator.tally

    def draw_fixed_parameters(self) -> None:
        state = self.replica.evaluate(self.point)
        if state is None:
            raise SolutionError(
                "The likelihood is singular at a draw of the shock standard deviations."
            )
        if self._sampling.sampler == "nuts":
            state = self.replica.sweep(state, self._rng)
        else:
            state = self.replica.random_walk_steps(state, self._sampling.thin, self._rng)
        self.point = state.point

    def draw_shock_sds(self) -> None:
        self.volatility.redraw(self.point, self._rng)


def warm_up_chain(
    blocks: GibbsBlocks,
    settings: ReplicaSettings,
    sampling: SamplerSettings,
    start: GibbsState,
    sweeps: int,
    phase: Phase,
    rng: np.random.Generator,
) -> GibbsWarmUp:
    chain = _Chain(blocks, settings, sampling, start, phase, rng)
    for _ in range(sweeps):
        chain.draw_fixed_parameters()
        chain.draw_shock_sds()
    return GibbsWarmUp(chain.state, chain.replica.transitions, chain.tally)


def advance_chain(
    blocks: GibbsBlocks,
    settings: ReplicaSettings,
    sampling: SamplerSettings,
    start: GibbsState,
    draws: int,
    gap: int,
    rng: np.random.Generator,
) -> GibbsRun:
    """The draws are `gap` sweeps apart."""
    chain, points, sds = _Chain(blocks, settings, sampling, start, SAMPLING, rng), [], []
    for _ in range(draws):
        for _ in range(gap):
            chain.draw_fixed_parameters()
            chain.draw_shock_sds()
        points.append(chain.point)
        sds.append(chain.volatility.sds)
    return GibbsRun(chain.state, np.array(points), np.array(sds), chain.replica.moves, chain.tally)
