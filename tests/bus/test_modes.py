"""The modes' probabilities as CAN signals, as an FMU's variables, and in the self-test."""

import math
import shutil
from dataclasses import replace

import pytest
from bus_logs import written
from bus_projects import LEAKS
from fmpy.validation import validate_fmu
from importing import BOTH, built, imported
from mock_ecu import BOARD, Gateway, compiled_application, mock_ecu
from running import plant as plant_fault
from running import run

import gpmpc_codegen as gpmpc
from gpmpc_codegen.general.controller import OcpProbe

STATES = {"level": 0.25}
# They all differ, so that no two modes can be mixed up. The mode "status" leaks too fast for the constraint.
UNEQUAL = {name: (number + 1) / 256 for number, name in enumerate(LEAKS)}
SAFE = UNEQUAL | {"status": 0.0}


@pytest.fixture(scope="module")
def program(leaky_tank, tmp_path_factory):
    return compiled_application(leaky_tank, tmp_path_factory.mktemp("modes") / "ecu")


@pytest.fixture
def plant(program, leaky_tank):
    with mock_ecu(program) as ecu:
        yield Gateway(ecu, leaky_tank, STATES)


def sent(chances):
    """As the changes to one period. None sends no frame."""
    signals = {"counter": "probabilities_counter"}
    return {"probabilities": {signals.get(name, name): each for name, each in chances.items()}} if chances else {}


def reasons(said):
    return [str(said[name]) for name in ("status", "reason", "reason_subject", "reason_mode")]


def test_probabilities_are_bridged_twice_and_then_every_mode_counts_again(plant, leaky_tank):
    on_the_bus = [None, UNEQUAL, SAFE, None, None, None, None, SAFE]
    believed = [None, UNEQUAL, SAFE, SAFE, SAFE, None, None, SAFE]
    said = [plant.period(**sent(each)) for each in on_the_bus]
    with OcpProbe(leaky_tank.on_host("static", "float32"), leaky_tank.build(BOARD, None, "can").budget) as host:
        flows = [host.step(STATES, probabilities=each).commands["reason_mode"] for each in believed]
    assert [each["commands_reason_mode"] for each in said] == flows and flows[2] < 0 < flows[5]
    assert [each["has_probabilities"] for each in said] == [each is not None for each in believed]
    assert reasons(said[4]) == ["ok", "none", "none", "none"]
    assert reasons(said[5]) == ["softened", "violated", "empty, lower bound", "status"] and plant.is_mirrored()


def test_invalid_probabilities_are_named_and_the_last_valid_ones_stay(plant):
    spoilt = SAFE | {"leak_11": math.nan}, SAFE | {"time": 1.5}, dict.fromkeys(LEAKS, 0)
    first, *said = (plant.period(**sent(each)) for each in (SAFE, *spoilt))
    assert [reasons(each)[:3] for each in said] == [
        ["invalid_input", "invalid_probability", "leak_11"],
        ["invalid_input", "invalid_probability", "time"],
        ["invalid_input", "no_mode", "none"],
    ]
    # The same problem is solved from another guess, in float32.
    assert [each["commands_reason_mode"] for each in said] == pytest.approx([first["commands_reason_mode"]] * 3, 1e-4)
    assert plant.is_mirrored()


def test_replay_follows_the_probabilities_and_says_when_the_log_lacks_them(plant, leaky_tank, tmp_path):
    def replayed(log):
        return gpmpc.replay(written(tmp_path / "drive.blf", log), project=leaky_tank.project.folder, target=BOARD)

    for chances in [UNEQUAL, SAFE, None, None, None, SAFE]:
        plant.period(**sent(chances))
    result = replayed(plant.log)
    assert (result["passed"], result["judged_steps"], result["warnings"]) == (True, 6, [])
    result = replayed([each for each in plant.log if each.id != 0x104])
    assert not result["passed"] and "has no frame 0x104. Check can.probabilities_id" in result["warnings"][0]


@BOTH
def test_an_fmu_takes_them_by_name_and_equals_cffi_bit_for_bit(leaky_tank, key):
    path = built(leaky_tank, key)
    assert validate_fmu(path) == []
    with gpmpc.load_controller(leaky_tank.build("host", "static").folder) as host, imported(path) as fmu:
        for chances in ({}, SAFE, UNEQUAL):  # at first they have their start values
            fmu.period(STATES | {f"probabilities.{name}": each for name, each in chances.items()})
            output = host.step(STATES, probabilities=chances)
            assert (fmu.get("commands.reason_mode"), fmu.get("cost")) == (output.commands["reason_mode"], output.cost)
        assert f" {fmu.get('reason_mode')} status," in fmu.variables["reason_mode"].description


def test_the_self_test_finds_a_mode_that_is_not_dropped(leaky_tank, tmp_path):
    def passes():
        sources = *build.folder.glob("src/*.c"), "harness/gpmpc_self_test.c", tmp_path / "main.c"
        run("cc", "-ffp-contract=off", "-Iinclude", "-Iharness", *sources, "-lm", "-o", "tested", cwd=build.folder)
        return run(build.folder / "tested") == "1"

    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "gpmpc_self_test.h"\nstatic gpmpc_controller c; static gpmpc_output o;\n'
        'int main(void) { printf("%d", gpmpc_init(&c) && gpmpc_self_test(&c, &o)); }\n'
    )
    build = leaky_tank.build(BOARD, None, "can")
    build = replace(build, folder=shutil.copytree(build.folder, tmp_path / "build"))
    assert passes()
    plant_fault(build, "src/gpmpc_interface.c", r"LEAST_PROBABILITY\) : ZERO", "LEAST_PROBABILITY) : LEAST_PROBABILITY")
    assert not passes()
