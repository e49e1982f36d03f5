"""The ego's models. Everything else, the templates included, knows a model only through `VehicleModel`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca

# Every model has these states and inputs, by these names, in any order and among any others.
MEASURED = ("x", "y", "speed", "heading", "steering", "station")
COMMANDS = ("acceleration", "steering_rate")

Named = Mapping[str, ca.SX]


@dataclass(frozen=True, eq=False)
class VehicleModel:
    """A state that is not measured is carried on by the model from the commands sent, unless `derived` gives it."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    advance: Callable[[Named, Named, float], Named]  # state, input, seconds -> state
    derived: Callable[[Named], Named] = lambda measured: {}

    def step(self, seconds: float) -> ca.Function:
        """state, input -> the state that much later."""
        state, control = ca.SX.sym("state", len(self.states)), ca.SX.sym("input", len(self.inputs))
        after = self.advance(named(self.states, state), named(self.inputs, control), seconds)
        return ca.Function("ego", [state, control], [ca.cse(self._stacked(after))], ["state", "input"], ["next_state"])

    def completion(self) -> ca.Function:
        """measured, carried -> the whole state."""
        measured, carried = ca.SX.sym("measured", len(MEASURED)), ca.SX.sym("carried", len(self.states))
        known = named(MEASURED, measured)
        state = self._stacked({**named(self.states, carried), **known, **self.derived(known)})
        return ca.Function("complete", [measured, carried], [state], ["measured", "carried"], ["state"])

    def _stacked(self, state: Named) -> ca.SX:
        return ca.vertcat(*(state[name] for name in self.states))


def named(names: tuple[str, ...], vector: ca.SX) -> dict[str, ca.SX]:
    return dict(zip(names, ca.vertsplit(vector), strict=True))


def papers_bicycle(wheelbase: float) -> VehicleModel:
    """The model of Bethge et al.: a kinematic bicycle, and a point that moves along its path."""
    states = ("x", "y", "speed", "heading", "steering", "path_speed", "station")

    def advance(now: Named, given: Named, seconds: float) -> Named:
        def rate(at: ca.SX) -> ca.SX:
            _, _, speed, heading, steering, path_speed, _ = ca.vertsplit(at)
            turning = speed * ca.tan(steering) * (1 / wheelbase)
            velocity = speed * ca.cos(heading), speed * ca.sin(heading)
            inputs = given["acceleration"], turning, given["steering_rate"], given["path_acceleration"]
            return ca.vertcat(*velocity, *inputs, path_speed)

        # The integrators are exact in closed form, which spares every solver four evaluations of each.
        return named(states, runge_kutta(rate, ca.vertcat(*(now[name] for name in states)), seconds)) | {
            "speed": now["speed"] + seconds * given["acceleration"],
            "steering": now["steering"] + seconds * given["steering_rate"],
            "path_speed": now["path_speed"] + seconds * given["path_acceleration"],
            "station": now["station"] + seconds * now["path_speed"] + seconds**2 / 2 * given["path_acceleration"],
        }

    return VehicleModel(states, (*COMMANDS, "path_acceleration"), advance, lambda known: {"path_speed": known["speed"]})


def runge_kutta(rate: Callable[[ca.SX], ca.SX], state: ca.SX, seconds: float) -> ca.SX:
    k1 = rate(state)
    k2 = rate(state + seconds / 2 * k1)
    k3 = rate(state + seconds / 2 * k2)
    k4 = rate(state + seconds * k3)
    return state + seconds / 6 * (k1 + 2 * (k2 + k3) + k4)
