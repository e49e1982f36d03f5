"""The calibrated predictor and the right of way, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.drivers import classifier, forecast
from gpmpc_codegen.drivers.calibrated import CalibratedPredictor
from gpmpc_codegen.drivers.classifier import UNKNOWN, Candidates, Fits
from gpmpc_codegen.drivers.motion import Motion, filter_motion
from gpmpc_codegen.planning.design import EQUALLY_CRITICAL, HARMLESS, STANDING_SPEED, Design
from gpmpc_codegen.reference.claims import Course, Footprint
from gpmpc_codegen.reference.decision import Claim, Decision
from gpmpc_codegen.reference.situation import Situation
from gpmpc_codegen.reference.tracking import Tracked
from gpmpc_codegen.runtime.interface import Prediction


@dataclass(eq=False)
class _Memory:
    misfits: list[Array] = field(default_factory=list)
    direction: Array = field(default_factory=lambda: np.zeros(2))
    ego_first: bool = False
    gap_steps: int = 0


@dataclass(frozen=True, eq=False)
class _Seen:
    track: Tracked
    motion: Motion
    fits: Fits
    candidates: Candidates
    claim: Claim | None


class CalibratedObserver:
    def __init__(self, design: Design, predictor: CalibratedPredictor) -> None:
        self._design, self._predictor = design, predictor
        self._memories: WeakKeyDictionary[Tracked, _Memory] = WeakKeyDictionary()

    def observe(self, tracks: Sequence[Tracked], state: Array) -> Situation:
        design = self._design
        seen = [self._see(track, state[6]) for track in tracks]

        def leeway(own: _Seen) -> float:
            if own.claim is None:
                return HARMLESS + float(norm(own.track.positions[-1] - state[:2]))
            return min(own.claim.arrival + max(own.claim.entry - state[6], 0.0) / design.settings.ego.speed, HARMLESS)

        waiting = list(seen)
        predicted: dict[Tracked, list[Prediction]] = {}
        while waiting and len(predicted) < design.settings.controller.max_vehicles:
            first = reduce(lambda best, own: own if leeway(own) < leeway(best) - EQUALLY_CRITICAL else best, waiting)
            waiting.remove(first)
            predicted[first.track] = self._predict(first)
        decision = Decision(design, state, [own.claim for own in seen if own.claim])
        for own in seen:
            memory = self._memories[own.track]
            memory.ego_first = bool(own.claim and own.claim.ego_first)
            memory.gap_steps = (
                max(memory.gap_steps - 1, 0) if own.claim is None else 0 if memory.ego_first else design.gap_steps
            )
        binding = [
            each for track, own in predicted.items() for each in own if each.active and self._memories[track].gap_steps
        ]
        return Situation([each for own in predicted.values() for each in own], binding, decision.limit, decision.floor)

    def _see(self, track: Tracked, ego_station: float) -> _Seen:
        design, predictor, memory = self._design, self._predictor, self._memories.setdefault(track, _Memory())
        motion = filter_motion(np.array(track.positions), np.array(track.velocities), design.period).rows(
            slice(-1, None)
        )
        fits, _ = forecast.assess(predictor, motion, classifier.locate(predictor.movements, motion), np.array([True]))
        memory.misfits.append(fits.misfit[0])
        possible = classifier.possible_approaches(
            predictor.movements, np.array(memory.misfits), np.arange(len(memory.misfits)) == 0
        )
        candidates = forecast.shortlist(predictor, fits, possible[-1:], design.settings.predictor.drop_below)
        if motion.speed[0] > STANDING_SPEED:
            memory.direction = motion.velocity[0] / motion.speed[0]
        footprint = Footprint(motion.position[0], motion.velocity[0], memory.direction, track.length, track.width)
        courses = [
            Course(design, footprint, movement, (fits.station[0, movement], fits.offset[0, movement]), ego_station)
            for movement in candidates.movement[candidates.active]
        ]
        return _Seen(track, motion, fits, candidates, Claim.of(courses, memory.ego_first))

    def _predict(self, seen: _Seen) -> list[Prediction]:
        design, candidates = self._design, seen.candidates
        located, pairs = (seen.fits.station, seen.fits.offset), forecast.active_pairs(candidates)
        found = forecast.forecast(self._predictor, seen.motion, located, pairs, design.horizon, design.period)
        times, unseen = design.period * np.arange(design.horizon + 1), design.period * seen.track.missed
        radii = found.tubes.radius + design.margins.unseen_acceleration * unseen * (unseen / 2 + times)
        if seen.claim:
            stations = np.where(found.movement[:, None] == UNKNOWN, seen.motion.speed * times, found.course.stations)
            seen.claim.blocked = np.min(
                [own.follow_tube(*tube) for own, *tube in zip(seen.claim.courses, stations, radii, strict=True)], axis=0
            )
        tubes, predictions = iter(zip(found.tubes.mean, radii, strict=True)), []
        for index, probability, active in zip(
            *(column[candidates.listed] for column in (candidates.movement, candidates.probability, candidates.active)),
            strict=True,
        ):
            movement = self._predictor.movements[index]
            mean, radius = next(tubes) if active else (None, None)
            prediction = Prediction(
                seen.track.id, movement.approach, movement.intention, float(probability), bool(active), mean, radius
            )
            predictions.append(
                replace(prediction, approach="unknown", intention="unknown") if index == UNKNOWN else prediction
            )
        return predictions
