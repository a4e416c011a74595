"""The specification of a local-likelihood VAR."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dsgekit.data.sample import select_dates, widened
from dsgekit.errors import OptionError, require_count, require_known, require_switch
from dsgekit.var.design import Design
from dsgekit.var.priors import Minnesota, NormalWishart
from dsgekit.var.spec import VarModel, name_tuple

Prior = Minnesota | NormalWishart


@dataclass(frozen=True, kw_only=True)
class Local(VarModel):
    r"""A VAR whose parameters drift in any smooth way (Petrova, 2016, chapter 2).

    It is estimated by quasi-Bayesian local likelihood, with the kernel and bandwidth that you give
    to `dk.estimate`. When everything drifts the posterior has a closed form; otherwise a Gibbs
    sampler draws from it. With `kernel=None` it is the conjugate Bayesian VAR.

    Here `lags` may also be a list to choose from, or 0 for a regression on the exogenous series.

    Parameters
    ----------
    drifting_mean : bool or list of str
        Whether the coefficients drift, or the regressors whose coefficients do, such as "const",
        "r(-1)", or "r" for all of its lags.
    drifting_covariance : bool, "volatility" or "impact"
        Whether the errors' covariance drifts. With `structural`, either part may drift alone.
    structural : bool
        Write the covariance as :math:`A^{-1} D^2 A^{-1\prime}`, with a lower triangular impact
        matrix :math:`A` and the volatilities on the diagonal of :math:`D`.
    prior : Minnesota, NormalWishart or dict
        A dict gives priors by dates or spans. Later entries win, and other dates get the default.
    choose : {"overall", "by_date"}
        Where there are several lags or shrinkages, the quasi-marginal likelihood picks one for all
        dates, or one for each.
    stable : bool
        Reject explosive draws.

    Examples
    --------
    >>> series = dk.load_data("us_monetary").loc["1960Q1":"2015Q3"]
    >>> local = dk.estimate(dk.var.Local(lags=2), series, dates="1975Q1:2005Q1:40", seed=1)
    >>> only_volatility = dk.var.Local(lags=2, drifting_mean=False)
    """

    drifting_mean: Any = True
    drifting_covariance: Any = True
    structural: bool = False
    prior: Any = field(default_factory=Minnesota)
    choose: str = "overall"
    stable: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known([self.choose], ["overall", "by_date"], "way to choose")
        if isinstance(self.drifting_mean, Iterable):
            self._set("drifting_mean", name_tuple(self.drifting_mean, "drifting_mean"))
        else:
            self._set("drifting_mean", require_switch(self.drifting_mean, "drifting_mean"))
        if not (self.structural and self.drifting_covariance in ("volatility", "impact")):
            what = "drifting_covariance (or with structural=True, 'volatility' or 'impact')"
            self._set("drifting_covariance", require_switch(self.drifting_covariance, what))
        if isinstance(self.prior, Mapping):
            self._set("prior", {str(dates): prior for dates, prior in self.prior.items()})
        for prior in self.prior.values() if isinstance(self.prior, Mapping) else [self.prior]:
            if not isinstance(prior, Minnesota | NormalWishart):
                raise OptionError(f"A prior must be a Minnesota or a NormalWishart, not {prior!r}.")

    def _check_lags(self) -> None:
        several = isinstance(self.lags, Iterable) and not isinstance(self.lags, str)
        counts = sorted(
            {require_count(n, "lags", 0) for n in (self.lags if several else [self.lags])}
        )
        self._set(
            "lags",
            tuple(counts)
            if len(counts) > 1
            else require_count(counts[0] if counts else self.lags, "lags", 0),
        )


def lag_orders(model: Local) -> list[int]:
    return np.atleast_1d(model.lags).tolist()


def priors_by_date(model: Local, dates: pd.Index) -> tuple[list[Prior], list[int]]:
    """The priors, and for each date the position of its own."""
    if not isinstance(model.prior, Mapping):
        return [model.prior], [0] * len(dates)
    reach = widened(dates)
    own = np.zeros(len(reach), np.int64)
    for k, span in enumerate(model.prior, 1):
        own[select_dates(span, reach)] = k
    used, places = np.unique(own[reach.isin(dates)], return_inverse=True)
    priors = [Minnesota(), *model.prior.values()]
    return [priors[k] for k in used], places.tolist()


def drifting_regressors(model: Local, design: Design) -> NDArray[np.bool_]:
    if isinstance(model.drifting_mean, bool):
        return np.full(len(design.regressors), model.drifting_mean)
    series: Sequence[str] = design.variables * design.lags + tuple(
        design.regressors[design.size * design.lags :]
    )
    require_known(model.drifting_mean, dict.fromkeys([*series, *design.regressors]), "regressor")
    return np.isin(design.regressors, model.drifting_mean) | np.isin(series, model.drifting_mean)


def is_closed_form(model: Local, design: Design) -> bool:
    drifting = drifting_regressors(model, design)
    return bool(drifting.all() and model.drifting_covariance and not model.structural)


def drifts_at_all(model: Local, design: Design) -> bool:
    return bool(drifting_regressors(model, design).any() or model.drifting_covariance)


def in_words(model: Local, design: Design) -> str:
    drifting = drifting_regressors(model, design)
    names = ", ".join(np.array(design.regressors)[drifting])
    mean = f"drifting coefficients on {names}, the others constant"
    if drifting.all() or not drifting.any():
        mean = ("drifting" if drifting.all() else "constant") + " coefficients"
    if model.structural:
        volatility, impact = (
            "drifting" if model.drifting_covariance in (True, part) else "constant"
            for part in ("volatility", "impact")
        )
        return f"{mean}, {impact} impact matrix, {volatility} volatilities (structural form, Gibbs)"
    if is_closed_form(model, design):
        return f"{mean}, drifting covariance (closed form)"
    if model.drifting_covariance:
        return f"{mean}, drifting covariance (Gibbs, Algorithm {4 if drifting.any() else 2})"
    return f"{mean}, constant covariance (Gibbs, Algorithm {1 if drifting.all() else 3})"
