"""The option `outliers`: what it asks for, how a run stores it, and the warning without it."""

from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import Date, date_index, frequency_of
from dsgekit.data.sample import select_dates, widened
from dsgekit.errors import OptionError
from dsgekit.estimation.messages import Caution, spans
from dsgekit.estimation.options import Options
from dsgekit.estimation.outlier_rule import Outliers
from dsgekit.numerics.jit import Floats

# By date's label: the factor on the standard deviations of that date's shocks.
Scales = Mapping[str, float]
# From the periods that are given, or None to find them.
Finder = Callable[[Collection[int] | None], Outliers]

# In local standard deviations. One such shock more than doubles the variance at nearby dates.
_WORTH_A_WARNING = 9.0


def _labels(dates: Any, index: pd.Index, lenient: bool) -> list[str]:
    """At the origin of a forecast, dates that lie ahead are no mistake."""
    reach = widened(index) if lenient else index
    try:
        chosen = reach[select_dates(dates, reach)]
    except OptionError as error:
        raise OptionError(f"outliers takes 'auto', dates, or scales by date. {error}") from None
    return list(map(str, chosen[chosen.isin(index)]))


def _asked(options: Options, index: pd.Index) -> str | list[str] | dict[str, float]:
    given = options.outliers
    if isinstance(given, str) and given == "auto":
        return given
    if given is False or (
        isinstance(given, Sized) and not isinstance(given, str) and not len(given)
    ):
        return []
    if not isinstance(given, Mapping | pd.Series):
        return _labels(given, index, options.last_only)
    scales: dict[str, float] = {}
    for dates, scale in given.items():
        if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < float(scale) < np.inf:
            raise OptionError(f"The outlier at {dates} needs a positive scale, not {scale!r}.")
        scales |= dict.fromkeys(_labels(dates, index, options.last_only), float(scale))
    return scales


def settle_outliers(
    options: Options, index: pd.Index, earlier: Mapping[str, Any], find: Finder
) -> dict[str, Any]:
    """The settings that record them. A folder keeps the scales that it found."""
    if options.outliers is None:
        return {}
    asked, labels = _asked(options, index), list(map(str, index))
    if isinstance(asked, dict) or not asked:
        scales = dict(asked) if isinstance(asked, dict) else {}
    elif earlier.get("outliers") == asked:
        scales = earlier["outlier_scales"]
    else:
        found = find(None if asked == "auto" else list(map(labels.index, asked)))
        scales = {labels[k]: float(found.scales[k]) for k in np.flatnonzero(found.flagged)}
    return {"outliers": asked, "outlier_scales": scales}


def scales_of(settings: Mapping[str, Any]) -> Scales:
    return dict(settings.get("outlier_scales", {}))


def may_overlook(settings: Mapping[str, Any]) -> bool:
    """Whether extreme dates deserve a warning: the option is absent, or names some dates."""
    given = settings.get("outliers")
    return given is None or (given != "auto" and bool(given))


def by_period(scales: Scales, index: pd.Index) -> Floats:
    return (
        np.array([scales.get(str(date), 1.0) for date in index]) if scales else np.ones(len(index))
    )


def as_series(scales: Scales, index: pd.Index) -> pd.Series:
    dates = date_index(scales, frequency_of(index))
    return pd.Series(list(scales.values()), dates, float, "scale").sort_index()


def outliers_in_words(settings: Mapping[str, Any], index: pd.Index) -> list[str]:
    if "outliers" not in settings:
        return []
    scales = as_series(scales_of(settings), index)
    if scales.empty:
        return ["no outliers" + " found" * (settings["outliers"] == "auto")]
    return [
        f"outliers at {spans(scales.index, list(index))}; their shocks are scaled by up to "
        f"{scales.max():.3g}"
    ]


def extreme_dates_warning(
    found: Outliers, dates: Sequence[Date], names: Sequence[str]
) -> list[str]:
    sizes = found.sizes * found.flagged[:, None]
    if not (extreme := np.flatnonzero(sizes.max(axis=1, initial=0) > _WORTH_A_WARNING)).size:
        return []
    listed = [str(dates[k]) for k in extreme.tolist()]
    finding = (
        f"The shocks at {', '.join(listed[:8])}{', ...' * (len(listed) > 8)} are extreme, up to "
        f"{sizes.max():.0f} standard deviations in '{names[sizes.max(axis=0).argmax()]}', and will "
        "distort the estimates for years around."
    )
    message = (
        f"{finding} Give outliers='auto' (--outliers auto) or their "
        f"dates to scale them, or mask={listed[:8]} in load_data (--mask {','.join(listed[:8])}) "
        "to drop them. outliers=False (--outliers none) keeps them as they are."
    )
    return [Caution.of(message, finding, outliers="auto")]
