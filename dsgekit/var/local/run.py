"""Estimates a local VAR, in closed form or by Gibbs sampling."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dsgekit.data.dates import Date
from dsgekit.errors import OptionError, require_count
from dsgekit.estimation.bandwidth import (
    BandwidthChoice,
    BandwidthSearch,
    compare_bandwidths,
    settle_weighting,
)
from dsgekit.estimation.messages import spans, weights_in_words
from dsgekit.estimation.options import KERNEL_OPTIONS
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.request import Request, wanted_dates
from dsgekit.estimation.running import Run, start_run
from dsgekit.estimation.smoothing_bias import supporting_dates
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Ints
from dsgekit.runs.files import DamagedFileError
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, is_stable
from dsgekit.var.estimates import VarEstimates
from dsgekit.var.gibbs.chains import estimate_by_chains, var_inputs
from dsgekit.var.gibbs.estimates import ChainEstimates
from dsgekit.var.local.closed_form import ClosedForm, predictive_scores
from dsgekit.var.local.conjugate import Posterior
from dsgekit.var.local.estimates import LocalEstimates
from dsgekit.var.local.exact_estimates import ExactEstimates, stored_form
from dsgekit.var.local.gibbs import (
    ConstantCovariance,
    DriftingCovariance,
    LocalSampler,
    ReducedForm,
    draws_at,
)
from dsgekit.var.local.model import Local, drifts_at_all, in_words, is_closed_form
from dsgekit.var.local.structural import Structural
from dsgekit.var.outlier_scales import with_outliers
from dsgekit.var.posterior import no_stable_draw

LocalRequest = Request[Local, Design]
_TRIALS, _LEAST_STABLE, _CROWDED = 1000, 0.01, 0.2


def _sampler(model: Local, design: Design, weighting: Weighting) -> LocalSampler:
    if model.structural:
        return Structural(model, design, weighting)
    kind = DriftingCovariance if model.drifting_covariance else ConstantCovariance
    return kind(model, design, weighting)


class GibbsEstimates(ChainEstimates, LocalEstimates):
    @cached_property
    def _conditionals(self) -> LocalSampler:
        return _sampler(self.model, self.design, self.weighting)

    def _draw(self, date: Date, rows: Ints, rng: np.random.Generator) -> VarDraws:
        if self.model.structural:
            return super()._draw(date, rows, rng)
        sampler = self._conditionals
        assert isinstance(sampler, ReducedForm)
        kept = {name: self.stored(name, date, rows) for name in sampler.kept}
        if sampler.keeps_paths:
            return VarDraws(kept["coefficients"], kept["roots"])
        return draws_at(sampler, self.design.dates.get_loc(date), kept, rng)

    def other_warnings(self) -> list[str]:
        found, weights = super().other_warnings(), self._conditionals.weights
        observations = np.mean(weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1))
        count = self._conditionals.drifts.sum()
        if not self.model.drifting_covariance and count > _CROWDED * observations:
            found.append(
                f"Each date fits {count} drifting regressors to about {observations:.0f} effective "
                "observations. This sampler then understates the constant variances, by up to that "
                "ratio. Let the covariance drift too, or fewer coefficients."
            )
        return found

    def _headlines(self) -> list[str]:
        return [weights_in_words(self.settings), in_words(self.model, self.design)]


def read_local(model: Local, inputs: RunInputs, store: Store) -> VarEstimates:
    return (GibbsEstimates if "warmup" in inputs.settings else ExactEstimates)(model, inputs, store)


def choose_local_bandwidth(request: LocalRequest, search: BandwidthSearch) -> BandwidthChoice:
    design, _ = with_outliers(request.sample, request.options, {})
    return _best_bandwidth(replace(request, sample=design), search)


def _best_bandwidth(request: LocalRequest, search: BandwidthSearch) -> BandwidthChoice:
    model, design = request.model, request.sample
    if not is_closed_form(model, design) or model.stable:
        raise OptionError(
            "Only the closed form has exact predictive scores. Choose the bandwidth with "
            "everything drifting and stable=False, and give it here."
        )
    scorer = partial(predictive_scores, model, design)
    return compare_bandwidths(scorer, design.dates, design.presample, request.options, search)


def _explosive_share(posterior: Posterior, lags: int, rng: np.random.Generator) -> float:
    size = max(min(_TRIALS, 1_000_000 // len(posterior.mean) ** 2), 1)
    stable = [
        is_stable(posterior.draw(size, rng).coefficients, lags) for _ in range(_TRIALS // size)
    ]
    return 1 - float(np.mean(stable))


def _is_stored(store: Store, finished: set[str], date: str, repair: bool) -> bool:
    try:
        return date in finished and store.load(date) is not None
    except DamagedFileError:
        if not repair:
            raise
        return False


def _estimate_exactly(
    request: LocalRequest, weighting: Weighting, settings: Mapping[str, Any], run: Run
) -> RunInputs:
    model, design, options = request.model, request.sample, request.options
    options.refuse(
        ["warmup", "thin", "ess", "budget"], "a closed-form posterior, whose draws are independent"
    )
    if weighting.kernel is None:
        options.refuse(["dates"], "fixed parameters, which give one estimate")
    dates, form = design.dates, ClosedForm(model, design, weighting)
    wanted = wanted_dates(options, dates)
    choices = dict(zip(wanted, form.choices(wanted), strict=True))
    by_date = model.choose == "by_date" and weighting.kernel is not None
    draws = run.earlier.get("draws", 500) if options.draws is None else options.draws
    settings = {
        **settings,
        "lags": design.lags if by_date else choices[wanted[0]].lags,
        "chains": require_count(options.chains, "chains"),
        "draws": require_count(draws, "draws", 4),
    }
    with run.claim(var_inputs(request, settings, dates[wanted], run)) as inputs:
        finished, labels = run.store.finished(), list(map(str, dates))
        needed = list(map(labels.index, inputs.dates))
        if is_robust(settings):
            needed = supporting_dates(weighting, needed)
        places = [
            k for k in needed if not _is_stored(run.store, finished, labels[k], options.repair)
        ]
        if others := [place for place in places if place not in choices]:
            choices |= zip(others, form.choices(others), strict=True)
        own, results = [choices[place] for place in places], {}
        for place, posterior in zip(
            places, form.posteriors(places, own, settings["lags"]) if places else [], strict=True
        ):
            rng = np.random.default_rng([run.seed, place])
            share = _explosive_share(posterior, settings["lags"], rng) if model.stable else 0.0
            results[dates[place]] = stored_form(posterior, choices[place], share), share
        if hopeless := [date for date, (_, share) in results.items() if share > 1 - _LEAST_STABLE]:
            raise no_stable_draw(spans(hopeless, list(dates)))
        run.store.write_inputs(inputs)
        for date, (result, _) in results.items():
            run.store.save(str(date), result)
    return inputs


def estimate_local(request: LocalRequest) -> VarEstimates:
    model, design, options = request.model, request.sample, request.options
    if not drifts_at_all(model, design) and options.kernel is not None:
        options.refuse(KERNEL_OPTIONS, "a VAR in which nothing drifts")
        options = replace(options, kernel=None)
        request = replace(request, options=options)
    if options.bands == "robust" and isinstance(model.prior, Mapping):
        raise OptionError(
            "bands='robust' needs the same prior at every date: it would take a step between "
            "priors for smoothing bias."
        )
    with start_run(options) as run:
        design, outliers = with_outliers(design, options, run.earlier)
        request = replace(request, sample=design)
        choose = partial(_best_bandwidth, request, BandwidthSearch(run.job()))
        weighting, settings = settle_weighting(
            len(design.values), design.presample, options, run.earlier, choose
        )
        settings |= outliers
        if options.kernel is None or is_closed_form(model, design):
            inputs = _estimate_exactly(request, weighting, settings, run)
            return ExactEstimates(model, inputs, run.store)
        sampler = _sampler(model, design, weighting)
        return estimate_by_chains(request, sampler, settings, run, partial(GibbsEstimates, model))
