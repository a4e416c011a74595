"""The model as users hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis import forecasts, history
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import QUANTILES, Quantiles, labelled
from dsgekit.data.dates import dates_after
from dsgekit.data.display import Item, Overview, listed
from dsgekit.dsge.driver.model_file import ModelFile, supplied_values
from dsgekit.dsge.engine.steady_function import SteadyStateFunction
from dsgekit.dsge.language.macros import expand_macros
from dsgekit.dsge.language.source import Source, read_text, split_lines
from dsgekit.dsge.model.binding import parts_beside_shocks
from dsgekit.dsge.model.filtering import (
    filtered,
    smoothed_subsamples,
    state_space_copies,
    warn_of_frozen,
)
from dsgekit.dsge.model.loaded import LoadedModel
from dsgekit.dsge.model.parsed_model import ParsedModel
from dsgekit.dsge.model.simulation import simulate
from dsgekit.dsge.model.solution import Solution
from dsgekit.dsge.model.solved_draws import solved_by_qz
from dsgekit.dsge.model.specification import Overrides, Specification
from dsgekit.dsge.solve.sunspot import is_indeterminate
from dsgekit.errors import (
    ModelError,
    OptionError,
    require_count,
    require_seed,
    require_switch,
    suggestion,
    warn_of,
)
from dsgekit.matlab import Project


class Model:
    """A linearised DSGE model. Get one from `load_model`.

    A Dynare file may change values between its commands. `parameters`, `solve` and `simulate` take
    the model as it stands at the file's first `stoch_simul`. Methods that use data or priors take
    it as it stands at the first `estimation`.

    Attributes
    ----------
    name : str
        The file's name, without its ending.
    variables : tuple of str
        The endogenous variables.
    shocks : tuple of str
        The shocks.
    observables : tuple of str
        The variables that `varobs` lists, for which the data need a column.
    notes : tuple of str
        What was passed over in the file without changing the model.

    Examples
    --------
    >>> model = dk.load_model("new_keynesian")
    >>> model.observables
    ('dy_obs', 'infl_obs', 'r_obs')
    """

    def __init__(self, loaded: LoadedModel) -> None:
        self._loaded, self._solving = loaded, loaded.solving
        self.name = Path(loaded.solving.file).stem
        self.variables = loaded.solving.variables
        self.shocks = loaded.solving.shocks
        self.observables = loaded.solving.observables
        self.notes = loaded.parsed.notes()

    @property
    def _spec(self) -> Specification:
        return self._loaded.estimating

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks, "
            f"{len(self.observables)} observables, {len(self._solving.estimated.priors)} "
            f"estimated parameters>"
        )

    def _repr_html_(self) -> str:
        names = {
            "Variables": self.variables,
            "Shocks": self.shocks,
            "Observables": self.observables,
        }
        sections = {heading: [listed(own, 40)] for heading, own in names.items() if own}
        details: dict[str, list[Item]] = {
            "Priors": [self.priors] * bool(self._solving.estimated.priors),
            "Passed over in the file": [list(self.notes)] * bool(self.notes),
        }
        return Overview(repr(self).strip("<>"), sections, details).html()

    @property
    def parameters(self) -> pd.Series:
        """The calibration, as a Series by name.

        `sd_X` is the standard deviation of the shock X, or of the observable X's measurement error.

        Examples
        --------
        >>> size = model.parameters["sd_eta_r"]
        """
        return self._solving.values(self._solving.inputs(None))

    @property
    def priors(self) -> pd.DataFrame:
        """The priors, as a DataFrame with a row for each estimated parameter.

        `mean` and `sd` are those of the `family` before it is cut at `lower` and `upper`. The
        `mode` and the quantiles `q05`, `q50` and `q95` allow for those bounds.

        Examples
        --------
        >>> list(model.priors.columns)
        ['family', 'mean', 'sd', 'lower', 'upper', 'mode', 'q05', 'q50', 'q95']
        """
        levels = np.array([0.05, 0.5, 0.95])
        rows = {
            name: (p.family, p.mean, p.sd, p.lower, p.upper, p.mode, *p.quantile(levels))
            for name, p in self._solving.estimated.priors.items()
        }
        columns = ["family", "mean", "sd", "lower", "upper", "mode", "q05", "q50", "q95"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")

    def solve(self, parameters: Overrides = None) -> Solution:
        """Find the steady state and the first-order solution.

        Parameters
        ----------
        parameters : dict or pandas.Series, optional
            Values by name, in place of the calibration's.

        Returns
        -------
        Solution
            With the steady state, impulse responses, variance decompositions and moments.

        Raises
        ------
        DsgekitError
            If there is no steady state, or no unique stable solution, at these values.

        Examples
        --------
        >>> solution = model.solve({"sd_eta_r": 0.25})
        >>> solution.determinate
        True
        """
        spec = self._solving
        registers, rule = spec.solve(parameters)
        warn_of_frozen(spec, parameters)
        system = spec.system(registers, rule)
        if spec.structure.constraint:
            system = solved_by_qz(spec, registers, rule).system().take(0)
        determinate = not is_indeterminate(spec.program.sunspot, registers)
        return Solution(spec.values(registers), system, spec.labels(), determinate)

    def load_data(self, **options: Any) -> pd.DataFrame:
        r"""Read the `datafile` that the file's `estimation` command names.

        As in Dynare, the sample begins at row `first_obs`, and has `nobs` rows.

        Parameters
        ----------
        **options
            Those of `dk.load_data`. `start` dates the file's first row, and not the sample's.
            Without it undated rows are numbered from 1, so that the sample starts at `first_obs`.

        Returns
        -------
        pandas.DataFrame
            The series by date, or by number.

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("ar.mod").write_text('''
        ... var y; varexo e; parameters rho; rho = 0.5;
        ... model; y = rho*y(-1) + e; end;
        ... varobs y;
        ... estimation(datafile='y.csv', first_obs=2);''')
        >>> _ = Path("y.csv").write_text("y\n0.1\n0.4\n-0.2\n")
        >>> dk.load_model("ar.mod").load_data(start="1990Q1").index[0]
        Period('1990Q2', 'Q-DEC')
        """
        return self._loaded.own_data(options)

    def log_likelihood(
        self,
        data: Any = None,
        parameters: Overrides = None,
        *,
        presample: int | None = None,
        prefilter: bool | None = None,
        initial_state: str | None = None,
    ) -> pd.Series:
        """Compute the log density of each date's observations, given the earlier ones.

        The data and the keyword options default to those of the file's `estimation` command.

        Parameters
        ----------
        data : pandas.DataFrame or path, optional
            Anything that `dk.load_data` reads, with a column for each observable.
        parameters : dict or pandas.Series, optional
            Values by name, in place of the calibration's.
        presample : int, optional
            How many dates only start the Kalman filter, and get no term.
        prefilter : bool, optional
            Take the means out of the data and the model.
        initial_state : {"stationary", "diffuse", "wide", "riccati"}, optional
            How the filter starts: from the stationary distribution, diffusely in the directions of
            unit roots, or as with Dynare's `lik_init=2` or `lik_init=4`.

        Returns
        -------
        pandas.Series
            A term for each date after the presample. Their sum is the log likelihood.

        Examples
        --------
        >>> at_calibration = model.log_likelihood(data).sum()
        >>> at_estimates = model.log_likelihood(data, fixed.mean.iloc[0]).sum()
        """
        sample = self._loaded.sample(data, presample, prefilter, initial_state)
        terms = filtered(self._spec, sample, parameters).engine.terms
        return pd.Series(terms[sample.presample :], sample.dates, name="log_likelihood")

    def smooth(
        self,
        data: Any = None,
        parameters: Overrides = None,
        *,
        variables: Names = None,
        quantiles: Quantiles = None,
        draws: int = 1000,
        seed: int | None = None,
        prefilter: bool | None = None,
        initial_state: str | None = None,
    ) -> xr.Dataset:
        """Estimate every variable and shock at each date from all the data, at given parameters.

        This is the Kalman smoother. `fit.smooth` also allows for the parameters' uncertainty.

        Parameters
        ----------
        data, parameters : optional
            As in `model.log_likelihood`.
        variables : str or list of str, optional
            By default all.
        quantiles : list of float or "draws", optional
            By default the result is the mean. Levels give those quantiles and the median, and
            "draws" the paths of the simulation smoother.
        draws : int
            How many paths to simulate, where any are needed.
        seed : int, optional
            The same seed gives the same paths.
        prefilter, initial_state : optional
            As in `model.log_likelihood`.

        Returns
        -------
        xarray.Dataset
            `states` by (date, variable) and `shocks` by (date, shock), in the model's units, with a
            last dimension quantile or draw if you ask for one.

        Examples
        --------
        >>> model.smooth(data)["shocks"].dims
        ('date', 'shock')
        """
        sample = self._loaded.sample(data, None, prefilter, initial_state)
        subsamples = smoothed_subsamples(self._spec, sample, parameters, quantiles, draws, seed)
        names = chosen(variables, self.variables, "variable")
        return labelled(
            history.smooth(subsamples, names, self.shocks, quantiles), self._spec.labels()
        )

    def historical_decomposition(
        self,
        data: Any = None,
        parameters: Overrides = None,
        *,
        variables: Names = None,
        groups: history.Groups = None,
        prefilter: bool | None = None,
        initial_state: str | None = None,
    ) -> xr.DataArray:
        """Split the variables' histories into the shocks' contributions, at given parameters.

        Parameters
        ----------
        data, parameters : optional
            As in `model.log_likelihood`.
        variables : str or list of str, optional
            By default the observables.
        groups : dict, optional
            Shocks to add up, such as `{"demand": ["eta_b", "eta_g"]}`. The others stand alone.
        prefilter, initial_state : optional
            As in `model.log_likelihood`.

        Returns
        -------
        xarray.DataArray
            Mean contributions by (date, shock, variable), in the variables' units. Beside the
            shocks stand "(initial state)", "(constant)" and any "(measurement error)", so that an
            observable's parts add up to its data.

        Examples
        --------
        >>> parts = model.historical_decomposition(data, variables="infl_obs")
        >>> figure = dk.plots.historical_decomposition(parts)
        """
        sample = self._loaded.sample(data, None, prefilter, initial_state)
        subsamples = smoothed_subsamples(self._spec, sample, parameters)
        names = chosen(variables, self.variables, "variable", self.observables)
        parts = history.decompose(
            subsamples, names, self.shocks, groups, None, exogenous=parts_beside_shocks(self._spec)
        )
        return parts.assign_attrs(labels=self._spec.labels())

    def forecast(
        self,
        data: Any = None,
        parameters: Overrides = None,
        *,
        periods: int = 8,
        conditions: Any = None,
        using: Names = None,
        variables: Names = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
        seed: int | None = None,
        prefilter: bool | None = None,
        initial_state: str | None = None,
    ) -> xr.DataArray:
        """Forecast from the end of the data, at given parameters.

        The bands allow for future shocks and for the unknown present state. `fit.forecast` also
        allows for the parameters' uncertainty.

        Parameters
        ----------
        data, parameters : optional
            As in `model.log_likelihood`.
        periods : int
            How many periods ahead.
        conditions : dict or pandas.DataFrame, optional
            Paths that some variables must follow, such as `{"r_obs": [1.0, None, 1.25]}`, where
            None leaves a period free; or a frame by date.
        using : str or list of str, optional
            The shocks that bring the conditions about, as surprises. By default all do.
        variables : str or list of str, optional
            By default the observables.
        quantiles : list of float, "draws" or None
            Levels, to which the median is added. "draws" gives the simulated paths, and None the
            mean.
        draws : int
            How many paths to simulate.
        seed : int, optional
            The same seed gives the same paths.
        prefilter, initial_state : optional
            As in `model.log_likelihood`.

        Returns
        -------
        xarray.DataArray
            By (date, variable, quantile), in the variables' units. The coordinate `horizon` counts
            the dates from 1.

        Examples
        --------
        >>> held = model.forecast(data, conditions={"r_obs": [0.25] * 4}, using="eta_r", seed=1)
        >>> held.dims
        ('date', 'variable', 'quantile')
        """
        sample = self._loaded.sample(data, None, prefilter, initial_state)
        batches = state_space_copies(self._spec, sample, parameters, quantiles, draws)
        return forecasts.forecast(
            (batch.forecast_system(periods, promised=sample.promised) for batch in batches),
            dates_after(sample.frame.index[-1], require_count(periods, "periods")),
            chosen(variables, self.variables, "variable", self.observables),
            conditions,
            using,
            quantiles,
            np.random.default_rng(require_seed(seed)),
        ).assign_attrs(labels=self._spec.labels())

    def simulate(
        self,
        periods: int | None = None,
        parameters: Overrides | pd.DataFrame = None,
        *,
        shocks: pd.DataFrame | None = None,
        start: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Simulate data, with fixed parameters or along given paths of them.

        The first state is drawn from the stationary distribution. The observables come with their
        measurement errors and trends, ready to be estimated on.

        Parameters
        ----------
        periods : int, optional
            How many. By default as many as `parameters` or `shocks` have rows.
        parameters : dict, pandas.Series or pandas.DataFrame, optional
            Values by name, in place of the calibration's; or a frame with a row for every period,
            such as `fit.mean`. Agents take each period's values to be permanent.
        shocks : pandas.DataFrame, optional
            Given shocks, in the model's units, in place of random ones. Those without a column are
            zero, and the start is the steady state.
        start : date, optional
            The first date. By default that of the frames, or else 2000Q1.
        seed : int, optional
            The same seed gives the same data.

        Returns
        -------
        pandas.DataFrame
            Every variable by date, with its steady state included. If the model has a constraint,
            `expected_duration` says for how many periods it is expected to bind.

        Examples
        --------
        Policy shocks that halve in size after 25 years:

        >>> import pandas as pd
        >>> paths = pd.DataFrame({"sd_eta_r": [0.4] * 100 + [0.2] * 100})
        >>> sample = model.simulate(parameters=paths, start="1960Q1", seed=1)
        """
        rng = np.random.default_rng(require_seed(seed))
        paths = simulate(self._solving, periods, parameters, shocks, start, rng)
        warn_of_frozen(self._solving, parameters)
        return paths

    def log_prior(self, parameters: Overrides = None) -> float:
        """Compute the log prior density of the estimated parameters.

        Parameters
        ----------
        parameters : dict or pandas.Series, optional
            Values by name, in place of the calibration's.

        Returns
        -------
        float
            The sum of their log densities. Bounds cut a density, but do not rescale it.

        Examples
        --------
        >>> log_posterior = model.log_prior() + model.log_likelihood(data).sum()
        """
        values = self._spec.values(self._spec.inputs(parameters))
        return sum(p.log_density(values[name]) for name, p in self._spec.estimated.priors.items())


def internals_of(model: Model) -> LoadedModel:
    """A function, because every member of `Model` without an underscore is public for good."""
    return model._loaded  # noqa: SLF001


def model_from_text(text: str, file: str, steady_state: SteadyStateFunction | None = None) -> Model:
    """From text whose macros are expanded already."""
    source = Source(split_lines(text, file))
    return Model(LoadedModel(ParsedModel(ModelFile(source, file, steady_state=steady_state))))


def _bundled_models() -> dict[str, Path]:
    package = Path(__file__).parents[2]
    # In a wheel the folder lies inside the package; in a checkout, beside it.
    folder = next(
        f for f in (package / "model_files", package.parent / "model_files") if f.is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.mod"))}


def load_model(
    source: str | Path,
    *,
    defines: Mapping[str, Any] | None = None,
    steady_state: SteadyStateFunction | None = None,
    parameters: Mapping[str, float] | None = None,
    sunspots: bool | str = False,
) -> Model:
    """Read a Dynare model file.

    Its macros, its MATLAB statements and any `MODEL_steadystate.m` beside it are read too, by
    dsgekit's own interpreter. Neither MATLAB nor Dynare is needed.

    Parameters
    ----------
    source : str or path
        A `.mod` file, or a bundled model: "new_keynesian", "smets_wouters", "financial_frictions"
        or "compass".
    defines : dict, optional
        Values of macro variables. They win over the file's own `@#define`.
    steady_state : callable, optional
        A function from the parameters to the steady state, both dicts by name. It may also return
        parameters, to set them. It takes the place of any `MODEL_steadystate.m`.
    parameters : dict, optional
        Fixed values, of parameters or of MATLAB variables that a calling script would set. They
        hold from the file's first line, so whatever it computes from them follows.
    sunspots : bool or str
        Also solve the model where it is indeterminate of degree one, with a further shock,
        `sunspot`, to one variable's forecast error. Name that variable, or give True to have it
        chosen.

    Returns
    -------
    Model
        Ready to be solved, simulated or given to `dk.estimate`.

    Examples
    --------
    >>> model = dk.load_model("new_keynesian")
    >>> "sunspot" in dk.load_model("new_keynesian", sunspots=True).shocks
    True
    """
    bundled = _bundled_models()
    is_bundled = isinstance(source, str) and source in bundled
    path = bundled[str(source)] if is_bundled else Path(os.path.expanduser(source))
    if not os.path.isfile(path):
        nearby = map(str, path.parent.glob("*.mod")) if os.path.isdir(path.parent) else ()
        raise ModelError(
            f"There is no model file or bundled model "
            f"'{source}'.{suggestion(str(source), [*bundled, *nearby])}"
        )
    if steady_state is not None and not callable(steady_state):
        raise OptionError(
            "steady_state must be a function from the parameters to the steady state."
        )
    file = path.name if is_bundled else str(source)
    lines = expand_macros(read_text(path), path, file, defines or {})
    project, supplied = Project(None if is_bundled else path.parent), supplied_values(parameters)
    sunspots = sunspots if isinstance(sunspots, str) else require_switch(sunspots, "sunspots")
    parsed = ParsedModel(
        ModelFile(Source(lines), file, project, supplied, steady_state, sunspots=sunspots)
    )
    warn_of(parsed.warnings, stacklevel=2)
    return Model(LoadedModel(parsed, path.parent.absolute()))


def as_model(model: Model | str | Path) -> Model:
    if not isinstance(model, Model | str | Path):
        raise OptionError(f"Give a model from load_model first, not a {type(model).__name__}.")
    return model if isinstance(model, Model) else load_model(model)
