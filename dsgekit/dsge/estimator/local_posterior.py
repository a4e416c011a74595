"""One date's log posterior, for people who bring their own sampler."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsgekit.data.sample import locate
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator.setup import dsge_request, make_setup
from dsgekit.dsge.model.model import Model, as_model
from dsgekit.errors import OptionError, require_known
from dsgekit.estimation.options import Options
from dsgekit.estimation.weights import make_weighting
from dsgekit.numerics.jit import Floats


class LocalPosterior:
    """One date's log posterior of a DSGE model, for a sampler or optimiser of your own.

    It is ``log prior(theta) + sum over t of weights[t] * log p(y_t | the past, theta)``, and minus
    infinity outside the bounds and where there is no unique stable solution. Threads must not share
    an instance; it can be copied and pickled.

    Parameters
    ----------
    model : Model, str or path
        A DSGE model, its file, or the name of a bundled one.
    data : pandas.DataFrame, str or path, optional
        As in `estimate`.
    date : date, optional
        The date on which the weights are centred. Fixed parameters need none.
    kernel : {"normal", "flat", "epanechnikov"} or None
        The shape of the weights. None gives fixed parameters.
    bandwidth : float, optional
        In periods; by default the square root of the sample's length.
    scaling, one_sided, memory, outliers, presample, prefilter, initial_state : optional
        As in `estimate`.

    Examples
    --------
    >>> posterior = dk.LocalPosterior(model, data, "1980Q1")
    >>> len(posterior.names)
    13
    """

    def __init__(
        self,
        model: Model | str | Path,
        data: Any = None,
        date: Any = None,
        *,
        kernel: str | None = "normal",
        bandwidth: float | None = None,
        scaling: str = "effective",
        one_sided: bool = False,
        memory: float | None = None,
        outliers: Any = None,
        presample: int | None = None,
        prefilter: bool | None = None,
        initial_state: str | None = None,
    ) -> None:
        options = Options(
            outliers=outliers, presample=presample, prefilter=prefilter, initial_state=initial_state
        )
        setup = make_setup(dsge_request(as_model(model), data, options), {})
        sample = setup.sample
        weighting = make_weighting(
            len(sample.frame), sample.presample, kernel, bandwidth, scaling, one_sided, memory
        )
        if date is None and kernel is not None:
            raise OptionError("Give a date, or kernel=None for fixed parameters.")
        self._weights = weighting.row(0 if date is None else locate(date, sample.dates))
        self._index = sample.frame.index
        self._evaluator = Evaluator(setup.compiled)

    @property
    def names(self) -> list[str]:
        """The estimated parameters, in the order in which a vector holds them."""
        return [prior.name for prior in self._evaluator.compiled.priors]

    @property
    def initial(self) -> pd.Series:
        """The model file's starting values, as a Series by name."""
        return pd.Series([prior.start for prior in self._evaluator.compiled.priors], self.names)

    @property
    def weights(self) -> pd.Series:
        """The weight on each date's term of the log likelihood, as a Series by date."""
        padding = (0, len(self._index) - len(self._weights))
        return pd.Series(np.pad(np.nan_to_num(self._weights), padding), self._index, name="weight")

    def _vector(self, vector: ArrayLike) -> Floats:
        if isinstance(vector, pd.Series):
            require_known(self.names, vector.index, "value for the parameter")
            vector = vector[self.names]
        size = len(self._evaluator.compiled.priors)
        try:
            point = np.array(vector, dtype=float)
        except (TypeError, ValueError):
            point = np.empty(0)
        if point.shape != (size,):
            raise OptionError(f"Give {size} numbers, in the order of `names`.")
        return point

    def log_density(self, vector: ArrayLike) -> float:
        """The log posterior at one point, up to a constant.

        Parameters
        ----------
        vector : array or pandas.Series
            The parameters in their own units: in the order of `names`, or by name.

        Returns
        -------
        float
            Minus infinity outside the bounds, and where there is no unique stable solution.

        Examples
        --------
        >>> posterior = dk.LocalPosterior(model, data, "1980Q1")
        >>> value = posterior.log_density(posterior.initial)
        """
        return self._evaluator.log_density(self._weights, self._vector(vector))

    def value_and_gradient(self, vector: ArrayLike) -> tuple[float, Floats]:
        """The log posterior at one point, with its exact gradient.

        Parameters
        ----------
        vector : array or pandas.Series
            The parameters in their own units: in the order of `names`, or by name.

        Returns
        -------
        value : float
            As `log_density` gives it.
        gradient : numpy.ndarray
            In the order of `names`. It is zero where the value is minus infinity.

        Examples
        --------
        >>> posterior = dk.LocalPosterior(model, data, "1980Q1")
        >>> value, gradient = posterior.value_and_gradient(posterior.initial)
        >>> gradient.shape
        (13,)
        """
        point = self._vector(vector)
        gradient = np.zeros(len(point))
        value = self._evaluator.log_density(self._weights, point, gradient)
        return value, gradient if value > -math.inf else np.zeros(len(point))
