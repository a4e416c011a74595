"""Summaries by date of a function of the draws, where neighbouring dates have draws in common.

The default sampler resamples each date from its neighbours' chains, so most draws belong to several
dates. The function's values wait in a table for the next date that has their draw.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from dsgekit.analysis.order_statistics import order_statistics
from dsgekit.analysis.summaries import Quantiles, Summary, are_draws, quantile_levels, summarise
from dsgekit.analysis.threads import Map
from dsgekit.numerics.jit import Floats, Ints

# The table holds this many numbers, or else the values at one and a half dates.
TABLE_NUMBERS = 2_000_000
_NUMBERS_IN_A_STRETCH = 400_000
_NUMBERS_IN_A_SUMMARY = 350_000


def common_subsample(draws: Floats, count: int) -> Ints:
    """The positions of `count` rows, chosen at random, yet alike at dates that share them.

    They are the rows with the lowest hashes. A repeated row has another hash each time.
    """
    keys = np.ascontiguousarray(draws).view(np.uint64).sum(axis=1)
    order = np.argsort(keys, kind="stable")
    repeats = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    # SplitMix64's increment and mixing (Steele, Lea and Flood, 2014).
    hashes = keys[order] + repeats.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes = (hashes ^ (hashes >> np.uint64(shift))) * np.uint64(factor)
    return np.sort(order[np.argsort(hashes)[:count]])


def pooled(dates: list[Floats]) -> tuple[Floats, Floats]:
    """The distinct draws of these dates, and by (draw, date) each one's share of that date's."""
    known: dict[bytes, int] = {}
    rows = [[known.setdefault(draw.tobytes(), len(known)) for draw in own] for own in dates]
    shares = [np.bincount(own, minlength=len(known)) / len(own) for own in rows]
    return np.frombuffer(b"".join(known)).reshape(len(known), -1), np.transpose(shares)


def _stretches(dates: Iterable[Floats]) -> Iterator[tuple[Floats, list[Ints]]]:
    """For as many dates at a time as memory allows: the distinct draws, and each date's rows."""
    known: dict[bytes, int] = {}
    rows: list[Ints] = []

    def stretch() -> tuple[Floats, list[Ints]]:
        result = np.frombuffer(b"".join(known)).reshape(len(known), -1), rows.copy()
        known.clear()
        rows.clear()
        return result

    for draws in dates:
        keys = np.ascontiguousarray(draws).view(f"V{8 * draws.shape[1]}").ravel().tolist()
        rows.append(np.array([known.setdefault(key, len(known)) for key in keys]))
        if len(known) * draws.shape[1] > _NUMBERS_IN_A_STRETCH:
            yield stretch()
    if rows:
        yield stretch()


def _groups(dates: list[Ints], most: int) -> list[list[Ints]]:
    """Successive dates that have at most so many distinct draws, or else one date."""
    groups: list[list[Ints]] = []
    held: set[int] = set()
    for rows in dates:
        held.update(rows.tolist())
        if not groups or len(held) > most:
            groups.append([])
            held = set(rows.tolist())
        groups[-1].append(rows)
    return groups


def _placements(groups: list[list[Ints]], slots: int) -> Iterator[tuple[Ints, Ints]]:
    """For each group, the draws to compute, and every draw's slot from then on.

    A new draw displaces the one that is wanted again latest, which is best (Belady's rule).
    """
    wanted = [np.unique(np.concatenate(group)) for group in groups]
    count, never = max(own[-1] for own in wanted) + 1, len(groups)
    next_use, later = np.full(count, never), []
    for k in reversed(range(len(groups))):
        later.append(next_use[wanted[k]])
        next_use[wanted[k]] = k
    # An empty slot holds the draw `count`, which no group has.
    slot_of, holder, due = np.full(count + 1, -1), np.full(slots, count), np.full(slots, never)
    for own in wanted:
        new = own[slot_of[own] < 0]
        free = np.argsort(-due, kind="stable")[: len(new)]
        slot_of[holder[free]] = -1
        slot_of[new], holder[free] = free, new
        due[slot_of[own]] = later.pop()
        yield new, slot_of


def _summary(table: Floats, quantiles: Quantiles, part: tuple[Ints, range]) -> Summary:
    rows, columns = part
    own = table[:, columns.start : columns.stop]
    if quantiles is None or are_draws(quantiles):
        return summarise([own[rows]], quantiles)
    places = quantile_levels(quantiles) * (len(rows) - 1)
    ranks, back = np.unique([np.floor(places), np.ceil(places)], return_inverse=True)
    found = order_statistics(table, rows, columns, ranks.astype(np.int64))
    below, above = (found[:, side] for side in back.reshape(2, -1))
    values, left_out = below + places % 1 * (above - below), 0.0
    if len(gapped := np.flatnonzero(np.isnan(found[:, 0]))):
        values[gapped], left_out = summarise([own[np.ix_(rows, gapped)]], quantiles)
    return Summary(values, left_out)


def _summaries(
    table: Floats, dates: list[Ints], quantiles: Quantiles, run: Map
) -> Iterator[Summary]:
    """Of each date's rows, in pieces."""
    size = table.shape[1]
    step = math.ceil(size / math.ceil(size * max(map(len, dates)) / _NUMBERS_IN_A_SUMMARY))
    columns = [range(start, min(start + step, size)) for start in range(0, size, step)]
    piece = partial(_summary, table, quantiles)
    done = run(piece, [(rows, own) for rows in dates for own in columns])
    for _ in dates:
        values, left_out = zip(*(next(done) for _ in columns), strict=True)
        yield Summary(np.concatenate(values), max(left_out))


def summarise_shared(
    dates: Iterable[Floats],
    compute: Callable[[Floats], Floats],
    shape: tuple[int, ...],
    batch: int,
    quantiles: Quantiles,
    run: Map,
) -> Iterator[Summary]:
    """From each date's draws by (draw, parameter). `compute` takes up to `batch` of them, and
    gives an array of this shape for each."""
    size = math.prod(shape)
    table = np.empty((0, *shape))

    def fill(draws: Floats, slot_of: Ints, rows: Ints) -> None:
        table[slot_of[rows]] = compute(draws[rows])

    for draws, rows in _stretches(dates):
        slots = min(max(TABLE_NUMBERS // size, 3 * max(map(len, rows)) // 2), len(draws))
        if slots > len(table):
            table = np.empty((slots, *shape))
        groups = _groups(rows, slots if slots == len(draws) else slots // 2)
        for group, (new, slot_of) in zip(groups, _placements(groups, slots), strict=True):
            # An even number of batches keeps two cores busy to the end.
            parts = np.array_split(new, 2 * -(-len(new) // (2 * batch)) or 1)
            list(run(partial(fill, draws, slot_of), filter(len, parts)))
            places = [slot_of[own] for own in group]
            for values, left_out in _summaries(table.reshape(-1, size), places, quantiles, run):
                yield Summary(values.reshape(*shape, *values.shape[1:]), left_out)
