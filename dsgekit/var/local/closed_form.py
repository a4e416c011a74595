"""A local VAR in which everything drifts, or nothing: its posteriors, and the choice among them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsgekit.errors import DataError
from dsgekit.estimation.bandwidth import OriginScores
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats
from dsgekit.var.design import Design, require_usable
from dsgekit.var.local.conjugate import Posterior, Regression
from dsgekit.var.local.model import Local, lag_orders, priors_by_date
from dsgekit.var.priors import conjugate_prior, shrinkages


class Choice(NamedTuple):
    lags: int
    shrinkage: float


def kernel_weights(weighting: Weighting, dates: Sequence[int]) -> Floats:
    """By (date, row of the regression)."""
    weights = replace(weighting, presample=0).matrix(dates)
    return np.pad(weights, ((0, 0), (0, weighting.dates - weights.shape[1])))


class ClosedForm:
    """All candidates share their rows, or their marginal likelihoods would not compare."""

    def __init__(self, model: Local, design: Design, weighting: Weighting) -> None:
        self._model, self._weighting, self._design = model, weighting, design
        self._designs = {
            n: design if n == design.lags else replace(design, lags=n) for n in lag_orders(model)
        }
        self._priors, self._own = priors_by_date(model, design.dates)
        self._latest: tuple[tuple[int, Choice], Regression, Floats] | None = None

    def _regression(self, prior: int, choice: Choice) -> tuple[Regression, Floats]:
        if self._latest is None or self._latest[0] != (prior, choice):
            design = self._designs[choice.lags]
            centring = design.centring()
            conjugate = conjugate_prior(self._priors[prior], design, centring, choice.shrinkage)
            self._latest = (
                (prior, choice),
                Regression(design.x @ centring, design.y, conjugate),
                centring,
            )
        return self._latest[1:]

    def _weights(self, dates: Sequence[int]) -> Floats:
        return kernel_weights(self._weighting, dates) * self._design.usable

    def _scores(self, prior: int, lags: int, dates: Sequence[int]) -> Floats:
        """By (date, shrinkage)."""
        rows, columns = self._weights(dates), []
        for shrinkage in shrinkages(self._priors[prior]):
            regression, _ = self._regression(prior, Choice(lags, shrinkage))
            columns.append(list(map(regression.log_marginal_likelihood, rows)))
        return np.transpose(columns)

    def choices(self, dates: Sequence[int], judges: Sequence[int] | None = None) -> list[Choice]:
        """An overall choice adds up the scores of the `judges`, by default all dates. It has one
        lag order, and one shrinkage for each prior."""
        orders, grids = list(self._designs), [shrinkages(prior) for prior in self._priors]
        if len(orders) == 1 and all(len(grid) == 1 for grid in grids):
            return [Choice(orders[0], grids[self._own[date]][0]) for date in dates]
        overall = self._model.choose == "overall" and self._weighting.kernel is not None
        scored = sorted({*dates, *(judges or range(len(self._own)))}) if overall else dates
        groups = {
            k: own for k in range(len(grids)) if (own := [d for d in scored if self._own[d] == k])
        }
        tables = {
            k: np.array([self._scores(k, n, own) for n in orders]) for k, own in groups.items()
        }
        best = {}
        if overall:
            order = int(
                np.sum([t.sum(axis=1).max(axis=1) for t in tables.values()], axis=0).argmax()
            )
        for k, own in groups.items():
            for place, date in enumerate(own):
                if overall:
                    column = int(tables[k][order].sum(axis=0).argmax())
                else:
                    order, column = divmod(int(tables[k][:, place].argmax()), len(grids[k]))
                best[date] = Choice(orders[order], grids[k][column])
        return [best[date] for date in dates]

    def posteriors(
        self, dates: Sequence[int], choices: Sequence[Choice], lags: int
    ) -> Iterator[Posterior]:
        """Over the regressors of `lags` lags. Those beyond a date's own order are zero."""
        for date, choice, row in zip(dates, choices, self._weights(dates), strict=True):
            regression, centring = self._regression(self._own[date], choice)
            size = self._designs[choice.lags].size
            padded = np.insert(
                centring, [size * choice.lags] * (size * (lags - choice.lags)), 0.0, axis=0
            )
            try:
                posterior = regression.posterior(row).mapped(padded)
            except np.linalg.LinAlgError:
                raise DataError(
                    f"Around {self._designs[choice.lags].dates[date]} the series are collinear, "
                    "and the prior is too loose to tell them apart. Tighten it, or widen the "
                    "bandwidth."
                ) from None
            # The regression sees each outlier's row over its scale.
            jacobian = size * float(row @ np.log(self._design.row_scales))
            yield posterior._replace(
                log_marginal_likelihood=posterior.log_marginal_likelihood - jacobian
            )


def predictive_scores(
    model: Local,
    design: Design,
    weighting: Weighting,
    origins: Sequence[int],
    _: np.random.Generator,
) -> OriginScores:
    """Each origin's prior is scaled by its own past, and its choices are made at its own date."""
    scores: list[float] = []
    model = replace(model, choose="by_date")
    for origin in origins:
        if not design.usable[origin : origin + 2].all():
            scores.append(0.0)  # alike for every bandwidth
            continue
        past = replace(design, frame=design.frame.iloc[: design.presample + origin + 1])
        if not any(scores):
            require_usable(past)
        form = ClosedForm(model, past, replace(weighting, dates=origin + 1))
        (posterior,) = form.posteriors([origin], form.choices([origin]), design.lags)
        scores.append(posterior.log_predictive(design.x[origin + 1], design.y[origin + 1]))
    return OriginScores(np.array(scores))
