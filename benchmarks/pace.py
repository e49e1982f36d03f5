"""Pace against risk: `python benchmarks/pace.py PROJECT... --omega 0.01 0.05 0.2 --runs N --seed S --out FILE.png`.

At each `predictor.omega`, the controller and the baseline `no-gp` drive every route of each project among reacting
drivers. The figures are over the routes that must give way, but for `all_collisions`. Each omega's model and builds
are kept among the project's variants, and its own results are left as they are.
"""

import argparse
import io
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pydantic import ValidationError

from gpmpc_codegen.commands.junction.campaign_baselines import AMONG_REACTING
from gpmpc_codegen.commands.junction.campaign_driving import OURS, Driving
from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.junction.traffic_campaign import traffic_campaign
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.settings import PredictorSettings
from gpmpc_codegen.junction.traffic.campaign_result import ContenderResult
from gpmpc_codegen.report.figures import HIGHLIGHT, PALETTE, finish
from gpmpc_codegen.report.numbers import cell
from gpmpc_codegen.storage import write_atomically


@dataclass(frozen=True)
class Pace:
    runs: int
    time_mean: float  # s
    time_ratio: float  # against the humans
    not_through: int
    hard_braking: int
    forced_braking: int
    collisions: int
    all_collisions: int  # on any route


PANELS = {
    "time_ratio": ("Time on routes that must give way", "the humans' time = 1"),
    "forced_braking": ("Runs that make others brake", "runs"),
    "collisions": ("Collisions that count", "collisions"),
}


def pace_of(results: Sequence[ContenderResult]) -> Pace:
    if not (scores := [each.giving_way for each in results if each.giving_way]):
        raise GpmpcError("No run was on a route that must give way. Ask for more --runs, or choose another project.")
    runs, seconds = sum(each.runs for each in scores), sum(each.runs * each.time_mean for each in scores)
    return Pace(
        runs=runs,
        time_mean=seconds / runs,
        time_ratio=seconds / sum(each.runs * each.time_mean_baseline for each in scores),
        not_through=sum(each.not_through for each in scores),
        hard_braking=sum(each.runs_with_hard_braking for each in scores),
        forced_braking=sum(each.runs_that_force_braking for each in scores),
        collisions=sum(each.collisions for each in scores),
        all_collisions=sum(each.collisions for each in results),
    )


def drive(project: JunctionPipeline, omega: float, options: argparse.Namespace) -> dict[str, ContenderResult]:
    site = project.in_folder("pace").variant(predictor={"omega": omega})
    plan = plan_traffic(site, None, ["all"], options.runs, options.seed, options.cross_validate)
    result = traffic_campaign(site, plan, Driving(StandIn("static"), options.workers), [options.baseline])
    return {OURS: result, **result.baselines}


def print_row(*values: str | float) -> None:
    print("|", " | ".join(map(cell, values)), "|", flush=True)


def pace_figure(omegas: Sequence[float], paces: Mapping[str, Sequence[Pace]]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (key, (title, unit)) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        for (name, found), colour, style in zip(paces.items(), (HIGHLIGHT, PALETTE[0]), ("o-", "x--"), strict=True):
            axes.plot(omegas, [getattr(each, key) for each in found], style, color=colour, label=name, clip_on=False)
        axes.set_xscale("log")
        axes.set_xticks(omegas, [f"{each:g}" for each in omegas])
        axes.minorticks_off()
        if key != "time_ratio":
            axes.set_ylim(0, max(axes.get_ylim()[1], 1))
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
            title += f", in {paces[OURS][0].runs} runs" if key == "collisions" else ""
        finish(axes, title, "predictor.omega", unit)
    return figure


def measure(options: argparse.Namespace) -> None:
    omegas, projects = sorted(set(options.omega)), [open_junction(each) for each in options.projects]
    paces: dict[str, list[Pace]] = {OURS: [], options.baseline: []}
    print_row("project", "omega", "contender", *(each.name for each in fields(Pace)))
    for omega in omegas:
        results = []
        for folder, project in zip(options.projects, projects, strict=True):
            results.append(drive(project, omega, options))
            for name, result in results[-1].items():
                if result.giving_way and len(projects) > 1:
                    print_row(str(folder), omega, name, *astuple(pace_of([result])))
        for name, found in paces.items():
            found.append(pace_of([each[name] for each in results]))
            print_row("all", omega, name, *astuple(found[-1]))
    pace_figure(omegas, paces).savefig(picture := io.BytesIO(), format=options.out.suffix[1:], dpi=110)
    write_atomically(options.out, picture.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", type=Path, nargs="+")
    parser.add_argument("--omega", type=float, nargs="+", default=[0.01, 0.05, 0.2])
    parser.add_argument("--runs", type=int, default=150, help="For each project and omega, at most.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cross-validate", action="store_true")
    parser.add_argument("--baseline", choices=AMONG_REACTING, default="no-gp")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("pace.png"), help="A .png or .svg file.")
    options = parser.parse_args()
    if options.out.suffix not in (".png", ".svg"):
        parser.error("--out must end in .png or .svg.")
    if options.runs < 1 or options.seed < 0:
        parser.error("--runs must be at least 1, and --seed at least 0.")
    for omega in options.omega:
        try:
            PredictorSettings(omega=omega)
        except ValidationError as error:
            parser.error(f"--omega {omega:g}: {error.errors()[0]['msg']}.")
    try:
        measure(options)
    except GpmpcError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
