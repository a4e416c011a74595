"""The steady state for one set of parameters, searched for as hard as it takes."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.optimize

from dsgekit.errors import SolutionError
from dsgekit.model.linearise import Linearisation
from dsgekit.model.newton import TOLERANCE
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.tape import run_forward

_SOLVED = 1e-9


class _StaticSystem:
    def __init__(self, linearisation: Linearisation, registers: Floats) -> None:
        self._program, self._registers = linearisation.program, registers

    def residuals(self, levels: Floats) -> Floats:
        self._registers[self._program.unknowns] = levels
        run_forward(self._program.tape, self._registers)
        return self._registers[self._program.residuals]

    def jacobian(self, levels: Floats) -> Floats:
        self.residuals(levels)
        rows, columns, values = self._program.static_jacobian.T
        matrix = np.zeros((len(levels), len(levels)))
        matrix[rows, columns] = self._registers[values]
        return np.nan_to_num(matrix, posinf=0.0, neginf=0.0)

    def error(self, levels: Floats) -> float:
        return float(np.nan_to_num(np.linalg.norm(self.residuals(levels)), nan=np.inf))

    def newton(self, levels: Floats) -> Floats:
        """Damped steps of least length, so that a unit root leaves a level where it was."""
        error = self.error(levels)
        for _ in range(200 if 0 < error < np.inf else 0):
            jacobian = self.jacobian(levels)
            size = np.abs(jacobian).max(axis=1)
            size[size == 0] = 1
            step = np.linalg.lstsq(
                jacobian / size[:, None], self.residuals(levels) / size, rcond=1e-13
            )[0]
            lengths = 0.5 ** np.arange(1 if error < _SOLVED else 30)
            length = next((k for k in lengths if self.error(levels - k * step) < error), None)
            if length is None:
                break
            levels = levels - length * step
            error = self.error(levels)
        return levels

    def attempts(self, start: Floats) -> Iterator[Floats]:
        yield self.newton(start)
        # Variables left out of initval start at zero, where logs and ratios are undefined.
        others = [np.where(start == 0, level, start) for level in (1.0, 0.5, 0.1)]
        for levels in [start, *(others if (start == 0).any() else [])]:
            if self.error(levels) == np.inf:
                continue
            yield self.newton(levels)
            for scale in (1.0, "jac"):
                found = scipy.optimize.least_squares(
                    self.residuals, levels, self.jacobian, x_scale=scale, gtol=None, max_nfev=300
                )
                yield self.newton(found.x)
            yield self.newton(scipy.optimize.root(self.residuals, levels, jac=self.jacobian).x)


def _failure(linearisation: Linearisation, registers: Floats, headline: str) -> SolutionError:
    residuals = registers[linearisation.program.residuals]
    sizes = np.nan_to_num(np.abs(residuals), nan=np.inf)
    lines = []
    for k in np.argsort(-sizes, kind="stable")[: min(10, np.count_nonzero(sizes > _SOLVED))]:
        equation = linearisation.steady_equations[k]
        name = f" '{equation.tags['name']}'" if "name" in equation.tags else ""
        lines.append(f"  equation {k + 1}{name} ({equation.position}): {residuals[k]:.4g}")
    return SolutionError("\n".join([f"{headline} The largest residuals:", *lines]))


def solve_steady_state(linearisation: Linearisation, registers: Floats) -> None:
    """Run the tape in `registers`, at the steady state."""
    program, system = linearisation.program, _StaticSystem(linearisation, registers)
    if not len(program.unknowns):
        if not (np.abs(system.residuals(np.empty(0))) <= TOLERANCE).all():
            headline = "The steady state that is given does not solve the model's equations."
            raise _failure(linearisation, registers, headline)
        return
    best = registers[program.unknowns]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        for levels in system.attempts(best):
            if system.error(levels) < system.error(best):
                best = levels
            if system.error(best) < _SOLVED * max(1.0, 1e-4 * np.abs(best).max()):
                return
    raise _failure(
        linearisation,
        registers,
        "No steady state was found. Try better starting values in initval, or give it in a "
        "steady_state_model block.",
    )
