"""The variables of the junction's FMUs. Their names and their order are released."""

from dataclasses import replace
from typing import Any, Literal

from gpmpc_codegen.codegen.fmu import STATUS, Variable, choice, fmu_context
from gpmpc_codegen.codegen.job import BuildJob
from gpmpc_codegen.junction.frames import sight_signals
from gpmpc_codegen.junction.interface import BEHAVIOUR, CONFLICT, EGO, MAX_BRAKING, MOST_OBJECTS, REASON, SIGNAL
from gpmpc_codegen.junction.planning.design import Design


def junction_fmu(design: Design, job: BuildJob) -> dict[str, Any]:
    about = "A model predictive controller for one junction, among human drivers."
    variables = _inputs(design), _outputs(design), _additions(design)
    return fmu_context(job, design.period, about, *variables) | {"most_objects": MOST_OBJECTS}


def _inputs(design: Design) -> list[Variable]:
    x, y = (design.route.curve.points[0] + design.model.origin).tolist()
    starts = {"x": x, "y": y, "heading": float(design.route.headings[0])}
    centre = "The centre of the footprint, in the recordings' frame."
    objects = [
        Variable("objects.id", "The same from step to step.", kind="integer"),
        Variable("objects.x", centre, "m"),
        Variable("objects.y", centre, "m"),
        Variable("objects.vx", "The velocity along x.", "m/s"),
        Variable("objects.vy", "The velocity along y.", "m/s"),
        Variable("objects.length", "The footprint's length, or 0 if it is unknown.", "m"),
        Variable("objects.width", "The footprint's width, or 0 if it is unknown.", "m"),
        Variable("objects.heading", "Where its front points, anticlockwise from +x.", "rad"),
        Variable("objects.has_heading", "Whether its heading is known.", kind="boolean"),
        Variable("objects.age", "The time since it was measured.", "s"),
    ]
    found = [
        *(Variable(f"ego.{each.name}", each.about, each.unit, start=starts.get(each.name, 0)) for each in EGO.fields),
        choice("signal", "The ego's own light", SIGNAL.choices),
        Variable("set_speed", "It can only lower the speed that the controller was built for.", "m/s"),
        Variable("has_set_speed", "Whether set_speed is read.", kind="boolean"),
        Variable("stop_at_end", "Whether to stop at the route's end.", kind="boolean"),
        choice("route", "The route to take", design.settings.ego.route_names),
        Variable("has_objects", "False while the perception has failed. It then falls back.", "", "boolean", 1),
        Variable("object_count", "How many of the objects are read.", kind="integer", limits=(0, MOST_OBJECTS)),
        *(replace(each, shape=(MOST_OBJECTS,), is_in_array=True) for each in objects),
    ]
    if problem := design.problem:
        found += [
            Variable(f"parameters.{each.name}", "Of your problem.", start=each.default, limits=(each.lower, each.upper))
            for each in problem.parameters
        ]
        found += [Variable(f"states.{name}", "A measured state of your problem.") for name in problem.measured]
        found += [Variable("has_states", "Whether the measured states are read.", kind="boolean")] * bool(
            problem.measured
        )
    return found


def _outputs(design: Design) -> list[Variable]:
    inputs = design.problem.inputs if design.problem else ()
    return [
        Variable("acceleration", "The command for the pedals.", "m/s2"),
        Variable("steering_rate", "The command for the front wheels' angle.", "rad/s"),
        *(Variable(f"commands.{each.name}", "A further command of your problem.") for each in inputs),
        STATUS,
        choice("reason", "Why the ego slows or waits", REASON.choices),
        Variable("reason_id", "The object that the reason is about.", kind="integer"),
        choice("route_taken", "The route that the ego is on", design.settings.ego.route_names),
        Variable("probability_bound", "That all predicted vehicles stay in their tubes.", limits=(0, 1)),
    ]


def _additions(design: Design) -> list[Variable]:
    inputs = [
        Variable("max_braking", MAX_BRAKING.about, "m/s2", start=design.settings.ego.max_braking),
        Variable("has_max_braking", "Whether max_braking is read.", kind="boolean"),
    ]
    for approach, name in sight_signals(design).items():
        inputs += [
            Variable(name, f"How far up '{approach}' the sensors see, from where it meets the route.", "m"),
            Variable(f"has_{name}", f"Whether {name} is read. If not, that approach is in full view.", kind="boolean"),
        ]
    kinds: dict[str, Literal["integer", "boolean"]] = {"id": "integer", "boolean": "boolean"}
    outputs = [
        choice("behaviour", "What the planner is doing", BEHAVIOUR.choices),
        Variable("has_conflict", "Whether a road user had a part in the decision.", kind="boolean"),
        *(
            Variable(f"conflict.{each.name}", each.about, each.unit, kinds.get(each.kind, "real"))
            for each in CONFLICT.fields
        ),
    ]
    return [*inputs, *(replace(each, causality="output") for each in outputs)]
