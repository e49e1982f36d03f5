"""A trained model of a junction's drivers."""

from dataclasses import dataclass, replace

from gpmpc_codegen.arrays import Array, require, require_shape
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.compression import Compression
from gpmpc_codegen.junction.prediction.paper import PaperPredictor
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.settings import ControllerSettings


@dataclass(frozen=True, eq=False)
class DriverModel:
    """Every position in it is relative to `origin`, since float32 resolves a UTM northing only to half a metre."""

    origin: Array
    period: float
    horizon: int
    omega: float
    movements: tuple[Movement, ...]  # all that the ego can take as its route
    predictor: PaperPredictor | CalibratedPredictor
    compression: tuple[Compression, ...]
    made_from: str  # a hash of the recordings and settings
    calibrated: "DriverModel | None" = None  # the same imported GPs, if `predictor` is the paper's

    def __post_init__(self) -> None:
        require_shape("origin", self.origin, 2)
        require(self.predictor.movements, "there is no movement in it")
        require(0 < self.omega < 1, "omega is not a probability")
        try:
            ControllerSettings(period=self.period, horizon=self.horizon)
        except ValueError:
            raise ValueError("its period or its horizon is beyond the limits") from None

    @property
    def kind(self) -> str:
        return "paper" if isinstance(self.predictor, PaperPredictor) else "calibrated"

    def of_kind(self, kind: str) -> "DriverModel":
        """Or else the only one that there is."""
        return self.calibrated if kind == "calibrated" and self.calibrated else self


def with_exact_gps(model: DriverModel) -> DriverModel:
    """The model as it was before compression."""
    predictor = model.predictor
    if isinstance(predictor, PaperPredictor):
        return replace(
            model, predictor=PaperPredictor(tuple(replace(field, sparse=field.exact()) for field in predictor.fields))
        )
    drivers = tuple(replace(driver, manoeuvre_gp=driver.regression.exact()) for driver in predictor.drivers)
    dynamics = replace(predictor.dynamics, gp=predictor.dynamics.regression.exact())
    return replace(model, predictor=replace(predictor, drivers=drivers, dynamics=dynamics))
