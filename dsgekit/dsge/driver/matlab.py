"""The MATLAB in a model file. What the reader cannot follow is passed over, and whatever that may
have set is unknown from then on, so that it is an error only if the model needs it."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import PurePath

from dsgekit import matlab
from dsgekit.dsge.driver.calibration import Calibration
from dsgekit.dsge.driver.dynare_globals import NAMES, DynareGlobals
from dsgekit.dsge.driver.dynare_options import Setting
from dsgekit.dsge.driver.saved_files import WRITING_FUNCTIONS, SavedFiles
from dsgekit.dsge.driver.workspace import Scalar, how_to_supply
from dsgekit.dsge.language.source import Position, split_lines
from dsgekit.dsge.language.structure import Structure
from dsgekit.dsge.language.syntax import Call, Matlab, Name, Statement
from dsgekit.errors import ModelError
from dsgekit.matlab import MatlabError, Project, Unknown, Value, to_scalar, to_text, to_texts
from dsgekit.matlab.files.project import decode
from dsgekit.matlab.reading import syntax
from dsgekit.matlab.reading.names import walk

# As in Dynare, the file becomes one MATLAB script, in which this call stands for a statement.
_SCRIPT, _STATEMENT = "<model file>", "dynare_statement__"
_HARMLESS = re.compile(
    r"close|clc|clf|clear\w*|format|warning|dis(p|play)|[fs]printf|figure|\w*plot\w*|title|hold|"
    r"tic|toc|addpath|rmpath|rng|randn?|more|diary|save\w*|set_dynare_seed|skipline|pkg|legend|"
    r"[xyz](label|lim|line|ticks)|axis|grid|set|print|bar|hist\w*|text|line|box|drawnow|pause|mkdir|"
    r"fclose|fopen|(xls|csv|dlm)write|write(table|matrix|cell)|datatomfile|dyn_saveas|dyntable|"
    r"dynare_version|verbatim|orient|sgtitle|suptitle|profile|prior|disp_\w+|trace_plot|"
    r"send_\w+_to_workspace"
)
_REACHES_OUT = re.compile(rb"set_param_value|set_shock_stderr_value|assignin|evalin|global")
_QUOTED = re.compile(r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\"""")
_TOKEN = re.compile(r"[(\[{]|[)\]}]|(?<![.\w])[a-z_]+\b")
_OPENS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSES = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")


def nesting(statement: Statement) -> int:
    """How many `if`s and loops it opens, less those that it closes."""
    if not isinstance(statement, Matlab):
        return 0
    change = brackets = 0
    for token in _TOKEN.findall(_QUOTED.sub("", statement.text)):
        brackets += (token in "([{") - (token in ")]}")
        if not brackets:
            change += (token in _OPENS) - (token in _CLOSES)
    return change


def _path(target: syntax.Target) -> str:
    """Such as 'M_.params' for M_.params(3)."""
    parts = [target.name]
    for index in target.indices:
        if index.kind != "." or not isinstance(field := index.arguments[0], syntax.Constant):
            break
        parts.append(str(field.value))
    return ".".join(parts)


def _called(statement: syntax.Evaluate) -> tuple[str, tuple[syntax.Expression, ...]]:
    node = statement.expression
    if isinstance(node, syntax.Access) and isinstance(node.base, syntax.Name):
        return node.base.name, node.indices[0].arguments
    return (node.name if isinstance(node, syntax.Name) else ""), ()


def _reads_steady_state(statement: matlab.Statement) -> bool:
    """Whether it uses oo_ whole, or the parts that hold the steady state."""
    uses = 0
    for node in walk(statement):
        if isinstance(node, syntax.Name):
            uses += node.name == "oo_"
        elif isinstance(node, syntax.Access) and getattr(node.base, "name", "") == "oo_":
            path = _path(syntax.Target("oo_", node.indices))
            uses -= path not in ("oo_", "oo_.steady_state", "oo_.dr", "oo_.dr.ys")
    return uses > 0


class ModelMatlab(matlab.Interpreter):
    """`run_statement` is called for each of Dynare's statements within an `if` or a loop, with the
    MATLAB that would have to be followed to know whether it is reached, if there is any."""

    def __init__(
        self,
        project: Project,
        structure: Structure,
        calibration: Calibration,
        options: dict[str, Setting],
        run_statement: Callable[[Statement, Unknown | None], None],
    ) -> None:
        hosts = {
            _STATEMENT: ModelMatlab._dynare_statement,
            "set_param_value": ModelMatlab._set_param_value,
            "get_param_by_name": ModelMatlab._get_param_by_name,
            "set_shock_stderr_value": ModelMatlab._set_shock_stderr_value,
        }
        super().__init__(project, functions=hosts)
        self._structure, self._calibration = structure, calibration
        self._values, self._run_statement = calibration.workspace, run_statement
        self._globals = DynareGlobals(structure, calibration, options)
        self._lines: list[Statement] = []  # what each line of the script came from
        self._made_from: dict[str, frozenset[str]] = {}
        self._open = 0  # statements that are running, one in another
        # By the id of each of Dynare's statements: the innermost MATLAB around it that has run.
        self._around: dict[int, matlab.Statement] = {}
        self.saved_files = SavedFiles(self, structure.file)
        self.is_solved = False
        self.read_by_formulas: set[str] = set()
        self.passed_over: list[Position] = []
        self._keep_supplied()

    def run_statements(self, statements: Sequence[Statement]) -> None:
        """One MATLAB statement, or a whole `if` or loop."""
        first, texts = len(self._lines) + 1, []
        for statement in statements:
            if not isinstance(statement, Matlab):
                texts.append(f"{_STATEMENT}({len(self._lines)});")
            elif re.match(r"Sigma_e\s*=(?!=)", statement.text):
                raise statement.position.error(
                    "this MATLAB statement changes the model: Dynare 5 takes Sigma_e for the "
                    "shocks' covariance, and Dynare 6 does not. Write a shocks block."
                )
            else:
                texts.append(statement.text)
            self._lines += [statement] * (texts[-1].count("\n") + 1)
        for _ in range(sum(map(nesting, statements))):
            texts.append("end")
            self._lines.append(statements[-1])
        self._globals.suit_names_to("\n".join(texts))
        self._show()
        try:
            self.run("\n".join(texts), _SCRIPT, first, recover=True)
        except MatlabError as error:
            position = statements[0].position
            raise position.error(f"this MATLAB cannot be read. {error.reason}") from None

    def execute(self, statement: matlab.Statement) -> None:
        if self._values.settle and _reads_steady_state(statement):
            self._globals.take_changes(self.globals, self._position(statement.file, statement.line))
            self._values.settle()
            self._show()
        if self.workspace is not self.base:
            return super().execute(statement)
        if statement.file == _SCRIPT:
            self._around |= {id(inner): statement for inner in self._dynare_statements(statement)}
        self._open += 1
        try:
            super().execute(statement)
        except MatlabError as error:
            # Where the way on is in doubt, it is the enclosing statement that cannot be followed.
            jumps = any(isinstance(node, syntax.Jump) for node in walk(statement))
            if self._open > 1 and (self.trying or jumps or isinstance(error, matlab.LimitError)):
                raise
            self._pass_over(statement, error)
        else:
            if isinstance(statement, syntax.Assign):
                sources = map(self._sources_of, matlab.used_names(statement))
                made_from = frozenset().union(*sources)
                self._made_from |= dict.fromkeys(matlab.assigned_names(statement), made_from)
        finally:
            self._open -= 1
        self._globals.take_changes(self.globals, self._position(statement.file, statement.line))
        self._keep_supplied()

    def _dynare_statements(self, statement: matlab.Statement) -> Iterator[Statement]:
        for node in walk(statement):
            if isinstance(node, syntax.Evaluate) and _called(node)[0] == _STATEMENT:
                yield self._lines[node.line - 1]

    def why_skipped(self, statement: Statement) -> str:
        """For one of Dynare's statements that was not reached: any condition, and what to do."""
        if not isinstance(choice := self._around.get(id(statement)), syntax.If | syntax.Switch):
            return ""
        if isinstance(choice, syntax.If):
            tests = tuple(condition for condition, _, _ in choice.branches)
        else:
            tests = (choice.subject,)
        place = self._position(choice.file, choice.line)
        where = f"line {place.line}" if place.file == statement.position.file else str(place)
        text = self._source_text(choice.file, choice.line).partition("\n")[0].strip(" ;,")
        switches = [
            f"--set {name}=VALUE"
            for name in sorted(matlab.used_names(tests))
            if isinstance(self.base.get(name), float | bool)
        ]
        advice = "Change that"
        if switches:
            advice += f", or give {' or '.join(switches)} (in Python, load_model's `parameters`)"
        return f"'{text}' on {where} goes another way. {advice}."

    def call_file(self, file: str, arguments: list[Value], outputs: int) -> list[Value]:
        if self._globals.suit_names_to(decode(self.project.read(file))):
            self._globals.take_changes(self.globals, self._position(*self.place))
            self._show()
        return super().call_file(file, arguments, outputs)

    def _sources_of(self, name: str) -> frozenset[str]:
        if known := self._values.parameters.get(name):
            return known.made_from | {name}
        return self._made_from.get(name, frozenset())

    def _keep_supplied(self) -> None:
        for name, value in self._values.supplied.items():
            self.base.home(name)[name] = value

    def _show(self) -> None:
        self.globals.update(self._globals.show(PurePath(self._structure.file).stem))
        for name in NAMES:
            self.base.links[name] = self.globals

    def _position(self, file: str, line: int) -> Position:
        if file == _SCRIPT:
            return self._lines[min(line, len(self._lines)) - 1].position
        return Position(file, line, 1, "")

    def _source_text(self, file: str, line: int) -> str:
        if file == _SCRIPT:
            return getattr(self._lines[line - 1], "text", "")
        lines = split_lines(decode(self.project.files_read.get(file, b"")), file)
        return lines[line - 1].text.strip() if line <= len(lines) else ""

    def _lost(self, error: MatlabError, position: Position, called: str = "") -> Unknown:
        if isinstance(error, matlab.UnknownValueError) and isinstance(error.unknown, Unknown):
            return error.unknown
        place = self._position(error.file, error.line) if error.line else position
        reason = error.reason
        if isinstance(error, matlab.UndefinedError) and error.name != called:
            reason += f" {how_to_supply(error.name)}"
        return Unknown(reason, place.file, place.line)

    # What Dynare's own statements and functions do.

    @property
    def folders(self) -> tuple[str, ...]:
        """Where MATLAB looks for files, after any cd and addpath."""
        return self.folder, *self.path

    def variable_names(self) -> Iterable[str]:
        return [name for name in self.base.names() if name not in NAMES]

    def scalar(self, node: Name | Call, arguments: Sequence[Scalar]) -> Scalar | None:
        """The value of a variable, an entry of one or a function. None if there is no such name."""
        head = node.name.partition(".")[0]
        self.read_by_formulas.add(head)
        made_from = self._sources_of(head).union(*(argument.made_from for argument in arguments))
        for lost in [argument.hidden_by for argument in arguments if argument.hidden_by]:
            return Scalar(math.nan, made_from, lost)
        if head in NAMES or self.is_defined(head):
            if head == "oo_" and self._values.settle:
                self._values.settle()
            self._show()
        numbers = ", ".join(repr(float(argument.value)) for argument in arguments)
        text = f"{node.name}({numbers})" if isinstance(node, Call) else node.name
        place = node.position
        try:
            return Scalar(to_scalar(self.evaluate(text, place.file, place.line)), made_from)
        except MatlabError as error:
            if isinstance(error, matlab.UndefinedError) and error.name == node.name:
                return None
            return Scalar(math.nan, made_from, self._lost(error, place))

    def own_variables(self) -> tuple[dict[str, Value], dict[str, Value]]:
        """The file's variables, and its globals, with what it has written to options_."""
        shared = {name: value for name, value in self.globals.items() if name not in NAMES}
        shared["options_"] = self._globals.written_options
        return {name: self.base.get(name) for name in self.variable_names()}, shared

    def parameter_changed(self, name: str, only_if_new: bool = False) -> None:
        """Dynare keeps a MATLAB variable of the same name, which does not lead back."""
        known = self._values.parameters[name]
        if not only_if_new or (self.base.get(name) is None and not math.isnan(known.value)):
            self.base.home(name)[name] = known.hidden_by or known.value

    def _dynare_statement(self, arguments: list[Value], _: int) -> None:
        self._run_statement(self._lines[int(to_scalar(arguments[0]))], None)
        self._show()

    def _name_among(self, arguments: list[Value], count: int, kind: str) -> str:
        if len(arguments) != count:
            raise matlab.RaisedError(f"This function of Dynare's takes {count} argument(s).")
        if isinstance(arguments[0], Unknown):
            raise arguments[0].error()
        name = " ".join(to_texts(arguments[0])).strip()
        if self._structure.kinds.get(name) != kind:
            raise matlab.RaisedError(f"The model has no {kind} '{name}'.")
        return name

    def _set_param_value(self, arguments: list[Value], _: int) -> None:
        name, position = self._name_among(arguments, 2, "parameter"), self._position(*self.place)
        self._globals.take_changes(self.globals, position)
        lost = arguments[1] if isinstance(arguments[1], Unknown) else None
        value = math.nan if lost else to_scalar(arguments[1])
        self._calibration.assign(name, Scalar(value, hidden_by=lost), position)
        self.parameter_changed(name)
        self._show()

    def _get_param_by_name(self, arguments: list[Value], _: int) -> list[Value]:
        self._globals.take_changes(self.globals, self._position(*self.place))
        known = self._values.parameters[self._name_among(arguments, 1, "parameter")]
        return [known.hidden_by or known.value]

    def _set_shock_stderr_value(self, arguments: list[Value], _: int) -> None:
        name, position = self._name_among(arguments, 2, "shock"), self._position(*self.place)
        self._globals.take_changes(self.globals, position)
        earlier = dict(self._calibration.moments)
        self._calibration.set_moment(frozenset([name]), "stderr", to_scalar(arguments[1]), position)
        self._calibration.warn_of_resized(earlier, position)
        self._show()

    # What cannot be followed.

    def _pass_over(self, statement: matlab.Statement, error: MatlabError) -> None:
        position = self._position(statement.file, statement.line)
        self._globals.take_changes(self.globals, position)
        if self._as_formula(statement):
            return
        called = _called(statement)[0] if isinstance(statement, syntax.Evaluate) else ""
        lost = self._lost(error, position, called)
        self.passed_over.append(position)
        # The limit of steps is spent, but the names of files must still be looked up.
        left, self.meter.left = self.meter.left, math.inf
        try:
            for node in walk(statement):
                if isinstance(node, syntax.Statement):
                    self._forget(node, lost, is_certain=node is statement)
        finally:
            self.meter.left = left
        self._show()

    def _as_formula(self, statement: matlab.Statement) -> bool:
        """A plain assignment may use Dynare's functions and names. After a solve, those names are
        simulated series."""
        written = self._lines[statement.line - 1] if statement.file == _SCRIPT else None
        if self.is_solved or not isinstance(statement, syntax.Assign):
            return False
        if not isinstance(written, Matlab) or written.value is None:
            return False
        try:
            known = self._values.evaluate(written.value)
        except ModelError:
            return False
        if math.isnan(known.value):
            return False
        name = statement.targets[0].name
        self.base.home(name)[name], self._made_from[name] = known.value, known.made_from
        return True

    def _forget(self, statement: matlab.Statement, lost: Unknown, is_certain: bool) -> None:
        """All that this statement may set. `is_certain`: it is known to be reached."""
        position = self._position(statement.file, statement.line)
        name, arguments = _called(statement) if isinstance(statement, syntax.Evaluate) else ("", ())
        if name == _STATEMENT:
            assert isinstance(arguments[0], syntax.Constant)
            self._run_statement(self._lines[int(arguments[0].value)], lost)
        elif name == "set_param_value":
            self._forget_parameter(arguments, lost, position, is_certain)
        elif name == "set_shock_stderr_value":
            self._globals.lose("M_.Sigma_e", lost, position)
        elif isinstance(statement, syntax.Assign):
            for target in statement.targets:
                if is_certain and _path(target) == "M_.params" and self._stores(target, lost):
                    self._globals.take_changes(self.globals, position)
                elif target.name in NAMES:
                    self._globals.lose(_path(target), lost, position)
                elif target.name != "~":
                    self.base.home(target.name)[target.name] = lost
        elif isinstance(statement, syntax.For | syntax.Unreadable):
            own = {statement.name} if isinstance(statement, syntax.For) else None
            for variable in (own or matlab.assigned_names(statement)) - set(NAMES):
                self.base.home(variable)[variable] = lost
        if isinstance(statement, syntax.Unreadable):
            for line in re.findall(rf"{_STATEMENT}\((\d+)\)", statement.text):
                self._run_statement(self._lines[int(line)], lost)
        if WRITING_FUNCTIONS.fullmatch(name):
            self.saved_files.pass_over(position, self._source_text(statement.file, statement.line))
        if self._may_set_more(statement, name, is_certain):
            self._values.opened_by = lost
            self._calibration.warnings.append(
                f"{position}: '{self._source_text(statement.file, statement.line)[:60]}' is taken "
                f"as MATLAB and not run. {lost.reason} If it sets a parameter, a shock or an "
                "option, the model here differs from Dynare's."
            )

    def _stores(self, target: syntax.Target, lost: Unknown) -> bool:
        """Whether its place is known, although its value is not."""
        try:
            self.store(target, lost)
        except MatlabError:
            return False
        return True

    def _forget_parameter(
        self, arguments: Sequence[syntax.Expression], lost: Unknown, place: Position, sure: bool
    ) -> None:
        names = list(self._values.parameters)
        if arguments and (sure or isinstance(arguments[0], syntax.Constant)):
            with contextlib.suppress(MatlabError):
                names = [to_text(self.value(arguments[0]))]
        for name in names:
            if name not in self._values.parameters:
                raise place.error(f"set_param_value: the model has no parameter '{name}'.")
            self._calibration.assign(name, Scalar(math.nan, hidden_by=lost), place)
            self.parameter_changed(name)

    def _may_set_more(self, statement: matlab.Statement, called: str, is_certain: bool) -> bool:
        if isinstance(statement, syntax.Unreadable):
            names = matlab.used_names(statement)
            doubtful = {*NAMES, *self.functions, *_OPENS, "load", "eval", "run", "prior"}
            return bool(names & doubtful) or any(map(self.function_file, names))
        if not isinstance(statement, syntax.Assign | syntax.Evaluate) or called in self.functions:
            return False
        for name in matlab.used_names(statement):
            file = self.get(name) is None and self.function_file(name)
            if file and _REACHES_OUT.search(self.project.read(file)):
                return True
        # A parameter's name may begin a statement such as rho.prior(...).
        is_shown = self.get(called) is not None and called not in self._values.parameters
        if not called or is_shown or _HARMLESS.fullmatch(called):
            return False
        return is_certain or called != "error"
