"""`gpmpc verify`."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import (
    forget_result,
    junit_file,
    open_pipeline,
    read_result,
    record_verdict,
    save_result,
)
from gpmpc_codegen.commands.simulate import verification_scenarios
from gpmpc_codegen.errors import GpmpcError, require_extra
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.runtime.controller import Probe
from gpmpc_codegen.runtime.emulators import require_emulator
from gpmpc_codegen.runtime.link import StartError
from gpmpc_codegen.storage import file_hash, value_hash, write_json
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target, choose_application
from gpmpc_codegen.verification import checks, equivalence
from gpmpc_codegen.verification.checks import Check
from gpmpc_codegen.verification.costs import Costs, host_costs, with_board_costs, with_memory
from gpmpc_codegen.verification.equivalence import ReferenceErrors, Trace
from gpmpc_codegen.verification.pil import run_on_target
from gpmpc_codegen.verification.result import ON_AN_EMULATOR, BootloaderVerification, CompressionOnRun, Verification
from gpmpc_codegen.verification.slowest_step import Search

Verified = TypeVar("Verified", Verification, BootloaderVerification)

USUAL_SEARCH = Search(steps=60, seed=0)


@dataclass(frozen=True)
class _ReferenceRun:
    key: str
    errors: ReferenceErrors
    compression: list[float]


@dataclass(frozen=True)
class _Reached:
    """What the target adds to the checks on the host."""

    costs: Costs
    checks: list[Check] = field(default_factory=list)
    out_of_budget_steps: int = 0
    input_error: float | None = None
    log: str | None = None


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
    pipeline = open_pipeline(project)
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
    pipeline: Pipeline,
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
    design, scenarios = pipeline.design, verification_scenarios(pipeline)
    hosts = [pipeline.on_host(backend, precision, target) for precision in (build.manifest["precision"], "float64")]
    with Probe(hosts[0]) as controller:
        traces = exact_traces = [equivalence.record_trace(*each, controller) for each in scenarios]
        replayed = [equivalence.replay(controller, each) for each in traces]
    outputs, seconds = [output for own, _ in replayed for output in own], np.vstack([own for _, own in replayed])
    found = []
    if build.manifest["precision"] == "float32":
        with Probe(hosts[1]) as controller:
            exact_traces = [equivalence.retrace(each, controller) for each in traces]
        found = checks.precision_checks(outputs, [step.reply for each in exact_traces for step in each.steps])
    errors, compression = _against_reference(pipeline, hosts, exact_traces)
    found = checks.reference_checks(design, errors) + found
    found += checks.host_checks(design, outputs, float(seconds.sum(axis=1).max()))
    reached = _Reached(host_costs(design, seconds))
    if not target.is_host:
        with Probe(hosts[0], build.budget) as twin:
            if build.application == "can":
                log = pipeline.project.results / f"{name}.blf"
                reached = _over_the_bus(pipeline, target, build, port, traces, twin, reached.costs, log)
            else:
                reached = _over_the_link(target, build, port, traces, twin, reached.costs, search)
    found += reached.checks
    values = {check.name: check.value for check in found}
    budget, on_host = design.settings.compression, values["iteration"] + values.get("single_inputs", 0.0)
    result = Verification(
        **vars(reached.costs),
        passed=all(check.passed for check in found),
        **{key: build.manifest[key] for key in ("target", "backend", "precision", "identity", "tools")},
        edited=list(build.manifest["edited"]),
        ran_on=_where(target, port, reached.costs.cycles is not None or build.application == "can"),
        scenario=traces[0].scenario.description + f", and {len(traces) - 1} more routes" * (len(traces) > 1),
        steps=len(outputs),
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
    )
    if not (port and (values["start"] or values["identity"])):  # otherwise it was not this image that was tested
        record_verdict(pipeline, image.sha256, result.passed)
    return _saved(pipeline, name, result, scenario=result.scenario)


def _over_the_link(
    target: Target, build: Build, port: str | None, traces: Sequence[Trace], twin: Probe, costs: Costs, search: Search
) -> _Reached:
    held = [equivalence.record_trace(each.design, each.scenario, twin) for each in traces] if build.budget else traces
    try:
        run = run_on_target(target, build, port, held, twin, search)
    except StartError as refusal:
        return _Reached(costs, [checks.start_check(str(refusal))])
    costs, on_costs = with_board_costs(costs, traces[0].design, target, build, run, emulated=port is None)
    outputs = [step.reply for each in held for step in each.steps]
    found = checks.target_checks(read_image(build.deliverable), run, outputs) + on_costs
    cut_short = sum(reply.out_of_budget for reply in run.replies)
    return _Reached(costs, found, cut_short, equivalence.command_error(outputs, run.replies))


def _over_the_bus(
    pipeline: Pipeline,
    target: Target,
    build: Build,
    address: str | None,
    traces: Sequence[Trace],
    twin: Probe,
    costs: Costs,
    log: Path,
) -> _Reached:
    from gpmpc_codegen.commands.ecu_trials import try_application

    trial = try_application(
        pipeline, target, build, address, [(each.design, each.scenario) for each in traces], twin, log
    )
    if trial.run is None:
        return _Reached(costs, trial.checks)
    costs = with_memory(costs, target, build, trial.stack_used)
    return _Reached(costs, trial.checks, trial.run.out_of_budget_steps, trial.run.command_error, str(log))


def verify_bootloader(pipeline: Pipeline, target_name: str) -> BootloaderVerification:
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


def _saved(pipeline: Pipeline, name: str, result: Verified, **more: str) -> Verified:
    cases = [
        Case(each.name, each.passed, f"{each.what}: {each.value:g}, limit {each.limit:g} {each.unit}".strip())
        for each in result.checks
    ]
    about = {key: getattr(result, key) for key in ("identity", "image_sha256", "ran_on")}
    return save_result(pipeline, name, result, junit(name, cases, about | more))


def _against_reference(
    pipeline: Pipeline, hosts: Sequence[Build], traces: Sequence[Trace]
) -> tuple[ReferenceErrors, list[float]]:
    """And the compression's errors. It is the slowest link, and the same for all targets with these host builds."""
    libraries = [file_hash(build.library) for build in hosts], [version(name) for name in ("numpy", "scipy", "casadi")]
    key = value_hash([pipeline.results_key, libraries])
    path = pipeline.project.generated / "verdicts/reference-{backend}-{precision}.json".format(**hosts[0].manifest)
    if (kept := read_result(path, _ReferenceRun)) is None or kept.key != key:
        found = [astuple(equivalence.against_reference(each.design, each)) for each in traces]
        errors = ReferenceErrors(*np.max(found, axis=0).tolist())
        kept = _ReferenceRun(key, errors, equivalence.compression_errors(pipeline.design, traces[0]))
        write_json(path, asdict(kept))
    return kept.errors, kept.compression or [0.0]


def _where(target: Target, port: str | None, timed: bool) -> str:
    if port:
        return f"the target at {port}" + ("" if timed else ", untimed: like an emulator, it counted no cycles")
    return "this computer" if target.is_host else ON_AN_EMULATOR
