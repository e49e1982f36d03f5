"""The shipped examples."""

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.resources import EXAMPLES

GENERAL_EXAMPLES = ("cart-pole", "learned-pendulum", "cut-in", "multi-mode")
_NAMES = (*GENERAL_EXAMPLES, "paper", "crossroads", "dlr-ut", "own-problem")


def shipped_files(name: str) -> dict[str, bytes]:
    """An example at a junction also needs its recordings, which are made or fetched."""
    if name not in _NAMES:
        raise GpmpcError(f"There is no example '{name}'. {suggestion(name, _NAMES)}")
    return {path.name: path.read_bytes() for path in sorted((EXAMPLES / name).iterdir()) if path.is_file()}
