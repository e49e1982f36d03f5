"""What the signs and tags of a Lanelet2 map mean."""

import re

from gpmpc_codegen.junction.rule_settings import Control

_CONTROLS: dict[str, Control] = dict.fromkeys(("usr1-1", "r1-1", "de206", "stop_sign", "stop"), "stop")
_CONTROLS |= dict.fromkeys(("usr1-2", "r1-2", "de205", "yield_sign", "yield", "give_way"), "yield")
_IMPLIED_LIMITS = {"de274": "30", "de274_1": "30", "de310": "50"}  # km/h, as Lanelet2's German traffic rules have them
_UNITS = {"": 1 / 3.6, "kmh": 1 / 3.6, "km/h": 1 / 3.6, "kph": 1 / 3.6}  # in m/s
_UNITS |= {"mph": 0.44704, "m/h": 0.44704, "mps": 1.0, "m/s": 1.0}


def control_of(sign: str) -> Control | None:
    return _CONTROLS.get(sign)


def speed_of(text: str) -> float | None:
    """In m/s, from words such as "15 mph", or from the number of a German sign, such as "de274-60"."""
    found = re.fullmatch(r"(?:de274(?:[_.]1)?-)?(\d{1,3}(?:\.\d*)?)\s*([a-z/]*)", _IMPLIED_LIMITS.get(text, text))
    return (float(found[1]) * _UNITS[found[2]] or None) if found and found[2] in _UNITS else None
