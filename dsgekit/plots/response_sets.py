"""What a figure of responses shows: one fit's or several, and their range without drift."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.units import Unit, central, measures_of
from dsgekit.data.dates import frequency_of
from dsgekit.errors import OptionError
from dsgekit.fit.dynamics import observed_growth
from dsgekit.fit.fit import Fit
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import label, period_name, require_axes
from dsgekit.plots.overlays import RANGE_LEVELS, by_label, range_in_words

_AXES = ("shock", "variable", "horizon")
_GROWTH = re.compile(r"^(rate of )?growth( rate)?( of| in)? | growth( rate)?$", re.IGNORECASE)


class Curves(NamedTuple):
    """One fit's responses. Those without dates hold at every date."""

    shocks: list[str]
    variables: list[str]
    dates: pd.Index | None
    horizons: Floats
    values: Floats  # (shock, variable, curve, date, horizon): the median, then any band's edges

    def of(self, shock: str, variable: str) -> Floats | None:
        if shock not in self.shocks or variable not in self.variables:
            return None
        return self.values[self.shocks.index(shock), self.variables.index(variable)]


def _names(array: xr.DataArray, dim: str) -> list[Any]:
    return list(array[dim].to_numpy().tolist())


def _within_reach(irf: xr.DataArray) -> xr.DataArray:
    """Without the first and last dates that have no responses, such as those before a proxy."""
    if "date" not in irf.dims:
        return irf
    places = np.flatnonzero(irf.notnull().any([dim for dim in irf.dims if dim != "date"]))
    return irf.isel(date=slice(places[0], places[-1] + 1)) if len(places) else irf


def _curves(irf: xr.DataArray, band: float | None, timeless: bool = False) -> Curves:
    layers = [central(irf)]
    if band is not None and "quantile" in irf.dims:
        edges = np.flatnonzero(np.isclose(np.abs(irf["quantile"] - 0.5), band / 2))
        if len(edges) != 2:
            raise OptionError(
                f"A {band:.0%} band needs quantiles=({0.5 - band / 2:g}, {0.5 + band / 2:g}) "
                f"in irf()."
            )
        layers += [irf.isel(quantile=edge) for edge in edges]
    dated = "date" in irf.dims
    arrays = (own if dated else own.expand_dims("date") for own in layers)
    values = np.stack([own.transpose("shock", "variable", "date", "horizon") for own in arrays], 2)
    # A response of 1e-17 is none, and would fill its panel with rounding errors.
    reach = np.abs(np.nan_to_num(values)).max(axis=(2, 3, 4))
    values[reach < 1e-13 * reach.max(axis=1, keepdims=True)] *= 0
    dates = irf.indexes["date"] if dated and not timeless else None
    names = _names(irf, "shock"), _names(irf, "variable")
    return Curves(*names, dates, irf["horizon"].to_numpy(), values)


def _require_alike(first: xr.DataArray, other: xr.DataArray, what: str) -> None:
    """Responses in other units would share an axis with these, and their title."""
    shared = set(_names(first, "variable")) & set(_names(other, "variable"))
    facts = [
        {
            "size": own.attrs.get("size"),
            "log": own.attrs.get("log"),
            "cumulative": shared & set(own.attrs["cumulative"]) if "size" in own.attrs else None,
            "frequency": str(frequency_of(own.indexes["date"])) if "date" in own.dims else None,
        }
        for own in (first, other)
    ]
    for name, ours in facts[0].items():
        if None not in (ours, facts[1][name]) and ours != facts[1][name]:
            raise OptionError(f"{what} must have the same `{name}` as the first responses.")


def _simulated(irf: xr.DataArray, given: Any, shocks: list[str], names: list[str]) -> xr.DataArray:
    """The range for these responses, from the simulations or from their own `irf()`."""
    if "date" not in irf.dims or not irf.attrs.get("drifts", True):
        raise OptionError("without_drift needs the responses of a drifting fit, by date.")
    if isinstance(given, WithoutDrift):
        if measures_of(irf) is None:
            raise OptionError(
                "These responses no longer say how they were made. Give without_drift the "
                "result of fit.without_drift().irf(), treated in the same way."
            )
        given = given.irf(
            int(irf["horizon"].max()) + 1,
            irf.attrs["size"],
            shocks=shocks,
            variables=names,
            cumulative=[name for name in irf.attrs["cumulative"] if name in names],
            log=irf.attrs["log"],
            duration=irf.attrs.get("duration", 0),
            quantiles=RANGE_LEVELS,
            draws=given.replications,
        )
    if not isinstance(given, xr.DataArray) or not {*_AXES, "date", "quantile"} == set(given.dims):
        raise OptionError("without_drift takes the result of fit.without_drift(), or of its irf().")
    _require_alike(irf, given, "without_drift")
    schemes = {own.attrs.get("identification") for own in (irf, given)} - {None}
    if len(schemes) > 1:
        raise OptionError("The shocks of without_drift are identified in another way than these.")
    wanted = {"shock": shocks, "variable": names} | {d: irf.indexes[d] for d in ("date", "horizon")}
    for dim, labels in wanted.items():
        if lacking := [own for own in labels if own not in given.indexes[dim]]:
            raise OptionError(f"without_drift lacks the {dim} {lacking[0]}.")
    return given.sel(wanted)


def _growth(source: Any) -> Sequence[str]:
    """Those that a figure may cumulate: none of responses whose variables someone has chosen."""
    if isinstance(source, Fit):
        return observed_growth(source)
    measures = measures_of(source)
    whole = measures and source.sizes["variable"] == measures.medians.sizes["variable"]
    return list(measures.growth) if measures and whole else []


def common_growth(every: Sequence[tuple[Sequence[str], Sequence[str]]]) -> list[str]:
    """From each source's variables and growth rates: those that all who have them can cumulate."""
    found = dict.fromkeys(name for _, growth in every for name in growth)
    return [n for n in found if all(n in growth or n not in own for own, growth in every)]


def _in_levels(irf: xr.DataArray, shocks: Names, growth: Sequence[str]) -> xr.DataArray:
    """With these cumulated, draw by draw."""
    if not (summed := [name for name in growth if name in irf.indexes["variable"]]):
        return irf
    shocks = chosen(shocks, _names(irf, "shock"), "shock")
    dates = irf.indexes["date"] if "date" in irf.dims else irf["date"].item()
    levels = irf.attrs["measures"].again(shocks=shocks, cumulative=summed, dates=dates)
    kept = {dim: irf[dim].to_numpy() for dim in levels.dims if dim != "shock"}
    return levels.sel(kept)


class ResponseSet:
    """The range without drift belongs to the first fit, and has its dates and horizons."""

    def __init__(
        self,
        irf: Any,
        shocks: Names = None,
        variables: Names = None,
        band: float | None = 0.68,
        without_drift: Any = None,
    ) -> None:
        arrays, growth = by_label(irf), list[str]()
        for own in arrays.values():
            if not isinstance(own, Fit):
                require_axes(own, _AXES, "fit.irf() or solution.irf()")
        ranges = [without_drift] * (set(_AXES) <= set(getattr(without_drift, "dims", ())))
        if variables is None:
            growth = common_growth(
                [
                    (
                        own.observables if isinstance(own, Fit) else _names(own, "variable"),
                        _growth(own),
                    )
                    for own in (*arrays.values(), *ranges)
                ]
            )
        if ranges:
            without_drift = _in_levels(without_drift, shocks, growth)
        for words, own in arrays.items():
            if isinstance(own, Fit):
                asked = [variables] if isinstance(variables, str) else variables
                known = [name for name in asked or own.observables if name in own.variables]
                responses = own.irf(
                    shocks=shocks,
                    variables=known or asked,
                    cumulative=[name for name in growth if name in known],
                    quantiles=[] if band is None else [0.5 - band / 2, 0.5 + band / 2],
                )
            else:
                responses = _in_levels(own, shocks, growth)
            arrays[words] = _within_reach(responses)
        first, *others = every = list(arrays.values())
        for own in others:
            _require_alike(first, own, "Overlaid responses")
        self.shocks = chosen(shocks, _names(first, "shock"), "shock")
        for own in others if shocks is not None else []:
            chosen(shocks, _names(own, "shock"), "shock")
        known = list(dict.fromkeys(name for own in every for name in _names(own, "variable")))
        self.variables = chosen(variables, known, "variable")
        self.size = first.attrs.get("size", "sd")
        durations = {own.attrs.get("duration", 0) for own in every}
        self.duration = durations.pop() if len(durations) == 1 else 0
        self.labels = {k: v for own in every[::-1] for k, v in own.attrs.get("labels", {}).items()}
        self._describe(every)
        self.band = band if any("quantile" in own.dims for own in every) else None
        self.fits = {
            words: _curves(own, band, bool(others) and not own.attrs.get("drifts", True))
            for words, own in arrays.items()
        }
        self.no_drift, self.no_drift_words = None, ""
        if without_drift is not None:
            names = [name for name in self.variables if name in first.indexes["variable"]]
            simulated = _simulated(first, without_drift, self.shocks, names)
            self.no_drift = _curves(simulated, RANGE_LEVELS[1] - RANGE_LEVELS[0])
            words = range_in_words(simulated.attrs.get("drifting_shocks", False))
            self.no_drift_words = words + f" ({next(iter(arrays))})" * bool(others)

    def _describe(self, every: Sequence[xr.DataArray]) -> None:
        """Each variable's title and unit, and what the horizons count."""
        measures = list(map(measures_of, every))
        self.titles, self.units = {}, {}
        for name in self.variables:
            own = [m for m, irf in zip(measures, every, strict=True) if name in irf["variable"]]
            units = {m.units[name] if m else "" for m in own}
            agreed = min(units) if len(units) == 1 or "" in units else Unit.unknown(name).deviation
            self.units[name], self.titles[name] = agreed, label(name, self.labels)
            if any(name in irf.attrs.get("cumulative", ()) for irf in every):
                level, renamed = _GROWTH.subn("", self.titles[name])
                is_level = renamed and all(m and name in m.levels for m in own)
                self.titles[name] = (
                    f"{level} (level)" if is_level else f"{self.titles[name]} (cumulated)"
                )
        dated = (pd.Index(np.atleast_1d(own["date"])) for own in every if "date" in own.coords)
        self.period = period_name(next(dated, None))
        # A VAR need not have a steady state, and a constraint moves the economy from it.
        moving = any(own.attrs.keys() & {"identification", "duration"} for own in every)
        self.baseline = "the path without it" if moving else "the steady state"
        self.statistic = "medians" if "quantile" in every[0].dims else ""

    def require_time(self, every: bool) -> None:
        """Of every fit, or else of one."""
        long = (own.dates is not None and len(own.dates) > 1 for own in self.fits.values())
        if not (all if every else any)(long):
            raise OptionError(
                "This plot runs through time, so it needs the result of fit.irf() at two dates "
                "or more."
            )
