"""What a general problem's results come to, and what a reviewer must know before relying on them."""

from collections.abc import Iterator, Sequence

from gpmpc_codegen.general.report.wording import broken_promises
from gpmpc_codegen.general.simulation.result import ScenarioRun, Simulation
from gpmpc_codegen.general.verification.result import GeneralVerification
from gpmpc_codegen.report.findings import NO_STANDARD, Finding, verification_cautions
from gpmpc_codegen.report.numbers import cell


def of_scenario(run: ScenarioRun) -> Finding:
    failed = run.statuses.get("fallback", 0) + run.statuses.get("invalid_input", 0)
    words = f"{failed:,} of {run.steps:,} steps failed. The closed-loop cost is {run.cost:.6g}."
    words += " The plant's state did not stay finite." * run.diverged
    return Finding(f"Scenario '{run.name}'", not (failed or run.diverged), words, "scenarios")


def cautions(simulation: Simulation, verifications: Sequence[GeneralVerification]) -> Iterator[str]:
    yield from (words for each in verifications for words in each.budget_cautions)
    for run in simulation.scenarios:
        for name in run.violated if run.episodes else ():
            amount = cell(-run.least_margins[name])
            yield f"In the scenario '{run.name}', the constraint '{name}' was violated by up to {amount}."
        yield from broken_promises(run)
    # A verification drives the same scenarios, so each scenario and GP is named once.
    left = [each.excursions for each in verifications] + [each.excursions for each in simulation.scenarios]
    yield from {(each.scenario, each.gp): str(each) for found in left for each in found}.values()
    yield from dict.fromkeys(words for each in verifications for words in each.cautions)
    for each in verifications:
        if each.out_of_budget_steps:
            yield f"On {each.name}, {each.out_of_budget_steps:,} of {each.steps:,} steps ran out of budget."
    yield from verification_cautions(verifications)
    yield (
        "The plant is your model, or a scenario's own rates, and each state is measured exactly and at once. The "
        "checks show that the C solves the problem as you stated it. They do not show that the model describes your "
        "plant, or that the closed loop is stable."
    )
    yield NO_STANDARD
