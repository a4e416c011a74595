"""The engine's call to Python for a start that needs a decomposition, and for its gradient."""

import numpy as np

from dsgekit.dsge.engine.log_likelihood import STARTS, Engine
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.status import Status
from dsgekit.statespace.starts import DiffuseStart, RiccatiStart, Rule


def units_of(engine: Engine, variables: Ints) -> Floats:
    """What Dynare divides these variables by: their steady states under loglinear, else one."""
    places = engine.start.units[variables]
    return np.where(places < 0, 1.0, engine.registers[places])


class FilterStart:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._kind = engine, STARTS[engine.start.kind]
        _, readout, _, m, n, _, _ = engine.program.pattern
        carried = readout[(m <= readout[:, 0]) & (readout[:, 0] < m + n)]
        self._lagged, columns = np.unique(carried[:, 1], return_inverse=True)
        self._places, self._values = (carried[:, 0] - m, columns), carried[:, 2]
        self._filtered = np.unique(readout[readout[:, 0] < m + n, 1])

    def _predetermined_rows(self) -> Ints:
        """The variables whose lags move the observables or each other, as Dynare picks them."""
        engine, n = self._engine, self._engine.program.pattern.states
        state_of = np.zeros((n, len(self._lagged)))
        state_of[self._places] = engine.registers[self._values]
        effects = engine.solver.policy[self._filtered, :n] @ state_of
        return self._lagged[np.abs(effects).max(axis=0, initial=0) >= 1e-10]

    def forward(self) -> Status:
        engine = self._engine
        _, _, _, m, n, k, _ = engine.program.pattern
        system, diffuse = engine.filter.system, engine.filter.general.diffuse
        self._rows = self._predetermined_rows()
        self._units = units_of(engine, self._rows)[:, None]
        self._predetermined = predetermined = np.zeros((len(self._rows), n + k + m))
        predetermined[:, : n + k] = engine.solver.policy[self._rows, : n + k] / self._units
        joint = np.hstack([system.dynamics[:, :n], engine.noise.loading[:, : k + m]])
        covariance = engine.noise.covariance[0, :, : k + m]
        law = RiccatiStart if self._kind == "riccati" else DiffuseStart
        self._start = start = law(Rule(joint, covariance, predetermined), n)
        roots = start.directions.shape[1]
        if roots and self._kind == "stationary":
            return Status.UNIT_ROOT
        system.first_variance[:, : m + n] = start.first_variance
        diffuse.first_directions[:roots, : m + n] = start.directions.T
        diffuse.counts[0] = roots if has_shocks(covariance[:k, :k]) else 0
        return Status.OK

    def backward(self) -> Status:
        engine, start = self._engine, self._start
        _, _, _, m, n, k, _ = engine.program.pattern
        first_bar, back = engine.filter.bar.first_variance[:, : m + n], engine.solver_adjoint
        directions_bar = engine.filter.general.diffuse.bar[: start.directions.shape[1], : m + n].T
        bar = start.adjoint((first_bar + first_bar.T) / 2, directions_bar)
        back.reduced_bar[: m + n, : n + k] += bar.joint[:, : n + k]
        engine.noise.covariance[1, :, : k + m] += bar.covariance
        back.policy_bar[:] = 0.0
        back.policy_bar[self._rows, : n + k] = bar.predetermined[:, : n + k] / self._units
        places = engine.start.units[self._rows]
        units_bar = -(bar.predetermined * self._predetermined / self._units).sum(axis=1)
        np.add.at(engine.registers_bar, places[places >= 0], units_bar[places >= 0])
        return Status.OK


def has_shocks(covariance: Floats) -> bool:
    """Dynare starts a model whose shocks all have no usual variance from a known state."""
    return bool(covariance.any())
