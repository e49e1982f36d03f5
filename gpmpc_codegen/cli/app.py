"""The `gpmpc` command line."""

import gc
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpmpc_codegen.cli.running import run
from gpmpc_codegen.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Project = Annotated[Path, Option("--project", metavar="DIR", help="The folder with gpmpc.toml.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Target = Annotated[str, Option(help="A name from 'gpmpc targets', or the folder of your own target.")]
Backend = Annotated[str | None, Option(help="The solver. Default: the target's.")]
Application = Annotated[
    str | None, Option(help="Of a microcontroller: link (the default, for tests), can (an ECU) or bootloader.")
]
CrossValidate = Annotated[bool, Option("--cross-validate", help="Hold out each fold in turn, training for each.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A key of [recordings], such as columns.x=East or units.time=ms."),
]
Parameter = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Of your own problem; repeatable.")]
Map = Annotated[Path | None, Option("--map", metavar="FILE", help="A Lanelet2 map or a SUMO network of the site.")]


def _pairs(assignments: list[str] | None) -> dict[str, str]:
    for each in assignments or []:
        if "=" not in each:
            raise typer.BadParameter(f"--set takes KEY=VALUE, and '{each}' has no '='.")
    return dict(each.split("=", 1) for each in assignments or [])


def _parameters(assignments: list[str] | None) -> dict[str, str]:
    given = dict(each.partition("=")[::2] for each in assignments or ())
    if len(given) < len(assignments or ()):
        raise typer.BadParameter("--parameter names one parameter twice. Give each a single value.")
    return given


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def gpmpc(
    context: typer.Context,
    project: Annotated[Path | None, Option("--project", hidden=True)] = None,
    as_json: Annotated[bool, Option("--json", hidden=True)] = False,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From recordings of human drivers to a verified C controller for an ARM ECU.

    Each command first runs the earlier stages that are out of date. Exit status: 0 done, 1 a check failed,
    2 bad input or a missing tool.
    """
    # These two options may also stand before the command's name.
    context.default_map = {context.invoked_subcommand or "": {"project": project or Path(), "as_json": as_json}}


@app.command()
def demo(
    example: Annotated[str, Option(help="paper, crossroads, dlr-ut or own-problem.")] = "paper",
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: gpmpc-demo/EXAMPLE.")] = None,
    as_json: Json = False,
) -> None:
    """Run the whole chain on an example."""
    run("demo", as_json, example=example, out=out)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    more: Annotated[list[str] | None, Argument(hidden=True, metavar="--recordings FILE")] = None,
    example: Annotated[str | None, Option(help="paper (the default), crossroads, dlr-ut or own-problem.")] = None,
    recordings: Annotated[
        list[str] | None, Option(metavar="FILE...", help="Your own recordings, and any logs of signals.")
    ] = None,
    map_file: Map = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Any key, such as ego.route=south:left. A bare one is of [recordings]."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a new project."""
    if more and not recordings:
        raise typer.BadParameter(f"put --recordings before '{more[0]}'.")
    run(
        "init",
        as_json,
        folder,
        example=example,
        recordings=[*(recordings or []), *(more or [])],
        settings=_pairs(settings),
        map=map_file,
    )


@app.command()
def inspect(
    files: Annotated[list[str] | None, Argument(help="Default: the project's recordings.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Where to write the map, as PNG.")] = None,
    map_file: Map = None,
    labels: Annotated[Path | None, Option(metavar="FILE", help="Write each track's labels there, as CSV.")] = None,
    settings: Set = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Say what recordings hold, and plot them."""
    run(
        "inspect",
        as_json,
        files or [],
        project=project,
        plot=plot,
        settings=_pairs(settings),
        map=map_file,
        labels=labels,
    )


@app.command()
def train(project: Project = Path(), as_json: Json = False) -> None:
    """Fit and compress the driver models."""
    run("train", as_json, project)


@app.command()
def validate(
    cross_validate: CrossValidate = False,
    compiled: Annotated[bool, Option("--compiled", help="Predict through the compiled controller.")] = False,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Measure error and coverage on held-out tracks."""
    run("validate", as_json, project, cross_validate=cross_validate, compiled=compiled)


@app.command()
def build(
    target: Target = "host",
    backend: Backend = None,
    application: Application = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Generate and compile the controller."""
    run("build", as_json, project, target=target, backend=backend, application=application)


@app.command()
def verify(
    target: Target = "host",
    backend: Backend = None,
    application: Application = None,
    address: Annotated[
        str | None,
        Option(metavar="INTERFACE:CHANNEL", help="Test a flashed ECU on this bus, in place of the emulator."),
    ] = None,
    port: Annotated[
        str | None, Option(help="Test a flashed board on this serial line, in place of the emulator.")
    ] = None,
    search: Annotated[int, Option(metavar="STEPS", help="Of the search for a microcontroller's slowest step.")] = 60,
    seed: Annotated[int, Option(help="Of that search.")] = 0,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Check a build against the reference, and time it."""
    what = {"target": target, "backend": backend, "application": application}
    run("verify", as_json, project, port=port, address=address, search=search, seed=seed, **what)


@app.command()
def simulate(
    backend: Backend = None,
    parameter: Parameter = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Drive one closed loop, and plot it."""
    run(
        "simulate",
        as_json,
        project,
        backend=backend,
        parameters=_parameters(parameter),
    )


@app.command()
def campaign(
    traffic: Annotated[
        str | None, Option(help="replay (the default); reactive, whose recorded drivers brake for the ego; or sumo.")
    ] = None,
    sumo: Annotated[
        Path | None, Option(metavar="FILE", help="The .sumocfg of the scenario, for --traffic sumo.")
    ] = None,
    runs: Annotated[int, Option(help="Runs; in replayed traffic, those against one vehicle.")] = 100,
    traffic_runs: Annotated[int | None, Option(help="Runs in full replayed traffic. Default: 20.")] = None,
    route: Annotated[
        list[str] | None, Option(help="A movement for the ego, or 'all'; repeatable. Default: the project's way.")
    ] = None,
    plant: Annotated[list[str] | None, Option(help="kinematic, dynamic or own (your model); repeatable.")] = None,
    actuators: Annotated[
        list[float] | None,
        Option(metavar="FACTOR", help="Times the declared dead time and lags, in the plant alone; repeatable."),
    ] = None,
    sensor: Annotated[list[str] | None, Option(help="perfect (the default) or imperfect; repeatable.")] = None,
    start: Annotated[list[str] | None, Option(help="approach (the default) or anywhere; repeatable.")] = None,
    parameter: Parameter = None,
    baselines: Annotated[
        str | None,
        Option(help="In replayed traffic: a list with commas, or 'none'. Default: all three."),
    ] = None,
    cross_validate: CrossValidate = False,
    seed: int = 0,
    workers: Annotated[int | None, Option(help="Local processes. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
    replay: Annotated[int | None, Option(metavar="RUN", help="Plot this one run of the same campaign.")] = None,
    target: Annotated[
        str | None, Option(help="A microcontroller: compute in its precision, and within its budget.")
    ] = None,
    backend: Backend = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Drive many closed loops: against held-out vehicles, or among drivers who react.

    The runs are driven under each combination of --plant, --actuators, --sensor and --start.
    """
    names = [name.strip() for name in (baselines or "").split(",") if name.strip() not in ("", "none")]
    what = {
        "traffic": traffic,
        "sumo": sumo,
        "runs": runs,
        "traffic_runs": traffic_runs,
        "routes": route or [],
        "plants": plant or [],
        "actuators": actuators or [],
        "sensors": sensor or [],
        "starts": start or [],
        "parameters": _parameters(parameter),
        "baselines": None if baselines is None else names,
        "cross_validate": cross_validate,
    }
    run(
        "campaign",
        as_json,
        project,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        replay=replay,
        target=target,
        backend=backend,
        **what,
    )


@app.command()
def bench(project: Project = Path(), as_json: Json = False) -> None:
    """Time the backends beside IPOPT and Fatrop."""
    run("bench", as_json, project)


@app.command()
def report(
    target: Annotated[str | None, Option(help="A target to verify. Default: each that has been built.")] = None,
    backend: Backend = None,
    runs: Annotated[int, Option(help="Runs of each short campaign, if there is none yet; 0 for none.")] = 40,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: generated/results/report.html.")] = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Write the evidence as one HTML file."""
    run("report", as_json, project, target=target, backend=backend, runs=runs, out=out)


@app.command()
def flash(
    target: Target,
    via: Annotated[str, Option(help="gdb, uds, pyocd or ssh.")],
    address: Annotated[
        str | None,
        Option(help="gdb: HOST:PORT. uds: INTERFACE:CHANNEL, or 'simulated'. pyocd: a probe's id. ssh: [USER@]HOST."),
    ] = None,
    backend: Backend = None,
    application: Application = None,
    image: Annotated[
        Path | None, Option(help="An earlier build's ELF file or bundle, in place of the present one.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check the image and print the plan, but touch no ECU.")] = False,
    unverified: Annotated[bool, Option("--unverified", help="Allow an image that has not passed verify.")] = False,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Write the controller to an ECU, and prove that it arrived."""
    what = {"target": target, "backend": backend, "application": application, "image": image, "unverified": unverified}
    run("flash", as_json, project, via=via, address=address, dry_run=dry_run, **what)


@app.command()
def replay(
    log: Annotated[Path, Argument(help="A log of the CAN application's bus: MF4, BLF or ASC.")],
    target: Annotated[
        str | None, Option(help="That the ECU is. Default: the one that the application has been built for.")
    ] = None,
    channel: Annotated[int | None, Option(help="The ECU's bus, if the log has its commands on several.")] = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Run a log through the host's controller, and show where they differ."""
    run("replay", as_json, log, project=project, target=target, channel=channel)


@app.command()
def targets(as_json: Json = False) -> None:
    """List the targets."""
    run("targets", as_json)


@app.command()
def doctor(as_json: Json = False) -> None:
    """Name what is missing, and how to install it."""
    run("doctor", as_json)


def main() -> None:
    # The matrices are small, and BLAS's idle threads would spin on the cores that emulators and workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # at the default, the imports set off many collections that find nothing
    app(prog_name="gpmpc")
