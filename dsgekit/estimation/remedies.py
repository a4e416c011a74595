"""Which remedies a run needs, from checks at a few of its dates, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.display import listed
from dsgekit.errors import require_known
from dsgekit.estimation.messages import Caution
from dsgekit.estimation.options import Options

# The memory, in bandwidths, with which a run that has none is compared.
USUAL_MEMORY = 4
_DATES_CHECKED = 4
# In posterior standard deviations. A bias of one takes a 90% band's coverage to 74%.
_NOTABLE_SHIFT = 1.0
# Among a VAR's thousands of parameters, a few are that far out by chance.
_NOTABLE_SHARE = 0.02
_NOTABLE_WIDENING = 1.4
_MOST_NAMED, _MOST_IN_BRIEF = 6, 3


def bands_settings(options: Options) -> dict[str, str]:
    require_known([options.bands], ["posterior", "robust"], "kind of bands")
    return {"bands": "robust"} if options.bands == "robust" else {}


def is_robust(settings: Mapping[str, Any]) -> bool:
    return bool(settings.get("bands") == "robust")


def checked_dates(dates: Sequence[Any]) -> list[Any]:
    """Evenly spaced up to the last."""
    places = np.linspace(len(dates) - 1, 0, _DATES_CHECKED, endpoint=len(dates) <= _DATES_CHECKED)
    return [dates[k] for k in np.unique(places.round().astype(int))] if len(dates) else []


def _notable(shifts: pd.DataFrame) -> pd.Series:
    """`shifts` are by (date, parameter), in posterior s.d.s."""
    sizes = shifts.abs().fillna(0).max()
    return sizes[sizes > _NOTABLE_SHIFT].sort_values(ascending=False)


def _largest(shifts: pd.DataFrame) -> str:
    """Empty if none is notable."""
    notable = _notable(shifts)
    words = [f"{n} by {size:.1f} at {shifts[n].abs().idxmax()}" for n, size in notable.items()]
    rest = len(words) - _MOST_NAMED
    return ", ".join(words[:_MOST_NAMED]) + (f", and {rest} more" if rest > 0 else "")


def _in_brief(shifts: pd.DataFrame) -> str:
    notable = _notable(shifts)
    names = listed(list(map(str, notable.index)), _MOST_IN_BRIEF)
    return f"{names}, by up to {notable.max():.1f} posterior s.d.s"


def memory_warnings(shifts: pd.DataFrame) -> list[str]:
    if not (moved := _largest(shifts)):
        return []
    message = (
        f"Data that have next to no weight move the estimates, through the filter's memory. "
        f"Without those over {USUAL_MEMORY} bandwidths old, these change, in posterior s.d.s: "
        f"{moved}. Give memory={USUAL_MEMORY} (--memory {USUAL_MEMORY}) to leave such data out."
    )
    brief = f"Old data with next to no weight move {_in_brief(shifts)}."
    return [Caution.of(message, brief, memory=USUAL_MEMORY)]


def centre_advice(pulls: pd.DataFrame) -> list[str]:
    if not (moved := _largest(pulls)):
        return []
    message = (
        f"with no drift at all, the prior would pull estimates from the fixed one, in posterior "
        f"s.d.s: {moved}; centre='sample' removes that"
    )
    brief = f"The prior's pull, which can look like drift, moves {_in_brief(pulls)}."
    return [Caution.of(message, brief, centre="sample")]


def bands_advice(biases: pd.DataFrame, widenings: pd.Series) -> list[str]:
    """`widenings` are by shock: how many times as wide its standard deviation's band should be."""
    briefs = {}
    if (biases.abs() > _NOTABLE_SHIFT).any().mean() >= _NOTABLE_SHARE:
        line = f"smoothing moves estimates, in posterior s.d.s: {_largest(biases)}"
        briefs[line] = f"Smoothing bias moves {_in_brief(biases)}."
    if len(fat := widenings[widenings > _NOTABLE_WIDENING].sort_values(ascending=False)):
        line = (
            f"shocks of {listed(list(map(str, fat.index)), _MOST_NAMED)} have fat tails, so the "
            f"bands of their s.d.s should be up to {fat.max():.1f} times as wide"
        )
        briefs[f"the {line}"] = f"The {line}."
    return [
        Caution.of(f"{line}; bands='robust' allows for that", brief, bands="robust")
        for line, brief in briefs.items()
    ]
