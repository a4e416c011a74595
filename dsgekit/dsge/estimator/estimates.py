"""A DSGE model's stored draws, read back."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.history import Subsample
from dsgekit.analysis.shared_draws import common_subsample, pooled
from dsgekit.data.dates import Date
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.engine.steady_function import RecordedSteadyState
from dsgekit.dsge.estimator import messages, remedy_checks
from dsgekit.dsge.estimator.constancy import ConstantModel
from dsgekit.dsge.estimator.determinacy import determinacy_in_words, ruled_out
from dsgekit.dsge.estimator.fitted_durations import durations_in_words, durations_table
from dsgekit.dsge.estimator.hold_and_priors import changes_at, stored_priors
from dsgekit.dsge.estimator.marginal_likelihood import marginal_likelihood
from dsgekit.dsge.estimator.outlier_scales import extreme_dates
from dsgekit.dsge.estimator.prior_limits import limit_warnings
from dsgekit.dsge.estimator.robust_draws import has_robust_draws, robust_view
from dsgekit.dsge.estimator.setup import DsgeRequest, stored_setup
from dsgekit.dsge.estimator.stored_model import outdated
from dsgekit.dsge.language.syntax import names_in
from dsgekit.dsge.model.binding import parts_beside_shocks
from dsgekit.dsge.model.durations import duration_warnings, unused_constraint
from dsgekit.dsge.model.likelihood import prefilter_means
from dsgekit.dsge.model.model import Model, internals_of
from dsgekit.dsge.model.observation_equations import BATCH, StateSpaceDraws
from dsgekit.dsge.model.solved_draws import (
    Evaluators,
    SolvedDraws,
    solve_draws,
    solve_where_possible,
)
from dsgekit.dsge.samplers.gibbs_chain import drifting_shocks
from dsgekit.errors import OptionError, RunError, warn_of
from dsgekit.estimation.bandwidth import bandwidth_rule
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.estimates import DrawSolver, Estimates, Labels, at_least, evenly, in_batches
from dsgekit.estimation.messages import weights_in_words
from dsgekit.estimation.options import Options, stored_options
from dsgekit.estimation.outliers import may_overlook
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.request import Request
from dsgekit.estimation.running import stored_weighting
from dsgekit.estimation.sampler_settings import USUAL_ESS
from dsgekit.estimation.stored_result import details_of
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.statespace.system import LinearSystem
from dsgekit.statespace.timeline import ForecastSystem, SmoothedPath

_PERIODS_TOGETHER, _SMOOTHED_AT_ONCE = 24, 100


class DsgeEstimates(Estimates):
    def __init__(self, model: Model, inputs: RunInputs, store: Store) -> None:
        super().__init__(model, inputs, store)
        self._setup = stored_setup(model, inputs)
        self._spec = spec = self._setup.spec
        self.variables = spec.variables
        self.shocks = spec.shocks
        self.observables = spec.observables
        self.states, settings = spec.program.pattern.states, self.settings
        self.joint, self.mode_only = "drift" in settings, settings["sampler"] == "mode"
        self.wanted_ess = int(settings["ess"] or USUAL_ESS)
        self.exogenous = parts_beside_shocks(spec)
        self._latest: tuple[Date, xr.Dataset] | None = None

    def _finished(self) -> set[str]:
        finished = self.store.finished().intersection(self.inputs.dates)
        if not is_robust(self.settings):
            return finished
        return {date for date in finished if has_robust_draws(self.store.load(date))}

    @cached_property
    def _weighting(self) -> Weighting:
        return stored_weighting(self.settings, len(self.inputs.data))

    def model_as_fitted(self) -> Model:
        """With the estimation's calibration and the held values, so that it can be solved at
        `fit.mean`, which lacks them."""
        loaded = internals_of(self.model)
        fitted = loaded.as_estimated(self._setup.held.values)
        return self.model if fitted is loaded else Model(fitted)

    @cached_property
    def labels(self) -> Labels:
        return self._spec.labels()

    @property
    def parameters(self) -> list[str]:
        return self._setup.parameters

    @property
    def shock_sizes(self) -> list[str]:
        sizes = map(self._spec.structure.moment_name, (*self.shocks, *self.observables))
        return [name for name in sizes if name in self.parameters]

    @property
    def priors_change(self) -> bool:
        return len({repr(changes_at(self._setup.prior_changes, date)) for date in self.dates}) > 1

    def kinds_of_parameter(self) -> dict[str, list[str]]:
        sizes = self.shock_sizes
        others = [name for name in self.parameters if name not in sizes]
        return {"shock s.d.s": sizes, "other " * bool(sizes) + "parameters": others}

    def _result(self, date: Date) -> xr.Dataset:
        latest = self._latest
        if latest is None or latest[0] != date:
            latest = self._latest = date, robust_view(self.store.load(str(date)))
        return latest[1]

    @cached_property
    def _digests(self) -> dict[Date, xr.Dataset]:
        """Everything but the draws."""
        return {
            date: self._result(date)
            .drop_dims("draw")
            .assign(sd=("parameter", self.moments(date)[1]))
            for date in self.chosen()
        }

    def chains(self, date: Date) -> Floats:
        return self._result(date).variables["draws"].values

    def moments(self, date: Date) -> tuple[Floats, Floats]:
        means, sds = super().moments(date)
        return means, self._result(date)["laplace_sd"].to_numpy() if self.mode_only else sds

    def precision(self, date: Date) -> dict[str, Floats]:
        return {n: self._result(date)[n].to_numpy() for n in ("mcse_mean", "ess_bulk", "r_hat")}

    def peak(self, date: Date) -> Floats:
        if self.joint:
            raise OptionError("With drift='shocks' there is no joint density to have a mode.")
        return self._result(date)["peak"].to_numpy()

    def priors(self, date: Date) -> dict[str, Any]:
        return self._setup.priors_at(date)

    def posterior(self, dates: pd.Index) -> xr.Dataset:
        arrays = [self.chains(date) for date in dates]
        # The dates of a half-extended run differ in length.
        length = min(array.shape[1] for array in arrays)
        return xr.Dataset(
            {
                name: (("date", "chain", "draw"), np.array([a[:, :length, k] for a in arrays]))
                for k, name in enumerate(self.parameters)
            },
            {"date": dates, "chain": range(len(arrays[0])), "draw": range(length)},
        )

    def diagnostics(self) -> pd.DataFrame:
        rows, rejected = [], []
        for digest in self._digests.values():
            details, ess = details_of(digest), digest["ess_bulk"].to_numpy()
            r_hat = digest["r_hat"].to_numpy().max()
            converged = ess.min() >= self.wanted_ess and r_hat < R_HAT_LIMIT
            late = [messages.LATE_MODE] if details.get("lacks_a_mode") else []
            rows.append(
                {
                    "converged": (self.mode_only or converged) and not details.get("lacks_a_mode"),
                    "ess_bulk": ess.min(),
                    "slowest": "" if self.mode_only else self.parameters[ess.argmin()],
                    "r_hat": r_hat,
                    "unseen_mode": details.get("unseen_mode", math.nan),
                    "acceptance": details.get("acceptance", math.nan),
                    "divergent": details.get("divergent", 0.0),
                    "evaluations": details["evaluations"],
                    **({"held_back": details["held_back"]} if "held_back" in details else {}),
                    "notes": " and ".join(details["notes"] + late),
                }
            )
            rejected.append(details["rejected"])
        counts = pd.DataFrame(rejected, self.dates).fillna(0).astype(int).add_prefix("rejected_")
        return pd.DataFrame(rows, self.dates).join(counts)

    def modes(self) -> pd.DataFrame:
        tables = {}
        for date, digest in self._digests.items():
            names, means = digest["parameter"].to_numpy(), digest["mode_mean"].to_numpy()
            sizes = digest["sd"].to_numpy()
            gaps = np.abs(means - means[0]) / np.maximum(sizes, 1e-300)
            facts = {
                "share": digest["mode_share"].to_numpy(),
                "share_mcse": digest["mode_share_mcse"].to_numpy(),
                "differs_in": ["", *names[gaps[1:].argmax(axis=1)]],
                "gap": gaps.max(axis=1),
            }
            # Prefixed, since a parameter may itself be called share or gap.
            means = pd.DataFrame(means, columns=names).add_prefix("mean_")
            tables[date] = pd.DataFrame(facts).join(means)
        return pd.concat(tables, names=["date", "mode"])

    def other_warnings(self) -> list[str]:
        extreme = (
            extreme_dates(self._spec, self._setup.sample) if may_overlook(self.settings) else []
        )
        capped = duration_warnings(self._spec, self._setup.sample)
        return [*extreme, *capped, *messages.other_warnings(self.diagnostics(), self.failures)]

    def determinacy(self) -> pd.DataFrame:
        if not self._spec.structure.sunspot:
            raise OptionError(
                "This fit is cut off at the edge of determinacy. Load the model with sunspots=True."
            )
        rows = [(own["determinacy"], own["determinacy_mcse"]) for own in self._digests.values()]
        return pd.DataFrame(np.array(rows, float), self.dates, ["determinacy", "mcse"])

    def durations(self) -> pd.DataFrame:
        return (
            durations_table(self._setup.sample)
            if self._setup.sample.durations
            else super().durations()
        )

    def shadow_variables(self) -> list[str]:
        """Those in the condition under which a constraint starts to bind."""
        constraint = self._spec.structure.constraint
        names = set(names_in(constraint.bind)) if constraint else set()
        return [name for name in self.variables if name in names]

    def _differences_from_dynare(self) -> list[str]:
        if self._spec.model_file.as_first_solved:
            return outdated(self.inputs)
        return [*self._spec.differences_from_dynare(), *self._limit_warnings]

    @cached_property
    def _limit_warnings(self) -> list[str]:
        """Only for a file that Dynare would sample too."""
        defaults = self._spec.defaults
        if (
            self.mode_only
            or self._setup.centres
            or not defaults.has_estimation
            or defaults.prior_tail
        ):
            return []
        posteriors = (
            (date, self.priors(date), self.chains(date).reshape(-1, len(self.parameters)))
            for date in self.chosen()
        )
        return list(limit_warnings(posteriors, defaults.prior_tail is None))

    def warning_messages(self) -> list[str]:
        had_target = self.settings["ess"] is not None
        short = messages.short_chains(self.diagnostics(), self.wanted_ess, had_target)
        old_data = remedy_checks.warnings_from(self.store.load_whole())
        return [
            *self._differences_from_dynare(),
            *self._unused_parts,
            *short,
            *self.other_warnings(),
            *old_data,
        ]

    @cached_property
    def _unused_parts(self) -> list[str]:
        """A constraint that never binds, or a region that the priors rule out."""
        return [
            *unused_constraint(self._spec, self._setup.sample),
            *ruled_out(self._setup, self.dates),
        ]

    def advice(self) -> list[str]:
        return remedy_checks.advice_from(self.store.load_whole())

    def longer_chains(self) -> dict[str, Any]:
        if self.settings["ess"] is None:
            return super().longer_chains()
        spent = max(self.diagnostics()["evaluations"].sum(), self.settings["budget"] or 0)
        return {"budget": int(float(f"{4 * spent:.1e}"))}

    def cautions(self) -> list[str]:
        return [*super().cautions(), *messages.several_modes(self.modes(), len(self.dates))]

    def findings(self) -> dict[str, list[str]]:
        found = {"Constraint": durations_in_words(self._setup.sample)}
        if variable := self._spec.structure.sunspot:
            found["Determinacy"] = [
                determinacy_in_words(self.determinacy()["determinacy"], variable)
            ]
        return found

    def describe(self) -> list[str]:
        settings = self.settings
        sampling = (
            "modes only"
            if self.mode_only
            else f"{settings['sampler']}, {settings['chains']} chains of {settings['draws']} "
            f"kept draws"
        )
        lines = [
            weights_in_words(settings) + "; only the shock standard deviations drift" * self.joint,
            f"{len(self.dates)} of {len(self.inputs.dates)} date(s); {sampling}, seed "
            f"{settings['seed']}",
        ]
        if held := self._setup.held.values:
            lines.append("held: " + ", ".join(f"{n} = {v:.4g}" for n, v in held.items()))
        for change in self._setup.prior_changes:
            lines.append(f"other priors at {change['dates']}: {', '.join(change['priors'])}")
        if len(self.dates):
            lines.append(messages.search_in_words(self.diagnostics()))
        return lines

    @cached_property
    def _evaluators(self) -> Evaluators:
        """For solving alone. It has no bounds, which a date's own prior may have moved."""
        free = {"lower": -math.inf, "upper": math.inf, "a": 0.0, "b": 0.0, "c": 0.0}
        priors = [replace(prior, **free) for prior in self._setup.compiled.priors]  # type: ignore[arg-type]
        return Evaluators(replace(self._setup.compiled, priors=priors, restrictions=()))

    def _available(self, date: Date) -> int:
        return math.prod(self.chains(date).shape[:2])

    def _rows(self, date: Date, count: int) -> Ints:
        """A few draws are those that other dates take too, so that fewer need solving."""
        flat = self.chains(date).reshape(-1, len(self.parameters))
        shared = self.settings["sampler"] == "nuts" and self.drifts and not self.joint
        if shared and 4 * count <= len(flat):
            return common_subsample(flat, count)
        return evenly(count, len(flat))

    def points(self, date: Date, count: int) -> Floats:
        return self.chains(date).reshape(-1, len(self.parameters))[self._rows(date, count)]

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

    def inputs_at_origin(self, origin: Date) -> DsgeRequest:
        self._require_function("Estimating again")
        settings, setup = self.settings, self._setup
        kept = stored_options(settings)
        if settings["sampler"] != "metropolis":
            del kept["thin"]
        if self.mode_only:
            del kept["draws"], kept["chains"]
        kept["bandwidth"] = bandwidth_rule(settings, len(setup.sample.dates))
        kept["hold"] = setup.held.as_option()
        kept["priors"] = stored_priors(setup.prior_changes, origin)
        return Request(self.model, setup.sample.until(origin), Options(**kept, last_only=True))

    def marginal_likelihood(self, seed: int) -> pd.Series:
        if self.drifts:
            raise OptionError(
                "Only a fit with fixed parameters (kernel=None) has a marginal likelihood. To "
                "compare bandwidths, use choose_bandwidth."
            )
        if is_robust(self.settings):
            raise OptionError("The marginal likelihood needs a fit without bands='robust'.")
        self._require_function("The marginal likelihood")
        date = self.chosen()[0]
        compiled = self._setup.compiled_at(date)
        weights = self._weighting.row(0)
        starts = np.vstack([self.peak(date), self._result(date)["mode_mean"]])
        draws = None if self.mode_only else self.chains(date)
        error = float(self._result(date).get("determinacy_mcse", 0.0))
        values, notes = marginal_likelihood(
            Evaluator(compiled), weights, starts, draws, error, np.random.default_rng(seed)
        )
        warn_of(notes, stacklevel=3)
        return values

    def _require_null_model(self) -> None:
        if self.joint or "priors" in self.settings or not self.drifts:
            raise OptionError(
                "The test of constancy needs a fit with a kernel, in which all estimated "
                "parameters drift under the same priors at every date."
            )
        if self._spec.structure.sunspot:
            raise OptionError("The test of constancy follows one mode, so it cannot have sunspots.")
        self._require_function("The test of constancy")

    def constancy_tests(self) -> tuple[bool, ...]:
        tests = []
        with suppress(OptionError):
            self._require_null_model()
            tests.append(False)
            if len(drifting_shocks(self._spec, self.parameters)) < len(self.parameters):
                tests.append(True)
        return tuple(tests)

    def null_model(self, drifting_shocks: bool, rng: np.random.Generator) -> ConstantModel:
        self._require_null_model()
        robust = is_robust(self.settings)
        return ConstantModel(self._setup, self._weighting, drifting_shocks, robust, rng)
