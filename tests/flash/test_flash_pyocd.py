"""The pyOCD route. With no probe at hand, pyOCD's own loader and map of the chip work on a stand-in for the core."""

from types import SimpleNamespace

import pytest
from pyocd.core import exceptions
from pyocd.core.helpers import ConnectHelper
from pyocd.core.session import Session
from pyocd.flash.flash import Flash
from pyocd.tools.lists import StubProbe

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.flash import pyocd as route

START = 0x08000000


def flash(project, **options):
    options = {"target": "stm32h743", "via": "pyocd", "unverified": True} | options
    return gpmpc.flash(project.project.folder, **options)


def attach(monkeypatch, *names):
    probes = [SimpleNamespace(unique_id=name) for name in names]
    monkeypatch.setattr(ConnectHelper, "get_all_connected_probes", lambda **_: probes)


def test_a_missing_probe_is_reported_before_anything_is_built(own_cart_pole, monkeypatch):
    project = own_cart_pole()
    attach(monkeypatch)
    with pytest.raises(GpmpcError, match="No debug probe is attached"):
        flash(project)
    attach(monkeypatch, "A1", "B2")
    with pytest.raises(GpmpcError, match="Several debug probes are attached: A1, B2"):
        flash(project)
    assert not list(project.project.generated.glob("*-static"))


def test_the_image_is_checked_against_pyocds_map(verified, own_verified, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pyocd_user.py").write_text("raise SystemExit")  # pyOCD would run it unasked
    image = verified.build("stm32h743").image
    assert "Erase the sectors from 0x08000000 to 0x0801FFFF" in flash(verified, dry_run=True)["plan"]
    faults = {
        '[flash.pyocd]\nchip = "s32k344"': "pyOCD knows of no flash on a s32k344",
        '[flash.pyocd]\nchip = "no-such-chip"': "pyocd pack install no_such_chip",
        "[flash]\nprotected = [{ start = 0x0801F000, bytes = 8 }]": "would erase the sectors from 0x08000000",
    }
    for number, (settings, message) in enumerate(faults.items()):
        with pytest.raises(GpmpcError, match=message):
            flash(own_verified(settings, f"project-{number}"), image=image, dry_run=True)


class Core(Flash):
    """Flash that must be erased before it is written, and a core that reports the last word that was written."""

    is_erase_all_supported = False

    def __init__(self, session):
        super().__init__(None, None)
        self.session, self.target, self.cells, self.fault = session, self, bytearray(1 << 18), None
        self.memory_map = session.target.memory_map
        self.region = self.memory_map.get_region_for_address(START)
        self.region.flash = self
        self.debug_sequence_delegate, self.selected_core = None, SimpleNamespace(node_name=None)
        self.running, self.stop = False, None

    def init(self, *arguments, **options): ...

    uninit = cleanup = init

    def erase_sector(self, address):
        if self.fault == "refused erase":
            raise exceptions.FlashEraseFailure("flash erase sector failure")
        self.cells[address - START : address - START + (1 << 17)] = b"\xff" * (1 << 17)

    def program_page(self, address, data):
        if self.fault == "cut link":
            raise exceptions.TransferTimeoutError("no ACK")
        for at, byte in enumerate(data, start=address - START):
            self.cells[at] &= byte
        self.cells[100] ^= self.fault == "flipped bit" and address == START

    def read_memory_block8(self, address, count):
        if address == 0xE000ED00:
            return list((0x410FC241 if self.fault == "other chip" else 0x411FC271).to_bytes(4, "little"))
        return list(self.cells[address - START : address - START + count])

    def reset_and_halt(self):
        self.running = False

    def set_breakpoint(self, address):
        self.stop = address

    def remove_breakpoint(self, address):
        self.stop = None

    def resume(self):
        self.running = self.stop is None

    def is_halted(self):
        return not self.running

    def read_core_register(self, name):
        crc = int.from_bytes(self.cells[self.size - 4 : self.size], "little")
        return {"pc": self.stop, "r0": 2 * (self.fault == "self-test"), "r1": crc}[name]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("other chip", "match the target stm32h743"),
        ("refused erase", "probe A1 failed: flash erase sector failure"),
        ("cut link", "probe A1 failed: no ACK"),
        ("flipped bit", "differs from the image at 0x08000064"),
        ("self-test", "did not reproduce the test vectors"),
    ],
)
def test_each_fault_fails_and_flashing_again_succeeds(verified, monkeypatch, tmp_path, fault, message):
    class Attached(Session):
        board = property(lambda self: SimpleNamespace(target=core))
        target = property(lambda self: core)

        def __init__(self, probe, **options):
            super().__init__(None, **options)

        def __enter__(self):
            return self

    monkeypatch.chdir(tmp_path)
    raw = verified.build("stm32h743").image.with_suffix(".bin").read_bytes()
    core = Core(Session(StubProbe(), target_override="stm32h743xx"))
    core.fault, core.size = fault, len(raw)
    attach(monkeypatch, "A1")
    monkeypatch.setattr(route, "Session", Attached)
    with pytest.raises(GpmpcError, match=message):
        flash(verified)
    assert not core.running
    core.fault = None
    assert flash(verified)["started"] and core.running and core.cells.startswith(raw)
    assert not any(core.cells[1 << 17 :])  # the next sector is untouched
    assert tmp_path.samefile(".")
