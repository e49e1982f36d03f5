"""One set of expressions that serves all of a problem's modes, with the mode's number as a parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Mask
from gpmpc_codegen.ocp.problem import Problem

LEAST_PROBABILITY = 1e-4  # by which a mode's cost is weighed, unless it is dropped


@dataclass(frozen=True)
class Slot:
    """GPs of one shape that no mode uses together. They share a place, so a stage does not grow with the modes."""

    inputs: int
    outputs: int
    gps: Mapping[int, int]  # the number of the GP, by that of each mode that has one here


@dataclass(frozen=True, eq=False)
class Merged:
    """The problem's expressions, in terms of each slot's mean."""

    slots: list[Slot]
    means: list[ca.SX]  # symbols
    queries: list[ca.SX]
    dynamics: ca.SX
    residuals: ca.SX
    terminal_residuals: ca.SX
    margins: ca.SX


def merged(problem: Problem, given: tuple[ca.SX, ca.SX, ca.SX, ca.SX], mode: ca.SX) -> Merged:
    """`given` are the state, the input, the problem's parameters and the stage."""
    slots, stated = slots_of(problem), problem.queries(*given, mode)
    means = [ca.SX.sym("mean", each.outputs) for each in slots]
    homes = {gp: mean for slot, mean in zip(slots, means, strict=True) for gp in slot.gps.values()}
    learned = ca.vertcat(ca.SX(0, 1), *(homes[number] for number in range(len(problem.learned))))
    queries = []
    for slot in slots:
        query = stated[next(iter(slot.gps.values()))]
        for number, gp in slot.gps.items():
            query = query if ca.is_equal(query, stated[gp], 8) else ca.if_else(mode == number, stated[gp], query)
        queries.append(query)
    parts = (_simplified(each, mode, problem.mode_count) for each in problem.stated(*given, learned, mode)[:4])
    return Merged(slots, means, queries, *parts)


def responds_alike(stated: Merged, state: ca.SX, control: ca.SX, mode: ca.SX) -> bool:
    """Whether the inputs move the states in the same way in all modes, for as long as those share the inputs.

    That holds if no state that differs between the modes enters the derivatives of a state that the inputs move.
    """
    dynamics = stated.dynamics
    for slot, mean, query in zip(stated.slots, stated.means, stated.queries, strict=True):
        # Only what depends on what matters, so any nonlinear function can stand for the GP.
        stand_in = ca.sin(ca.sum1(query) + mode * (len(set(slot.gps.values())) > 1))
        dynamics = ca.substitute(dynamics, mean, ca.repmat(stand_in, slot.outputs))
    moved, differing = (np.flatnonzero(_reached(dynamics, state, each)).tolist() for each in (control, mode))
    slopes = ca.jacobian(dynamics[moved, :], ca.vertcat(state[moved, :], control))
    return not ca.depends_on(slopes, ca.vertcat(state[differing, :], mode))


def _reached(dynamics: ca.SX, state: ca.SX, source: ca.SX) -> Mask:
    """The states that come to depend on `source`."""
    reached = np.zeros(state.numel(), dtype=bool)
    for _ in range(state.numel()):
        causes = ca.vertcat(source, state[np.flatnonzero(reached).tolist(), :])
        if (further := reached | np.array(ca.which_depends(dynamics, causes, 1, True))).sum() == reached.sum():
            break
        reached = further
    return reached


def slots_of(problem: Problem) -> list[Slot]:
    slots: list[Slot] = []
    for number, each in enumerate(problem.learned):
        new = Slot(each.posterior.inputs, each.posterior.outputs, dict.fromkeys(each.modes, number))
        for index, slot in enumerate(slots):
            if replace(slot, gps=new.gps) == new and not slot.gps.keys() & new.gps.keys():
                slots[index] = replace(slot, gps={**slot.gps, **new.gps})
                break
        else:
            slots.append(new)
    return slots


def _simplified(values: ca.SX, mode: ca.SX, count: int) -> ca.SX:
    """An element that comes to the same in all modes no longer depends on the mode."""
    if not values.numel() or not ca.depends_on(values, mode):
        return values
    first, *others = ca.cse([ca.densify(ca.substitute(values, mode, number)) for number in range(count)])
    rows = range(values.numel())
    return ca.vertcat(
        *((first if all(ca.is_equal(first[row], each[row]) for each in others) else values)[row] for row in rows)
    )
