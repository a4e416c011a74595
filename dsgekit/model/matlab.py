"""Follows the MATLAB in a model file just far enough to know what it could have changed."""

import math
import re

from dsgekit.errors import ModelError
from dsgekit.language.source import Position
from dsgekit.language.syntax import Matlab
from dsgekit.model.workspace import Scalar, Workspace

_OPENS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSES = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_TARGETS = re.compile(r"(?:\[(?P<many>[^=]*)\]|(?P<one>\w+)(?P<part>\s*[({.][^=]*)?)\s*=(?!=)")
_SETS_PARAMETER = re.compile(r"set_param_value\s*\(\s*'(\w+)'")
_TOUCHES_MODEL = re.compile(
    r"M_\s*\.\s*(params|Sigma_e|H|Correlation_matrix)\b[^=]*=(?!=)"
    r"|oo_\s*\.\s*(exo_)?steady_state\b[^=]*=(?!=)|set_param_value\b|Sigma_e\s*=(?!=)"
)
_HARMLESS = re.compile(
    r"(close|clc|clear|format|warning|disp|display|fprintf|sprintf|figure|plot|subplot|title|"
    r"hold|tic|toc|addpath|rng|randn|rand|more|diary|save|global|set_dynare_seed|skipline|error|"
    r"pkg|case|otherwise|catch|options_|[xyz]label|[xy]lim|legend|axis|grid|set|print|saveas)\b|\W"
)


class MatlabTracker:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        # For each open `if` or loop: whether its lines run, and whether an earlier branch did.
        # None means that only MATLAB could tell.
        self._branches: list[tuple[bool | None, bool | None, Position]] = []
        self.passed_over: list[Position] = []
        self.doubtful: list[Matlab] = []

    @property
    def skipping(self) -> bool:
        return any(runs is False for runs, _, _ in self._branches)

    @property
    def undecided(self) -> Position | None:
        """The loop or condition around the current line, if only MATLAB could follow it."""
        return next((position for runs, _, position in self._branches if runs is None), None)

    def _value(self, statement: Matlab) -> Scalar:
        if statement.value is not None:
            try:
                return self._workspace.evaluate(statement.value)
            except ModelError:
                pass
        return Scalar(math.nan, hidden_by=statement.position)

    def guarded(self, value: Scalar) -> Scalar:
        return Scalar(math.nan, hidden_by=self.undecided) if self.undecided else value

    def _follow_control(self, word: str, statement: Matlab) -> bool:
        condition = self._value(statement).value
        holds = None if math.isnan(condition) else condition != 0
        if word in _OPENS:
            runs = holds if word == "if" else None
            self._branches.append((runs, runs, statement.position))
            if loop := re.match(r"for\W+(\w+)", statement.text):
                self._workspace.matlab[loop[1]] = Scalar(math.nan, hidden_by=statement.position)
        elif word in ("else", "elseif") and self._branches:
            _, taken, position = self._branches.pop()
            holds = True if word == "else" else holds
            runs = False if taken or holds is False else None if taken is None else holds
            self._branches.append((runs, taken if runs is False else runs, position))
        elif word in _CLOSES and self._branches:
            self._branches.pop()
        else:
            return False
        return True

    def follow(self, statement: Matlab) -> None:
        text, workspace = statement.text, self._workspace
        word = re.match(r"\w*", text)
        if (word and self._follow_control(word[0], statement)) or self.skipping:
            return
        value = self.guarded(self._value(statement))
        sets, targets = _SETS_PARAMETER.match(text), _TARGETS.match(text)
        if sets and sets[1] in workspace.parameters:
            workspace.parameters[sets[1]] = value
            return
        if _TOUCHES_MODEL.match(text):
            raise statement.position.error(
                "this MATLAB statement changes the model, and dsgekit does not run MATLAB. "
                "Write it as a plain assignment, or in a shocks or initval block."
            )
        if _TOUCHES_MODEL.search(text) and text.startswith("eval"):
            for name in workspace.parameters:
                workspace.parameters[name] = value
        if targets:
            for name in re.findall(r"[A-Za-z]\w*", targets["many"] or targets["one"] or ""):
                workspace.matlab[name] = value
                if name in workspace.parameters:
                    self.doubtful.append(statement)
        elif not _HARMLESS.match(text):
            self.doubtful.append(statement)
            workspace.opened_by = statement.position
        if value.hidden_by:
            self.passed_over.append(statement.position)
