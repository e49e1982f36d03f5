"""When no manoeuvre is safe and full braking avoids the collision, the ego does not go on into it."""

import numpy as np
from faults import with_fault
from scenes import CAR, PERIOD

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.avoidance import braking_after
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route

APPEARS, STEPS = 10, 80
MARGINAL = [367, 1217]  # seeds in which going on comes close to getting through


def sudden_car(design, random):
    """It appears near the junction on a straight line, at any angle, and is aimed at where the ego will be."""
    station = random.uniform(design.intersection_area[0] - 12, design.intersection_area[1] - 5)
    start = ego_on_route(design, station, ego_on_route(design, station).speed * random.uniform(0.3, 1))
    seconds, velocity = random.uniform(0.8, 2.5), random.uniform(2, 7) * direction(random.uniform(0, 2 * np.pi))
    aim = design.route.curve.frame(station + 2 + start.speed * (0.4 + seconds * random.uniform(0.6, 1.2))).position
    positions = aim + design.model.origin + velocity * (PERIOD * np.arange(STEPS) - seconds)[:, None]
    return Scenario(
        "", start, (Track("car", 0, APPEARS, positions, np.tile(velocity, (STEPS, 1)), *CAR),), 0, STEPS, None
    )


def needless_collisions(project, build, seeds):
    """The seeds for which the ego has no safe manoeuvre, speeds up, and is hit where full braking is not."""
    with Probe(build) as controller:
        for seed in seeds:
            random = np.random.default_rng(seed)
            design = project.design.on_route(random.choice(["south:straight", "west:straight", "west:left"]))
            scenario, steps, unsafe = sudden_car(design, random), [], []
            controller.select_route(design.route_name)
            controller.reset()
            for step in drive(design, scenario, controller.step):
                unsafe += [len(steps)] * controller._state.run.doubtful
                steps.append(step)
                if step.collisions:
                    break
            if steps[-1].collisions and any(steps[each].reply.acceleration > 0 for each in unsafe):
                braking = braking_after(design, Car.of(design), steps[: unsafe[0] + 1], scenario.start)
                if not any(step.collisions for step in drive(design, scenario, braking)):
                    yield seed


def test_it_brakes_for_a_sudden_car_that_braking_avoids(crossroads, tmp_path):
    sound = crossroads.build("host", "static")
    racing = with_fault(
        sound, tmp_path / "racing", "src/gpmpc_mitigation.c", r"int32_t best = GO_ON;", "int32_t best = DASH;"
    )
    assert list(needless_collisions(crossroads, racing, MARGINAL)) == MARGINAL
    assert not list(needless_collisions(crossroads, sound, [*MARGINAL, *range(60)]))
