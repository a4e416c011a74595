"""The units of a fit's variables, as far as its model or its data establish them."""

import functools
import re

import numpy as np
import pandas as pd

from dsgekit.analysis.growth import Growth, growth_rates
from dsgekit.analysis.units import Unit
from dsgekit.data.sources import BUNDLED
from dsgekit.estimation.estimates import Estimates

_QUARTERLY = Unit("percent a quarter", "pct. points a quarter", "percent")
_GROWTH = _QUARTERLY._replace(is_growth=True, gives_level=True)
_YEARLY = Unit("percent a year", "pct. points a year", "sum of pct. points a year")
# As the bundled sets' recipes define them.
_BUNDLED = {
    **dict.fromkeys(("dy_obs", "dc_obs", "di_obs", "dw_obs"), _GROWTH),
    **dict.fromkeys(("infl_obs", "r_obs"), _QUARTERLY),
    **dict.fromkeys(("inflation", "tbill"), _YEARLY),
    "l_obs": Unit("100 × log, less its mean", "percent", "sum of percent"),  # noqa: RUF001
    "unemployment": Unit("percent", "pct. points", "sum of pct. points"),
}
_SETS = ("us_macro", "us_recent", "us_monetary")
# Inflation is a first difference too where the price level reverts, as under a money rule or a
# peg, and the current account is that of foreign assets. Only their names tell these apart.
_KEPT = re.compile(
    r"infl|deflator|interest|policy rate|current account|balance"
    r"|(\b|_)(d?(ln|l)?(p|c?pi[a-z]?|pinf\w*)|gp|r|i|ca|tb)(_?obs)?(\b|_)",
    re.IGNORECASE,
)


@functools.cache
def _bundled(name: str) -> pd.DataFrame:
    return pd.read_csv(BUNDLED[name], index_col=0)


def _is_bundled(series: pd.Series) -> bool:
    """By its numbers, since anyone's series may have the same name."""
    given = series.dropna()
    for own in map(_bundled, _SETS):
        if series.name in own and len(given) > 1:
            theirs = own[series.name].reindex(given.index.astype(str))
            if np.allclose(given, theirs, rtol=0, atol=1e-5):
                return True
    return False


def _of_growth(name: str, growth: Growth, mean: float) -> Unit:
    unit = Unit.unknown(name)._replace(is_growth=True)
    if np.isclose(growth.log_factors, 100).any():
        return Unit("percent a period", "pct. points a period", "percent", True, True)
    gross = bool(abs(mean - 1) < 0.2 and np.isclose(growth.log_factors, mean).any())
    if np.isclose(growth.log_factors, 1).any():
        return unit._replace(cumulated="log deviation", gives_level=True, is_gross=gross)
    plain = bool(np.isclose(growth.factors, 1).any())
    return unit._replace(gives_level=gross or plain, is_gross=gross)


def variable_units(estimates: Estimates) -> dict[str, Unit]:
    units, data = {name: Unit.unknown(name) for name in estimates.variables}, estimates.inputs.data
    if (solver := estimates.draw_solver()) and len(estimates.dates):
        system = solver.systems(solver.draws(estimates.dates[0], 1)).take(0)
        for name, growth in growth_rates(system, estimates.observables).items():
            long_name = estimates.labels.get(name, (None, None))[0]
            if not _KEPT.search(long_name or name):
                units[name] = _of_growth(name, growth, system.mean[system.variables.index(name)])
    for name in _BUNDLED.keys() & estimates.observables & set(data.columns):
        if not units[name].is_gross and _is_bundled(data[name]):
            units[name] = _BUNDLED[name]
    return units
