"""A GP's C on an emulated Cortex-M7."""

import struct
import subprocess

import numpy as np
from places import C_PROGRAMS
from running import run

from gpmpc_codegen.codegen.elementary import ELEMENTARY
from gpmpc_codegen.codegen.gp import gp_code
from gpmpc_codegen.codegen.literals import initialiser
from gpmpc_codegen.codegen.render import render
from gpmpc_codegen.storage import write_atomically

WARNINGS = "-std=c99", "-O2", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wvla", "-Werror"
ARITHMETIC = "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"
INSTRUCTIONS_PER_TICK = 0.3125  # as in targets/cortex-m7


def printed_on_cortex_m7(folder, program, *sources, seconds=60):
    core = "-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mthumb", "-mfloat-abi=hard"
    link = "-nostartfiles", "-Wl,-e,reset,--section-start=.vectors=0,-Ttext=0x100", "-lm", "-o", "image"
    flags = *core, *ARITHMETIC, *WARNINGS, "-I.", "-Iinclude", "-Isrc"
    run("arm-none-eabi-gcc", *flags, C_PROGRAMS / program, *sources, *link, cwd=folder)
    board = "-M mps2-an500 -icount shift=7 -display none -monitor none -serial none -semihosting -kernel image"
    ended = subprocess.run(["qemu-system-arm", *board.split()], cwd=folder, capture_output=True, timeout=seconds)
    return from_bits(ended.stderr.decode())


def printed_on_linux(folder, compiler, program, *sources):
    """`compiler` is a command with its flags. What it makes for aarch64 runs on an emulator."""
    flags = *ARITHMETIC, *WARNINGS, "-O3", "-static", "-I."
    run(*compiler.split(), *flags, C_PROGRAMS / program, *sources, "-lm", "-o", "program", cwd=folder)
    return from_bits(run(*["qemu-aarch64"] * compiler.startswith("aarch64"), folder / "program"))


def from_bits(printed):
    return np.array([struct.unpack(">d", bytes.fromhex(word))[0] for word in printed.split()])


def as_c(values):
    """With NaN and infinity, which have no literals."""
    text = initialiser(np.nan_to_num(values, nan=1e300, posinf=2e300))
    return text.replace("1e+300", "0.0 / 0.0").replace("2e+300", "1.0 / 0.0")


def write_controllers_gps(folder, posteriors, single=True, with_variance=True):
    code = gp_code(posteriors, "gpmpc", single, with_variance)
    context = {"gps": code, "banner": "For a test.", "elementary": ELEMENTARY[single]}
    files = render(["gp", "arithmetic", *["functions"] * code.further], "gpmpc", single, context)
    real = "float" if single else "double"
    files["include/gpmpc.h"] = f"#pragma once\n#include <stdbool.h>\n#include <stdint.h>\ntypedef {real} gpmpc_real;\n"
    for name, text in files.items():
        write_atomically(folder / name, text)
    return code


def evaluated_on_cortex_m7(folder, posteriors, queries):
    """For each GP: the most instructions of a call, and the means, Jacobians and variances of its `queries`."""
    most = max(each.inputs * each.outputs for each in posteriors)
    padded = np.array([np.pad(each, ((0, 0), (0, most - each.shape[1]))) for each in queries])
    sizes = "".join(
        f"#define {name} {size}\n" for name, size in zip(("GPS", "QUERIES", "MOST"), padded.shape, strict=True)
    )
    (folder / "queries.h").write_text(f"{sizes}static const gpmpc_real queries[GPS][QUERIES][MOST] = {as_c(padded)};")
    printed = printed_on_cortex_m7(folder, "gp_instructions.c", "src/gpmpc_posterior.c").reshape(*padded.shape[:2], -1)
    for gp, calls in zip(posteriors, printed, strict=True):
        mean, jacobian, variance = np.split(calls[:, 1:], 3, axis=1)
        jacobian = jacobian[:, : gp.outputs * gp.inputs].reshape(-1, gp.outputs, gp.inputs)
        yield INSTRUCTIONS_PER_TICK * calls[:, 0].max(), mean[:, : gp.outputs], jacobian, variance[:, : gp.outputs]
