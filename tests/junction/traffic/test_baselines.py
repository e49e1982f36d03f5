"""Baselines among drivers who react, and the scores on the routes that must give way."""

import shlex

import numpy as np
import pytest
from running import gpmpc_command, gpmpc_json
from scenes import without_rules

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.junction.campaign_baselines import chosen_baselines
from gpmpc_codegen.junction.traffic.giving_way import must_give_way
from gpmpc_codegen.junction.traffic.sumo_world import SumoWorld


def test_baselines_are_named_with_commas_or_one_by_one():
    both = ["no-gp", "constant-velocity"]
    for given in (both, ["no-gp, constant-velocity", "no-gp"], "no-gp,constant-velocity"):
        assert chosen_baselines(given, "sumo") == chosen_baselines(given, "replay") == both
    assert chosen_baselines(None, "reactive") == chosen_baselines(["none"], "replay") == []
    assert chosen_baselines(None, "replay") == ["wait", "constant-velocity", "paper"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baselines": ["no-gp,paper"]}, "only in replayed traffic.*choose no-gp or constant-velocity"),
        ({"baselines": ["nogp"]}, "no baseline 'nogp'.*no-gp"),
        ({"replay_baseline": "no-gp"}, "Add --replay RUN"),
        ({"replay_baseline": "wait", "replay": 0}, "only in replayed traffic"),
    ],
)
def test_a_baseline_that_makes_no_sense_is_refused_before_any_work(tmp_path, options, words):
    with pytest.raises(gpmpc.GpmpcError, match=words):
        gpmpc.campaign(tmp_path, traffic="reactive", **options)


def test_a_baseline_drives_the_same_runs_and_any_of_them_can_be_replayed(crossroads):
    options = "--traffic", "reactive", "--runs", 4, "--backend", "static", "--workers", 1
    options += "--baselines", "constant-velocity", "--baselines", "none", "--project", crossroads.project.folder
    result = gpmpc_json("campaign", *options)
    ((name, baseline),) = result["baselines"].items()
    assert name == "constant-velocity" and {"by_route", "by_condition", "time_ratio"} < set(baseline) < set(result)
    runs = [[(each["scenario"], each["seconds_baseline"]) for each in one["by_run"]] for one in (result, baseline)]
    assert runs[0] == runs[1] and baseline["time_mean"] != result["time_mean"]
    for contender in (result, baseline):
        rows = [each for each in contender["by_run"] if each["must_give_way"]]
        assert 0 < len(rows) == contender["giving_way"]["runs"] < contender["runs"]
        assert contender["giving_way"]["time_mean"] == pytest.approx(np.mean([each["seconds"] for each in rows]))
    row = next(
        its for its, ours in zip(baseline["by_run"], result["by_run"], strict=True) if its["seconds"] != ours["seconds"]
    )
    again = gpmpc_json(*shlex.split(row["command"])[1:])
    assert again["by_run"] == [row] and again["plot"].endswith("-constant-velocity.png")
    printed = gpmpc_command("campaign", *options).stdout
    assert all(words in printed for words in ("Routes that must give way", "constant-velocity", "The worst runs"))


def test_sumos_own_driver_drives_each_run_once_and_its_network_says_who_gives_way(sumo, tmp_path, monkeypatch):
    folder, drives, drive_itself = sumo.project.folder, [], SumoWorld.drive_itself
    files = f'<net-file value="{folder}/sumo/net.xml"/><route-files value="{folder}/sumo/routes.xml"/>'
    (scenario := tmp_path / "site.sumocfg").write_text(f"<configuration><input>{files}</input></configuration>")
    monkeypatch.setattr(SumoWorld, "drive_itself", lambda world: drives.append(world) or drive_itself(world))
    routes = {"west:straight": False, "west:left": True, "south:right": True}
    options = {"routes": list(routes), "runs": 3, "backend": "static", "workers": 1}
    result = gpmpc.campaign(folder, sumo=scenario, baselines=["constant-velocity"], **options)
    assert len(drives) == 3
    assert result["baselines"]["constant-velocity"]["time_mean_baseline"] == result["time_mean_baseline"]
    assert {each["route"]: each["must_give_way"] for each in result["by_run"]} == routes


def test_by_the_rules_a_route_gives_way_at_a_sign_or_across_oncoming_traffic_and_not_for_a_signal(
    crossroads, controlled
):
    def giving_way(site):
        return [each.route_name for each in site.design.on_each_route if must_give_way(each, None)]

    routes = crossroads.settings.ego.route_names
    assert giving_way(controlled("signal")) == ["west:left"]
    assert giving_way(controlled("all-way stop")) == giving_way(without_rules(crossroads)) == routes
