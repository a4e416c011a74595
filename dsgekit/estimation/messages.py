"""Dates and weights in words, for the warnings and descriptions of any fit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import Date

# Above this chance that a heavy mode is unseen, the user is warned.
HIGH_CHANCE = 0.25


class Caution(str):
    """A warning or a note, with its `brief` form for a fit's overview, and the options of
    `estimate` that are its `remedy`. There a plain message is cut to its first sentence."""

    brief: str
    remedy: Mapping[str, Any]

    @classmethod
    def of(cls, message: str, brief: str, **remedy: Any) -> "Caution":
        caution = cls(message)
        caution.brief, caution.remedy = brief, remedy
        return caution


def first_sentence(message: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", message, maxsplit=1)[0]


def spans(chosen: Iterable[Date], dates: Sequence[Date]) -> str:
    """Such as '1979Q1-1981Q2, 2008Q4', where runs are counted along the estimated dates."""
    places = np.flatnonzero(pd.Index(dates).isin(list(chosen)))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    words = [str(dates[r[0]]) + (f" to {dates[r[-1]]}" if len(r) > 1 else "") for r in runs]
    return ", ".join(words[:8]) + (", ..." if len(words) > 8 else "")


def short_chains_caution(message: str, where: str) -> Caution:
    return Caution.of(message, f"The chains are too short to rely on at {where}.")


def weights_in_words(settings: Mapping[str, Any]) -> str:
    robust = ", robust bands" * (settings.get("bands") == "robust")
    if not settings["kernel"]:
        return "fixed parameters" + robust
    side = "one-sided " * settings["one_sided"]
    chosen = " (chosen)" * ("bandwidth_chosen" in settings)
    memory = f", memory {settings['memory']:g}" if "memory" in settings else ""
    centre = ", priors centred on the sample" * ("centre" in settings)
    kernel = f"{side}{settings['kernel']} kernel, bandwidth {settings['bandwidth']:.3g}{chosen}"
    return kernel + memory + centre + robust


def unseen_mode_warning(chance: float) -> str:
    """The end of a sentence that says where."""
    return (
        f"the search may have missed a mode, with a chance of up to {chance:.0%}: some heavy modes "
        "were found from very few of its starts. Compare with another seed. Tighter priors, or "
        "holding the parameters in which the modes differ, leave fewer of them"
    )
