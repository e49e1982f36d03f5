"""What the routes have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.flash_settings import FlashSettings
from gpmpc_codegen.toolchain.images import Image
from gpmpc_codegen.toolchain.targets import Target


@dataclass(frozen=True)
class Job:
    target: Target
    settings: FlashSettings
    address: str | None  # from the command, or else from the route's settings
    folder: Path  # the project's: paths in the settings are relative to it
    results: Path
    read_secret: Callable[[], bytes] | None = None  # if the ECU has the project's own bootloader

    def required_address(self, route: str, form: str) -> str:
        if not self.address:
            raise GpmpcError(
                f"The {route} route needs an address, and never guesses one. "
                f"Pass --address {form}, or set flash.{route}.address."
            )
        return self.address


@dataclass(frozen=True)
class Receipt:
    proof: str  # how it is known that the image arrived
    started: bool | None  # whether it was seen to pass its own checks; None where the route cannot see that
    details: dict[str, str | None] = field(default_factory=dict)


class Route(ABC):
    """Making one checks its settings. Only `write` touches the ECU."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @abstractmethod
    def check_equipment(self) -> None:
        """Say at once if something that writing needs on this computer is missing."""

    @abstractmethod
    def plan(self, image: Image) -> list[str]:
        """The steps of `write`, in words."""

    @abstractmethod
    def write(self, image: Image) -> Receipt:
        """Returns only if the image is proven to have arrived."""
