"""One part of a user's work with the tool, on whichever system runs this. under_wine.py compares two systems by it.

    python trial.py PART FOLDER [OTHER]

The numbers that must be the same everywhere are written to FOLDER/PART.json. OTHER is the FOLDER of a run on another
system, whose FMUs and GP tables are then tried here too.
"""

import json
import math
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import fmpy

import gpmpc_codegen
from gpmpc_codegen.commands.opening import read_pipeline
from gpmpc_codegen.general.controller import checked_inputs
from gpmpc_codegen.runtime.emulators import pil_on_emulator


def gpmpc(*arguments, status=0):
    print(f"{platform.system()}: gpmpc", *arguments, flush=True)
    command = [sys.executable, "-m", "gpmpc_codegen", *map(str, arguments), "--json"]
    ended = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    assert ended.returncode == status, ended.stdout[-3000:]
    return json.loads(ended.stdout)


def project(folder, example):
    if not (folder / example / "gpmpc.toml").exists():
        gpmpc("init", folder / example, "--example", example)
    return "--project", folder / example


def verified(*options):
    result = gpmpc("verify", *options)
    print(f"  {len(result['checks'])} checks passed on {result['ran_on']}. Lines executed: ", end="")
    print(result["code_coverage"]["lines"] or result["code_coverage"]["not_measured"], flush=True)
    assert result["passed"] and result["code_coverage"]["lines"]
    return result


def pendulum_torques(step):
    """A closed loop of 50 steps. The plant has no sine, whose last bit would differ between the systems' libraries."""
    angle, spin, torques = 0.0, 0.0, []
    for _ in range(50):
        torques.append(torque := float(step(angle, spin)))
        spin += 0.1 * (torque - angle * (math.pi - angle) - 0.2 * spin)
        angle += 0.1 * spin
    assert 1.5 < angle < 2.3, angle
    return [each.hex() for each in torques]


def torques_by_cffi(built):
    with gpmpc_codegen.load_controller(built) as controller:
        return pendulum_torques(lambda angle, spin: controller.step({"angle": angle, "spin": spin}).commands["torque"])


def torques_by_fmpy(path):
    description = fmpy.read_model_description(path)
    fmu = fmpy.instantiate_fmu(fmpy.extract(path), description)
    kind = "Real" if description.fmiVersion == "2.0" else "Float64"
    places, times = {each.name: each.valueReference for each in description.modelVariables}, iter(range(1000))
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    def step(angle, spin):
        getattr(fmu, f"set{kind}")([places["angle"], places["spin"]], [angle, spin])
        fmu.doStep(0.1 * next(times), 0.1)
        return getattr(fmu, f"get{kind}")([places["torque"]])[0]

    return pendulum_torques(step)


def pendulum(folder, other):
    where = project(folder, "learned-pendulum")
    if sys.platform != "linux":
        assert gpmpc("build", *where)["backend"] == "static"
        assert "Use --backend static" in gpmpc("build", *where, "--backend", "acados", status=2)["error"]
    built = Path(gpmpc("build", *where, "--backend", "static")["directory"])
    with gpmpc_codegen.load_controller(built):  # which must not keep the next build from replacing its folder
        (built / "bundle/include/gpmpc.h").unlink()
        gpmpc("build", *where, "--backend", "static")
    verified(*where, "--backend", "static")
    gpmpc("simulate", *where, "--backend", "static")
    gpmpc("report", *where)
    return {}


def same_bits(folder, other):
    """A GP's tables take their last digits from the system's LAPACK, so both systems compile Linux's tables."""
    home, tables = folder / "same-tables", "same-tables/generated/host-static/src/gpmpc_posterior.c"
    shutil.rmtree(home, ignore_errors=True)
    gpmpc("init", home, "--example", "learned-pendulum")
    building = "build", "--project", home, "--backend", "static"
    torques = own = torques_by_cffi(built := gpmpc(*building)["directory"])
    if other:
        shutil.copyfile(other / tables, folder / tables)
        gpmpc(*building)
        torques = torques_by_cffi(built)
        difference = max(abs(float.fromhex(a) - float.fromhex(b)) for a, b in zip(own, torques, strict=True))
        print(f"  With this system's own tables, the torques differ by at most {difference:.1e} N m.")
    return {"torques by cffi": torques}


def cortex_m7(folder, other):
    """Each system fits the GP, generates the C, compiles it and emulates it, with the tools that it has."""
    verified(*project(folder, "learned-pendulum"), "--target", "cortex-m7")
    pipeline = read_pipeline(folder / "learned-pendulum")
    interface = pipeline.design.interface
    with pil_on_emulator(pipeline.target("cortex-m7"), pipeline.build("cortex-m7")) as client:

        def step(angle, spin):
            inputs = checked_inputs(interface, {"angle": angle, "spin": spin}, None)
            return client.take(interface, inputs).output["commands"]["torque"]

        client.connect()
        return {"torques on the Cortex-M7": pendulum_torques(step)}


def fmu(folder, other):
    where = project(folder, "learned-pendulum")
    built = gpmpc("build", *where, "--target", "fmu")
    found, expected = {}, torques_by_cffi(gpmpc("build", *where, "--backend", "static")["directory"])
    for key, version in (("fmu", 3), ("fmu2", 2)):
        assert torques_by_fmpy(built[key]) == expected
        path = (other or folder) / f"learned-pendulum/generated/fmu-static/fmi{version}/gpmpc.fmu"
        found[f"{key} that Linux built"] = torques_by_fmpy(path)
    return found


def junction(folder, other):
    where = project(folder, "paper")
    gpmpc("train", *where)
    gpmpc("simulate", *where, "--backend", "static")
    verified(*where, "--backend", "static")
    gpmpc("report", *where)
    return {}


def junction_on_targets(folder, other):
    verified(*project(folder, "paper"), "--target", "cortex-m7")
    return {}


PARTS = {
    each.__name__.replace("_", "-"): each
    for each in (pendulum, same_bits, cortex_m7, fmu, junction, junction_on_targets)
}

if __name__ == "__main__":
    part, folder, other = sys.argv[1], Path(sys.argv[2]), next(map(Path, sys.argv[3:]), None)
    folder.mkdir(exist_ok=True)
    (folder / f"{part}.json").write_text(json.dumps(PARTS[part](folder, other)))
