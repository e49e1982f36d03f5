"""The result of `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gpmpc_codegen.cli.printing.console import say, table, times
from gpmpc_codegen.report import wording
from gpmpc_codegen.report.reach import reach_in_words, unreached_rows

if TYPE_CHECKING:
    from gpmpc_codegen.verification.result import BootloaderVerification, Verification


def print_verify(result: Verification | BootloaderVerification) -> None:
    from gpmpc_codegen.verification.result import Verification

    if isinstance(result, Verification):
        say(f"{result.name} on {result.ran_on}: {result.steps} steps of {result.scenario}")
    else:
        say(f"The bootloader of {result.target} on {result.ran_on}")
    rows = (
        (
            "ok" if each.passed else "FAILED",
            each.what,
            *(wording.with_unit(own, each.unit) for own in (each.value, each.limit)),
        )
        for each in result.checks
    )
    table(["", "Check", "Found", "Limit"], rows, 2)
    if isinstance(result, Verification):
        for sentence in reach_in_words(result):
            say(sentence)
        if rows_left := unreached_rows(result):
            table(["Not reached", "Function", "Lines"], rows_left, 3)
        _costs(result)
    say("Verification passed." if result.passed else "Verification FAILED.")


def _costs(result: Verification) -> None:
    say(wording.compression_on_run(result))
    host = result.host_time
    times("On this computer (\N{MICRO SIGN}s)", {"prediction": host.prediction, "solve": host.solve, "step": host.step})
    if result.counted:
        unit, counts = result.counted
        parts = {"prediction": counts.prediction, "solve": counts.solve, "step": counts}
        parts |= {"searched steps": counts.searched} if counts.searched else {}
        table(
            [f"On the target ({unit})", "median", "99%", "worst"],
            ([name, own.median, own.p99, own.max] for name, own in parts.items()),
        )
    if result.out_of_budget_steps:
        say(
            f"Warning: {result.out_of_budget_steps} of the scenario's steps ran out of budget on the target. "
            "They kept to the bound, on a checked plan that may brake more than it must."
        )
    if result.ram_bytes is not None:
        say(f"Flash: {result.flash_bytes:,} bytes. RAM, with the stack's bound: {result.ram_bytes:,} bytes.")
    if result.log:
        say(f"Log of the bus: {result.log}")
