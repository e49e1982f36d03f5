"""The baselines that a campaign can drive beside the controller."""

from collections.abc import Sequence

from gpmpc_codegen.errors import GpmpcError, suggestion

DEFAULT_IN_REPLAYS = ("wait", "constant-velocity", "paper")
AMONG_REACTING = ("no-gp", "constant-velocity")
BASELINES = (*DEFAULT_IN_REPLAYS, "no-gp")

_ONLY_IN_REPLAYS = {
    "wait": "it must know when each vehicle will have left the junction",
    "paper": "it makes no decision to go or to yield",
}


def chosen_baselines(given: Sequence[str] | None, traffic: str) -> list[str]:
    """Each item of `given` is a name, a list of names with commas, or "none"."""
    if given is None:
        return list(DEFAULT_IN_REPLAYS) if traffic == "replay" else []
    names = (name.strip() for each in ([given] if isinstance(given, str) else given) for name in str(each).split(","))
    return [checked_baseline(name, traffic) for name in dict.fromkeys(names) if name not in ("", "none")]


def checked_baseline(name: str, traffic: str) -> str:
    known = BASELINES if traffic == "replay" else AMONG_REACTING
    if name in known:
        return name
    if name in _ONLY_IN_REPLAYS:
        raise GpmpcError(
            f"The baseline '{name}' is driven only in replayed traffic, since {_ONLY_IN_REPLAYS[name]}. "
            f"With --traffic {traffic}, choose {' or '.join(known)}. Leave out --baselines to drive neither."
        )
    raise GpmpcError(f"There is no baseline '{name}'. {suggestion(name, known)}")
