"""The linear Gaussian system in which every estimator ends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
    mean: Floats  # (variables,)
    state_loading: Floats  # (variables, states)
    impact: Floats  # (variables, shocks)
    shock_covariance: Floats  # (shocks, shocks)

    def select(self, variables: Sequence[str]) -> "LinearSystem":
        require_known(variables, self.variables, "variable")
        rows = [self.variables.index(name) for name in variables]
        return replace(
            self,
            variables=tuple(variables),
            mean=self.mean[..., rows],
            state_loading=self.state_loading[..., rows, :],
            impact=self.impact[..., rows, :],
        )
