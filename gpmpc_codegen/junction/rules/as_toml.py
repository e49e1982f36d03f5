"""The rules as they stand in gpmpc.toml, each with its evidence as a comment."""

from collections.abc import Iterator

from gpmpc_codegen.junction.examples.scaffold import toml_comment, toml_value
from gpmpc_codegen.junction.rules.found import FoundLine, FoundMovement, FoundRules

_INTRODUCTION = """
# The junction's rules, for you to review; rules.png shows them. Each comment says what its rule rests on.
# A movement has priority over another only if that one gives way to it, and it does not give way in turn.
# A stop line runs from the driver's left to their right, and is where the front bumper stops.
[rules]"""


def rules_as_toml(rules: FoundRules) -> str:
    lines = [_INTRODUCTION]
    for name, line in rules.approaches.items():
        lines += ["", f"[rules.approaches.{toml_value(name)}]", *_line(line)]
    for line in rules.lines:
        lines += ["", "[[rules.lines]]  # farther on, for whichever movement crosses it", *_line(line)]
    for name, movement in rules.movements.items():
        lines += ["", f"[rules.movements.{toml_value(name)}]", *_movement(movement)]
    return "\n".join([*lines, ""])


def _line(line: FoundLine) -> Iterator[str]:
    yield f"control = {toml_value(line.control)}  {toml_comment(line.evidence)}"
    if line.stop_line:
        yield f"stop_line = {toml_value(line.stop_line)}  {toml_comment(line.line_evidence)}"
    if line.speed_limit:
        yield f"speed_limit = {toml_value(line.speed_limit)}  # the map"
    if line.except_for:
        yield f"except_for = {toml_value(line.except_for)}  # the map gives their lanes another line, or none"


def _movement(movement: FoundMovement) -> Iterator[str]:
    if movement.signal:
        yield f"signal = {toml_value(movement.signal)}  {toml_comment(movement.signal_evidence)}"
    if movement.never_green_with:
        yield f"never_green_with = {toml_value(movement.never_green_with)}  {toml_comment(movement.green_evidence)}"
    yield "gives_way_to = [" + ("" if movement.gives_way_to else "]")
    for each in movement.gives_way_to:
        other = f"{{ to = {toml_value(each.to)}, at = {toml_value(each.at)} }}" if each.at else toml_value(each.to)
        yield f"    {other},  {toml_comment(each.evidence)}"
    yield from ["]"] * bool(movement.gives_way_to)
