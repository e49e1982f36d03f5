"""Runs the stages that are out of date, in order. A stage's output records a hash of all that went into it.

Heavy modules are imported inside the stages, so that finding everything up to date takes no time.
"""

from __future__ import annotations

import platform
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.recordings.sources import checked_size, companion_files
from gpmpc_codegen.resources import PACKAGE, TEMPLATES
from gpmpc_codegen.storage import file_hash, folder_hashes, value_hash
from gpmpc_codegen.toolchain import acados_package, output
from gpmpc_codegen.toolchain.building import Manifest, Sources, updated_build
from gpmpc_codegen.toolchain.compile import compiler_version
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target, choose_backend, find_target
from gpmpc_codegen.version import __version__

if TYPE_CHECKING:
    from gpmpc_codegen.codegen.known_answers import KnownStep
    from gpmpc_codegen.drivers.model import DriverModel
    from gpmpc_codegen.planning.design import Design
    from gpmpc_codegen.planning.margins import Margins
    from gpmpc_codegen.recordings.reading import Recordings
    from gpmpc_codegen.recordings.survey import Survey

_TRAINING_SETTINGS: Any = {
    "recordings": True,
    "predictor": True,
    "compression": True,
    "controller": {"period", "horizon"},
}
_TRAINING_CODE = ("arrays.py", "recordings/*.py", "drivers/*.py")
_GENERATING_CODE = (
    *_TRAINING_CODE,
    "pipeline.py",
    "planning/*.py",
    "symbolic/*.py",
    "codegen/*.py",
    "toolchain/*.py",
    "verification/self_test.py",
)
_JUDGING_CODE = ("runtime/*.py", "reference/*.py", "traffic/*.py", "verification/*.py", "commands/*.py")


@cache
def _code_hash(patterns: tuple[str, ...]) -> str:
    return value_hash([file_hash(path) for pattern in patterns for path in sorted(PACKAGE.glob(pattern))])


class Pipeline:
    """One project's stages. A variant of a project has a `parent`, whose recordings and models it reuses."""

    def __init__(self, project: Project, margins: Margins | None = None, parent: Pipeline | None = None) -> None:
        self.project, self.settings = project, project.settings
        self._margins = margins
        self._root: Pipeline = parent._root if parent else self
        self._surveys: dict[str, Survey] = {}
        self._models: dict[str, DriverModel] = {}
        self._lock = FileLock(project.generated / ".lock")

    def variant(self, margins: Margins | None = None, **changes: dict[str, Any]) -> Pipeline:
        """The project with new values in some sections of its settings, built in a folder of its own."""
        settings = self.settings.model_copy(
            update={name: getattr(self.settings, name).model_copy(update=values) for name, values in changes.items()}
        )
        if settings == self.settings and margins is None:
            return self
        folder = self.project.generated / "variants" / value_hash([changes, repr(margins)])[:12]
        return Pipeline(replace(self.project, settings=settings, generated=folder), margins or self._margins, self)

    def folds(self, cross_validate: bool) -> list[Pipeline]:
        if not cross_validate:
            return [self]
        return [self.variant(recordings={"held_out_fold": fold}) for fold in range(self.settings.recordings.folds)]

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Commands on one project take turns at whatever they write."""
        self.project.generated.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            log.info("Waiting for another command that is working on this project")
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    @cached_property
    def recordings(self) -> Recordings:
        from gpmpc_codegen.recordings.survey import read_labelled

        if self._root is not self and self._root.settings.controller.period == self.settings.controller.period:
            return self._root.recordings
        return read_labelled(self.project.recording_files(), self.settings.controller.period, self.settings.recordings)

    @cached_property
    def survey(self) -> Survey:
        from gpmpc_codegen.recordings.survey import take_survey

        surveys, key = self._root._surveys, repr((self.settings.recordings, self.settings.controller.period))
        if key not in surveys:
            surveys[key] = take_survey(self.project, self.recordings.tracks)
        return surveys[key]

    @cached_property
    def training_key(self) -> str:
        """A hash of what the model is made from."""
        if self.settings.predictor.model and self.model_file.is_file():
            return file_hash(self.model_file)
        settings = self.settings.model_dump(include=_TRAINING_SETTINGS)
        settings["recordings"]["files"] = list(self._root.recording_hashes.values())
        return value_hash([settings, _code_hash(_TRAINING_CODE)])

    @cached_property
    def recording_hashes(self) -> dict[Path, str]:
        files = self.project.recording_files()
        return {path: file_hash(path) for own in files for path in (checked_size(own), *companion_files(own))}

    @cached_property
    def results_key(self) -> str:
        """A hash of all that a result depends on."""
        files = []
        with suppress(GpmpcError):  # a build from a model file needs neither; a command that does will say so
            files += [file_hash(self.project.scenario_file())] if self.settings.scenario.file else []
        with suppress(GpmpcError):
            files += self.recording_hashes.values()
        code = _code_hash((*_GENERATING_CODE, *_JUDGING_CODE)), folder_hashes(TEMPLATES)
        return value_hash([self.training_key, self.settings.model_dump(exclude={"flash"}), files, code])

    @property
    def model_file(self) -> Path:
        if own := self.settings.predictor.model:
            return self.project.folder / own
        shared = self._root.project.generated
        return shared / (
            "model.npz" if self.training_key == self._root.training_key else f"variants/{self._variant_name}.npz"
        )

    @property
    def _variant_name(self) -> str:
        return value_hash(self.settings.model_dump(include=_TRAINING_SETTINGS))[:12]

    @property
    def model(self) -> DriverModel:
        if self.training_key not in self._root._models:
            self._root._models[self.training_key] = self._load_or_train()
        return self._root._models[self.training_key]

    def _load_or_train(self) -> DriverModel:
        from gpmpc_codegen.drivers.model_file import load_model, save_model

        path = self.model_file
        if self.settings.predictor.model:
            return load_model(path)
        with self._root.exclusive():
            try:
                if path.exists() and (stored := load_model(path)).made_from == self.training_key:
                    return stored
            except GpmpcError as error:
                log.warning("%s It is the tool's own file, so it is trained again now.", error)
            from gpmpc_codegen.drivers.training import shortcomings, train_model

            save_model(trained := train_model(self.survey, self.settings, self.training_key), path)
            for note in shortcomings(trained):
                log.warning(note)
            return load_model(path)

    @cached_property
    def design(self) -> Design:
        from gpmpc_codegen.planning.design import make_design

        return make_design(self.model, self.settings, str(self.project.settings_file), self._margins)

    def target(self, name: str) -> Target:
        return find_target(name, self.project.folder)

    def precision(self, target: Target, backend: str) -> str:
        """acados computes in float64 only."""
        usual = "float64" if target.hosted else "float32"
        return "float64" if backend == "acados" else self.settings.solver.precision or usual

    def build(self, target_name: str = "host", backend: str | None = None) -> Build:
        target = self.target(target_name)
        backend = choose_backend(target, backend)
        folder = self.project.generated / f"{target.name}-{backend}"
        recipe = self._recipe(target, backend)
        with self.exclusive():
            build = updated_build(folder, target, recipe, lambda: self._generate(target, recipe))
        if edited := build.manifest["edited"]:
            log.warning("Built with your edits to %s. Delete a file to have it generated again.", ", ".join(edited))
        return build

    def on_host(self, backend: str, precision: str) -> Build:
        """The host's counterpart of another target's build."""
        usual = precision == self.precision(self.target("host"), backend)
        return (self if usual else self.variant(solver={"precision": precision})).build("host", backend)

    def _recipe(self, target: Target, backend: str) -> Manifest:
        """The part of the manifest that decides whether a build is current."""
        settings = self.settings.model_dump(include={"ego", "predictor", "controller", "solver"})
        tools = {"gpmpc-codegen": __version__, "compiler": compiler_version(target), "casadi": version("casadi")}
        return {
            "format": output.FORMAT,
            "version": output.FORMAT_VERSION,
            "target": target.name,
            "architecture": target.architecture,
            "hosted": target.hosted,
            "backend": backend,
            "precision": self.precision(target, backend),
            "prefix": self.settings.controller.prefix,
            "flags": target.flags,
            "tools": tools | ({"acados": acados_package.REQUIREMENT} if backend == "acados" else {}),
            "inputs": {
                "training": self.training_key,
                "settings": value_hash([settings, repr(self._margins)]),
                "target": target.build_inputs(),
                "generator": value_hash([_code_hash(_GENERATING_CODE), folder_hashes(TEMPLATES)]),
            },
        }

    def _generate(self, target: Target, recipe: Manifest) -> tuple[Manifest, Sources]:
        from gpmpc_codegen.codegen.acados import AcadosPackages
        from gpmpc_codegen.codegen.generate import Platform, generate

        design, backend, compiler = self.design, recipe["backend"], target.settings.compiler
        manifest: Manifest = recipe | {"model": (model := file_hash(self.model_file))}
        manifest["identity"] = (
            f"version={__version__} target={target.name} model={model[:16]} build={value_hash(manifest)[:16]}"
        )
        answers = [] if target.is_host else self._known_answers(backend, manifest["precision"])
        log.info("Generating %s-%s in %s", target.name, backend, recipe["precision"])
        packages = None
        if backend == "acados":
            packages = AcadosPackages(*map(acados_package.acados_package, (platform.machine(), target.architecture)))
        system = Platform(
            not target.is_host,
            target.architecture,
            compiler.command,
            tuple(target.flags),
            target.settings.board,
            target.board_files(),
        )
        return manifest, generate(
            design, system, backend, manifest["precision"], manifest["identity"], packages, answers
        )

    def _known_answers(self, backend: str, precision: str) -> list[KnownStep]:
        """They come from the code as it is generated, and never from a user's edits to the host's build."""
        from gpmpc_codegen.runtime.controller import Controller
        from gpmpc_codegen.verification.self_test import record_known_answers

        with tempfile.TemporaryDirectory() as scratch:
            if (host := self.on_host(backend, precision)).manifest["edited"]:
                pristine = Pipeline(replace(self.project, generated=Path(scratch)), self._margins, self)
                host = pristine.on_host(backend, precision)
            with Controller(host) as controller:
                return record_known_answers(self.design, controller)
