"""A program that takes a cart-pole from a bare bootloader to a verified ECU and to an FMU, and prints what it found."""

import json
import sys

import fmpy

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.opening import read_pipeline
from gpmpc_codegen.general.frames import frames_of
from gpmpc_codegen.runtime.renode import ecu_on_renode
from gpmpc_codegen.toolchain.images import read_image


def main(folder):
    project, found = read_pipeline(folder), {}
    bootloader = read_image(project.build("stm32h743", None, "bootloader").image)
    with ecu_on_renode(project.target("stm32h743"), [bootloader], frames_of(project.design)) as (_, address):
        on_bus = {"target": "stm32h743", "application": "can", "address": address}
        found["first"] = gpmpc.flash(folder, via="uds", unverified=True, **on_bus)
        found["verified"] = gpmpc.verify(folder, **on_bus)
        found["again"] = gpmpc.flash(folder, via="uds", **on_bus)
    found["replayed"] = gpmpc.replay(found["verified"]["log"], project=folder, target="stm32h743")
    result = fmpy.simulate_fmu(gpmpc.build(folder, target="fmu")["fmu"], stop_time=0.1, start_values={"angle": 0.1})
    found["force"] = float(result["force"][-1])
    print(json.dumps(found | {"modules": list(sys.modules)}))


if __name__ == "__main__":
    main(sys.argv[1])
