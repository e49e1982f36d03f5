"""SUMO's floating-car data (`sumo --fcd-output`)."""

from array import array
from xml.parsers import expat

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.recordings.delimited import marked_encoding
from gpmpc_codegen.recordings.rows import Reading, is_motorised, speed_ratio, speeds
from gpmpc_codegen.recordings.sources import Source, check_row_count

# The file has no sizes. These are SUMO's default passenger car's.
_LENGTH, _WIDTH = 5.0, 1.8
_DEGREES_BELOW = 1e-3  # of the distance that the speeds imply


def is_fcd(source: Source) -> bool:
    head = source.head(1 << 16)
    return head.decode(marked_encoding(head) or "utf-8", errors="replace").lstrip().startswith("<") and (
        b"<fcd-export" in head.replace(b"\0", b"")
    )


def read_fcd(source: Source, reading: Reading) -> pd.DataFrame:
    rows = _parse(source, reading)
    # The angle is in degrees clockwise from north, and the position is the front bumper's.
    forward = direction(np.radians(90 - rows.pop("angle").to_numpy()))
    rows[["vx", "vy"]] = rows.pop("speed").to_numpy()[:, None] * forward
    # Nothing else marks a file that was written with --fcd-output.geo, but its speeds are still in m/s.
    if 0 < (speed_ratio(*speeds(rows)) or 0) < _DEGREES_BELOW:
        rows[["x", "y"]] = reading.to_utm(source, rows[["x", "y"]].to_numpy())
    rows[["x", "y"]] -= _LENGTH / 2 * forward
    return rows.assign(length=_LENGTH, width=_WIDTH)


def _parse(source: Source, reading: Reading) -> pd.DataFrame:
    parser, values, now = expat.ParserCreate(), array("d"), np.nan
    agents: dict[tuple[str, str], int] = {}  # each name and type, numbered

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        if tag == "timestep":
            parts = reversed(attributes["time"].split(":"))  # --human-readable-time writes days:hours:minutes:seconds
            now = sum(unit * float(part) for unit, part in zip((1, 60, 3600, 86400), parts, strict=False))
            check_row_count(source, len(values) // 7)
        elif tag in ("vehicle", "person"):  # the two may share a name
            name = attributes["id"]
            agent = (name, attributes.get("type", "")) if tag == "vehicle" else (f"person {name}", tag)
            state = [float(attributes[key]) for key in ("x", "y", "angle", "speed")]
            values.extend((parser.CurrentLineNumber, agents.setdefault(agent, len(agents)), now, *state))

    parser.StartElementHandler = start
    try:
        with source.open() as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, LookupError, ValueError) as error:
        problem = f"the attribute {error} is missing" if isinstance(error, KeyError) else str(error).split(": line ")[0]
        raise GpmpcError(
            f"{source}, line {parser.CurrentLineNumber}: {problem}. Let SUMO write the whole file again, with its "
            "default attributes."
        ) from None
    if not values:
        raise GpmpcError(f"{source}: there is no vehicle in it. Check the simulation's routes.")
    table = np.frombuffer(values).reshape(-1, 7)
    rows = pd.DataFrame(table[:, 2:], table[:, 0].astype(int), ["t", "x", "y", "angle", "speed"])
    names, kinds = (
        pd.Series(pd.Categorical(each)[table[:, 1].astype(int)], rows.index) for each in zip(*agents, strict=True)
    )
    if len(kinds[is_motorised(kinds)].unique()) > 1:
        reading.note(
            source, f"it has no sizes, so all its types of vehicle are taken as {_LENGTH:g} m by {_WIDTH:g} m."
        )
    return rows.assign(track_id=names, motorised=is_motorised(kinds))
