"""The CasADi operations that can be generated. With each of them, so can its derivative."""

from typing import NamedTuple

import casadi as ca


class Operation(NamedTuple):
    form: str  # in C, of its operands
    further: bool = False  # it needs the header that only users' own expressions need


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
    ca.OP_FMIN: Operation("real_min({0}, {1})"),
    ca.OP_FMAX: Operation("real_max({0}, {1})"),
    ca.OP_EXP: Operation("real_exp({0})"),
    ca.OP_EXPM1: Operation("real_exp({0}) - ONE"),
    ca.OP_HYPOT: Operation("real_sqrt(square({0}) + square({1}))"),
    ca.OP_LT: Operation("({0} < {1}) ? ONE : ZERO"),
    ca.OP_LE: Operation("({0} <= {1}) ? ONE : ZERO"),
    ca.OP_EQ: Operation("({0} == {1}) ? ONE : ZERO"),
    ca.OP_NE: Operation("({0} != {1}) ? ONE : ZERO"),
    ca.OP_NOT: Operation("({0} == ZERO) ? ONE : ZERO"),
    ca.OP_AND: Operation("(({0} != ZERO) && ({1} != ZERO)) ? ONE : ZERO"),
    ca.OP_OR: Operation("(({0} != ZERO) || ({1} != ZERO)) ? ONE : ZERO"),
    ca.OP_IF_ELSE_ZERO: Operation("({0} != ZERO) ? {1} : ZERO"),
    ca.OP_COPYSIGN: Operation("({1} < ZERO) ? -real_abs({0}) : real_abs({0})"),
    ca.OP_SIGN: Operation("real_sign({0})", further=True),
    ca.OP_LOG: Operation("real_log({0})", further=True),
    ca.OP_LOG1P: Operation("real_log1p({0})", further=True),
    ca.OP_POW: Operation("real_pow({0}, {1})", further=True),
    ca.OP_CONSTPOW: Operation("real_pow({0}, {1})", further=True),
    ca.OP_TANH: Operation("real_tanh({0})", further=True),
    ca.OP_SINH: Operation("HALF * (real_exp({0}) - real_exp(-{0}))"),
    ca.OP_COSH: Operation("HALF * (real_exp({0}) + real_exp(-{0}))"),
    ca.OP_ASINH: Operation("real_asinh({0})", further=True),
    ca.OP_ACOSH: Operation("real_log({0} + (real_sqrt({0} - ONE) * real_sqrt({0} + ONE)))", further=True),
    ca.OP_ATANH: Operation("HALF * (real_log1p({0}) - real_log1p(-{0}))", further=True),
    ca.OP_ERF: Operation("real_erf({0})", further=True),
    ca.OP_FLOOR: Operation("real_below({0})", further=True),
    ca.OP_CEIL: Operation("-real_below(-{0})", further=True),
    ca.OP_FMOD: Operation("real_fmod({0}, {1})", further=True),
    ca.OP_REMAINDER: Operation("{0} - ({1} * real_nearest({0} / {1}))", further=True),
    ca.OP_ATAN: Operation("real_atan2({0}, ONE)", further=True),
    ca.OP_ATAN2: Operation("real_atan2({0}, {1})", further=True),
    ca.OP_ASIN: Operation("real_atan2({0}, real_sqrt((ONE - {0}) * (ONE + {0})))", further=True),
    ca.OP_ACOS: Operation("real_atan2(real_sqrt((ONE - {0}) * (ONE + {0})), {0})", further=True),
}
# An angle's sine and cosine are found together, once.
OF_A_TURN = {ca.OP_SIN: "{0}.sine", ca.OP_COS: "{0}.cosine", ca.OP_TAN: "{0}.sine / {0}.cosine"}
ONE_INSTRUCTION = (
    ca.OP_ADD,
    ca.OP_SUB,
    ca.OP_MUL,
    ca.OP_DIV,
    ca.OP_NEG,
    ca.OP_SQ,
    ca.OP_TWICE,
    ca.OP_INV,
    ca.OP_SQRT,
    ca.OP_FABS,
)
NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
TRANSFERS = (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT)


def unsupported(function: ca.Function) -> list[str]:
    """The names of the operations in it that cannot be generated."""
    codes = {function.instruction_id(step) for step in range(function.n_instructions())}
    left = codes - {*OPERATIONS, *OF_A_TURN, *TRANSFERS}
    return sorted(NAMES[code] for code in left)


def is_affine(values: ca.SX, variables: ca.SX, parameters: ca.SX) -> bool:
    """A constant Jacobian would not do, since that of a step or of a rounding is zero."""
    function, varies = ca.Function("values", [variables, parameters], [values]), dict[int, bool]()
    for step in range(function.n_instructions()):
        code, sources = function.instruction_id(step), function.instruction_input(step)
        if code == ca.OP_OUTPUT:
            continue
        operands = [sources[0] == 0] if code == ca.OP_INPUT else [varies[each] for each in sources]
        is_scaled = (code == ca.OP_MUL and not all(operands)) or (code == ca.OP_DIV and not operands[1])
        if any(operands) and not is_scaled and code not in (ca.OP_INPUT, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            return False
        varies |= dict.fromkeys(function.instruction_output(step), any(operands))
    return True
