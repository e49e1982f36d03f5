"""The CAN application in closed loop and under faults of the bus, against the host's controller."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

from gpmpc_codegen.bus.messages import Values
from gpmpc_codegen.errors import CheckError
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.frames import STATUSES
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Ego, Request
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, Step, drive, ego_on_route
from gpmpc_codegen.junction.verification.bus_vehicle import BAD_CRC, SILENT, STUCK, BusCommand, BusVehicle
from gpmpc_codegen.junction.verification.mirror import Mirror
from gpmpc_codegen.junction.verification.runs import Run
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.checks import Check

_FALLBACK, _OFF = STATUSES.index("fallback"), STATUSES.index("off")
_RECOVERY = 3  # periods. An ECU needs one, and a bench that is out of phase with it another.
_LONGEST_WAIT = 20  # periods, for what should take a few
_FAULT_WORDS = {
    SILENT: ("silent_bus", "Silence"),
    STUCK: ("stuck_counter", "A stuck counter"),
    BAD_CRC: ("bad_crc", "A bad CRC"),
}


@dataclass(frozen=True)
class BusRun:
    checks: list[Check]
    command_error: float  # the largest, in the commands' own units
    most_cycles: float
    out_of_budget_steps: int


def run_over_the_bus(
    vehicle: BusVehicle, scenarios: Sequence[tuple[Design, Scenario]], scenes: Sequence[Run], host: Probe
) -> BusRun:
    """It leaves the ECU disengaged and at rest, so that it can be flashed."""
    design, runs = scenarios[0][0], list[list[Step[BusCommand]]]()
    resting = ego_on_route(design, 0.0, 0.0)
    _disengage(vehicle, resting)
    vehicle.log.clear()  # before that, the ECU had a past that the host has not seen
    first = _disengage(vehicle, resting)
    for own, scenario in scenarios:
        vehicle.route, vehicle.is_engaged = own.route_name, True
        steps = drive(own, scenario, vehicle.step)
        runs.append(list(counted(steps, f"Driving {own.route_name} over the bus", scenario.steps)))
        _disengage(vehicle, resting)
    for scene in counted(scenes, "Sending the scenes over the bus"):
        _send_scene(vehicle, scene)
        _disengage(vehicle, resting)
    looped = [step.reply.said for run in runs for step in run]
    vehicle.route, vehicle.is_engaged = design.route_name, True
    faulted = _fault_checks(vehicle, cycle(runs[0]), design.settings.can.held_periods + 1)
    last = _disengage(vehicle, resting)
    mirrored = list(Mirror(design, host).steps(vehicle.log))
    commands = [name for name in mirrored[0].errors if name.startswith(("acceleration", "steering_rate", "own_"))]
    found = [
        Check(
            "bus_commands",
            f"ECU against host: {len(mirrored):,} commands, in units of their resolution",
            max(step.errors[name] for step in mirrored for name in commands),
            1.0,
        ),
        Check(
            "bus_reports",
            "ECU against host: steps with another status, reason or route, or that cannot be compared",
            sum(not step.is_judged or bool(set(step.differing) - set(commands)) for step in mirrored),
            0,
        ),
        Check(
            "bus_fallbacks",
            "Steps without a plan, in closed loop over the bus",
            sum(said["status"] == _FALLBACK for said in looped),
            0,
        ),
        *faulted,
        Check(
            "overruns",
            "Steps that ended after their period, and unexpected resets",
            int(
                sum(step.said["overrun"] for step in mirrored) + (last["unexpected_reset"] > first["unexpected_reset"])
            ),
            0,
        ),
    ]
    return BusRun(
        found,
        max(abs(step.said[name] - step.expected[name]) for step in mirrored for name in commands),
        max(step.said["cycles"] for step in mirrored),
        int(sum(said["out_of_budget"] for said in looped)),
    )


def _send_scene(vehicle: BusVehicle, scene: Run) -> None:
    """Up to its first step that frames cannot express. The faults of the bus itself are tried apart."""
    vehicle.route, vehicle.is_engaged = scene.design.route_name, True
    for inputs, output in zip(scene.inputs, scene.outputs, strict=True):
        if inputs.loss or output.status == Status.INVALID_INPUT:
            return
        vehicle.route = inputs.route or vehicle.route
        vehicle.step(inputs.ego, inputs.vehicles, **inputs.request.given)


def _disengage(vehicle: BusVehicle, resting: Ego) -> Values:
    """Afterwards the two are in step: the ECU has taken the last of each input, and the vehicle its last command."""
    vehicle.is_engaged = False
    for _ in range(_LONGEST_WAIT):
        vehicle.send(resting, [], Request())
        said = vehicle.newest_command().said
        if said["status"] == _OFF and all(said[f"{name}_counter"] == own for name, own in vehicle.counters.items()):
            return said
    raise CheckError(
        f"The ECU has not taken its inputs within {_LONGEST_WAIT} periods. Check that nothing else on the bus sends "
        "under their identifiers."
    )


def _fault_checks(vehicle: BusVehicle, steps: Iterator[Step[BusCommand]], limit: int) -> list[Check]:
    """Each fault strikes each input alone, and then all of them, while the `steps` of a closed loop are sent again."""
    found, recoveries, names = [], [], list(vehicle.counters)
    for fault, (key, words) in _FAULT_WORDS.items():
        delays = []
        for struck in [*([name] for name in names), names]:
            delays.append(_periods_to_fallback(vehicle, steps, dict.fromkeys(struck, fault)))
            recoveries.append(_periods_to_recovery(vehicle, steps, struck[0]))
        found.append(Check(key, f"{words}: periods until the fallback", max(delays), limit))
    return [
        *found,
        Check("recovery", "Periods until it has a plan again, after each fault", max(recoveries), _RECOVERY),
    ]


def _periods_to_fallback(vehicle: BusVehicle, steps: Iterator[Step[BusCommand]], faults: dict[str, str]) -> int:
    """By the ECU's own count of its steps, from the first that had the last sound input."""
    name, start = next(iter(faults)), None
    sound = (vehicle.counters[name] + 1) % 256
    for period in range(_LONGEST_WAIT):
        step = next(steps)
        vehicle.send(step.ego, step.vehicles, step.request, faults if period else None)
        said = vehicle.next_command().said
        if start is None and said[f"{name}_counter"] == sound:
            start = said["counter"]
        if start is not None and said["status"] == _FALLBACK and said["acceleration"] <= 0:
            return int(said["counter"] - start) % 256
    return _LONGEST_WAIT


def _periods_to_recovery(vehicle: BusVehicle, steps: Iterator[Step[BusCommand]], name: str) -> int:
    """By how many sound values the ECU has needed."""
    before = vehicle.counters[name]
    for _ in range(_LONGEST_WAIT):
        step = next(steps)
        vehicle.send(step.ego, step.vehicles, step.request)
        said = vehicle.newest_command().said
        if said["status"] < _FALLBACK and said[f"{name}_age"] == 0:
            return int(said[f"{name}_counter"] - before) % 256
    return _LONGEST_WAIT
