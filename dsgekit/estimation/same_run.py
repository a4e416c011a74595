"""Whether a folder holds the run that a call asks for."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from dsgekit.errors import RunError
from dsgekit.runs.folder import RunInputs

# Given the stored inputs and the new, says how what stands beside the model's text differs.
FileComparison = Callable[[RunInputs, RunInputs], Iterator[str]]

_MAY_GROW = ("draws", "ess")
_MAY_DIFFER = ("budget", "bandwidth_given", "centres", "outlier_scales", "exogenous_ahead")


def _same_values(old: dict[str, float], new: dict[str, float]) -> bool:
    return old.keys() == new.keys() and all(
        np.isclose(old[n], new[n], rtol=1e-9, equal_nan=True) for n in old
    )


def changed_files(old: RunInputs, new: RunInputs) -> Iterator[str]:
    if changed := [n for n in old.files | new.files if old.files.get(n) != new.files.get(n)]:
        yield f"its copy of {changed[0]} differs"


def _differences(old: RunInputs, new: RunInputs, compare_files: FileComparison) -> Iterator[str]:
    if old.kind != new.kind:
        yield f"it is of the kind '{old.kind}'"
        return
    if old.model_text != new.model_text:
        pairs = zip(old.model_text.split("\n"), new.model_text.split("\n"), strict=False)
        line = next((f"line {k}" for k, (a, b) in enumerate(pairs, 1) if a != b), "its end")
        yield (
            f"the model differs from its "
            f"{'model.mod' if old.kind == 'dsge' else 'model.json'} at {line}"
        )
    else:
        yield from compare_files(old, new)
    if old.parameters != new.parameters:
        yield f"its given parameters are {old.parameters}, not {new.parameters}"
    if not _same_values(old.steady_state or {}, new.steady_state or {}):
        yield "its steady-state function gave other values"
    if not old.data.index.equals(new.data.index):
        spans = [f"{frame.index[0]}:{frame.index[-1]}" for frame in (old.data, new.data)]
        yield f"its sample is {spans[0]}, not {spans[1]}"
    elif not old.data.columns.equals(new.data.columns):
        yield f"its series are {', '.join(old.data.columns)}, not {', '.join(new.data.columns)}"
    else:
        same = (old.data == new.data) | (old.data.isna() & new.data.isna())
        for row, column in np.argwhere(~same.to_numpy())[:1]:
            yield f"the data differ, first in '{old.data.columns[column]}' at {old.data.index[row]}"
    for name in new.settings | old.settings:
        before, value = old.settings.get(name), new.settings.get(name)
        if name in _MAY_GROW:
            if (value or 0) < (before or 0):
                yield f"its {name} is {before}, which can grow but not fall to {value}"
        elif name not in _MAY_DIFFER and value != before:
            yield f"its {name} is {before!r}, not {value!r}"


def require_same_run(
    path: Path, old: RunInputs, new: RunInputs, compare_files: FileComparison
) -> None:
    if differences := list(_differences(old, new, compare_files)):
        raise RunError(
            f"{path} holds another run: {'; '.join(differences)}. It was left untouched. "
            "Choose another folder, or repeat that run's settings to resume it."
        )
