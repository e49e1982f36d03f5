"""The junction's generated project: its bundle, its prefix and its tables."""

import os
import re
import shutil

import pytest
from firmware import forbidden_symbols
from places import C_PROGRAMS
from running import gpmpc_json, run

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Ego
from gpmpc_codegen.downloads import cache_folder
from gpmpc_codegen.storage import files_in, folder_hashes
from gpmpc_codegen.toolchain.acados_package import acados_package

QEMU = "qemu-aarch64", "-cpu", "cortex-a53", "-L", "/usr/aarch64-linux-gnu"
ONLY_PATH = {"PATH": os.environ["PATH"]}


def test_the_arm_bundle_runs_wherever_it_is_copied_with_no_environment(paper, tmp_path):
    bundle = shutil.copytree(paper.build("aarch64-linux").folder / "bundle", tmp_path / "some where")
    on_host = run(paper.build().folder / "bundle/bin/gpmpc_example", env={})
    assert run(*QEMU, bundle / "bin/gpmpc_example", env=ONLY_PATH) == on_host
    licences = (bundle / "LICENCES.md").read_text()
    assert all(name in licences for name in ("libacados.so", "libhpipm.so", "libblasfeo.so", "libqpOASES_e.so", "LGPL"))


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


def test_the_tables_in_the_source_are_the_models_to_the_last_bit(paper):
    text = (paper.build().folder / "src/gpmpc_model.c").read_text()
    numbers = re.search(r"vx0_weights\[\d+\] = \{(.*?),\s*\}", text, re.DOTALL)[1].split(",")
    assert list(map(float, numbers)) == paper.model.predictor.fields[0].sparse[0].weights.ravel().tolist()


@pytest.mark.parametrize(("target", "application"), [("cortex-m7", "link"), ("stm32h743", "can")])
def test_its_firmware_has_no_allocator_and_no_stdio(paper, target, application):
    assert forbidden_symbols(paper.build(target, None, application).image) == []


def test_it_runs_in_float64_on_a_microcontroller(own_short):
    result = gpmpc.verify(own_short('[solver]\nprecision = "float64"\n').project.folder, target="cortex-m7", search=12)
    assert (result["passed"], result["precision"]) == (True, "float64")
