"""A contest's stored forecasts, scored against the outcomes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.data.dates import Date, dates_after
from dsgekit.errors import OptionError, merged
from dsgekit.estimation.messages import spans
from dsgekit.estimation.stored_result import details_of
from dsgekit.evaluate.folder import Forecasts
from dsgekit.evaluate.joint import MOST_VARIABLES, joint_log_score
from dsgekit.evaluate.scores import SCORES, score
from dsgekit.numerics.jit import Floats

# A stored entry names a model file, or else calls a VAR's or a benchmark's class.
_NO_DSGE = re.compile(r"Entry\(\w+\(\w*[=)]")


def _outcome(result: xr.Dataset, outcomes: pd.DataFrame, origin: Date) -> Floats:
    """By (horizon, variable) of this forecast."""
    dates, names = dates_after(origin, result.sizes["date"]), result["variable"].to_numpy().tolist()
    return outcomes.reindex(dates, columns=names).to_numpy() - np.asarray(result.get("shift", 0.0))


@dataclass(frozen=True)
class Scored:
    """What stands behind a `Contest`."""

    models: list[str]
    origins: pd.Index
    outcomes: pd.DataFrame
    scores: xr.Dataset
    details: dict[tuple[str, Date], dict[str, Any]]  # how each forecast's estimation went
    store: Forecasts
    from_earlier_release: set[str]  # the models with a forecast that 0.2.0 stored

    def joint_scores(self, model: str, names: list[str], exact: bool) -> Floats:
        """By (origin, horizon). NaN where the model does not forecast all of these variables."""
        values = np.full((len(self.origins), self.scores.sizes["horizon"]), np.nan)
        for k, origin in enumerate(self.origins):
            result = self.store.load(model, str(origin))
            own = [] if result is None else result["variable"].to_numpy().tolist()
            if result is None or not set(names) <= set(own):
                continue
            if "covariance" not in result:
                raise OptionError(
                    f"The forecast of '{model}' from {origin} was stored by an earlier release, "
                    "without what joint scores need. Run the contest in a new folder."
                )
            if exact and len(names) > 1 and "correlation" not in result:
                raise OptionError(
                    f"'{model}' was scored on {len(own)} variables, and the joint mixture is kept "
                    f"for up to {MOST_VARIABLES}. Use joint_log_score_normal, or run the contest "
                    "with fewer `variables`."
                )
            outcome = _outcome(result, self.outcomes, origin)
            values[k] = joint_log_score(result, outcome, list(map(own.index, names)), exact)
        return values

    def warning_messages(self) -> Iterator[str]:
        entries = self.store.earlier().get("entries", {})
        for model in self.models:
            if model in self.from_earlier_release and not _NO_DSGE.match(entries[model]):
                yield (
                    f"An earlier dsgekit made forecasts of '{model}'. It could miss a mode, and "
                    "misread some model files; CHANGELOG.md says which. Run the contest in a new "
                    "folder before you rely on them."
                )
            own = {o: self.details[model, o] for o in self.origins if (model, o) in self.details}
            if absent := [origin for origin in self.origins if origin not in own]:
                yield (
                    f"'{model}' has no forecasts from {spans(absent, list(self.origins))}. "
                    f"Repeat the contest to make them."
                )
            if short := [
                origin for origin, facts in own.items() if not facts.get("converged", True)
            ]:
                yield (
                    f"Chains are too short for '{model}' at {len(short)} of {len(own)} origins; "
                    "the median of their lowest ESS is "
                    f"{np.median([own[o]['ess_bulk'] for o in short]):.0f}. See diagnostics()."
                )
            if warned := [origin for origin, facts in own.items() if facts["warnings"]]:
                said = merged(text for origin in warned for text in own[origin]["warnings"])
                yield (
                    f"'{model}' gave warnings at {len(warned)} origin(s), "
                    f"{spans(warned, list(self.origins))}: {' '.join(said)}"
                )


def score_forecasts(
    store: Forecasts, models: list[str], origins: pd.Index, periods: int, outcomes: pd.DataFrame
) -> Scored:
    origins = origins.rename("origin")
    names = list(outcomes.columns)
    values = np.full((len(SCORES), len(models), len(origins), periods, len(names)), np.nan)
    details: dict[tuple[str, Date], dict[str, Any]] = {}
    from_earlier_release = set()
    for (k, model), (j, origin) in product(enumerate(models), enumerate(origins)):
        if (result := store.load(model, str(origin))) is not None:
            details[model, origin] = details_of(result)
            if "covariance" not in result:
                from_earlier_release.add(model)
            own = result["variable"].to_numpy().tolist()
            level, departure, sd = (
                result[n].to_numpy().astype(float) for n in ("level", "departure", "sd")
            )
            outcome = _outcome(result, outcomes, origin)
            scores = pd.Index(own).get_indexer(names), score(level + departure, sd, outcome)
            values[:, k, j] = np.where(scores[0] >= 0, scores[1][..., scores[0]], np.nan)
    coords = {
        "model": models,
        "origin": origins,
        "horizon": np.arange(1, periods + 1),
        "variable": names,
    }
    table = xr.Dataset(
        {name: (list(coords), own) for name, own in zip(SCORES, values, strict=True)}, coords
    )
    return Scored(models, origins, outcomes, table, details, store, from_earlier_release)
