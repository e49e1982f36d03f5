"""From what a piece of generated code does to what it costs in a step's execution budget.

The unit is an instruction of a Cortex-M7 in float32, as GCC compiles it at -O2. A piece's work is counted at build
time. The rate for each kind of work is measured on that core's emulator, by `benchmarks/costs/measure.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gpmpc_codegen.codegen.kernels import Kernel
from gpmpc_codegen.codegen.measured_rates import RATES

_LENGTHS = 100, 400, 1100  # operations. The longer a kernel is, the more of its values wait on the stack.


@dataclass(frozen=True)
class Piece:
    """Between two places where the generated code spends from its budget."""

    work: Mapping[str, float]  # of its own loops
    calls: Mapping[str, float] = field(default_factory=dict)  # of kernels, by their names

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(_summed(self.work, other.work), _summed(self.calls, other.calls))

    def __rmul__(self, times: float) -> "Piece":
        return Piece(*({name: times * count for name, count in each.items()} for each in (self.work, self.calls)))


def rated(kind: str, work: Mapping[str, float]) -> float:
    return sum(RATES[kind][name] * count for name, count in work.items() if count)


def kernel_work(kernel: Kernel) -> dict[str, float]:
    beyond = {f"operations beyond {each}": max(kernel.operations - each, 0) for each in _LENGTHS}
    return {"calls": 1, "operations": kernel.operations, **beyond, **kernel.work}


def kernel_cost(kernel: Kernel) -> float:
    return rated("kernel", kernel_work(kernel))


def piece_cost(name: str, piece: Piece, kernels: Mapping[str, Kernel]) -> float:
    return rated(name, piece.work) + sum(count * kernel_cost(kernels[each]) for each, count in piece.calls.items())


def calls(*names: str) -> Piece:
    return Piece({}, dict.fromkeys(names, 1))


def _summed(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {name: first.get(name, 0) + second.get(name, 0) for name in {**first, **second}}
