"""The results that only a general problem has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gpmpc_codegen.cli.printing import verification
from gpmpc_codegen.cli.printing.console import warnings

if TYPE_CHECKING:
    from gpmpc_codegen.general.verification.result import GeneralVerification


def print_verify(result: GeneralVerification) -> None:
    compared = f"{result.cold_steps} cold steps were compared with IPOPT. Errors are shares of each value's range."
    verification.print_verify(result, [compared, *warnings(result.cautions)])
