"""The `estimate` command."""

from typing import Annotated, Any

from typer import Context, Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.data import ModelDataOptions, extent
from dsgekit.cli.models import ModelOptions
from dsgekit.cli.output import conclude
from dsgekit.cli.overlays import WithoutDriftOptions
from dsgekit.cli.runs import FIXED_RUN, NewRunPath
from dsgekit.errors import OptionError


def _held(items: list[str] | None) -> Any:
    if not items or not any("=" in item for item in items):
        return items
    return {n: shared.number(v, "--hold") for n, v in shared.assignments(items, "--hold").items()}


def _priors(items: list[str] | None) -> dict[str, Any] | None:
    priors: dict[str, Any] = {}
    for item in items or []:
        if len(item.split()) < 3:
            raise OptionError(f"Write --prior 'DATES NAME mean=2 sd=0.2', not '{item}'.")
        dates, name, *fields = item.split()
        priors.setdefault(dates, {})[name] = {
            field: value if field == "family" else shared.number(value, f"The prior's {field}")
            for field, value in shared.assignments(fields, "--prior").items()
        }
    return priors or None


def estimate(
    *,
    context: Context,
    out: NewRunPath,
    data: ModelDataOptions,
    model: ModelOptions,
    kernel: shared.KernelOptions,
    memory: shared.Memory = None,
    centre: Annotated[
        str,
        Option(
            help="Each date's priors: prior for the file's, or sample to centre them on the "
            "whole sample's estimate, so that their pull does not look like drift."
        ),
    ] = "prior",
    drift: Annotated[
        str,
        Option(help="What drifts: all parameters, or with shocks only their standard deviations."),
    ] = "all",
    hold: Annotated[
        list[str] | None,
        Option(
            help="Parameters that do not drift, with commas: NAME to hold one at its mode over "
            "the whole sample, or NAME=VALUE."
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(
            help="Another prior at some dates, as 'DATES NAME FIELD=VALUE ...', such as "
            "'1984Q1: r_pi mean=2 sd=0.2'. Repeatable."
        ),
    ] = None,
    presample: Annotated[
        int | None,
        Option(
            help="How many dates only start the filter. Default: as in the file's estimation "
            "command."
        ),
    ] = None,
    prefilter: Annotated[
        bool | None,
        Option(
            help="Take the means out of the data and the model. Default: as in the file's "
            "estimation command."
        ),
    ] = None,
    initial_state: Annotated[
        str | None,
        Option(
            help="How the filter starts: stationary, diffuse (for unit roots), wide (Dynare's "
            "lik_init=2) or riccati (lik_init=4). Default: as in the file."
        ),
    ] = None,
    sampler: Annotated[
        str,
        Option(
            help="nuts, which shares draws between dates; metropolis, Petrova's algorithm; or "
            "mode, which is quick and gives no bands."
        ),
    ] = "nuts",
    ess: Annotated[
        int | None,
        Option(
            help="Sample until every parameter at every date has this effective sample size. "
            "Default for nuts: 400, unless --draws is given."
        ),
    ] = None,
    budget: Annotated[
        int | None, Option(help="The most evaluations of the likelihood to spend on --ess.")
    ] = None,
    sampling: shared.SamplingOptions,
    workers: shared.WorkerOptions,
    plots: Annotated[
        bool,
        Option(
            help="Also fit fixed parameters, and leave figures in OUT/plots, tables in "
            "OUT/tables, and the page OUT/index.html that shows them."
        ),
    ] = True,
    no_drift: WithoutDriftOptions,
) -> None:
    """Estimate a model at every date, and plot how it changes.

    It ends by saying whether the chains converged, what drifts, what to distrust, and what to run
    next. We recommend --memory 4 --centre sample --bands robust.
    """
    from dsgekit.runs.progress import Reporter

    no_drift.refuse(
        {
            "--no-plots": not plots,
            "--kernel none": kernel.kernel == "none",
            "--drift shocks": drift == "shocks",
            "--prior": prior,
            "--sunspots": model.sunspots or model.sunspot_variable,
        }
    )
    reporter = Reporter(not workers.quiet)
    reporter.say(f"Reading {model.model}")
    with reporter.step("Reading"):
        loaded = model.load()
        frame = data.load(loaded)
    reporter.say(f"Data: {extent(frame)}")
    common: dict[str, Any] = {
        "presample": presample,
        "prefilter": prefilter,
        "initial_state": initial_state,
        "hold": _held(shared.listed(hold)),
        "sampler": sampler,
        "ess": ess,
        "budget": budget,
        **sampling.keywords(),
        **workers.keywords(),
    }
    local: dict[str, Any] = {
        "memory": memory,
        "centre": centre,
        "drift": drift,
        "priors": _priors(prior),
    }
    fit = dk.estimate(loaded, frame, out=out, **kernel.keywords(), **local, **common)
    fixed = None
    if plots and kernel.kernel != "none" and not fit.failures:
        reporter.say("Fixed parameters, for comparison:")
        common["seed"] = fit.settings["seed"]
        common |= {name: kernel.keywords()[name] for name in ("bands", "outliers")}
        fixed = dk.estimate(loaded, frame, kernel=None, out=out / FIXED_RUN, **common)
    conclude(fit, fixed, out, plots, no_drift, workers, context)
