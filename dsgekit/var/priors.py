"""Normal-inverse-Wishart priors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsgekit.errors import OptionError, require_known
from dsgekit.numerics.jit import Floats
from dsgekit.var.design import Design
from dsgekit.var.spec import Record, require_positive

_SHRINKAGES = (0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 2.0, 5.0)
_PERSISTENT = 0.8


class Conjugate(NamedTuple):
    """Sigma ~ IW(scale, dof), and vec(B) ~ N(vec(mean), Sigma (x) precision^-1), in y = x B + e.

    The thesis writes beta_0, kappa_0, gamma_0 and alpha_0. Each may have a leading axis of dates.
    """

    mean: Floats  # (regressors, variables)
    precision: Floats
    scale: Floats
    dof: Floats

    @property
    def typical_covariance(self) -> Floats:
        return self.scale / np.maximum(self.dof - self.scale.shape[-1] - 1, 1)[..., None, None]


def own_lag_means(design: Design, own_lag: Any) -> Floats:
    """By variable. "auto" is 1 where the first autocorrelation is above 0.8, and otherwise 0."""
    given = (
        dict(own_lag) if isinstance(own_lag, Mapping) else dict.fromkeys(design.variables, own_lag)
    )
    require_known(given, design.variables, "variable")
    centred = np.nan_to_num(design.typical_values - design.means)[:, : design.size]
    persistent = (centred[1:] * centred[:-1]).sum(axis=0) > _PERSISTENT * (centred**2).sum(axis=0)
    values = [given.get(name, "auto") for name in design.variables]
    return np.array(
        [p if v == "auto" else v for v, p in zip(values, persistent, strict=True)], float
    )


def checked_own_lag(own_lag: Any) -> Any:
    by_name = isinstance(own_lag, Mapping | pd.Series)
    for value in dict(own_lag).values() if by_name else [own_lag]:
        if not (np.isfinite(float(value)) if isinstance(value, Real) else str(value) == "auto"):
            raise OptionError(
                f"own_lag must be 'auto', a number, or numbers by name, not {value!r}."
            )
    return dict(own_lag) if by_name else own_lag


def minnesota_mean(design: Design, own_lag: Any, centring: Floats) -> Floats:
    """Each series follows its own first lag around its mean. On the regressors x @ centring."""
    size, mean = design.size, np.zeros((len(design.regressors), design.size))
    own = own_lag_means(design, own_lag) * (design.lags > 0)
    if design.lags:
        mean[:size] = np.diag(own)
    if design.intercept:
        mean[size * design.lags] = (1 - own) * design.means[:size]
    return np.linalg.solve(centring, mean)


@dataclass(frozen=True)
class Minnesota(Record):
    r"""The Minnesota prior, which shrinks each equation towards a random walk or white noise.

    It is that of Banbura, Giannone and Reichlin (2010), with Kadiyala and Karlsson's (1997) for the
    covariance. Let :math:`s_j` be the residual standard deviation of variable :math:`j`'s own
    autoregression. Then lag :math:`l` of variable :math:`j` in equation :math:`i` has the prior
    standard deviation :math:`\text{shrinkage} \cdot s_i / (l^{\text{decay}} s_j)`, so the units of
    the data do not matter.

    Parameters
    ----------
    shrinkage : float, list of float or "auto"
        Smaller is tighter. A `Local` VAR chooses among several, or with "auto" on a grid from 0.01
        to 5, by the quasi-marginal likelihood.
    own_lag : float, dict or "auto"
        The prior mean of each variable's first own lag: one number, or numbers by name. "auto" is 1
        where a series' autocorrelation is above 0.8, and otherwise 0.
    decay : float
        How fast the prior tightens with the lag.
    sum_of_coefficients : float, optional
        The looseness of a further prior: that the own lags of persistent series sum to one, and
        their lags in other equations to zero. The paper takes ten times the shrinkage.
    initial_observation : float, optional
        The looseness of Sims and Zha's (1998) dummy initial observation: that series which stand at
        their means over the first lags will stay there. It allows for common trends, and keeps the
        initial conditions from explaining the sample. Try 1.
    looseness : float
        The prior standard deviation of the constant, and of an exogenous series' effect, as a
        multiple of :math:`s_i`.

    Examples
    --------
    >>> prior = dk.var.Minnesota(0.1, own_lag=1, sum_of_coefficients=1.0)
    >>> in_levels = dk.var.Local(lags=4, prior=prior)
    """

    shrinkage: Any = 0.2
    _: KW_ONLY
    own_lag: Any = "auto"
    decay: float = 1.0
    sum_of_coefficients: float | None = None
    initial_observation: float | None = field(default=None, metadata={"newer": True})
    looseness: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("own_lag", checked_own_lag(self.own_lag))
        given = self.shrinkage
        if isinstance(given, Iterable) and not isinstance(given, str):
            values = sorted({require_positive(value, "shrinkage") for value in given})
            self._set("shrinkage", tuple(values or [require_positive(given, "shrinkage")]))
        elif given != "auto":
            self._set("shrinkage", require_positive(given, "shrinkage, unless it is 'auto',"))


def dummy_observations(prior: Minnesota, design: Design, centring: Floats) -> tuple[Floats, Floats]:
    """Rows of x @ centring, and of y."""
    size, width = design.size, len(design.regressors)
    x: list[Floats] = [np.empty((0, width))]
    y: list[Floats] = [np.empty((0, size))]
    if prior.sum_of_coefficients and design.lags:
        levels = own_lag_means(design, prior.own_lag) * design.means[:size]
        y.append(np.diag(levels / prior.sum_of_coefficients))
        x.append(np.pad(np.tile(y[-1], design.lags), ((0, 0), (0, width - size * design.lags))))
    if prior.initial_observation and design.lags:
        first = design.values[design.training : design.presample].mean(axis=0)
        y.append(first[None, :size] / prior.initial_observation)
        x.append(design.by_regressor(first, 1.0)[None] / prior.initial_observation)
    return np.vstack(x) @ centring, np.vstack(y)


def with_dummies(prior: Conjugate, x: Floats, y: Floats) -> Conjugate:
    """They inform the coefficients, and leave the covariance's prior as it is."""
    if not len(x):
        return prior
    precision = prior.precision + x.T @ x
    mean = prior.mean + np.linalg.solve(precision, x.T @ (y - x @ prior.mean))
    return prior._replace(mean=mean, precision=precision)


def plain_minnesota(
    prior: Minnesota, design: Design, centring: Floats, shrinkage: float
) -> Conjugate:
    """Without its dummy observations."""
    size, lagged = design.size, design.size * design.lags
    roots = design.by_regressor(design.scales, 1.0)
    roots[:lagged] *= np.arange(1, design.lags + 1).repeat(size) ** prior.decay / shrinkage
    roots[lagged:] /= prior.looseness
    if design.intercept:
        # The constant must be free to offset any regressor that keeps its mean.
        left = design.by_regressor(design.means, 0.0) + centring[lagged]
        roots[lagged] /= np.linalg.norm(left / design.by_regressor(design.scales, 1.0))
    mean, precision = minnesota_mean(design, prior.own_lag, centring), np.diag(roots**2)
    return Conjugate(mean, precision, np.diag(design.scales[:size] ** 2), np.array(size + 2.0))


def require_one_shrinkage(prior: Any) -> None:
    if not isinstance(prior, Minnesota) or not isinstance(prior.shrinkage, float):
        raise OptionError("This model's prior must be a Minnesota with one given shrinkage.")


def _matrix(given: Any, rows: Sequence[str], columns: Sequence[str], what: str) -> Floats:
    """From values by row and column. Of a square, a number or a flat dict gives the diagonal."""
    square, matrix = rows is columns, np.zeros((len(rows), len(columns)))
    try:
        if not isinstance(given, Mapping):
            matrix = float(given) * (np.eye(len(rows)) if square else matrix + 1)
            given = {}
        for row, own in given.items():
            for column, value in (
                own if isinstance(own, Mapping) or not square else {row: own}
            ).items():
                require_known([row], rows, f"row of the prior's {what} called")
                require_known([column], columns, f"column of the prior's {what} called")
                matrix[rows.index(row), columns.index(column)] = value
    except (TypeError, ValueError, AttributeError):
        matrix[:] = np.nan
    if not np.isfinite(matrix).all():
        raise OptionError(f"The prior's {what} must be a number, or a frame of numbers by name.")
    if square:
        sizes = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        unit = matrix / sizes / sizes[:, None]
        if not np.allclose(unit, unit.T) or np.linalg.eigvalsh(unit)[0] <= 0:
            raise OptionError(
                f"The prior's {what} must be symmetric and positive definite over "
                f"{', '.join(rows)}."
            )
    return matrix


@dataclass(frozen=True, kw_only=True)
class NormalWishart(Record):
    r"""A conjugate prior for a `Local` VAR, given by its matrices.

    The errors' covariance :math:`\Sigma` is inverse Wishart. Given it, the coefficients are normal,
    with the covariance :math:`\Sigma \otimes \text{precision}^{-1}`. With one variable this is the
    Normal-Gamma prior with shape `dof / 2` and rate `scale / 2`.

    Parameters
    ----------
    precision : float, pandas.Series or pandas.DataFrame
        By regressor, with names such as "tbill(-1)" and "const". A number or a Series gives the
        diagonal.
    scale : float, pandas.Series or pandas.DataFrame
        The inverse Wishart's scale matrix, by variable, in the same forms.
    dof : float
        Its degrees of freedom, which must exceed the number of variables less one.
    mean : float or pandas.DataFrame
        The coefficients' prior mean, by (equation, regressor). What a frame leaves out is zero.

    Examples
    --------
    >>> loose = dk.var.Local(prior=dk.var.NormalWishart(precision=0.01, scale=1.0, dof=5))
    """

    precision: Any
    scale: Any
    dof: float
    mean: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("precision", "scale", "mean"):
            value = getattr(self, name)
            if isinstance(value, pd.DataFrame):
                self._set(name, value.to_dict("index"))
            elif isinstance(value, pd.Series):
                self._set(name, value.to_dict())
            elif not isinstance(value, Mapping | Real):
                raise OptionError(f"The prior's {name} must be a number, or given by name.")


def _normal_wishart(prior: NormalWishart, design: Design, centring: Floats) -> Conjugate:
    variables, regressors = list(design.variables), design.regressors
    if prior.dof <= design.size - 1:
        raise OptionError(
            f"With {design.size} variables the prior's dof must exceed {design.size - 1}."
        )
    return Conjugate(
        np.linalg.solve(centring, _matrix(prior.mean, variables, regressors, "mean").T),
        centring.T @ _matrix(prior.precision, regressors, regressors, "precision") @ centring,
        _matrix(prior.scale, variables, variables, "scale"),
        np.array(prior.dof),
    )


def shrinkages(prior: Minnesota | NormalWishart) -> Sequence[float]:
    """Those to choose from. A prior without any has one, which is NaN."""
    if isinstance(prior, NormalWishart):
        return [np.nan]
    return _SHRINKAGES if prior.shrinkage == "auto" else np.atleast_1d(prior.shrinkage).tolist()


def conjugate_prior(
    prior: Minnesota | NormalWishart, design: Design, centring: Floats, shrinkage: float
) -> Conjugate:
    """As arrays, for the coefficients on the regressors x @ centring."""
    if isinstance(prior, NormalWishart):
        return _normal_wishart(prior, design, centring)
    plain = plain_minnesota(prior, design, centring, shrinkage)
    return with_dummies(plain, *dummy_observations(prior, design, centring))
