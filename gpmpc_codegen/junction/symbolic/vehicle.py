"""The ego's models. Everything else, the templates included, knows a model only through `VehicleModel`."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp

import casadi as ca

from gpmpc_codegen.junction.settings import EgoSettings
from gpmpc_codegen.ocp.stages import Named, named

# Every model has these states and inputs, by these names, in any order and among any others.
MEASURED = ("x", "y", "speed", "heading", "steering", "station")
COMMANDS = ("acceleration", "steering_rate")


@dataclass(frozen=True, eq=False)
class VehicleModel:
    """A state that is not measured is carried on by the model from the commands sent, unless `derived` gives it."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    advance: Callable[[Named, Named, float], Named]  # state, input and parameters, seconds -> state
    derived: Callable[[Named, Named], Named]  # measured, carried -> some other states
    steered: str = "steering"  # the state that the steering rate drives directly, and that its limits hold for
    parameters: tuple[str, ...] = ()

    def step(self, seconds: float) -> ca.Function:
        """state, input, parameters -> the state that much later."""
        state, control = ca.SX.sym("state", len(self.states)), ca.SX.sym("input", len(self.inputs))
        parameters = ca.SX.sym("parameters", len(self.parameters))
        given = named(self.inputs, control) | named(self.parameters, parameters)
        after = ca.cse(self._stacked(self.advance(named(self.states, state), given, seconds)))
        return ca.Function(
            "ego", [state, control, parameters], [after], ["state", "input", "parameters"], ["next_state"]
        )

    def completion(self) -> ca.Function:
        """measured, carried -> the whole state."""
        measured, carried = ca.SX.sym("measured", len(MEASURED)), ca.SX.sym("carried", len(self.states))
        known, expected = named(MEASURED, measured), named(self.states, carried)
        state = self._stacked({**expected, **known, **self.derived(known, expected)})
        return ca.Function("complete", [measured, carried], [state], ["measured", "carried"], ["state"])

    def _stacked(self, state: Named) -> ca.SX:
        return ca.vertcat(*(state[name] for name in self.states))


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

    inputs = (*COMMANDS, "path_acceleration")
    return VehicleModel(states, inputs, advance, lambda known, _: {"path_speed": known["speed"]})


def lagged_bicycle(ego: EgoSettings) -> VehicleModel:
    """The footprint's centre, half a wheelbase ahead of a rear axle that does not slide, behind first-order actuators.

    The acceleration follows its command, and the wheels follow a target angle, which the steering rate drives.
    The station is the distance driven, so that steering aside cannot pass for braking.
    """
    states = (*MEASURED, "acceleration", *(["steering_target"] if ego.steering_lag else []))

    def advance(now: Named, given: Named, seconds: float) -> Named:
        acceleration, gained, ahead = _lag(now["acceleration"], given["acceleration"], ego.acceleration_lag, seconds)
        target = now.get("steering_target", now["steering"])
        wheel_rate = (target - now["steering"]) / ego.steering_lag if ego.steering_lag else 0  # it has the same lag
        _, steered, swept = _lag(wheel_rate, given["steering_rate"], ego.steering_lag, seconds)
        driven, slope = seconds * now["speed"] + ahead, ca.tan(now["steering"] + swept / seconds)
        # Along an arc at the mean steering angle. The centre moves sideways by half of the angle's tangent.
        forward = driven / ca.sqrt(1 + (slope / 2) ** 2)
        turned = forward * slope * (1 / ego.wheelbase)
        cosine, sine = ca.cos(now["heading"] + turned / 2), ca.sin(now["heading"] + turned / 2)
        return {
            "x": now["x"] + forward * (cosine - slope / 2 * sine),
            "y": now["y"] + forward * (sine + slope / 2 * cosine),
            "speed": now["speed"] + gained,
            "heading": now["heading"] + turned,
            "steering": now["steering"] + steered,
            "station": now["station"] + driven,
            "acceleration": acceleration,
            "steering_target": target + seconds * given["steering_rate"],
        }

    def derived(known: Named, carried: Named) -> Named:
        """The target is not measured, so it keeps its lead on the wheels."""
        lead = carried.get("steering_target", carried["steering"]) - carried["steering"]
        return {"steering_target": ca.fmin(ca.fmax(known["steering"] + lead, -ego.max_steering), ego.max_steering)}

    return VehicleModel(states, COMMANDS, advance, derived, "steering_target" if ego.steering_lag else "steering")


def _lag(now: ca.SX, command: ca.SX, lag: float, seconds: float) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Exactly: the actuator's output after that time, and its first and second integrals."""
    left = exp(-seconds / lag) if lag else 0.0
    once = lag * (1 - left)
    twice = lag * (seconds - once)
    shares = (left, 1.0), (once, seconds), (twice, seconds**2 / 2)
    output, first, second = (kept * now + (whole - kept) * command for kept, whole in shares)
    return output, first, second


def runge_kutta(rate: Callable[[ca.SX], ca.SX], state: ca.SX, seconds: float) -> ca.SX:
    k1 = rate(state)
    k2 = rate(state + seconds / 2 * k1)
    k3 = rate(state + seconds / 2 * k2)
    k4 = rate(state + seconds * k3)
    return state + seconds / 6 * (k1 + 2 * (k2 + k3) + k4)
