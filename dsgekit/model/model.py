"""The model as users hold it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.sample import observations
from dsgekit.errors import (
    DsgekitWarning,
    ModelError,
    OptionError,
    SolutionError,
    require_known,
    suggestion,
)
from dsgekit.language.parser import parse
from dsgekit.language.source import Source, read_text, split_lines
from dsgekit.model.calibration import calibrate
from dsgekit.model.estimated import read_estimated
from dsgekit.model.evaluator import NOTHING, Blueprint, Evaluator
from dsgekit.model.linearise import linearise
from dsgekit.model.recorder import sources
from dsgekit.model.solution import Solution
from dsgekit.model.steady import solve_steady_state
from dsgekit.model.structure import read_structure
from dsgekit.model.verdicts import explain
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.status import REASONS, Status
from dsgekit.numerics.tape import run_forward
from dsgekit.solve.form import dense_form
from dsgekit.solve.qz import policy, solve_qz
from dsgekit.statespace.system import LinearSystem

Overrides = Mapping[str, float] | pd.Series | None


class Model:
    """A linearised DSGE model. Get one from `load_model`."""

    def __init__(self, text: str, file: str) -> None:
        source = Source(split_lines(text, file))
        self.name, self._text, self._file = Path(file).stem, source.text, file
        statements = parse(source)
        structure = self._structure = read_structure(file, statements)
        self._calibration = calibrate(structure, statements)
        self._estimated = read_estimated(structure, statements, self._calibration.workspace)
        self._linear = linearise(structure, self._calibration, self._estimated.pairs)
        self.variables = tuple(structure.named("variable"))
        self.shocks = tuple(structure.named("shock"))
        self.observables = tuple(structure.observables)
        self.notes = tuple(self._calibration.notes)

        # An estimated parameter that the file leaves unset starts where estimation would.
        values = self._values(self._linear.registers.copy())
        for name, prior in self._estimated.priors.items():
            unset = values[name] == 0 and prior.lower >= 0 and name not in structure.kinds
            if unset or math.isnan(values[name]):
                self._linear.registers[self._linear.inputs[name]] = prior.start

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks, "
            f"{len(self.observables)} observables, {len(self._estimated.priors)} estimated parameters>"
        )

    def __reduce__(self) -> tuple[type["Model"], tuple[str, str]]:
        return Model, (self._text, self._file)

    def _warnings(self) -> list[str]:
        structure, used = self._structure, self._structure.names_in_equations()
        return self._calibration.warnings + [
            f"{structure.symbols[name].position}: no equation uses the shock '{name}'."
            for name in self.shocks
            if name not in used
        ]

    def _values(self, registers: Floats) -> pd.Series:
        run_forward(self._linear.program.tape, registers)
        in_force = self._linear.in_force
        return pd.Series(registers[list(in_force.values())], list(in_force), name="value")

    @property
    def parameters(self) -> pd.Series:
        """The calibration. `sd_X` is the standard deviation of a shock or measurement error."""
        return self._listed(self._values(self._linear.registers.copy()))

    def _listed(self, values: pd.Series) -> pd.Series:
        exact = [f"sd_{name}" for name in self.observables]
        declared = self._structure.kinds.keys() | self._estimated.priors.keys()
        return values.drop([n for n in exact if n not in declared and values.get(n) == 0])

    @property
    def priors(self) -> pd.DataFrame:
        """By estimated parameter. The mean and s.d. are before truncation; the rest, after."""
        rows = {
            name: (
                p.family,
                p.mean,
                p.sd,
                p.lower,
                p.upper,
                p.mode,
                *p.quantile(np.array([0.05, 0.5, 0.95])),
            )
            for name, p in self._estimated.priors.items()
        }
        columns = ["family", "mean", "sd", "lower", "upper", "mode", "q05", "q50", "q95"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")

    def _registers(self, overrides: Overrides) -> Floats:
        linear = self._linear
        registers = linear.registers.copy()
        if not isinstance(overrides, Mapping | pd.Series | None):
            raise OptionError("Give parameters by name, such as {'rho': 0.9}.")
        for name, value in dict({} if overrides is None else overrides).items():
            require_known([name], linear.inputs, "parameter")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise OptionError(f"The parameter '{name}' must be a finite number, not {value!r}.")
            if name in self._structure.kinds and linear.inputs[name] not in sources(
                linear.program.tape, [linear.in_force[name]]
            ):
                raise OptionError(f"'{name}' is computed in the model file, so it cannot be set.")
            if name.startswith("sd_") and name not in self._structure.kinds and float(value) < 0:
                raise OptionError(f"The standard deviation '{name}' cannot be negative.")
            registers[linear.inputs[name]] = value
        self._require_values(registers)
        return registers

    def _require_values(self, registers: Floats) -> None:
        linear, program = self._linear, self._linear.program
        unset = [
            n for n in self._structure.named("parameter") if np.isnan(registers[linear.inputs[n]])
        ]
        results = (program.pattern.coefficients, program.residuals, program.covariance[:, 2])
        needed = sources(program.tape, np.concatenate(results).tolist()) if unset else set()
        for name in unset:
            if linear.inputs[name] not in needed:
                continue
            hidden_by = self._calibration.workspace.parameters[name].hidden_by
            assigned_at = self._calibration.assigned_at.get(name)
            if hidden_by:
                cause = f"comes from MATLAB ({hidden_by}), which dsgekit does not run"
            elif assigned_at:
                cause = (
                    "is not a number: its formula is undefined, or reads a parameter not yet set"
                )
            else:
                cause = "is never given a value"
            raise (assigned_at or self._structure.symbols[name].position).error(
                f"the parameter '{name}' {cause}. Set it in the file, or pass it by name."
            )

    def _solve(self, overrides: Overrides) -> tuple[Floats, Floats]:
        """The registers at the steady state, and the rule."""
        registers, pattern = self._registers(overrides), self._linear.program.pattern
        solve_steady_state(self._linear, registers)
        rows = pattern.rows_with(~np.isfinite(registers))
        if len(rows):
            equations = self._structure.equations
            place = equations[rows[0]].position if rows[0] < len(equations) else self._file
            raise SolutionError(
                f"{place}: a derivative of this equation is not a finite number at the steady "
                "state. Look for a division by zero, or a log or power of a number that is not positive."
            )
        form = dense_form(pattern, registers)
        verdict = solve_qz(form)
        if verdict.rule is None:
            raise explain(self._file, verdict, form, self.variables)
        return registers, verdict.rule

    def _system(
        self, registers: Floats, by_state: Floats, by_shock: Floats, state: Floats
    ) -> LinearSystem:
        """From the registers, the policy's two parts, and the state by [past state, shocks]."""
        program, size, shocks = self._linear.program, len(self.variables), len(self.shocks)
        rows, columns, values = program.covariance[(program.covariance[:, :2] < shocks).all(1)].T
        covariance = np.zeros((*registers.shape[:-1], shocks, shocks))
        covariance[..., rows, columns] = registers[..., values]
        return LinearSystem(
            self.variables,
            self.shocks,
            state[..., : program.pattern.states],
            state[..., program.pattern.states :],
            registers[..., program.steady],
            by_state[..., :size, :],
            by_shock[..., :size, :],
            covariance,
        )

    def solve(self, parameters: Overrides = None) -> Solution:
        """The first-order solution at the calibration, with any parameters overridden by name."""
        registers, rule = self._solve(parameters)
        form = dense_form(self._linear.program.pattern, registers)
        by_state, by_shock = policy(form, rule)
        state = form.state_of @ np.hstack([by_state, by_shock])
        system = self._system(registers, by_state, by_shock, state)
        covariance = system.shock_covariance
        if (
            not np.isfinite(covariance).all()
            or (np.linalg.eigvalsh(covariance) < -1e-12 * np.trace(covariance)).any()
        ):
            raise SolutionError(f"{self._file}: {REASONS[Status.INVALID_COVARIANCE]}.")
        return Solution(self._listed(self._values(registers)), system)

    def _systems(self, evaluator: Evaluator, draws: Floats) -> LinearSystem:
        """The solution at each row of estimated parameters."""
        _, _, v, m, n, k, _ = self._linear.program.pattern
        engine = evaluator.engine
        registers = np.empty((len(draws), len(engine.registers)))
        by_both, state = np.empty((len(draws), v, n + k)), np.empty((len(draws), n, n + k))
        for i, draw in enumerate(np.array(draws, order="C")):
            if evaluator.log_density(NOTHING, draw) == -math.inf:
                raise SolutionError(f"At a stored draw, {REASONS[evaluator.status]}.")
            registers[i], by_both[i] = engine.registers, engine.solver.policy[:, : n + k]
            state[i] = engine.solver.reduced[m : m + n, : n + k]
        return self._system(registers, by_both[..., :n], by_both[..., n:], state)

    def _labels(self) -> dict[str, tuple[str | None, str | None]]:
        """The long name and the TeX name of each name that has either."""
        labels = {name: (s.long_name, s.tex) for name, s in self._structure.symbols.items()}
        for name in (*self.shocks, *self.observables):
            long_name, tex = labels[name]
            size = (long_name and f"s.d., {long_name}", tex and rf"\sigma({tex})")
            labels.setdefault(f"sd_{name}", size)
        return {name: label for name, label in labels.items() if any(label)}

    def _sample(self, data: Any, presample: int | None) -> tuple[pd.DataFrame, int]:
        if not self.observables:
            raise ModelError(f"{self._file} names no observables. List them after 'varobs'.")
        return observations(data, self.observables, presample or 0), presample or 0

    def _blueprint(self, data: Floats) -> Blueprint:
        """For estimation. Solver and steady state start from the first point that can be solved."""
        estimated, linear = self._estimated, self._linear
        if estimated.without_prior:
            name = estimated.without_prior[0]
            raise estimated.positions[name].error(
                f"'{name}' has no prior. Give it one, or two finite bounds for a flat prior."
            )
        if not estimated.priors:
            raise ModelError(
                f"{self._file} has nothing to estimate. Add an estimated_params block."
            )
        try:
            registers, rule = self._solve(None)
        except SolutionError:
            registers, rule = self._solve({n: p.start for n, p in estimated.priors.items()})
        positions = np.array([linear.inputs[name] for name in estimated.priors])
        values = self._values(registers)
        priors = [
            replace(prior, initial=values[name])
            if math.isnan(prior.initial) and prior.lower < values[name] < prior.upper
            else prior
            for name, prior in estimated.priors.items()
        ]
        quantiles = np.column_stack([prior.quantile(np.arange(1, 20) / 20) for prior in priors])
        return Blueprint(linear.program, registers, rule, data, priors, positions, quantiles)

    def log_likelihood(
        self, data: Any, parameters: Overrides = None, *, presample: int | None = None
    ) -> pd.Series:
        """The log density of each date's observations given the earlier ones.

        The first `presample` dates only start the filter, and get no term.
        """
        frame, presample = self._sample(data, presample)
        registers, rule = self._solve(parameters)
        nothing = np.empty(0, np.int64)
        evaluator = Evaluator(
            Blueprint(self._linear.program, registers, rule, frame.to_numpy(), (), nothing, NOTHING)
        )
        if evaluator.log_density(np.ones(len(frame)), NOTHING) == -math.inf:
            raise SolutionError(
                f"{self._file} has no likelihood here: {REASONS[evaluator.status]}."
            )
        return pd.Series(evaluator.engine.terms, frame.index, name="log_likelihood").iloc[
            presample:
        ]

    def log_prior(self, parameters: Overrides = None) -> float:
        """At the calibration, with any overrides. Densities are not renormalised for their bounds."""
        values = self._values(self._registers(parameters))
        return sum(p.log_density(values[name]) for name, p in self._estimated.priors.items())


def _bundled_models() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # In a wheel the folder lies inside the package; in a checkout, beside it.
    folder = next(
        f for f in (package / "model_files", package.parent / "model_files") if f.is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.mod"))}


def load_model(source: str | Path) -> Model:
    """Read a Dynare .mod file, given its path or the name of a bundled model."""
    bundled = _bundled_models()
    path = bundled.get(source) if isinstance(source, str) else None
    file = path.name if path else str(source)
    if path is None:
        path = Path(source).expanduser()
        if not path.is_file():
            raise ModelError(
                f"There is no model file or bundled model '{source}'."
                f"{suggestion(str(source), [*bundled, *map(str, path.parent.glob('*.mod'))])}"
            )
    model = Model(read_text(path), file)
    for message in model._warnings():
        warnings.warn(message, DsgekitWarning, stacklevel=2)
    return model


def as_model(model: Model | str | Path) -> Model:
    if not isinstance(model, Model | str | Path):
        raise OptionError(f"Give a model from load_model first, not a {type(model).__name__}.")
    return model if isinstance(model, Model) else load_model(model)
