"""Smoothed variables and shocks, and historical decompositions."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.responses import Names, chosen, state_paths
from dsgekit.analysis.summaries import Quantiles, last_axis, summarise
from dsgekit.analysis.threads import Map
from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.timeline import SmoothedPath, Step

# Dates, and the batches of draws that report on them.
Subsample = tuple[pd.Index, Iterable[SmoothedPath]]
Groups = Mapping[str, Names] | None

# In brackets, so that no shock has such a name.
MEASUREMENT, INITIAL, CONSTANT = "(measurement error)", "(initial state)", "(constant)"
_BLOCK = 16


def _weighted_mean(
    paths: Iterable[SmoothedPath], compute: Callable[[SmoothedPath], Floats]
) -> Floats:
    total, weight = np.zeros(()), np.zeros(())
    for path in paths:
        assert path.shares is not None
        total = total + np.einsum("dt,dt...->t...", path.shares, compute(path))
        weight = weight + path.shares.sum(axis=0)
    return total[weight > 0]


def _over(
    subsamples: Iterable[Subsample],
    compute: Callable[[SmoothedPath], Floats],
    axes: Sequence[str],
    quantiles: Quantiles,
    run: Map,
) -> xr.DataArray:
    def summary(subsample: Subsample) -> tuple[pd.Index, Floats]:
        paths = iter(subsample[1])
        first = next(paths)
        every = itertools.chain([first], paths)
        if first.shares is not None:
            return subsample[0], _weighted_mean(every, compute)
        return subsample[0], summarise(map(compute, every), quantiles).values

    spans, parts = zip(*run(summary, subsamples), strict=True)
    dims, coords = last_axis(quantiles)
    if dims == ("draw",):
        parts = tuple(part[..., : min(own.shape[-1] for own in parts)] for part in parts)
    dates = pd.Index([date for span in spans for date in span], name="date")
    return xr.DataArray(np.concatenate(parts), {**coords, "date": dates}, ("date", *axes, *dims))


def _first_state(past: SmoothedPath) -> tuple[Floats, Floats, Iterable[tuple[Step, Floats]]]:
    """Before the first move: what is left of the start, and each source's part of the state by
    (draw, state, source). And the moves."""
    if past.earlier is None:
        sources = len(past.shocks) + past.errors
        return past.start, np.zeros((*past.start.shape, sources)), past.moves
    if past.earlier_steps is not None:
        left, by_source = (
            past.start[..., None],
            np.zeros((*past.start.shape, past.earlier.shape[2])),
        )
        for step, own in zip(past.earlier_steps, past.earlier.swapaxes(0, 1), strict=True):
            _, transition, loading = step.state_only(len(past.variables))
            left, by_source = transition @ left, transition @ by_source + loading * own[:, None]
        return left[..., 0], by_source, past.moves
    moves = list(past.moves)
    _, transition, loading = moves[0][0].state_only(len(past.variables))
    (draws, periods, sources), states = past.earlier.shape, past.start.shape[1]
    # Within a block of periods the parts are one product; only the blocks are taken in turn.
    blocks = -(-periods // _BLOCK)
    by_lag = np.zeros((draws, sources, blocks * _BLOCK))
    by_lag[..., :periods] = past.earlier[:, ::-1].mT
    responses = state_paths(transition, loading, _BLOCK).reshape(draws, states, _BLOCK, sources)
    pushes = by_lag.reshape(draws, sources, blocks, _BLOCK) @ responses.transpose(0, 3, 2, 1).copy()
    leap, parts = np.linalg.matrix_power(transition.mT, _BLOCK), np.zeros((draws, sources, states))
    for block in reversed(range(blocks)):
        parts = parts @ leap + pushes[:, :, block]
    left = np.linalg.matrix_power(transition, periods) @ past.start[..., None]
    return left[..., 0], parts.mT, moves


def smooth(
    subsamples: Iterable[Subsample],
    variables: Sequence[str],
    shocks: Sequence[str],
    quantiles: Quantiles,
    run: Map = map,
) -> xr.Dataset:
    def compute(past: SmoothedPath) -> Floats:
        rows, kept = [past.variables.index(name) for name in variables], []
        left, by_source, moves = _first_state(past)
        state = left + by_source.sum(axis=-1)
        logged = np.isin(past.variables, past.logged)
        for step, sources in moves:
            values, state = step.take(state, sources)
            values[:, logged] = np.exp(values[:, logged])
            kept.append(np.hstack([values[:, rows], sources[:, : len(shocks)]]))
        return np.stack(kept, axis=1)

    both, split = _over(subsamples, compute, ["name"], quantiles, run), len(variables)
    states, drivers = both.isel(name=slice(split)), both.isel(name=slice(split, None))
    return xr.Dataset(
        {
            "states": states.rename(name="variable").assign_coords(variable=list(variables)),
            "shocks": drivers.rename(name="shock").assign_coords(shock=list(shocks)),
        }
    )


def _membership(groups: Groups, shocks: Sequence[str]) -> dict[str, list[int]]:
    """Shocks that no group names stand alone."""
    if not isinstance(groups, Mapping | None):
        raise OptionError(f"Give groups by name, such as {{'demand': ['{shocks[0]}']}}.")
    members = {
        str(name): chosen(own or [], shocks, "shock") for name, own in (groups or {}).items()
    }
    grouped = [shock for own in members.values() for shock in own]
    for shock in (shock for shock in grouped if grouped.count(shock) > 1):
        raise OptionError(f"The shock '{shock}' is in two groups, which would count it twice.")
    alone = [shock for shock in shocks if shock not in grouped]
    for name in members.keys() & {*alone, MEASUREMENT, INITIAL, CONSTANT}:
        raise OptionError(f"A group cannot be called '{name}': another part has that name.")
    members |= {shock: [shock] for shock in alone}
    return {name: [shocks.index(shock) for shock in own] for name, own in members.items()}


def decompose(
    subsamples: Iterable[Subsample],
    variables: Sequence[str],
    shocks: Sequence[str],
    groups: Groups,
    quantiles: Quantiles,
    run: Map = map,
    exogenous: Sequence[str] = (),
) -> xr.DataArray:
    members = _membership(groups, shocks)
    for place, name in enumerate(exogenous, len(shocks)):
        members[f"({name})" if name in members else name] = [place]
    names, logged = [*members, MEASUREMENT, INITIAL, CONSTANT], set[str]()

    def compute(past: SmoothedPath) -> Floats:
        logged.update(past.logged)
        rows = [past.variables.index(name) for name in variables]
        parts = np.zeros((len(shocks) + past.errors, len(names)))
        for column, own in enumerate(members.values()):
            parts[own, column] = 1
        parts[len(shocks) + len(exogenous) :, -3] = 1
        left, by_source, moves = _first_state(past)
        state, kept = by_source @ parts, []
        state[..., -2] = left
        for step, sources in moves:
            both = step.dynamics @ state + step.loading @ (sources[..., None] * parts)
            both[..., -1] += step.offset
            state = both[:, both.shape[1] - state.shape[1] :]
            kept.append(both[:, rows].mT)
        return np.stack(kept, axis=1)

    result = _over(subsamples, compute, ["shock", "variable"], quantiles, run)
    result = result.rename("contribution").assign_coords(shock=names, variable=list(variables))
    result.attrs["logged"] = [name for name in variables if name in logged]
    return result if result.sel(shock=MEASUREMENT).any() else result.drop_sel(shock=MEASUREMENT)
