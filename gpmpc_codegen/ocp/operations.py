"""The CasADi operations that can be generated. With each of them, so can its derivative."""

from typing import NamedTuple

import casadi as ca


class Operation(NamedTuple):
    form: str  # in C, of its operands
    instructions: int = 0  # that it takes on a Cortex-M7, beyond those of an addition
    further: bool = False  # it needs the header that only users' own expressions need


_EXPONENTIAL, _LOGARITHM, _ARCTANGENT, _CHOICE, _ROUNDING, _ERROR_FUNCTION = 70, 80, 110, 6, 25, 520
_POWER = _LOGARITHM + _EXPONENTIAL + 2 * _ROUNDING + 4 * _CHOICE

OPERATIONS = {
    ca.OP_ADD: Operation("{0} + {1}"),
    ca.OP_SUB: Operation("{0} - {1}"),
    ca.OP_MUL: Operation("{0} * {1}"),
    ca.OP_DIV: Operation("{0} / {1}"),
    ca.OP_NEG: Operation("-{0}"),
    ca.OP_SQ: Operation("{0} * {0}"),
    ca.OP_TWICE: Operation("{0} + {0}"),
    ca.OP_INV: Operation("ONE / {0}"),
    ca.OP_SQRT: Operation("real_sqrt({0})"),
    ca.OP_FABS: Operation("real_abs({0})"),
    ca.OP_FMIN: Operation("real_min({0}, {1})", 2),
    ca.OP_FMAX: Operation("real_max({0}, {1})", 2),
    ca.OP_EXP: Operation("real_exp({0})", _EXPONENTIAL),
    ca.OP_EXPM1: Operation("real_exp({0}) - ONE", _EXPONENTIAL),
    ca.OP_HYPOT: Operation("real_sqrt(square({0}) + square({1}))", _CHOICE),
    ca.OP_LT: Operation("({0} < {1}) ? ONE : ZERO", _CHOICE),
    ca.OP_LE: Operation("({0} <= {1}) ? ONE : ZERO", _CHOICE),
    ca.OP_EQ: Operation("({0} == {1}) ? ONE : ZERO", _CHOICE),
    ca.OP_NE: Operation("({0} != {1}) ? ONE : ZERO", _CHOICE),
    ca.OP_NOT: Operation("({0} == ZERO) ? ONE : ZERO", _CHOICE),
    ca.OP_AND: Operation("(({0} != ZERO) && ({1} != ZERO)) ? ONE : ZERO", 2 * _CHOICE),
    ca.OP_OR: Operation("(({0} != ZERO) || ({1} != ZERO)) ? ONE : ZERO", 2 * _CHOICE),
    ca.OP_IF_ELSE_ZERO: Operation("({0} != ZERO) ? {1} : ZERO", _CHOICE),
    ca.OP_COPYSIGN: Operation("({1} < ZERO) ? -real_abs({0}) : real_abs({0})", _CHOICE),
    ca.OP_SIGN: Operation("real_sign({0})", 2 * _CHOICE, further=True),
    ca.OP_LOG: Operation("real_log({0})", _LOGARITHM, further=True),
    ca.OP_LOG1P: Operation("real_log1p({0})", _LOGARITHM + 2 * _CHOICE, further=True),
    ca.OP_POW: Operation("real_pow({0}, {1})", _POWER, further=True),
    ca.OP_CONSTPOW: Operation("real_pow({0}, {1})", _POWER, further=True),
    ca.OP_TANH: Operation("real_tanh({0})", _EXPONENTIAL + 3 * _CHOICE, further=True),
    ca.OP_SINH: Operation("HALF * (real_exp({0}) - real_exp(-{0}))", 2 * _EXPONENTIAL),
    ca.OP_COSH: Operation("HALF * (real_exp({0}) + real_exp(-{0}))", 2 * _EXPONENTIAL),
    ca.OP_ASINH: Operation("real_asinh({0})", _LOGARITHM + 8 * _CHOICE, further=True),
    ca.OP_ACOSH: Operation(
        "real_log({0} + (real_sqrt({0} - ONE) * real_sqrt({0} + ONE)))", _LOGARITHM + 2 * _CHOICE, further=True
    ),
    ca.OP_ATANH: Operation("HALF * (real_log1p({0}) - real_log1p(-{0}))", 2 * _LOGARITHM + 5 * _CHOICE, further=True),
    ca.OP_ERF: Operation("real_erf({0})", _ERROR_FUNCTION, further=True),
    ca.OP_FLOOR: Operation("real_below({0})", _ROUNDING, further=True),
    ca.OP_CEIL: Operation("-real_below(-{0})", _ROUNDING, further=True),
    ca.OP_FMOD: Operation("real_fmod({0}, {1})", _ROUNDING + 4 * _CHOICE, further=True),
    ca.OP_REMAINDER: Operation("{0} - ({1} * real_nearest({0} / {1}))", _ROUNDING + _CHOICE, further=True),
    ca.OP_ATAN: Operation("real_atan2({0}, ONE)", _ARCTANGENT, further=True),
    ca.OP_ATAN2: Operation("real_atan2({0}, {1})", _ARCTANGENT, further=True),
    ca.OP_ASIN: Operation("real_atan2({0}, real_sqrt((ONE - {0}) * (ONE + {0})))", _ARCTANGENT + _CHOICE, further=True),
    ca.OP_ACOS: Operation("real_atan2(real_sqrt((ONE - {0}) * (ONE + {0})), {0})", _ARCTANGENT + _CHOICE, further=True),
}
# An angle's sine and cosine are found together, once.
OF_A_TURN = {ca.OP_SIN: "{0}.sine", ca.OP_COS: "{0}.cosine", ca.OP_TAN: "{0}.sine / {0}.cosine"}
TURN_INSTRUCTIONS = 70
READ_INSTRUCTIONS = 12  # that find a place in a table
TRANSFERS = (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT)


def unsupported(function: ca.Function) -> list[str]:
    """The names of the operations in it that cannot be generated."""
    codes = {function.instruction_id(step) for step in range(function.n_instructions())}
    left = codes - {*OPERATIONS, *OF_A_TURN, *TRANSFERS}
    return sorted(name[3:].lower() for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) in left)
