"""The host's build that a campaign or a replay drives: as it is, or in place of a microcontroller's."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import choose_backend
from gpmpc_codegen.traffic.budget_use import BudgetUse, Metering, budget_use


@dataclass(frozen=True)
class StandIn:
    backend: str | None
    target: str = "host"
    precision: str | None = None
    budget: Budget | None = None

    def build(self, site: Pipeline) -> Build:
        if self.backend and self.precision:
            return site.on_host(self.backend, self.precision)
        return site.build("host", self.backend)

    def use_of_budget(self, runs: Sequence[Metering]) -> BudgetUse | None:
        return budget_use(self.target, self.budget, runs) if self.budget else None


def stand_in_for(base: Pipeline, target: str | None, backend: str | None) -> StandIn:
    """The target is built, so that a design which does not fit it is refused."""
    if target is None:
        return StandIn(backend)
    if base.target(target).is_host:
        return StandIn(choose_backend(base.target(target), backend))
    if base.target(target).hosted:
        raise GpmpcError(f"{target} has an operating system, and so no budget to hold a step to. Leave out --target.")
    return stand_in_of(base.build(target, backend))


def stand_in_of(build: Build) -> StandIn:
    return StandIn(build.manifest["backend"], build.manifest["target"], build.manifest["precision"], build.budget)
