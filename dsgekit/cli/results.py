"""Commands that give a run's parameters, responses, variance shares, moments and connectedness."""

import sys
from typing import Annotated, Any, Literal

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.output import OutputOptions
from dsgekit.cli.overlays import Overlays, WithoutDriftOptions, open_overlays
from dsgekit.cli.runs import RunPath, open_fixed
from dsgekit.errors import OptionError


def _require_plot(output: OutputOptions, flags: dict[str, Any]) -> None:
    for flag, given in flags.items():
        if given and not output.plot:
            raise OptionError(f"{flag} applies only to a plot. Add --plot FILE.")


def _table_with_its_plot(
    fit: "dk.Fit", table: str, dates: list[str] | None, output: OutputOptions
) -> None:
    from dsgekit.data.sample import select_dates
    from dsgekit.plots.identification import identification

    print(fit, file=sys.stderr)
    if table == "identification":
        strength = fit.identification(dates=dates)
        output.present(strength, lambda: identification(strength))
    else:
        frame = fit.determinacy(mcse=True) if table == "determinacy" else fit.durations()
        output.present(
            frame.iloc[select_dates(dates, frame.index)], lambda: getattr(dk.plots, table)(fit)
        )


def summary(
    *,
    run: RunOptions,
    dates: shared.Dates = None,
    parameter: Annotated[
        list[str] | None, Option("--parameter", help="The parameters, with commas. Default: all.")
    ] = None,
    table: Annotated[
        Literal[
            "parameters",
            "diagnostics",
            "modes",
            "marginal-likelihood",
            "inclusion",
            "bayes-factors",
            "identification",
            "determinacy",
            "durations",
        ],
        Option(
            help="The parameters' posteriors; the sampler's diagnostics; the modes and their "
            "weights; the log marginal likelihood; a hybrid VAR's probabilities of drift "
            "(inclusion) or its Bayes factors; the strength of a VAR's identification; the weight "
            "of determinacy; or a constraint's expected durations."
        ),
    ] = "parameters",
    output: OutputOptions,
    modes: Annotated[
        bool, Option(help="In the plot, mark further modes of the posterior, by their weight.")
    ] = True,
    overlay: Overlays = None,
    no_drift: WithoutDriftOptions,
    workers: shared.LocalWorkerOptions,
) -> None:
    """Posterior means, quantiles and convergence by date, or a plot of the parameters' paths."""
    from dsgekit.fit.fit import estimates_of

    extras = {"--overlay": overlay, "--without-drift": no_drift.without_drift}
    _require_plot(output, extras | {"--no-modes": not modes})
    if run.identify and table != "identification":
        raise OptionError("--identify changes no parameter. Add --table identification.")
    if table in ("identification", "determinacy", "durations"):
        if parameter or overlay or no_drift.without_drift:
            raise OptionError("This table takes no --parameter, --overlay or --without-drift.")
        _table_with_its_plot(run.open(), table, shared.listed(dates), output)
        return
    fit = run.open()
    estimates, fits = estimates_of(fit), open_overlays(run, fit, overlay)
    asked = shared.listed_parameters(parameter, *fits.values())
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
            fits, open_fixed(run.run), parameters=asked, without_drift=simulated, modes=modes
        )

    # Models are compared by the differences of numbers in the thousands.
    output.present(frame, draw, digits=7 if table == "marginal-likelihood" else 4)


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
            help="The kind of plot: medians by date and horizon (surface, heatmap), or with bands "
            "at a few dates (bands) or horizons (paths). Default: bands for up to five dates; "
            "else a surface, or paths with --horizon, --overlay or --without-drift."
        ),
    ] = None,
    horizon: Annotated[
        list[str] | None,
        Option(help="The horizons that paths show, with commas; 0 is the impact. Default: 0,4,8."),
    ] = None,
    hold: Annotated[
        list[str] | None,
        Option(
            help="For a counterfactual: parameters, with commas, to keep as they were --at a date."
        ),
    ] = None,
    at: Annotated[str | None, Option(help="The date whose values --hold keeps.")] = None,
    overlay: Overlays = None,
    no_drift: WithoutDriftOptions,
    workers: shared.LocalWorkerOptions,
) -> None:
    """Impulse responses by date, with posterior quantiles.

    A plot draws observed growth rates as levels, unless --variable names what to draw. The table
    is cumulated only with --cumulative.
    """
    from dsgekit.fit.fit import estimates_of

    if bool(hold) != bool(at):
        raise OptionError("Give --hold and --at together.")
    extras = {"--horizon": horizon, "--overlay": overlay, "--without-drift": no_drift.without_drift}
    _require_plot(output, extras)
    no_drift.refuse({"--hold": hold, "--proxy": run.proxy})
    if horizon and kind not in (None, "paths"):
        raise OptionError("--horizon applies only to --kind paths.")
    horizons = [int(h) if h.isdecimal() else h for h in shared.listed(horizon) or []] or None
    fit = run.open()
    fits = open_overlays(run, fit, overlay)
    growth: list[str] = []
    if output.plot and not variable and not response.cumulative:
        from dsgekit.fit.dynamics import observed_growth
        from dsgekit.plots.response_sets import common_growth

        growth = common_growth(
            [(own.observables, observed_growth(own, response.log)) for own in fits.values()]
        )

    def responses_of(own: dk.Fit, cumulated: list[str]) -> Any:
        summed = response.cumulative or [name for name in cumulated if name in own.observables]
        options: dict[str, Any] = response.keywords() | {"cumulative": summed}
        return (
            own.counterfactual(shared.listed_parameters(hold, own) or [], at) if hold else own
        ).irf(
            shocks=shared.listed(shock, own.shocks),
            variables=shared.listed(variable, own.variables) or own.observables,
            # An overlaid fit with fixed parameters holds at every date.
            dates=shared.listed(dates) if own is fit or estimates_of(own).drifts else None,
            draws=draws,
            **options,
        )

    every = {words: responses_of(own, growth) for words, own in fits.items()}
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

    output.present(responses_of(fit, []) if growth and output.wants_table else responses, draw)


def fevd(
    *,
    run: RunOptions,
    variable: shared.Variables = None,
    dates: shared.Dates = None,
    horizon: Annotated[
        list[str] | None,
        Option(
            "--horizon",
            help="The horizons, with commas: 1 is the impact, and inf the unconditional variance. "
            "Default: 1,4,8,40,inf.",
        ),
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
        variables=shared.listed(variable, fit.variables) or fit.observables,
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
        Option(
            help="The steady state (local_mean), the forecast errors' standard deviations or "
            "correlations, the share of variance that can be foreseen (persistence), or the policy "
            "rate's response to inflation in a VAR, for which --variable names these two in turn."
        ),
    ] = "volatility",
    variable: shared.Variables = None,
    horizon: Annotated[
        list[str] | None,
        Option(
            help="How many periods ahead; inf is unconditional. Default: 1, and for persistence "
            "1,4,12."
        ),
    ] = None,
    dates: shared.Dates = None,
    draws: shared.Draws = 1000,
    output: OutputOptions,
) -> None:
    """Means, volatilities, correlations, persistence or policy activism, by date."""
    fit = dk.open_run(run)
    names = shared.listed(variable, fit.variables)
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


def connectedness(
    *,
    run: RunPath,
    periods: Annotated[int, Option(help="How many periods ahead the variances are split.")] = 10,
    table: Annotated[
        Literal["measures", "shares"],
        Option(help="The total, to, from and net; or each variable's shares by source."),
    ] = "measures",
    variable: Annotated[
        list[str] | None,
        Option(help="The variables to report, with commas. All count in any case. Default: all."),
    ] = None,
    dates: shared.Dates = None,
    draws: shared.Draws = 1000,
    output: OutputOptions,
) -> None:
    """A VAR's connectedness by date, from generalised variance decompositions, in percent."""
    from dsgekit.analysis.connectedness import measures_table

    fit = dk.open_run(run)
    names = shared.listed(variable, fit.variables)
    result = fit.connectedness(periods, variables=names, dates=shared.listed(dates), draws=draws)
    shown = result["shares"] if table == "shares" else measures_table(result)
    output.present(shown, lambda: dk.plots.connectedness(result))
