"""What a figure sets beside a fit: other fits, and the range of its estimates without drift."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dsgekit.data.dates import is_numbered
from dsgekit.errors import OptionError
from dsgekit.estimation.options import KERNEL_OPTIONS
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.plots.layout import COLOURS, label

# Not the posterior's 68%: a third of all dates would leave such a range by chance.
RANGE_LEVELS = (0.05, 0.95)
RANGE_STYLE: Any = {"facecolor": "0.88", "edgecolor": "0.6", "lw": 0.4, "zorder": 0.5}
_TELLING = (*KERNEL_OPTIONS, "memory", "centre", "bands", "drift", "sampler")


def range_in_words(drifting_shocks: bool) -> str:
    return "90% range " + ("if only shock s.d.s drift" if drifting_shocks else "without drift")


def _differences(fits: Sequence[Fit]) -> list[str]:
    """Each fit by what sets it apart from the others."""
    local = [fit for fit in fits if fit.settings.get("kernel")]  # a state-space VAR has none
    keys = [key for key in _TELLING if len({fit.settings.get(key) for fit in local}) > 1]
    named = len({fit.model.name for fit in fits}) > 1

    def words(fit: Fit) -> list[str]:
        if not estimates_of(fit).drifts:
            return ["fixed parameters"]
        own = ((key, fit.settings[key]) for key in keys if fit.settings.get(key) is not None)
        return [f"{key} {v:.3g}" if isinstance(v, float) else f"{key} {v}" for key, v in own]

    return [", ".join([fit.model.name] * named + words(fit)) for fit in fits]


def by_label(given: Any) -> dict[str, Any]:
    """From a mapping, a sequence or one thing, whose label is empty. Labels are ready to draw."""
    if isinstance(given, Mapping):
        names, items = list(map(str, given)), list(given.values())
    elif isinstance(given, Sequence) and not isinstance(given, str):
        items = list(given)
        names = _differences(items) if all(isinstance(own, Fit) for own in items) else []
        if len(set(names)) < len(items) or (len(items) > 1 and not all(names)):
            names = [f"fit {k}" for k in range(1, len(items) + 1)]
    else:
        return {"": given}
    if not 0 < len(items) <= len(COLOURS):
        raise OptionError(f"Overlay from 1 to {len(COLOURS)} fits, not {len(items)}.")
    if len(set(names)) < len(names):
        raise OptionError("Give each fit a label of its own.")
    # Older versions of matplotlib leave a label that starts with an underscore out of a legend.
    texts = (" " * name.startswith("_") + label(name, {}) for name in names)
    return dict(zip(texts, items, strict=True))


def require_one_axis(dates: Sequence[pd.Index]) -> None:
    if len(set(map(is_numbered, dates))) > 1:
        raise OptionError("Fits with dates and fits to undated data cannot share a figure.")
