"""A DSGE model's stored draws, read back: its parameters, diagnostics and modes."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.shared_draws import common_subsample
from dsgekit.data.dates import Date
from dsgekit.dsge.estimator import messages
from dsgekit.dsge.estimator.fitted_durations import durations_table
from dsgekit.dsge.estimator.hold_and_priors import changes_at
from dsgekit.dsge.estimator.robust_draws import has_robust_draws, robust_view
from dsgekit.dsge.estimator.setup import stored_setup
from dsgekit.dsge.language.syntax import names_in
from dsgekit.dsge.model.binding import parts_beside_shocks
from dsgekit.dsge.model.model import Model, internals_of
from dsgekit.errors import OptionError
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.estimates import Estimates, Labels, evenly
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.running import stored_weighting
from dsgekit.estimation.sampler_settings import USUAL_ESS
from dsgekit.estimation.stored_result import details_of
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store


class DsgeDraws(Estimates):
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
