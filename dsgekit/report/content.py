"""What a page is about, and the figures that its sections are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dsgekit.data.display import Markup, folded
from dsgekit.estimation.estimates import Estimates
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.solved_once import SolvedOnce
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.report.markup import linked_picture, picture, table

MOST_PARAMETERS = 60
PLOTS = "plots"

# A function holds only what it shows, and no fit, so that another process can draw it.
Part = Markup | Callable[[], list[Markup]]


def _drawn(description: str, plot: Callable[..., Figure], *arguments: Any) -> list[Markup]:
    return [picture(plot(*arguments), description)]


def figure(description: str, plot: Callable[..., Figure], *arguments: Any) -> Part:
    return partial(_drawn, description, plot, *arguments)


@dataclass(frozen=True)
class ReportContent:
    fit: Fit
    fixed: Fit | None
    variables: list[str]
    shocks: list[str]
    draws: int
    without_drift: WithoutDrift | None = None
    # The responses of these are shown as those of their levels.
    cumulated: tuple[str, ...] = ()
    # For a run's own page: its folder, whose figures are shown and not computed again.
    folder: Path | None = None

    @property
    def estimates(self) -> Estimates:
        return estimates_of(self.fit)

    @cached_property
    def dynamics(self) -> SolvedOnce:
        return SolvedOnce(self.estimates, self.variables)

    @property
    def through_time(self) -> bool:
        return len(self.fit.dates) > 1

    @property
    def parameters(self) -> list[str]:
        """Of too many, the shocks' sizes and then the first."""
        names = self.estimates.parameters
        if len(names) > MOST_PARAMETERS:
            names = list(dict.fromkeys([*self.estimates.shock_sizes, *names]))
        return names[:MOST_PARAMETERS]

    def title(self, name: str) -> str:
        long_name = self.estimates.labels.get(name, (None, None))[0]
        return f"{long_name} ({name})" if long_name else name

    def saved(self, pattern: str, description: str) -> list[Part]:
        """The folder's figures with such a name."""
        if (folder := self.folder) is None:
            return []
        found = sorted((folder / PLOTS).glob(f"{pattern}.png"))
        return [linked_picture(path, folder, description) for path in found]

    def by_date(self, frame: pd.DataFrame, title: str = "Table") -> Markup:
        """Folded away where a figure shows it."""
        return folded(title, table(frame)) if self.through_time else table(frame)
