"""The schema of a junction project's gpmpc.toml. Units are SI. The upper bounds are the product's stated limits."""

from itertools import count
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.safety_settings import Safety
from gpmpc_codegen.project.can_settings import CanSettings
from gpmpc_codegen.project.flash_settings import CanId
from gpmpc_codegen.project.schema import Coordinate, Count, Number, Point, Positive, Section, Word
from gpmpc_codegen.project.settings import Naming, ProjectSettings

USER_PATH = "path"  # the name of a route that is given as ego.path

LONGEST_PERIOD = 0.25  # s
DEFAULT_SPEED = 8.33  # m/s
FASTEST_EGO = 40.0  # m/s


class Columns(Section):
    """The user's names for the columns of the plain table."""

    track_id: Word | None = None
    t: Word | None = None
    x: Word | None = None
    y: Word | None = None
    vx: Word | None = None
    vy: Word | None = None
    length: Word | None = None
    width: Word | None = None
    approach: Word | None = None
    intention: Word | None = None
    agent_type: Word | None = None


class Units(Section):
    time: Literal["s", "ms", "us", "ns"] | None = None
    frame_rate: Positive | None = None
    position: Literal["m", "cm", "mm", "ft", "degrees"] | None = None
    speed: Literal["m/s", "km/h", "mph", "ft/s"] | None = None
    size: Literal["m", "cm", "mm", "ft"] | None = None

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.time and self.frame_rate:
            raise ValueError("give either time or frame_rate, and not both")
        return self


class RoadUserType(Section):
    """What one of the recordings' own words for a road user means."""

    kind: Literal["vehicle", "cyclist", "pedestrian"] | None = None
    length: Number | None = Field(default=None, ge=0.1, le=50)
    width: Number | None = Field(default=None, ge=0.1, le=50)


class RecordingSettings(Section):
    files: list[Word] = Field(min_length=1)
    approaches: list[str] | None = Field(default=None, min_length=1)
    min_tracks: Count = Field(default=5, ge=3)
    folds: Count = Field(default=5, ge=2, le=20)
    held_out_fold: Count = Field(default=0, ge=0)
    seed: Count = Field(default=0, ge=0)
    encoding: Word | None = None
    site: Word | None = None
    area: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None
    labels: Word | None = None
    map: Word | None = None
    map_offset: Point | None = None
    label_by_map: bool = False  # `init` sets it. A project that was written without it keeps its approaches' names.
    types: dict[str, RoadUserType] = Field(default_factory=dict)
    columns: Columns = Columns()
    units: Units = Units()

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        try:
            b"track_id".decode(name or "utf-8", errors="replace")
        except (LookupError, ValueError):
            raise ValueError('it must be a text encoding that Python knows, such as "cp1251" or "gbk"') from None
        return name

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.held_out_fold >= self.folds:
            raise ValueError(f"held_out_fold counts from 0, so it must be less than folds ({self.folds})")
        if self.area and not (self.area[0] < self.area[2] and self.area[1] < self.area[3]):
            raise ValueError("area must be [least x, least y, greatest x, greatest y]")
        return self


class EgoSettings(Section):
    path: list[Point] | None = Field(default=None, min_length=2, max_length=100_000)
    route: str | None = None
    routes: list[str] | None = Field(default=None, min_length=1, max_length=64)
    speed: Number = Field(default=DEFAULT_SPEED, ge=0.5, le=FASTEST_EGO)
    length: Number = Field(default=4.5, gt=0, le=25)
    width: Number = Field(default=1.8, gt=0, le=4)
    wheelbase: Number = Field(default=2.7, ge=0.1, le=15)
    max_acceleration: Number = Field(default=3.0, ge=0.2, le=15)
    max_braking: Number = Field(default=6.0, ge=0.5, le=15)
    max_lateral_acceleration: Number = Field(default=3.0, ge=0.2, le=15)
    max_steering: Number = Field(default=0.6, ge=0.05, le=1.2)
    max_steering_rate: Number = Field(default=0.7, ge=0.05, le=10)
    corridor: Number = Field(default=0.5, ge=0.05, le=10)
    dead_time: Number = Field(default=0.0, ge=0, le=0.5)
    acceleration_lag: Number = Field(default=0.0, ge=0, le=1)
    steering_lag: Number = Field(default=0.0, ge=0, le=0.5)
    max_jerk: Number | None = Field(default=None, ge=1, le=1000)

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if sum(each is not None for each in (self.path, self.route, self.routes)) != 1:
            raise ValueError('give just one of path = [[x, y], ...], route = "approach:intention" and routes = [...]')
        if self.routes and len(set(self.routes)) < len(self.routes):
            raise ValueError("routes names a movement twice")
        return self

    @property
    def usable_steering(self) -> float:
        """What a route may ask for, so that some is left for corrections."""
        return 0.85 * self.max_steering

    @property
    def route_names(self) -> list[str]:
        """The controller starts on the first."""
        return self.routes or [USER_PATH if self.route is None else self.route]


class PredictorSettings(Section):
    kind: Literal["calibrated", "paper"] = "calibrated"
    omega: Number = Field(default=0.01, ge=1e-6, le=0.5)
    threshold: Number | None = Field(default=None, ge=0, le=0.5)
    training_points: Count = Field(default=300, ge=20, le=3000)
    position_noise: Number = Field(default=0.0, ge=0, le=2)
    velocity_noise: Number = Field(default=0.0, ge=0, le=3)
    model: Word | None = None

    @property
    def drop_below(self) -> float:
        """The probability under which an intention is not planned for."""
        if self.threshold is not None:
            return self.threshold
        return 0.15 if self.kind == "paper" else 0.01


class CompressionSettings(Section):
    error: Positive = 0.1
    share: Number = Field(default=0.95, gt=0, le=1)
    max_inducing_points: Count = Field(default=128, ge=2, le=512)


class Weights(Section):
    across_path: Positive = 50.0
    along_path: Positive = 20.0
    speed: Positive = 1.0
    path_speed: Positive = 0.2
    heading: Positive = 20.0
    steering: Positive = 1.0
    acceleration: Positive = 0.5
    steering_rate: Positive = 5.0
    path_acceleration: Positive = 0.1
    slack_linear: Positive = 1000.0
    slack_quadratic: Positive = 50.0


class ControllerSettings(Naming):
    period: Number = Field(default=0.04, ge=0.004, le=LONGEST_PERIOD)
    horizon: Count = Field(default=40, ge=5, le=500)
    time_gap: Number = Field(default=1.0, ge=0, le=5)
    max_vehicles: Count = Field(default=4, ge=1, le=32)
    weights: Weights = Weights()


class ScenarioSettings(Section):
    file: Word | None = None


class VerifySettings(Section):
    input_tolerance: Positive = 0.05
    encounter_rounds: Count = Field(default=5, ge=1, le=100)


_ROAD_ID = 0x104


class JunctionCan(CanSettings):
    ego_id: CanId = 0x101
    orders_id: CanId = 0x102
    objects_id: CanId = 0x103
    road_id: CanId = _ROAD_ID

    @model_validator(mode="before")
    @classmethod
    def _gives_way_to_chosen_identifiers(cls, given: object) -> object:
        """The road frame is younger than the others, so a project may have given its default to one of them."""
        if not isinstance(given, dict) or "road_id" in given:
            return given
        taken = {each & 0xFFFF for name, each in given.items() if str(name).endswith("_id") and isinstance(each, int)}
        return given | {"road_id": next(each for each in count(_ROAD_ID) if each not in taken)}


class Settings(ProjectSettings):
    recordings: RecordingSettings
    ego: EgoSettings
    rules: Rules = Rules()
    safety: Safety = Safety()
    predictor: PredictorSettings = PredictorSettings()
    compression: CompressionSettings = CompressionSettings()
    controller: ControllerSettings = ControllerSettings()
    scenario: ScenarioSettings = ScenarioSettings()
    verify: VerifySettings = VerifySettings()
    can: JunctionCan = JunctionCan()
