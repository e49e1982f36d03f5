"""A general controller's C API, as an ECU engineer meets it."""

import os
import re
import shutil
import sys

import casadi as ca
import numpy as np
import pytest
from faults import SANITIZE
from places import C_PROGRAMS, CHECKOUT
from projects import shared_project
from running import run

import gpmpc_codegen as gpmpc
from gpmpc_codegen.general.controller import OcpProbe, checked_inputs
from gpmpc_codegen.ocp.names import checked_name
from gpmpc_codegen.runtime.pil import pil_on_process

HORIZON = 8
STRICT = "-pedantic-errors", "-Wall", "-Wextra", "-Werror"


def crane():
    """It has vectors everywhere, and names that the generated code has too: of its types, functions and variables."""
    ocp = gpmpc.Ocp(HORIZON, 0.1, settings={"controller.prefix": "crane", "solver.precision": "float32"})
    position, velocity, rope = ocp.state("position", size=2), ocp.state("velocity", size=2), ocp.state("crane_states")
    force, winch = ocp.input("force", [-2, -3], [2, 3], weight=0.01, size=2), ocp.input("crane_step", 0, 1, weight=0)
    path = ocp.parameter("path", [0, 0], -1, 1, per_stage=True)
    ocp.rates(position=velocity, velocity=force - ca.sin(velocity), crane_states=winch - rope)
    ocp.cost("path", position - path, ocp.parameter("gains", [4, 9], 0, 100))
    ocp.cost("winch", winch - ocp.parameter("index", 0.25, -ca.inf, ca.inf, per_stage=True))
    ocp.constraint("crane_margins", velocity, -5, 5)
    return ocp


def tank():
    """It has no parameter and no constraint, and its prefix is one letter."""
    ocp = gpmpc.Ocp(5, 0.2, settings={"controller.prefix": "t"})
    level, flow = ocp.state("T_H"), ocp.state("int_t")
    ocp.rates(T_H=ocp.input("gpmpc_valve", -1, 1), int_t=-flow)
    ocp.cost("level", level)
    return ocp


def built(factory, name, ocp):
    return shared_project(factory, name, lambda out: gpmpc.build(ocp, out=out, backend="static"))


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    return built(tmp_path_factory, "crane", crane())


@pytest.fixture(scope="session")
def folders(project, tmp_path_factory):
    return [each.build("host", "static").folder for each in (project, built(tmp_path_factory, "one-letter", tank()))]


def changed_parameters():
    path, index = np.zeros((HORIZON + 1, 2)), np.full(HORIZON + 1, 0.25)
    path[(HORIZON + 1) // 2 :, 1], index[3] = 0.25, 0.5
    return {"position": [0, 0], "velocity": [0, 0], "crane_states": 0}, {"path": path, "index": index}


@pytest.mark.parametrize("language", ["c", "c++"])
def test_a_program_holds_several_instances_of_two_controllers_and_survives_any_input(folders, tmp_path, language):
    """As C it runs under the sanitizers. As C++ it links the libraries as they were built."""
    includes = [f"-I{each}/include" for each in folders]
    source, program = C_PROGRAMS / "two_controllers.c", tmp_path / "program"
    if language == "c":
        sources = [path for each in folders for path in each.glob("src/*.c")]
        run("cc", "-std=c99", *STRICT, *SANITIZE, *includes, source, *sources, "-lm", "-o", program)
    else:
        libraries = [path for each in folders for path in each.glob("bundle/lib/*.a")]
        run("c++", "-std=c++11", *STRICT, *includes, "-x", "c++", source, "-x", "none", *libraries, "-o", program)
    sideways, forwards, winch = map(float, run(program).split())
    # Only the second element of the path has moved, and only the fourth stage's winch, which costs nothing else.
    assert abs(sideways) < 1e-4 and forwards > 0.5 and winch == pytest.approx(0.5, abs=1e-3)
    assert gpmpc.load_controller(folders[0]).step(*changed_parameters()).commands["force"][1] == forwards


def test_the_manuals_example_pushes_the_cart_under_its_pole(cart_pole, tmp_path):
    example = re.findall(r"```c\n(.*?)```", (CHECKOUT / "docs/c-api.md").read_text(), re.DOTALL)[0]
    main = "int main(void) { return !(start_up() && periodic_task(0, 0, 0.1, 0, 0) < -1); }"
    (tmp_path / "task.c").write_text(example + main)
    bundle = cart_pole.on_host("static", "float32").deliverable
    run("cc", "-std=c99", *STRICT, f"-I{bundle}/include", "task.c", bundle / "lib/libgpmpc.a", "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")


def test_the_manuals_example_with_modes_brakes_only_while_the_car_ahead_may_exit(cut_in, tmp_path):
    example = re.findall(r"```c\n(.*?)```", (CHECKOUT / "docs/c-api.md").read_text(), re.DOTALL)[1]
    head = '#include <stdio.h>\n#include "gpmpc.h"\nstatic gpmpc_controller controller; static gpmpc_output output;\n'
    main = """int main(void) {
        const gpmpc_states states = {.gap = 36, .lead_speed = 24, .speed = 28};
        for (int may_exit = 0; may_exit < 2 && gpmpc_init(&controller); may_exit++) {
            double gap = -1, request = follow(&states, 0.5 * may_exit, &gap);
            printf("%g %g ", request, gap);
        }
    }"""
    (tmp_path / "task.c").write_text(head + example + main)
    bundle = cut_in.build("host", "static").deliverable
    run("cc", "-std=c99", *STRICT, f"-I{bundle}/include", "task.c", bundle / "lib/libgpmpc.a", "-lm", cwd=tmp_path)
    relaxed, unwritten, wary, gap = map(float, run(tmp_path / "a.out").split())
    assert wary < -1 < relaxed and unwritten == -1 and 4 < gap < 36


def test_vectors_and_stages_cross_the_pil_protocol_as_they_do_cffi(project):
    build, interface = project.build("host", "static"), project.design.interface
    given = checked_inputs(interface, *changed_parameters())
    with pil_on_process([str(build.image)]) as client, OcpProbe(build) as probe:
        found, expected = client.take(interface, given).output, probe.take(given)
    assert expected["plan"]["position"].shape == (HORIZON + 1, 2) and expected["plan"]["position"][-1, 1] > 0.1
    np.testing.assert_equal(found, {name: expected[name] for name in found})


def test_no_macro_that_meets_a_users_name_can_be_such_a_name(folders):
    """A macro without arguments would replace a member of that name."""
    for folder in folders:
        sources = [*folder.glob("src/*_interface.c"), *folder.glob("harness/*.c"), folder / "example/main.c"]
        macros = run("cc", "-std=c99", "-E", "-dM", f"-I{folder}/include", f"-I{folder}/src", *sources)
        names = set(re.findall(r"^#define (\w+)\b(?!\()", macros, re.MULTILINE))
        assert {"NULL", "ZERO"} <= names and set(filter(is_accepted, names)) == set()


def is_accepted(name):
    try:
        return bool(checked_name(name, ()))
    except gpmpc.GpmpcError:
        return False


def test_the_same_problem_gives_the_same_bytes_in_another_folder_and_process(project, tmp_path):
    folder = shutil.copytree(
        project.project.folder, tmp_path / "else where", ignore=shutil.ignore_patterns("generated")
    )
    run(
        sys.executable,
        "-m",
        "gpmpc_codegen",
        "build",
        "--backend",
        "static",
        cwd=folder,
        env=os.environ | {"PYTHONHASHSEED": "1"},
    )
    first, second = project.build("host", "static").folder, folder / "generated/host-static"
    names = [
        path.relative_to(first)
        for path in first.rglob("*")
        if path.suffix in (".c", ".h", ".json", ".txt", ".md", ".so")
    ]
    assert len(names) > 20
    assert [name for name in names if (first / name).read_bytes() != (second / name).read_bytes()] == []
