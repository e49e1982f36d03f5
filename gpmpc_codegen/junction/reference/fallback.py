"""What the controller commands without its solver: in a fallback, and when the step's budget has run out."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.bounds import emergency_braking
from gpmpc_codegen.junction.reference.ego import State, pose_on_route
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, search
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
        chosen, scene = decision.chosen, decision.chosen.scene
        design, ego = scene.ego.design, scene.ego
        rest = scene.ordinary.stopping_point(ego.ordinary_braking)
        if has_list:
            self.free_distance, last_free = chosen.limits[0] - ego.station, math.inf
        elif self.free_distance is None:
            last_free = rest
        else:
            self.free_distance -= design.period * ego.speed
            last_free = ego.station + self.free_distance
        gentle, firm = _out_of_the_way(chosen, rest, last_free)
        if rest > last_free:
            firm = min(firm, _stopping_before(scene, last_free))
        if ego.speed > ego.fastest_for_bends(ego.station):
            firm = -ego.max_braking
        gentle, firm, glitch = min(gentle, bounds.most), min(firm, bounds.most), max(round(_GLITCH / design.period), 1)
        self.options = gentle, firm
        return gentle if steps_without_plan <= glitch else firm, gentle if steps_without_plan < glitch else firm


def _out_of_the_way(chosen: Manoeuvre, rest: float, last_free: float) -> tuple[float, float]:
    """The accelerations for a glitch and for a longer loss, which keep the ego from resting where others cross."""
    scene, ego, design = chosen.scene, chosen.scene.ego, chosen.scene.ego.design
    assert design.max_jerk
    gentle = max(min(ego.acceleration, 0.0) - design.max_jerk * design.acceleration_time, -ego.ordinary_braking)
    junction = junction_at(design, rest)
    crossing = ((each.entry, each.exit) for each in chosen.passed if not (each.merges or each.gives_way))
    places = [start for start, end in [(junction.entry, junction.exit), *crossing] if start < rest < end]
    if not places:
        return gentle, gentle
    if scene.urgent.needed_for(min(places)) <= ego.max_braking:
        return gentle, _stopping_before(scene, min(places))
    is_free = min(chosen.limits[0], last_free) > max(junction.exit, rest)
    if is_free and ego.speed > LIMITS.crawling_speed and scene.has_budget:
        gentle = _rolling_on(scene, min(chosen.stop, last_free), gentle)
    return gentle, gentle


def _rolling_on(scene: Scene, stop: float, gentle: float) -> float:
    ego = scene.ego
    rolling = search(scene, Effort.COASTING, stop, scene.urgent.stopping_point(ego.max_braking))
    needed = rolling.braking_needed(scene.urgent, ego.design.margins.least_standoff)
    if needed > LIMITS.forced_braking_share * ego.ordinary_braking:
        return -emergency_braking(scene, needed)
    return float(np.clip(ego.make_for(rolling.profile.first_wanted), gentle, 0.0))


def _stopping_before(scene: Scene, station: float) -> float:
    return -emergency_braking(scene, scene.urgent.needed_for(station - scene.ego.design.margins.least_standoff))
