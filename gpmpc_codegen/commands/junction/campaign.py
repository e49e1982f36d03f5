"""`gpmpc campaign`."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.junction.campaign_baselines import checked_baseline, chosen_baselines
from gpmpc_codegen.commands.junction.campaign_driving import OURS, Driving, has_papers_baseline
from gpmpc_codegen.commands.junction.campaign_plan import Plan, combine
from gpmpc_codegen.commands.junction.campaign_sites import choose_routes
from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.replay_command import options_given
from gpmpc_codegen.commands.junction.replayed_campaign import Replay, replay_run, replayed_campaign
from gpmpc_codegen.commands.junction.replayed_plan import plan_replays
from gpmpc_codegen.commands.junction.stand_in import StandIn, stand_in_for
from gpmpc_codegen.commands.junction.traffic_campaign import TrafficReplay, replay_in_traffic, traffic_campaign
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.traffic.campaign_result import Campaign, TrafficCampaign
from gpmpc_codegen.project.folder import Location

TRAFFIC = ("replay", "reactive", "sumo")

_TRAFFIC_RUNS = 20


@command
def campaign(
    project: Location = ".",
    *,
    runs: int = 100,
    traffic_runs: int | None = None,
    routes: Sequence[str] = (),
    plants: Sequence[str] = (),
    actuators: Sequence[float] = (),
    sensors: Sequence[str] = (),
    starts: Sequence[str] = (),
    frictions: Sequence[float] = (),
    walls: Sequence[str | Sequence[float]] = (),
    baselines: Sequence[str] | None = None,
    cross_validate: bool = False,
    seed: int = 0,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replay: int | None = None,
    replay_baseline: str | None = None,
    traffic: str | None = None,
    sumo: Location | None = None,
    target: str | None = None,
    parameters: Mapping[str, float | str] | None = None,
) -> Campaign | Replay | TrafficCampaign | TrafficReplay:
    """Drive the compiled controller against held-out vehicles that are timed to collide with it.

    `runs` meet one vehicle each, and `traffic_runs` meet it among all the others that were recorded with it.
    By default there are 20 of those. The `baselines` drive the same runs: "wait", "constant-velocity" and "paper" by
    default, and "no-gp" if it is named.
    They are driven under each combination of `plants` ("kinematic", "dynamic", "own"), `actuators` (factors on the
    declared dead time and lags), `sensors` ("perfect", "imperfect") and `starts` ("approach", "anywhere"). The defaults
    are the first of each, a factor of 1, and your own vehicle model if the project has one. Runs in full traffic start
    only on the approach. Each of `frictions` is a further condition: the tyres' coefficient, of which the controller is
    told by `max_braking`. All `walls`, each (x1, y1, x2, y2), block the sensor in every run, and limit its `sight`.
    With `replay`, plot that one run of the same campaign instead, and write its steps as a table. With
    `replay_baseline`, that baseline drives it.

    With `traffic` "reactive", the ego takes the place of `runs` held-out drivers, and the others react to it. With
    "sumo", it drives in the scenario `sumo`, beside SUMO's own driver. Neither takes `traffic_runs`. Their
    `baselines` are "no-gp" and "constant-velocity", and none by default.

    With a microcontroller as `target`, the host computes as that would: in its precision, and within its budget.
    Your edits to that build's generated sources are driven too. `parameters` are those of your own problem, whose
    constraints are scored in every run.
    """
    options = options_given(campaign, locals())
    traffic = traffic or ("sumo" if sumo else "replay")
    if traffic not in TRAFFIC:
        raise GpmpcError(f"There is no traffic '{traffic}'. {suggestion(traffic, TRAFFIC)}")
    if (traffic == "sumo") != bool(sumo):
        raise GpmpcError("--traffic sumo and --sumo FILE.sumocfg go together. Give both, or neither.")
    compared = chosen_baselines(baselines, traffic)
    replayed = OURS if replay_baseline is None else checked_baseline(replay_baseline, traffic)
    if replay is None and replay_baseline is not None:
        raise GpmpcError("--replay-baseline says who drives the run that is replayed. Add --replay RUN.")
    base = open_junction(project)
    if replayed == "paper" and not has_papers_baseline(base):
        raise GpmpcError(
            "There is no baseline 'paper' here, since the project has that predictor, or a predictor.model. "
            "Leave out --replay-baseline."
        )
    full = 0 if traffic != "replay" else _TRAFFIC_RUNS if traffic_runs is None else traffic_runs
    if min(runs, full, seed) < 0 or runs + full == 0 or (workers is not None and workers < 1):
        raise GpmpcError("A campaign needs at least one run and one worker, and no count or seed may be negative.")
    conditions = combine(base, plants, actuators, sensors, starts, parameters, frictions, walls)
    stand_in = stand_in_for(base, target, backend)
    without_effect = {
        "--traffic-runs has no effect here, since runs in full replayed traffic need --traffic replay and --start "
        "approach.": traffic_runs and not (full and any(each.start == "approach" for each in conditions)),
        "--workers has no effect with --scheduler, since the cluster has its own.": workers and scheduler,
        "The baseline 'paper' was not driven, since the project has that predictor, or a predictor.model.": (
            baselines is not None and "paper" in compared and not has_papers_baseline(base)
        ),
    }
    left_out = [words for words, applies in without_effect.items() if applies]
    driving = Driving(stand_in, workers, scheduler)
    if traffic != "replay":
        if any(each.start != "approach" for each in conditions):
            raise GpmpcError("Among drivers who react, every run starts on the approach. Leave out --start.")
        live = plan_traffic(base, Path(sumo) if sumo else None, routes, runs, seed, cross_validate, conditions)
        live = replace(live, left_out=live.left_out + left_out, options=options)
        if replay is not None:
            return replay_in_traffic(base, live, replay, stand_in, replayed)
        return traffic_campaign(base, live, driving, compared)
    counts = {"single": runs, "full": full}
    plan = plan_replays(base, choose_routes(base, routes, cross_validate), counts, seed, conditions)
    plan = replace(plan, left_out=plan.left_out + left_out, options=options)
    if replay is not None:
        return replay_run(base, plan, replay, stand_in, replayed)
    return replayed_campaign(base, plan, driving, compared)


def plan_again(base: JunctionPipeline, options: Mapping[str, Any]) -> Plan[Any]:
    """The plan of a campaign whose result has these `options`."""
    given = {name: each.default for name, each in inspect.signature(campaign).parameters.items()} | dict(options)
    conditions = combine(base, **{name: given[name] for name in inspect.signature(combine).parameters if name in given})
    routes, runs, seed, cross_validate = (given[name] for name in ("routes", "runs", "seed", "cross_validate"))
    plan: Plan[Any]
    if given["sumo"] or given["traffic"] == "reactive":
        sumo = Path(given["sumo"]) if given["sumo"] else None
        plan = plan_traffic(base, sumo, routes, runs, seed, cross_validate, conditions)
    else:
        counts = {"single": runs, "full": _TRAFFIC_RUNS if given["traffic_runs"] is None else given["traffic_runs"]}
        plan = plan_replays(base, choose_routes(base, routes, cross_validate), counts, seed, conditions)
    return replace(plan, options=options)


def short_campaign(base: JunctionPipeline, runs: int, stand_in: StandIn) -> Campaign:
    """Against one vehicle at a time, beside the one baseline that needs no other build."""
    plan = plan_again(base, {"runs": runs, "traffic_runs": 0} | _options_for(stand_in))
    return replayed_campaign(base, plan, Driving(stand_in), ["wait"])


def short_traffic_campaign(base: JunctionPipeline, runs: int, stand_in: StandIn) -> TrafficCampaign:
    """Among the recordings' own drivers, on the project's own routes."""
    plan = plan_again(base, {"traffic": "reactive", "runs": runs} | _options_for(stand_in))
    return traffic_campaign(base, plan, Driving(stand_in))


def _options_for(stand_in: StandIn) -> dict[str, Any]:
    return {"backend": stand_in.backend} | ({} if stand_in.target == "host" else {"target": stand_in.target})
