"""What the calibrated predictor makes of one track: its motion, and the paths that it may take."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from gpmpc_codegen.arrays import Array, cross, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.road_users import Kind
from gpmpc_codegen.junction.prediction import classifier, forecast
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, Candidates, Fits
from gpmpc_codegen.junction.prediction.motion import Motion, filter_motion
from gpmpc_codegen.junction.reference.ego import State
from gpmpc_codegen.junction.reference.predicted_paths import Candidate, Footprint, OffModel, OnMovement
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS
from gpmpc_codegen.junction.reference.tracking import Tracked


@dataclass(eq=False)
class Memory:
    """The members from `direction` on are those of `gpmpc_memory`, which explains them."""

    misfits: list[Array] = field(default_factory=list)
    direction: Array = field(default_factory=lambda: np.zeros(2))
    travelled: float = 0.0
    leeway: float = ENDLESS
    first_entry: float = ENDLESS
    ego_first: bool = False
    gap_steps: int = 0
    standing_time: float = 0.0
    queued: float = 0.0


@dataclass(eq=False)
class Sighting:
    track: Tracked
    memory: Memory
    motion: Motion
    body: Footprint
    fits: Fits
    shortlist: Candidates
    listed: list[OnMovement]  # the movements on the shortlist, active or not
    candidates: list[Candidate]  # the active ones, and then perhaps a turn
    standing_body: OffModel
    # For each candidate on which the driver is assumed to give way: the metres to a conflict that the ego can reach.
    rooms: dict[Candidate, float] = field(default_factory=dict)

    @property
    def fits_none(self) -> bool:
        return UNKNOWN in self.shortlist.movement[self.shortlist.active]


def _kind_of(track: Tracked) -> Kind:
    return Kind.of(track.length, track.width, float(norm(track.velocities[-1])))


def follow(design: Design, track: Tracked, memory: Memory) -> tuple[Motion, Footprint]:
    """What is done for every track in every step, whatever the budget."""
    motion = filter_motion(np.array(track.positions), np.array(track.velocities), design.period).rows(slice(-1, None))
    speed = float(motion.speed[0])
    memory.travelled = memory.travelled + design.period * speed if speed > LIMITS.standing_speed else 0.0
    if not track.missed and track.facing.any():
        memory.direction = track.facing
    elif memory.travelled > LIMITS.real_motion and speed > LIMITS.real_speed:
        memory.direction = motion.velocity[0] / speed
    pose = motion.position[0], motion.velocity[0], memory.direction
    return motion, Footprint(*pose, track.length, track.width, _kind_of(track), track.unseen)


def classify(
    design: Design, predictor: CalibratedPredictor, track: Tracked, memory: Memory, motion: Motion, body: Footprint
) -> Sighting:
    fits, _ = forecast.assess(predictor, motion, classifier.locate(predictor.movements, motion), np.array([True]))
    shortlist = _candidates(design, predictor, body.kind, fits, memory)
    shares = dict(zip(*(each[shortlist.listed].tolist() for each in shortlist[:2]), strict=True))
    listed = {
        each: OnMovement(share, each, float(fits.station[0, each]), float(fits.offset[0, each]))
        for each, share in shares.items()
        if each != UNKNOWN
    }
    lane, bend = np.zeros(2), np.zeros(())
    best = max(listed.values(), key=lambda each: each.probability, default=None)
    if best and best.probability:  # far from every movement, all their probabilities round to zero
        _, lane, bend = predictor.movements[best.movement].path.frame(best.station)
    candidates: list[Candidate] = [
        listed.get(each) or OffModel(shares[each], lane * (shares[each] < 0.5))
        for each in shortlist.movement[shortlist.active].tolist()
    ]
    if body.kind != Kind.PEDESTRIAN and abs(curvature := _curvature(motion)) > abs(bend) + design.safety.tighter_turn:
        candidates.append(OffModel(LIMITS.turning_odds, lane, curvature))
    standing = OffModel(1.0, lane, stays=True)
    return Sighting(track, memory, motion, body, fits, shortlist, list(listed.values()), candidates, standing)


def _candidates(design: Design, predictor: CalibratedPredictor, kind: Kind, fits: Fits, memory: Memory) -> Candidates:
    if kind == Kind.PEDESTRIAN:
        return Candidates(np.array([[UNKNOWN]]), np.ones((1, 1)), np.array([[True]]), np.array([[True]]))
    memory.misfits.append(fits.misfit[0])
    history = np.array(memory.misfits), np.arange(len(memory.misfits)) == 0
    possible = classifier.possible_approaches(predictor.movements, *history)[-1:]
    # The probability of UNKNOWN depends only on the least misfit, so raising all misfits alike puts a floor under it.
    wanted = classifier.MISFIT_GATE + logit(design.off_model_tubes[kind].least_probability)
    fits = fits._replace(misfit=fits.misfit + max(wanted - fits.misfit[possible].min(), 0.0))
    return forecast.shortlist(predictor, fits, possible, design.settings.predictor.drop_below)


def _curvature(motion: Motion) -> float:
    now, earlier = motion.velocity[0], motion.late_velocity[0]
    if min(norm(now), norm(earlier)) < LIMITS.real_speed:
        return 0.0
    turned = cross(earlier, now) / (norm(now) * norm(earlier))
    return float(
        np.clip(
            turned / (LIMITS.turning_time * max(norm(now), norm(earlier))), -LIMITS.sharpest_turn, LIMITS.sharpest_turn
        )
    )


def threat_of(design: Design, track: Tracked, leeway: float, state: State) -> float:
    """The seconds that the object needs to reach the route, plus those that the ego needs to get there."""
    if track.measurements < 2 and track.missed > 1:
        return 2 * LIMITS.harmless_threat
    ego, kind, velocity = design.settings.ego, _kind_of(track), track.velocities[-1]
    station, offset = design.route.curve.project(track.positions[-1])
    tangent, radius = design.route.curve.frame(station).tangent, math.hypot(track.length, track.width) / 2
    extent = (track.length * abs(cross(tangent, track.facing)) + track.width) / 2 if track.facing.any() else radius
    gap = max(float(abs(offset) - extent) - ego.width / 2 - design.safety.clearance, 0.0)
    turning = LIMITS.turning_share * float(norm(velocity)) * (kind != Kind.PEDESTRIAN)
    closing = max(float(cross(tangent, velocity)) * (-1 if offset > 0 else 1), turning) + LIMITS.setting_out[kind]
    ahead = float(station) - state["station"]
    getting_there = max(ahead, 0.0) / (max(state["speed"], ego.speed) + max(-float(dot(tangent, velocity)), 0.0))
    seconds = min(gap / closing + getting_there, LIMITS.harmless_threat)
    if leeway < ENDLESS:  # It had a conflict in the last step.
        return float(min(seconds, leeway) / 2)
    return float(seconds + LIMITS.harmless_threat * (ahead + radius < -ego.length / 2))
