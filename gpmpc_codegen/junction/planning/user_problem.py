"""A user's own vehicle model, costs and constraints, as their problem file has stated them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca

# What a problem's expressions may depend on, besides its own states, inputs and parameters.
EGO_STATES = ("x", "y", "speed", "heading", "steering", "acceleration", "station")
EGO_INPUTS = ("acceleration_command", "steering_rate")
ON_ROUTE = ("offset", "heading_error", "curvature")

UNITS_IN_A_BOUND = 5.0  # a constraint's scale is usually its bound over this


def ocp_name(name: str) -> str:
    """A user's name inside the OCP, with a prefix that keeps it apart from the OCP's names."""
    return f"user_{name}"


def held_name(number: int) -> str:
    """The name of a value that is held over each period. The space in it keeps it apart from any user's name."""
    return f"held {number}"


@dataclass(frozen=True)
class UserState:
    name: str
    limit: float  # of its magnitude
    measured: bool


@dataclass(frozen=True)
class UserInput:
    name: str
    lower: float
    upper: float
    weight: float


@dataclass(frozen=True)
class UserParameter:
    name: str
    default: float
    lower: float
    upper: float
    is_weight: bool = False  # It replaces the weight of this name in controller.weights.


@dataclass(frozen=True)
class UserConstraint:
    name: str
    sides: tuple[str, ...]  # "lower", "upper", or both
    price: float | None  # the L1 penalty for each unit of the scale, or None if it is hard
    scale: float  # its value and its bounds are divided by this
    recorded: bool  # It depends on an input, so its value is recorded in a state of the next stage.
    on_position: bool  # it depends on x or y


@dataclass(frozen=True)
class UserCost:
    name: str
    on_input: bool


@dataclass(frozen=True)
class UserProblem:
    """Its functions each take one vector of all the `symbols`, and have named outputs.

    held: one for each. rates: one for each state that moves by them. costs: each one's residual.
    constraints: for each, its value and then its sides.
    They take x and y as the controller holds them, measured from the site's `origin`.
    """

    file: str
    states: tuple[UserState, ...]
    inputs: tuple[UserInput, ...]
    parameters: tuple[UserParameter, ...]
    costs: tuple[UserCost, ...]
    constraints: tuple[UserConstraint, ...]
    moved: tuple[str, ...]  # the states that have rates. If there is none, the vehicle is the usual bicycle.
    substeps: int  # into which a period is divided, to keep the integration stable
    symbols: tuple[str, ...]
    serialised: dict[str, str]
    origin: tuple[float, float]
    needs_float64: str | None  # if float32 cannot compute it, the message that says why

    @cached_property
    def functions(self) -> dict[str, ca.Function]:
        return {name: ca.Function.deserialize(text) for name, text in self.serialised.items()}

    def evaluate(self, function: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """A symbol that is not given is one that the function does not depend on."""
        found, given = self.functions[function], ca.vertcat(*(values.get(name, 0.0) for name in self.symbols))
        return dict(zip(found.name_out(), found.call([given]), strict=True))

    def held(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The held values, by the names under which the rates take them."""
        return {held_name(number): value for number, value in enumerate(self.evaluate("held", values).values())}

    @property
    def has_held(self) -> bool:
        return self.functions["held"].n_out() > 0

    @property
    def defaults(self) -> dict[str, float]:
        return {each.name: each.default for each in self.parameters}

    @property
    def measured(self) -> list[str]:
        return [each.name for each in self.states if each.measured]
