"""`gpmpc report` on a general problem."""

from dataclasses import dataclass
from pathlib import Path

from gpmpc_codegen.commands.general.simulate import simulate
from gpmpc_codegen.commands.reporting import (
    Report,
    conclusions,
    current_verifications,
    of_present_builds,
    origins_of,
    save_page,
)
from gpmpc_codegen.commands.results import current_results
from gpmpc_codegen.general.pipeline import GeneralPipeline
from gpmpc_codegen.general.report import wording
from gpmpc_codegen.general.report.verdict import cautions, of_scenario
from gpmpc_codegen.general.simulation.closed_loop import scenarios_of
from gpmpc_codegen.general.simulation.result import Simulation
from gpmpc_codegen.general.verification.result import GeneralVerification
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.figures import png
from gpmpc_codegen.report.findings import code_answer, of_verification
from gpmpc_codegen.report.html import render_page
from gpmpc_codegen.report.timing_plot import timing_figure
from gpmpc_codegen.storage import file_hash
from gpmpc_codegen.verification.result import BootloaderVerification

_TEMPLATE = Path(wording.__file__).with_name("report.html.jinja")


@dataclass(frozen=True)
class GeneralReport(Report):
    scenarios_passed: bool


def write_report(
    pipeline: GeneralPipeline, target: str | None, backend: str | None, runs: int, out: Location | None
) -> GeneralReport:
    """`runs` are drawn from the problem's GPs, if it has any."""
    scenarios_of(pipeline.problem)  # fails now, and not after a build
    project, verifications = pipeline.project, current_verifications(pipeline, GeneralVerification, target, backend)
    bootloaders = of_present_builds(pipeline, BootloaderVerification)
    simulation = _simulation(pipeline, verifications[0].backend, runs if pipeline.problem.learned else 0)
    log.info("Writing the report")
    found = [
        *map(of_verification, verifications),
        *map(of_verification, bootloaders),
        *map(of_scenario, simulation.scenarios),
    ]
    answers = {name: all(each.passed for each in found if each.question == name) for name in ("code", "design")}
    warnings = list(cautions(simulation, verifications))
    plots = {number: Path(each.plot).read_bytes() for number, each in enumerate(simulation.scenarios)}
    hashes = {path: file_hash(path) for path in (project.settings_file, project.problem_file())}
    page = render_page(
        _TEMPLATE,
        name=project.folder.resolve().name,
        problem=pipeline.problem,
        sqp_iterations=pipeline.design.sqp_iterations,
        simulation=simulation,
        verifications=verifications,
        bootloaders=bootloaders,
        findings=found,
        answers=answers,
        headlines={"code": code_answer(answers["code"]), "design": wording.design_answer(answers["design"])},
        cautions=warnings,
        pictures={**plots, "timing": png(timing_figure(verifications))},
        origins=origins_of(pipeline, hashes, ("numpy", "scipy", "casadi")),
        wording=wording,
    )
    path = str(save_page(pipeline, page, out))
    return GeneralReport(all(answers.values()), answers["code"], path, conclusions(found), warnings, answers["design"])


def _simulation(pipeline: GeneralPipeline, backend: str, runs: int) -> Simulation:
    """One with at least so many drawn runs is kept, since those may have taken minutes."""
    for each in current_results(pipeline, "simulation", Simulation):
        is_whole = all(run.drawn and run.drawn.runs >= runs and Path(run.plot).is_file() for run in each.scenarios)
        if is_whole and each.backend == backend and not each.parameters:
            return each
    return simulate(pipeline, backend, drawn_runs=max(runs, 0))
