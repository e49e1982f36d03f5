"""The calibrated predictor and the right of way, step by step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain, repeat
from weakref import WeakKeyDictionary

import numpy as np

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import EQUALLY_CRITICAL, HARMLESS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.prediction import forecast
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN
from gpmpc_codegen.junction.reference.deliberation import deliberation_of
from gpmpc_codegen.junction.reference.demands import guidance_for
from gpmpc_codegen.junction.reference.ego import State, position_of
from gpmpc_codegen.junction.reference.last_resort import least_risk
from gpmpc_codegen.junction.reference.lines import Halt, Lines
from gpmpc_codegen.junction.reference.precedence import Hold, Precedence
from gpmpc_codegen.junction.reference.preference import caution_for, choose, hurry
from gpmpc_codegen.junction.reference.reason import reason_for, rule_at
from gpmpc_codegen.junction.reference.runs import RUN_TIMES, Effort, Progress, Run, leeway_at
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, Standing
from gpmpc_codegen.junction.reference.sighting import Memory, Sighting, sight, threat_of
from gpmpc_codegen.junction.reference.situation import Decision, Situation
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.runtime.interface import Prediction, Request


class CalibratedObserver:
    def __init__(self, design: Design, predictor: CalibratedPredictor) -> None:
        self._design, self._predictor, self._under_way = design, predictor, False
        self._memories: WeakKeyDictionary[Tracked, Memory] = WeakKeyDictionary()
        self._lines = Lines(design)

    def threat(self, track: Tracked, state: State) -> float:
        return threat_of(self._design, track, self._memories.get(track, Memory()).claim, state)

    def take_up(self, design: Design) -> None:
        """Another route. What the ego remembers of each junction goes to the one with the same number."""
        old, self._design, self._lines = self._lines.passages, design, Lines(design)
        kept = [replace(own, junction=junction) for own, junction in zip(old, design.junctions, strict=False)]
        self._lines.passages[: len(kept)] = kept

    def observe(
        self, tracks: Sequence[Tracked], state: State, request: Request, is_confirmed: bool, has_budget: bool
    ) -> Situation:
        design, ego, halt, rules = self._design, Progress.of(self._design, state, is_confirmed), Halt(), None
        if design.has_rules:
            halt = self._lines.obey(ego, request.signal)
            rules = Precedence(design, ego, self._lines.passages, halt.by_signal)
        threats = [self.threat(each, state) for each in tracks]
        seen = [
            sight(
                design, self._predictor, own, self._memories.setdefault(own, Memory()), ego, rules, position_of(state)
            )
            for own in tracks
        ]

        def leeway(own: Sighting) -> float:
            far = HARMLESS + float(norm(own.track.positions[-1] - position_of(state)))
            if own.is_upstream or own.claim is None:
                return far if own.is_upstream else min(far, own.holds.leeway)
            return min(leeway_at(design, ego, own.claim.entry, own.claim.arrival), HARMLESS, own.holds.leeway)

        waiting = list(seen)
        predicted: dict[Sighting, list[Prediction]] = {}
        unguarded: list[Prediction] = []
        while waiting and len(predicted) < design.settings.controller.max_vehicles:
            first = reduce(lambda best, own: own if leeway(own) < leeway(best) - EQUALLY_CRITICAL else best, waiting)
            waiting.remove(first)
            predicted[first], exposed = self._predict(first, ego, rules)
            unguarded += exposed
        decision = self._decide(ego, seen, halt, request, has_budget)
        guidance = guidance_for(decision.scene, decision.chosen, decision.going)
        binding = []
        for own, listed in predicted.items():
            held = [] if own.is_upstream else [each in own.holds.held for each in own.holds.courses]
            tubes = zip((each for each in listed if each.active), chain(held, repeat(False)), strict=False)
            binding += [each for each, is_held in tubes if own.memory.gap_steps and not is_held]
        predictions = [each for own in predicted.values() for each in own]
        numbers = list(deliberation_of(design, seen, threats, self._lines.passages, decision))
        return Situation(predictions, binding, [own.track for own in predicted], guidance, decision, unguarded, numbers)

    def _decide(
        self, ego: Progress, seen: Sequence[Sighting], halt: Halt, request: Request, has_budget: bool
    ) -> Decision:
        design = self._design
        pedestrians = (own.footprint for own in seen if own.footprint.kind == Kind.PEDESTRIAN)
        caution = caution_for(design, ego, pedestrians, (own.holds.creep_at for own in seen))
        scene = Scene(design, ego, [own.claim for own in seen if own.claim], caution, halt.station, request)
        hurried = hurry(scene) if any(own.holds.presses for own in seen) else None
        safe = (hurried or choose(scene)) if has_budget else None
        mitigates = has_budget and safe is None
        chosen, risks = least_risk(scene, self._under_way) if mitigates else (safe or _full_braking(scene), (0.0,) * 3)
        going = bool(hurried) or chosen.stop > max(scene.first_entry, ego.station)
        counted_on = any(each.entry < chosen.stop for own in seen for each in own.holds.held.values())
        self._under_way = going or (counted_on and ego.speed > design.margins.moving_speed)
        for own in seen:
            memory, standing = own.memory, own.claim and scene.standings[own.claim]
            memory.ego_first = bool(own.claim and standing is Standing.CONTESTED and chosen.stop > own.claim.exit)
            if standing in (None, Standing.GLIMPSED):
                memory.gap_steps = max(memory.gap_steps - 1, 0)
            else:
                memory.gap_steps = 0 if memory.ego_first else design.gap_steps
        rule = "route's end" if scene.halt < halt.station else rule_at(self._lines.passages, halt.station)
        reason = reason_for(scene, chosen, seen, rule)
        return Decision(scene, chosen, going, safe is not None, reason, self._under_way, caution, risks)

    def _predict(
        self, seen: Sighting, ego: Progress, rules: Precedence | None
    ) -> tuple[list[Prediction], list[Prediction]]:
        """All its predictions, and the unguarded ones among them."""
        design, candidates, user = self._design, seen.candidates, self._design.margins.kinds[seen.footprint.kind]
        located, pairs = (seen.fits.station, seen.fits.offset), forecast.active_pairs(candidates)
        found = forecast.forecast(self._predictor, seen.motion, located, pairs, design.horizon, design.period)
        times, unseen, holds = design.stage_times, seen.track.unseen, seen.holds
        widening = design.margins.unseen_acceleration * unseen * (unseen / 2 + times)
        off_model = seen.motion.speed * times, user.radius + user.drift * times + user.spread * times**2 / 2 + widening
        unknown = found.movement[:, None] == UNKNOWN
        radii = np.where(unknown, off_model[1], found.tubes.radius + widening)
        ways = [*zip(np.where(unknown, off_model[0], found.course.stations), radii, strict=True), off_model]
        if rules and holds.held and not seen.is_upstream:
            for course, (stations, _) in zip(holds.courses, ways, strict=False):
                rules.heed_tube(holds, course, seen.memory.timers, float(stations[-1]))
            seen.find_claim()
        if seen.claim and not seen.is_upstream:
            blocked = [
                own.follow_tube(*way) for own, way in zip(holds.courses, ways, strict=False) if own not in holds.held
            ]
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
        active = [each for each in predictions if each.active and not seen.is_upstream]
        return predictions, [
            each
            for each, course, (stations, reach) in zip(active, holds.courses, ways, strict=False)
            if course in holds.held and _may_meet(design, ego, holds.held[course], float(stations[-1] + reach[-1]))
        ]


def _may_meet(design: Design, ego: Progress, hold: Hold, edge: float) -> bool:
    """Whether the ego may meet the tube of a driver who is assumed to yield. `edge` is its farthest station."""
    time = design.horizon * design.period
    reach = ego.station + time * ego.speed + design.settings.ego.max_acceleration * time**2 / 2
    return edge > hold.clear_until and reach > hold.entry


def _full_braking(scene: Scene) -> Manoeuvre:
    """The choice of a step that has no budget to show that anything else is safe."""
    stations, _ = scene.urgent.at(RUN_TIMES, scene.design.settings.ego.max_braking)
    return Manoeuvre(Effort.ORDINARY, scene.ego.station, Run(stations))
