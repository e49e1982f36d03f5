"""What a type's name says about a road user: whether it is a motor vehicle, and how large it usually is."""

import re

import pandas as pd

from gpmpc_codegen.junction.settings import RecordingSettings

# Whole words of a name, so that a "personal_car" is no person. The last two are in SUMO's default types.
_UNMOTORISED = {
    *("pedestrian", "person", "people", "ped", "walker", "animal", "fußgänger", "fussgaenger"),
    *("cyclist", "bicyclist", "bicycle", "tricycle", "bike", "ebike", "fahrrad", "radfahrer", "pedtype", "biketype"),
}
_MOTORISED = {"car", "van", "truck", "lorry", "bus", "motor"}
_MOTORCYCLE, _BUS, _LORRY = (2.2, 0.9), (12.0, 2.5), (7.1, 2.4)  # m: SUMO's defaults for those classes
_SIZES = {"motorcycle": _MOTORCYCLE, "motorbike": _MOTORCYCLE, "moped": _MOTORCYCLE}
_SIZES |= {"bus": _BUS, "truck": _LORRY, "heavy": _LORRY, "lorry": _LORRY}
_SMALLEST = 0.1  # m: anything less stands for an unknown size


def _words(name: str) -> set[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return {*words, *(word.removesuffix("s") for word in words)}


def is_motorised(name: str, settings: RecordingSettings) -> bool:
    if (given := settings.types.get(name)) and given.kind:
        return given.kind == "vehicle"
    return bool(_words(name) & _MOTORISED) or not _words(name) & _UNMOTORISED


def with_types(rows: pd.DataFrame, types: pd.Series, settings: RecordingSettings) -> pd.DataFrame:
    """Adds `type` and `motorised`. A size in the settings wins over the file's, and that over the usual one."""
    names, codes = list(types.cat.categories), types.cat.codes.to_numpy()

    def by_row(values: list[object], kind: type) -> pd.Series:
        return pd.Series(pd.Series(values, dtype=kind).to_numpy()[codes], rows.index)

    rows = rows.assign(type=types, motorised=by_row([is_motorised(name, settings) for name in names], bool))
    for axis, key in enumerate(("length", "width")):
        given = [getattr(settings.types.get(name), key, None) for name in names]
        usual = [max((_SIZES[word][axis] for word in _words(name) if word in _SIZES), default=None) for name in names]
        if any(given) or any(usual):
            stated = rows[key].where(rows[key] >= _SMALLEST) if key in rows else float("nan")
            rows[key] = by_row(list(given), float).fillna(stated).fillna(by_row(list(usual), float))
    return rows
