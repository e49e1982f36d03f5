"""What a report is made from.

`inspect` and `train` import this too, so the later stages' results are imported for their types alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpmpc_codegen.junction.prediction.compression import Compression
    from gpmpc_codegen.junction.traffic.campaign_result import Campaign, TrafficCampaign
    from gpmpc_codegen.junction.traffic.car import Car
    from gpmpc_codegen.junction.verification.result import JunctionVerification
    from gpmpc_codegen.junction.verification.simulation import Simulation
    from gpmpc_codegen.junction.verification.validation import Validation
    from gpmpc_codegen.verification.result import BootloaderVerification


@dataclass(frozen=True)
class RecordingFile:
    path: str
    format: str


@dataclass(frozen=True)
class MovementCount:
    approach: str
    intention: str
    tracks: int


@dataclass(frozen=True)
class RecordingsSummary:
    files: list[RecordingFile]
    tracks: int
    movements: list[MovementCount]
    rare_movements: list[MovementCount]
    partial_tracks: int  # those that do not cross the whole junction
    left_out: dict[str, int]  # how many, by reason
    types_left_out: dict[str, int]  # tracks of pedestrians and cyclists, by the files' own words for them
    notes: list[str]
    warnings: list[str]  # about the labels


@dataclass(frozen=True)
class ModelSummary:
    model: str  # its file
    kind: str
    budget: float  # metres of compression error, on `share` of the horizons
    share: float
    compression: list[Compression]
    warnings: list[str]
    plot: str


@dataclass(frozen=True)
class Evidence:
    """The results of the commands, all for the same settings and recordings."""

    recordings: RecordingsSummary
    model: ModelSummary
    validation: Validation
    simulation: Simulation
    verifications: list[JunctionVerification]
    bootloaders: list[BootloaderVerification]
    car: Car  # that was driven in all of them
    campaign: Campaign | None
    no_campaign: str  # why, if there is none
    traffic: list[TrafficCampaign]
    no_traffic: str
    has_rules: bool  # that the controller acts on
    clearance: float  # m that its decisions allow for straying from the route
