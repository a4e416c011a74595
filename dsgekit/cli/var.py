"""The `var` command."""

import json
import re
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

from typer import Argument, Context, Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.data import DataOptions
from dsgekit.cli.output import conclude
from dsgekit.cli.overlays import WithoutDriftOptions
from dsgekit.cli.runs import NewRunPath
from dsgekit.errors import OptionError, require_known

_KINDS = (
    "The kind of VAR: local, primiceri, constant, legrand, common-volatility, "
    "individual-volatility, factor-volatility or hybrid."
)
VarSettings = Annotated[
    list[str] | None,
    Option(
        "--set",
        help="NAME=VALUE: any other option of the model or its prior, as in Python, such "
        "as stable=true. Repeatable.",
    ),
]


@dataclass(frozen=True)
class GibbsOptions(shared.SamplingOptions):
    thin: Annotated[int | None, Option(help="Gibbs sweeps for each kept draw.")] = None
    ess: Annotated[
        int | None,
        Option(
            help="Lengthen a Gibbs sampler's chains until every parameter has this effective "
            "sample size, such as 100."
        ),
    ] = None
    budget: Annotated[int | None, Option(help="The most sweeps to spend on --ess.")] = None


def setting_value(text: str) -> Any:
    """A number, true, false, none or JSON; else text. Commas make a list."""
    if text.lower() == "none":
        return None
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except ValueError:
        parts = shared.listed([text]) or []
        if len(parts) == 1:
            return parts[0]
        return [part if "," in part else setting_value(part) for part in parts]


def build_var(name: str, settings: dict[str, str], **given: Any) -> Any:
    from dsgekit.var.spec import VarModel, name_tuple

    classes = {own.lower(): getattr(dk.var, own) for own in dk.var.__all__}
    classes = {own: kind for own, kind in classes.items() if issubclass(kind, VarModel)}
    name = re.sub("[-_]", "", name.lower())
    require_known([name], classes, "VAR")
    kind = classes[name]
    values = {key.replace("-", "_"): setting_value(text) for key, text in settings.items()}
    own = [field.name for field in fields(kind)]
    of_prior = [field.name for field in fields(dk.var.Minnesota)] if "prior" in own else []
    of_hyperprior = ["hyperprior_scale", "hyperprior_dof"] if "hyperprior" in own else []
    require_known(
        values,
        [field for field in own + of_prior + of_hyperprior if field != "prior"],
        f"setting of {kind.__name__} called",
    )
    if prior := {key: values.pop(key) for key in of_prior if key in values}:
        values["prior"] = replace(kind().prior, **prior)
    if hyper := {key.partition("_")[2]: values.pop(key) for key in of_hyperprior if key in values}:
        family = values.get("hyperprior", getattr(kind().hyperprior, "family", None))
        if family is None:
            raise OptionError("Name the family too, such as --set hyperprior=half_cauchy.")
        values["hyperprior"] = dk.var.Hyperprior(family, **hyper)
    for key in values.keys() & {"drifting_mean", "drifting_impact"} if name == "hybrid" else ():
        if isinstance(values[key], str | list):
            values[key] = dict.fromkeys(name_tuple(values[key], key), True)
    return kind(**values | {key: value for key, value in given.items() if value})


def var(
    *,
    context: Context,
    out: NewRunPath,
    model: Annotated[str, Argument(help=_KINDS)] = "local",
    data: DataOptions,
    variable: Annotated[
        list[str] | None,
        Option(
            help="The VAR's series, with commas, in the order of a recursive identification. "
            "Default: all."
        ),
    ] = None,
    exogenous: Annotated[
        list[str] | None, Option(help="Series that enter only as regressors, with commas.")
    ] = None,
    lags: Annotated[
        str | None,
        Option(
            help="How many lags. A local VAR also takes several numbers, with commas, and "
            "chooses by marginal likelihood."
        ),
    ] = None,
    drifting_mean: Annotated[
        str | None,
        Option(
            help="Whether the coefficients drift: true or false; or, with commas, the "
            "regressors (local) or equations (hybrid) whose coefficients do."
        ),
    ] = None,
    drifting_covariance: Annotated[
        str | None, Option(help="Whether a local VAR's error covariance drifts: true or false.")
    ] = None,
    shrinkage: Annotated[
        str | None,
        Option(help="The Minnesota prior's overall tightness: a number, or auto to choose it."),
    ] = None,
    setting: VarSettings = None,
    kernel: shared.KernelOptions,
    sampling: GibbsOptions,
    workers: shared.WorkerOptions,
    plots: Annotated[
        bool,
        Option(
            help="Leave figures in OUT/plots, tables in OUT/tables, and the page "
            "OUT/index.html that shows them."
        ),
    ] = True,
    no_drift: WithoutDriftOptions,
) -> None:
    """Estimate a time-varying VAR, and plot how it changes.

    It ends by saying whether any chains converged, what drifts, what to distrust, and what to run
    next.
    """
    if not data.data:
        raise OptionError("Give the data, such as --data us_monetary.")
    flags = {
        "lags": lags,
        "drifting_mean": drifting_mean,
        "drifting_covariance": drifting_covariance,
        "shrinkage": shrinkage,
    }
    settings = shared.assignments(setting, "--set") | {n: v for n, v in flags.items() if v}
    frame = data.load()
    variable, exogenous = (shared.listed(names, frame.columns) for names in (variable, exogenous))
    built = build_var(model, settings, variables=variable, exogenous=exogenous)
    no_drift.refuse(
        {
            "--no-plots": not plots,
            "--kernel none": kernel.kernel == "none",
            f"a {model} VAR": not isinstance(built, dk.var.Local),
        }
    )
    fit = dk.estimate(
        built,
        frame,
        out=out,
        **kernel.keywords(),
        **sampling.keywords(),
        **workers.keywords(),
    )
    conclude(fit, None, out, plots, no_drift, workers, context)
