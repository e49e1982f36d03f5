"""The variables of the FMUs. Their descriptions and their C are both made from this list."""

import re
import uuid
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Literal

from gpmpc_codegen.codegen.platform import Platform
from gpmpc_codegen.junction.frames import MOST_OBJECTS, REASON_WORDS, SIGNAL_WORDS, STATUSES
from gpmpc_codegen.junction.planning.design import Design

# As exponents of the metre, the second and the radian.
_UNITS = {
    "m": {"m": 1},
    "s": {"s": 1},
    "rad": {"rad": 1},
    "m/s": {"m": 1, "s": -1},
    "m/s2": {"m": 1, "s": -2},
    "rad/s": {"rad": 1, "s": -1},
}


@dataclass(frozen=True)
class Variable:
    name: str
    about: str
    unit: str = ""
    kind: Literal["real", "integer", "boolean"] = "real"
    start: float = 0
    limits: tuple[float, float] | None = None
    count: int = 1
    causality: Literal["input", "output", "independent"] = "input"
    reference: int = 0  # of its first element, which is also its place among the instance's values

    @property
    def macro(self) -> str:
        return f"AT_{self.name.replace('.', '_').upper()}"

    def literal(self, value: float) -> str:
        return {"real": repr(float(value)), "integer": str(int(value)), "boolean": str(bool(value)).lower()}[self.kind]

    def scalars(self) -> list["Variable"]:
        """FMI 2.0 has no arrays."""
        if self.count == 1:
            return [self]
        return [
            replace(self, name=self.name.replace(".", f"[{index + 1}]."), count=1, reference=self.reference + index)
            for index in range(self.count)
        ]


@dataclass(frozen=True)
class Function:
    """One of the standard's, as its header declares it."""

    name: str
    parameters: str
    count: str | None  # the parameter that says how many variables it is about


def fmu_context(design: Design, platform: Platform, identity: str) -> dict[str, Any]:
    own = [Variable("time", "The simulation's time.", "s", causality="independent"), *_inputs(design)]
    own += [replace(each, causality="output") for each in _outputs(design)]
    *references, size = accumulate((each.count for each in own), initial=0)
    variables = [replace(each, reference=place) for each, place in zip(own, references, strict=True)]
    return {
        "variables": variables,
        "scalars": [scalar for each in variables[1:] for scalar in each.scalars()],
        "value_count": size,
        "most_objects": MOST_OBJECTS,
        "status_off": STATUSES.index("off"),
        "units": _UNITS,
        "token": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, identity)}}}",
        "functions": {
            each: _functions(platform.files[f"standard/fmi{each}FunctionTypes.h"].decode()) for each in (2, 3)
        },
    }


def _choice(name: str, about: str, words: tuple[str, ...] | list[str]) -> Variable:
    listed = ", ".join(f"{number} {word}" for number, word in enumerate(words))
    return Variable(name, f"{about}: {listed}.", kind="integer", limits=(0, len(words) - 1))


def _inputs(design: Design) -> list[Variable]:
    x, y = (design.route.curve.points[0] + design.model.origin).tolist()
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
        Variable(
            "engage", "Whether the commands are applied. The controller starts afresh as it rises.", "", "boolean", 1
        ),
        Variable("ego.x", centre, "m", start=x),
        Variable("ego.y", centre, "m", start=y),
        Variable("ego.speed", "Forwards.", "m/s"),
        Variable("ego.heading", "Anticlockwise from +x.", "rad", start=float(design.route.headings[0])),
        Variable("ego.steering", "The front wheels' measured angle, positive to the left.", "rad"),
        _choice("signal", "The ego's own light", SIGNAL_WORDS),
        Variable("set_speed", "It can only lower the speed that the controller was built for.", "m/s"),
        Variable("has_set_speed", "Whether set_speed is read.", kind="boolean"),
        Variable("stop_at_end", "Whether to stop at the route's end.", kind="boolean"),
        _choice("route", "The route to take", design.settings.ego.route_names),
        Variable("has_objects", "False while the perception has failed. It then falls back.", "", "boolean", 1),
        Variable("object_count", "How many of the objects are read.", kind="integer", limits=(0, MOST_OBJECTS)),
        *(replace(each, count=MOST_OBJECTS) for each in objects),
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
        replace(_choice("status", "Of the last step", STATUSES[:-1]), start=STATUSES.index("off")),
        _choice("reason", "Why the ego slows or waits", REASON_WORDS),
        Variable("reason_id", "The object that the reason is about.", kind="integer"),
        _choice("route_taken", "The route that the ego is on", design.settings.ego.route_names),
        Variable("probability_bound", "That all predicted vehicles stay in their tubes.", limits=(0, 1)),
    ]


def _functions(header: str) -> list[Function]:
    """Those that return a status. An FMU must export them all, also those that it has no use for."""
    found = []
    for name, listed in re.findall(r"typedef\s+fmi\dStatus\s+(\w+)TYPE\s*\((.*?)\);", header, re.DOTALL):
        parameters = " ".join(listed.split()).replace("fmi2Byte[]", "fmi2Byte state[]")
        count = re.search(r"\b(nvr|nValueReferences)\b", parameters)
        found.append(Function(name, parameters, count[1] if count else None))
    return found
