"""Each command's result, for a person to read.

The results' types are imported only where they are told apart: printing one must not load every other command.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from gpmpc_codegen.report import wording
from gpmpc_codegen.report.wording import Cell, cell, percent

if TYPE_CHECKING:
    from gpmpc_codegen.commands.bench import Bench
    from gpmpc_codegen.commands.build import BuildSummary
    from gpmpc_codegen.commands.campaign import Replay
    from gpmpc_codegen.commands.demo import Demo
    from gpmpc_codegen.commands.doctor import Diagnosis, Targets, Tool
    from gpmpc_codegen.commands.flash import Flashed
    from gpmpc_codegen.commands.init import ExampleProject, OwnProject
    from gpmpc_codegen.commands.inspect import Inspection
    from gpmpc_codegen.commands.replay import LogReplay
    from gpmpc_codegen.commands.report import Report
    from gpmpc_codegen.commands.traffic_campaign import TripReplay
    from gpmpc_codegen.report.evidence import ModelSummary
    from gpmpc_codegen.rules.found import FoundRules
    from gpmpc_codegen.runtime.timing import Times
    from gpmpc_codegen.traffic.campaign_result import Campaign
    from gpmpc_codegen.traffic.trip_result import TrafficCampaign
    from gpmpc_codegen.verification.result import BootloaderVerification, Verification
    from gpmpc_codegen.verification.simulation import RunSummary
    from gpmpc_codegen.verification.validation import Validation

_CONDITIONS_ABREAST = 2  # as many as fit in 80 columns

_console = Console(markup=False, highlight=False, emoji=False)


def _say(*lines: str) -> None:
    for line in lines:
        _console.print(line, soft_wrap=True)


def _table(header: Sequence[str], rows: Iterable[Sequence[Cell]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, name in enumerate(header):
        table.add_column(name, justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell(value) for value in row))
    _console.print(table)


def _times(title: str, rows: Mapping[str, Times]) -> None:
    _table(
        [title, "median", "99%", "worst"],
        ([name, each.median_us, each.p99_us, each.max_us] for name, each in rows.items()),
    )


def _init(result: ExampleProject | OwnProject) -> None:
    from gpmpc_codegen.commands.init import ExampleProject

    _say(f"Wrote {result.settings}")
    if isinstance(result, ExampleProject):
        _say(f"It is the example '{result.example}'. For a junction of your own, pass --recordings FILE.")
    else:
        _say(f"The ego's route is {result.route}. The map shows it, and the others: {result.map}")
        _say(*(f"{name} has too few tracks for a model. Such vehicles count as unknown." for name in result.unmodelled))
        _controls(result.rules)
        _say(f"Review [rules] in gpmpc.toml. They are drawn in {result.rules_plot}", *_warnings(result.warnings))
    _say("Next, in that folder: gpmpc report --target cortex-m7")


def _inspect(result: Inspection) -> None:
    _say(*(f"{file.path}: {file.format}" for file in result.files))
    _table(
        ["Approach", "Intention", "Tracks"],
        wording.movement_rows(result),
        2,
    )
    _say(f"{result.tracks} tracks, of which {result.partial_tracks} do not cross the whole junction.")
    _say(*(f"Left out or mended: {count} {reason}" for reason, count in result.left_out.items()))
    if types := ", ".join(f"{name} ({count})" for name, count in result.types_left_out.items()):
        _say(f"Types taken for pedestrians and cyclists: {types}. recordings.types can say otherwise.")
    _controls(result.rules)
    paths = {"Map": result.plot, "The project's rules": result.rules_plot, "Labels": result.labels}
    _say(*(f"{name}: {path}" for name, path in paths.items() if path), *_warnings(result.warnings))


def _controls(rules: FoundRules) -> None:
    if rules.approaches:
        rows = ([name, each.control, each.evidence] for name, each in rules.approaches.items())
        _table(["Approach", "Control", "Evidence"], rows, 3)


def _warnings(texts: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in texts]


def _train(result: ModelSummary) -> None:
    header = ["GPs of", "Training points", "Inducing points", f"Error at {result.share:.0%} (m)"]
    _table(
        header,
        ([each.name, each.training_points, each.inducing_points, each.error] for each in result.compression),
    )
    _say(*_warnings(result.warnings), f"Model: {result.model}", f"Size against error: {result.plot}")


def _validate(result: Validation) -> None:
    by_axis = result.by_horizon[0].tracks_x is not None
    rows: list[list[Cell]] = []
    for row in result.by_horizon:
        tracks = [row.tracks_x, row.tracks_y, row.tracks_both] if by_axis else [row.tracks_both]
        rows.append([row.steps, percent(row.coverage), *map(percent, tracks)])
    _table(["Steps", "Horizons inside", *(["Tracks: x", "Tracks: y", "Tracks: both"] if by_axis else ["Tracks"])], rows)
    _say(
        *wording.prediction_quality(result),
        *result.warnings,
    )


def _build(result: BuildSummary) -> None:
    paths = {
        "Directory": result.directory,
        "Library": result.library,
        "Bundle": result.bundle,
        "Firmware": result.firmware,
        "DBC": result.dbc,
        "FMU (FMI 3.0)": result.fmu,
        "FMU (FMI 2.0)": result.fmu2,
    }
    _say(*(f"{label}: {path}" for label, path in paths.items() if path))
    if own := result.instructions:
        objects = "one object" if own.objects == 1 else f"about {own.objects} objects"
        _say(
            f"No step takes more than {own.bound:,} instructions. That is time for {objects}, or for "
            f"{own.iterations} interior-point iterations."
        )


def _verify(result: Verification | BootloaderVerification) -> None:
    from gpmpc_codegen.verification.result import Verification

    if isinstance(result, Verification):
        _say(f"{result.name} on {result.ran_on}: {result.steps} steps of {result.scenario}")
    else:
        _say(f"The bootloader of {result.target} on {result.ran_on}")
    rows = (
        (
            "ok" if each.passed else "FAILED",
            each.what,
            *(wording.with_unit(own, each.unit) for own in (each.value, each.limit)),
        )
        for each in result.checks
    )
    _table(["", "Check", "Found", "Limit"], rows, 2)
    if isinstance(result, Verification):
        _costs(result)
    _say("Verification passed." if result.passed else "Verification FAILED.")


def _costs(result: Verification) -> None:
    _say(wording.compression_on_run(result))
    host = result.host_time
    _times(
        "On this computer (\N{MICRO SIGN}s)", {"prediction": host.prediction, "solve": host.solve, "step": host.step}
    )
    if result.counted:
        unit, counts = result.counted
        parts = {"prediction": counts.prediction, "solve": counts.solve, "step": counts}
        parts |= {"searched steps": counts.searched} if counts.searched else {}
        _table(
            [f"On the target ({unit})", "median", "99%", "worst"],
            ([name, own.median, own.p99, own.max] for name, own in parts.items()),
        )
    if result.out_of_budget_steps:
        _say(
            f"Warning: {result.out_of_budget_steps} of the scenario's steps ran out of budget on the target. "
            "They kept to the bound, on a checked plan that may brake more than it must."
        )
    if result.ram_bytes is not None:
        _say(f"Flash: {result.flash_bytes:,} bytes. RAM, with the stack's bound: {result.ram_bytes:,} bytes.")
    if result.log:
        _say(f"Log of the bus: {result.log}")


def _replay(result: LogReplay) -> None:
    rows = ((f"{each.time:.2f}", each.signal, f"{each.ecu:g}", f"{each.host:g}") for each in result.differences)
    _say(result.summary, *_warnings(result.warnings))
    if result.differences:
        _table(["First differences (s)", "Signal", "ECU", "Host"], rows, 2)
    _say(f"Plot: {result.plot}", *([f"Animation: {result.animation}"] if result.animation else []))


def _simulate(result: RunSummary) -> None:
    if ranges := getattr(result, "own", None):
        _table(["Your own", "least", "most"], [[each.name, each.least, each.most] for each in ranges])
    _say(*wording.run_summary(result), f"Plot: {result.plot}")


def _traffic_campaign(result: TrafficCampaign) -> None:
    for header, rows in wording.trip_tables(result):
        _table(header, rows)
    _say(*wording.budget_use(result.instructions), *wording.bound_kept(result), *map(wording.trip, result.incidents))
    _say("The campaign passed." if result.passed else "The campaign FAILED. Add --replay RUN to see a run.")


def _campaign(result: Campaign | Replay | TrafficCampaign | TripReplay) -> None:
    from gpmpc_codegen.commands.campaign import Replay
    from gpmpc_codegen.commands.traffic_campaign import TripReplay
    from gpmpc_codegen.traffic.trip_result import TrafficCampaign

    if isinstance(result, TrafficCampaign):
        _traffic_campaign(result)
        return
    if isinstance(result, TripReplay):
        _say(wording.trip(result), f"It took {result.seconds:.1f} s, and the baseline {result.seconds_baseline:.1f} s.")
        _say(f"Plot: {result.plot}", f"Animation: {result.animation}")
        return
    if isinstance(result, Replay):
        _say(f"Conditions: {result.conditions}")
        _simulate(result)
        return
    for header, rows in wording.campaign_tables(result):
        _table(header, rows)
    (title, *labels), rows = wording.condition_table(result)
    for first in range(0, len(rows), _CONDITIONS_ABREAST):
        names, *figures = zip(*rows[first : first + _CONDITIONS_ABREAST], strict=True)
        header = [title, *(str(name).replace(", ", ",\n") for name in names)]
        _table(header, ([label, *own] for label, own in zip(labels, figures, strict=True)))
    _say(*wording.budget_use(result.instructions), *wording.incidents(result))
    _say("The campaign passed." if result.passed else "The campaign FAILED. Add --replay RUN to plot a run.")


def _bench(result: Bench) -> None:
    _say(f"{result.steps} steps of {result.scenario}")
    for title, own in (("Warm", result.solvers), ("Cold", result.cold), ("Hard", result.hard)):
        fastest = min((each.median_us for each in own.values()), default=0.0)
        rows = [
            (name, each.median_us, each.max_us, each.median_us / fastest, each.max_input_error, each.failures)
            for name, each in own.items()
        ]
        if rows:
            _table([f"{title} solve (\N{MICRO SIGN}s)", "median", "worst", "ratio", "input error", "failures"], rows)
    _times("Whole step (\N{MICRO SIGN}s)", result.whole_step)
    _times("Prediction (\N{MICRO SIGN}s)", result.prediction)


def _report(result: Report) -> None:
    words = {True: "ok", False: "FAILED", None: "not run"}
    for question, answer in (("code", result.code_matches_design), ("design", result.fit_to_drive)):
        own = [each for each in result.findings if each.question == question]
        _say(wording.answer(question, answer))
        _table(["", "Check", ""], ([words[each.passed], each.subject, each.detail] for each in own), 3)
    _say(f"Report: {result.report}")


def _flash(result: Flashed) -> None:
    identity = result.identity
    _say(f"{result.image}: {result.bytes:,} bytes, {'verified' if result.verified else 'NOT verified'}")
    model = "" if identity.get("application") == "bootloader" else f"model {identity['model']}, "
    _say(f"Version {identity['version']}, {model}build {identity['build']}, CRC {identity['crc']}")
    if not result.written:
        _say(*(f"{number:3}. {step}" for number, step in enumerate(result.plan, start=1)))
        _say("This was a dry run. Nothing was written.")
        return
    _say(f"Flashed over {result.via}: {result.proof}.")
    _say(
        "It started, and passed its own checks." if result.started else "The ECU was reset. Its start was not observed."
    )
    _say(*(f"{key.capitalize()}: {value}" for key, value in result.details.items() if value))


def _targets(result: Targets) -> None:
    rows = (
        [each.name, each.description, each.backend, ", ".join(each.applications), "yes" if each.emulated else "no"]
        for each in result.targets
    )
    _table(["Target", "", "Backend", "Applications", "Emulated"], rows, 5)


def _doctor(result: Diagnosis) -> None:
    def absent(tool: Tool) -> str:
        return "no (optional)" if tool in result.optional else "MISSING"

    tools = result.checks + result.optional
    _table(
        ["Tool", "For", "Found"],
        ([each.name, ", ".join(each.needed_for), each.found or absent(each)] for each in tools),
        3,
    )
    _say(*(f"{each.name}: {each.cure}" for each in tools if not each.found))
    _say(
        *(
            f"acados for {name} is {'cached' if cached else 'fetched on first use'}."
            for name, cached in result.acados_cached.items()
        )
    )
    _say(f"Cache: {result.cache}")


def _demo(result: Demo) -> None:
    stages: list[tuple[str, object]] = [("train", result.train), ("validate", result.validate)]
    for built, verified in zip(result.builds, result.verify, strict=True):
        stages += [("build", built), ("verify", verified)]
    for name, own in [*stages, ("simulate", result.simulate), ("report", result.report)]:
        _console.rule(f"gpmpc {name}", align="left")
        PRINTERS[name](own)


PRINTERS: dict[str, Callable[[Any], None]] = {
    printer.__name__.lstrip("_"): printer
    for printer in (
        _init,
        _inspect,
        _train,
        _validate,
        _build,
        _verify,
        _simulate,
        _campaign,
        _bench,
        _report,
        _flash,
        _replay,
        _targets,
        _doctor,
        _demo,
    )
}
