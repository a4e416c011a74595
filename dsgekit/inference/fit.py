"""The result of an estimation."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from dsgekit.analysis import responses, variance
from dsgekit.analysis.responses import Names
from dsgekit.data.sample import locate, select_dates
from dsgekit.errors import OptionError, RunError, require_count
from dsgekit.inference import cautions
from dsgekit.inference.problem import R_HAT_LIMIT, USUAL_ESS
from dsgekit.inference.result import details_of
from dsgekit.model.evaluator import Evaluator
from dsgekit.model.likelihood import estimation_blueprint, solve_draws
from dsgekit.model.model import Model
from dsgekit.numerics.jit import Floats
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.statespace.system import LinearSystem

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)


def _levels(quantiles: Sequence[float]) -> Floats:
    try:
        levels = np.union1d(np.array(quantiles, dtype=float), [0.5])
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not ((levels >= 0) & (levels <= 1)).all():
        raise OptionError(f"Quantiles must be numbers from 0 to 1, not {quantiles!r}.")
    return levels


class Fit:
    """Posterior draws for each date. Get one from `estimate` or `open_run`."""

    def __init__(self, model: Model, inputs: RunInputs, store: Store) -> None:
        self.model, self._inputs, self._store = model, inputs, store
        self.data = inputs.data.copy()
        self.settings = dict(inputs.settings)
        finished = store.finished()
        labels = [date for date in inputs.dates if date in finished]
        self.dates = pd.PeriodIndex(labels, freq=inputs.data.index.freq, name="date")
        self.failures = {d: why for d, why in store.failures().items() if d not in finished}

    def _results(self, dates: Any = None) -> Iterator[tuple[pd.Period, xr.Dataset]]:
        if self.dates.empty:
            raise RunError("This run has no finished date yet. Repeat the estimation to resume it.")
        for date in self._chosen(dates):
            yield date, self._store.load(str(date))

    def _chosen(self, dates: Any) -> pd.PeriodIndex:
        return self.dates[select_dates(dates, self.dates)]

    @cached_property
    def _digests(self) -> dict[pd.Period, xr.Dataset]:
        """Everything but the draws."""
        return {
            date: result.drop_dims("draw").assign(
                sd=("parameter", result["draws"].to_numpy().std(axis=(0, 1)))
            )
            for date, result in self._results()
        }

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Equally weighted draws by (date, chain, draw), one array a parameter."""
        arrays = [result["draws"].to_numpy() for _, result in self._results()]
        # The dates of a half-extended run differ in length.
        length = min(array.shape[1] for array in arrays)
        names = next(self._results())[1]["parameter"].to_numpy().tolist()
        return xr.Dataset(
            {
                name: (("date", "chain", "draw"), np.array([a[:, :length, k] for a in arrays]))
                for k, name in enumerate(names)
            },
            {"date": self.dates, "chain": range(len(arrays[0])), "draw": range(length)},
        )

    @property
    def mode(self) -> pd.DataFrame:
        """The highest point of each date's posterior."""
        peaks = [digest["peak"].to_series() for digest in self._digests.values()]
        return pd.DataFrame(peaks, self.dates)

    def summary(self, quantiles: Sequence[float] = QUANTILES, *, dates: Any = None) -> pd.DataFrame:
        """By (date, parameter): mean, sd, quantiles (q05, ...), mcse_mean, ess_bulk and r_hat."""
        levels, tables = _levels(quantiles), {}
        for date, result in self._results(dates):
            draws = result["draws"].to_numpy().reshape(-1, result.sizes["parameter"])
            columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
            for level, values in zip(levels, np.quantile(draws, levels, axis=0), strict=True):
                columns[f"q{100 * level:02g}"] = values
            columns |= {
                name: result[name].to_numpy() for name in ("mcse_mean", "ess_bulk", "r_hat")
            }
            tables[date] = pd.DataFrame(columns, result["parameter"].to_numpy().tolist())
        return pd.concat(tables, names=["date", "parameter"])

    def diagnostics(self) -> pd.DataFrame:
        """By date: the worst ESS and R-hat, how the sampler fared, and rejected draws by reason."""
        rows, rejected = [], []
        for digest in self._digests.values():
            details, ess = details_of(digest), digest["ess_bulk"].to_numpy()
            r_hat = digest["r_hat"].to_numpy().max()
            rows.append(
                {
                    "converged": ess.min() >= self._wanted_ess and r_hat < R_HAT_LIMIT,
                    "ess_bulk": ess.min(),
                    "slowest": str(digest["parameter"].to_numpy()[ess.argmin()]),
                    "r_hat": r_hat,
                    "acceptance": details["acceptance"],
                    "divergent": details.get("divergent", 0.0),
                    "evaluations": details["evaluations"],
                    "notes": " and ".join(details["notes"]),
                }
            )
            rejected.append(details["rejected"])
        counts = pd.DataFrame(rejected, self.dates).fillna(0).astype(int).add_prefix("rejected_")
        return pd.DataFrame(rows, self.dates).join(counts)

    def modes(self) -> pd.DataFrame:
        """By (date, mode), heaviest first: its share of the posterior, and its draws' means.

        `differs_in` is the parameter that most sets a mode apart from the heaviest, and `gap`
        that difference in posterior standard deviations.
        """
        tables = {}
        for date, digest in self._digests.items():
            names, means = digest["parameter"].to_numpy(), digest["mode_mean"].to_numpy()
            gaps = np.abs(means - means[0]) / np.maximum(digest["sd"].to_numpy(), 1e-300)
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

    def to_datatree(self, date: Any = None) -> xr.DataTree:
        """One date's draws and the data, for ArviZ. Take ESS and R-hat from `summary` instead:
        where dates share draws, these were resampled."""
        if date is None and len(self.dates) > 1:
            raise OptionError(f"Name one date, from {self.dates[0]} to {self.dates[-1]}.")
        if date is not None and len(self.dates):
            date = self.dates[locate(date, self.dates)]
        date, result = next(self._results(date))
        draws = result["draws"].to_dataset("parameter")
        draws = draws.assign_coords({axis: range(draws.sizes[axis]) for axis in ("chain", "draw")})
        observed = self.data.set_axis(self.data.index.astype(str).astype(object)).to_xarray()
        groups = {"posterior": draws.assign_attrs(date=str(date)), "observed_data": observed}
        return xr.DataTree.from_dict(groups)

    def _across_draws(
        self,
        compute: Callable[[LinearSystem], xr.DataArray],
        dates: Any,
        quantiles: Sequence[float] | None,
        draws: int,
    ) -> xr.DataArray:
        """Summarise a function of the solution, with one date's draws in memory at a time."""
        levels = None if quantiles is None else _levels(quantiles)
        draws, summaries = require_count(draws, "draws"), []
        spec = self.model._spec
        evaluator = Evaluator(estimation_blueprint(spec, None))
        with threadpool_limits(1):
            for _, result in self._results(dates):
                count = result.sizes["chain"] * result.sizes["draw"]
                rows = np.arange(min(draws, count)) * count // min(draws, count)
                points, recorded = result["draws"].to_numpy().reshape(count, -1)[rows], None
                if "steady_state" in result:
                    table = result["steady_state"].to_numpy().reshape(count, -1)[rows]
                    recorded = pd.DataFrame(table, columns=result["result"].to_numpy())
                values = compute(solve_draws(spec, evaluator, points, recorded))
                ordered = np.sort(np.moveaxis(values.to_numpy(), 0, -1).copy(order="C"))
                summaries.append(
                    ordered.mean(axis=-1) if levels is None else _quantiles(ordered, levels)
                )
        like = values.isel(draw=0)
        coords = {"date": self._chosen(dates), **{dim: like[dim] for dim in like.dims}}
        if levels is not None:
            coords["quantile"] = levels
        attrs = like.attrs | {"labels": spec.labels()}
        return xr.DataArray(np.array(summaries), coords, list(coords), like.name, attrs)

    def irf(
        self,
        periods: int = 20,
        size: str | float = "sd",
        *,
        shocks: Names = None,
        variables: Names = None,
        cumulative: bool | Sequence[str] = False,
        log: bool = False,
        dates: Any = None,
        quantiles: Sequence[float] | None = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Impulse responses by (date, shock, variable, horizon, quantile); see `Solution.irf`.

        They use up to `draws` evenly spaced draws a date. `quantiles=None` gives the mean.
        """
        return self._across_draws(
            lambda system: responses.impulse_responses(
                system, periods, size, shocks, variables, cumulative, log
            ),
            dates,
            quantiles,
            draws,
        )

    def fevd(
        self,
        horizons: Sequence[float] | float = variance.HORIZONS,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Sequence[float] | None = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Percent of variance by (date, shock, variable, horizon, quantile); see `Solution.fevd`.

        `quantiles=None` gives the mean, which unlike the median adds up to 100 over the shocks.
        """
        return self._across_draws(
            lambda system: variance.variance_shares(system, horizons, variables),
            dates,
            quantiles,
            draws,
        )

    @property
    def _wanted_ess(self) -> int:
        return int(self.settings["ess"] or USUAL_ESS)

    def _cautions(self) -> list[str]:
        had_target = self.settings["ess"] is not None
        return list(
            cautions.cautions(self.diagnostics(), self._wanted_ess, had_target, self.failures)
        )

    def __repr__(self) -> str:
        settings, sample = self.settings, self._inputs.data.index
        weights = "fixed parameters"
        if settings["kernel"]:
            side = "one-sided " if settings["one_sided"] else ""
            weights = f"{side}{settings['kernel']} kernel, bandwidth {settings['bandwidth']:.3g}"
        lines = [
            f"Fit of {self.model.name} to {sample[0]}:{sample[-1]}, {weights}",
            f"  {len(self.dates)} of {len(self._inputs.dates)} date(s); {settings['sampler']}, "
            f"{settings['chains']} chains of {settings['draws']} kept draws, seed "
            f"{settings['seed']}",
        ]
        if len(self.dates):
            table = self.diagnostics()
            lines.append(
                f"  converged at {table['converged'].sum()}; lowest ESS "
                f"{table['ess_bulk'].min():.0f}, "
                f"highest R-hat {table['r_hat'].max():.3f}"
            )
            lines += [
                f"  {line}" for line in cautions.several_modes(self.modes(), list(self.dates))
            ]
        return "\n".join(lines)


def _quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Along a sorted last axis. Sorting first is several times as fast as numpy's quantile."""
    places = levels * (ordered.shape[-1] - 1)
    below, above = (
        ordered[..., np.floor(places).astype(int)],
        ordered[..., np.ceil(places).astype(int)],
    )
    return np.where(np.isnan(ordered[..., -1:]), np.nan, below + places % 1 * (above - below))
