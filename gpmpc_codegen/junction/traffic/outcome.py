"""What is counted in one run, in any kind of traffic."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.avoidance import is_excused, is_excused_in_traffic
from gpmpc_codegen.junction.traffic.budget_use import RunCost
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision, Scenario, Step
from gpmpc_codegen.junction.traffic.decisions import Decisions, sum_up_decisions
from gpmpc_codegen.junction.traffic.giving_way import must_give_way
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode, LiveWorld
from gpmpc_codegen.junction.traffic.ride import Ride, measure_ride
from gpmpc_codegen.junction.traffic.runs import Driven
from gpmpc_codegen.junction.traffic.scenarios import free_run
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, score_constraints
from gpmpc_codegen.junction.traffic.violations import broken_rules
from gpmpc_codegen.junction.traffic.world import Baseline

_DECIDED = 1.5  # m/s^2: a command beyond this, either way, shows a decision
_CHECKED_EVERY = 10  # steps: the probability bound


@dataclass(frozen=True, eq=False)
class Outcome:
    through: bool
    steps: int
    seconds: float  # to the end of the last step
    last_time: float  # s, at which the last step began
    baseline: Baseline  # SUMO's driver, the recorded human, or in replayed traffic the ego alone on its route
    collisions: list[Collision]
    unavoidable: list[Collision]  # those of them that full braking has too. In replayed traffic, all or none.
    broken_rules: list[str]
    constraints: list[ConstraintScore]
    last_reason: str | None
    decisions: Decisions
    must_give_way: bool  # the route, to some traffic
    vehicles: int  # that were ever in sight
    distance_violations: int  # steps with a replayed run's timed vehicle in front, and nearer than the time gap
    mean_bound: float  # the controller's probability bound, over the steps with a vehicle
    bounds: list[tuple[float, bool]]  # that bound at some steps, and whether what it is about came true
    hardest_braking: float  # m/s^2, as commanded
    forced_braking: float  # m/s^2, by a driver who need not give way to the ego
    ride: Ride
    reversals: int  # from a decided acceleration back to decided braking
    statuses: Counter[Status]
    step_seconds: Array
    cost: RunCost

    @property
    def delay(self) -> float:
        """In seconds, against the baseline."""
        return self.last_time - self.baseline.seconds


def judge(
    design: Design,
    episode: Scenario | LiveEpisode,
    driven: Driven,
    car: Car | None = None,
    baseline: Baseline | None = None,
) -> Outcome:
    """`car` is the one that was driven, if that was not the design's. A live episode's `baseline` may be known."""
    steps, world = driven.steps, driven.world
    collisions = [collision for step in steps for collision in step.collisions]
    if isinstance(episode, Scenario):
        baseline, forced_braking, gives_way = _alone(design, steps), 0.0, must_give_way(design, episode.mapped)
        unavoidable = collisions if is_excused(design, episode, steps, car) else []
        too_near = sum(_too_near(step, episode.tracks[0], design.settings.controller.time_gap) for step in steps)
    else:
        assert isinstance(world, LiveWorld)
        baseline, forced_braking, too_near = baseline or episode.baseline(design), world.forced_braking, 0
        gives_way = world.must_give_way
        unavoidable = [
            each for each in collisions if is_excused_in_traffic(design, episode, steps, each, world.had_to_yield)
        ]
    # An ego that starts anywhere may have had no room to stop.
    lines = world.lines if episode.conditions.start == "approach" else []
    stated = [step.reply.probability_bound for step in steps if step.reply.predictions]
    commands, reason = [step.reply.acceleration for step in steps], steps[-1].reply.reason
    return Outcome(
        through=len(steps) < world.most_steps,
        steps=len(steps),
        seconds=len(steps) * design.period,
        last_time=steps[-1].time,
        baseline=baseline,
        collisions=collisions,
        unavoidable=unavoidable,
        broken_rules=list(broken_rules(steps, lines, design.settings.ego.length)),
        constraints=score_constraints(design, steps),
        last_reason=None if reason is None else str(reason),
        decisions=sum_up_decisions(steps, design.period),
        must_give_way=gives_way,
        vehicles=len({each.id for step in steps[::_CHECKED_EVERY] for each in step.true_vehicles}),
        distance_violations=too_near,
        mean_bound=float(np.mean(stated)) if stated else 1.0,
        bounds=list(_checked_bounds(steps, design.horizon)),
        hardest_braking=max(-min(commands), 0.0),
        forced_braking=forced_braking,
        ride=measure_ride(design, [step.true_ego for step in steps]),
        reversals=_reversals(commands),
        statuses=Counter(step.reply.status for step in steps),
        step_seconds=np.array(driven.step_seconds, dtype=np.float32).astype(float),
        cost=RunCost(np.array(driven.step_costs, dtype=float), sum(step.reply.out_of_budget for step in steps)),
    )


def _alone(design: Design, steps: Sequence[Step[Output]]) -> Baseline:
    """An ego that ignores everyone, over the same stretch of the route."""
    began, ended = design.route.curve.interpolate(free_run(design), np.array([steps[0].station, steps[-1].station]))
    return Baseline(float(ended - began), through=True)


def _checked_bounds(steps: Sequence[Step[Output]], horizon: int) -> Iterator[tuple[float, bool]]:
    """The bound is on every predicted vehicle's staying inside one of its active tubes, for the whole horizon."""
    places = [{str(each.id): (each.x, each.y) for each in step.true_vehicles} for step in steps]
    for number in range(0, len(steps) - horizon, _CHECKED_EVERY):
        true_ids, inside = {new: old for old, new in steps[number].switched_ids.items()}, dict[str, bool]()
        futures: dict[str, Array] = {}
        for each in steps[number].reply.predictions:
            name = true_ids.get(str(each.vehicle_id), str(each.vehicle_id))
            if each.mean is not None and each.radius is not None and name in places[number]:
                if name not in futures:
                    coming = places[number : number + horizon + 1]
                    futures[name] = np.array([step.get(name, (np.nan, np.nan)) for step in coming])
                outside = np.hypot(*(futures[name] - each.mean).T)[1:] > each.radius[1:]  # never, once it has gone
                inside[name] = inside.get(name, False) or not outside.any()
        if inside:
            yield steps[number].reply.probability_bound, all(inside.values())


def _too_near(step: Step[Output], track: Track, time_gap: float) -> bool:
    ego, vehicle = step.true_ego, step.true_vehicle(track)
    if vehicle is None:
        return False
    x, y = vehicle.x - ego.x, vehicle.y - ego.y
    return x * math.cos(ego.heading) + y * math.sin(ego.heading) > 0 and math.hypot(x, y) < time_gap * ego.speed


def _reversals(commands: Sequence[float]) -> int:
    decided = [command for command in commands if abs(command) > _DECIDED]
    return sum(before > 0 > after for before, after in pairwise(decided))
