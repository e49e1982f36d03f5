"""No short burst of wrong input commits the controller to anything. The plant says what the ego really did."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest
from faults import with_fault
from scenes import PERIOD

from gpmpc_codegen import Ego, load_controller
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.plant import Plant

LINE = 9.0  # m west of the centre. The ego comes from the west, so its x says how far it has got.
HALF_LENGTH = 2.25
LONGEST_BURST = 12  # steps: half a second
LIGHTS = ["green", "protected", "amber", "red", "off", None]


def past_line(ego):
    return ego.x + HALF_LENGTH + LINE


def start(design, before_line, speed):
    curve = design.route.curve
    inwards = slice(len(curve.points) // 2)
    x = -LINE - HALF_LENGTH - before_line - design.model.origin[0]
    return ego_on_route(design, np.interp(x, curve.points[inwards, 0], curve.stations[inwards]), speed)


def wrong_sample(random):
    """A function from the true ego and light to the reported ones."""
    ahead, speed, light = (
        random.choice([-9, -3, 1.5, 3, 6, 12, 30]),
        random.choice([0, 0, 3, 30]),
        random.choice(LIGHTS),
    )
    return [
        lambda ego, signal: (replace(ego, x=ego.x + ahead), signal),
        lambda ego, signal: (replace(ego, speed=speed), signal),
        lambda ego, signal: (replace(ego, x=ego.x + ahead, speed=speed), signal),
        lambda ego, signal: (replace(ego, x=-LINE - HALF_LENGTH - 1, speed=0.0), signal),
        lambda ego, signal: (Ego(0.0, 0.0, nan, ego.heading, 0.0), signal),
        lambda ego, signal: (Ego(nan, nan, nan, nan, nan), signal),
        lambda ego, signal: (ego, light),
        lambda ego, signal: (replace(ego, x=ego.x + ahead), light),
    ][random.integers(8)]


def closed_loop(controller, design, ego, lights, spoilt, seconds):
    """The true egos. `spoilt` maps steps to wrong samples."""
    controller.select_route(design.route_name)
    controller.reset()
    plant = Plant(Car.of(design), PERIOD, ego)
    for step in range(round(seconds / PERIOD)):
        told, light = spoilt.get(step, lambda *true: true)(ego, lights(step * PERIOD))
        yield (ego := plant.step(controller.step(told, signal=light)))


def disobeyed(build, design, sign, seeds):
    """The seeds for which the ego crosses its line on red, or without having stopped at its sign."""
    with load_controller(build.folder) as controller:
        for seed in seeds:
            random = np.random.default_rng(seed)
            before_line, speed = [(1.0, 0.0), (4.0, 2.0), (12.0, 6.0)][random.integers(3)]
            first, length = random.integers(70) * (random.random() < 0.9), random.integers(1, LONGEST_BURST + 1)
            same = wrong_sample(random) if random.random() < 0.7 else None
            spoilt = {first + step: same or wrong_sample(random) for step in range(length)}
            has_stood = False
            for ego in closed_loop(controller, design, start(design, before_line, speed), lambda _: "red", spoilt, 7):
                has_stood |= sign and ego.speed < 0.1 and past_line(ego) > -3.5
                if past_line(ego) > 0.5 or has_stood:
                    break
            if past_line(ego) > 0.5 or not (has_stood or ego.speed < 0.1):
                yield seed


@pytest.mark.parametrize("control", ["signal", "all-way stop"])
def test_after_any_short_burst_of_wrong_input_it_obeys_the_line_that_it_is_short_of(controlled, control):
    project = controlled(control)
    design = project.design.on_route("west:straight")
    assert not list(disobeyed(project.build("host", "static"), design, control != "signal", range(120)))


@pytest.mark.parametrize(
    ("control", "pattern", "replacement"),
    [
        ("signal", r"passage->entered = \(passage->committed && is_inside\)", "passage->entered = passage->entered"),
        ("all-way stop", r"\(passage->waited > ZERO\) && !is_void", "(passage->waited > ZERO) || (is_void && false)"),
    ],
)
def test_a_planted_latch_is_found(controlled, tmp_path, control, pattern, replacement):
    project = controlled(control)
    faulty = with_fault(project.build("host", "static"), tmp_path / "build", "src/gpmpc_lines.c", pattern, replacement)
    assert next(disobeyed(faulty, project.design.on_route("west:straight"), control != "signal", range(400)), None)


def test_a_wrong_green_does_not_give_amber_its_time_back(controlled):
    project = controlled("signal")
    design, lights = (
        project.design.on_route("west:straight"),
        lambda t: "green" if t < 0.8 else "amber" if t < 3.5 else "red",
    )
    with load_controller(project.build("host", "static").folder) as controller:
        for first in range(30, 85, 6):
            spoilt = dict.fromkeys(range(first, first + 8), lambda ego, _: (ego, "green"))
            egos = closed_loop(controller, design, start(design, 42.0, 11.0), lights, spoilt, 7)
            assert max(map(past_line, egos)) < 0.5


def test_a_wrong_sample_does_not_stop_an_ego_that_has_rightly_set_out(controlled):
    project = controlled("all-way stop")
    design = project.design.on_route("west:straight")
    with load_controller(project.build("host", "static").folder) as controller:
        for first in range(30, 70, 6):
            spoilt = {first: lambda ego, signal: (replace(ego, x=ego.x - 9, speed=0.0), signal)}
            egos = list(closed_loop(controller, design, start(design, 1.0, 0.0), lambda _: None, spoilt, 4))
            assert min(ego.speed for ego in egos[first:]) > 0.4


def test_a_wrong_sample_does_not_change_its_route_for_good(crossroads):
    ego = ego_on_route(crossroads.design, 85.0, 3.0)
    with load_controller(crossroads.build("host", "static").folder) as controller:
        controller.step(ego)
        controller.select_route("south:right")
        routes = [controller.step(each).route for each in (ego, replace(ego, x=ego.x + 8), ego)]
    assert routes == ["south:straight", "south:right", "south:straight"]
