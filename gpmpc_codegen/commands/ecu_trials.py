"""What `verify` does with the CAN application and with the bootloader. It needs the uds extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from udsoncan import exceptions
from udsoncan.client import Client

from gpmpc_codegen.bus.adapters import open_bus
from gpmpc_codegen.bus.frames import Frames
from gpmpc_codegen.bus.logs import write_log
from gpmpc_codegen.bus.plant_node import PlantNode, as_message
from gpmpc_codegen.commands.flash import flash_settings, route_to
from gpmpc_codegen.commands.verifying import OnTarget, Verifying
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
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.flash_settings import FlashSettings
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.project.secret import SECURITY_LEVEL, key_for, read_secret
from gpmpc_codegen.runtime.pil import StartError
from gpmpc_codegen.runtime.renode import ecu_on_renode
from gpmpc_codegen.toolchain.images import Image, Segment
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check
from gpmpc_codegen.verification.costs import Costs, with_memory
from gpmpc_codegen.verification.over_the_bus import BusTrial, run_over_the_bus


def try_application(verifying: Verifying, trial: BusTrial, costs: Costs) -> OnTarget:
    """On the ECU at the given address, or else on the emulator. An ECU that runs another image is not driven."""
    project, target, build = verifying.pipeline.project, verifying.target, verifying.build
    assert target.settings.board is not None
    with _bus_of(target, verifying.image, verifying.port, trial.frames) as address:
        started = _start_checks(project, target, address, verifying.image)
        if not all(each.passed for each in started):
            return OnTarget(costs, started, has_run=False)
        with open_bus(address, project.settings.can) as bus:
            plant = PlantNode(bus, trial.frames)
            try:
                run = run_over_the_bus(plant, trial)
            finally:
                write_log(verifying.bus_log, map(as_message, plant.log))
        with _tester(project, target, address) as tester, tester.doing("Read how much stack it has used") as ecu:
            stack = int.from_bytes(ecu.read_data_by_identifier_first(STACK_USED))
    timing = checks.period_check(trial.frames.period, target.settings.board, run.most_cycles, verifying.port is None)
    found = [*started, *run.checks, checks.stack_check(build, stack), timing]
    costs = with_memory(costs, target, build, stack)
    return OnTarget(costs, found, run.out_of_budget_steps, run.command_error, str(verifying.bus_log))


def try_bootloader(pipeline: Pipeline, target: Target, image: Image, application: Image) -> list[Check]:
    """On the emulator, where nothing else is in the flash. The project's [flash] is about another ECU."""
    project = replace(pipeline.project, settings=pipeline.settings.model_copy(update={"flash": FlashSettings()}))
    (whole,) = application.segments
    spoilt = replace(application, segments=(Segment(whole.start, whole.content[:-64] + bytes(64)),))
    with _bus_of(target, image, None, None) as address:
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
def _bus_of(target: Target, image: Image, address: str | None, frames: Frames | None) -> Iterator[str]:
    if address:
        yield address
    else:
        with ecu_on_renode(target, [image], frames) as (_, emulated):
            yield emulated


@contextmanager
def _tester(project: Project, target: Target, address: str) -> Iterator[Tester]:
    can, settings = project.settings.can, flash_settings(project, target, "can")
    with open_bus(address, can) as bus, tester_on(bus, can.request_id, can.response_id, settings) as tester:
        yield tester
