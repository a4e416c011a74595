"""A few order statistics of many columns, several times as fast as by sorting each.

A histogram tells which bin holds each rank, and only the values in those bins are compared.
"""

from typing import Any

import numpy as np

from dsgekit.numerics.jit import Floats, Ints, inlined, long_running

_BINS = 256  # a power of two
_SAMPLE = 48  # values that set the bins' range; the two outer bins take what lies beyond
_COLUMNS = 16  # taken side by side; a power of two


@inlined
def _select(values: Floats, span: tuple[Any, Any], rank: int) -> float:
    """Hoare's FIND, between two places."""
    first, last = span
    while first < last:
        pivot, i, j = values[rank], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            first = i
        if rank < i:
            last = j
    return float(values[rank])


@inlined
def _put_in_bins(block: Floats, limits: Floats, bins: Any, counts: Any) -> None:
    """limits[2] is left NaN for a column that has one."""
    low, scale, absent = limits[0], limits[1], limits[2]
    for c in range(_COLUMNS):
        low[c] = scale[c] = absent[c] = block[c]
    for i in range(0, len(block) // _COLUMNS, len(block) // (_COLUMNS * _SAMPLE) + 1):
        row = block[i * _COLUMNS :]
        for c in range(_COLUMNS):
            low[c] = row[c] if row[c] < low[c] else low[c]
            scale[c] = row[c] if row[c] > scale[c] else scale[c]
    for c in range(_COLUMNS):
        scale[c] = (_BINS - 1) / (scale[c] - low[c])
    # Only a long loop is vectorised, so the limits are repeated for several rows.
    for j in range(_COLUMNS, len(low)):
        low[j], scale[j] = low[j - _COLUMNS], scale[j - _COLUMNS]
    any_absent = False
    for first in range(0, len(block), len(low)):
        rows, own = block[first : first + len(low)], bins[first:]
        for j in range(len(rows)):
            place = (rows[j] - low[j]) * scale[j]
            place = place if place > 0.0 else 0.0
            place = place if place < _BINS - 1.0 else _BINS - 1.0
            own[j] = np.int32(place) * _COLUMNS + (j & (_COLUMNS - 1))
            any_absent |= rows[j] != rows[j]
    for j in range(len(block) if any_absent else 0):
        if block[j] != block[j]:
            absent[j % _COLUMNS] = np.nan
    for b in range(len(counts)):
        counts[b] = 0
    for b in bins:
        counts[b] += 1


@long_running
def _fill(
    out: Floats,
    table: Floats,
    rows: Ints,
    start: int,
    ranks: Ints,
    numbers: Floats,
    limits: Floats,
    indices: Any,
    tallies: Any,
    homes: Ints,
) -> None:
    """A block's values, and the bins of all its columns, lie with the column running fastest."""
    block, picked, bins, hits = numbers[0], numbers[1], indices[0], indices[1]
    ends, places = tallies[0], tallies[1]
    for first in range(0, len(out), _COLUMNS):
        width = min(_COLUMNS, len(out) - first)
        for i in range(len(rows)):
            source, row = table[rows[i], start + first :], block[i * _COLUMNS :]
            if width == _COLUMNS:
                for c in range(_COLUMNS):
                    row[c] = source[c]
            else:
                for c in range(width):
                    row[c] = source[c]
        _put_in_bins(block, limits, bins, ends)
        for b in range((_BINS - 1) * _COLUMNS):
            ends[b + _COLUMNS] += ends[b]
        # A bin that holds a rank gets the places that its values would have if all were sorted.
        for b in range(len(places)):
            places[b] = 0
        for c in range(width):
            for k in range(len(ranks)):
                home, step = c, _BINS * _COLUMNS // 2
                while step >= _COLUMNS:
                    home += step * (ends[home + step - _COLUMNS] <= ranks[k])
                    step //= 2
                homes[c, k], places[home] = home, c * len(rows) + ends[home]
        # A branch here would be mispredicted at every hit.
        count = 0
        for j in range(len(bins)):
            hits[np.uint32(count)] = j
            count += places[bins[j]] != 0
        for j in hits[:count]:
            places[bins[j]] -= 1
            picked[places[bins[j]]] = block[j]
        for c in range(width):
            for k in range(len(ranks)):
                home, base = homes[c, k], c * len(rows)
                span = np.int64(places[home]), np.int64(ends[home]) + base - 1
                whole = limits[2, c] == limits[2, c]
                out[first + c, k] = _select(picked, span, base + ranks[k]) if whole else np.nan


def order_statistics(table: Floats, rows: Ints, columns: range, ranks: Ints) -> Floats:
    """By (column, rank) over these rows; NaN for a column that has one."""
    # The kernel trusts these.
    assert 0 <= ranks.min() <= ranks.max() < len(rows) and columns.stop <= table.shape[1]
    out, size = np.empty((len(columns), len(ranks))), len(rows) * _COLUMNS
    work = (
        np.zeros((2, size)),
        np.empty((3, 16 * _COLUMNS)),
        np.empty((2, size), np.uint32),
        np.empty((2, _BINS * _COLUMNS), np.uint32),
        np.empty((_COLUMNS, len(ranks)), np.int64),
    )
    _fill(out, table, rows, columns.start, ranks, *work)
    return out
