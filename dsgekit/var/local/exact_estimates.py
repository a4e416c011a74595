"""Closed-form posteriors, as they are stored and read back. Draws are made on demand."""

import json
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.data.dates import Date
from dsgekit.errors import OptionError
from dsgekit.estimation.messages import spans, weights_in_words
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.stored_result import details_of
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.var.design import gaps_in_words
from dsgekit.var.draws import VarDraws, until_stable
from dsgekit.var.local.closed_form import Choice
from dsgekit.var.local.conjugate import Posterior
from dsgekit.var.local.constancy import ConstantVar
from dsgekit.var.local.estimates import LocalEstimates
from dsgekit.var.local.model import in_words, lag_orders
from dsgekit.var.local.robust import to_points
from dsgekit.var.priors import Minnesota, own_lag_means, shrinkages


def stored_form(posterior: Posterior, choice: Choice, rejected: float) -> xr.Dataset:
    details = {
        "dof": posterior.dof,
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "lags": choice.lags,
        "shrinkage": None if np.isnan(choice.shrinkage) else choice.shrinkage,
        "rejected_explosive": rejected,
    }
    arrays = {
        "mean": (("regressor", "equation"), posterior.mean),
        "spread": (("regressor", "column"), posterior.spread),
        "root": (("variable", "other"), posterior.root),
    }
    return xr.Dataset(arrays, attrs={"details": json.dumps(details)})


class ExactEstimates(LocalEstimates):
    _latest: tuple[Date, Posterior] | None = None

    def _posterior(self, date: Date) -> Posterior:
        if self._latest is None or self._latest[0] != date:
            stored = self.store.load(str(date))
            mean, spread, root = (stored.variables[n].values for n in ("mean", "spread", "root"))
            facts = details_of(stored)
            self._latest = (
                date,
                Posterior(mean, spread, root, facts["dof"], facts["log_marginal_likelihood"]),
            )
        return self._latest[1]

    @cached_property
    def _facts(self) -> pd.DataFrame:
        rows = [details_of(self.store.load(str(date))) for date in self.chosen()]
        return pd.DataFrame(rows, self.dates).astype({"shrinkage": float})

    def _draw(self, date: Date, rows: Ints, rng: np.random.Generator) -> VarDraws:
        posterior, lags = self._posterior(date), self.design.lags if self.model.stable else None
        return until_stable(lambda open_rows: posterior.draw(len(open_rows), rng), len(rows), lags)[
            0
        ]

    def _centre(self, place: int) -> Floats:
        if self.model.stable:
            return super()._centre(place)
        posterior = self._posterior(self.design.dates[place])
        root = posterior.root / np.sqrt(posterior.dof - np.arange(self.design.size, 0, -1))
        return to_points(VarDraws(posterior.mean.T[None], root[None]))[0]

    @property
    def makes_draws(self) -> bool:
        """Whether the closed form is not the law of the draws."""
        return bool(self.model.stable) or is_robust(self.settings)

    def moments(self, date: Date) -> tuple[Floats, Floats]:
        return super().moments(date) if self.makes_draws else self._posterior(date).moments()

    def quantiles(self, date: Date, levels: Floats, columns: Ints | None = None) -> Floats:
        if self.makes_draws:
            return super().quantiles(date, levels, columns)
        exact = self._posterior(date).coefficient_quantiles(levels)
        columns = np.arange(len(self.parameters)) if columns is None else columns
        values, known = np.empty((len(columns), len(levels))), columns < len(exact)
        values[known] = exact[columns[known]]
        if not known.all():
            values[~known] = super().quantiles(date, levels, columns[~known])
        return values

    def precision(self, date: Date) -> dict[str, Floats]:
        count, ones = self.shape[0] * self.shape[1], np.ones(len(self.parameters))
        errors = self.moments(date)[1] / np.sqrt(count) if self.makes_draws else 0 * ones
        return {"mcse_mean": errors, "ess_bulk": count * ones, "r_hat": np.nan * ones}

    def peak(self, date: Date) -> Floats:
        return super().peak(date) if self.model.stable else self._posterior(date).peak()

    def diagnostics(self) -> pd.DataFrame:
        count = float(self.shape[0] * self.shape[1])
        table = pd.DataFrame(
            {"converged": True, "ess_bulk": count, "slowest": "", "r_hat": np.nan}, self.dates
        )
        return table.join(
            self._facts[["lags", "shrinkage", *["rejected_explosive"] * self.model.stable]]
        )

    def other_warnings(self) -> list[str]:
        return [*super().other_warnings(), *self._rows_left_out(), *self._shrinkage_at_an_end()]

    def _rows_left_out(self) -> list[str]:
        design = self.design
        if design.usable.all():
            return []
        rows = design.dates[~design.usable]
        return [
            f"{gaps_in_words(design)}. The closed form leaves out the {len(rows)} row(s) that need "
            f"them, {spans(rows, list(design.dates))}. A Gibbs sampler would draw them instead."
        ]

    def _shrinkage_at_an_end(self) -> list[str]:
        prior = self.model.prior
        grid = shrinkages(prior) if isinstance(prior, Minnesota) else []
        if len(grid) < 3 or self.dates.empty:
            return []
        edge = self.dates[self._facts["shrinkage"].isin([grid[0], grid[-1]])]
        where = f", at {spans(edge, list(self.dates))}" if 0 < len(edge) < len(self.dates) else ""
        message = f"The chosen shrinkage is at an end of those tried, {grid[0]:g} to {grid[-1]:g}"
        return [f"{message}{where}."] if len(edge) else []

    def describe(self) -> list[str]:
        model, settings = self.model, self.settings
        kind = (
            in_words(model, self.design)
            if self.drifts
            else ("constant coefficients and covariance (closed form)")
        )
        lines = [weights_in_words(settings), kind, self.describe_design()]
        if len(self.dates):
            chosen = [
                ("lags", len(lag_orders(model)) > 1),
                ("shrinkage", self._facts["shrinkage"].notna().any()),
            ]
            ranges = {
                n: dict.fromkeys(self._facts[n].agg(["min", "max"])) for n, shown in chosen if shown
            }
            words = [f"{name} {' to '.join(f'{v:g}' for v in own)}" for name, own in ranges.items()]
            if isinstance(model.prior, Minnesota) and self.design.lags:
                means, counts = np.unique(
                    own_lag_means(self.design, model.prior.own_lag), return_counts=True
                )
                words.append(
                    "prior own lag "
                    + ", ".join(f"{m:g} for {c}" for m, c in zip(means, counts, strict=True))
                    + " variable(s)"
                )
            lines += ["; ".join(words)] * bool(words)
            if model.stable:
                lines.append(
                    f"up to {self._facts['rejected_explosive'].max():.0%} of draws "
                    f"are explosive, and rejected"
                )
        return [
            *lines,
            f"{len(self.dates)} of {len(self.inputs.dates)} date(s); independent "
            f"draws, seed {settings['seed']}",
        ]

    def marginal_likelihood(self, seed: int) -> pd.Series | pd.DataFrame:
        if self.model.stable:
            raise OptionError(
                "The closed form is that of the untruncated prior, so use stable=False."
            )
        table = self._facts[["log_marginal_likelihood", "lags", "shrinkage"]]
        table = table.rename(columns={"log_marginal_likelihood": "exact"})
        name = f"log marginal likelihood of {self.design.span}"
        return table if self.drifts else table.iloc[0].rename(name)

    def constancy_tests(self) -> tuple[bool, ...]:
        return () if not self.drifts or self.priors_change or self.model.stable else (False, True)

    def null_model(self, drifting_shocks: bool, rng: np.random.Generator) -> ConstantVar:
        if not self.constancy_tests():
            raise OptionError(
                "The test of constancy needs a kernel, the same prior at every date, and "
                "stable=False."
            )
        model = (
            self.model
            if self.model.choose == "by_date"
            else replace(self.model, lags=self.design.lags)
        )
        robust = is_robust(self.settings)
        return ConstantVar(model, self.design, self.weighting, drifting_shocks, robust)
