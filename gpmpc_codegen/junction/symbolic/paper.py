"""The paper's rollout as expressions."""

from collections.abc import Sequence

import casadi as ca

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.symbolic import gp_function_with_gradient
from gpmpc_codegen.junction.prediction.gp import Posterior


def rollout_step(period: float, omega: float) -> ca.Function:
    """One Euler step of a belief (x, y, var_x, var_y), given each GP's (mean, variance, d/dx, d/dy) there."""
    belief, vx, vy = (ca.SX.sym(name, 4) for name in ("belief", "vx", "vy"))
    mean = belief[:2] + period * ca.vertcat(vx[0], vy[0])
    variance = belief[2:] + period**2 * ca.vertcat(*(gp[1] + ca.dot(gp[2:] ** 2, belief[2:]) for gp in (vx, vy)))
    outputs = [ca.vertcat(mean, variance), ca.sqrt(ca.sum1(variance) * (1 / omega))]
    return ca.Function("rollout_step", [belief, vx, vy], outputs, ["belief", "vx", "vy"], ["next_belief", "radius"])


def paper_rollout(gps: Sequence[Posterior], origin: Array, horizon: int, period: float, omega: float) -> ca.Function:
    """position -> mean (horizon + 1, 2), radius (horizon + 1), variance (horizon + 1, 2)."""
    position = ca.SX.sym("position", 2)
    step, fields = rollout_step(period, omega), [gp_function_with_gradient(gp.factored) for gp in gps]
    beliefs, radii = [ca.vertcat(position - origin, 0, 0)], [ca.SX(0)]
    for _ in range(horizon):
        belief, radius = step(beliefs[-1], *(ca.veccat(*field(beliefs[-1][:2])) for field in fields))
        beliefs.append(belief)
        radii.append(radius)
    table = ca.horzcat(*beliefs).T
    outputs = [table[:, :2] + ca.repmat(ca.DM(origin).T, horizon + 1, 1), ca.vertcat(*radii), table[:, 2:]]
    return ca.Function("rollout", [position], outputs, ["position"], ["mean", "radius", "variance"])
