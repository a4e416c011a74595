"""A DSGE run as a `Fit` reads it: what it must tell the user, and what is estimated from it anew.

Its draws are in stored_draws.py, and what they imply in systems.py.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import Date
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator import messages, remedy_checks
from dsgekit.dsge.estimator.constancy import ConstantModel
from dsgekit.dsge.estimator.determinacy import determinacy_in_words, ruled_out
from dsgekit.dsge.estimator.fitted_durations import durations_in_words
from dsgekit.dsge.estimator.hold_and_priors import stored_priors
from dsgekit.dsge.estimator.marginal_likelihood import marginal_likelihood
from dsgekit.dsge.estimator.outlier_scales import extreme_dates
from dsgekit.dsge.estimator.prior_limits import limit_warnings
from dsgekit.dsge.estimator.setup import DsgeRequest
from dsgekit.dsge.estimator.stored_model import outdated
from dsgekit.dsge.estimator.systems import DsgeSystems
from dsgekit.dsge.model.durations import duration_warnings, unused_constraint
from dsgekit.dsge.samplers.gibbs_chain import drifting_shocks
from dsgekit.errors import OptionError, warn_of
from dsgekit.estimation.bandwidth import bandwidth_rule
from dsgekit.estimation.messages import weights_in_words
from dsgekit.estimation.options import Options, stored_options
from dsgekit.estimation.outliers import may_overlook
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.request import Request


class DsgeEstimates(DsgeSystems):
    def other_warnings(self) -> list[str]:
        extreme = (
            extreme_dates(self._spec, self._setup.sample) if may_overlook(self.settings) else []
        )
        capped = duration_warnings(self._spec, self._setup.sample)
        return [*extreme, *capped, *messages.other_warnings(self.diagnostics(), self.failures)]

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
        if self._spec.model_file.as_first_solved and outdated(self.inputs):
            raise OptionError(
                "An earlier dsgekit drew this run from another posterior than today's, so its "
                "draws give no marginal likelihood. Estimate again, in a new folder."
            )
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
