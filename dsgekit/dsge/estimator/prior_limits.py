"""Where the draws show that a prior's limits here and in Dynare's sampler give other posteriors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dsgekit.data.dates import Date
from dsgekit.dsge.driver.estimation_command import DYNARE_TAIL
from dsgekit.dsge.priors import Prior
from dsgekit.numerics.jit import Floats

NOTABLE_SHARE = 0.05
_WORDS = {
    "bounds": "Bounds cut off a part of the posterior of {}. Dynare 5 applies bounds only while it "
    "seeks the mode, so its draws would go beyond them.",
    "tails": "The posterior of {} lies far out in the prior's tail, beyond where Dynare cuts it "
    "off (prior_trunc=1e-10). Check that prior, and the units of the data.",
}


def share_cut_off(prior: Prior, draws: Floats, is_correlation: bool) -> float:
    """About how much would lie beyond the bounds: as much as lies within half a standard deviation
    of them, changed by the ratio of the prior's mass on the two sides."""
    width, share = 0.5 * draws.std(), 0.0
    for bound, outward in ((prior.lower, -width), (prior.upper, width)):
        if is_correlation and abs(bound) == 1:
            continue  # Dynare's sampler stops there too
        if near := np.mean(np.abs(draws - bound) < width):
            inside, outside = (
                prior.share_between(*sorted((bound, bound + step))) for step in (-outward, outward)
            )
            share += near * outside / inside if inside else 0.0
    return share


def limit_warnings(
    posteriors: Iterable[tuple[Date, Mapping[str, Prior], Floats]], tail_is_cut: bool
) -> Iterator[str]:
    """From each date's priors and its draws by (draw, parameter)."""
    dates: dict[str, dict[str, list[Date]]] = defaultdict(lambda: defaultdict(list))
    ends: dict[Prior, tuple[float, float]] = {}
    for date, priors, draws in posteriors:
        for (name, prior), own in zip(priors.items(), draws.T, strict=True):
            if share_cut_off(prior, own, name.startswith("corr_")) >= NOTABLE_SHARE:
                dates["bounds"][name].append(date)
            if prior not in ends:
                ends[prior] = prior.tail_points(DYNARE_TAIL)
            low, high = ends[prior]
            if tail_is_cut and np.mean((own < low) | (own > high)) >= NOTABLE_SHARE:
                dates["tails"][name].append(date)
    for kind, found in dates.items():
        places = [
            f"{name} (at {own[0]})" if len(own) == 1 else f"{name} (at {len(own)} dates)"
            for name, own in found.items()
        ]
        yield _WORDS[kind].format(", ".join(places))
