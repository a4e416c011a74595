"""`estimate`, `open_run` and `choose_bandwidth`."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dsgekit.dsge.model.model import Model
from dsgekit.errors import DsgekitWarning, warn_of
from dsgekit.estimation.bandwidth import BandwidthChoice, BandwidthSearch
from dsgekit.estimation.options import Options
from dsgekit.estimation.running import side_job
from dsgekit.fit.families import make_request, read_estimates, run_estimator, score_bandwidths
from dsgekit.fit.fit import Fit
from dsgekit.runs.folder import RunFolder
from dsgekit.runs.progress import Reporter
from dsgekit.var.spec import VarModel


def estimate(
    model: Model | VarModel | str | Path,
    data: Any = None,
    *,
    dates: Any = None,
    kernel: str | None = "normal",
    bandwidth: float | str | None = None,
    scaling: str = "effective",
    one_sided: bool = False,
    memory: float | None = None,
    centre: str = "prior",
    bands: str = "posterior",
    outliers: Any = None,
    drift: str = "all",
    hold: Sequence[str] | Mapping[str, float] | None = None,
    priors: Mapping[Any, Mapping[str, Any]] | None = None,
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

    The model may also be a VAR from `dsgekit.var`. It takes `outliers`, and the options from
    `draws` on; with a Gibbs sampler also `ess`, and a `budget` of sweeps. A `Local` also takes
    those from `kernel` to `one_sided`, `bands`, and in closed form `dates`.

    dates: a date, a span 'FIRST:LAST[:STEP]' or a list of these; by default all.
    kernel: "normal", "flat" or "epanechnikov". None holds the parameters fixed over the sample;
        that estimate is dated at the sample's end.
    bandwidth: H, in periods; by default the square root of the sample's length. "auto" takes
        that of `choose_bandwidth`.
    scaling: "effective" makes a date's weights sum to their effective sample size, and
        "thesis" to 2H + 1.
    one_sided: give no weight to later dates.
    memory: start each date's filter this many bandwidths before it, so that older data cannot
        act through the filter's state. By default it starts with the sample.
    centre: "prior" uses the file's priors. "sample" centres them on the whole sample's estimate,
        so that their pull does not look like drift.
    bands: "posterior" gives the quasi-posterior's draws. "robust" moves and widens them to allow
        for smoothing bias and fat tails, in every result.
    outliers: dates whose shocks are far larger than usual, such as "2020Q1:2020Q4", or "auto" to
        find them. Each gets a scale, which is estimated once; a dict gives the scales. False
        keeps all dates as they are, without the warning.
    drift: "all", or "shocks" for fixed parameters with drifting shock standard deviations.
    hold: parameters that do not drift. Names are held at their fixed-sample mode; a dict gives
        the values.
    priors: changes by dates and name, such as {"1984Q1:": {"r_pi": {"mean": 2, "sd": 0.2}}}.
    presample, prefilter, initial_state: as in `Model.log_likelihood`. They and the data default
        to the model file's estimation command.
    sampler: "nuts" shares draws between dates; "metropolis" is Petrova's algorithm; "mode" only
        finds each date's mode.
    ess: sample until every parameter at every date has this ESS and an R-hat under 1.05, or
        `budget` evaluations are spent. With "nuts" it is 400, unless `draws` is given alone.
    draws: the draws kept for each chain and date. Without `ess`, also the length of the run.
    warmup: discarded iterations of each chain. thin: Metropolis steps for each kept draw.
    seed: the same seed gives the same draws, whatever the workers. By default one is drawn.
    out: a run folder. The same call resumes it; more dates, draws or ESS extend it.
    repair: compute the folder's damaged dates again.
    workers: processes; by default one a core. scheduler: a Dask scheduler's address, or a Client.
    """
    arguments = dict(locals())
    del arguments["model"], arguments["data"]
    estimates = run_estimator(make_request(model, data, Options(**arguments)))
    warn_of(message for message in estimates.warnings if message not in estimates.said)
    for line in estimates.notes if progress else ():
        Reporter(progress).say(f"Note: {line}.")
    return Fit(estimates)


def open_run(path: str | Path) -> Fit:
    """Read a run folder, finished or not, and repeat its warnings.

    It needs neither the model file nor the data file.
    """
    estimates = read_estimates(RunFolder(path))
    asked = len(estimates.inputs.dates)
    if missing := estimates.missing_dates:
        message = (
            f"{path} is unfinished: {missing} of its {asked} dates are missing. "
            "Repeat the estimation to resume it."
        )
        warnings.warn(message, DsgekitWarning, stacklevel=2)
    warn_of(estimates.warnings)
    return Fit(estimates)


def choose_bandwidth(
    model: Model | VarModel | str | Path,
    data: Any = None,
    *,
    candidates: Sequence[float] | None = None,
    origins: Any = None,
    kernel: str = "normal",
    scaling: str = "effective",
    memory: float | None = None,
    outliers: Any = None,
    hold: Sequence[str] | Mapping[str, float] | None = None,
    presample: int | None = None,
    prefilter: bool | None = None,
    initial_state: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> BandwidthChoice:
    """Score each bandwidth by one-step forecasts, each from the data up to its origin alone.

    candidates: by default seven from 0.35 to 4 times the root of the sample's length, and that
        length itself, which is close to fixed parameters.
    origins: dates or spans; by default the last three quarters of the sample.

    The result has the best `bandwidth`, and a `table` of all. Other options are `estimate`'s.
    """
    options = Options(
        kernel=kernel,
        scaling=scaling,
        memory=memory,
        outliers=outliers,
        hold=hold,
        presample=presample,
        prefilter=prefilter,
        initial_state=initial_state,
        progress=progress,
    )
    request = make_request(model, data, options)
    with side_job(0, workers, scheduler, progress) as job:
        return score_bandwidths(request, BandwidthSearch(job, candidates, origins))
