"""The junction's controller in a user's own build: their compiler, flags and processor."""

import shutil
import subprocess

import pytest
from running import failed_checks, run

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import TARGETS

TASK = """#include "gpmpc.h"
int main(void) {
    static gpmpc_controller controller; static gpmpc_output output;
    const gpmpc_ego ego = {15, -20, 5, 2.07, 0};
    return !gpmpc_init(&controller) ? 3 : gpmpc_step(&controller, &ego, 0, 0, &output) != GPMPC_OK;
}"""
M4 = "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mthumb", "-mfloat-abi=hard"


@pytest.mark.parametrize("compiler", ["cc", "clang"])
@pytest.mark.parametrize(
    "flags", ["", "-funsafe-math-optimizations", "-ffast-math -fno-finite-math-only", "-ffinite-math-only"]
)
def test_unsafe_arithmetic_is_refused_when_compiling_or_by_init(paper, tmp_path, compiler, flags):
    folder = paper.build("host", "static").folder
    (tmp_path / "task.c").write_text(TASK)
    sources = tmp_path / "task.c", folder / "src/gpmpc_start.c", folder / "bundle/lib/libgpmpc.a"
    command = compiler, "-O2", *flags.split(), f"-I{folder}/include", *sources, "-lm", "-o", tmp_path / "task"
    compiled = subprocess.run(command, capture_output=True, text=True)
    if compiled.returncode:
        assert flags and "relies on IEEE rounding" in compiled.stderr
    else:
        assert subprocess.run(tmp_path / "task").returncode == (3 if flags else 0)


def test_the_layout_does_not_depend_on_the_size_of_enums(paper, tmp_path):
    source = '#include "gpmpc.h"\nconst int sizes[] = {sizeof(((gpmpc_output *)0)->status), sizeof(gpmpc_controller)};'
    (tmp_path / "sizes.c").write_text(source)
    include = f"-I{paper.build('cortex-m7').folder}/include"
    short, wide = (
        run("arm-none-eabi-gcc", flag, include, "-S", "-o-", tmp_path / "sizes.c")
        for flag in ("-fshort-enums", "-fno-short-enums")
    )
    assert short[short.index("sizes:") :] == wide[wide.index("sizes:") :]


@pytest.mark.parametrize("backend", ["static", "acados"])
def test_a_processor_without_avx2_is_told_so(paper, backend):
    example = paper.build("host", backend).deliverable / "bin/gpmpc_example"
    result = subprocess.run(["qemu-x86_64", "-cpu", "Nehalem", example], capture_output=True, text=True)
    assert result.returncode == 1 and "needs a processor with AVX2" in result.stderr


def test_the_library_links_by_hand_as_its_readme_says(paper, tmp_path):
    folder = paper.build("stm32f405").folder
    assert "`lib/libgpmpc.a -lm`" in (folder / "README.md").read_text()
    (tmp_path / "task.c").write_text(TASK)
    links = folder / "lib/libgpmpc.a", "-lm", "--specs=nosys.specs"
    run("arm-none-eabi-gcc", *M4, f"-I{folder}/include", "task.c", *links, cwd=tmp_path)


def test_clang_builds_verified_firmware(own_short, tmp_path):
    settings = shutil.copytree(TARGETS / "cortex-m7", tmp_path / "clang") / "target.toml"
    text = settings.read_text().replace('"arm-none-eabi-gcc"', '"clang"')
    settings.write_text(text.replace("flags = [", 'flags = ["--target=arm-none-eabi", '))
    result = gpmpc.verify(own_short().project.folder, target=str(settings.parent), search=12)
    assert not failed_checks(result) and "clang" in result["tools"]["compiler"]
