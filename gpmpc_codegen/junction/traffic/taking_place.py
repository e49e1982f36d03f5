"""Putting the ego in the place of a recorded driver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.live_world import TIME_LIMIT
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.reactive_world import ReactiveEpisode
from gpmpc_codegen.junction.traffic.recorded_lights import Schedule
from gpmpc_codegen.junction.traffic.scenarios import footprint_gaps

_ROOM_TO_START = 1.0  # m around the ego
_BEFORE_LINE = 5.0  # m: an ego that started later would have had its decision made for it
_UNRECORDED = 15.0  # m of a run that the human's track may lack, at its two ends together
_SLOWEST_UNRECORDED = 3.0  # m/s at which the human is taken to have covered those
_TIME_TO_SPARE = 20.0  # s of recording after the human is through


class NoPlace(StrEnum):
    """Why the ego cannot take a driver's place."""

    TOO_SHORT = "the track covers too little of the way through the junction"
    RECORDING_ENDS = "the recording ends too soon"
    TAKEN = "another vehicle stands where the ego would start"


def take_place(
    design: Design,
    human: Track,
    tracks: Sequence[Track],
    lights: Mapping[str, Schedule],
    end_step: int,
    mapped: MappedRules | None = None,
) -> ReactiveEpisode | NoPlace:
    """The ego starts level with the human, in its own lane, and no faster than lets it stop in the ordinary way.

    Real recordings have short arms. So the ego starts farther back if the track begins close to the line, and drives
    on if it ends within the junction. The human's time is then extended at the track's first or last speed.
    """
    curve, now = design.route.curve, human.first_step
    stations = np.maximum.accumulate(curve.project(human.positions - design.model.origin)[0])
    drawn = [each.station - design.settings.ego.length / 2 for each in (mapped.lines if mapped else ())]
    line, end = (
        min([design.hold_line or curve.length / 2, *drawn]),
        design.intersection_area[1] if design.intersection_area else curve.length / 2,
    )
    first = min(max(float(stations[0]), 0.0), line - _BEFORE_LINE)
    last = max(min(float(stations[-1]), curve.length) - 1.0, min(end, curve.length - 2))
    began, ended = np.minimum(np.searchsorted(stations, [first, last]), len(human) - 1).tolist()
    unrecorded = np.maximum([stations[0] - first, last - stations[-1]], 0.0)
    if unrecorded.sum() > _UNRECORDED:
        return NoPlace.TOO_SHORT
    if now + ended + _TIME_TO_SPARE / design.period > end_step:
        return NoPlace.RECORDING_ENDS
    now += began
    others = tuple(
        each
        for each in tracks
        if each is not human
        and each.recording == human.recording
        and -TIME_LIMIT / design.period < now - each.first_step < len(each)
    )
    speeds = np.linspace(0.0, min(math.hypot(*human.velocities[began]), ego_on_route(design, first).speed), 21)
    reaches = first + np.array([design.stopping_distance(each) for each in speeds]) + design.margins.standoff
    possible = reaches < line
    for each in (each for each in others if each.first_step <= now):
        sample = np.array([now - each.first_step])
        own_way = design.stopping_distance(math.hypot(*each.velocities[sample[0]])) / 2
        strip = np.arange(first, reaches[-1] + 1)
        taken = strip[footprint_gaps(design, strip, each, sample) < _ROOM_TO_START / 2]
        possible &= reaches < (taken[0] + own_way * (taken[0] > first) if len(taken) else np.inf)
    if not possible[0]:
        return NoPlace.TAKEN
    start = ego_on_route(design, first, float(speeds[possible][-1]))
    shifted = tuple(replace(each, first_step=each.first_step - now) for each in others)
    lights = {
        name: Schedule(tuple(step - now for step in schedule.steps), schedule.lights)
        for name, schedule in lights.items()
    }
    at_ends = np.maximum(np.hypot(*human.velocities[[0, -1]].T), _SLOWEST_UNRECORDED)
    seconds = (ended - began) * design.period + float(np.sum(unrecorded / at_ends))
    in_view_from = float(stations[0]) if unrecorded[0] else -math.inf
    return ReactiveEpisode(human, shifted, lights, start, last, seconds, mapped, in_view_from, began)
