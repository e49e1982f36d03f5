"""The UDS route on python-can's virtual bus, and the strictness of the simulated ECU."""

import errno
import struct
import time
import uuid
import zlib
from contextlib import contextmanager
from dataclasses import replace

import can
import pytest
from can.interfaces.virtual import VirtualBus
from counterparts import assert_passes_in_the_loop, board
from hypothesis import given
from hypothesis import strategies as st
from running import gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.bus.adapters import open_bus
from gpmpc_codegen.flash import simulated_ecu
from gpmpc_codegen.flash.behaviours import DEMANDING, PLAIN, Behaviour
from gpmpc_codegen.flash.route import Job
from gpmpc_codegen.flash.simulated_ecu import Bootloader, rehearsal_key, serving
from gpmpc_codegen.project.flash_settings import FlashSettings, UdsSettings
from gpmpc_codegen.toolchain.targets import find_target

KEY = b"\x5e\xc2\xe7\xab\xcd\xef"
SHORT_BLOCKS = Behaviour(block=66)  # so that the image takes more than 256 of them
SETTINGS = """
[flash]
timeout = 1.5
long_timeout = 3
[flash.uds]
request_id = 0x18DA10F1
response_id = 0x18DAF110
data_bitrate = 2_000_000
key_function = "keys.py:key_for"
security_level = 0x61
hardware = "ECU-7"
checksum_routine = 0xF001
"""


def job_for(settings, target="cortex-m7"):
    return Job(find_target(target), settings, None, None, None)


@pytest.fixture
def site(own_verified):
    return with_key(own_verified(SETTINGS))


def with_key(project):
    (project.project.folder / "keys.py").write_text(f"def key_for(seed, level):\n    return {KEY!r} + seed[::-1]\n")
    return project


@contextmanager
def on_bus(project, spoil=lambda request, answer: answer(request), behaviour=PLAIN):
    """An ECU, and a function that flashes it. `ecu.spoil` stands between the bus and its bootloader."""

    class Ecu(Bootloader):
        def answer(self, request):
            self.requests.append(request)
            return self.spoil(request, super().answer)

    uds, address = project.settings.flash.uds, f"virtual:{uuid.uuid4()}"
    ecu = Ecu(job_for(project.settings.flash), lambda seed, level: KEY + seed[::-1], behaviour=behaviour)
    ecu.requests, ecu.spoil = [], spoil

    def flash(target="cortex-m7"):
        return gpmpc.flash(project.project.folder, target=target, via="uds", address=address)

    with serving(ecu, address, uds.request_id, uds.response_id):
        yield ecu, flash


def assert_flashing_again_succeeds(project, ecu, flash):
    ecu.spoil = lambda request, answer: answer(request)
    assert flash()["written"] and ecu.valid
    assert ecu.application() == project.build("cortex-m7").image.with_suffix(".bin").read_bytes()


def test_what_a_rehearsal_received_boots_and_passes_in_the_loop(own_verified):
    project = own_verified("[flash.uds]\nblock_bytes = 64\n")
    command = ["flash", "--target", "stm32f405", "--via", "uds", "--address", "simulated"]
    result = gpmpc_json(*command, cwd=project.project.folder)
    assert result["started"] is None and "simulated" in result["proof"]
    assert result["bytes"] > 256 * 64  # the block counter has wrapped
    with board(project.target("stm32f405"), result["received"]) as running:
        assert_passes_in_the_loop(project, "stm32f405", running)


def test_the_requests_come_in_the_usual_order_and_the_key_is_never_logged(site, caplog):
    caplog.set_level(1)
    with on_bus(site, behaviour=SHORT_BLOCKS) as (ecu, flash):
        assert_flashing_again_succeeds(site, ecu, flash)
    counters = [request[1] for request in ecu.requests if request[0] == 0x36]
    assert counters[:258] == [*range(1, 256), 0, 1, 2]
    others = " ".join(each[: 4 if each[0] == 0x31 else 2].hex() for each in ecu.requests if each[0] not in (0x36, 0x3E))
    assert others == (
        "1001 1003 22f1 8502 2803 1002 1002 2761 2762 2ef1 3101ff00 3103ff00 3400 37 3101f001 3101ff01 1101"
    )
    logged = caplog.text.lower().replace(" ", "")
    assert "3101ff00" in logged and KEY[:3].hex() not in logged


def test_a_wrong_key_fails(site):
    keys = site.project.folder / "keys.py"
    right = keys.read_text()
    with on_bus(site) as (ecu, flash):
        for wrong, message in [
            (right.replace("[::-1]", ""), "0x35 InvalidKey. Check flash.uds.key_function"),
            (
                right.replace("return ", "raise KeyError('secret') #"),
                r"keys.py, line 2: KeyError\. Its text is withheld",
            ),
            (right.replace("return ", "return 7 #"), "must return the key as bytes"),
        ]:
            keys.write_text(wrong)
            with pytest.raises(GpmpcError, match=message):
                flash()
        assert not any(ecu.flash)
        keys.write_text(right)
        assert_flashing_again_succeeds(site, ecu, flash)


def test_a_dry_run_does_not_run_the_key_function(site):
    (site.project.folder / "keys.py").write_text("raise SystemExit")
    plan = gpmpc.flash(site.project.folder, target="cortex-m7", via="uds", address="simulated", dry_run=True)["plan"]
    assert "Unlock with keys.py:key_for (27 61)" in plan


def replacing(start, responses):
    return lambda request, answer: responses() if request.hex().startswith(start) else answer(request)


def pending_for_ever():
    for _ in range(7):
        time.sleep(0.5)
        yield b"\x7f\x31\x78"


def flipping(request, answer):
    return answer(request[:-1] + bytes([request[-1] ^ 1]) if request[:2] == b"\x36\x80" else request)


def test_each_refusal_fails_by_name(site):
    faults = [
        (replacing("22", lambda: [b"\x62\xf1\x91ECU-9"]), "match the target cortex-m7: it is 'ECU-9', not 'ECU-7'"),
        (replacing("3101ff00", lambda: [b"\x7f\x31\x22"]), "Erase.*refused, with 0x22 ConditionsNotCorrect"),
        (replacing("3101ff00", lambda: [b"\x71\x01\xff\x00\x01"]), "Erase.*reported a failure, with status 0x01"),
        (replacing("3605", lambda: [b"\x76\x06"]), "Download.*does not fit the request"),
        (flipping, "Check them against CRC-32.*reported a failure"),
        (replacing("3101ff00", pending_for_ever), "Erase.*did not answer in time"),
    ]
    with on_bus(site) as (ecu, flash):
        for ecu.spoil, message in faults:
            with pytest.raises(GpmpcError, match=message):
                flash()
            assert not ecu.valid
        time.sleep(1)  # until the last of those responses has gone by
        with pytest.raises(GpmpcError, match=r"Erase 0x08000000.*0x31 RequestOutOfRange"):
            ecu.spoil = replacing("none", list)
            flash("stm32f405")
        assert_flashing_again_succeeds(site, ecu, flash)


def test_a_link_cut_at_any_phase_fails(site):
    phases = {
        "1003": "Enter the extended",
        "2762": "Unlock",
        "3101ff00": "Erase",
        "3603": "Download",
        "3101f001": "Check them",
        "11": "Reset",
    }
    with on_bus(site) as (ecu, flash):
        for start, phase in phases.items():
            ecu.spoil = replacing(start, list)
            with pytest.raises(GpmpcError, match=f"{phase}.*did not answer in time"):
                flash()
        assert_flashing_again_succeeds(site, ecu, flash)


def test_a_lost_frame_fails(site, monkeypatch):
    send, consecutive = VirtualBus.send, iter(range(10**6))

    def lossy(bus, message, timeout=None):
        if message.data[0] >> 4 != 2 or next(consecutive) != 20:
            send(bus, message, timeout)

    monkeypatch.setattr(VirtualBus, "send", lossy)
    with on_bus(site) as (ecu, flash):
        with pytest.raises(GpmpcError, match=r"Download.*did not answer in time"):
            flash()
        assert not ecu.valid
        assert_flashing_again_succeeds(site, ecu, flash)


@pytest.mark.parametrize(
    ("success", "status", "message"),
    [
        ("0", "00000001", "reported a failure, with status 0x00000001"),
        ("0x10", "1001", "reported a failure, with status 0x1001"),
        ('"1000"', "10", "reported a failure, with status 0x10"),
        ("0", "", "gave no status, which proves nothing"),
    ],
)
def test_only_the_whole_status_of_a_checksum_is_proof(own_verified, success, status, message):
    site = with_key(own_verified(f"{SETTINGS}routine_success = {success}\n"))
    spoil = replacing("3101f001", lambda: [bytes.fromhex("7101f001" + status)])
    with on_bus(site, spoil, Behaviour(block=4002)) as (ecu, flash):
        with pytest.raises(GpmpcError, match=f"Check them.*{message}"):
            flash()
        assert_flashing_again_succeeds(site, ecu, flash)


def test_an_ecu_that_restarts_is_busy_holds_its_seed_back_and_erases_slowly_is_waited_for(site):
    with on_bus(site, behaviour=DEMANDING) as (ecu, flash):
        assert_flashing_again_succeeds(site, ecu, flash)
        assert sum(each[:2] == b"\x31\x03" for each in ecu.requests) > 0
        ecu.spoil = flipping
        with pytest.raises(GpmpcError, match="with status 0x00000001"):
            flash()


def test_an_erase_that_fails_at_its_start_is_not_redeemed_by_older_results(own_verified):
    def spoil(request, answer):
        if request[2:4] != b"\xff\x00":
            return answer(request)
        return [b"\x71" + request[1:4] + (b"\x01" if request[1] == 1 else b"\x00")]

    with (
        on_bus(with_key(own_verified(SETTINGS + 'routine_running = "02"')), spoil) as (_, flash),
        pytest.raises(GpmpcError, match=r"Erase.*reported a failure, with status 0x01"),
    ):
        flash()


def test_an_ecu_that_restarts_before_it_answers_is_waited_for(site):
    def silent_once(request, answer):
        responses = list(answer(request))
        return [] if request == b"\x10\x02" and ecu.requests.count(request) == 1 else responses

    with on_bus(site, silent_once, Behaviour(block=4002, restart_time=0.3)) as (ecu, flash):
        assert flash()["written"] and ecu.valid


def test_a_download_outlasts_a_session_that_only_tester_present_keeps(site):
    def slowly(request, answer):
        time.sleep(0.02 * (request[0] == 0x36))
        return answer(request)

    with on_bus(site, slowly, replace(SHORT_BLOCKS, only_tester_present=True)) as (ecu, flash):
        assert flash()["written"] and ecu.valid
    assert 0.02 * sum(each[0] == 0x36 for each in ecu.requests) > simulated_ecu._SESSION_TIMEOUT


def test_blocks_are_as_long_as_the_ecu_offers_or_as_the_setting_says(site):
    with on_bus(site, behaviour=Behaviour(block=0x1002, write_unit=8)) as (ecu, flash):
        assert_flashing_again_succeeds(site, ecu, flash)
    assert max(map(len, ecu.requests)) == 0x1002
    with on_bus(site, behaviour=Behaviour(block=0xFFF, write_unit=8)) as (ecu, flash):
        with pytest.raises(GpmpcError, match=r"Download.*0x72.*flash\.uds\.block_bytes"):
            flash()
        with site.project.settings_file.open("a") as file:
            file.write("block_bytes = 4088\n")
        assert_flashing_again_succeeds(site, ecu, flash)


def test_a_full_transmit_queue_is_waited_for_and_the_first_fault_is_told(site, monkeypatch):
    send, attempts, faults = VirtualBus.send, iter(range(10**6)), iter(["the cause", *["a consequence"] * 10**4])

    def often_full(bus, message, timeout=None):
        if next(attempts) % 10 == 9:
            raise can.CanOperationError("No buffer space available", errno.ENOBUFS)
        send(bus, message, timeout)

    def failing(bus, message, timeout=None):
        if message.data[0] >> 4 == 2:
            raise can.CanOperationError(next(faults))
        send(bus, message, timeout)

    with on_bus(site) as (ecu, flash):
        monkeypatch.setattr(VirtualBus, "send", often_full)
        assert_flashing_again_succeeds(site, ecu, flash)
        monkeypatch.setattr(VirtualBus, "send", failing)
        with pytest.raises(GpmpcError, match=r"Download.*\(the cause\)"):
            flash()


def test_the_bit_timing_of_can_fd_reaches_the_driver_of_a_pcan(monkeypatch):
    opened = []

    class Driver:
        """It stands in for PEAK's library, under python-can's own PcanBus."""

        def InitializeFD(self, channel, timing):
            opened.append(dict(part.strip().split("=") for part in timing.decode().split(",")))
            return 0

        def GetValue(self, channel, parameter):
            return 0, b"4.8" if parameter is can.interfaces.pcan.basic.PCAN_API_VERSION else 0

        def __getattr__(self, name):
            return lambda *arguments: 0

    monkeypatch.setattr("can.interfaces.pcan.pcan.PCANBasic", Driver)
    with open_bus("pcan:PCAN_USBBUS1", UdsSettings(data_bitrate=2_000_000)):
        bits = {key: int(value) for key, value in opened[0].items()}
    for phase, rate in [("nom", 500_000), ("data", 2_000_000)]:
        before, after = 1 + bits[f"{phase}_tseg1"], bits[f"{phase}_tseg2"]
        assert bits["f_clock"] == rate * bits[f"{phase}_brp"] * (before + after) and before == 4 * after


class Tester:
    """Raw requests, as ISO 14229-1 spells them."""

    __test__ = False

    def __init__(self):
        self.now = 0.0
        settings = FlashSettings(protected=[{"start": 0x8000, "bytes": 0x100}])
        self.ecu = Bootloader(job_for(settings), rehearsal_key, lambda: self.now)

    def __call__(self, *requests):
        for request in requests:
            if request == "key":
                request = "2712" + rehearsal_key(bytes.fromhex(self("2711")[4:]), 0x11).hex()
            self.responses = [each.hex() for each in self.ecu.answer(bytes.fromhex(request))]
        return self.responses[-1]


UNLOCK = ("1003", "1002", "key")
ERASE = (*UNLOCK, "2ef18401", "3101ff00 44 00000000 00000004")
OPEN = (*ERASE, "3400 44 00000000 00000004")


@pytest.mark.parametrize(
    ("requests", "response"),
    [
        (["1002"], "7f107e"),
        (["2711"], "7f277f"),
        (["1003", "1002", "271200"], "7f2724"),
        (["1003", "1002", OPEN[-1]], "7f3433"),
        ([*UNLOCK, "1002", ERASE[-1]], "7f3133"),
        ([*UNLOCK, "2711"], "6711" + "00" * 8),
        ([*UNLOCK, ERASE[-1]], "7f3122"),
        ([*UNLOCK, OPEN[-1]], "7f3470"),
        ([*ERASE, "3101ff00 44 00007f00 00000101"], "7f3131"),
        ([*ERASE, "360100"], "7f3624"),
        ([*OPEN, "360200"], "7f3673"),
        ([*OPEN, "36010000000000"], "7f3671"),
        ([*OPEN, "360100", "37"], "7f3724"),
        ([*OPEN, "360101020304", "37", OPEN[-1]], "7f3470"),
        ([*OPEN, "360101020304", "37", "31010202 00000000"], "7101020201"),
        ([*OPEN, "360101020304", "37", "3101ff01"], "7101ff0101"),
    ],
)
def test_the_simulated_ecu_is_strict(requests, response):
    tester = Tester()
    assert tester(*requests) == response and not tester.ecu.valid


def test_the_simulated_ecu_takes_a_repeated_block_once_and_makes_the_tester_wait():
    tester, crc = Tester(), struct.pack(">I", zlib.crc32(b"\1\2\3\4")).hex()
    tester(*OPEN, "36010102", "36010102", "36020304", "37", "31010202" + crc, "3101ff01")
    assert tester.responses == ["7f3178", "7f3178", "7101ff0100"]
    assert tester.ecu.valid and tester.ecu.application() == b"\1\2\3\4"


def test_the_simulated_ecu_locks_after_wrong_keys_and_leaves_an_idle_session():
    tester = Tester()
    assert [tester("1001", "1003", "1002", "2711", "271200") for _ in range(3)] == ["7f2735", "7f2735", "7f2736"]
    assert tester("2711") == "7f2737"
    tester.now += 11
    assert tester("2711") == "7f277f"
    assert tester(*UNLOCK) == "6712"


@given(
    st.lists(st.tuples(st.sampled_from(b"\x10\x11\x22\x27\x28\x2e\x31\x34\x36\x37\x85\x99"), st.binary(max_size=12)))
)
def test_the_simulated_ecu_answers_anything(requests):
    tester = Tester()
    tester(*OPEN)
    for service, body in requests:
        assert tester(f"{service:02x}{body.hex()}").startswith((f"7f{service:02x}", f"{service + 0x40:02x}"))
    assert not tester.ecu.valid
