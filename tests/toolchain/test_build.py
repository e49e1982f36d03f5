"""The generated project, and the folder that it is written to."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from projects import edited
from running import gpmpc_json, run

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.codegen import literals
from gpmpc_codegen.commands.opening import read_pipeline
from gpmpc_codegen.storage import folder_hashes
from gpmpc_codegen.toolchain.acados_package import acados_package
from gpmpc_codegen.toolchain.compile import CMAKE

ONLY_PATH = {"PATH": os.environ["PATH"]}
SINGLE_MAX = float(np.finfo(np.float32).max)


@pytest.mark.parametrize("target", ["host", "cortex-m7"])
def test_a_moved_project_builds_with_cmake_alone(cart_pole, tmp_path, target):
    build = cart_pole.build(target)
    moved = shutil.copytree(build.folder, tmp_path / "moved", ignore=shutil.ignore_patterns("bundle", "firmware"))
    for arguments in (
        "-S . -B build -DCMAKE_TOOLCHAIN_FILE=toolchain.cmake",
        "--build build -j 2",
        "--install build --prefix .",
    ):
        run(CMAKE, *arguments.split(), cwd=moved, env=ONLY_PATH)
    if target == "host":
        assert run(moved / "bundle/bin/gpmpc_example", env={}) == run(build.folder / "bundle/bin/gpmpc_example")
    else:
        assert (moved / "firmware/gpmpc.bin").read_bytes() == (build.folder / "firmware/gpmpc.bin").read_bytes()


def test_a_host_library_in_an_arm_build_is_refused(own_cart_pole):
    project = own_cart_pole()
    build = project.build("aarch64-linux")
    shutil.copy(acados_package("x86_64") / "install/lib/libhpipm.so", build.folder / "acados/lib")
    with pytest.raises(GpmpcError, match=r"libhpipm\.so is code for x86_64, but aarch64-linux needs aarch64"):
        project.build("aarch64-linux")


def test_a_failed_build_leaves_the_last_good_one(own_cart_pole):
    project = own_cart_pole()
    build = project.build("host", "static")
    with (build.folder / "src/gpmpc_solver.c").open("a") as source:
        source.write("this is not C")
    before = folder_hashes(build.folder)
    message = gpmpc_json("build", "--backend", "static", cwd=project.project.folder, status=2)["error"]
    assert "Compiling for host failed" in message and "gpmpc_solver.c" in message
    assert folder_hashes(build.folder) == before
    assert not list(project.project.generated.glob(".*draft"))


def test_the_users_files_and_edits_survive_a_new_build(own_cart_pole):
    project = own_cart_pole()
    folder = project.build("host", "static").folder
    (folder / "src/notes.txt").write_text("mine")
    (folder / "example/main.c").write_text("int main(void) { return 0; }")
    upright = dict.fromkeys(("position", "speed", "angle", "spin"), 0.0)
    with gpmpc.load_controller(folder) as old:
        gpmpc.build(edited(project.project.folder, [("horizon = 40", "horizon = 30")]).project.folder, backend="static")
        with gpmpc.load_controller(folder) as new:
            assert [len(each.step(upright).plan["angle"]) for each in (old, new)] == [41, 31]
    assert (folder / "src/notes.txt").read_text() == "mine"
    assert (folder / "example/main.c.edited").read_text() == "int main(void) { return 0; }"


def test_a_folder_that_the_tool_did_not_make_is_left_alone(own_cart_pole):
    project = own_cart_pole()
    (thesis := project.project.generated / "host-static/thesis.tex").parent.mkdir(parents=True)
    thesis.write_text("years of work")
    with pytest.raises(GpmpcError, match="Move it away"):
        project.build("host", "static")
    assert thesis.read_text() == "years of work"


def test_builds_at_once_agree_and_an_unchanged_one_is_not_redone(own_cart_pole):
    folder = own_cart_pole().project.folder
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda _: gpmpc_json("build", "--backend", "static", cwd=folder), range(2))
    assert first == second
    stamp = Path(first["library"]).stat()
    assert read_pipeline(folder).build("host", "static").library.stat().st_mtime_ns == stamp.st_mtime_ns


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.floats(float(np.finfo(np.float32).tiny), SINGLE_MAX, width=32)
)
def test_literals_round_trip(double, single):
    assert float(literals.real(double, False)) == double
    assert np.float32(literals.real(single, True).removesuffix("f")) == single
