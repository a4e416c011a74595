"""The `estimate` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli import reading
from dsgekit.cli.models import open_model

FIXED_RUN = "fixed"


def estimate(
    model: shared.ModelName,
    out: Annotated[Path, Option(help="The run folder. The same command resumes it.")],
    data: reading.DataFiles = None,
    sample: reading.Span = None,
    start: reading.Start = None,
    mask: reading.Masks = None,
    read: reading.Settings = None,
    define: shared.Defines = None,
    dates: shared.Dates = None,
    kernel: Annotated[
        str, Option(help="normal, flat or epanechnikov; none for fixed parameters.")
    ] = "normal",
    bandwidth: Annotated[
        float | None, Option(help="In periods. Default: the square root of the sample's length.")
    ] = None,
    scaling: Annotated[
        str, Option(help="effective, or thesis for weights that sum to 2H + 1.")
    ] = "effective",
    one_sided: Annotated[bool, Option("--one-sided", help="Give later dates no weight.")] = False,
    presample: Annotated[int | None, Option(help="Dates that only start the filter.")] = None,
    prefilter: Annotated[bool | None, Option(help="Take the means out of data and model.")] = None,
    initial_state: Annotated[str | None, Option(help="stationary, diffuse or wide.")] = None,
    sampler: Annotated[str, Option(help="nuts or metropolis.")] = "nuts",
    ess: Annotated[
        int | None, Option(help="Sample until every parameter has this ESS. Default for nuts: 400.")
    ] = None,
    budget: Annotated[int | None, Option(help="The most evaluations to spend on --ess.")] = None,
    draws: Annotated[int | None, Option(help="Draws kept for each chain and date.")] = None,
    warmup: Annotated[int | None, Option(help="Discarded iterations of each chain.")] = None,
    thin: Annotated[int | None, Option(help="Metropolis steps for each kept draw.")] = None,
    chains: Annotated[int, Option(help="Independent chains.")] = 4,
    seed: Annotated[int | None, Option(help="Default: one is drawn, and stored.")] = None,
    repair: Annotated[bool, Option("--repair", help="Compute damaged dates again.")] = False,
    workers: Annotated[int | None, Option(help="Processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    plots: Annotated[
        bool, Option(help="Also fit fixed parameters, and leave figures in OUT/plots.")
    ] = True,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Estimate a model at every date, and plot how it changes."""
    from dsgekit.plots.gallery import save_gallery
    from dsgekit.runs.progress import Reporter

    loaded, reporter = open_model(model, define), Reporter(not quiet)
    frame = reading.read_sample(loaded, data, sample, start, mask, read)
    common: dict[str, Any] = {
        "presample": presample,
        "prefilter": prefilter,
        "initial_state": initial_state,
        "sampler": sampler,
        "ess": ess,
        "budget": budget,
        "draws": draws,
        "warmup": warmup,
        "thin": thin,
        "chains": chains,
        "repair": repair,
        "workers": workers,
        "scheduler": scheduler,
        "progress": not quiet,
    }
    fit = dk.estimate(
        loaded,
        frame,
        dates=shared.listed(dates),
        kernel=None if kernel == "none" else kernel,
        bandwidth=bandwidth,
        scaling=scaling,
        one_sided=one_sided,
        seed=seed,
        out=out,
        **common,
    )
    if plots:
        fixed = None
        if kernel != "none" and not fit.failures:
            reporter.say("Fixed parameters, for comparison:")
            seed = fit.settings["seed"]
            fixed = dk.estimate(
                loaded, frame, kernel=None, seed=seed, out=out / FIXED_RUN, **common
            )
        with reporter.stage("Plotting") as report:
            save_gallery(fit, fixed, out / "plots", workers, report)
    print(fit)
    print(f"The run is in {out}" + (f", and its plots are in {out / 'plots'}." if plots else "."))
