"""Runs generated code on the emulated Cortex-M7, and counts the instructions of its kernels and of its pieces."""

import re
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from emulated_gps import INSTRUCTIONS_PER_TICK, printed_on_cortex_m7
from places import C_PROGRAMS

from gpmpc_codegen.codegen.kernels import Kernel
from gpmpc_codegen.storage import write_atomically

HERE = Path(__file__).parent
FILLS = 12  # of a kernel's arguments, with random numbers of several sizes
# These are spent straight after another piece, with which they are measured.
FOLLOWERS = "factoring", "substituting", "review", "fault"

Row = tuple[Counter[str], float]  # how often each piece has run, and their instructions


def write_sources(folder: Path, sources: Mapping[str, bytes | str]) -> None:
    for name, text in sources.items():
        write_atomically(folder / name, text)
    for path in HERE / "pieces.h", C_PROGRAMS / "semihosted.h":
        shutil.copy(path, folder)


def kernel_instructions(folder: Path, kernels: Sequence[Kernel]) -> np.ndarray:
    """A row for each kernel, over the fills."""
    lines = [
        '#include "gpmpc_kernels.h"',
        "static float given[3000], results[8][3000];",
        f"static void run_cases(void) {{ for (int fill = 0; fill < {FILLS}; fill++) {{",
        "for (int at = 0; at < 3000; at++) { given[at] = (float)(uniform() * (1 + fill % 3 * 2) + fill % 2); }",
    ]
    for kernel in kernels:
        name, arguments = re.match(r"void (\w+)\((.*)\)", kernel.declaration, re.DOTALL).groups()
        arrays = [
            "given" if "const" in each else f"results[{place % 8}]" for place, each in enumerate(arguments.split(","))
        ]
        lines.append(f"note_piece(0); {name}({', '.join(arrays)}); note_piece(0);")
    ticks = _record(folder, "\n".join([*lines, "}}"]), ["src/gpmpc_kernels.c"])[1::2, 2]
    return INSTRUCTIONS_PER_TICK * ticks.reshape(FILLS, -1).T


def piece_instructions(folder: Path, cases: str, pieces: Sequence[str]) -> Iterator[Row]:
    numbers = {name.upper(): number for number, name in enumerate(pieces, 1)}
    edits = [
        ("budget.h", r"static inline void spend.*", '#include "pieces.h"'),
        ("budget.h", r"(#define COST_(\w+)) \d+", lambda found: f"{found[1]} PIECE({numbers.get(found[2], 0)})"),
        ("learned.c", r"spend\(.*, gp_costs\[gp\]\)", "controller->budget.spent += gp_costs[gp]"),
        ("integrator.c", r"(#define SMALL_PIVOT) \S+", r"\1 ENDLESS"),  # its longest path swaps at every pivot
    ]
    for name, pattern, replacement in edits:
        if (path := folder / f"src/gpmpc_{name}").exists():
            path.write_text(re.sub(pattern, replacement, path.read_text()))
    sources = [f"src/{each.name}" for each in sorted((folder / "src").glob("*.c"))]
    header = f"#define IGNORED 0\n#define OUTPUT {numbers.get('OUTPUT', 0)}\n"
    row: Row | None = None
    for count, total, ticks in _record(folder, header + cases, sources).tolist():
        name = pieces[total // count - 1] if total else None
        if row and (count == 0 or name in FOLLOWERS):
            row = row[0] + Counter({name: count}), row[1]
            continue
        yield from [row] if row else []
        row = (Counter({name: count}), INSTRUCTIONS_PER_TICK * ticks) if name else None


def _record(folder: Path, cases: str, sources: Sequence[str]) -> np.ndarray:
    (folder / "cases.h").write_text(cases)
    printed_on_cortex_m7(folder, HERE / "measuring.c", *sources, "-w", "-Wl,--wrap=gpmpc_evaluate_gp", seconds=900)
    return np.fromfile(folder / "record", np.uint32).reshape(-1, 3).astype(np.int64)
