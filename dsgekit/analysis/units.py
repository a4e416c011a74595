"""What a result's numbers measure, for the figures.

xarray keeps attributes through arithmetic, so that `100 * irf` would claim the units of `irf`.
A result therefore carries a copy of its medians, and its units hold only while they agree.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr


class Unit(NamedTuple):
    """Of one variable."""

    value: str
    deviation: str
    cumulated: str
    is_growth: bool = False
    # Whether the cumulated responses are the level's, and not some multiple of them.
    gives_level: bool = False
    is_gross: bool = False  # as in y / y(-1), whose log is a growth rate too

    @classmethod
    def unknown(cls, name: str) -> Self:
        words = f"units of {name}"
        return cls(words, words, words)

    def grows(self, log: bool) -> bool:
        return self.is_gross if log else self.is_growth


@dataclass(frozen=True, repr=False)
class Measures:
    units: Mapping[str, str]  # by variable or shock; under "" for the whole result
    medians: xr.DataArray = field(compare=False)
    levels: Collection[str] = ()  # variables whose responses are those of their level
    # If no variables were named: those that are growth rates, and the call that gives more
    # responses like these, since the quantiles of a sum are not the sums of quantiles.
    growth: Collection[str] = ()
    again: Callable[..., xr.DataArray] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return "<units, for plots>"

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the fit, which stays in its process."""
        return Measures, (self.units, self.medians, self.levels)


def central(array: xr.DataArray) -> xr.DataArray:
    return array.sel(quantile=0.5) if "quantile" in array.dims else array


def measured(array: xr.DataArray, units: Mapping[str, str], **more: Any) -> xr.DataArray:
    if "draw" in array.dims:
        return array
    return array.assign_attrs(measures=Measures(units, central(array).drop_attrs().copy(), **more))


def measures_of(array: xr.DataArray) -> Measures | None:
    """Nothing if the numbers have been changed. A selection from them is no change."""
    if (measures := array.attrs.get("measures")) is None:
        return None
    try:
        now = central(array)
        made = measures.medians.sel({dim: now[dim].to_numpy() for dim in measures.medians.dims})
        same = np.array_equal(made.transpose(*now.dims), now, equal_nan=True)
    except (KeyError, ValueError):
        return None
    return measures if same else None


def units_of(array: xr.DataArray) -> Mapping[str, str]:
    return measures.units if (measures := measures_of(array)) else {}


def measured_responses(irf: xr.DataArray, known: Mapping[str, Unit], **more: Any) -> xr.DataArray:
    units, levels, log = {}, [], irf.attrs["log"]
    for name in irf["variable"].to_numpy().tolist():
        unit, summed = known.get(name) or Unit.unknown(name), name in irf.attrs["cumulative"]
        units[name] = "log deviation" if log else unit.cumulated if summed else unit.deviation
        levels += [name] * (summed and unit.grows(log) and unit.gives_level)
    return measured(irf, units, levels=levels, **more)
