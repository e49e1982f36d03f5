"""`gpmpc verify`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.verify_cache import coverage_of, kept_judgements
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import forget_result, junit_file, record_verdict, save_result
from gpmpc_codegen.commands.simulate import verification_scenarios
from gpmpc_codegen.errors import CheckError, GpmpcError, require_extra
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification import equivalence
from gpmpc_codegen.junction.verification.on_host import HostTrial
from gpmpc_codegen.junction.verification.pil import run_on_target
from gpmpc_codegen.junction.verification.slowest_step import Search
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.runtime.emulators import require_emulator
from gpmpc_codegen.runtime.pil import StartError
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target, choose_application
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check
from gpmpc_codegen.verification.code_coverage import Witness
from gpmpc_codegen.verification.costs import Costs, host_costs, with_board_costs, with_memory
from gpmpc_codegen.verification.result import ON_AN_EMULATOR, BootloaderVerification, CompressionOnRun, Verification

Verified = TypeVar("Verified", Verification, BootloaderVerification)

USUAL_SEARCH = Search(steps=60, seed=0)


@dataclass(frozen=True)
class _Reached:
    """What the target adds to the checks on the host."""

    costs: Costs
    checks: list[Check] = field(default_factory=list)
    out_of_budget_steps: int = 0
    input_error: float | None = None
    log: str | None = None
    has_run: bool = True


@command
def verify(
    project: Location = ".",
    *,
    target: str = "host",
    backend: str | None = None,
    application: str | None = None,
    port: str | None = None,
    address: str | None = None,
    search: int = USUAL_SEARCH.steps,
    seed: int = USUAL_SEARCH.seed,
) -> Verification | BootloaderVerification:
    """Run a build back to back with the reference and, for another target, with the host.

    With `port`, the target is a board on that serial line, which already runs this build's firmware.
    With `address`, it is an ECU on that CAN bus, which already runs this build's application.
    On a microcontroller, `search` steps from `seed` look for the slowest.
    """
    if search < 1 or seed < 0:
        raise GpmpcError("The search needs at least one step, and its seed may not be negative.")
    pipeline = open_junction(project)
    application = choose_application(pipeline.target(target), application)
    for option, given, suited in (("--port", port, "link"), ("--address", address, "can")):
        if given and application != suited:
            raise GpmpcError(f"{option} is for --application {suited}, and this is '{application}'.")
    require_tools_for(application)
    if address:
        from gpmpc_codegen.bus.adapters import split_address

        split_address(address)  # fails now, and not after all the work on the host
    if application == "bootloader":
        return verify_bootloader(pipeline, target)
    return verify_build(pipeline, target, backend, application, port or address, Search(search, seed))


def require_tools_for(application: str) -> None:
    if application in ("can", "bootloader"):
        require_extra(f"Verifying --application {application}", "uds", "can", "isotp", "udsoncan", "serial")


def verify_build(
    pipeline: JunctionPipeline,
    target_name: str,
    backend: str | None = None,
    application: str | None = None,
    port: str | None = None,
    search: Search = USUAL_SEARCH,
) -> Verification:
    """The chain is: reference, float64 on the host, the build's own precision on the host, the target.

    `port` is where a board is: on a serial line or, for the CAN application, on a bus.
    """
    target, build = pipeline.target(target_name), pipeline.build(target_name, backend, application)
    backend, image = build.manifest["backend"], read_image(build.deliverable)
    name = f"verify-{build.folder.name}" + ("-board" if port else "")
    if target.is_host and port:
        raise GpmpcError("--port needs the board's --target as well.")
    if not target.is_host and not port:
        require_emulator(target, build)  # fails now, and not after all the work on the host
    forget_result(pipeline, name)
    design = pipeline.design
    hosts = [pipeline.on_host(backend, precision, target) for precision in (build.manifest["precision"], "float64")]
    with kept_judgements(pipeline, backend) as judgements:
        trial = HostTrial(verification_scenarios(pipeline), hosts[0], hosts[1], judgements)
        if any(each.manifest["edited"] for each in hosts) and (fault := trial.fatal_fault()):
            record_verdict(pipeline, image.sha256, False)
            raise CheckError(
                f"Verification FAILED: with your edits, the controller {fault} on this computer. "
                "Delete an edited file to have it generated again."
            )
        found, compression = checks.worst_of(trial.findings()), trial.compression_errors()
    traces, journal, reached = trial.traces, trial.journal, _Reached(host_costs(design, trial.seconds))
    if not target.is_host:
        with Witness(hosts[0], build.budget) as twin:
            if build.application == "can":
                log = pipeline.project.results / f"{name}.blf"
                reached = _over_the_bus(pipeline, target, build, port, trial, twin, reached.costs, log)
            else:
                reached = _over_the_link(target, build, port, trial, twin, reached.costs, search)
        journal = twin.journal
    found += reached.checks
    # A build that has failed needs no search for further edits, which takes a second build.
    finds_edits = bool(build.manifest["edited"]) and all(check.passed for check in found)
    coverage = coverage_of(pipeline, target_name, build, hosts[0], journal if reached.has_run else None, finds_edits)
    found += [checks.edits_check(coverage)] * finds_edits
    values = {check.name: check.value for check in found}
    budget, on_host = design.settings.compression, values["iteration"] + values.get("single_inputs", 0.0)
    result = Verification(
        **vars(reached.costs),
        passed=all(check.passed for check in found),
        **{key: build.manifest[key] for key in ("target", "backend", "precision", "identity", "tools")},
        edited=list(build.manifest["edited"]),
        ran_on=_where(target, port, reached.costs.cycles is not None or build.application == "can"),
        scenario=traces[0].scenario.description + f", and {len(traces) - 1} more routes" * (len(traces) > 1),
        steps=len(trial.seconds),
        out_of_budget_steps=reached.out_of_budget_steps,
        checks=found,
        max_input_error=on_host if reached.input_error is None else reached.input_error,
        compression_error=CompressionOnRun(
            share=budget.share,
            at_share=float(np.quantile(compression, budget.share)),
            max=max(compression),
            budget=budget.error,
        ),
        image_sha256=image.sha256,
        made_from=pipeline.results_key,
        junit=str(junit_file(pipeline, name)),
        application=build.application,
        log=reached.log,
        scenes=len(trial.scenes),
        scene_steps=sum(len(each.inputs) for each in trial.scenes),
        empty_roads=trial.empty_roads,
        code_coverage=coverage,
    )
    if not (port and (values["start"] or values["identity"])):  # otherwise it was not this image that was tested
        record_verdict(pipeline, image.sha256, result.passed)
    return _saved(pipeline, name, result, scenario=result.scenario)


def _over_the_link(
    target: Target, build: Build, port: str | None, host: HostTrial, twin: Probe, costs: Costs, search: Search
) -> _Reached:
    traces = host.traces
    held = [equivalence.record_trace(each.design, each.scenario, twin) for each in traces]
    try:
        run = run_on_target(target, build, port, held, host.scenes, twin, search)
    except StartError as refusal:
        return _Reached(costs, [checks.start_check(str(refusal))], has_run=False)
    costs, on_costs = with_board_costs(costs, traces[0].design, target, build, run, emulated=port is None)
    outputs = [step.reply for each in held for step in each.steps]
    found = checks.target_checks(read_image(build.deliverable), run, outputs) + on_costs
    cut_short = sum(reply.out_of_budget for reply in run.replies)
    return _Reached(costs, found, cut_short, equivalence.command_error(outputs, run.replies))


def _over_the_bus(
    pipeline: JunctionPipeline,
    target: Target,
    build: Build,
    address: str | None,
    host: HostTrial,
    twin: Probe,
    costs: Costs,
    log: Path,
) -> _Reached:
    from gpmpc_codegen.commands.ecu_trials import try_application

    scenarios = [(each.design, each.scenario) for each in host.traces]
    trial = try_application(pipeline, target, build, address, scenarios, host.scenes, twin, log)
    if trial.run is None:
        return _Reached(costs, trial.checks, has_run=False)
    costs = with_memory(costs, target, build, trial.stack_used)
    return _Reached(costs, trial.checks, trial.run.out_of_budget_steps, trial.run.command_error, str(log))


def verify_bootloader(pipeline: JunctionPipeline, target_name: str) -> BootloaderVerification:
    from gpmpc_codegen.commands.ecu_trials import try_bootloader

    target, build = pipeline.target(target_name), pipeline.build(target_name, None, "bootloader")
    image, name = read_image(build.image), f"verify-{build.folder.name}"
    require_emulator(target, build)
    forget_result(pipeline, name)
    found = try_bootloader(pipeline, target, image, read_image(pipeline.build(target_name, None, "can").image))
    result = BootloaderVerification(
        passed=all(check.passed for check in found),
        **{key: build.manifest[key] for key in ("target", "application", "identity")},
        ran_on=_where(target, None, False),
        checks=found,
        image_sha256=image.sha256,
        made_from=pipeline.results_key,
        junit=str(junit_file(pipeline, name)),
    )
    record_verdict(pipeline, image.sha256, result.passed)
    return _saved(pipeline, name, result)


def _saved(pipeline: JunctionPipeline, name: str, result: Verified, **more: str) -> Verified:
    cases = [
        Case(each.name, each.passed, f"{each.what}: {each.value:g}, limit {each.limit:g} {each.unit}".strip())
        for each in result.checks
    ]
    about = {key: getattr(result, key) for key in ("identity", "image_sha256", "ran_on")}
    return save_result(pipeline, name, result, junit(name, cases, about | more))


def _where(target: Target, port: str | None, timed: bool) -> str:
    if port:
        return f"the target at {port}" + ("" if timed else ", untimed: like an emulator, it counted no cycles")
    return "this computer" if target.is_host else ON_AN_EMULATOR
