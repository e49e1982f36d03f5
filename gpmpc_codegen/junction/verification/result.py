"""What the junction adds to the result of a verification."""

from dataclasses import dataclass, field

from gpmpc_codegen.junction.verification.empty_road import EmptyRoad
from gpmpc_codegen.verification.result import Verification


@dataclass(frozen=True)
class CompressionOnRun:
    """How far the tubes are from the exact GPs', in metres."""

    share: float
    at_share: float
    max: float
    budget: float


@dataclass(frozen=True, kw_only=True)
class JunctionVerification(Verification):
    compression_error: CompressionOnRun
    empty_roads: list[EmptyRoad] = field(default_factory=list)
