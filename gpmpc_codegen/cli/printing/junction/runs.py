"""The results of `simulate` and `campaign`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gpmpc_codegen.cli.printing.console import say, table
from gpmpc_codegen.junction.report import wording

if TYPE_CHECKING:
    from gpmpc_codegen.commands.junction.replayed_campaign import Replay
    from gpmpc_codegen.commands.junction.traffic_campaign import TrafficReplay
    from gpmpc_codegen.junction.traffic.campaign_result import Campaign, RunRow, TrafficCampaign
    from gpmpc_codegen.junction.verification.simulation import RunSummary

_CONDITIONS_ABREAST = 2  # as many as fit in 80 columns


def print_simulate(result: RunSummary) -> None:
    if ranges := getattr(result, "own", None):
        table(["Your problem", "minimum", "maximum"], [[each.name, each.least, each.most] for each in ranges])
    say(*wording.run_summary(result), f"Plot: {result.plot}")


def _worst_runs(rows: list[RunRow]) -> None:
    from gpmpc_codegen.junction.report.worst_runs import what_happened, worst_runs

    say("The worst runs:")
    for row in worst_runs(rows):
        say(f"  {what_happened(row)}", f"    {row.command}")


def _traffic_campaign(result: TrafficCampaign) -> None:
    for header, rows in wording.trip_tables(result):
        table(header, rows)
    say(*wording.budget_use(result.instructions), *wording.bound_kept(result), *map(wording.trip, result.incidents))
    _worst_runs(result.by_run)
    say(wording.judged_by(result), *wording.not_done(result), wording.outcome(result))


def print_campaign(result: Campaign | Replay | TrafficCampaign | TrafficReplay) -> None:
    from gpmpc_codegen.commands.junction.replayed_campaign import Replay
    from gpmpc_codegen.commands.junction.traffic_campaign import TrafficReplay
    from gpmpc_codegen.junction.traffic.campaign_result import TrafficCampaign

    if isinstance(result, TrafficCampaign):
        _traffic_campaign(result)
        return
    if isinstance(result, TrafficReplay | Replay):
        for header, rows in wording.constraint_tables(result.own_constraints):
            table(header, rows)
    if isinstance(result, TrafficReplay):
        times = f"It took {result.seconds:.1f} s, and the driver whom it replaced {result.seconds_baseline:.1f} s."
        say(wording.trip(result), times)
        say(f"Plot: {result.plot}", f"Animation: {result.animation}", f"Steps: {result.table}")
        return
    if isinstance(result, Replay):
        say(f"Conditions: {result.conditions}")
        print_simulate(result)
        say(f"Predictions: {result.prediction_plot}", f"Animation: {result.animation}", f"Steps: {result.table}")
        return
    for header, rows in wording.campaign_tables(result):
        table(header, rows)
    (title, *labels), rows = wording.condition_table(result)
    for first in range(0, len(rows), _CONDITIONS_ABREAST):
        names, *figures = zip(*rows[first : first + _CONDITIONS_ABREAST], strict=True)
        header = [title, *(str(name).replace(", ", ",\n") for name in names)]
        table(header, ([label, *values] for label, values in zip(labels, figures, strict=True)))
    say(*wording.budget_use(result.instructions), *wording.incidents(result))
    _worst_runs(result.by_run)
    say(wording.judged_by(result), *wording.not_done(result), wording.outcome(result))
