"""What the evidence comes to, and what a reviewer must know before relying on it."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.report.evidence import Evidence
from gpmpc_codegen.report.wording import percent


@dataclass(frozen=True)
class Finding:
    subject: str
    passed: bool | None  # None if it was not run
    words: str
    section: str


def findings(evidence: Evidence) -> list[Finding]:
    found = []
    for each in evidence.verifications:
        failed = [check.what for check in each.checks if not check.passed]
        words = f"Failed: {'; '.join(failed)}." if failed else f"All {len(each.checks)} checks, on {each.ran_on}."
        found.append(Finding(f"Verification of {each.target}-{each.backend}", each.passed, words, "equivalence"))
    run = evidence.simulation
    words = f"{run.collisions} collisions and {run.fallback_steps} fallbacks in {run.steps:,} steps."
    found.append(Finding("Closed loop", not run.collisions, words, "closed-loop"))
    if (campaign := evidence.campaign) is None:
        return [*found, Finding("Campaign", None, evidence.no_campaign, "campaign")]
    words = f"{campaign.collisions} collisions and {campaign.deadlocks} deadlocks in {campaign.runs:,} runs."
    if campaign.collisions_unavoidable:
        words += f" Unavoidable collisions, counted apart: {campaign.collisions_unavoidable}."
    return [*found, Finding("Campaign", campaign.passed, words, "campaign")]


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
    if campaign and (own := campaign.single.get("controller")) and own.runs_with_hard_braking > own.runs / 4:
        yield f"The ego braked hard in {own.runs_with_hard_braking} of {own.runs} runs against one vehicle."
    for each in campaign.conditions if campaign else []:
        if each.start == "approach" and each.route_distance_max > Margins.clearance:
            yield (
                f"The ego was up to {each.route_distance_max:.2f} m off its route ({each.name}). "
                f"Its decisions assume {Margins.clearance:g} m."
            )
    if campaign and not campaign.full:
        yield "The campaign met one vehicle at a time. 'gpmpc campaign' also runs in full recorded traffic."
    if campaign and (apart := campaign.collisions_counted_apart):
        yield f"In full traffic, replayed vehicles ran into the ego from behind {apart} times. Those are counted apart."
    if all(each.target == "host" for each in evidence.verifications):
        yield "No ECU's build has been verified. Run 'gpmpc verify --target T', and report again."
    if any(each.instructions.max is not None for each in evidence.verifications):
        yield "Instructions were counted on an emulator. A time derived from them is an estimate, not a WCET."
    yield f"Recorded drivers do not react to the ego. {_what_was_driven(evidence)}"
    yield "This is evidence for a safety case. It is not compliance with any standard."


def _what_was_driven(evidence: Evidence) -> str:
    """The closed loop and the verifications always run under the default conditions."""
    ran, car = evidence.campaign.conditions if evidence.campaign else [], evidence.car
    plants, factors = {each.plant for each in ran}, sorted({each.actuators for each in ran} - {1})
    model = "a kinematic model"
    if "dynamic" in plants:
        where = "part of the campaign" if "kinematic" in plants else "the campaign"
        model = f"CommonRoad's single-track model with linear tyres in {where}, and otherwise a kinematic model"
    actuators = "Its actuators answer at once, since the project declares none."
    if car.dead_time or car.acceleration_lag or car.steering_lag:
        actuators = (
            f"Its actuators have {car.dead_time:g} s of dead time, and lags of {car.acceleration_lag:g} s on "
            f"acceleration and {car.steering_lag:g} s on steering."
        )
    if factors:
        actuators += f" The campaign multiplied those by {' and by '.join(f'{each:g}' for each in factors)}."
    sensor = "Its sensor has no latency, and misses and invents nothing."
    if runs := sum(each.runs for each in ran if each.sensor == "imperfect"):
        sensor = f"A simulated sensor with latency, drop-outs and ghosts was used in {runs:,} of the campaign's runs."
    return f"The ego is {model}. {actuators} {sensor}"
