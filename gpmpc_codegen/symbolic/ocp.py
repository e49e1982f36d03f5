"""The optimal control problem, one stage at a time. Every solver is generated from this.

    minimise    sum over stages k of  w_k (|residuals|^2 / 2 + slack costs)      w_k = period, but w_N = 1
    subject to  the ego's dynamics, hard bounds on states and inputs, and lower <= rows <= upper, softly

Whatever changes from step to step is a stage parameter: the path near the stage (an arc through an anchor), the
predicted discs, and the limits on progress. Predictions do not depend on the ego, so no solver differentiates a GP.
"""

from dataclasses import dataclass
from math import inf

import casadi as ca

from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.symbolic.plane import cross, left_of
from gpmpc_codegen.symbolic.vehicle import VehicleModel, papers_bicycle

ANCHOR = ("station", "x", "y", "tangent_x", "tangent_y", "heading", "curvature", "steering", "speed")

_SMOOTHING = 0.01  # m: keeps the distance differentiable at a disc's centre
# With footprints in force, they come first, then clearing a zone in time, then the distance rule.
_FLOOR_PRIORITY, _DISTANCE_PRIORITY = 0.3, 0.1


@dataclass(frozen=True)
class Bound:
    index: int
    lower: float
    upper: float


@dataclass(frozen=True)
class SoftRow:
    """Violating it by s metres costs linear * s + quadratic * s^2 / 2."""

    name: str
    lower: float
    upper: float
    linear: float
    quadratic: float


@dataclass(frozen=True, eq=False)
class Ocp:
    horizon: int
    period: float
    vehicle: VehicleModel
    parameters: tuple[str, ...]
    dynamics: ca.Function  # state, input -> next_state
    state_residuals: ca.Function  # state, parameters -> residuals, weights included
    input_residuals: ca.Function  # input -> residuals
    rows: ca.Function  # state, parameters -> one value for each soft row
    soft_rows: tuple[SoftRow, ...]  # at stages 1 to N
    state_bounds: tuple[Bound, ...]  # at stages 1 to N
    input_bounds: tuple[Bound, ...]

    def symbols(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        return (
            ca.SX.sym("state", len(self.vehicle.states)),
            ca.SX.sym("input", len(self.vehicle.inputs)),
            ca.SX.sym("parameters", len(self.parameters)),
        )


def make_ocp(design: Design) -> Ocp:
    ego, controller = design.settings.ego, design.settings.controller
    weights, vehicle = controller.weights, papers_bicycle(ego.wheelbase)
    names = [f"anchor_{name}" for name in ANCHOR] + ["corridor_scale"]
    if design.has_zones:
        names += ["clearance", "closing", "limit", "stopping_time", "floor"]
    else:
        names += [f"disc{index}_{name}" for index in range(design.discs) for name in ("x", "y", "radius")]
    state, control, parameters = (
        ca.SX.sym("state", len(vehicle.states)),
        ca.SX.sym("input", len(vehicle.inputs)),
        ca.SX.sym("parameters", len(names)),
    )
    given = dict(zip(names, ca.vertsplit(parameters), strict=True))
    position = state[:2]
    speed, heading, steering, path_speed, station = ca.vertsplit(state[2:])

    # The path at the stage's own station, to second order about the anchor.
    ahead = station - given["anchor_station"]
    turned = given["anchor_curvature"] * ahead
    tangent = ca.vertcat(given["anchor_tangent_x"], given["anchor_tangent_y"])
    from_anchor = position - ca.vertcat(given["anchor_x"], given["anchor_y"])
    forward, sideways = ca.dot(tangent, from_anchor), ca.dot(left_of(tangent), from_anchor)
    error, direction = ca.vertcat(forward - ahead, sideways - turned * ahead / 2), ca.vertcat(1, turned)
    across = cross(direction, error)

    state_terms = (
        (weights.across_path, across),
        (weights.along_path, ca.dot(direction, error)),
        (weights.speed, speed - given["anchor_speed"]),
        (weights.path_speed, path_speed - given["anchor_speed"]),
        (weights.heading, heading - given["anchor_heading"] - turned),
        (weights.steering, steering - given["anchor_steering"]),
    )
    input_terms = zip(
        (weights.acceleration, weights.steering_rate, weights.path_acceleration), ca.vertsplit(control), strict=True
    )

    def soft(name: str, lower: float, upper: float, priority: float = 1.0) -> SoftRow:
        return SoftRow(name, lower, upper, priority * weights.slack_linear, priority * weights.slack_quadratic)

    rows = [(soft("corridor", -ego.corridor, ego.corridor), given["corridor_scale"] * across)]
    gap = controller.time_gap * speed
    if not design.has_zones:
        for index in range(design.discs):
            centre = ca.vertcat(given[f"disc{index}_x"], given[f"disc{index}_y"])
            distance = ca.sqrt(ca.sumsqr(position - centre) + _SMOOTHING**2)
            rows.append((soft(f"distance{index}", 0.0, inf), distance - given[f"disc{index}_radius"] - gap))
    else:
        # The distance to the nearest tube, by its tangent along the route: a lower bound, since distance is convex.
        # It leaves the steering out, so the ego never swerves to keep up its speed.
        distance = given["clearance"] - given["closing"] * forward
        rows.append((soft("distance", 0.0, inf, _DISTANCE_PRIORITY), distance - gap))
        progress = given["anchor_station"] + forward
        # Linear, unlike the braking distance that it bounds from above, so one iteration meets it exactly.
        stopping_point = progress + given["stopping_time"] * speed
        rows.append((soft("can_stop", 0.0, inf), given["limit"] - stopping_point))
        rows.append((soft("clears", 0.0, inf, _FLOOR_PRIORITY), progress - given["floor"]))

    def of_stage(name: str, values: list[ca.SX]) -> ca.Function:
        return ca.Function(name, [state, parameters], [ca.vertcat(*values)], ["state", "parameters"], ["values"])

    return Ocp(
        horizon=design.horizon,
        period=design.period,
        vehicle=vehicle,
        parameters=tuple(names),
        dynamics=vehicle.step(design.period),
        state_residuals=of_stage("state_residuals", [weight**0.5 * term for weight, term in state_terms]),
        input_residuals=ca.Function(
            "input_residuals", [control], [ca.vertcat(*(weight**0.5 * term for weight, term in input_terms))]
        ),
        rows=of_stage("rows", [value for _, value in rows]),
        soft_rows=tuple(row for row, _ in rows),
        state_bounds=(
            Bound(vehicle.states.index("speed"), 0.0, inf),
            Bound(vehicle.states.index("steering"), -ego.max_steering, ego.max_steering),
        ),
        input_bounds=(
            Bound(0, -ego.max_braking, ego.max_acceleration),
            Bound(1, -ego.max_steering_rate, ego.max_steering_rate),
        ),
    )


def violation(ocp: Ocp) -> ca.Function:
    """state, parameters -> by how many metres the worst soft row is violated; negative if none is.

    It is judged against the corridor that was set, and not against one that has given way.
    """
    state, _, parameters = ocp.symbols()
    as_set = ca.substitute(parameters, parameters[ocp.parameters.index("corridor_scale")], 1)
    excesses = []
    for row, value in zip(ocp.soft_rows, ca.vertsplit(ocp.rows(state, as_set)), strict=True):
        excesses += [row.lower - value] * (row.lower > -inf) + [value - row.upper] * (row.upper < inf)
    return ca.Function(
        "violation", [state, parameters], [ca.mmax(ca.vertcat(*excesses))], ["state", "parameters"], ["worst"]
    )
