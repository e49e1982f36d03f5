"""One run of a campaign, driven again with all its steps kept, and the files that show it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from matplotlib.figure import Figure

from gpmpc_codegen.commands.junction.campaign_driving import OURS, ScoredRun, contender_for
from gpmpc_codegen.commands.junction.campaign_plan import EpisodeT, Plan
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.animation import FULL, Detail, animation
from gpmpc_codegen.junction.report.html import render_run
from gpmpc_codegen.junction.report.step_table import step_table
from gpmpc_codegen.junction.report.trip_plot import trip_figure
from gpmpc_codegen.junction.report.worst_runs import what_happened
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.campaign_result import RunRow
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.outcome import judge
from gpmpc_codegen.junction.traffic.runs import drive_run
from gpmpc_codegen.report.figures import png
from gpmpc_codegen.storage import write_atomically


@dataclass(frozen=True, eq=False)
class SingleRun(Generic[EpisodeT]):
    contender: str
    design: Design
    steps: list[Step[Output]]
    scored: ScoredRun[EpisodeT]
    row: RunRow

    @property
    def words(self) -> str:
        return what_happened(self.row, self.scored.outcome.collisions)

    def figure(self) -> Figure:
        return trip_figure(self.design, self.steps, self.scored.outcome.baseline.trace)

    def animation(self, detail: Detail = FULL) -> dict[str, Any]:
        return animation(self.design, self.steps, trace=self.scored.outcome.baseline.trace, detail=detail)


@dataclass(frozen=True)
class RunFiles:
    plot: str
    animation: str
    table: str  # of the steps, as CSV


def drive_again(
    project: Path, plan: Plan[EpisodeT], number: int, stand_in: StandIn, name: str = OURS
) -> SingleRun[EpisodeT]:
    run = plan.run(number)
    contender = contender_for(run.site, name, stand_in, plan.traffic)
    design = contender.design.on_route(run.route)
    with Probe(contender.build, contender.budget) as controller:
        driven = drive_run(design, run.scenario, controller, contender.waits, contender.car)
    scored = ScoredRun(run, judge(design, run.scenario, driven, contender.car))
    return SingleRun(name, design, driven.steps, scored, scored.row(plan, project, name))


def write_run(single: SingleRun[EpisodeT], folder: Path, stem: str) -> RunFiles:
    words, picture = single.words, png(single.figure())
    if single.contender != OURS:
        stem, words = f"{stem}-{single.contender}", f"The baseline {single.contender} drives here. {words}"
    plot, page, table = (folder / f"{stem}.{ending}" for ending in ("png", "html", "csv"))
    write_atomically(plot, picture)
    write_atomically(page, render_run(words, single.animation(), picture, single.row.command).encode(errors="replace"))
    write_atomically(table, step_table(single.steps).encode(errors="replace"))
    return RunFiles(str(plot), str(page), str(table))
