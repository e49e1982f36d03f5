"""Why a design does not fit its target, and which changes would. Each is found by costing the changed design."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import casadi as ca

from gpmpc_codegen.codegen.over_budget import over_budget, share_that_fits
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.settings import LONGEST_PERIOD
from gpmpc_codegen.project.target_settings import Budget

# The least that a step needs, by part. It is given a design, and then changes to the table [controller].
Costing = Callable[[Design], Callable[[dict[str, int]], dict[str, int]]]

_LEAST = {"horizon": 5, "max_vehicles": 1}  # of each setting that may be lowered
_FEWER_POINTS = "A GP's share falls with its inducing points: give gpmpc.compress a larger error, or fewer queries."


def refusal(design: Design, budget: Budget, costing: Costing) -> GpmpcError:
    changed = costing(design)
    parts = changed({})
    least, cures = sum(parts.values()), []
    if problem := design.problem:
        parts = costing(replace(design, problem=None))({})
        whole = least - sum(parts.values())
        held = least - sum(costing(_without_held(design))({}).values()) if problem.has_held else 0
        parts |= {
            f"the held values in {problem.file}, such as a GP": held,
            f"the {'rest' if held else 'model, costs and constraints'} of {problem.file}": whole - held,
        }
        if share := share_that_fits(held, least, budget):
            cures.append(f"Cut the held values in {problem.file} to {share}% of their operations. {_FEWER_POINTS}")
        elif share := share_that_fits(whole, least, budget):
            cures.append(
                f"Cut what {problem.file} adds to {share}%. {_FEWER_POINTS}"
                + " A GP in the rates costs several times less inside problem.held." * (not held)
            )

    def is_over(key: str, value: int) -> bool:
        return sum(changed({key: value}).values()) > budget.units

    for key, lowest in _LEAST.items():
        values = range(lowest, getattr(design.settings.controller, key))
        if fitting := bisect_left(values, True, key=partial(is_over, key)):
            cures.append(f"Set controller.{key} = {values[fitting - 1]}.")
    period = math.ceil(1000 * design.period * least / budget.units) / 1000
    if period <= LONGEST_PERIOD and not problem:  # a user's model may need more substeps in a longer one
        cures.append(f"Set controller.period = {period}.")
    return over_budget(design.source, budget, parts, cures)


def _without_held(design: Design) -> Design:
    """Each held value is replaced by one that costs nothing, but that the kernels cannot fold away."""
    assert design.problem is not None
    held = design.problem.functions["held"]
    (given,), speed = held.sx_in(), design.problem.symbols.index("speed")
    trivial = ca.Function("held", [given], [given[speed]] * held.n_out(), held.name_in(), held.name_out())
    serialised = design.problem.serialised | {"held": trivial.serialize()}
    return replace(design, problem=replace(design.problem, serialised=serialised))
