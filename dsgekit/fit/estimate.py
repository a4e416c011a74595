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

    Each date's posterior weights the likelihood by a kernel around that date. ``print(fit)`` then
    says whether it converged, what drifts, what to distrust and what to run next. For a DSGE model
    we recommend ``memory=4, centre="sample", bands="robust"``.

    A VAR from `dsgekit.var` takes `outliers`, and the options from `draws` on; with a Gibbs sampler
    also `ess` and `budget`. A `Local` VAR also takes those from `kernel` to `one_sided`, `bands`,
    and in closed form `dates`. An option that does not apply is refused.

    Parameters
    ----------
    model : Model, VAR, str or path
        A DSGE model, its file, the name of a bundled one, or a VAR from `dsgekit.var`.
    data : pandas.DataFrame, str or path, optional
        Anything that `load_data` reads, with a column for each observable. By default the data
        of the model file's estimation command.
    dates : dates, optional
        A date, a span "FIRST:LAST[:STEP]" or a list of these; by default all.
    kernel : {"normal", "flat", "epanechnikov"} or None
        The shape of the weights. None holds the parameters fixed over the sample; that estimate is
        dated at the sample's end.
    bandwidth : float or "auto", optional
        The kernel's width H, in periods; by default the square root of the sample's length. "auto"
        takes that of `choose_bandwidth`.
    scaling : {"effective", "thesis"}
        "effective" makes a date's weights sum to their effective sample size, and "thesis" to
        2H + 1.
    one_sided : bool
        Give no weight to later dates.
    memory : float, optional
        Start each date's filter this many bandwidths before it, so that older data cannot act
        through the filter's state. By default it starts with the sample.
    centre : {"prior", "sample"}
        "prior" uses the file's priors. "sample" centres them on the whole sample's estimate, so
        that their pull does not look like drift.
    bands : {"posterior", "robust"}
        "posterior" gives the quasi-posterior's draws. "robust" moves and widens them to allow for
        smoothing bias and fat tails, in every result.
    outliers : dates, "auto", dict or False, optional
        Dates whose shocks are far larger than usual, such as "2020Q1:2020Q4", or "auto" to find
        them. Each gets a scale, which is estimated once; a dict gives the scales. False keeps all
        dates as they are, without the warning.
    drift : {"all", "shocks"}
        "shocks" gives fixed parameters with drifting shock standard deviations.
    hold : list of str or dict, optional
        Parameters that do not drift. Names are held at their fixed-sample mode; a dict gives the
        values.
    priors : dict, optional
        Changes by dates and name, such as ``{"1984Q1:": {"r_pi": {"mean": 2, "sd": 0.2}}}``.
    presample : int, optional
        How many dates only start the filter. By default as in the file's estimation command.
    prefilter : bool, optional
        Take the means out of the data and the model. By default as in that command.
    initial_state : {"stationary", "diffuse", "wide", "riccati"}, optional
        How the filter starts, as in `Model.log_likelihood`. By default as in that command.
    sampler : {"nuts", "metropolis", "mode"}
        "nuts" shares draws between dates; "metropolis" is Petrova's algorithm; "mode" only finds
        each date's mode, which is quick and gives no bands.
    ess : int, optional
        Sample until every parameter at every date has this effective sample size and an R-hat
        under 1.05. With "nuts" it is 400, unless `draws` is given alone.
    budget : int, optional
        The most evaluations of the likelihood to spend on `ess`, or for a VAR the most sweeps.
    draws : int, optional
        The draws kept for each chain and date. Without `ess`, also the length of the run.
    warmup : int, optional
        Discarded iterations of each chain.
    thin : int, optional
        Metropolis steps, or a VAR's Gibbs sweeps, for each kept draw.
    chains : int
        How many independent chains.
    seed : int, optional
        The same seed gives the same draws, whatever the workers. By default one is drawn.
    out : str or path, optional
        A run folder, for `open_run`. The same call resumes it; more dates, draws or ESS extend it.
    repair : bool
        Compute the folder's damaged dates again.
    workers : int, optional
        How many processes. By default one for each core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on, or its scheduler's address.
    progress : bool
        Report progress.

    Returns
    -------
    Fit
        The draws for each date, with methods for all that follows from them.

    Examples
    --------
    >>> modes = dk.estimate(model, data, dates=["1975Q1", "2000Q1"], sampler="mode", seed=1)
    >>> modes.mode.shape
    (2, 13)
    >>> local = dk.estimate(dk.var.Local(lags=2), "us_monetary", dates="1980Q1", outliers="auto")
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

    It needs neither the model file nor the data file, and reads the folders of every earlier
    release.

    Parameters
    ----------
    path : str or path
        The folder that `estimate` was given as `out`.

    Returns
    -------
    Fit
        With the dates that are finished.

    Examples
    --------
    >>> made = dk.estimate(dk.var.Local(lags=1), var_fit.data, dates="1980Q1", out="run")
    >>> dk.open_run("run").mean.equals(made.mean)
    True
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
    """Score bandwidths by one-step forecasts, each from the data up to its origin alone.

    A local VAR's score is exact, and a DSGE model's is taken at the mode. The score is often flat,
    and the best bandwidth for forecasts need not be the best for tracing a path.

    Parameters
    ----------
    model : Model, Local, str or path
        A DSGE model as in `estimate`, or a local VAR in closed form.
    data : pandas.DataFrame, str or path, optional
        As in `estimate`.
    candidates : list of float, optional
        Bandwidths, in periods. By default seven from 0.35 to 4 times the root of the sample's
        length, and that length itself, which is close to fixed parameters.
    origins : dates, optional
        The last known date of each forecast; by default the later 75% of the sample.
    kernel : {"normal", "flat", "epanechnikov"}
        The shape of the weights.
    scaling, memory, outliers, hold, presample, prefilter, initial_state : optional
        As in `estimate`.
    workers : int, optional
        How many processes. By default one for each core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on, or its scheduler's address.
    progress : bool
        Report progress.

    Returns
    -------
    BandwidthChoice
        With the best `bandwidth`, and a `table` of all.

    Examples
    --------
    >>> choice = dk.choose_bandwidth(dk.var.Local(lags=1), var_fit.data, candidates=[8, 16, 32])
    >>> list(choice.table)
    ['score', 'shortfall', 'se']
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
