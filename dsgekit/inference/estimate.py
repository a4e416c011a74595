"""`estimate` and `open_run`."""

import platform
import secrets
import warnings
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dsgekit.data.sample import select_dates
from dsgekit.errors import DsgekitWarning, OptionError, RunError, require_count
from dsgekit.inference.exchange import sample_by_exchange
from dsgekit.inference.fit import Fit
from dsgekit.inference.metropolis import sample_by_metropolis
from dsgekit.inference.preflight import preflight_warnings
from dsgekit.inference.problem import Problem, make_effort
from dsgekit.inference.resume import remaining_parts, require_same_run
from dsgekit.inference.survey import feasible_dates
from dsgekit.inference.weights import make_weighting
from dsgekit.model.density import needs_compiling
from dsgekit.model.external import Recorded
from dsgekit.model.likelihood import estimation_blueprint
from dsgekit.model.model import Model, as_model, model_from_text
from dsgekit.runs.folder import RunFolder, RunInputs
from dsgekit.runs.job import Job
from dsgekit.runs.progress import Reporter
from dsgekit.runs.store import Store
from dsgekit.runs.workers import start_workers

_SAMPLERS = {"nuts": sample_by_exchange, "metropolis": sample_by_metropolis}


def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("dsgekit-tvp", "numpy", "scipy", "numba")}
    return packages | {"python": platform.python_version()}


def _claim(folder: RunFolder, inputs: RunInputs) -> RunInputs:
    """The inputs of the run that the folder will hold: these, or these joined with its own."""
    old = folder.read_inputs()
    require_same_run(folder.path, old, inputs)
    wanted = {*old.dates, *inputs.dates}
    return replace(inputs, dates=[d for d in map(str, inputs.data.index) if d in wanted])


def estimate(
    model: Model | str | Path,
    data: Any = None,
    *,
    dates: Any = None,
    kernel: str | None = "normal",
    bandwidth: float | None = None,
    scaling: str = "effective",
    one_sided: bool = False,
    presample: int | None = None,
    prefilter: bool | None = None,
    initial_state: str | None = None,
    sampler: str = "nuts",
    ess: int | None = None,
    budget: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    out: str | Path | None = None,
    repair: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model at every date by quasi-Bayesian local likelihood.

    dates: a date, a span 'FIRST:LAST[:STEP]' or a list of these; by default all.
    kernel: "normal", "flat" or "epanechnikov". None holds the parameters fixed over the sample;
        that estimate is dated at the sample's end.
    bandwidth: H, in periods; by default the square root of the sample's length.
    scaling: "effective" makes a date's weights sum to their effective sample size, and
        "thesis" to 2H + 1.
    one_sided: give no weight to later dates.
    presample, prefilter, initial_state: as in `Model.log_likelihood`. They and the data default
        to the model file's estimation command.
    sampler: "nuts" shares draws between dates; "metropolis" is Petrova's algorithm.
    ess: sample until every parameter at every date has this ESS and an R-hat under 1.05, or
        `budget` evaluations are spent. With "nuts" it is 400, unless `draws` is given alone.
    draws: the draws kept for each chain and date. Without `ess`, also the length of the run.
    warmup: discarded iterations of each chain. thin: Metropolis steps for each kept draw.
    seed: the same seed gives the same draws, whatever the workers. By default one is drawn.
    out: a run folder. The same call resumes it; more dates, draws or ESS extend it.
    repair: compute the folder's damaged dates again.
    workers: processes; by default one a core. scheduler: a Dask scheduler's address, or a Client.
    """
    model = as_model(model)
    spec, sample = model._spec, model._sample(data, presample, prefilter, initial_state)
    frame, index = sample.frame, sample.dates
    weighting = make_weighting(len(frame), sample.presample, kernel, bandwidth, scaling, one_sided)
    store = Store() if out is None else RunFolder(out)
    earlier = (
        store.read_inputs().settings if isinstance(store, RunFolder) and store.holds_run() else {}
    )
    effort = make_effort(sampler, chains, draws, warmup, thin, ess, budget, earlier)
    if kernel is None and dates is not None:
        raise OptionError("Fixed parameters (no kernel) give one estimate, so they take no dates.")
    wanted = select_dates(dates, index) if kernel else [len(index) - 1]
    blueprint = estimation_blueprint(spec, sample)
    problem = Problem(blueprint, weighting, tuple(map(str, index)))
    settings = asdict(weighting) | asdict(effort)
    del settings["dates"]
    settings |= {
        "prefilter": sample.prefilter,
        "initial_state": blueprint.initial_state,
        "first_time": sample.first_time,
    }
    seed = earlier.get("seed", secrets.randbelow(2**31)) if seed is None else seed
    settings["seed"] = require_count(seed, "seed", 0)
    labels = [problem.labels[date] for date in wanted]
    steady_state = spec.external.values(blueprint.registers) if spec.external else None
    inputs = RunInputs(
        "dsge", Path(spec.file).name, spec.text, steady_state, frame, settings, labels, _versions()
    )

    with ExitStack() as stack:
        pool = stack.enter_context(start_workers(workers, scheduler))
        if isinstance(store, RunFolder):
            stack.enter_context(store.writing())
            if store.holds_run():
                inputs = _claim(store, inputs)
        reporter = Reporter(progress)
        if needs_compiling():
            reporter.say("Compiling the numerical core. This takes about a minute, and only once.")
            pool.prepare(__name__)
        for message in preflight_warnings(spec, blueprint, sample):
            warnings.warn(message, DsgekitWarning, stacklevel=2)
        feasible, failures = feasible_dates(problem, inputs.dates)
        if isinstance(store, RunFolder):
            store.write_inputs(inputs)
        for date, reason in failures.items():
            store.save_failure(date, reason)
        for part, sink in remaining_parts(store, feasible, effort, inputs.versions, repair):
            job = Job((inputs.settings["seed"], part.existing), sink, pool, reporter)
            positions = [problem.labels.index(date) for date in part.dates]
            _SAMPLERS[sampler](problem, positions, part.effort(effort), job)

    fit = Fit(model, inputs, store)
    for message in fit._cautions():
        warnings.warn(message, DsgekitWarning, stacklevel=2)
    return fit


def open_run(path: str | Path) -> Fit:
    """Read a run folder, finished or not. It needs neither the model file nor the data file."""
    folder = RunFolder(path)
    inputs = folder.read_inputs()
    if inputs.kind != "dsge":
        raise RunError(f"{path} holds a run of the kind '{inputs.kind}'. Upgrade dsgekit.")
    recorded = None if inputs.steady_state is None else Recorded(inputs.steady_state)
    fit = Fit(model_from_text(inputs.model_text, inputs.model_file, recorded), inputs, folder)
    if missing := len(inputs.dates) - len(fit.dates) - len(fit.failures):
        message = (
            f"{path} is unfinished: {missing} of its {len(inputs.dates)} dates are missing. "
            "Repeat the estimation to resume it."
        )
        warnings.warn(message, DsgekitWarning, stacklevel=2)
    return fit
