"""The steady state for one set of parameters, searched for as hard as it takes."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import networkx as nx
import numpy as np
import scipy.optimize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from dsgekit.dsge.compiler.linearise import Linearisation
from dsgekit.dsge.engine.newton import TOLERANCE, find_roots
from dsgekit.dsge.engine.program import Program
from dsgekit.dsge.formulas.trace import NO_ROOT
from dsgekit.errors import DsgekitWarning, SolutionError
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.tape import run_forward

_SOLVED = 1e-9


class _StaticSystem:
    """Some of the equations in some of the unknowns; the others stay as the registers have them."""

    def __init__(self, program: Program, registers: Floats, rows: Ints, columns: Ints) -> None:
        self._program = program
        self._registers = registers
        self._rows = rows
        self._columns = columns

    def residuals(self, levels: Floats) -> Floats:
        self._registers[self._program.unknowns[self._columns]] = levels
        run_forward(self._program.tape, self._registers)
        return self._registers[self._program.residuals[self._rows]]

    def jacobian(self, levels: Floats) -> Floats:
        self.residuals(levels)
        rows, columns, values = self._program.static_jacobian.T
        matrix = np.zeros((len(self._program.unknowns),) * 2)
        matrix[rows, columns] = self._registers[values]
        return np.nan_to_num(matrix[np.ix_(self._rows, self._columns)], posinf=0.0, neginf=0.0)

    def error(self, levels: Floats) -> float:
        return float(
            np.nan_to_num(np.linalg.norm(self.residuals(levels)), nan=np.inf, posinf=np.inf)
        )

    def step(self, levels: Floats, in_own_units: bool = False) -> Floats:
        """Newton's step. `in_own_units` lets an unknown count however faintly it enters."""
        jacobian = self.jacobian(levels)
        rows = np.abs(jacobian).max(axis=1)
        rows[rows == 0] = 1
        jacobian /= rows[:, None]
        columns = np.abs(jacobian).max(axis=0) * in_own_units
        columns[columns == 0] = 1
        scaled = np.linalg.lstsq(jacobian / columns, self.residuals(levels) / rows, rcond=1e-13)[0]
        return scaled / columns

    def newton(self, levels: Floats) -> Floats:
        """Damped steps of least length, so that a unit root leaves a level where it was."""
        error = self.error(levels)
        for _ in range(200 if 1e-12 < error < np.inf else 0):
            step = self.step(levels)
            lengths = 0.5 ** np.arange(1 if error < _SOLVED else 30)
            length = next((k for k in lengths if self.error(levels - k * step) < error), None)
            if length is None:
                break
            levels = levels - length * step
            error = self.error(levels)
        return levels

    def _part(self, rows: Ints, columns: Ints) -> "_StaticSystem":
        return _StaticSystem(
            self._program, self._registers, self._rows[rows], self._columns[columns]
        )

    def _by_blocks(self, start: Floats) -> Floats:
        """One small system after another, in an order in which each needs only those before it."""
        entries = self._program.static_jacobian
        pattern = csr_array(
            (np.ones(len(entries)), entries[:, :2].T.astype(np.int32)), (len(start),) * 2
        )
        equation_of = maximum_bipartite_matching(pattern)
        levels = start.copy()
        if (equation_of >= 0).all():
            blocks = nx.condensation(
                nx.from_scipy_sparse_array(pattern[equation_of].T, create_using=nx.DiGraph)
            )
            self.residuals(levels)
            for block in nx.topological_sort(blocks) if len(blocks) > 1 else ():
                columns = np.array(sorted(blocks.nodes[block]["members"]))
                levels[columns] = self._part(equation_of[columns], columns).solve(
                    levels[columns], False
                )
        return levels

    def _attempts(self, start: Floats, whole: bool) -> Iterator[Floats]:
        yield start
        if whole:
            yield self._by_blocks(start)
            defined = np.flatnonzero(np.isfinite(self.residuals(start)))
            if 0 < len(defined) < len(start):
                yield self._part(defined, np.arange(len(start))).newton(start)
        # Variables left out of initval start at zero, where logs and ratios are undefined.
        others = [np.where(start == 0, level, start) for level in (1.0, 0.5, 0.1)]
        for levels in [start, *(others if (start == 0).any() else [])]:
            if self.error(levels) < np.inf:
                yield levels
                for scale in (1.0, "jac"):
                    yield scipy.optimize.least_squares(
                        self.residuals,
                        levels,
                        self.jacobian,
                        x_scale=scale,
                        gtol=None,
                        max_nfev=200,
                    ).x
                yield scipy.optimize.root(self.residuals, levels, jac=self.jacobian).x

    def is_solved(self, levels: Floats) -> bool:
        return self.error(levels) < _SOLVED * np.clip(1e-4 * np.abs(levels).max(), 1, 1e3)

    def solve(self, start: Floats, whole: bool) -> Floats:
        """The best levels found, which the registers then hold."""
        best = start
        for levels in map(self.newton, self._attempts(start, whole)):
            if self.error(levels) < self.error(best):
                best = levels
            if self.is_solved(best):
                break
        self.residuals(best)
        return best


def _failure(linearisation: Linearisation, registers: Floats, headline: str) -> SolutionError:
    residuals = registers[linearisation.program.residuals[: len(linearisation.steady_equations)]]
    sizes = np.nan_to_num(np.abs(residuals), nan=np.inf)
    lines = []
    for k in np.argsort(-sizes, kind="stable")[: min(10, np.count_nonzero(sizes > _SOLVED))]:
        equation = linearisation.steady_equations[k]
        name = f" '{equation.tags['name']}'" if "name" in equation.tags else ""
        lines.append(f"  equation {k + 1}{name} ({equation.position}): {residuals[k]:.4g}")
    return SolutionError("\n".join([f"{headline} The largest residuals:", *lines]))


def _run_tape(linearisation: Linearisation, registers: Floats) -> None:
    program = linearisation.program
    if linearisation.roots:
        find_roots(program, registers)
    else:
        run_forward(program.tape, registers)


def compute_parameters(linearisation: Linearisation, registers: Floats) -> None:
    """Bring the parameters in force up to date, whether or not there is a steady state."""
    if linearisation.external and linearisation.source.computed:
        with suppress(SolutionError):
            linearisation.external.write(registers, registers)
    _run_tape(linearisation, registers)


def _check_given(linearisation: Linearisation, registers: Floats) -> None:
    if np.isnan(registers[[root.unknown for root in linearisation.roots]]).any():
        places = ", ".join(dict.fromkeys(root.place for root in linearisation.roots))
        raise SolutionError(f"{places}: {NO_ROOT}")
    for guard in linearisation.guards:
        if registers[guard.register] != 0:
            raise SolutionError(guard.reason)
    if not (np.abs(registers[linearisation.program.residuals]) <= TOLERANCE).all():
        headline = "The steady state that is given does not solve the model's equations."
        raise _failure(linearisation, registers, headline)


def solve_steady_state(linearisation: Linearisation, registers: Floats) -> None:
    """Run the tape in `registers`, at the steady state."""
    program = linearisation.program
    if linearisation.roots or not len(program.unknowns):
        _run_tape(linearisation, registers)
        _check_given(linearisation, registers)
        return
    every = np.arange(len(program.unknowns))
    system = _StaticSystem(program, registers, every, every)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        levels = system.solve(registers[program.unknowns], True)
        solved = system.is_solved(levels)
    if solved and (np.abs(system.step(levels, True)) > 1e-3 * (1 + np.abs(levels))).any():
        warnings.warn(
            "The steady state's residuals are tiny, but Newton's method would still move far "
            "from it. There may be no exact one, as when a log is taken of a variable whose "
            "steady state is zero, and the responses may mean nothing.",
            DsgekitWarning,
            stacklevel=4,
        )
    if not solved:
        headline = (
            "No steady state was found. Try better starting values in initval, or give it in a "
            "steady_state_model block."
        )
        raise _failure(linearisation, registers, headline)
