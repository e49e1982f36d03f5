"""How the simulated ECU behaves, where real bootloaders differ."""

from dataclasses import dataclass, replace

from gpmpc_codegen.project.flash_settings import UdsSettings


@dataclass(frozen=True)
class Behaviour:
    """Times are in seconds."""

    block: int = 130  # bytes, with the service and the counter: so few that any image wraps the counter
    write_unit: int = 1  # every block must be a multiple of so many bytes
    status_bytes: int = 1  # a failed routine shows in the last of them
    erase_time: float = 0.0  # it runs on after its answer, and is polled
    restart_time: float = 0.0  # of silence, when the application hands over. It wakes in the default session.
    busy_time: float = 0.0  # after that silence
    seed_delay: float = 0.0  # after that silence
    only_tester_present: bool = False  # no other request keeps a session alive


PLAIN = Behaviour()
DEMANDING = Behaviour(
    write_unit=8,
    status_bytes=4,
    erase_time=0.3,
    restart_time=0.3,
    busy_time=0.3,
    seed_delay=0.6,
    only_tester_present=True,
)


def rehearsed(settings: UdsSettings) -> Behaviour:
    """The settings describe the user's bootloader, so the simulated one goes along with them."""
    polled = DEMANDING.erase_time if settings.routine_success != "" or settings.routine_running else 0.0
    if settings.block_bytes is None:
        return replace(DEMANDING, erase_time=polled)
    return replace(DEMANDING, erase_time=polled, block=min(settings.block_bytes + 2, 0xFFFF), write_unit=1)
