"""The values that a command is given for the parameters of the user's own problem."""

from collections.abc import Mapping
from contextlib import suppress

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.user_problem import UserProblem
from gpmpc_codegen.junction.runtime.interface import Request, UserInterface


def checked_parameters(problem: UserProblem | None, given: Mapping[str, float | str]) -> dict[str, float]:
    """The controller would only flag one that is out of range, in every step."""
    for each in problem.parameters if problem else ():
        with suppress(TypeError, ValueError):
            if each.lower <= float(given.get(each.name, each.default)) <= each.upper:
                continue
        raise GpmpcError(f"The parameter '{each.name}' must be a number from {each.lower:g} to {each.upper:g}.")
    UserInterface.of(problem).values(Request(parameters=dict.fromkeys(given, 0.0)))  # which refuses a wrong name
    return {name: float(value) for name, value in given.items()}
