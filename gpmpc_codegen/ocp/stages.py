"""An optimal control problem, one stage at a time. Every solver is generated from this form.

minimise    period * sum over k < N of |residuals(x_k, u_k, p_k)|^2 / 2  +  |terminal_residuals(x_N, p_N)|^2 / 2
            + the penalties on the soft constraints, times period before the last stage
subject to  x_(k+1) = dynamics(x_k, u_k, p_k),  bounds on x and u,  and  lower <= constraint_values <= upper
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import casadi as ca

from gpmpc_codegen.ocp.runge_kutta import Integration

Named = Mapping[str, ca.SX]


def named(names: tuple[str, ...], vector: ca.SX) -> dict[str, ca.SX]:
    return dict(zip(names, ca.vertsplit(vector) if names else [], strict=True))


def function_of(name: str, value: ca.SX, **arguments: ca.SX) -> ca.Function:
    return ca.Function(name, list(arguments.values()), [value], list(arguments), ["values"])


@dataclass(frozen=True)
class Bound:
    """On one state or one input. Each side is a number, or the name of a stage parameter."""

    index: int
    lower: float | str
    upper: float | str
    scale: float = 1.0  # of its margins, which a solver that does not scale itself meets to a fixed precision

    @property
    def constant_sides(self) -> tuple[float, float]:
        return -inf if isinstance(self.lower, str) else self.lower, inf if isinstance(self.upper, str) else self.upper

    def sides(self, given: Named) -> tuple[ca.SX | float, ca.SX | float]:
        """With a stage's parameters in place of their names."""
        lower, upper = (given[side] if isinstance(side, str) else side for side in (self.lower, self.upper))
        return lower, upper

    @property
    def varies(self) -> bool:
        return isinstance(self.lower, str) or isinstance(self.upper, str)


@dataclass(frozen=True)
class Constraint:
    """Violating it by s costs l1_penalty * s + l2_penalty * s^2 / 2. A hard one has infinite penalties."""

    name: str
    lower: float
    upper: float
    l1_penalty: float = inf
    l2_penalty: float = inf
    first_stage: int = 1
    last_stage: float = inf  # one that depends on an input ends before the last stage
    opens_equality: bool = False  # the next constraint is its opposite

    @property
    def is_soft(self) -> bool:
        return self.l1_penalty < inf

    def applies(self, stage: int) -> bool:
        return self.first_stage <= stage <= self.last_stage


@dataclass(frozen=True)
class Tree:
    """Up to `branches` copies of the OCP, which start in one state and have the same first inputs.

    Their costs and penalties add up. Only their parameters tell them apart.
    """

    branches: int
    shared_steps: int
    responds_alike: bool  # over the shared steps, a change of the inputs changes each branch's states in the same way


@dataclass(frozen=True, eq=False, kw_only=True)
class StageOcp:
    horizon: int
    period: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]  # each stage has its own values
    dynamics: ca.Function  # state, input, parameters -> the next state
    residuals: ca.Function  # state, input, parameters -> residuals, with their weights
    terminal_residuals: ca.Function  # state, parameters -> likewise
    constraint_values: ca.Function  # state, input, parameters -> one value for each constraint
    constraints: tuple[Constraint, ...]
    state_bounds: tuple[Bound, ...] = ()  # at stages 1 to N
    input_bounds: tuple[Bound, ...]
    terminal_penalty: float = 1.0  # the factor on the soft constraints' penalties at the last stage
    integration: Integration | None = None  # the same dynamics, where they are too large to be written out
    has_natural_units: bool = False  # its costs and constraints are of the order of 1, so no solver need scale them
    tree: Tree | None = None

    @property
    def branches(self) -> int:
        return self.tree.branches if self.tree else 1

    @property
    def nodes(self) -> int:
        """Each stage of each branch."""
        return self.branches * (self.horizon + 1)

    def symbols(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """A state, an input, and a stage's parameters."""
        sizes = {"state": self.states, "input": self.inputs, "parameters": self.parameters}
        state, control, parameters = (ca.SX.sym(name, len(names)) for name, names in sizes.items())
        return state, control, parameters

    def bound_margins(self, bound: Bound, vector: ca.SX, parameters: ca.SX) -> dict[str, ca.SX]:
        """The sides of a bound that exist, "lower" and "upper", each as a value that must not be negative."""
        value, (lower, upper) = vector[bound.index], bound.sides(named(self.parameters, parameters))
        sides = {"lower": value - lower} if bound.lower != -inf else {}
        sides |= {"upper": upper - value} if bound.upper != inf else {}
        return {name: bound.scale * side for name, side in sides.items()}
