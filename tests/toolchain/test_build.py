"""The generated project, and the folder that it is written to."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import C_PROGRAMS
from running import gpmpc_json, run

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Ego, GpmpcError
from gpmpc_codegen.codegen import literals
from gpmpc_codegen.downloads import cache_folder
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.storage import files_in, folder_hashes
from gpmpc_codegen.toolchain.acados_package import acados_package
from gpmpc_codegen.toolchain.compile import CMAKE

QEMU = "qemu-aarch64", "-cpu", "cortex-a53", "-L", "/usr/aarch64-linux-gnu"
ONLY_PATH = {"PATH": os.environ["PATH"]}
SINGLE_MAX = float(np.finfo(np.float32).max)


def test_the_arm_bundle_runs_wherever_it_is_copied_with_no_environment(paper, tmp_path):
    bundle = shutil.copytree(paper.build("aarch64-linux").folder / "bundle", tmp_path / "some where")
    on_host = run(paper.build().folder / "bundle/bin/gpmpc_example", env={})
    assert run(*QEMU, bundle / "bin/gpmpc_example", env=ONLY_PATH) == on_host
    licences = (bundle / "LICENCES.md").read_text()
    assert all(name in licences for name in ("libacados.so", "libhpipm.so", "libblasfeo.so", "libqpOASES_e.so", "LGPL"))


@pytest.mark.parametrize("target", ["host", "cortex-m7"])
def test_a_moved_project_builds_with_cmake_alone(paper, tmp_path, target):
    build = paper.build(target)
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


def test_the_same_inputs_give_the_same_bytes_even_in_awkward_folders(own_paper, tmp_path, monkeypatch):
    monkeypatch.setenv("CCACHE_DISABLE", "1")  # a cache would give the same bytes whatever the compiler did
    awkward = "l'été [à] $(Paris); 1"
    project, cache, scratch = own_paper(name=awkward), tmp_path / f"cache {awkward}", tmp_path / "tmp l'été"
    expected = own_paper().build().folder
    shutil.copytree(acados_package("x86_64"), cache / acados_package("x86_64").name)
    scratch.mkdir()
    gpmpc_json("build", cwd=project.project.folder, GPMPC_CACHE=str(cache), TMPDIR=str(scratch))
    found = project.project.generated / "host-acados"
    assert folder_hashes(found) == folder_hashes(expected)
    for name in files_in(found):
        assert not any(str(path).encode() in (found / name).read_bytes() for path in (tmp_path, cache_folder()))
    with gpmpc.load_controller(found) as controller:
        assert controller.step(Ego(15, -20, 8, 2.07)).status == "ok"


@pytest.mark.parametrize("backend", ["acados", "static"])
def test_two_prefixes_link_into_one_program(own_paper, tmp_path, backend):
    names, flags = {"north": "8.3333", "south": "3.0"}, []
    for name, speed in names.items():
        changes = ("max_vehicles = 1", f'max_vehicles = 1\nprefix = "{name}"'), ("8.3333", speed)
        bundle = own_paper(*changes, name=name).build("host", backend).folder / "bundle"
        flags += [f"-I{bundle}/include", "-Wl,--whole-archive", bundle / f"lib/lib{name}.a", "-Wl,--no-whole-archive"]
    if backend == "acados":
        flags += [f"-L{bundle}/lib", f"-Wl,--disable-new-dtags,-rpath,{bundle}/lib", "-lacados", "-lhpipm", "-lblasfeo"]
    step = (
        "{ static X_controller c; static X_output o; X_ego e = {15, -20, 5, 2.07, 0}; X_init(&c);"
        ' X_step(&c, &e, 0, 0, &o); printf("%f ", o.command.acceleration); }'
    )
    includes = "".join(f"#include <{name}.h>\n" for name in ("stdio", *names))
    (tmp_path / "both.c").write_text(
        f"{includes}int main(void) {{ {''.join(step.replace('X', name) for name in names)} }}"
    )
    run("cc", tmp_path / "both.c", *flags, "-lm", "-o", tmp_path / "both")
    faster, slower = map(float, run(tmp_path / "both").split())
    assert faster > 1 and slower < -1


@pytest.mark.parametrize("backend", ["acados", "static"])
def test_nothing_is_allocated_or_printed_after_init(paper, tmp_path, backend):
    bundle = paper.build("host", backend).folder / "bundle"
    source = C_PROGRAMS / "count_allocations.c"
    links = f"-L{bundle}/lib", f"-Wl,--disable-new-dtags,-rpath,{bundle}/lib", "-lgpmpc"
    run("cc", source, f"-I{bundle}/include", *links, "-o", tmp_path / "count")
    in_init, afterwards = map(int, run(tmp_path / "count").split())
    assert afterwards == 0
    assert (in_init > 0) == (backend == "acados")  # which shows that the count sees into the libraries


def test_a_host_library_in_an_arm_build_is_refused(own_paper):
    project = own_paper()
    build = project.build("aarch64-linux")
    shutil.copy(acados_package("x86_64") / "install/lib/libhpipm.so", build.folder / "acados/lib")
    with pytest.raises(GpmpcError, match=r"libhpipm\.so is code for x86_64, but aarch64-linux needs aarch64"):
        project.build("aarch64-linux")


def test_a_failed_build_leaves_the_last_good_one(own_paper):
    project = own_paper()
    build = project.build("host", "static")
    with (build.folder / "src/gpmpc_gp.c").open("a") as source:
        source.write("this is not C")
    before = folder_hashes(build.folder)
    message = gpmpc_json("build", "--backend", "static", cwd=project.project.folder, status=2)["error"]
    assert "Compiling for host failed" in message and "gpmpc_gp.c" in message
    assert folder_hashes(build.folder) == before
    assert not list(project.project.generated.glob(".*draft"))


def test_the_users_files_and_edits_survive_a_new_build(own_paper):
    project = own_paper()
    folder = project.build("host", "static").folder
    (folder / "src/notes.txt").write_text("mine")
    (folder / "example/main.c").write_text("int main(void) { return 0; }")
    with gpmpc.load_controller(folder) as old:
        project.project.settings_file.write_text(project.project.settings_file.read_text().replace("8.3333", "3.0"))
        gpmpc.build(project.project.folder, backend="static")
        with gpmpc.load_controller(folder) as new:
            assert old.step(Ego(15, -20, 5, 2.07)).acceleration > 0 > new.step(Ego(15, -20, 5, 2.07)).acceleration
    assert (folder / "src/notes.txt").read_text() == "mine"
    assert (folder / "example/main.c.edited").read_text() == "int main(void) { return 0; }"


def test_a_folder_that_the_tool_did_not_make_is_left_alone(own_paper):
    project = own_paper()
    (thesis := project.project.generated / "host-static/thesis.tex").parent.mkdir()
    thesis.write_text("years of work")
    with pytest.raises(GpmpcError, match="Move it away"):
        project.build("host", "static")
    assert thesis.read_text() == "years of work"


def test_builds_at_once_agree_and_an_unchanged_one_is_not_redone(own_paper):
    folder = own_paper().project.folder
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda _: gpmpc_json("build", "--backend", "static", cwd=folder), range(2))
    assert first == second
    stamp = Path(first["library"]).stat()
    assert (
        JunctionPipeline(open_project(folder)).build("host", "static").library.stat().st_mtime_ns == stamp.st_mtime_ns
    )


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.floats(float(np.finfo(np.float32).tiny), SINGLE_MAX, width=32)
)
def test_literals_round_trip(double, single):
    assert float(literals.real(double, False)) == double
    assert np.float32(literals.real(single, True).removesuffix("f")) == single


def test_the_tables_in_the_source_are_the_models_to_the_last_bit(paper):
    text = (paper.build().folder / "src/gpmpc_model.c").read_text()
    numbers = re.search(r"vx0_weights\[\d+\] = \{(.*?),\s*\}", text, re.DOTALL)[1].split(",")
    assert list(map(float, numbers)) == paper.model.predictor.fields[0].sparse[0].weights.ravel().tolist()
