"""Each command's result, for a person to read.

The results' types are imported only where they are told apart: printing one must not load every other command.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gpmpc_codegen.cli.printing.console import console, say, table, times, warnings
from gpmpc_codegen.cli.printing.runs import print_campaign, print_simulate
from gpmpc_codegen.cli.printing.site import print_init, print_inspect
from gpmpc_codegen.cli.printing.verification import print_verify
from gpmpc_codegen.report import wording
from gpmpc_codegen.report.wording import Cell, percent

if TYPE_CHECKING:
    from gpmpc_codegen.commands.bench import Bench
    from gpmpc_codegen.commands.build import BuildSummary
    from gpmpc_codegen.commands.demo import Demo
    from gpmpc_codegen.commands.doctor import Diagnosis, Targets, Tool
    from gpmpc_codegen.commands.flash import Flashed
    from gpmpc_codegen.commands.replay import LogReplay
    from gpmpc_codegen.commands.report import Report
    from gpmpc_codegen.junction.report.evidence import ModelSummary
    from gpmpc_codegen.junction.verification.validation import Validation


def print_train(result: ModelSummary) -> None:
    header = ["GPs of", "Training points", "Inducing points", f"Error at {result.share:.0%} (m)"]
    table(
        header,
        ([each.name, each.training_points, each.inducing_points, each.error] for each in result.compression),
    )
    say(*warnings(result.warnings), f"Model: {result.model}", f"Size against error: {result.plot}")


def print_validate(result: Validation) -> None:
    by_axis = result.by_horizon[0].tracks_x is not None
    rows: list[list[Cell]] = []
    for row in result.by_horizon:
        tracks = [row.tracks_x, row.tracks_y, row.tracks_both] if by_axis else [row.tracks_both]
        rows.append([row.steps, percent(row.coverage), *map(percent, tracks)])
    table(["Steps", "Horizons inside", *(["Tracks: x", "Tracks: y", "Tracks: both"] if by_axis else ["Tracks"])], rows)
    say(
        *wording.prediction_quality(result),
        *result.warnings,
    )


def print_build(result: BuildSummary) -> None:
    paths = {
        "Directory": result.directory,
        "Library": result.library,
        "Bundle": result.bundle,
        "Firmware": result.firmware,
        "DBC": result.dbc,
        "FMU (FMI 3.0)": result.fmu,
        "FMU (FMI 2.0)": result.fmu2,
    }
    say(*(f"{label}: {path}" for label, path in paths.items() if path))
    if own := result.instructions:
        objects = "one object" if own.objects == 1 else f"about {own.objects} objects"
        say(
            f"No step takes more than {own.bound:,} instructions. That is time for {objects}, or for "
            f"{own.iterations} interior-point iterations."
        )


def print_replay(result: LogReplay) -> None:
    rows = ((f"{each.time:.2f}", each.signal, f"{each.ecu:g}", f"{each.host:g}") for each in result.differences)
    say(result.summary, *warnings(result.warnings))
    if result.differences:
        table(["First differences (s)", "Signal", "ECU", "Host"], rows, 2)
    say(f"Plot: {result.plot}", *([f"Animation: {result.animation}"] if result.animation else []))


def print_bench(result: Bench) -> None:
    say(f"{result.steps} steps of {result.scenario}")
    for title, own in (("Warm", result.solvers), ("Cold", result.cold), ("Hard", result.hard)):
        fastest = min((each.median_us for each in own.values()), default=0.0)
        rows = [
            (name, each.median_us, each.max_us, each.median_us / fastest, each.max_input_error, each.failures)
            for name, each in own.items()
        ]
        if rows:
            table([f"{title} solve (\N{MICRO SIGN}s)", "median", "worst", "ratio", "input error", "failures"], rows)
    times("Whole step (\N{MICRO SIGN}s)", result.whole_step)
    times("Prediction (\N{MICRO SIGN}s)", result.prediction)


def print_report(result: Report) -> None:
    words = {True: "ok", False: "FAILED", None: "not run"}
    for question, answer in (("code", result.code_matches_design), ("design", result.fit_to_drive)):
        own = [each for each in result.findings if each.question == question]
        say(wording.answer(question, answer, result.runs_passed_in_traffic))
        table(["", "Check", ""], ([words[each.passed], each.subject, each.detail] for each in own), 3)
    say(f"Report: {result.report}")


def print_flash(result: Flashed) -> None:
    identity = result.identity
    say(f"{result.image}: {result.bytes:,} bytes, {'verified' if result.verified else 'NOT verified'}")
    model = "" if identity.get("application") == "bootloader" else f"model {identity['model']}, "
    say(f"Version {identity['version']}, {model}build {identity['build']}, CRC {identity['crc']}")
    if not result.written:
        say(*(f"{number:3}. {step}" for number, step in enumerate(result.plan, start=1)))
        say("This was a dry run. Nothing was written.")
        return
    say(f"Flashed over {result.via}: {result.proof}.")
    say(
        "It started, and passed its own checks." if result.started else "The ECU was reset. Its start was not observed."
    )
    say(*(f"{key.capitalize()}: {value}" for key, value in result.details.items() if value))


def print_targets(result: Targets) -> None:
    rows = (
        [each.name, each.description, each.backend, ", ".join(each.applications), "yes" if each.emulated else "no"]
        for each in result.targets
    )
    table(["Target", "", "Backend", "Applications", "Emulated"], rows, 5)


def print_doctor(result: Diagnosis) -> None:
    def absent(tool: Tool) -> str:
        return "no (optional)" if tool in result.optional else "MISSING"

    tools = result.checks + result.optional
    table(
        ["Tool", "For", "Found"],
        ([each.name, ", ".join(each.needed_for), each.found or absent(each)] for each in tools),
        3,
    )
    say(*(f"{each.name}: {each.cure}" for each in tools if not each.found))
    say(
        *(
            f"acados for {name} is {'cached' if cached else 'fetched on first use'}."
            for name, cached in result.acados_cached.items()
        )
    )
    say(f"Cache: {result.cache}")


def print_demo(result: Demo) -> None:
    stages: list[tuple[str, object]] = [("train", result.train), ("validate", result.validate)]
    for built, verified in zip(result.builds, result.verify, strict=True):
        stages += [("build", built), ("verify", verified)]
    for name, own in [*stages, ("simulate", result.simulate), ("report", result.report)]:
        console.rule(f"gpmpc {name}", align="left")
        PRINTERS[name](own)


PRINTERS: dict[str, Callable[[Any], None]] = {
    printer.__name__.removeprefix("print_"): printer
    for printer in (
        print_init,
        print_inspect,
        print_train,
        print_validate,
        print_build,
        print_verify,
        print_simulate,
        print_campaign,
        print_bench,
        print_report,
        print_flash,
        print_replay,
        print_targets,
        print_doctor,
        print_demo,
    )
}
