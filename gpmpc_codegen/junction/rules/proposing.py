"""For a new project: a route that is well recorded, has something to do and can be tested; and a set speed."""

import math
from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.junction.recordings.movements import KNOT_SPACING, Movement
from gpmpc_codegen.junction.recordings.survey import tracks_of
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.settings import DEFAULT_SPEED, FASTEST_EGO, EgoSettings

_WELL_RECORDED = 0.4  # of the tracks that the median movement has
_CRUISING = 0.9  # the quantile of a track's speeds that is its driver's speed on a free road
_HALF_LANES = 3.0  # m from a crossing lane's middle at which the ego's front is clear of it


def propose_speed(movements: Sequence[Movement], tracks: Sequence[Track], rules: Rules) -> float | None:
    """That of a median driver on the fastest movement, within its speed limit. None if the default is as high."""

    def usual(movement: Movement) -> float:
        rule = rules.approaches.get(movement.approach)
        speed = np.median([np.quantile(norm(each.velocities), _CRUISING) for each in tracks_of(movement, tracks)])
        return min(float(speed), (rule and rule.speed_limit) or np.inf, FASTEST_EGO)

    speed = math.floor(10 * max(map(usual, movements))) / 10
    return speed if speed > DEFAULT_SPEED else None


def propose_route(movements: Sequence[Movement], ego: EgoSettings) -> Movement:
    """Of those, the one that the most traffic crosses."""
    usual = np.median([each.track_count for each in movements])

    def merits(movement: Movement) -> tuple[object, ...]:
        meetings = {}
        for other in movements:
            near = np.flatnonzero(norm(movement.lane.points[:, None] - other.lane.points).min(axis=1) < KNOT_SPACING)
            if len(near) and other.approach != movement.approach:
                meetings[other] = movement.lane.stations[near[0]]
        steerable = np.abs(movement.lane.curvatures).max() * ego.wheelbase < np.tan(ego.usable_steering)
        has_approach = min(meetings.values(), default=0.0) > ego.length + _HALF_LANES
        is_ordinary = movement.track_count >= _WELL_RECORDED * usual and not movement.intention.startswith("u-turn")
        return (
            steerable,
            bool(meetings),
            has_approach,
            is_ordinary,
            sum(each.track_count for each in meetings),
            movement.track_count,
        )

    return max(movements, key=merits)
