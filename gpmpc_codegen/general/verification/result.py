"""What a general problem adds to the result of a verification."""

from dataclasses import dataclass

from gpmpc_codegen.verification.result import Verification


@dataclass(frozen=True, kw_only=True)
class GeneralVerification(Verification):
    cold_steps: int  # that were compared with IPOPT
    inactive_constraints: list[str]  # in all of those

    @property
    def cautions(self) -> list[str]:
        found = [
            f"The constraint '{name}' was active in no step that was compared with IPOPT. Add a scenario that reaches it."
            for name in self.inactive_constraints
        ]
        if self.ram_bytes is None and (worst := self.host_time.step.max_us) > self.host_time.period_us:
            found.append(
                f"The slowest step took {worst / 1000:.3g} ms on this computer, which is longer than the period. Under an "
                "operating system a step has no budget, and the first after a reset iterates until it converges."
            )
        return found
