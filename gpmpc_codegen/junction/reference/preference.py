"""The preference layer: the most comfortable manoeuvre that is safe."""

import math
from collections.abc import Iterable
from dataclasses import replace

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.route import SPEED_CHANGE
from gpmpc_codegen.junction.reference.predicted_paths import Footprint
from gpmpc_codegen.junction.reference.safety import Clearing, Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.speed_profiles import Effort, Progress, junction_at


def caution_for(
    design: Design, ego: Progress, pedestrians: Iterable[Footprint], creeping: Iterable[float]
) -> tuple[float, float]:
    """The place that slows the ego first, and the speed at which it may pass there.

    `creeping` are the stations at which it enters the path of a driver who waits.
    """
    size, margins = design.settings.ego, design.margins
    options = [(each - size.length / 2, margins.creeping_speed) for each in creeping if math.isfinite(each)]
    for each in pedestrians:
        station, offset = map(float, design.route.curve.project(each.position))
        stepping = margins.stepping_time + (abs(offset) - (size.width + each.width) / 2) / margins.stepping_speed
        speed = max(
            design.emergency_braking * (stepping - size.dead_time - size.acceleration_lag), margins.walking_pace
        )
        options.append((station, speed))
    return min(
        (each for each in options if each[0] - ego.station > -size.length / 2),
        key=lambda option: option[1] ** 2 + 2 * SPEED_CHANGE * max(option[0] - ego.station, 0.0),
        default=(ego.station, LIMITS.far),
    )


def hurry(scene: Scene) -> Manoeuvre | None:
    """The fastest manoeuvre out of a junction whose lights have changed, or None if the road ahead is not clear."""
    spare = scene.design.margins.kept_gap * scene.design.settings.controller.time_gap
    chosen = scene.farthest(Effort.URGENT, Clearing(spare), scene.halt)
    return chosen if math.isinf(chosen.stop) else None


def choose(scene: Scene) -> Manoeuvre | None:
    """The most comfortable safe manoeuvre, or None if none is safe."""
    design = scene.design
    for clearing in (Clearing(with_gap=True), Clearing(design.margins.kept_gap * design.settings.controller.time_gap)):
        chosen = scene.farthest(Effort.ORDINARY, clearing, scene.halt)
        if _is_ordinary(scene, chosen.stop):
            return _clear_of_junction(scene, clearing, chosen)
    if scene.urgent.needed_for(chosen.stop) <= design.emergency_braking:
        return chosen
    urgent = (scene.farthest(Effort.URGENT, Clearing(), stop) for stop in dict.fromkeys([scene.halt, math.inf]))
    return next(
        (each for each in urgent if scene.urgent.needed_for(each.stop) <= design.settings.ego.max_braking), None
    )


def _is_ordinary(scene: Scene, stop: float) -> bool:
    return scene.ordinary.needed_for(stop) <= scene.design.planned_braking


def _clear_of_junction(scene: Scene, clearing: Clearing, chosen: Manoeuvre) -> Manoeuvre:
    design, margins, ego = scene.design, scene.design.margins, scene.ego
    is_cut_off = chosen.profile.final_speed >= 1  # the ego goes on, and comes to rest a standoff short of its stop
    reached = chosen.stop - margins.standoff if is_cut_off else min(chosen.stop, chosen.profile.stations[-1])
    junction = junction_at(design, reached)
    if not junction.line - margins.standoff < reached < junction.exit:
        return chosen
    rolls_on = junction.control is Control.PRIORITY and all(
        occupancy.arrival < margins.imminent and occupancy.paths[0].speed > margins.moving_speed
        for occupancy in scene.those(TrackDecision.CONTESTED)
    )
    soonest = scene.soonest_stop
    just_over = junction.control is not Control.PRIORITY and soonest < min(
        junction.entry, junction.line + margins.area_edge
    )
    starting = junction.control is not Control.PRIORITY and ego.speed < margins.creeping_speed and ego.acceleration > 0
    nearer = [soonest] * just_over + [junction.entry] + [soonest] * (0 < soonest - junction.entry < margins.area_edge)
    stops = [(junction.line, scene.urgent if starting else scene.ordinary)] * (not rolls_on)
    for stop, braking in stops + [(each, scene.ordinary) for each in nearer]:
        if stop < chosen.stop and braking.needed_for(stop) <= design.planned_braking:
            sooner = scene.farthest(Effort.ORDINARY, clearing, stop)
            if braking.needed_for(sooner.stop) <= design.planned_braking:
                return replace(sooner, jolts=braking is scene.urgent)
    return chosen
