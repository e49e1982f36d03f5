"""The generated project in a user's own build: their CMake project, compiler and acados."""

import shutil

import pytest
from running import failed_checks, gpmpc_json, run

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import TARGETS
from gpmpc_codegen.toolchain.compile import CMAKE, NINJA

TASK = """#include "gpmpc.h"
int main(void) {
    static gpmpc_controller controller; static gpmpc_output output;
    const gpmpc_inputs inputs = {.states = {.angle = 0.1}};
    return !gpmpc_init(&controller) || gpmpc_step(&controller, &inputs, &output) != GPMPC_OK;
}"""


def as_a_subdirectory(build, folder, lines=""):
    shutil.copytree(build.folder, folder / "controller")
    (folder / "task.c").write_text(TASK)
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.18)\nproject(ecu C)\nadd_subdirectory(controller)\n{lines}"
    )
    toolchain = f"-DCMAKE_TOOLCHAIN_FILE={folder}/controller/toolchain.cmake"
    run(CMAKE, "-S", folder, "-B", folder / "build", toolchain, "-GNinja", f"-DCMAKE_MAKE_PROGRAM={NINJA}")
    return folder / "build"


def test_a_program_that_links_the_acados_build_starts(cart_pole, tmp_path):
    built = as_a_subdirectory(
        cart_pole.build(), tmp_path, "add_executable(task task.c)\ntarget_link_libraries(task gpmpc)"
    )
    run(CMAKE, "--build", built, "--target", "task")
    run(built / "task", env={})


def test_on_bare_metal_only_the_library_is_built_and_nothing_is_installed(cart_pole, tmp_path):
    run(CMAKE, "--build", built := as_a_subdirectory(cart_pole.build("cortex-m7"), tmp_path))
    run(CMAKE, "--install", built, "--prefix", tmp_path / "installed")
    assert (built / "controller/libgpmpc.a").exists() and not list(built.rglob("*.elf"))
    assert not (tmp_path / "installed").exists()


@pytest.mark.parametrize("change", ["softfp", "clang"])
def test_another_abi_and_another_compiler_give_verified_firmware(own_verified, tmp_path, change):
    settings = shutil.copytree(TARGETS / "cortex-m7", tmp_path / change) / "target.toml"
    text = settings.read_text()
    if change == "clang":
        text = text.replace('"arm-none-eabi-gcc"', '"clang"').replace(
            "flags = [", 'flags = ["--target=arm-none-eabi", '
        )
    settings.write_text(text.replace("abi=hard", "abi=softfp") if change == "softfp" else text)
    result = gpmpc.verify(own_verified().project.folder, target=str(settings.parent))
    assert not failed_checks(result) and ("clang" in result["tools"]["compiler"]) == (change == "clang")


def test_an_acados_that_is_not_usable_is_refused_if_it_is_set_and_passed_over_if_it_is_only_there(
    own_cart_pole, cart_pole, tmp_path
):
    with pytest.raises(gpmpc.GpmpcError, match=r"solver\.acados: .* has no interfaces.*acados 0\.6"):
        own_cart_pole(add='[solver]\nacados = "."\n').build()
    identity = cart_pole.build().manifest["identity"]
    assert gpmpc_json("build", cwd=cart_pole.project.folder, ACADOS_SOURCE_DIR=str(tmp_path))["identity"] == identity
