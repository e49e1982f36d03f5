"""The self-test that a target runs when it starts notices each kind of wrong answer."""

import subprocess

import pytest
from running import run

MAIN = """
#include "gpmpc_self_test.h"
static gpmpc_controller controller;
static gpmpc_output output;

gpmpc_status __real_gpmpc_step(gpmpc_controller *, const gpmpc_inputs *, gpmpc_output *);
gpmpc_status __wrap_gpmpc_step(gpmpc_controller *controller, const gpmpc_inputs *inputs, gpmpc_output *output)
{
    __real_gpmpc_step(controller, inputs, output);
    FAULT;
    return output->status;
}

int main(void)
{
    const bool is_ready = gpmpc_init(&controller);
    controller.budget.limit = BUDGET;
    return is_ready ? !gpmpc_self_test(&controller, &output) : 2;
}
"""


@pytest.mark.parametrize(
    "fault",
    [
        "",
        "output->commands.force += 1e-5",
        "output->commands.force -= 1e-5",
        "output->commands.force = 0.0 / 0.0",
        "output->cost *= 1.000001",
        "output->status ^= 1",
    ],
)
def test_a_planted_fault_fails_it(cart_pole, tmp_path, fault):
    """The firmware's self-test, around the host's library, with the firmware's execution budget."""
    firmware = cart_pole.build("cortex-m7")
    harness, bundle = firmware.folder / "harness", cart_pole.on_host("static", "float32").deliverable
    (tmp_path / "main.c").write_text(MAIN.replace("FAULT", fault).replace("BUDGET", str(firmware.budget.units)))
    sources = "main.c", harness / "gpmpc_self_test.c", bundle / "lib/libgpmpc.a"
    run("cc", f"-I{harness}", f"-I{bundle}/include", *sources, "-lm", "-Wl,--wrap=gpmpc_step", cwd=tmp_path)
    assert subprocess.run([tmp_path / "a.out"]).returncode == bool(fault)
