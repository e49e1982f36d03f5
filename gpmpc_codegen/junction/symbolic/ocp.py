"""The junction's optimal control problem, in the stage-wise form of `ocp.stages`.

Whatever changes from step to step is a stage parameter: the path near the stage (an arc through a reference point), the
predicted discs, the limits on progress, and the bounds of comfort. Predictions do not depend on the ego, so no solver
differentiates a driver's GP.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import casadi as ca

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.user_problem import UserProblem, ocp_name
from gpmpc_codegen.junction.symbolic.plane import cross, left_of
from gpmpc_codegen.junction.symbolic.user_vehicle import user_vehicle, users_view
from gpmpc_codegen.junction.symbolic.vehicle import VehicleModel, lagged_bicycle, papers_bicycle
from gpmpc_codegen.ocp.stages import Bound, Constraint, Named, StageOcp, function_of, named

REFERENCE_POINT = ("station", "x", "y", "tangent_x", "tangent_y", "heading", "curvature", "steering", "speed")

_BOUNDS = ("least_speed", "least_steering", "most_steering", "least_acceleration", "most_acceleration")
_SMOOTHING = 0.01  # m: keeps the distance differentiable at a disc's centre
_JERK_TIME = 0.3  # s: a jerk costs as much as the acceleration that it builds up in this time
# At speed the comfortable angle binds at once, and an error in it comes back as 25 times that in the steering rate.
_STEERING_BOUND_SCALE = 10.0
# With footprints in force, they come first, then clearing a zone in time, then the distance rule.
_FLOOR_PRIORITY, _DISTANCE_PRIORITY = 0.3, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Ocp(StageOcp):
    """Its constraints are on the states alone, and the soft ones come first. Their margins are in metres."""

    vehicle: VehicleModel


class _Tracking(NamedTuple):
    """What following the route costs, as pairs of a weight and an error, and the distance across it."""

    state_terms: list[tuple[float, ca.SX]]
    input_terms: list[tuple[float, ca.SX]]
    across: ca.SX
    heading_error: ca.SX


def make_ocp(design: Design) -> Ocp:
    ego = design.settings.ego
    vehicle = papers_bicycle(ego.wheelbase) if design.papers_car else lagged_bicycle(ego)
    problem = design.problem
    vehicle = user_vehicle(problem, vehicle) if problem else vehicle
    names = (*vehicle.parameters, *_parameter_names(design))
    state, control, parameters = _symbols(vehicle, names)
    now, inputs, given = named(vehicle.states, state), named(vehicle.inputs, control), named(names, parameters)
    tracking = (_papers_tracking if design.papers_car else _tracking)(design, now, inputs, given)
    constraints = _soft_constraints(design, now, given, tracking.across)
    if problem:
        view = users_view(problem, now, given | inputs)
        view |= {
            "offset": tracking.across,
            "heading_error": tracking.heading_error,
            "curvature": given["reference_curvature"],
        }
        tracking = _with_user_costs(tracking, problem, view)
        constraints = sorted(
            [*constraints, *_user_constraints(design, problem, view, now)],
            key=lambda constraint: not constraint[0].is_soft,
        )
    reached = vehicle.step(design.period)(state, control, ca.vertcat(*(given[name] for name in vehicle.parameters)))

    stage = {"state": state, "input": control, "parameters": parameters}

    def weighted(terms: list[tuple[float, ca.SX]]) -> ca.SX:
        return ca.vertcat(*(ca.sqrt(weight) * term for weight, term in terms))

    def bound(among: tuple[str, ...], name: str, lower: float, upper: float, held: str = "") -> Bound:
        """A parameter takes the place of the vehicle's own limit, and never lies beyond it."""
        least, most = f"least_{name}", f"most_{name}"
        return Bound(among.index(held or name), least if least in names else lower, most if most in names else upper)

    steering = bound(vehicle.states, "steering", -ego.max_steering, ego.max_steering, vehicle.steered)

    return Ocp(
        horizon=design.horizon,
        period=design.period,
        vehicle=vehicle,
        parameters=names,
        states=vehicle.states,
        inputs=vehicle.inputs,
        has_natural_units=True,
        dynamics=function_of("dynamics", reached, **stage),
        residuals=function_of("residuals", weighted(tracking.state_terms + tracking.input_terms), **stage),
        terminal_residuals=function_of("terminal", weighted(tracking.state_terms), state=state, parameters=parameters),
        constraint_values=function_of("constraints", ca.vertcat(*(value for _, value in constraints)), **stage),
        constraints=tuple(constraint for constraint, _ in constraints),
        state_bounds=(
            bound(vehicle.states, "speed", 0.0, inf),
            replace(steering, scale=_STEERING_BOUND_SCALE) if steering.varies else steering,
        ),
        input_bounds=(
            bound(vehicle.inputs, "acceleration", -ego.max_braking, ego.max_acceleration),
            bound(vehicle.inputs, "steering_rate", -ego.max_steering_rate, ego.max_steering_rate),
            *(
                bound(vehicle.inputs, ocp_name(each.name), each.lower, each.upper)
                for each in (problem.inputs if problem else ())
            ),
        ),
    )


def _symbols(vehicle: VehicleModel, parameters: tuple[str, ...]) -> tuple[ca.SX, ca.SX, ca.SX]:
    return (
        ca.SX.sym("state", len(vehicle.states)),
        ca.SX.sym("input", len(vehicle.inputs)),
        ca.SX.sym("parameters", len(parameters)),
    )


def _parameter_names(design: Design) -> tuple[str, ...]:
    names = [f"reference_{name}" for name in REFERENCE_POINT] + ["corridor_scale"]
    if not design.papers_car:
        names += ["reference_steering_rate", "steering_scale", "lateral_scale", *_BOUNDS]
    if design.has_zones:
        return (*names, "clearance", "closing", "relief", "limit", "floor")
    return (*names, *(f"disc{index}_{name}" for index in range(design.discs) for name in ("x", "y", "radius")))


def _from_reference_point(now: Named, given: Named) -> tuple[ca.SX, ca.SX]:
    """Forwards, and to the left."""
    tangent = ca.vertcat(given["reference_tangent_x"], given["reference_tangent_y"])
    away = ca.vertcat(now["x"] - given["reference_x"], now["y"] - given["reference_y"])
    return ca.dot(tangent, away), ca.dot(left_of(tangent), away)


def _papers_tracking(design: Design, now: Named, inputs: Named, given: Named) -> _Tracking:
    """Against the path point, whose place is known to second order about the reference point."""
    weights, (forward, sideways) = design.settings.controller.weights, _from_reference_point(now, given)
    ahead = now["station"] - given["reference_station"]
    turned = given["reference_curvature"] * ahead
    error, direction = ca.vertcat(forward - ahead, sideways - turned * ahead / 2), ca.vertcat(1, turned)
    across, heading_error = cross(direction, error), now["heading"] - given["reference_heading"] - turned
    state_terms = [
        (weights.across_path, across),
        (weights.along_path, ca.dot(direction, error)),
        (weights.speed, now["speed"] - given["reference_speed"]),
        (weights.path_speed, now["path_speed"] - given["reference_speed"]),
        (weights.heading, heading_error),
        (weights.steering, now["steering"] - given["reference_steering"]),
    ]
    return _Tracking(
        state_terms, [(getattr(weights, name), value) for name, value in inputs.items()], across, heading_error
    )


def _tracking(design: Design, now: Named, inputs: Named, given: Named) -> _Tracking:
    """Against the nearest point of the reference arc. That is the path point here, so its weights join the ego's."""
    tuned = [each.name for each in design.problem.parameters if each.is_weight] if design.problem else []
    weights = design.settings.controller.weights.model_copy(
        update={name.removesuffix("_weight"): given[ocp_name(name)] for name in tuned}
    )
    forward, sideways = _from_reference_point(now, given)
    turned = given["reference_curvature"] * forward
    across, heading_error = sideways - turned * forward / 2, now["heading"] - given["reference_heading"] - turned
    state_terms = [
        (weights.across_path, given["lateral_scale"] * across),
        (weights.speed + weights.path_speed, now["speed"] - given["reference_speed"]),
        (weights.heading, heading_error),
        (weights.steering, now["steering"] - given["reference_steering"]),
    ]
    jerk = (inputs["acceleration"] - now["acceleration"]) / design.acceleration_time
    steering = given["lateral_scale"] * given["steering_scale"]
    input_terms = [
        (weights.acceleration + weights.path_acceleration, inputs["acceleration"]),
        (weights.acceleration, _JERK_TIME * jerk),
        (weights.steering_rate, steering * (inputs["steering_rate"] - given["reference_steering_rate"])),
    ]
    return _Tracking(state_terms, input_terms, across, heading_error)


def _with_user_costs(tracking: _Tracking, problem: UserProblem, view: Named) -> _Tracking:
    residuals = problem.evaluate("costs", view)
    on_state, on_input = (
        [(1.0, residuals[each.name]) for each in problem.costs if each.on_input == which] for which in (False, True)
    )
    on_input += [(each.weight, view[each.name]) for each in problem.inputs]
    return tracking._replace(state_terms=tracking.state_terms + on_state, input_terms=tracking.input_terms + on_input)


def _user_constraints(
    design: Design, problem: UserProblem, view: Named, now: Named
) -> Iterator[tuple[Constraint, ca.SX]]:
    """One for each side, since a bound may be a parameter."""
    parts, weights = problem.evaluate("constraints", view), design.settings.controller.weights
    for each in problem.constraints:
        value, price = now[ocp_name(each.name)] if each.recorded else parts[f"{each.name}_value"], each.price or inf
        for side in each.sides:
            constraint = Constraint(
                f"{each.name}, {side}", 0.0, inf, price, price * weights.slack_quadratic / weights.slack_linear
            )
            yield constraint, (value - parts[f"{each.name}_{side}"]) * (1 if side == "lower" else -1)


def _soft_constraints(design: Design, now: Named, given: Named, across: ca.SX) -> list[tuple[Constraint, ca.SX]]:
    corridor, controller = design.settings.ego.corridor, design.settings.controller

    def soft(name: str, lower: float = 0.0, upper: float = inf, priority: float = 1.0) -> Constraint:
        weights = controller.weights
        return Constraint(name, lower, upper, priority * weights.slack_linear, priority * weights.slack_quadratic)

    constraints = [(soft("corridor", -corridor, corridor), given["corridor_scale"] * across)]
    gap = controller.time_gap * now["speed"]
    if not design.has_zones:
        for index in range(design.discs):
            away = ca.vertcat(*(now[axis] - given[f"disc{index}_{axis}"] for axis in "xy"))
            distance = ca.sqrt(ca.sumsqr(away) + _SMOOTHING**2)
            constraints.append((soft(f"distance{index}"), distance - given[f"disc{index}_radius"] - gap))
        return constraints
    # The distance to the nearest tube, by its tangent along the route: a lower bound, since distance is convex.
    # It leaves the steering out, so the ego never swerves to keep up its speed.
    distance = given["clearance"] - given["closing"] * (now["station"] - given["reference_station"])
    # Linear, unlike the braking distance that it bounds from above, so one iteration meets it exactly.
    stopping_point = now["station"] + design.stopping_time * now["speed"]
    return [
        *constraints,
        (soft("distance", priority=_DISTANCE_PRIORITY), distance + given["relief"] - gap),
        (soft("can_stop"), given["limit"] - stopping_point),
        (soft("clears", priority=_FLOOR_PRIORITY), now["station"] - given["floor"]),
    ]


def violation(ocp: Ocp) -> ca.Function:
    """state, parameters -> by how many metres the worst constraint is violated; negative if none is.

    It is judged against the corridor and the time gap that were set, and not against ones that have given way.
    """
    state, _, parameters = ocp.symbols()
    as_set = named(ocp.parameters, parameters) | {"corridor_scale": 1, "relief": 0}
    values = ocp.constraint_values(state, 0, ca.vertcat(*(as_set[name] for name in ocp.parameters)))
    excesses = []
    for constraint, value in zip(ocp.constraints, ca.vertsplit(values), strict=True):
        excesses += [constraint.lower - value] * (constraint.lower > -inf) + [value - constraint.upper] * (
            constraint.upper < inf
        )
    return ca.Function(
        "violation", [state, parameters], [ca.mmax(ca.vertcat(*excesses))], ["state", "parameters"], ["worst"]
    )


def bounded_input(ocp: Ocp) -> ca.Function:
    """input, parameters -> the nearest input within that stage's bounds."""
    _, control, parameters = ocp.symbols()
    given, values = named(ocp.parameters, parameters), ca.vertsplit(control)
    for bound in ocp.input_bounds:
        lower, upper = bound.sides(given)
        values[bound.index] = ca.fmin(ca.fmax(values[bound.index], lower), upper)
    return ca.Function(
        "bound_input", [control, parameters], [ca.vertcat(*values)], ["input", "parameters"], ["bounded"]
    )
