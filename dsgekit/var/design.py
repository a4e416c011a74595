"""A VAR's data, checked and laid out as a regression."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dsgekit.data.dates import has_every_period, ordinal
from dsgekit.data.frames import is_loaded
from dsgekit.data.load import load_data
from dsgekit.data.sample import find_column
from dsgekit.errors import DataError, DsgekitWarning, OptionError, suggestion, warn_of
from dsgekit.estimation.messages import spans
from dsgekit.estimation.outlier_rule import clear_of
from dsgekit.estimation.outliers import by_period, scales_of
from dsgekit.estimation.request import Request
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.var.spec import VarModel

CONSTANT = "const"
_SPARE_ROWS = 5
_TIED = 1e-9
_NOTABLE_SCALE = 2.0


def autoregression_scales(values: Floats, order: int) -> Floats:
    """The residual s.d. of each column's own autoregression, on the rows without NaN."""
    scales = np.nanstd(values, axis=0)
    for k in np.flatnonzero(scales):
        windows = np.lib.stride_tricks.sliding_window_view(values[:, k], order + 1)
        windows = windows[~np.isnan(windows).any(axis=1)]
        centred = (windows - windows.mean(axis=0)) / scales[k]
        errors = (
            centred[:, -1] - centred[:, :-1] @ np.linalg.lstsq(centred[:, :-1], centred[:, -1])[0]
        )
        scales[k] *= np.sqrt(errors @ errors / (len(errors) - order - 1))
    return scales


@dataclass(frozen=True)
class Design:
    """The regressors are the lags, the nearest first, then the constant, then the exogenous.

    Each row of `x` and `y` is divided by its outlier's scale, which gives it the usual variance.
    """

    frame: pd.DataFrame  # the variables and then the exogenous, with any gaps and a ragged end
    variables: tuple[str, ...]
    lags: int
    intercept: bool
    presample: int  # rows before the first that is explained; at least `lags`
    training: int = 0  # how many of those only set a prior
    outliers: Mapping[str, float] = field(default_factory=dict)  # the scales, by date
    # By exogenous series: its values after the frame's end, with None where there is none.
    ahead: Mapping[str, Sequence[float | None]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def exogenous(self) -> list[str]:
        return list(self.frame.columns[self.size :])

    @cached_property
    def regressors(self) -> list[str]:
        lagged = [f"{name}(-{lag})" for lag in range(1, self.lags + 1) for name in self.variables]
        return [*lagged, *[CONSTANT] * self.intercept, *self.exogenous]

    @cached_property
    def missing(self) -> NDArray[np.bool_]:
        """By (row, series), up to the last complete row."""
        missing = self.frame.isna().to_numpy()
        return missing[: np.flatnonzero(~missing.any(axis=1)).max(initial=-1) + 1]

    @cached_property
    def values(self) -> Floats:
        """Those rows. Gaps are bridged by straight lines, as first guesses."""
        frame = self.frame.iloc[: len(self.missing)]
        return (frame.interpolate() if self.missing.any() else frame).to_numpy(float)

    @cached_property
    def typical_values(self) -> Floats:
        """With NaN in the gaps and at the outliers, which must not set a prior's scales."""
        scales = by_period(self.outliers, self.frame.index[: len(self.values)])
        unusual = self.missing | (
            (scales > _NOTABLE_SCALE)[:, None] & (np.arange(self.frame.shape[1]) < self.size)
        )
        return np.where(unusual, np.nan, self.values)

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        """By explained date: whether it has no gap, also among the longest of the lags."""
        in_variables = clear_of(
            self.missing[:, : self.size].any(axis=1), self.presample - self.training
        )
        return (in_variables & ~self.missing.any(axis=1))[self.presample :]

    @cached_property
    def row_scales(self) -> Floats:
        return by_period(self.outliers, self.dates)

    @cached_property
    def dates(self) -> pd.Index:
        return self.frame.index[self.presample : len(self.values)]

    @property
    def span(self) -> str:
        return f"{self.dates[0]}:{self.dates[-1]}"

    @cached_property
    def y(self) -> Floats:
        return np.ascontiguousarray(
            self.values[self.presample :, : self.size] / self.row_scales[:, None]
        )

    @cached_property
    def x(self) -> Floats:
        rows = np.arange(self.presample, len(self.values))
        return np.ascontiguousarray(
            self.regressors_at(self.values, rows) / self.row_scales[:, None]
        )

    def regressors_at(self, values: Floats, rows: Ints) -> Floats:
        """By (row, regressor), unscaled. `values` may have a leading axis of draws."""
        lagged = [values[..., rows - k, : self.size] for k in range(1, self.lags + 1)]
        return np.concatenate([*lagged, self.outside(values[..., rows, self.size :])], axis=-1)

    def training_sample(self) -> "Design":
        return replace(
            self, frame=self.frame.iloc[: self.presample], presample=self.lags, training=0
        )

    def outside(self, exogenous: Floats) -> Floats:
        """The regressors that are not lags, from rows of the exogenous series."""
        return np.concatenate(
            [np.ones((*exogenous.shape[:-1], int(self.intercept))), exogenous], axis=-1
        )

    @cached_property
    def means(self) -> Floats:
        return np.nanmean(self.typical_values[self.training :], axis=0)

    @cached_property
    def scales(self) -> Floats:
        """The residual s.d. of each variable's own autoregression; an exogenous series' s.d."""
        values, order = self.typical_values[self.training :], max(self.presample - self.training, 1)
        own = autoregression_scales(values[:, : self.size], order)
        outside = self.values[:, self.size :].std(axis=0)
        return np.concatenate([own, np.where(outside > 0, outside, 1.0)])

    def by_regressor(self, by_series: Floats, constant: float) -> Floats:
        lagged = np.tile(by_series[: self.size], self.lags)
        return np.concatenate([lagged, [constant] * self.intercept, by_series[self.size :]])

    def centring(self, centred: NDArray[np.bool_] | bool = True) -> Floats:
        """W, for which x @ W has these regressors less their means. Coefficients on x @ W, times
        W, are those on x. It keeps log levels from swamping the arithmetic."""
        matrix = np.eye(len(self.regressors))
        if self.intercept:
            matrix[self.size * self.lags] -= self.by_regressor(self.means, 0.0) * centred
        return matrix


def _columns(frame: pd.DataFrame, names: Sequence[str]) -> list[Any]:
    found = [find_column(name, list(frame.columns)) for name in names]
    for name in (name for name, column in zip(names, found, strict=True) if column is None):
        raise DataError(f"The data have no series '{name}'.{suggestion(name, frame.columns)}")
    return found


def _trimmed(frame: pd.DataFrame, size: int) -> pd.DataFrame:
    """From the first complete row to the last with any variable."""
    present = frame.notna()
    for name in frame.columns[~present.any()]:
        raise DataError(f"'{name}' has no values from {frame.index[0]} to {frame.index[-1]}.")
    starts, ends = present.idxmax(), present[::-1].idxmax()
    first, last = starts.max(), ends.min()
    if first > last:
        raise DataError(
            f"'{starts.idxmax()}' begins in {first}, after '{ends.idxmin()}' has ended."
        )
    complete = present.all(axis=1)
    if not complete.any():
        raise DataError(
            f"No date has all of the series {', '.join(frame.columns[:6])}. Give them one "
            "frequency, or leave some out."
        )
    first = complete.idxmax()
    end = ends.iloc[:size].max()
    if ordinal(first) - ordinal(starts.iloc[:size].min()) > 4:
        message = f"The sample begins only in {first}, with the series '{starts.idxmax()}'."
        warnings.warn(message, DsgekitWarning, stacklevel=5)
    if ordinal(end) - ordinal(last) > 4:
        message = f"'{ends.idxmin()}' ends in {last}, so later data serve only to start forecasts."
        warnings.warn(message, DsgekitWarning, stacklevel=5)
    return frame.loc[first:end]


def gaps_in_words(design: Design) -> str:
    index = design.frame.index[: len(design.values)]
    names = [f"'{name}'" for name in design.frame.columns[design.missing.any(axis=0)]]
    listed = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
    return (
        f"Values of {listed} are missing at {spans(index[design.missing.any(axis=1)], list(index))}"
    )


def require_usable(design: Design) -> None:
    frame, values = design.frame, design.values
    span = f"from {frame.index[0]} to {frame.index[len(values) - 1]}"
    lags = design.presample - design.training
    needed = design.training + 2 * max(lags, 1) + _SPARE_ROWS
    uses = f"{lags} lag(s)" + f" and a training sample of {design.training}" * bool(design.training)
    if len(values) < needed:
        raise DataError(
            f"The series {', '.join(frame.columns[:6])}{', ...' * (frame.shape[1] > 6)} have "
            f"{len(values)} complete observations, {span}. {uses} need {needed}."
        )
    clean = clear_of(np.isnan(design.typical_values).any(axis=1), max(lags, 1))
    if (count := clean[design.presample or 1 :].sum()) < max(lags, 1) + _SPARE_ROWS:
        raise DataError(
            f"Only {count} dates {span} are clear of gaps and outliers, with their {uses}. Use "
            "fewer lags, or leave out the series with the most gaps."
        )
    spread = values.std(axis=0)
    # A dummy that is zero so far does no harm: its effect keeps its prior.
    idle = ~values.any(axis=0) & (np.arange(len(spread)) >= design.size)
    for name in frame.columns[(spread <= 1e-13 * np.abs(design.means)) & ~idle]:
        raise DataError(f"'{name}' is constant {span}. Leave it out; the VAR has its own constant.")
    for name in frame.columns[design.scales <= _TIED * spread]:
        raise DataError(
            f"'{name}' follows exactly from its own past {span}, as a trend or a seasonal dummy "
            "does. List it under exogenous."
        )
    standard = (values - values.mean(axis=0) * design.intercept)[:, ~idle]
    standard /= np.linalg.norm(standard, axis=0)
    if len(values) > standard.shape[1]:
        _, strengths, directions = np.linalg.svd(standard, full_matrices=False)
        tied = np.abs(directions[-1]) > 1e-5 if strengths[-1] < 100 * _TIED else []
    else:
        # More series than dates are always dependent, so only copies can be told.
        tied = (np.abs(standard.T @ standard) > 1 - 1e-13).sum(axis=0) > 1
    if len(names := frame.columns[~idle][tied]):
        raise DataError(f"The series {', '.join(names)} are collinear {span}. Leave one out.")


def lay_out(model: VarModel, frame: pd.DataFrame, settings: Mapping[str, Any]) -> Design:
    """From a frame that `make_design` has prepared, and a run's settings."""
    return Design(
        frame,
        tuple(frame.columns[: frame.shape[1] - len(model.exogenous)]),
        settings["lags"],
        model.intercept,
        settings["presample"],
        getattr(model, "training", 0),
        scales_of(settings),
        settings.get("exogenous_ahead", {}),
    )


def _ahead(exogenous: pd.DataFrame) -> dict[str, list[float | None]]:
    known = {
        str(name): own.loc[: own.last_valid_index()]
        for name, own in exogenous.items()
        if own.notna().any()
    }
    return {name: [None if np.isnan(v) else float(v) for v in own] for name, own in known.items()}


def make_design(model: VarModel, data: Any) -> Design:
    """With the longest of the model's lags, so that every order explains the same dates."""
    if data is None:
        raise OptionError("A VAR needs data, such as load_data('us_monetary').")
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if model.variables and is_loaded(data):
        data = data[list(dict.fromkeys(_columns(data, [*model.variables, *model.exogenous])))]
    frame = load_data(data)
    if not has_every_period(frame.index):
        raise DataError("The data are daily or weekly. Use load_data(..., frequency='M').")
    outside = _columns(frame, model.exogenous)
    inside = _columns(frame, model.variables or [n for n in frame.columns if n not in outside])
    if not inside or len({*inside, *outside}) < len(inside) + len(outside):
        raise OptionError("A VAR needs at least one variable, and no series may be listed twice.")
    if CONSTANT in model.exogenous:
        raise OptionError(f"An exogenous series cannot be called '{CONSTANT}'. Rename it.")
    names = [*(model.variables or inside), *model.exogenous]
    whole = frame[inside + outside].set_axis(names, axis=1)
    frame, lags = _trimmed(whole, len(inside)), int(np.max(model.lags))
    later = whole.iloc[:, len(inside) :][whole.index > frame.index[-1]]
    presample = lags + getattr(model, "training", 0)
    design = lay_out(
        model, frame, {"lags": lags, "presample": presample, "exogenous_ahead": _ahead(later)}
    )
    if not design.regressors:
        raise OptionError("Without lags, a constant or exogenous series there is no regressor.")
    require_usable(design)
    warn_of(
        (
            f"'{name}' is zero from {frame.index[0]} to {design.dates[-1]}, so its effect is not "
            "estimated."
            for name in frame.columns[~design.values.any(axis=0)]
        ),
        stacklevel=4,
    )
    return design


VarRequest = Request[VarModel, Design]
