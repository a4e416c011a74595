"""The text of `dsgekit check`."""

import textwrap
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import span_in_words
from dsgekit.dsge.engine.evaluator import CompiledModel
from dsgekit.dsge.estimator.data_checks import check_against_data
from dsgekit.dsge.estimator.determinacy import PRIOR_DRAWS, ruled_out_warning
from dsgekit.dsge.estimator.fitted_durations import durations_in_words
from dsgekit.dsge.model.checks import determinacy_under_prior
from dsgekit.dsge.model.datafile import MissingDataError
from dsgekit.dsge.model.durations import unused_constraint, with_durations
from dsgekit.dsge.model.likelihood import Sample, compile_for_estimation, compile_with_data
from dsgekit.dsge.model.loaded import LoadedModel
from dsgekit.dsge.model.model import Model, internals_of
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.solve.sunspot import is_indeterminate
from dsgekit.errors import ModelError, merged
from dsgekit.numerics.status import REASONS
from dsgekit.statespace.starts import unit_root_basis


def check_model(model: Model, data: Any = None) -> Iterator[str]:
    """Paragraphs as they are ready. A mistake that stops estimation is raised as an error."""
    loaded = internals_of(model)
    spec = loaded.estimating
    yield repr(model).strip("<>")
    yield from _solution(spec)
    if spec.defaults.skipped and not spec.estimated.priors:
        # Whatever else were found would be of a model that is not the one to be estimated.
        raise ModelError(spec.defaults.skipped)
    sample, found = _sample(loaded, data)
    if sample:
        yield (
            f"Data: {span_in_words(sample.frame.index)}, with "
            f"{sample.frame.isna().sum().sum()} missing value(s)."
        )
        sample = with_durations(spec, sample, None)
        yield from (f"At the calibration, {line}." for line in durations_in_words(sample))
        found += unused_constraint(spec, sample)
    if not spec.observables and not spec.estimated.priors:
        yield "There is no varobs or estimated_params, so nothing more to check."
        return
    if spec.estimated.priors or spec.estimated.without_prior:
        compiled = compile_for_estimation(spec, sample)
        found += yield from _priors(model.priors, compiled)
    else:
        compiled = compile_with_data(spec, sample, None)
    found += check_against_data(spec, compiled, sample)
    yield from _findings(found)
    if not found:
        # Loading the model has given those warnings.
        yield f"\nNo {'further ' * bool(spec.differences_from_dynare())}problems found."


def _solution(spec: Specification) -> Iterator[str]:
    registers, rule = spec.solve(None)
    system = spec.system(registers, rule)
    if is_indeterminate(spec.program.sunspot, registers):
        yield "The steady state is found, and the solution is indeterminate, with one sunspot."
    else:
        yield "The steady state is found, and the solution is unique and stable."
    if unit_roots := unit_root_basis(system.transition)[0].shape[1]:
        yield f"It has {unit_roots} unit root(s), so the filter starts diffuse."


def _sample(loaded: LoadedModel, data: Any) -> tuple[Sample | None, list[str]]:
    """With a warning, where the file's own data are not there."""
    if data is None and not loaded.estimating.defaults.datafile:
        return None, []
    try:
        return loaded.sample(data), []
    except MissingDataError as error:
        return None, [f"{error} The model is checked without data."]


def _priors(table: pd.DataFrame, compiled: CompiledModel) -> Generator[str, None, list[str]]:
    """Returns its warnings."""
    yield "\nPriors (mean and sd before the bounds; mode and quantiles within them):"
    yield table.to_string(float_format="{:.4g}".format)
    solved, statuses = determinacy_under_prior(compiled, PRIOR_DRAWS, np.random.default_rng(0))
    yield (f"\n{solved[0] / PRIOR_DRAWS:.1%} of {PRIOR_DRAWS} prior draws have a unique solution.")
    if compiled.has_sunspot:
        yield f"  {solved[1] / PRIOR_DRAWS:.1%} are indeterminate, and solved with the sunspot."
    for status, count in statuses.most_common():
        yield f"  In {count / PRIOR_DRAWS:.1%}, {REASONS[status]}."
    return list(ruled_out_warning(solved, "every date")) if compiled.has_sunspot else []


def _findings(found: list[str]) -> Iterator[str]:
    for message in merged(found):
        yield "\n" + textwrap.fill(
            f"Warning: {message}",
            100,
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
