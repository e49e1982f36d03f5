"""The route through any GDB server: J-Link's, OpenOCD's or QEMU's."""

import math
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.flash import checks
from gpmpc_codegen.flash.gdb_session import GdbError, GdbSession, GdbTimeoutError, gdb_session
from gpmpc_codegen.flash.route import Job, Receipt, Route
from gpmpc_codegen.progress import progress_bar
from gpmpc_codegen.toolchain.images import Image
from gpmpc_codegen.toolchain.tools import require

_READ_AT_ONCE = 8192  # bytes
_PARKING = "72b6fee7"  # in Thumb: mask the interrupts, and branch to this very branch


class GdbRoute(Route):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._address = job.required_address("gdb", "HOST:PORT")
        # GDB would take other things here too, among them a command to run.
        found = re.fullmatch(r"(?:\w[\w.-]*|\[[0-9a-fA-F:]+\]):(\d{1,5})", self._address, re.ASCII)
        if not found or not 0 < int(found[1]) < 65536:
            raise GpmpcError(f"'{self._address}' is not a GDB server's address. Give HOST:PORT, as in localhost:3333.")

    def check_equipment(self) -> None:
        _program()

    def plan(self, image: Image) -> list[str]:
        return [f"Connect to the GDB server at {self._address}", *checks.debugger_plan(image)]

    def write(self, image: Image) -> Receipt:
        phases = {
            "Connecting": self._connect,
            "Writing": self._load,
            "Reading back": self._read_back,
            "Starting": self._start,
        }
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / "image.elf").write_bytes(image.files[image.path.name])
            with gdb_session(_program(), Path(scratch), self.job.settings.timeout) as gdb:
                for phase, carry_out in phases.items():
                    try:
                        with self._parked_on_failure(gdb) if phase != "Connecting" else nullcontext():
                            carry_out(gdb, image)
                    except GdbError as error:
                        raise GpmpcError(
                            f"{phase} failed, through the GDB server at {self._address}: {error}. "
                            "Check that the server runs and reaches the board, and flash again."
                        ) from None
        return Receipt(checks.DEBUGGER_PROOF, started=True)

    @contextmanager
    def _parked_on_failure(self, gdb: GdbSession) -> Iterator[None]:
        """pyOCD's server resumes the core when GDB leaves, even in a half-written image. So it is sent into a loop."""
        board = self.job.target.settings.board
        assert board is not None
        try:
            yield
        except GpmpcError as error:
            if board.core == "cortex-m" and not isinstance(error, GdbTimeoutError):
                with suppress(GdbError):
                    gdb.command(f"-data-write-memory-bytes {board.ram.start:#x} {_PARKING}")
                    gdb.console(f"set $pc = {board.ram.start:#x}")
            raise

    def _connect(self, gdb: GdbSession, image: Image) -> None:
        target = self.job.target
        assert target.settings.board is not None
        gdb.command("-file-exec-and-symbols image.elf")
        gdb.command(f"-gdb-set remotetimeout {math.ceil(self.job.settings.long_timeout)}")  # an erase is one packet
        gdb.command("-gdb-set mi-async on")  # it takes commands while the core runs
        gdb.command("-gdb-set tcp auto-retry off")
        gdb.command("-gdb-set mem inaccessible-by-default off")  # a server's memory map leaves out the registers
        gdb.command(f"-target-select remote tcp:{self._address}")
        if ('"xpsr"' in gdb.command("-data-list-register-names").lower()) != (target.settings.board.core == "cortex-m"):
            raise checks.wrong_board(target, "its core has other registers")
        checks.check_signature(target, partial(_read, gdb))

    def _load(self, gdb: GdbSession, image: Image) -> None:
        self._reset(gdb)
        with progress_bar("Writing", image.size) as show:

            def watch(line: str) -> None:
                if sent := re.search(r'total-sent="(\d+)"', line):
                    show(int(sent[1]))

            gdb.command("-target-download", self.job.settings.long_timeout, watch)

    def _read_back(self, gdb: GdbSession, image: Image) -> None:
        """GDB's own `compare-sections` only warns of a difference."""
        for segment in image.segments:
            starts = range(segment.start, segment.end, _READ_AT_ONCE)
            found = b"".join(_read(gdb, start, min(_READ_AT_ONCE, segment.end - start)) for start in starts)
            checks.check_read_back(segment, found)

    def _start(self, gdb: GdbSession, image: Image) -> None:
        self._reset(gdb)
        gdb.command(f"-break-insert -h -t *{image.checkpoint:#x}")
        gdb.command("-exec-continue")
        try:
            stop = gdb.until("*stopped")
        except GdbTimeoutError:
            raise checks.did_not_start(self.job.settings.timeout) from None
        if 'reason="breakpoint-hit"' not in stop:
            raise GdbError("the core stopped before the firmware had checked itself")
        values = re.findall(r'value="(0x\w+)"', gdb.command("-data-list-register-values x 0 1"))
        checks.check_start(image, *(int(value, 16) for value in values))
        gdb.command("-exec-continue")  # after a detach, OpenOCD would leave the core halted
        gdb.command("-list-features")  # GDB answers the last command before it acts on it, and this one after

    def _reset(self, gdb: GdbSession) -> None:
        """Each server has its own words for a reset that leaves the core halted."""
        words = self.job.settings.gdb.reset
        if words is None:
            manual = ""
            with suppress(GdbError):
                manual = gdb.console("monitor help")
            words = "system_reset" if "system_reset" in manual else "reset" if "SEGGER" in manual else "reset halt"
        gdb.console(f"monitor {words}")
        gdb.console("flushregs")


def find_gdb() -> str | None:
    return shutil.which("gdb-multiarch") or shutil.which("arm-none-eabi-gdb")


def _program() -> str:
    return find_gdb() or require("gdb-multiarch", ["gdb-multiarch"])


def _read(gdb: GdbSession, start: int, count: int) -> bytes:
    pieces = re.findall(r'contents="(\w*)"', gdb.command(f"-data-read-memory-bytes {start:#x} {count}"))
    if len(content := bytes.fromhex("".join(pieces))) != count:
        raise GdbError(f"{checks.span(start, start + count)} cannot be read")
    return content
