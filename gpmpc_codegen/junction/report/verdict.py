"""What the evidence comes to, and what a reviewer must know before relying on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gpmpc_codegen.junction.report.evidence import Evidence
from gpmpc_codegen.junction.report.wording import failure_rate_bound, not_done, soft_constraints_broken, what_runs_show
from gpmpc_codegen.junction.traffic.campaign_result import Campaign, TrafficCampaign
from gpmpc_codegen.junction.verification.validation import Validation
from gpmpc_codegen.report.findings import NO_STANDARD, Finding, of_verification, verification_cautions
from gpmpc_codegen.report.numbers import cell, percent

QUESTIONS = ("code", "design")  # whether the code matches its design, and whether that is fit to drive

_PAPERS_LIMITS = {
    "Coverage": "The paper takes successive errors to be independent, so its tubes are too narrow.",
    "Accuracy": "The paper's predictor does not use a vehicle's measured speed.",
}
_FEW_RUNS = 100
_LARGEST_FAILURE_RATE = 0.1  # that the runs in traffic must rule out, which takes 29 of them
_SAMPLING = 2.0  # times omega: a fifth of the tracks, whose horizons overlap, can miss this often by chance


def passed_in_traffic(evidence: Evidence) -> int:
    """How many runs, or 0 if one failed. A run that is repeated under several conditions counts once."""
    passed = all(each.passed for each in evidence.traffic)
    return sum(each.runs // len(each.by_condition) for each in evidence.traffic) * passed


def answer_to(question: str, found: Sequence[Finding], runs: int) -> bool | None:
    """None if nothing failed, but something was not run, or the `runs` that passed in traffic are too few."""
    outcomes = {each.passed for each in found if each.question == question}
    if question == "design" and failure_rate_bound(runs) > _LARGEST_FAILURE_RATE:
        outcomes.add(None)
    return False if False in outcomes else None if None in outcomes else True


def findings(evidence: Evidence) -> list[Finding]:
    run = evidence.simulation
    words = f"{run.collisions} collisions and {run.fallback_steps} fallbacks in {run.steps:,} steps."
    words += " Full braking collides too." * bool(run.collisions_unavoidable)
    return [
        *map(of_verification, evidence.verifications),
        *map(of_verification, evidence.bootloaders),
        *(_as_published(each, evidence.model.kind) for each in _of_predictions(evidence.validation)),
        Finding("Closed loop", run.collisions == run.collisions_unavoidable, words, "closed-loop"),
        *map(_of_traffic, evidence.traffic),
        *[Finding("In traffic", None, evidence.no_traffic, "traffic")] * (not evidence.traffic),
        _of_campaign(evidence.campaign)
        if evidence.campaign
        else Finding("Campaign", None, evidence.no_campaign, "campaign"),
    ]


def is_reproduction(found: Sequence[Finding], kind: str) -> bool:
    """Whether this is the paper's controller, and shows no fault beyond its known limits."""
    return kind == "paper" and all(each.passed is not False or each.known_limit for each in found)


def _as_published(found: Finding, kind: str) -> Finding:
    if kind != "paper" or found.passed is not False:
        return found
    return replace(found, words=f"{found.words} {_PAPERS_LIMITS[found.subject]}", known_limit=True)


def _of_predictions(result: Validation) -> Iterator[Finding]:
    least = 1 - _SAMPLING * result.omega
    words = (
        f"{percent(result.coverage)} of held-out horizons stay inside the tubes. "
        f"The target is {percent(1 - result.omega)} (1 - predictor.omega), and the check fails below {percent(least)}."
    )
    yield Finding("Coverage", result.coverage >= least, words, "coverage", always_decides=False)
    if arrivals := result.arrivals:
        words = (
            f"For held-out drivers, the earliest arrival held in {percent(arrivals.earliest)} of the predictions, "
            f"and the latest departure in {percent(arrivals.latest)}. The check fails below {percent(least)}."
        )
        yield Finding(
            "Arrivals", min(arrivals.earliest, arrivals.latest) >= least, words, "coverage", always_decides=False
        )
    error, plain = result.end_error_mean, result.constant_velocity_error_mean
    words = f"A mean error of {cell(error)} m at the horizon's end, where constant velocity has {cell(plain)} m."
    better = None if error is None or plain is None else error <= plain
    yield Finding("Accuracy", better, words, "coverage", always_decides=False)


def _of_traffic(result: TrafficCampaign) -> Finding:
    unavoidable = f"Unavoidable collisions: {result.collisions_unavoidable}. " * bool(result.collisions_unavoidable)
    words = (
        f"The ego got through the junction in {result.runs - result.not_through:,} of {result.runs:,} runs. "
        f"Collisions that count: {result.collisions}. {unavoidable}"
        f"Broken rules: {result.entries_on_red + result.stop_signs_run}. "
        f"It took {result.time_ratio:.2f} times as long as the drivers whom it replaced."
    )
    words += _hard_constraints(result) + f" {what_runs_show(result.runs // len(result.by_condition))}" * result.passed
    subject = "In SUMO" if result.traffic == "sumo" else "In traffic"
    return Finding(subject, result.passed, words, "traffic", always_decides=False)


def _hard_constraints(result: Campaign | TrafficCampaign) -> str:
    broken = (each for each in result.own_constraints if each.fails)
    return "".join(f" Runs that broke your hard constraint '{each.name}': {each.runs_broken}." for each in broken)


def _of_campaign(result: Campaign) -> Finding:
    words = f"{result.collisions} collisions and {result.deadlocks} deadlocks in {result.runs:,} runs."
    words += f" Stop signs run: {result.stop_signs_run}." * bool(result.stop_signs_run) + _hard_constraints(result)
    if result.collisions_unavoidable:
        words += f" Unavoidable collisions, counted apart: {result.collisions_unavoidable}."
    if stuck := result.not_through - result.deadlocks:
        words += f" In full traffic, {stuck} runs were not through."
        return Finding("Campaign", False, words, "campaign", always_decides=not result.passed)
    return Finding("Campaign", result.passed, words, "campaign")


def cautions(evidence: Evidence) -> Iterator[str]:
    files, validation, campaign = evidence.recordings.files, evidence.validation, evidence.campaign
    if any(each.format == "SUMO FCD" or "synthetic" in each.path.rpartition("/")[2] for each in files):
        yield "The recordings are synthetic. They say little about human drivers."
    if validation.coverage < 1 - validation.omega:
        yield (
            f"Only {percent(validation.coverage)} of held-out horizons stay inside the tubes, "
            f"where {percent(1 - validation.omega)} are meant to."
        )
    yield from dict.fromkeys([*evidence.recordings.warnings, *evidence.model.warnings])
    yield from evidence.recordings.notes
    if campaign and (ours := campaign.single.get("controller")) and ours.runs_with_hard_braking > ours.runs / 4:
        yield f"The ego braked hard in {ours.runs_with_hard_braking} of {ours.runs} runs against one vehicle."
    for each in campaign.conditions if campaign else []:
        if each.start == "approach" and each.route_distance_max > evidence.clearance:
            yield (
                f"The ego was up to {each.route_distance_max:.2f} m off its route ({each.name}). "
                f"Its decisions assume {evidence.clearance:g} m."
            )
    if not evidence.has_rules and any(each.not_through for each in evidence.traffic):
        yield "Without [rules] the ego gives way to everyone. 'gpmpc init --recordings' writes them, to copy across."
    if evidence.traffic and (runs := sum(each.runs for each in evidence.traffic)) < _FEW_RUNS:
        yield f"Only {runs} runs were driven in traffic. 'gpmpc campaign --traffic' drives more."
    campaigns: list[Campaign | TrafficCampaign] = [*evidence.traffic, *filter(None, [campaign])]
    yield from dict.fromkeys(words for each in campaigns for words in soft_constraints_broken(each) + not_done(each))
    if evidence.has_rules and any(each.judged_by == "rules" for each in evidence.traffic):
        yield "Without a map, runs in traffic are judged by the project's [rules], so a wrong rule goes unnoticed."
    if campaign and (apart := campaign.collisions_counted_apart):
        yield f"In full traffic, replayed vehicles ran into the ego from behind {apart} times. Those are counted apart."
    yield from verification_cautions(evidence.verifications)
    yield f"The other drivers are replayed or simulated. {_what_was_driven(evidence)}"
    yield NO_STANDARD


def _what_was_driven(evidence: Evidence) -> str:
    """The closed loop and the verifications always run under the default conditions."""
    ran, car = evidence.campaign.conditions if evidence.campaign else [], evidence.car
    plants, factors = {each.plant for each in ran}, sorted({each.actuators for each in ran} - {1})
    model = usual = f"the model of {car.problem.file}" if car.problem and car.problem.moved else "a kinematic model"
    if "dynamic" in plants:
        where = "part of the campaign" if len(plants) > 1 else "the campaign"
        model = f"CommonRoad's single-track model in {where}, and otherwise {usual}"
    actuators = "Its actuators answer at once, since the project declares none."
    if car.dead_time or car.acceleration_lag or car.steering_lag:
        actuators = (
            f"Its actuators have {car.dead_time:g} s of dead time, and lags of {car.acceleration_lag:g} s on "
            f"acceleration and {car.steering_lag:g} s on steering."
        )
    if factors:
        actuators += f" The campaign multiplied those by {' and by '.join(f'{each:g}' for each in factors)}."
    sensor = "Its sensor has no latency, missed detections or false positives."
    if runs := sum(each.runs for each in ran if each.sensor == "imperfect"):
        sensor = f"A simulated sensor with latency, drop-outs and ghosts was used in {runs:,} of the campaign's runs."
    usual_names = {"kinematic plant", "own plant"}
    others = sorted({name for each in evidence.traffic for name in each.by_condition} - usual_names)
    in_traffic = f" That is apart from the runs in traffic, which had: {'; '.join(others)}." if others else ""
    return f"The ego is {model}. {actuators} {sensor}{in_traffic}"
