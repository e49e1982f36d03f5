"""Labels and rules against SUMO's own, on irregular junctions; and signals, real and simulated."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drawn_sites import CROSSROADS, inspect, table, write
from hypothesis import example, given, settings
from hypothesis import strategies as st
from irregular_junctions import record_junction
from junction_scores import Truth

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.commands.junction.site import Site, with_map
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.label_file import write_labels
from gpmpc_codegen.junction.recordings.reading import read_recordings
from gpmpc_codegen.junction.recordings.signals import Light
from gpmpc_codegen.junction.recordings.survey import read_labelled
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.rules.as_toml import rules_as_toml
from gpmpc_codegen.junction.rules.lights import logs_by_recording

SEEDS = {"stop signs and a slip road": 16, "a roundabout": 20, "signals and an all-way stop": 19}


def recorded(folder, seed, seconds):
    files = [*record_junction(folder, seed, seconds), *folder.glob("lights.xml")]
    recordings = read_labelled(files, 0.1)
    write_labels(recordings, folder / "labels.csv")
    return recordings, Truth(folder, folder / "labels.csv")


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_labels_and_rules_agree_with_sumos_routes_and_network(tmp_path, seed):
    recordings, truth = recorded(tmp_path, seed, 1800)
    assert truth.labelled >= 0.95 * truth.uncut and truth.agreeing >= 0.98 * truth.labelled
    score = truth.score(Site(replace(recordings, signals=())).rules.as_settings())
    assert [each for each in score.faults if not each.startswith("priorities")] == []
    assert score.counts["priorities right"] >= 0.85 * score.counts["priorities"] > 0
    mapped = with_map(recordings, tmp_path / "net.xml").rules
    assert truth.score(mapped.as_settings()).faults == []
    if recordings.signals:  # what is matched by its timing shows the same lights as what the network names
        lights = {
            each.signal: np.isin(each.at(np.arange(1700.0)), [Light.GREEN, Light.PROTECTED])
            for each in recordings.signals
        }
        matched = {name: each.signal for name, each in Site(recordings).rules.movements.items() if each.signal}
        assert len(matched) >= 0.7 * sum(bool(each.signal) for each in mapped.movements.values())
        assert all(
            np.array_equal(lights[signal], lights[mapped.movements[name].signal]) for name, signal in matched.items()
        )
        apart = [(rule, mapped.movements[name]) for rule in mapped.movements.values() for name in rule.never_green_with]
        assert apart and not any((lights[rule.signal] & lights[other.signal]).any() for rule, other in apart)


def test_the_scoring_catches_each_planted_fault(tmp_path):
    recordings, truth = recorded(tmp_path, 0, 900)
    right = with_map(recordings, tmp_path / "net.xml").rules.as_settings().model_dump()
    minor = next(name for name, each in right["approaches"].items() if each["control"] == "yield")
    yielding, first = f"{minor}:straight", "west:straight"

    def caught(change):
        change(rules := Rules.model_validate(right).model_dump())
        return {each.partition(":")[0] for each in truth.score(Rules.model_validate(rules)).faults}

    def move_line(rules):
        rules["approaches"][minor]["stop_line"] = [(x, y + 3) for x, y in right["approaches"][minor]["stop_line"]]

    def turn_round(rules):
        rules["movements"][first]["gives_way_to"], rules["movements"][yielding]["gives_way_to"] = [yielding], []

    assert caught(lambda rules: None) == set()
    assert caught(lambda rules: rules["approaches"][minor].update(control="stop")) == {"controls"}
    assert caught(move_line) == {"stop lines"}
    assert caught(lambda rules: rules["movements"][first].update(gives_way_to=[yielding])) == {"priorities"}
    assert caught(turn_round) == {"claims", "priorities"}
    labels = pd.read_csv(tmp_path / "labels.csv")
    labels.replace({"intention": {"left": "straight"}}).to_csv(tmp_path / "labels.csv", index=False)
    assert Truth(tmp_path, tmp_path / "labels.csv").agreeing < 0.9 * truth.labelled


def test_the_real_junction_is_signalised_with_and_without_its_log(dlr):
    logged, unlogged = Site(dlr.recordings).rules, Site(replace(dlr.recordings, signals=())).rules
    for rules in logged, unlogged:
        assert {name: each.control for name, each in rules.approaches.items()} == dict.fromkeys(
            ["east", "north", "south", "west"], "signal"
        )
    signals = {name: each.signal for name, each in logged.movements.items()}
    assert len(signals) == 12 and all(
        1 <= int(each) <= 13 for each in signals.values()
    )  # the others are the pedestrians'
    logs = {each.signal: each for each in dlr.recordings.signals}
    seconds = dlr.recordings.clocks[0].zero + np.arange(5.0, 890.0)
    green = {name: logs[signal].at(seconds) == Light.GREEN for name, signal in signals.items()}
    for one in "east:straight", "west:straight":
        assert not (green[one] & (green["north:straight"] | green["south:straight"])).any()
    assert "south:left" in logged.movements["north:straight"].never_green_with  # a turn with a phase of its own
    assert "east:straight" not in logged.movements["west:left"].never_green_with
    assert not any(each.never_green_with for each in unlogged.movements.values())


@settings(max_examples=25)
@given(st.integers(0, 10**6))
@example(5088)  # a way that doubles back
def test_any_tangle_of_ways_gives_rules_that_can_be_written_and_read(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    ends = random.uniform(-1, 1, (random.integers(2, 6), 2)) * random.choice([12, 60])
    ways = {
        str(number): [start, *random.uniform(-20, 20, (random.integers(3), 2)), end]
        for number, (start, end) in enumerate(random.permuted(np.stack([ends, ends[::-1] + 3], axis=1), axis=0))
    }
    rows = table(ways, each=random.integers(1, 6), seed=seed)
    rows.assign(t=rows.t - rows.groupby("track_id").t.transform("min") * random.choice([0, 0.9, 1])).to_csv(
        path := tmp_path_factory.mktemp("tangle") / "tracks.csv"
    )
    found = Site(read_labelled([path], 0.1)).rules
    assert Rules.model_validate(tomllib.loads(rules_as_toml(found))["rules"]) == found.as_settings()


def test_sinds_logs_with_blank_and_negative_times(tmp_path):
    header = "RawFrameID,timestamp(ms),Vehicle Traffic light 1,Traffic light 2,Pedestrian Traffic light 1\n"
    for name, rows in (
        ("a", "-60,,1,0,0\n300,10000,3,0,1\n390,13000,0,1,0\n"),
        ("b", "-30,-1000,0,1,1\n900,30000,1,0,0\n"),
    ):
        (tmp_path / name).mkdir()
        write(tmp_path / name / "tracks.csv", CROSSROADS, each=2, seed=ord(name))
        (tmp_path / name / "lights.csv").write_text(header + rows)
    first, second = logs_by_recording(read_recordings(sorted(tmp_path.glob("*/*.csv")), 0.1))
    assert list(first) == list(second) == ["1", "2"]
    shown = first["1"].at(np.array([-2.5, -1.5, 11.0, 14.0, 500.0]))
    assert shown.tolist() == [Light.UNKNOWN, Light.GREEN, Light.AMBER, Light.RED, Light.UNKNOWN]
    assert second["1"].at(np.array([11.0])) == Light.RED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("timestamp,id,state\n0,1,3\n1,1,12\n", "lights, line 3: '12' in column 'state' is not one of the states"),
        ("timestamp(ms),Traffic light 1\n0,2\n", "lights, line 2: '2' in column 'Traffic light 1'"),
        ('<tlsStates>\n<tlsState time="0" id="a" state="rx"/></tlsStates>', "lights, line 2: 'rx' is not a state"),
        ('<tlsStates>\n<tlsState time="0" id="a"/></tlsStates>', "lights, line 2: the attribute 'state' is missing"),
        ("<tlsStates/>", "lights: it has timed states of 0 signals"),
    ],
)
def test_a_bad_log_is_refused_by_its_line(tmp_path, content, message):
    (tmp_path / "lights").write_text(content)
    with pytest.raises(GpmpcError, match=message):
        inspect(tmp_path, write(tmp_path / "tracks.csv", CROSSROADS, each=1), tmp_path / "lights")


def test_init_writes_rules_that_open_as_they_were_found(sumo):
    written, found = sumo.settings.rules, Site(sumo.recordings).rules
    assert written == found.as_settings()
    assert {name: each.control for name, each in written.approaches.items()} == {
        "east": "priority",
        "north": "yield",
        "south": "yield",
        "west": "priority",
    }
    assert written.has_priority("east:left", "south:straight", (0, 0))
    assert not written.has_priority("east:left", "one that is not listed", (0, 0))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ('[rules.approaches.west]\ncontrol = "stop"', "line 5: .*needs a stop_line"),
        ('[rules.approaches.west]\ncontrol = "halt"', "line 6: .*'priority', 'yield'"),
        ('[rules.approaches."west"]\ncontrol = "priority"\nspeed_limt = 3', "line 7: .*Did you mean 'speed_limit'"),
        (
            '[[rules.lines]]\ncontrol = "priority"\n[[rules.lines]]\ncontrol = "halt"',
            "line 8: 'rules.lines.control'",
        ),
        ('[[rules.lines]]\ncontrol = "priority"\n[[rules.lines]]\ncontrol = "stop"', "line 7: .*needs a stop_line"),
        ('[rules.movements."west:left"]', "'west:left' has no table under rules.approaches"),
        (
            '[rules.approaches.a]\ncontrol = "priority"\n[rules.movements."a:left"]\n[rules.movements."a:right"]\n'
            'gives_way_to = ["a:lft"]',
            "Did you mean 'a:left'",
        ),
    ],
)
def test_a_slip_in_the_rules_is_refused_with_its_cure(tmp_path, rules, message):
    (tmp_path / "gpmpc.toml").write_text(f'[recordings]\nfiles = ["a"]\n[ego]\nroute = "a:b"\n{rules}\n')
    with pytest.raises(GpmpcError, match=message):
        open_project(tmp_path)
