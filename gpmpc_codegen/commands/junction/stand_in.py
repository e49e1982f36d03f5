"""The host's build that a campaign or a replay drives: as it is, or in place of a microcontroller's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.traffic.budget_use import BudgetUse, RunCost, budget_use
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.storage import value_hash, write_atomically
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import choose_backend


class EditsNotDrivenError(GpmpcError):
    """The user's edits to a build do not fit the one that would be driven in its place."""


@dataclass(frozen=True)
class StandIn:
    backend: str | None
    target: str = "host"
    precision: str | None = None
    budget: Budget | None = None
    edited: Build | None = None  # whose edits to its generated sources are driven, and no others

    def build(self, site: JunctionPipeline) -> Build:
        """`site` may be a variant of the project, whose folder has none of the user's edits."""
        if self.edited is None:
            return self._in_its_folder(site)
        edits = self.edited.manifest["edited"]
        if site.project.generated == self.edited.folder.parent and self._is_as_driven(self.edited):
            return self.edited
        if not edits and not (usual := self._in_its_folder(site)).manifest["edited"]:
            return usual
        copy = site.in_folder(f"edited-{value_hash(edits)[:12]}")
        with copy.exclusive():
            host = self._in_its_folder(copy)
            for name in self._carried(host):
                write_atomically(host.folder / name, (self.edited.folder / name).read_bytes())
            return self._in_its_folder(copy) if host.changed("sources") else host

    def _is_as_driven(self, build: Build) -> bool:
        wanted = {"target": "host", "backend": self.backend, "precision": self.precision}
        return all(value in (None, build.manifest[key]) for key, value in wanted.items())

    def _in_its_folder(self, site: JunctionPipeline) -> Build:
        if self.backend and self.precision:
            return site.on_host(self.backend, self.precision)
        return site.build("host", self.backend)

    def _carried(self, host: Build) -> list[str]:
        """The edited C files that the host's build has too. An edit fits only a file that was generated alike."""
        assert self.edited is not None
        generated, on_host = self.edited.manifest["sources"], host.manifest["sources"]
        names = [name for name in self.edited.manifest["edited"] if name in on_host and name.endswith((".c", ".h"))]
        for name in names:
            if generated[name] != on_host[name]:
                raise EditsNotDrivenError(
                    f"You have edited {self.edited.folder / name}, but a campaign runs on the host, and needs another "
                    "version of that file for its target, its routes or its folds. So it cannot drive your edits. Edit "
                    "the host's build and leave out --target, --route and --cross-validate, or delete the file."
                )
        return names

    def edits_left_out(self, base: JunctionPipeline) -> list[str]:
        """A sentence for the edits that a user might wrongly take to have been driven."""
        if self.edited is None or self._is_as_driven(self.edited):
            return []
        edits, folder = self.edited.manifest["edited"], self.edited.folder.name
        if not edits:
            on_host = ", ".join(self._in_its_folder(base).manifest["edited"])
            return [f"Your edits to the host's {on_host} were not driven, since {folder} lacks them."] * bool(on_host)
        names = ", ".join(sorted(set(edits) - set(self._carried(self.build(base)))))
        return [f"Your edits to {names} in {folder} were not driven, since the host does not run them."] * bool(names)

    def use_of_budget(self, runs: Sequence[RunCost]) -> BudgetUse | None:
        return budget_use(self.target, self.budget, runs) if self.budget else None


def stand_in_for(base: JunctionPipeline, target: str | None, backend: str | None) -> StandIn:
    """The target is built, so that a design which does not fit it is refused."""
    if target is None or base.target(target).is_host:
        backend = choose_backend(base.target(target), backend) if target else backend
        return StandIn(backend, edited=base.build("host", backend))
    if base.target(target).hosted:
        raise GpmpcError(f"{target} has an operating system, and so no budget to hold a step to. Leave out --target.")
    return replace(stand_in_of(build := base.build(target, backend)), edited=build)


def stand_in_of(build: Build) -> StandIn:
    return StandIn(build.manifest["backend"], build.manifest["target"], build.manifest["precision"], build.budget)
