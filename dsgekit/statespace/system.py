"""The linear Gaussian system in which every estimator ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dsgekit.errors import require_known
from dsgekit.numerics.jit import Floats


@dataclass(frozen=True)
class LinearSystem:
    """With shocks e_t ~ N(0, shock_covariance),

        s_t = transition @ s_{t-1} + shock_loading @ e_t
        y_t = mean + state_loading @ s_{t-1} + impact @ e_t

    Each array may have a leading axis of draws.
    """

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    transition: Floats  # (states, states)
    shock_loading: Floats  # (states, shocks)
    level: Floats | Callable[[], Floats]  # `mean`, or a way to find it where that is costly
    state_loading: Floats  # (variables, states)
    impact: Floats  # (variables, shocks)
    shock_covariance: Floats  # (shocks, shocks)

    @cached_property
    def mean(self) -> Floats:
        return self.level() if callable(self.level) else self.level

    def take(self, draws: slice) -> "LinearSystem":
        names = ("transition", "shock_loading", "state_loading", "impact", "shock_covariance")
        arrays = {name: getattr(self, name)[draws] for name in names}
        return replace(self, level=lambda: self.mean[draws], **arrays)

    def select(self, variables: Sequence[str]) -> "LinearSystem":
        if tuple(variables) == self.variables:
            return self
        require_known(variables, self.variables, "variable")
        rows = [self.variables.index(name) for name in variables]
        return replace(
            self,
            variables=tuple(variables),
            level=lambda: self.mean[..., rows],
            state_loading=self.state_loading[..., rows, :],
            impact=self.impact[..., rows, :],
        )
