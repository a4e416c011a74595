"""Takes a file's statements in order, as Dynare's driver script does, but computes nothing.

It takes stock twice: where Dynare would first solve the model, and first estimate it.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from dsgekit.dsge.driver import calibration as blocks
from dsgekit.dsge.driver import dynare_options as dynare
from dsgekit.dsge.driver.calibration import Calibration
from dsgekit.dsge.driver.dynare_options import Setting
from dsgekit.dsge.driver.estimated_params import EstimatedBlocks, EstimatedParams
from dsgekit.dsge.driver.estimation_command import is_on, read_defaults
from dsgekit.dsge.driver.filter_blocks import (
    DatedShock,
    InitialState,
    read_dated_shocks,
    read_initial_state,
)
from dsgekit.dsge.driver.matlab import ModelMatlab, nesting
from dsgekit.dsge.driver.model_file import ModelFile
from dsgekit.dsge.driver.restriction_blocks import Restriction, read_restrictions
from dsgekit.dsge.driver.stages import Stage, Stages
from dsgekit.dsge.driver.steady_command import SteadyCommand
from dsgekit.dsge.driver.workspace import Scalar, Workspace
from dsgekit.dsge.formulas.algebra import is_function
from dsgekit.dsge.language.source import Position
from dsgekit.dsge.language.structure import Structure, read_trends
from dsgekit.dsge.language.syntax import (
    Assignment,
    Block,
    Command,
    Matlab,
    Mistake,
    Statement,
    names_in,
)
from dsgekit.errors import ModelError
from dsgekit.matlab import MatlabError, Unknown
from dsgekit.matlab.files.project import decode

_SOLVES = ("stoch_simul", "estimation", "osr")
_FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass", "bandpass_filter")


class _Done(Exception):
    """The first estimation is reached."""


def _keyword(statement: Statement) -> str:
    if isinstance(statement, Command):
        return statement.name
    return getattr(statement, "kind", "") or getattr(statement, "keyword", "")


def _groups(statements: Sequence[Statement]) -> Iterator[Sequence[Statement]]:
    """Single statements, and whole `if`s and loops."""
    start = depth = 0
    for end, statement in enumerate(statements, 1):
        depth += nesting(statement)
        if depth == 0 or end == len(statements):
            yield statements[start:end]
        if depth <= 0:
            start, depth = end, 0


def _line_list(positions: Sequence[Position], file: str) -> str:
    lines = sorted({(p.file != file, p.file, p.line) for p in positions})
    words = [f"{line} of {its_file}" if other else str(line) for other, its_file, line in lines]
    return ", ".join(words[:12]) + (", ..." if len(words) > 12 else "")


class Driver:
    """`find_steady_state` gives the variables' values, where a numerical search must find them."""

    def __init__(
        self,
        file: ModelFile,
        structure: Structure,
        statements: Sequence[Statement],
        find_steady_state: Callable[[Stage], Mapping[str, float]],
    ) -> None:
        self._file, self._structure, self._statements = file, structure, statements
        others = [name for name, kind in structure.kinds.items() if kind != "parameter"]
        self._workspace = Workspace(structure.named("parameter"), others, file.supplied)
        self._calibration, self._estimated = (
            Calibration(self._workspace),
            EstimatedBlocks(structure),
        )
        self._options: dict[str, Setting] = {}
        self._matlab = self._workspace.matlab = ModelMatlab(
            file.project, structure, self._calibration, self._options, self._run
        )
        self._steady = SteadyCommand(
            file, structure, self._calibration, self._matlab, find_steady_state
        )
        self._homotopy: Block | None = None
        # Only an estimation sees these.
        self._dated_shocks: tuple[DatedShock, ...] = ()
        self._initial_state: tuple[InitialState, ...] = ()
        self._restrictions: tuple[Restriction, ...] = ()
        self._solving: Stage | None = None
        self._mistake: ModelError | None = None
        self._after_solving: tuple[object, ...] = ()
        self._reached: set[str] = set()  # the keywords of the statements that have run
        keywords = list(map(_keyword, statements))
        self._is_estimated = "estimation" in keywords
        # Without an estimation command, one is imagined at the first solve after all of these.
        self._ahead = [
            statement
            for statement, word in zip(statements, keywords, strict=True)
            if word.startswith("estimated_params") or word in ("varobs", "observation_trends")
        ]

    def stages(self) -> Stages:
        with contextlib.suppress(_Done):
            for group in _groups(self._statements):
                with self._deferring_mistakes():
                    if isinstance(group[0], Matlab):
                        self._matlab.run_statements(group)
                    else:
                        self._run(group[0], None)
        if self._file.as_first_solved:
            self._read_as_first_solved()
        if not self._is_estimated:
            self._options.pop("order", None)
        defaults = read_defaults(self._options, self._statements)
        estimated = self._estimated.finish(
            self._calibration,
            defaults.prior_tail or 0.0,
            self._is_estimated and not self._file.as_first_solved,
        )
        estimating = self._estimation_stage()
        warnings = (*defaults.warnings, *self._estimation_warnings(estimating))
        if defaults.initial_state == "diffuse":
            warnings += tuple(self._correlated_errors(estimated))
        defaults = replace(defaults, skipped=self._skipped())
        # Without priors an estimation is refused, and a solution needs no warning.
        if defaults.skipped and estimated.priors:
            warnings += (f"{defaults.skipped} Until then its data and options are not used.",)
        saved, doubts = self._matlab.saved_files.series(
            defaults.datafile, self._structure.observables
        )
        defaults = replace(
            defaults, folders=self._matlab.folders, saved_series=saved, warnings=warnings + doubts
        )
        solving = replace(self._solving or self._stage(), structure=self._structure)
        are_alike = not self._solving or self._after_solving == self._values()
        if self._file.as_first_solved:
            estimating = solving
        elif are_alike:
            # From before the first solve, whose steady state may have set parameters.
            first = {name: getattr(solving.calibration, name) for name in ("workspace", "moments")}
            estimating = replace(estimating, calibration=replace(estimating.calibration, **first))
        names = frozenset(self._matlab_names())
        return Stages(solving, self._mistake or estimating, defaults, estimated, are_alike, names)

    def _skipped(self) -> str:
        """Names a part of the estimation that the file has, but switches off."""
        if self._file.as_first_solved or self._mistake:
            return ""
        for word in ("estimated_params", "estimation"):
            for statement in self._statements:
                is_missed = _keyword(statement) == word and word not in self._reached
                if is_missed and (why := self._matlab.why_skipped(statement)):
                    return f"{statement.position}: {word} is skipped, because {why}"
        return ""

    def _matlab_names(self) -> Iterator[str]:
        yield from self._matlab.read_by_formulas
        for statement in self._statements:
            if isinstance(statement, Matlab):
                yield from re.findall(r"\w+", statement.text)
            elif isinstance(statement, Assignment):
                yield from names_in(statement.value)

    @contextlib.contextmanager
    def _deferring_mistakes(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            if not self._solving:
                raise
            self._mistake = self._mistake or error

    def _values(self) -> tuple[object, ...]:
        return self._steady.inputs(), dict(self._calibration.moments), "nocheck" in self._options

    def _stage(self) -> Stage:
        structure, calibration = self._structure, self._calibration.copy()
        steady_file = self._steady.steady_file()
        is_given = structure.steady_state_model is not None or steady_file is not None
        if is_given and is_on(self._options, "nocheck"):
            calibration = replace(calibration, unchecked=self._options["nocheck"].position)
        if self._matlab.passed_over:
            calibration.notes.append(
                f"{structure.file}: MATLAB is not run, and dsgekit's reader passed over line(s) "
                f"{_line_list(self._matlab.passed_over, structure.file)}."
            )
        calibration.warnings.extend(self._matlab.saved_files.stale())
        self._steady.freeze_sizes(calibration)
        return Stage(structure, calibration, steady_file)

    @property
    def _heeds_dated_shocks(self) -> bool:
        return is_on(self._options, "heteroskedastic_filter") or not self._is_estimated

    def _estimation_stage(self) -> Stage:
        stage, options = self._stage(), self._options
        relative, is_diffuse = is_on(options, "relative_irf"), is_on(options, "diffuse_filter")
        calibration = replace(
            stage.calibration,
            check_waived=options["diffuse_filter"].position if is_diffuse else None,
            heteroskedastic=self._dated_shocks if self._heeds_dated_shocks else (),
            initial_state=self._initial_state,
            restrictions=tuple(replace(r, relative=relative) for r in self._restrictions),
        )
        return replace(stage, calibration=calibration)

    def _estimation_warnings(self, stage: Stage) -> Iterator[str]:
        """Of blocks and files that do not enter the estimation as they seem to."""
        options = self._options
        if self._dated_shocks and not self._heeds_dated_shocks:
            yield (
                f"{self._dated_shocks[0].position}: heteroskedastic_shocks has no effect, here "
                "or in Dynare, because estimation lacks the option heteroskedastic_filter."
            )
        if any(restriction.kind == "moment" for restriction in self._restrictions):
            yield from (
                f"{options[name].position}: Dynare applies {name} to the moments of "
                "moment_calibration. dsgekit restricts the moments of the unfiltered variables."
                for name in _FILTERS
                if is_on(options, name)
            )
        if restrictions := self._file.companion("_prior_restrictions"):
            self._file.project.read(restrictions + ".m")
            yield (
                f"{restrictions}.m is ignored. Dynare adds its result to the log prior, so the "
                "posterior here differs. Write what it rules out as bounds, moment_calibration or "
                "irf_calibration."
            )
        if overwritten := self._steady.order_dependence(stage.calibration.workspace):
            yield overwritten

    def _correlated_errors(self, estimated: EstimatedParams) -> Iterator[str]:
        pairs = [pair for pair, moment in self._calibration.moments.items() if moment.value]
        observed, algorithm = set(self._structure.observables), self._options.get("kalman_algo")
        if any(len(pair) == 2 and pair <= observed for pair in (*pairs, *estimated.pairs)) and (
            algorithm is None or algorithm.text != "4"
        ):
            yield (
                f"{self._file.name} has correlated measurement errors and a diffuse filter. Dynare "
                "5.3 may then count the errors twice; with kalman_algo=4 it gives our likelihood."
            )

    def _read_as_first_solved(self) -> None:
        self._estimated, first = EstimatedBlocks(self._structure), True
        self._options.clear()
        for statement in self._statements:
            word = _keyword(statement)
            if isinstance(statement, Block) and word.startswith("estimated_params"):
                self._estimated.read(statement, self._workspace)
            elif isinstance(statement, Block) and word == "observation_trends":
                self._add_trends(statement)
            elif isinstance(statement, Command) and word == "estimation" and first:
                self._set_options(statement, dynare.HONOURED - {"prior_trunc", "nocheck"})
                first = False

    def _run(self, statement: Statement, undecided: Unknown | None) -> None:
        """`undecided` is the MATLAB without which we cannot tell whether Dynare gets here."""
        self._reached.add(_keyword(statement))
        self._ahead = [other for other in self._ahead if other is not statement]
        with self._deferring_mistakes():
            if isinstance(statement, Assignment):
                name = self._structure.require(statement, "parameter")
                if name not in self._workspace.supplied:
                    hidden = undecided and Scalar(math.nan, hidden_by=undecided)
                    value = hidden or self._workspace.define(name, statement.value)
                    self._calibration.assign(name, value, statement.position)
                    self._matlab.parameter_changed(name)
            elif _keyword(statement) in dynare.HARMLESS_STATEMENTS:
                pass
            elif isinstance(statement, Mistake):
                raise statement.error
            elif isinstance(statement, Command | Block):
                self._require_supported(statement)
                if undecided:
                    self._doubt(statement, undecided)
                if isinstance(statement, Block):
                    self._block(statement)
                else:
                    self._command(statement)

    def _require_supported(self, statement: Command | Block) -> None:
        word = _keyword(statement)
        is_ours = word == "external_function" and is_function(statement.options.get("name", ""))
        if word in dynare.UNSUPPORTED and not is_ours:
            raise statement.position.error(
                f"{word} asks for {dynare.UNSUPPORTED[word]}, which dsgekit does not support."
            )

    def _doubt(self, statement: Command | Block, undecided: Unknown) -> None:
        word = _keyword(statement)
        cause = f"({undecided.file}, line {undecided.line}). {undecided.reason}"
        if word in ("shocks", "initval", "endval"):
            raise statement.position.error(
                f"only MATLAB could tell whether this block applies {cause} Use @#if, or take the "
                "block out."
            )
        is_only_estimation = word == "estimation" and not any(
            _keyword(other) == word and other is not statement for other in self._statements
        )
        sets_nothing = word in ("steady", "check", "stoch_simul") and all(
            name in dynare.HARMLESS or name == "order" for name in statement.options
        )
        if not (is_only_estimation or sets_nothing or word in ("model", "steady_state_model")):
            self._calibration.warnings.append(
                f"{statement.position}: {word} is taken to apply, but only MATLAB could "
                f"tell {cause}"
            )

    def _block(self, block: Block) -> None:
        structure, workspace, calibration = self._structure, self._workspace, self._calibration
        match block.kind:
            case "shocks":
                blocks.read_shocks(block, structure, calibration)
            case "initval" | "endval":
                blocks.read_initial_values(block, structure, workspace)
            case "homotopy_setup":
                self._homotopy = block
            case "observation_trends":
                self._add_trends(block)
            case "heteroskedastic_shocks":
                earlier = self._dated_shocks
                self._dated_shocks = read_dated_shocks(block, structure, workspace, earlier)
            case "filter_initial_state":
                self._initial_state = read_initial_state(block, structure)
            case "moment_calibration" | "irf_calibration":
                self._set_options(block)
                ruled = self._restrictions
                self._restrictions = read_restrictions(block, structure, workspace, ruled)
            case "model" | "steady_state_model":
                pass
            case kind if kind.startswith("estimated_params"):
                self._estimated.read(block, workspace)
            case _:
                raise block.position.error(f"dsgekit does not support {block.kind}.")

    def _add_trends(self, block: Block) -> None:
        trends = self._structure.observation_trends | read_trends(block, self._structure)
        self._structure = replace(self._structure, observation_trends=trends)

    def _set_options(self, statement: Command | Block, only: frozenset[str] | None = None) -> None:
        for name, text in statement.options.items():
            if only is None or name in only:
                self._options[name] = Setting(text, statement.position)

    def _command(self, command: Command) -> None:
        word, position = command.name, command.position
        if word in _SOLVES:
            self._solve(command)
        elif word in ("steady", "check"):
            self._set_options(command)
            if self._homotopy and word == "steady":
                blocks.finish_homotopy(self._homotopy, self._structure, self._workspace)
            self._steady.run(position, self._stage)
        elif word in dynare.LEAVE_SOME_OPTIONS:
            self._set_options(command, dynare.HONOURED)
        elif word == "unit_root_vars":
            self._options["diffuse_filter"] = Setting("", position)
        elif word == "data":
            renamed = {"datafile" if n == "file" else n: v for n, v in command.options.items()}
            self._set_options(replace(command, options=renamed))
        elif word == "load_params_and_steady_state":
            name = command.options["file"]
            try:
                text = decode(self._file.project.read(name))
            except MatlabError as error:
                raise position.error(error.reason) from None
            blocks.read_saved_values(text, name, position, self._structure, self._calibration)
        elif word not in dynare.SET_PARAMETERS | {"external_function"}:
            raise position.error(f"dsgekit does not support {word}.")
        if word in dynare.SET_PARAMETERS and (word != "estimation" or self._estimated):
            self._calibration.warnings.append(
                f"{position}: in Dynare, {word} changes parameters for the commands after it. Here "
                "they keep their values."
            )

    def _solve(self, command: Command) -> None:
        is_estimation = command.name == "estimation"
        if is_estimation:
            self._options.pop("order", None)  # the one option that it does not inherit
            self._set_options(command)
        # An estimation with nothing to estimate only smooths, so a later one is meant.
        is_waiting = not self._estimated and any(
            _keyword(statement) == "estimated_params" for statement in self._ahead
        )
        is_last = is_estimation and not is_waiting if self._is_estimated else not self._ahead
        if is_last or self._file.as_first_solved:
            raise _Done
        is_first = not self._solving
        self._solving = self._solving or self._stage()
        self._matlab.is_solved = True
        if command.name == "stoch_simul":
            self._set_options(command)
        self._steady.run(command.position, self._stage)
        if is_first:
            self._after_solving = self._values()
