"""A VAR's Markov chains, read back."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.data.dates import Date
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.estimates import evenly
from dsgekit.estimation.messages import short_chains_caution, spans
from dsgekit.estimation.stored_result import details_of
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.var.design import gaps_in_words
from dsgekit.var.draws import VarDraws, triangular_roots
from dsgekit.var.estimates import VarEstimates
from dsgekit.var.gibbs.chain_lengths import ChainLengths
from dsgekit.var.gibbs.diagnostics import convergence_statistics
from dsgekit.var.posterior import Block
from dsgekit.var.spec import VarModel

_DATES_CHECKED = 12
_NEARLY_ALL = 0.95


class ChainEstimates(VarEstimates):
    joint = True

    def __init__(self, model: VarModel, inputs: RunInputs, store: Store) -> None:
        whole = store.load_whole()
        self._whole = xr.Dataset() if whole is None else whole
        self.facts: dict[str, Any] = {} if whole is None else details_of(whole)
        super().__init__(model, inputs, store)
        if whole is not None:
            self.shape = (whole.sizes["chain"], whole.sizes["draw"])
        self.wanted_ess = self.settings.get("ess", self.wanted_ess)
        # By date, the worst parameter's figures. A run with `ess` has stored those that it saw.
        self.checked: dict[str, dict[str, Any]] = dict(self.facts.get("checked", {}))
        self._latest: tuple[Date, xr.Dataset] | None = None

    def _finished(self) -> set[str]:
        if not self.facts:
            return set()
        return self.store.finished() if self.facts["dated"] else set(self.inputs.dates)

    def stored(self, name: str, date: Date, rows: Ints) -> Floats:
        source = self._whole
        if name not in source:
            if self._latest is None or self._latest[0] != date:
                self._latest = date, self.store.load(str(date))
            source = self._latest[1]
        values = source.variables[name].values
        return values[rows // self.shape[1], rows % self.shape[1]]

    def _draw(self, date: Date, rows: Ints, rng: np.random.Generator) -> VarDraws:
        """For samplers that keep the reduced-form coefficients, A and the log variances."""
        parts = (self.stored(name, date, rows) for name in ("impact", "log_variance"))
        return VarDraws(self.stored("coefficients", date, rows), triangular_roots(*parts))

    def _sampled_gaps(self, block: Block) -> Floats | None:
        if "missing" not in self._whole:
            return None
        return self.stored("missing", self.last_date, block.rows[: block.wanted])

    def precision(self, date: Date) -> dict[str, Floats]:
        return convergence_statistics(self.chains(date))

    def _worst(self, date: Date) -> dict[str, Any]:
        figures = pd.DataFrame(self.precision(date), self.parameters)
        # An indicator may rightly never move. A coefficient that does not is stuck.
        own = self.named(["coefficients", "covariance"])
        figures["ess_bulk"] = figures["ess_bulk"].fillna(pd.Series(0.0, own))
        figures = figures.dropna(subset="ess_bulk")
        return {
            "ess_bulk": float(figures["ess_bulk"].min()),
            "slowest": figures["ess_bulk"].idxmin() if len(figures) else "",
            "r_hat": float(figures["r_hat"].max()),
            "inefficiency": float(figures["inefficiency"].max()),
            "geweke_rejects": float((figures["geweke"].abs() > 1.96).mean()),
        }

    def _row(self, date: Date) -> dict[str, Any]:
        if str(date) not in self.checked:
            self.checked[str(date)] = self._worst(date)
        row = self.checked[str(date)]
        enough = row["ess_bulk"] >= self.wanted_ess and row["r_hat"] < R_HAT_LIMIT
        return {"converged": enough} | row

    def _table(self, dates: Sequence[Date]) -> pd.DataFrame:
        return pd.DataFrame(list(map(self._row, dates)), pd.Index(dates, name="date"))

    def has_converged(self, last_only: bool) -> bool:
        """At every date, or at the one that forecasts start from. A dozen show most failures."""
        dates = [self.last_date] if last_only else [*self._spot_dates, *self.dates]
        return all(self._row(date)["converged"] for date in dates)

    def diagnostics(self) -> pd.DataFrame:
        table = self._table(list(self.chosen()))
        for name, values in self.facts.get("columns", {}).items():
            table[name] = pd.Series(
                np.broadcast_to(values, len(self.design.dates)), self.design.dates
            )
        return table

    @cached_property
    def _spot_dates(self) -> pd.Index:
        dates = self.chosen()
        known = np.flatnonzero(dates.astype(str).isin(self.facts.get("checked", {})))
        return dates[np.union1d(evenly(_DATES_CHECKED - 1, len(dates)), [*known, len(dates) - 1])]

    @cached_property
    def _spot_check(self) -> pd.DataFrame:
        return self._table(list(self._spot_dates))

    def checked_diagnostics(self) -> pd.DataFrame:
        return self._spot_check

    def _last_row(self) -> pd.Series:
        return self._table([self.last_date]).iloc[0]

    def converged(self) -> Any:
        """From the nearest date that was checked."""
        return self._spot_check["converged"].reindex(self.dates, method="nearest").to_numpy()

    def other_warnings(self) -> list[str]:
        if not (failure := self.facts["failure"]):
            return super().other_warnings()
        return [
            *super().other_warnings(),
            f"{failure} The chains stopped there, and keep {self.shape[1]} draws each.",
        ]

    def warning_messages(self) -> list[str]:
        found, table = self.other_warnings(), self._spot_check
        if len(short := table[~table["converged"]]):
            worst = short["ess_bulk"].fillna(0).idxmin()
            where = spans(short.index, list(table.index))
            message = (
                f"Chains are too short at {len(short)} of the {len(table)} dates checked "
                f"({where}): ESS under {self.wanted_ess} or R-hat "
                f"over {R_HAT_LIMIT}. The lowest ESS is {short['ess_bulk'].min():.0f}, for "
                f"{short['slowest'][worst]} at {worst}; the highest R-hat is "
                f"{short['r_hat'].max():.2f}. {self._advice()}"
            )
            found.append(short_chains_caution(message, where))
        return found

    def longer_chains(self) -> dict[str, Any]:
        if np.max(self.facts.get("columns", {}).get("rejected_explosive", 0)) > _NEARLY_ALL:
            return {}
        if "ess" not in self.settings:
            return super().longer_chains()
        return {"budget": ChainLengths(**self.facts["aim"]).doubled().sweeps}

    def _advice(self) -> str:
        if not (longer := self.longer_chains()):
            return "Nearly all draws are explosive at some date. Try stable=False."
        if "ess" in longer:
            return (
                f"Before you rely on them, repeat the estimation with ess={self.wanted_ess}, "
                "which runs them until they converge."
            )
        length = ChainLengths(**self.facts["aim"])
        return (
            f"They have made {length.sweeps} sweeps. To go on, repeat the estimation with a budget "
            f"of {longer['budget']} or more."
        )

    @abstractmethod
    def _headlines(self) -> list[str]: ...

    def describe(self) -> list[str]:
        settings = self.settings | self.facts.get("aim", {})
        lines = [
            *self._headlines(),
            self.describe_design(),
            f"{len(self.dates)} of {len(self.inputs.dates)} date(s); {self.shape[0]} chains of "
            f"{self.shape[1]} draws, {settings['thin']} sweep(s) apart, seed {settings['seed']}",
        ]
        if self.design.missing.any():
            lines.append(f"{gaps_in_words(self.design)}; the sampler draws them")
        if (shares := self.facts.get("columns", {}).get("rejected_explosive")) is not None:
            lines.append(f"up to {np.max(shares):.0%} of draws were explosive, and rejected")
        return lines
