"""The acados backend on general problems: against IPOPT in any units, and with each way of integrating."""

import casadi as ca
import numpy as np
import pytest
from random_problems import FAMILIES, as_ocp, draw, optimum
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc


@pytest.mark.parametrize("name", ["mixed", "equality"])
def test_random_problems_get_ipopts_command_in_any_units(tmp_path, name):
    family, missed = FAMILIES[name], []
    controller = gpmpc.load_controller(gpmpc.build(as_ocp(family), out=tmp_path, backend="acados")["directory"])
    for seed in range(25):
        (start, values), random = draw(family, seed), np.random.default_rng(seed)
        unit, scale = 10 ** random.uniform(-4, 4, family.states), 10 ** random.uniform(-4, 4)
        controller.reset()
        output = controller.step({"x": start * unit}, values | {"unit": unit, "scale": scale})
        if output.converged:
            best = optimum(family, start, values, output.plan | {"x": output.plan["x"] / unit})
            errors = (output.commands["u"] - best[0]) / np.diff(family.bounds, axis=0)
            assert np.abs(errors).max() < 1e-4, seed  # IPOPT's own error, where a bound is only just active
        elif optimum(family, start, values) is not None:
            missed.append((seed, output.reason))
    assert len(missed) <= 1, missed  # Gauss-Newton stalls where an unstable plant runs away


@pytest.mark.parametrize(
    ("integrator", "is_mixed", "source"),
    [("implicit", False, "impl_dae_fun"), ("explicit", False, "expl_ode_fun"), ("implicit", True, "dyn_disc_phi_fun")],
)
def test_each_integrator_obeys_the_rates_with_large_values_and_an_unbounded_input(
    tmp_path, integrator, is_mixed, source
):
    ocp = gpmpc.Ocp(
        6,
        0.1,
        settings={"solver.integrator": integrator, "solver.integrator_steps": 100 if integrator == "explicit" else 2},
    )
    pressure, flow = ocp.state("pressure"), ocp.input("flow", None, None, weight=1e-4)

    def rate(pressure, flow, sin=np.sin):
        return flow - 2 * pressure + 1e6 * sin(pressure / 1e6)

    ocp.rates(pressure=rate(pressure, flow, ca.sin))
    ocp.cost("pressure", pressure - 9e6), ocp.constraint("vessel", pressure, upper=3e6, hard=True)
    if is_mixed:
        ocp.constraint("slew", flow - ocp.state("last"), upper=1e8), ocp.next(last=flow)
    built = gpmpc.build(ocp, out=tmp_path, backend="acados")["directory"]
    assert list(tmp_path.glob(f"generated/*/ocp/*/*{source}.c"))
    output = gpmpc.load_controller(built).step({"pressure": 2e6} | ({"last": 0} if is_mixed else {}))
    assert output.status == "ok" and output.converged and output.plan["pressure"][1:6] == pytest.approx(3e6)
    reached = solve_ivp(lambda _, at: rate(at, output.commands["flow"]), (0, 0.1), [2e6], rtol=1e-10).y[0, -1]
    assert reached == pytest.approx(3e6, rel=1e-6)
