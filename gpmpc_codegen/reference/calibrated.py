"""The calibrated predictor and the right of way, step by step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.drivers import forecast
from gpmpc_codegen.drivers.calibrated import CalibratedPredictor
from gpmpc_codegen.drivers.classifier import UNKNOWN
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.planning.limits import EQUALLY_CRITICAL, HARMLESS
from gpmpc_codegen.planning.margins import Kind
from gpmpc_codegen.reference.demands import guidance_for
from gpmpc_codegen.reference.ego import State, position_of
from gpmpc_codegen.reference.last_resort import least_risk
from gpmpc_codegen.reference.preference import caution_for, choose
from gpmpc_codegen.reference.runs import Progress
from gpmpc_codegen.reference.safety import Scene, Standing
from gpmpc_codegen.reference.sighting import Memory, Sighting, sight, threat_of
from gpmpc_codegen.reference.situation import Guidance, Situation
from gpmpc_codegen.reference.tracking import Tracked
from gpmpc_codegen.runtime.interface import Prediction


class CalibratedObserver:
    def __init__(self, design: Design, predictor: CalibratedPredictor) -> None:
        self._design, self._predictor, self._going = design, predictor, False
        self._memories: WeakKeyDictionary[Tracked, Memory] = WeakKeyDictionary()

    def threat(self, track: Tracked, state: State) -> float:
        return threat_of(self._design, track, self._memories.get(track, Memory()).claim, state)

    def observe(self, tracks: Sequence[Tracked], state: State) -> Situation:
        design, ego = self._design, Progress.of(self._design, state)
        seen = [sight(design, self._predictor, own, self._memories.setdefault(own, Memory()), ego) for own in tracks]

        def leeway(own: Sighting) -> float:
            if own.claim is None:
                return HARMLESS + float(norm(own.track.positions[-1] - position_of(state)))
            distance = max(own.claim.entry - ego.station, 0.0)
            return min(own.claim.arrival + distance / design.settings.ego.speed, HARMLESS)

        waiting = list(seen)
        predicted: dict[Tracked, list[Prediction]] = {}
        while waiting and len(predicted) < design.settings.controller.max_vehicles:
            first = reduce(lambda best, own: own if leeway(own) < leeway(best) - EQUALLY_CRITICAL else best, waiting)
            waiting.remove(first)
            predicted[first.track] = self._predict(first)
        guidance = self._decide(ego, seen)
        binding = [
            each for track, own in predicted.items() for each in own if each.active and self._memories[track].gap_steps
        ]
        return Situation([each for own in predicted.values() for each in own], binding, guidance)

    def _decide(self, ego: Progress, seen: Sequence[Sighting]) -> Guidance:
        design = self._design
        caution = caution_for(design, ego, (own.footprint for own in seen if own.footprint.kind == Kind.PEDESTRIAN))
        scene = Scene(design, ego, [own.claim for own in seen if own.claim], caution)
        chosen = choose(scene) or least_risk(scene, self._going)
        self._going = chosen.stop > max(scene.first_entry, ego.station)
        for own in seen:
            memory, standing = self._memories[own.track], own.claim and scene.standings[own.claim]
            memory.ego_first = bool(own.claim and standing is Standing.CONTESTED and chosen.stop > own.claim.exit)
            if standing in (None, Standing.GLIMPSED):
                memory.gap_steps = max(memory.gap_steps - 1, 0)
            else:
                memory.gap_steps = 0 if memory.ego_first else design.gap_steps
        return guidance_for(scene, chosen, self._going)

    def _predict(self, seen: Sighting) -> list[Prediction]:
        design, candidates, user = self._design, seen.candidates, self._design.margins.kinds[seen.footprint.kind]
        located, pairs = (seen.fits.station, seen.fits.offset), forecast.active_pairs(candidates)
        found = forecast.forecast(self._predictor, seen.motion, located, pairs, design.horizon, design.period)
        times, unseen = design.stage_times, seen.track.unseen
        widening = design.margins.unseen_acceleration * unseen * (unseen / 2 + times)
        off_model = seen.motion.speed * times, user.radius + user.drift * times + user.spread * times**2 / 2 + widening
        unknown = found.movement[:, None] == UNKNOWN
        radii = np.where(unknown, off_model[1], found.tubes.radius + widening)
        if seen.claim:
            ways = [*zip(np.where(unknown, off_model[0], found.course.stations), radii, strict=True), off_model]
            blocked = [own.follow_tube(*way) for own, way in zip(seen.claim.courses, ways, strict=False)]
            seen.claim.blocked = np.min(blocked, axis=0)[design.predicted_stages]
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
