"""Commands that give a run's parameters, responses, variance shares and moments."""

import sys
from typing import Annotated, Any, Literal

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.output import OutputOptions
from dsgekit.cli.overlays import Overlays, WithoutDriftOptions, open_overlays
from dsgekit.cli.runs import RunOptions, RunPath, open_fixed
from dsgekit.errors import OptionError


def _require_plot(output: OutputOptions, flags: dict[str, Any]) -> None:
    for flag, given in flags.items():
        if given and not output.plot:
            raise OptionError(f"{flag} applies only to a plot. Add --plot FILE.")


def summary(
    *,
    run: RunPath,
    dates: shared.Dates = None,
    parameter: Annotated[
        list[str] | None, Option("--parameter", help="Names, with commas. Default: all.")
    ] = None,
    table: Annotated[
        Literal[
            "parameters",
            "diagnostics",
            "modes",
            "marginal-likelihood",
            "inclusion",
            "bayes-factors",
        ],
        Option(help="Which table to give."),
    ] = "parameters",
    output: OutputOptions,
    overlay: Overlays = None,
    no_drift: WithoutDriftOptions,
    workers: shared.LocalWorkerOptions,
) -> None:
    """Posterior means, quantiles and convergence by date, or a plot of the parameters' paths."""
    from dsgekit.fit.fit import estimates_of

    _require_plot(output, {"--overlay": overlay, "--without-drift": no_drift.without_drift})
    fit = dk.open_run(run)
    estimates, asked = estimates_of(fit), shared.listed(parameter)
    fits = open_overlays(RunOptions(run), fit, overlay)
    # A plot alone may show parameters that only an overlaid run has.
    names = estimates.named(asked) if asked and (output.wants_table or not overlay) else None
    print(fit, file=sys.stderr)
    wanted = estimates.chosen(shared.listed(dates))
    if table == "parameters":
        frame = fit.summary(dates=wanted) if output.wants_table else None
        if names and frame is not None:
            frame = frame[frame.index.get_level_values("parameter").isin(names)]
    else:
        frame = getattr(fit, table.replace("-", "_"))()
        if "date" in frame.index.names:
            frame = frame[frame.index.get_level_values("date").isin(wanted)]
        if names and table == "modes":
            frame = frame[[*frame.columns[:4], *(f"mean_{name}" for name in names)]]

    def draw() -> Any:
        simulated = no_drift.simulate(fit, workers)
        return dk.plots.parameter_paths(
            fits, open_fixed(run), parameters=asked, without_drift=simulated
        )

    output.present(frame, draw)


def irf(
    *,
    run: RunOptions,
    shock: shared.Shocks = None,
    variable: shared.Variables = None,
    dates: shared.Dates = None,
    response: shared.ResponseOptions,
    draws: shared.Draws = 1000,
    output: OutputOptions,
    kind: Annotated[
        Literal["surface", "heatmap", "bands", "paths"] | None,
        Option(
            help="Of the plot. Default: bands for up to five dates; else a surface, or paths "
            "with --horizon, --overlay or --without-drift."
        ),
    ] = None,
    horizon: Annotated[
        list[str] | None, Option(help="Those that paths show, with commas. Default: 0,4,8.")
    ] = None,
    hold: Annotated[
        list[str] | None, Option(help="A counterfactual: parameters to keep as they were --at.")
    ] = None,
    at: Annotated[str | None, Option(help="The date whose values --hold keeps.")] = None,
    overlay: Overlays = None,
    no_drift: WithoutDriftOptions,
    workers: shared.LocalWorkerOptions,
) -> None:
    """Impulse responses by date, with posterior quantiles."""
    if bool(hold) != bool(at):
        raise OptionError("Give --hold and --at together.")
    extras = {"--horizon": horizon, "--overlay": overlay, "--without-drift": no_drift.without_drift}
    _require_plot(output, extras)
    no_drift.refuse({"--hold": hold})
    if horizon and kind not in (None, "paths"):
        raise OptionError("--horizon applies only to --kind paths.")
    horizons = [int(h) if h.isdecimal() else h for h in shared.listed(horizon) or []] or None
    fit = run.open()

    def responses_of(own: dk.Fit) -> Any:
        return (own.counterfactual(shared.listed(hold) or [], at) if hold else own).irf(
            shocks=shared.listed(shock),
            variables=shared.listed(variable) or own.observables,
            # An overlaid fit with fixed parameters holds at every date.
            dates=shared.listed(dates) if own is fit or own.settings["kernel"] else None,
            draws=draws,
            **response.keywords(),
        )

    every = {words: responses_of(own) for words, own in open_overlays(run, fit, overlay).items()}
    responses = next(iter(every.values()))
    if kind is None:
        few = responses.sizes["date"] <= 5 and not horizon
        kind = "bands" if few else "paths" if any(extras.values()) else "surface"

    def draw() -> Any:
        if responses.sizes["shock"] > 1:  # said before any simulation, which may be long
            raise OptionError(f"Name one shock: {', '.join(responses.indexes['shock'])}.")
        options: dict[str, Any] = {"without_drift": no_drift.simulate(fit, workers)}
        if kind == "bands":
            options["dates"] = responses.indexes["date"] if dates else None
        elif kind == "paths":
            options["horizons"] = horizons
        return getattr(dk.plots, f"response_{kind}")(every, **options)

    output.present(responses, draw)


def fevd(
    *,
    run: RunOptions,
    variable: shared.Variables = None,
    dates: shared.Dates = None,
    horizon: Annotated[
        list[str] | None,
        Option("--horizon", help="With commas; 1 is the impact, inf is unconditional."),
    ] = None,
    draws: shared.Draws = 1000,
    output: OutputOptions,
) -> None:
    """Posterior mean shares of forecast-error variance by date, in percent.

    A plot shows the longest horizon.
    """
    from dsgekit.analysis.variance import HORIZONS

    fit = run.open()
    shares = fit.fevd(
        [shared.number(text, "--horizon") for text in shared.listed(horizon) or []] or HORIZONS,
        variables=shared.listed(variable) or fit.observables,
        dates=shared.listed(dates),
        quantiles=None,
        draws=draws,
    )
    table = shares.to_series().unstack("shock", sort=False)
    output.present(table, lambda: dk.plots.variance_shares(shares))


def moments(
    *,
    run: RunPath,
    of: Annotated[
        Literal["local_mean", "volatility", "correlation", "persistence", "activism"],
        Option(help="Which to give. For activism, --variable names the rate and then inflation."),
    ] = "volatility",
    variable: shared.Variables = None,
    horizon: Annotated[
        list[str] | None, Option(help="1 is the next period; inf is unconditional.")
    ] = None,
    dates: shared.Dates = None,
    draws: shared.Draws = 1000,
    output: OutputOptions,
) -> None:
    """Means, volatilities, correlations, persistence or policy activism, by date."""
    fit, names = dk.open_run(run), shared.listed(variable)
    horizons = [shared.number(text, "--horizon") for text in shared.listed(horizon) or []]
    if horizons and of in ("local_mean", "activism"):
        raise OptionError(f"--horizon does not apply to {of}.")
    options: dict[str, Any] = {"dates": shared.listed(dates), "draws": draws}
    if of != "activism":
        options["variables"] = names or fit.observables
        result = getattr(fit, of)(*([horizons] if horizons else []), **options)
    else:
        result = fit.activism(**options | shared.rate_and_inflation(names))
    output.present(result, lambda: dk.plots.paths(result))
