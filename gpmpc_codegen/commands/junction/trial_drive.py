"""How `init` tries a new project: the compiled controller drives every movement on an empty road."""

import tempfile
from dataclasses import replace
from pathlib import Path

from gpmpc_codegen.commands.junction.campaign_sites import choose_routes, on_routes
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.prediction.model_file import save_model
from gpmpc_codegen.junction.prediction.untrained import untrained_model
from gpmpc_codegen.junction.project import JunctionProject
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.runtime.controller import Controller
from gpmpc_codegen.junction.verification.empty_road import EmptyRoad, drive_empty_roads
from gpmpc_codegen.progress import log


def drive_every_route(project: JunctionProject, recordings: Recordings) -> tuple[list[EmptyRoad], list[str]]:
    """The runs, and the warnings. Nothing is trained, no problem file is run, and nothing is left in the project."""
    if project.settings.predictor.kind == "paper":  # it obeys no line, so nothing can hold it
        return [], []
    log.info("Driving every route on an empty road")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return _drive(replace(project, generated=Path(scratch)), recordings)
        except GpmpcError as error:
            return [], [f"No route could be tried on an empty road. {error}"]


def _drive(project: JunctionProject, recordings: Recordings) -> tuple[list[EmptyRoad], list[str]]:
    base, file = JunctionPipeline(project), project.generated / "untrained.npz"
    base.recordings = recordings
    save_model(untrained_model(base.survey, project.settings), file)
    site = base.variant(predictor={"model": str(file)}, problem={"file": None})
    routes = choose_routes(
        site, [] if project.settings.ego.path else [each.name for each in site.model.movements], False
    )
    warnings = [f"The ego cannot drive {name}. {why}" for name, why in routes.reasons.items()]
    if not (names := routes.folds[0][1]):
        return [], warnings
    site = on_routes(site, names)
    with Controller(site.build("host", "static")) as controller:
        runs = drive_empty_roads(site.design, controller)
    return runs, warnings + [fault for each in runs for fault in each.faults]
