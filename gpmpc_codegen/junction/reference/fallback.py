"""What the controller commands without its solver: in a fallback, and when the step's budget has run out."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.ego import State, pose_on_route
from gpmpc_codegen.junction.reference.safety import Clearing, Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.situation import AccelerationBounds, Decision
from gpmpc_codegen.junction.reference.speed_profiles import Effort, junction_at

_GLITCH = 0.1  # s. For this long without a plan, the ego does not brake hard for an intersection area.


def steering_along_route(design: Design, state: State) -> float:
    """The steering rate that rejoins the route, by dead reckoning."""
    ego, speed, (offset, heading_error) = design.settings.ego, state["speed"], pose_on_route(design, state)
    response = max(0.15, 2.5 * ego.steering_lag, 2 * design.period)
    reach = ego.wheelbase + 1 + max(0.6, 6 * ego.steering_lag) * speed
    holding = design.route.curve.interpolate(design.route.steering, state["station"] + response * speed)
    wanted = holding - 2 * ego.wheelbase * (heading_error + np.clip(offset / (2 * reach), -0.5, 0.5)) / reach
    return float(np.clip(wanted, -ego.max_steering, ego.max_steering) - state["steering"]) / response


@dataclass
class FallbackBraking:
    """The acceleration of a step without a plan. It is computed in every step, since it must remember the last list."""

    free_distance: float | None = None  # m that the last list of objects left free ahead of the ego
    options: tuple[float, ...] = ()  # of the last step: the accelerations for a glitch, and for a longer loss

    def accelerations(
        self, decision: Decision, bounds: AccelerationBounds, has_list: bool, steps_without_plan: int
    ) -> tuple[float, float]:
        """The acceleration for a plan that only brakes, and that for a fallback.

        A fallback adds this step to the `steps_without_plan` before it.
        """
        scene, chosen = decision.scene, decision.chosen
        design, ego = scene.design, scene.ego
        rest = scene.ordinary.stopping_point(design.planned_braking)
        if has_list:
            self.free_distance, last_free = min(chosen.stop, scene.behind[-1]) - ego.station, math.inf
        elif self.free_distance is None:
            last_free = rest
        else:
            self.free_distance -= design.period * ego.speed
            last_free = ego.station + self.free_distance
        gentle, firm = _out_of_the_way(decision, rest, min(chosen.stop, last_free))
        if rest > last_free:
            firm = min(firm, _stopping_before(scene, last_free))
        if ego.speed > scene.road.fastest_at(ego.station):
            firm = -design.settings.ego.max_braking
        gentle, firm, glitch = min(gentle, bounds.most), min(firm, bounds.most), max(round(_GLITCH / design.period), 1)
        self.options = gentle, firm
        return gentle if steps_without_plan <= glitch else firm, gentle if steps_without_plan < glitch else firm


def _out_of_the_way(decision: Decision, rest: float, stop: float) -> tuple[float, float]:
    """The accelerations for a glitch and for a longer loss, which keep the ego from resting where others cross."""
    scene = decision.scene
    design, ego, car = scene.design, scene.ego, scene.design.settings.ego
    assert design.max_jerk
    gentle = max(min(ego.acceleration, 0.0) - design.max_jerk * design.acceleration_time, -design.planned_braking)
    junction = junction_at(design, rest)
    places = [junction.entry] * (junction.entry < rest < junction.exit)
    places += [scene.first_entry] * bool(decision.going and rest > scene.first_entry and _is_crossed(scene))
    if not places:
        return gentle, gentle
    if scene.urgent.needed_for(min(places)) <= car.max_braking:
        return gentle, _stopping_before(scene, min(places))
    if stop > max(junction.exit, rest) and ego.speed > LIMITS.crawling_speed:
        beyond_braking = Clearing(first_entry=scene.urgent.stopping_point(car.max_braking))
        gentle = _rolling_on(scene, scene.farthest(Effort.COASTING, beyond_braking, stop), gentle)
    return gentle, gentle


def _rolling_on(scene: Scene, rolling: Manoeuvre, gentle: float) -> float:
    design, ego = scene.design, scene.ego
    if (
        scene.urgent.needed_for(rolling.stop - design.margins.least_standoff)
        > LIMITS.forced_braking_share * design.planned_braking
    ):
        return _stopping_before(scene, rolling.stop)
    settling = ego.speed + design.settings.ego.acceleration_lag * ego.acceleration
    return float(np.clip((rolling.profile.first_wanted - settling) / LIMITS.profile_step, gentle, 0.0))


def _is_crossed(scene: Scene) -> bool:
    return any(
        (path.sets_deadline & np.isfinite(path.arrivals(path.head_start)) & ~path.in_line).any()
        for occupancy in scene.those(TrackDecision.CONTESTED)
        for path in occupancy.paths
    )


def _stopping_before(scene: Scene, station: float) -> float:
    design, full = scene.design, scene.design.settings.ego.max_braking
    needed = scene.urgent.needed_for(station - design.margins.least_standoff)
    wanted = needed + LIMITS.braking_bias + max(needed - LIMITS.reserve_from * full, 0.0)
    halting = max(scene.urgent.speed, scene.ego.speed) / (
        LIMITS.last_halting_time if needed > full else LIMITS.halting_time
    )
    return -min(wanted, full, max(halting, design.planned_braking))
