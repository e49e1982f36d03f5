"""Scenarios that hand the controller an ego anywhere on its route, at any speed, with a vehicle already on its way."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.scenarios import PATIENCE, Meeting, described, footprint_gaps, free_run, in_turn

HIGHEST_START_SPEED = 15.0  # m/s

_AT_REST = 0.25  # of the starts
_NEAR_THE_MEETING = 0.75  # of the starts. The others are spread over the whole route, most of which is harmless.
_NEAR = (-15.0, 3.0)  # m from the meeting point, and as far back again as the ego needs to stop
_SPEED_CHANGE = 2.0  # m/s^2, of an ego that ignores the vehicle and makes for the route's speed
_LATENESS = (-0.8, 1.2)  # s by which the vehicle reaches the meeting point after that ego
_SOONEST = (0.5, 2.5)  # s until it does, at least
_IN_VIEW = 0.4  # s for which its track has run at the start, so that a late sensor has it too
_CLEAR = 0.2  # m between the footprints at the start
_LAST_STRETCH = 1.0  # m of the route, in which there would be nothing left to drive


def anywhere_starts(design: Design, meetings: Sequence[Meeting], seed: Sequence[int]) -> Iterator[Scenario]:
    """Endlessly; or nothing, if no vehicle can be placed. No start is left out for being too fast or too late."""
    return in_turn(meetings, seed, lambda meeting, random: _anywhere_start(design, meeting, random))


def _anywhere_start(design: Design, meeting: Meeting, random: np.random.Generator) -> Scenario | None:
    curve, period, track = design.route.curve, design.period, meeting.track
    speed = 0.0 if random.random() < _AT_REST else random.uniform(0.0, HIGHEST_START_SPEED)
    first, last = 0.0, curve.length - _LAST_STRETCH
    if random.random() < _NEAR_THE_MEETING:
        first = min(max(meeting.station + _NEAR[0] - design.stopping_distance(speed), first), last)
        last = min(meeting.station + _NEAR[1], last)
    station = random.uniform(first, last)
    arrival = _time_to(design, station, speed, meeting.station) + random.uniform(*_LATENESS)
    # A vehicle that came from nowhere could be avoided by braking for no reason, which no controller should do.
    sample = max(meeting.sample - round(max(arrival, random.uniform(*_SOONEST)) / period), round(_IN_VIEW / period))
    if sample >= meeting.sample or footprint_gaps(design, np.array([station]), track, np.array([sample]))[0] < _CLEAR:
        return None
    times = free_run(design)
    steps = len(track) - sample + round((times[-1] - float(curve.interpolate(times, station)) + PATIENCE) / period)
    return Scenario(
        f"{described(track)}, from {station:.0f} m at {speed:.1f} m/s",
        ego_on_route(design, station, speed),
        (track,),
        track.first_step + sample,
        steps,
        conditions=Conditions(start="anywhere"),
    )


def _time_to(design: Design, station: float, speed: float, goal: float) -> float:
    if goal <= station:
        return 0.0
    route, stations = design.route, np.linspace(station, goal, 50)
    reach = 2 * _SPEED_CHANGE * (stations - station)
    bounds = np.sqrt(np.maximum(speed**2 - reach, 0.0)), np.sqrt(speed**2 + reach)
    speeds = np.clip(route.curve.interpolate(route.speeds, stations), *bounds)
    return float(np.sum(2 * np.diff(stations) / (speeds[1:] + speeds[:-1])))
