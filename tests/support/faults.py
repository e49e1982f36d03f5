"""Copies of a static build with a planted fault, or under the sanitizers. Each compiles as little as it can."""

import shutil
from dataclasses import replace
from functools import cache

from running import plant, run

SANITIZE = "-O0", "-g", "-fsanitize=address,undefined,float-cast-overflow,bounds-strict", "-fno-sanitize-recover=all"


def with_fault(build, folder, name, pattern, replacement):
    """The linker takes from the archive only what the changed file has not defined."""
    copy = replace(build, folder=shutil.copytree(build.folder, folder))
    plant(copy, name, pattern, replacement)
    entry_points = "src/gpmpc.c", "src/gpmpc_start.c", "harness/gpmpc_probe.c", "harness/gpmpc_clock.c"
    sources = sorted(each for each in {name, *entry_points} if each.endswith(".c"))
    options = "-shared", "-fPIC", "-O1", "-Iinclude", "-Isrc", "-Wl,-Bsymbolic"
    run("cc", *options, *sources, "bundle/lib/libgpmpc.a", "-lm", "-o", copy.library, cwd=folder)
    return copy


@cache
def sanitized_objects(folder, scratch):
    """The kernels come from the archive: they have no branch or loop to go astray, and would take a minute."""
    (scratch := scratch / f"sanitized-{folder.parent.name}").mkdir()
    sources = [each for each in folder.glob("src/*.c") if not each.stem.endswith("kernels")]
    run("cc", *SANITIZE, "-c", *sources, f"-I{folder}/include", f"-I{folder}/src", cwd=scratch)
    return [*sorted(scratch.glob("*.o")), folder / "bundle/lib/libgpmpc.a"]
