"""The order of the stages: recordings, survey, model, design, build."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.pipeline import fingerprints
from gpmpc_codegen.pipeline.builds import (
    bootloader_sources,
    choose_precision,
    generate_sources,
    known_answers,
    make_recipe,
)
from gpmpc_codegen.pipeline.lock import FolderLock
from gpmpc_codegen.pipeline.variants import VARIANTS, variant_model_file, varied
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.project.secret import secret_or_new
from gpmpc_codegen.storage import file_hash, value_hash
from gpmpc_codegen.toolchain.acados_package import PINNED, Acados, own_acados
from gpmpc_codegen.toolchain.budgets import step_budget
from gpmpc_codegen.toolchain.building import Manifest, Sources, updated_build
from gpmpc_codegen.toolchain.output import Build, folder_name
from gpmpc_codegen.toolchain.targets import Target, choose_application, choose_backend, find_target

if TYPE_CHECKING:
    from gpmpc_codegen.junction.planning.design import Design
    from gpmpc_codegen.junction.planning.margins import Margins
    from gpmpc_codegen.junction.planning.own_problem import OwnProblem
    from gpmpc_codegen.junction.prediction.model import DriverModel
    from gpmpc_codegen.junction.problem.storing import StoredProblem
    from gpmpc_codegen.junction.recordings.reading import Recordings
    from gpmpc_codegen.junction.recordings.survey import Survey


class Pipeline:
    """One project's stages. A variant of a project has a `parent`, whose recordings and models it reuses."""

    def __init__(self, project: Project, margins: Margins | None = None, parent: Pipeline | None = None) -> None:
        self.project, self.settings = project, project.settings
        self._margins = margins
        self._root: Pipeline = parent._root if parent else self
        self._surveys: dict[str, Survey] = {}
        self._models: dict[str, DriverModel] = {}
        self._lock = FolderLock(project.generated)

    def variant(self, margins: Margins | None = None, **changes: Mapping[str, object]) -> Pipeline:
        """The project with new values in some sections of its settings, built in a folder of its own."""
        project = varied(self.project, margins, changes)
        return Pipeline(project, margins or self._margins, self) if project else self

    def in_folder(self, name: str) -> Pipeline:
        """The same project, built apart from its usual builds."""
        return Pipeline(replace(self.project, generated=self.project.generated / VARIANTS / name), self._margins, self)

    def folds(self, cross_validate: bool) -> list[Pipeline]:
        if not cross_validate:
            return [self]
        return [self.variant(recordings={"held_out_fold": fold}) for fold in range(self.settings.recordings.folds)]

    def exclusive(self) -> AbstractContextManager[None]:
        return self._lock.held()

    @cached_property
    def recording_hashes(self) -> dict[Path, str]:
        return fingerprints.recording_hashes(self.project)

    @cached_property
    def training_key(self) -> str:
        """A hash of what the model is made from."""
        if self.settings.predictor.model and self.model_file.is_file():
            return file_hash(self.model_file)
        return fingerprints.training_key(self.settings, self._root.recording_hashes.values())

    @property
    def results_key(self) -> str:
        """A hash of all that a result depends on."""
        recordings = {}
        with suppress(GpmpcError):  # a build from a model file needs none; a command that does will say so
            recordings = self.recording_hashes
        return fingerprints.results_key(self.project, self.training_key, [*recordings.values(), *self._problem_files()])

    def _problem_files(self) -> list[str | None]:
        if not self.settings.problem.file:
            return []
        from gpmpc_codegen.ocp.running import files_read

        return list(files_read(self.project, self._problems, fingerprints.problem_code()).values())

    @property
    def _problems(self) -> Path:
        return self._root.project.generated / "problems"

    @cached_property
    def stated_problem(self) -> StoredProblem | None:
        """This runs the user's file, unless what it stated is up to date."""
        if not self.settings.problem.file:
            return None
        from gpmpc_codegen.ocp.running import current_problem, inputs_of

        root = self._root
        if root is not self and inputs_of(root.project) == inputs_of(self.project):
            return root.stated_problem
        with root.exclusive():
            return current_problem(self.project, self._problems, fingerprints.problem_code())

    @cached_property
    def problem(self) -> OwnProblem | None:
        """What the file stated, once it has been tried along the routes."""
        if self.stated_problem is None:
            return None
        from gpmpc_codegen.junction.problem.checking import checked_problem

        return checked_problem(self.stated_problem, self.project.problem_file(), self.design_without_problem)

    @cached_property
    def recordings(self) -> Recordings:
        from gpmpc_codegen.junction.maps.roads import read_with_map

        if self._root is not self and self._root.settings.controller.period == self.settings.controller.period:
            return self._root.recordings
        files, labels = self.project.recording_files(), self.project.labels_file()
        map_file = fingerprints.labelling_map(self.project)
        return read_with_map(files, self.settings.controller.period, self.settings.recordings, labels, map_file)[0]

    @cached_property
    def survey(self) -> Survey:
        from gpmpc_codegen.junction.recordings.survey import take_survey

        surveys, key = self._root._surveys, repr((self.settings.recordings, self.settings.controller.period))
        if key not in surveys:
            surveys[key] = take_survey(self.project, self.recordings.tracks)
        return surveys[key]

    @property
    def model_file(self) -> Path:
        if own := self.settings.predictor.model:
            return self.project.folder / own
        if self.training_key == self._root.training_key:
            return self._root.project.generated / "model.npz"
        return variant_model_file(self._root.project, self.settings)

    @property
    def model(self) -> DriverModel:
        from gpmpc_codegen.junction.pipeline.models import updated_model
        from gpmpc_codegen.junction.prediction.model_file import load_model

        models, key = self._root._models, self.training_key
        if key not in models and self.settings.predictor.model:
            models[key] = load_model(self.model_file)
        elif key not in models:
            with self._root.exclusive():
                models[key] = updated_model(self.model_file, key, self.settings, lambda: self.survey)
        return models[key].of_kind(self.settings.predictor.kind)

    @cached_property
    def design(self) -> Design:
        return (
            replace(self.design_without_problem, problem=self.problem) if self.problem else self.design_without_problem
        )

    @cached_property
    def design_without_problem(self) -> Design:
        """Enough for predictions, and it never runs the user's code."""
        from gpmpc_codegen.junction.planning.design import make_design

        return make_design(self.model, self.settings, str(self.project.settings_file), self._margins)

    def target(self, name: str) -> Target:
        return find_target(name, self.project.folder)

    def build(self, target_name: str = "host", backend: str | None = None, application: str | None = None) -> Build:
        target = self.target(target_name)
        backend, application = choose_backend(target, backend), choose_application(target, application)
        folder = self.project.generated / folder_name(target.name, backend, application)
        if application == "bootloader":  # it needs no model
            with self.exclusive():
                secret = secret_or_new(self.project, folder)
            inputs = fingerprints.bootloader_inputs(self.settings, target, secret)
            recipe = make_recipe(self.settings, target, backend, application, inputs, None)
            generate = partial(bootloader_sources, self.settings, target, recipe, secret)
        else:
            inputs = fingerprints.build_inputs(self.settings, self._margins, target, application, self.training_key)
            if stated := self.stated_problem:
                inputs |= {"problem": value_hash(asdict(replace(stated, sources=())))}
            recipe = make_recipe(self.settings, target, backend, application, inputs, self._acados_for(target, backend))
            generate = partial(self._generate, target, recipe)
        with self.exclusive():
            build = updated_build(folder, target, recipe, generate)
        if application == "bootloader":
            folder.chmod(0o700)  # it holds the secret
        if edited := build.manifest["edited"]:
            log.warning("Built with your edits to %s. Delete a file to have it generated again.", ", ".join(edited))
        return build

    def on_host(self, backend: str, precision: str, target: Target | None = None) -> Build:
        """The host's counterpart of a target's build, with the same acados."""
        usual = precision == choose_precision(self.settings, self.target("host"), backend)
        changes = {} if usual else {"precision": precision}
        if target and not target.is_host and backend == "acados" and self._own_acados:
            changes["acados"] = PINNED
        return self.variant(solver=changes).build("host", backend)

    @cached_property
    def _own_acados(self) -> Acados | None:
        return own_acados(self.project)

    def _acados_for(self, target: Target, backend: str) -> Acados | None:
        """The user's own was compiled for this computer."""
        return self._own_acados if backend == "acados" and target.is_host else None

    def _generate(self, target: Target, recipe: Manifest) -> tuple[Manifest, Sources]:
        """A target is built after its host counterpart, which gives its known answers."""
        design, kind = self.design, (recipe["backend"], recipe["precision"], target)
        if design.problem and design.problem.needs_float64 and recipe["precision"] == "float32":
            raise GpmpcError(design.problem.needs_float64)

        def build_afresh(folder: Path) -> Build:
            return Pipeline(replace(self.project, generated=folder), self._margins, self).on_host(*kind)

        budget = step_budget(target, design.period, recipe["precision"])
        answers = [] if target.is_host else known_answers(design, self.on_host(*kind), budget, build_afresh)
        acados = self._acados_for(target, recipe["backend"])
        return generate_sources(design, self.model_file, target, recipe, budget, answers, acados)
