"""Units are compiled apart from their callers: at their first call, or ahead in many processes."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from dsgekit.numerics.jit import compiled, entry_point, long_running
from dsgekit.numerics.packing import IntVector, Matrix, Vector, fields, pack, packed
from dsgekit.numerics.units import on_demand, unit
from tests.support import ROOT


class Inner(NamedTuple):
    count: int
    matrix: Matrix


class Outer(NamedTuple):
    vector: Vector
    inner: Inner
    last: int


@compiled
def _corner(inner):
    count, matrix = fields(inner)
    return count * matrix[-1, 1]


@unit
def _often(outer: Outer, scale: float) -> tuple[float, int]:
    return scale * _corner(outer.inner) + outer.vector[-1], outer.last


@on_demand
def _seldom(x: float) -> float:
    return 2.0 * x


@on_demand
def _misannotated(x: float) -> int:
    return 0.5 * x


@entry_point
def from_tuple(outer: Outer) -> tuple[float, int]:
    return _often(outer, 2)


@entry_point
def from_table(table: IntVector) -> tuple[float, int]:
    return _often(packed(table, Outer), 2.0)


@long_running
def by_sign(x: float) -> float:
    if x < 0:
        return _misannotated(x)
    return _seldom(x) if x > 0 else 0.0


OUTER = Outer(np.array([1.0, 0.5]), Inner(3, np.arange(6.0).reshape(2, 3)), 7)


def test_a_unit_takes_a_tuple_or_its_table():
    assert from_tuple(OUTER) == from_table(pack(OUTER)) == (24.5, 7)


def test_an_error_in_loading_a_unit_reaches_python_each_time():
    for _ in range(2):
        with pytest.raises(TypeError, match="_misannotated returns float64"):
            by_sign(-1.0)
    assert by_sign(1.5) == 3.0


SCRIPT = """
from dsgekit.numerics.ahead import compile_ahead, missing_kernels
from tests.numerics.test_units import *
from tests.numerics.test_units import _often, _seldom

kernels = [from_tuple, from_table, by_sign]
assert _seldom not in missing_kernels(kernels)
compile_ahead(missing_kernels(kernels), 2)
assert not missing_kernels([*kernels, _often])
assert from_table(pack(OUTER)) == (24.5, 7) and by_sign(0.0) == 0.0
assert missing_kernels([_seldom])
print("ran")
"""


def test_unguarded_scripts_that_start_together_compile_only_what_they_need(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"DSGEKIT_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, tmp_path / "script.py"]
    runs = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert [run.communicate()[0].split() for run in runs] == [[b"ran"]] * 2
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 4
