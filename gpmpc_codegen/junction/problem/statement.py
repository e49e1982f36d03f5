"""What a problem file's `define` is given. Each call is checked at once, so that an error names its line."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.planning.user_problem import (
    EGO_INPUTS,
    EGO_STATES,
    ON_ROUTE,
    UserInput,
    UserParameter,
    UserState,
    held_name,
)
from gpmpc_codegen.junction.settings import EgoSettings, Weights
from gpmpc_codegen.ocp.calls import inlined
from gpmpc_codegen.ocp.expressions import matrix, number, require_generable
from gpmpc_codegen.ocp.names import checked_name
from gpmpc_codegen.ocp.places import Place, PlacedError, caller

POSE = ("x", "y", "heading")
TUNABLE = ("across_path", "speed", "heading", "steering", "acceleration", "steering_rate")

_MOST = {"states": 12, "inputs": 4, "parameters": 32, "costs": 32, "constraints": 12}
_NO_LIMIT = 1e6


@dataclass(frozen=True, eq=False)
class Stated:
    """An expression, and where in the user's file it was handed over."""

    what: str
    value: ca.SX
    place: Place


@dataclass(frozen=True, eq=False)
class StatedConstraint:
    value: Stated
    sides: dict[str, ca.SX]
    hard: bool
    price: float | None


@dataclass(eq=False)
class Statements:
    symbols: dict[str, ca.SX] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)  # of the user's own states and inputs
    states: list[UserState] = field(default_factory=list)
    inputs: list[UserInput] = field(default_factory=list)
    parameters: list[UserParameter] = field(default_factory=list)
    held: dict[str, ca.SX] = field(default_factory=dict)
    rates: dict[str, Stated] = field(default_factory=dict)
    costs: dict[str, Stated] = field(default_factory=dict)
    constraints: dict[str, StatedConstraint] = field(default_factory=dict)

    def unheld(self, value: ca.SX) -> ca.SX:
        """With each held symbol replaced by its expression."""
        for name, expression in self.held.items():
            value = ca.substitute(value, self.symbols[name], expression)
        return value

    def uses(self, value: ca.SX, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if ca.depends_on(self.unheld(value), self.symbols[name])]

    def require_complete(self) -> None:
        for state in self.states:
            if state.name not in self.rates:
                words = f"The state '{state.name}' has no rate. Give it to problem.rates."
                raise PlacedError(self.places[state.name], words)
        given = [name for name in (*POSE, "speed") if name in self.rates]
        if given and (missing := [name for name in POSE if name not in given]):
            raise PlacedError(self.rates[given[0]].place, f"A vehicle model also needs the rate of '{missing[0]}'.")

    @property
    def input_names(self) -> tuple[str, ...]:
        return (*EGO_INPUTS, *(each.name for each in self.inputs))


class Problem:
    """The ego's quantities as CasADi symbols, and the means to add your own. The manual's page on it lists them."""

    x: ca.SX
    y: ca.SX
    speed: ca.SX
    heading: ca.SX
    steering: ca.SX
    acceleration: ca.SX
    station: ca.SX
    acceleration_command: ca.SX
    steering_rate: ca.SX
    offset: ca.SX
    heading_error: ca.SX
    curvature: ca.SX

    def __init__(self, ego: EgoSettings, weights: Weights, stated: Statements) -> None:
        self.ego, self._weights, self._stated = ego, weights, stated
        for name in (*EGO_STATES, *EGO_INPUTS, *ON_ROUTE):
            setattr(self, name, stated.symbols.setdefault(name, ca.SX.sym(name)))

    def __getattr__(self, name: str) -> Any:
        known = [each for each in dir(self) if not each.startswith("_")]
        raise AttributeError(f"A problem has no '{name}'. {suggestion(name, known)}")

    def state(self, name: str, *, limit: float = _NO_LIMIT, measured: bool = False) -> ca.SX:
        """It starts at zero. No estimate of it exceeds `limit` in size, and a measurement that does is invalid."""
        if not 0 < number("A state's limit", limit) <= _NO_LIMIT:
            raise GpmpcError(f"A state's limit must be above 0, and at most {_NO_LIMIT:g}.")
        symbol = self._symbol(name, "states")
        self._stated.states.append(UserState(name, float(limit), bool(measured)))
        return symbol

    def input(self, name: str, lower: float, upper: float, *, weight: float = 1.0) -> ca.SX:
        """A further command, whose square costs `weight`. It is zero whenever there is no plan."""
        lower, upper, weight = (number(f"Each figure of the input '{name}'", each) for each in (lower, upper, weight))
        if not (lower <= 0 <= upper and lower < upper and weight > 0):
            raise GpmpcError(
                "An input's range must hold 0, which a fallback commands, and its weight must be positive."
            )
        symbol = self._symbol(name, "inputs")
        self._stated.inputs.append(UserInput(name, lower, upper, weight))
        return symbol

    def parameter(self, name: str, default: float, lower: float, upper: float) -> ca.SX:
        """A number that can be changed at run time, within its range."""
        return self._parameter(name, default, lower, upper, is_weight=False)

    def tune(self, weight: str, lower: float, upper: float) -> None:
        """Makes one of controller.weights the parameter WEIGHT_weight."""
        if weight not in TUNABLE:
            raise GpmpcError(f"There is no weight '{weight}' to tune. {suggestion(str(weight), TUNABLE)}")
        if number("The lower end of a weight's range", lower) <= 0:
            raise GpmpcError("The controller's own weights must stay positive.")
        self._parameter(f"{weight}_weight", getattr(self._weights, weight), lower, upper, is_weight=True)

    def held(self, value: Any) -> ca.SX:
        """The same scalar or vector, but evaluated only at the start of each period. That suits a GP."""
        rows = ca.vertsplit(self._expression("A held value", value, scalar=False).value)
        names = [held_name(len(self._stated.held) + index) for index in range(len(rows))]
        self._stated.held |= {name: self._stated.unheld(row) for name, row in zip(names, rows, strict=True)}
        self._stated.symbols |= {name: ca.SX.sym(name) for name in names}
        return ca.vertcat(*(self._stated.symbols[name] for name in names))

    def rates(self, **rates: Any) -> None:
        """Time derivatives, by the states' names: those of your own, those of x, y and heading, and that of speed."""
        movable = [*POSE, "speed", *(each.name for each in self._stated.states)]
        for name, value in rates.items():
            if name in EGO_STATES and name not in movable:
                raise GpmpcError(f"'{name}' follows from the actuators in [ego], and cannot be given a rate.")
            if name not in movable or name in self._stated.rates:
                cure = "It has one already." if name in movable else suggestion(name, movable)
                raise GpmpcError(f"'{name}' cannot be given a rate. {cure}")
            stated = self._expression(f"The rate of '{name}'", value)
            if used := self._stated.uses(stated.value, (*ON_ROUTE, "station")):
                raise GpmpcError(f"{stated.what} depends on '{used[0]}', but a vehicle knows nothing of its route.")
            self._stated.rates[name] = stated

    def cost(self, name: str, value: Any, weight: Any = 1.0) -> None:
        """Adds weight * value^2 / 2 for each second. The weight may be a parameter."""
        self._has_room("costs")
        checked_name(name, self._stated.costs)
        stated, factor = self._expression(f"The cost '{name}'", value), self._fixed(f"The weight of '{name}'", weight)
        self._stated.costs[name] = Stated(stated.what, ca.sqrt(factor) * stated.value, stated.place)

    def constraint(
        self,
        name: str,
        value: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        hard: bool = False,
        penalty: Any = None,
        price: Any = None,
    ) -> None:
        """lower <= value <= upper. Each bound is a number or a parameter.

        The `penalty`, once called `price`, is for each unit beyond them.
        """
        price = price if penalty is None else penalty
        self._has_room("constraints")
        checked_name(name, [*self._stated.symbols, *self._stated.constraints])
        stated = self._expression(f"The constraint '{name}'", value)
        if stated.value.is_op(ca.OP_LE) or stated.value.is_op(ca.OP_LT) or (lower is None and upper is None):
            raise GpmpcError(f"{stated.what} must be a value with a lower or an upper bound: (name, speed, upper=5).")
        if price is not None and (hard or number(f"The penalty of '{name}'", price) <= 0):
            raise GpmpcError("A penalty must be positive, and a hard constraint has none.")
        on_input, on_route = (self._stated.uses(stated.value, names) for names in (self._stated.input_names, ON_ROUTE))
        if on_input and on_route:
            raise GpmpcError(
                f"{stated.what} mixes the input '{on_input[0]}' with '{on_route[0]}'. Use a state for one."
            )
        given = {side: bound for side, bound in (("lower", lower), ("upper", upper)) if bound is not None}
        sides = {side: self._fixed(f"The {side} bound of '{name}'", bound) for side, bound in given.items()}
        self._stated.constraints[name] = StatedConstraint(stated, sides, bool(hard), price and float(price))

    def _has_room(self, kind: str) -> None:
        if len(getattr(self._stated, kind)) >= _MOST[kind]:
            raise GpmpcError(f"A problem may have at most {_MOST[kind]} {kind} of its own.")

    def _symbol(self, name: str, kind: str) -> ca.SX:
        self._has_room(kind)
        checked_name(name, [*self._stated.symbols, *self._stated.constraints])
        self._stated.places[name] = caller()
        return self._stated.symbols.setdefault(name, ca.SX.sym(name))

    def _parameter(self, name: str, default: float, lower: float, upper: float, is_weight: bool) -> ca.SX:
        default, lower, upper = (number(f"Each figure of '{name}'", each) for each in (default, lower, upper))
        if not lower <= default <= upper:
            raise GpmpcError(f"The default of '{name}', {default:g}, lies outside its range of {lower:g} to {upper:g}.")
        symbol = self._symbol(name, "parameters")
        self._stated.parameters.append(UserParameter(name, default, lower, upper, is_weight))
        return symbol

    def _fixed(self, what: str, value: Any) -> ca.SX:
        stated, parameters = self._expression(what, value), {each.name for each in self._stated.parameters}
        if used := [each.name() for each in ca.symvar(stated.value) if each.name() not in parameters]:
            raise GpmpcError(f"{what} depends on '{used[0]}'. It must be a number, or made of parameters.")
        return stated.value

    def _expression(self, what: str, value: Any, scalar: bool = True) -> Stated:
        expression = matrix(what, value)
        if not (expression.is_scalar() if scalar else expression.is_column()):
            raise GpmpcError(
                f"{what} has the shape {expression.shape}, and must be a {'scalar' if scalar else 'column'}."
            )
        expression, symbols = inlined(what, expression), ca.vertcat(*self._stated.symbols.values())
        function = ca.Function("stated", [symbols], [expression], {"allow_free": True})
        if function.has_free():
            raise GpmpcError(
                f"{what} has the symbol '{function.get_free()[0]}', which is not the problem's. Make it with "
                "problem.state, problem.input or problem.parameter."
            )
        require_generable(what, function)
        return Stated(what, expression, caller())
