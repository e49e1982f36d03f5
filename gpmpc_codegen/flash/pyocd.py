"""The route through a debug probe, with pyOCD's library."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from typing import Any

from pyocd.core import exceptions
from pyocd.core.helpers import ConnectHelper
from pyocd.core.session import Session
from pyocd.flash.loader import MemoryLoader
from pyocd.target import normalise_target_type_name
from pyocd.tools.lists import StubProbe

from gpmpc_codegen.errors import CheckError, GpmpcError
from gpmpc_codegen.flash import checks
from gpmpc_codegen.flash.route import Job, Receipt, Route
from gpmpc_codegen.progress import progress_bar
from gpmpc_codegen.toolchain.images import Image

_OPTIONS = {
    "no_config": True,
    "chip_erase": "sector",  # a bootloader must survive
    "resume_on_disconnect": False,  # a half-written image must not run
}


class PyocdRoute(Route):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if job.settings.pyocd.chip is None:
            raise GpmpcError(
                f"pyOCD must be told which chip {job.target.name} is. "
                "Set flash.pyocd.chip to a name from 'pyocd list --targets'."
            )
        self._chip: str = normalise_target_type_name(job.settings.pyocd.chip)

    def check_equipment(self) -> None:
        self._probe()

    def plan(self, image: Image) -> list[str]:
        """Also checks the image, and the sectors that must be erased for it, against pyOCD's map of the chip."""
        memory, erased = self._memory_map(), []
        for segment in image.segments:
            first = reached = self._sector(memory, segment.start)[0]
            while reached < segment.end:
                reached = self._sector(memory, reached)[1]
            checks.check_unprotected(first, reached, self.job.settings.protected, "erase the sectors from")
            erased.append(f"Erase the sectors from {checks.span(first, reached)}")
        halt, *rest = checks.debugger_plan(image)
        return [f"Connect to a {self._chip} through {self.job.address or 'the only probe'}", halt, *erased, *rest]

    def write(self, image: Image) -> Receipt:
        probe = self._probe()
        try:
            with self._session(probe) as session, session:
                self._program(session, image)
        except (exceptions.Error, OSError) as error:
            raise GpmpcError(
                f"Flashing through probe {probe.unique_id} failed: {error}. "
                "Check the cable and the board's supply, and flash again."
            ) from None
        return Receipt(checks.DEBUGGER_PROOF, started=True)

    def _program(self, session: Any, image: Image) -> None:
        core = session.target

        def read(start: int, count: int) -> bytes:
            return bytes(core.read_memory_block8(start, count))

        checks.check_signature(self.job.target, read)
        core.reset_and_halt()
        with progress_bar("Writing", image.size) as show:
            loader = MemoryLoader(session, progress=lambda share: show(round(share * image.size)))
            for segment in image.segments:
                loader.add_data(segment.start, segment.content)
            loader.commit()
        core.reset_and_halt()
        for segment in image.segments:
            checks.check_read_back(segment, read(segment.start, len(segment.content)))
        core.set_breakpoint(image.checkpoint)
        core.resume()
        deadline = time.monotonic() + self.job.settings.timeout
        while not core.is_halted() and time.monotonic() < deadline:
            time.sleep(0.01)
        reached = core.is_halted() and core.read_core_register("pc") == image.checkpoint
        core.remove_breakpoint(image.checkpoint)
        if not reached:
            raise checks.did_not_start(self.job.settings.timeout)
        checks.check_start(image, core.read_core_register("r0"), core.read_core_register("r1"))
        core.resume()

    def _probe(self) -> Any:
        probes = ConnectHelper.get_all_connected_probes(blocking=False, unique_id=self.job.address)
        if not probes:
            which = f" with the id '{self.job.address}'" if self.job.address else ""
            raise GpmpcError(f"No debug probe{which} is attached. Plug it in, and check it with 'pyocd list'.")
        if len(probes) > 1:
            names = ", ".join(probe.unique_id for probe in probes)
            raise GpmpcError(f"Several debug probes are attached: {names}. Choose one with --address.")
        return probes[0]

    def _memory_map(self) -> Any:
        try:
            with self._session(StubProbe()) as session:
                return session.target.memory_map
        except exceptions.TargetSupportError:
            raise GpmpcError(
                f"pyOCD does not know the chip '{self._chip}'. "
                f"Run 'pyocd pack install {self._chip}', or correct flash.pyocd.chip."
            ) from None

    @contextmanager
    def _session(self, probe: Any) -> Iterator[Any]:
        """Not yet open. A session changes to its project's directory, and runs any pyocd_user.py that is there."""
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            yield Session(probe, options=_OPTIONS, target_override=self._chip, project_dir=empty)

    def _sector(self, memory: Any, address: int) -> tuple[int, int]:
        region = memory.get_region_for_address(address)
        if region is None or not region.is_flash:
            raise CheckError(
                f"The image needs 0x{address:08X}, where pyOCD knows of no flash on a {self._chip}. "
                "Check flash.pyocd.chip, and the target's board.flash."
            )
        region = region.submap.get_region_for_address(address) or region  # where sectors differ in size
        size = region.sector_size or 1  # a pack may state it only once it is connected
        start = address - (address - region.start) % size
        return start, start + size
