"""The calibrated predictor as expressions: the motion filters, the features and the whole prediction."""

from itertools import accumulate
from types import SimpleNamespace

import casadi as ca

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.symbolic import gp_function_with_gradient
from gpmpc_codegen.junction.prediction.calibrated import (
    KNOTS,
    PREVIEW,
    CalibratedPredictor,
    Driver,
    knot_basis,
    time_powers,
)
from gpmpc_codegen.junction.prediction.motion import gains
from gpmpc_codegen.junction.symbolic.plane import cross, frame, left_of, project

_MOTION_SIZES = {
    **dict.fromkeys(("measured_position", "measured_velocity", "previous_velocity"), 2),
    **dict.fromkeys(("velocity", "late_velocity", "position", "late_position"), 2),
    **dict.fromkeys(("late_speed", "old_speed", "roughness", "youth"), 1),
}
MOTION_SIZE = sum(_MOTION_SIZES.values())
MOTION_INDEX = dict(zip(_MOTION_SIZES, accumulate(_MOTION_SIZES.values(), initial=0), strict=False))


def _named(motion: ca.SX) -> SimpleNamespace:
    return SimpleNamespace(**{name: motion[at : at + _MOTION_SIZES[name]] for name, at in MOTION_INDEX.items()})


def _packed(**parts: ca.SX | float) -> ca.SX:
    return ca.vertcat(*(parts[name] for name in _MOTION_SIZES))


def motion_start() -> ca.Function:
    """The filters at first sight."""
    position, velocity = ca.SX.sym("position", 2), ca.SX.sym("velocity", 2)
    motion = _packed(
        **dict.fromkeys(("measured_position", "position", "late_position"), position),
        **dict.fromkeys(("measured_velocity", "previous_velocity", "velocity", "late_velocity"), velocity),
        **dict.fromkeys(("late_speed", "old_speed"), ca.norm_2(velocity)),
        roughness=0.0,
        youth=1.0,
    )
    return ca.Function("motion_start", [position, velocity], [motion], ["position", "velocity"], ["motion"])


def motion_step(period: float) -> ca.Function:
    """The filters after one more measurement."""
    motion, position, velocity = ca.SX.sym("motion", MOTION_SIZE), ca.SX.sym("position", 2), ca.SX.sym("velocity", 2)
    old, gain = _named(motion), gains(period)

    def lag(name: str, target: ca.SX | float, moved: ca.SX | float = 0.0) -> ca.SX:
        expected = getattr(old, name) + moved
        return expected + gain[name] * (target - expected)

    smooth = lag("velocity", velocity)
    step = period / 2 * (velocity + old.measured_velocity)
    after = _packed(
        measured_position=position,
        measured_velocity=velocity,
        previous_velocity=old.measured_velocity,
        velocity=smooth,
        late_velocity=lag("late_velocity", velocity),
        position=lag("position", position, step),
        late_position=lag("late_position", position, step),
        late_speed=lag("late_speed", ca.norm_2(smooth)),
        old_speed=lag("old_speed", ca.norm_2(smooth)),
        roughness=lag("roughness", ca.norm_2(velocity - 2 * old.measured_velocity + old.previous_velocity)),
        youth=lag("youth", 0.0),
    )
    names = ["motion", "position", "velocity"]
    return ca.Function("motion_step", [motion, position, velocity], [ca.cse(after)], names, ["next_motion"])


def features() -> ca.Function:
    """What the models see. `place` is (station, offset, tangent x, tangent y, curvature, curvature ahead)."""
    motion, place = ca.SX.sym("motion", MOTION_SIZE), ca.SX.sym("place", 6)
    now = _named(motion)
    station, offset, tangent, curvature, bend_ahead = place[0], place[1], place[2:4], place[4], place[5]
    speed = ca.norm_2(now.velocity)
    surprises = (
        now.measured_velocity - now.velocity,
        now.measured_position - now.position,
        now.position - now.late_position,
    )
    gain, old_gain = speed - now.late_speed, speed - now.old_speed
    sideways = cross(tangent, now.velocity)
    trend = ca.vertcat(
        *(1, speed, gain, old_gain, offset, sideways),
        *(ca.dot(tangent, vector) for vector in surprises),
        *(cross(tangent, vector) for vector in surprises),
        cross(tangent, now.velocity - now.late_velocity),
        curvature * speed**2,
        bend_ahead * speed * offset,
    )
    uncertainty = ca.vertcat(
        *(1, speed / (1 + speed), ca.fabs(3 * gain - old_gain), ca.fabs(sideways), ca.norm_2(surprises[2])),
        *(ca.fabs(bend_ahead) * speed, now.roughness, now.youth),
    )
    pace = ca.sqrt(speed + 0.1)
    outputs = [trend, ca.vertcat(pace, gain, old_gain), ca.vertcat(station, offset, pace, gain), uncertainty]
    return ca.Function(
        "features", [motion, place], outputs, ["motion", "place"], ["trend", "dynamics", "manoeuvre", "uncertainty"]
    )


def calibrated_rollout(
    predictor: CalibratedPredictor, driver: Driver, origin: Array, horizon: int, period: float, history: int
) -> ca.Function:
    """position, velocity (2, history; the oldest first) -> mean (horizon + 1, 2), radius (horizon + 1)."""
    positions, velocities = ca.SX.sym("position", 2, history), ca.SX.sym("velocity", 2, history)
    motion, advance = motion_start()(positions[:, 0] - origin, velocities[:, 0]), motion_step(period)
    for column in range(1, history):
        motion = advance(motion, positions[:, column] - origin, velocities[:, column])
    path, dynamics = driver.movement.path, driver.dynamics_from(predictor.dynamics)
    speed = ca.norm_2(_named(motion).velocity)
    station, offset = project(path, _named(motion).position)
    place = ca.vertcat(station, offset, *frame(path, station)[1:], frame(path, station + PREVIEW * speed)[2])
    trend, shared_query, manoeuvre_query, uncertainty = features()(motion, place)
    shared, shared_variance, _ = gp_function_with_gradient(dynamics.gp.factored)(shared_query)
    specific, manoeuvre_variance, _ = gp_function_with_gradient(driver.manoeuvre_gp.factored)(manoeuvre_query)
    surprise = ca.DM(dynamics.trend).T @ trend + dynamics.scales * (shared + specific)
    along, across = (ca.DM(knot_basis(horizon)) @ part for part in ca.vertsplit(surprise, len(KNOTS)))
    mean = []
    for stage, travelled in enumerate(accumulate((speed * period * k + along[k] for k in range(horizon + 1)), ca.fmax)):
        position, tangent, _ = frame(path, station + travelled)
        mean.append((origin + position + (offset + across[stage]) * left_of(tangent)).T)
    latent = ca.vertcat(shared_variance - dynamics.gp.noise, manoeuvre_variance - driver.manoeuvre_gp.noise)
    widening = ca.vertcat(uncertainty, ca.fabs(along[-1]), dynamics.scales[len(KNOTS) - 1] * ca.sqrt(latent))
    radius = ca.DM(predictor.radius_weights_of(driver) @ time_powers(horizon)).T @ widening
    return ca.Function(
        "rollout", [positions, velocities], [ca.vertcat(*mean), radius], ["position", "velocity"], ["mean", "radius"]
    )
