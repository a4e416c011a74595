"""What the compiled engine knows of a model."""

from typing import NamedTuple

from dsgekit.numerics.packing import IntMatrix, IntVector
from dsgekit.solve.form import Pattern


class Program(NamedTuple):
    """A tape, and the registers in which it leaves each result."""

    tape: IntMatrix
    steady: IntVector  # by variable
    residuals: IntVector  # by equation, at the steady state
    unknowns: IntVector  # those of `steady` that must be solved for
    conditions: IntVector  # as many of `residuals`, which determine them
    static_jacobian: IntMatrix  # rows of (condition, unknown, register)
    covariance: IntMatrix  # rows of (row, column, register), over shocks and then observables
    means: IntVector  # by observable
    trends: IntVector  # by observable
    zero: int
    pattern: Pattern
