"""SUMO's floating-car data (`sumo --fcd-output`)."""

from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.errors import GpmpcError

# The file has no sizes. These are SUMO's default passenger car's.
_LENGTH, _WIDTH = 5.0, 1.8


def is_fcd(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<fcd-export" in file.read(1 << 16)


def read_fcd(path: Path) -> pd.DataFrame:
    """The plain table's columns, indexed by line."""
    parser = expat.ParserCreate()
    rows: list[tuple[int, str, bool, float, float, float, float, float]] = []
    now = np.nan

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        if tag == "timestep":
            now = float(attributes["time"])
        elif tag in ("vehicle", "person"):
            x, y, angle, speed = (float(attributes[name]) for name in ("x", "y", "angle", "speed"))
            motorised = tag == "vehicle" and attributes.get("type") != "DEFAULT_BIKETYPE"
            rows.append((parser.CurrentLineNumber, attributes["id"], motorised, now, x, y, angle, speed))

    parser.StartElementHandler = start
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, KeyError, ValueError) as error:
        problem = f"the attribute {error} is missing" if isinstance(error, KeyError) else str(error)
        raise GpmpcError(
            f"{path}, line {parser.CurrentLineNumber}: {problem}. Let SUMO write the whole file again, with its "
            "default attributes."
        ) from None
    if not rows:
        raise GpmpcError(f"{path}: there is no vehicle in it. Check the simulation's routes.")
    table = pd.DataFrame(rows, columns=["line", "track_id", "motorised", "t", "x", "y", "angle", "speed"])
    # The angle is in degrees clockwise from north, and the position is the front bumper's.
    forward = direction(np.radians(90 - table.pop("angle").to_numpy()))
    table[["x", "y"]] -= _LENGTH / 2 * forward
    table[["vx", "vy"]] = table.pop("speed").to_numpy()[:, None] * forward
    return table.assign(length=_LENGTH, width=_WIDTH).set_index("line")
