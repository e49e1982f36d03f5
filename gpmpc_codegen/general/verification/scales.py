"""The sizes against which errors are measured, so that no check depends on a problem's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.general.simulation.closed_loop import Loop
from gpmpc_codegen.ocp.problem import Problem, stacked

NEGLIGIBLE = 1e-6  # of the cost's scale: the cost of errors of a thousandth

_LEAST_SHARE = 1e-3  # of a magnitude or a range, by which a value that hardly moves is taken to move
_POINTS = 16  # of each closed loop
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Scales:
    spans: Array  # of each input: its range or, if it is unbounded, its largest value and at least 1
    states: Array  # how far each moves in the scenarios and their plans
    margins: Array  # how far such moves of the states and the inputs take each inequality's margin
    cost: float  # of such moves, over a horizon


def scales_of(problem: Problem, loops: Sequence[Loop]) -> Scales:
    chosen = [(loop, int(step)) for loop in loops for step in evenly_chosen(len(loop.states), _POINTS)]
    plans = [loop.plan(step) for loop, step in chosen if loop.outputs[step]["has_plan"]]
    states, inputs = (
        np.vstack([*(getattr(each, name) for each in loops), *(rows for each in plans for rows in getattr(each, name))])
        for name in ("states", "inputs")
    )
    ranges = stacked(problem.inputs, "upper") - stacked(problem.inputs, "lower")
    spans = np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(inputs).max(axis=0), 1.0))
    input_moves = np.maximum(np.ptp(inputs, axis=0), _LEAST_SHARE * spans)

    dynamics, residuals, terminal, margins = _largest_slopes(problem, chosen)
    size = states.shape[1]
    pushed = np.where(problem.is_discrete, 1.0, problem.period) * (dynamics[:, size:] @ (_LEAST_SHARE * spans))
    state_moves = np.max([np.ptp(states, axis=0), _LEAST_SHARE * np.abs(states).max(axis=0), pushed], axis=0) + _TINY
    moves = np.hstack([state_moves, input_moves])
    cost = problem.horizon * problem.period * ((residuals @ moves) ** 2).sum() + ((terminal @ moves) ** 2).sum()
    bounds = np.abs([each.bound for each in problem.inequalities])
    return Scales(spans, state_moves, margins @ moves + _LEAST_SHARE * bounds + _TINY, float(cost) / 2 + _TINY)


def _largest_slopes(problem: Problem, points: Sequence[tuple[Loop, int]]) -> list[Array]:
    """Of each of the problem's outputs in any mode, by the state and the input. Those not finite are left out."""
    found = []
    for stated in map(problem.in_mode, range(problem.mode_count)):
        given = stated.sx_in()
        slopes = ca.Function("slopes", given, [ca.jacobian(each, ca.vertcat(*given[:2])) for each in stated(*given)])
        found += [slopes(loop.states[step], loop.inputs[step], loop.schedule[step], 1) for loop, step in points]
    return [
        np.nan_to_num(np.abs([each.full() for each in output]), posinf=0.0).max(axis=0)
        for output in zip(*found, strict=True)
    ]
