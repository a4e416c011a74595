"""A DSGE model as a run stores it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dsgekit.dsge.driver.model_file import ModelFile, Sunspot
from dsgekit.dsge.engine.steady_function import RecordedSteadyState
from dsgekit.dsge.language.source import Source, split_lines
from dsgekit.dsge.model.loaded import LoadedModel
from dsgekit.dsge.model.model import Model
from dsgekit.dsge.model.parsed_model import ParsedModel, read_stages
from dsgekit.dsge.model.specification import Specification
from dsgekit.errors import DsgekitError
from dsgekit.estimation.same_run import changed_files
from dsgekit.matlab import Project
from dsgekit.numerics.jit import Floats
from dsgekit.runs.folder import RunInputs


def function_values(spec: Specification, registers: Floats) -> dict[str, float] | None:
    """What the user's Python steady-state function gives, which cannot itself be stored."""
    if spec.external and spec.model_file.steady_state:
        return spec.external.values(registers)
    return None


def _stored_file(inputs: RunInputs) -> ModelFile:
    return ModelFile(
        Source(split_lines(inputs.model_text, inputs.model_file)),
        inputs.model_file,
        Project.from_files(inputs.files),
        inputs.parameters,
        None if inputs.steady_state is None else RecordedSteadyState(inputs.steady_state),
        as_first_solved=inputs.format < 3,
        sunspots=Sunspot(**own) if (own := inputs.settings.get("sunspots")) else False,
    )


def stored_model(inputs: RunInputs) -> Model:
    return Model(LoadedModel(ParsedModel(_stored_file(inputs))))


def _has_todays_posterior(inputs: RunInputs, files: Mapping[str, bytes]) -> bool:
    """Whether a run of format 1 or 2 drew from what this release makes of its file, with these
    files beside it. Their diffuse filter left out the first dates, and their wide start was in
    the levels even under loglinear."""
    then = _stored_file(inputs)
    now = replace(then, project=Project.from_files(files), as_first_solved=False)
    try:
        today = read_stages(now)
        is_same = read_stages(then).posterior_facts() == today.posterior_facts()
    except DsgekitError:
        return False
    start = inputs.settings["initial_state"]
    return is_same and start != "diffuse" and not (start == "wide" and today.defaults.loglinear)


def compare_model_files(old: RunInputs, new: RunInputs) -> Iterator[str]:
    """Formats 1 and 2 kept no files, so there it is the posteriors that are compared."""
    if old.format >= 3:
        yield from changed_files(old, new)
    elif not _has_todays_posterior(old, new.files):
        yield "an earlier dsgekit made it, which gave this file another posterior"


def outdated(inputs: RunInputs) -> list[str]:
    if _has_todays_posterior(inputs, {}):
        return []
    return [
        "An earlier dsgekit made this run, and its posterior is not Dynare's: it passed over what "
        "stands after the file's first stoch_simul, and some blocks and options, and its filter "
        "could start otherwise. The draws are that run's. Estimate again."
    ]
