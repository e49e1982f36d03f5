"""The judges among drivers who react, SUMO's and the recordings' own; and the report's verdict."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from faults import with_fault
from hypothesis import given
from hypothesis import strategies as st
from junction_projects import copy_project
from pages import Page, in_browser
from running import gpmpc_command, gpmpc_json
from scenes import without_rules
from scipy.stats import beta
from sumo_sites import record_site, write_scenario

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.commands.junction.campaign_driving import Driving
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.junction.traffic_campaign import traffic_campaign
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.reference.controller import Reference
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import drive_in
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.outcome import judge
from gpmpc_codegen.junction.traffic.recorded_lights import Schedule, _suggested, recorded_lights
from gpmpc_codegen.junction.traffic.runs import Driven, drive_run
from gpmpc_codegen.junction.verification.equivalence import command_of

ROUTES = ["west:straight", "west:left", "south:straight", "south:right"]


def coasting(acceleration=0.0):
    return lambda *_, **__: Output(acceleration, 0.0, Status.OK, [], 1.0, None, None, 0, 0, 0)


def coasted(run):
    with run.scenario.open(run.design) as world:
        driven = Driven(world, list(drive_in(world, run.design, run.scenario, coasting())))
    return judge(run.design, run.scenario, driven)


@pytest.fixture(scope="module")
def priority(sumo, tmp_path_factory):
    """A scenario on the shared crossroads, which would write over a file of the user's if it were run as it stands."""
    folder = Path(shutil.copytree(sumo.project.folder / "sumo", tmp_path_factory.mktemp("priority") / "sumo"))
    inputs = '<input><net-file value="net.xml"/><route-files value="routes.xml"/></input>'
    (folder / "own.sumocfg").write_text(f'<configuration>{inputs}<fcd-output value="fcd.xml"/></configuration>')
    return folder / "own.sumocfg"


@pytest.fixture(scope="module")
def signals(tmp_path_factory):
    """With its network as the map, and with the log of its signals."""
    folder = tmp_path_factory.mktemp("signals")
    files = [record_site(folder / "sumo", "signals", 1, seconds=1200), folder / "sumo/lights.xml"]
    changes = {"ego.routes": ROUTES, "ego.speed": 12, "solver.precision": "float32"}
    gpmpc.init(folder, recordings=files, map=folder / "sumo/net.xml", settings=changes)
    return JunctionPipeline(open_project(folder))


def test_in_sumo_it_gets_across_with_its_rules_and_locks_the_junction_without_them(sumo, priority):
    recording = (priority.parent / "fcd.xml").read_bytes()
    result = gpmpc.campaign(
        sumo.project.folder, traffic="sumo", sumo=priority, routes=ROUTES, runs=16, backend="static"
    )
    assert result["passed"] and (result["runs"], result["collisions"], result["not_through"]) == (16, 0, 0)
    assert 1 < result["time_ratio"] < 1.4 and list(result["by_route"]) == ROUTES
    assert result["probability_observed"] >= result["probability_bound_mean"]
    assert (priority.parent / "fcd.xml").read_bytes() == recording
    bare = without_rules(sumo)
    locked = traffic_campaign(bare, plan_traffic(bare, priority, ["west:straight"], 4, 0), Driving(StandIn("static")))
    assert not locked.passed and locked.not_through_alone > 0 and locked.time_ratio > 2


def test_under_sumos_signals_it_never_enters_on_red_and_a_cluster_agrees(signals):
    options = {"sumo": signals.project.folder / "sumo/recorded.sumocfg", "runs": 12, "backend": "static", "seed": 3}
    local = gpmpc.campaign(signals.project.folder, workers=2, **options)
    assert local["passed"] and local["entries_on_red"] == 0 and local["time_ratio"] < 1.3
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert gpmpc.campaign(signals.project.folder, scheduler=cluster.scheduler_address, **options) == local


def test_by_the_map_and_by_sumo_only_a_turn_across_oncoming_traffic_gives_way_under_signals(signals):
    for scenario in (None, signals.project.folder / "sumo/recorded.sumocfg"):
        plan, found = plan_traffic(signals, scenario, [], len(ROUTES), 0), {}
        for run in plan.runs:
            with run.scenario.open(run.design) as world:
                found[run.route] = world.must_give_way
        assert plan.judged_by != "rules" and found == {name: name == "west:left" for name in ROUTES}


def test_a_controller_that_takes_red_for_green_is_caught_by_both_judges(signals, tmp_path):
    fault = "src/gpmpc_lines.c", r"\(signal == GPMPC_SIGNAL_GREEN\)", "(signal >= GPMPC_SIGNAL_RED)"
    in_sumo = plan_traffic(signals, signals.project.folder / "sumo/recorded.sumocfg", [], 8, 0).runs
    (recorded,) = plan_traffic(signals, None, [], 1, 0).runs
    on_red = replace(recorded, scenario=replace(recorded.scenario, lights={recorded.route: Schedule((0,), ("red",))}))
    with Probe(with_fault(signals.build("host", "static"), tmp_path / "faulty", *fault)) as controller:
        for runs in (in_sumo, [on_red]):
            pairs = ((run.design, run.scenario) for run in runs)
            assert any("entered on red" in judge(*each, drive_run(*each, controller)).broken_rules for each in pairs)


def test_a_car_that_rolls_through_a_stop_sign_is_caught(sumo, priority):
    command = "netconvert -n stop.xml -e edges.xml -o stop.net.xml --no-turnarounds --xml-validation never"
    (priority.parent / "stop.xml").write_text(
        (priority.parent / "nodes.xml").read_text().replace('"priority"', '"allway_stop"')
    )
    subprocess.run(command.split(), cwd=priority.parent, check=True, capture_output=True)
    (stops := priority.with_name("stop.sumocfg")).write_text(priority.read_text().replace("net.xml", "stop.net.xml"))
    assert all(coasted(run).broken_rules == ["ran a stop sign"] for run in plan_traffic(sumo, stops, [], 3, 0).runs)


def test_a_car_that_ignores_those_with_priority_has_collisions_that_count(sumo, priority):
    outcomes = map(coasted, plan_traffic(sumo, priority, [], 30, 0).runs)
    assert any(each.collisions != each.unavoidable for each in outcomes)


def test_the_reference_agrees_among_sumos_drivers(signals):
    project = signals.variant(solver={"precision": "float64"})
    scenario = write_scenario(signals.project.folder / "sumo", "busy", 1000, rule_breakers=0.1)
    episode = replace(
        plan_traffic(project, scenario, [], 2, 1).runs[1].scenario,
        conditions=Conditions(sensor="imperfect"),
        noise_seed=0,
    )
    design, last = project.design.on_route("west:left"), None
    reference, held = Reference(design), set()
    with Probe(project.build("host", "static")) as controller, episode.open(design) as world:
        controller.select_route("west:left")
        for step in islice(drive_in(world, design, episode, controller.step), 350):
            _, problem = reference.step(step.ego, step.vehicles, last, command_of(step.reply), step.request)
            assert np.abs(problem.parameters - controller.posed().parameters).max() < 1e-8
            last, held = controller.solution(), held | {step.reply.reason}
    assert len(held) > 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<configuration/>", "names no net-file"),
        ("<configuration><net-file value='gone.xml'/></configuration>", "there is no file"),
        ("<configuration><net-file", "line 1"),
        ("<configuration><net-file value='routes.xml'/></configuration>", "SUMO stopped"),
        ("<configuration><net-file value='net.xml'/></configuration>", "met no one"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(sumo, priority, content, words):
    (bad := priority.with_name("bad.sumocfg")).write_text(content)
    with pytest.raises(GpmpcError, match=rf"bad\.sumocfg.*{words}"):
        gpmpc.campaign(sumo.project.folder, sumo=bad, runs=1, backend="static", workers=1)


def test_a_scenario_of_another_site_is_refused(crossroads, priority):
    with pytest.raises(GpmpcError, match="from its lanes"):
        gpmpc.campaign(crossroads.project.folder, sumo=priority, runs=1, backend="static", workers=1)


def test_recorded_drivers_keep_to_their_recordings_until_the_ego_is_in_their_way(crossroads):
    design, queued = crossroads.design.on_route("west:straight"), 0
    for run in plan_traffic(crossroads, None, ["west:straight"], 4, 0).runs:
        episode = replace(run.scenario, start=replace(run.scenario.start, speed=9.0))
        with episode.open(design) as world:  # the ego comes to rest in the junction, and stays there
            steps = list(islice(drive_in(world, design, episode, coasting(-(9.0**2) / (2 * 72))), 2000))
        recorded = {each.id: each for each in episode.others}
        for each in steps[1].true_vehicles:
            assert [each.x, each.y] == recorded[each.id].positions[1 - recorded[each.id].first_step].tolist()
        assert not [each for step in steps for each in step.collisions if each.ego_speed < 0.1]
        queued += sum(np.hypot(each.vx, each.vy) < 0.01 for each in steps[-1].true_vehicles)
    assert queued > 8


def test_signals_that_were_not_logged_are_suggested_by_the_traffic(signals):
    recordings, rules, steps = signals.recordings, signals.settings.rules, range(0, 25_000, 25)
    ((logged,), (suggested,)) = (recorded_lights(each, rules) for each in (recordings, replace(recordings, signals=())))
    pairs = [(logged["west:straight"].at(step), suggested["west:straight"].at(step)) for step in steps]
    assert np.mean([real != "red" for real, guess in pairs if guess == "green"]) > 0.85
    assert np.mean([guess != "green" for real, guess in pairs if real == "red"]) > 0.85


def test_a_reactive_campaign_beside_the_humans_and_its_animation(crossroads, tmp_path):
    command = (
        "campaign",
        "--traffic",
        "reactive",
        "--runs",
        12,
        "--backend",
        "static",
        "--project",
        crossroads.project.folder,
    )
    result = gpmpc_json(*command)
    assert (result["runs"], result["collisions"], result["not_through"]) == (12, 0, 0) and result["time_ratio"] < 1.3
    replayed = gpmpc_json(*command, "--replay", 4)
    text, complaints = in_browser(replayed["animation"], tmp_path)
    assert complaints == [] and re.search(r'class="caption">[\d.]+ s, [\d.]+ km/h, ok', text)
    assert Path(replayed["plot"]).stat().st_size > 10_000


@pytest.mark.long
def test_the_report_says_apart_whether_the_code_matches_and_whether_the_design_is_fit(
    crossroads, tmp_path, monkeypatch
):
    routes = f"routes = {crossroads.settings.ego.routes}".replace("'", '"')
    project = copy_project(crossroads, tmp_path / "p", [(routes, 'route = "west:straight"')]).project
    result = gpmpc.report(project.folder, backend="static", runs=6)
    assert (result["passed"], result["code_matches_design"], result["fit_to_drive"]) == (True, True, None)
    assert result["failure_rate_bound"] == pytest.approx(beta.ppf(0.95, 1, 6))  # Clopper and Pearson's
    headline = "not been shown fit to drive. 6 runs in traffic without a failure show only that, at 95% confidence"
    page = Page(Path(result["report"]).read_text())
    assert (
        page.text.count("The worst runs") == 2 and "--traffic reactive --runs 6 --backend static --replay" in page.text
    )
    assert len(page.all("canvas")) == page.text.count("--replay") >= 2
    assert f"{headline}, fewer than 39.3% of such runs fail." in Path(result["report"]).read_text()

    # Driving and drawing the same worst runs again would take most of each further report's time.
    monkeypatch.setattr("gpmpc_codegen.commands.junction.report.shown_runs", lambda *_: [])
    path = project.results / "campaign-reactive.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"runs": 29}))
    result = gpmpc.report(project.folder, backend="static", runs=6)
    assert result["fit_to_drive"] and result["runs_passed_in_traffic"] == 29
    assert Page(Path(result["report"]).read_text()).all("section")[0] == {"id": "verdict"}

    for name, changes, subject in (
        ("validation", {"coverage": 0.88}, "Coverage"),
        ("validation", {"end_error_mean": 5.0}, "Accuracy"),
        ("campaign-reactive", {"passed": False, "not_through": 5}, "In traffic"),
    ):
        sound = (path := project.results / f"{name}.json").read_text()
        path.write_text(json.dumps(json.loads(sound) | changes))
        result = gpmpc.report(project.folder, backend="static", runs=6)
        assert (result["passed"], result["code_matches_design"], result["fit_to_drive"]) == (False, True, False)
        assert [each["subject"] for each in result["findings"] if not each["passed"]] == [subject]
        assert Page(Path(result["report"]).read_text()).all("section")[0]["class"] == "failed"
        path.write_text(sound)


def test_the_papers_controller_is_never_green_though_its_report_passes_as_released(own_short):
    printed = gpmpc_command("report", cwd=own_short().project.folder)
    assert printed.returncode == 0 and "It is not a design to drive with." in " ".join(printed.stdout.split())
    assert "known limit" in printed.stdout and "FAILED" not in printed.stdout
    assert "Warning" not in printed.stderr


@given(st.lists(st.tuples(st.integers(0, 400), st.sampled_from("ab")), max_size=12).map(sorted))
def test_suggested_lights_change_in_order_however_closely_the_roads_alternate(crossings):
    forwards = {"a": np.array([1.0, 0.0]), "b": np.array([0.0, 1.0])}
    steps = [step for step, _ in _suggested("a", crossings, forwards, 0.1)]
    assert steps == sorted(steps)
