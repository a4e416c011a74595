"""The bandwidth under which one-sided estimates forecast best."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsgekit.data.display import Overview
from dsgekit.data.sample import select_dates
from dsgekit.errors import DataError, DsgekitWarning, OptionError, SolutionError
from dsgekit.estimation.messages import HIGH_CHANCE, unseen_mode_warning
from dsgekit.estimation.options import Options
from dsgekit.estimation.remedies import bands_settings
from dsgekit.estimation.weights import Weighting, make_weighting
from dsgekit.numerics.jit import Floats
from dsgekit.runs.job import Job


class OriginScores(NamedTuple):
    log_densities: Floats  # of the date after each origin
    unseen_mode: float = 0.0  # the highest chance, at any origin, that a search missed one


Scorer = Callable[[Weighting, Sequence[int], np.random.Generator], OriginScores]


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """The result of `choose_bandwidth`.

    Attributes
    ----------
    scores : pandas.DataFrame
        Log predictive densities, with a row for each date predicted and a column for each
        bandwidth.
    unseen_mode : float
        The highest chance, at any origin, that the search for a DSGE model's modes missed one.

    Examples
    --------
    >>> choice = dk.choose_bandwidth(dk.var.Local(lags=1), var_fit.data, candidates=[8, 32])
    >>> choice.bandwidth in (8, 32)
    True
    """

    scores: pd.DataFrame = field(repr=False)
    unseen_mode: float = 0.0

    @property
    def bandwidth(self) -> float:
        """The bandwidth with the highest total score, in periods."""
        return float(self.scores.sum().idxmax())

    @property
    def table(self) -> pd.DataFrame:
        """By bandwidth: the total `score`, its `shortfall` from the best, and that one's `se`."""
        gaps = self.scores.rsub(self.scores[self.bandwidth], axis=0)
        errors = gaps.std() * math.sqrt(len(gaps))
        return pd.DataFrame({"score": self.scores.sum(), "shortfall": gaps.sum(), "se": errors})

    @property
    def _title(self) -> str:
        dates = self.scores.index
        return f"Bandwidth {self.bandwidth:g}, by one-step forecasts of {dates[0]}:{dates[-1]}"

    def __repr__(self) -> str:
        return f"{self._title}\n{self.table.round(2).to_string()}"

    def _repr_html_(self) -> str:
        key = "score is the sum of log predictive densities, and se the s.e. of its shortfall."
        return Overview(self._title, {"": [self.table.map("{:.2f}".format), key]}).html()


@dataclass(frozen=True)
class BandwidthSearch:
    """The candidates and origins are as in `choose_bandwidth`."""

    job: Job
    candidates: Sequence[float] | None = None
    origins: Any = None


def compare_bandwidths(
    scorer: Scorer, dates: pd.Index, presample: int, options: Options, search: BandwidthSearch
) -> BandwidthChoice:
    candidates, origins = search.candidates, search.origins
    if options.kernel is None:
        raise OptionError("Fixed parameters (no kernel) have no bandwidth to choose.")
    if len(dates) < 8:
        raise DataError(f"{len(dates)} dates are too few to choose a bandwidth on.")
    if candidates is None:
        multiples = 2 ** np.array([-1.5, -1, -0.5, 0, 0.5, 1, 2])
        candidates = sorted({*np.round(math.sqrt(len(dates)) * multiples, 1).tolist(), len(dates)})
    places = (
        list(range(len(dates) // 4, len(dates)))
        if origins is None
        else select_dates(origins, dates)
    )
    places = [place for place in places if place < len(dates) - 1]
    weigh = partial(make_weighting, len(dates) + presample, presample, options.kernel)
    weightings = [
        weigh(h, options.scaling, True, options.memory)
        for h in np.atleast_1d(np.array(candidates, object))
    ]
    weightings = sorted(set(weightings), key=lambda weighting: weighting.bandwidth)
    if len(weightings) < 2 or len(places) < 2:
        raise OptionError(
            "Give two or more candidates, and two or more origins before the last date."
        )
    tasks = {f"score-{w.bandwidth}": partial(scorer, w, places) for w in weightings}
    scores = search.job.gather("Choosing the bandwidth", tasks)
    columns = pd.Index([w.bandwidth for w in weightings], name="bandwidth")
    table = pd.DataFrame(
        np.column_stack([s.log_densities for s in scores]), dates[np.add(places, 1)], columns
    )
    if not np.isfinite(table.sum()).any():
        raise SolutionError("No bandwidth gives every date a finite predictive density.")
    choice = BandwidthChoice(table, max(own.unseen_mode for own in scores))
    if choice.unseen_mode > HIGH_CHANCE:
        message = f"In the choice of the bandwidth, {unseen_mode_warning(choice.unseen_mode)}."
        warnings.warn(message, DsgekitWarning, stacklevel=3)
    worst = choice.scores[choice.bandwidth].idxmin()
    if (other := table.drop(worst).sum().idxmax()) != choice.bandwidth and (
        choice.table["shortfall"][other] > 10
    ):
        message = (
            f"The bandwidth {choice.bandwidth:g} wins by the forecast of {worst} alone; without "
            f"it, {other:g} does. Consider masking that date, or leaving it out of the origins."
        )
        warnings.warn(message, DsgekitWarning, stacklevel=3)
    return choice


def settle_weighting(
    periods: int,
    presample: int,
    options: Options,
    earlier: Mapping[str, Any],
    choose: Callable[[], BandwidthChoice],
) -> tuple[Weighting, dict[str, Any]]:
    """The weights to use, and the settings that record them. A folder keeps the bandwidth that it
    chose."""
    bandwidth: Any = options.bandwidth
    source = {} if bandwidth is None else {"bandwidth_given": True}
    if isinstance(bandwidth, str) and bandwidth == "auto":
        bandwidth = earlier["bandwidth"] if earlier.get("bandwidth_chosen") else choose().bandwidth
        source = {"bandwidth_chosen": True}
    weighting = make_weighting(
        periods,
        presample,
        options.kernel,
        bandwidth,
        options.scaling,
        options.one_sided,
        options.memory,
    )
    settings = asdict(weighting)
    del settings["dates"]
    if weighting.memory is None:
        del settings["memory"]
    return weighting, settings | source | bands_settings(options)


def bandwidth_rule(settings: Mapping[str, Any], dates: int) -> float | str | None:
    """The argument that gives another sample its bandwidth as this one got its own."""
    if settings.get("bandwidth_chosen"):
        return "auto"
    given = settings.get("bandwidth_given") or settings["bandwidth"] != math.sqrt(dates)
    return float(settings["bandwidth"]) if given else None
