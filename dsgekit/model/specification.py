"""A model file understood: its parts, and its solution at given parameters."""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from dsgekit.errors import ModelError, OptionError, SolutionError, require_known
from dsgekit.language.parser import parse
from dsgekit.language.source import Source
from dsgekit.model.calibration import calibrate
from dsgekit.model.commands import read_commands
from dsgekit.model.estimated import read_estimated
from dsgekit.model.external import External, SteadyStateFunction
from dsgekit.model.linearise import linearise
from dsgekit.model.recorder import sources
from dsgekit.model.steady import solve_steady_state
from dsgekit.model.structure import read_structure
from dsgekit.model.verdicts import explain
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.status import REASONS, Status
from dsgekit.numerics.tape import run_forward
from dsgekit.solve.form import dense_form
from dsgekit.solve.qz import policy, solve_qz
from dsgekit.statespace.system import LinearSystem

Overrides: TypeAlias = Mapping[str, float] | pd.Series | None


class Specification:
    def __init__(self, source: Source, file: str, steady_state: SteadyStateFunction | None) -> None:
        self.file, self.text = file, source.text
        try:
            statements = parse(source)
            self.structure = structure = read_structure(file, statements)
            self.calibration = calibrate(structure, statements)
            self.defaults = read_commands(statements)
            self.estimated = read_estimated(structure, statements, self.calibration.workspace)
            self.linear = linearise(
                structure,
                self.calibration,
                self.estimated.pairs,
                self.defaults.loglinear,
                bool(steady_state),
            )
        except RecursionError:
            raise ModelError(
                f"{file}: its formulas are nested too deeply, one definition in another."
            ) from None
        self.variables, self.shocks = (
            tuple(structure.named(kind)) for kind in ("variable", "shock")
        )
        self.observables, self.program = tuple(structure.observables), self.linear.program
        self.external = None
        if steady_state:
            parameters = {name: self.linear.inputs[name] for name in structure.named("parameter")}
            levels = dict(zip(self.variables, self.program.steady.tolist(), strict=True))
            self.external = External(steady_state, parameters, levels)

        # An estimated parameter that the file leaves unset starts where estimation would.
        values = self.values(self.linear.registers.copy())
        for name, prior in self.estimated.priors.items():
            if self._is_computed(name):
                raise self.estimated.positions[name].error(
                    f"'{name}' is computed in steady_state_model, so it cannot be estimated."
                )
            unset = values[name] == 0 and prior.lower >= 0 and name not in structure.kinds
            if unset or math.isnan(values[name]):
                self.linear.registers[self.linear.inputs[name]] = prior.start

    def calibrated(self, values: Mapping[str, float]) -> "Specification":
        """A copy whose calibration has these values."""
        other = copy(self)
        other.linear = replace(self.linear, registers=self.inputs(values))
        return other

    def _is_computed(self, name: str) -> bool:
        given, in_force = self.linear.inputs[name], self.linear.in_force[name]
        return given != in_force and given not in sources(self.program.tape, [in_force])

    def warnings(self) -> Iterator[str]:
        yield from self.calibration.warnings + self.defaults.warnings
        used = self.structure.names_in_equations()
        if idle := [name for name in self.shocks if name not in used]:
            position = self.structure.symbols[idle[0]].position
            yield (
                f"{position}: no equation uses the shock{'s' * (len(idle) > 1)} {', '.join(idle)}."
            )

    def frozen(self, moving: Mapping[str, object]) -> Iterator[str]:
        """Values that the file computes once from one of these parameters, and that then matter."""
        needed, inputs = self._needed(), self.linear.inputs
        for name, known in self.calibration.workspace.parameters.items():
            causes = sorted((known.made_from & moving.keys()) - {name})
            if causes and name not in moving and inputs[name] in needed:
                place = self.calibration.assigned_at.get(name, self.file)
                yield (
                    f"{place}: '{name}' is computed once from {', '.join(causes)}, and stays "
                    f"frozen at {known.value:g} when that changes. To make it follow, define it "
                    "with # in the model block, or set it in steady_state_model."
                )
        for moment in self.calibration.moments.values():
            for name, seen in moment.seen.items():
                causes = sorted((seen.made_from & moving.keys()) - {name})
                if causes and name not in inputs:
                    yield (
                        f"{moment.position}: '{name}' is computed once from "
                        f"{', '.join(causes)}, and stays frozen."
                    )

    def labels(self) -> dict[str, tuple[str | None, str | None]]:
        """The long name and the TeX name of each name that has either."""
        labels = {name: (s.long_name, s.tex) for name, s in self.structure.symbols.items()}
        for name in (*self.shocks, *self.observables):
            long_name, tex = labels[name]
            labels.setdefault(
                f"sd_{name}", (long_name and f"s.d., {long_name}", tex and rf"\sigma({tex})")
            )
        return {name: label for name, label in labels.items() if any(label)}

    def values(self, registers: Floats) -> pd.Series:
        """The parameters in force, without the measurement errors that the model does not have."""
        run_forward(self.program.tape, registers)
        values = pd.Series(
            registers[list(self.linear.in_force.values())],
            list(self.linear.in_force),
            float,
            "value",
        )
        declared = self.structure.kinds.keys() | self.estimated.priors.keys()
        errors = [f"sd_{name}" for name in self.observables]
        return values.drop(
            [name for name in errors if name not in declared and values.get(name) == 0]
        )

    def inputs(self, overrides: Overrides) -> Floats:
        """The registers before any run."""
        registers = self.linear.registers.copy()
        if not isinstance(overrides, Mapping | pd.Series | None):
            raise OptionError("Give parameters by name, such as {'rho': 0.9}.")
        for name, value in dict({} if overrides is None else overrides).items():
            require_known([name], self.linear.inputs, "parameter")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise OptionError(f"The parameter '{name}' must be a finite number, not {value!r}.")
            if self._is_computed(name):
                raise OptionError(
                    f"'{name}' is computed in steady_state_model, so it cannot be set."
                )
            if name.startswith("sd_") and name not in self.structure.kinds and float(value) < 0:
                raise OptionError(f"The standard deviation '{name}' cannot be negative.")
            registers[self.linear.inputs[name]] = value
        return registers

    def _needed(self) -> set[int]:
        program = self.program
        results = (
            program.pattern.coefficients,
            program.residuals,
            program.covariance[:, 2],
            program.trends,
        )
        return sources(program.tape, np.concatenate(results).tolist())

    def _require_values(self, registers: Floats) -> None:
        needed = self._needed()
        for name, known in self.calibration.workspace.parameters.items():
            if self.linear.inputs[name] not in needed or not np.isnan(
                registers[self.linear.inputs[name]]
            ):
                continue
            assigned_at = self.calibration.assigned_at.get(name)
            if known.hidden_by:
                cause = f"comes from MATLAB ({known.hidden_by}), which dsgekit does not run"
            elif assigned_at:
                cause = (
                    "is not a number: its formula is undefined, or reads a parameter not yet set"
                )
            else:
                cause = "is never given a value"
                if opened_by := self.calibration.workspace.opened_by:
                    cause += f", unless by MATLAB ({opened_by}), which dsgekit does not run"
            raise (assigned_at or self.structure.symbols[name].position).error(
                f"the parameter '{name}' {cause}. Set it in the file, or pass it by name."
            )

    def solve(self, overrides: Overrides) -> tuple[Floats, Floats]:
        """The registers at the steady state, and the rule."""
        registers, pattern = self.inputs(overrides), self.program.pattern
        if self.external:
            values = self.external.values(registers)
            registers[self.external.places(values)] = list(values.values())
        self._require_values(registers)
        solve_steady_state(self.linear, registers)
        for row in pattern.rows_with(~np.isfinite(registers))[:1]:
            equations = self.structure.equations
            raise SolutionError(
                f"{equations[row].position if row < len(equations) else self.file}: a derivative "
                "of this equation is not a finite number at the steady state. Look for a division "
                "by zero, or a log or power of a number that is not positive."
            )
        form = dense_form(pattern, registers)
        verdict = solve_qz(form)
        if verdict.rule is None:
            raise explain(self.file, verdict, form, self.variables)
        return registers, verdict.rule

    def assemble(self, registers: Floats, by_both: Floats, state: Floats) -> LinearSystem:
        """From the registers, and the variables and the state by [past state, shocks]."""
        program, shocks, states = self.program, len(self.shocks), self.program.pattern.states
        rows, columns, values = program.covariance[(program.covariance[:, :2] < shocks).all(1)].T
        covariance = np.zeros((*registers.shape[:-1], shocks, shocks))
        covariance[..., rows, columns] = registers[..., values]
        by_both = by_both[..., : len(self.variables), :]
        return LinearSystem(
            self.variables,
            self.shocks,
            state[..., :states],
            state[..., states:],
            registers[..., program.steady],
            by_both[..., :states],
            by_both[..., states:],
            covariance,
        )

    def system(self, registers: Floats, rule: Floats) -> LinearSystem:
        form = dense_form(self.program.pattern, registers)
        by_both = np.hstack(policy(form, rule))
        system = self.assemble(registers, by_both, form.state_of @ by_both)
        covariance = system.shock_covariance
        if (
            not np.isfinite(covariance).all()
            or (np.linalg.eigvalsh(covariance) < -1e-12 * np.trace(covariance)).any()
        ):
            raise SolutionError(f"{self.file}: {REASONS[Status.INVALID_COVARIANCE]}.")
        return system
