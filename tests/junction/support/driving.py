"""Driving a junction's compiled controller from tests, and spoiling its model."""

import pickle

from running import plant

from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.closed_loop import drive


def closed_loop(pipeline, backend, scenario=None):
    with Probe(pipeline.build("host", backend)) as controller:
        return list(drive(pipeline.design, scenario or project_scenario(pipeline), controller.step))


def bits(output):
    """Everything in an output, to be compared bit for bit."""
    return pickle.dumps(
        [repr(output.status), output.plan, output.planned_commands, output.probability_bound]
    ) + b"".join(each.mean.tobytes() + each.radius.tobytes() for each in output.predictions if each.active)


def spoil_a_weight(build):
    plant(build, "src/gpmpc_model.c", r"(vx0_weights\[\d+\] = \{\s+)", r"\g<1>1025 / REAL(1024) * ")
