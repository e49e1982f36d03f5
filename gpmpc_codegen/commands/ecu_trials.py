"""What `verify` does with the CAN application and with the bootloader. It needs the uds extra."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from udsoncan import exceptions
from udsoncan.client import Client

from gpmpc_codegen.bus.adapters import open_bus
from gpmpc_codegen.bus.logs import write_log
from gpmpc_codegen.commands.flash import flash_settings, route_to
from gpmpc_codegen.errors import CheckError, GpmpcError
from gpmpc_codegen.flash.tester import (
    APPLICATION_IDENTITY,
    BOOTLOADER_IDENTITY,
    STACK_USED,
    Tester,
    await_start,
    tester_on,
)
from gpmpc_codegen.flash.uds_codes import PROGRAMMING
from gpmpc_codegen.flash.uds_routines import erase_options
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.verification.bus_vehicle import BusVehicle, as_message
from gpmpc_codegen.junction.verification.over_the_bus import BusRun, run_over_the_bus
from gpmpc_codegen.junction.verification.runs import Run
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.flash_settings import FlashSettings
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.project.secret import SECURITY_LEVEL, key_for, read_secret
from gpmpc_codegen.runtime.pil import StartError
from gpmpc_codegen.runtime.renode import ecu_on_renode
from gpmpc_codegen.toolchain.images import Image, Segment, read_image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check


@dataclass(frozen=True)
class ApplicationTrial:
    checks: list[Check]
    run: BusRun | None = None  # if it was driven
    stack_used: int = 0


def try_application(
    pipeline: JunctionPipeline,
    target: Target,
    build: Build,
    address: str | None,
    scenarios: Sequence[tuple[Design, Scenario]],
    scenes: Sequence[Run],
    host: Probe,
    log: Path,
) -> ApplicationTrial:
    """On the ECU at `address`, or else on the emulator. An ECU that runs another image is not driven."""
    project, image, design, board = pipeline.project, read_image(build.image), pipeline.design, target.settings.board
    assert board is not None
    with _bus_of(project, target, image, address) as found:
        started = _start_checks(project, target, found, image)
        if not all(each.passed for each in started):
            return ApplicationTrial(started)
        with open_bus(found, project.settings.can) as bus:
            vehicle = BusVehicle(bus, design)
            try:
                run = run_over_the_bus(vehicle, scenarios, scenes, host)
            finally:
                write_log(log, map(as_message, vehicle.log))
        with _tester(project, target, found) as tester, tester.doing("Read how much stack it has used") as ecu:
            stack = int.from_bytes(ecu.read_data_by_identifier_first(STACK_USED))
    costs = (
        checks.stack_check(build, stack),
        checks.period_check(design.period, board, run.most_cycles, address is None),
    )
    return ApplicationTrial([*started, *run.checks, *costs], run, stack)


def try_bootloader(pipeline: Pipeline, target: Target, image: Image, application: Image) -> list[Check]:
    """On the emulator, where nothing else is in the flash. The project's [flash] is about another ECU."""
    project = replace(pipeline.project, settings=pipeline.settings.model_copy(update={"flash": FlashSettings()}))
    (whole,) = application.segments
    spoilt = replace(application, segments=(Segment(whole.start, whole.content[:-64] + bytes(64)),))
    with _bus_of(project, target, image, None) as address:
        started = _start_checks(project, target, address, image)
        if not all(each.passed for each in started):
            return started
        with _tester(project, target, address) as tester, tester.doing("Try the bootloader's guards") as ecu:
            guards = _guard_checks(ecu, read_secret(project), image, application)
        accepted = _flashes(project, target, address, spoilt)
        with _tester(project, target, address) as tester, tester.doing("Reset it") as ecu:
            ecu.ecu_reset(1)
            stays = await_start(ecu, BOOTLOADER_IDENTITY, project.settings.flash.timeout) is not None
        failures = sum(not _flashes(project, target, address, application) for _ in range(2))
    return [
        *started,
        *guards,
        Check(
            "damaged_image", "Times that it accepted or started an image with a wrong CRC", accepted + (not stays), 0
        ),
        Check("download", "Failures to flash the application and see it start, and to flash it again", failures, 0),
    ]


def _guard_checks(ecu: Client, secret: bytes, bootloader: Image, application: Image) -> list[Check]:
    def erases(image: Image) -> bool:
        try:
            ecu.start_routine(FlashSettings().uds.erase_routine, erase_options(image.segments[0]))
        except exceptions.NegativeResponseException:
            return False
        return True

    def unlocks(candidate: bytes) -> bool:
        try:
            ecu.send_key(SECURITY_LEVEL, key_for(candidate, ecu.request_seed(SECURITY_LEVEL).service_data.seed))
        except exceptions.NegativeResponseException:
            return False
        return True

    ecu.change_session(PROGRAMMING)
    lapses = erases(application) + unlocks(bytes(reversed(secret))) + erases(application)
    is_open = unlocks(secret)
    return [
        Check("locked", "Erases without the key, and wrong keys taken", lapses, 0),
        Check("own_sector", "Erases of itself, once it is unlocked", int(not is_open or erases(bootloader)), 0),
    ]


def _flashes(project: Project, target: Target, address: str, image: Image) -> bool:
    route = route_to(project, target, "can", "uds", address)
    route.check_equipment()
    try:
        return route.write(image).started is True
    except CheckError:
        return False


def _start_checks(project: Project, target: Target, address: str, image: Image) -> list[Check]:
    identifier = BOOTLOADER_IDENTITY if image.application == "bootloader" else APPLICATION_IDENTITY
    with _tester(project, target, address) as tester, tester.doing("Read its identity") as ecu:
        start = await_start(ecu, identifier, project.settings.flash.timeout)
    if start is None:
        raise GpmpcError(
            f"Nothing on {address} says that it runs the application '{image.application}'. "
            "Flash it first, and check the wiring and [can]."
        )
    refusal = str(StartError(start.verdict)) if start.verdict else None
    return [checks.start_check(refusal), checks.identity_check(image, start.identity, start.crc)]


@contextmanager
def _bus_of(project: Project, target: Target, image: Image, address: str | None) -> Iterator[str]:
    if address:
        yield address
    else:
        with ecu_on_renode(target, [image], project.settings.can) as (_, emulated):
            yield emulated


@contextmanager
def _tester(project: Project, target: Target, address: str) -> Iterator[Tester]:
    can, settings = project.settings.can, flash_settings(project, target, "can")
    with open_bus(address, can) as bus, tester_on(bus, can.request_id, can.response_id, settings) as tester:
        yield tester
