"""Rules against what the drivers did: sound ones pass, planted faults are named, and nothing rests on no evidence."""

import numpy as np
import pandas as pd
import pytest
import tomlkit
from drawn_sites import inspect, rounded
from shapely import get_coordinates, line_interpolate_point

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.junction.site import Site
from gpmpc_codegen.junction.recordings.survey import read_labelled
from gpmpc_codegen.junction.rule_settings import Rules

ACCELERATION = 1.8  # m/s^2
SPEED = 8.0  # m/s


@pytest.fixture(scope="module")
def site(sumo):
    """SUMO's drivers, on a crossroads at (90, 90) whose north and south yield."""
    found = Site(sumo.recordings)
    assert found.disagreements == []
    return found


def moved(x, y):
    def plant(rules):
        south = rules["approaches"]["south"]
        south["stop_line"] = (np.array(south["stop_line"]) + np.array([x, y])).tolist()

    return plant


def with_control(approach, control, **more):
    return lambda rules: rules["approaches"][approach].update(control=control, **more)


def swapped(rules):
    rule = rules["movements"]["south:straight"]
    rule["gives_way_to"] = [each for each in rule["gives_way_to"] if each["to"] != "west:straight"]
    rules["movements"]["west:straight"]["gives_way_to"] = ["south:straight"]


def backwards(rules):
    rules["lines"] = [{"control": "stop", "stop_line": [(93.5, 60), (90, 60)]}]


@pytest.mark.parametrize(
    ("plant", "kind", "rule"),
    [
        (moved(0, -5), "line position", "approaches.south"),
        (moved(0, 5), "line position", "approaches.south"),
        (moved(9, 0), "line missed", "approaches.south"),
        (backwards, "line missed", "lines[0]"),
        (swapped, "priority", 'movements."west:straight".gives_way_to'),
        (with_control("south", "priority"), "control", "approaches.south"),
        (with_control("west", "stop", stop_line=[(79, 90), (79, 86.5)]), "control", "approaches.west"),
        (with_control("west", "yield", stop_line=[(79, 90), (79, 86.5)]), "control", "approaches.west"),
    ],
)
def test_each_planted_fault_is_named_with_its_rule(site, plant, kind, rule):
    plant(rules := site.rules.as_settings().model_dump())
    found = site.with_rules(Rules.model_validate(rules)).disagreements
    assert [(each.kind, each.rule) for each in found] == [(kind, f"rules.{rule}")]


def driven(line, leaves, stops_at, stands=0.0):
    """It stands `stops_at` metres along its way until it `leaves`. If it `stands` no time, it passes there then."""
    times = np.arange(-stands - 12, 16, 0.1)
    beyond = np.maximum(times, 0) + np.minimum(times + stands, 0)
    gaining = np.minimum(abs(beyond), SPEED / ACCELERATION)
    covered = np.sign(beyond) * (ACCELERATION * gaining**2 / 2 + SPEED * (abs(beyond) - gaining))
    stations = stops_at + (covered if stands else SPEED * times)
    seen = (stations >= 0) & (stations <= line.length)
    x, y = get_coordinates(line_interpolate_point(line, stations[seen])).T
    return pd.DataFrame({"t": leaves + times[seen], "x": x, "y": y})


def recorded(path, tracks):
    pd.concat([each.assign(track_id=number) for number, each in enumerate(tracks)]).round(3).to_csv(path, index=False)
    return path


def from_arm(arm, corners):
    """`corners` are complex numbers, for a driver from the south. Arms count anticlockwise from there."""
    turned = np.array(corners) * 1j**arm
    return rounded(np.column_stack([turned.real, turned.imag]))


@pytest.fixture(scope="module")
def all_way_stop(tmp_path_factory):
    """A wide one. At busy times drivers wait long for their turns; at quiet times three in ten roll through."""
    random, tracks, clock = np.random.default_rng(0), [], 40.0
    ways = [5 - 40j, 5 + 40j], [2 - 40j, 2 + 5j, -40 + 5j], [8 - 40j, 8 - 5j, 40 - 5j]
    for number in range(192):
        is_busy = number < 128
        clock += 4 if is_busy else 25
        line, stop = from_arm(number % 4, ways[random.integers(3)]), 22 + random.normal(0, 0.3)
        track = driven(line, clock, stop, random.uniform(3, 11) if is_busy else 0.5)
        if not is_busy and number // 4 % 10 in (1, 4, 7):
            track = driven(line, 0.0, stop).assign(t=lambda rows, clock=clock: clock + rows.t * SPEED / 3.5)
        tracks.append(track)
    return recorded(tmp_path_factory.mktemp("all-way") / "tracks.csv", tracks)


def test_a_busy_all_way_stop_without_its_map_has_no_signal_and_no_priority(all_way_stop):
    rules = Site(read_labelled([all_way_stop], 0.1)).rules
    assert [each.control for each in rules.approaches.values()] == ["all-way stop"] * 4
    listed = [each for rule in rules.movements.values() for each in rule.gives_way_to]
    assert listed and all(each.is_mutual for each in listed)


def test_inspect_checks_the_projects_rules_as_they_were_edited(all_way_stop, tmp_path):
    assert gpmpc.init(tmp_path, recordings=[all_way_stop])["warnings"] == []
    settings = tomlkit.parse((tmp_path / "gpmpc.toml").read_text())
    moved(0, 6)(settings["rules"]), with_control("west", "priority")(settings["rules"])
    (tmp_path / "gpmpc.toml").write_text(tomlkit.dumps(settings))
    result = gpmpc.inspect(project=tmp_path)
    line, control = result["disagreements"]
    assert (line["rule"], line["kind"]) == ("rules.approaches.south", "line position")
    assert line["distance"] == pytest.approx(-6.5, abs=0.5)  # a learned line is half a metre beyond the drivers
    assert control["rule"] == "rules.approaches.west" and "behave as at 'all-way stop'" in control["message"]
    assert result["warnings"] == [line["message"], control["message"]]


def test_traffic_that_leaves_close_to_the_centre_line_is_no_approachs_first_conflict(tmp_path):
    random, tracks = np.random.default_rng(0), []
    for cycle in range(9):
        for arm in range(4):
            line, green = from_arm(arm, [1.3 - 40j, 1.3 + 40j]), 100 + 90 * cycle + 30 * (arm % 2)
            tracks += [driven(line, green, 20 + random.normal(0, 0.2), 18), driven(line, green + 6, 20)]
        out = (1.6, 0.9, 0.0)[cycle % 3]
        tracks.append(driven(rounded([(-40, -1.3), (out, -1.3), (out, 40)]), 165 + 90 * cycle, 20))
    north = inspect(tmp_path, recorded(tmp_path / "tracks.csv", tracks))["rules"]["approaches"]["north"]
    # Their centres stand 20 m out, their bumpers 2.25 m nearer, and a line is put half a metre beyond.
    assert north["control"] == "signal" and np.mean(north["stop_line"], axis=0)[1] == pytest.approx(17.25, abs=0.5)
