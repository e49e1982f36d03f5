"""Where a problem asks its GPs, and what they answer, in NumPy."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.problem import Problem, elements_of


def at_rows(function: ca.Function, *rows: Array) -> list[Array]:
    """Its results at each row of the arguments, with the rows first: (rows, the result's rows, its columns)."""
    count = len(rows[0])
    results = function.map(count).call([each.T for each in rows])
    shapes = (function.size_out(number) for number in range(len(results)))
    return [
        each.full().reshape(height, count, width).swapaxes(0, 1)
        for each, (height, width) in zip(results, shapes, strict=True)
    ]


class Queries:
    """The inputs of each GP, in one mode."""

    def __init__(self, problem: Problem, mode: int) -> None:
        state, control, parameters, stage = problem.stated.sx_in()[:4]
        queries = problem.queries(state, control, parameters, stage, mode) if problem.learned else []
        self._function = ca.Function("queries", [state, control, ca.vertcat(parameters, stage)], queries)

    def __call__(self, states: Array, inputs: Array, parameters: Array) -> list[Array]:
        """Each has a row for each row of the arguments. `parameters` end with the stage's number."""
        return [each[..., 0] for each in at_rows(self._function, states, inputs, parameters)]


def means_at(problem: Problem, queries: Sequence[Array]) -> Array:
    """(rows, the outputs of all GPs)"""
    return np.hstack([gp.posterior.mean(rows) for gp, rows in zip(problem.learned, queries, strict=True)])


def gp_names(problem: Problem) -> list[str]:
    """A GP has no name of its own. It is known by the order of the calls, by its inputs, and by its modes."""
    if not problem.learned:
        return []
    state, control, parameters, stage, _, mode = problem.stated.sx_in()
    names, symbols = (
        elements_of(problem.states + problem.inputs + problem.parameters),
        ca.vertcat(state, control, parameters),
    )
    found, queries = [], problem.queries(state, control, parameters, stage, mode)
    for number, (gp, query) in enumerate(zip(problem.learned, queries, strict=True), start=1):
        used = [
            name for name, is_used in zip(names, ca.which_depends(query, symbols, 1, False), strict=True) if is_used
        ]
        modes = [f"'{problem.modes[each]}'" for each in gp.modes if len(gp.modes) < len(problem.modes)]
        where = f", in the mode{'s' * (len(modes) > 1)} {', '.join(modes)}" * bool(modes)
        found.append(f"GP {number} (of {', '.join(used) or 'constants'}{where})")
    return found
