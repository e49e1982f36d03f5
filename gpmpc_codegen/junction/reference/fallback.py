"""What the controller commands without its solver: in a fallback, and when the step's budget has run out."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.reference.ego import State, pose_on_route
from gpmpc_codegen.junction.reference.runs import Effort, junction_at
from gpmpc_codegen.junction.reference.safety import Clearing, Manoeuvre, Scene, Standing
from gpmpc_codegen.junction.reference.situation import Decision, Demand

_GLITCH = 0.1  # s without a plan that earn no hard stop for the intersection area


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
    """The acceleration of a step without a plan. It is worked out in every step, since it remembers the last list."""

    free_way: float | None = None  # m that the last list of objects left free ahead of the ego
    options: tuple[float, ...] = ()  # of the last step: the accelerations for a glitch, and for a longer loss

    def accelerations(
        self, decision: Decision, demand: Demand, has_list: bool, steps_without_plan: int
    ) -> tuple[float, float]:
        """For a plan that brakes, and for a fallback, which adds this step to the `steps_without_plan` before it."""
        scene, chosen = decision.scene, decision.chosen
        design, ego = scene.design, scene.ego
        rest = scene.ordinary.stopping_point(design.planned_braking)
        if has_list:
            self.free_way, last_free = min(chosen.stop, scene.behind[-1]) - ego.station, math.inf
        elif self.free_way is None:
            last_free = rest
        else:
            self.free_way -= design.period * ego.speed
            last_free = ego.station + self.free_way
        gentle, firm = _out_of_the_way(decision, rest, min(chosen.stop, last_free))
        if rest > last_free:
            firm = min(firm, _stopping_before(scene, last_free))
        if ego.speed > scene.road.fastest_at(ego.station):
            firm = -design.settings.ego.max_braking
        gentle, firm, glitch = min(gentle, demand.most), min(firm, demand.most), max(round(_GLITCH / design.period), 1)
        self.options = gentle, firm
        return gentle if steps_without_plan <= glitch else firm, gentle if steps_without_plan < glitch else firm


def _out_of_the_way(decision: Decision, rest: float, stop: float) -> tuple[float, float]:
    """The accelerations for a glitch and for a longer loss, which keep the ego from resting where others cross."""
    scene = decision.scene
    design, ego, car = scene.design, scene.ego, scene.design.settings.ego
    assert design.max_jerk
    gentle = max(min(ego.acceleration, 0.0) - design.max_jerk * design.acceleration_time, -design.planned_braking)
    box = junction_at(design, rest)
    places = [box.entry] * (box.entry < rest < box.exit)
    places += [scene.first_entry] * bool(decision.going and rest > scene.first_entry and _is_crossed(scene))
    if not places:
        return gentle, gentle
    if scene.urgent.needed_for(min(places)) <= car.max_braking:
        return gentle, _stopping_before(scene, min(places))
    if stop > max(box.exit, rest) and ego.speed > limits.CRAWLING_SPEED:
        beyond_braking = Clearing(first_entry=scene.urgent.stopping_point(car.max_braking))
        gentle = _rolling_on(scene, scene.farthest(Effort.COASTING, beyond_braking, stop), gentle)
    return gentle, gentle


def _rolling_on(scene: Scene, rolling: Manoeuvre, gentle: float) -> float:
    design, ego = scene.design, scene.ego
    if (
        scene.urgent.needed_for(rolling.stop - design.margins.least_standoff)
        > limits.INSISTING * design.planned_braking
    ):
        return _stopping_before(scene, rolling.stop)
    settling = ego.speed + design.settings.ego.acceleration_lag * ego.acceleration
    return float(np.clip((rolling.run.first_wanted - settling) / limits.RUN_STEP, gentle, 0.0))


def _is_crossed(scene: Scene) -> bool:
    return any(
        (course.sets_deadline & np.isfinite(course.arrivals(course.head_start)) & ~course.in_line).any()
        for claim in scene.those(Standing.CONTESTED)
        for course in claim.courses
    )


def _stopping_before(scene: Scene, station: float) -> float:
    design, full = scene.design, scene.design.settings.ego.max_braking
    needed = scene.urgent.needed_for(station - design.margins.least_standoff)
    wanted = needed + limits.BRAKING_BIAS + max(needed - limits.RESERVE_FROM * full, 0.0)
    halting = max(scene.urgent.speed, scene.ego.speed) / (
        limits.LAST_HALTING_TIME if needed > full else limits.HALTING_TIME
    )
    return -min(wanted, full, max(halting, design.planned_braking))
