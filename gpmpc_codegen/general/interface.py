"""A general controller's inputs and outputs, under the user's names, and its reasons in words."""

from dataclasses import replace
from math import inf

from gpmpc_codegen.interface.description import Constant, Field, Interface, Struct
from gpmpc_codegen.interface.status import STATUS
from gpmpc_codegen.ocp.problem import Problem, Variable, elements_of

# In the order of their numbers in C. {subject} is a state, a parameter, a mode or a side of a constraint.
REASONS = {
    "none": "",
    "invalid_state": "The state '{subject}' was not finite.",
    "invalid_parameter": "The parameter '{subject}' was not finite, or out of its range, at stage {stage}.",
    "invalid_probability": "The probability of the mode '{subject}' was not from 0 to 1.",
    "no_mode": "The probabilities of all modes were 0.",
    "dynamics_not_finite": "The dynamics of '{subject}' are not finite at stage {stage}.",
    "cost_not_finite": "The cost is not finite at stage {stage}.",
    "constraint_not_finite": "The constraint '{subject}' is not finite at stage {stage}.",
    "variance_not_finite": "The variance of '{subject}' is not finite at stage {stage}. Is the feedback stable?",
    "derivative_not_finite": "A derivative of the dynamics, a cost or a constraint is not finite at stage {stage}.",
    "infeasible": "No input can meet the hard constraint '{subject}' at stage {stage}.",
    "violated": "The plan violates the constraint '{subject}' at stage {stage}.",
    "not_converged": "The SQP iterations did not converge.",
    "qp_failed": "The QP solver did not converge.",
    "out_of_budget": "The step ran out of its execution budget before the solver had finished.",
}
_REASON_CONSTANTS = tuple(
    Constant(f"REASON_{name.upper()}", sentence.format(subject="reason_subject", stage="'reason_stage'"))
    for name, sentence in REASONS.items()
)
_MOST_LISTED = 4  # elements of a vector whose bounds or defaults a comment lists


def subjects_of(problem: Problem) -> tuple[str, ...]:
    """What a reason can be about, by number: nothing, the states, the parameters, the modes, the inequalities."""
    named = *elements_of(problem.states + problem.parameters), *problem.modes
    return "none", *named, *(each.label for each in problem.inequalities)


def interface_of(problem: Problem) -> Interface:
    stages = problem.horizon + 1
    states = _struct("states", "The plant's state.", problem.states, stages)
    commands = _struct(
        "commands",
        "What the plant's actuators are asked for: the inputs of the optimal control problem.",
        problem.inputs,
        stages,
    )
    given = [replace(states, about="As it is measured now.")]
    if problem.parameters:
        about = "The problem's parameters. Those that have a value for each stage take the stage as their first index."
        parameters = _struct("parameters", about, problem.parameters, stages, has_defaults=True)
        about = "NULL: the defaults. If one is invalid, the last valid ones all stay."
        given.append(replace(parameters, about=about, is_optional=True))
    if problem.modes:
        chances = (Variable(name, (0.0,), (1.0,), (1 / len(problem.modes),)) for name in problem.modes)
        about = "They weigh the modes' costs. A mode of probability 0 is dropped, with its constraints."
        probabilities = _struct("probabilities", about, tuple(chances), stages, has_defaults=True)
        about = "NULL: all are equal. If one is invalid, or all are 0, the last valid ones stay."
        given.append(replace(probabilities, about=about, is_optional=True))
    found = [
        replace(commands, about="Always finite and within their bounds."),
        STATUS,
        Field(
            "reason",
            "Why the status is not GPMPC_OK: one of GPMPC_REASON_*.",
            "integer",
            choices=tuple(REASONS),
            constants=_REASON_CONSTANTS,
        ),
        Field(
            "reason_subject",
            "What the reason is about, as an index into gpmpc_subjects.",
            "integer",
            choices=subjects_of(problem),
        ),
        Field("reason_stage", "The stage that the reason is about, from 0.", "integer"),
        *[
            Field(
                "reason_mode",
                "The mode that it is about, as an index into gpmpc_subjects.",
                "integer",
                choices=subjects_of(problem),
            )
        ]
        * bool(problem.modes),
        Field("iterations", "Of the QP solver, over all of this step's SQP iterations.", "integer"),
        Field("sqp_iterations", "How many quadratic programs this step took.", "integer"),
        Field("converged", "The plan is a local optimum, and not only a step towards one.", "boolean"),
        Field("out_of_budget", "The step left work out, to stay within its bound.", "boolean"),
        Field("has_plan", "If false, the cost and the margins are zero, and the plan is not written.", "boolean"),
        Field("cost", "Of the plan, with its penalties."),
    ]
    if problem.constraints:
        bounds = "tightened bounds" if problem.chance_constraints else "bounds"
        about = f"Each constraint's least distance from its {bounds} over the plan. It is negative if that violates it."
        found.append(
            Field("margins", kind="struct", struct=Struct("margins", about, tuple(map(Field, problem.constraints))))
        )
    plan = _plan(problem, states, commands)
    found += [replace(each, is_bulky=True) for each in plan]
    if problem.modes:
        is_planned = Field("is_planned", "If false, its probability is 0, and the rest is not written.", "boolean")
        branch = Struct("branch", "One mode's plan.", (is_planned, *plan))
        branches = Struct(
            "branches", "By mode.", tuple(Field(name, kind="struct", struct=branch) for name in problem.modes)
        )
        about = "The plan above is that of the most probable mode."
        found.append(Field("branches", about, "struct", struct=branches, is_bulky=True))
    inputs = Struct("inputs", "What a step is given.", tuple(given))
    return Interface(problem.period, inputs, Struct("output", "What a step finds.", tuple(found)))


def _plan(problem: Problem, states: Field, commands: Field) -> list[Field]:
    each_stage = replace(states, stages=problem.horizon + 1, length_macro="STAGES")
    each_period = replace(commands, stages=problem.horizon, length_macro="HORIZON")
    deviations = replace(each_stage, name="deviations", about="The plan's standard deviations, from the GPs' variance.")
    return [
        replace(each_stage, name="plan", about="From the measured state on."),
        replace(each_period, name="planned_commands", about="The first are `commands`."),
        *[deviations] * bool(problem.chance_constraints),
    ]


def _struct(name: str, about: str, variables: tuple[Variable, ...], stages: int, has_defaults: bool = False) -> Field:
    def field(each: Variable) -> Field:
        ranges = {part: getattr(each, part) for part in ("default", "lower", "upper")}
        return Field(
            each.name,
            _range_in_words(each, has_defaults),
            size=each.size,
            stages=stages * each.per_stage,
            length_macro="STAGES" * each.per_stage,
            **ranges,
        )

    return Field(name, kind="struct", struct=Struct(name, about, tuple(map(field, variables))))


def _range_in_words(variable: Variable, has_default: bool) -> str:
    def listed(values: tuple[float, ...]) -> str:
        texts = [f"{each:.15g}" for each in values]
        if len(set(texts)) == 1:
            return texts[0]
        return "{" + ", ".join(texts[:_MOST_LISTED] + ["..."] * (len(texts) > _MOST_LISTED)) + "}"

    lower, upper = listed(variable.lower), listed(variable.upper)
    words = {
        (True, True): f"From {lower} to {upper}.",
        (True, False): f"At least {lower}.",
        (False, True): f"At most {upper}.",
    }
    bounds = words.get((max(variable.lower) > -inf, min(variable.upper) < inf), "")
    return f"{bounds} The default is {listed(variable.default)}.".strip() if has_default else bounds
