"""Hands each kind of model to its estimator, and each kind of run to its reader."""

from typing import Any

from dsgekit.errors import RunError
from dsgekit.inference.dsge_estimates import DsgeEstimates
from dsgekit.inference.dsge_run import estimate_dsge
from dsgekit.inference.estimates import Estimates
from dsgekit.inference.options import Options
from dsgekit.model.external import Recorded
from dsgekit.model.model import as_model, model_from_text
from dsgekit.runs.folder import RunFolder


def run_estimator(model: Any, data: Any, options: Options) -> Estimates:
    return estimate_dsge(as_model(model), data, options)


def read_estimates(folder: RunFolder) -> Estimates:
    inputs = folder.read_inputs()
    if inputs.kind != "dsge":
        raise RunError(f"{folder.path} holds a run of the kind '{inputs.kind}'. Upgrade dsgekit.")
    recorded = None if inputs.steady_state is None else Recorded(inputs.steady_state)
    model = model_from_text(inputs.model_text, inputs.model_file, recorded)
    return DsgeEstimates(model, inputs, folder)
