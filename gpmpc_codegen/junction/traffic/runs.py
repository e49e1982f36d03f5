"""One run of a campaign, and what is counted in it."""

import math
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise, permutations
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output, Status, Vehicle
from gpmpc_codegen.junction.traffic.avoidance import is_excused
from gpmpc_codegen.junction.traffic.budget_use import Metering, metering
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import HALF_LANE, Collision, Scenario, Step, drive
from gpmpc_codegen.junction.traffic.ride import Ride, measure_ride
from gpmpc_codegen.junction.traffic.scenarios import free_run
from gpmpc_codegen.junction.traffic.stop_lines import broken_rules, stop_lines
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, score_constraints
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.storage import files_in
from gpmpc_codegen.toolchain.output import Build

HARD_BRAKING = 4.0  # m/s^2

_DECIDED = 1.5  # m/s^2: a command beyond this, either way, shows a decision
_LANES_MEET = 1.5  # m


@dataclass(frozen=True, eq=False)
class Outcome:
    finished: bool
    collisions: tuple[Collision, ...]
    unavoidable: bool  # it collided, as it would have under full braking
    broken_rules: list[str]
    constraints: list[ConstraintScore]
    delay: float  # s, against the ego alone on its route
    seconds: float
    steps: int
    distance_violations: int  # steps with the timed vehicle in front, and nearer than the time gap
    mean_bound: float  # the controller's own probability bound, over the steps with a vehicle
    hardest_braking: float  # as commanded
    ride: Ride
    reversals: int  # from a decided acceleration back to decided braking
    statuses: dict[str, int]
    step_seconds: Array
    metering: Metering


@dataclass(frozen=True, eq=False)
class Job:
    """Some runs of one build. It carries the build's files, so that a worker needs no shared disk."""

    design: Design
    manifest: dict[str, Any]
    files: dict[str, bytes]
    waits: bool  # the baseline that holds back until the junction is empty
    scenarios: tuple[Scenario, ...]
    car: Car | None = None  # by default the design's. A baseline drives that of the controller it is compared with.
    budget: Budget | None = None

    def run(self) -> list[Outcome]:
        with unpacked(self.manifest, self.files, self.budget) as controller:
            return [_outcome(self, scenario, controller) for scenario in self.scenarios]


def files_to_run(build: Build) -> dict[str, bytes]:
    wanted = [name for name in files_in(build.folder) if name.startswith(("include/", "harness/", "bundle/lib/"))]
    return {name: (build.folder / name).read_bytes() for name in wanted}


@contextmanager
def unpacked(manifest: dict[str, Any], files: dict[str, bytes], budget: Budget | None) -> Iterator[Probe]:
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in files.items():
            (Path(scratch) / name).parent.mkdir(parents=True, exist_ok=True)
            (Path(scratch) / name).write_bytes(content)
        with Probe(Build(Path(scratch), manifest), budget) as controller:
            yield controller


def run_steps(
    design: Design, scenario: Scenario, controller: Probe, waits: bool = False, car: Car | None = None
) -> Iterator[Step[Output]]:
    controller.select_route(design.route_name)
    controller.reset()
    if not waits:
        return drive(design, scenario, controller.step, car=car)
    area = junction_area(design)
    gone_at = {track.id: track.first_step + _leaving_sample(track, area) for track in scenario.tracks}
    clock = iter(range(scenario.first_step, scenario.first_step + scenario.steps))

    def wait(vehicles: list[Vehicle]) -> None:
        now = next(clock)
        controller.hold(any(now <= gone_at[str(vehicle.id)] for vehicle in vehicles))

    return drive(design, scenario, controller.step, car=car, oracle=wait)


def junction_area(design: Design) -> Any:
    """The hull of the places where lanes from different approaches first meet, and half a lane around it."""
    points = []
    for first, second in permutations(design.model.movements, 2):
        near = norm(first.lane.points[:, None] - second.lane.points).min(axis=1) < _LANES_MEET
        if first.approach != second.approach and near.any():
            points.append(first.lane.points[np.argmax(near)])
    corners = np.array(points or [design.route.curve.frame(sum(design.box or ()) / 2).position])
    return shapely.MultiPoint(corners + design.model.origin).convex_hull.buffer(HALF_LANE)


def _leaving_sample(track: Track, area: Any) -> int:
    """The last moment at which any of the vehicle is in the junction, or at which it is nearest to it."""
    apart = shapely.distance(area, shapely.points(track.trail))
    last = np.flatnonzero(apart <= max(track.length / 2, apart.min()))[-1]
    return int(track.trail_samples[last + 1]) if last + 1 < len(apart) else len(track)


def _outcome(job: Job, scenario: Scenario, controller: Probe) -> Outcome:
    design, seconds, charges, steps = job.design, [], [], []
    for step in run_steps(design, scenario, controller, job.waits, job.car):
        seconds.append(sum(controller.seconds))
        charges.append(controller.metered)
        steps.append(step)
    times = free_run(design)
    alone = np.diff(design.route.curve.interpolate(times, np.array([steps[0].station, steps[-1].station])))
    bounds = [step.reply.probability_bound for step in steps if step.reply.predictions]
    commands = [step.reply.acceleration for step in steps]
    collisions = tuple(collision for step in steps for collision in step.collisions)
    # An ego that starts anywhere may have had no room to stop.
    signs = [each for each in stop_lines(design, scenario.mapped) if not each.signalled]
    signs *= scenario.conditions.start == "approach"
    return Outcome(
        finished=len(steps) < scenario.steps,
        collisions=collisions,
        unavoidable=is_excused(design, scenario, steps, job.car),
        broken_rules=list(broken_rules(steps, signs, design.settings.ego.length)),
        constraints=score_constraints(design, steps),
        delay=steps[-1].time - float(alone[0]),
        seconds=steps[-1].time,
        steps=len(steps),
        distance_violations=sum(
            _too_near(step, scenario.tracks[0], design.settings.controller.time_gap) for step in steps
        ),
        mean_bound=float(np.mean(bounds)) if bounds else 1.0,
        hardest_braking=max(-min(commands), 0.0),
        ride=measure_ride(design, [step.true_ego for step in steps]),
        reversals=_reversals(commands),
        statuses={
            status.value: count for status, count in Counter[Status](step.reply.status for step in steps).items()
        },
        step_seconds=np.array(seconds, dtype=np.float32).astype(float),
        metering=metering(charges, steps),
    )


def _too_near(step: Step[Output], track: Track, time_gap: float) -> bool:
    ego, vehicle = step.true_ego, step.true_vehicle(track)
    if vehicle is None:
        return False
    x, y = vehicle.x - ego.x, vehicle.y - ego.y
    return x * math.cos(ego.heading) + y * math.sin(ego.heading) > 0 and math.hypot(x, y) < time_gap * ego.speed


def _reversals(commands: Sequence[float]) -> int:
    decided = [command for command in commands if abs(command) > _DECIDED]
    return sum(before > 0 > after for before, after in pairwise(decided))
