"""What a run with sunspots says of its two regions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dsgekit.data.dates import Date
from dsgekit.dsge.estimator.hold_and_priors import changes_at
from dsgekit.dsge.estimator.setup import Setup
from dsgekit.dsge.model.checks import determinacy_under_prior
from dsgekit.estimation.messages import spans
from dsgekit.numerics.jit import Ints

PRIOR_DRAWS = 1000
_RULED_OUT = 0.01
_SURE = 0.9


def ruled_out(setup: Setup, dates: pd.Index) -> Iterator[str]:
    """For each set of priors that gives one region next to no weight."""
    alike: dict[str, list[Date]] = {}
    for date in dates if setup.spec.structure.sunspot else ():
        alike.setdefault(repr(changes_at(setup.prior_changes, date)), []).append(date)
    for own in alike.values():
        rng = np.random.default_rng(0)
        counts = determinacy_under_prior(setup.compiled_at(own[-1]), PRIOR_DRAWS, rng)[0]
        yield from ruled_out_warning(counts, spans(own, list(dates)))


def ruled_out_warning(counts: Ints, where: str) -> Iterator[str]:
    """From the numbers of prior draws that are determinate, and indeterminate."""
    if counts.min() < _RULED_OUT * counts.sum():
        yield (
            f"At {where}, the priors all but rule out "
            f"{'indeterminacy' if counts[0] > counts[1] else 'determinacy'}: {counts.min()} of "
            f"{PRIOR_DRAWS} of their draws lie there. So the weight of determinacy says "
            "little of the data. Widen the policy rule's priors and bounds, in the file or "
            "with priors= (--prior)."
        )


def determinacy_in_words(weights: pd.Series, variable: str) -> str:
    if len(weights) == 1:
        return f"sunspot in {variable}; weight of determinacy {weights.iloc[0]:.2f}"
    kinds = {
        "determinate": weights >= _SURE,
        "indeterminate": weights <= 1 - _SURE,
        "in doubt": (weights > 1 - _SURE) & (weights < _SURE),
    }
    dates = list(weights.index)
    parts = [
        f"{kind} at {spans(weights.index[own], dates)}" for kind, own in kinds.items() if own.any()
    ]
    return "; ".join([f"sunspot in {variable}", *parts])
