"""The calibrated predictor and the right of way, step by step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain, repeat
from weakref import WeakKeyDictionary

import numpy as np

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.prediction import forecast
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN
from gpmpc_codegen.junction.reference.bounds import guidance_for
from gpmpc_codegen.junction.reference.deliberation import deliberation_of
from gpmpc_codegen.junction.reference.ego import State, position_of
from gpmpc_codegen.junction.reference.lines import Halt, Lines
from gpmpc_codegen.junction.reference.mitigation import NO_RISKS, mitigate_collision
from gpmpc_codegen.junction.reference.precedence import Precedence, YieldAssumption
from gpmpc_codegen.junction.reference.preference import caution_for, choose, hurry
from gpmpc_codegen.junction.reference.reason import reason_for, rule_at
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.sighting import Memory, Sighting, sight, threat_of
from gpmpc_codegen.junction.reference.situation import Decision, Situation
from gpmpc_codegen.junction.reference.speed_profiles import PROFILE_TIMES, Effort, Progress, SpeedProfile, leeway_at
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.runtime.interface import Prediction, Request


class CalibratedObserver:
    def __init__(self, design: Design, predictor: CalibratedPredictor) -> None:
        self._design, self._predictor, self._under_way = design, predictor, False
        self._memories: WeakKeyDictionary[Tracked, Memory] = WeakKeyDictionary()
        self._lines = Lines(design)

    def threat(self, track: Tracked, state: State) -> float:
        return threat_of(self._design, track, self._memories.get(track, Memory()).occupancy, state)

    def take_up(self, design: Design) -> None:
        """Switches to another route. What the ego remembers of each junction goes to the one with the same number."""
        old, self._design, self._lines = self._lines.passages, design, Lines(design)
        kept = [replace(passage, junction=junction) for passage, junction in zip(old, design.junctions, strict=False)]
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
                design,
                self._predictor,
                track,
                self._memories.setdefault(track, Memory()),
                ego,
                rules,
                position_of(state),
            )
            for track in tracks
        ]

        def leeway(sighting: Sighting) -> float:
            far = LIMITS.harmless_threat + float(norm(sighting.track.positions[-1] - position_of(state)))
            if sighting.is_upstream or sighting.occupancy is None:
                return far if sighting.is_upstream else min(far, sighting.assumptions.leeway)
            return min(
                leeway_at(design, ego, sighting.occupancy.entry, sighting.occupancy.arrival),
                LIMITS.harmless_threat,
                sighting.assumptions.leeway,
            )

        waiting = list(seen)
        predicted: dict[Sighting, list[Prediction]] = {}
        unguarded: list[Prediction] = []
        while waiting and len(predicted) < design.settings.controller.max_vehicles:
            first = reduce(
                lambda best, sighting: sighting if leeway(sighting) < leeway(best) - LIMITS.equally_critical else best,
                waiting,
            )
            waiting.remove(first)
            predicted[first], exposed = self._predict(first, ego, rules)
            unguarded += exposed
        decision = self._decide(ego, seen, halt, request, has_budget)
        guidance = guidance_for(decision.scene, decision.chosen, decision.going)
        binding = []
        for sighting, listed in predicted.items():
            yielding = (
                []
                if sighting.is_upstream
                else [each in sighting.assumptions.yielding for each in sighting.assumptions.paths]
            )
            tubes = zip((each for each in listed if each.active), chain(yielding, repeat(False)), strict=False)
            binding += [each for each, yields in tubes if sighting.memory.gap_steps and not yields]
        predictions = [each for listed in predicted.values() for each in listed]
        numbers = list(deliberation_of(design, seen, threats, self._lines.passages, decision))
        return Situation(
            predictions, binding, [sighting.track for sighting in predicted], guidance, decision, unguarded, numbers
        )

    def _decide(
        self, ego: Progress, seen: Sequence[Sighting], halt: Halt, request: Request, has_budget: bool
    ) -> Decision:
        design = self._design
        pedestrians = (sighting.footprint for sighting in seen if sighting.footprint.kind == Kind.PEDESTRIAN)
        caution = caution_for(design, ego, pedestrians, (sighting.assumptions.creep_at for sighting in seen))
        scene = Scene(
            design, ego, [sighting.occupancy for sighting in seen if sighting.occupancy], caution, halt.station, request
        )
        hurried = hurry(scene) if any(sighting.assumptions.presses for sighting in seen) else None
        safe = (hurried or choose(scene)) if has_budget else None
        mitigates = has_budget and safe is None
        chosen, risks = (
            mitigate_collision(scene, self._under_way) if mitigates else (safe or _full_braking(scene), NO_RISKS)
        )
        going = bool(hurried) or chosen.stop > max(scene.first_entry, ego.station)
        counted_on = any(
            each.entry < chosen.stop for sighting in seen for each in sighting.assumptions.yielding.values()
        )
        self._under_way = going or (counted_on and ego.speed > design.margins.moving_speed)
        for sighting in seen:
            memory, decision = sighting.memory, sighting.occupancy and scene.decisions[sighting.occupancy]
            memory.ego_first = bool(
                sighting.occupancy and decision is TrackDecision.CONTESTED and chosen.stop > sighting.occupancy.exit
            )
            if decision in (None, TrackDecision.TENTATIVE):
                memory.gap_steps = max(memory.gap_steps - 1, 0)
            else:
                memory.gap_steps = 0 if memory.ego_first else design.gap_steps
        rule = "route's end" if scene.halt < halt.station else rule_at(self._lines.passages, halt.station)
        reason = reason_for(scene, chosen, seen, rule)
        return Decision(scene, chosen, going, safe is not None, reason, self._under_way, caution, risks)

    def _predict(
        self, seen: Sighting, ego: Progress, rules: Precedence | None
    ) -> tuple[list[Prediction], list[Prediction]]:
        """All of one road user's predictions, and those of them that the ego does not guard against."""
        design, candidates, user = self._design, seen.candidates, self._design.margins.kinds[seen.footprint.kind]
        located, pairs = (seen.fits.station, seen.fits.offset), forecast.active_pairs(candidates)
        found = forecast.forecast(self._predictor, seen.motion, located, pairs, design.horizon, design.period)
        times, unseen, assumptions = design.stage_times, seen.track.unseen, seen.assumptions
        widening = design.margins.unseen_acceleration * unseen * (unseen / 2 + times)
        off_model = seen.motion.speed * times, user.radius + user.drift * times + user.spread * times**2 / 2 + widening
        unknown = found.movement[:, None] == UNKNOWN
        radii = np.where(unknown, off_model[1], found.tubes.radius + widening)
        extents = [*zip(np.where(unknown, off_model[0], found.trajectory.stations), radii, strict=True), off_model]
        if rules and assumptions.yielding and not seen.is_upstream:
            for path, (stations, _) in zip(assumptions.paths, extents, strict=False):
                rules.heed_tube(assumptions, path, seen.memory.timers, float(stations[-1]))
            seen.find_occupancy()
        if seen.occupancy and not seen.is_upstream:
            blocked = [
                path.follow_tube(*extent)
                for path, extent in zip(assumptions.paths, extents, strict=False)
                if path not in assumptions.yielding
            ]
            seen.occupancy.blocked = np.min(blocked, axis=0)[design.predicted_stages]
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
            for each, path, (stations, reach) in zip(active, assumptions.paths, extents, strict=False)
            if path in assumptions.yielding
            and _may_meet(design, ego, assumptions.yielding[path], float(stations[-1] + reach[-1]))
        ]


def _may_meet(design: Design, ego: Progress, assumption: YieldAssumption, edge: float) -> bool:
    """Whether the ego may meet the tube of a driver who is assumed to yield. `edge` is its farthest station."""
    time = design.horizon * design.period
    reach = ego.station + time * ego.speed + design.settings.ego.max_acceleration * time**2 / 2
    return edge > assumption.clear_until and reach > assumption.entry


def _full_braking(scene: Scene) -> Manoeuvre:
    """The choice of a step that has no budget to show that anything else is safe."""
    stations, _ = scene.urgent.at(PROFILE_TIMES, scene.design.settings.ego.max_braking)
    return Manoeuvre(Effort.ORDINARY, scene.ego.station, SpeedProfile(stations))
