"""One run among drivers who react, and what is counted in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output, Status, Vehicle
from gpmpc_codegen.junction.traffic.avoidance import braking_after, last_chance
from gpmpc_codegen.junction.traffic.budget_use import Metering, metering
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision, Step, path_of
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.live_loop import drive_live
from gpmpc_codegen.junction.traffic.ride import Ride, measure_ride
from gpmpc_codegen.junction.traffic.runs import unpacked
from gpmpc_codegen.junction.traffic.stop_lines import broken_rules
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, score_constraints
from gpmpc_codegen.junction.traffic.world import TIME_LIMIT, Baseline, Episode, StopLine
from gpmpc_codegen.project.target_settings import Budget

_CHECKED_EVERY = 10  # steps: the probability bound
_AFTERMATH = 10.0  # s for which a run with full braking goes on after the collision that it is to avoid


@dataclass(frozen=True, eq=False)
class Outing:
    """What makes one run."""

    route: str
    episode: Episode
    conditions: Conditions
    seed: int  # of what the sensor gets wrong


@dataclass(frozen=True)
class JudgedCollision(Collision):
    unavoidable: bool


@dataclass(frozen=True, eq=False)
class Trip:
    through: bool
    seconds: float
    baseline: Baseline
    collisions: list[JudgedCollision]
    broken_rules: list[str]
    constraints: list[ConstraintScore]
    last_reason: str | None
    hardest_braking: float  # as commanded
    forced_braking: float
    ride: Ride
    fallback_steps: int
    vehicles: int  # that were ever in sight
    bounds: list[tuple[float, bool]]  # the probability bound at some steps, and whether what it is about came true
    metering: Metering


@dataclass(frozen=True, eq=False)
class Driven:
    steps: list[Step[Output]]
    lines: Sequence[StopLine]
    forced_braking: float
    owing: set[str]  # of those who hit the ego, the ones who had to give way to it
    metering: Metering


@dataclass(frozen=True, eq=False)
class TripJob:
    """Some runs of one build. It carries the build's files, so that a worker needs no shared disk."""

    design: Design
    manifest: dict[str, Any]
    files: dict[str, bytes]
    outings: tuple[Outing, ...]
    budget: Budget | None = None

    def run(self) -> list[Trip]:
        with unpacked(self.manifest, self.files, self.budget) as controller:
            pairs = [(self.design.on_route(each.route), each) for each in self.outings]
            return [judge(*each, drive_outing(*each, controller)) for each in pairs]


def drive_outing(design: Design, outing: Outing, controller: Probe) -> Driven:
    controller.select_route(outing.route)
    controller.reset()
    steps, charges, forced, owing = list[Step[Output]](), [], 0.0, set[str]()
    with outing.episode.open(design) as world:

        def on_collision(vehicle: Vehicle) -> None:
            owing.update([str(vehicle.id)] * world.owes_way(vehicle))

        for step in drive_live(design, world, controller.step, outing.conditions, outing.seed, on_collision):
            steps.append(step)
            charges.append(controller.metered)
            forced = max(forced, world.forced_braking())
        return Driven(steps, world.lines, forced, owing, metering(charges, steps))


def judge(design: Design, outing: Outing, driven: Driven) -> Trip:
    steps, last = driven.steps, driven.steps[-1].reply.reason
    collisions = [each for step in steps for each in step.collisions]
    return Trip(
        through=len(steps) < round(TIME_LIMIT / design.period),
        seconds=len(steps) * design.period,
        baseline=outing.episode.baseline(design),
        collisions=[
            JudgedCollision(**vars(each), unavoidable=_excused(design, outing, driven, each)) for each in collisions
        ],
        broken_rules=list(broken_rules(steps, driven.lines, design.settings.ego.length)),
        constraints=score_constraints(design, steps),
        last_reason=None if last is None else str(last),
        hardest_braking=max(-min(step.reply.acceleration for step in steps), 0.0),
        forced_braking=driven.forced_braking,
        ride=measure_ride(design, [step.true_ego for step in steps]),
        fallback_steps=sum(step.reply.status is Status.FALLBACK for step in steps),
        vehicles=len({each.id for step in steps[::_CHECKED_EVERY] for each in step.true_vehicles}),
        bounds=list(checked_bounds(steps, design.horizon)),
        metering=driven.metering,
    )


def checked_bounds(steps: Sequence[Step[Output]], horizon: int) -> Iterator[tuple[float, bool]]:
    """The bound is on every predicted vehicle's staying inside one of its active tubes, for the whole horizon."""
    places = [{str(each.id): (each.x, each.y) for each in step.true_vehicles} for step in steps]
    for number in range(0, len(steps) - horizon, _CHECKED_EVERY):
        true_ids, inside = {new: old for old, new in steps[number].switched_ids.items()}, dict[str, bool]()
        for each in steps[number].reply.predictions:
            name = true_ids.get(str(each.vehicle_id), str(each.vehicle_id))
            if each.mean is not None and each.radius is not None and name in places[number]:
                future = np.array([own.get(name, (np.nan, np.nan)) for own in places[number : number + horizon + 1]])
                outside = np.hypot(*(future - each.mean).T)[1:] > each.radius[1:]  # never, once it has gone
                inside[name] = inside.get(name, False) or not outside.any()
        if inside:
            yield steps[number].reply.probability_bound, all(inside.values())


def _excused(design: Design, outing: Outing, driven: Driven, collision: Collision) -> bool:
    """The other driver was at fault, and full braking from the step at which they could no longer stop collides too."""
    path = path_of(driven.steps, collision.vehicle)
    hit_at = round(collision.time / design.period)
    from_step = last_chance(design, path, collision.from_behind) if path else hit_at
    came_unseen = not path or 0 < path[0][0] == from_step
    if not (collision.from_behind or came_unseen or collision.vehicle in driven.owing):
        return False
    car = Car.of(design).with_delays_times(outing.conditions.actuators)
    control = braking_after(design, car, driven.steps[: from_step + 1], driven.steps[0].true_ego)
    with outing.episode.open(design) as world:
        for step in drive_live(design, world, control, replace(outing.conditions, sensor="perfect"), 0):
            if step.time > collision.time + _AFTERMATH:
                break
            if any(each.vehicle == collision.vehicle for each in step.collisions):
                return True
    return False
