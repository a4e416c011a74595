"""Which kernels a model's evaluations are sure to call, and so are worth compiling ahead."""

from typing import Any

from dsgekit.dsge.engine.log_density import log_density
from dsgekit.dsge.engine.log_likelihood import wide_start, wide_start_adjoint
from dsgekit.dsge.engine.newton import search_roots, solve_for_unknowns, unknowns_adjoint
from dsgekit.dsge.engine.program import Program


def needed_kernels(program: Program, initial_state: str | None) -> list[Any]:
    """`log_density` stands for all the units under it that are not `on_demand`."""
    kernels: list[Any] = [log_density]
    if len(program.unknowns):
        search = search_roots if len(program.roots.starts) else solve_for_unknowns
        kernels += [search, unknowns_adjoint]
    if initial_state == "wide":
        kernels += [wide_start, wide_start_adjoint]
    return kernels
