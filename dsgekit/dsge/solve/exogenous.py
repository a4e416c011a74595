"""Finds the states that follow laws of their own, such as the shocks' autoregressions.

They are often half of all states. The solver needs only a linear equation for their part of the
rule, and their rows of the transition matrix are nearly empty.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from dsgekit.numerics.jit import Ints

# A state that depends on more variables than this is not worth treating as sparse.
_MOST_CAUSES = 8


def exogenous_law(
    equations: Ints, state_of: Ints, variables: int, states: int, shocks: int
) -> NDArray[np.bool_]:
    """By (state, state): whether the first is exogenous and may depend on the second, or is it.

    The arrays have rows of (row, column): `equations` as in a Pattern.
    """
    made_of: list[list[int]] = [[] for _ in range(states)]
    for state, variable in state_of.tolist():
        made_of[state].append(variable)
    lags: list[list[int]] = [[] for _ in range(variables)]
    uses: list[list[int]] = [[] for _ in range(variables)]
    looks_ahead = set(equations[equations[:, 1] >= variables + states + shocks, 0].tolist())
    for row, column in equations.tolist():
        if column < variables:
            uses[row].append(column)
        elif column < variables + states:
            lags[row].append(column - variables)
            uses[row] += made_of[column - variables]
    rows, columns = equations[equations[:, 1] < variables].T.astype(np.int32)
    current = csr_array((np.ones(len(rows)), (rows, columns)), shape=(variables, variables))
    equation_of = maximum_bipartite_matching(current, perm_type="row").tolist()

    law = np.zeros((states, states), bool)
    for state in range(states):
        causes = list(made_of[state])
        for variable in causes:
            row = equation_of[variable]
            if row < 0 or row in looks_ahead or len(causes) > _MOST_CAUSES:
                break
            causes += set(uses[row]).difference(causes)
        else:
            law[state, [state, *(lag for k in causes for lag in lags[equation_of[k]])]] = True
    return law
