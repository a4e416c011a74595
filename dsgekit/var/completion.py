"""A VAR's data without holes, by draw: as histories and forecasts need them."""

from collections.abc import Callable

import numpy as np

from dsgekit.numerics.jit import Floats, Ints
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws
from dsgekit.var.gaps import Gaps, RowParameters

# The draws that apply at a position among the explained dates.
DrawsAt = Callable[[int], VarDraws]


def _parameters(design: Design, rows: Ints, draws_at: DrawsAt) -> RowParameters:
    """The last date's go on through a ragged end."""
    places = (rows - design.presample).clip(max=len(design.y) - 1)
    each = {place: draws_at(place) for place in dict.fromkeys(places.tolist())}
    scales = np.pad(design.row_scales, (0, len(design.frame)), constant_values=1)
    return RowParameters(
        np.stack([each[place].coefficients for place in places], axis=1),
        np.stack([each[place].root for place in places], axis=1)
        * scales[rows - design.presample, None, None],
    )


def without_gaps(
    design: Design, draws_at: DrawsAt, sampled: Floats | None, rng: np.random.Generator | None
) -> Floats:
    """The design's values, with a leading axis of draws if they have gaps.

    A sampler has `sampled` the missing values already. Otherwise they are drawn given the
    parameters, or without `rng` set to their means.
    """
    missing = design.missing[:, : design.size]
    if not missing.any():
        return design.values
    gaps = Gaps(design, missing)
    if sampled is None:
        sampled = gaps.draw(design.values, _parameters(design, gaps.rows, draws_at), rng)
    return gaps.filled(design.values, sampled)


def ragged_rows(design: Design) -> Floats:
    """Those after the last complete row, for as long as their exogenous series are known."""
    rows = design.frame.to_numpy(float)[len(design.values) :]
    return rows[np.isnan(rows[:, design.size :]).any(axis=1).cumsum() == 0]


def with_nowcast(
    design: Design, values: Floats, draws_at: DrawsAt, rng: np.random.Generator | None
) -> Floats:
    """`values` of `without_gaps`, and after them the ragged rows, filled in."""
    if not len(ragged := ragged_rows(design)):
        return values
    missing = np.pad(np.isnan(ragged[:, : design.size]), ((len(design.values), 0), (0, 0)))
    guesses = np.where(np.isnan(ragged), design.values[-1], ragged)
    values = np.concatenate(
        [values, np.broadcast_to(guesses, (*values.shape[:-2], *guesses.shape))], axis=-2
    )
    gaps = Gaps(design, missing)
    return gaps.filled(values, gaps.draw(values, _parameters(design, gaps.rows, draws_at), rng))
