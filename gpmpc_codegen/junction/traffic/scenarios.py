"""Scenarios: a recorded file as it is, or held-out vehicles timed to meet the ego."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, evenly_chosen, wrapped
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.project import JunctionProject
from gpmpc_codegen.junction.recordings.reading import read_recordings
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, ego_on_route
from gpmpc_codegen.junction.traffic.footprints import separation

PATIENCE = 30.0  # s that a run goes on for, beyond what the ego needs alone and the vehicle's own track lasts

_CROSSING_ANGLE = np.radians(20)
_LEAD_TIMES = (4.0, 7.0)  # s from the ego's start to the meeting
_NEARLY = 1.0  # m between footprints
_BEYOND_JUNCTION = 50.0  # m: on a long arm, more would only be more of the same
_JITTER = 0.8  # s
_ONE_AFTER_ANOTHER = 0.6  # s


@dataclass(frozen=True, eq=False)
class Meeting:
    """Where a recorded vehicle first touches the strip that the ego sweeps."""

    track: Track
    sample: int
    station: float


def free_speeds(design: Design, first: float | None = None) -> Array:
    """At each knot of the route, for an ego that ignores everyone. `first` is a lower speed at which it starts."""
    route, gaining = design.route, design.margins.going * design.settings.ego.max_acceleration
    return (
        route.speeds
        if first is None
        else np.minimum(route.speeds, np.sqrt(first**2 + 2 * gaining * route.curve.stations))
    )


def free_run(design: Design, first: float | None = None) -> Array:
    """The time at which that ego would reach each knot."""
    speeds = free_speeds(design, first)
    return np.concatenate([[0.0], np.cumsum(2 * design.route.curve.spacing / (speeds[1:] + speeds[:-1]))])


def _settling_time(design: Design) -> float:
    """For which an ego drives on before it has to stop, if the start is to be an ordinary one."""
    return design.stopping_time + design.horizon * design.period


def first_speed(design: Design, entry: float | None) -> float | None:
    """At the start of a route whose approach to `entry` is too short for its own speed. Otherwise None."""
    if entry is None or entry >= _settling_time(design) * design.route.speeds[0]:
        return None
    return max(entry - design.margins.standoff, 0.0) / _settling_time(design)


def footprint_gaps(design: Design, stations: Array, track: Track, samples: Indices) -> Array:
    """Between the ego at each station of its route and the vehicle at each sample."""
    curve, ego = design.route.curve, design.settings.ego
    offset = track.positions[samples] - design.model.origin - curve.frame(stations).position
    ego_shape = curve.interpolate(curve.headings, stations), ego.length, ego.width
    return separation(offset, ego_shape, (track.headings[samples], track.length, track.width))


def find_meetings(design: Design, tracks: Sequence[Track]) -> list[Meeting]:
    """The tracks that cross the route or merge into it. Those that come down the ego's own road are left out."""
    curve, meetings = design.route.curve, []
    for track in tracks:
        samples = track.trail_samples
        station, _ = curve.project(track.trail - design.model.origin)
        touching = np.flatnonzero(
            (footprint_gaps(design, station, track, samples) < 0) & (station > 0) & (station < curve.length)
        )
        if len(touching) and touching[0] > 0:
            across = np.abs(wrapped(track.headings[samples] - curve.interpolate(curve.headings, station)))
            own_road = abs(wrapped(track.headings[0] - curve.headings[0])) < _CROSSING_ANGLE
            if not own_road and across[: touching[0] + 1].max() > _CROSSING_ANGLE:
                meetings.append(Meeting(track, int(samples[touching[0]]), float(station[touching[0]])))
    return meetings


def timed_conflict(design: Design, meeting: Meeting, lead_time: float, lateness: float) -> Scenario | None:
    """The ego starts `lead_time` before the meeting point, and the vehicle arrives `lateness` after it.

    On a short approach it starts more slowly. None unless it can still stop short of the vehicle's way, and would come
    within a metre if it ignored the vehicle.
    """
    route, period, track = design.route, design.period, meeting.track
    zone = meeting.station - design.settings.ego.length - track.width
    entry = min(design.hold_line or np.inf, zone)
    first = first_speed(design, entry)
    times, speeds = free_run(design, first), free_speeds(design, first)
    arrival = float(route.curve.interpolate(times, meeting.station))
    station = float(np.interp(arrival - lead_time, times, route.curve.stations))
    station = max(min(station, entry - _settling_time(design) * design.settings.ego.speed), 0.0)
    start, began = ego_on_route(design, station, first), float(route.curve.interpolate(times, station))
    if station + design.stopping_distance(start.speed) > max(entry, min(zone, 0.0)):
        return None
    first_sample = meeting.sample - round((arrival - began + lateness) / period)
    samples = np.arange(max(first_sample, 0), len(track))
    ignoring = np.interp(began + period * (samples - first_sample), times, route.curve.stations)
    if len(samples) == 0 or footprint_gaps(design, ignoring, track, samples).min() > _NEARLY:
        return None
    # Some tracks begin in the middle of the junction. The ego must still be able to stop when the vehicle appears.
    if ignoring[0] + design.stopping_distance(float(route.curve.interpolate(speeds, ignoring[0]))) > zone:
        return None
    steps = len(track) - first_sample + round((times[-1] - began + PATIENCE) / period)
    return Scenario(described(track), start, (track,), track.first_step + first_sample, steps)


def described(track: Track) -> str:
    movement = f"{track.approach}:{track.intention}" if track.approach else "a partial track"
    return f"held-out vehicle {track.id} ({movement})"


def timed_conflicts(design: Design, meetings: Sequence[Meeting], seed: Sequence[int]) -> Iterator[Scenario]:
    """Endlessly, with a new timing each time; or nothing, if no vehicle can be timed."""

    def timed(meeting: Meeting, random: np.random.Generator) -> Scenario | None:
        return timed_conflict(design, meeting, random.uniform(*_LEAD_TIMES), random.uniform(-_JITTER, _JITTER))

    return in_turn(meetings, seed, timed)


def in_turn(
    meetings: Sequence[Meeting], seed: Sequence[int], attempt: Callable[[Meeting, np.random.Generator], Scenario | None]
) -> Iterator[Scenario]:
    """Takes the vehicles in turn, for as long as some attempts give a scenario."""
    random, misses = np.random.default_rng(seed), 0
    order = random.permutation(len(meetings))
    for turn in count():
        if misses >= 20 * len(meetings):
            return
        scenario = attempt(meetings[order[turn % len(meetings)]], random)
        misses = 0 if scenario else misses + 1
        if scenario:
            yield replace(scenario, noise_seed=int(random.integers(2**31)))


def in_full_traffic(design: Design, scenario: Scenario, tracks: Sequence[Track], seconds: float) -> Scenario:
    """The same conflict with every other vehicle of its recording, but for those that start on top of the ego."""
    main, start, ego = scenario.tracks[0], scenario.start, design.settings.ego
    first, steps = scenario.first_step, round(seconds / design.period)
    others = []
    for track in tracks:
        if track is main or track.recording != main.recording or not -steps < first - track.first_step < len(track):
            continue
        if (sample := first - track.first_step) >= 0:
            # A run starts where the ego can still stop, so the strip that it needs for that must be free.
            braking = design.stopping_distance(start.speed) + design.margins.standoff
            here, _ = design.route.locate(np.array([start.x, start.y]) - design.model.origin, start.heading)
            if (
                footprint_gaps(
                    design, here + np.linspace(0, braking + ego.length / 2, 8), track, np.array([sample])
                ).min()
                < 0.5
            ):
                continue
        others.append(track)
    return replace(scenario, tracks=(main, *others), steps=steps, description=f"{scenario.description} in full traffic")


def recorded_scenario(project: JunctionProject, design: Design) -> Scenario:
    """The vehicles of `scenario.file`, from its first sample to its last, with the ego at the start of its way."""
    file = project.scenario_file()
    tracks = read_recordings([file], design.period, project.settings.recordings).tracks
    first, end = min(track.first_step for track in tracks), max(track.first_step + len(track) for track in tracks)
    if (end - first) * design.period > 3600:
        raise GpmpcError(f"{file}: a scenario may last an hour at most. Cut out the part to replay.")
    start = ego_on_route(design, 0.0, first_speed(design, design.hold_line))
    return Scenario(file.name, start, tracks, first, end - first, last_station=np.inf)


def held_out_scenario(design: Design, held_out: Sequence[Track], vehicles: int = 1) -> Scenario:
    """The most squarely crossing held-out vehicle, timed for a collision; or failing that, any vehicle at all.

    Further `vehicles` are timed to follow it into the ego's way, one after the other.
    """
    curve = design.route.curve

    def obliqueness(meeting: Meeting) -> tuple[bool, float]:
        angle = meeting.track.headings[meeting.sample] - curve.interpolate(curve.headings, meeting.station)
        return meeting.track.approach is None, abs(float(np.cos(angle)))

    through = min(design.intersection_area[1] + _BEYOND_JUNCTION, curve.length) if design.intersection_area else None
    meetings = sorted(find_meetings(design, held_out), key=obliqueness)
    for meeting in meetings:
        if scenario := timed_conflict(design, meeting, _LEAD_TIMES[0] + 1, 0.0):
            # Spread over the whole list, which takes in the other approaches and the merging traffic too.
            rest = [other for other in meetings if other is not meeting and other.track.approach]
            others = [rest[index] for index in evenly_chosen(len(rest), vehicles - 1)]
            met_at = meeting.track.first_step + meeting.sample
            gaps = np.round(_ONE_AFTER_ANOTHER / design.period * np.arange(1, vehicles)).astype(int).tolist()
            tracks = [
                replace(later.track, first_step=met_at + gap - later.sample)
                for later, gap in zip(others, gaps, strict=False)
            ]
            description = scenario.description + (f" and {len(tracks)} more" if tracks else "")
            return replace(scenario, tracks=(meeting.track, *tracks), description=description, last_station=through)
    track = max(held_out, key=lambda track: (track.approach is not None, len(track.trail)))
    steps = round((free_run(design)[-1] + PATIENCE) / design.period)
    description = f"held-out vehicle {track.id}; none could be timed to meet the ego"
    start = ego_on_route(design, 0.0, first_speed(design, design.hold_line))
    return Scenario(description, start, (track,), track.first_step, steps)
