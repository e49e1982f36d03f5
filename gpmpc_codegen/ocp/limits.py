"""The stated limits on a general problem's size. Past them, generating or compiling it would take many minutes."""

from gpmpc_codegen.errors import GpmpcError

LONGEST_HORIZON = 500
MOST_SQP_ITERATIONS = 500  # in each step
PERIODS = 1e-6, 1e6  # in the problem's unit of time
MOST_OPERATIONS = 20_000  # in one expression
MOST_KERNEL_OPERATIONS = 60_000  # in a stage's derivatives
MOST_TABLE_DIMENSIONS, MOST_TABLE_VALUES = 4, 250_000
MOST_SCENARIO_STEPS = 100_000
MOST_IMPLICIT_UNKNOWNS = 160  # the states, times the stages of an implicit integrator

MOST_CONDENSED_INPUTS = 128  # the inputs, times the shared steps, where the modes respond to them differently

_MOST = {"states": 64, "inputs": 16, "parameters": 256, "cost terms": 512, "inequalities": 256, "scenarios": 32}
_MOST |= {"modes": 32, "GPs": 64}


def require_few_operations(count: int) -> None:
    if count > MOST_KERNEL_OPERATIONS:
        raise GpmpcError(
            f"A stage of this problem takes {count:,} operations or more with its derivatives, and "
            f"{MOST_KERNEL_OPERATIONS:,} is the most. Use a simpler model, or fewer constraints."
        )


def require_at_most(kind: str, count: int) -> None:
    """Each element of a vector counts, and each side of a constraint."""
    if count > _MOST[kind]:
        raise GpmpcError(
            f"This makes {count:,} {kind}, and a problem may have at most {_MOST[kind]}. Use a smaller model."
        )
