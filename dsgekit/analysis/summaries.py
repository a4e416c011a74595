"""From draws to means or quantiles."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
# None asks for the mean.
Quantiles: TypeAlias = Sequence[float] | Literal["draws"] | None
_MOST_BYTES = 4e9


def quantile_levels(quantiles: Sequence[float] | str) -> Floats:
    """In order, with the median among them."""
    try:
        levels = np.union1d(np.array(quantiles, dtype=float), [0.5])
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not ((levels >= 0) & (levels <= 1)).all():
        raise OptionError(f"Quantiles must be numbers from 0 to 1, not {quantiles!r}.")
    return levels


def quantile_names(levels: Floats) -> list[str]:
    return [f"q{100 * level:02g}" for level in levels]


def require_memory(numbers: float, what: str, advice: str) -> None:
    if 8 * numbers > _MOST_BYTES:
        raise OptionError(f"{what} would take over {8 * numbers / 1e9:.0f} GB. {advice}")


def sorted_quantiles(values: Floats, levels: Floats) -> Floats:
    """Over the first axis, without NaNs, onto the last. Several times as fast as numpy's."""
    ordered = np.moveaxis(values, 0, -1).copy(order="C")
    ordered.sort()
    last = np.full((*ordered.shape[:-1], 1), len(values) - 1)
    if np.isnan(ordered[..., -1]).any():
        last = np.maximum(last - np.isnan(ordered).sum(axis=-1, keepdims=True), 0)
    places = levels * last
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), -1)
        for rounded in (np.floor, np.ceil)
    )
    return below + places % 1 * (above - below)


class Summary(NamedTuple):
    values: Floats  # with any quantiles or draws last
    left_out: float  # the largest share of draws without a value, where some have one


def are_draws(quantiles: Quantiles) -> bool:
    return isinstance(quantiles, str) and quantiles == "draws"


def require_memory_for_draws(numbers: int) -> None:
    advice = "Ask for fewer variables or draws, or for the mean (quantiles=None)."
    require_memory(numbers, "These draws", advice)


def summarise(batches: Iterable[Floats], quantiles: Quantiles) -> Summary:
    """Over the batches' first axis. For the mean, one is in memory at a time."""
    kept: list[Floats] = []
    total, valid, count = np.zeros(()), np.zeros(()), 0
    for values in batches:
        whole = not np.isnan(values.max(initial=0))
        count += len(values)
        valid = valid + len(values) - (0 if whole else np.isnan(values).sum(axis=0))
        if quantiles is None:
            total = total + (np.sum if whole else np.nansum)(values, axis=0)
        else:
            kept.append(values)
            require_memory_for_draws(count * values[0].size)
    left_out = float(1 - valid[valid > 0].min(initial=count) / count)
    if quantiles is None:
        return Summary(total / np.where(valid > 0, valid, np.nan), left_out)
    values = kept[0] if len(kept) == 1 else np.concatenate(kept)
    if are_draws(quantiles):
        return Summary(np.moveaxis(values, 0, -1), left_out)
    return Summary(sorted_quantiles(values, quantile_levels(quantiles)), left_out)


def last_axis(quantiles: Quantiles) -> tuple[tuple[str, ...], dict[str, Floats]]:
    """The dimension that a summary adds, if any, and its coordinate."""
    if quantiles is None or are_draws(quantiles):
        return () if quantiles is None else ("draw",), {}
    return ("quantile",), {"quantile": quantile_levels(quantiles)}


def summarise_labelled(batches: Iterable[xr.DataArray], quantiles: Quantiles) -> xr.DataArray:
    """From batches whose first axis is "draw"."""
    latest: list[xr.DataArray] = []

    def values(batch: xr.DataArray) -> Floats:
        latest[:] = [batch]
        return batch.to_numpy()

    summary, (dims, coords) = summarise(map(values, batches), quantiles), last_axis(quantiles)
    like = latest[0].isel(draw=0, drop=True)
    return xr.DataArray(
        summary.values, {**like.coords, **coords}, (*like.dims, *dims), like.name, like.attrs
    )


def labelled(arrays: xr.Dataset, labels: Any) -> xr.Dataset:
    """Each array gets the long names and symbols that plots show."""
    for array in arrays.values():
        array.attrs["labels"] = labels
    return arrays
