"""What the calibrated predictor makes of one track: its motion, its candidates and their predicted paths."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from gpmpc_codegen.arrays import Array, cross, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.prediction import classifier, forecast
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, Candidates, Fits
from gpmpc_codegen.junction.prediction.motion import Motion, filter_motion
from gpmpc_codegen.junction.reference.ego import State
from gpmpc_codegen.junction.reference.occupancy import Occupancy
from gpmpc_codegen.junction.reference.precedence import Assumptions, Driver, Precedence, Timers
from gpmpc_codegen.junction.reference.predicted_paths import Footprint, OffModel, OnMovement, PredictedPath
from gpmpc_codegen.junction.reference.speed_profiles import Progress
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.reference.upstream import movements_ahead


@dataclass(eq=False)
class Memory:
    misfits: list[Array] = field(default_factory=list)
    direction: Array = field(default_factory=lambda: np.zeros(2))
    travelled: float = 0.0
    occupancy: Occupancy | None = None
    ego_first: bool = False
    gap_steps: int = 0
    timers: Timers = field(default_factory=Timers)


@dataclass(eq=False)
class Sighting:
    track: Tracked
    motion: Motion
    footprint: Footprint
    fits: Fits
    candidates: Candidates
    assumptions: (
        Assumptions  # Its paths are those of the active candidates, and then perhaps a turn or its standing body.
    )
    memory: Memory
    is_upstream: bool  # Its paths are then those of the approach that it is coming up to.

    @property
    def occupancy(self) -> Occupancy | None:
        return self.memory.occupancy

    def find_occupancy(self) -> None:
        track = self.track
        self.memory.occupancy = Occupancy.of(
            self.assumptions.unyielding, self.memory.ego_first, track.measurements < 2, not track.missed
        )


def _kind_of(track: Tracked) -> Kind:
    return Kind.of(track.length, track.width, float(norm(track.velocities[-1])))


def sight(
    design: Design,
    predictor: CalibratedPredictor,
    track: Tracked,
    memory: Memory,
    ego: Progress,
    rules: Precedence | None,
    position: Array,
) -> Sighting:
    kind = _kind_of(track)
    motion = filter_motion(np.array(track.positions), np.array(track.velocities), design.period).rows(slice(-1, None))
    fits, _ = forecast.assess(predictor, motion, classifier.locate(predictor.movements, motion), np.array([True]))
    candidates = _candidates(design, predictor, kind, fits, memory)
    speed = float(motion.speed[0])
    memory.travelled = memory.travelled + design.period * speed if speed > LIMITS.standing_speed else 0.0
    if not track.missed and track.facing.any():
        memory.direction = track.facing
    elif memory.travelled > LIMITS.real_motion and speed > LIMITS.real_speed:
        memory.direction = motion.velocity[0] / speed
    body = Footprint(
        motion.position[0], motion.velocity[0], memory.direction, track.length, track.width, kind, track.unseen
    )

    movements, probabilities = candidates.movement[candidates.listed], candidates.probability[candidates.listed]
    modelled = {
        int(index): float(share) for index, share in zip(movements, probabilities, strict=True) if index != UNKNOWN
    }
    lane, bend = np.zeros(2), np.zeros(())
    if any(modelled.values()):  # far from every movement, all their probabilities round to zero
        best = max(modelled, key=modelled.__getitem__)
        _, lane, bend = predictor.movements[best].path.frame(fits.station[0, best])

    def path(movement: int, probability: float) -> PredictedPath:
        place = OnMovement(movement, fits.station[0, movement], fits.offset[0, movement])
        return PredictedPath(
            design, body, OffModel(lane * (probability < 0.5)) if movement == UNKNOWN else place, probability, ego
        )

    paths = list(map(path, candidates.movement[candidates.active], candidates.probability[candidates.active]))
    if kind != Kind.PEDESTRIAN and abs(curvature := _curvature(motion)) > abs(bend) + design.margins.tighter_turn:
        paths.append(PredictedPath(design, body, OffModel(lane, curvature), LIMITS.turning_odds, ego))
    listed = [OnMovement(each, fits.station[0, each], fits.offset[0, each]) for each in modelled]
    fits_none = UNKNOWN in candidates.movement[candidates.active]
    if upstream := movements_ahead(design, body, position) if rules and fits_none else []:
        listed, paths = upstream, [PredictedPath(design, body, each, 1 / len(upstream), ego) for each in upstream]
    assumptions = (
        rules.assume_yielding(Driver(body, memory.timers, listed, lane), paths) if rules else Assumptions(paths)
    )
    seen = Sighting(track, motion, body, fits, candidates, assumptions, memory, bool(upstream))
    seen.find_occupancy()
    return seen


def _candidates(design: Design, predictor: CalibratedPredictor, kind: Kind, fits: Fits, memory: Memory) -> Candidates:
    if kind == Kind.PEDESTRIAN:
        return Candidates(np.array([[UNKNOWN]]), np.ones((1, 1)), np.array([[True]]), np.array([[True]]))
    memory.misfits.append(fits.misfit[0])
    history = np.array(memory.misfits), np.arange(len(memory.misfits)) == 0
    possible = classifier.possible_approaches(predictor.movements, *history)[-1:]
    # The probability of UNKNOWN depends only on the least misfit, so raising all misfits alike puts a floor under it.
    wanted = classifier.MISFIT_GATE + logit(design.margins.kinds[kind].unmodelled)
    fits = fits._replace(misfit=fits.misfit + max(wanted - fits.misfit[possible].min(), 0.0))
    return forecast.shortlist(predictor, fits, possible, design.settings.predictor.drop_below)


def _curvature(motion: Motion) -> float:
    now, earlier = motion.velocity[0], motion.late_velocity[0]
    if min(norm(now), norm(earlier)) < LIMITS.real_speed:
        return 0.0
    turned = cross(earlier, now) / (norm(now) * norm(earlier))
    return float(np.clip(turned / (LIMITS.turning_time * norm(now)), -LIMITS.sharpest_turn, LIMITS.sharpest_turn))


def threat_of(design: Design, track: Tracked, occupancy: Occupancy | None, state: State) -> float:
    """The seconds that the object needs to reach the route, plus those that the ego needs to get there."""
    if track.measurements < 2 and track.missed:
        return 2 * LIMITS.harmless_threat
    ego, kind, velocity = design.settings.ego, _kind_of(track), track.velocities[-1]
    station, offset = design.route.curve.project(track.positions[-1])
    tangent, radius = design.route.curve.frame(station).tangent, math.hypot(track.length, track.width) / 2
    extent = (track.length * abs(cross(tangent, track.facing)) + track.width) / 2 if track.facing.any() else radius
    gap = max(float(abs(offset) - extent) - ego.width / 2 - design.margins.clearance, 0.0)
    turning = LIMITS.turning_share * float(norm(velocity)) * (kind != Kind.PEDESTRIAN)
    closing = max(float(cross(tangent, velocity)) * (-1 if offset > 0 else 1), turning) + LIMITS.setting_out[kind]
    ahead = float(station) - state["station"]
    getting_there = max(ahead, 0.0) / (max(state["speed"], ego.speed) + max(-float(dot(tangent, velocity)), 0.0))
    seconds = min(gap / closing + getting_there, LIMITS.harmless_threat)
    if occupancy:
        return float(min(seconds, occupancy.arrival + getting_there) / 2)
    return float(seconds + LIMITS.harmless_threat * (ahead + radius < -ego.length / 2))
