"""The worst runs of a campaign, driven again for the report."""

from dataclasses import replace
from math import isclose
from typing import Any

from gpmpc_codegen.commands.junction.campaign import plan_again
from gpmpc_codegen.commands.junction.campaign_plan import Plan
from gpmpc_codegen.commands.junction.replay_command import replay_command_in_project
from gpmpc_codegen.commands.junction.single_run import drive_again
from gpmpc_codegen.commands.junction.stand_in import StandIn, stand_in_for
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.report.animation import BRIEF
from gpmpc_codegen.junction.report.worst_runs import ShownRun, what_happened, worst_runs
from gpmpc_codegen.junction.traffic.campaign_result import Campaign, RunRow, TrafficCampaign
from gpmpc_codegen.progress import log
from gpmpc_codegen.report.figures import png
from gpmpc_codegen.toolchain.output import Build

_NOT_REPEATED = "It is not shown, since it could not be driven again as it was. Run the campaign again."


def shown_runs(base: JunctionPipeline, result: Campaign | TrafficCampaign, verified: Build | None) -> list[ShownRun]:
    """A campaign keeps no steps. A run that cannot be repeated, as when SUMO's scenario has gone, gets no picture."""
    rows, folder = worst_runs(result.by_run), base.project.folder
    told = [
        ShownRun(f"{what_happened(row)} {_NOT_REPEATED}", replay_command_in_project(result.options, row.run, folder))
        for row in rows
    ]
    try:
        plan, stand_in = plan_again(base, result.options), _stand_in(base, result, verified)
        return [_drawn(base, plan, stand_in, *pair) for pair in zip(rows, told, strict=True)]
    except GpmpcError as error:
        log.warning("The report cannot show the worst runs of a campaign. %s", error)
        return told


def _stand_in(base: JunctionPipeline, result: Campaign | TrafficCampaign, verified: Build | None) -> StandIn:
    budget = stand_in_for(base, result.instructions.target, result.backend).budget if result.instructions else None
    return StandIn(result.backend, precision=result.precision, budget=budget, edited=verified)


def _drawn(base: JunctionPipeline, plan: Plan[Any], stand_in: StandIn, row: RunRow, told: ShownRun) -> ShownRun:
    single = drive_again(base.project.folder, plan, row.run, stand_in)
    if not _is_same(single.row, row):
        return told
    return replace(told, words=single.words, plot=png(single.figure()), animation=single.animation(BRIEF))


def _is_same(again: RunRow, row: RunRow) -> bool:
    """A cluster's processors may round differently."""
    is_alike = (again.scenario, again.through, again.collisions) == (row.scenario, row.through, row.collisions)
    return is_alike and isclose(again.seconds, row.seconds, rel_tol=0.01)
