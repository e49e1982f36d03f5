"""While some manoeuvre keeps the footprints apart under the stated assumptions, the ego takes one that does."""

from collections import Counter
from copy import copy
from math import cos, hypot, inf, pi

import numpy as np
import pytest
from faults import with_fault
from manoeuvres import FIRM_BRAKING, GRID, LINE, RoadUser, Search, kind_of, line_from
from scenes import BICYCLE, BUS, CAR, VAN, WALKER, as_in_a_car, without_rules

from gpmpc_codegen import load_controller
from gpmpc_codegen.arrays import direction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import HALF_LANE, ego_on_route
from gpmpc_codegen.junction.traffic.footprints import separation
from gpmpc_codegen.junction.traffic.plant import Plant

KINDS = "only holding back", "only going", "either", "none found"  # by what the search finds safe at the start
MOST_SEEDS = 1000
SECONDS = 8.0  # of a closed loop: everyone is timed to meet within 7 s
MARGIN = 0.3  # m around the ego, by which a driver judges whether it is in their path
SEARCH_EVERY = 15  # steps, for as long as the controller says that nothing is safe


def on_a_movement(search, random, name, ego_station, seconds):
    route = search.design.route.curve
    # The ego can go first only where no active intention merges in behind it, so those from the north come often.
    driver = search.drivers[random.choice([*search.drivers, *["north:left"] * 4, "north:straight"])]
    path, size = driver.movement.path, [CAR, CAR, VAN, BUS][random.integers(4)]
    _, offsets = route.project(path.points)
    speed = random.choice([0.0, random.uniform(1, 8), random.uniform(6, 12)], p=[0.15, 0.45, 0.4])
    if driver.movement.approach == search.design.movement.approach:  # the ego's own road: in front of it
        station = ego_station + random.uniform(12, 35)
    else:
        nearest = path.stations[np.argmax(np.abs(offsets) < np.abs(offsets).min() + 1)]
        station = min(max(nearest, 80), 92) - max(speed, 4) * seconds - size[0] / 2
    speed = min(speed, path.interpolate(driver.corridor.fastest, station))
    gives_way = search.design.settings.rules.has_priority(search.design.route_name, driver.movement.name, (0.0, 0.0))
    return RoadUser(name, path, driver.corridor.fastest, station, speed, size, gives_way=gives_way)


def off_the_movements(search, random, name, meeting, seconds, size, speed):
    route = search.design.route.curve
    angle = random.choice([-1, 1]) * random.uniform(0.2, 0.8) * pi
    heading = float(route.interpolate(route.headings, meeting)) + angle
    if speed == 0:
        start = route.place(meeting + 8, random.uniform(-5, 5))
    else:
        start = route.place(meeting, 0.0) - (speed * seconds + size[0] / 2 + 1) * direction(heading)
    line, safety, kind = line_from(start, heading), search.safety, kind_of(search.safety, size[0])
    stations, offsets = route.project(line.points)
    along = np.abs(np.cos(heading - route.interpolate(route.headings, stations)))
    if speed and size == CAR and (along > LIMITS.following)[np.abs(offsets) < LIMITS.beside].any():
        # It could come to run beside the route, where it is assumed to keep its lane and its distance.
        return off_the_movements(search, random, name, meeting, seconds, WALKER, 1.4)
    # The widest swerve holds from wherever it is, until it is past the route.
    swerve = min(kind.swerve, safety.widest_swerve / (speed * seconds + 10))
    return RoadUser(
        name, line, np.full(len(line.points), kind.cruising_speed), 0.0, speed, size, swerve, parked=speed == 0
    )


def draw_case(search, random):
    """Half of the egos are in the junction or about to enter it, where it may be too late to hold back."""
    design = search.design
    station = random.uniform(*[(45, 78), (76, 92), (76, 92), (20, 110)][random.integers(4)])
    fastest = ego_on_route(design, station).speed
    speed = random.choice([0.0, random.uniform(0, fastest), fastest, random.uniform(fastest, 13)])
    speed = min(speed, fastest) if search.bends else speed
    users = []
    for number in range(random.choice([1, 1, 2, 3])):
        name, seconds = str(number), random.uniform(1.5, 7.0)
        meeting = station + max(speed, 2.0) * random.uniform(0.0, 3.0) * random.choice([0.3, 1.0])
        kind = random.choice(
            ["modelled", "off the model", "standing", "walking", "cycling"], p=[0.5, 0.15, 0.1, 0.15, 0.1]
        )
        if kind == "modelled":
            users.append(on_a_movement(search, random, name, station, seconds))
        else:
            size, pace = {
                "off the model": (CAR, random.uniform(2, 10)),
                "standing": ([CAR, BUS][random.integers(2)], 0.0),
                "walking": (WALKER, random.uniform(0.8, 2.0)),
                "cycling": (BICYCLE, random.uniform(2, 6)),
            }[kind]
            users.append(off_the_movements(search, random, name, meeting, seconds, size, pace))
    return ego_on_route(design, station, float(speed)), users


def behaviours(random, users):
    """Shares of the acceleration and of the swerve, and when they begin: the worst, and anything at all."""
    yield [(1.0, random.choice([-1.0, 1.0]), 0.0) for _ in users]
    yield [(random.choice([-0.6, 0.0, 0.5, 1.0]), random.uniform(-1, 1), random.uniform(0, 2)) for _ in users]


def is_behind(design, ego, vehicle):
    ahead, aside = np.array([direction(ego.heading), direction(ego.heading + pi / 2)]) @ (
        vehicle.x - ego.x,
        vehicle.y - ego.y,
    )
    return ahead < 0 and abs(aside) < HALF_LANE and cos(vehicle.heading - ego.heading) > LIMITS.following


def touches(design, ego, vehicle):
    car, apart = design.settings.ego, (vehicle.x - ego.x, vehicle.y - ego.y)
    shapes = (ego.heading, car.length, car.width), (vehicle.heading, vehicle.length, vehicle.width)
    return hypot(*apart) < car.length + vehicle.length / 2 and separation(np.array(apart), *shapes) < 0


def braking_of(design, ego, user, vehicle):
    """Under rules a driver brakes once the ego is in their path. One who must give way does so at the last moment."""
    if user.size[0] > 3 and is_behind(design, ego, vehicle):
        return FIRM_BRAKING
    if not design.has_rules or user.size == WALKER:
        return 0.0
    safety, car, position = design.safety, design.settings.ego, np.array([ego.x, ego.y]) - design.model.origin
    size = car.length + 2 * MARGIN, car.width + 2 * MARGIN
    if user.room_before(position[None], np.array([ego.heading]), size) < inf:
        return safety.drivers_braking
    if not user.gives_way:
        return 0.0
    ahead = design.route.curve.stations >= design.route.locate(position, ego.heading)[0]
    room = user.room_before(design.route.curve.points[ahead], design.route.headings[ahead], size)
    stopping = user.speed * (2 * design.period + user.speed / (2 * safety.drivers_braking))
    return safety.drivers_braking * (stopping + GRID >= room)


def start(search, controller, users, behaviour):
    controller.reset()
    users = [copy(user) for user in users]
    for user, shares in zip(users, behaviour, strict=True):
        user.behave(search.safety, *shares)
    return users


def violation(search, controller, ego, users, is_safe):
    """Drives one closed loop from a start that is safe: by the search, or else by the controller's own word."""
    design, sent, next_search = search.design, [], 0
    plant = Plant(Car.of(design), design.period, ego)
    for step in range(round(SECONDS / design.period)):
        users = [user for user in users if user.station < max(user.curve.length, LINE) - 1]
        vehicles = [user.seen(design.model.origin) for user in users]
        if hit := [vehicle.id for vehicle in vehicles if touches(design, ego, vehicle)]:
            return f"collides with {hit[0]} at step {step}, at {ego.speed:.1f} m/s"
        output = controller.step(ego, vehicles)
        if output.behaviour == "mitigate" and step <= 1 and not is_safe:  # by then it has seen everyone twice
            return None
        if output.behaviour == "mitigate" and step >= next_search:
            next_search = step + SEARCH_EVERY
            if search.safe_manoeuvres(ego, sent, vehicles, output.predictions).any():
                return f"gives up at step {step} ({output.status})"
        for user, vehicle in zip(users, vehicles, strict=True):
            user.move(step * design.period, design.period, braking_of(design, ego, user, vehicle))
        sent.append(output.acceleration)
        ego = plant.step(output)
    return None


def violations(design, build, seeds, counts, quota=inf):
    """Drives no more than `quota` cases of each kind, since most draws are of the last."""
    search = Search(design)
    with load_controller(build.folder) as controller:
        for seed in seeds:
            if min(counts[kind] for kind in KINDS[:2]) >= quota:
                return
            random = np.random.default_rng(seed)
            ego, users = draw_case(search, random)
            ways = list(behaviours(random, users))
            vehicles = [user.seen(design.model.origin) for user in start(search, controller, users, ways[0])]
            safe = search.safe_manoeuvres(ego, [], vehicles, controller.step(ego, vehicles).predictions)
            if any(touches(design, ego, vehicle) for vehicle in vehicles):
                continue
            if safe[0]:
                kind = "either" if safe[search.never_brakes].any() else "only holding back"
            else:
                kind = "only going" if safe.any() else "none found"
            if counts[kind] >= quota:
                continue
            counts[kind] += 1
            for number, behaviour in enumerate(ways):
                if found := violation(search, controller, ego, start(search, controller, users, behaviour), safe.any()):
                    yield f"seed {seed}, behaviour {number}: {found}"


def configured(sumo, name="straight"):
    """With rules, the ego either has to give way or has priority. The search itself counts on no one to brake."""
    if name == "giving way":
        return as_in_a_car(sumo)
    if name == "with priority":
        return as_in_a_car(sumo).variant(ego={"route": "west:straight"})
    if name == "no actuators":
        return without_rules(sumo).variant(ego={"dead_time": 0.0, "acceleration_lag": 0.0, "steering_lag": 0.0})
    return as_in_a_car(without_rules(sumo), name)


@pytest.mark.parametrize(
    ("name", "first_seed", "quota"),
    [
        ("straight", 0, 25),
        ("no actuators", 10_000, 20),
        ("left", 20_000, 12),
        ("giving way", 30_000, 12),
        ("with priority", 40_000, 12),
    ],
)
def test_the_ego_takes_a_safe_manoeuvre_whenever_there_is_one(sumo, name, first_seed, quota):
    project, counts = configured(sumo, name), Counter()
    seeds = range(first_seed, first_seed + MOST_SEEDS)
    assert not list(violations(project.design, project.build("host", "static"), seeds, counts, quota))
    assert counts["only holding back"] == counts["only going"] == quota


def flat_out(search, controller, movement, station, speed, size):
    driver = search.drivers[movement]
    user = RoadUser(movement, driver.movement.path, driver.corridor.fastest, station, speed, size)
    return start(search, controller, [user], [(1.0, 0.0, 0.0)])


@pytest.mark.parametrize(("station", "speed", "its_speed"), [(79.0, 8.33, 12.0), (89.85, 0.0, 6.8), (84.0, 4.0, 9.0)])
def test_an_ego_that_rightly_went_first_does_not_then_stop_in_the_way(sumo, station, speed, its_speed):
    """Its lead shrinks to nothing as the other speeds up. Random cases seldom come this near to the edge."""
    project = configured(sumo)
    search, ego = Search(project.design), ego_on_route(project.design, station, speed)
    with load_controller(project.build("host", "static").folder) as controller:
        found = {
            seed: violation(
                search, controller, ego, flat_out(search, controller, "north:left", seed, its_speed, CAR), False
            )
            for seed in range(44, 58)
        }
    assert not {seed: what for seed, what in found.items() if what}


def test_waiting_well_short_of_a_turning_bus_is_known_to_be_safe(sumo):
    project = configured(sumo)
    search, ego = Search(project.design), ego_on_route(project.design, 67.5, 0.0)
    with load_controller(project.build("host", "static").folder) as controller:
        assert not violation(search, controller, ego, flat_out(search, controller, "east:left", 35, 10, BUS), True)


@pytest.mark.parametrize("size", [VAN, BUS], ids=["van", "bus"])
def test_a_turning_ego_waits_clear_of_a_long_vehicle_that_turns_inside_its_bend(sumo, size):
    """The route bends towards its ends. The ego has all the room that it needs to stop short of them."""
    project = configured(sumo, "left")
    search, ego = Search(project.design), ego_on_route(project.design, 48.0)
    with load_controller(project.build("host", "static").folder) as controller:
        assert not violation(search, controller, ego, flat_out(search, controller, "west:right", 25, 9, size), True)


@pytest.mark.parametrize(
    ("name", "verdict", "symptom"),
    [("straight", "PASSES", "collides"), ("straight", "YIELDS", "gives up"), ("giving way", "PASSES", "collides")],
    ids=["always goes first", "never goes first", "always goes first under rules"],
)
def test_a_planted_fault_in_the_safety_layer_breaks_the_invariant(sumo, tmp_path, name, verdict, symptom):
    project = configured(sumo, name)
    sound = project.build("host", "static")
    faulty = with_fault(
        sound,
        tmp_path / "faulty",
        "src/gpmpc_safety.c",
        r"giving_up \? YIELDS : (judge.*);",
        rf"\1;\nmanoeuvre->verdicts[index] = {verdict};",
    )

    def shows(build, seed):
        return any(symptom in each for each in violations(project.design, build, [seed], Counter()))

    assert any(shows(faulty, seed) and not shows(sound, seed) for seed in range(200))
