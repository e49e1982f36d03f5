"""GPs in the stage-wise OCP, by the zero-order scheme: their variance tightens constraints, and is not optimised.

Before a quadratic program is set up, each GP is evaluated at each stage of the guess. Its query q, its mean m and its
Jacobian J are then parameters of that stage, and the OCP has m + J (query - q) in its place. So no solver sees a GP.
With K the ancillary gain, G the next state's derivative by the means, V their variances, and C and D a margin's
derivatives by the state and the input,

    covariance_0 = 0,    covariance_(k+1) = (A + B K) covariance_k (A + B K)' + G V G'
    tightening_k = quantile * sqrt((C + D K) covariance_k (C + D K)')
"""

from dataclasses import dataclass
from statistics import NormalDist

import casadi as ca
import numpy as np

from gpmpc_codegen.ocp.linearising import Step
from gpmpc_codegen.ocp.modes import Slot
from gpmpc_codegen.ocp.problem import Problem
from gpmpc_codegen.ocp.riccati import Kernels, kernel
from gpmpc_codegen.ocp.stages import StageOcp
from gpmpc_codegen.ocp.tables import lowered_ocp


@dataclass(frozen=True)
class Block:
    """Where a slot's numbers stand among a stage's parameters."""

    slot: Slot
    query: range
    mean: range
    jacobian: range  # row by row
    variance: range  # empty unless a constraint is tightened

    def linearised(self, parameters: ca.SX, query: ca.SX) -> ca.SX:
        about, mean, slopes = (parameters[list(each)] for each in (self.query, self.mean, self.jacobian))
        return mean + ca.reshape(slopes, self.slot.inputs, self.slot.outputs).T @ (query - about)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    blocks: list[Block]
    tightenings: range  # among a stage's parameters: one for each chance constraint
    queries: ca.Function  # state, input, parameters -> those of all blocks
    at_last_stage: bool  # a GP is in a terminal cost, or in a constraint that applies there

    @property
    def variances(self) -> list[int]:
        return [index for each in self.blocks for index in each.variance]


def lay_out(slots: list[Slot], first: int, tightened: int) -> tuple[range, list[Block]]:
    """From the parameter `first` on: the tightenings, and then the blocks."""
    end = first

    def taken(count: int) -> range:
        nonlocal end
        end += count
        return range(end - count, end)

    tightenings = taken(tightened)
    sizes = ((each.inputs, each.outputs, each.outputs * each.inputs, each.outputs * bool(tightened)) for each in slots)
    return tightenings, [Block(slot, *map(taken, counts)) for slot, counts in zip(slots, sizes, strict=True)]


def quantiles(problem: Problem) -> list[float]:
    """Of the standard normal distribution, for each chance constraint."""
    return [
        NormalDist().inv_cdf(problem.inequalities[index].probability or 0.5) for index in problem.chance_constraints
    ]


def uncertainty_kernels(problem: Problem, ocp: StageOcp, uncertainty: Uncertainty) -> Kernels:
    """Matrices go row by row."""
    ocp = lowered_ocp(ocp)
    step = Step.of(ocp)
    given = {name: step.given[name] for name in ("state", "input", "parameters")}
    state, control, parameters = given.values()
    found = kernel("queries", "The inputs of the GPs.", given, queries=uncertainty.queries(*given.values()))
    if not problem.chance_constraints:
        return found
    gain = ca.sparsify(ca.DM(np.array(problem.gain))) if problem.gain else ca.DM(control.numel(), state.numel())
    margins = ocp.constraint_values(state, control, parameters)[problem.chance_constraints]
    slopes = ca.jacobian(margins, state) + ca.jacobian(margins, control) @ gain
    summary = "The derivatives of the chance constraints' margins by the state, under the ancillary feedback."
    found |= kernel("margin_slopes", summary, given, slopes=ca.vec(slopes.T))
    means = parameters[[index for each in uncertainty.blocks for index in each.mean]]
    return found | kernel(
        "propagation",
        "The next state's derivatives: by the state, under the ancillary feedback, and by the GPs' means.",
        step.given,
        transition=ca.vec((step.slopes(state) + step.slopes(control) @ gain).T),
        influence=ca.vec(step.slopes(means).T),
    )
