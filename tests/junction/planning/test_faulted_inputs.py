"""A short run of benchmarks/faulted_inputs.py, under the address and undefined-behaviour sanitizers."""

import runpy

import pytest
from faults import SANITIZE, sanitized_objects, with_fault
from places import CHECKOUT
from running import run
from scenes import as_in_a_car

BENCHMARK = runpy.run_path(str(CHECKOUT / "benchmarks/faulted_inputs.py"))


def drive(project, program, steps, *linked):
    include = project.build("host", "static").folder / "include"
    run("cc", f"-I{include}", BENCHMARK["DRIVER"], *linked, "-lm", "-o", program)
    return BENCHMARK["run_driver"](program, project.design, steps, 0)


def test_faulted_input_gives_only_usable_commands_and_no_undefined_behaviour(sumo, tmp_path, tmp_path_factory):
    project = as_in_a_car(sumo, "left")
    objects = sanitized_objects(project.build("host", "static").folder, tmp_path_factory.getbasetemp())
    counts = drive(project, tmp_path / "driver", 6000, *SANITIZE, *objects)
    assert not any(counts["failures"].values()), counts
    assert min(counts["statuses"][name] for name in ("ok", "softened", "invalid_input")) > 500


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "failure"),
    [
        ("src/gpmpc_internal.h", r"return \(at_least < highest\)[^;]*;", "return at_least;", "out_of_bounds_commands"),
        ("src/gpmpc_fallback.c", r"real_min\(acceleration, ZERO\)", "acceleration + HALF", "accelerating_fallbacks"),
        ("src/gpmpc.c", r"= \(double\)tube->radius\[stage\]", "+= 0", "non_finite_predictions"),
    ],
)
def test_a_planted_fault_is_counted(sumo, tmp_path, name, pattern, replacement, failure):
    project = as_in_a_car(sumo, "left")
    faulty = with_fault(project.build("host", "static"), tmp_path / "faulty", name, pattern, replacement)
    assert drive(project, tmp_path / "driver", 2000, faulty.library)["failures"][failure] > 0
