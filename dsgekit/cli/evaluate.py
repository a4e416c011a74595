"""The `evaluate` command."""

import shlex
import sys
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.data import DataOptions
from dsgekit.cli.groups import Without
from dsgekit.cli.var import build_var, setting_value
from dsgekit.errors import OptionError

_MODEL_HELP = (
    "'NAME: KIND OPTION=VALUE ...', where KIND is a DSGE model, var:local or another VAR, ar or "
    "random-walk; such as 'fixed: smets_wouters kernel=none'. A DSGE model also takes "
    "sunspots=true and define.MACRO=VALUE. Repeatable. Without any, the contest in --out is read."
)


def _entry(text: str) -> tuple[str, Any]:
    from dsgekit.estimation.options import Options

    name, colon, rest = text.partition(": ")
    try:
        kind, *words = shlex.split(rest if colon else text)
    except ValueError:
        raise OptionError(f"Write --model 'NAME: KIND OPTION=VALUE ...', not '{text}'.") from None
    settings = shared.assignments(words, "a model's option as")
    start = settings.pop("start", None)
    of_estimate = [f.name for f in fields(Options)]
    options = {n: setting_value(settings.pop(n)) for n in of_estimate if n in settings}
    if kind.startswith("var:"):
        return name, dk.evaluate.Entry(build_var(kind[4:], settings), start=start, **options)
    model: Any = dk.evaluate.RandomWalk() if kind == "random-walk" else kind
    macros = [name for name in settings if name.startswith("define.")]
    if kind not in ("ar", "random-walk") and (macros or "sunspots" in settings):
        from dsgekit.dsge.language.macros import macro_value

        defines = {own.removeprefix("define."): macro_value(settings.pop(own)) for own in macros}
        sunspots = setting_value(settings.pop("sunspots", "false"))
        model = dk.load_model(kind, defines=defines, sunspots=sunspots)
    options |= settings
    if kind == "ar":
        model = dk.evaluate.Autoregression(
            **{n: options.pop(n) for n in ("kernel", "bandwidth") if n in options}
        )
    return name, dk.evaluate.Entry(model, start=start, **options)


def evaluate(
    *,
    out: Annotated[Path, Option(help="The contest's folder. The same command resumes it.")],
    model: Annotated[list[str] | None, Option(help=_MODEL_HELP)] = None,
    data: Annotated[DataOptions, Without("sample")],
    vintages: Annotated[
        list[str] | None,
        Option(help="SERIES=FILE: real-time data, a column a vintage. Repeatable."),
    ] = None,
    release: Annotated[
        str, Option(help="With --vintages, which release is the outcome: 1, 2, ... or latest.")
    ] = "latest",
    delay: Annotated[
        int, Option(help="With --vintages, the periods from an origin to the vintage that it sees.")
    ] = 1,
    recipe: Annotated[
        str | None,
        Option(help="A recipe's name or file, which builds the series from each origin's data."),
    ] = None,
    origins: Annotated[
        str | None, Option(help="The last known date of each forecast, as FIRST:LAST[:STEP].")
    ] = None,
    first: Annotated[str | None, Option("--from", help="The first date of every sample.")] = None,
    window: Annotated[
        int | None, Option(help="Estimate on only the latest so many periods.")
    ] = None,
    periods: Annotated[int, Option(help="The longest horizon.")] = 8,
    variable: Annotated[
        list[str] | None, Option(help="The series to score, with commas. Default: all.")
    ] = None,
    demean: Annotated[
        list[str] | None,
        Option(
            help="Series from which each sample's own mean is taken, with commas. Default: the "
            "bundled hours, l_obs."
        ),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(
            help="The tables to make, with commas: rmsfe, bias, log_score, joint_log_score, crps "
            "or berkowitz. Default: rmsfe,log_score."
        ),
    ] = None,
    benchmark: Annotated[
        str | None, Option(help="The model with which the others are compared. Default: the first.")
    ] = None,
    one_sided: Annotated[
        bool, Option("--one-sided", help="Give stars only where a model beats the benchmark.")
    ] = False,
    period: Annotated[
        list[str] | None,
        Option(help="FIRST:LAST: a span of origins that gets its own rows. Repeatable."),
    ] = None,
    draws: Annotated[
        int, Option(help="How many draws of the parameters make up each predictive density.")
    ] = 1000,
    seed: shared.NewSeed = None,
    workers: shared.WorkerOptions,
) -> None:
    """Compare forecasts out of sample.

    Tables go to OUT/tables as text, CSV and LaTeX, and figures to OUT/plots.
    """
    from dsgekit.data.display import Command, Item, Overview
    from dsgekit.evaluate.contest import checks_of
    from dsgekit.evaluate.tables import ABSOLUTE, STARS
    from dsgekit.fit.commands import command_line
    from dsgekit.plots.pictures import save

    if not vintages and (release, delay) != ("latest", 1):
        raise OptionError("--release and --delay need --vintages.")
    if vintages and data.mask:
        raise OptionError("--mask does not reach the series of --vintages. Blank those cells.")
    to_run = [data.given, vintages, recipe, origins, first, window, demean]
    if not model and (any(to_run) or seed is not None):
        raise OptionError(
            "Name a --model to run. To read a contest, give only --out and the tables' options."
        )
    if model:
        if not origins or not (data.data or vintages):
            raise OptionError("Give --data and --origins, such as --origins 1990Q1:2010Q4.")
        source = data.load() if data.data else None
        if vintages:
            source = dk.evaluate.Vintages(
                shared.assignments(vintages, "--vintages"),
                source,
                delay=delay,
                release=setting_value(release),
            )
        if len(entries := dict(map(_entry, model))) < len(model):
            raise OptionError("Two models have one name.")
        contest = dk.evaluate.compare(
            entries,
            source,
            shared.listed([origins]),
            periods=periods,
            variables=shared.listed(variable),
            start=first,
            window=window,
            prepare=recipe,
            demean=shared.listed(demean),
            draws=draws,
            seed=seed,
            out=out,
            **workers.keywords(),
        )
    else:
        contest = dk.evaluate.open_contest(out)
    benchmark, names = benchmark or contest.models[0], shared.listed(variable)
    for own in shared.listed(measure) or ["rmsfe", "log_score"]:
        table = contest.table(
            own,
            benchmark,
            origins={span: span for span in period} if period else None,
            variables=names,
            one_sided=one_sided and own not in ABSOLUTE,
        )
        print(f"{table}\n")
        for ending in ("txt", "csv", "tex"):
            table.save(out / "tables" / f"{own}.{ending}")
    shown = (names or list(contest.outcomes.columns))[:24]
    save(dk.plots.pit_histograms(contest, variables=shown), out / "plots" / "pits.png")
    if len(contest.models) > 1:
        save(
            dk.plots.cumulative_scores(contest, benchmark, variables=shown),
            out / "plots" / "log_scores.png",
        )
    path = command_line("evaluate", "--out", out, "--measure", "crps,berkowitz")
    further: list[Item] = [Command("Score the whole densities, and test their calibration", path)]
    sections = checks_of(contest)
    sections |= {"Stars": [STARS], "Next": [] if measure else further}
    print(Overview(repr(contest).strip("<>"), sections).text())
    print(f"The tables are in {out / 'tables'}, and the plots in {out / 'plots'}.", file=sys.stderr)
